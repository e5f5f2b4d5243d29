"""Tell whether a saved result of a survey is still what its inputs would give."""

import hashlib
import json
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...caveats import held
from ...events.io.files import is_saved
from ...exceptions import PolarimetryError
from ...ixpe import mission
from ...ixpe.discovery import find_event_files
from ...storage.migrations import FORMAT_VERSION
from ..shared.outputs import named_files

# Options that do not change an observation's result, and so need no rerun.
_NOT_SETTINGS = (
    "files",
    "outfile",
    "name",
    "latex",
    "figure_suffix",
    "scheduler",
    "loglevel",
    "debug",
    "silent",
    "confidence",
    "xspec",
    "seed",
)


def key_of(task: Namespace) -> str | None:
    """A hash of the package, the settings, and the contents of the files that would be read now.

    It is None if those files cannot be told, and the task must then be run.
    """
    settings = {name: value for name, value in vars(task).items() if name not in _NOT_SETTINGS}
    named = [path for path in named_files(task) if str(path) not in task.files]
    # Of a folder of calibration files, a new one could be chosen.
    folders = [path for path in named if path.is_dir()]
    folders += filter(None, map(mission.caldb_folder, ("cpf/modfact", "cpf/rmf")))
    try:
        contents = digests([*_event_files(task), *(path for path in named if path.is_file())])
        listings = [sorted(path.name for path in folder.rglob("*")) for folder in folders]
    except (PolarimetryError, OSError):
        return None
    everything = [
        __version__,
        FORMAT_VERSION,
        settings,
        contents,
        list(map(str, folders)),
        listings,
    ]
    return hashlib.sha256(json.dumps(everything, sort_keys=True).encode()).hexdigest()


def _event_files(task: Namespace) -> list[Path]:
    """Those that the reader itself finds, through any pattern or link."""
    paths = [Path(name) for name in task.files]
    if all(map(is_saved, paths)):
        return paths
    with held():
        return [file.path for file in find_event_files(paths) if file.path]


def digests(paths: Iterable[Path | str]) -> dict[str, str | None]:
    """A hash of each file's contents, since a copy can keep both its size and its date."""
    found: dict[str, str | None] = {}
    for path in map(Path, paths):
        found[str(path)] = None
        if path.is_file():
            with path.open("rb") as stream:
                found[str(path)] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found


def stamp(provenance: dict[str, Any], key: str | None) -> dict[str, Any]:
    """What a saved result records, for a rerun to compare. It covers the calibration it used."""
    return {"survey_key": key, "survey_files": digests(provenance.get("auxiliary_files", []))}


def is_current(provenance: dict[str, Any], key: str | None) -> bool:
    """Whether a saved result has the `stamp` that it would get now."""
    if key is None or provenance.get("survey_key") != key:
        return False
    return provenance.get("survey_files") == stamp(provenance, key)["survey_files"]
