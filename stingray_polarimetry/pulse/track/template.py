"""The pulse's shape, and the offset of each block from it."""

from typing import NamedTuple, Self

import numpy as np

from ...phasors.sums import Sums

_HARMONIC_COST = 6.0  # of Z²: a harmonic with less is mostly noise, all the more along a track
_Z_SQUARED_FOR_STRENGTH = 40.0  # which measures the pulse's strength to 16%
_WEAKEST = 0.05


class Template(NamedTuple):
    """The mean pulse, as the amplitudes a of `Sums`, and each harmonic's noise ρ."""

    amplitudes: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, sums: Sums) -> Self:
        """The harmonics that stand out of these sums, and always the strongest."""
        noise = sums.noise()
        z_squared = sums.z_squared() / noise
        kept = z_squared >= min(_HARMONIC_COST, z_squared.max())
        amplitudes = sums.phasors.sum(axis=1) / np.maximum(sums.variance.sum(axis=1), 1)
        return cls(amplitudes * kept, noise)

    @property
    def weights(self) -> np.ndarray:
        r"""What the sums are multiplied by to match them to the pulse.

        .. math:: y = \mathrm{Re} \sum_h \frac{2 a_h^*}{\rho_h} S_h
        """
        return 2 * self.amplitudes.conj() / self.noise

    def z_squared(self, sums: Sums) -> np.ndarray:
        """The Z², over the noise, that each block should add. It is the mean and variance of y."""
        power = 2 * np.abs(self.amplitudes) ** 2 / self.noise
        return power @ sums.variance[: power.size]

    def strength(self, sums: Sums) -> np.ndarray:
        """The pulse's amplitude around each block, over the template's. It is low in an eclipse."""
        expected = np.r_[0, np.cumsum(self.z_squared(sums))]
        found = np.r_[0, np.cumsum((self.weights @ sums.phasors).real)]
        half_width = np.maximum(np.diff(expected), _Z_SQUARED_FOR_STRENGTH) / 2
        middle = (expected[1:] + expected[:-1]) / 2
        low = np.maximum(middle - half_width, 0)
        high = np.minimum(middle + half_width, expected[-1])
        within = np.interp(high, expected, found) - np.interp(low, expected, found)
        return np.maximum(within / (high - low), _WEAKEST)

    def residuals(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        r"""The further offset δ that each block asks for, and its inverse variance w.

        To first order in δ, for a pulse of `strength` A,

        .. math::

            w = A^2 \sum_h (2 \pi h)^2 \frac{2 |a_h|^2}{\rho_h} V_h, \quad
            \delta = -\frac{A}{w} \, \mathrm{Im} \sum_h 2 \pi h \frac{2 a_h^*}{\rho_h} S_h

        The weights are lowered where neighbours scatter by more, as they do for a sharp pulse.
        """
        rate = 2 * np.pi * sums.harmonics[:, 0]
        strength = self.strength(sums)
        weight = strength**2 * ((rate**2 * (self.weights * self.amplitudes).real) @ sums.variance)
        pull = -strength * ((rate * self.weights) @ sums.phasors).imag
        filled = weight > 0
        residual = pull / np.where(filled, weight, 1)
        pair_weight = 1 / (1 / weight[filled][1:] + 1 / weight[filled][:-1])
        if pair_weight.size:
            scatter = np.average(pair_weight * np.diff(residual[filled]) ** 2, weights=pair_weight)
            weight = weight / max(scatter, 1)
        return residual, weight
