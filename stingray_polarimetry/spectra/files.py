"""Names that XSPEC can open, and many files that appear together or not at all."""

import hashlib
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..exceptions import InvalidArgumentError, InvalidFileError
from ..storage import xspec
from ..support.files import PathLike, as_path, check_output
from .ogip import PACKAGE

_PLAIN_PATH = re.compile(r"[\w./@=-]{1,1000}", re.ASCII)  # CFITSIO takes 1024 characters
_HEAD = 2880  # bytes, within which our spectra and scripts name the package


def checked_basename(basename: PathLike) -> Path:
    """The start of every file's path."""
    path = as_path("basename", basename)
    if path.name in ("", "..") or str(basename).endswith("/"):
        raise InvalidArgumentError(
            f"basename must end in the start of a file name, as in 'spectra/crab'; got {basename!r}"
        )
    xspec.check_basename(path)
    if set(path.name) & set(",{}()"):
        raise InvalidArgumentError(
            f"XSPEC cannot open a name with commas, braces or parentheses; got {path.name!r}"
        )
    return path


def name_for_xspec(response: Path, basename: Path) -> tuple[str, bytes | None]:
    """What a header calls a response, and the content of a copy if one must have that name.

    A header holds only ASCII, and XSPEC takes spaces, brackets and more for its own syntax. A
    response with such a path is copied beside the spectra, and named after its content.
    """
    if _PLAIN_PATH.fullmatch(str(response)):
        return str(response), None
    if _PLAIN_PATH.fullmatch(response.name) and response.parent == basename.parent.absolute():
        return response.name, None
    content = response.read_bytes()
    suffix = response.suffix if _PLAIN_PATH.fullmatch(response.suffix) else ""
    return f"{basename.name}_{hashlib.sha256(content).hexdigest()[:8]}{suffix}", content


def write_together(folder: Path, contents: Mapping[str, bytes], inputs: Sequence[PathLike]) -> None:
    """Write files by name. If one fails, the folder is left as it was."""
    check_output(folder / max(contents, key=len), inputs)
    for name, content in contents.items():
        if (folder / name).exists():
            check_output(folder / name, inputs)
            _require_our_own(folder / name, content)
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            for name, content in contents.items():
                (scratch / name).write_bytes(content)
            _move_in(scratch, folder, contents)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InvalidFileError(
            f"cannot write the spectra in {folder}: {error.strerror or error}"
        ) from error


def _require_our_own(path: Path, content: bytes) -> None:
    """A spectrum of the same name may be one that the mission's tools made."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if head and PACKAGE.encode() not in head and head != content[:_HEAD]:
        raise InvalidFileError(
            f"the output {path} is there already, and this package did not write it, so it is "
            "not replaced; choose another name"
        )


def _move_in(scratch: Path, folder: Path, names: Iterable[str]) -> None:
    """Earlier files of the same names are set aside, and put back if any move fails."""
    earlier = Path(tempfile.mkdtemp(dir=scratch))
    moves = []
    try:
        for name in names:
            target = folder / name
            if target.exists():
                moves.append((target, target.replace(earlier / name)))
            moves.append((scratch / name, (scratch / name).replace(target)))
    except BaseException:
        for origin, moved in reversed(moves):
            moved.replace(origin)
        raise
