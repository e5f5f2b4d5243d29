"""Minimise χ² from many starts at once.

A profile or a simulated p-value takes thousands of small fits, so those descend together, as
arrays. scipy then polishes what is reported.
"""

import numpy as np
from scipy import optimize

from ..models.base import Model
from ..support.parallel import chunks

_STEP = 1e-6  # of a parameter's scale, for derivatives
_SETTLED = 2e-4  # in χ²
_ITERATIONS = 80
_CELLS = 1 << 17  # rows times bins that are worked on at once


class Surface:
    """χ² of one model. ``held`` has the values of the parameters that are not ``free``."""

    def __init__(self, model: Model, held: np.ndarray, free: np.ndarray) -> None:
        self.model, self.held, self.free, self.data = model, held, free, model.points.value[None]
        ranges = [(-np.inf, np.inf) if p.cyclic else (p.low, p.high) for p in model.parameters]
        self.low, self.high = np.transpose(ranges)
        self.scale = np.array([p.scale for p in model.parameters])

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """By row: those of q, then those of u."""
        points, miss = self.model.points, data - self.model.expected(values, data)
        found = np.concatenate([miss.real / points.q_err, miss.imag / points.u_err], axis=1)
        return np.where(np.isfinite(found), found, 1e6)

    def chi2(self, values: np.ndarray) -> np.ndarray:
        """For each row of parameters."""
        return np.sum(self.residuals(values, self.data) ** 2, axis=1)

    def _jacobian(
        self, x: np.ndarray, here: np.ndarray, data: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """By row, free parameter and residual, for steps in units of each one's scale."""
        columns = []
        for index in np.flatnonzero(free):
            moved, step = (
                x.copy(),
                max(_STEP * self.scale[index], 1e-13 * np.abs(x[:, index]).max()),
            )
            moved[:, index] += np.where(x[:, index] + step > self.high[index], -step, step)
            change = (moved - x)[:, index, None] / self.scale[index]
            columns.append((self.residuals(moved, data) - here) / change)
        return np.stack(columns, axis=1)

    def _descend(
        self, x: np.ndarray, data: np.ndarray, free: np.ndarray, ceiling: float
    ) -> np.ndarray:
        """Levenberg and Marquardt's method, in place, on rows that start below ``ceiling``."""
        here = self.residuals(x, data)
        chi2, damping = np.sum(here**2, axis=1), np.full(len(x), 1e-3)
        rows, identity = np.flatnonzero((chi2 < ceiling) & free.any()), np.eye(free.sum())
        for _ in range(_ITERATIONS):
            if rows.size == 0:
                break
            now, own = x[rows], data[rows] if len(data) > 1 else data
            slopes = self._jacobian(now, here[rows], own, free)
            downhill = -np.einsum("rpn,rn->rp", slopes, here[rows])
            stuck = np.where(downhill > 0, (now >= self.high)[:, free], (now <= self.low)[:, free])
            slopes[stuck], downhill[stuck] = 0, 0
            matrix = slopes @ np.swapaxes(slopes, 1, 2)
            matrix += damping[rows, None, None] * (matrix + 1) * identity
            step = np.linalg.solve(matrix, downhill[..., None])[..., 0]
            now[:, free] += step * self.scale[free]
            now = np.clip(now, self.low, self.high)
            there = self.residuals(now, own)
            gain = chi2[rows] - np.sum(there**2, axis=1)
            better, hoped = rows[gain > 0], np.sum(step * downhill, axis=1)
            x[better], here[better] = now[gain > 0], there[gain > 0]
            chi2[better] -= gain[gain > 0]
            damping[rows] *= np.where(gain > 0.2 * hoped, 0.2, np.where(gain > 0, 2, 10))
            damping[rows] = np.maximum(damping[rows], 1e-10)
            rows = rows[np.maximum(hoped, gain) > _SETTLED]
        return chi2

    def descend(
        self, data: np.ndarray, held: np.ndarray, free: np.ndarray, count: int,
        seeds: np.ndarray | None = None, ceiling: float = np.inf,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        """By row and start: the minima from ``count`` of the model's guesses, and ``seeds``."""
        found = []
        for part in chunks(0, len(held), _CELLS // max(data.shape[1] * count, 256) + 1):
            own, x = (
                data[part] if len(data) > 1 else data,
                np.empty((len(held[part]), 0, free.size)),
            )
            if count:
                x = self.model.starts(own, held[part], free, count)
            if seeds is not None:
                extra = seeds[part] if seeds.ndim == 3 else seeds
                x = np.concatenate([x, np.where(free, extra, held[part, None])], axis=1)
            flat = np.clip(x, self.low, self.high).reshape(-1, free.size)
            own = np.repeat(own, x.shape[1], axis=0) if len(own) > 1 else own
            chi2 = self._descend(flat, own, free, ceiling if self.model.exact_starts else np.inf)
            found.append((flat.reshape(x.shape), chi2.reshape(x.shape[:2])))
        return np.concatenate([x for x, _ in found]), np.concatenate([chi2 for _, chi2 in found])

    def least(self, data: np.ndarray, seeds: np.ndarray | None = None) -> np.ndarray:
        """The least χ² for each row of data."""
        held = np.tile(self.held, (len(data), 1))
        return self.descend(data, held, self.free, self.model.n_starts, seeds)[1].min(axis=1)

    def holding(
        self, indices: list[int], values: np.ndarray, seeds: np.ndarray, ceiling: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best parameters and their χ², with some more held at each row of ``values``."""
        held, free = np.tile(self.held, (len(values), 1)), self.free.copy()
        held[:, indices], free[indices] = values, False
        x, chi2 = self.descend(self.data, held, free, count, seeds, ceiling)
        return x[np.arange(len(x)), chi2.argmin(axis=1)], chi2.min(axis=1)

    def polish(self, values: np.ndarray) -> np.ndarray:
        """The nearby minimum, to full precision."""
        free, scale = self.free, self.scale[self.free]

        def moved(steps: np.ndarray) -> np.ndarray:
            found = values.copy()
            found[free] += steps * scale
            return np.clip(found, self.low, self.high)[None]

        def residuals(steps: np.ndarray) -> np.ndarray:
            return self.residuals(moved(steps), self.data)[0]

        def jacobian(steps: np.ndarray) -> np.ndarray:
            return self._jacobian(moved(steps), residuals(steps)[None], self.data, free)[0].T

        if not free.any():
            return values
        bounds = [(edge - values)[free] / scale for edge in (self.low, self.high)]
        start = np.clip(np.full(scale.size, 1e-3), *bounds)  # scipy's first step is about this long
        best = optimize.least_squares(residuals, start, jacobian, bounds, ftol=1e-10, max_nfev=60)
        return moved(best.x)[0] if 2 * best.cost < self.chi2(values[None])[0] else values

    def widths(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each free parameter's error from the curvature: with the others free, and held."""
        x, scale = values[None], self.scale[self.free]
        slopes = self._jacobian(x, self.residuals(x, self.data), self.data, self.free)[0]
        matrix = slopes @ slopes.T
        matrix += np.diag(1 + 1e-10 * np.diag(matrix))
        return scale * np.sqrt(np.diag(np.linalg.inv(matrix))), scale / np.sqrt(np.diag(matrix))
