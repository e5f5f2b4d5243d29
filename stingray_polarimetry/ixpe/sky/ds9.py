"""Read a DS9 region file as DS9 does.

The regions package parses each shape. It skips what it does not know, and misreads a few
properties, so the file's grammar, and the forms that it lacks, are handled here.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as units
import numpy as np

from ...exceptions import InvalidFileError
from ...support.files import read_lines
from ..mission import PIXEL_ARCSEC
from .regions import SourceRegion

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from regions import PixelRegion, Region

_FRAMES = {name: name for name in ("image", "fk5", "j2000", "icrs", "fk4", "b1950", "galactic")}
_FRAMES |= {"ecliptic": "ecliptic", "physical": "image", "wcs": "icrs", "wcs0": "icrs"}
_AREAS = ("circle", "annulus", "ellipse", "box", "polygon")
_MARKS = ("point", "text", "line", "vector", "ruler", "compass", "projection", "segment")
_QUOTED = re.compile(r"""(=\s*)(?:\{[^}]*\}|"[^"]*"|'[^']*')|\{[^}]*\}""")
_NO = ("0", "no", "n", "off", "false", "f")
_ARCSEC = {'"': 1.0, "'": 60.0, "d": 3600.0, "r": np.degrees(3600.0)}
_ARCSEC |= {"p": PIXEL_ARCSEC, "i": PIXEL_ARCSEC}
_LARGEST = 1e6  # pixels


def _commands(line: str) -> Iterator[tuple[str, str]]:
    """Each command of a line, with its properties. A semicolon ends those, but not a comment."""
    rest = _QUOTED.sub(r"\1text", line.lower())
    while rest and not rest.lstrip().startswith("#"):
        command, _, rest = rest.partition(";")
        command, _, properties = command.partition("#")
        yield command.strip(" \t|"), properties
        if not _is_properties(properties):
            return


def _is_properties(text: str) -> bool:
    words = re.sub(r"\s*=\s*", "=", text).split()
    return all("=" in word or re.fullmatch(r"[\d.]+|source|background", word) for word in words)


def _flags(properties: str) -> dict[str, bool]:
    """Whether a shape is included and whether it is background, as far as the text says."""
    found = {}
    for name, value in re.findall(r"\b(include|source|background)\b(?:\s*=\s*(\w+))?", properties):
        if name == "include" and value:
            found["include"] = value not in _NO
        elif name != "include":
            said_yes = value not in _NO
            found["background"] = said_yes if name == "background" else not said_yes
    return found


def read_ds9(path: Path, wcs: WCS) -> tuple[SourceRegion, SourceRegion]:
    """The shapes in a DS9 file: the plain ones, and those that it marks as background."""
    plain, marked = (SourceRegion([], [], f"region {path.name}") for _ in range(2))
    frame = None
    defaults = {"include": True, "background": False}
    for number, line in enumerate(read_lines(path, "a DS9 region file"), start=1):
        for command, properties in _commands(line):
            shape = command.lstrip("+-! ")
            word = re.split(r"[\s(]", shape)[0]
            if word in _FRAMES and shape == word:
                frame = _FRAMES[word]
            elif word == "global":
                defaults |= _flags(command)
            elif word in _AREAS:
                signed = {"include": command[0] == "+"} if command[0] in "+-!" else {}
                flags = defaults | signed | _flags(properties)
                region = marked if flags["background"] else plain
                shapes = region.include if flags["include"] else region.exclude
                shapes += _shapes(word, shape[len(word) :], frame, wcs, f"{path}, line {number}")
            elif command and word not in _MARKS and not re.match(r"\w+\s+point\b", shape):
                raise InvalidFileError(
                    f"{path}, line {number}: cannot use {command[:40]!r}. A DS9 region needs one "
                    f"of {', '.join(_AREAS)}, in a sky, image or physical frame"
                )
    if not (plain or marked):
        raise InvalidFileError(f"{path} holds no region with an area, such as a circle")
    return plain, marked


def _shapes(kind: str, text: str, frame: str | None, wcs: WCS, where: str) -> list[PixelRegion]:
    from regions import Regions

    spelt = re.sub(r"\s*=\s*", "=", text).replace("''", '"')
    words = re.sub(r"[(),]", " ", spelt).split()
    if frame is None:  # DS9 then assumes pixels, unless the numbers are plainly angles
        frame = "fk5" if re.search(r"[:\"'hd]", "".join(words)) else "image"
    try:
        own_frame, kind, words = _normalized(kind, words, frame)
        with (
            warnings.catch_warnings(action="error", category=UserWarning),
            np.errstate(all="ignore"),
        ):
            parsed = Regions.parse(f"{own_frame}\n{kind}({','.join(words)})", format="ds9")
            shapes = [_in_pixels(shape, wcs) for shape in parsed]
            if (
                not shapes
                or max(abs(edge) for s in shapes for edge in s.bounding_box.extent) > _LARGEST
            ):
                raise ValueError("no shape near the image")
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        UserWarning,
        units.UnitsError,
    ) as error:
        raise InvalidFileError(
            f"{where}: cannot read {(kind + text)[:60]!r} as a DS9 shape in the {frame} frame, "
            "with sizes above zero and a place near the image"
        ) from error
    return shapes


def _normalized(kind: str, words: list[str], frame: str) -> tuple[str, str, list[str]]:
    """The same area in a form that the regions package takes: one ring, in the frame's own unit."""
    words = [word for word in words if not word.startswith("n=")]  # rings fill the whole annulus
    places = words if kind == "polygon" else words[:2]
    if all(word[-1] in "pi" for word in places):
        frame = "image"
        places = [word[:-1] for word in places]
    if kind == "polygon":
        if len(places) < 6 or len(places) % 2:
            raise ValueError("a polygon needs three corners")
        return frame, kind, places
    sizes = words[2:]
    angle = []
    per_ring = 1
    if kind in ("ellipse", "box"):
        per_ring = 2
        angle = [sizes.pop() if len(sizes) % 2 else "0"]
    rings = np.reshape([_arcsec(word, frame) for word in sizes], (-1, per_ring))
    fewest = 2 if kind == "annulus" else 1
    if len(rings) < fewest or (kind == "circle" and len(rings) > 1):
        raise ValueError("the wrong number of sizes")
    rings = rings[np.argsort(rings[:, 0])]
    has_hole = len(rings) > 1 and rings[0].all()
    rings = rings[[0, -1] if has_hole else [-1]]
    if rings.size == 1:
        kind = "circle"
    scale = PIXEL_ARCSEC if frame == "image" else 3600
    return frame, kind, [*places, *(f"{size / scale:.15g}" for size in rings.flat), *angle]


def _arcsec(word: str, frame: str) -> float:
    if word[-1] in _ARCSEC:
        return float(word[:-1]) * _ARCSEC[word[-1]]
    return float(word) * (PIXEL_ARCSEC if frame == "image" else 3600)


def _in_pixels(shape: Region, wcs: WCS) -> PixelRegion:
    """A sky shape's angle counts from its own frame's axes, which differ from the image's."""
    if not hasattr(shape, "to_pixel"):
        return shape
    if hasattr(shape, "angle"):
        north = shape.center.directional_offset_by(0 * units.deg, 1 * units.arcsec).icrs
        center = shape.center.icrs
        shape = shape.copy(center=center, angle=shape.angle + center.position_angle(north))
    return shape.to_pixel(wcs)
