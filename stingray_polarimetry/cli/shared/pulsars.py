"""From a command's options to a fold."""

from argparse import Namespace

import numpy as np

from ...caveats import warn
from ...events.eventlist import PolarimetricEventList
from ...events.state import EventState
from ...exceptions import InvalidArgumentError
from ...ixpe.discovery import HENDRICS_SUFFIXES
from ...pulse.profile import PulseProfile
from ...timing.ephemeris import Ephemeris
from . import demos, inputs
from .options import FDOT_BY_SPAN
from .running import report


def fold(options: Namespace) -> tuple[PolarimetricEventList, PulseProfile]:
    """Read or simulate the events, and fold them."""
    if options.demo:
        events = demos.her_x1(options)
        ephemeris = demos.HER_X1.ephemeris
    else:
        require_spin(options)
        events = inputs.load_events(options)
        ephemeris = spin_of(options, events)
    _check_orbit_is_removed_once(ephemeris, events)
    strength = f"Z² = {ephemeris.z_squared(events):,.1f}"
    spin = f"{ephemeris.f0:.10g} Hz"
    if ephemeris.f1:
        spin += f", {ephemeris.f1:.5g} Hz/s"
    report("Spin", f"{spin}, phase zero at {ephemeris.epoch:.6f} s; {strength}")
    return events, PulseProfile(
        events, ephemeris, getattr(options, "phase_edges", None) or options.nbin
    )


def _check_orbit_is_removed_once(ephemeris: Ephemeris, events: PolarimetricEventList) -> None:
    """HENDRICS keeps no record of removing an orbit, so see whether we have undone its work."""
    orbit = EventState.of(events).binary_orbit
    files = events.provenance.get("files", [])
    if orbit is None or not any(name.endswith(HENDRICS_SUFFIXES) for name in files):
        return
    time_as_read = events.time
    for _ in range(3):  # put the orbit's delay back, by iteration
        time_as_read = events.time + orbit.delay(time_as_read, mjdref=events.mjdref)
    corrected = _rayleigh_power(ephemeris.phase(events.time))
    as_read = _rayleigh_power(ephemeris.phase(time_as_read))
    if as_read > max(3 * corrected, 40):
        raise InvalidArgumentError(
            f"the pulse is far stronger before the orbit is removed (Z² = {as_read:.0f} against "
            f"{corrected:.0f}), so HENdeorbit has removed it already; give the files from before "
            "that, or a spin with no orbit"
        )


def _rayleigh_power(phase: np.ndarray | float) -> float:
    r"""Z² for one harmonic (Buccheri et al. 1983), from the phases φ of N events in cycles.

    .. math:: Z_1^2 = \frac{2}{N} \left| \sum e^{2 \pi i \phi} \right|^2
    """
    return 2 * abs(np.exp(2j * np.pi * phase).sum()) ** 2 / np.size(phase)


def require_spin(options: Namespace) -> None:
    """Check the spin options before any file is read."""
    if (options.par is None) == (options.freq is None):
        raise InvalidArgumentError("give the pulsar's spin with either --par or --freq")
    given = [options.epoch is not None, options.pepoch is not None, options.par is not None]
    if sum(given) > 1 or (options.par and (options.fdot or options.fddot)):
        raise InvalidArgumentError(
            "give only one of --epoch, --pepoch and --par, which has them all"
        )


def spin_of(options: Namespace, events: PolarimetricEventList) -> Ephemeris:
    """The spin, refined if asked."""
    spin = (options.freq, options.fdot, options.fddot)
    if options.par:
        ephemeris = Ephemeris.from_parfile(options.par, mjdref=events.mjdref)
    elif options.pepoch:
        ephemeris = Ephemeris.from_mjd(options.pepoch, *spin, mjdref=events.mjdref)
    else:
        ephemeris = Ephemeris(events.gti[0, 0] if options.epoch is None else options.epoch, *spin)
    if not EventState.of(events).barycentric and ephemeris.position is None:
        warn(
            "not_barycentred",
            "the times are not barycentred, which smears a real pulse; use --orbit or --barycenter",
        )
    if options.search_fdot == FDOT_BY_SPAN:
        span = events.gti[-1, 1] - events.gti[0, 0]
        return ephemeris.refine(events, f1_window=50 / span**2)
    if options.search_fdot is not None:
        return ephemeris.refine(events, f1_window=options.search_fdot)
    return ephemeris.refine(events) if options.refine else ephemeris
