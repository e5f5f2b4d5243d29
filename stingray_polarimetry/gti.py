"""Half-open good time intervals."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from .exceptions import InsufficientDataError, InvalidArgumentError
from .support import checks


def tidy(gti: ArrayLike) -> np.ndarray:
    """Sort intervals, drop the empty ones, and merge those that touch or overlap."""
    found = checks.array("gti", gti, "s")
    if found.size == 0:
        return np.empty((0, 2))
    found = np.atleast_2d(found)
    if found.shape[1:] != (2,) or not np.isfinite(found).all() or (np.diff(found) < 0).any():
        raise InvalidArgumentError(
            f"gti must be finite [start, stop] pairs in seconds; got {found.tolist()!r:.80}"
        )
    found = found[found[:, 1] > found[:, 0]]
    if found.size == 0:
        return found
    start, stop = found[np.argsort(found[:, 0])].T
    stop = np.maximum.accumulate(stop)
    gap = start[1:] > stop[:-1]
    return np.column_stack([start[np.r_[True, gap]], stop[np.r_[gap, True]]])


def union(gtis: Iterable[np.ndarray]) -> np.ndarray:
    """The time that any of the lists covers."""
    return tidy(np.concatenate(list(gtis)))


def intersection(gtis: Iterable[np.ndarray]) -> np.ndarray:
    """The time that all of the tidy lists cover."""

    # Stingray 2.3.2's cross_two_gtis invents an interval where one list stops as the other starts.
    def both(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        edges = np.union1d(one, other)
        pieces = np.column_stack([edges[:-1], edges[1:]])
        return tidy(pieces[contains(one, pieces[:, 0]) & contains(other, pieces[:, 0])])

    return reduce(both, gtis)


def without(gti: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The part of one tidy list that another does not cover."""
    if gaps.size == 0:
        return gti
    return intersection([gti, np.r_[-np.inf, gaps.ravel(), np.inf].reshape(-1, 2)])


def contains(gti: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Which times lie within tidy intervals."""
    return (np.searchsorted(gti.ravel(), time, side="right") & 1).astype(bool)


def exposure(gti: np.ndarray) -> float:
    """Total length in seconds."""
    return float(np.sum(gti[:, 1] - gti[:, 0]))


def of_label(intervals: np.ndarray, label: int) -> np.ndarray:
    """The GTIs of one label, from rows of (start, stop, label)."""
    return intervals[intervals[:, 2] == label, :2]


def whole_numbers(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each GTI's numbers from ``first`` to ``last`` inclusive, end to end, and the GTI of each."""
    sizes = (last - first + 1).astype(np.int64)
    interval = np.repeat(np.arange(sizes.size), sizes)
    place_in_interval = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[interval]
    return first[interval] + place_in_interval, interval


def within(own: ArrayLike, time: Sequence[object] | None, gti: ArrayLike | None) -> np.ndarray:
    """The part of ``own`` that lies between a user's two times, and in their intervals."""
    whole = tidy(own)
    wanted = [whole] if gti is None else [whole, tidy(gti)]
    if time is not None:
        if len(time) != 2:
            raise InvalidArgumentError(f"time must be a pair (start, stop); got {time!r:.60}")
        start = -np.inf if time[0] is None else checks.array("time", time[0], "s")
        stop = np.inf if time[1] is None else checks.array("time", time[1], "s")
        if np.ndim(start) or np.ndim(stop) or not start < stop:
            raise InvalidArgumentError(f"time must rise from start to stop; got {time!r:.60}")
        wanted.append(tidy(np.clip([[start, stop]], whole[0, 0], whole[-1, 1])))
    if (found := intersection(wanted)).size == 0:
        raise InsufficientDataError(
            f"no good time is left: the events run from {whole[0, 0]:.12g} to "
            f"{whole[-1, 1]:.12g} s since MJDREF"
        )
    return found


def common(parts: Sequence[tuple[Collection[int], np.ndarray]]) -> np.ndarray:
    """The time when every detector is on, from the detectors and GTIs of several event lists.

    A detector's lists that follow one another add their times. If they overlap, as those of two
    energy bands do, only the time that they share is whole.
    """
    by_detector = []
    for detector in sorted({number for detectors, _ in parts for number in detectors}):
        own = [gti for detectors, gti in parts if detector in detectors]
        merged = union(own)
        in_turn = np.isclose(exposure(merged), sum(map(exposure, own)), rtol=1e-9)
        by_detector.append(merged if in_turn else intersection(own))
    shared = intersection(by_detector)
    if shared.size == 0:
        raise InsufficientDataError(
            "the detectors have no common good time: their GTIs do not overlap. "
            "Check that they belong to the same observation"
        )
    return shared
