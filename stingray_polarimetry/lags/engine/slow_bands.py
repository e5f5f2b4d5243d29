"""The sums of slow bands, from one coarse grid in time and not from a pass over the events each.

Every sum is of some weight times z, z² or |z|². None of those has a frequency above twice the
band's, so the weights' own transforms up to there are all that is needed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...fourier.interpolation import COLUMNS, CoarseGrid
from ...fourier.segments import Batch, Segments
from ...fourier.transforms import fft_cost
from ...support.parallel import Scratch, chunks, kernel
from .groups import Described

# Rough costs in nanoseconds. They set only the choice of method, not the answer.
_PASS_COST = 16.0  # one event in one band
_GATHER_COST = 28.0  # one event onto the grid
_POINT_COST = 45.0  # one point of one series' grid, besides its transform
_BLOCK_CELLS = 1 << 18
_MOST_CELLS = 1 << 23  # in the grids of one segment
_W, _Y_Q, _Y_U, _AA, _S, _SS = range(COLUMNS)


class Gathered(NamedTuple):
    """A series is the events of one detector and one `Described.cell`."""

    slot: np.ndarray
    cell: np.ndarray
    transforms: np.ndarray  # conjugated: by segment, series, frequency and weight


class SlowBands:
    """Takes the lowest ``count`` of some rising bands: as many as saves the most time."""

    def __init__(self, segments: Segments, bands: Sequence[range], n_series: int) -> None:
        n_events, n_bins, self.count, best = segments.n_events / segments.m, segments.n_bins, 0, 0.0
        reach = 2 * np.maximum.accumulate([band.stop - 1 for band in bands], dtype=int)
        for count, top in enumerate(reach.tolist(), start=1):
            if 8 * top + 4 > n_bins or count * _PASS_COST < _GATHER_COST:
                continue
            size = CoarseGrid.size_for(n_bins, 2 * top + 1)
            grids = n_series * (COLUMNS * fft_cost(size) + _POINT_COST * size)
            saved = (count * _PASS_COST - _GATHER_COST) * n_events - grids - 600 * n_series * count
            if saved > best and size < n_bins and n_series * size * COLUMNS <= _MOST_CELLS:
                self.count, best, chosen = count, saved, (range(-top, top + 1), size)
        self.cells = n_series * COLUMNS * len(chosen[0]) // 2 if self.count else 0
        self._scratch = Scratch()
        if self.count:
            self._grid = CoarseGrid.of(n_bins, *chosen)

    def gather(self, batch: Batch, events: Described, present: np.ndarray) -> Gathered:
        """``present`` says, by detector and cell, which series have events."""
        slot, cell = np.nonzero(present)
        labels = (np.cumsum(present).reshape(present.shape) - 1)[events.slot, events.cell]
        weights = self._scratch.array("weights", labels.size * COLUMNS, float).reshape(-1, COLUMNS)
        _fill(events.features, batch.columns.sign, weights)
        at_once = _BLOCK_CELLS // (max(slot.size, 1) * self._grid.size * COLUMNS) + 1
        found = [
            self._grid.gather(
                batch.bins, batch.offsets[s.start : s.stop + 1], labels, weights, slot.size
            )
            for s in chunks(0, batch.n_segments, at_once)
        ]
        transforms = np.concatenate(found)
        return Gathered(slot, cell, np.conjugate(transforms, out=transforms))


@kernel
def _fill(features: np.ndarray, sign: np.ndarray, weights: np.ndarray) -> None:
    for i in range(len(weights)):
        for k in range(_S):
            weights[i, k] = features[i, k]
        s = sign[i] if sign.size else 1.0
        weights[i, _S], weights[i, _SS] = s, s * s


def _sums(gathered: Gathered, amplitudes: np.ndarray, band: range) -> tuple[np.ndarray, np.ndarray]:
    """By segment, series and weight: the sums of z, as x and y; and of xx, xy and yy."""
    own, width = amplitudes[:, np.minimum(gathered.slot, amplitudes.shape[1] - 1)], len(band)

    def against(values: np.ndarray, first: int) -> np.ndarray:
        return (values[:, :, None] @ gathered.transforms[:, :, first : first + values.shape[2]])[
            :, :, 0
        ]

    z = fft.ifft(own, fft.next_fast_len(2 * width - 1), norm="forward")
    square = against(fft.fft(z * z, norm="forward")[..., : 2 * width - 1], 2 * band.start)
    modulus = fft.rfft(z.real**2 + z.imag**2, norm="forward")[..., :width]
    modulus[..., 1:] *= 2  # for the negative frequencies
    linear, modulus = against(own, band.start), against(modulus, 0).real
    second = np.stack([modulus + square.real, square.imag, modulus - square.real], axis=-1) / 2
    return np.stack([linear.real, linear.imag], axis=-1), second


def add_band(
    gathered: Gathered,
    band: range,
    references: tuple[np.ndarray, np.ndarray | None],
    run: np.ndarray,
    moments: np.ndarray,
    products: np.ndarray,
) -> None:
    """Fill one band's `Moments` by cell, and its `Products` by run, detector and energy band.

    ``references`` are the amplitudes for the first, and for the second if those differ.
    """
    first, second = _sums(gathered, references[0], band)
    rows = np.concatenate([first[:, :, _S], second[:, :, _SS], first[:, :, _SS]], axis=-1)
    np.add.at(moments, gathered.cell, rows.sum(axis=0))
    if references[1] is not None:
        first, second = _sums(gathered, references[1], band)
    linear = first[:, :, _W : _AA + 1].reshape(*first.shape[:2], 8)
    rows = np.concatenate([linear, second[:, :, _AA]], axis=-1)
    np.add.at(
        products[..., : rows.shape[-1]], (run[:, None], gathered.slot, gathered.cell // 2), rows
    )
