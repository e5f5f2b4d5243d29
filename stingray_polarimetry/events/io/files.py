"""Save and load event lists."""

import itertools
import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from stingray import EventList

from ... import gti as gtis
from ...caveats import warn
from ...exceptions import InvalidArgumentError, InvalidFileError
from ...ixpe.discovery import HENDRICS_SUFFIXES, load_hendrics
from ...ixpe.fitsstream import FitsStream
from ...storage import results, schema, tables
from ...support.files import replacing
from .. import record
from ..background import SCALE, background_of, set_background
from ..columns import UNITS
from ..inherited import AlignedEventList, light_copy, stated_gti
from ..state import EventState
from . import foreign

KIND = "PolarimetricEventList"
_HDF5_PATH = "events"  # others read the first table by name, so this must sort first
_HDF5_BACKGROUND = "events_background"
_FOR_OTHERS = ("mjdref", "mission", "instr", "timeref", "timesys")  # also where Stingray looks
_IMPOSSIBLE = 30  # expected events that cannot all be missing by chance
META = tuple(schema.STATE[KIND])


def require_netcdf(path: Path) -> None:
    """Refuse a ``.nc`` name when HENDRICS could not write it."""
    from hendrics.io import HAS_NETCDF

    if path.suffix == ".nc" and not HAS_NETCDF:
        raise InvalidArgumentError(f"{path} needs the netCDF4 package; install it, or use .p")


def is_saved(path: Path) -> bool:
    """Whether a path holds a list to take as it is, and not one detector's file to calibrate."""
    if not path.is_file():
        return False
    if path.suffix in HENDRICS_SUFFIXES:
        events = load_hendrics(path)
        return hasattr(events, "provenance_json") or not foreign.is_one_ixpe_file(events)
    if path.suffix in (".ecsv", ".hdf5", ".h5", ".pickle"):
        return True
    with FitsStream(path) as stream:
        return any("KIND" in header for header in itertools.islice(stream, 2))


def is_our_table(path: Path) -> bool:
    """Whether a FITS or ECSV file is in our layout; an ECSV may be Stingray's."""
    with path.open("rb") as stream:
        if b"%ECSV" not in stream.read(16):
            return True
        stream.readline()
        comments = b"".join(itertools.takewhile(lambda line: bytes(line)[:1] == b"#", stream))
    return b"kind: " in comments and b"provenance_json" not in comments


def contents(events: EventList) -> dict[str, Any]:
    """The constructor's arguments that rebuild any kind of event list."""
    found = {name: getattr(events, name) for name in ["time", *events.array_attrs()]}
    found |= {name: getattr(events, name, None) for name in META if name != "gti"}
    found["gti"] = stated_gti(events)
    found["provenance"] = record.parse(getattr(events, "provenance_json", "{}"))
    if not found["provenance"] and isinstance(getattr(events, "provenance", None), dict):
        found["provenance"] = json.loads(json.dumps(events.provenance))  # Stingray read our ECSV
    if np.isscalar(mu := getattr(events, "mu", None)):
        found["mu"] = mu
    return {name: value for name, value in found.items() if value is not None}


def _table(events: EventList) -> Table:
    """All the columns, with their units."""
    names = ["time", *events.array_attrs()]
    found = {name: np.asarray(getattr(events, name)) for name in names}
    # FITS has no signed byte.
    found = {k: v.astype(np.int16) if v.dtype == np.int8 else v for k, v in found.items()}
    units = {k: unit for k, unit in (UNITS | {"time": "s"}).items() if unit and k in found}
    return Table(found, units=units, copy=False)


def _background_table(events: EventList) -> Table | None:
    """An empty background has a table too, which differs from having none."""
    background = background_of(events)
    if background is None:
        return None
    return _table(background) if len(background) else Table(names=["time", "phi", SCALE])


