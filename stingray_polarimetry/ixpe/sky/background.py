"""A background region: its area against the source's, and what can be wrong with it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...caveats import warn
from ...exceptions import InvalidArgumentError
from ...support import checks
from ...support.files import PathLike, existing_file
from .. import mission
from .ds9 import read_ds9
from .regions import SourceRegion

if TYPE_CHECKING:
    from astropy.wcs import WCS

_LATTICE = (196_418, 121_393)  # Fibonacci numbers: so many points give areas to about 1e-4
_MOST_OFF_DETECTOR = 0.05


@dataclass
class Sample:
    """Points that fill a region evenly, as x + iy in FITS pixels, and the area of each."""

    points: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, region: SourceRegion) -> Sample:
        """Each shape in turn, less the earlier ones and the excluded ones."""
        count, step = _LATTICE
        # A Fibonacci lattice on the unit square, which is stretched over each shape's box.
        unit_x = (np.arange(count) + 0.5) / count
        unit_y = (np.arange(count) * step % count + 0.5) / count
        points = []
        areas = []
        for index, shape in enumerate(region.include):
            box = shape.bounding_box
            x = box.ixmin + 0.5 + box.shape[1] * unit_x
            y = box.iymin + 0.5 + box.shape[0] * unit_y
            inside = SourceRegion([shape], [], "").contains(x, y)
            x, y = x[inside], y[inside]
            kept = SourceRegion([], [*region.include[:index], *region.exclude], "").contains(x, y)
            points.append(x[kept] + 1j * y[kept])
            areas.append(np.full(np.count_nonzero(kept), shape.area / max(x.size, 1)))
        return cls(np.concatenate(points), np.concatenate(areas))

    def outside(self, region: SourceRegion) -> Sample:
        """The points that are not in another region."""
        kept = ~region.contains(self.points.real, self.points.imag)
        return Sample(self.points[kept], self.areas[kept])

    def on_image(self) -> Sample:
        """The points where an event could be recorded."""
        x, y = self.points.real, self.points.imag
        kept = (np.minimum(x, y) >= 0.5) & (np.maximum(x, y) < mission.IMAGE_PIXELS + 0.5)
        return Sample(self.points[kept], self.areas[kept])

    def share_of_psf(self, center: complex) -> float:
        r"""The part of a point source's counts that falls here.

        .. math:: \sum_k A_k \, \frac{E(r_{n+1}) - E(r_n)}{\pi \, (r_{n+1}^2 - r_n^2)}

        Point :math:`k` has an area :math:`A_k`, and lies between the radii :math:`r_n` and
        :math:`r_{n+1}` of the table of enclosed counts, :math:`E`.
        """
        radii = np.array(mission.PSF_ARCSEC)
        enclosed = np.array(mission.PSF_ENCLOSED)
        density = np.append(np.diff(enclosed) / np.diff(np.pi * radii**2), 0)
        ring = np.searchsorted(radii, np.abs(self.points - center) * mission.PIXEL_ARCSEC, "right")
        return float(self.areas @ density[ring - 1] * mission.PIXEL_ARCSEC**2)


class BackgroundRegion:
    """``wanted`` is a pair of radii in arcseconds about the source, or a DS9 file."""

    def __init__(self, wanted: ArrayLike | PathLike, source: SourceRegion | None, wcs: WCS) -> None:
        if source is None or not source.include:
            raise InvalidArgumentError(
                "a background needs a source region with an area; give radius, or a region file"
            )
        own = Sample.of(source).on_image()
        if own.areas.size == 0:
            raise InvalidArgumentError(f"the source's {source.label} has no area on the image")
        center = complex(np.average(own.points, weights=own.areas))
        self.path = existing_file("background", wanted) if _is_path(wanted) else None
        self.region = _from_file(self.path, wcs) if self.path else _annulus(wanted, center, source)
        if not self.region.include:
            raise InvalidArgumentError(f"the background's {self.region.label} includes no shape")
        whole = Sample.of(self.region).on_image()
        sample = whole.outside(source)
        if sample.areas.sum() <= 1e-3 * whole.areas.sum():
            raise InvalidArgumentError(
                f"the background's {self.region.label} has no area on the image outside the "
                "source's region; choose one that lies around or beside it"
            )
        self.scale = float(own.areas.sum() / sample.areas.sum())
        self._wings = sample.share_of_psf(center) / own.share_of_psf(center)
        _warn_if_off_detector(sample, wcs)

    def check_counts(self, n_source: int, n_background: int) -> None:
        """Warn if the source's own wings would explain most of the background's counts."""
        wings = self._wings * (n_source - self.scale * n_background)
        if wings > 0.5 * n_background:
            warn(
                "background_is_source",
                f"the background region holds mostly the source's own wings (about {wings:,.0f} "
                f"events expected, and {n_background:,} seen); a source so bright is better left "
                "unsubtracted",
            )


def _warn_if_off_detector(sample: Sample, wcs: WCS) -> None:
    off_axis = np.abs(sample.points - complex(*wcs.wcs.crpix)) * mission.PIXEL_ARCSEC
    off = np.average(off_axis > mission.FULL_EXPOSURE_ARCSEC, weights=sample.areas)
    if off > _MOST_OFF_DETECTOR:
        warn(
            "background_off_detector",
            f"{off:.0%} of the background region is over {mission.FULL_EXPOSURE_ARCSEC:g} "
            "arcsec from the pointing, where it runs off the detector, so too little is "
            "subtracted; keep it within 300 arcsec",
        )


def _from_file(path: Path, wcs: WCS) -> SourceRegion:
    """The shapes that a DS9 file marks as background, or all of them if it marks none."""
    plain, marked = read_ds9(path, wcs)
    region = marked if marked.include else plain
    return SourceRegion(region.include, [*plain.exclude, *marked.exclude], region.label)


def _is_path(wanted: object) -> bool:
    return isinstance(wanted, str) or hasattr(wanted, "__fspath__")


def _annulus(radii: object, center: complex, source: SourceRegion) -> SourceRegion:
    """What the source's region excludes, such as a neighbour, stays out of it too."""
    from regions import CircleAnnulusPixelRegion, CirclePixelRegion, PixCoord

    inner, outer = checks.interval("background", radii, "arcsec")
    middle = getattr(source.include[0], "center", None) if len(source.include) == 1 else None
    if middle is None:
        middle = PixCoord(center.real - 1, center.imag - 1)
    pixels = np.array([inner, outer]) / mission.PIXEL_ARCSEC
    if inner:
        shape = CircleAnnulusPixelRegion(middle, *pixels)
    else:
        shape = CirclePixelRegion(middle, pixels[1])
    return SourceRegion([shape], source.exclude, f"annulus of {inner:g}-{outer:g} arcsec")
