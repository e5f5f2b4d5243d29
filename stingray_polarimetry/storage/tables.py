"""The file format of results and event lists: a table, and a record of all the rest."""

import gzip
import io
import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.io.misc.yaml import AstropyDumper
from astropy.table import Table

from .._version import __version__
from ..exceptions import InvalidArgumentError, InvalidFileError
from ..support.files import PathLike, as_path, existing_file, replacing
from .migrations import FORMAT_VERSION, check_version

_FITS_SUFFIXES = (".fits", ".fit", ".fits.gz", ".evt", ".evt.gz")
_FITS_BLOCK = 2880
_RECORD_HDU = "RECORD"
_BACKGROUND_HDU = "BACKGROUND"
_EXTENT = "extent"
_SECOND = "#| "  # marks the lines of a second ECSV table, which other readers skip as comments


class _Quoted(str):
    """Text that YAML must escape. Its line breaks would otherwise be lost in an ECSV header."""


AstropyDumper.add_representer(
    _Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)


def _quoted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _quoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_quoted, value))
    return _Quoted(value) if isinstance(value, str) and "\n" in value else value


def table_format(path: Path, fmt: str | None = None) -> str | None:
    """``"ecsv"`` or ``"fits"`` from a stated format or a file's name; None for any other."""
    if fmt is not None:
        known = {"ecsv": "ecsv", "ascii": "ecsv", "ascii.ecsv": "ecsv", "fits": "fits"}
        return known.get(fmt.lower())
    name = path.name.lower()
    if name.endswith(".ecsv"):
        return "ecsv"
    return "fits" if name.endswith(_FITS_SUFFIXES) else None


def input_files(provenance: Mapping[str, Any]) -> list[str]:
    """Every file that went into a result, and that must not be written over."""
    return [*provenance.get("files", []), *provenance.get("auxiliary_files", [])]


def new_record(kind: str, **content: object) -> dict[str, Any]:
    """What a file says about itself."""
    stamp = {"kind": kind, "format_version": FORMAT_VERSION, "package_version": __version__}
    return stamp | content


def write_table(
    filename: PathLike,
    table: Table,
    record: dict[str, Any],
    fmt: str | None,
    background: Table | None = None,
) -> None:
    """Write a table, its record, which must hold only what JSON can, and any background's table."""
    path = as_path("filename", filename)
    found = table_format(path, fmt)
    if found is None:
        raise InvalidArgumentError(f"cannot tell the format of {path}; end it in .ecsv or .fits")
    # An event list's timing is also written where Stingray and the mission's tools look for it.
    timing = table.meta if "gti" in table.meta else {}
    table = Table(table, copy=False)
    record = json.loads(json.dumps(record))
    with replacing(path, input_files(record.get("provenance", {}))) as scratch:
        if found == "ecsv":
            _write_ecsv(scratch, table, record, timing, background)
        else:
            _write_fits(scratch, table, record, timing, background)


def _write_ecsv(
    path: Path,
    table: Table,
    record: dict[str, Any],
    timing: Mapping[str, Any],
    background: Table | None,
) -> None:
    # People read the header, so the exact state takes one entry and not hundreds of lines.
    table.meta = _quoted(record | {"state": None}) | dict(timing)
    table.meta[_EXTENT] = _extent(table, background)
    table.meta["state"] = json.dumps(record["state"])
    with path.open("w", encoding="utf-8", newline="") as stream:
        table.write(stream, format="ascii.ecsv")
        if background is not None:
            text = io.StringIO()
            background.write(text, format="ascii.ecsv")
            stream.writelines(f"{_SECOND}{line}\n" for line in text.getvalue().splitlines())


def _extent(table: Table, background: Table | None) -> dict[str, Any]:
    """What tells an ECSV file that is whole from one that was cut short, which parses as well."""
    last_table = table if background is None else background
    last_row = Table(last_table[-1:], meta={})
    text = io.StringIO()
    last_row.write(text, format="ascii.ecsv")
    return {
        "rows": len(table),
        "background_rows": None if background is None else len(background),
        "last_line_length": len(text.getvalue().splitlines()[-1]),
    }


def _write_fits(
    path: Path,
    table: Table,
    record: dict[str, Any],
    timing: Mapping[str, Any],
    background: Table | None,
) -> None:
    table.meta = {
        "EXTNAME": "DATA",
        "KIND": record["kind"],
        "FMTVER": FORMAT_VERSION,
        "CREATOR": f"stingray_polarimetry {__version__}",
    }
    primary = fits.PrimaryHDU()
    data = fits.table_to_hdu(table)
    stored = np.frombuffer(json.dumps(record).encode("ascii"), dtype=np.uint8)
    hdus = [primary, data, fits.ImageHDU(stored, name=_RECORD_HDU)]
    if timing:
        hdus.append(_timing_for_others(data, timing))
        primary.header.update({key: data.header[key] for key in ("TELESCOP", "INSTRUME")})
    if background is not None:
        hdus.append(fits.table_to_hdu(Table(background, meta={"EXTNAME": _BACKGROUND_HDU})))
    primary.header["NEXTEND"] = len(hdus) - 1
    fits.HDUList(hdus).writeto(path, checksum=True)


