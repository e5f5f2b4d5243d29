"""One detector's events, in a FITS file or in an event list that Stingray or HENDRICS read."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .. import gti as gtis
from ..exceptions import InvalidArgumentError, InvalidFileError
from ..storage.migrations import check_version
from ..support import checks
from ..support.parallel import chunks
from . import mission
from .clock import Clock, number
from .fitsstream import PARTICLE_BIT, FitsStream, Rows, column_numbers, extension_name

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from stingray import EventList

LEVEL2_COLUMNS = ("TIME", "PI", "Q", "U")
LEVEL15_COLUMNS = ("PHI", "QUAL", "QSP", "USP")
_OTHER_PRODUCTS = {
    "SPECTRUM": "a spectrum",
    "SPECRESP": "a response file",
    "MATRIX": "a response matrix",
    "RATE": "a light curve",
    "ORBIT": "an orbit file",
    "MODULATION": "a spurious-polarisation map",
    "RECORD": "a file saved by stingray_polarimetry (open it with the read method of its class)",
}


class WrongProductError(InvalidFileError):
    """A sound FITS file that holds something other than what is needed."""


def events_header(path: Path) -> fits.Header:
    """The header of the EVENTS table, filled out with the primary header's keywords."""
    seen: list[fits.Header] = []
    with FitsStream(path) as stream:
        for header in stream:
            if extension_name(header) == "EVENTS":
                header.extend(seen[0].cards if seen else [], unique=True)
                return header
            seen.append(header)
    names = [extension_name(header) for header in seen[1:]]
    kinds = [_OTHER_PRODUCTS[name] for name in names if name in _OTHER_PRODUCTS]
    if not kinds and any(h["NAXIS"] >= 2 and "TFIELDS" not in h for h in seen):
        kinds = ["an image"]
    if not kinds and not names and seen[0].get("EXTEND") and "DETNAM" in seen[0]:
        raise InvalidFileError(f"{path} ends after its first header; download it again")
    kind = kinds[0] if kinds else f"a FITS file with no EVENTS table (it has {names or 'none'})"
    raise WrongProductError(f"{path} is {kind}, not an IXPE event file")


class EventFile:
    """A Level 2 or Level 1.5 FITS file, known by its header until it is scanned."""

    def __init__(self, path: Path) -> None:
        self.path: Path | None = path
        self.name = path.name
        self.header = events_header(path)
        self.columns = set(column_numbers(self.header))
        self.n_rows = int(self.header["NAXIS2"])
        self.irf_name: str | None = None  # the responses that ixpeobssim simulated with
        telescope = str(self.header.get("TELESCOP", "IXPE")).strip()
        if telescope.upper() != "IXPE":
            raise WrongProductError(f"{path} is an event file of {telescope}, not of IXPE")
        missing = [name for name in LEVEL2_COLUMNS if name not in self.columns]
        if missing and ("DETPHI2" in self.columns or "PIX_PHAS" in self.columns):
            raise WrongProductError(f"{path} is a Level 1 file; give the Level 2 files (event_l2)")
        if missing:
            raise WrongProductError(f"{path} has no {' or '.join(missing)} column; give Level 2")
        self.detector = self._detector(self.header.get("DETNAM"))
        self._clock = Clock.of(self.header, self.name)
        self.mjdref = self._clock.origin(self.name)
        self.timeref = self._clock.timeref
        self._check_versions()

    def _check_versions(self) -> None:
        for key in ("L15VER", "FMTVER"):
            check_version(self.name, int(number(self.header, key, self.name)))

    @property
    def flags_particles(self) -> bool:
        """Whether the STATUS column marks the events that are likely to be particles."""
        return str(self.header.get("XPFLGBGD")).strip().upper() in ("TRUE", "T")

    @property
    def behind_grey_filter(self) -> bool:
        return mission.is_behind_grey_filter(self.header, self.irf_name)

    def _detector(self, name: object) -> int:
        number = mission.detector_number(name)
        if number is None:
            raise InvalidFileError(
                f"{self.name} has DETNAM = {name!r}; it must be one detector's file, DU1 to DU3"
            )
        return number

    @property
    def is_level15(self) -> bool:
        return self.columns.issuperset(LEVEL15_COLUMNS)

    @property
    def span(self) -> tuple[float, float]:
        """TSTART and TSTOP; all of time if they are missing."""
        start, stop = (
            number(self.header, key, self.name) * self._clock.unit for key in ("TSTART", "TSTOP")
        )
        if start >= stop:
            return -np.inf, np.inf
        return start + self._clock.zero, stop + self._clock.zero

    def wcs(self) -> WCS | None:
        """The sky coordinates of the X and Y columns, if the file has them."""
        numbers = column_numbers(self.header)
        try:
            x, y = numbers["X"], numbers["Y"]
            keys = {
                key: [self.header[f"T{stem}{x}"], self.header[f"T{stem}{y}"]]
                for key, stem in _WCS_KEYS.items()
            }
        except KeyError:
            return None
        try:
            return make_wcs(keys) if {"X", "Y"} <= self.columns else None
        except (ValueError, TypeError) as error:
            raise InvalidFileError(
                f"{self.name} has damaged sky coordinates for X and Y"
            ) from error

    def scan(self, names: Collection[str], visit: Callable[[Rows], None]) -> np.ndarray:
        """Pass chunks of the named columns, TIME among them, to ``visit``. Returns the GTIs."""
        assert self.path is not None
        clock = self._clock
        good = None
        with FitsStream(self.path) as stream:
            for header in stream:
                name = extension_name(header)
                numbers = column_numbers(header)
                if name == "EVENTS":
                    for rows in stream.rows(header, names):
                        for key in rows.keys() & {"TIME", "BARYTIME"}:
                            unit = clock.column_unit(header, numbers[key], self.name)
                            rows[key] = self._in_seconds(
                                rows[key], unit, clock.zero + clock.to_middle
                            )
                        visit(rows)
                elif "GTI" in name and good is None and "START" in numbers:
                    good = self._good_time(stream, header)
                elif name == "MONTE_CARLO":
                    self.irf_name = str(header.get("IRFNAME", "")).strip() or None
        if good is None:
            raise InvalidFileError(
                f"{self.path} has no GTI table, so its good time is lost. It may be truncated, or "
                "rewritten by a tool that keeps one table, such as astropy.table; go back to the "
                "original, or copy its GTI extension"
            )
        return good

    def _in_seconds(self, values: np.ndarray, unit: float, zero: float) -> np.ndarray:
        if problem := checks.rounded_times(values, unit):
            raise InvalidFileError(f"the times of {self.name} {problem}")
        values = values.astype(float, copy=False)
        return values + zero if unit == 1 else values * unit + zero

    def _good_time(self, stream: FitsStream, header: fits.Header) -> np.ndarray:
        clock = Clock.of(header, self.name, self._clock)
        unit = clock.column_unit(header, column_numbers(header)["START"], self.name)
        days = clock.mjdref - self.mjdref if clock.mjdref and self._clock.mjdref else 0
        zero = clock.zero
        if abs(days) > 1e-9:  # more than the rounding of one MJDREF
            zero += 86400 * days
        parts = [
            np.c_[rows["START"], rows["STOP"]] for rows in stream.rows(header, ["START", "STOP"])
        ]
        pairs = [self._in_seconds(part.ravel(), unit, zero).reshape(-1, 2) for part in parts]
        try:
            return gtis.tidy(np.concatenate([np.empty((0, 2)), *pairs]))
        except InvalidArgumentError as error:
            raise InvalidFileError(f"{self.name} has a damaged GTI table: {error}") from error


