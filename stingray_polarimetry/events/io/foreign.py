"""Event lists that have been through Stingray or HENDRICS: what they lost, and what they did.

HENDRICS can drop every attribute but the columns, and moves times without a record. So its files
get two more columns, from which the state of each event's clock can be recovered.
"""

from typing import Any

import numpy as np
from stingray import EventList

from ...caveats import warn
from ...exceptions import InvalidArgumentError
from ...ixpe import mission, modfactor
from ...ixpe.eventfile import detector_name, header_of
from .. import record

SAVED_TIME, SAVED_CLOCK = "saved_time", "saved_clock"
_BARYCENTRIC, _DEORBITED = 1, 2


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
    state = _BARYCENTRIC * record.is_barycentric(events) + _DEORBITED * (
        "binary_orbit" in events.provenance
    )
    setattr(events, SAVED_TIME, events.time)
    setattr(events, SAVED_CLOCK, np.full(len(events), state, dtype=np.int32))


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
    if header_of(events).get("DEORBIT"):
        found["provenance"].setdefault("binary_orbit", {})
    _recover_clock(found)
    if is_ixpe(found.get("mission"), found.get("header")) and "pi" in found and "mu" not in found:
        found["energy"] = mission.channel_energy(
            np.rint(found["pi"])
        )  # Stingray's are 0.02 keV low
    return found


def _recover_clock(found: dict[str, Any]) -> None:
    then, states = found.pop(SAVED_TIME, None), found.pop(SAVED_CLOCK, None)
    if then is None or states is None:
        return
    noted, known = found["provenance"], np.isfinite(np.asarray(states, dtype=float))
    state = np.unique(np.asarray(states)[known]).astype(int)
    if state.size != 1:
        raise InvalidArgumentError("these events join lists whose times were corrected differently")
    was_barycentric = bool(state[0] & _BARYCENTRIC)
    if was_barycentric and not found.get("timeref"):
        found["timeref"], found["timesys"] = "solarsystem", "tdb"
    if state[0] & _DEORBITED:
        noted.setdefault("binary_orbit", {})
    delay = np.asarray(found["time"] - then, dtype=float)[known]
    # A shift, or a join of shifted lists, leaves the delay in a few flat steps.
    if np.unique(delay.round(4)[:: delay.size // 1000 + 1]).size <= min(10, delay.size // 2 + 1):
        return
    if (str(found.get("timeref")).upper() == "SOLARSYSTEM") != was_barycentric:
        return
    if state[0] & _DEORBITED:
        raise InvalidArgumentError(
            "a binary orbit was removed from these times twice: by us, and then by HENDRICS"
        )
    if (delay == 0).mean() > 0.01:
        raise InvalidArgumentError(
            "these events join lists with and without HENDRICS' binary correction"
        )
    noted["binary_orbit"] = {}
    noted["corrections"] = [*noted.get("corrections", []), "a binary orbit removed by HENDRICS"]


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
