"""From a command's options to events and an angle spectrum."""

import math
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from ...angles.bands import MAX_PHI_BANDS
from ...angles.spectrum import PhiSpectrum
from ...caveats import held
from ...events import background, corrections, record
from ...events.eventlist import PolarimetricEventList, from_reading
from ...events.io.files import is_saved
from ...events.state import EventState
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...fourier.segments import whole_bins
from ...ixpe.discovery import find_event_files
from ...ixpe.reader import read_ixpe
from ...ixpe.selection import soft_range
from ...simulator.instrument import Instrument
from ...simulator.observation import simulate_observation
from ...simulator.reinjection.redraw import Model, reinject
from ...simulator.sources import Source
from ...storage.gtifile import GtiFile, read_gti
from ...storage.results import in_words
from ...support import checks
from ...support.files import existing_file
from ...timing.ephemeris import Ephemeris
from ...timing.orbit import BinaryOrbit
from .options import flag_of
from .running import report

# Gives the soft events, or None if there are none. It does the work, so call it at most once.
SoftLoader: TypeAlias = Callable[[], PolarimetricEventList | None]

_FOR_MISSION_FILES = (
    "radius",
    "center",
    "region",
    "background",
    "weighted",
    "modfactor",
    "barytime",
    "reject_particles",
    "redistribute",
    "rmf",
)


def load_events(options: Namespace, for_search: bool = False) -> PolarimetricEventList:
    """Read, select and correct the events, and print what was done."""
    return finished(options, corrected_events(options, for_search))


def load_with_soft(
    options: Namespace,
) -> tuple[PolarimetricEventList, PolarimetricEventList | None]:
    """`load_events`, and from the same pass the soft photons below them, if there are any."""
    events, soft = corrected_with_soft(options)
    return finished(options, events), soft()


def corrected_with_soft(options: Namespace) -> tuple[PolarimetricEventList, SoftLoader]:
    """`corrected_events`, and a function that gives their soft photons, with every cut made."""
    correct = _correction(options, for_search=False)
    events, read_soft = _read(options, with_soft=True)

    def soft() -> PolarimetricEventList | None:
        try:
            with held():  # the events have given the same warnings
                found = read_soft()
                return None if found is None else _cut_in_time(options, correct(found))
        except InsufficientDataError:  # a cut has left none
            return None

    return correct(events), soft


def corrected_events(options: Namespace, for_search: bool = False) -> PolarimetricEventList:
    """Read and select the events, and correct their times. `finished` does the rest.

    A search for a pulse needs barycentred times, even if nobody asked for them.
    """
    correct = _correction(options, for_search)
    events, _ = _read(options, with_soft=False)
    return correct(events)


def _correction(
    options: Namespace, for_search: bool
) -> Callable[[PolarimetricEventList], PolarimetricEventList]:
    """Check the options before any event is read, and give the function that applies them."""
    if not options.files:
        message = "give an observation's folder or event files"
        if hasattr(options, "demo"):
            message += ", or try --demo"
        raise InvalidArgumentError(message)
    _check_limits(options)
    par_file = _par_file(options)
    par = Ephemeris.from_parfile(par_file) if par_file else None
    binary = _binary_orbit(options, par)
    gti_file = read_gti(existing_file("--gti", options.gti)) if options.gti else None
    return lambda events: _corrected(options, events, par, binary, gti_file, for_search)


def _corrected(
    options: Namespace,
    events: PolarimetricEventList,
    par: Ephemeris | None,
    binary: BinaryOrbit | None,
    gti_file: GtiFile | None,
    for_search: bool,
) -> PolarimetricEventList:
    state = EventState.of(events)
    # A GTI file is on the event files' clock, unless it says that it is barycentred.
    if gti_file and (state.barycentric or not _is_barycentric(gti_file)):
        events = _within(events, gti_file, options.gti)
        gti_file = None
    # A par file's spin and orbit are for barycentred times, and it says where to barycentre.
    is_uncorrected = not (state.barycentric or state.deorbited)
    unasked = (par and par.position and is_uncorrected) or (
        for_search and corrections.can_be_barycentred(events)
    )
    if options.barycenter or options.orbit or unasked:
        position = options.position or (par.position if par else None)
        if options.orbit:
            events = events.barycenter(options.orbit, position=position, ephem=options.ephem)
        else:
            events = corrections.barycentred_by_own_orbit(events, position, options.ephem)
    if gti_file:
        events = _within(events, gti_file, options.gti)
    # The orbit in a --par file is removed unasked, but only if the events still have it.
    asked = options.deorbit_par or options.binary_orbit
    if binary and (asked or not state.deorbited):
        events = events.deorbit(binary)
    if par_file := _par_file(options):
        record.note(events, "auxiliary_files", str(Path(par_file).expanduser().resolve()))
    return events


