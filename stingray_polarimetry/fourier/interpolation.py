"""Read a narrow band off a coarse grid: a non-uniform FFT with a Kaiser-Bessel window.

A band of K frequencies is fixed by about 2K points, however many time bins a segment has. So the
inverse FFT can be that short, and each event interpolates between its nearest points.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from ..support.parallel import vector_kernel

TAPS = 12  # with twice-oversampled points, this interpolates to about 1e-11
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
        step, middle = n_bins // size, (band.start + band.stop - 1) / 2
        distance = np.arange(step)[:, None] / step + (TAPS // 2 - 1 - np.arange(TAPS))
        window = special.i0(_BETA * np.sqrt(1 - (2 * distance / TAPS) ** 2))
        root = np.sqrt(_BETA**2 - (np.pi * TAPS * (np.array(band) - middle) / size) ** 2)
        taps = window * np.exp(2j * np.pi * middle / size * distance)
        parts = np.stack([taps.conj(), 1j * taps.conj()], axis=1).view(float)
        return cls(size, np.array(band) % size, root / (TAPS * np.sinh(root)), parts)

    def read(
        self,
        bins: np.ndarray,
        offsets: np.ndarray,
        labels: np.ndarray,
        amplitudes: np.ndarray,
        z: np.ndarray,
    ) -> None:
        """Fill ``z`` from amplitudes by segment, series and frequency."""
        padded = np.zeros((*amplitudes.shape[:2], self.size), dtype=complex)
        padded[..., self.places] = amplitudes * self.gains
        points = fft.ifft(padded, norm="forward", overwrite_x=True)
        wrapped = np.concatenate(
            [points[..., 1 - TAPS // 2 :], points, points[..., : TAPS // 2]], axis=-1
        )
        _interpolate(bins, offsets, labels, wrapped.view(float), self.taps, z)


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
    last, step = points.shape[1] - 1, np.uint32(taps.shape[0])
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            row, point = np.uint64(min(labels[i], last)), np.uint32(bins[i] // step)
            first, past = np.uint64(2 * point), np.uint64(bins[i] - point * step)
            real = imag = 0.0
            for j in range(np.uint64(taps.shape[2])):
                real += points[s, row, first + j] * taps[past, 0, j]
                imag += points[s, row, first + j] * taps[past, 1, j]
            z[i] = complex(real, imag)
