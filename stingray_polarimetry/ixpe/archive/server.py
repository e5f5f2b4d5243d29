"""Ask a web server for things, with timeouts and retries, and say in one line what went wrong."""

import time
from collections.abc import Callable, Mapping
from typing import TypeVar
from urllib.parse import urlsplit, urlunsplit

import requests
import urllib3

from ..._version import __version__
from ...exceptions import InvalidFileError

T = TypeVar("T")

TIMEOUT = (10, 30)  # seconds to connect, and of silence
PAUSES = (0.5, 1, 2, 4)  # seconds before each further try
_LONGEST_PAUSE = 60.0  # that a server may ask for
_BUSY = (408, 429, 500, 502, 503, 504)


class NotFoundError(InvalidFileError):
    """The server has no such file or folder."""


class Setback(Exception):
    """A failure that another try may mend. ``progress`` is the bytes of the file now at hand."""

    def __init__(self, cause: str, *, pause: float = 0, progress: int = 0) -> None:
        super().__init__(cause)
        self.pause = pause
        self.progress = progress


NETWORK_ERRORS = (requests.RequestException, urllib3.exceptions.HTTPError)


def new_session() -> requests.Session:
    """Files must arrive as they are stored, or their sizes could not be checked."""
    session = requests.Session()
    session.headers["User-Agent"] = f"stingray_polarimetry/{__version__}"
    session.headers["Accept-Encoding"] = "identity"
    return session


def shown(url: str) -> str:
    """An address without any password."""
    parts = urlsplit(url)
    return urlunsplit(parts._replace(netloc=parts.netloc.rpartition("@")[2]))


def cause_of(error: Exception) -> str:
    """A few words in place of a library's nested messages."""
    timeouts = (requests.Timeout, urllib3.exceptions.TimeoutError)
    if isinstance(error, timeouts) or "timed out" in str(error):
        return "the server did not answer in time"
    if isinstance(error, requests.exceptions.SSLError):
        return "its certificate cannot be verified"
    reason = getattr(error.args[0], "reason", None) if error.args else None
    no_route = (urllib3.exceptions.NewConnectionError, urllib3.exceptions.ProxyError)
    if isinstance(reason, no_route):
        return "the server cannot be reached; check the network and the address"
    if isinstance(error, requests.TooManyRedirects):
        return "the server redirects without end"
    return "the connection was dropped"


def ask(
    session: requests.Session,
    url: str,
    method: str = "GET",
    headers: Mapping[str, str] | None = None,
) -> requests.Response:
    """One request, whose body is not yet read. The caller deals with any status but these."""
    try:
        response = session.request(method, url, headers=headers, stream=True, timeout=TIMEOUT)
    except NETWORK_ERRORS as error:
        raise Setback(cause_of(error)) from error
    status = response.status_code
    if status in (*_BUSY, 404, 410):
        response.close()
    if status in _BUSY:
        asked = response.headers.get("Retry-After", "")
        pause = min(float(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0
        raise Setback(f"the server is busy or broken (HTTP {status})", pause=pause)
    if status in (404, 410):
        raise NotFoundError(f"{shown(url)} is not on the server (HTTP {status})")
    return response


def require_success(response: requests.Response, url: str) -> None:
    """Refuse any answer that does not hold what was asked for."""
    if response.status_code in (200, 206):
        return
    cause = "the server refuses"
    if response.status_code in (401, 403):
        cause += ", as it does for data that are still private"
    raise InvalidFileError(f"cannot fetch {shown(url)}: {cause} (HTTP {response.status_code})")


def with_retries(attempt: Callable[[], T], url: str) -> T:
    """Try until it works. A try that gets further into a file than any before does not count."""
    n_failures = 0
    furthest = 0
    while True:
        try:
            return attempt()
        except Setback as setback:
            if setback.progress > furthest:
                furthest = setback.progress
                n_failures = 0
            if n_failures == len(PAUSES):
                raise InvalidFileError(
                    f"cannot fetch {shown(url)} in {n_failures + 1} tries: {setback}"
                ) from setback
            time.sleep(max(PAUSES[n_failures], setback.pause))
            n_failures += 1
