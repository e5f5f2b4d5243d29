"""The record of a reading: its files and cuts, what they dropped, and the detectors' live time."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import gti as gtis
from ..caveats import warn
from . import selection
from .calibration.modfactor import SIMULATION_KEYWORD, Curve
from .discovery import HENDRICS_SUFFIXES
from .eventfile import EventFile, wcs_keys
from .gaps import cut_in_phase
from .selection import Cuts, Selected


def target_position(file: EventFile) -> list[float] | None:
    """(RA, Dec) in degrees, if the header gives them."""
    position = [file.header.get("RA_OBJ"), file.header.get("DEC_OBJ")]
    return position if all(isinstance(value, int | float) for value in position) else None


def energy_label(cuts: Cuts) -> str:
    """The cut in energy, in words."""
    if not cuts.energy_range:
        return "all energies"
    low, high = cuts.energy_range
    return f"{low:g}-{high:g} keV"


def report_losses(files: Sequence[EventFile], parts: Sequence[Selected]) -> dict[str, int]:
    """Warn of the losses that a user would not expect, and count them all by reason."""
    dropped = sum((part.dropped for part in parts), Counter[str]())
    for reason in (selection.INVALID, selection.QUALITY):
        if dropped[reason]:
            warn("events_left_out", f"dropped {dropped[reason]:,} events {reason}")
    # Flight GTIs always differ by a little, which the summary reports without a warning.
    if dropped[selection.GOOD_TIME] > 0.01 * sum(map(len, parts)):
        warn(
            "events_left_out",
            f"dropped {dropped[selection.GOOD_TIME]:,} events {selection.GOOD_TIME}",
        )
    for file, part in zip(files, parts, strict=True):
        if part.empty_time:
            warn(
                "empty_good_time",
                f"{file.name} has no events in {part.empty_time:,.0f} s of its good time, as after "
                "a cut that left the GTIs as they were; that time is taken out",
            )
        if cut_in_phase(file.header):
            warn(
                "cut_in_phase",
                f"{file.name} was cut in pulse phase, so its rates are low, and it has no spectra",
            )
        if len(part) == 0:
            warn("empty_file", f"no event of {file.name} passes the selection")
    return dict(dropped)


def new_record(
    files: Sequence[EventFile],
    parts: Sequence[Selected],
    curves: Sequence[Curve],
    cuts: Cuts,
    dropped: dict[str, int],
    gti: np.ndarray,
) -> dict[str, Any]:
    """The new list's record."""
    found: dict[str, Any] = {}
    n_particles = _take_particle_flags(parts)
    if n_particles is not None and not cuts.reject_particles:
        found["particles"] = n_particles
    if any(cut_in_phase(file.header) for file in files):
        found["cut_in_phase"] = True
    if all(SIMULATION_KEYWORD in file.header for file in files):
        found["simulated"] = True
    if any(map(_is_deorbited_by_hendrics, files)):
        found |= {"binary_orbit": {}, "corrections": ["a binary orbit removed by HENDRICS"]}
    origins = (f"DU{f.detector}: {curve.origin}" for f, curve in zip(files, curves, strict=True))
    return found | {
        "files": [str(file.path.resolve()) for file in files if file.path],
        "auxiliary_files": sorted({str(curve.path) for curve in curves if curve.path}),
        "obs_id": sorted({str(file.header.get("OBS_ID", "unknown")) for file in files}),
        "level": "1.5" if files[0].is_level15 else "2",
        "selection": [energy_label(cuts), cuts.region.label if cuts.region else "whole field"],
        "dropped": dropped,
        "modfactor": list(dict.fromkeys(origins)),
        "live_fraction": _live_fractions(files, parts, gti),
        "position": target_position(files[0]),
        "wcs": wcs_keys(cuts.wcs) if cuts.wcs else None,
        "outline": cuts.region.to_ds9() if cuts.region else None,
    }


def soft_record(found: dict[str, Any], cuts: Cuts) -> dict[str, Any]:
    """The record of the soft events, from that of the others. They have no background."""
    of_hard_events = ("background", "background_outline", "dropped", "particles")
    kept = {key: value for key, value in found.items() if key not in of_hard_events}
    band = energy_label(replace(cuts, energy_range=cuts.soft_range))
    return kept | {"selection": [band, *found["selection"][1:]]}


def _take_particle_flags(parts: Sequence[Selected]) -> int | None:
    """Take the flags out of the columns. Gives how many source events had one, if any can."""
    counts = []
    for part in parts:
        counts += [int(rows.pop("STATUS").sum()) for rows in part.chunks if "STATUS" in rows]
        if part.background is not None:
            for rows in part.background.chunks:
                rows.pop("STATUS", None)
    return sum(counts) if counts else None


def _is_deorbited_by_hendrics(file: EventFile) -> bool:
    """HENdeorbit leaves no trace but in the file's name."""
    return bool(file.path and file.path.suffix in HENDRICS_SUFFIXES and "_deorb" in file.name)


def _live_fractions(
    files: Sequence[EventFile], parts: Sequence[Selected], gti: np.ndarray
) -> dict[str, float]:
    """Each detector's live time over its good time, if all of its files state DEADC."""
    live_time: dict[str, float] = defaultdict(float)
    good_time: dict[str, float] = defaultdict(float)
    for file, part in zip(files, parts, strict=True):
        if len(part) == 0:
            continue
        fraction = file.header.get("DEADC")
        if not (isinstance(fraction, int | float) and 0 < fraction <= 1):
            fraction = np.nan
        seconds = gtis.exposure(gtis.intersection([part.gti, gti]))
        live_time[str(file.detector)] += fraction * seconds
        good_time[str(file.detector)] += seconds
    known = [detector for detector in live_time if live_time[detector] > 0]
    # Rounding gives one file's DEADC back as it was written.
    return {detector: round(live_time[detector] / good_time[detector], 14) for detector in known}
