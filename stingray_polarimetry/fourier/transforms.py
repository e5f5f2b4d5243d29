"""Fourier transforms between events and a band of frequencies, by direct sums or by FFT."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import fft

from ..support.parallel import chunks, kernel, vector_kernel
from .interpolation import CoarseGrid
from .lane_curves import LaneCurves, lane_curves_cost
from .segments import MAX_BINS, Segments, TimeBins

# Rough costs in nanoseconds. They set only the choice of method, not the answer.
_PHASOR_COST = 0.7  # one event at one frequency
_GRID_COST = 5.0  # interpolating at one event
_FFT_COST = 0.2  # one real series, for each n log2(n)
_TABLE_CELLS = 1 << 23  # phasors that all the bands of one analysis may hold
_BLOCK_CELLS = 1 << 19  # time bins transformed at once
_GRID_CELLS = 1 << 17  # points of coarse grids that are filled at once, to stay in the cache

NO_WEIGHTS = np.empty(0)


def fft_cost(size: int) -> float:
    """Of one real series, in nanoseconds."""
    return _FFT_COST * size * math.log2(size) * (1 if fft.next_fast_len(size) == size else 4)


def read_off_costs(
    segments: Segments, n_freq: int, n_series: int, share: float = 1
) -> dict[str, float]:
    """Of reading a band off at one segment's events by each method, in nanoseconds."""
    n = segments.n_bins
    n_events = segments.n_events / segments.m
    n_fine = 1 << _fine_bits(n)
    fits = (math.ceil(n / n_fine) + n_fine) * n_freq <= share * _TABLE_CELLS
    direct = _PHASOR_COST * n_freq * n_events if fits else math.inf
    costs = {"direct": direct, "fft": 2 * n_series * fft_cost(n)}
    size = CoarseGrid.size_for(n, n_freq)
    if n_series and size < n and n_series * size <= MAX_BINS:
        costs["grid"] = 2 * n_series * fft_cost(size) + _GRID_COST * n_events
    return costs


def _fine_bits(n_bins: int) -> int:
    """The bits of a time bin's number that index the finer of the two tables of phasors."""
    return (n_bins.bit_length() + 1) // 2


