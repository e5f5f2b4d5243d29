"""Any formula for PD and PA. First guesses are the best of some random ones."""

from collections.abc import Sequence

import numpy as np

from ...models.parameter import Parameter
from .base import batches
from .stokes import StokesDataset

_DRAWS_PER_GUESS = 40
_SHARED_DRAWS = 2000  # where all rows can share them, as the data and their simulations do
_SCATTERS = (3, 30, 300)  # about the first guess of an unbounded parameter, in its error bars


class CurveDataset(StokesDataset):
    """For a `Model` that declares nothing but its parameters and its formula."""

    n_starts = 6
    random_guesses = True

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """For each row, the best among the model's first guess and some random values."""
        if (values == values[0]).all():  # then one evaluation of the model serves every row
            best = self._best_draws(values[0], data, free, count, _SHARED_DRAWS)
            return np.broadcast_to(best, (len(values), *best.shape[1:]))
        data = np.broadcast_to(data, (len(values), data.shape[1]))
        n_draws = _DRAWS_PER_GUESS * count
        return np.concatenate(
            [
                self._best_draws(row, own[None], free, count, n_draws)
                for row, own in zip(values, data, strict=True)
            ]
        )

    def _best_draws(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int, n_draws: int
    ) -> np.ndarray:
        r"""For one set of fixed values, the best draws for each row of ``data``.

        With w the weights, p the data and m a draw's model, let

        .. math:: v = {\rm Re} \sum_n w_n p_n m_n^* \qquad g = \sum_n w_n |m_n|^2

        Half of the guesses have the least χ², which is g − 2v plus a constant. For weak data that
        favours any draw with a low PD. So the other half have the highest correlation with the
        data, :math:`v / \sqrt{g}`, which does not depend on the size of m.
        """
        draws = np.where(
            free, np.vstack([self._guess, random_values(self.parameters, n_draws)]), values
        )
        weighted = data * self.stokes.weight
        v = np.empty((len(data), len(draws)))
        g = np.empty(len(draws))
        for batch in batches(len(draws), self.stokes.bins.nodes.size):
            expected = self.expected(draws[batch], data)
            v[:, batch] = (weighted @ expected.conj().T).real
            g[batch] = np.abs(expected) ** 2 @ self.stokes.weight
        half = (count + 1) // 2
        by_chi2 = np.argsort(g - 2 * v, axis=1)[:, :half]
        by_correlation = np.argsort(-v / np.sqrt(g + 1e-30), axis=1)[:, :half]
        return draws[np.hstack([by_chi2, by_correlation])]

    @property
    def _guess(self) -> np.ndarray:
        return np.array([one.first_guess for one in self.parameters])


def random_values(parameters: Sequence[Parameter], count: int) -> np.ndarray:
    """Uniform over each finite range, and otherwise scattered about the first guess."""
    rng = np.random.default_rng(0)  # a fit takes no seed, and must give the same every time
    shape = (count, len(parameters))
    scale = np.array([one.scale for one in parameters])
    scatter = rng.normal(size=shape) * scale / 100 * rng.choice(_SCATTERS, shape)
    draws = np.array([one.first_guess for one in parameters]) + scatter
    is_bounded = np.array([one.is_bounded for one in parameters])
    low = [one.low for one in parameters if one.is_bounded]
    high = [one.high for one in parameters if one.is_bounded]
    draws[:, is_bounded] = rng.uniform(low, high, (count, is_bounded.sum()))
    return draws


class FunctionDataset(CurveDataset):
    """For a user's function, which is slow, since it takes one set of values at a time."""

    n_starts = 3
    may_repeat = True

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """The user's guess, and random values. Those are ranked if the rows can share them."""
        if count < self.n_starts or (values != values[0]).any():
            draws = random_values(self.parameters, count - 1)
            return np.where(free, np.vstack([self._guess, draws]), values[:, None])
        best = super().first_guesses(values, data, free, count)
        return np.concatenate([np.where(free, self._guess, values[:, None]), best], axis=1)
