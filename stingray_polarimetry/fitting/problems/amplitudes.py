"""A model of Fourier amplitudes, with the lag spectra or component results that it is fitted to."""

import itertools
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, cast

import numpy as np

from ... import stokes
from ...campaign.inputs import Input
from ...caveats import held
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...models.base import Model
from ...models.physical.base import AmplitudeModel
from ...models.physical.precession import PrecessionModel, through_dead_time
from ...qpo.polarization import ComponentPolarization
from ...storage.migrations import State
from ...storage.tables import input_files
from ...support.plotting import Drawn, Panels
from ..datasets.amplitudes import AmplitudeDataset, EnergyBands
from ..datasets.base import Dataset
from ..datasets.either import Either
from ..inputs.amplitudes import AmplitudeData, Result, as_result
from ..inputs.sets import MAX_SETS, check_count, label_of, named
from ..optimizer import Objective
from ..plots.amplitudes import draw_amplitudes
from .base import Problem, shared_names

_N_PHASES = 64  # of a drawn cycle, as in a waveform
_SAME_MEAN = 0.1  # sigma


def results_among(inputs: Sequence[object]) -> list[Result]:
    """All the inputs as results, or none if they are other data. A mixture is refused."""
    check_count(inputs)
    results = [as_result(one) for one in inputs]
    for number, result in enumerate(results, start=1):
        if (result is None) != (results[0] is None):
            raise InvalidArgumentError(
                f"only one of set 1 and {label_of(number, inputs[number - 1])} holds amplitudes"
            )
    return [one for one in results if one is not None]


@dataclass(frozen=True, eq=False, kw_only=True)
class AmplitudeProblem(Problem[AmplitudeData]):
    """Each energy band of each of its ``results`` is one set, and they are counted in that order.

    ``waveforms`` has each result's flux, PD and PA and their errors, as (energy band, 6, phase).
    """

    results: Sequence[AmplitudeData]
    waveforms: Sequence[np.ndarray | None]

    @classmethod
    def of(
        cls,
        data: object,
        results: Sequence[Result],
        model: Model,
        settings: State,
        shared: Collection[str] | None,
    ) -> tuple[Self, State]:
        """``results`` are the user's ``data``, read. It also gives their provenance."""
        model = cast(AmplitudeModel, model)
        is_list = isinstance(data, list | tuple)
        inputs = data if isinstance(data, list | tuple) else [data]
        labels = [label_of(number, one) for number, one in enumerate(inputs, start=1)]
        each = []
        for label, result in zip(labels, results, strict=True):
            with named(label if is_list else None):
                each.append(AmplitudeData.of(result, model))
        _refuse_shared_events(labels, results)

        n_sets = sum(one.n_energies for one in each)
        if n_sets > MAX_SETS:
            raise InvalidArgumentError(
                f"{n_sets} energy bands are past a joint fit's limit of {MAX_SETS} sets"
            )
        settings = settings | {"sets": [result.settings for result in results]}
        if is_list or n_sets > 1:
            settings["shared"] = shared_names(model, shared)
        elif shared is not None:
            raise InvalidArgumentError("shared is for a joint fit, of a list or of energy bands")
        is_cyclic = isinstance(model, PrecessionModel)
        waveforms = [_waveforms(result) if is_cyclic else None for result in results]
        problem = cls(model=model, settings=settings, results=each, waveforms=waveforms)
        return problem, _provenance(inputs, results)

    @classmethod
    def restore(cls, model: Model, settings: State, stored: Sequence[State]) -> Self:
        """From a file."""
        results = [AmplitudeData.from_state(one["amplitudes"]) for one in stored]
        waveforms = [one["model_view"]["waveforms"] for one in stored]
        return cls(model=model, settings=settings, results=results, waveforms=waveforms)

    def stored(self, views: Sequence[State]) -> list[State]:
        return [
            {"points": None, "view": None, "amplitudes": one.to_state(), "model_view": view}
            for one, view in zip(self.results, views, strict=True)
        ]

    @property
    def physics(self) -> AmplitudeModel:
        """The `model`, as what it is."""
        return cast(AmplitudeModel, self.model)

    @property
    def usual(self) -> Sequence[AmplitudeData]:
        return self.results

    @property
    def n_sets(self) -> int:
        return sum(one.n_energies for one in self.results)

    def likelihood(self, data: Sequence[AmplitudeData]) -> Dataset:
        branches = [self._joined(data, model) for model in self.physics.branches(self.held)]
        return Either(branches) if len(branches) > 1 else branches[0]

    def _joined(self, data: Sequence[AmplitudeData], model: AmplitudeModel) -> Dataset:
        bands = [AmplitudeDataset(one, k, model) for one in data for k in range(one.n_energies)]
        return EnergyBands(bands, self.settings["shared"]) if self.is_joint else bands[0]

    def require_enough(self, data: Sequence[AmplitudeData], objective: Objective) -> None:
        if (
            self.dof(objective) + len(self.settings.get("priors", ())) < 0
            and not self.model.is_steady
        ):
            raise InsufficientDataError(
                f"there are {objective.dataset.n_measured} numbers, fewer than the "
                f"{objective.free.sum()} free parameters; fix some, or use more bands"
            )

    def dof(self, objective: Objective) -> int:
        """With those given back that parameters do not use, since they are degenerate."""
        n_degenerate = self.physics.n_degenerate(self.held)
        if self.is_joint and not set(self.model.contour_parameters) & set(self.settings["shared"]):
            n_degenerate *= self.n_sets
        # A prior that breaks a degeneracy stands in for the fixed value.
        n_broken = self.physics.n_degenerate(frozenset(self.fixed)) - self.physics.n_degenerate(
            self.held
        )
        return objective.dof + n_degenerate + n_broken

    def in_common_with(self, other: Problem) -> Sequence[AmplitudeData]:
        """The rows that both describe, leaving aside a steady model, which describes any."""
        same = isinstance(other, AmplitudeProblem) and len(other.results) == len(self.results)
        if not (same and all(map(AmplitudeData.is_of_same_result, self.results, other.usual))):
            raise InvalidArgumentError("the two fits must be of the same amplitudes")
        varying = [one for one in (self, other) if not one.model.is_steady] or [self]
        return min(
            (one.usual for one in varying), key=lambda data: sum(d.vectors.size for d in data)
        )

    def chosen(self, best: np.ndarray) -> Dataset:
        """The likelihood, with any choice that no parameter makes as it is at the best values."""
        likelihood = self.likelihood(self.results)
        return likelihood.branch_at(best) if isinstance(likelihood, Either) else likelihood

    def views(self, dataset: Dataset, best: np.ndarray) -> list[State]:
        members = iter(self.chosen(best).members())
        views = []
        for data, waveforms in zip(self.results, self.waveforms, strict=True):
            own = [
                (cast(AmplitudeDataset, one), best[None, at])
                for one, at in itertools.islice(members, data.n_energies)
            ]
            cycles = None if waveforms is None else np.array([_cycle(*pair) for pair in own])
            expected = np.vstack([one.predicted(values) for one, values in own])
            views.append({"expected": expected, "waveforms": waveforms, "cycles": cycles})
        return views

    def draw(self, views: Sequence[State], title: str, ax: Panels) -> Drawn:
        bands = [one.get("energy_edges") for one in self.settings["sets"]]
        return draw_amplitudes(self.results, views, bands, self.is_joint, title, ax)


