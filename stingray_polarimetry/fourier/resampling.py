r"""Replace many events by a few evenly spaced samples that give the same sums of slow functions.

Let events in the time bins b, of a segment's n, have weights v with the transform
:math:`V_k = \sum v \, e^{-2 \pi i k b / n}`. Let f be any function of time with no Fourier
frequency above T. For P > 2T samples, Parseval's theorem gives

.. math::

    \sum_\mathrm{events} v \, f(b) = \sum_{p < P} v_p \, f(p n / P), \qquad
    v_p = \frac{1}{P} \sum_{|k| \le T} V_k e^{2 \pi i k p / P}

V comes from spreading the events on a coarse grid, which is the reverse of `interpolation`.
"""

import math

import numpy as np
from scipy import fft

from ..support import simd
from ..support.parallel import chunks, vector_kernel
from .interpolation import TAPS, WINDOW, Spacing, locate

N_WEIGHTS = 6  # that are resampled at once
_COLUMNS = 8  # they are padded to one cache line
_MARGIN = TAPS // 2 - 1  # points before the grid's first
_BLOCK_POINTS = 1 << 14  # that are filled at once, to stay in the cache


def sample_count(n_bins: int, top: int) -> int:
    """The fewest samples that all lie on time bins, for T = ``top``; at most ``n_bins``."""
    small = np.arange(1, math.isqrt(n_bins) + 1)
    small = small[n_bins % small == 0]
    divisors = np.concatenate([small, n_bins // small])
    return int(divisors[divisors > 2 * top].min(initial=n_bins))


class Resampler:
    """For functions with Fourier frequencies up to ``top``, which is under ``n_bins / 4``.

    ``bins`` are the time bins of the samples.
    """

    def __init__(self, n_bins: int, top: int) -> None:
        self.bins = np.arange(0, n_bins, n_bins // sample_count(n_bins, top), dtype=np.uint32)
        self._size = min(WINDOW.sizes(n_bins, 2 * top + 1))
        self._spacing = Spacing.of(n_bins, self._size)
        self._window = WINDOW.at(WINDOW.distances(self._spacing))
        self._gains = WINDOW.gains(np.arange(top + 1) / self._size)[:, None]

    def resample(self, bins: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weights of the samples, as (one of six, series, sample).

        A series is the events from one of ``starts`` to the next. Their ``weights`` have six rows,
        or five if the last is to serve twice.
        """
        size = self._size
        out = np.empty((N_WEIGHTS, starts.size - 1, self.bins.size))
        for some in chunks(0, starts.size - 1, _BLOCK_POINTS // size + 1):
            wrapped = simd.aligned_empty(some.stop - some.start, size + TAPS - 1, _COLUMNS)
            wrapped.fill(0)
            own_starts = starts[some.start : some.stop + 1]
            _spread(bins, own_starts, weights, self._window, self._spacing, wrapped)
            # The margins belong to the segment's other end.
            wrapped[:, size : size + _MARGIN] += wrapped[:, :_MARGIN]
            wrapped[:, _MARGIN : TAPS - 1] += wrapped[:, size + _MARGIN :]
            points = wrapped[:, _MARGIN : size + _MARGIN, :N_WEIGHTS]
            transforms = fft.rfft(points, axis=1)[:, : len(self._gains)] * self._gains
            out[:, some] = fft.irfft(np.moveaxis(transforms, 2, 0), self.bins.size)
        return out


@vector_kernel
def _spread(
    bins: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    window: np.ndarray,
    spacing: Spacing,
    points: np.ndarray,
) -> None:
    """Add each event's weights, times the window, to its nearest points."""
    last = np.uint64(len(weights) - 1)
    for series in range(starts.size - 1):
        for i in range(np.uint64(starts[series]), np.uint64(starts[series + 1])):
            point, past = locate(bins[i], spacing)
            first = series * points.shape[1] + point
            first_four = weights[0, i], weights[1, i], weights[2, i], weights[3, i]
            own = (*first_four, weights[4, i], weights[last, i], 0.0, 0.0)
            for j in range(TAPS):
                simd.add_scaled(points, _COLUMNS * (first + j), window[np.uint64(past), j], own)
