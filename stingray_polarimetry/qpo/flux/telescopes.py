"""Another telescope's light curve, on the polarimeter's clock and in its segments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import fft
from stingray import EventList, Lightcurve

from ... import gti as gtis
from ...events.observation import Observation
from ...exceptions import InvalidArgumentError
from ...fourier.segments import Segments
from ...support import checks
from ...support.parallel import chunks
from .shapes import Grid

Other: TypeAlias = EventList | Lightcurve
MAX_BINS = 1 << 28
_SLACK = 1e-4  # seconds by which a segment may pass the end of a GTI


@dataclass
class Telescope:
    """Arrays by segment, for those that it covers whole."""

    name: str
    covered: np.ndarray  # their numbers
    counts: np.ndarray  # and by time bin
    noise: np.ndarray  # Poisson's level, in rms² / Hz

    def amplitudes(self, rows: slice, grid: Grid) -> np.ndarray:
        """At every Fourier frequency, as fractions of each segment's counts."""
        spectrum = fft.rfft(self.counts[rows].astype(float))
        return spectrum[:, grid.band.start : grid.band.stop] / spectrum[:, :1].real

    def rows(self, which: slice) -> slice:
        """Its rows within a run of segments."""
        return slice(*np.searchsorted(self.covered, [which.start, which.stop]))

    def power(self, grid: Grid) -> np.ndarray:
        """Its periodograms in rms² / Hz, by frequency bin."""
        pieces = chunks(0, self.covered.size, (1 << 20) // self.counts.shape[1] + 1)
        squares = [grid.average(np.abs(self.amplitudes(rows, grid)) ** 2) for rows in pieces]
        return 2 * grid.length * np.concatenate(squares)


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
    covered = _covered(gti + offset, segments)
    if covered.size == 0:
        raise InvalidArgumentError(_no_overlap(name, gti, offset, segments))
    if covered.size * segments.n_bins > MAX_BINS:
        raise InvalidArgumentError(
            f"{name} fills time bins past the limit of {MAX_BINS:,}; raise dt"
        )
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
        new = _telescope(other, ours, segments, name)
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
        yield Telescope(group[0].name, covered[order], counts[order], noise[order])