def _refuse_shared_events(labels: Sequence[str], results: Sequence[Result]) -> None:
    inputs = [Input.of(result, index) for index, result in enumerate(results)]
    for (first_label, first), (label, second) in itertools.combinations(
        zip(labels, inputs, strict=True), 2
    ):
        if first.amplitudes.shape[1] == second.amplitudes.shape[1]:
            overlap = first.shares_events_with(second)
        else:
            overlap = first.is_of_same_files_as(second) or _is_whole_of(first, second)
        if overlap:
            raise InvalidArgumentError(
                f"{label} is of the same observation as {first_label}, which would count twice; "
                "for energy bands, give one result that has energy_edges"
            )


def _is_whole_of(first: Input, second: Input) -> bool:
    """Whether two results in different energy bands have the same events and the same mean."""
    means = []
    for one in (first.amplitudes.mean, second.amplitudes.mean):
        weight = np.nan_to_num(one.error**-2.0)
        means.append(np.nan_to_num(one.q + 1j * one.u) @ weight / weight.sum())
    is_alike = abs(means[0] - means[1]) * np.sqrt(weight.sum()) < _SAME_MEAN
    return bool(first.n_events == second.n_events and is_alike)


def _provenance(inputs: Sequence[object], results: Sequence[Result]) -> State:
    """With every file, so that the fit is written over none of them."""
    paths = [one for one in inputs if isinstance(one, str | os.PathLike)]
    files = [str(Path(one).expanduser().resolve()) for one in paths]
    for result in results:
        files += input_files(result.provenance)
    return {"files": list(dict.fromkeys(files)), "sets": [one.provenance for one in results]}


def _waveforms(result: Result) -> np.ndarray:
    """NaN for an energy band that has none."""
    assert isinstance(result, ComponentPolarization)
    n_energies = max(len(result.settings["energy_edges"] or ()) - 1, 1)
    waveforms = np.full((n_energies, 6, _N_PHASES), np.nan)
    for index in range(n_energies):
        try:
            with held():
                # The model's cycle is drawn through the dead time.
                one = result.waveform(energy_index=index, correct_deadtime=False)
        except InsufficientDataError:
            continue
        waveforms[index] = one.flux, one.pd, one.pa, one.flux_err, one.pd_err, one.pa_err
    return waveforms


def _cycle(dataset: AmplitudeDataset, values: np.ndarray) -> np.ndarray:
    """The model's flux, PD and PA as a waveform has them: from the peak of the fundamental."""
    model = cast(PrecessionModel, dataset.model)
    phi = 2 * np.pi * np.arange(_N_PHASES) / _N_PHASES
    flux = model.cycle(values, phi, dataset.bands)[0][0]
    peak = 0.0 if flux @ np.cos(phi) >= 0 else np.pi  # the flux is even in φ
    (flux,), (polarized,) = through_dead_time(
        *model.cycle(values, phi + peak, dataset.bands), dataset.bands.dead
    )
    polarization = polarized / np.maximum(flux, 1e-30)
    pd, pa = stokes.to_polar(polarization.real, polarization.imag)
    return np.array([flux, pd, pa])
