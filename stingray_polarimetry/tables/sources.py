"""The headings and cells of a table, from a file or from any of Python's kinds of table."""

import csv
import gzip
import io
import os
import warnings
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time, TimeDelta

from ..exceptions import InvalidArgumentError, InvalidFileError, PolarimetryError
from ..support.files import existing_file
from . import delimited

MAX_BYTES = 20_000_000
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}


class Source(NamedTuple):
    """A table before anything in it is interpreted."""

    columns: list[tuple[str, object]]  # heading and cells; a heading may repeat
    meta: Mapping[str, object]


def is_table(data: object) -> bool:
    """Whether something is of a kind that `load` takes."""
    is_structured = bool(getattr(getattr(data, "dtype", None), "names", None))
    known = isinstance(data, str | os.PathLike | Table | Mapping)
    return known or is_structured or hasattr(data, "to_records")


def load(data: object, is_known: Callable[[str], bool], max_rows: int) -> Source:
    """``is_known`` tells the headings that matter, by which they are found in a text file."""
    if isinstance(data, str | os.PathLike):
        return _from_file(existing_file("data", data), is_known, max_rows)
    if isinstance(data, Table):
        return _from_astropy(data)
    if isinstance(data, Mapping):
        return Source([(str(name), _as_cells(name, cells)) for name, cells in data.items()], {})
    if hasattr(data, "to_records") and hasattr(data, "items") and hasattr(data, "index"):
        columns = [(_joined(name), np.asarray(cells)) for name, cells in data.items()]
        return Source(columns + _index_columns(data.index, dict(columns)), {})
    if is_table(data):
        return _from_astropy(Table(data, copy=False))
    raise InvalidArgumentError(f"expected a table or its path; got {type(data).__name__}")


def check_length(n_rows: int, max_rows: int) -> None:
    """Refuse a table that is too long."""
    if n_rows > max_rows:
        raise InvalidArgumentError(
            f"the table's rows go past the limit of {max_rows:,}; if it holds events, read them as "
            "an event list first"
        )


def _from_astropy(table: Table) -> Source:
    return Source([(name, table[name]) for name in table.colnames], table.meta)


def _as_cells(name: object, cells: object) -> object:
    """A list of quantities or of astropy's times becomes one such array."""
    if isinstance(cells, list | tuple) and cells:
        for kind in (units.Quantity, TimeDelta, Time):
            if isinstance(cells[0], kind):
                try:
                    return kind(list(cells))
                except (TypeError, ValueError) as error:
                    raise InvalidArgumentError(f"the column {name} mixes units") from error
    return cells


def _joined(name: object) -> str:
    """A DataFrame's heading, which may have a second level for the unit."""
    if not isinstance(name, tuple):
        return str(name)
    below = [f"[{part}]" for part in name[1:] if not str(part).startswith("Unnamed")]
    return " ".join([str(name[0]), *below])


def _index_columns(index: object, taken: Mapping[str, object]) -> list[tuple[str, object]]:
    """The levels of a DataFrame's index that have names, or that hold dates or durations."""
    columns: list[tuple[str, object]] = []
    for level, name in enumerate(getattr(index, "names", [])):
        values = index.get_level_values(level)  # type: ignore[attr-defined]
        if name is None and values.dtype.kind in "mM":
            name = "time"
        if name is not None and str(name).lower() not in map(str.lower, taken):
            columns.append((str(name), np.asarray(values)))
    return columns


def _from_file(path: Path, is_known: Callable[[str], bool], max_rows: int) -> Source:
    """The format is told by the content, not by the name."""
    try:
        content = _content(path)
        with warnings.catch_warnings(action="ignore"):  # astropy's, about units that we read
            if content.startswith(b"SIMPLE  ="):
                return _from_fits(content, max_rows)
            text = delimited.decode(content)
            if not text.startswith("# %ECSV"):
                return Source(list(delimited.parse(text, is_known, max_rows)), {})
            lines = text.splitlines()
            n_lines = sum(1 for line in lines if line.strip() and not line.startswith("#"))
            check_length(n_lines - 1, max_rows)
            return _from_astropy(Table.read(lines, format="ascii.ecsv"))
    except PolarimetryError as error:
        raise type(error)(f"{path}: {error}") from error
    except (OSError, EOFError, ValueError, TypeError, KeyError, zlib.error, csv.Error) as error:
        raise InvalidFileError(f"{path} is damaged or cannot be read: {error!s:.200}") from error


def _content(path: Path) -> bytes:
    with path.open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if content.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            content = unpacked.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InvalidFileError(
            f"it is past the limit of {MAX_BYTES // 10**6} MB for a table; if it holds events, "
            "read them as an event list first"
        )
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InvalidFileError(f"it is {kind}; save the table as CSV, ECSV or FITS")
    if not content.strip():
        raise InvalidFileError("it is empty")
    return content


def _from_fits(content: bytes, max_rows: int) -> Source:
    """The first table in the file."""
    with fits.open(io.BytesIO(content)) as hdus:
        hdu = next((one for one in hdus if isinstance(one, fits.BinTableHDU | fits.TableHDU)), None)
        if hdu is None:
            raise InvalidFileError("it holds no table")
        check_length(hdu.header["NAXIS2"], max_rows)
        has_dates = bool(hdu.header["TCTYP*"])  # as astropy writes a Time
        table = Table.read(hdu, astropy_native=has_dates, unit_parse_strict="silent")
        for column in table.itercols():
            is_time = column.info.name.upper().startswith(("TIME", "TSTART", "TSTOP"))
            if is_time and not isinstance(column, Time) and column.unit is None:
                column.unit = hdu.header.get("TIMEUNIT")
    return _from_astropy(table)
