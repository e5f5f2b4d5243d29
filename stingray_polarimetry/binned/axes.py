"""The axes of time, energy, channel, detector, and a user's function of time and energy."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import gti as gtis
from ..events.cube import Axis
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..support import checks
from . import edges as placing
from .edges import Bins

Function = Callable[..., ArrayLike]  # of times, and of energies or None
_N_MOMENTS = 1 << 17  # at which a function of time alone is sampled
_N_TIMES = 1 << 14  # about as many events give the bins' mean times


def time_edges(observation: Observation, weights: np.ndarray, count: int) -> np.ndarray:
    """Edges of equal weight, from the start of the good time to its end."""
    start = observation.gti[0, 0]
    stop = observation.gti[-1, 1]
    inner = observation.columns.time[placing.equal_shares(weights, count)]
    return np.unique(np.r_[start, inner[(inner > start) & (inner < stop)], stop])


def time_axis(observation: Observation, bins: Bins, mu_weighted: bool = True) -> Axis:
    """A count gives bins of equal weight. Each bin's centre is that of its good time."""
    if isinstance(bins, int):
        edges = time_edges(observation, placing.weights_of(observation, mu_weighted), bins)
        placing.warn_if_fewer(edges, bins)
    else:
        edges = bins
    count = edges.size - 1
    start, stop = placing.cut_up(observation.gti, edges)
    intervals = placing.labelled_intervals(start, stop, placing.interval_of(start, edges), count)
    exposure = placing.exposure_of(intervals, count)
    start, stop, index = intervals.T
    first_moment = np.bincount(index.astype(int), (stop - start) * (start + stop) / 2, count)
    return Axis(
        name="time",
        edges=edges,
        center=np.divide(first_moment, exposure, out=placing.middles(edges), where=exposure > 0),
        label=lambda part: placing.interval_of(observation.columns.time[part], edges),
        exposure=exposure,
        intervals=intervals,
        exposure_within=functools.partial(placing.exposure_within, intervals, count),
    )


