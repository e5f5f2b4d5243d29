"""Read a few columns of a FITS table, plain or gzipped, in one pass and in bounded memory.

astropy inflates a whole gzipped table, heap included, before it gives any row.
"""

import math
import operator
import re
import threading
import warnings
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Self

import numpy as np
from astropy.io import fits

from ..exceptions import InvalidFileError
from .clock import number

BLOCK = 2880
_CHUNK_BYTES = 1 << 22
# Files are read in threads, and two that set the warning filters at once can leave all ignored.
_FILTERS = threading.Lock()
_MAX_HEADER_BLOCKS = 10_000
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_WIDTHS = {"L": 1, "A": 1, "X": 1 / 8, "C": 8, "M": 16, "P": 8, "Q": 16}
_WIDTHS |= {code: np.dtype(dtype).itemsize for code, dtype in _NUMBERS.items()}

# A card that is surely valid, which is far quicker to tell than to parse.
_PLAIN_CARD = re.compile(
    r"(?:COMMENT |HISTORY | {8})[ -~]*|END *|(?=.{8}= )(?!CONTINUE|END )[A-Z0-9_-]+ *= +"
    r"(?:'[ -&(-~]*'|[TF]|[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?) *(?:/[ -~]*)?"
)

PARTICLE_BIT = 7  # the only flag of STATUS that is read: it marks likely particles

Rows = dict[str, np.ndarray]


def column_numbers(header: fits.Header) -> dict[str, int]:
    """The number n of each column's TTYPEn, by upper-case name."""
    numbers = range(1, header.get("TFIELDS", 0) + 1)
    return {str(header.get(f"TTYPE{n}", "")).strip().upper(): n for n in numbers}


def extension_name(header: fits.Header) -> str:
    """EXTNAME in upper case."""
    return str(header.get("EXTNAME", "")).strip().upper()


def data_bytes(header: fits.Header) -> int:
    """The size of an HDU's data, without padding."""
    axes = [operator.index(header[f"NAXIS{n + 1}"]) for n in range(header["NAXIS"])]
    return abs(header["BITPIX"]) // 8 * (math.prod(axes) + header.get("PCOUNT", 0)) if axes else 0


def _parse(text: str) -> fits.Header:
    """Without its unreadable cards. astropy parses one only when asked, and would raise then."""
    header = fits.Header.fromstring(text)
    if all(_PLAIN_CARD.fullmatch(text, start, start + 80) for start in range(0, len(text), 80)):
        return header
    for index in reversed(range(len(header))):
        try:
            header.cards[index].value  # noqa: B018
            str(header.cards[index])
        except (ValueError, fits.VerifyError):
            if re.match("TIME|MJDREF|TZERO|TSCAL|TUNIT|TC", header.cards[index].keyword):
                raise
            del header[index]
    return header


def _check_shape(header: fits.Header, size: int) -> None:
    is_table = str(header.get("XTENSION", "")).strip() == "BINTABLE" or "TFIELDS" in header
    if not 0 <= operator.index(size) < 1 << 50:
        raise ValueError("an impossible size")
    if not is_table:
        return
    if min(operator.index(header[key]) for key in ("TFIELDS", "NAXIS1", "NAXIS2")) < 0:
        raise ValueError("a negative count")
    if header["TFIELDS"] > 999:
        raise ValueError("too many columns")


def _is_particle(status: np.ndarray) -> np.ndarray:
    """From the flags packed as bits, or from the one flag spelt out, as astropy.table leaves it."""
    if status.dtype.kind == "u":
        return (status & (0x80 >> PARTICLE_BIT)) > 0
    return status == b"T"


