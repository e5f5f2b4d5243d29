"""The cuts of `PolarimetricEventList.select`. Each gives a new list, and notes itself there."""

from collections.abc import Iterable, Set

import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .. import gti as gtis
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..support import checks
from ..timing import phase_ranges
from ..timing.ephemeris import Ephemeris, on_clock_of, orbital_ephemeris
from ..timing.orbit import BinaryOrbit
from . import record
from .inherited import Events, column, detector_counts
from .state import EventState


def by_detector(events: Events, detectors: ArrayLike | Set[int]) -> Events:
    """Keep one detector or several, all of which must have events."""
    listed = list(detectors) if isinstance(detectors, Set) else detectors
    wanted = np.unique(checks.array("detectors", listed))
    if wanted.size == 0 or not (np.isfinite(wanted).all() and (wanted == np.rint(wanted)).all()):
        raise InvalidArgumentError(
            f"detectors must be a detector's number or a list of them; got {detectors!r:.60}"
        )
    numbers = [int(number) for number in wanted]
    column(events, "detector_id")
    present = detector_counts(events)
    if absent := [number for number in numbers if number not in present]:
        raise InsufficientDataError(
            f"no event is from detector {_listed(absent)}: these are from {_listed(present)}"
        )
    selected = events.filter_detector_id(numbers)
    record.note(selected, "selection", f"detectors {_listed(numbers)}")
    return selected


def _listed(numbers: Iterable[int]) -> str:
    return ", ".join(map(str, numbers))


def by_time(events: Events, time: Iterable[object] | None, gti: ArrayLike | None) -> Events:
    """Keep the good time between two times, and within some intervals."""
    wanted = gtis.within(events.gti, _in_seconds(events, time), gti)
    selected = events.apply_gtis(wanted, inplace=False)
    span = f"{wanted[0, 0]:.12g}-{wanted[-1, 1]:.12g} s"
    record.note(selected, "selection", span if gti is None else f"chosen GTIs in {span}")
    return selected


def _in_seconds(events: Events, times: Iterable[object] | None) -> list[object] | None:
    """Turn any astropy times into seconds on a list's clock."""
    if times is None:
        return None
    if not np.iterable(times):
        return [times]
    scale = "tdb" if record.is_barycentric(events) else "tt"

    def seconds(time: Time) -> float:
        return (getattr(time, scale) - Time(events.mjdref, format="mjd", scale=scale)).sec

    return [seconds(time) if isinstance(time, Time) else time for time in times]


def by_phase(
    events: Events, phase: ArrayLike | None, ephemeris: Ephemeris | BinaryOrbit | None
) -> Events:
    """Keep a range of phase, by making a GTI of it in every cycle.

    The exposure of any later bins is then right, a Fourier segment cannot span a gap, and the cut
    survives every file and time correction, for Stingray and HENDRICS too.
    """
    if phase is None or ephemeris is None:
        raise InvalidArgumentError("give phase=(low, high) and its ephemeris together, or neither")
    low, high = _phase_range(phase)
    state = EventState.of(events)
    if isinstance(ephemeris, BinaryOrbit):
        spin = orbital_ephemeris(ephemeris, state.mjdref)
    else:
        spin = on_clock_of(state, checks.instance("ephemeris", ephemeris, Ephemeris))
    gti = gtis.tidy(events.gti)
    phase_ranges.require_spinning(spin, gti)
    phase_ranges.warn_if_beyond_track(spin, gti)
    if high - low < 1 - 1e-12:  # rounding would leave gaps between whole cycles
        gti = phase_ranges.good_time(spin, gti, low, high)
    if gti.size == 0:
        raise InsufficientDataError(f"no good time has a phase from {low:g} to {high:g}")
    selected = events.apply_gtis(gti, inplace=False)
    record.note(selected, "selection", f"phase {low:g} to {high:g} of {ephemeris!r}")
    return selected


def _phase_range(phase: ArrayLike) -> tuple[float, float]:
    """A rising pair, in which a range that straddles zero ends above 1 or starts below 0."""
    pair = checks.array("phase", phase, "cycle")
    if pair.shape == (2,):
        low, high = pair.tolist()
        if 0 <= high < low <= 1:
            high += 1
        if -1 <= low < high <= 2 and high - low <= 1 + 1e-12:
            return low, high
    raise InvalidArgumentError(
        "phase must be a pair (low, high) in cycles that spans some of one cycle, such as "
        f"(0.2, 0.4), or (0.9, 0.1) across zero; got {phase!r:.60}"
    )
