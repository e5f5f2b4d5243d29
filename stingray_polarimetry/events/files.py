"""Save and load event lists."""

import copy
import itertools
import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from stingray import EventList

from ..exceptions import InvalidArgumentError, InvalidFileError
from ..ixpe.discovery import HENDRICS_SUFFIXES, load_hendrics
from ..ixpe.fitsstream import FitsStream
from ..storage import results, schema, tables
from ..support.files import replacing
from . import record
from .columns import UNITS

KIND = "PolarimetricEventList"
META = tuple(schema.STATE[KIND])


def require_netcdf(path: Path) -> None:
    """Refuse a ``.nc`` name when HENDRICS could not write it."""
    from hendrics.io import HAS_NETCDF

    if path.suffix == ".nc" and not HAS_NETCDF:
        raise InvalidArgumentError(f"{path} needs the netCDF4 package; install it, or use .p")


def is_saved(path: Path) -> bool:
    """Whether a path is a file that `write` made, and not a mission's or HENDRICS' own."""
    if not path.is_file():
        return False
    if path.suffix in HENDRICS_SUFFIXES:
        return hasattr(load_hendrics(path), "provenance_json")
    if path.suffix in (".ecsv", ".hdf5", ".h5", ".pickle"):
        return True
    with FitsStream(path) as stream:
        return any("KIND" in header for header in itertools.islice(stream, 2))


def contents(events: EventList) -> dict[str, Any]:
    """The constructor's arguments that rebuild any kind of event list."""
    found = {name: getattr(events, name) for name in ["time", *events.array_attrs()]}
    found |= {name: getattr(events, name, None) for name in META if name != "gti"}
    found["gti"] = events._gti  # the property would invent one that stops at the last event
    found["provenance"] = json.loads(getattr(events, "provenance_json", "{}"))
    if np.isscalar(mu := getattr(events, "mu", None)):
        found["mu"] = mu
    return {name: value for name, value in found.items() if value is not None}


def write(events: EventList, path: Path, fmt: str | None) -> None:
    """Save in our own ECSV or FITS, for HENDRICS, or in another of Stingray's formats."""
    if tables.table_format(path, "fits" if fmt in ("hea", "ogip") else fmt):
        found = contents(events)
        state = {name: results.encode(found.pop(name)) for name in META if name in found}
        stored = tables.new_record(KIND, provenance=found.pop("provenance"), state=state)
        units = {name: unit for name, unit in (UNITS | {"time": "s"}).items() if unit}
        # FITS has no signed byte.
        found = {k: v.astype(np.int16) if v.dtype == np.int8 else v for k, v in found.items()}
        table = Table(found, units={k: v for k, v in units.items() if k in found}, copy=False)
        tables.write_table(path, table, stored, "fits" if fmt in ("hea", "ogip") else fmt)
        return
    if fmt is None and path.suffix not in (*HENDRICS_SUFFIXES, ".hdf5", ".h5", ".pickle"):
        raise InvalidArgumentError(
            f"cannot tell the format of {path}; end it in .fits, .ecsv, .nc, .p or .hdf5"
        )
    stamped = copy.copy(events)
    stamped._field = stamped._mask = None
    record.update(stamped, file=tables.new_record(KIND))
    with replacing(path, tables.input_files(events.provenance)) as scratch:
        if fmt is None and path.suffix in HENDRICS_SUFFIXES:
            from hendrics.io import save_events

            require_netcdf(path)
            save_events(stamped, str(scratch))
        elif fmt == "pickle" or path.suffix == ".pickle":
            scratch.write_bytes(pickle.dumps(stamped))
        else:
            table = stamped.to_astropy_table()
            options = {"path": "events", "serialize_meta": True} if fmt in (None, "hdf5") else {}
            table.write(scratch, format=fmt or "hdf5", **options)


def load(path: Path, fmt: str | None) -> EventList:
    """A plain event list from any of the formats that are not our own tables."""
    if fmt is None and path.suffix in HENDRICS_SUFFIXES:
        return load_hendrics(path)
    try:
        if fmt == "pickle" or path.suffix == ".pickle":
            return pickle.loads(path.read_bytes())
        return EventList.from_astropy_table(Table.read(path, format=fmt))
    except Exception as error:  # each format has its own errors
        raise InvalidFileError(f"{path} is damaged, or is not an event list") from error


def load_table(path: Path) -> dict[str, Any]:
    """The constructor's arguments from our own ECSV or FITS."""
    table, stored = tables.read_table(path, KIND)
    columns = {name: tables.column(table, name) for name in table.colnames}
    return columns | results.read_state(stored) | {"provenance": stored["provenance"]}
