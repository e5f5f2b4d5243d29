"""Lorentzians as a periodogram sees them, through a segment's window and its time bins."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...support.parallel import vector_kernel

RESOLUTION = 100  # frequencies are averaged in bins of at most 1 / this of their own value
_NODES_IN_WIDTH = 5
_MOST_NODES = 200


class Grid(NamedTuple):
    """A segment's Fourier frequencies, gathered into bins that widen with frequency."""

    starts: np.ndarray
    sizes: np.ndarray
    freq: np.ndarray
    length: float
    dt: float

    @classmethod
    def of(cls, length: float, dt: float) -> "Grid":
        """The grid for segments of ``length`` seconds in time bins of ``dt``."""
        count = (round(length / dt) - 1) // 2
        starts = [0]
        while (following := starts[-1] + max(starts[-1] // RESOLUTION, 1)) < count:
            starts.append(following)
        sizes = np.diff(starts, append=count)
        return cls(np.array(starts), sizes, (starts + (sizes + 1) / 2) / length, length, dt)

    @property
    def band(self) -> range:
        """The indices of all its frequencies."""
        return range(1, int(self.sizes.sum()) + 1)

    def average(self, values: np.ndarray) -> np.ndarray:
        """From frequencies to bins, on the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1) / self.sizes

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From bins to frequencies."""
        return np.repeat(values, self.sizes, axis=-1)

    def coarse(self, per_decade: int) -> np.ndarray:
        """The first bins of wider, logarithmic ones."""
        return np.unique(np.floor(per_decade * np.log10(self.freq)), return_index=True)[1]

    def lorentzians(self, center: ArrayLike, width: ArrayLike) -> np.ndarray:
        """A row for each centre and FWHM, of unit power over positive frequencies."""
        center, width = (np.array(v, dtype=float) for v in np.broadcast_arrays(center, width))
        out = np.zeros((center.size, self.freq.size))
        for freq in (self.freq, 1 / self.dt - self.freq):  # the second is the nearest alias
            binning = np.sinc(freq * self.dt) ** 2
            _add_lorentzians(freq, binning, center.ravel(), width.ravel(), self.length, out)
        return out


@vector_kernel
def _add_lorentzians(
    freq: np.ndarray,
    binning: np.ndarray,
    center: np.ndarray,
    width: np.ndarray,
    length: float,
    out: np.ndarray,
) -> None:
    r"""Add Lorentzians as the periodogram of a segment sees them, times ``binning``.

    A Lorentzian has an exponential autocorrelation, which a segment of length T multiplies by a
    triangle. For the centre :math:`\nu_0`, and :math:`s = \pi \, \mathrm{FWHM} +
    2 \pi i (\nu - \nu_0)`, the transform of that product is

    .. math:: 2 \, \mathrm{Re} \left[ \frac{1}{s} - \frac{1 - e^{-s T}}{s^2 T} \right]

    It is divided by the share of the Lorentzian that lies at positive frequencies. Since
    :math:`\nu T` is a whole number, :math:`e^{-s T}` is the same at every Fourier frequency.
    """
    for row in range(center.size):
        decay = math.pi * width[row]  # Re s
        turn = 2 * math.pi * center[row] * length
        left = math.exp(-decay * length)
        edge_real = (1 - left * math.cos(turn)) / length  # (1 - exp(-s T)) / T
        edge_imag = -left * math.sin(turn) / length
        scale = 2 / (0.5 + math.atan(2 * center[row] / width[row]) / math.pi)
        for k in range(freq.size):
            offset = 2 * math.pi * (freq[k] - center[row])  # Im s
            inverse = 1 / (decay * decay + offset * offset)
            edge = edge_real * (decay * decay - offset * offset) + 2 * edge_imag * decay * offset
            out[row, k] += scale * binning[k] * (decay - edge * inverse) * inverse


@dataclass(frozen=True)
class Lorentzians:
    """A QPO, its harmonic, further peaks and zero-centred noise, in that order, if present."""

    center: float  # the QPO's mean, in Hz
    order: np.ndarray  # each one's mean centre over that: 1, 2, 1/2 and so on; 0 for noise
    power: np.ndarray  # the square of the fractional rms
    width: np.ndarray  # FWHM, in Hz, at the mean centroid
    steady: np.ndarray  # True for a peak that has a frequency of its own, and does not drift
    constant_quality: bool  # the widths of drifting peaks go as their centroid

    @classmethod
    def empty(cls) -> "Lorentzians":
        return cls(1.0, np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=bool), False)

    def only(self, which: np.ndarray) -> "Lorentzians":
        """Some of them."""
        return replace(
            self,
            order=self.order[which],
            power=self.power[which],
            width=self.width[which],
            steady=self.steady[which],
        )

    def plus(self, order: float, power: float, width: float, steady: bool = False) -> "Lorentzians":
        """With one more at the end."""
        return replace(
            self,
            order=np.r_[self.order, order],
            power=np.r_[self.power, power],
            width=np.r_[self.width, width],
            steady=np.r_[self.steady, steady],
        )

    def index_of(self, order: float) -> int:
        """The peak that stays at that multiple of the centroid, or -1 if there is none."""
        matches = np.flatnonzero((np.abs(self.order - order) < 1e-9) & ~self.steady)
        return int(matches[0]) if matches.size else -1

    def about(self, index: int) -> "Lorentzians":
        """The same spectrum with that peak as the QPO, and the components in their usual order."""
        order = self.order / self.order[index]
        model = replace(self, center=self.center * self.order[index], order=order)
        rank = np.where(order > 0, order, np.inf)
        rank[index] = -2
        if model.index_of(2) >= 0:
            rank[model.index_of(2)] = -1
        return model.only(np.argsort(rank, kind="stable"))

    def centered_on(self, center: float) -> "Lorentzians":
        """The same model, described at another centroid of the QPO."""
        ratio = center / self.center
        stretched = (self.order > 0) & ~self.steady & self.constant_quality
        return replace(
            self,
            center=center,
            order=np.where(self.steady, self.order / ratio, self.order),
            width=np.where(stretched, self.width * ratio, self.width),
        )

    def moved(self, index: int, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One component's centre and FWHM, for values of the QPO's centroid over its mean.

        Each is a single value if the component does not drift.
        """
        if self.order[index] == 0 or self.steady[index]:
            drift = np.ones(1)
        stretch = drift if self.constant_quality else np.ones(drift.size)
        return self.order[index] * self.center * drift, self.width[index] * stretch

    def shapes(self, grid: Grid, drift: np.ndarray) -> np.ndarray:
        """At unit power: by value of the centroid over its mean, component and frequency bin."""
        out = np.empty((drift.size, self.order.size, grid.freq.size))
        for index in range(self.order.size):
            out[:, index] = grid.lorentzians(*self.moved(index, drift))
        return out

    def spectra(self, grid: Grid, drift: np.ndarray) -> np.ndarray:
        """The `shapes` with their powers, in rms² / Hz."""
        return self.shapes(grid, drift) * self.power[:, None]

    @property
    def step(self) -> float:
        """A change of the centroid's logarithm that is small beside the QPO's width."""
        width = self.width[0] if self.order.any() else math.inf
        return min(max(width / self.center / _NODES_IN_WIDTH, 1 / _MOST_NODES), 0.1)

    def nodes(self, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A few values that stand for all the segments' drifts, and each segment's among them."""
        steps, index = np.unique(np.rint(np.log(drift) / self.step), return_inverse=True)
        return np.exp(steps * self.step), index
