"""Move an event list's times to another clock, or its angles to another frame.

The GTIs and the background go along, and the list's state records the change.
"""

import copy
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .. import gti as gtis
from .. import stokes
from ..caveats import warn
from ..exceptions import InvalidArgumentError, PolarimetryError
from ..ixpe.archive.housekeeping import orbit_files
from ..support import checks
from ..support.files import PathLike, Paths, as_paths
from ..timing import barycentric
from ..timing.ephemeris import Ephemeris
from ..timing.orbit import BinaryOrbit
from ..timing.phase_ranges import warn_if_beyond_track
from . import record
from .background import background_of, set_background
from .inherited import Events, column
from .state import (
    BARYCENTRE,
    BARYCENTRING_NOTE,
    DEROTATION_NOTE,
    GEOCENTRE,
    Derotation,
    EventState,
    Record,
    corrected_alike,
)


def barycentred(
    events: Events,
    orbit: Paths | None,
    position: checks.Position | None,
    ephem: PathLike,
    share_columns: bool = False,
) -> Events:
    """See `PolarimetricEventList.barycenter`. ``share_columns`` saves copying all but the times."""
    state = EventState.of(events)
    if state.barycentric:
        raise InvalidArgumentError("these times are already barycentred (TIMEREF = SOLARSYSTEM)")
    if state.time_frame in ("geocentric", "heliocentric"):
        raise InvalidArgumentError(f"these times are {events.timeref}; barycentre the local ones")
    _warn_if_changed(state)
    if state.deorbited:
        raise InvalidArgumentError("barycentre first, and only then remove the binary orbit")
    if state.mjdref == 0:
        raise InvalidArgumentError("these events have no mjdref, so their date is unknown")
    if position is None:
        position = events.provenance.get("position")
    if position is None:
        raise InvalidArgumentError("the source's position is unknown; give position=(RA, Dec)")
    ra, dec = checks.sky_position("position", position)
    paths = [] if orbit is None else as_paths("orbit", orbit)

    gti = gtis.tidy(events.gti)
    outside_gti = column(events, "time")[~gtis.contains(gti, events.time)]
    spans = np.concatenate([gti, np.column_stack([outside_gti, outside_gti])])
    delay = barycentric.delay_curve(spans, events.mjdref, (ra, dec), paths, ephem)
    moved = _moved(events, lambda time: time + delay(time), share_columns)
    moved.timeref = BARYCENTRE
    moved.timesys = "tdb"
    moved.ephem = Path(ephem).name
    origin = ", ".join(path.name for path in paths) or GEOCENTRE
    how = f"{origin}, at RA {ra:.5f}, Dec {dec:.5f} ({moved.ephem})"
    record.note(moved, "corrections", BARYCENTRING_NOTE + how)
    record.note(moved, "auxiliary_files", *(str(path.resolve()) for path in paths))
    return moved


def barycentred_by_own_orbit(
    events: Events, position: checks.Position | None = None, ephem: PathLike = "builtin"
) -> Events:
    """With the orbit files in the observation's ``hk`` folder, if it has any that serve.

    The new list shares all columns but the times with the old one.
    """
    found = orbit_files(events.provenance.get("files", []))
    fault = None
    if found:
        try:
            return barycentred(events, found, position, ephem, share_columns=True)
        except PolarimetryError as error:
            fault = error
    moved = barycentred(events, None, position, ephem, share_columns=True)
    if fault:
        warn("orbit_file_unused", f"the orbit file in {found[0].parent} is not used: {fault}")
    return moved


def can_be_barycentred(events: Events) -> bool:
    """Whether the times are as a real spacecraft recorded them, with a known date and position."""
    state = EventState.of(events)
    is_raw = state.time_frame == "local" and not (
        state.deorbited or state.times_changed or state.simulated
    )
    return is_raw and state.mjdref != 0 and events.provenance.get("position") is not None


def deorbited(events: Events, binary_orbit: BinaryOrbit) -> Events:
    """See `PolarimetricEventList.deorbit`."""
    checks.instance("binary_orbit", binary_orbit, BinaryOrbit)
    state = EventState.of(events)
    if state.deorbited:
        raise InvalidArgumentError("a binary orbit has already been removed from these times")
    _warn_if_changed(state)
    if not state.barycentric:
        warn(
            "not_barycentred",
            "a binary orbit applies to barycentric times, but these are local; use barycenter",
        )
    column(events, "time")
    moved = _moved(events, lambda time: time - binary_orbit.delay(time, mjdref=events.mjdref))
    record.set_state(moved, deorbited=True, binary_orbit=binary_orbit)
    record.note(moved, "corrections", f"removed {binary_orbit!r}")
    return moved


