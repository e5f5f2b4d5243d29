"""Dates of any kind as seconds on a mission's clock."""

import datetime
import re
import warnings
from collections.abc import Sequence

import numpy as np
from astropy.time import Time
from astropy.utils import iers

from ..exceptions import InvalidArgumentError
from .cells import is_blank

DAY = 86400.0
JD_OF_MJD_ZERO = 2400000.5
MJD_RANGE = (40_000, 80_000)  # the years 1968 to 2077
ISO_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")


def since(mjdref: float, dates: Time) -> np.ndarray:
    """Seconds since the MJD ``mjdref``, which is in TT; or in TDB, for barycentric dates."""
    scale = {"tdb": "tdb", "tcb": "tdb", "local": "local"}.get(dates.scale, "tt")
    with iers.conf.set_temp("auto_download", False):  # astropy ships the leap seconds
        seconds = (getattr(dates, scale) - Time(mjdref, format="mjd", scale=scale)).sec
    return np.where(dates.mask, np.nan, np.asarray(getattr(seconds, "unmasked", seconds), float))


def from_mjd(mjdref: float, mjd: np.ndarray, scale: str | None) -> np.ndarray:
    """Seconds from MJDs, which are on the clock of ``mjdref`` unless they have a ``scale``."""
    seconds = (mjd - mjdref) * DAY
    known = np.isfinite(mjd)
    if scale and known.any():
        seconds[known] = since(mjdref, Time(mjd[known], format="mjd", scale=scale))
    return seconds


def from_dates(label: str, dates: object, mjdref: float, scale: str | None = None) -> np.ndarray:
    """Seconds from a ``Time``, or from dates of NumPy, pandas, Python or ISO 8601.

    Those that have no time zone are in UTC, unless they have a ``scale``. Blanks give NaN.
    """
    if isinstance(dates, Time):
        return since(mjdref, dates)
    given = np.asarray(dates)
    if given.size and all(isinstance(one, Time) for one in given.flat):
        return np.reshape([since(mjdref, one) for one in given.flat], given.shape)
    texts = [str(one) for one in given.flat]
    known = np.array([not is_blank(text) for text in texts], dtype=bool)
    seconds = np.full(given.size, np.nan)
    if known.any():
        with warnings.catch_warnings(action="ignore"):  # ERFA doubts years with no leap seconds yet
            seconds[known] = since(mjdref, _parse(label, texts, scale or "utc"))
    return seconds.reshape(given.shape)


def _parse(label: str, texts: Sequence[str], scale: str) -> Time:
    """Those that are not blank."""
    moments = []
    for text in texts:
        if is_blank(text):
            continue
        try:
            moment = datetime.datetime.fromisoformat(text.replace("/", "-").removesuffix(" UTC"))
        except ValueError as error:
            raise InvalidArgumentError(
                f"{label} has {text!r:.40}, which is not a date such as 2023-10-17T12:00:00"
            ) from error
        if moment.tzinfo is not None:
            moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
        moments.append(moment)
    return Time(moments, scale=scale)


def look_like_dates(numbers: np.ndarray) -> bool:
    """Whether some finite numbers all lie where today's MJDs or JDs do."""
    return numbers.size > 0 and any(
        ((numbers - zero > MJD_RANGE[0]) & (numbers - zero < MJD_RANGE[1])).all()
        for zero in (0, JD_OF_MJD_ZERO)
    )
