"""Several independent data sets as one, with some parameters tied between them."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...caveats import Caveat
from ..parameters import tie
from .base import Dataset


class _Member(NamedTuple):
    """One data set, and its places in the joint parameters and data."""

    dataset: Dataset
    indices: np.ndarray
    columns: slice

    def own_data(self, data: np.ndarray) -> np.ndarray:
        own = data[:, self.columns]
        return own if np.iscomplexobj(self.dataset.observed) else own.real


class JointDataset(Dataset):
    r"""The sum of the statistics of independent data sets.

    .. math:: S = \sum_k S_k(\theta_{\rm shared}, \theta_k)

    A parameter named in ``shared`` has one value for all the sets. Each other one has a value for
    each set, and a name such as ``phase0_1`` or ``phase0_2``.
    """

    def __init__(self, datasets: Sequence[Dataset], shared: Collection[str]) -> None:
        parameters, indices = tie([one.parameters for one in datasets], shared)
        super().__init__(parameters, np.concatenate([one.observed[0] for one in datasets]))
        edges = np.cumsum([0, *(one.observed.size for one in datasets)])
        self._members = [
            _Member(dataset, indices[k], slice(edges[k], edges[k + 1]))
            for k, dataset in enumerate(datasets)
        ]
        self._is_shared = np.array([name in shared for name in self.names])
        self._n_residuals = [_count_residuals(one) for one in datasets]
        self.n_nuisance = sum(one.n_nuisance for one in datasets)
        self.n_starts = max(one.n_starts for one in datasets)
        self.may_repeat = any(one.may_repeat for one in datasets)

    @property
    def n_measured(self) -> int:
        return sum(member.dataset.n_measured for member in self._members)

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        return np.hstack(
            [
                member.dataset.residuals(values[:, member.indices], member.own_data(data))
                for member in self._members
            ]
        )

    def jacobian(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        """Each set is differentiated only by its own parameters, so the cost grows linearly."""
        joint = np.zeros((len(values), free.size, residuals.shape[1]))
        edges = np.cumsum([0, *self._n_residuals])
        for k, member in enumerate(self._members):
            own_free = free[member.indices]
            if not own_free.any():
                continue
            block = slice(edges[k], edges[k + 1])
            own = member.dataset.jacobian(
                values[:, member.indices], member.own_data(data), own_free, residuals[:, block]
            )
            rescale = (self.scale[member.indices] / member.dataset.scale)[own_free]
            joint[:, member.indices[own_free], block] = own * rescale[:, None]
        return joint[:, free]

    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        fitted_alone = free & ~self._is_shared
        return np.hstack(
            [
                dataset.simulate(values[indices], fitted_alone[indices], count, rng)
                for dataset, indices, _ in self._members
            ]
        )

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """Each set proposes shared values. Given those, each set guesses its own parameters."""
        proposals = np.concatenate(list(self._proposals(values, data, free, count)), axis=1)
        guesses = proposals.reshape(-1, free.size)
        if len(data) > 1:
            data = np.repeat(data, proposals.shape[1], axis=0)
        for member in self._members:
            own_free = (free & ~self._is_shared)[member.indices]
            if own_free.any():
                own = guesses[:, member.indices]
                own = member.dataset.first_guesses(own, member.own_data(data), own_free, 1)
                guesses[:, member.indices] = own[:, 0]
        return guesses.reshape(proposals.shape)

    def _proposals(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> Iterator[np.ndarray]:
        """The guesses of each set alone, with the parameters' defaults for the other sets."""
        defaults = super().first_guesses(values, data, free, 1)
        each = count // len(self._members) + 1
        for member in self._members:
            indices = member.indices
            own = member.dataset.first_guesses(
                values[:, indices], member.own_data(data), free[indices], each
            )
            proposal = np.repeat(defaults, own.shape[1], axis=1)
            proposal[:, :, indices] = own
            yield proposal

    def trial_values(self, index: int) -> np.ndarray:
        """Those of the set that needs the most."""
        each = [
            dataset.trial_values(own_index)
            for dataset, indices, _ in self._members
            for own_index in np.flatnonzero(indices == index).tolist()
        ]
        return max(each, key=len)

    def canonical(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        values = values.copy()
        fitted_alone = free & ~self._is_shared
        for dataset, indices, _ in self._members:
            values[indices] = dataset.canonical(values[indices], fitted_alone[indices])
        return values

    def has_signal(self) -> bool:
        return any(one.has_signal() for one, _, _ in self._members if one.n_measured > 0)

    def spurious_minimum(self, best: np.ndarray, rivals: np.ndarray) -> Caveat | None:
        for dataset, indices, _ in self._members:
            if caveat := dataset.spurious_minimum(best[indices], rivals[:, indices]):
                return caveat
        return None

    def interval_caveats(self) -> list[Caveat]:
        caveats = [one for member in self._members for one in member.dataset.interval_caveats()]
        return list(dict.fromkeys(caveats))


def _count_residuals(dataset: Dataset) -> int:
    guess = np.array([[one.first_guess for one in dataset.parameters]])
    return dataset.residuals(guess, dataset.observed).shape[1]
