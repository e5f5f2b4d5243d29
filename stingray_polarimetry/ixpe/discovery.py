"""Find an observation's event files, each once."""

import glob
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from stingray import EventList

from ..caveats import warn
from ..exceptions import InvalidFileError
from ..support.files import Paths, as_path, as_paths, existing_file
from .eventfile import EventFile, LoadedEvents, WrongProductError

HENDRICS_SUFFIXES = (".nc", ".p")
_FITS_NAME = re.compile(r"[^.].*\.(fits?|fts|evt)(\.gz)?", re.IGNORECASE)
_OTHER_FOLDERS = ("event_l1", "hk", "auxil", "caldb")


def fits_files(folder: Path, skip: Sequence[str] = (), depth: int = 2) -> Iterator[Path]:
    """FITS files in a folder and the levels just below it."""
    for path in sorted(folder.iterdir()):
        if path.is_dir():
            if depth and path.name not in skip and not path.name.startswith("."):
                yield from fits_files(path, skip, depth - 1)
        elif _FITS_NAME.fullmatch(path.name):
            yield path


def load_hendrics(path: Path) -> EventList:
    """The event list in a HENDRICS file."""
    from hendrics.io import get_file_type

    try:
        kind, contents = get_file_type(str(existing_file("path", path)))
    except InvalidFileError:
        raise
    except Exception as error:  # pickle and netCDF raise many kinds for a damaged file
        hint = " (.nc files need the netCDF4 package)" if path.suffix == ".nc" else ""
        raise InvalidFileError(f"{path} is damaged, or is not a HENDRICS file{hint}") from error
    if kind != "events":
        raise InvalidFileError(f"{path} is a HENDRICS file of type {kind!r}, not an event list")
    return contents


def find_event_files(paths: Paths | EventList, *, use_level15: bool = True) -> list[EventFile]:
    """Open folders, glob patterns, files or event lists; check that they belong together."""
    if isinstance(paths, list | tuple) and paths:
        items = list(paths)
    else:
        items = [paths] if isinstance(paths, EventList) else as_paths("paths", paths)
    files: list[EventFile] = []
    for item in items:
        if isinstance(item, EventList):
            files.append(LoadedEvents(item))
            continue
        path = as_path("paths", item)
        if path.is_dir():
            files += _choose(_open_folder(path), use_level15)
        elif not path.exists() and re.search(r"[*?[]", str(path)):
            matches = [Path(name) for name in sorted(glob.glob(str(path)))]  # noqa: PTH207
            if not matches:
                raise InvalidFileError(f"no file matches {path}")
            found = [_open_folder(m) if m.is_dir() else [_open(m)] for m in matches]
            files += _choose(list(itertools.chain(*found)), use_level15)
        else:
            files.append(_open(existing_file("paths", path)))
    _check_together(files)
    return sorted(files, key=lambda file: (file.detector, file.span))


def _open(path: Path) -> EventFile:
    if path.suffix not in HENDRICS_SUFFIXES:
        return EventFile(path)
    events = load_hendrics(path)
    if getattr(events, "provenance_json", None):
        raise InvalidFileError(
            f"{path} already holds selected events; give it alone, or in Python open it with "
            "PolarimetricEventList.read"
        )
    return LoadedEvents(events, path)


def _open_folder(folder: Path) -> list[EventFile]:
    files = []
    reasons = []
    for path in fits_files(folder, _OTHER_FOLDERS):
        try:
            files.append(EventFile(path))
        except InvalidFileError as error:
            if not isinstance(error, WrongProductError):
                if re.search("evt(2|1pt5)", path.name):
                    raise
                warn("file_skipped", f"skipped a file: {error}")
            reasons.append(f" ({error})")
    if not files:
        raise InvalidFileError(
            f"found no IXPE Level 2 event files in {folder} or its event_l2 folder"
            + "".join(reasons[:1])
        )
    return files


def _overlap(one: EventFile, other: EventFile) -> bool:
    return one.span[0] < other.span[1] and other.span[0] < one.span[1]


def _may_share_events(one: EventFile, other: EventFile) -> bool:
    # Barycentring moves a short file clear of its original, so compare the dates as well.
    dates = [file.header.get("DATE-OBS") for file in (one, other)]
    copies = one.timeref != other.timeref and (dates[0] == dates[1] or one.n_rows == other.n_rows)
    return one.detector == other.detector and (_overlap(one, other) or copies)


def _choose(files: list[EventFile], use_level15: bool) -> list[EventFile]:
    """Among files that a search found, set aside those that repeat another's events."""
    level15 = [file for file in files if file.is_level15]
    level2 = [file for file in files if not file.is_level15]
    if level15 and level2:
        complete = all(any(_may_share_events(old, new) for new in level15) for old in level2)
        files = level15 if complete and use_level15 else level2
        if use_level15 and complete:
            warn(
                "files_chosen",
                f"using the Level 1.5 files, not the Level 2 ones: {_names(level15)}",
            )
        elif use_level15:
            warn(
                "files_chosen",
                f"using Level 2 files, since only some have a Level 1.5 file: {_names(level15)}",
            )
    kept = [old for old in files if not any(_supersedes(new, old) for new in files)]
    if len(kept) < len(files):
        aside = [file for file in files if file not in kept]
        warn(
            "files_chosen",
            f"using {_names(kept)}; set aside as copies or older versions: {_names(aside)}",
        )
    return kept


class _Version(NamedTuple):
    """What a file's name says."""

    product: str  # the name less its version and any .gz
    number: int
    gzipped: bool

    @classmethod
    def of(cls, file: EventFile) -> "_Version":
        name = file.name.removesuffix(".gz")
        found = re.search(r"_v(\d+)", name)
        return cls(re.sub(r"_v\d+", "", name), int(found[1]) if found else 0, name != file.name)


def _supersedes(new: EventFile, old: EventFile) -> bool:
    """A higher version number wins, and then a plain file over its own ``.gz``."""
    ours = _Version.of(new)
    theirs = _Version.of(old)
    alike = _may_share_events(new, old) and new.timeref == old.timeref
    if not alike or ours.product != theirs.product:
        return False
    if ours.number != theirs.number:
        return ours.number > theirs.number
    return theirs.gzipped and not ours.gzipped and new.n_rows == old.n_rows


def _names(files: Sequence[EventFile]) -> str:
    return ", ".join(file.name for file in files)


def _check_together(files: Sequence[EventFile]) -> None:
    for one, other in itertools.combinations(files, 2):
        if one.path and other.path and os.path.samefile(one.path, other.path):  # noqa: PTH121
            raise InvalidFileError(f"the same file was given twice: {one.path}")
        if _may_share_events(one, other):
            raise InvalidFileError(
                f"{one.path or one.name} and {other.path or other.name} both hold DU{one.detector}"
                " for the same time, so events would count twice; choose one file for each "
                "detector, by name or with a pattern such as 'event_l2/*_v01.fits.gz'"
            )
    for other in files[1:]:
        one = files[0]
        pair = f"{one.name} and {other.name}"
        if abs(one.mjdref - other.mjdref) > 1e-6 / 86400:
            raise InvalidFileError(f"{pair} differ in MJDREF: {one.mjdref} and {other.mjdref}")
        if one.timeref != other.timeref:
            raise InvalidFileError(
                f"{pair} differ in TIMEREF ({one.timeref} and {other.timeref}); "
                "barycentre all of the files or none"
            )
        if one.is_level15 != other.is_level15:
            raise InvalidFileError(f"{pair} mix Level 1.5 with Level 2; give files of one level")
