"""From a command's options to a fold."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import vstack

from ...events.eventlist import PolarimetricEventList
from ...events.state import EventState
from ...exceptions import InvalidArgumentError
from ...ixpe.discovery import HENDRICS_SUFFIXES
from ...pulse.profile import PulseProfile
from ...storage import tables
from ...timing import search
from ...timing.ephemeris import Ephemeris
from . import demos, inputs, spins
from .running import report


class Folds(NamedTuple):
    """Several observations' folds, which are saved as one plain table."""

    profiles: list[PulseProfile]

    @property
    def provenance(self) -> dict[str, list[str]]:
        files = [name for one in self.profiles for name in tables.input_files(one.provenance)]
        return {"files": files}

    def write(self, filename: Path) -> None:
        each = [profile.to_table() for profile in self.profiles]
        for number, table in enumerate(each, start=1):
            table.meta.clear()
            table.add_column(number, name="observation", index=0)
        record = tables.new_record("Folds", settings={}, provenance=self.provenance, state={})
        tables.write_table(filename, vstack(each), record, None)


def fold(
    options: Namespace, keep: spins.Keep | None = None
) -> tuple[PolarimetricEventList, PulseProfile]:
    """Read or simulate the events, and fold them. Only with ``keep`` is a spin searched for."""
    if options.demo:
        events = demos.her_x1(options)
        ephemeris = demos.HER_X1.ephemeris
        if options.track:
            ephemeris = spins.tracked(events, ephemeris, keep)
    else:
        spins.check_options(options, may_search=keep is not None)
        events = inputs.load_events(options, for_search=not spins.is_given(options))
        if spins.is_given(options):
            ephemeris = spins.given(options, events, keep)
        else:
            ephemeris = spins.searched(options, events, keep)
    _check_orbit_is_removed_once(ephemeris, events)
    profile = PulseProfile(
        events,
        ephemeris,
        getattr(options, "phase_edges", None) or options.nbin,
        energy_edges=getattr(options, "energy_edges", None),
        off_pulse=getattr(options, "off_pulse", None),
        phase_zero=getattr(options, "phase_zero", None),
    )
    _print_spin(profile, ephemeris.z_squared(events), EventState.of(events))
    return events, profile


def _print_spin(profile: PulseProfile, z_squared: float, state: EventState) -> None:
    ephemeris = profile.ephemeris
    spin = f"{ephemeris.f0:.10g} Hz"
    if ephemeris.f1:
        spin += f", {ephemeris.f1:.5g} Hz/s"
    if ephemeris.offsets:
        spin += " and a curve of offsets"
    report("Spin", f"{spin}, phase zero at {ephemeris.epoch:.6f} s; Z² = {z_squared:,.1f}")
    period = f"{profile.period:.10g} s "
    period += "on average" if ephemeris.offsets else "at the middle of the observation"
    if np.isfinite(profile.epoch_mjd):
        clock = "TDB" if state.barycentric else "local time"
        if state.deorbited:
            clock += ", less the binary's delay"
        period += f"; phase zero at MJD {profile.epoch_mjd:.10f} ({clock})"
    report("Period", period)


def _check_orbit_is_removed_once(ephemeris: Ephemeris, events: PolarimetricEventList) -> None:
    """HENDRICS keeps no record of removing an orbit, so see whether we have undone its work."""
    orbit = EventState.of(events).binary_orbit
    files = events.provenance.get("files", [])
    if orbit is None or not any(name.endswith(HENDRICS_SUFFIXES) for name in files):
        return
    time_as_read = events.time
    for _ in range(3):  # put the orbit's delay back, by iteration
        time_as_read = events.time + orbit.delay(time_as_read, mjdref=events.mjdref)
    sums = [np.exp(2j * np.pi * ephemeris.phase(t)).sum() for t in (events.time, time_as_read)]
    corrected = search.z_squared(sums[0], len(events))
    as_read = search.z_squared(sums[1], len(events))
    if as_read > max(3 * corrected, 40):
        raise InvalidArgumentError(
            f"the pulse is far stronger before the orbit is removed (Z² = {as_read:.0f} against "
            f"{corrected:.0f}), so HENdeorbit has removed it already; give the files from before "
            "that, or a spin with no orbit"
        )
