"""Any data set, with priors on some of its parameters."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...caveats import Caveat, warn
from ..inputs.priors import Prior
from .base import Curve, Dataset, Member

_N_TRIAL_VALUES = 31
_STEP = 1e-4  # of a residual, for its derivative
_IN_TENSION = 3.0  # sigma


class WithPriors(Dataset):
    r"""The statistic of the data, and a term for each prior P.

    .. math:: S = S_{\rm data} - 2 \sum_k \ln [P_k(\theta_k) / P_{k,\max}]

    Its minimum is the peak of the posterior, for flat priors on the other parameters. A scan knows
    nothing of the priors, so its guesses are not exact here.
    """

    def __init__(self, data: Dataset, priors: Mapping[str, Prior]) -> None:
        parameters = [
            priors[one.name].narrowed if one.name in priors else one for one in data.parameters
        ]
        super().__init__(parameters, data.observed[0])
        self._data = data
        self._named = priors
        self._priors = {data.names.index(name): prior for name, prior in priors.items()}
        self.n_nuisance = data.n_nuisance
        self.n_starts = data.n_starts
        self.may_repeat = data.may_repeat
        self.random_guesses = data.random_guesses
        self.needs_signal = data.needs_signal
        self.signal = data.signal

    @property
    def n_measured(self) -> int:
        return self._data.n_measured

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        of_priors = [prior.residual(values[:, index]) for index, prior in self._priors.items()]
        return np.column_stack([self._data.residuals(values, data), *of_priors])

    def jacobian(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        n_priors = len(self._priors)
        of_priors = np.zeros((len(values), free.size, n_priors))
        for column, (index, prior) in enumerate(self._priors.items()):
            own = values[:, index]
            step = np.where(own > prior.center, -_STEP, _STEP) * min(
                prior.spread, self.scale[index]
            )
            change = prior.residual(own + step) - residuals[:, column - n_priors]
            of_priors[:, index, column] = change / step * self.scale[index]
        of_data = self._data.jacobian(values, data, free, residuals[:, :-n_priors])
        return np.concatenate([of_data, of_priors[:, free]], axis=2)

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """The data's own, and those that go best with the priors' medians."""
        guesses = [self._data.first_guesses(values, data, free, count)]
        held = [index for index in self._priors if free[index]]
        if held:
            at_priors = values.copy()
            at_priors[:, held] = [self._priors[index].center for index in held]
            at_priors = np.clip(at_priors, self._data.low, self._data.high)
            others = free.copy()
            others[held] = False
            guesses.append(self._data.first_guesses(at_priors, data, others, count))
        return self._in_range(np.concatenate(guesses, axis=1))

    def _in_range(self, values: np.ndarray) -> np.ndarray:
        """With each angle that no longer repeats on the turn that its prior allows."""
        values = values.copy()
        for index, prior in self._priors.items():
            parameter = self.parameters[index]
            if not parameter.cyclic:
                middle = (parameter.low + parameter.high) / 2
                values[..., index] = prior.parameter.near(values[..., index], middle)
        return values

    def profile_values(self, index: int, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        trials = self._data.outline(index, values, free)
        if index not in self._priors:
            return trials
        parameter = self.parameters[index]
        prior = self._priors[index]
        if not parameter.cyclic:
            trials = prior.parameter.near(trials, (parameter.low + parameter.high) / 2)
        if parameter.is_bounded:
            trials = np.r_[trials, np.linspace(parameter.low, parameter.high, _N_TRIAL_VALUES)]
        return np.r_[trials, prior.center + prior.spread * np.linspace(-4, 4, 17)]

    def canonical(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The data's choice, unless the priors tell it from the values as they are."""
        chosen = self._in_range(self._data.canonical(values, free))
        inside = (chosen >= self.low).all() and (chosen <= self.high).all()
        before, after = self.statistic(np.array([values, chosen]))
        return chosen if inside and after < before + 1e-6 else values

    def warn_of_tension(self, best: np.ndarray) -> None:
        """Say so if the data have pulled a value far from its prior."""
        pulled = [
            self.names[index]
            for index, prior in self._priors.items()
            if abs(prior.residual(best[index])) > _IN_TENSION
        ]
        if pulled:
            warn(
                "prior_tension",
                f"the best {', '.join(pulled)} lies over {_IN_TENSION:g} sigma from its prior, so "
                "the "
                "data and the prior disagree, and the interval is a compromise; fit without it too",
            )

    def replaced(self, function: Callable[[Dataset], Dataset]) -> Dataset:
        return WithPriors(self._data.replaced(function), self._named)

    def members(self) -> list[Member]:
        return self._data.members()

    def is_local(self, index: int) -> bool:
        return self._data.is_local(index)

    def chi2(self, values: np.ndarray) -> np.ndarray:
        return self._data.chi2(values)

    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        return self._data.simulate(values, free, count, rng)

    def trial_values(self, index: int) -> np.ndarray:
        return self._data.trial_values(index)

    def unconstrained(self, best: np.ndarray, profiles: Sequence[Curve | None]) -> set[str]:
        # A prior holds its parameter much as a fixed value would.
        of_data = [None if index in self._priors else one for index, one in enumerate(profiles)]
        return self._data.unconstrained(best, of_data) - set(self._named)

    def spurious_minimum(self, best: np.ndarray, rivals: np.ndarray) -> Caveat | None:
        return self._data.spurious_minimum(best, rivals)

    def interval_caveats(self) -> list[Caveat]:
        return self._data.interval_caveats()