class FitsStream:
    """Iterate over a file's headers; between two of them, `rows` reads that HDU's table."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise InvalidFileError(f"cannot read {path}: {error.strerror}") from error
        self._gzipped = self._file.read(2) == b"\x1f\x8b"
        self._file.seek(0)
        self._inflater = zlib.decompressobj(31)
        self._unread = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[fits.Header]:
        first = True
        while (header := self._next_header(first)) is not None:
            first = False
            yield header

    def raw(self, size: int, unit: int = 1) -> Iterator[bytes]:
        """The next ``size`` bytes of the current HDU, in chunks that are multiples of ``unit``."""
        step = max(_CHUNK_BYTES // unit, 1) * unit
        for start in range(0, size, step):
            wanted = min(step, size - start)
            data = self._read(wanted)
            if len(data) < wanted:
                raise self._broken("it ends early")
            self._unread -= wanted
            yield data

    def rows(self, header: fits.Header, names: Collection[str]) -> Iterator[Rows]:
        """Chunks of the named columns, scaled and in native byte order."""
        numbers = column_numbers(header)
        if missing := set(names) - numbers.keys():
            raise self._broken(f"it has no {' or '.join(sorted(missing))} column")
        layout = self._layout(header, {name: numbers[name] for name in names})
        for data in self.raw(layout.itemsize * header["NAXIS2"], layout.itemsize):
            table = np.frombuffer(data, layout)
            chunk = {}
            for name in layout.names or ():
                if name == "STATUS":
                    chunk[name] = _is_particle(table[name])
                    continue
                values = table[name].astype(layout[name].newbyteorder("="))
                scale = number(header, f"TSCAL{numbers[name]}", self.path.name, 1)
                zero = number(header, f"TZERO{numbers[name]}", self.path.name)
                chunk[name] = values if (scale, zero) == (1, 0) else values * float(scale) + zero
            yield chunk

    def _layout(self, header: fits.Header, wanted: dict[str, int]) -> np.dtype:
        """A record as long as a row, with fields for the wanted columns alone."""
        fields = {}
        offset = 0
        for n in range(1, header["TFIELDS"] + 1):
            name = header.get(f"TTYPE{n}")
            form = re.match(r"\s*(\d*)([A-Z])", str(header.get(f"TFORM{n}")).upper())
            if form is None or form[2] not in _WIDTHS:
                raise self._broken(f"the format of column {name} is not valid")
            repeat = int(form[1] or 1)
            if n in wanted.values():
                key = str(name).strip().upper()
                if key == "STATUS" and form[2] in "XL" and repeat > PARTICLE_BIT:
                    fields[key] = (
                        ("u1", offset) if form[2] == "X" else ("S1", offset + PARTICLE_BIT)
                    )
                elif repeat != 1 or form[2] not in _NUMBERS or key == "STATUS":
                    raise InvalidFileError(f"column {name} of {self.path} is not one number a row")
                else:
                    fields[key] = (_NUMBERS[form[2]], offset)
            offset += math.ceil(repeat * _WIDTHS[form[2]])
        if offset != header["NAXIS1"]:
            raise self._broken("its columns do not add up to its row length")
        formats, offsets = zip(*fields.values(), strict=True)
        return np.dtype(
            {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": offset}
        )

    def _next_header(self, first: bool) -> fits.Header | None:
        self._skip()
        blocks = [self._read(BLOCK)]
        if first and not blocks[0].startswith(b"SIMPLE  ="):
            if not blocks[0]:
                kind = "empty"
            elif blocks[0].lstrip().startswith(b"<"):
                kind = "a web page"
            else:
                kind = "not a FITS file"
            raise InvalidFileError(f"{self.path} is {kind}; if it is a download, fetch it again")
        if not first and not blocks[0].startswith(b"XTENSION"):
            return None
        while not any(blocks[-1].startswith(b"END     ", card) for card in range(0, BLOCK, 80)):
            if len(blocks[-1]) < BLOCK or len(blocks) > _MAX_HEADER_BLOCKS:
                raise self._broken("a header has no end")
            blocks.append(self._read(BLOCK))
        try:
            with _FILTERS, warnings.catch_warnings(action="ignore"):
                header = _parse(b"".join(blocks).decode("ascii", "replace"))
            size = data_bytes(header)
            self._unread = size + -size % BLOCK  # with the padding to a whole block
            _check_shape(header, self._unread)
        except (KeyError, TypeError, ValueError, fits.VerifyError) as error:
            raise self._broken("a header is not valid") from error
        return header

    def _skip(self) -> None:
        if self._gzipped:
            while self._unread > 0 and (data := self._read(min(self._unread, _CHUNK_BYTES))):
                self._unread -= len(data)
        else:
            self._file.seek(self._unread, 1)

    def _read(self, size: int) -> bytes:
        if not self._gzipped:
            return self._file.read(size)
        parts = []
        while size > 0:
            if self._inflater.eof:  # gzip files may be several, joined end to end
                packed = self._inflater.unused_data or self._file.read(1 << 20)
                if not packed.startswith(b"\x1f"):
                    break
                self._inflater = zlib.decompressobj(31)
            else:
                packed = self._inflater.unconsumed_tail or self._file.read(1 << 20)
            try:
                parts.append(self._inflater.decompress(packed, size))
            except zlib.error as error:
                raise self._broken("its compressed data are corrupt") from error
            if not packed and not parts[-1] and not self._inflater.eof:
                raise self._broken("it ends early")
            size -= len(parts[-1])
        return b"".join(parts)

    def _broken(self, cause: str) -> InvalidFileError:
        return InvalidFileError(f"{self.path} is damaged or truncated ({cause}); download it again")
