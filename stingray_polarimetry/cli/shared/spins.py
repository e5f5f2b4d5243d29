"""From a command's options to a pulsar's ephemeris: given, refined, tagged or searched for."""

from argparse import Namespace
from collections.abc import Callable

import numpy as np

from ...caveats import warn
from ...events.eventlist import PolarimetricEventList
from ...events.state import EventState
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...pulse.search import PulseSearch
from ...pulse.spin import follow_found, search_before_track
from ...pulse.track.result import PulseTrack
from ...storage.results import in_words
from ...support import checks
from ...timing.barycentric import GEOCENTRE_ERROR
from ...timing.ephemeris import Ephemeris
from .options import FDOT_BY_SPAN, flag_of
from .running import report

# Called with "search" or "track" and that result, as soon as it is made.
Keep = Callable[[str, PulseSearch | PulseTrack], None]

_SOURCES = ("par", "freq", "period", "phase_column")
_HARMLESS_SMEAR = 0.02  # cycles either way, which costs the second harmonic 3% of its power
_SAME_ZERO = 0.01  # cycles: the scatter of a detector's phases about another's, less a constant


def is_given(options: Namespace) -> bool:
    """Whether the options hold a spin, so that there is no search."""
    return any(getattr(options, name) is not None for name in _SOURCES)


def check_options(options: Namespace, may_search: bool = False) -> None:
    """Check the spin options before any file is read."""
    n_given = sum(getattr(options, name) is not None for name in _SOURCES)
    if n_given > 1 or (n_given == 0 and not may_search):
        raise InvalidArgumentError(
            "give the pulsar's spin with either --par or --freq; or else --period or --phase-column"
        )
    zeros = [options.epoch is not None, options.pepoch is not None, options.par is not None]
    if sum(zeros) > 1 or (options.par and (options.fdot or options.fddot)):
        raise InvalidArgumentError(
            "give only one of --epoch, --pepoch and --par, which has them all"
        )
    for name in ("period", "window"):
        if getattr(options, name) is not None:
            checks.positive(flag_of(name), getattr(options, name))
    if n_given and getattr(options, "search_range", None):
        raise InvalidArgumentError("--search-range is for a spin that is not given; try --window")
    if n_given == 0 or options.phase_column:
        for name in ("fdot", "fddot", "epoch", "pepoch", "window"):
            if getattr(options, name):
                raise InvalidArgumentError(f"{flag_of(name)} needs --freq or --period")


def given(options: Namespace, events: PolarimetricEventList, keep: Keep | None = None) -> Ephemeris:
    """The spin of the options, refined and tracked if asked."""
    if options.phase_column:
        ephemeris = _from_column(events, options.phase_column)
    else:
        ephemeris = _typed(options, events)
        _check_clock(ephemeris, events, refuse=not options.track)
    f1_window = _f1_window(options, events)
    if options.refine or options.window or options.search_fdot is not None:
        ephemeris = ephemeris.refine(events, window=options.window, f1_window=f1_window)
    return tracked(events, ephemeris, keep) if options.track else ephemeris


def searched(options: Namespace, events: PolarimetricEventList, keep: Keep | None) -> Ephemeris:
    """The tracked spin of the pulse that the events hold."""
    search = search_before_track(events, options.search_range, _f1_window(options, events))
    report("Search", in_words(search))
    if keep:
        keep("search", search)
    if search.ephemeris is None:
        raise InsufficientDataError(
            "there is no pulse to fold; give a known spin with --par or --freq, remove a known "
            "orbit with --binary-orbit, or search elsewhere with --search-range"
        )
    _check_clock(search.ephemeris, events, refuse=False)
    ephemeris, track, why_not = follow_found(events, search.ephemeris)
    if track is None:
        report("Track", f"not made: {why_not}")
    else:
        _show_track(track, keep)
    return ephemeris


def tracked(events: PolarimetricEventList, ephemeris: Ephemeris, keep: Keep | None) -> Ephemeris:
    """The ephemeris that follows the phase."""
    track = PulseTrack(events, ephemeris)
    _show_track(track, keep)
    return track.ephemeris


def _show_track(track: PulseTrack, keep: Keep | None) -> None:
    report("Track", in_words(track))
    if keep:
        keep("track", track)


def _typed(options: Namespace, events: PolarimetricEventList) -> Ephemeris:
    if options.par:
        return Ephemeris.from_parfile(options.par, mjdref=events.mjdref)
    f0 = options.freq if options.period is None else 1 / options.period
    spin = (f0, options.fdot, options.fddot)
    if options.pepoch:
        return Ephemeris.from_mjd(options.pepoch, *spin, mjdref=events.mjdref)
    return Ephemeris(events.gti[0, 0] if options.epoch is None else options.epoch, *spin)


def _f1_window(options: Namespace, events: PolarimetricEventList) -> float:
    if options.search_fdot == FDOT_BY_SPAN:
        return 50 / (events.gti[-1, 1] - events.gti[0, 0]) ** 2
    return options.search_fdot or 0


def _check_clock(ephemeris: Ephemeris, events: PolarimetricEventList, refuse: bool) -> None:
    """Whether the times are corrected well enough for so fast a pulse."""
    state = EventState.of(events)
    if not (state.barycentric or state.simulated) and ephemeris.position is None:
        warn(
            "not_barycentred",
            "the times are not barycentred, which smears a real pulse; use --orbit or --barycenter",
        )
    smear = GEOCENTRE_ERROR * ephemeris.f0
    if not state.lacks_spacecraft_orbit or smear < _HARMLESS_SMEAR:
        return
    message = (
        f"without the spacecraft's orbit, phases at {ephemeris.f0:.4g} Hz are off by up to "
        f"{smear:.2g} cycles; put the observation's *_all_orb_* file in its hk folder, or give it "
        "with --orbit"
    )
    if refuse and smear > 0.5:
        raise InvalidArgumentError(message)
    warn("no_orbit_file", message)


def _from_column(events: PolarimetricEventList, name: str) -> Ephemeris:
    """The users' own phases. If each detector has its own zero, the first one's is taken."""
    phase = getattr(events, name.strip().lower(), None)
    if phase is None or np.shape(phase) != events.time.shape:
        raise InvalidArgumentError(f"these events have no column {name!r} for --phase-column")
    phase = np.ma.filled(phase, np.nan)
    try:
        return Ephemeris.from_phases(events.time, phase)
    except InvalidArgumentError:
        if events.detector_id is None or np.ptp(events.detector_id) == 0:
            raise
    first, *others = np.unique(events.detector_id).tolist()
    own = events.detector_id == first
    ephemeris = Ephemeris.from_phases(events.time[own], phase[own])
    phasors = np.exp(2j * np.pi * (phase - ephemeris.phase(events.time)))
    for detector in others:
        if abs(np.nanmean(phasors[events.detector_id == detector])) < np.cos(np.pi * _SAME_ZERO):
            raise InvalidArgumentError(
                f"the {name} of detectors {first} and {detector} come from different ephemerides"
            )
    warn(
        "phase_zero_differs",
        f"each detector's {name} has its own zero, as after xpphase; that of detector {first} is "
        "used for all",
    )
    return ephemeris
