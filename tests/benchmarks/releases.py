"""Today's code against the first release's, taken from git, in turns within one run."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from .tools import SETTINGS, gzipped_files, in_new_process, paper_events

RELEASE = "dabb5ca"
ROOT = Path(__file__).parents[2]
_TIMER = """
import numpy as np, timeit
events = sp.PolarimetricEventList(**np.load({path!r}))
shared = dict(dt=1 / 64, segment_size={segment}, silent=True)
edges = sp.log_freq_edges(1 / {segment}, 32, 20, segment_size={segment})
for call, repeats in {calls!r}:
    print(min(timeit.repeat(call, number=1, repeat=repeats, globals=globals())))
"""


def _calls(band):
    return {
        "`PolarimetricLagSpectrum`, one band": (
            f"sp.PolarimetricLagSpectrum(events, {band}, **shared)",
            9,
        ),
        "`PolarimetricLagSpectrum`, 20 bands": (
            "sp.PolarimetricLagSpectrum(events, edges, **shared)",
            2,
        ),
        "`PhiSpectrum`": (f"sp.PhiSpectrum(events, {band}, **shared)", 9),
        "Cross spectra": ("sp.PolarimetricAveragedCrossspectrum(events, **shared)", 2),
        "Mean": ("events.polarization()", 5),
        "Fold": ("sp.PulseProfile(events, sp.Ephemeris(0, 0.8))", 5),
    }


def _in_turns(code):
    """The least of each time that some code prints, under the release and under today's code."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "stingray_polarimetry"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as old:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        turns = [
            [in_new_process(code, PYTHONPATH=root, PYTHONSAFEPATH="1") for root in (old, str(ROOT))]
            for _ in range(2)
        ]
    for before, now in zip(*np.min(turns, axis=0), strict=True):
        yield f"{now:.3f} s, {now / before:.2f} of the first release's time"


def first_release():
    *_, segment, band = SETTINGS["8.3 M"]
    events, calls = paper_events("8.3 M"), _calls(band)
    with tempfile.TemporaryDirectory() as folder:
        path, names = f"{folder}/events.npz", ("time", "phi", "mu", "energy", "detector_id", "gti")
        np.savez(path, **{name: getattr(events, name) for name in names})
        code = _TIMER.format(path=path, segment=segment, calls=list(calls.values()))
        for label, text in zip(calls, _in_turns(code), strict=True):
            yield f"8.3 M: {label}", text


def first_release_reading():
    with tempfile.TemporaryDirectory() as folder:
        gzipped_files(folder, 9e6)
        code = f"""
import timeit
for options in ({{}}, {{"radius": 60}}):
    read = lambda: sp.PolarimetricEventList.from_ixpe({folder!r}, modfactor=0.3, **options)
    print(min(timeit.repeat(read, number=1, repeat=3)))
"""
        for label, text in zip(("", ", finding the source"), _in_turns(code), strict=True):
            yield f"`from_ixpe`, three gzipped files of 3 M{label}", text
