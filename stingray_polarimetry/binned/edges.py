"""Where the bins' edges go, and which bin an event or a moment belongs to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import gti as gtis
from ..caveats import warn
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError
from ..support import checks

MAX_BINS = 10_000
_SAMPLE = 1 << 20  # values that are sorted to place edges; more are thinned
Bins = int | np.ndarray


@dataclass
class Binning:
    """One way to sort an observation's events."""

    edges: np.ndarray
    center: np.ndarray
    label: Callable[[slice], np.ndarray]  # of a run of events: 0 is below all bins, 1 the first
    exposure: np.ndarray
    pieces: np.ndarray | None  # rows of (start, stop, bin), if the bins are listed in time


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


def weights_of(observation: Observation, mu_weighted: bool) -> np.ndarray:
    """Each event's signed weight; zero outside the good time."""
    c = observation.columns
    weights = c.mu**2 if mu_weighted and c.mu.size else np.ones(c.time.size)
    if (track := c.net_weight).size:
        weights *= track
    if sum(part.stop - part.start for part in observation.good_chunks()) < c.time.size:
        weights *= gtis.contains(observation.gti, c.time)
    return weights


def equal_shares(weights: np.ndarray, count: int) -> np.ndarray:
    """The distinct places that cut a sequence's weight most nearly into equal parts."""
    before = np.maximum.accumulate(np.cumsum(weights))  # a background can make the sum fall
    targets = before[-1] * np.arange(1, count) / count
    places = np.searchsorted(before, targets)
    places += before[places] - targets <= targets - np.where(places, before[places - 1], 0)
    return np.unique(places[(places > 0) & (places < weights.size)])


def of_values(values: np.ndarray, weights: np.ndarray, bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """Edges, by default of equal weight and between distinct values; and the bins' mean values."""
    known = np.isfinite(values)
    if not known.any():
        raise InvalidArgumentError("the binning variable has no finite value")
    some = np.flatnonzero(known)[:: values.size // _SAMPLE + 1]
    levels, which = np.unique(values[some], return_inverse=True)
    shares = np.bincount(which, weights[some])
    if isinstance(bins, int):
        places = equal_shares(shares, bins)
        steps = np.diff(levels)[[0, -1]] / 2 if levels.size > 1 else np.ones(2)
        low, high = values[known].min(), values[known].max()
        low, high = (
            low if low <= 0 else max(low - steps[0], 0),
            np.nextafter(high + steps[1], np.inf),
        )
        edges = np.r_[low, (levels[places - 1] + levels[places]) / 2, high]
        note_fewer(edges, bins)
    else:
        edges = bins
    index = np.searchsorted(edges, levels, side="right")
    total, moment = (np.bincount(index, w, edges.size + 1)[1:-1] for w in (shares, shares * levels))
    mean = np.divide(moment, total, out=middles(edges), where=total > 0)
    return edges, np.clip(mean, edges[:-1], edges[1:])


def note_fewer(edges: np.ndarray, asked: int) -> None:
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


def as_pieces(start: np.ndarray, stop: np.ndarray, label: np.ndarray, count: int) -> np.ndarray:
    """Rows of (start, stop, bin), with neighbours of one bin merged and the unbinned left out."""
    new = np.r_[True, (label[1:] != label[:-1]) | (start[1:] != stop[:-1])]
    rows = np.column_stack([start[new], stop[np.r_[new[1:], True]], label[new] - 1])
    return rows[(rows[:, 2] >= 0) & (rows[:, 2] < count)]


def exposure_of(pieces: np.ndarray, count: int) -> np.ndarray:
    """Seconds in each bin."""
    start, stop, index = pieces.T
    return np.bincount(index.astype(int), stop - start, count).astype(float)
