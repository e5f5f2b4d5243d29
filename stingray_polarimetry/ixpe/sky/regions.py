"""Source regions on the sky: circles, their areas, and the search for the source.

The regions package and astropy's coordinates are imported where used: they would double our import.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as units
import numpy as np
from scipy import ndimage

from ...exceptions import InsufficientDataError, InvalidArgumentError
from ..mission import IMAGE_PIXELS, PIXEL_ARCSEC, PSF_ARCSEC, PSF_ENCLOSED

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from regions import PixelRegion

IMAGE_BINNING = 2
_LATTICE = (196_418, 121_393)  # Fibonacci numbers: so many points give areas to about 1e-4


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
        inside = np.full(x.shape, not self.include)
        if not self:
            return inside
        x = np.subtract(x, 1, dtype=float)  # regions counts from 0
        y = np.subtract(y, 1, dtype=float)
        for shape in self.include:
            inside |= _contains(shape, x, y)
        for shape in self.exclude:
            inside &= ~_contains(shape, x, y)
        return inside

    def to_ds9(self) -> str:
        """The outlines, as DS9 text in the image frame."""
        from regions import Regions

        shapes = Regions([*self.include, *self.exclude])
        return shapes.serialize(format="ds9", precision=3)


def _contains(shape: PixelRegion, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The regions package takes a square root for each point, which round shapes can spare."""
    from regions import CircleAnnulusPixelRegion, CirclePixelRegion, PixCoord

    if not isinstance(shape, CirclePixelRegion | CircleAnnulusPixelRegion):
        return shape.contains(PixCoord(x, y))
    squared = (x - shape.center.x) ** 2 + (y - shape.center.y) ** 2
    if isinstance(shape, CirclePixelRegion):
        return squared < shape.radius**2
    return (squared >= shape.inner_radius**2) & (squared < shape.outer_radius**2)


@dataclass
class Sample:
    """Points that fill a region evenly, as x + iy in FITS pixels, and the area of each."""

    points: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, region: SourceRegion) -> Sample:
        """Each shape in turn, less the earlier ones and the excluded ones."""
        unit_x, unit_y = _unit_lattice()
        points = []
        areas = []
        for index, shape in enumerate(region.include):
            box = shape.bounding_box
            x = box.ixmin + 0.5 + box.shape[1] * unit_x
            y = box.iymin + 0.5 + box.shape[0] * unit_y
            inside = SourceRegion([shape], [], "").contains(x, y)
            x, y = x[inside], y[inside]
            kept = SourceRegion([], [*region.include[:index], *region.exclude], "").contains(x, y)
            points.append((x + 1j * y)[kept])
            areas.append(np.full(np.count_nonzero(kept), shape.area / max(x.size, 1)))
        return cls(np.concatenate(points), np.concatenate(areas))

    @functools.cached_property
    def area(self) -> float:
        """In square pixels."""
        return float(self.areas.sum())

    @functools.cached_property
    def center(self) -> complex:
        return complex(np.average(self.points, weights=self.areas))

    def where(self, kept: np.ndarray) -> Sample:
        """The points that a mask picks."""
        if kept.all():
            return self
        return Sample(self.points[kept], self.areas[kept])

    def thinned(self, most: int) -> Sample:
        """No more than so many of the points, with the same area in all."""
        if self.points.size <= most:
            return self
        # At random, since every nth point of a lattice can fall on a few lines.
        kept = np.random.default_rng(0).integers(self.points.size, size=most)
        return Sample(self.points[kept], self.areas[kept] * self.points.size / most)

    def outside(self, region: SourceRegion) -> Sample:
        """The points that are not in another region."""
        kept = ~region.contains(self.points.real, self.points.imag)
        return self.where(kept)

    def on_image(self) -> Sample:
        """The points where an event could be recorded."""
        x, y = self.points.real, self.points.imag
        kept = (np.minimum(x, y) >= 0.5) & (np.maximum(x, y) < IMAGE_PIXELS + 0.5)
        return self.where(kept)

    def share_of_psf(self, center: complex) -> float:
        """The part of a point source's counts that falls here."""
        density = psf_density(np.abs(self.points - center) * PIXEL_ARCSEC)
        return float(self.areas @ density * PIXEL_ARCSEC**2)


@functools.cache
def _unit_lattice() -> tuple[np.ndarray, np.ndarray]:
    """A Fibonacci lattice on the unit square, which is stretched over each shape's box."""
    count, step = _LATTICE
    return (np.arange(count) + 0.5) / count, (np.arange(count) * step % count + 0.5) / count


def psf_density(distance: np.ndarray) -> np.ndarray:
    r"""The part of a point source's counts in a square arcsecond, at distances in arcseconds.

    .. math:: \frac{E(r_{n+1}) - E(r_n)}{\pi \, (r_{n+1}^2 - r_n^2)}

    for a distance between the radii :math:`r_n` and :math:`r_{n+1}` of the table of enclosed
    counts, :math:`E`.
    """
    radii = np.array(PSF_ARCSEC)
    density = np.append(np.diff(PSF_ENCLOSED) / np.diff(np.pi * radii**2), 0)
    return density[np.searchsorted(radii, distance, "right") - 1]


def circle(center: tuple[float, float], radius: float, wcs: WCS) -> SourceRegion:
    """A circle of ``radius`` arcseconds about (RA, Dec)."""
    from astropy.coordinates import SkyCoord
    from regions import CircleSkyRegion

    label = f"{radius:g} arcsec circle at RA {center[0]:.4f}, Dec {center[1]:.4f}"
    on_sky = CircleSkyRegion(SkyCoord(*center, unit="deg"), radius * units.arcsec)
    try:
        shape = on_sky.to_pixel(wcs)
    except ValueError as error:  # the far side of the sky has no pixels
        raise InvalidArgumentError(
            f"the {label} is nowhere near the image; check the centre"
        ) from error
    return SourceRegion([shape], [], label)


def count_image(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Counts over the whole field, indexed [y, x]."""
    side = IMAGE_PIXELS // IMAGE_BINNING
    column = (x - 0.5) / IMAGE_BINNING
    row = (y - 0.5) / IMAGE_BINNING
    seen = (column >= 0) & (column < side) & (row >= 0) & (row < side)
    pixel = row[seen].astype(np.intp) * side + column[seen].astype(np.intp)
    return np.bincount(pixel, minlength=side * side).reshape(side, side)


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
    points = points[:, _is_within(points, center, 3 * reach)]
    for _ in range(50):  # move the circle to its own centroid until it stays
        near = _is_within(points, center, reach)
        if not near.any():
            break
        previous = center
        center = points[:, near].mean(axis=1)
        if np.hypot(*(center - previous)) < 1e-3:
            break
    ra, dec = wcs.all_pix2world(*center, 1)
    return round(float(ra), 6), round(float(dec), 6)


def _is_within(points: np.ndarray, center: np.ndarray, radius: float) -> np.ndarray:
    """``points`` has a row of x and a row of y."""
    return (points[0] - center[0]) ** 2 + (points[1] - center[1]) ** 2 < radius**2
