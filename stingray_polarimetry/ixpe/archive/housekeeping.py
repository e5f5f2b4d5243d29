"""Find the spacecraft's orbit files, which the archive keeps in an observation's ``hk`` folder."""

import re
from collections.abc import Iterable
from pathlib import Path

ORBIT_NAME = re.compile(r"(?P<product>[^.].*_all_orb)_v(?P<version>\d+)\.fits(?P<gz>\.gz)?")


def orbit_files(event_files: Iterable[str | Path]) -> list[Path]:
    """The latest version of each, from the ``hk`` folders beside or above some event files."""
    folders = {folder / "hk" for name in event_files for folder in Path(name).parents[:2]}
    matches = [
        (match, path)
        for folder in sorted(folders)
        if folder.is_dir()
        for path in folder.iterdir()
        if (match := ORBIT_NAME.fullmatch(path.name))
    ]
    matches.sort(key=lambda pair: (int(pair[0]["version"]), not pair[0]["gz"]))
    latest = {match["product"]: path for match, path in matches}  # later ones replace earlier
    return sorted(latest.values())
