"""Timers, and the observations that the benchmarks share."""

import functools
import os
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager

import numba
import numpy as np
from astropy.io import fits
from stingray import AveragedCrossspectrum, EventList

import stingray_polarimetry as sp

DT = 1 / 64
# Events, exposure, segment and band of the paper's two analyses.
SETTINGS = {
    "8.3 M": (8.3e6, 300e3, 1024, (0.00390625, 0.005859375)),
    "1.5 M": (1.5e6, 150e3, 16, (0.7, 0.9)),
}


def seconds(work, repeats=3, warm_up=True):
    """The best of a few runs."""
    if warm_up:
        work()
    found = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        found.append(time.perf_counter() - start)
    return min(found)


@contextmanager
def one_thread():
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        yield
    finally:
        numba.set_num_threads(before)


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_bytes(work):
    """The most that arrays and objects take at once, beyond what they took before."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_new_process(code, **environment):
    """The numbers that some code prints. It may call ``rss()`` for its peak memory in bytes."""
    prelude = (
        "import time, stingray_polarimetry as sp\n"
        "def rss():\n"
        "    return 1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])\n"
    )
    command = [sys.executable, "-W", "ignore", "-c", prelude + code]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


def simulate(n_events, exposure, band, spurious=0.0):
    source = sp.VariableSource(sp.Pulsation(np.mean(band)), pd=0.1, pd_rms=0.03)
    instrument = sp.Instrument(dead_time=0, visible_fraction=1, spurious=spurious)
    return sp.simulate_observation(
        source, exposure, n_events / exposure, instrument=instrument, rng=1, silent=True
    )


def gzipped_files(folder, n_events):
    paths = sp.write_observation(simulate(n_events, 300e3, (1, 1), spurious=0.01), folder)
    for path in paths:  # flight files have no format version, and an older release refuses ours
        with fits.open(path, mode="update") as hdus:
            for hdu in hdus:
                del hdu.header["FMTVER"]
    subprocess.run(["gzip", "-1", *paths], check=True)
    return [f"{path}.gz" for path in paths]


@functools.cache
def paper_events(name):
    n_events, exposure, _, band = SETTINGS[name]
    return simulate(n_events, exposure, band)


def stingray_loop(events, phi, segment_size):
    """What a Stingray user would write: one cross spectrum for each of 20 angle bands."""
    is_reference = events.detector_id == 3
    reference = EventList(events.time[is_reference], gti=events.gti)
    time, band = events.time[~is_reference], np.floor((phi[~is_reference] / np.pi + 0.5) * 20)
    return [
        AveragedCrossspectrum.from_events(
            EventList(time[band == j], gti=events.gti),
            reference,
            DT,
            segment_size,
            norm="frac",
            silent=True,
        )
        for j in range(20)
    ]


@functools.cache
def baseline_of(name):
    """Seconds for that loop, on one of the paper's analyses."""
    events = paper_events(name)
    return seconds(lambda: stingray_loop(events, events.phi, SETTINGS[name][2]), 1, warm_up=False)
