"""Copy a FITS file with more columns in its EVENTS table, and all other data as they were."""

import gzip
import shutil
from collections.abc import Mapping
from pathlib import Path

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
            size, width = data_bytes(header), header.get("NAXIS1", 0)
            is_events = extension_name(header) == "EVENTS"
            if is_events:
                _extend_header(header, columns, keywords)
            # Placeholders, so that the real checksums do not move the data.
            header["CHECKSUM"], header["DATASUM"] = "0" * 16, "0"
            out.write(header.tostring().encode("ascii", "replace"))
            if is_events:
                size -= width * header["NAXIS2"]
                layout = [("old", f"V{width}")] + [(n, _TYPES[c[1]]) for n, c in columns.items()]
                done = 0
                for data in stream.raw(width * header["NAXIS2"], width):
                    rows = np.empty(len(data) // width, dtype=layout)
                    rows["old"] = np.frombuffer(data, f"V{width}")
                    for name, (values, _, _) in columns.items():
                        rows[name] = values[done : done + rows.size]
                    out.write(rows.tobytes())
                    done += rows.size
            out.writelines(stream.raw(size))
            out.write(
                (b" " if header.get("XTENSION") == "TABLE" else b"\0") * (-out.tell() % BLOCK)
            )
    with fits.open(plain, mode="update") as hdus:
        for hdu in hdus:
            hdu.add_checksum()
        hdus.flush(output_verify="ignore")
    if plain != target:
        with plain.open("rb") as raw, gzip.open(target, "wb", compresslevel=4) as packed:
            shutil.copyfileobj(raw, packed)
        plain.unlink()


def _extend_header(
    header: fits.Header,
    columns: Mapping[str, Column],
    keywords: Mapping[str, tuple[str | float, str]],
) -> None:
    for name, (_, form, unit) in columns.items():
        header["TFIELDS"] = n = header["TFIELDS"] + 1
        header[f"TTYPE{n}"], header[f"TFORM{n}"] = name, form
        if unit:
            header[f"TUNIT{n}"] = unit
        header["NAXIS1"] += (width := np.dtype(_TYPES[form]).itemsize)
        if "THEAP" in header:
            header["THEAP"] += width * header["NAXIS2"]
    for key, (value, comment) in keywords.items():
        if isinstance(value, str):  # FITS headers hold printable ASCII only
            value = value.encode("unicode_escape").decode("ascii")
        header[key] = (value, comment if len(str(value)) < 40 else "")