class Transform:
    """Works on batches of segments, at the Fourier frequencies with indices ``band``.

    It picks the cheapest method for each direction, given the most series that one call will
    take ``forward`` and ``backward``. ``share`` is this band's part of the memory for tables.
    """

    def __init__(
        self, segments: Segments, band: range, forward: int = 0, backward: int = 0, share: float = 1
    ) -> None:
        self.band = band
        self._n_bins = n = segments.n_bins
        self._shift = _fine_bits(n)
        costs = read_off_costs(segments, len(band), backward, share)
        self._direct_cost = costs["direct"]
        self._method = min(costs, key=costs.__getitem__)
        if self._method == "grid":
            self._grid = CoarseGrid.of(n, band, CoarseGrid.size_for(n, len(band)))
        if self._method == "direct" or self.is_direct(forward):
            # A bin's phasor is a product from two short tables, which stay in the cache.
            coarse = np.arange(0, n, 1 << self._shift)
            fine = np.arange(1 << self._shift)
            turns = (np.outer(bins, band) % n / n for bins in (coarse, fine))
            self._tables = tuple(np.exp(-2j * np.pi * turn) for turn in turns)

    def is_direct(self, n_series: int) -> bool:
        """Whether direct sums beat the forward FFTs of so many series."""
        return self._direct_cost < n_series * fft_cost(self._n_bins)

    def blocks(
        self, batch: TimeBins, labels: np.ndarray, weights: np.ndarray, n_series: int
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        r"""Transform the light curve of each label below ``n_series``; higher ones are ignored.

        For events with the weights v in the time bins b, of a segment's n,

        .. math:: X_k = \sum v \, e^{-2 \pi i k b / n}

        Yields which segments and which series, and their amplitudes by segment, series and
        frequency. The series of any one segment come in order.
        """
        if self.is_direct(n_series):
            found = np.zeros((batch.n_segments, n_series + 1, len(self.band)), dtype=complex)
            _add_phasors(
                batch.bins, batch.offsets, labels, weights, *self._tables, self._shift, found
            )
            yield slice(0, batch.n_segments), slice(0, n_series), found[:, :n_series]
            return
        for which, series in self._tiles(batch.n_segments, n_series):
            curves = np.zeros((which.stop - which.start, series.stop - series.start, self._n_bins))
            offsets = batch.offsets[which.start : which.stop + 1]
            _add_counts(batch.bins, offsets, labels, weights, series.start, curves)
            yield which, series, fft.rfft(curves)[..., self.band.start : self.band.stop]

    def forward(
        self, batch: TimeBins, labels: np.ndarray, weights: np.ndarray, n_series: int
    ) -> np.ndarray:
        """All of `blocks` in one array."""
        found = np.empty((batch.n_segments, n_series, len(self.band)), dtype=complex)
        in_lanes = lane_curves_cost(self._n_bins, n_series)
        if in_lanes < min(self._direct_cost, n_series * fft_cost(self._n_bins)):
            self._lane_curves.transform(batch, labels, weights, found)
            return found
        for which, series, block in self.blocks(batch, labels, weights, n_series):
            found[which, series] = block
        return found

    def read_off(
        self,
        batch: TimeBins,
        amplitudes: np.ndarray,
        labels: np.ndarray,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """For each event, the sum over the band of its label's amplitude times exp(+2πiνt).

        Labels past the last series read that series.
        """
        z = np.empty(batch.bins.size, dtype=complex) if out is None else out
        n_series = amplitudes.shape[1]
        if self._method == "direct":
            amplitudes = np.ascontiguousarray(amplitudes)
            _read_phasors(
                batch.bins, batch.offsets, labels, amplitudes, *self._tables, self._shift, z
            )
            return z
        if self._method == "grid":
            at_once = max(_GRID_CELLS // (n_series * self._grid.size), 1)
            for which in chunks(0, batch.n_segments, at_once):
                offsets = batch.offsets[which.start : which.stop + 1]
                self._grid.read(batch.bins, offsets, labels, amplitudes[which], z)
            return z
        for which, series in self._tiles(batch.n_segments, n_series):
            padded = np.zeros((*amplitudes[which, series].shape[:2], self._n_bins), dtype=complex)
            padded[..., self.band.start : self.band.stop] = amplitudes[which, series]
            curves = fft.ifft(padded, norm="forward", overwrite_x=True)
            offsets = batch.offsets[which.start : which.stop + 1]
            _read_curves(batch.bins, offsets, labels, series.start, n_series, curves, z)
        return z

    @cached_property
    def _lane_curves(self) -> LaneCurves:
        return LaneCurves(self._n_bins, self.band)

    def _tiles(self, n_segments: int, n_series: int) -> Iterator[tuple[slice, slice]]:
        rows = max(_BLOCK_CELLS // self._n_bins, 1)
        for which in chunks(0, n_segments, max(rows // n_series, 1)):
            for series in chunks(0, n_series, rows):
                yield which, series


# The kernels index with unsigned numbers, which spares numba its test for negative ones.


@vector_kernel
def _add_phasors(
    bins: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    shift: int,
    out: np.ndarray,
) -> None:
    spare = out.shape[1] - 1
    mask = (1 << shift) - 1
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            row = np.uint64(min(labels[i], spare))
            high, low = np.uint64(bins[i] >> shift), np.uint64(bins[i] & mask)
            weight = weights[i] if weights.size else 1.0
            for k in range(out.shape[2]):
                phasor = coarse[high, k] * fine[low, k]
                out[s, row, k] += complex(weight * phasor.real, weight * phasor.imag)


@vector_kernel
def _read_phasors(
    bins: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
    amplitudes: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    shift: int,
    z: np.ndarray,
) -> None:
    last = amplitudes.shape[1] - 1
    mask = (1 << shift) - 1
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            row = np.uint64(min(labels[i], last))
            high, low = np.uint64(bins[i] >> shift), np.uint64(bins[i] & mask)
            real = imag = 0.0
            for k in range(amplitudes.shape[2]):
                phasor = coarse[high, k] * fine[low, k]
                amplitude = amplitudes[s, row, k]
                real += amplitude.real * phasor.real + amplitude.imag * phasor.imag
                imag += amplitude.imag * phasor.real - amplitude.real * phasor.imag
            z[i] = complex(real, imag)


@kernel
def _add_counts(
    bins: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    first_label: int,
    curves: np.ndarray,
) -> None:
    n_rows = np.uint64(curves.shape[1])
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            row = np.uint64(labels[i] - first_label)
            # Adding zero is quicker than a branch that cannot be predicted.
            weight = (weights[i] if weights.size else 1.0) * (row < n_rows)
            curves[s, min(row, n_rows - np.uint64(1)), bins[i]] += weight


@kernel
def _read_curves(
    bins: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
    first_label: int,
    n_series: int,
    curves: np.ndarray,
    z: np.ndarray,
) -> None:
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            row = min(labels[i], n_series - 1) - first_label
            if 0 <= row < curves.shape[1]:
                z[i] = curves[s, row, bins[i]]
