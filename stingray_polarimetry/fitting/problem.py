"""What a user asks to be fitted, once it is checked: data in bins, a model, and fixed values."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..models.base import Model
from ..models.function import Function, UserFunction
from ..models.parameter import Parameter
from ..models.registry import MODELS
from ..storage.migrations import State
from ..support import checks
from ..timing.ephemeris import Ephemeris
from .datasets.forms import dataset_for
from .datasets.stokes import StokesData, StokesDataset
from .inputs.prepare import prepare
from .inputs.refine import about_sharp_change
from .inputs.times import clock_of, mjdref_of
from .optimizer import Objective
from .parameters import Values, checked_values, with_times_in_seconds


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is needed to build a fit's objective, in its own bins or in another fit's.

    Attributes
    ----------
    model : Model
    settings : dict
        What the fit records: the model's name, the fixed values, and what the data were.
    stokes : StokesData
        The usual bins, which give the goodness of fit and which comparisons use.
    fine : StokesData, optional
        Finer bins for the search, if the model changes faster than the usual ones can follow.
    start : dict
        A user's further first guess.
    only_centers : bool
        Whether the data are a table that does not tell how wide its bins are.
    posed : Model, optional
        The model as the user gave it, if `model` starts from the best values instead.
    """

    model: Model
    settings: State
    stokes: StokesData
    fine: StokesData | None = None
    start: dict[str, float] = field(default_factory=dict)
    only_centers: bool = False
    posed: Model | None = None

    @classmethod
    def pose(
        cls,
        data: object,
        model: str | Function,
        ephemeris: Ephemeris | None,
        fixed: Values | None,
        start: Values | None,
    ) -> tuple[Self, State]:
        """From the arguments of `PolarizationFit`. It also gives the provenance of the data."""
        mjdref = mjdref_of(clock_of(data))
        fixed = with_times_in_seconds(fixed, mjdref)
        start = with_times_in_seconds(start, mjdref)
        physics: Model
        if callable(model):
            name = "function"
            physics = UserFunction.from_start(model, {**(start or {}), **(fixed or {})})
            start = None  # the function's parameters now hold it
        else:
            name = checks.choice("model", model, MODELS)
            physics = MODELS[name]
        prepared = prepare(data, physics, name, ephemeris)
        parameters = dataset_for(prepared.stokes, physics, name).parameters
        settings = {"model": name, "fixed": checked_values(parameters, "fixed", fixed)}
        problem = cls(
            model=physics,
            settings=settings | prepared.settings | clock_of(data),
            stokes=prepared.stokes,
            fine=prepared.fine,
            start=checked_values(parameters, "start", start),
            only_centers=prepared.only_centers,
        )
        if prepared.observation and physics.is_sharp:
            finer = about_sharp_change(prepared.observation, prepared.stokes, problem.objective)
            problem = dataclasses.replace(problem, fine=finer or prepared.fine)
        return problem, prepared.provenance

    @classmethod
    def restore(
        cls, settings: State, parameters: Sequence[Parameter], binnings: Sequence[State]
    ) -> Self:
        """From a file, which holds the usual bins and then any finer ones."""
        model = MODELS.get(settings["model"]) or UserFunction.lost([one.name for one in parameters])
        stokes = StokesData.from_state(binnings[0])
        fine = StokesData.from_state(binnings[1]) if len(binnings) > 1 else None
        return cls(model, settings, stokes, fine)

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that are not fitted."""
        return self.settings["fixed"]

    def starting_at(self, best: np.ndarray) -> Self:
        """The same, with later searches starting from the ``best`` values that the fit found."""
        return dataclasses.replace(self, model=self.model.starting_at(best), posed=self.model)

    def as_posed(self) -> Self:
        """The inverse of `starting_at`: its searches owe nothing to the fit of the real data."""
        return dataclasses.replace(self, model=self.posed or self.model, posed=None)

    def objective(self, stokes: StokesData) -> Objective[StokesDataset]:
        """χ² in some bins. It refuses a model that has more free parameters than there are bins."""
        objective = Objective(dataset_for(stokes, self.model, self.settings["model"]), self.fixed)
        n_free = objective.free.sum()
        if len(stokes.bins) < n_free and not self.model.is_steady:
            raise InsufficientDataError(
                f"there are {len(stokes.bins)} points, fewer than the {n_free} free parameters; "
                "fix some, or use more bins"
            )
        return objective


def bins_in_common(first: Problem, second: Problem) -> StokesData:
    """The bins in which to compare two fits: the coarser, leaving aside those of a steady model."""
    same = first.settings.get("events") == second.settings.get("events")
    if "events" not in first.settings:
        same = same and first.stokes.has_same_values(second.stokes)
    varying = [one for one in (first, second) if not one.model.is_steady]
    if len(varying) == 2:
        same = (
            same
            and first.stokes.bins.variable == second.stokes.bins.variable
            and first.settings.get("ephemeris") == second.settings.get("ephemeris")
        )
    if not same:
        raise InvalidArgumentError(
            "the two fits must be of the same data, and both against time or the same phase"
        )
    # A sharp model widens the rows of a table that has no edges, which would blur a smooth one.
    return min(
        varying or [first], key=lambda one: (len(one.stokes.bins), one.model.is_sharp)
    ).stokes
