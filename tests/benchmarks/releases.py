"""Today's code against the first release's, taken from git, in turns within one run."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .tools import SETTINGS, gzipped_files, paper_events

RELEASE = "dabb5ca"
ROOT = Path(__file__).parents[2]
_TURNS = 10
_TIMER = """
import sys, timeit, numpy as np, stingray_polarimetry as sp
{setup}
for call in sys.stdin:
    print(timeit.timeit(call, number=1, globals=globals()), flush=True)
"""
_EVENTS = """
events = sp.PolarimetricEventList(**np.load({path!r}))
shared = dict(dt=1 / 64, segment_size={segment}, silent=True)
edges = sp.log_freq_edges(1 / {segment}, 32, 20, segment_size={segment})
"""


def _calls(band):
    lags = "sp.PolarimetricLagSpectrum"
    return {
        "`PolarimetricLagSpectrum`, one band": f"{lags}(events, {band}, **shared)",
        "`PolarimetricLagSpectrum`, 20 bands": f"{lags}(events, edges, **shared)",
        "`PhiSpectrum`": f"sp.PhiSpectrum(events, {band}, **shared)",
        "Cross spectra": "sp.PolarimetricAveragedCrossspectrum(events, **shared)",
        "Mean": "events.polarization()",
        "Fold": "sp.PulseProfile(events, sp.Ephemeris(0, 0.8))",
    }


def _timer(root, setup):
    """A process that imports the package from ``root``, and times each line that it is sent."""
    return subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", "-c", _TIMER.format(setup=setup)],
        env=os.environ | {"PYTHONPATH": str(root)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _seconds(timer, call):
    print(call, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def _in_turns(calls, setup=""):
    """A shared machine's speed drifts, so each ratio is of two calls made back to back."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "stingray_polarimetry"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        old, new = (stack.enter_context(_timer(root, setup)) for root in (folder, ROOT))
        for label, call in calls.items():
            turns = [
                {timer: _seconds(timer, call) for timer in ((old, new), (new, old))[turn % 2]}
                for turn in range(_TURNS + 1)
            ][1:]  # the first warms up
            now = np.median([turn[new] for turn in turns])
            low, ratio, high = np.percentile([t[new] / t[old] for t in turns], [25, 50, 75])
            spread = f"quartiles {low:.2f} and {high:.2f}"
            yield label, f"{now:.3f} s, {ratio:.2f} of the first release's time; {spread}"


def first_release():
    *_, segment, band = SETTINGS["8.3 M"]
    events = paper_events("8.3 M")
    with tempfile.TemporaryDirectory() as folder:
        path, names = f"{folder}/events.npz", ("time", "phi", "mu", "energy", "detector_id", "gti")
        np.savez(path, **{name: getattr(events, name) for name in names})
        for label, text in _in_turns(_calls(band), _EVENTS.format(path=path, segment=segment)):
            yield f"8.3 M: {label}", text


def first_release_reading():
    with tempfile.TemporaryDirectory() as folder:
        gzipped_files(folder, 9e6)
        label = "`from_ixpe`, three gzipped files of 3 M"
        read = f"sp.PolarimetricEventList.from_ixpe({folder!r}, modfactor=0.3, silent=True"
        yield from _in_turns(
            {label: f"{read})", f"{label}, finding the source": f"{read}, radius=60)"}
        )
