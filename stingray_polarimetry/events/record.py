"""An event list's record of its inputs, cuts and corrections, which it keeps as JSON text."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from stingray import EventList

from .. import gti as gtis
from ..exceptions import InvalidArgumentError
from . import state as states
from .state import DEROTATION_NOTE, EventState, GoodTime, Record

# Stingray's join keeps each list's text but not its GTIs, which are needed to weigh live fractions.
# So the text has this further entry, which is no part of the record that users and results see.
_GOOD_TIME = "_good_time"
_ARCHIVE_NAME = re.compile(r"ixpe(?!0{8})\d{8}_det\d")  # ObsID 0 is that of any simulation
_LISTS = ("files", "auxiliary_files", "obs_id", "selection", "modfactor")


def parse(text: object) -> Record:
    """The record in its text. Stingray joins lists by putting commas between theirs."""
    try:
        records = json.loads(f"[{text}]")
    except ValueError as error:
        raise InvalidArgumentError("these events' provenance_json has been damaged") from error
    good_times: list[GoodTime | None] = []
    for record in records:
        stamp = record.pop(_GOOD_TIME, None)
        good_times.append(dict.fromkeys(stamp["detectors"], stamp["seconds"]) if stamp else None)
    if len(records) < 2:
        return records[0] if records else {}
    # Some may have been barycentred by other tools. The list's own TIMEREF shows any mismatch.
    each = [replace(EventState.from_record(record), time_frame="") for record in records]
    return merge(records, replace(states.merge(each, good_times), joined_by_stingray=True))


def store(events: EventList, record: Record) -> None:
    """Give a list its record."""
    known = EventState.from_record(record).live_fraction
    if known and len(events) and events.gti is not None:
        gti = np.asarray(events.gti, dtype=float).reshape(-1, 2)
        stamp = {
            "detectors": _detectors_among(events, known),
            "seconds": gtis.exposure(gti),
            "start": float(events.time[0]),  # or Stingray would keep one of two equal texts
        }
        record = record | {_GOOD_TIME: stamp}
    events.provenance_json = json.dumps(record)


def _detectors_among(events: EventList, numbers: Iterable[int]) -> list[int]:
    if events.detector_id is None:
        return [0]
    return [number for number in numbers if np.any(events.detector_id == number)]


def refresh(events: EventList) -> None:
    """Bring the good time in the text up to date, after the list's GTIs or detectors change."""
    store(events, events.provenance)


def update(events: EventList, **entries: object) -> None:
    """Set entries."""
    store(events, events.provenance | entries)


def set_state(events: EventList, **changes: object) -> None:
    """Change fields of the list's `EventState` that its record holds."""
    record = events.provenance
    state = replace(EventState.from_record(record), **changes)  # type: ignore[arg-type]
    store(events, state.written_into(record))


def note(events: EventList, key: str, *items: str) -> None:
    """Add to an entry that is a list."""
    update(events, **{key: [*events.provenance.get(key, []), *items]})


def count_dropped(events: EventList, reason: str, count: int) -> None:
    """Add to the events dropped for a reason."""
    if count:
        dropped = events.provenance.get("dropped", {})
        update(events, dropped=dropped | {reason: dropped.get(reason, 0) + int(count)})


def is_barycentric(events: EventList) -> bool:
    """Whether the times are at the solar system's barycentre."""
    return states.time_frame(events.timeref) == states.BARYCENTRE


def event_files(record: Record) -> set[str]:
    """Their paths; but an archive's file goes by its ObsID and detector, wherever it lies."""
    found = set()
    for name in record.get("files", []):
        match = _ARCHIVE_NAME.match(Path(name).name)
        found.add(match[0] if match else name)
    return found


def merge(records: Sequence[Record], state: EventState) -> Record:
    """The record of joined lists, given their merged state."""
    merged = dict(records[0])
    for key in _LISTS:
        merged[key] = list(dict.fromkeys(item for one in records for item in one.get(key, [])))
    dropped = merged["dropped"] = dict(merged.get("dropped", {}))
    for record in records[1:]:
        for key in ("background", "corrections"):
            listed = merged.get(key) or []
            if new := [item for item in record.get(key) or [] if item not in listed]:
                merged[key] = listed + new
        if "particles" in record:
            merged["particles"] = merged.get("particles", 0) + record["particles"]
        for reason, count in record.get("dropped", {}).items():
            dropped[reason] = dropped.get(reason, 0) + count
    return state.written_into(merged)


def summary(events: EventList, detectors: dict[int, int], background: str | None) -> str:
    """The record in a few lines of text, given each detector's counts."""
    record = events.provenance
    gti = gtis.tidy([] if events.gti is None else events.gti)
    by_detector = ", ".join(f"{n:,} in detector {number}" for number, n in detectors.items())
    counts = f"{len(events):,} ({by_detector})"
    if events.weight is not None:
        counts += ", track-weighted"
    particles = None
    if "particles" in record:
        particles = f"{record['particles']:,} flagged when read, and kept"
    log = record.get("corrections", [])
    time_corrections = [note for note in log if not note.startswith(DEROTATION_NOTE)]
    derotations = EventState.from_record(record).angle_frame
    intervals = "interval" if len(gti) == 1 else "intervals"
    assumed_mu = "none given, so taken as 1" if events.mu is None else "as given"
    lines = {
        "Files": ", ".join(Path(name).name for name in record.get("files", [])),
        "Level": record.get("level"),
        "Selection": "; ".join(record.get("selection", [])),
        "Events": counts,
        "Background": background,
        "Particles": particles,
        "Dropped": "; ".join(f"{n:,} {reason}" for reason, n in record.get("dropped", {}).items()),
        "Good time": f"{gtis.exposure(gti):,.0f} s in {len(gti)} {intervals}",
        "Times": "; ".join(time_corrections) or events.timeref,
        "Angles": "; ".join(DEROTATION_NOTE + (one.model or "model") for one in derotations),
        "Mod. factor": "; ".join(record.get("modfactor", [assumed_mu])),
    }
    return "\n".join(f"{label + ':':<13}{text}" for label, text in lines.items() if text)
