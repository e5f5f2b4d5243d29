"""What a user asks to be fitted, once it is checked: data sets, a model, fixed values, priors."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Self, cast

import numpy as np

from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...models.base import Model
from ...models.function import Function, UserFunction
from ...models.parameter import Parameter
from ...models.registry import MODELS, model_from
from ...storage.migrations import State
from ...support import checks
from ..datasets.base import Dataset
from ..datasets.forms import dataset_for
from ..datasets.joint import join
from ..datasets.priors import WithPriors
from ..datasets.stokes import Frame, StokesData, StokesDataset
from ..inputs.prepare import Prepared, prepare
from ..inputs.priors import Prior, Priors, record_of
from ..inputs.refine import about_sharp_change
from ..inputs.sets import Ephemerides, joint_provenance, prepare_sets
from ..inputs.times import clock_of, mjdref_of
from ..optimizer import Objective
from ..parameters import Values, by_parameter, checked_values, tie, with_times_in_seconds

_OF_ALL_SETS = ("by", "mjdref")  # settings
Binnings = Sequence[StokesData]  # one for each data set


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is needed to build a fit's objective, in its own bins or in another fit's.

    Attributes
    ----------
    model : Model
    settings : dict
        What the fit records: the model's name, the fixed values, any priors, and what the data
        were. A joint fit has the names in ``shared``, and each set's own settings in ``sets``.
    sets : list of Prepared
        Each has the usual bins, which give the goodness of fit and which comparisons use. It may
        have finer ones for the search, if the model changes faster than those can follow.
    start : dict
        A user's further first guess.
    posed : Model, optional
        The model as the user gave it, if `model` starts from the best values instead.
    """

    model: Model
    settings: State
    sets: Sequence[Prepared]
    start: dict[str, float] = field(default_factory=dict)
    posed: Model | None = None

    @classmethod
    def pose(
        cls,
        data: object,
        model: str | Model | Function,
        ephemeris: Ephemerides,
        fixed: Values | None,
        start: Values | None,
        shared: Collection[str] | None,
        priors: Priors | None,
    ) -> tuple[Self, State]:
        """From the arguments of `PolarizationFit`. It also gives the provenance of the data."""
        first = data[0] if isinstance(data, list | tuple) and data else data
        mjdref = mjdref_of(clock_of(first))
        fixed = with_times_in_seconds(fixed, mjdref)
        start = with_times_in_seconds(start, mjdref)
        name, physics = _model_of(model, fixed, start)
        settings: State = {"model": name, "fixed": {}}
        if physics.options:
            settings["options"] = physics.options

        if isinstance(data, list | tuple):
            sets = prepare_sets(data, physics, name, ephemeris)
            settings["shared"] = _shared_names(physics, shared)
            settings["sets"] = [_joint_settings(one) for one in sets]
            settings |= {
                key: value for key, value in sets[0].settings.items() if key in _OF_ALL_SETS
            }
            provenance = joint_provenance(sets)
        elif shared is not None:
            raise InvalidArgumentError("shared is for a joint fit, whose data are a list of sets")
        else:
            sets = [prepare(data, physics, name, ephemeris)]  # type: ignore[arg-type]
            settings |= sets[0].settings
            provenance = sets[0].provenance

        problem = cls(physics, settings, sets)
        parameters = problem.likelihood(problem.usual).parameters
        settings["fixed"] = checked_values(parameters, "fixed", fixed)
        if records := _prior_records(parameters, priors, settings["fixed"], mjdref):
            settings["priors"] = records
        if name == "function":  # whose parameters now hold it
            start = None
        sets = [problem._refined(number) for number in range(len(sets))]
        return cls(physics, settings, sets, checked_values(parameters, "start", start)), provenance

    @classmethod
    def restore(cls, settings: State, names: Sequence[str], stored: Sequence[State]) -> Self:
        """From a file, which holds each set's usual bins and then any finer ones."""
        model = model_from(settings["model"], settings.get("options", {}))
        if model is None:
            if "shared" in settings:
                own = [n for n in names if n in settings["shared"] or n.endswith("_1")]
                names = [n if n in settings["shared"] else n.removesuffix("_1") for n in own]
            model = UserFunction.lost(names)
        sets = []
        for own_settings, state in zip(settings.get("sets", [settings]), stored, strict=True):
            stokes, *fine = (StokesData.from_state(one) for one in state["points"])
            sets.append(Prepared(stokes, own_settings, {}, fine=fine[0] if fine else None))
        return cls(model, settings, sets)

    @property
    def is_joint(self) -> bool:
        """Whether the data were a list, even of one set."""
        return "shared" in self.settings

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that are not fitted."""
        return self.settings["fixed"]

    @property
    def usual(self) -> Binnings:
        """Each set's usual bins."""
        return [one.stokes for one in self.sets]

    @property
    def searched(self) -> Binnings:
        """The bins of each set in which the search is made."""
        return [one.searched for one in self.sets]

    @property
    def has_fine_bins(self) -> bool:
        """Whether those are not all the usual ones."""
        return any(one.fine for one in self.sets)

    @property
    def declared(self) -> list[Parameter]:
        """All the parameters, before the data have set their ranges."""
        if not self.is_joint:
            return list(self.model.parameters)
        return tie([self.model.parameters] * len(self.sets), self.settings["shared"])[0]

    def starting_at(self, best: np.ndarray) -> Self:
        """The same, with later searches starting from the ``best`` values that the fit found."""
        of_first_set = best[: len(self.model.parameters)]
        return dataclasses.replace(
            self, model=self.model.starting_at(of_first_set), posed=self.model
        )

    def as_posed(self) -> Self:
        """The inverse of `starting_at`: its searches owe nothing to the fit of the real data."""
        return dataclasses.replace(self, model=self.posed or self.model, posed=None)

    def members(self, binnings: Binnings) -> list[StokesDataset]:
        """The model on each set alone."""
        name = self.settings["model"]
        if not self.is_joint:
            return [dataset_for(binnings[0], self.model, name)]
        # A shared value must mean the same in each set, and a shared scan needs the same trials.
        frame = Frame.of(binnings) if self._needs_one_frame else None
        members = []
        for number, stokes in enumerate(binnings, start=1):
            try:
                members.append(dataset_for(stokes, self.model, name, frame))
            except InvalidArgumentError as error:
                raise InvalidArgumentError(f"set {number}: {error}") from error
        return members

    @property
    def _needs_one_frame(self) -> bool:
        model = self.model
        tied_to_place = {*model.at_mid_time, *model.at_pivot}
        tied_to_place |= {one.name for one in model.parameters if one.decisive}
        return bool(tied_to_place & set(self.settings["shared"]))

    def likelihood(self, binnings: Binnings) -> Dataset:
        """All the sets as one, without the priors."""
        members = self.members(binnings)
        if not self.is_joint:
            return members[0].with_fixed(self.fixed)
        shared = self.settings["shared"]
        for index, member in enumerate(members):
            fixed = [name.removesuffix(f"_{index + 1}") for name in self.fixed]
            members[index] = member.with_fixed(fixed + shared if len(members) > 1 else fixed)
        return join(members, shared)

    def priors(self, likelihood: Dataset) -> dict[str, Prior]:
        """Those that the user gave, on the parameters of the `likelihood`."""
        records = self.settings.get("priors", {})
        return {
            one.name: Prior.from_record(one, records[one.name])
            for one in likelihood.parameters
            if one.name in records
        }

    def objective(self, binnings: Binnings) -> Objective[Dataset]:
        """What the fit minimises. It refuses more free parameters than there are bins."""
        dataset = self.likelihood(binnings)
        if priors := self.priors(dataset):
            dataset = WithPriors(dataset, priors)
        objective = Objective(dataset, self.fixed)
        n_free = objective.free.sum() - len(priors)
        n_bins = sum(len(one.bins) for one in binnings)
        # A trend is one line in PD and another in PA, and each bin measures both.
        if n_bins * (2 if self.model.at_pivot else 1) < n_free and not self.model.is_steady:
            raise InsufficientDataError(
                f"there are {n_bins} points, fewer than the {n_free} free parameters; "
                "fix some, or use more bins"
            )
        return objective

    def _refined(self, number: int) -> Prepared:
        """A set, with finer bins about any sharp change that its events can time better."""
        own = self.sets[number]
        if not (own.observation and self.model.is_sharp):
            return own._replace(observation=None)

        def objective_on(stokes: StokesData) -> Objective[Dataset]:
            dataset = dataset_for(stokes, self.model, self.settings["model"])
            if not self.is_joint:
                return Objective(dataset, self.fixed)
            suffix = f"_{number + 1}"
            return Objective(dataset, {n.removesuffix(suffix): v for n, v in self.fixed.items()})

        finer = about_sharp_change(own.observation, own.stokes, objective_on)
        return own._replace(observation=None, fine=finer or own.fine)


