"""Tell what kind of data a user has passed, and put it in the bins that a model needs."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...binned.polarization import BinnedPolarization
from ...events.inherited import AlignedEventList
from ...events.observation import Observation
from ...exceptions import InvalidArgumentError
from ...models.base import Model
from ...pulse.profile import PulseProfile
from ...qpo.waveform import QPOWaveform
from ...storage.migrations import State
from ...support import checks
from ...tables.sources import is_table
from ...timing.ephemeris import Ephemeris, as_settings, on_clock_of
from ..datasets.stokes import StokesData
from . import events, table


class Prepared(NamedTuple):
    """A fit's data, and what the fit records about them."""

    stokes: StokesData
    settings: State
    provenance: State
    observation: Observation | None = None  # if the data are events
    fine: StokesData | None = None  # the same events in finer bins, for the search
    only_centers: bool = False  # whether the data are a table with no bin edges


def prepare(data: object, model: Model, name: str, ephemeris: Ephemeris | None) -> Prepared:
    """``name`` is the model's, for messages."""
    settings: State = {}
    if ephemeris is not None:
        settings["ephemeris"] = as_settings(checks.instance("ephemeris", ephemeris, Ephemeris))
    if isinstance(data, AlignedEventList):
        return _from_events(Observation.of(data), model, name, ephemeris)
    if isinstance(data, BinnedPolarization | PulseProfile):
        own = {key: data.settings[key] for key in ("ephemeris", "bins") if key in data.settings}
        return Prepared(_from_bins(data), settings | own, data.provenance)
    if isinstance(data, QPOWaveform):
        raise InvalidArgumentError(table.NOT_INDEPENDENT)
    if not is_table(data):
        raise InvalidArgumentError(
            "data must be events, a BinnedPolarization, a PulseProfile, or a table or its path; "
            f"got {type(data).__name__}"
        )
    opened = table.open_table(data)
    variable = table.variable_of(opened, model, ephemeris is not None)
    stokes = table.from_table(opened, variable, model)
    provenance = {}
    if isinstance(data, str | os.PathLike):  # so that the fit is never written over it
        provenance["files"] = [str(Path(data).expanduser().resolve())]
    return Prepared(
        stokes, settings, provenance, only_centers=not table.has_edges(opened, variable)
    )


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
    settings["events"] = events.fingerprint(observation)
    return Prepared(stokes, settings, observation.provenance, observation, fine)


def _from_bins(binned: BinnedPolarization | PulseProfile) -> StokesData:
    """In the user's own bins."""
    value = binned.q + 1j * binned.u
    # A bin's own scatter is a poor error if it has few events, so q and u share theirs.
    error = np.sqrt((binned.q_err**2 + binned.u_err**2) / 2)
    edges = np.array([binned.edges[:-1], binned.edges[1:]])
    if "ephemeris" in binned.settings:
        return StokesData.in_phase(value, error, error, edges, binned.rate)
    if isinstance(binned, PulseProfile) or binned.settings["by"] != "time":
        raise InvalidArgumentError(
            f"a fit needs bins of time or phase; these are of {binned.settings['by']}"
        )
    gti = np.concatenate([binned.gti(index) for index in range(value.size)])
    return StokesData.in_time(value, error, error, edges, gti)
