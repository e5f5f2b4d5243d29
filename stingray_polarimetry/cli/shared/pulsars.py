"""From a command's options to a fold."""

from argparse import Namespace

import numpy as np

from ...caveats import warn
from ...events import record
from ...events.eventlist import PolarimetricEventList
from ...exceptions import InvalidArgumentError
from ...ixpe.discovery import HENDRICS_SUFFIXES
from ...pulse.profile import PulseProfile
from ...timing.ephemeris import Ephemeris
from ...timing.orbit import BinaryOrbit
from . import demos, inputs
from .running import report


def fold(options: Namespace) -> tuple[PolarimetricEventList, PulseProfile]:
    """Read or simulate the events, and fold them."""
    if options.demo:
        events, ephemeris = demos.her_x1(options), demos.HER_X1.ephemeris
    else:
        require_spin(options)
        events = inputs.load_events(options)
        ephemeris = spin_of(options, events)
    _check_orbit_is_removed_once(ephemeris, events)
    strength = f"Z² = {ephemeris.z_squared(events):,.1f}"
    spin = f"{ephemeris.f0:.10g} Hz" + f", {ephemeris.f1:.5g} Hz/s" * bool(ephemeris.f1)
    report("Spin", f"{spin}, phase zero at {ephemeris.epoch:.6f} s; {strength}")
    return events, PulseProfile(
        events, ephemeris, getattr(options, "phase_edges", None) or options.nbin
    )


def _check_orbit_is_removed_once(ephemeris: Ephemeris, events: PolarimetricEventList) -> None:
    """HENDRICS keeps no record of removing an orbit, so see whether we have undone its work."""
    removed, files = events.provenance.get("binary_orbit"), events.provenance.get("files", [])
    if not removed or not any(name.endswith(HENDRICS_SUFFIXES) for name in files):
        return
    orbit, time = BinaryOrbit(**removed), events.time
    before = time
    for _ in range(3):
        before = time + orbit.delay(before, mjdref=events.mjdref)
    now, then = (
        2 * abs(np.exp(2j * np.pi * ephemeris.phase(t)).sum()) ** 2 / t.size for t in (time, before)
    )
    if then > max(3 * now, 40):
        raise InvalidArgumentError(
            f"the pulse is far stronger before the orbit is removed (Z² = {then:.0f} against "
            f"{now:.0f}), so HENdeorbit has removed it already; give the files from before that, "
            "or a spin with no orbit"
        )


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
    if not record.is_barycentric(events) and ephemeris.position is None:
        warn(
            "not_barycentred",
            "the times are not barycentred, which smears a real pulse; use --orbit or --barycenter",
        )
    if options.search_fdot is not None:
        usual = 50 / (events.gti[-1, 1] - events.gti[0, 0]) ** 2
        return ephemeris.refine(
            events, f1_window=usual if options.search_fdot == -1 else options.search_fdot
        )
    return ephemeris.refine(events) if options.refine else ephemeris
