"""Fetch the files of one observation that an analysis needs."""

import numbers
import os
import re
from pathlib import Path
from urllib.parse import urlsplit

import requests

from ...caveats import warn
from ...exceptions import InvalidArgumentError, InvalidFileError
from ...support.files import PathLike, as_path
from . import server
from .housekeeping import ORBIT_TAG
from .listing import names_in
from .transfer import fetch
from .versions import latest

HEASARC = "https://heasarc.gsfc.nasa.gov/FTP/ixpe/data/obs"
MIRROR_VARIABLE = "STINGRAY_POLARIMETRY_ARCHIVE"
_README = re.compile(r"(00)?README(\.txt)?", re.IGNORECASE)
_LONGEST_README = 20_000  # characters that are shown


def download(
    obsid: str | int,
    folder: PathLike = ".",
    *,
    level1: bool = False,
    base_url: str | None = None,
    silent: bool = False,
) -> Path:
    """Fetch an observation's Level 2 files, its orbit file and its README from the archive.

    A file is put in place only when it is whole. A broken transfer goes on where it stopped, also
    in a later call. Files that are already here are fetched again only if the archive's are newer.

    Parameters
    ----------
    obsid : str
        Eight digits, such as ``"02250901"``.
    folder : path
        Where to make the observation's folder.
    level1 : bool
        Also fetch the Level 1 event files, which run to gigabytes. Only `make_level15` needs them.
    base_url : str, optional
        A mirror, in place of the archive's address up to and including ``/obs``. By default it is
        the environment variable ``STINGRAY_POLARIMETRY_ARCHIVE``, or else HEASARC.
    silent : bool
        Show no progress bars, and do not print the README, which tells of any faults in the data.

    Returns
    -------
    pathlib.Path
        The observation's folder, to give to `PolarimetricEventList.from_ixpe`.
    """
    target, _ = fetch_observation(obsid, folder, level1, base_url, silent)
    if not silent:
        print(readme_of(target), end="")
    return target


def checked_obsid(obsid: object) -> str:
    """A number has lost its leading zero, and gets it back."""
    is_number = isinstance(obsid, numbers.Integral) and not isinstance(obsid, bool)
    text = f"{obsid:08d}" if is_number else str(obsid).strip().removesuffix("/")
    if not re.fullmatch(r"[0-9]{8}", text):
        hint = f"; is it 0{text}?" if re.fullmatch(r"[0-9]{7}", text) else ""
        raise InvalidArgumentError(
            f"an ObsID is eight digits, such as 02250901; got {obsid!r:.40}{hint}"
        )
    return text


def checked_base(base_url: str | None) -> str:
    """The address of the folder that holds the two-digit folders."""
    given = base_url or os.environ.get(MIRROR_VARIABLE) or HEASARC
    base = str(given).strip().rstrip("/")
    try:
        parts = urlsplit(base)
        is_web = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web:
        name = "the mirror's address" if base_url else MIRROR_VARIABLE
        raise InvalidArgumentError(f"{name} must be like {HEASARC}")
    return base


def fetch_observation(
    obsid: str | int, folder: PathLike, level1: bool, base_url: str | None, silent: bool
) -> tuple[Path, int]:
    """The observation's folder, and how many files were fetched into it."""
    obsid = checked_obsid(obsid)
    url = f"{checked_base(base_url)}/{obsid[:2]}/{obsid}/"
    target = as_path("folder", folder) / obsid
    with server.new_session() as session:
        try:
            top = names_in(session, url)
        except server.NotFoundError as error:
            raise InvalidFileError(
                f"the archive has no observation {obsid}: {server.shown(url)} is not there"
            ) from error
        needed = _event_files(session, url, obsid, level=2)
        if level1:
            needed += _event_files(session, url, obsid, level=1)
        readme = [name for name in top if _README.fullmatch(name)]
        orbits = [name for name in _names_if_any(session, f"{url}hk/") if ORBIT_TAG in name]
        orbits = [f"hk/{name}" for name in latest(orbits, prefer_gzip=True)]

        n_fetched = sum(fetch(session, url + name, target / name, silent) for name in needed)
        n_fetched += _fetch_extras(session, url, target, readme, "README", silent)
        n_fetched += _fetch_extras(session, url, target, orbits, "orbit file", silent)
    return target, n_fetched


def _names_if_any(session: requests.Session, url: str) -> list[str]:
    try:
        return names_in(session, url)
    except server.NotFoundError:
        return []


def _event_files(session: requests.Session, url: str, obsid: str, level: int) -> list[str]:
    """Their paths within the observation."""
    subfolder = f"event_l{level}"
    names = [name for name in _names_if_any(session, f"{url}{subfolder}/") if f"evt{level}" in name]
    public = latest(names, prefer_gzip=True)
    if not public and any(name.endswith(".gpg") for name in names):
        raise InvalidFileError(
            f"observation {obsid} is still private: its files are encrypted, and end in .gpg"
        )
    if not public:
        raise InvalidFileError(
            f"observation {obsid} has no Level {level} event files in "
            f"{server.shown(url)}{subfolder}"
        )
    return [f"{subfolder}/{name}" for name in public]


def _fetch_extras(
    session: requests.Session, url: str, target: Path, names: list[str], what: str, silent: bool
) -> int:
    """Files that an analysis can do without, so that their absence is only a warning."""
    n_fetched = 0
    is_missing = not names
    for name in names:
        try:
            n_fetched += fetch(session, url + name, target / name, silent)
        except server.NotFoundError:
            is_missing = True
    if is_missing:
        warn("not_in_archive", f"the archive has no {what} for observation {target.name}")
    return n_fetched


def readme_of(folder: Path) -> str:
    """Its text with a heading, and with nothing that could steer a terminal; or nothing."""
    for path in sorted(folder.iterdir()):
        if _README.fullmatch(path.name) and path.is_file():
            with path.open(encoding="utf-8", errors="replace") as stream:
                text = stream.read(_LONGEST_README)
                if stream.read(1):
                    text += "\n(The file goes on.)"
            plain = "".join(char for char in text if char.isprintable() or char in "\n\t")
            return f"{path} says:\n{plain.strip()}\n"
    return ""
