"""How much good time falls in a range of phase, and when."""

import numpy as np

from .. import gti as gtis
from ..caveats import warn
from ..exceptions import InvalidArgumentError
from .ephemeris import Ephemeris, cycles

MAX_CYCLES = 10_000_000
_MOST_BEYOND_TRACK = 0.1  # of the good time


def require_spinning(ephemeris: Ephemeris, gti: np.ndarray) -> None:
    """Refuse an ephemeris that has spun down to nothing by the time of the events."""
    if not (ephemeris.frequency(gti) > 0).all():
        raise InvalidArgumentError(
            "the ephemeris gives no positive frequency during these events; its epoch must be in "
            "seconds (or use Ephemeris.from_mjd)"
        )


def warn_if_beyond_track(spin: Ephemeris, gti: np.ndarray) -> None:
    """For whatever takes phases on trust. A fold would notice that its pulse is smeared."""
    if not spin.offsets or gti.size == 0:
        return
    times = spin.offsets[0]
    outside = 1 - np.diff(np.clip(gti, times[0], times[-1])).sum() / np.diff(gti).sum()
    if outside > _MOST_BEYOND_TRACK:
        warn(
            "beyond_track",
            f"{outside:.0%} of the good time is outside the times for which this ephemeris was "
            "tracked or tagged, so its phases there are a guess; use PulseTrack on these events",
        )


def phase_exposure(ephemeris: Ephemeris, edges: np.ndarray, gti: np.ndarray) -> np.ndarray:
    r"""Seconds of good time in each bin of phase.

    Count phase from the first edge. By the time that N whole cycles and a fraction f have passed,
    the phases below x have been seen for N x + min(f, x) periods. So their exposure is

    .. math:: E(x) = \sum_{GTIs} P \, \big[ N x + \min(f, x) \big]_{start}^{stop}

    for the period P at the middle of each GTI. A bin has the difference of E at its two edges.
    """
    x = edges - edges[0]
    if gti.size == 0:
        return np.zeros(x.size - 1)
    require_spinning(ephemeris, gti)
    period = 1 / ephemeris.frequency(gti.mean(axis=1))
    count = cycles(ephemeris, gti)  # each (GTI, start and stop)
    if ephemeris.offsets:  # the frequency wanders within a GTI, so take its mean
        elapsed = count[:, 1] - count[:, 0]
        np.divide(gti[:, 1] - gti[:, 0], elapsed, out=period, where=elapsed > 1)
    whole, fraction = np.divmod(count - edges[0], 1)
    whole_seconds = period @ (whole[:, 1] - whole[:, 0])

    # min(f, x) is f for the ends below x and x for the others, so sort the ends into the bins.
    fraction = fraction.ravel()
    signed_period = np.outer(period, [-1, 1]).ravel()
    first_edge_above = np.searchsorted(x, fraction, side="right")

    def sum_below_each_edge(terms: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(first_edge_above, terms, x.size + 1))[:-1]

    # The signed periods add up to zero, so their sum above x is minus their sum below it.
    partial_seconds = sum_below_each_edge(signed_period * fraction)
    partial_seconds -= x * sum_below_each_edge(signed_period)
    exposure = np.diff(x) * whole_seconds + np.diff(partial_seconds)

    # A GTI that ends on an edge can leave a rounding error of exposure in the next bin.
    rounding = np.spacing(np.abs(gti).max() + abs(ephemeris.epoch) + period.max())
    on_edges = np.bincount(first_edge_above, minlength=x.size + 1)[1:-1]
    exposure[exposure < 4 * rounding * (on_edges + 1)] = 0
    return exposure


def good_time(ephemeris: Ephemeris, gti: np.ndarray, low: float, high: float) -> np.ndarray:
    """The part of ``gti`` with phases from ``low`` to ``high``: an interval for each cycle."""
    ends = cycles(ephemeris, gti)
    first_cycle = np.floor(ends[:, 0] - high)
    last_cycle = np.ceil(ends[:, 1] - low)
    if (total := np.sum(last_cycle - first_cycle + 1)) > MAX_CYCLES:
        raise InvalidArgumentError(
            f"this range of phase comes round {total:,.0f} times, past the limit of "
            f"{MAX_CYCLES:,}; select less time first, or give its edges to BinnedPolarization"
        )
    cycle, interval = gtis.whole_numbers(first_cycle, last_cycle)
    wanted = cycle[:, None] + [low, high]
    start = gti[interval, :1]
    stop = gti[interval, 1:]
    time = start
    for _ in range(5):  # Newton's method
        time = time + (wanted - cycles(ephemeris, time)) / ephemeris.frequency(time)
    return gtis.tidy(np.clip(time, start, stop))
