"""The light curves that join the reference: another telescope's, and the polarimeter's soft one."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from ...events.columns import MAX_DETECTOR_ID, Columns
from ...fourier.segments import Segments
from ...support.parallel import chunks, kernel, map_ordered
from .shapes import Grid

_BATCH_BINS = 1 << 19
_SAMPLE = 20_000  # of the events, in which shared ones are looked for
_SAME_TIME = 2e-7  # seconds: the rounding of a time that was moved to another MJDREF


@dataclass
class Telescope:
    """Arrays by segment, for those that it covers whole."""

    name: str
    covered: np.ndarray  # their numbers
    counts: np.ndarray  # and by time bin
    noise: np.ndarray  # Poisson's level, in rms² / Hz

    def amplitudes(self, rows: slice, grid: Grid) -> np.ndarray:
        """At every Fourier frequency, as fractions of each segment's counts."""
        spectrum = fft.rfft(self.counts[rows].astype(float))
        return spectrum[:, grid.band.start : grid.band.stop] / spectrum[:, :1].real

    def rows(self, which: slice) -> slice:
        """Its rows within a run of segments."""
        return slice(*np.searchsorted(self.covered, [which.start, which.stop]))

    def power(self, grid: Grid) -> np.ndarray:
        """Its periodograms in rms² / Hz, by frequency bin."""
        pieces = chunks(0, self.covered.size, (1 << 20) // self.counts.shape[1] + 1)
        squares = [grid.average(np.abs(self.amplitudes(rows, grid)) ** 2) for rows in pieces]
        return 2 * grid.length * np.concatenate(squares)


@dataclass
class SoftBand(Telescope):
    """The polarimeter's own soft photons, with ``counts`` by segment, detector and time bin.

    A photon of either band blinds its detector to both, so within one detector the two bands' noise
    is anticorrelated. Every power is therefore measured between different detectors. See
    :doc:`/method/qpos`.
    """

    _power: np.ndarray | None = field(default=None, init=False)

    def amplitudes(self, rows: slice, grid: Grid) -> np.ndarray:
        """Of all detectors, at every Fourier frequency, as fractions of each segment's counts."""
        spectrum = fft.rfft(self.counts[rows].sum(axis=1, dtype=np.float32))
        return spectrum[:, grid.band.start : grid.band.stop] / spectrum[:, :1].real

    def of_other_detectors(self, rows: slice, grid: Grid, hard_shares: np.ndarray) -> np.ndarray:
        r"""Likewise for all detectors but one, by segment, that detector and frequency.

        Detector d has the soft amplitudes :math:`S_d` and counts :math:`n_d`, and the share
        :math:`b_d` of the hard events. The mean over the hard events of

        .. math:: \sum_{e \ne d} S_e \Big/ \sum_e n_e (1 - b_e)

        is then the fractional amplitude, however few the counts are.
        """
        amplitudes, counts = self._by_detector(rows, grid)
        paired = (counts @ (1 - hard_shares)).astype(np.float32)
        return (amplitudes.sum(axis=1, keepdims=True) - amplitudes) * (1 / paired)[:, None, None]

    def power(self, grid: Grid) -> np.ndarray:
        """Its periodograms in rms² / Hz, by frequency bin, with dead time's effect taken out.

        Their mean is the cospectrum between detectors plus Poisson's level.
        """
        if self._power is None:  # the track asks for it in every round
            self._power = self._corrected_periodograms(grid)
        return self._power

    def _by_detector(self, rows: slice, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Each detector's amplitudes, and its counts."""
        spectrum = fft.rfft(self.counts[rows].astype(np.float32))
        return spectrum[..., grid.band.start : grid.band.stop], spectrum[..., 0].real.astype(float)

    def _corrected_periodograms(self, grid: Grid) -> np.ndarray:
        r"""Add back the noise that dead time takes, which is the same in rms² / Hz at any rate.

        For n events in a segment of length T, the periodogram less its noise, and the cospectrum,

        .. math::

            2 T \frac{|\sum S_d|^2 - n}{n (n - 1)}, \qquad
            2 T \frac{|\sum S_d|^2 - \sum |S_d|^2}{n^2 - \sum n_d^2}

        differ by that alone. Their difference is averaged with each segment's number of pairs.
        """

        def measure(rows: slice) -> tuple[np.ndarray, np.ndarray, float]:
            amplitudes, counts = self._by_detector(rows, grid)
            n = counts.sum(axis=1, keepdims=True)
            pairs = n**2 - np.sum(counts**2, axis=1, keepdims=True)
            of_sum = grid.average(np.abs(amplitudes.sum(axis=1)) ** 2)
            of_pairs = of_sum - grid.average(np.sum(np.abs(amplitudes) ** 2, axis=1))
            source = (of_sum - n) / np.maximum(n * (n - 1), 1)
            lost = np.sum(of_pairs - pairs * source, axis=0)
            return source + 1 / n, lost, pairs.sum()

        pieces = chunks(0, self.covered.size, _BATCH_BINS // self.counts[0].size + 1)
        periodograms, lost, pairs = zip(*map_ordered(measure, pieces), strict=True)
        corrected = np.concatenate(periodograms) + np.sum(lost, axis=0) / max(sum(pairs), 1)
        return (2 * grid.length * corrected).astype(np.float32)


def detectors_of(columns: Columns) -> np.ndarray:
    """The numbers of those that have events."""
    size = np.array([columns.detector_id.size])
    return np.flatnonzero(_count_detectors(columns.detector_id, np.zeros_like(size), size))


def detector_shares(segments: Segments) -> np.ndarray:
    """Each of those detectors' share of the events in the segments."""
    counts = _count_detectors(segments.columns.detector_id, segments.first, segments.last)
    return counts[detectors_of(segments.columns)] / counts.sum()


def shares_events(soft: Columns, hard: Columns, offset: float) -> bool:
    """Whether more than chance of the soft events have the time, detector and energy of a hard one.

    ``offset`` puts their times on the hard events' clock. Angles stand in for unknown energies.
    """
    some = soft.cut(slice(None, None, soft.time.size // _SAMPLE + 1))
    time = some.time + offset
    places = np.minimum(np.searchsorted(hard.time, time - _SAME_TIME), hard.time.size - 1)
    same = np.abs(hard.time[places] - time) <= _SAME_TIME
    same &= hard.detector_id[places] == some.detector_id
    if hard.energy.size and some.energy.size:
        same &= np.isclose(hard.energy[places], some.energy)
    else:
        same &= np.isclose(hard.phi[places], some.phi, atol=1e-5)
    return bool(same.mean() > 1e-3)


def soft_band(soft: Columns, offset: float, segments: Segments, covered: np.ndarray) -> SoftBand:
    """Bin the events of the hard events' detectors, in the segments whose numbers are ``covered``.

    A background among them stays in. It adds noise, and lowers the transfer that is measured.
    """
    detectors = detectors_of(segments.columns)
    index = np.full(MAX_DETECTOR_ID + 1, -1)
    index[detectors] = np.arange(detectors.size)
    starts = segments.start[covered] - offset
    bounds = np.searchsorted(soft.time, [starts, starts + segments.length])

    def binned(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        counts = np.zeros((starts[rows].size, detectors.size, segments.n_bins), dtype=np.int32)
        first, last = bounds[:, rows]
        _count(soft.time, soft.detector_id, index, starts[rows], first, last, segments.dt, counts)
        total = counts.sum(axis=(1, 2))
        # Mostly one byte for each bin, since a saved result holds them all.
        return counts[total > 0].astype(np.min_scalar_type(counts.max())), total

    pieces = chunks(0, covered.size, _BATCH_BINS // (detectors.size * segments.n_bins) + 1)
    counts, total = map(np.concatenate, zip(*map_ordered(binned, pieces), strict=True))
    noise = 2 * segments.length / total[total > 0]
    return SoftBand("soft photons", covered[total > 0], counts, noise)


@kernel
def _count_detectors(detector: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The events of each detector number in some runs. `numpy.bincount` is five times slower."""
    counts = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int64)
    for s in range(first.size):
        for number in detector[first[s] : last[s]]:
            counts[np.uint8(number)] += 1
    return counts


@kernel
def _count(
    time: np.ndarray,
    detector: np.ndarray,
    index: np.ndarray,
    starts: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    dt: float,
    counts: np.ndarray,
) -> None:
    last_bin = counts.shape[2] - 1
    for s in range(starts.size):
        for i in range(first[s], last[s]):
            row = index[detector[i]]
            if row >= 0:
                counts[s, row, min(int((time[i] - starts[s]) / dt), last_bin)] += 1
