"""An event list's record of its inputs, cuts and corrections."""

import json
import re
from pathlib import Path
from typing import Any

from stingray import EventList

from .. import gti as gtis
from ..exceptions import InvalidArgumentError

Record = dict[str, Any]


def parse(text: object) -> Record:
    """The record in its text. Stingray joins lists by putting commas between theirs."""
    try:
        records = json.loads(f"[{text}]")
    except ValueError as error:
        raise InvalidArgumentError("these events' provenance_json has been damaged") from error
    if len({"binary_orbit" in record for record in records}) > 1:
        raise InvalidArgumentError("these events join lists with and without a binary correction")
    return merge(records) | {"joined_by_stingray": True} if records[1:] else next(iter(records), {})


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
    frames = {word.upper() == "SOLARSYSTEM" for word in re.findall(r"\w+", str(events.timeref))}
    if len(frames) > 1:
        raise InvalidArgumentError("these events join barycentred times with local ones")
    return True in frames


def merge(records: list[Record]) -> Record:
    """The record of joined lists."""
    merged = records[0]
    for record in records[1:]:
        for key in ("files", "auxiliary_files", "obs_id", "selection", "modfactor"):
            merged[key] = list(dict.fromkeys([*merged.get(key, []), *record.get(key, [])]))
        if record.get("background"):
            merged["background"] = list(
                dict.fromkeys([*(merged.get("background") or []), *record["background"]])
            )
        if "particles" in record:
            merged["particles"] = merged.get("particles", 0) + record["particles"]
        if record.get("cut_in_phase"):
            merged["cut_in_phase"] = True
        merged["live_fraction"] = record.get("live_fraction", {}) | merged.get("live_fraction", {})
        dropped = merged.setdefault("dropped", {})
        for reason, count in record.get("dropped", {}).items():
            dropped[reason] = dropped.get(reason, 0) + count
    return merged


def summary(events: EventList, detectors: dict[int, int], background: str | None) -> str:
    """The record in a few lines of text, given each detector's counts."""
    noted, gti = events.provenance, gtis.tidy([] if events.gti is None else events.gti)
    counts = ", ".join(f"{n:,} in detector {d}" for d, n in detectors.items())
    dropped = noted.get("dropped", {})
    assumed = ["none given, so taken as 1" if events.mu is None else "as given"]
    lines = {
        "Files": ", ".join(Path(name).name for name in noted.get("files", [])),
        "Level": noted.get("level"),
        "Selection": "; ".join(noted.get("selection", [])),
        "Events": f"{len(events):,} ({counts})" + ", track-weighted" * (events.weight is not None),
        "Background": background,
        "Particles": "particles" in noted and f"{noted['particles']:,} flagged when read, and kept",
        "Dropped": "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()),
        "Good time": f"{gtis.exposure(gti):,.0f} s in {len(gti)} intervals",
        "Times": "; ".join(noted.get("corrections", [])) or events.timeref,
        "Mod. factor": "; ".join(noted.get("modfactor", assumed)),
    }
    return "\n".join(f"{label + ':':<13}{text}" for label, text in lines.items() if text)