def _par_file(options: Namespace) -> str | None:
    return options.deorbit_par or getattr(options, "par", None)


def _is_barycentric(file: GtiFile) -> bool:
    return str(file.timeref).strip().upper() == "SOLARSYSTEM"


def _within(events: PolarimetricEventList, file: GtiFile, name: str) -> PolarimetricEventList:
    """The events in the good time of a GTI file, whose path is ``name``."""
    if file.timeref and _is_barycentric(file) != EventState.of(events).barycentric:
        raise InvalidArgumentError(
            f"only one of {name} and the events is barycentred; they must be on one clock"
        )
    events = events.select(gti=file.since(events.mjdref))
    record.note(events, "auxiliary_files", str(Path(name).expanduser().resolve()))
    return events


def _check_limits(options: Namespace) -> None:
    """Refuse now what the analysis would refuse only after the files were read."""
    if hasattr(options, "segment_size"):
        with held():  # the analysis itself will warn
            whole_bins(checks.positive("-b", options.bintime), options.segment_size)
    if hasattr(options, "n_phi"):
        checks.integer("--n-phi", options.n_phi, 2, MAX_PHI_BANDS)


def demo_events(
    options: Namespace,
    source: Source,
    exposure: float,
    rate: float,
    instrument: Instrument | None = None,
    background: float = 0,
    model: Model | None = None,
) -> PolarimetricEventList:
    """Simulate a command's demonstration."""
    if options.files:
        raise InvalidArgumentError("--demo simulates its own events; leave out the files")
    events = simulate_observation(
        source,
        exposure,
        rate,
        rng=options.seed,
        silent=True,
        instrument=instrument,
        background=background,
    )
    if model:
        events = reinject(events, model, rng=options.seed)
    if options.gti:
        events = _within(events, read_gti(existing_file("--gti", options.gti)), options.gti)
    return finished(options, events)


def finished(options: Namespace, events: PolarimetricEventList) -> PolarimetricEventList:
    """Make the last cut, on the corrected times, and print what was done."""
    events = _cut_in_time(options, events)
    print(events.summary())
    report("Mean", in_words(events.polarization()))
    return events


def _cut_in_time(options: Namespace, events: PolarimetricEventList) -> PolarimetricEventList:
    if options.tmin is None and options.tmax is None:
        return events
    return events.select(time=(options.tmin, options.tmax))


def _read(options: Namespace, with_soft: bool) -> tuple[PolarimetricEventList, SoftLoader]:
    paths = [Path(name).expanduser() for name in options.files]
    if not all(map(is_saved, paths)):
        return _read_mission_files(options, paths, with_soft)
    events = _read_saved(options, paths)
    if not options.energy_interval:
        return events, lambda: None
    selected = events.filter_energy_range(options.energy_interval)
    soft = _soft_part(events, options.energy_interval[0]) if with_soft else None
    return selected, lambda: soft


def _soft_part(events: PolarimetricEventList, lowest: float) -> PolarimetricEventList | None:
    """The soft events of a saved list that lie below ``lowest`` keV."""
    band = soft_range(lowest)
    if band is None:
        return None
    try:
        soft = events.filter_energy_range(band)
    except InsufficientDataError:
        return None
    background.drop(soft)
    return soft


