"""Times that a user passes to a fit as arguments, in any spelling."""

from collections.abc import Mapping

import numpy as np
from astropy import units

from ...caveats import warn
from ...events.inherited import AlignedEventList
from ...ixpe import mission
from ...support import checks
from ...tables import times

_FAR = 10  # spans of the data


def mjdref_of(settings: Mapping[str, object]) -> float:
    """The zero of the data's clock. A fit records it only if it is not IXPE's."""
    return checks.number("mjdref", settings.get("mjdref", mission.MJDREF))


def clock_of(data: object) -> dict[str, float]:
    """The settings from which `mjdref_of` tells the clock of a fit's data."""
    mjdref = data.mjdref if isinstance(data, AlignedEventList) else None
    if not mjdref or abs(mjdref - mission.MJDREF) < 1e-10:
        return {}
    return {"mjdref": float(mjdref)}


def with_unit(name: str, value: object, mjdref: float) -> object:
    """A date or a duration as a quantity in seconds; anything else as it is."""
    if checks.is_duration(value):
        return checks.array(name, value, "s") * units.s
    if _is_date(value):
        return times.from_dates(name, value, mjdref) * units.s
    return value


def _is_date(value: object) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, np.ndarray) and first.dtype.kind == "U" and first.size:
        first = first.flat[0]
    return checks.is_date(value) or (isinstance(first, str) and bool(times.ISO_DATE.match(first)))


def seconds(name: str, value: object, mjdref: float, span: tuple[float, float]) -> np.ndarray:
    """Times at which to take a model. It warns of dates that are on another clock than the data."""
    found = checks.array(name, with_unit(name, value, mjdref), "s")
    start, stop = span
    is_far = np.abs(found - (start + stop) / 2) > _FAR * (stop - start)
    if found.size and is_far.all():
        is_mjd = times.look_like_dates(found) or times.look_like_dates(found / times.DAY)
        if _is_date(value) or (is_mjd and not 0 <= start < times.MJD_RANGE[1]):
            warn(
                "time_far_from_data",
                f"{name} is {found.flat[0]:.10g} s, far from the data at {start:.10g} to "
                f"{stop:.10g} s; give an MJD as an astropy Time, and dates only if the data had "
                "dates or the mission's times",
            )
    return found
