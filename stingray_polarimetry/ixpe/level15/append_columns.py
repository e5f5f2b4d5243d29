"""Copy a FITS file with more columns in its EVENTS table, and all other data as they were."""

import gzip
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from ..fitsstream import BLOCK, FitsStream, data_bytes, extension_name

Column = tuple[np.ndarray, str, str | None]  # values, FITS format, unit
_TYPES = {"D": ">f8", "J": ">i4"}


def append_columns(
    source: Path,
    target: Path,
    columns: Mapping[str, Column],
    keywords: Mapping[str, tuple[str | float, str]],
) -> None:
    """Write ``target`` with fresh checksums, gzipped if its name ends in ``.gz``."""
    plain = target.with_suffix("") if target.suffix == ".gz" else target
    with FitsStream(source) as stream, plain.open("wb") as out:
        for header in stream:
            _copy_hdu(stream, header, out, columns, keywords)
    with fits.open(plain, mode="update") as hdus:
        for hdu in hdus:
            hdu.add_checksum()
        hdus.flush(output_verify="ignore")
    if plain != target:
        with plain.open("rb") as raw, gzip.open(target, "wb", compresslevel=4) as packed:
            shutil.copyfileobj(raw, packed)
        plain.unlink()


def _copy_hdu(
    stream: FitsStream,
    header: fits.Header,
    out: BinaryIO,
    columns: Mapping[str, Column],
    keywords: Mapping[str, tuple[str | float, str]],
) -> None:
    size = data_bytes(header)
    old_width = header.get("NAXIS1", 0)
    is_events = extension_name(header) == "EVENTS"
    if is_events:
        _extend_header(header, columns, keywords)
    # Placeholders, so that the real checksums do not move the data.
    header["CHECKSUM"] = "0" * 16
    header["DATASUM"] = "0"
    out.write(header.tostring().encode("ascii", "replace"))
    if is_events:
        out.writelines(_widened_rows(stream, old_width, header["NAXIS2"], columns))
        size -= old_width * header["NAXIS2"]  # what is left is the heap
    out.writelines(stream.raw(size))
    padding = b" " if header.get("XTENSION") == "TABLE" else b"\0"
    out.write(padding * (-out.tell() % BLOCK))


def _widened_rows(
    stream: FitsStream, old_width: int, n_rows: int, columns: Mapping[str, Column]
) -> Iterator[bytes]:
    """Chunks of the table, each row's own bytes followed by the new columns."""
    layout = [("old", f"V{old_width}")]
    layout += [(name, _TYPES[form]) for name, (_, form, _) in columns.items()]
    done = 0
    for data in stream.raw(old_width * n_rows, old_width):
        rows = np.empty(len(data) // old_width, dtype=layout)
        rows["old"] = np.frombuffer(data, f"V{old_width}")
        for name, (values, _, _) in columns.items():
            rows[name] = values[done : done + rows.size]
        yield rows.tobytes()
        done += rows.size


def _extend_header(
    header: fits.Header,
    columns: Mapping[str, Column],
    keywords: Mapping[str, tuple[str | float, str]],
) -> None:
    for name, (_, form, unit) in columns.items():
        header["TFIELDS"] = n = header["TFIELDS"] + 1
        header[f"TTYPE{n}"] = name
        header[f"TFORM{n}"] = form
        if unit:
            header[f"TUNIT{n}"] = unit
        width = np.dtype(_TYPES[form]).itemsize
        header["NAXIS1"] += width
        if "THEAP" in header:
            header["THEAP"] += width * header["NAXIS2"]
    for key, (value, comment) in keywords.items():
        if isinstance(value, str):  # FITS headers hold printable ASCII only
            value = value.encode("unicode_escape").decode("ascii")
        header[key] = (value, comment if len(str(value)) < 40 else "")
