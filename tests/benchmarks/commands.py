"""Whole commands: the first look, and a start from cold."""

import contextlib
import io
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from stingray import EventList

from stingray_polarimetry.cli import look
from stingray_polarimetry.look import checks

from .. import forward
from .tools import gzipped_files, seconds, stingray_loop


def _with_stingray(names):
    """Read the files, and run the loop. Selecting a region and energies is left out."""
    lists = [EventList.read(n, fmt="hea", additional_columns=["Q", "U", "X", "Y"]) for n in names]
    times = np.concatenate([one.time for one in lists])
    phi = np.concatenate([np.arctan2(one.u, one.q) / 2 for one in lists])
    detector = np.repeat([1, 2, 3], [one.time.size for one in lists])
    order = np.argsort(times, kind="stable")
    events = EventList(times[order], gti=lists[0].gti, detector_id=detector[order])
    stingray_loop(events, phi[order], 1024)


def page():
    took = {}
    for n_events in (0.83e6, 8.3e6):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            names = gzipped_files(f"{folder}/obs", n_events)

            def ours(folder=folder):
                assert look.main([f"{folder}/obs", "--silent", "-o", f"{folder}/page.html"]) == 0

            took[n_events] = seconds(ours, 2, warm_up=not took)
            if n_events > 1e6:
                baseline = seconds(lambda names=names: _with_stingray(names), 1, warm_up=False)
    small, large = took.values()
    work = "8.3 M: `HENpollook` from gzipped files, against Stingray's reading and loop"
    yield work, f"{large:.1f} s, **{baseline / large:.1f}×**"
    yield "From 0.83 to 8.3 million events: `HENpollook`", f"{large / small:.1f}× the time"


def checks_in_page():
    """In CPU time, which other work on the machine disturbs less. The figure is counted too."""

    def cpu_seconds(folder):
        start = time.process_time()
        assert look.main([f"{folder}/obs", "--silent", "-o", f"{folder}/page.html"]) == 0
        return time.process_time() - start

    def without_checks(folder):
        with mock.patch.object(checks, "checks", lambda events: None):
            return cpu_seconds(folder)

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        gzipped_files(f"{folder}/obs", 8.3e6)
        pairs = [(cpu_seconds(folder), without_checks(folder)) for _ in range(3)]
    whole, rest = np.min(pairs, axis=0)
    work = "8.3 M: what the checks add to `HENpollook`, in CPU time"
    yield work, f"{whole - rest:.1f} s to {rest:.1f} s, **{whole / rest - 1:.0%}**"


def cold_start():
    def timed(*words):
        program = shutil.which(words[0], path=Path(sys.executable).parent)
        with tempfile.TemporaryDirectory() as folder:
            options = {"cwd": folder, "capture_output": True, "check": True}
            return seconds(lambda: subprocess.run([program, *words[1:]], **options))

    yield "`HENpolphi --help`", f"{timed('HENpolphi', '--help'):.2f} s"
    if forward.DATA is None:
        yield "Whole commands on Cen X-3", "skipped: STINGRAY_POLARIMETRY_DATA is not set"
        return
    folder, options = (
        forward.DATA.resolve() / "01006501",
        "-f 0.205 0.212 -b 1/16 --segment-size 256",
    )
    floor, whole = (
        timed("python", "-c", "import stingray"),
        timed("HENpolphi", folder, "--radius=60", *options.split()),
    )
    text = f"{whole:.1f} s; importing Stingray alone takes {floor:.1f} s"
    yield "`HENpolphi` on Cen X-3, in a new process", text
    yield "`HENpollook` on Cen X-3, in a new process", f"{timed('HENpollook', folder):.1f} s"
