"""Forms of a model between which no parameter chooses, such as the two senses of a turn."""

from collections.abc import Callable, Sequence

import numpy as np

from .base import Curve, Dataset, Member


class Either(Dataset):
    """For each set of values, whichever of some data sets has the least statistic.

    They have the same data and parameters. In a joint fit each is all of the sets, so that every
    set makes the same choice.
    """

    def __init__(self, branches: Sequence[Dataset]) -> None:
        first = branches[0]
        super().__init__(first.parameters, first.observed[0])
        self.branches = branches
        self.n_nuisance = first.n_nuisance
        self.n_starts = first.n_starts
        self.random_guesses = first.random_guesses
        self.signal = first.signal

    @property
    def n_measured(self) -> int:
        return self.branches[0].n_measured

    def _each(self, values: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each branch's residuals, and for each row the index of the best."""
        each = np.array([one.residuals(values, data) for one in self.branches])
        return each, np.sum(each**2, axis=2).argmin(axis=0)

    def branch_at(self, values: np.ndarray) -> Dataset:
        """The one that holds for one set of values."""
        return self.branches[self._each(values[None], self.observed)[1][0]]

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        each, best = self._each(values, data)
        return each[best, np.arange(len(values))]

    def jacobian(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        _, best = self._each(values, data)
        jacobian = np.empty((len(values), free.sum(), residuals.shape[1]))
        for index in np.unique(best):
            rows = best == index
            own_data = data[rows] if len(data) > 1 else data
            jacobian[rows] = self.branches[index].jacobian(
                values[rows], own_data, free, residuals[rows]
            )
        return jacobian

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        each = -(-count // len(self.branches))
        return np.concatenate(
            [one.first_guesses(values, data, free, each) for one in self.branches], axis=1
        )

    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self.branch_at(values).simulate(values, free, count, rng)

    def unconstrained(self, best: np.ndarray, profiles: Sequence[Curve | None]) -> set[str]:
        return self.branch_at(best).unconstrained(best, profiles)

    def replaced(self, function: Callable[[Dataset], Dataset]) -> Dataset:
        return Either([one.replaced(function) for one in self.branches])

    def members(self) -> list[Member]:
        return self.branches[0].members()

    def is_local(self, index: int) -> bool:
        return self.branches[0].is_local(index)

    def trial_values(self, index: int) -> np.ndarray:
        return self.branches[0].trial_values(index)

    def canonical(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        return self.branches[0].canonical(values, free)
