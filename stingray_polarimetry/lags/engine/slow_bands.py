"""The sums of slow bands, from one coarse grid in time and not from a pass over the events each.

Every sum is of some weight times z, z² or |z|². None of those has a frequency above twice the
band's highest, so the Fourier transforms of the weights up to there are all that is needed.

Here a series is the events of one detector that share an energy label, in either region.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...fourier.interpolation import COLUMNS, CoarseGrid
from ...fourier.segments import Segments
from ...fourier.transforms import fft_cost
from ...support.parallel import Scratch, chunks
from .events import SS, EventTerms, S

# Rough costs in nanoseconds. They set only the choice of method, not the answer.
_PASS_COST = 16.0  # one event in one band
_GATHER_COST = 28.0  # one event onto the grid
_POINT_COST = 45.0  # one point of one series' grid, besides its transform
_BAND_COST = 600.0  # one series in one band

_BLOCK_CELLS = 1 << 18
_MOST_CELLS = 1 << 23  # in the grids of one segment
_W, _Y_Q, _Y_U, _AA, _S, _SS = range(COLUMNS)  # the weights that are transformed


class WeightTransforms(NamedTuple):
    """The weights' Fourier transforms, for each series that has events."""

    detector: np.ndarray
    energy_label: np.ndarray
    conjugates: np.ndarray  # (segment, series, frequency from zero, weight)


def _best_grid(
    segments: Segments, bands: Sequence[range], n_series: int
) -> tuple[int, CoarseGrid | None]:
    """How many of the lowest bands to put on a grid so as to save the most time, and that grid."""
    events_per_segment = segments.n_events / segments.m
    highest = 2 * np.maximum.accumulate([band.stop - 1 for band in bands], dtype=int)
    options = []
    for count, top in enumerate(highest.tolist(), start=1):
        if 8 * top + 4 > segments.n_bins or count * _PASS_COST < _GATHER_COST:
            continue
        size = CoarseGrid.size_for(segments.n_bins, 2 * top + 1)
        saved = (
            (count * _PASS_COST - _GATHER_COST) * events_per_segment
            - n_series * (COLUMNS * fft_cost(size) + _POINT_COST * size)
            - _BAND_COST * n_series * count
        )
        if saved > 0 and size < segments.n_bins and n_series * size * COLUMNS <= _MOST_CELLS:
            options.append((saved, count, top, size))
    if not options:
        return 0, None
    _, count, top, size = max(options)
    return count, CoarseGrid.of(segments.n_bins, range(-top, top + 1), size)


class SlowBands:
    """Transforms the weights for the lowest ``count`` of some rising bands."""

    def __init__(self, segments: Segments, bands: Sequence[range], n_series: int) -> None:
        self.count, self._grid = _best_grid(segments, bands, n_series)
        n_frequencies = 0 if self._grid is None else self._grid.gains.size
        self.array_cells = n_series * COLUMNS * n_frequencies // 2  # needed for each segment
        self._scratch = Scratch()

    def transform(self, events: EventTerms, has_events: np.ndarray) -> WeightTransforms:
        """``has_events`` is by detector and energy label."""
        assert self._grid is not None
        detector, energy_label = np.nonzero(has_events)
        series_numbers = np.cumsum(has_events).reshape(has_events.shape) - 1
        series = events.series.by_event(
            series_numbers[events.series.detector, events.series.energy_label]
        )
        weights = self._scratch.array("weights", series.size * COLUMNS, float).reshape(-1, COLUMNS)
        weights[:, :_SS] = events.weights[: S + 1].T
        weights[:, _SS] = events.weights[SS]
        at_once = _BLOCK_CELLS // (max(detector.size, 1) * self._grid.size * COLUMNS) + 1
        parts = []
        for some in chunks(0, events.n_segments, at_once):
            offsets = events.offsets[some.start : some.stop + 1]
            parts.append(self._grid.gather(events.bins, offsets, series, weights, detector.size))
        transforms = np.concatenate(parts)
        return WeightTransforms(detector, energy_label, np.conjugate(transforms, out=transforms))


def _weighted_sums(
    transforms: WeightTransforms, reference: np.ndarray, band: range
) -> tuple[np.ndarray, np.ndarray]:
    r"""Sum each weight times z = x + iy over the events, by Parseval's theorem.

    For a weight v with the transform :math:`V_k`, and any function of time f with the Fourier
    amplitudes :math:`F_k`,

    .. math:: \sum_\mathrm{events} v \, f(t) = \sum_k F_k V_k^*

    This is applied to z, :math:`z^2` and :math:`|z|^2`. The last two give
    :math:`x^2 = (|z|^2 + \mathrm{Re}\, z^2) / 2`, :math:`xy = \mathrm{Im}\, z^2 / 2` and
    :math:`y^2 = (|z|^2 - \mathrm{Re}\, z^2) / 2`.

    Returns the sums of (x, y) and of (xx, xy, yy), each by segment, series and weight.
    """
    width = len(band)
    # A reference of all detectors has one row, which every detector reads.
    amplitudes = reference[:, np.minimum(transforms.detector, reference.shape[1] - 1)]

    def summed(spectrum: np.ndarray, first_frequency: int) -> np.ndarray:
        frequencies = slice(first_frequency, first_frequency + spectrum.shape[2])
        return (spectrum[:, :, None] @ transforms.conjugates[:, :, frequencies])[:, :, 0]

    # With the band shifted down to zero, a transform twice its width holds z² without aliases.
    z = fft.ifft(amplitudes, fft.next_fast_len(2 * width - 1), norm="forward")
    square_spectrum = fft.fft(z * z, norm="forward")[..., : 2 * width - 1]
    modulus_spectrum = fft.rfft(z.real**2 + z.imag**2, norm="forward")[..., :width]
    modulus_spectrum[..., 1:] *= 2  # for the negative frequencies
    linear = summed(amplitudes, band.start)
    square = summed(square_spectrum, 2 * band.start)
    modulus = summed(modulus_spectrum, 0).real
    second = np.stack([modulus + square.real, square.imag, modulus - square.real], axis=-1) / 2
    return np.stack([linear.real, linear.imag], axis=-1), second


def add_band(
    transforms: WeightTransforms,
    band: range,
    references: tuple[np.ndarray, np.ndarray | None],
    run_of_segment: np.ndarray,
    moments: np.ndarray,
    products: np.ndarray,
) -> None:
    """Fill one band's `Moments` by energy label, and its `Products` by run, detector and band.

    ``references`` are the amplitudes for the moments, and those for the products if they differ.
    """
    for_moments, for_products = references
    linear, second = _weighted_sums(transforms, for_moments, band)
    rows = np.concatenate([linear[:, :, _S], second[:, :, _SS], linear[:, :, _SS]], axis=-1)
    np.add.at(moments, transforms.energy_label, rows.sum(axis=0))
    if for_products is not None:
        linear, second = _weighted_sums(transforms, for_products, band)
    first_four = linear[:, :, _W : _AA + 1].reshape(*linear.shape[:2], 8)
    rows = np.concatenate([first_four, second[:, :, _AA]], axis=-1)
    group = (run_of_segment[:, None], transforms.detector, transforms.energy_label // 2)
    np.add.at(products[..., : rows.shape[-1]], group, rows)
