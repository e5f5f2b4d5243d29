"""Bins of time, of energy, and of a user's function of both."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import gti as gtis
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..support import checks
from . import edges as placing
from .edges import Binning, Bins

Function = Callable[..., ArrayLike]  # of times, and of energies or None
_GRID = 1 << 17  # moments at which a function of time alone is tried


def time_edges(observation: Observation, weights: np.ndarray, count: int) -> np.ndarray:
    """Edges of equal weight, from the start of the good time to its end."""
    gti, inner = observation.gti, observation.columns.time[placing.equal_shares(weights, count)]
    return np.unique(
        np.r_[gti[0, 0], inner[(inner > gti[0, 0]) & (inner < gti[-1, 1])], gti[-1, 1]]
    )


def by_time(observation: Observation, bins: Bins, mu_weighted: bool) -> Binning:
    """Each bin's centre is that of its good time."""
    if isinstance(bins, int):
        edges = time_edges(observation, placing.weights_of(observation, mu_weighted), bins)
        placing.note_fewer(edges, bins)
    else:
        edges = bins
    count, time = edges.size - 1, observation.columns.time
    start, stop = placing.cut_up(observation.gti, edges)
    pieces = placing.as_pieces(start, stop, placing.interval_of(start, edges), count)
    exposure, (start, stop, index) = placing.exposure_of(pieces, count), pieces.T
    moment = np.bincount(index.astype(int), (stop - start) * (start + stop) / 2, count)
    center = np.divide(moment, exposure, out=placing.middles(edges), where=exposure > 0)
    return Binning(edges, center, lambda s: placing.interval_of(time[s], edges), exposure, pieces)


def _by_values(
    observation: Observation, values: np.ndarray, bins: Bins, mu_weighted: bool
) -> Binning:
    """Bins that are all open throughout the good time."""
    edges, center = placing.of_values(values, placing.weights_of(observation, mu_weighted), bins)
    exposure = np.full(center.size, gtis.exposure(observation.gti))
    return Binning(
        edges, center, lambda s: np.searchsorted(edges, values[s], "right"), exposure, None
    )


def by_energy(observation: Observation, bins: Bins, mu_weighted: bool) -> Binning:
    """Edges of equal weight fall between the channels."""
    if observation.columns.energy.size == 0:
        raise InsufficientDataError("these events have no energy column")
    return _by_values(observation, observation.columns.energy, bins, mu_weighted)


def _call(function: Function, time: np.ndarray, energy: np.ndarray) -> np.ndarray:
    time, energy = time.view(), energy.view()
    time.flags.writeable = energy.flags.writeable = False
    answer = function(time, energy if energy.size else None)
    values = checks.array("the function's answer", getattr(answer, "value", answer))
    if values.shape != time.shape:
        raise InvalidArgumentError(
            f"the function must give one value for each of the {time.size:,} times that it is "
            f"given; its answer has shape {values.shape}"
        )
    return values


def by_function(
    observation: Observation, function: Function, bins: Bins, mu_weighted: bool
) -> Binning:
    """A function of time alone gives each bin its own exposure, and if it is slow, its GTIs."""
    time, energy, gti = observation.columns.time, observation.columns.energy, observation.gti
    values = _call(function, time, energy)
    binning = _by_values(observation, values, bins, mu_weighted)
    if not np.array_equal(_call(function, time, energy[::-1]), values, equal_nan=True):
        return binning
    count, whole = binning.center.size, gtis.exposure(gti)

    def label_at(moments: np.ndarray) -> np.ndarray:
        found = _call(function, moments, np.resize(energy, moments.size if energy.size else 0))
        if isinstance(bins, int):  # the outer edges only enclose the events' values
            found = np.clip(found, binning.edges[0], np.nextafter(binning.edges[-1], -np.inf))
        return np.searchsorted(binning.edges, found, side="right")

    # Steps of the golden ratio cannot fall into step with a periodic function.
    elapsed = np.sort(np.arange(1, _GRID) * (np.sqrt(5) - 1) / 2 % 1) * whole
    ends = np.cumsum(gti[:, 1] - gti[:, 0])
    interval = np.minimum(np.searchsorted(ends, elapsed), len(gti) - 1)
    moments = gti[interval, 1] - (ends[interval] - elapsed)
    try:
        sampled = np.bincount(label_at(moments), minlength=count + 2)[1:-1]
        pieces = _trace(label_at, gti, moments, count)
    except InvalidArgumentError:  # it answers only for the events themselves
        return binning
    binning.exposure = whole * sampled / moments.size
    labels, good = binning.label(slice(None)) - 1, gtis.contains(gti, time)
    labels = np.where(good & (labels < count), labels, -1)
    traced = np.column_stack([pieces[:, 2], np.full(len(pieces), -1)]).ravel()
    traced = np.r_[-1, traced][placing.interval_of(time, pieces[:, :2].ravel())]
    if np.mean(traced != labels) < 1e-4:
        binning.pieces, binning.exposure = pieces, placing.exposure_of(pieces, count)
    return binning


def _trace(
    label_at: Callable[[np.ndarray], np.ndarray], gti: np.ndarray, moments: np.ndarray, count: int
) -> np.ndarray:
    """Find by bisection where the label changes between neighbouring moments."""
    start, stop = placing.cut_up(gti, moments)
    last = np.nextafter(stop, -np.inf)
    first_label = label_at(start)
    changes = first_label != label_at(last)
    low, high = start[changes], last[changes]
    for _ in range(40 if changes.any() else 0):
        middle = (low + high) / 2
        same = label_at(middle) == first_label[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    start, stop = placing.cut_up(gti, np.r_[moments, high])
    return placing.as_pieces(start, stop, label_at(start), count)
