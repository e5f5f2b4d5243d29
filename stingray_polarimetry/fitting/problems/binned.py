"""A model of q and u against time, phase or energy, with its data in bins."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...binned.plots import band_names
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...models.base import AngleModel, Model
from ...storage.migrations import State
from ...support.plotting import Drawn, Panels
from .. import verdicts
from ..datasets.base import Dataset
from ..datasets.forms import dataset_for
from ..datasets.joint import join
from ..datasets.stokes import Frame, StokesData, StokesDataset
from ..inputs.prepare import Prepared, prepare
from ..inputs.refine import about_sharp_change
from ..inputs.sets import Ephemerides, check_count, joint_provenance, prepare_sets
from ..optimizer import Objective
from ..plots.view import View, draw_fit, draw_sets
from ..search import Solution
from ..wording import pivot_in_words
from .base import Problem, shared_names

_OF_ALL_SETS = ("by", "mjdref")  # settings
_OF_ALL_BANDS = "phase0"  # the parameter that the bands of one fold share
Binnings = Sequence[StokesData]  # one for each data set


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedProblem(Problem[StokesData]):
    """Each of its ``sets`` has the usual bins, and may have finer ones for the search."""

    sets: Sequence[Prepared]

    @classmethod
    def of(
        cls,
        data: object,
        model: Model,
        settings: State,
        ephemeris: Ephemerides,
        shared: Collection[str] | None,
    ) -> tuple[Self, State]:
        """From a user's data. It also gives their provenance."""
        is_list = isinstance(data, list | tuple)
        if isinstance(data, list | tuple):
            inputs = prepare_sets(data, model, settings["model"], ephemeris)
        else:
            inputs = [prepare(data, model, settings["model"], ephemeris)]  # type: ignore[arg-type]
        sets = [band for bands in inputs for band in bands]
        if not is_list and len(sets) == 1:
            if shared is not None:
                raise InvalidArgumentError(
                    "shared is for a joint fit, whose data are a list of sets or a fold with bands"
                )
            (only,) = sets
            return cls(model=model, settings=settings | only.settings, sets=[only]), only.provenance
        check_count(sets)
        settings = settings | _ties(model, shared, inputs, is_list)
        settings["sets"] = [_joint_settings(one) for one in sets]
        settings |= {key: value for key, value in sets[0].settings.items() if key in _OF_ALL_SETS}
        return cls(model=model, settings=settings, sets=sets), joint_provenance(sets)

    @classmethod
    def restore(cls, model: Model, settings: State, stored: Sequence[State]) -> Self:
        """From a file, which holds each set's usual bins and then any finer ones."""
        sets = []
        for own_settings, state in zip(settings.get("sets", [settings]), stored, strict=True):
            stokes, *fine = (StokesData.from_state(one) for one in state["points"])
            sets.append(Prepared(stokes, own_settings, {}, fine=fine[0] if fine else None))
        return cls(model=model, settings=settings, sets=sets)

    def stored(self, views: Sequence[State]) -> list[State]:
        return [
            {
                "points": [bins.to_state() for bins in (one.stokes, one.fine) if bins],
                "view": view,
                "amplitudes": None,
                "model_view": None,
            }
            for one, view in zip(self.sets, views, strict=True)
        ]

    @property
    def n_sets(self) -> int:
        return len(self.sets)

    @property
    def usual(self) -> Binnings:
        return [one.stokes for one in self.sets]

    @property
    def searched(self) -> Binnings | None:
        return [one.searched for one in self.sets] if any(one.fine for one in self.sets) else None

    def members(self, binnings: Binnings) -> list[StokesDataset]:
        """The model on each set alone."""
        name = self.settings["model"]
        if not self.is_joint:
            return [dataset_for(binnings[0], self.model, name)]
        # A shared value must mean the same in each set.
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
        tied_to_place |= {one.name for one in model.parameters if one.sharp}
        if isinstance(model, AngleModel) and model.orthogonal_modes:  # the first set picks the mode
            tied_to_place.add(model.overall_pa)
        return bool(tied_to_place & set(self.settings["shared"]))

    @property
    def frames(self) -> list[Frame]:
        """The one that all the sets have, or else each set's own."""
        if self.is_joint and not self._needs_one_frame:
            return [Frame.of([one]) for one in self.usual]
        return [Frame.of(self.usual)]

    def place_in_words(self) -> str:
        if not self.model.at_pivot:
            return ""
        return " " + pivot_in_words(
            self.sets[0].variable, np.array([one.pivot for one in self.frames])
        )

    def likelihood(self, data: Binnings) -> Dataset:
        members = self.members(data)
        if not self.is_joint:
            return members[0].with_fixed(self.fixed)
        shared = self.settings["shared"]
        for index, member in enumerate(members):
            fixed = [name.removesuffix(f"_{index + 1}") for name in self.fixed]
            members[index] = member.with_fixed(fixed + shared if len(members) > 1 else fixed)
        return join(members, shared, self.settings.get("groups"))

    def require_enough(self, data: Binnings, objective: Objective) -> None:
        n_free = objective.free.sum() - len(self.settings.get("priors", ()))
        n_bins = sum(len(one.bins) for one in data)
        # A trend is one line in PD and another in PA, and each bin measures both.
        if n_bins * (2 if self.model.at_pivot else 1) < n_free and not self.model.is_steady:
            raise InsufficientDataError(
                f"there are {n_bins} points, fewer than the {n_free} free parameters; "
                "fix some, or use more bins"
            )

    def refined(self) -> Self:
        """With finer bins about any sharp change. It lets go of the events."""
        return dataclasses.replace(self, sets=[self._refined(k) for k in range(self.n_sets)])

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

    def adjust(self, dataset: Dataset, solution: Solution) -> None:
        """Rows of unknown width tell only between which two of them a sharp change lies."""
        profiles = solution.profiles
        for index, parameter in enumerate(dataset.parameters):
            if not (parameter.sharp and parameter.name in profiles):
                continue
            pairs = zip(self.sets, dataset.members(), strict=True)
            sets = [one for one, member in pairs if index in member.indices]
            if all(one.only_centers for one in sets):
                centers = np.unique(np.concatenate([one.stokes.bins.center for one in sets]))
                is_timed_by_prior = parameter.name in self.settings.get("priors", ()) and (
                    np.ptp(profiles[parameter.name].interval(1)) < np.median(np.diff(centers)) / 2
                )
                if not is_timed_by_prior:
                    profiles[parameter.name] = profiles[parameter.name].between(centers)

    def warn_of_data(self, objective: Objective, best: np.ndarray) -> None:
        for prepared, (dataset, indices) in zip(
            self.sets, objective.dataset.members(), strict=True
        ):
            if prepared.is_table:
                residuals = dataset.residuals(best[None, indices], dataset.observed)[0]
                dof = Objective(dataset, {}).dof if self.is_joint else objective.dof
                verdicts.warn_if_correlated(residuals[: dataset.n_measured], dof)

    def views(self, dataset: Dataset, best: np.ndarray) -> list[State]:
        return [View.of(one, best[indices])._asdict() for one, indices in dataset.members()]

    def merged_chi2(self, views: Sequence[State]) -> tuple[float, int]:
        """The fitted parameters are not taken off the degrees of freedom, which is cautious."""
        chi2 = 0.0
        dof = 0
        for data, state in zip(self.usual, views, strict=True):
            view = View(**state)
            if view.x.size < len(data.bins) and not data.shared_err.size:
                chi2 += float(np.sum(np.abs((view.value - view.expected) / view.error) ** 2))
                dof += 2 * view.x.size
        return chi2, dof

    def draw(self, views: Sequence[State], title: str, ax: Panels) -> Drawn:
        each = [View(**view) for view in views]
        if self.is_joint:
            names = [_set_name(k, one) for k, one in enumerate(self.sets, start=1)]
            return draw_sets(each, self.usual, title, names, ax)
        return draw_fit(each[0], self.usual[0], title, ax)

    def in_common_with(self, other: Problem) -> Binnings:
        """The coarser bins, leaving aside those of a steady model."""
        if not isinstance(other, BinnedProblem):
            raise InvalidArgumentError(
                "the two fits must be of the same data; one is of amplitudes"
            )
        if self.n_sets != other.n_sets:
            raise InvalidArgumentError(
                f"the two fits must be of the same data; one has {self.n_sets} sets, and the other "
                f"{other.n_sets}"
            )
        return [_common_bins(self, other, number) for number in range(self.n_sets)]


