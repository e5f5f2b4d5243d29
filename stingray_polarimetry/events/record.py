"""An event list's record of its inputs, cuts and corrections."""

import json
from typing import Any

from stingray import EventList

Record = dict[str, Any]


def update(events: EventList, **entries: object) -> None:
    """Set entries."""
    events.provenance_json = json.dumps(events.provenance | entries)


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
    return str(events.timeref).upper() == "SOLARSYSTEM"


def merge(records: list[Record]) -> Record:
    """The record of joined lists."""
    merged = records[0]
    for record in records[1:]:
        for key in ("files", "auxiliary_files", "obs_id", "selection", "modfactor"):
            merged[key] = list(dict.fromkeys([*merged.get(key, []), *record.get(key, [])]))
        merged["live_fraction"] = record.get("live_fraction", {}) | merged.get("live_fraction", {})
        dropped = merged.setdefault("dropped", {})
        for reason, count in record.get("dropped", {}).items():
            dropped[reason] = dropped.get(reason, 0) + count
    return merged
