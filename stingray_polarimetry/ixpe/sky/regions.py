"""Source regions on the sky: circles, and the search for the source.

The regions package and astropy's coordinates are imported where used: they would double our import.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as units
import numpy as np
from scipy import ndimage

from ...exceptions import InsufficientDataError, InvalidArgumentError
from ..mission import IMAGE_PIXELS, PIXEL_ARCSEC

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from regions import PixelRegion

IMAGE_BINNING = 2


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
    points = points[:, np.hypot(*(points - center[:, None])) < 3 * reach]
    for _ in range(50):  # move the circle to its own centroid until it stays
        near = np.hypot(*(points - center[:, None])) < reach
        if not near.any():
            break
        previous = center
        center = points[:, near].mean(axis=1)
        if np.hypot(*(center - previous)) < 1e-3:
            break
    ra, dec = wcs.all_pix2world(*center, 1)
    return round(float(ra), 6), round(float(dec), 6)