def write(events: AlignedEventList, path: Path, fmt: str | None) -> None:
    """Save in our own ECSV or FITS, for HENDRICS, or in another of Stingray's formats."""
    if fmt in ("hea", "ogip"):
        fmt = "fits"
    background = _background_table(events)
    if tables.table_format(path, fmt):
        _write_our_table(events, background, path, fmt)
        return
    if fmt is None and path.suffix not in (*HENDRICS_SUFFIXES, ".hdf5", ".h5", ".pickle"):
        raise InvalidArgumentError(
            f"cannot tell the format of {path}; end it in .fits, .ecsv, .nc, .p or .hdf5"
        )
    stamped = light_copy(events)
    record.update(stamped, file=tables.new_record(KIND))
    with replacing(path, tables.input_files(events.provenance)) as scratch:
        if fmt is None and path.suffix in HENDRICS_SUFFIXES:
            from hendrics.io import save_events

            require_netcdf(path)
            set_background(stamped, None)
            foreign.stamp_clock(stamped)
            save_events(stamped, str(scratch))
        elif fmt == "pickle" or path.suffix == ".pickle":
            scratch.write_bytes(pickle.dumps(stamped))
            return
        elif fmt in (None, "hdf5"):
            options = {"format": "hdf5", "serialize_meta": True}
            stamped.to_astropy_table().write(scratch, path=_HDF5_PATH, **options)
            if background is not None:
                background.write(scratch, path=_HDF5_BACKGROUND, append=True, **options)
            return
        else:
            stamped.to_astropy_table().write(scratch, format=fmt)
    if background is not None:
        warn(
            "background_not_saved",
            f"{path.name} holds the source region alone; .fits, .ecsv and .hdf5 keep the "
            "background",
        )


def _write_our_table(
    events: EventList, background: Table | None, path: Path, fmt: str | None
) -> None:
    found = contents(events)
    state = {name: results.encode(found[name]) for name in META if name in found}
    stored = tables.new_record(KIND, provenance=found["provenance"], state=state)
    table = _table(events)
    table.meta = {name: results.encode(found[name]) for name in _FOR_OTHERS if name in found}
    table.meta["gti"] = gtis.tidy(events.gti).tolist()
    table.meta |= foreign.frames_for_stingray(EventState.from_record(found["provenance"]))
    tables.write_table(path, table, stored, fmt, background)


def load(path: Path, fmt: str | None) -> EventList:
    """A plain event list from any of the formats that are not our own tables."""
    if fmt is None and path.suffix in HENDRICS_SUFFIXES:
        return load_hendrics(path)
    try:
        if fmt == "pickle" or path.suffix == ".pickle":
            return pickle.loads(path.read_bytes())
        if fmt == "hdf5" or (fmt is None and path.suffix in (".hdf5", ".h5")):
            return _load_hdf5(path)
        is_ecsv = tables.table_format(path, fmt) == "ecsv"
        return EventList.from_astropy_table(
            Table.read(path, format="ascii.ecsv" if is_ecsv else fmt)
        )
    except Exception as error:  # each format has its own errors
        raise InvalidFileError(f"{path} is damaged, or is not an event list") from error


def _load_hdf5(path: Path) -> EventList:
    import h5py

    with h5py.File(path) as file:
        table = Table.read(file, path=_HDF5_PATH if _HDF5_PATH in file else None)
        events = EventList.from_astropy_table(table)
        if _HDF5_BACKGROUND in file:
            background = AlignedEventList(gti=events.gti)
            for name, values in _columns(Table.read(file, path=_HDF5_BACKGROUND)).items():
                setattr(background, name, values)
            set_background(events, background)
    return events


def _columns(table: Table) -> dict[str, np.ndarray]:
    return {name: tables.column(table, name) for name in table.colnames}


def _warn_if_cut_short(path: Path, time: np.ndarray, gti: np.ndarray) -> None:
    """An older ECSV file does not say how many rows it had, but its events may stop too early."""
    gti = gtis.tidy(gti)
    after_last = np.diff(np.maximum(gti, time.max(initial=-np.inf))).sum()
    before_last = gtis.exposure(gti) - after_last
    if time.size * after_last > _IMPOSSIBLE * before_last:
        warn(
            "maybe_cut_short",
            f"{path} may be damaged: its events, or its background's, stop {after_last:,.0f} s "
            "before its good time does, as they would if the file had been cut short",
        )


def load_table(path: Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The constructor's arguments from our own ECSV or FITS, and those of any background."""
    table, stored = tables.read_table(path, KIND)
    source = _columns(table) | results.read_state(stored) | {"provenance": stored["provenance"]}
    if stored["format_version"] < 3 and tables.table_format(path) != "fits":
        _warn_if_cut_short(path, source["time"], source["gti"])
        if len(stored.get("background", ())):
            _warn_if_cut_short(path, np.asarray(stored["background"]["time"]), source["gti"])
    if "background" in stored:
        return source, _columns(stored["background"]) | {"gti": source["gti"]}
    return source, None