def _read_saved(options: Namespace, paths: list[Path]) -> PolarimetricEventList:
    """Event lists that this package or HENDRICS wrote."""
    for name in _FOR_MISSION_FILES:
        if getattr(options, name):
            raise InvalidArgumentError(
                f"{flag_of(name)} is for mission files; these are already selected"
            )
    events, *others = [PolarimetricEventList.read(path) for path in paths]
    if others:
        events = events.join(others)
    if options.detectors:
        events = events.filter_detector_id(options.detectors)
    return events


def _read_mission_files(
    options: Namespace, paths: list[Path], with_soft: bool
) -> tuple[PolarimetricEventList, SoftLoader]:
    if options.detectors:  # before reading, so that the others' GTIs do not count
        paths = [
            f.path for f in find_event_files(paths) if f.path and f.detector in options.detectors
        ]
        if not paths:
            raise InvalidArgumentError(f"none of the files is of --detectors {options.detectors}")
    found = read_ixpe(
        paths,
        radius=options.radius,
        center=options.center,
        region=options.region,
        background=_background(options.background),
        energy_range=options.energy_interval or (2, 8),
        modfactor=_modfactor(options.modfactor),
        weighted=options.weighted,
        time_column="BARYTIME" if options.barytime else "TIME",
        reject_particles=options.reject_particles,
        redistribute=options.rmf or options.redistribute,
        additional_columns=getattr(options, "phase_column", None) or (),
        silent=options.silent,
        with_soft=with_soft,
    )
    events = from_reading(PolarimetricEventList, found)
    merged = found.soft  # and not `found`, which would keep the uncorrected columns in memory
    return events, lambda: PolarimetricEventList(**merged()) if merged else None


def _background(words: list[str] | None) -> list[float] | str | None:
    """The words of ``--background``: an annulus's radii, or a region file."""
    if words is None:
        return None
    try:
        return [float(word) for word in words]
    except ValueError:
        if len(words) > 1:
            raise InvalidArgumentError(
                f"--background takes INNER OUTER or one file, after the event files; got {words}"
            ) from None
        return words[0]


def _modfactor(words: list[str] | None) -> float | str | list[str] | None:
    """The words of ``--modfactor``: a number, a name, or several files."""
    if words is None or len(words) > 1:
        return words
    try:
        return float(words[0])
    except ValueError:
        return words[0]


def _binary_orbit(options: Namespace, par: Ephemeris | None) -> BinaryOrbit | None:
    """The orbit of ``--binary-orbit``, or else that of the par file."""
    numbers = options.binary_orbit
    if numbers and options.deorbit_par:
        raise InvalidArgumentError("give --binary-orbit or --deorbit-par, but not both")
    if numbers:
        if not 3 <= len(numbers) <= 6:
            raise InvalidArgumentError("--binary-orbit takes PERIOD ASINI T90 [E OMEGA PBDOT]")
        elements = list(numbers)
        if len(elements) > 4:
            elements[4] = math.radians(elements[4])  # omega
        return BinaryOrbit(*elements)
    if options.deorbit_par and par and par.orbit is None:
        raise InvalidArgumentError(f"{options.deorbit_par} has no binary orbit")
    return par.orbit if par else None


def band_options(options: Namespace) -> dict[str, Any]:
    """The keywords that the cross spectrum and the angle spectrum share."""
    names = ("segment_size", "n_phi", "reference", "spurious", "silent")
    return {name: getattr(options, name) for name in names} | {"dt": options.bintime}


def phi_spectrum(options: Namespace, events: PolarimetricEventList) -> PhiSpectrum:
    """Measure the angle spectrum, and print its settings and its test."""
    spectrum = PhiSpectrum(
        events, options.freq_interval, errors=options.errors, **band_options(options)
    )
    low, high = options.freq_interval
    print()
    report(
        "Band",
        f"{low:g}-{high:g} Hz, {spectrum.n_freq} frequencies; {spectrum.m:,} segments of "
        f"{spectrum.segment_size:g} s; reference detector {spectrum.settings['reference']}",
    )
    report("Flux rms", f"{100 * spectrum.flux_rms:.1f}% ({spectrum.flux_snr:.1f} sigma)")
    report("Null test", in_words(spectrum.null_test()))
    return spectrum
