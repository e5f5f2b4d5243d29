"""Where the bins' edges go, and which bin an event or a moment belongs to."""

import numpy as np

from .. import gti as gtis
from ..caveats import warn
from ..events.columns import Columns
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError
from ..support import checks

MAX_BINS = 10_000
_SAMPLE = 1 << 20  # values that are sorted to place edges; more are thinned
Bins = int | np.ndarray


def checked(bins: object, unit: str) -> Bins:
    """A count of bins, or their edges."""
    if np.ndim(np.asarray(bins, dtype=object)) == 0:
        return checks.integer("bins", bins, 1, MAX_BINS)
    edges = checks.array("bins", bins, unit).copy()
    if edges.ndim != 1 or not 2 <= edges.size <= MAX_BINS + 1:
        raise InvalidArgumentError(f"bins must be a count, or from 2 to {MAX_BINS + 1:,} edges")
    if not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InvalidArgumentError(f"the edges must be finite and rise; got {edges.tolist()!r:.80}")
    return edges


def event_weights(columns: Columns, mu_weighted: bool) -> np.ndarray:
    """Each event's weight, which is negative for the background."""
    weights = columns.mu**2 if mu_weighted and columns.mu.size else np.ones(columns.time.size)
    if (track := columns.net_weight).size:
        weights *= track
    return weights


def weights_of(observation: Observation, mu_weighted: bool) -> np.ndarray:
    """The `event_weights`, and zero outside the good time."""
    c = observation.columns
    weights = event_weights(c, mu_weighted)
    if sum(part.stop - part.start for part in observation.good_chunks()) < c.time.size:
        weights *= gtis.contains(observation.gti, c.time)
    return weights


def equal_shares(weights: np.ndarray, count: int) -> np.ndarray:
    """The distinct indices that cut a sequence's weight most nearly into ``count`` equal parts."""
    cumulative = np.maximum.accumulate(np.cumsum(weights))  # a background can make the sum fall
    targets = cumulative[-1] * np.arange(1, count) / count
    places = np.searchsorted(cumulative, targets)
    # Each target falls within one element. Cut after it if that is the nearer side.
    overshoot = cumulative[places] - targets
    shortfall = targets - np.where(places, cumulative[places - 1], 0)
    places += overshoot <= shortfall
    return np.unique(places[(places > 0) & (places < weights.size)])


def of_values(values: np.ndarray, weights: np.ndarray, bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """Edges, by default of equal weight and between distinct values; and the bins' mean values."""
    known = np.isfinite(values)
    if not known.any():
        raise InvalidArgumentError("the binning variable has no finite value")
    sample = np.flatnonzero(known)[:: values.size // _SAMPLE + 1]
    distinct, which = np.unique(values[sample], return_inverse=True)
    weight = np.bincount(which, weights[sample])
    if isinstance(bins, int):
        places = equal_shares(weight, bins)
        low, high = _outer_edges(values[known], distinct)
        edges = np.r_[low, (distinct[places - 1] + distinct[places]) / 2, high]
        warn_if_fewer(edges, bins)
    else:
        edges = bins
    label = np.searchsorted(edges, distinct, side="right")
    total = np.bincount(label, weight, edges.size + 1)[1:-1]
    first_moment = np.bincount(label, weight * distinct, edges.size + 1)[1:-1]
    mean = np.divide(first_moment, total, out=middles(edges), where=total > 0)
    return edges, np.clip(mean, edges[:-1], edges[1:])


def _outer_edges(values: np.ndarray, distinct: np.ndarray) -> tuple[float, float]:
    """Half a step beyond the extreme values, as a channel's edges are, but never below zero."""
    below, above = np.diff(distinct)[[0, -1]] / 2 if distinct.size > 1 else np.ones(2)
    low = values.min()
    if low > 0:
        low = max(low - below, 0)
    return low, np.nextafter(values.max() + above, np.inf)


def warn_if_fewer(edges: np.ndarray, asked: int) -> None:
    """Warn if ties left fewer bins than were asked for."""
    if edges.size <= asked:
        warn(
            "fewer_bins",
            f"the events take too few distinct values for {asked} bins, and make {edges.size - 1}",
        )


def middles(edges: np.ndarray) -> np.ndarray:
    """The bins' centres."""
    return (edges[:-1] + edges[1:]) / 2


def interval_of(time: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How many edges are at or before each of some sorted times."""
    first, last = np.searchsorted(edges, time[[0, -1]], side="right")
    cuts = np.searchsorted(time, edges[first:last])
    return np.repeat(np.arange(first, last + 1), np.diff(cuts, prepend=0, append=time.size))


def cut_up(gti: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of the good time, once it is also cut at ``times``."""
    bounds = np.union1d(gti, times)
    good = gtis.contains(gti, bounds[:-1])
    return bounds[:-1][good], bounds[1:][good]


def labelled_intervals(
    start: np.ndarray, stop: np.ndarray, label: np.ndarray, count: int
) -> np.ndarray:
    """Rows of (start, stop, bin), with neighbours of one bin merged and the unbinned left out."""
    opens = np.r_[True, (label[1:] != label[:-1]) | (start[1:] != stop[:-1])]
    closes = np.r_[opens[1:], True]
    rows = np.column_stack([start[opens], stop[closes], label[opens] - 1])
    return rows[(rows[:, 2] >= 0) & (rows[:, 2] < count)]


def exposure_of(intervals: np.ndarray, count: int) -> np.ndarray:
    """Seconds in each bin, from rows of (start, stop, bin)."""
    start, stop, index = intervals.T
    return np.bincount(index.astype(int), stop - start, count).astype(float)


def exposure_within(intervals: np.ndarray, count: int, gti: np.ndarray) -> np.ndarray:
    """The same, of the time that ``gti`` covers too."""
    if gti.size == 0:
        return np.zeros(count)
    elapsed_at_stop = np.cumsum(gti[:, 1] - gti[:, 0])
    elapsed_at_bounds = np.column_stack([np.r_[0, elapsed_at_stop[:-1]], elapsed_at_stop])
    elapsed = np.interp(intervals[:, :2], gti.ravel(), elapsed_at_bounds.ravel())
    return exposure_of(np.column_stack([elapsed, intervals[:, 2]]), count)
