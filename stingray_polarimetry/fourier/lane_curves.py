r"""Bin up to four light curves side by side, one in each lane, and transform them together.

A real curve x of n bins is transformed as n/2 complex numbers. Let Z be the inverse FFT of
:math:`x_{2p} + i x_{2p+1}`. The transforms of the even and of the odd bins are then half the sum
and the difference of :math:`Z_{-k}` and :math:`Z_k^*`, the latter over i. So

.. math::

    X_k = \sum_b x_b e^{-2 \pi i k b / n}
        = \tfrac{1}{2} (Z_{-k} + Z_k^*) - \tfrac{i}{2} e^{-2 \pi i k / n} (Z_{-k} - Z_k^*)
"""

import math

import numpy as np

from ..support import lanes
from ..support.lanes import LANES
from ..support.parallel import chunks, kernel, vector_kernel
from .lane_fft import LaneFFT, lane_fft_cost
from .segments import TimeBins

_BIN_COST = 2.0  # nanoseconds for one time bin besides the FFT; it sets only the choice of method
_BLOCK_BINS = 1 << 15  # that are filled at once, to stay in the cache
_MOST_BINS = 1 << 19


def lane_curves_cost(n_bins: int, n_series: int) -> float:
    """Of one segment in nanoseconds, or infinity if it cannot be done this way."""
    if n_bins % 2 or n_bins > _MOST_BINS or n_series > LANES:
        return math.inf
    return lane_fft_cost(n_bins // 2) + _BIN_COST * n_bins


class LaneCurves:
    """For segments of ``n_bins`` time bins, and the Fourier frequencies with indices ``band``."""

    def __init__(self, n_bins: int, band: range) -> None:
        self._n_bins = n_bins
        self._band = band
        self._fft = LaneFFT(n_bins // 2)
        self._twiddles = -0.5j * np.exp(-2j * np.pi * np.arange(band.start, band.stop) / n_bins)

    def transform(
        self, batch: TimeBins, labels: np.ndarray, weights: np.ndarray, out: np.ndarray
    ) -> None:
        """Fill ``out`` by segment, label and frequency. Labels past its last are ignored."""
        at_once = min(max(_BLOCK_BINS // self._n_bins, 1), batch.n_segments)
        room = lanes.empty(at_once, self._n_bins // 2)
        for which in chunks(0, batch.n_segments, at_once):
            curves = room[: which.stop - which.start]
            curves.fill(0)
            offsets = batch.offsets[which.start : which.stop + 1]
            _add_counts(batch.bins, offsets, labels, weights, self._fft.places, curves.view(float))
            self._fft.inverse(curves, 0)
            _unpack(curves, self._band.start, self._twiddles, out[which])


@kernel
def _add_counts(
    bins: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    curves: np.ndarray,
) -> None:
    """The last axis of ``curves`` is each lane's even bin and odd bin."""
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            if labels[i] < LANES:
                place = np.uint64(places[np.uint64(bins[i] >> 1)])
                column = np.uint64(2 * labels[i] + (bins[i] & 1))
                curves[s, place, column] += weights[i] if weights.size else 1.0


@vector_kernel
def _unpack(packed: np.ndarray, first: int, twiddles: np.ndarray, out: np.ndarray) -> None:
    """X from Z, at the frequencies from ``first``. Z repeats after its last."""
    size = packed.shape[1]
    answer = np.empty(LANES, dtype=np.complex128)
    for s in range(len(out)):
        for j in range(twiddles.size):
            k = first + j if first + j < size else 0
            backward = lanes.load(packed, s * size + (size - k if k else 0))
            forward = lanes.conj(lanes.load(packed, s * size + k))
            lanes.store(answer, 0, 0.5 * (backward + forward) + twiddles[j] * (backward - forward))
            for lane in range(out.shape[1]):
                out[s, lane, j] = answer[lane]
