"""Minimise a data set's statistic from many starts at once. Nothing here knows any physics.

A profile or a simulated p-value takes thousands of small fits, which is too many for scipy to do
one by one. So they descend together, as the rows of arrays, and scipy only polishes the values that
are reported. `Dataset` describes the shapes of ``values``, ``data`` and ``free``.
"""

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from scipy import optimize

from ..support.parallel import chunks
from .datasets.base import Dataset

D = TypeVar("D", bound=Dataset, covariant=True)
_CONVERGED = 2e-4  # a change of the statistic
_MAX_ITERATIONS = 80
_BATCH_SIZE = 1 << 17  # starts times data that are worked on at once


def levenberg_marquardt(
    dataset: Dataset, starts: np.ndarray, data: np.ndarray, free: np.ndarray, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    r"""Descend from each row of ``starts`` to a local minimum; give its values and statistic.

    With r the residuals and J their Jacobian, in units of the parameters' scales, a step δ solves

    .. math:: \left[ J^T J + \lambda \, ({\rm diag}(J^T J) + 1) \right] \delta = -J^T r

    (Marquardt 1963, J. SIAM 11, 431). The 1 keeps the matrix regular where a parameter has no
    effect. Each row has its own damping λ. Rows whose statistic starts above ``ceiling`` stay put.
    """
    values = np.clip(starts, dataset.low, dataset.high)
    residuals = dataset.residuals(values, data)
    statistic = np.sum(residuals**2, axis=1)
    damping = np.full(len(values), 1e-3)
    identity = np.eye(free.sum())
    active = np.flatnonzero((statistic < ceiling) & free.any())
    for _ in range(_MAX_ITERATIONS):
        if active.size == 0:
            break
        trial = values[active]
        own_data = data[active] if len(data) > 1 else data

        # 1. Find the way downhill, leaving out any parameter that it would push through a bound.
        jacobian = dataset.jacobian(trial, own_data, free, residuals[active])
        downhill = -np.einsum("rpn,rn->rp", jacobian, residuals[active])
        at_high = (trial >= dataset.high)[:, free]
        at_low = (trial <= dataset.low)[:, free]
        blocked = np.where(downhill > 0, at_high, at_low)
        jacobian[blocked] = 0
        downhill[blocked] = 0

        # 2. Take the damped step.
        curvature = jacobian @ np.swapaxes(jacobian, 1, 2)
        curvature += damping[active, None, None] * (curvature + 1) * identity
        step = np.linalg.solve(curvature, downhill[..., None])[..., 0]
        trial[:, free] += step * dataset.scale[free]
        trial = np.clip(trial, dataset.low, dataset.high)

        # 3. Keep it in the rows where it lowers the statistic.
        trial_residuals = dataset.residuals(trial, own_data)
        gain = statistic[active] - np.sum(trial_residuals**2, axis=1)
        improved = gain > 0
        rows = active[improved]
        values[rows] = trial[improved]
        residuals[rows] = trial_residuals[improved]
        statistic[rows] -= gain[improved]

        # 4. Damp less where the linear approximation held, and more where it did not.
        predicted_gain = np.sum(step * downhill, axis=1)
        factor = np.where(gain > 0.2 * predicted_gain, 0.2, np.where(improved, 2, 10))
        damping[active] = np.maximum(damping[active] * factor, 1e-10)
        active = active[np.maximum(predicted_gain, gain) > _CONVERGED]
    return values, statistic


class Objective(Generic[D]):
    """A data set's statistic as a function of the parameters that are not ``fixed``.

    Its methods start from the data set's ``n_guesses`` first guesses, and from any ``seeds``:
    further values, of shape (seed, parameter), or (row, seed, parameter) if each row has its own.

    Attributes
    ----------
    dataset : Dataset
    free : numpy.ndarray of bool, shape (parameter,)
    fixed_values : numpy.ndarray, shape (parameter,)
        With zero for a free parameter.
    """

    def __init__(self, dataset: D, fixed: Mapping[str, float]) -> None:
        self.dataset = dataset
        self.free = np.array([name not in fixed for name in dataset.names])
        self.fixed_values = np.array([fixed.get(name, 0.0) for name in dataset.names])

    @property
    def dof(self) -> int:
        """The degrees of freedom: measurements, less free and nuisance parameters."""
        return int(self.dataset.n_measured - self.dataset.n_nuisance - self.free.sum())

    def at(self, values: np.ndarray) -> float:
        """The statistic for one set of values."""
        return self.dataset.statistic(values[None])[0]

    def trial_values(self, index: int) -> np.ndarray:
        """Values of one parameter at which its profile must be found."""
        return self.dataset.profile_values(index, self.fixed_values, self.free)

    def local_minima(
        self, n_guesses: int, seeds: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where each start leads for the observed data: (start, parameter), and its statistic."""
        values, statistic = self._descend(
            self.fixed_values[None], self.dataset.observed, self.free, n_guesses, seeds
        )
        return values[0], statistic[0]

    def minimum(self, data: np.ndarray, seeds: np.ndarray | None = None) -> np.ndarray:
        """The least statistic for each row of ``data``."""
        known = self.dataset.known_minimum(data, self.fixed_values, self.free)
        if known is not None:
            return known
        rows = np.tile(self.fixed_values, (len(data), 1))
        _, statistic = self._descend(rows, data, self.free, self.dataset.n_starts, seeds)
        return statistic.min(axis=1)

    def profile(
        self,
        indices: Sequence[int],
        grid: np.ndarray,
        n_guesses: int,
        seeds: np.ndarray | None = None,
        ceiling: float = np.inf,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best values and their statistic, with more parameters fixed at each row of ``grid``.

        ``grid`` has a column for each of ``indices``. A statistic over ``ceiling`` may be rough.
        """
        rows = np.tile(self.fixed_values, (len(grid), 1))
        rows[:, indices] = grid
        free = self.free.copy()
        free[list(indices)] = False
        if not self.dataset.exact_guesses:  # a start above the ceiling may yet end far below it
            ceiling = np.inf
        values, statistic = self._descend(
            rows, self.dataset.observed, free, n_guesses, seeds, ceiling
        )
        return values[np.arange(len(grid)), statistic.argmin(axis=1)], statistic.min(axis=1)

    def _descend(
        self,
        rows: np.ndarray,
        data: np.ndarray,
        free: np.ndarray,
        n_guesses: int,
        seeds: np.ndarray | None,
        ceiling: float = np.inf,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The local minima (row, start, parameter) and their statistics (row, start).

        ``rows`` holds the values of the parameters that are not ``free``.
        """
        minima = []
        statistics = []
        n_starts = n_guesses + (0 if seeds is None else seeds.shape[-2])
        rows_in_batch = _BATCH_SIZE // max(data.shape[1] * n_starts, 256) + 1
        for batch in chunks(0, len(rows), rows_in_batch):
            own_data = data[batch] if len(data) > 1 else data
            each_kind = []
            if n_guesses > 0:
                each_kind.append(self.dataset.first_guesses(rows[batch], own_data, free, n_guesses))
            if seeds is not None:
                own_seeds = seeds[batch] if seeds.ndim == 3 else seeds
                each_kind.append(np.where(free, own_seeds, rows[batch, None]))
            starts = np.concatenate(each_kind, axis=1)
            if len(own_data) > 1:
                own_data = np.repeat(own_data, starts.shape[1], axis=0)
            values, statistic = levenberg_marquardt(
                self.dataset, starts.reshape(-1, free.size), own_data, free, ceiling
            )
            minima.append(values.reshape(starts.shape))
            statistics.append(statistic.reshape(starts.shape[:2]))
        return np.concatenate(minima), np.concatenate(statistics)

    def polish(self, values: np.ndarray) -> np.ndarray:
        """The local minimum next to one set of values, to full precision."""
        if not self.free.any():
            return values
        dataset = self.dataset
        scale = dataset.scale[self.free]

        def moved(steps: np.ndarray) -> np.ndarray:
            row = values.copy()
            row[self.free] += steps * scale
            return np.clip(row, dataset.low, dataset.high)

        def residuals(steps: np.ndarray) -> np.ndarray:
            return dataset.residuals(moved(steps)[None], dataset.observed)[0]

        def jacobian(steps: np.ndarray) -> np.ndarray:
            return self._jacobian(moved(steps)).T

        bounds = [(edge - values)[self.free] / scale for edge in (dataset.low, dataset.high)]
        start = np.clip(np.full(scale.size, 1e-3), *bounds)  # scipy's first step is about this long
        best = optimize.least_squares(residuals, start, jacobian, bounds, ftol=1e-10, max_nfev=60)
        return moved(best.x) if 2 * best.cost < self.at(values) else values

    def fisher_errors(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r"""Each free parameter's error from the Fisher matrix :math:`F = J^T J`.

        The first array is :math:`\sqrt{(F^{-1})_{kk}}`, with the others free, and the second
        :math:`1 / \sqrt{F_{kk}}`, with the others fixed. They only tell a profile where to look,
        so 1 is added to the diagonal of F, which keeps each under its parameter's scale.
        """
        jacobian = self._jacobian(values)
        fisher = jacobian @ jacobian.T
        fisher += np.diag(1 + 1e-10 * np.diag(fisher))
        scale = self.dataset.scale[self.free]
        return scale * np.sqrt(np.diag(np.linalg.inv(fisher))), scale / np.sqrt(np.diag(fisher))

    def _jacobian(self, values: np.ndarray) -> np.ndarray:
        """For one set of values and the observed data: (free parameter, residual)."""
        observed = self.dataset.observed
        residuals = self.dataset.residuals(values[None], observed)
        return self.dataset.jacobian(values[None], observed, self.free, residuals)[0]