def mean_times(observation: Observation, axis: Axis, mu_weighted: bool) -> np.ndarray:
    """The weighted mean time of each bin's events, from every so many of them."""
    columns = observation.columns
    some = columns.cut(slice(None, None, columns.time.size // _N_TIMES + 1))
    weights = placing.event_weights(some, mu_weighted) * gtis.contains(observation.gti, some.time)
    label = placing.interval_of(some.time, axis.edges)
    offset = some.time - np.r_[0, axis.center, 0][label]
    total = np.bincount(label, weights, axis.size + 2)[1:-1]
    first_moment = np.bincount(label, weights * offset, axis.size + 2)[1:-1]
    shift = np.divide(first_moment, total, out=np.zeros(axis.size), where=total > 0)
    return np.clip(axis.center + shift, axis.edges[:-1], axis.edges[1:])


def energy_axis(observation: Observation, bins: Bins, mu_weighted: bool = True) -> Axis:
    """A count gives bins of equal weight, whose edges fall between the channels."""
    energy = _energies(observation)
    edges, center = placing.of_values(energy, placing.weights_of(observation, mu_weighted), bins)
    return _axis_of_values("energy", energy, edges, center)


def channel_axis(observation: Observation, edges: np.ndarray) -> Axis:
    """``edges`` bound the instrument's channels, in keV. The centres are the channels' numbers."""
    return _axis_of_values("channel", _energies(observation), edges, np.arange(edges.size - 1))


def detector_axis(observation: Observation) -> Axis:
    """A bin for each detector that has events. The centres are the detectors' numbers."""
    detector_id = observation.columns.detector_id
    numbers = np.flatnonzero(np.bincount(detector_id))
    edges = np.append(numbers, numbers[-1] + 1) - 0.5
    return _axis_of_values("detector", detector_id, edges, numbers)


def _energies(observation: Observation) -> np.ndarray:
    if observation.columns.energy.size == 0:
        raise InsufficientDataError("these events have no energy column")
    return observation.columns.energy


def _axis_of_values(name: str, values: np.ndarray, edges: np.ndarray, center: np.ndarray) -> Axis:
    """Bins of a number that each event has. All of them are open throughout the good time."""
    return Axis(
        name=name,
        edges=edges,
        center=center,
        label=lambda part: np.searchsorted(edges, values[part], side="right"),
    )


def function_axis(
    observation: Observation, function: Function, bins: Bins, mu_weighted: bool = True
) -> Axis:
    """A function of time alone gives each bin its own exposure, and if it is slow, its GTIs."""
    time = observation.columns.time
    energy = observation.columns.energy
    gti = observation.gti
    values = _call(function, time, energy)
    edges, center = placing.of_values(values, placing.weights_of(observation, mu_weighted), bins)
    axis = _axis_of_values("function", values, edges, center)
    with_other_energies = _call(function, time, energy[::-1])
    if not np.array_equal(with_other_energies, values, equal_nan=True):
        return axis

    def label_at(moments: np.ndarray) -> np.ndarray:
        any_energies = np.resize(energy, moments.size if energy.size else 0)
        found = _call(function, moments, any_energies)
        if isinstance(bins, int):  # the outer edges only enclose the events' values
            found = np.clip(found, edges[0], np.nextafter(edges[-1], -np.inf))
        return np.searchsorted(edges, found, side="right")

    moments = _sample_good_time(gti)
    try:
        n_sampled = np.bincount(label_at(moments), minlength=axis.size + 2)[1:-1]
        intervals = _find_intervals(label_at, gti, moments, axis.size)
    except InvalidArgumentError:  # the function answers only for the events themselves
        return axis
    if not _events_agree(observation, axis, intervals):  # it changes between the samples
        return replace(axis, exposure=gtis.exposure(gti) * n_sampled / moments.size)
    return replace(
        axis,
        exposure=placing.exposure_of(intervals, axis.size),
        intervals=intervals,
        exposure_within=functools.partial(placing.exposure_within, intervals, axis.size),
    )


def _call(function: Function, time: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Call a user's function on arrays that it cannot change, and check its answer."""
    time = time.view()
    energy = energy.view()
    time.flags.writeable = False
    energy.flags.writeable = False
    answer = function(time, energy if energy.size else None)
    values = checks.array("the function's answer", getattr(answer, "value", answer))
    if values.shape != time.shape:
        raise InvalidArgumentError(
            f"the function must give one value for each of the {time.size:,} times that it is "
            f"given; its answer has shape {values.shape}"
        )
    return values


def _sample_good_time(gti: np.ndarray) -> np.ndarray:
    """Moments spread evenly by steps of the golden ratio, which no period can be in step with."""
    shares = np.sort(np.arange(1, _N_MOMENTS) * (np.sqrt(5) - 1) / 2 % 1)
    elapsed = shares * gtis.exposure(gti)
    elapsed_at_stop = np.cumsum(gti[:, 1] - gti[:, 0])
    interval = np.minimum(np.searchsorted(elapsed_at_stop, elapsed), len(gti) - 1)
    return gti[interval, 1] - (elapsed_at_stop[interval] - elapsed)


def _find_intervals(
    label_at: Callable[[np.ndarray], np.ndarray], gti: np.ndarray, moments: np.ndarray, count: int
) -> np.ndarray:
    """Each bin's good time, by bisection wherever the label changes between two moments."""
    start, stop = placing.cut_up(gti, moments)
    last = np.nextafter(stop, -np.inf)
    first_label = label_at(start)
    changes = first_label != label_at(last)
    low = start[changes]
    high = last[changes]
    if changes.any():
        for _ in range(40):
            middle = (low + high) / 2
            same = label_at(middle) == first_label[changes]
            low = np.where(same, middle, low)
            high = np.where(same, high, middle)
    start, stop = placing.cut_up(gti, np.r_[moments, high])
    return placing.labelled_intervals(start, stop, label_at(start), count)


def _events_agree(observation: Observation, axis: Axis, intervals: np.ndarray) -> bool:
    """Whether nearly every event lies in an interval of its own bin. -1 stands for no bin."""
    time = observation.columns.time
    own_bin = axis.label(slice(None)) - 1
    own_bin[(own_bin >= axis.size) | ~gtis.contains(observation.gti, time)] = -1
    return bool(np.mean(_bin_at(time, intervals) != own_bin) < 1e-4)


def _bin_at(time: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """The bin, from zero, of each of some sorted times; or -1 between the intervals."""
    bin_after_each_bound = np.full(2 * len(intervals) + 1, -1)
    bin_after_each_bound[1::2] = intervals[:, 2]
    return bin_after_each_bound[placing.interval_of(time, intervals[:, :2].ravel())]


def intervals_axis(observation: Observation, edges: np.ndarray, each: list[np.ndarray]) -> Axis:
    """Bins of a function that are known by ``each`` one's good time, and no longer by itself."""
    numbered = [np.column_stack([gti, np.full(len(gti), i)]) for i, gti in enumerate(each)]
    intervals = np.concatenate(numbered)
    intervals = intervals[np.argsort(intervals[:, 0])]
    return Axis(
        name="function",
        edges=edges,
        center=placing.middles(edges),
        label=lambda part: _bin_at(observation.columns.time[part], intervals) + 1,
        exposure=placing.exposure_within(intervals, len(each), observation.gti),
    )
