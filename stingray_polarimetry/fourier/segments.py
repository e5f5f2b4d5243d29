"""Cut an observation into segments, and frequency intervals into Fourier frequencies."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from stingray.gti import time_intervals_from_gtis
from stingray.utils import fix_segment_size_to_integer_samples

from ..caveats import warn
from ..events.columns import Columns
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..support import checks
from ..support.parallel import CHUNK, kernel

MAX_BINS = 1 << 24
MAX_SEGMENTS = 10_000_000
MAX_FREQ_BANDS = 1000
_BATCH_CELLS = 1 << 20  # Fourier amplitudes that one batch may hold
_ON_FREQUENCY = 1e-6  # an edge this close to a Fourier frequency, in their spacing, is on it


class TimeBins(Protocol):
    """All that a transform needs of a few segments' events. Within a segment any order will do."""

    @property
    def which(self) -> slice:
        """The segments."""

    @property
    def n_segments(self) -> int:
        """Their number."""

    @property
    def offsets(self) -> np.ndarray:
        """Where each segment's events begin, and the last one's end."""

    @property
    def bins(self) -> np.ndarray:
        """Each event's time bin within its segment."""


@dataclass
class Batch:
    """A few segments, with their events end to end."""

    segments: "Segments"
    which: slice
    index: slice | np.ndarray  # of the events in the whole list
    offsets: np.ndarray  # where each segment's events begin, and the last one's end
    columns: Columns

    @property
    def n_segments(self) -> int:
        return self.offsets.size - 1

    @cached_property
    def bins(self) -> np.ndarray:
        """Each event's time bin within its segment."""
        segments = self.segments
        return _time_bins(
            self.columns.time,
            self.offsets,
            segments.start[self.which],
            segments.start_rest[self.which],
            segments.length,
            segments.n_bins,
        )


