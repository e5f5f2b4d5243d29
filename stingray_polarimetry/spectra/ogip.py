"""The bytes of an OGIP type I spectrum, and the text of a script that loads some in XSPEC.

A fold has hundreds of small files that differ in a few cards. astropy takes some milliseconds to
build and verify each, so here it formats each distinct card once, and the cards are joined.
"""

import functools
import re
from collections.abc import Mapping, Sequence

import numpy as np
from astropy.io import fits

from .._version import __version__
from ..storage.migrations import FORMAT_VERSION
from ..storage.xspec import BAD_QUALITY

Keywords = dict[str, str | float | bool]
STOKES = "IQU"
PACKAGE = "stingray_polarimetry"

_BLOCK = 2880  # bytes, to which FITS pads every header and table
_ROW = np.dtype([("CHANNEL", ">i4"), ("RATE", ">f8"), ("STAT_ERR", ">f8"), ("QUALITY", ">i2")])
_PRIMARY: Keywords = {
    "SIMPLE": True,
    "BITPIX": 8,
    "NAXIS": 0,
    "EXTEND": True,
    "CREATOR": f"{PACKAGE} {__version__}",
    "FMTVER": FORMAT_VERSION,
}
_IN_BOTH_HEADERS = ("TELESCOP", "INSTRUME", "DETNAM")


def _table_keywords(n_channels: int) -> Keywords:
    """What FITS and the memo OGIP/92-007 ask of every spectrum, in the order that FITS fixes."""
    return {
        "XTENSION": "BINTABLE",
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": _ROW.itemsize,
        "NAXIS2": n_channels,
        "PCOUNT": 0,
        "GCOUNT": 1,
        "TFIELDS": 4,
        "TTYPE1": "CHANNEL",
        "TFORM1": "J",
        "TLMIN1": 0,
        "TLMAX1": n_channels - 1,
        "TTYPE2": "RATE",
        "TFORM2": "D",
        "TUNIT2": "count/s",
        "TTYPE3": "STAT_ERR",
        "TFORM3": "D",
        "TUNIT3": "count/s",
        "TTYPE4": "QUALITY",
        "TFORM4": "I",
        "EXTNAME": "SPECTRUM",
        "HDUCLASS": "OGIP",
        "HDUCLAS1": "SPECTRUM",
        "HDUCLAS2": "TOTAL",
        "HDUCLAS3": "RATE",
        "HDUCLAS4": "TYPE:I",
        "HDUVERS": "1.2.1",
        "LONGSTRN": "OGIP 1.0",
        "CREATOR": _PRIMARY["CREATOR"],
        "FMTVER": FORMAT_VERSION,
        "CHANTYPE": "PI",
        "DETCHANS": n_channels,
        "POISSERR": False,
        "SYS_ERR": 0,
        "GROUPING": 0,
        "AREASCAL": 1.0,
        "CORRSCAL": 1.0,
        "CORRFILE": "none",
        "BACKFILE": "none",
        "RESPFILE": "none",
        "ANCRFILE": "none",
    }


def spectrum_file(
    rate: np.ndarray, error: np.ndarray, is_good: np.ndarray, keywords: Keywords
) -> bytes:
    """A whole FITS file. ``keywords`` add to the standard ones, or replace them."""
    rows = np.empty(rate.size, _ROW)
    rows["CHANNEL"] = np.arange(rate.size)
    rows["RATE"] = rate
    rows["STAT_ERR"] = error
    rows["QUALITY"] = np.where(is_good, 0, BAD_QUALITY)
    primary = _PRIMARY | {key: keywords[key] for key in _IN_BOTH_HEADERS}
    table = _table_keywords(rate.size) | keywords
    return _header(primary) + _header(table) + _padded(rows.tobytes(), b"\0")


def _header(keywords: Keywords) -> bytes:
    cards = "".join(_card(key, value) for key, value in keywords.items())
    return _padded(f"{cards}END".encode("ascii"), b" ")


@functools.lru_cache(maxsize=1024, typed=True)
def _card(key: str, value: str | float | bool) -> str:
    """With no comment, since one leaves a long path ending in "&", which XSPEC cannot open."""
    return fits.Card(key, value).image


def _padded(content: bytes, filler: bytes) -> bytes:
    return content + filler * (-len(content) % _BLOCK)


def xspec_script(title: str, names: Mapping[int, Sequence[str]]) -> bytes:
    """Commands that load each detector's I, Q and U files, as one data group for each detector."""
    lines = [
        f"# Written by {PACKAGE}: I, Q and U of {title}.",
        "# Start XSPEC in this folder. The headers name the responses and backgrounds.",
        "# Group I, Q and U alike before a fit if any channel has few counts.",
    ]
    number = 0
    for group, own in enumerate(names.values(), start=1):
        for name in own:
            number += 1
            lines.append(f"data {group}:{number} {_tcl_word(name)}")
    lines += ["ignore bad", "setplot energy", ""]
    return "\n".join(lines).encode("ascii")


def _tcl_word(name: str) -> str:
    """A backslash makes any printable character plain text to Tcl, which runs XSPEC's scripts."""
    return re.sub(r"[^\w.-]", lambda found: "\\" + found[0], name)