class LoadedEvents(EventFile):
    """The same, from a plain `stingray.EventList` of one IXPE file."""

    def __init__(self, events: EventList, path: Path | None = None) -> None:
        self.path = path
        self.name = path.name if path else "the event list"
        self._events = events
        self.header = header_of(events)
        known = (*LEVEL2_COLUMNS, *LEVEL15_COLUMNS, "X", "Y", "W_MOM", "BARYTIME", "STATUS")
        others = [name.upper() for name in events.array_attrs()]
        self._columns: dict[str, Any] = {
            name: getattr(events, name.lower(), None) for name in (*known, *others)
        }
        if events.pi is None and events.energy is not None:  # Stingray prefers ixpeobssim's ENERGY
            self._columns["PI"] = np.floor(events.energy / mission.CHANNEL_KEV)
        self.columns = {name for name, values in self._columns.items() if values is not None}
        if not self.columns.issuperset(LEVEL2_COLUMNS):
            raise InvalidFileError(
                f"{self.name} has no Q and U columns; rerun HENreadevents on the Level 2 file with "
                "--additional Q U (in Python, additional_columns=['Q', 'U'])"
            )
        self.n_rows = len(events.time)
        self.irf_name = None
        self.detector = self._detector(detector_name(events))
        self._check_versions()
        self.mjdref = float(events.mjdref)
        self.timeref = str(events.timeref or Clock.of(self.header, self.name).timeref).upper()

    @property
    def span(self) -> tuple[float, float]:
        return float(self._events.gti[0][0]), float(self._events.gti[-1][1])

    def scan(self, names: Collection[str], visit: Callable[[Rows], None]) -> np.ndarray:
        columns = {name: self._columns[name] for name in names}
        if problem := checks.rounded_times(np.ma.getdata(columns["TIME"])):
            raise InvalidFileError(f"the times of {self.name} {problem}")
        flags = columns.pop("STATUS", None)
        for part in chunks(0, self.n_rows):
            rows = {k: np.ma.filled(v[part].astype(float), np.nan) for k, v in columns.items()}
            if flags is not None:
                rows["STATUS"] = np.asarray(flags[part, PARTICLE_BIT], bool)
            visit(rows)
        return gtis.tidy(self._events.gti)


def header_of(events: EventList) -> fits.Header:
    """The header that Stingray keeps as text; the first, if it has joined several."""
    text = events.header if isinstance(getattr(events, "header", None), str) else ""
    with warnings.catch_warnings(action="ignore"):
        return fits.Header.fromstring(text, sep="\n" if "\n" in text else "")


def detector_name(events: EventList) -> object:
    """Stingray's ``instr`` if that names any detector, and otherwise the header's DETNAM."""
    return events.instr if "du" in str(events.instr).lower() else header_of(events).get("DETNAM")


_WCS_KEYS = {"ctype": "CTYP", "crpix": "CRPX", "crval": "CRVL", "cdelt": "CDLT"}


def make_wcs(keys: dict[str, list[Any]]) -> WCS:
    """A celestial WCS from what `wcs_keys` gives."""
    from astropy.wcs import WCS  # slow to import

    wcs = WCS(naxis=2)
    for key, pair in keys.items():
        setattr(wcs.wcs, key, pair)
    wcs.wcs.set()
    if not wcs.has_celestial:
        raise ValueError("these are not sky coordinates")
    return wcs


def wcs_keys(wcs: WCS) -> dict[str, list[Any]]:
    """A WCS as plain lists, for a file's record."""
    return {key: np.array(list(getattr(wcs.wcs, key))).tolist() for key in _WCS_KEYS}
