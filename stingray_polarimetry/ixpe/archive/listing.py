"""The names in a folder of the archive, from the page that its server lists them on."""

import re
from html.parser import HTMLParser
from urllib.parse import unquote, urljoin, urlsplit

import requests

from ...exceptions import InvalidFileError
from . import server

_MAX_BYTES = 1 << 22
# No name that passes can leave its folder, or mean something else on any system.
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._+-]{0,199}")


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            self.found += [value for name, value in attrs if name == "href" and value]


def names_on_page(page: str, url: str) -> list[str]:
    """Those of the links that lead to something directly within the folder at ``url``."""
    links = _Links()
    links.feed(page)
    folder = urlsplit(url)
    names = []
    for link in links.found:
        try:
            target = urlsplit(urljoin(url, link))
        except ValueError:
            continue
        parent, _, name = target.path.removesuffix("/").rpartition("/")
        is_within = target.hostname == folder.hostname and f"{parent}/" == folder.path
        if is_within and _PLAIN_NAME.fullmatch(unquote(name)):
            names.append(unquote(name))
    return list(dict.fromkeys(names))


def names_in(session: requests.Session, url: str) -> list[str]:
    """The files and folders at ``url``, which ends in a slash."""

    def attempt() -> list[str]:
        page = b""
        with server.ask(session, url) as response:
            server.require_success(response, url)
            try:
                for chunk in response.iter_content(1 << 16):
                    page += chunk
                    if len(page) > _MAX_BYTES:
                        raise InvalidFileError(
                            f"{server.shown(url)} is past the limit of 4 MiB for a list of files"
                        )
            except server.NETWORK_ERRORS as error:
                raise server.Setback(server.cause_of(error)) from error
        return names_on_page(page.decode("utf-8", "replace"), response.url)

    return server.with_retries(attempt, url)
