"""Write files whole or not at all, and read text however it was saved."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..exceptions import InvalidArgumentError, InvalidFileError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
MAX_TEXT_BYTES = 1 << 20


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
        raise InvalidFileError(f"{path} {found}")
    return path


def check_output(path: Path, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output that cannot be written, or that would replace an input."""
    if path.is_dir():
        raise InvalidFileError(f"the output {path} is a folder; give a file name")
    if not path.parent.is_dir():
        raise InvalidFileError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and any(Path(other).exists() and path.samefile(other) for other in inputs):
        raise InvalidFileError(f"the output {path} is one of the inputs; choose another name")


@contextmanager
def replacing(
    path: Path, inputs: Iterable[PathLike] = (), is_folder: bool = False
) -> Iterator[Path]:
    """Give a scratch path of the same name, which becomes ``path`` if the block succeeds.

    Folders that the block makes beside the scratch path have their files moved beside ``path``.
    """
    path = path.resolve() if is_folder or path.is_symlink() else path
    if not (is_folder and path.is_dir()):
        check_output(path, inputs)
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
    except InvalidFileError:
        raise
    except OSError as error:
        raise InvalidFileError(f"cannot write {path}: {error.strerror or error}") from error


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