class Segments:
    """Whole segments from the start of each GTI, placed just as Stingray places them.

    Attributes
    ----------
    m, n_bins, n_events : int
        The number of segments, of time bins in each, and of events in them all.
    dt, length : float
        Of a time bin and of a segment, in seconds.
    start, start_rest : numpy.ndarray
        Two doubles whose sum is each segment's start: Stingray's long double, which numba does not
        take.
    interval : numpy.ndarray
        Each segment's GTI, counting only those that hold one.
    first, last : numpy.ndarray
        Each segment's events are ``columns.cut(slice(first, last))``.
    """

    def __init__(
        self, observation: Observation, dt: float | None, segment_size: float | None
    ) -> None:
        self.dt = checks.positive("dt", dt, "s")
        self.length, self.n_bins = whole_bins(self.dt, segment_size)
        if observation.state.cut_in_phase:
            raise InsufficientDataError(
                "these events were cut in pulse phase by xpselect, which leaves gaps that the GTIs "
                "do not show and that would swamp any spectrum; use the whole files, and fold them"
            )
        exact, self.interval = _segment_starts(observation.gti, self.length)
        self.start = exact.astype(float)
        self.start_rest = (exact - self.start).astype(float)
        time = observation.columns.time
        self.first = np.searchsorted(time, _round_up(exact))
        self.last = np.searchsorted(time, _round_up(exact + self.length))
        # Rounding must not lose an event between two segments that touch, or count it twice.
        touches_next = np.flatnonzero(np.diff(self.interval) == 0)
        self.last[touches_next] = self.first[touches_next + 1]
        self.columns = observation.columns
        self.m = exact.size
        self.n_events = int((self.last - self.first).sum())
        if self.n_events == 0:
            raise InsufficientDataError(f"no event falls within a whole {self.length:g} s segment")

    @cached_property
    def n_source(self) -> int:
        """The events in them that are of the source region."""
        if self.columns.sign.size == 0:
            return self.n_events
        background = np.flatnonzero(self.columns.sign < 0)
        before = np.searchsorted(background, [self.first, self.last])
        return self.n_events - int((before[1] - before[0]).sum())

    @cached_property
    def net_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's counts less the background, and their variance."""
        return net_counts(self.columns.sign, self.first, self.last)

    @property
    def all_frequencies(self) -> range:
        """Indices of the Fourier frequencies: never zero or Nyquist."""
        return range(1, (self.n_bins + 1) // 2)

    def frequencies(self, name: str, low: float, high: float) -> range:
        """Indices of the Fourier frequencies in [low, high) Hz."""
        band = f"{name} {low:g}-{high:g} Hz"
        nyquist = 0.5 / self.dt
        if high > nyquist * (1 + 1e-9):
            raise InvalidArgumentError(
                f"{band} reaches above the Nyquist frequency, {nyquist:g} Hz; lower the band or "
                f"make dt at most {0.5 / high:g} s"
            )
        first, stop = (math.ceil(edge * self.length - _ON_FREQUENCY) for edge in (low, high))
        found = range(max(first, 1), min(stop, self.all_frequencies.stop))
        if not found:
            raise InvalidArgumentError(
                f"{band} holds no Fourier frequency, since those are {1 / self.length:g} Hz apart; "
                "widen the band or lengthen segment_size"
            )
        return found

    def plan(self, cells: int, fewest_events: int = CHUNK // 4) -> list[slice]:
        """Group the segments into batches, given the array cells that each segment needs."""
        most_segments = max(_BATCH_CELLS // cells, 1)
        most_events = max(min(self.n_events // 16, CHUNK), fewest_events)
        # The segments that follow some events which are in no segment.
        after_gap = np.flatnonzero(self.first[1:] != self.last[:-1]) + 1
        batches = []
        start = 0
        while start < self.m:
            stop = int(np.searchsorted(self.last, self.first[start] + most_events, side="right"))
            stop = min(max(stop, start + 1), start + most_segments)
            # Events without a gap need no copy, so stop at one unless that leaves very few.
            next_gap = np.searchsorted(after_gap, start, "right")
            if next_gap < after_gap.size and after_gap[next_gap] < stop:
                gap = int(after_gap[next_gap])
                if self.last[gap - 1] - self.first[start] > CHUNK // 32:
                    stop = gap
            batches.append(slice(start, stop))
            start = stop
        return batches

    def batch(self, which: slice) -> Batch:
        """The events of a run of segments."""
        first = self.first[which]
        last = self.last[which]
        offsets = np.concatenate([[0], np.cumsum(last - first)])
        index: slice | np.ndarray = slice(int(first[0]), int(last[-1]))
        if (first[1:] != last[:-1]).any():
            index = np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], last - first)
        return Batch(self, which, index, offsets, self.columns.cut(index))


def _segment_starts(gti: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's start as a long double, and its GTI among those that hold a segment."""
    durations = gti[:, 1] - gti[:, 0]
    counts = np.floor((durations + 1e-5) / length)
    if counts.sum() > MAX_SEGMENTS:
        raise InvalidArgumentError(
            f"segment_size = {length:g} s makes {counts.sum():,.0f} segments, past the "
            f"limit of {MAX_SEGMENTS:,}; make it longer"
        )
    if not counts.any():
        raise InsufficientDataError(
            f"no segment of {length:g} s fits in the good time: the longest GTI lasts "
            f"{durations.max():g} s; shorten segment_size, or undo any cut in phase"
        )
    each = [time_intervals_from_gtis([pair], length)[0] for pair in gti[counts > 0]]
    return np.concatenate(each), np.repeat(np.arange(len(each)), [starts.size for starts in each])


def net_counts(
    sign: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    r"""The net counts N in runs of events, and their variance. No signs count as ones.

    For n events of the source region, and the area ratio α of each event of the background's,

    .. math:: N = n - \sum \alpha, \quad \mathrm{var} \, N = n + \sum \alpha^2
    """
    background = np.flatnonzero(sign < 0)
    alpha = -sign[background]
    start = np.searchsorted(background, first)
    stop = np.searchsorted(background, last)
    n_source = (last - first) - (stop - start)

    def sum_in_runs(terms: np.ndarray) -> np.ndarray:
        cumulative = np.r_[0, np.cumsum(terms)]
        return cumulative[stop] - cumulative[start]

    return n_source - sum_in_runs(alpha), n_source + sum_in_runs(alpha**2)


def whole_bins(dt: float, segment_size: float | None) -> tuple[float, int]:
    """The segment length really used, and its number of bins."""
    asked = checks.positive("segment_size", segment_size, "s")
    if asked / dt > MAX_BINS + 0.5:
        raise InvalidArgumentError(
            f"segment_size / dt makes {asked / dt:.3g} bins in a segment, past the limit of "
            f"{MAX_BINS:,}; raise dt or shorten segment_size"
        )
    length, n_bins = fix_segment_size_to_integer_samples(asked, dt)
    if n_bins < 3:
        raise InvalidArgumentError(
            f"a segment of {asked:g} s holds under 3 bins of {dt:g} s; "
            "lower dt or lengthen segment_size"
        )
    if not math.isclose(length, asked, rel_tol=1e-9):
        warn(
            "segment_size_changed",
            f"segments are {length:.9g} s, not {asked:g} s, to hold {n_bins} whole bins of dt",
        )
    return float(length), n_bins


def _round_up(exact: np.ndarray) -> np.ndarray:
    """The least doubles that are not below some long doubles."""
    rounded = exact.astype(float)
    return np.where(rounded < exact, np.nextafter(rounded, np.inf), rounded)


@kernel
def _time_bins(
    time: np.ndarray,
    offsets: np.ndarray,
    start: np.ndarray,
    rest: np.ndarray,
    length: float,
    n_bins: int,
) -> np.ndarray:
    bins = np.empty(time.size, dtype=np.uint32)
    per_second = 1 / (length / n_bins)
    for s in range(start.size):
        times = time[offsets[s] : offsets[s + 1]]
        out = bins[offsets[s] : offsets[s + 1]]
        whole = start[s]
        part = rest[s]
        for i in range(times.size):
            out[i] = min(max(int(((times[i] - whole) - part) * per_second), 0), n_bins - 1)
    return bins


def log_freq_edges(
    low: float, high: float, n_bands: int, *, segment_size: float | None = None
) -> np.ndarray:
    """Edges of logarithmic frequency bands.

    Parameters
    ----------
    low, high : float
        The outer edges, in Hz.
    n_bands : int
        The number of bands.
    segment_size : float, optional
        In seconds. If given, the inner edges move onto Fourier frequencies, and low bands widen
        until each holds at least one.

    Returns
    -------
    numpy.ndarray
        ``n_bands + 1`` edges in Hz.

    Examples
    --------
    >>> from stingray_polarimetry import log_freq_edges
    >>> log_freq_edges(0.125, 2, 5, segment_size=8)
    array([0.125, 0.25 , 0.375, 0.625, 1.125, 2.   ])
    """
    low, high = checks.interval(
        "low and high",
        (checks.positive("low", low, "Hz"), checks.positive("high", high, "Hz")),
        "Hz",
    )
    n_bands = checks.integer("n_bands", n_bands, 1, MAX_FREQ_BANDS)
    edges = np.geomspace(low, high, n_bands + 1)
    if segment_size is None:
        return edges
    length = checks.positive("segment_size", segment_size, "s")
    index, stop = (max(math.ceil(edge * length - _ON_FREQUENCY), 1) for edge in (low, high))
    if stop - index < n_bands:
        raise InvalidArgumentError(
            f"{low:g}-{high:g} Hz holds {stop - index} Fourier frequencies, too few for "
            f"{n_bands} bands; ask for fewer or lengthen segment_size"
        )
    for band in range(1, n_bands):
        index = min(max(round(edges[band] * length), index + 1), stop - n_bands + band)
        edges[band] = index / length
    return edges
