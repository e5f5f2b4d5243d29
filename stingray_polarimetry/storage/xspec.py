"""Any values in bands as an OGIP spectrum with a diagonal response, for XSPEC or Sherpa."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from astropy.io import fits

from .._version import __version__
from ..exceptions import InvalidArgumentError
from ..support.files import replacing
from .migrations import FORMAT_VERSION

BAD_QUALITY = 5  # OGIP's QUALITY for a channel that the user has set bad


def _hdu(name: str, columns: list[fits.Column], size: int, **keywords: object) -> fits.BinTableHDU:
    hdu = fits.BinTableHDU.from_columns(columns, name=name)
    hdu.header.update(TELESCOP="UNKNOWN", INSTRUME="UNKNOWN", FILTER="NONE", HDUCLASS="OGIP")
    hdu.header.update(CHANTYPE="PI", DETCHANS=size, LONGSTRN="OGIP 1.0", FMTVER=FORMAT_VERSION)
    hdu.header.update(CREATOR=f"stingray_polarimetry {__version__}", **keywords)
    return hdu


def _response(edges: np.ndarray) -> list[fits.BinTableHDU]:
    """A diagonal response, so that each channel sees the model's integral over its own band."""
    size = edges.size - 1
    channel = np.arange(1, edges.size)
    low = {"format": "E", "unit": "keV", "array": edges[:-1]}
    high = {"format": "E", "unit": "keV", "array": edges[1:]}
    matrix = [fits.Column("ENERG_LO", **low), fits.Column("ENERG_HI", **high)]
    matrix += [
        fits.Column("N_GRP", "I", array=np.ones(size)),
        fits.Column("F_CHAN", "I", array=channel),
    ]
    matrix += [
        fits.Column("N_CHAN", "I", array=np.ones(size)),
        fits.Column("MATRIX", "E", array=np.ones(size)),
    ]
    bounds = [
        fits.Column("CHANNEL", "I", array=channel),
        fits.Column("E_MIN", **low),
        fits.Column("E_MAX", **high),
    ]
    shared = {"HDUCLAS1": "RESPONSE", "HDUVERS": "1.3.0"}
    return [
        _hdu(
            "MATRIX",
            matrix,
            size,
            **shared,
            HDUCLAS2="RSP_MATRIX",
            HDUCLAS3="FULL",
            TLMIN4=1,
            TLMAX4=size,
            LO_THRES=0.0,
        ),
        _hdu("EBOUNDS", bounds, size, **shared, HDUCLAS2="EBOUNDS", TLMIN1=1, TLMAX1=size),
    ]


def _spectrum(
    edges: np.ndarray, value: np.ndarray, error: np.ndarray, response: str, note: str
) -> fits.BinTableHDU:
    """A model is integrated over each band, so values go in times its width."""
    good = np.isfinite(value) & np.isfinite(error) & (error > 0)
    width = np.diff(edges)
    columns = [
        fits.Column("CHANNEL", "I", array=np.arange(1, edges.size)),
        fits.Column("RATE", "D", "count/s", array=np.where(good, value * width, 0)),
        fits.Column("STAT_ERR", "D", "count/s", array=np.where(good, error * width, 1)),
        fits.Column("QUALITY", "I", array=np.where(good, 0, BAD_QUALITY)),
        fits.Column("GROUPING", "I", array=np.ones(width.size)),
    ]
    hdu = _hdu(
        "SPECTRUM", columns, width.size, HDUCLAS1="SPECTRUM", HDUCLAS2="NET", HDUCLAS3="RATE"
    )
    hdu.header.update(
        HDUCLAS4="TYPE:I", HDUVERS="1.2.1", TLMIN1=1, TLMAX1=width.size, POISSERR=False
    )
    hdu.header.update(EXPOSURE=1.0, AREASCAL=1.0, BACKSCAL=1.0, CORRSCAL=0.0, SYS_ERR=0)
    hdu.header.update(
        RESPFILE=response, ANCRFILE="NONE", BACKFILE="NONE", CORRFILE="NONE", COMMENT=note
    )
    return hdu


def check_basename(basename: Path) -> None:
    """Refuse a name that XSPEC could not follow from a spectrum to its response."""
    name = basename.name
    if not (name.isascii() and name.isprintable()) or set(name) & set(" '[]"):
        raise InvalidArgumentError(
            "XSPEC needs a name of plain ASCII, with no spaces, quotes or brackets; "
            f"got {basename.name!r}"
        )


def write_spectra(
    basename: Path,
    edges: np.ndarray,
    spectra: Mapping[str, tuple[np.ndarray, np.ndarray, str]],
    inputs: Iterable[str],
) -> list[Path]:
    """``spectra`` give values, errors and a note, under each file's tag. Returns their paths."""
    check_basename(basename)
    name = basename.name
    # A response holds its edges in single precision, and XSPEC refuses an energy of zero.
    edges = np.maximum(edges, 1e-6 * edges[1]).astype(np.float32).astype(float)
    paths = []
    with contextlib.ExitStack() as pending:  # none appears until all are written
        for tag, (value, error, note) in spectra.items():
            pha = basename.with_name(f"{name}_{tag}.pha")
            rsp = basename.with_name(f"{name}_{tag}.rsp")
            contents = {
                pha: [_spectrum(edges, value, error, rsp.name, note)],
                rsp: _response(edges),
            }
            for path, hdus in contents.items():
                scratch = pending.enter_context(replacing(path, inputs))
                fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(scratch)
            paths.append(pha)
    return paths