def _model_of(
    model: str | Model | Function, fixed: Values | None, start: Values | None
) -> tuple[str, Model]:
    """The name that the fit records, and the model."""
    if isinstance(model, type) and issubclass(model, Model):
        model = model()
    if isinstance(model, Model):
        return model.name or type(model).__name__, model
    if callable(model):
        # In a joint fit, a fixed value such as that of pa_2 names no further parameter.
        own = {
            n: v
            for n, v in (fixed or {}).items()
            if n.rpartition("_")[0] not in (start or {}) or not n[-1].isdigit()
        }
        return "function", UserFunction.from_start(cast(Function, model), {**(start or {}), **own})
    name = checks.choice("model", model, MODELS)
    return name, MODELS[name]


def _shared_names(model: Model, shared: Collection[str] | None) -> list[str]:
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


def _joint_settings(prepared: Prepared) -> State:
    """With the set's first and last time, by which events are matched to it."""
    if prepared.sample is None:
        return prepared.settings
    return prepared.settings | {"span": prepared.sample.span.tolist()}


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


def bins_in_common(first: Problem, second: Problem) -> Binnings:
    """The bins in which to compare two fits: the coarser, leaving aside those of a steady model."""
    if len(first.sets) != len(second.sets):
        raise InvalidArgumentError(
            f"the two fits must be of the same data; one has {len(first.sets)} sets, and the other "
            f"{len(second.sets)}"
        )
    return [_common_bins(first, second, number) for number in range(len(first.sets))]


def _common_bins(first: Problem, second: Problem, number: int) -> StokesData:
    ours = first.sets[number]
    theirs = second.sets[number]
    same = ours.settings.get("events") == theirs.settings.get("events")
    if "events" not in ours.settings:
        same = same and ours.stokes.has_same_values(theirs.stokes)
    varying = [one for one in (first, second) if not one.model.is_steady]
    if len(varying) == 2:
        same = (
            same
            and ours.stokes.bins.variable == theirs.stokes.bins.variable
            and ours.settings.get("ephemeris") == theirs.settings.get("ephemeris")
        )
    if not same:
        message = "the two fits must be of the same data, and both against time or the same phase"
        raise InvalidArgumentError(f"set {number + 1}: {message}" if first.is_joint else message)
    # A sharp model widens the rows of a table that has no edges, which would blur a smooth one.
    coarsest = min(
        varying or [first], key=lambda one: (len(one.usual[number].bins), one.model.is_sharp)
    )
    return coarsest.usual[number]
