"""What OGIP's and the FITS standard's time keywords say of a table's times."""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from ..caveats import warn
from ..exceptions import InvalidFileError
from . import mission

_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "us": 1e-6, "ks": 1e3}
_SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0, "day": 86400.0}
_PLACES = {"TOP": "LOCAL", "BAR": "SOLARSYSTEM", "GEO": "GEOCENTRIC", "HEL": "HELIOCENTRIC"}


def number(header: fits.Header, key: str, name: str, default: float = 0.0) -> float:
    """A keyword that must be a finite number if it is there."""
    try:
        value = float(header.get(key, default))
    except (TypeError, ValueError):
        value = np.nan
    if not np.isfinite(value):
        raise InvalidFileError(f"{name} has {key} = {header[key]!r:.40}, which is not a number")
    return value


def _split_number(header: fits.Header, key: str, name: str) -> float | None:
    """One that may be given as its whole and fractional parts, which then take precedence."""
    stem = key[:7]
    if f"{stem}I" in header or f"{stem}F" in header:
        return number(header, f"{stem}I", name) + number(header, f"{stem}F", name)
    return number(header, key, name) if key in header else None


def _seconds(unit: object, name: str) -> float:
    text = str(unit or "s").strip().lower() or "s"
    if (found := _SECONDS.get(text, _SECONDS.get(text.removesuffix("s")))) is None:
        raise InvalidFileError(f"{name} gives its times in {text!r:.20}; they must be in s or d")
    return found


def _time_zero(header: fits.Header, name: str) -> float | None:
    """OGIP's TIMEZERO or the FITS standard's TIMEOFFS, in the header's unit."""
    zero = _split_number(header, "TIMEZERO", name)
    if zero is None and "TIMEOFFS" in header:
        return number(header, "TIMEOFFS", name)
    return zero


def _time_scale(header: fits.Header) -> str:
    return str(header.get("TIMESYS", "TT")).strip().upper()


def _mjdref(header: fits.Header, name: str) -> float | None:
    """MJDREF or JDREF, as an MJD. One in UTC or TAI is turned into TT."""
    mjdref = _split_number(header, "MJDREF", name)
    julian = _split_number(header, "JDREF", name)
    if mjdref is None and julian:
        mjdref = julian - 2_400_000.5
    if mjdref is not None and not 0 <= mjdref < 1e5:
        raise InvalidFileError(f"{name} has MJDREF = {mjdref:g}, which is not a modern MJD")
    scale = _time_scale(header)
    if mjdref and scale in ("UTC", "TAI"):
        from astropy.time import Time

        return float(Time(mjdref, format="mjd", scale=scale.lower()).tt.mjd)
    return mjdref


def _timeref(header: fits.Header) -> str:
    """Where the times hold, in OGIP's words, from TIMEREF or the FITS standard's TREFPOS."""
    default = "BAR" if _time_scale(header) == "TDB" else "TOP"
    place = str(header.get("TIMEREF", header.get("TREFPOS", default))).strip().upper()
    return _PLACES.get(place[:3], place or "LOCAL")


@dataclass(frozen=True)
class Clock:
    """A time is ``zero`` plus its column's value in seconds, since ``mjdref``."""

    mjdref: float | None
    zero: float
    to_middle: float  # from an event's stamp to the middle of its time bin
    unit: float
    timeref: str

    @classmethod
    def of(cls, header: fits.Header, name: str, events: "Clock | None" = None) -> "Clock":
        """A GTI table takes what it does not state from the ``events``."""
        if events and "TIMEUNIT" not in header:
            unit = events.unit
        else:
            unit = _seconds(header.get("TIMEUNIT"), name)
        if (stated_zero := _time_zero(header, name)) is not None:
            zero = stated_zero * unit
        else:
            zero = events.zero if events else 0.0
        mjdref = _mjdref(header, name)
        width = number(header, "TIMEDEL", name) * unit
        to_middle = (0.5 - number(header, "TIMEPIXR", name, 0.5)) * width
        return cls(mjdref, zero, to_middle, unit, _timeref(header))

    def column_unit(self, header: fits.Header, column: int, name: str) -> float:
        """Seconds in one unit of a column, which may state its own."""
        own = header.get(f"TUNIT{column}")
        return _seconds(own, name) if own else self.unit

    def origin(self, name: str) -> float:
        """MJDREF, or IXPE's with a warning if the keyword was lost."""
        if self.mjdref is None:
            warn("mjdref_assumed", f"{name} has lost its MJDREF keywords; IXPE's is assumed")
            return mission.MJDREF
        return self.mjdref
