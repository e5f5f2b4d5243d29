"""Put what is given as a reference on the polarimeter's clock, and in its segments."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from stingray import EventList, Lightcurve

from ... import gti as gtis
from ...caveats import held, warn
from ...events.eventlist import PolarimetricEventList
from ...events.io.foreign import is_ixpe
from ...events.observation import Observation
from ...exceptions import InvalidArgumentError
from ...fourier.segments import Segments
from ...support import checks
from .lightcurves import Telescope, detectors_of, shares_events, soft_band

Other: TypeAlias = EventList | Lightcurve
MAX_BINS = 1 << 28
_SLACK = 1e-4  # seconds by which a segment may pass the end of a GTI


def _offset(other: Other, ours: Observation, name: str) -> float:
    """Seconds that put its times on our clock."""
    frame = str(getattr(other, "timeref", None) or "").strip().upper()
    if frame and (frame == "SOLARSYSTEM") != ours.barycentric:
        our_frame = "barycentred" if ours.barycentric else "not barycentred"
        raise InvalidArgumentError(
            f"{name} has TIMEREF = {frame}, but the events are {our_frame}; barycentre both, at "
            "the same position"
        )
    origin = np.longdouble(other.mjdref or 0)
    if (origin == 0) != (ours.mjdref == 0):
        raise InvalidArgumentError(
            f"{name} has MJDREF = {float(origin):g}, and the events {ours.mjdref:g}; "
            "both need their true MJDREF to be put on one clock"
        )
    return float((origin - np.longdouble(ours.mjdref)) * 86400)


def _covered(gti: np.ndarray, segments: Segments) -> np.ndarray:
    last = np.searchsorted(gti[:, 0], segments.start + _SLACK, side="right") - 1
    return np.flatnonzero((last >= 0) & (segments.start + segments.length - _SLACK <= gti[last, 1]))


def _no_overlap(name: str, gti: np.ndarray, offset: float, segments: Segments) -> str:
    first, last = segments.start[0], segments.start[-1] + segments.length
    apart = max(gti[0, 0] + offset - last, first - gti[-1, 1] - offset)
    if apart <= 0:
        return (
            f"{name} does not overlap the events for one whole segment of {segments.length:g} s; "
            "shorten segment_size"
        )
    if _covered(gti, segments).size:
        hint = "but would with the events' MJDREF: its own"
    else:
        hint = "or its"
    return (
        f"{name} does not overlap the events: they are {apart / 86400:.5g} days apart, "
        f"{hint} MJDREF is wrong"
    )


def _cumulative(curve: Lightcurve, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The sum of the values up to each edge, with every bin's spread evenly over it."""
    time = np.asarray(curve.time, dtype=float)
    ends = np.cumsum(values)
    bin_edges = np.column_stack([time - curve.dt / 2, time + curve.dt / 2]).ravel()
    known = np.maximum.accumulate(bin_edges)  # rounding can make neighbours overlap
    return np.interp(edges, known, np.column_stack([ends - values, ends]).ravel())


