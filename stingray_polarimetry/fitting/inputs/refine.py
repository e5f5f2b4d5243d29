"""Bin events more finely about a sharp change, if the usual bins are too wide to time it."""

from collections.abc import Callable

import numpy as np

from ...events.observation import Observation
from ..datasets.stokes import StokesData
from ..optimizer import Objective
from . import events

_MAX_ROUNDS = 3
_LIKELY = 12  # the Δχ² within which a time of the change is likely
_ENOUGH_BINS = 12  # across the likely times; more than this need no refining
_MAX_NEW_BINS = 128
_EVENTS_PER_NEW_BIN = 10


def about_sharp_change(
    observation: Observation, stokes: StokesData, objective_on: Callable[[StokesData], Objective]
) -> StokesData | None:
    """Finer bins, or None if the model has no free, sharp time or ``stokes`` already resolves it.

    ``objective_on`` gives the fit's objective on any bins of the observation.
    """
    objective = objective_on(stokes)
    sharp = [
        index
        for index, parameter in enumerate(objective.dataset.parameters)
        if parameter.sharp and parameter.unit == "s" and objective.free[index]
    ]
    if not sharp or stokes.bins.variable != "time":
        return None
    edges = events.time_edges(observation)
    finer = None
    for _ in range(_MAX_ROUNDS):
        bins = (finer or stokes).bins
        span = _likely_span(objective, sharp[0], edges)
        n_bins = np.diff(np.searchsorted(bins.center, span))[0]
        n_events = np.diff(np.searchsorted(observation.columns.time, span))[0]
        n_new = min(_MAX_NEW_BINS, n_events // _EVENTS_PER_NEW_BIN)
        if n_bins > _ENOUGH_BINS or n_new < 2 * n_bins:
            break
        start, stop = bins.elapsed_by(span)
        edges = np.union1d(edges, bins.time_after(np.linspace(start, stop, n_new + 1)[1:-1]))
        finer = events.in_time(observation, edges)
        objective = objective_on(finer)
    return finer


def _likely_span(objective: Objective, index: int, edges: np.ndarray) -> np.ndarray:
    """The two edges that enclose the likely times of the change, with a bin to spare each way."""
    times = objective.dataset.trial_values(index)
    _, chi2 = objective.profile([index], times[:, None], n_guesses=1, ceiling=-np.inf)
    likely = times[chi2 < chi2.min() + _LIKELY]
    first, last = np.searchsorted(edges, likely[[0, -1]])
    return edges[[max(first - 2, 0), min(last + 1, edges.size - 1)]]
