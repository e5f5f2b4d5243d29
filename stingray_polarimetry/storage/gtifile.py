"""Read good time intervals from the mission tools' FITS files, or from HENDRICS'."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from .. import gti as gtis
from ..exceptions import InvalidFileError


class GtiFile(NamedTuple):
    """Intervals in seconds, and the clock that they are on as far as the file says."""

    gti: np.ndarray
    mjdref: float | None
    timeref: str | None

    def since(self, mjdref: float) -> np.ndarray:
        """The intervals, counted from another MJD."""
        days = self.mjdref - mjdref if self.mjdref and mjdref else 0
        return self.gti + (86400 * days if abs(days) > 1e-10 else 0)


def read_gti(path: Path) -> GtiFile:
    """The first table with START and STOP, or the GTIs of any HENDRICS file."""
    try:
        found = _from_hendrics(path) if path.suffix in (".nc", ".p") else _from_fits(path)
    except Exception as error:  # astropy, pickle and netCDF raise many kinds
        raise InvalidFileError(
            f"{path} is damaged, or holds no GTIs: a FITS table with START and STOP, or HENDRICS'"
        ) from error
    if found.gti.size == 0:
        raise InvalidFileError(f"{path} holds no good time")
    return found


def _from_hendrics(path: Path) -> GtiFile:
    from hendrics.io import load_data

    data = load_data(str(path))
    gti = data["gti"] if "gti" in data else data["_gti"]
    return GtiFile(gtis.tidy(gti), float(data.get("mjdref") or 0), data.get("timeref"))


def _from_fits(path: Path) -> GtiFile:
    with fits.open(path) as hdus:
        tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        hdu = next(t for t in tables if {"START", "STOP"} <= {n.upper() for n in t.columns.names})
        header = dict(hdus[0].header) | dict(hdu.header)
        gti = np.column_stack([hdu.data["START"], hdu.data["STOP"]]).astype(float)
    zero = header.get("TIMEZERO", header.get("TIMEZERI", 0) + header.get("TIMEZERF", 0))
    mjdref = header.get("MJDREFI", 0) + header.get("MJDREFF", 0) or header.get("MJDREF")
    unit = hdu.columns["START"].unit or header.get("TIMEUNIT") or "s"
    seconds = 86400 if unit.strip().lower() in ("d", "day", "days") else 1
    return GtiFile(gtis.tidy((gti + zero) * seconds), mjdref, header.get("TIMEREF"))
