"""Source regions on the sky: circles, DS9 files, and the search for the source.

The regions package and astropy's coordinates are imported where used: they would double our import.
"""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as units
import numpy as np
from scipy import ndimage

from ...exceptions import InsufficientDataError, InvalidFileError
from ...support.files import read_lines
from ..mission import IMAGE_PIXELS, PIXEL_ARCSEC

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from regions import PixelRegion, Regions

IMAGE_BINNING = 2
_FRAMES = ("image", "fk5", "j2000", "icrs", "fk4", "b1950", "galactic", "ecliptic")
_AREAS = ("circle", "annulus", "ellipse", "box", "polygon")
_MARKS = ("point", "text", "line", "vector", "ruler", "compass", "projection", "segment")


@dataclass
class SourceRegion:
    """Shapes in an image's pixels: those to include, less those to exclude."""

    include: list[PixelRegion]
    exclude: list[PixelRegion]
    label: str

    def __bool__(self) -> bool:
        return bool(self.include or self.exclude)

    def contains(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which of the events at FITS pixels (x, y) are inside."""
        from regions import PixCoord

        points = PixCoord(x.astype(float) - 1, y.astype(float) - 1)  # regions counts from 0
        inside = np.full(x.shape, not self.include)
        for shape in self.include:
            inside |= shape.contains(points)
        for shape in self.exclude:
            inside &= ~shape.contains(points)
        return inside

    def to_ds9(self) -> str:
        """The outlines, as DS9 text in the image frame."""
        from regions import Regions

        shapes = Regions([*self.include, *self.exclude])
        return shapes.serialize(format="ds9", precision=3)


def circle(center: tuple[float, float], radius: float, wcs: WCS) -> SourceRegion:
    """A circle of ``radius`` arcseconds about (RA, Dec)."""
    from astropy.coordinates import SkyCoord
    from regions import CircleSkyRegion

    shape = CircleSkyRegion(SkyCoord(*center, unit="deg"), radius * units.arcsec).to_pixel(wcs)
    label = f"{radius:g} arcsec circle at RA {center[0]:.4f}, Dec {center[1]:.4f}"
    return SourceRegion([shape], [], label)


def read_ds9(path: Path, wcs: WCS) -> tuple[SourceRegion, SourceRegion]:
    """The shapes in a DS9 file: the plain ones, and those that it marks as background."""
    plain, marked = (SourceRegion([], [], f"region {path.name}") for _ in range(2))
    frame = None
    for number, line in enumerate(read_lines(path, "a DS9 region file"), start=1):
        # Labels and styles mean nothing to the selection, and the parser trips over some.
        code, _, comment = line.lower().partition("#")
        comment = re.sub(r"\{.*?\}|\".*?\"|'.*?'", "", comment)
        for command in [part.strip(" \t|") for part in code.split(";")]:
            word = re.split(r"[\s(]", command.lstrip("+-! "))[0]
            if word in (*_FRAMES, "physical"):
                frame = word.replace("physical", "image")
            elif word in _AREAS:
                region = marked if re.search(r"\bbackground\b", comment) else plain
                excluded = command[0] in "-!" or re.search(r"include\s*=\s*0", comment)
                shapes = _parse(command.lstrip("+-! "), frame, f"{path}, line {number}")
                (region.exclude if excluded else region.include).extend(
                    shape.to_pixel(wcs) if hasattr(shape, "to_pixel") else shape for shape in shapes
                )
            elif command and word not in (*_MARKS, "global"):
                raise InvalidFileError(
                    f"{path}, line {number}: cannot use {command[:40]!r}. A DS9 region needs one "
                    f"of {', '.join(_AREAS)}, in a sky, image or physical frame"
                )
    if not (plain or marked):
        raise InvalidFileError(f"{path} holds no region with an area, such as a circle")
    return plain, marked


def _parse(shape: str, frame: str | None, where: str) -> Regions:
    from regions import Regions

    if frame is None:  # DS9 then assumes pixels, unless the numbers are plainly angles
        numbers = re.split(r"[\s(]", shape, maxsplit=1)[-1]
        frame = "fk5" if re.search(r"[:\"'hd]", numbers) else "image"
    shape = re.sub(r"\s*([,()])\s*", r"\1", shape).replace("''", '"')
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            found = Regions.parse(f"{frame}\n{shape}", format="ds9")
        if len(found) == 0:
            raise ValueError("no shape")
    except (ValueError, TypeError, IndexError, KeyError, UserWarning) as error:
        raise InvalidFileError(
            f"{where}: cannot read {shape[:60]!r} as a DS9 shape in the {frame} frame"
        ) from error
    return found


def count_image(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Counts over the whole field, indexed [y, x]."""
    side = IMAGE_PIXELS // IMAGE_BINNING
    column, row = (x - 0.5) / IMAGE_BINNING, (y - 0.5) / IMAGE_BINNING
    seen = (column >= 0) & (column < side) & (row >= 0) & (row < side)
    cell = row[seen].astype(np.intp) * side + column[seen].astype(np.intp)
    return np.bincount(cell, minlength=side * side).reshape(side, side)


def find_source(x: np.ndarray, y: np.ndarray, wcs: WCS) -> tuple[float, float]:
    """(RA, Dec) of the centroid of the brightest source, within 30 arcseconds."""
    image = count_image(x, y)
    if not image.any():
        raise InsufficientDataError("no events lie in the image, so no source can be found")
    reach = 30 / PIXEL_ARCSEC
    smooth = ndimage.gaussian_filter(image.astype(float), reach / 3 / IMAGE_BINNING)
    peak = np.unravel_index(smooth.argmax(), smooth.shape)[::-1]
    center = (np.array(peak) + 0.5) * IMAGE_BINNING + 0.5
    points = np.array([x, y], dtype=float)
    points = points[:, np.hypot(*(points - center[:, None])) < 3 * reach]
    for _ in range(50):
        near = np.hypot(*(points - center[:, None])) < reach
        previous, center = center, points[:, near].mean(axis=1) if near.any() else center
        if np.hypot(*(center - previous)) < 1e-3:
            break
    ra, dec = wcs.all_pix2world(*center, 1)
    return round(float(ra), 6), round(float(dec), 6)
