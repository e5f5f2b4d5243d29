"""Read a narrow band off a coarse grid: a non-uniform FFT with a Kaiser-Bessel window.

A band of K frequencies is fixed by about 2K points, however many time bins a segment has. So the
inverse FFT can be that short, and each event interpolates between its nearest points. For the
window and its transform, see Jackson et al. (1991, IEEE Trans. Med. Imaging 10, 473).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..support import simd
from ..support.parallel import inline, vector_kernel

TAPS = 12
_RUN = 2 * TAPS  # real numbers
_FRACTION_BITS = 40  # of a fixed-point number; a segment has at most 2**24 time bins


class Spacing(NamedTuple):
    """Where the time bins lie among a grid's points.

    The two fall together at regular intervals. So a bin can lie at only a few distances past its
    point, and the window is tabulated for each.
    """

    n_distances: int
    step: int  # from one time bin to the next, in units of one point over ``n_distances``
    fixed_step: np.uint64  # the same in points, in fixed point and rounded up

    @classmethod
    def of(cls, n_bins: int, size: int) -> "Spacing":
        """For ``size`` points in a segment; no more than its ``n_bins``."""
        common = math.gcd(n_bins, size)
        fixed_step = -(-(size << _FRACTION_BITS) // n_bins)
        return cls(n_bins // common, size // common, np.uint64(fixed_step))


@inline
def locate(time_bin: np.uint32, spacing: Spacing) -> tuple[np.int64, np.int64]:
    """The last point that is not after a time bin, and the index of the bin's distance past it."""
    # This is quicker than a division, and exact for up to 2**16 distances.
    point = np.int64((np.uint64(time_bin) * spacing.fixed_step) >> np.uint64(_FRACTION_BITS))
    return point, np.int64(time_bin) * spacing.step - point * spacing.n_distances


class Window(NamedTuple):
    r"""A Kaiser-Bessel window J ``taps`` wide, for σ = ``oversampling`` points to a frequency.

    At a distance of x points the window, and at ξ cycles for each point its transform, are

    .. math::

        I_0 \left( \beta \sqrt{1 - (2 x / J)^2} \right), \qquad
        J \sinh(r) / r \quad \text{with} \quad r = \sqrt{\beta^2 - (\pi J \xi)^2}

    With :math:`\beta = \pi J (1 - 1 / 2 \sigma)`, the relative error of an interpolation is a few
    times :math:`\exp(-\pi J \sqrt{1 - 1 / \sigma})`.
    """

    taps: int
    oversampling: float

    @property
    def _beta(self) -> float:
        return math.pi * self.taps * (1 - 0.5 / self.oversampling)

    def sizes(self, n_bins: int, n_freq: int) -> list[int]:
        """A few numbers of points that will do, and have quick FFTs; at most ``n_bins``."""
        # A multiple of this has at most the root of n_bins distances, which keeps the table small.
        unit = n_bins // next(d for d in range(math.isqrt(n_bins), 0, -1) if n_bins % d == 0)
        fewest = max(self.oversampling * n_freq, self.taps) / unit
        multiples = [odd << (math.ceil(fewest / odd) - 1).bit_length() for odd in (1, 3, 5)]
        return [min(unit * multiple, n_bins) for multiple in multiples]

    def distances(self, spacing: Spacing) -> np.ndarray:
        """From each tap to a time bin, in points, as (index of the bin's distance, tap)."""
        past_point = np.arange(spacing.n_distances)[:, None] / spacing.n_distances
        return past_point + (self.taps // 2 - 1 - np.arange(self.taps))

    def at(self, distance: np.ndarray) -> np.ndarray:
        """The window itself."""
        return special.i0(self._beta * np.sqrt(1 - (2 * distance / self.taps) ** 2))

    def gains(self, cycles_per_point: np.ndarray) -> np.ndarray:
        """One over its transform."""
        r = np.sqrt(self._beta**2 - (np.pi * self.taps * cycles_per_point) ** 2)
        return r / (self.taps * np.sinh(r))


WINDOW = Window(TAPS, 2.0)  # interpolates to about 1e-11


@dataclass
class CoarseGrid:
    """``size`` evenly spaced points in a segment, for one band."""

    size: int
    spacing: Spacing
    places: np.ndarray  # of the band's frequencies in the short FFT
    gains: np.ndarray  # which undo the window's roll-off
    taps: np.ndarray  # by a time bin's distance past its point

    @staticmethod
    def size_for(n_bins: int, n_freq: int) -> int:
        """The fewest points that will do, or ``n_bins`` if there are none fewer."""
        return min(WINDOW.sizes(n_bins, n_freq))

    @classmethod
    def of(cls, n_bins: int, band: range, size: int) -> "CoarseGrid":
        """The grid for a band of Fourier frequencies, in a segment of ``n_bins`` time bins.

        The `Window` is shifted in frequency to the band's middle.
        """
        spacing = Spacing.of(n_bins, size)
        middle = (band.start + band.stop - 1) / 2
        distance = WINDOW.distances(spacing)
        taps = WINDOW.at(distance) * np.exp(2j * np.pi * middle / size * distance)
        # Two real rows, whose dot products with complex points give Re and Im of the interpolation.
        real_taps = simd.aligned_empty(spacing.n_distances, 2, _RUN)
        real_taps[...] = np.stack([taps.conj(), 1j * taps.conj()], axis=1).view(float)
        k = np.arange(band.start, band.stop)
        return cls(size, spacing, k % size, WINDOW.gains((k - middle) / size), real_taps)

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
        _interpolate(bins, offsets, labels, wrapped.view(float), self.taps, self.spacing, z)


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
    spacing: Spacing,
    z: np.ndarray,
) -> None:
    """Complex products as real dot products, which vectorise."""
    last = points.shape[1] - 1
    for s in range(offsets.size - 1):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            row = s * points.shape[1] + min(labels[i], last)
            point, past = locate(bins[i], spacing)
            first = row * points.shape[2] + 2 * point
            z[i] = simd.two_dots(points, first, taps, 2 * _RUN * past, _RUN)
