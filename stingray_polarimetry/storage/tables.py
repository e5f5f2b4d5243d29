"""The file format of results and event lists: a table, and a record of all the rest."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._version import __version__
from ..exceptions import InvalidArgumentError, InvalidFileError
from ..support.files import PathLike, as_path, existing_file, replacing
from .migrations import FORMAT_VERSION, check_version

_FITS_SUFFIXES = (".fits", ".fit", ".fits.gz", ".evt", ".evt.gz")
_RECORD_HDU = "RECORD"


def table_format(path: Path, fmt: str | None = None) -> str | None:
    """``"ecsv"`` or ``"fits"`` from a stated format or a file's name; None for any other."""
    if fmt is not None:
        known = {"ecsv": "ecsv", "ascii": "ecsv", "ascii.ecsv": "ecsv", "fits": "fits"}
        return known.get(fmt.lower())
    name = path.name.lower()
    return "ecsv" if name.endswith(".ecsv") else "fits" if name.endswith(_FITS_SUFFIXES) else None


def input_files(provenance: Mapping[str, Any]) -> list[str]:
    """Every file that went into a result, and that must not be written over."""
    return [*provenance.get("files", []), *provenance.get("auxiliary_files", [])]


def new_record(kind: str, **content: object) -> dict[str, Any]:
    """What a file says about itself."""
    stamp = {"kind": kind, "format_version": FORMAT_VERSION, "package_version": __version__}
    return stamp | content


def write_table(filename: PathLike, table: Table, record: dict[str, Any], fmt: str | None) -> None:
    """Write a table and its record, which must hold only what JSON can."""
    path = as_path("filename", filename)
    found = table_format(path, fmt)
    if found is None:
        raise InvalidArgumentError(f"cannot tell the format of {path}; end it in .ecsv or .fits")
    table = Table(table, copy=False)
    record = json.loads(json.dumps(record))
    with replacing(path, input_files(record.get("provenance", {}))) as scratch:
        if found == "ecsv":
            # People read the header, so the exact state takes one entry and not hundreds of lines.
            table.meta = record | {"state": json.dumps(record["state"])}
            with scratch.open("w", encoding="utf-8", newline="") as stream:
                table.write(stream, format="ascii.ecsv")
        else:
            table.meta = {"EXTNAME": "DATA", "KIND": record["kind"], "FMTVER": FORMAT_VERSION}
            table.meta["CREATOR"] = f"stingray_polarimetry {__version__}"
            text = np.frombuffer(json.dumps(record).encode("ascii"), dtype=np.uint8)
            hdus = [fits.table_to_hdu(table), fits.ImageHDU(text, name=_RECORD_HDU)]
            fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(scratch, checksum=True)


def read_table(filename: PathLike, kind: str) -> tuple[Table, dict[str, Any]]:
    """Read what `write_table` wrote for a class named ``kind``."""
    path = existing_file("filename", filename)
    try:
        with path.open("rb") as stream:
            is_text = b"%ECSV" in stream.read(16)
        if is_text:
            lines = path.read_text(encoding="utf-8-sig").splitlines()
            table = Table.read(lines, format="ascii.ecsv")
            record = dict(table.meta) | {"state": json.loads(table.meta["state"])}
        else:
            with fits.open(path, memmap=False) as hdus:
                record = json.loads(hdus[_RECORD_HDU].data.tobytes())
                table = Table.read(hdus["DATA"], mask_invalid=False)
        found, version = record["kind"], int(record["format_version"])
    except Exception as error:  # astropy and YAML raise many kinds for a damaged file
        raise InvalidFileError(
            f"{path} is damaged, or is not a file that stingray_polarimetry wrote"
        ) from error
    check_version(path, version)
    if found != kind:
        raise InvalidFileError(f"{path} holds a {found}, not a {kind}; use {found}.read")
    return table, record


def column(table: Table, name: str) -> np.ndarray:
    """A plain array in native byte order."""
    values = np.asarray(table[name])
    return values.astype(values.dtype.newbyteorder("="))