def _warn_if_changed(state: EventState) -> None:
    if state.times_changed:
        warn(
            "times_already_corrected",
            "other code has corrected these times, as HENDRICS' deorbit does; is this one a "
            "repeat?",
        )


def _moved(
    events: Events, move: Callable[[np.ndarray], np.ndarray], share_columns: bool = False
) -> Events:
    """A copy in which every time has been put through ``move``."""
    gti = gtis.tidy(events.gti)
    moved = copy.copy(events) if share_columns else copy.deepcopy(events)
    moved.time = move(events.time)
    moved.provenance_json = events.provenance_json  # setting the times noted them as changed
    moved.gti = move(gti)
    if len(events) == 0:
        return moved
    # Rounding must not push an event onto the open end of its interval.
    last = np.searchsorted(events.time, gti[:, 1]) - 1
    inside = (last >= 0) & (events.time[last] < gti[:, 1])
    past = np.nextafter(moved.time[last], np.inf)
    moved.gti[:, 1] = np.where(inside, np.maximum(moved.gti[:, 1], past), moved.gti[:, 1])
    if (background := background_of(events)) is not None:
        background = _moved(background.apply_mask(gtis.contains(gti, background.time)), move)
        background.gti = moved.gti.copy()
        set_background(moved, background)
    return moved


class FittedAngle(Protocol):
    """What derotation needs of a `PolarizationFit`."""

    settings: dict[str, Any]
    provenance: dict[str, Any]

    @property
    def values(self) -> Mapping[str, float]: ...

    @property
    def constrained(self) -> Mapping[str, bool]: ...

    def frame_angle(self, time: np.ndarray, *, energy: np.ndarray | None = None) -> np.ndarray: ...


def derotated(events: Events, fit: FittedAngle) -> Events:
    """See `PolarimetricEventList.derotate`."""
    if not hasattr(fit, "frame_angle"):
        raise InvalidArgumentError(f"fit must be a PolarizationFit; got {type(fit).__name__}")
    state = EventState.of(events)
    sets = zip(
        fit.settings.get("sets", [fit.settings]),
        fit.provenance.get("sets", [fit.provenance]),
        strict=True,
    )
    if not any(_may_be_alike(state, settings, provenance) for settings, provenance in sets):
        raise InvalidArgumentError(
            "the fit is of events with other corrections than these: barycentring, a binary orbit "
            "or an earlier derotate; fit these events"
        )
    if not all(fit.constrained.values()):
        warn(
            "unconstrained",
            "some of the fit's parameters are not constrained, so this frame may follow the noise",
        )
    column(events, "time")
    if spin := fit.settings.get("ephemeris"):
        warn_if_beyond_track(Ephemeris(**spin), gtis.tidy(events.gti))
    turned = _turned(events, fit)
    if (background := background_of(events)) is not None:
        set_background(turned, _turned(background, fit))
    model = str(fit.settings["model"])
    record.set_state(turned, angle_frame=(*state.angle_frame, Derotation(model, _digest(fit))))
    record.note(turned, "corrections", DEROTATION_NOTE + model)
    return turned


def _may_be_alike(state: EventState, settings: Record, provenance: Record) -> bool:
    """Whether one of a fit's data sets had the same corrections. A table's are unknown."""
    is_of_events = provenance.keys() - {"files"} or "events" in settings
    return not is_of_events or corrected_alike(state, EventState.from_record(provenance))


def _digest(fit: FittedAngle) -> str:
    """A short text that tells one fit from another, and is the same once the fit is read back."""
    defining = [dict(fit.values), fit.settings.get("ephemeris"), fit.settings.get("events")]
    return hashlib.sha256(json.dumps(defining, sort_keys=True).encode()).hexdigest()[:16]


def _turned(events: Events, fit: FittedAngle) -> Events:
    r"""A copy whose angles count from the fitted PA ψ at each event's time or energy.

    .. math:: \phi' = \phi - \psi, \quad Q' + iU' = (Q + iU) \, e^{-2i\psi}

    The spurious term turns in the same way.
    """
    turned = copy.deepcopy(events)
    if len(events) == 0:
        return turned
    if fit.settings.get("by") == "energy":
        psi = fit.frame_angle(events.time, energy=column(events, "energy"))
    else:
        psi = fit.frame_angle(events.time)
    turned.phi = stokes.wrap(events.phi - psi)
    rotation = np.exp(-2j * psi)
    for q_name, u_name in (("q", "u"), ("q_sp", "u_sp")):
        if getattr(events, q_name, None) is not None:
            value = (getattr(events, q_name) + 1j * getattr(events, u_name)) * rotation
            setattr(turned, q_name, value.real.copy())
            setattr(turned, u_name, value.imag.copy())
    return turned
