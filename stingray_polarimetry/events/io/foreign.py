"""Event lists that have been through Stingray or HENDRICS: what they lost, and what they did.

HENDRICS can drop every attribute but the columns, and moves times without a record. So its files
get two more columns, from which the frames of each event's time and angle can be recovered.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from stingray import EventList

from ...caveats import warn
from ...exceptions import InvalidArgumentError
from ...ixpe import mission
from ...ixpe.calibration import modfactor
from ...ixpe.eventfile import detector_name, header_of
from .. import record
from ..state import BARYCENTRE, Derotation, EventState, time_frame

SAVED_TIME = "saved_time"
SAVED_CLOCK = "saved_clock"  # a sum of these bits:
_BARYCENTRIC = 1
_DEORBITED = 2
_DEROTATED = 4


def is_ixpe(name: object, header: object) -> bool:
    """Whether a list's ``mission`` or header says so."""
    return "ixpe" in str(name).lower() or "TELESCOP= 'IXPE" in str(header)


def is_one_ixpe_file(events: EventList) -> bool:
    """Whether a list is one detector's file as Stingray read it, with nothing of ours added."""
    untouched = getattr(events, "mu", None) is None and "KIND" not in header_of(events)
    joined = isinstance(events.header, str) and events.header.count("DETNAM  =") > 1
    alone = mission.detector_number(detector_name(events)) is not None and not joined
    return is_ixpe(events.mission, events.header) and untouched and alone and bool(events.header)


def stamp_clock(events: EventList) -> None:
    """Add the two columns to a list that is about to be saved for HENDRICS."""
    state = EventState.of(events)
    bits = 0
    if state.barycentric:
        bits |= _BARYCENTRIC
    if state.deorbited:
        bits |= _DEORBITED
    if state.angle_frame:
        bits |= _DEROTATED
    setattr(events, SAVED_TIME, events.time)
    setattr(events, SAVED_CLOCK, np.full(len(events), bits, dtype=np.int32))


def frames_for_stingray(state: EventState) -> dict[str, object]:
    """Entries for a table's header that outlive Stingray's join, which drops the record."""
    entries: dict[str, object] = {"deorbit": state.deorbited}
    if state.angle_frame:
        entries["derotation"] = json.dumps(
            EventState(angle_frame=state.angle_frame).written_into({})
        )
    return entries


def _with_frames_from_stingray(state: EventState, events: EventList) -> EventState:
    """The inverse of `frames_for_stingray`. Stingray's join makes a tuple of unlike entries."""
    deorbit = getattr(events, "deorbit", None)
    derotation = getattr(events, "derotation", None)
    if isinstance(deorbit, tuple):
        raise InvalidArgumentError("these events join lists with and without a binary correction")
    if isinstance(derotation, tuple):
        raise InvalidArgumentError("these events join derotated lists with ones that are not")
    if deorbit is True or header_of(events).get("DEORBIT"):
        state = replace(state, deorbited=True)
    if isinstance(derotation, str):
        angle_frame = EventState.from_record(record.parse(derotation)).angle_frame
        state = replace(state, angle_frame=angle_frame)
    return state


def mend(found: dict[str, Any], events: EventList) -> dict[str, Any]:
    """The constructor's arguments for a foreign list, with what can be recovered put back."""
    for name in ("mission", "instr", "timeref", "timesys", "ephem", "notes"):
        if isinstance(found.get(name), tuple):  # how Stingray joins text with None
            found[name] = ",".join(map(str, found[name]))
    if not isinstance(found.get("header", ""), str):
        del found["header"]
    if "gti" not in found:
        warn(
            "no_gtis",
            "these events come with no GTIs, so all time from the first to the last counts as good",
        )
    state = _with_frames_from_stingray(EventState.from_record(found["provenance"]), events)
    saved_time = found.pop(SAVED_TIME, None)
    saved_bits = found.pop(SAVED_CLOCK, None)
    if saved_time is not None and saved_bits is not None:
        state = _recovered(found, state, saved_time, np.asarray(saved_bits, dtype=float))
    found["provenance"] = state.written_into(found["provenance"])
    if is_ixpe(found.get("mission"), found.get("header")) and "pi" in found and "mu" not in found:
        # Stingray's energies are 0.02 keV low.
        found["energy"] = mission.channel_energy(np.rint(found["pi"]))
    return found


def _recovered(
    found: dict[str, Any], state: EventState, saved_time: np.ndarray, saved_bits: np.ndarray
) -> EventState:
    """The state that the two columns show. A lost TIMEREF is put back into ``found``."""
    stamped = np.isfinite(saved_bits)  # a join with a list that was never ours leaves NaN
    distinct = np.unique(saved_bits[stamped]).astype(int)
    if np.unique(distinct & ~_DEROTATED).size != 1:
        raise InvalidArgumentError("these events join lists whose times were corrected differently")
    bits = distinct[0]
    if distinct.size > 1 or (bits & _DEROTATED and not stamped.all()):
        # A file of an earlier release has no such bit, but its record still tells.
        if not state.angle_frame:
            raise InvalidArgumentError("these events join derotated lists with ones that are not")
    elif bits & _DEROTATED and not state.angle_frame:
        state = replace(state, angle_frame=(Derotation(model=None, fit=None),))
    was_barycentric = bool(bits & _BARYCENTRIC)
    if was_barycentric and not found.get("timeref"):
        found["timeref"] = BARYCENTRE
        found["timesys"] = "tdb"
    if bits & _DEORBITED:
        state = replace(state, deorbited=True)

    # A delay that varies, and that is not that of barycentring, is HENDRICS' binary correction.
    delay = np.asarray(found["time"] - saved_time, dtype=float)[stamped]
    if _is_a_shift(delay) or (time_frame(found.get("timeref")) == BARYCENTRE) != was_barycentric:
        return state
    if bits & _DEORBITED:
        raise InvalidArgumentError(
            "a binary orbit was removed from these times twice: by us, and then by HENDRICS"
        )
    if (delay == 0).mean() > 0.01:
        raise InvalidArgumentError(
            "these events join lists with and without HENDRICS' binary correction"
        )
    log = found["provenance"].get("corrections", [])
    found["provenance"]["corrections"] = [*log, "a binary orbit removed by HENDRICS"]
    return replace(state, deorbited=True, binary_orbit=None)


def _is_a_shift(delay: np.ndarray) -> bool:
    """A shift, or a join of shifted lists, leaves the delay in a few flat steps."""
    sample = delay[:: delay.size // 1000 + 1].round(4)
    return np.unique(sample).size <= min(10, delay.size // 2 + 1)


def ixpe_mu(events: EventList) -> tuple[np.ndarray, str]:
    """The modulation factor for IXPE's events that have none, and where it is from."""
    energy = events.energy
    if energy is None and events.pi is not None:
        energy = mission.channel_energy(events.pi)
    if energy is None:
        raise InvalidArgumentError(
            "these IXPE events have no modulation factor, nor energies to find it from; give mu"
        )
    stated = header_of(events).get(modfactor.SIMULATION_KEYWORD)
    weighted = getattr(events, "weight", None) is not None and stated is None
    curve = modfactor.constant(stated) if isinstance(stated, float) else modfactor.builtin(weighted)
    return curve(energy), f"{curve.origin}, since the list came with none"
