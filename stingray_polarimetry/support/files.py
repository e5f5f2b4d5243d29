"""Write files whole or not at all, and read text however it was saved."""

import codecs
import itertools
import os
import re
import shlex
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..exceptions import InvalidArgumentError, InvalidFileError, PolarimetryError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
MAX_TEXT_BYTES = 1 << 20
_HEADERS_READ = 4
_MISSION_TABLES = ("EVENTS", "ORBIT")
_ARCHIVE_NAME = re.compile(r"ixpe\d{8}_\w+_v\d+\.fits(\.gz)?(\.gpg)?")


def as_path(name: str, value: object) -> Path:
    """A path, with ``~`` expanded."""
    if not isinstance(value, str | os.PathLike):
        raise InvalidArgumentError(f"{name} must be a path; got {type(value).__name__}")
    return Path(value).expanduser()


def as_paths(name: str, value: object) -> list[Path]:
    """A list of paths from one or several."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    paths = [as_path(name, item) for item in items]
    if not paths:
        raise InvalidArgumentError(f"{name} is an empty list; give at least one path")
    return paths


def existing_file(name: str, value: object) -> Path:
    """The path of a file that is there."""
    path = as_path(name, value)
    if not path.is_file():
        found = "is a folder, not a file" if path.is_dir() else "does not exist"
        if not path.exists() and re.fullmatch(r"[0-9]{8}", path.name):
            where = "" if path.parent == Path() else f" -o {shlex.quote(str(path.parent))}"
            found += f"; if it is an ObsID, fetch it with: HENpolget {path.name}{where}"
        raise InvalidFileError(f"{path} {found}")
    return path


def check_output(path: Path, inputs: Iterable[PathLike] = (), own_card: str = "KIND") -> None:
    """Refuse an output that cannot be written, or that would destroy something.

    That is an input, a write-protected file, or a mission's event file, whether or not it is read.
    A file of events with the keyword ``own_card`` is the caller's own product, and may be replaced.
    """
    try:
        if path.is_dir():
            raise InvalidFileError(f"the output {path} is a folder; give a file name")
        if not path.parent.is_dir():
            raise InvalidFileError(f"cannot write {path}: the folder {path.parent} does not exist")
        if path.exists():
            _check_replaceable(path, inputs, own_card)
        # Only trying tells: a disk may be full or mounted read-only, whatever the permissions say.
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
            Path(folder, path.name).write_bytes(b"?")
    except InvalidFileError:
        raise
    except OSError as error:
        raise _cannot_write(path, error) from error


def _check_replaceable(path: Path, inputs: Iterable[PathLike], own_card: str) -> None:
    if any(os.path.exists(other) and path.samefile(other) for other in inputs):  # noqa: PTH110
        raise InvalidFileError(f"the output {path} is one of the inputs; choose another name")
    if not path.is_file():
        raise InvalidFileError(f"the output {path} is not an ordinary file; choose another name")
    if _is_mission_file(path, own_card):
        raise InvalidFileError(
            f"the output {path} is an event file or other product of a mission, which is never "
            "replaced, whether or not it is one of the inputs; choose another name"
        )
    if not path.stat().st_mode & 0o222:
        raise InvalidFileError(f"the output {path} is write-protected; choose another name")


def _is_mission_file(path: Path, own_card: str) -> bool:
    """By its headers, since users rename files; and by its name, if those cannot be read."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
            for hdu in itertools.islice(hdus, _HEADERS_READ):
                if own_card in hdu.header:
                    return False
                holds_events = "TIME" in [hdu.header[key] for key in hdu.header["TTYPE*"]]
                if hdu.name in _MISSION_TABLES or (holds_events and "TELESCOP" in hdu.header):
                    return True
    except Exception:  # astropy raises many kinds for what is not FITS
        pass
    return _ARCHIVE_NAME.fullmatch(path.resolve().name) is not None


def _cannot_write(path: Path, error: Exception) -> InvalidFileError:
    cause = getattr(error, "strerror", None) or error
    if not isinstance(error, OSError):  # netCDF and HDF5 do not say why
        cause = f"{error}; is the disk full?"
    return InvalidFileError(f"cannot write {path}: {cause}")


def make_folder(path: Path) -> None:
    """Make a folder for outputs, unless it is there."""
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise _cannot_write(path, error) from error


@contextmanager
def replacing(
    path: Path, inputs: Iterable[PathLike] = (), is_folder: bool = False, own_card: str = "KIND"
) -> Iterator[Path]:
    """Give a scratch path of the same name, which becomes ``path`` if the block succeeds.

    Folders that the block makes beside the scratch path have their files moved beside ``path``.
    """
    path = path.resolve() if is_folder or os.path.islink(path) else path  # noqa: PTH114
    if not (is_folder and path.is_dir()):
        check_output(path, inputs, own_card)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".writing-", dir=path.parent))
        try:
            yield folder / path.name
            side_files = [] if is_folder else [f for f in folder.glob("*/**/*") if f.is_file()]
            for made in side_files:
                target = path.parent / made.relative_to(folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                made.replace(target)
            (folder / path.name).replace(path)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except PolarimetryError:
        raise
    except (OSError, RuntimeError) as error:
        raise _cannot_write(path, error) from error


def read_lines(path: Path, kind: str) -> list[str]:
    """The lines of a small text file, in any usual encoding and with any line ends."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InvalidFileError(f"{path} is past the limit of 1 MiB for {kind}; is it one?")
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw[1:8:2] == bytes(4):
        encoding = "utf-16-le"
    elif raw[0:8:2] == bytes(4):
        encoding = "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:  # a legacy code page, which only comments and quotes can show
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0") or text.startswith("SIMPLE  ="):
        raise InvalidFileError(f"{path} is a binary file, not {kind}")
    typed = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u2033": '"', "\u201d": '"'}
    typed |= {"\u201c": '"', "\u2032": "'", "\u2019": "'", "\ufeff": "", "\x1a": "", "\0": ""}
    return [line.strip() for line in text.translate(str.maketrans(typed)).splitlines()]
