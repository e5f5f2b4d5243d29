"""One detector's events, in a FITS file or in an event list that Stingray or HENDRICS read."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .. import gti as gtis
from ..exceptions import InvalidFileError
from ..support.parallel import chunks
from . import mission
from .fitsstream import FitsStream, Rows, column_numbers, extension_name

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
        whole, part = self.header.get("MJDREFI"), self.header.get("MJDREFF", 0.0)
        self.mjdref = float(self.header.get("MJDREF", mission.MJDREF) if whole is None else whole)
        self.mjdref += 0.0 if whole is None else part
        self.timeref = str(self.header.get("TIMEREF", "LOCAL")).strip().upper()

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
        """TSTART and TSTOP."""
        return self.header.get("TSTART", -np.inf), self.header.get("TSTOP", np.inf)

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
        return make_wcs(keys) if {"X", "Y"} <= self.columns else None

    def scan(self, names: Iterable[str], visit: Callable[[Rows], None]) -> np.ndarray:
        """Pass chunks of the named columns, TIME among them, to ``visit``. Returns the GTIs."""
        assert self.path is not None
        zero = self.header.get("TIMEZERO", 0.0)
        good = None
        with FitsStream(self.path) as stream:
            for header in stream:
                name = extension_name(header)
                if name == "EVENTS":
                    for rows in stream.rows(header, names):
                        rows["TIME"] = rows["TIME"].astype(float, copy=False) + zero
                        visit(rows)
                elif "GTI" in name and good is None and "START" in column_numbers(header):
                    parts = [
                        np.c_[rows["START"], rows["STOP"]]
                        for rows in stream.rows(header, ["START", "STOP"])
                    ]
                    good = np.concatenate([np.empty((0, 2)), *parts])
                    good += header.get("TIMEZERO", zero)
                elif name == "MONTE_CARLO":
                    self.irf_name = header.get("IRFNAME")
        if good is None:
            raise InvalidFileError(f"{self.path} has no GTI table; it may be truncated")
        return gtis.tidy(good)


class LoadedEvents(EventFile):
    """The same, from a plain `stingray.EventList` of one IXPE file."""

    def __init__(self, events: EventList, path: Path | None = None) -> None:
        self.path = path
        self.name = path.name if path else "the event list"
        self._events = events
        text = events.header or ""
        self.header = fits.Header.fromstring(text, sep="\n" if "\n" in text else "")
        known = (*LEVEL2_COLUMNS, *LEVEL15_COLUMNS, "X", "Y", "W_MOM", "BARYTIME")
        self.columns = {name for name in known if getattr(events, name.lower(), None) is not None}
        if not self.columns.issuperset(LEVEL2_COLUMNS):
            raise InvalidFileError(
                f"{self.name} has no Q and U columns; rerun HENreadevents on the Level 2 file with "
                "--additional Q U (in Python, additional_columns=['Q', 'U'])"
            )
        self.n_rows = len(events.time)
        self.irf_name = None
        self.detector = self._detector(events.instr or self.header.get("DETNAM"))
        self.mjdref = float(events.mjdref)
        self.timeref = str(events.timeref or "LOCAL").upper()

    @property
    def span(self) -> tuple[float, float]:
        return float(self._events.gti[0][0]), float(self._events.gti[-1][1])

    def scan(self, names: Iterable[str], visit: Callable[[Rows], None]) -> np.ndarray:
        columns = {name: getattr(self._events, name.lower()) for name in names}
        for part in chunks(0, self.n_rows):
            visit({k: np.ma.filled(v[part].astype(float), np.nan) for k, v in columns.items()})
        return gtis.tidy(self._events.gti)


_WCS_KEYS = {"ctype": "CTYP", "crpix": "CRPX", "crval": "CRVL", "cdelt": "CDLT"}


def make_wcs(keys: dict[str, list[Any]]) -> WCS:
    """A celestial WCS from what `wcs_keys` gives."""
    from astropy.wcs import WCS  # slow to import

    wcs = WCS(naxis=2)
    for key, pair in keys.items():
        setattr(wcs.wcs, key, pair)
    wcs.wcs.set()
    return wcs


def wcs_keys(wcs: WCS) -> dict[str, list[Any]]:
    """A WCS as plain lists, for a file's record."""
    return {key: np.array(list(getattr(wcs.wcs, key))).tolist() for key in _WCS_KEYS}