def _timing_for_others(events: fits.BinTableHDU, meta: Mapping[str, Any]) -> fits.BinTableHDU:
    """Give an event table the keywords that Stingray reads, and make its GTI extension."""
    gti = np.reshape(meta["gti"], (-1, 2))
    whole, part = divmod(meta["mjdref"], 1)
    keywords = {"MJDREFI": int(whole), "MJDREFF": part, "TIMEUNIT": "s", "TIMEZERO": 0.0}
    if gti.size:
        keywords |= {"TSTART": gti.min(), "TSTOP": gti.max(initial=0)}
    for key, name in (
        ("TELESCOP", "mission"),
        ("INSTRUME", "instr"),
        ("TIMEREF", "timeref"),
        ("TIMESYS", "timesys"),
    ):
        text = re.sub(r"[^ -~]", "?", str(meta.get(name) or "")).upper()[:60]
        if text or key in ("TELESCOP", "INSTRUME"):
            keywords[key] = text or "UNKNOWN"
    events.header.update(keywords, DEORBIT=meta["deorbit"])
    columns = [
        fits.Column(name, "D", "s", array=edge)
        for name, edge in zip(("START", "STOP"), gti.T, strict=True)
    ]
    return fits.BinTableHDU.from_columns(columns, fits.Header(keywords), name="GTI")


def read_table(filename: PathLike, *kinds: str) -> tuple[Table, dict[str, Any]]:
    """Read what `write_table` wrote for a class named in ``kinds``.

    A background's table comes back as the record's ``background``.
    """
    path = existing_file("filename", filename)
    try:
        with path.open("rb") as stream:
            is_text = b"%ECSV" in stream.read(16)
        table, record = _read_ecsv(path) if is_text else _read_fits(path)
        found = record["kind"]
        version = int(record["format_version"])
    except InvalidFileError:
        raise
    except Exception as error:  # astropy and YAML raise many kinds for a damaged file
        raise InvalidFileError(
            f"{path} is damaged, or is not a file that stingray_polarimetry wrote"
        ) from error
    check_version(path, version)
    if found not in kinds:
        raise InvalidFileError(
            f"{path} holds a {found}, not a {' or '.join(kinds)}; use {found}.read"
        )
    return table, record


def _cut_short(path: Path, evidence: str) -> InvalidFileError:
    return InvalidFileError(f"{path} is damaged: it was cut short, and {evidence}")


def _read_ecsv(path: Path) -> tuple[Table, dict[str, Any]]:
    text = path.read_text(encoding="utf-8-sig")
    lines = text.splitlines()
    table = Table.read(lines, format="ascii.ecsv")
    check_version(path, int(table.meta["format_version"]))
    extent = table.meta.pop(_EXTENT, None)
    record = dict(table.meta) | {"state": json.loads(table.meta["state"])}
    second = [line.removeprefix(_SECOND) for line in lines if line.startswith(_SECOND)]
    if second:
        record["background"] = Table.read(second, format="ascii.ecsv")
    if extent is None:  # from before format 3
        return table, record
    cure = f"; if you took rows out yourself, delete the entry {_EXTENT!r} from its header"
    if len(table) < extent["rows"]:
        raise _cut_short(path, f"holds {len(table):,} of its {extent['rows']:,} rows{cure}")
    if extent["background_rows"] is not None:
        n_found = len(record["background"]) if second else 0
        if not second or n_found < extent["background_rows"]:
            raise _cut_short(path, f"holds {n_found:,} of its background's rows{cure}")
    # An editor may drop the last line break, so that alone proves nothing.
    last_line = lines[-1].removeprefix(_SECOND)
    if not text.endswith("\n") and len(last_line) < extent["last_line_length"]:
        raise _cut_short(path, "its last line is not whole")
    return table, record


def _read_fits(path: Path) -> tuple[Table, dict[str, Any]]:
    # astropy takes a file that ends early for a shorter one, and says so only in a warning.
    contents = path.read_bytes()
    if contents.startswith(b"\x1f\x8b"):
        contents = gzip.decompress(contents)
    if contents.startswith(b"SIMPLE") and len(contents) % _FITS_BLOCK:
        raise _cut_short(path, "ends within a FITS block")
    with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(contents)) as hdus:
        check_version(path, int(hdus[1].header.get("FMTVER", 1)))
        last = hdus.fileinfo(len(hdus) - 1)
        has_all = len(hdus) - 1 >= hdus[0].header.get("NEXTEND", 0)
        if not has_all or len(contents) < last["datLoc"] + last["datSpan"]:
            raise _cut_short(path, "lacks some of its tables")
        record = json.loads(hdus[_RECORD_HDU].data.tobytes())
        if _BACKGROUND_HDU in hdus:
            record["background"] = Table.read(hdus[_BACKGROUND_HDU], mask_invalid=False)
        return Table.read(hdus["DATA"], mask_invalid=False), record


def column(table: Table, name: str) -> np.ndarray:
    """A plain array in native byte order."""
    values = np.asarray(table[name])
    return values.astype(values.dtype.newbyteorder("="))
