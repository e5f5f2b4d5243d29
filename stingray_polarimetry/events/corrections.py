"""Move an event list's times, GTIs and background to another clock."""

import copy
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np
from astropy.time import Time

from .. import gti as gtis
from ..caveats import warn
from ..exceptions import InvalidArgumentError
from ..support import checks
from ..support.files import PathLike, Paths, as_paths
from ..timing import barycentric
from ..timing.orbit import BinaryOrbit
from . import record
from .background import background_of, set_background
from .inherited import AlignedEventList, column

Events = TypeVar("Events", bound=AlignedEventList)


def barycentred(
    events: Events, orbit: Paths | None, position: checks.Position | None, ephem: PathLike
) -> Events:
    """See `PolarimetricEventList.barycenter`."""
    if record.is_barycentric(events):
        raise InvalidArgumentError("these times are already barycentred (TIMEREF = SOLARSYSTEM)")
    if str(events.timeref).upper() in ("GEOCENTRIC", "HELIOCENTRIC"):
        raise InvalidArgumentError(f"these times are {events.timeref}; barycentre the local ones")
    _warn_if_changed(events)
    if "binary_orbit" in events.provenance:
        raise InvalidArgumentError("barycentre first, and only then remove the binary orbit")
    if events.mjdref == 0:
        raise InvalidArgumentError("these events have no mjdref, so their date is unknown")
    position = events.provenance.get("position") if position is None else position
    if position is None:
        raise InvalidArgumentError("the source's position is unknown; give position=(RA, Dec)")
    position = checks.sky_position("position", position)
    paths = [] if orbit is None else as_paths("orbit", orbit)
    gti = gtis.tidy(events.gti)
    strays = column(events, "time")[~gtis.contains(gti, events.time)]
    spans = np.concatenate([gti, np.column_stack([strays, strays])])
    delay = barycentric.delay_curve(spans, events.mjdref, position, paths, ephem)
    moved = _moved(events, lambda time: time + delay(time))
    moved.timeref, moved.timesys, moved.ephem = "solarsystem", "tdb", Path(ephem).name
    origin = ", ".join(path.name for path in paths) or "the Earth's centre"
    where = "RA {:.5f}, Dec {:.5f}".format(*position)
    record.note(moved, "corrections", f"barycentred from {origin}, at {where} ({moved.ephem})")
    record.note(moved, "auxiliary_files", *(str(path.resolve()) for path in paths))
    return moved


def deorbited(events: Events, binary_orbit: BinaryOrbit) -> Events:
    """See `PolarimetricEventList.deorbit`."""
    if not hasattr(binary_orbit, "asini"):
        raise InvalidArgumentError(f"binary_orbit must be a BinaryOrbit; got {binary_orbit!r}")
    if "binary_orbit" in events.provenance:
        raise InvalidArgumentError("a binary orbit has already been removed from these times")
    _warn_if_changed(events)
    if not record.is_barycentric(events):
        warn(
            "not_barycentred",
            "a binary orbit applies to barycentric times, but these are local; use barycenter",
        )
    column(events, "time")
    moved = _moved(events, lambda time: time - binary_orbit.delay(time, mjdref=events.mjdref))
    record.update(moved, binary_orbit=vars(binary_orbit))
    record.note(moved, "corrections", f"removed {binary_orbit!r}")
    return moved


def _warn_if_changed(events: AlignedEventList) -> None:
    if events.provenance.get("times_changed"):
        warn(
            "times_already_corrected",
            "other code has corrected these times, as HENDRICS' deorbit does; is this one a "
            "repeat?",
        )


def in_seconds(events: AlignedEventList, times: Iterable[object] | None) -> list[object] | None:
    """Turn any astropy times into seconds on a list's clock."""
    scale = "tdb" if record.is_barycentric(events) else "tt"

    def seconds(time: Time) -> float:
        return (getattr(time, scale) - Time(events.mjdref, format="mjd", scale=scale)).sec

    if times is None or not np.iterable(times):
        return None if times is None else [times]
    return [seconds(time) if isinstance(time, Time) else time for time in times]


def _moved(events: Events, move: Callable[[np.ndarray], np.ndarray]) -> Events:
    moved, gti = copy.deepcopy(events), gtis.tidy(events.gti)
    moved.time, moved.provenance_json = move(events.time), events.provenance_json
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
