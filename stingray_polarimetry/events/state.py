"""What is known of some events that decides how they may be analysed, or joined to others.

Stingray carries only arrays and text through its operations and files. So the state is stored in
the list's ``mjdref`` and ``timeref`` and in its record, and this module alone interprets them.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from stingray import EventList

from ..caveats import warn
from ..exceptions import InvalidArgumentError
from ..timing.orbit import BinaryOrbit

Record = dict[str, Any]
GoodTime = Mapping[int, float]  # seconds, for each detector that has events

BARYCENTRE = "solarsystem"
# How two kinds of correction begin in the record's log. Older files have no other trace of them.
BARYCENTRING_NOTE = "barycentred from "
DEROTATION_NOTE = "PA is measured from that of a fitted "
GEOCENTRE = "the Earth's centre"  # what follows the first, if there was no orbit file
_FLAGS = ("times_changed", "cut_in_phase", "joined_by_stingray")
_SAME_DEAD_TIME = 0.01  # live fractions this close need no weights


class Derotation(NamedTuple):
    """A fitted PA that was taken out of the angles. None is what a file did not record."""

    model: str | None
    fit: str | None  # a digest of the fitted values


@dataclass(frozen=True, kw_only=True)
class EventState:
    """The frames of some events' times and angles, and their live time.

    Attributes
    ----------
    mjdref : float
        The origin of the times.
    time_frame : str
        TIMEREF in lower case, such as "local" or "solarsystem".
    barycentring : frozenset of str
        How this package barycentred the times, if it did: one entry for each list that was joined.
    deorbited : bool
        Whether a binary orbit has been taken out of the times.
    binary_orbit : BinaryOrbit or None
        That orbit, if it is known. HENDRICS does not record it.
    angle_frame : tuple of Derotation
        What has been taken out of the angles, in order. Empty for angles east of north.
    live_fraction : mapping
        Live time over good time, for each detector for which it is known.
    times_changed : bool
        Whether other code has given the times a delay that varies.
    cut_in_phase : bool
        Whether other code has kept some pulse phases, and left the GTIs as they were.
    joined_by_stingray : bool
        Whether the GTIs are from Stingray's join, which can get them wrong.
    had_background : bool
        Whether a background was attached, even if a file has since lost it.
    simulated : bool
        Whether they are from this package's simulator, whose times have no light-travel delays.
    """

    mjdref: float = 0.0
    time_frame: str = "local"
    barycentring: frozenset[str] = frozenset()
    deorbited: bool = False
    binary_orbit: BinaryOrbit | None = None
    angle_frame: tuple[Derotation, ...] = ()
    live_fraction: Mapping[int, float] = field(default_factory=dict)
    times_changed: bool = False
    cut_in_phase: bool = False
    joined_by_stingray: bool = False
    had_background: bool = False
    simulated: bool = False

    @classmethod
    def of(cls, events: EventList) -> Self:
        """The state of one of our event lists."""
        recorded = cls.from_record(events.provenance)
        return replace(recorded, mjdref=float(events.mjdref), time_frame=time_frame(events.timeref))

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """What a record alone can tell, such as a result's provenance. It has no MJDREF."""
        log = record.get("corrections", [])
        barycentring = frozenset(note for note in log if note.startswith(BARYCENTRING_NOTE))
        if "angle_frame" in record:
            angle_frame = [Derotation(**one) for one in record["angle_frame"]]
        else:
            notes = [note for note in log if note.startswith(DEROTATION_NOTE)]
            angle_frame = [Derotation(note.removeprefix(DEROTATION_NOTE), None) for note in notes]
        stored = record.get("binary_orbit") or {}
        elements = {one.name: stored[one.name] for one in fields(BinaryOrbit) if one.name in stored}
        live = record.get("live_fraction", {})
        return cls(
            time_frame=BARYCENTRE if barycentring else "local",
            barycentring=barycentring,
            deorbited="binary_orbit" in record,
            binary_orbit=BinaryOrbit(**elements) if elements else None,
            angle_frame=tuple(angle_frame),
            live_fraction={int(key): value for key, value in live.items() if key.isdecimal()},
            times_changed=bool(record.get("times_changed")),
            cut_in_phase=bool(record.get("cut_in_phase")),
            joined_by_stingray=bool(record.get("joined_by_stingray")),
            had_background=bool(record.get("background")),
            simulated="simulation" in record or bool(record.get("simulated")),
        )

    def written_into(self, record: Record) -> Record:
        """A copy of a record that holds this state, apart from what its log and the list hold."""
        record = dict(record)
        if self.deorbited:
            record["binary_orbit"] = dict(vars(self.binary_orbit)) if self.binary_orbit else {}
        if self.angle_frame:
            record["angle_frame"] = [one._asdict() for one in self.angle_frame]
        if self.live_fraction or "live_fraction" in record:
            record["live_fraction"] = {str(key): value for key, value in self.live_fraction.items()}
        return record | {flag: True for flag in _FLAGS if getattr(self, flag)}

    @property
    def barycentric(self) -> bool:
        return self.time_frame == BARYCENTRE

    @property
    def lacks_spacecraft_orbit(self) -> bool:
        """Whether this package barycentred any of the times from the Earth's centre."""
        return any(note.startswith(BARYCENTRING_NOTE + GEOCENTRE) for note in self.barycentring)

    def mean_live_fraction(self, counts: Mapping[int, float]) -> float | None:
        """The live fraction averaged over the detectors' counts, if it is known for all of them."""
        if not counts or any(detector not in self.live_fraction for detector in counts):
            return None
        fractions = [self.live_fraction[detector] for detector in counts]
        return float(np.average(fractions, weights=list(counts.values())))


