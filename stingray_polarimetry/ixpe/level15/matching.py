"""Find each Level 2 event in the Level 1 files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...exceptions import InvalidFileError
from ...support.parallel import Progress
from .. import mission
from ..eventfile import EventFile, events_header
from ..fitsstream import FitsStream, column_numbers, extension_name

COLUMNS = ("DETPHI2", "ABSX", "ABSY")
MOST_FAILURES = 0.03  # of the events; the paper's own run lost 4 in 100,000
_SAME_TIME = 2e-7  # seconds: times are whole microseconds, and this allows for their rounding


@dataclass
class Matched:
    """Level 1 values in the order of the Level 2 rows; NaN where an event was not found."""

    found: np.ndarray
    angle: np.ndarray
    x: np.ndarray
    y: np.ndarray


def level1_detector(path: Path) -> int | None:
    """Check that a file is Level 1, and give its detector."""
    header = events_header(path)
    if missing := [name for name in ("TIME", *COLUMNS) if name not in column_numbers(header)]:
        raise InvalidFileError(f"{path} is not a Level 1 event file: it lacks {', '.join(missing)}")
    return mission.detector_number(header.get("DETNAM"))


def match(level2: EventFile, time: np.ndarray, paths: Sequence[Path], silent: bool) -> Matched:
    """Stream the four columns of the Level 1 rows, and stop before the track images."""
    for path in paths:
        if (detector := level1_detector(path)) not in (None, level2.detector):
            raise InvalidFileError(
                f"wrong detector: {path.name} is of DU{detector}, but {level2.name} is of "
                f"DU{level2.detector}"
            )
    order = np.argsort(time, kind="stable")
    ordered = time[order]
    found = np.zeros(time.size, dtype=bool)
    values = np.full((len(COLUMNS), time.size), np.nan)
    spans = []
    n_rows = sum(events_header(path)["NAXIS2"] for path in paths)
    with Progress(n_rows, f"Level 1 of DU{level2.detector}", silent) as progress:
        for path in paths:
            first = np.inf
            last = -np.inf
            with FitsStream(path) as stream:
                header = next(h for h in stream if extension_name(h) == "EVENTS")
                for rows in stream.rows(header, ("TIME", *COLUMNS)):
                    times = rows["TIME"] + header.get("TIMEZERO", 0.0)
                    place = np.minimum(np.searchsorted(ordered, times - _SAME_TIME), time.size - 1)
                    hit = np.abs(ordered[place] - times) <= _SAME_TIME
                    found[order[place[hit]]] = True
                    values[:, order[place[hit]]] = [rows[name][hit] for name in COLUMNS]
                    first = np.fmin.reduce(times, initial=first)
                    last = np.fmax.reduce(times, initial=last)
                    progress.advance(times.size)
            spans.append((first, last))
    if np.mean(~found) > MOST_FAILURES:
        raise InvalidFileError(
            f"{np.mean(~found):.0%} of the events in {level2.name} have no Level 1 match, so "
            f"nothing was written. Likely cause: {_why_unmatched(time, found, spans)}"
        )
    return Matched(found, *values)


def _why_unmatched(time: np.ndarray, found: np.ndarray, spans: list[tuple[float, float]]) -> str:
    covered = np.any([(time >= first) & (time <= last) for first, last in spans], axis=0)
    if found.mean() > 0.01 or (covered.any() and found[covered].mean() > 0.5):
        lost = time[~found]
        return (
            f"a missing Level 1 part, between {np.nanmin(lost):.0f} and {np.nanmax(lost):.0f} s; "
            "give all of this detector's Level 1 files"
        )
    # Barycentring moves times by at most about 500 s.
    if any(np.any((time > first - 600) & (time < last + 600)) for first, last in spans):
        return (
            "the Level 2 file was barycentred, or the Level 1 files are of the wrong detector; "
            "use the Level 2 file as downloaded, and barycentre afterwards"
        )
    return "a missing Level 1 part: these files cover another time, perhaps another observation"