def _ties(
    model: Model,
    shared: Collection[str] | None,
    inputs: Sequence[Sequence[Prepared]],
    is_list: bool,
) -> State:
    """What all sets share, and what the bands of each input do, unless nothing is to be shared."""
    names = shared_names(model, shared)
    has_bands = any(len(bands) > 1 for bands in inputs)
    is_own = _OF_ALL_BANDS in {one.name for one in model.parameters} - set(names)
    if not (names and has_bands and is_own):
        return {"shared": names}
    if not is_list:
        return {"shared": [*names, _OF_ALL_BANDS]}
    numbers = [number for number, bands in enumerate(inputs, start=1) for _ in bands]
    return {"shared": names, "groups": {_OF_ALL_BANDS: numbers}}


def _set_name(number: int, prepared: Prepared) -> str:
    return ", ".join([f"Set {number}", *band_names(prepared.settings.get("band", ()))])


def _joint_settings(prepared: Prepared) -> State:
    """With the set's first and last time, by which events are matched to it."""
    if prepared.sample:
        return prepared.settings | {"span": prepared.sample.span.tolist()}
    if prepared.stokes.bins.variable == "time":
        return prepared.settings | {"span": [float(end) for end in prepared.stokes.bins.span]}
    return prepared.settings


def _common_bins(first: BinnedProblem, second: BinnedProblem, number: int) -> StokesData:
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
