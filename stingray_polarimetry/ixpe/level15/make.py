"""Recover each event's true sky angle and spurious term, and write Level 1.5 files."""

import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._version import __version__
from ...caveats import warn, with_caveats
from ...exceptions import InvalidFileError
from ...storage.migrations import FORMAT_VERSION
from ...support import checks
from ...support.files import (
    PathLike,
    Paths,
    as_path,
    as_paths,
    check_output,
    existing_file,
    replacing,
)
from .. import mission
from ..discovery import find_event_files, fits_files
from ..eventfile import LEVEL15_COLUMNS, EventFile
from ..fitsstream import Rows
from ..spurious import SpuriousMap
from . import matching
from .append_columns import append_columns
from .recovery import Recovery
from .report import Level15Report, make_report, roll_curves


class _Job(NamedTuple):
    """One detector's files."""

    level2: EventFile
    level1: list[Path]
    target: Path


@with_caveats
def make_level15(
    level2: PathLike,
    level1: Paths,
    *,
    spmod: Paths | None = None,
    outfile: PathLike | None = None,
    tolerance: float = 1e-4,
    silent: bool = False,
) -> Level15Report:
    """Write one detector's Level 1.5 file: Level 2 with PHI, QUAL, DELTA, QSP and USP added.

    If more than 3% of the events find no match or fail the quality test, nothing is written and
    the error names the likely cause.

    Parameters
    ----------
    level2 : path
        The Level 2 file, not barycentred.
    level1 : path or list of paths
        All of that detector's Level 1 files, plain or gzipped.
    spmod : path or list of paths, optional
        The spurious-polarisation map, or several maps or folders, of which the one that passes
        is used. By default those in ``$CALDB``.
    outfile : path, optional
        By default beside ``level2``, with ``evt1pt5`` for ``evt2`` in the name.
    tolerance : float
        The largest difference between hypot(Q, U) and its recovered value that passes.
    silent : bool
        Show no progress bar.

    Returns
    -------
    Level15Report
    """
    file = EventFile(existing_file("level2", level2))
    target = _default_name(file, None) if outfile is None else as_path("outfile", outfile)
    paths = [existing_file("level1", path) for path in as_paths("level1", level1)]
    return _make([_Job(file, paths, target)], spmod, tolerance, silent)


@with_caveats
def make_level15_folder(
    folder: PathLike,
    *,
    level1: Paths | None = None,
    spmod: Paths | None = None,
    outdir: PathLike | None = None,
    tolerance: float = 1e-4,
    silent: bool = False,
) -> Level15Report:
    """Write the Level 1.5 files of a whole observation, or none of them if any check fails.

    Parameters
    ----------
    folder : path
        The observation as downloaded; or its Level 2 files, as a pattern or a list.
    level1 : path or list of paths, optional
        Level 1 files or folders, of any detectors. By default those in ``event_l1``.
    spmod, tolerance, silent
        As for `make_level15`.
    outdir : path, optional
        Where to write. By default beside the Level 2 files, where `from_ixpe` will prefer them.

    Returns
    -------
    Level15Report
        It also checks that the detectors' roll angles are 120 degrees apart.
    """
    files = find_event_files(folder, use_level15=False)
    places = _level1_folders(files) if level1 is None else as_paths("level1", level1)
    detectors = {path: matching.level1_detector(path) for path in _level1_files(places)}
    directory = None if outdir is None else as_path("outdir", outdir)
    jobs = []
    for file in files:
        own = [path for path, detector in detectors.items() if detector == file.detector]
        if not own:
            raise InvalidFileError(
                f"found no Level 1 file of DU{file.detector} in {places[0]}; download the "
                "observation's event_l1 folder, or say where it is"
            )
        jobs.append(_Job(file, own, _default_name(file, directory)))
    return _make(jobs, spmod, tolerance, silent, directory)


def _level1_folders(files: Sequence[EventFile]) -> list[Path]:
    """An event_l1 beside or within the Level 2 files' folders, or else those folders."""
    homes = [Path(file.path or "").resolve().parent for file in files]
    nearby = [home.parent / "event_l1" for home in homes] + [home / "event_l1" for home in homes]
    return [place for place in nearby if place.is_dir()] or homes


def _level1_files(places: Sequence[Path]) -> list[Path]:
    """The files given, and those named evt1 in the folders given. A .gz copy is left out."""
    found: dict[str, Path] = {}
    for place in places:
        listed = fits_files(place) if place.is_dir() else [existing_file("level1", place)]
        for path in listed:
            if path == place or re.search("evt1(?!pt5)", path.name):
                found.setdefault(str(path.resolve()).removesuffix(".gz"), path)
    return list(found.values())


def _default_name(file: EventFile, directory: Path | None) -> Path:
    name = file.name.removesuffix(".gz")
    name = name.replace("evt2", "evt1pt5") if "evt2" in name else f"{Path(name).stem}_evt1pt5.fits"
    return (directory or Path(file.path or "").parent) / name


