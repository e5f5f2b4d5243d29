"""Tell what kind of data a user has passed, and put it in the bins that a model needs."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...binned.polarization import BinnedPolarization, event_mean_of, sample_of_bins
from ...binned.sample import EventSample
from ...events.inherited import AlignedEventList
from ...events.observation import Observation
from ...exceptions import InvalidArgumentError, InvalidFileError
from ...models.base import Model
from ...phasors.doubts import check_pulse
from ...pulse.profile import PulseProfile, sample_of_fold
from ...qpo.waveform import QPOWaveform
from ...storage.migrations import State
from ...support import checks
from ...tables.sources import is_table
from ...timing.ephemeris import Ephemeris, as_settings, on_clock_of
from ..datasets.stokes import StokesData
from . import events, folds, table
from .times import clock_of


class Prepared(NamedTuple):
    """A fit's data, and what the fit records about them."""

    stokes: StokesData
    settings: State
    provenance: State
    observation: Observation | None = None  # if the data are events
    fine: StokesData | None = None  # the same events in finer bins, for the search
    only_centers: bool = False  # whether the data are a table with no bin edges
    is_table: bool = False
    sample: EventSample | None = None  # unless the data are a table, or from an old file

    @property
    def variable(self) -> str:
        """What the bins are of, in a user's words."""
        return self.settings.get("by", self.stokes.bins.variable)

    @property
    def searched(self) -> StokesData:
        """The bins in which the search is made."""
        return self.fine or self.stokes


def prepare(data: object, model: Model, name: str, ephemeris: Ephemeris | None) -> list[Prepared]:
    """One data set, or one for each band of a fold. ``name`` is the model's, for messages."""
    settings: State = {}
    if ephemeris is not None:
        settings["ephemeris"] = as_settings(checks.instance("ephemeris", ephemeris, Ephemeris))
    if isinstance(data, AlignedEventList):
        prepared = _from_events(Observation.of(data), model, name, ephemeris)
        return [prepared._replace(settings=prepared.settings | clock_of(data))]
    if isinstance(data, PulseProfile):
        return _from_fold(data, data.provenance)
    if isinstance(data, BinnedPolarization):
        settings |= {
            key: data.settings[key] for key in ("ephemeris", "bins") if key in data.settings
        }
        if data.settings["by"] not in ("time", "pulse phase"):
            settings["by"] = data.settings["by"]
        stokes = _from_bins(data, model)
        return [Prepared(stokes, settings, data.provenance, sample=sample_of_bins(data))]
    if isinstance(data, QPOWaveform):
        raise InvalidArgumentError(table.NOT_INDEPENDENT)
    if not is_table(data):
        raise InvalidArgumentError(
            "data must be events, a BinnedPolarization, a PulseProfile, or a table or its path; "
            f"got {type(data).__name__}"
        )
    opened = table.open_table(data)
    provenance = {}
    if isinstance(data, str | os.PathLike):  # so that the fit is never written over it
        provenance["files"] = [str(Path(data).expanduser().resolve())]
    saved = _saved_result(data, opened.meta)
    sample = None
    if isinstance(saved, PulseProfile):
        if {"energy_edges", "off_pulse"} & set(saved.settings):  # its table does not tell all
            return _from_fold(saved, provenance)
        sample = sample_of_fold(saved)
    elif saved is not None:
        sample = sample_of_bins(saved)
    if "noise_share" in opened.headings:
        raise InvalidArgumentError(
            "the rows of a fold with off_pulse share its noise, and a table's are taken to be "
            "independent; fit the PulseProfile, or the file that it wrote"
        )
    variable = table.variable_of(opened, model, ephemeris is not None)
    stokes = table.from_table(opened, variable, model)
    if variable not in ("time", "phase"):
        settings["by"] = variable
    only_centers = not table.has_edges(opened, variable)
    return [
        Prepared(
            stokes, settings, provenance, only_centers=only_centers, is_table=True, sample=sample
        )
    ]


def _saved_result(
    data: object, meta: Mapping[str, object]
) -> PulseProfile | BinnedPolarization | None:
    """Saved bins or a saved fold, so that a joint fit can tell whose events they are."""
    kind = meta.get("kind", meta.get("KIND"))
    if isinstance(data, str | os.PathLike):
        with contextlib.suppress(InvalidFileError):  # as it is once a user has edited it
            if kind == "PulseProfile":
                return PulseProfile.read(data)
            if kind == "BinnedPolarization":
                return BinnedPolarization.read(data)
    return None


def _from_fold(fold: PulseProfile, provenance: State) -> list[Prepared]:
    settings: State = {
        key: fold.settings[key] for key in ("ephemeris", "off_pulse") if key in fold.settings
    }
    edges = fold.settings.get("energy_edges")
    return [
        Prepared(
            stokes,
            settings | {"band": edges[index : index + 2]} if edges else settings,
            provenance,
            sample=sample_of_fold(fold),
        )
        for index, stokes in enumerate(folds.bands_of(fold))
    ]


def _from_events(
    observation: Observation, model: Model, name: str, ephemeris: Ephemeris | None
) -> Prepared:
    """In bins of phase if there is an ephemeris and the model allows it, or else of time."""
    if model.variable == "phase" and ephemeris is None:
        raise InvalidArgumentError(f"the model {name!r} needs an ephemeris to fold the events on")
    settings: State = {}
    if model.variable == "time" or ephemeris is None:
        stokes = events.in_time(observation, events.time_edges(observation))
        fine = None
    else:
        ephemeris = on_clock_of(observation, ephemeris)
        settings["ephemeris"] = as_settings(ephemeris)
        stokes, fine = events.in_phase(observation, ephemeris, model.free_pd)
        if not model.is_steady:
            check_pulse(observation, ephemeris)
    settings["events"] = events.fingerprint(observation)
    return Prepared(
        stokes,
        settings,
        observation.provenance,
        observation,
        fine,
        sample=EventSample.of(observation),
    )


def _from_bins(binned: BinnedPolarization, model: Model) -> StokesData:
    """In the user's own bins."""
    value = binned.q + 1j * binned.u
    # A bin's own scatter is a poor error if it has few events, so q and u share theirs.
    error = np.sqrt((binned.q_err**2 + binned.u_err**2) / 2)
    edges = np.array([binned.edges[:-1], binned.edges[1:]])
    if "ephemeris" in binned.settings:
        return StokesData.in_phase(value, error, error, edges, binned.rate)
    if binned.settings["by"] != "time":
        return StokesData.in_values(
            binned.settings["by"], value, error, error, edges, binned.center
        )
    gti = np.concatenate([binned.gti(index) for index in range(value.size)])
    stokes = StokesData.in_time(value, error, error, edges, gti)
    if not model.at_pivot:
        return stokes
    # A source that fades has most of a bin's events early in it.
    own_bin = np.searchsorted(binned.edges, stokes.bins.center) - 1
    shift = event_mean_of(binned)[own_bin] - stokes.bins.center
    return replace(stokes, bins=replace(stokes.bins, nodes=stokes.bins.nodes + shift[:, None]))
