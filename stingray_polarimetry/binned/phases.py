"""Bins of phase, for a spin or an orbit."""

import numpy as np

from .. import gti as gtis
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError
from ..timing.ephemeris import Ephemeris, turns
from ..timing.orbit import BinaryOrbit
from .edges import Binning, Bins, middles

MAX_CYCLES = 10_000_000


def orbital_clock(orbit: BinaryOrbit, observation: Observation) -> Ephemeris:
    """The orbit's mean phase, which is zero at ``t90``."""
    if observation.mjdref == 0:
        raise InvalidArgumentError("these events have no mjdref, so their orbital phase is unknown")
    period = 86400 * orbit.period
    epoch = 86400 * (orbit.t90 - observation.mjdref)
    return Ephemeris(epoch, 1 / period, -orbit.period_derivative / period**2)


def by_phase(observation: Observation, clock: Ephemeris, bins: Bins) -> Binning:
    """Edges may start anywhere, so that a bin can straddle phase zero."""
    edges = np.arange(bins + 1) / bins if isinstance(bins, int) else bins
    if edges[-1] - edges[0] > 1 + 1e-12:
        raise InvalidArgumentError(
            f"edges of phase are in cycles, and may span one; got {edges[0]:g} to {edges[-1]:g}"
        )
    time, count, since = observation.columns.time, edges.size - 1, edges - edges[0]

    def label(part: slice) -> np.ndarray:
        phase = clock.phase(time[part])
        if isinstance(bins, int):
            return np.minimum((phase * count).astype(np.int32), count - 1) + 1
        return np.searchsorted(since, np.minimum((phase - edges[0]) % 1, 1 - 1e-12), side="right")

    return Binning(edges, middles(edges), label, _exposure(clock, observation.gti, edges), None)


def _exposure(clock: Ephemeris, gti: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Seconds of good time in each bin."""
    if not (clock.frequency(gti) > 0).all():
        raise InvalidArgumentError(
            "the ephemeris gives no positive frequency during these events; its epoch must be in "
            "seconds (or use Ephemeris.from_mjd)"
        )
    cycles = turns(clock, gti) - edges[0]
    cycles -= np.floor(cycles[:, :1])
    period = 1 / clock.frequency(gti.mean(axis=1))

    def covered(start: float, width: float) -> float:
        """Whole turns, and then the part of this bin that the last one reaches."""
        reached = np.floor(cycles) * width + np.clip(cycles % 1 - start, 0, width)
        return (reached[:, 1] - reached[:, 0]) @ period

    return np.array(list(map(covered, edges[:-1] - edges[0], np.diff(edges))))


def good_time(clock: Ephemeris, gti: np.ndarray, low: float, high: float) -> np.ndarray:
    """The part of ``gti`` with phases from ``low`` to ``high``."""
    ends = turns(clock, gti)
    first, last = np.floor(ends[:, 0] - high), np.ceil(ends[:, 1] - low)
    sizes = (last - first + 1).astype(np.int64)
    if sizes.sum() > MAX_CYCLES:
        raise InvalidArgumentError(
            f"this bin comes round {sizes.sum():,} times, past the limit of {MAX_CYCLES:,}"
        )
    interval = np.repeat(np.arange(len(gti)), sizes)
    cycle = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[interval] + first[interval]
    wanted, time = cycle[:, None] + [low, high], gti[interval, :1]
    for _ in range(5):  # Newton's method, from the start of each interval
        time = time + (wanted - turns(clock, time)) / clock.frequency(time)
    return gtis.tidy(np.clip(time, gti[interval, :1], gti[interval, 1:]))
