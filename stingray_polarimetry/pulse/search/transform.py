"""Bin the events, take out what the good time alone would give, and sum the segments' powers."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...support.parallel import chunks, kernel, map_ordered
from ...timing import good_time

_TREND_STEP = 100.0  # seconds
_TREND_WIDTH = 3000.0  # seconds, the sigma of a Gaussian: about half of a low Earth orbit
TREND_FREQUENCY = 1 / 8000  # Hz; the trend takes under 7% of an amplitude above this
_BATCH = 2**20  # samples that are transformed in one call
_BATCHES_AT_ONCE = 4  # so that memory does not grow with the number of cores
_FAINTEST_SEGMENT = 0.1  # of the mean counts; fainter segments would add only noise


class ExpectedRate(NamedTuple):
    """The count rate with no pulse: a straight line in each piece of good time."""

    start: np.ndarray
    stop: np.ndarray
    rate: np.ndarray  # counts/s, at the middle
    slope: np.ndarray  # counts/s²

    def at(self, time: np.ndarray) -> np.ndarray:
        """In counts/s, as if there were no gaps."""
        return np.interp(time, (self.start + self.stop) / 2, self.rate)


class Segments(NamedTuple):
    """Segments of one length. They may hold gaps."""

    start: np.ndarray
    counts: np.ndarray
    length: float


def steady_rate(time: np.ndarray, gti: np.ndarray) -> ExpectedRate:
    """The mean rate."""
    start, stop = np.ascontiguousarray(gti.T)
    rate = np.full(start.size, time.size / np.sum(stop - start))
    return ExpectedRate(start, stop, rate, np.zeros(start.size))


def slow_rate(time: np.ndarray, gti: np.ndarray) -> ExpectedRate:
    """The rate smoothed over about an orbit of the spacecraft.

    Gaps that come once an orbit copy any slower change of the flux to each harmonic of that orbit,
    as a narrow peak. Subtracting this trend, and not just the mean, removes those peaks.
    """
    edges = np.arange(gti[0, 0], gti[-1, 1] + 2 * _TREND_STEP, _TREND_STEP)
    start, stop = good_time.cut(gti, edges)
    step = np.searchsorted(edges, start, side="right") - 1
    exposure = np.bincount(step, stop - start, edges.size - 1)
    counts = np.diff(np.searchsorted(time, edges)).astype(float)
    smooth_counts, smooth_exposure = ndimage.gaussian_filter1d(
        [counts, exposure], _TREND_WIDTH / _TREND_STEP, mode="constant"
    )
    near = smooth_exposure > 0
    centers = edges[:-1][near] + _TREND_STEP / 2
    first, last = np.interp([start, stop], centers, smooth_counts[near] / smooth_exposure[near])
    return ExpectedRate(start, stop, (first + last) / 2, (last - first) / (stop - start))


def lay_segments(time: np.ndarray, gti: np.ndarray, length: float) -> Segments:
    """Cover the good time, starting afresh after each gap, and keep the segments with events."""
    runs = []
    covered = -np.inf
    for start, stop in gti:
        first = max(start, covered)
        count = int(np.ceil((stop - first) / length - 1e-9))
        if count > 0:
            runs.append(first + length * np.arange(count))
            covered = first + length * count
    starts = np.concatenate(runs)
    counts = np.searchsorted(time, starts + length) - np.searchsorted(time, starts)
    kept = counts >= max(2, _FAINTEST_SEGMENT * counts.mean())
    return Segments(starts[kept], counts[kept], length)


def power_sums(
    time: np.ndarray, expected: ExpectedRate, segments: Segments, n_samples: int, padding: int
) -> np.ndarray:
    r"""The sums over segments of the power P and of its square, with shape (2, frequencies).

    For the counts c and the expected counts e in the time bins t of a segment with N events,

    .. math:: P(\nu) = \frac{1}{N} \Big| \sum_t (c_t - e_t) \, e^{-2 \pi i \nu t} \Big|^2

    This is half of Z²₁, or of the power of Leahy et al. (1983): its mean is 1 for Poisson noise.
    The frequencies start at zero, and are 1 / (padding × length) apart.
    """
    size = n_samples * padding

    def work(batch: slice) -> np.ndarray:
        starts = segments.start[batch]
        residuals = np.zeros((starts.size, size), dtype=np.float32)
        _bin_residuals(time, *expected, starts, segments.length, n_samples, residuals)
        sums = np.zeros((2, size // 2 + 1), dtype=np.float32)
        _add_powers(fft.rfft(residuals), 1 / segments.counts[batch], sums)
        return sums

    batches = chunks(0, segments.start.size, max(_BATCH // size, 1))
    total = np.zeros((2, size // 2 + 1))
    for group in chunks(0, len(batches), _BATCHES_AT_ONCE):
        for sums in map_ordered(work, batches[group]):
            total += sums
    return total


def spectral_window(
    expected: ExpectedRate, segments: Segments, n_samples: int, padding: int
) -> np.ndarray:
    """The share of a sinusoid's power that appears at each distance from it, in the same steps."""
    finer = 2 // padding  # unpadded frequencies would fall just on the zeros between sidelobes
    some = slice(None, None, max(segments.start.size // 256, 1))
    sample = Segments(segments.start[some].copy(), segments.counts[some], segments.length)
    power = power_sums(np.empty(0), expected, sample, n_samples, padding * finer)[0]
    # A peak may lie half a step from the frequency at which it is seen.
    return ndimage.maximum_filter1d(power / power[0], 3, mode="mirror")[::finer]


@kernel
def _bin_residuals(
    time: np.ndarray,
    piece_start: np.ndarray,
    piece_stop: np.ndarray,
    rate: np.ndarray,
    slope: np.ndarray,
    starts: np.ndarray,
    length: float,
    n_samples: int,
    residuals: np.ndarray,
) -> None:
    dt = length / n_samples
    for row in range(starts.size):
        start = starts[row]
        out = residuals[row]
        i = _first_after(time, start)
        while i < time.size and time[i] < start + length:
            out[min(int((time[i] - start) / dt), n_samples - 1)] += 1
            i += 1
        piece = _first_after(piece_stop, start)
        while piece < rate.size and piece_start[piece] < start + length:
            # From here on, times are in bins from the start of the segment.
            low = max((piece_start[piece] - start) / dt, 0.0)
            high = min((piece_stop[piece] - start) / dt, float(n_samples))
            middle = ((piece_start[piece] + piece_stop[piece]) / 2 - start) / dt
            for k in range(int(low), min(int(high) + 1, n_samples)):
                exposure = (min(k + 1.0, high) - max(float(k), low)) * dt
                out[k] -= exposure * (rate[piece] + slope[piece] * (k + 0.5 - middle) * dt)
            piece += 1


@kernel
def _first_after(values: np.ndarray, limit: float) -> int:
    """As ``np.searchsorted``, which takes numba seconds to compile."""
    low = 0
    high = values.size
    while low < high:
        middle = (low + high) // 2
        if values[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _add_powers(amplitudes: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for row in range(weights.size):
        for k in range(amplitudes.shape[1]):
            power = weights[row] * (amplitudes[row, k].real ** 2 + amplitudes[row, k].imag ** 2)
            sums[0, k] += power
            sums[1, k] += power * power