def _make(
    jobs: Sequence[_Job],
    spmod: Paths | None,
    tolerance: float,
    silent: bool,
    directory: Path | None = None,
) -> Level15Report:
    tolerance = checks.positive("tolerance", tolerance)
    maps = _open_maps(spmod)
    inputs = [path for job in jobs for path in (job.level2.path, *job.level1) if path]
    protected = inputs + [one.path for one in maps if one.path]
    for job in jobs:  # refuse what can be refused before the slow reading
        _check_level2(job.level2)
        _maps_for(job.level2, maps)
    is_new = directory is not None and not directory.exists()
    rows = []
    with ExitStack() as stack:  # no file takes its name until all have passed
        if directory is not None and is_new:
            check_output(directory)
            directory.mkdir()
            stack.push(lambda failed, *_: directory.rmdir() if failed else None)
        scratches = [
            stack.enter_context(replacing(job.target, protected, own_card="L15VER")) for job in jobs
        ]
        for job, scratch in zip(jobs, scratches, strict=True):
            row = _make_one(job.level2, job.level1, maps, tolerance, scratch, silent)
            rows.append(row | {"outfile": str(job.target.resolve())})
    report = make_report(rows, inputs, tolerance)
    if report.spacing_ok is False:
        warn(
            "roll_angles",
            "the detectors' roll angles are not 120 degrees apart; do not trust these files",
        )
    return report


def _check_level2(file: EventFile) -> None:
    if file.timeref != "LOCAL":
        raise InvalidFileError(
            f"{file.name} is barycentred (TIMEREF = {file.timeref}), so its times cannot match "
            "Level 1; use the file as downloaded, and barycentre afterwards"
        )
    if present := sorted(file.columns & {*LEVEL15_COLUMNS, "DELTA"}):
        raise InvalidFileError(f"{file.name} already has {', '.join(present)}; give flight Level 2")
    if file.n_rows == 0:
        raise InvalidFileError(f"{file.name} has no events")


def _open_maps(spmod: Paths | None) -> list[SpuriousMap]:
    if spmod is None:
        spmod = mission.caldb_folder("bcf/spmod")
        if spmod is None or not spmod.is_dir():
            raise InvalidFileError(
                f"found no spurious-polarisation maps ({spmod or '$CALDB is not set'}); point "
                "$CALDB at a calibration database with data/ixpe/gpd/bcf/spmod, or give spmod"
            )
    paths = []
    for place in as_paths("spmod", spmod):
        if place.is_dir():
            paths += [path for path in fits_files(place, depth=5) if "spmod" in path.name]
        else:
            paths.append(existing_file("spmod", place))
    if not paths:
        raise InvalidFileError(f"found no files named *spmod*.fits in {spmod}")
    return [SpuriousMap.read(path.resolve()) for path in sorted(paths, reverse=True)]


def _maps_for(file: EventFile, maps: Sequence[SpuriousMap]) -> list[SpuriousMap]:
    own = [one for one in maps if one.detector in (None, file.detector)]
    if not own:
        others = ", ".join(sorted({f"DU{one.detector}" for one in maps}))
        raise InvalidFileError(
            f"wrong detector: {file.name} is of DU{file.detector}, but the maps are of {others}"
        )
    return own


def _make_one(
    file: EventFile,
    parts: list[Path],
    maps: Sequence[SpuriousMap],
    tolerance: float,
    target: Path,
    silent: bool,
) -> dict[str, Any]:
    chunks: list[Rows] = []
    file.scan(("TIME", "PI", "Q", "U"), chunks.append)
    time, pi, q, u = (
        np.concatenate([rows.pop(k) for rows in chunks]) for k in ("TIME", "PI", "Q", "U")
    )
    matched = matching.match(file, time, parts, silent)
    recovery = Recovery(pi, q, u, matched, tolerance)
    chosen = _choose_map(file, maps, recovery.failing_share)
    phi, delta, q_sp, u_sp, good, on_map = recovery.recover(chosen)
    assert file.path is not None and chosen.path is not None
    columns = {
        "PHI": (phi, "D", "rad"),
        "QUAL": (good, "J", None),
        "DELTA": (delta, "D", "rad"),
        "QSP": (q_sp, "D", None),
        "USP": (u_sp, "D", None),
    }
    keywords: dict[str, tuple[str | float, str]] = {
        "SPMODMAP": (chosen.path.name, "spurious-polarisation map"),
        "QUALTOL": (tolerance, "tolerance of the QUAL test"),
        "L15VER": (FORMAT_VERSION, "format version of the Level 1.5 columns"),
        "L15SOFT": (f"stingray_polarimetry {__version__}", "what added them"),
    }
    keywords |= {f"L1FIL{n}": (path.name, "Level 1 file") for n, path in enumerate(parts, start=1)}
    append_columns(file.path, target, columns, keywords)
    return roll_curves(time[good], delta[good]) | {
        "detector": file.detector,
        "map": str(chosen.path),
        "n_events": time.size,
        "n_good": int(good.sum()),
        "n_unmatched": int(np.sum(~matched.found)),
        "n_off_map": int(np.sum(matched.found & ~on_map)),
        "n_over_tolerance": int(np.sum(on_map & ~good)),
    }


def _choose_map(
    file: EventFile, maps: Sequence[SpuriousMap], failing: Callable[[SpuriousMap], float]
) -> SpuriousMap:
    """The map with which the fewest events fail. If too many do, the error names the cause."""
    own = _maps_for(file, maps)
    best = min(own, key=failing)
    if failing(best) <= matching.MOST_FAILURES:
        return best
    if any(failing(one.transposed()) <= matching.MOST_FAILURES for one in own):
        cause = "the map is transposed, since it passes with x and y swapped"
    elif passing := [one for one in maps if failing(one) <= matching.MOST_FAILURES]:
        cause = f"the wrong detector, since the map of DU{passing[0].detector} passes"
    else:
        cause = "the wrong map version; give the one that the Level 2 file was made with"
    tried = ", ".join(one.path.name for one in own if one.path)
    raise InvalidFileError(
        f"{failing(best):.0%} of the events in {file.name} fail the quality test with {tried}, so "
        f"nothing was written. Likely cause: {cause}"
    )
