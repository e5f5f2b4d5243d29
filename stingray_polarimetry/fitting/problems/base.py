"""What every problem has, whatever its data: a model, fixed values, priors, tied parameters."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Self, TypeVar

import numpy as np

from ...exceptions import InvalidArgumentError
from ...models.base import Model
from ...models.parameter import Parameter
from ...storage.migrations import State
from ...support.plotting import Drawn, Panels
from ..datasets.base import Dataset
from ..datasets.priors import WithPriors
from ..inputs.priors import Prior, Priors, record_of
from ..optimizer import Objective
from ..parameters import Values, by_parameter, checked_values, tie
from ..search import Solution

D = TypeVar("D")


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(ABC, Generic[D]):
    """All that is needed to build a fit's objective, on its own data or on another fit's.

    Attributes
    ----------
    model : Model
    settings : dict
        What the fit records: the model's name, the fixed values, any priors, and what the data
        were. A joint fit has the names in ``shared``, and each input's own settings in ``sets``.
        If some sets share a parameter among themselves, it has `tie`'s ``groups``.
    start : dict
        A user's further first guess.
    posed : Model, optional
        The model as the user gave it, if `model` starts from the best values instead.
    """

    model: Model
    settings: State
    start: dict[str, float] = field(default_factory=dict)
    posed: Model | None = None

    @property
    @abstractmethod
    def usual(self) -> Sequence[D]:
        """The data that give the goodness of fit, and that comparisons use."""

    @property
    def searched(self) -> Sequence[D] | None:
        """Finer data for the search, if the model changes faster than the usual ones can follow."""
        return None

    @property
    @abstractmethod
    def n_sets(self) -> int:
        """The number of data sets, each of which has its own value of what is not shared."""

    @abstractmethod
    def likelihood(self, data: Sequence[D]) -> Dataset:
        """All the sets as one, without the priors."""

    @abstractmethod
    def in_common_with(self, other: "Problem") -> Sequence[D]:
        """The data on which to compare two fits. Fits of different data are refused."""

    @abstractmethod
    def views(self, dataset: Dataset, best: np.ndarray) -> list[State]:
        """For each input, all that its figure needs of the best model, as a file holds it."""

    @abstractmethod
    def stored(self, views: Sequence[State]) -> list[State]:
        """For each input, its entry in a file."""

    @abstractmethod
    def draw(self, views: Sequence[State], title: str, ax: Panels) -> Drawn:
        """The model over the data."""

    def require_enough(self, data: Sequence[D], objective: Objective) -> None:
        """Refuse data that are too few for the free parameters."""

    def adjust(self, dataset: Dataset, solution: Solution) -> None:
        """Widen the profiles in ``solution`` by what the statistic does not know."""

    def warn_of_data(self, objective: Objective, best: np.ndarray) -> None:
        """Say what the residuals show to be wrong with the data."""

    def merged_chi2(self, views: Sequence[State]) -> tuple[float, int]:
        """χ² and its degrees of freedom, over those ``views`` that merge their data's bins."""
        return 0.0, 0

    def dof(self, objective: Objective) -> int:
        """The degrees of freedom of the goodness of fit."""
        return objective.dof

    @property
    def is_joint(self) -> bool:
        """Whether the data were a list, even of one set."""
        return "shared" in self.settings

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that are not fitted."""
        return self.settings["fixed"]

    @property
    def declared(self) -> list[Parameter]:
        """All the parameters, before the data have set their ranges."""
        if not self.is_joint:
            return list(self.model.parameters)
        each = [self.model.parameters] * self.n_sets
        return tie(each, self.settings["shared"], self.settings.get("groups"))[0]

    def in_words(self) -> str:
        """The model, and how it was fitted."""
        text = self.settings["model"]
        if self.settings.get("options", {}).get("orthogonal_modes"):
            text += " with orthogonal modes"
        if self.is_joint:
            text += " on 1 set" if self.n_sets == 1 else f" on {self.n_sets} sets"
        text += self.place_in_words()
        if "priors" in self.settings:
            text += f", with a prior on {' and '.join(self.settings['priors'])}"
        return text

    def place_in_words(self) -> str:
        """Where the fitted values hold, if that needs saying."""
        return ""

    def starting_at(self, best: np.ndarray) -> Self:
        """The same, with later searches starting from the ``best`` values that the fit found."""
        of_first_set = best[: len(self.model.parameters)]
        return dataclasses.replace(
            self, model=self.model.starting_at(of_first_set), posed=self.model
        )

    def as_posed(self) -> Self:
        """The inverse of `starting_at`: its searches owe nothing to the fit of the real data."""
        return dataclasses.replace(self, model=self.posed or self.model, posed=None)

    def with_choices(
        self, fixed: Values | None, start: Values | None, priors: Priors | None, mjdref: float
    ) -> Self:
        """With a user's values and priors, checked against the parameters that the data give."""
        # What is held may change a parameter's range, so first note that alone.
        held = [
            *(fixed if isinstance(fixed, Mapping) else ()),
            *(priors if isinstance(priors, Mapping) else ()),
        ]
        noted = dataclasses.replace(self, settings=self.settings | {"held": held})
        parameters = noted.likelihood(self.usual).parameters
        settings = self.settings | {"fixed": checked_values(parameters, "fixed", fixed)}
        if records := _prior_records(parameters, priors, settings["fixed"], mjdref):
            settings["priors"] = records
        guess = checked_values(parameters, "start", start)
        return dataclasses.replace(self, settings=settings, start=guess)

    @property
    def held(self) -> frozenset[str]:
        """The parameters that are fixed or have a prior, by their names in the model."""
        names = {*self.fixed, *self.settings.get("priors", ()), *self.settings.get("held", ())}
        return frozenset(
            one.base_name for one in self.declared if {one.name, one.base_name} & names
        )

    def priors(self, likelihood: Dataset) -> dict[str, Prior]:
        """Those that the user gave, on the parameters of the `likelihood`."""
        records = self.settings.get("priors", {})
        return {
            one.name: Prior.from_record(one, records[one.name])
            for one in likelihood.parameters
            if one.name in records
        }

    def objective(self, data: Sequence[D]) -> Objective[Dataset]:
        """What the fit minimises."""
        dataset = self.likelihood(data)
        if priors := self.priors(dataset):
            dataset = WithPriors(dataset, priors)
        objective = Objective(dataset, self.fixed)
        self.require_enough(data, objective)
        return objective


def shared_names(model: Model, shared: Collection[str] | None) -> list[str]:
    if shared is None:
        if model.shared is None:
            return [one.name for one in model.parameters]
        return list(model.shared)
    if isinstance(shared, str):
        return [shared]
    if not (np.iterable(shared) and all(isinstance(name, str) for name in shared)):
        raise InvalidArgumentError(
            f"shared must be a list of parameters' names; got {shared!r:.60}"
        )
    return sorted(set(shared))


def _prior_records(
    parameters: Sequence[Parameter], priors: Priors | None, fixed: Collection[str], mjdref: float
) -> State:
    records = {}
    for parameter, given in by_parameter(parameters, "priors", priors):
        if parameter.name not in fixed:
            records[parameter.name] = record_of(parameter, given, mjdref)
        elif priors and parameter.name in priors:
            raise InvalidArgumentError(f"{parameter.name} is fixed, and so cannot have a prior")
    return records
