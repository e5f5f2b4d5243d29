"""Read a narrow band off a coarse grid: a non-uniform FFT with a Kaiser-Bessel window.

A band of K frequencies is fixed by about 2K points, however many time bins a segment has. So the
inverse FFT can be that short, and each event interpolates between its nearest points. For the
window and its transform, see Jackson et al. (1991, IEEE Trans. Med. Imaging 10, 473).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from ..support import simd
from ..support.parallel import vector_kernel

TAPS = 12  # with twice-oversampled points, this interpolates to about 1e-11
_RUN = 2 * TAPS  # real numbers
_BETA = 0.75 * math.pi * TAPS


@dataclass
class CoarseGrid:
    """``size`` evenly spaced points in a segment, each on a time bin."""

    size: int
    places: np.ndarray  # of the band's frequencies in the short FFT
    gains: np.ndarray  # which undo the window's roll-off
    taps: np.ndarray  # by a time bin's distance past its point

    @staticmethod
    def size_for(n_bins: int, n_freq: int) -> int:
        """The fewest points that will do. The root of ``n_bins`` keeps the table of taps small."""
        fewest = max(2 * n_freq, TAPS, math.isqrt(n_bins))
        return next(
            (n_bins // step for step in range(n_bins // fewest, 0, -1) if n_bins % step == 0),
            n_bins,
        )

    @classmethod
    def of(cls, n_bins: int, band: range, size: int) -> "CoarseGrid":
        r"""The grid for a band of Fourier frequencies, in a segment of ``n_bins`` time bins.

        At a distance of x points the window, and at ξ cycles for each point its transform, are

        .. math::

            I_0 \left( \beta \sqrt{1 - (2 x / J)^2} \right), \qquad
            J \sinh(r) / r \quad \text{with} \quad r = \sqrt{\beta^2 - (\pi J \xi)^2}

        for J = `TAPS`. The window is shifted in frequency to the band's middle.
        """
        bins_per_point = n_bins // size
        middle = (band.start + band.stop - 1) / 2
        past_point = np.arange(bins_per_point)[:, None] / bins_per_point
        distance = past_point + (TAPS // 2 - 1 - np.arange(TAPS))
        window = special.i0(_BETA * np.sqrt(1 - (2 * distance / TAPS) ** 2))
        taps = window * np.exp(2j * np.pi * middle / size * distance)
        r = np.sqrt(_BETA**2 - (np.pi * TAPS * (np.array(band) - middle) / size) ** 2)
        # Two real rows, whose dot products with complex points give Re and Im of the interpolation.
        real_taps = np.stack([taps.conj(), 1j * taps.conj()], axis=1).view(float)
        return cls(size, np.array(band) % size, r / (TAPS * np.sinh(r)), real_taps)

    def read(
        self,
        bins: np.ndarray,
        offsets: np.ndarray,
        labels: np.ndarray,
        amplitudes: np.ndarray,
        z: np.ndarray,
    ) -> None:
        """Fill ``z`` from amplitudes by segment, series and frequency."""
        wrapped = np.zeros((*amplitudes.shape[:2], self.size + TAPS - 1), dtype=complex)
        half = TAPS // 2
        points = wrapped[..., half - 1 : -half]  # the margins repeat the segment's other end
        _place(amplitudes, self.gains, self.places + half - 1, wrapped)
        transformed = fft.ifft(points, norm="forward", overwrite_x=True)
        if not np.shares_memory(transformed, points):
            points[...] = transformed
        wrapped[..., : half - 1] = points[..., 1 - half :]
        wrapped[..., -half:] = points[..., :half]
        _interpolate(bins, offsets, labels, wrapped.view(float), self.taps, z)


@vector_kernel
def _place(amplitudes: np.ndarray, gains: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    for s in range(out.shape[0]):
        for row in range(out.shape[1]):
            for k in range(gains.size):
                one = amplitudes[s, row, k]
                out[s, row, np.uint64(places[k])] = complex(
                    gains[k] * one.real, gains[k] * one.imag
                )


@vector_kernel
def _interpolate(
    bins: np.ndarray,
    offsets: np.ndarray,
    labels: np.ndarray,
    points: np.ndarray,
    taps: np.ndarray,
    z: np.ndarray,
) -> None:
    """Complex products as real dot products, which vectorise."""
    last = points.shape[1] - 1
    step = np.uint32(taps.shape[0])
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            row = s * points.shape[1] + min(labels[i], last)
            point = np.uint32(bins[i] // step)
            first = row * points.shape[2] + 2 * point
            tap = 2 * _RUN * np.int64(bins[i] - point * step)
            real = simd.dot(points, first, taps, tap, _RUN)
            z[i] = complex(real, simd.dot(points, first, taps, tap + _RUN, _RUN))
