"""Find the spacecraft's orbit files, which the archive keeps in an observation's ``hk`` folder."""

from collections.abc import Iterable
from pathlib import Path

from .versions import latest

ORBIT_TAG = "_all_orb_"  # in the name


def orbit_files(event_files: Iterable[str | Path]) -> list[Path]:
    """The latest version of each, from the ``hk`` folders beside or above some event files."""
    folders = {folder / "hk" for name in event_files for folder in Path(name).parents[:2]}
    by_name = {
        path.name: path for folder in sorted(folders) for path in folder.glob(f"[!.]*{ORBIT_TAG}*")
    }
    return [by_name[name] for name in latest(by_name, prefer_gzip=False)]
