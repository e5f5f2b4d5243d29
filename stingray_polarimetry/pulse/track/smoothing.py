r"""Join offsets by a penalised spline (Eilers & Marx 1996), and count the cycles across gaps.

For offsets z of weight w, cubic B-splines B on equal knots, and third differences D, the
coefficients c minimise

.. math:: \chi^2 = \sum w \, (z - B c)^2 + \lambda \, |D c|^2

so a wrong frequency, or a wrong derivative of it, costs nothing. λ is the stiffness.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, sparse

_STIFFNESSES = 10.0 ** np.arange(-3, 11, 0.5)  # over the mean weight of a knot
_DAMPING = 1e-13  # of the stiffness: keeps the equations solvable across a very long gap


class Offsets(NamedTuple):
    """Measurements of the offset."""

    time: np.ndarray
    value: np.ndarray
    weight: np.ndarray  # the inverse variance

    def where(self, chosen: np.ndarray) -> "Offsets":
        return Offsets(self.time[chosen], self.value[chosen], self.weight[chosen])

    def averaged(self, label: np.ndarray) -> "Offsets":
        """The weighted mean for each label that occurs, in the labels' order."""
        index = np.unique(label, return_inverse=True)[1]
        weight = np.bincount(index, self.weight)
        time = np.bincount(index, self.weight * self.time) / weight
        return Offsets(time, np.bincount(index, self.weight * self.value) / weight, weight)


class Smoother:
    """Splines with ``n_intervals`` between ``start`` and ``stop``, for offsets at fixed times."""

    def __init__(self, time: np.ndarray, start: float, stop: float, n_intervals: int) -> None:
        self.start = start
        self.spacing = (stop - start) / n_intervals
        self.size = n_intervals + 3
        self.basis = self.basis_at(time)
        shape = (self.size - 3, self.size)
        self._differences = sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), shape).tocsr()
        self._penalty = _bands(self._differences.T @ self._differences)

    @property
    def knots(self) -> np.ndarray:
        """Their times, with one more beyond each end."""
        return self.start + self.spacing * np.arange(-1, self.size - 1)

    def basis_at(self, time: np.ndarray) -> sparse.csr_array:
        """B: (time, coefficient)."""
        knots = np.arange(-3.0, self.size + 1)
        place = (time - self.start) / self.spacing
        return interpolate.BSpline.design_matrix(place, knots, 3, extrapolate=True)

    def fit(
        self, value: np.ndarray, weight: np.ndarray, stiffness: float | None = None
    ) -> tuple[np.ndarray, float]:
        r"""The coefficients and the stiffness: by default that of the highest marginal likelihood.

        For the matrix M of the normal equations, and K coefficients (Wahba 1985),

        .. math:: -2 \ln L = \chi^2 + \ln \det M - (K - 3) \ln \lambda
        """
        # A parabola is free, and taking it out first keeps rounding and the damping harmless.
        place = np.linspace(-1, 1, self.size)
        parabolas = np.vander(place, 3)
        root = np.sqrt(weight)
        terms = np.linalg.lstsq(root[:, None] * (self.basis @ parabolas), root * value, rcond=1e-6)
        trend = parabolas @ terms[0]
        value = value - self.basis @ trend
        normal = self._normal(weight)
        projected = self.basis.T @ (weight * value)

        def trial(stiffness: float) -> tuple[float, float, np.ndarray]:
            factor = self._factor(normal, stiffness)
            found = linalg.cho_solve_banded((factor, True), projected, check_finite=False)
            chi2 = weight @ (value - self.basis @ found) ** 2
            chi2 += stiffness * np.sum(np.diff(found, 3) ** 2)
            cost = chi2 + 2 * np.log(factor[0]).sum() - (self.size - 3) * np.log(stiffness)
            return cost, stiffness, found

        choices = _STIFFNESSES * weight.sum() / self.size if stiffness is None else [stiffness]
        _, stiffness, found = min(map(trial, choices), key=lambda one: one[0])
        return trend + found, stiffness

    def jumps(
        self, offsets: Offsets, stiffness: float, gaps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        r"""The jump that the offsets seem to make at each of some times, and its error.

        A jump of x changes the least χ² by a parabola, whose lowest point and width these are:

        .. math:: \Delta\chi^2 = [(x - \hat x)^2 - \hat x^2] / \sigma^2
        """
        coefficients = self.fit(offsets.value, offsets.weight, stiffness)[0]
        weight = offsets.weight[:, None]
        steps = (offsets.time[:, None] > gaps).astype(float)
        factor = self._factor(self._normal(offsets.weight), stiffness)
        smoothed = linalg.cho_solve_banded((factor, True), self.basis.T @ (weight * steps))
        missed = steps - self.basis @ smoothed
        bends = self._differences @ smoothed
        precision = np.sum(weight * missed**2, axis=0) + stiffness * np.sum(bends**2, axis=0)
        pull = (offsets.weight * (offsets.value - self.basis @ coefficients)) @ missed
        pull += stiffness * np.diff(coefficients, 3) @ bends
        precision = np.maximum(precision, 1e-6)
        return pull / precision, precision**-0.5

    def _normal(self, weight: np.ndarray) -> np.ndarray:
        return _bands(self.basis.T @ self.basis.multiply(weight[:, None]))

    def _factor(self, normal: np.ndarray, stiffness: float) -> np.ndarray:
        bands = normal + stiffness * self._penalty
        bands[0] += _DAMPING * bands[0]
        return linalg.cholesky_banded(bands, lower=True, check_finite=False)


def _bands(matrix: sparse.csr_array) -> np.ndarray:
    """A symmetric matrix of seven diagonals, in LAPACK's lower form."""
    return np.array([np.r_[matrix.diagonal(-k), np.zeros(k)] for k in range(4)])
