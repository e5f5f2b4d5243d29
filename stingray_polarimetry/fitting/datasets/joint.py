"""Several independent data sets as one, with some parameters tied between them."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from ...caveats import Caveat
from ..parameters import Groups, tie
from .base import Curve, Dataset, Member, batches
from .linear import LinearDataset, Sums, highest_peaks, landmarks

_LARGEST_BIAS = 1 / 3  # of an error


def join(
    datasets: Sequence[Dataset], shared: Collection[str], groups: Groups | None = None
) -> "JointDataset":
    """The sets as one. If they share a parameter that they scan, they scan it together."""
    first = datasets[0]
    if isinstance(first, LinearDataset) and (
        not first.model.has_shape or first.names[-1] in shared
    ):
        return JointScan(_on_one_scan(cast(list[LinearDataset], datasets)), shared)
    return JointDataset(datasets, shared, groups)


def _on_one_scan(datasets: Sequence[LinearDataset]) -> Sequence[LinearDataset]:
    """With the same trials for all: the closest of any set, over the range that all allow."""
    if not datasets[0].model.has_shape:
        return datasets
    each = [one.trial_values(len(one.parameters) - 1) for one in datasets]
    if all(np.array_equal(one, each[0]) for one in each):
        return datasets
    closest = min(each, key=lambda trials: trials[1] - trials[0])
    reach = min(trials[-1] for trials in each)  # only rates get here, and they lie about zero
    step = closest[1] - closest[0]
    common = np.linspace(-reach, reach, 2 * int(np.ceil(reach / step)) + 1)
    return [one.scanning(common) for one in datasets]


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
    each set, and a name such as ``phase0_1`` or ``phase0_2``; or for each of its ``groups``.
    """

    def __init__(
        self, datasets: Sequence[Dataset], shared: Collection[str], groups: Groups | None = None
    ) -> None:
        parameters, indices = tie([one.parameters for one in datasets], shared, groups)
        super().__init__(parameters, np.concatenate([one.observed[0] for one in datasets]))
        edges = np.cumsum([0, *(one.observed.size for one in datasets)])
        self._members = [
            _Member(dataset, indices[k], slice(edges[k], edges[k + 1]))
            for k, dataset in enumerate(datasets)
        ]
        self._strongest_first = sorted(self._members, key=lambda member: -member.dataset.signal)
        self._shared = tuple(shared)
        self._groups = groups
        self._is_shared = np.array([name in shared for name in self.names])
        self._n_residuals = [_count_residuals(one) for one in datasets]
        self.n_nuisance = sum(one.n_nuisance for one in datasets)
        self.n_starts = max(one.n_starts for one in datasets)
        self.may_repeat = any(one.may_repeat for one in datasets)
        self.random_guesses = any(one.random_guesses for one in datasets)
        self.needs_signal = any(one.needs_signal for one in datasets)
        self.signal = sum(one.signal for one in datasets)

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

    def chi2(self, values: np.ndarray) -> np.ndarray:
        return np.sum([one.chi2(values[:, indices]) for one, indices, _ in self._members], axis=0)

    def members(self) -> list[Member]:
        return [Member(dataset, indices) for dataset, indices, _ in self._members]

    def replaced(self, function: Callable[[Dataset], Dataset]) -> Dataset:
        return join(
            [function(member.dataset) for member in self._members], self._shared, self._groups
        )

    def is_local(self, index: int) -> bool:
        return not all(index in member.indices for member in self._members)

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
        unguessed = free & ~self._is_shared
        for member in self._strongest_first:  # which guesses for all of its group
            own_free = unguessed[member.indices]
            unguessed[member.indices] = False
            if own_free.any():
                own = guesses[:, member.indices]
                own = member.dataset.first_guesses(own, member.own_data(data), own_free, 1)
                guesses[:, member.indices] = own[:, 0]
        return guesses.reshape(proposals.shape)

    def _proposals(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> Iterator[np.ndarray]:
        """The guesses of the sets with the most signal, with the defaults for the other sets."""
        defaults = super().first_guesses(values, data, free, 1)
        proposers = self._strongest_first[:count]
        each = -(-count // len(proposers))
        for member in proposers:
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

    def profile_values(self, index: int, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """For a set's own parameter, that set's outline."""
        if not self.is_local(index):
            return self.trial_values(index)
        dataset, indices, _ = next(one for one in self._members if index in one.indices)
        return dataset.outline(indices.tolist().index(index), values[indices], free[indices])

    def canonical(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        values = values.copy()
        fitted_alone = free & ~self._is_shared
        for dataset, indices, _ in self._members:
            values[indices] = dataset.canonical(values[indices], fitted_alone[indices])
        return values

    def unconstrained(self, best: np.ndarray, profiles: Sequence[Curve | None]) -> set[str]:
        """A shared parameter is so only if it is in every set."""
        votes = np.zeros(best.size)
        for dataset, indices, _ in self._members:
            own = dataset.unconstrained(best[indices], [profiles[index] for index in indices])
            votes[indices] += [name in own for name in dataset.names]
        needed = np.where(self._is_shared, len(self._members), 1)
        return {self.names[index] for index in np.flatnonzero(votes >= needed)}

    def spurious_minimum(self, best: np.ndarray, rivals: np.ndarray) -> Caveat | None:
        for dataset, indices, _ in self._members:
            if caveat := dataset.spurious_minimum(best[indices], rivals[:, indices]):
                return caveat
        return None

    def interval_caveats(self) -> list[Caveat]:
        """One that holds for only some of the sets names them."""
        each = [member.dataset.interval_caveats() for member in self._members]
        caveats = []
        for caveat in dict.fromkeys(itertools.chain.from_iterable(each)):
            labels = [f"set {number}" for number, own in enumerate(each, start=1) if caveat in own]
            prefix = f"{', '.join(labels)}: " if len(labels) < len(each) else ""
            caveats.append(Caveat(caveat.code, prefix + caveat.message))
        return caveats + self._bias_caveats()

    def _bias_caveats(self) -> list[Caveat]:
        r"""For a PD that is shared between faint sets whose PAs are not.

        Each PA follows its set's noise, which raises that set's PD by σ² / (2 PD) (Wardle &
        Kronberg 1974). That does not average away, so for K sets that are S sigma together

        .. math:: {\rm bias} / {\rm error} = K / (2 S)
        """
        first = self._members[0].dataset
        if len(self._members) == 1 or not isinstance(first, LinearDataset):
            return []
        datasets = cast(list[LinearDataset], [member.dataset for member in self._members])
        caveats = []
        for term in range(first.model.n_terms):
            pd, pa = first.parameters[2 * term : 2 * term + 2]
            if pd.name not in self._shared or pa.name in self._shared or not pa.cyclic:
                continue
            sigma = np.sqrt(max(sum(one.own_signal(term) for one in datasets), 0))
            if len(datasets) > 2 * sigma * _LARGEST_BIAS:
                message = (
                    f"the sets are faint and {pa.name} is not shared, so noise raises a fitted "
                    f"{pd.name}: with no polarisation at all it would be about "
                    f"{np.sqrt(np.pi / 2 * len(datasets)):.1f} errors above zero; share {pa.name} "
                    f"too, or test it with compare against fixed={{'{pd.name}': 0}}"
                )
                caveats.append(Caveat("biased_pd", message))
        return caveats


class JointScan(JointDataset):
    """Sets of one `LinearModel` that share its scanned parameter, if it has one.

    A peak that no set shows alone may be the best for all together, so the scan is made on their
    sum. If they share everything, their `Sums` add; otherwise their gains in χ² do.
    """

    def __init__(self, datasets: Sequence[Dataset], shared: Collection[str]) -> None:
        super().__init__(datasets, shared)
        self._scans = cast(list[LinearDataset], list(datasets))
        self._first = self._scans[0]
        self._all_shared = bool(self._is_shared.all())
        self.exact_guesses = self._all_shared or set(shared) <= {self._first.names[-1]}
        self._shape_index = int(self._members[0].indices[-1])

    def _is_scanned(self, free: np.ndarray) -> bool:
        return self._first.is_scanned(free[self._members[0].indices])

    def _each_sums(self, values: np.ndarray, data: np.ndarray, free: np.ndarray) -> list[Sums]:
        pairs = zip(self._scans, (member.own_data(data) for member in self._members), strict=True)
        if self._is_scanned(free):
            return [dataset.scan(own) for dataset, own in pairs]
        return [dataset.sums_at(values[:, self._shape_index], own) for dataset, own in pairs]

    def _gain(self, each: Sequence[Sums], values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Δχ² along the scan: (row, trial)."""
        if self._all_shared:
            return self._first.gain(_added(each), values, free)
        gains = [
            dataset.gain(sums, values[:, member.indices], free[member.indices])
            for dataset, sums, member in zip(self._scans, each, self._members, strict=True)
        ]
        return np.sum(gains, axis=0)

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        n_trials = self.trial_values(self._shape_index).size if self._is_scanned(free) else 1
        guesses = []
        for batch in batches(len(values), n_trials * len(self._members)):
            own_data = data[batch] if len(data) > 1 else data
            guesses.append(self._guesses(values[batch], own_data, free, count))
        return np.concatenate(guesses)

    def _guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        if self._all_shared:
            sums = _added(self._each_sums(values, data, free))
            return self._first.at_peaks(sums, values, free, count)
        if not self._is_scanned(free):
            return super().first_guesses(values, data, free, count)
        each = self._each_sums(values, data, free)
        shapes = each[0].trials[highest_peaks(self._gain(each, values, free), count)]
        given_shape = free.copy()
        given_shape[self._shape_index] = False
        guesses = []
        for shape in shapes.T:
            at_peak = values.copy()
            at_peak[:, self._shape_index] = shape
            guesses.append(super().first_guesses(at_peak, data, given_shape, 1))
        return np.concatenate(guesses, axis=1)

    def profile_values(self, index: int, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Of the scan, only the trials that shape the intervals and part the modes."""
        if index != self._shape_index or not self._is_scanned(free):
            return super().profile_values(index, values, free)
        each = self._each_sums(values[None], self.observed, free)
        return each[0].trials[landmarks(self._gain(each, values[None], free)[0])]


def _added(each: Sequence[Sums]) -> Sums:
    projections = np.sum([one.projections for one in each], axis=0)
    return Sums(each[0].trials, projections, np.sum([one.gram for one in each], axis=0))


def _count_residuals(dataset: Dataset) -> int:
    guess = np.array([[one.first_guess for one in dataset.parameters]])
    return dataset.residuals(guess, dataset.observed).shape[1]
