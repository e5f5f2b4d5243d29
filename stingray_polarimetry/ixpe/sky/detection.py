"""Whether a region holds a source, judged from the image of the whole field."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from .. import mission
from . import coverage
from .regions import IMAGE_BINNING, Sample, SourceRegion, psf_density

_FALSE_ALARM = 3e-7  # 5 sigma, since the region is often put on the brightest spot of the field
_UNEVENNESS = 1.15  # the background in flight differs so much from place to place
_WING_MARGIN = 3  # the table of the mirrors' wings is coarse
_CORE_ARCSEC = 25.0
_WINGS_ARCSEC = 30.0  # where they begin
_BIN_ARCSEC = IMAGE_BINNING * mission.PIXEL_ARCSEC
_CELL = 10  # bins of the image along a side
_LEAST_SKY = 200  # bins: half of a 60 arcsec circle


class Detection(NamedTuple):
    """A region's counts, and those that the empty sky would give it."""

    is_source: bool
    counts: float
    sky: float


def detect(image: np.ndarray, region: SourceRegion) -> Detection | None:
    """Compare the region, and its brightest spot, with the faintest parts of the field.

    An extended source counts. The wings of a source elsewhere do not. Gives None if the image shows
    too little sky outside the region to tell.
    """
    positions = _bin_centers(image)
    inside = region.contains(positions.real, positions.imag)
    sky = _sky_level(image, ~inside)
    if sky is None or not inside.any():
        return None
    sky_counts, sky_bins = sky
    level = sky_counts / sky_bins
    excess = image - level
    wings = np.maximum(_in_wings(np.where(_is_exposed(positions), excess, excess.clip(0))), 0)
    smooth = ndimage.gaussian_filter(np.where(inside, image, 0.0), 10 / _BIN_ARCSEC)
    peak = positions.flat[smooth.argmax()]
    core = inside & (np.abs(positions - peak) * mission.PIXEL_ARCSEC < _CORE_ARCSEC)
    chances = []
    for part in (inside, core):
        unrelated = _UNEVENNESS * level * part.sum() + _WING_MARGIN * wings[part].sum()
        chances.append(chance_of_excess(image[part].sum(), sky_counts, unrelated / sky_counts))
    return Detection(min(chances) < _FALSE_ALARM, image[inside].sum(), level * inside.sum())


def has_bright_core(image: np.ndarray, center: complex) -> bool:
    """A quick test that most point sources pass: twice as bright within 20 arcsec as at 30-60."""
    reach = 60 / mission.PIXEL_ARCSEC
    rows, columns = np.nonzero(image)
    offsets = (columns + 0.5 + 1j * (rows + 0.5)) * IMAGE_BINNING + 0.5 + 0.5j - center
    distance = np.abs(offsets)
    counts = image[rows, columns]
    core = counts[distance < reach / 3].sum()
    ring = counts[(distance > reach / 2) & (distance < reach)].sum()
    return chance_of_excess(core, ring, 2 * 20**2 / (60**2 - 30**2)) < _FALSE_ALARM


def is_excess(counts: float, other_counts: float, scale: float) -> bool:
    """Whether some counts are 5 sigma above ``scale`` times those of another region."""
    return chance_of_excess(counts, other_counts, scale) < _FALSE_ALARM


def chance_of_excess(counts: float, other_counts: float, scale: float) -> float:
    r"""The chance of n counts or more, if their mean is ``scale`` times that of m others.

    .. math:: p = I_{s / (1 + s)}(n, m + 1)

    This is the binomial test of two Poisson counts (Przyborowski & Wilenski 1940), where I is the
    regularised incomplete beta function.
    """
    if counts == 0:
        return 1.0
    return float(special.betainc(counts, other_counts + 1, scale / (1 + scale)))


def _bin_centers(image: np.ndarray) -> np.ndarray:
    rows, columns = (np.indices(image.shape) + 0.5) * IMAGE_BINNING + 0.5
    return columns + 1j * rows


def _is_exposed(positions: np.ndarray) -> np.ndarray:
    pointing = mission.IMAGE_PIXELS / 2 * (1 + 1j)
    return np.abs(positions - pointing) * mission.PIXEL_ARCSEC < mission.FULL_EXPOSURE_ARCSEC


def _sky_level(image: np.ndarray, outside: np.ndarray) -> tuple[float, float] | None:
    """The counts in the empty sky, and its bins. Parts cut from the file, and sources, stay out."""
    positions = _bin_centers(image)
    usable = outside & _is_exposed(positions)
    if usable.sum() < _LEAST_SKY or not image[usable].any():
        return None
    # 1. Where the file has events. Those of one bin are scattered over it, in no order.
    rng = np.random.default_rng(0)
    events = rng.permutation(np.repeat(positions[usable], np.minimum(image[usable], 5)))
    events += IMAGE_BINNING * (rng.uniform(-0.5, 0.5, (events.size, 2)) @ [1, 1j])
    whole = Sample(positions[usable], np.full(usable.sum(), float(IMAGE_BINNING**2)))
    kept = coverage.covered(whole, events).sample.points
    if kept.size < _LEAST_SKY:
        return None
    # 2. Their counts in coarse cells, less the cells that stand out, until none does.
    rows = (kept.imag // IMAGE_BINNING).astype(int)
    columns = (kept.real // IMAGE_BINNING).astype(int)
    cell = rows // _CELL * image.shape[1] + columns // _CELL
    bins = np.bincount(cell)
    counts = np.bincount(cell, image[rows, columns])[bins > 0]
    bins = bins[bins > 0]
    while True:
        expected = _UNEVENNESS * bins * (counts.sum() + 1) / bins.sum()
        stands_out = special.gammainc(np.maximum(counts, 1), expected) < 1e-3
        stands_out &= counts > 1
        if not stands_out.any():
            return max(counts.sum(), 1), bins.sum()
        counts = counts[~stands_out]
        bins = bins[~stands_out]


def _in_wings(image: np.ndarray) -> np.ndarray:
    """The counts that the mirrors' wings would spread into each bin, from all the others."""
    shape = (2 * image.shape[0], 2 * image.shape[1])
    offsets = fft.fftfreq(shape[0], 1 / shape[0]) * _BIN_ARCSEC
    distance = np.hypot(offsets[:, None], offsets)
    spread = np.where(distance > _WINGS_ARCSEC, psf_density(distance), 0) * _BIN_ARCSEC**2
    wings = fft.irfft2(fft.rfft2(image, shape) * fft.rfft2(spread), shape)
    return wings[: image.shape[0], : image.shape[1]]