def _binned(other: Other, edges: np.ndarray, dt: float, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Counts between rows of edges, and each row's variance; NaN where a light curve has a hole."""
    if other.dt is not None and np.max(other.dt) > 1.01 * dt:
        raise InvalidArgumentError(
            f"{name} has time bins of {np.max(other.dt):g} s, longer than dt = {dt:g} s; raise dt"
        )
    if isinstance(other, EventList):
        if problem := checks.rounded_times(np.asarray(other.time)):
            raise InvalidArgumentError(f"the times of {name} {problem}")
        counts = np.diff(np.searchsorted(np.sort(np.asarray(other.time, dtype=float)), edges))
        return counts, counts.sum(axis=1)
    values = checks.array(f"the counts of {name}", other.counts)
    squares = values if other.err_dist == "poisson" else np.asarray(other.counts_err) ** 2
    bad = ~np.isfinite(values + squares)
    if not np.any(squares):  # no errors were given
        squares = values
    ends = edges[:, [0, -1]]
    filled = np.diff(_cumulative(other, ~bad * other.dt, ends))[:, 0] > np.diff(ends)[:, 0] - dt / 2
    variance = np.diff(_cumulative(other, np.where(bad, 0, squares), ends))[:, 0]
    counts = np.diff(_cumulative(other, np.where(bad, 0, values), edges))
    return counts, np.where(filled, variance, np.nan)


def _segments_within(gti: np.ndarray, offset: float, segments: Segments, name: str) -> np.ndarray:
    """The numbers of those that a reference covers whole. Refuses none, or too many."""
    covered = _covered(gti + offset, segments)
    if covered.size == 0:
        raise InvalidArgumentError(_no_overlap(name, gti, offset, segments))
    if covered.size * segments.n_bins > MAX_BINS:
        raise InvalidArgumentError(
            f"{name} fills time bins past the limit of {MAX_BINS:,}; raise dt"
        )
    return covered


def _soft_photons(
    soft: PolarimetricEventList, ours: Observation, segments: Segments, name: str
) -> Telescope | None:
    """None if the segments hold none of them, as for a source that is heavily absorbed."""
    if len(soft) == 0:
        return None
    with held():  # the doubts about a list concern its angles and its background
        theirs = Observation.of(soft, subtract=False)
    offset = _offset(soft, ours, name)
    if theirs.deorbited != ours.deorbited:
        raise InvalidArgumentError(
            f"a binary orbit is removed from only one of {name} and the events; correct both alike"
        )
    if shares_events(theirs.columns, ours.columns, offset):
        raise InvalidArgumentError(
            f"{name} holds some of the polarimeter's own events, which are used anyway; give only "
            "energies that the events lack, such as 1-2 keV"
        )
    covered = _segments_within(theirs.gti, offset, segments, name)
    band = soft_band(theirs.columns, offset, segments, covered)
    return band if band.covered.size else None


def _shares_detectors(events: PolarimetricEventList, ours: Observation) -> bool:
    """Whether a list is of the same polarimeter. One that is empty may be."""
    if len(events) == 0:
        return True
    if events.detector_id is None:
        return False
    some = np.asarray(events.detector_id)[:: len(events) // 1000 + 1]
    return bool(np.isin(some, detectors_of(ours.columns)).any())


def _telescope(other: Other, ours: Observation, segments: Segments, name: str) -> Telescope:
    if not isinstance(other, EventList | Lightcurve) or other.time is None or not len(other.time):
        raise InvalidArgumentError(
            f"{name} must be a Stingray EventList or Lightcurve that holds data; "
            f"got {type(other).__name__}"
        )
    offset = _offset(other, ours, name)
    gti = gtis.tidy(other.gti)
    some = np.asarray(other.time[:: len(other.time) // 100 + 1], dtype=float) + offset
    places = np.minimum(np.searchsorted(ours.columns.time, some), ours.columns.time.size - 1)
    if np.mean(ours.columns.time[places] == some) > 0.5:
        raise InvalidArgumentError(
            f"{name} holds the polarimeter's own events, which are used anyway"
        )
    has_other_detectors = isinstance(other, PolarimetricEventList) and other.detector_id is not None
    if (
        is_ixpe(getattr(other, "mission", None), getattr(other, "header", None))
        and not has_other_detectors
    ):
        warn(
            "shared_dead_time",
            f"{name} is from IXPE, and any dead time that it shares with the events makes the "
            "amplitudes too high; give it as a PolarimetricEventList with its detector_id",
        )
    covered = _segments_within(gti, offset, segments, name)
    starts = segments.start[covered] - offset
    edges = starts[:, None] + segments.dt * np.arange(segments.n_bins + 1)
    counts, variance = _binned(other, edges, segments.dt, name)
    total = counts.sum(axis=1)
    good = (total > 0) & (variance > 0)
    if not good.any():
        raise InvalidArgumentError(f"{name} has no counts where it overlaps the events")
    noise = 2 * segments.length * variance[good] / total[good] ** 2
    label = " ".join(str(getattr(other, key, None) or "") for key in ("mission", "instr")).strip()
    return Telescope(label, covered[good], counts[good].astype(np.float32), noise)


def telescopes(
    reference: Other | Sequence[Other] | None, ours: Observation, segments: Segments
) -> Iterator[Telescope]:
    """One for each instrument. Pieces that share a name and no segment count as one."""
    if reference is None:
        return
    if isinstance(reference, list | tuple):
        named = {f"reference[{index}]": other for index, other in enumerate(reference)}
    else:
        named = {"the reference": reference}
    groups: list[list[Telescope]] = []
    for name, other in named.items():
        if isinstance(other, PolarimetricEventList) and _shares_detectors(other, ours):
            new = _soft_photons(other, ours, segments, name)
        else:
            new = _telescope(other, ours, segments, name)
        if new is None:
            continue
        for group in groups:
            if all(t.name == new.name and not np.isin(t.covered, new.covered).any() for t in group):
                group.append(new)
                break
        else:
            groups.append([new])
    for group in groups:
        covered = np.concatenate([one.covered for one in group])
        counts = np.concatenate([one.counts for one in group])
        noise = np.concatenate([one.noise for one in group])
        order = np.argsort(covered)
        yield type(group[0])(group[0].name, covered[order], counts[order], noise[order])
