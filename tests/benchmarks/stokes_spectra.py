"""Stokes spectra for the bins of a fold, against ixpeobssim's tools."""

import importlib.util
import tempfile
import time
from pathlib import Path

import stingray_polarimetry as sp

from .. import obssim
from ..spectra import peer

N_PHASE = 32


def _cpu_seconds(paths, basename):
    start = time.process_time()
    events = sp.PolarimetricEventList.from_ixpe(paths)
    spin = sp.Ephemeris(obssim.epoch(paths), obssim.FREQUENCY)
    written = sp.write_spectra(events, basename, bins=sp.PulseProfile(events, spin, N_PHASE))
    assert sum(path.suffix == ".pha" for path in written) == 9 * N_PHASE
    return time.process_time() - start


def phase_spectra():
    work = f"Spectra of {N_PHASE} phase bins from files, against xpphase, xpselect and xpbin"
    if importlib.util.find_spec("ixpeobssim") is None:
        yield work, "skipped: ixpeobssim is not installed"
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = obssim.simulate(folder, 10_000)
        _cpu_seconds(paths, folder / "warm_up")
        fast = min(_cpu_seconds(paths, folder / f"run{number}") for number in range(3))
        baseline = peer.by_phase(paths, N_PHASE)
    yield work, f"{fast:.2f} s of CPU against {baseline:.0f} s, **{baseline / fast:.0f}×**"
