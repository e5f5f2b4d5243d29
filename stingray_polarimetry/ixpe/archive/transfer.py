"""Fetch one file. It grows under a hidden name, and takes its own only once it is whole."""

import gzip
import json
import os
import re
import shutil
import sys
import zlib
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import NamedTuple, Self

import requests
from tqdm import tqdm

from ...caveats import warn
from ...exceptions import InvalidFileError
from . import server
from .server import Setback

_CHUNK = 1 << 18  # bytes
_SAME_TIME = 1e-3  # seconds
_CONTENT_RANGE = re.compile(r"bytes (?P<start>\d+)-\d+/(?P<size>\d+)")


class Remote(NamedTuple):
    """What a server says of a file. Anything may be unknown."""

    size: int | None
    modified: str | None  # as in the header
    etag: str | None

    @classmethod
    def of(cls, response: requests.Response) -> Self:
        headers = response.headers
        size = headers.get("Content-Length", "")
        if response.status_code == 206:
            match = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
            size = match["size"] if match else ""
        return cls(
            int(size) if size.isdecimal() else None,
            headers.get("Last-Modified"),
            headers.get("ETag"),
        )

    @property
    def timestamp(self) -> float | None:
        try:
            return parsedate_to_datetime(self.modified or "").timestamp()
        except ValueError:
            return None


class _Partial:
    """The part of a file that has arrived, and a note of which version it is of."""

    def __init__(self, path: Path) -> None:
        self.data = path.with_name(f".{path.name}.part")
        self._note = path.with_name(f".{path.name}.part.json")

    @property
    def size(self) -> int:
        return self.data.stat().st_size if self.data.exists() else 0

    @property
    def version(self) -> Remote | None:
        try:
            return Remote(*json.loads(self._note.read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def begin(self, version: Remote) -> None:
        self.discard()
        self._note.write_text(json.dumps(version))

    def discard(self) -> None:
        self.data.unlink(missing_ok=True)
        self._note.unlink(missing_ok=True)


def fetch(session: requests.Session, url: str, path: Path, silent: bool) -> bool:
    """Bring ``path`` up to date, and say whether anything had to be fetched."""
    try:
        if _is_current(session, url, path):
            return False
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = _Partial(path)
        remote = server.with_retries(lambda: _attempt(session, url, path, partial, silent), url)
        if remote.timestamp is not None:  # so that a later run can tell whether it is newer
            os.utime(partial.data, (remote.timestamp, remote.timestamp))
        partial.data.replace(path)
        partial.discard()
    except InvalidFileError:
        raise
    except OSError as error:
        raise InvalidFileError(f"cannot write {path}: {error.strerror or error}") from error
    return True


def _is_current(session: requests.Session, url: str, path: Path) -> bool:
    """Whether the file is here and no older than the server's. A user's own changes are kept."""
    unzipped = path.with_suffix("")
    is_unzipped = path.suffix == ".gz" and not path.exists() and unzipped.is_file()
    if not (is_unzipped or path.is_file()):
        return False
    remote = server.with_retries(lambda: _describe(session, url), url)
    local = (unzipped if is_unzipped else path).stat()
    age = None if remote.timestamp is None else remote.timestamp - local.st_mtime
    if age is not None and age > _SAME_TIME:
        return False
    if is_unzipped:
        return True
    is_same_size = remote.size in (None, local.st_size)
    if age is not None and age > -_SAME_TIME:  # untouched since it was fetched
        return is_same_size
    if is_same_size:
        return _passes_checksum(path, path.suffix)
    is_cut_short = path.suffix != ".gz" and local.st_size < (remote.size or 0)
    if age is None or is_cut_short or not _passes_checksum(path, path.suffix):
        return False
    warn("file_changed", f"{path} was changed after it was fetched, and is kept as it is")
    return True


def _describe(session: requests.Session, url: str) -> Remote:
    with server.ask(session, url, "HEAD") as response:
        if response.status_code == 200:
            return Remote.of(response)
    with server.ask(session, url) as response:  # not every server takes HEAD
        server.require_success(response, url)
        return Remote.of(response)


def _attempt(
    session: requests.Session, url: str, path: Path, partial: _Partial, silent: bool
) -> Remote:
    """Go on from what has arrived if the server allows, and otherwise start again."""
    begun = partial.version
    start = partial.size if begun else 0
    headers = {"Range": f"bytes={start}-"} if start else {}
    with server.ask(session, url, headers=headers) as response:
        remote = Remote.of(response)
        if response.status_code in (206, 416):
            match = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
            if not (match and int(match["start"]) == start and remote == begun):
                partial.discard()
                raise Setback("the file changed on the server")
        else:
            server.require_success(response, url)
            partial.begin(remote)
        _require_room(path, (remote.size or 0) - partial.size)
        _copy(response, partial, remote, path.name, silent)
    if remote.size is not None and partial.size < remote.size:
        raise Setback("the connection was dropped", progress=partial.size)
    if remote.size not in (None, partial.size) or not _passes_checksum(partial.data, path.suffix):
        partial.discard()
        raise Setback("it arrives damaged, with a wrong size or checksum")
    return remote


def _require_room(path: Path, needed: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise InvalidFileError(
            f"cannot write {path}: the disk is full; it needs {needed / 1e6:,.1f} MB, and has "
            f"{free / 1e6:,.1f} MB"
        )


def _copy(
    response: requests.Response, partial: _Partial, remote: Remote, name: str, silent: bool
) -> None:
    """Append the body as it comes. Some servers call a .gz file encoded, so nothing is decoded."""
    bar = tqdm(
        desc=name,
        total=remote.size,
        initial=partial.size,
        unit="B",
        unit_scale=True,
        disable=silent,
        file=sys.stderr,
    )
    try:
        with bar, partial.data.open("ab") as stream:
            while chunk := response.raw.read1(_CHUNK, decode_content=False):
                stream.write(chunk)
                bar.update(len(chunk))
    except server.NETWORK_ERRORS as error:
        raise Setback(server.cause_of(error), progress=partial.size) from error


def _passes_checksum(path: Path, suffix: str) -> bool:
    """gzip checks its own CRC and length on reaching the end. Other files have none."""
    if suffix != ".gz":
        return True
    try:
        with gzip.open(path) as stream:
            while stream.read(_CHUNK):
                pass
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False
    return path.stat().st_size > 0