def time_frame(timeref: object) -> str:
    """A list's TIMEREF in lower case. Stingray's join lists those of all its parts."""
    words = re.findall(r"\w+", str(timeref).lower())
    frames = {"local" if word == "none" else word for word in words}
    if BARYCENTRE in frames and len(frames) > 1:
        raise InvalidArgumentError("these events join barycentred times with local ones")
    return ",".join(sorted(frames)) or "local"


def merge(
    states: Sequence[EventState], good_times: Sequence[GoodTime | None], simultaneous: bool = False
) -> EventState:
    """The state of several lists taken together. Lists in different frames are refused.

    ``good_times`` are None where they are unknown. Lists that are ``simultaneous`` must have had
    the same binary orbit removed, as far as they recorded it, while separate epochs may each have
    their own elements.
    """
    require_same_clock(states)
    orbits = list(dict.fromkeys(one.binary_orbit for one in states if one.binary_orbit))
    if len(orbits) > 1:
        message = f"the lists had different binary orbits removed, {orbits[0]!r} and {orbits[1]!r}"
        if simultaneous:
            raise InvalidArgumentError(f"{message}; combine them first, and then deorbit")
        warn("different_orbits", f"{message}, so their pulse phases may not line up")
    return replace(
        states[0],
        barycentring=frozenset().union(*(one.barycentring for one in states)),
        binary_orbit=orbits[0] if orbits else None,
        angle_frame=_merged_angle_frame([one.angle_frame for one in states]),
        live_fraction=_merged_live_fraction(states, good_times),
        times_changed=any(one.times_changed for one in states),
        cut_in_phase=any(one.cut_in_phase for one in states),
        joined_by_stingray=any(one.joined_by_stingray for one in states),
        had_background=any(one.had_background for one in states),
    )


def corrected_alike(one: EventState, other: EventState) -> bool:
    """Whether the same corrections were made, so that a fit of one list holds for the other."""
    neither = not one.barycentring and not other.barycentring
    same_barycentring = neither or bool(one.barycentring & other.barycentring)
    same_orbit = one.deorbited == other.deorbited and one.binary_orbit == other.binary_orbit
    return same_barycentring and same_orbit and _may_be_same([one.angle_frame, other.angle_frame])


def require_same_clock(states: Sequence[EventState]) -> None:
    """Refuse lists whose times cannot be compared."""
    first = states[0]
    for other in states[1:]:
        if abs(first.mjdref - other.mjdref) > 1e-6 / 86400:
            raise InvalidArgumentError(
                f"the lists differ in MJDREF ({first.mjdref} and {other.mjdref}); "
                "use change_mjdref first"
            )
        if first.time_frame != other.time_frame:
            raise InvalidArgumentError(
                f"the lists differ in TIMEREF ({first.time_frame} and {other.time_frame}); "
                "have all of them barycentred, or none"
            )
        if first.deorbited != other.deorbited:
            raise InvalidArgumentError(
                "lists with and without a binary correction cannot be mixed; deorbit all, or none"
            )


def _may_be_same(frames: Sequence[tuple[Derotation, ...]]) -> bool:
    """Whether nothing that is known of some angle frames tells them apart."""
    if len({len(frame) for frame in frames}) > 1:
        return False
    for step in zip(*frames, strict=True):
        models = {one.model for one in step} - {None}
        fits = {one.fit for one in step} - {None}
        if len(models) > 1 or len(fits) > 1:
            return False
    return True


def _merged_angle_frame(frames: Sequence[tuple[Derotation, ...]]) -> tuple[Derotation, ...]:
    if not _may_be_same(frames):
        cause = "they were derotated by different fits"
        if not all(frames):
            cause = "only some of them are derotated"
        raise InvalidArgumentError(
            f"the lists' angles are in different frames, since {cause}; "
            "combine them first, and then derotate"
        )
    unknown = [frame for frame in frames if any(one.fit is None for one in frame)]
    if not unknown:
        return frames[0]
    warn(
        "unknown_angle_frame",
        "a derotated list comes from a file that does not say by which fit; unless all the lists "
        "were derotated by the same one, their angles do not belong together",
    )
    return unknown[0]


def _merged_live_fraction(
    states: Sequence[EventState], good_times: Sequence[GoodTime | None]
) -> dict[int, float]:
    r"""Each detector's live time over its good time, in the lists i that hold its events.

    .. math:: f = \sum_i f_i T_i \Big/ \sum_i T_i

    It is unknown if any of those fractions is, or if they differ and a good time T is unknown.
    """
    merged = {}
    for detector in sorted({number for one in states for number in one.live_fraction}):
        fractions = []
        seconds = []
        for state, good_time in zip(states, good_times, strict=True):
            if good_time is None:
                # With no word of its detectors, only those that it has fractions for can be told.
                holds_detector = detector in state.live_fraction or not state.live_fraction
            else:
                holds_detector = good_time.get(detector, 0) > 0
            if holds_detector:
                fractions.append(state.live_fraction.get(detector, np.nan))
                seconds.append(np.nan if good_time is None else good_time[detector])
        if not fractions or np.isnan(fractions).any():
            continue
        if np.ptp(fractions) == 0:
            merged[detector] = fractions[0]
        elif not np.isnan(seconds).any():
            merged[detector] = float(np.average(fractions, weights=seconds))
        elif np.ptp(fractions) < _SAME_DEAD_TIME:
            merged[detector] = float(np.mean(fractions))
    return merged
