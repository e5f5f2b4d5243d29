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
        unit = (
            events.unit
            if events and "TIMEUNIT" not in header
            else _seconds(header.get("TIMEUNIT"), name)
        )
        zero = _split_number(header, "TIMEZERO", name)
        zero = (
            zero
            if zero is not None
            else number(header, "TIMEOFFS", name)
            if "TIMEOFFS" in header
            else None
        )
        mjdref, julian = (_split_number(header, key, name) for key in ("MJDREF", "JDREF"))
        mjdref = julian - 2_400_000.5 if mjdref is None and julian else mjdref
        scale = str(header.get("TIMESYS", "TT")).strip().upper()
        if mjdref is not None and not 0 <= mjdref < 1e5:
            raise InvalidFileError(f"{name} has MJDREF = {mjdref:g}, which is not a modern MJD")
        if mjdref and scale in ("UTC", "TAI"):
            from astropy.time import Time

            mjdref = float(Time(mjdref, format="mjd", scale=scale.lower()).tt.mjd)
        place = str(
            header.get("TIMEREF", header.get("TREFPOS", "BAR" if scale == "TDB" else "TOP"))
        )
        width = number(header, "TIMEDEL", name) * unit
        return cls(
            mjdref=mjdref,
            zero=(events.zero if events else 0.0) if zero is None else zero * unit,
            to_middle=(0.5 - number(header, "TIMEPIXR", name, 0.5)) * width,
            unit=unit,
            timeref=_PLACES.get(place.strip().upper()[:3], place.strip().upper() or "LOCAL"),
        )

    def column_unit(self, header: fits.Header, column: int, name: str) -> float:
        """Seconds in one unit of a column, which may state its own."""
        own = header.get(f"TUNIT{column}")
        return _seconds(own, name) if own else self.unit

    def origin(self, name: str) -> float:
        """MJDREF, or IXPE's with a warning if the keyword was lost."""
        if self.mjdref is None:
            warn("mjdref_assumed", f"{name} has lost its MJDREF keywords; IXPE's is assumed")
        return mission.MJDREF if self.mjdref is None else self.mjdref
