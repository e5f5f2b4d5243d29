"""Today's code against the first release's, taken from git, in turns within one run."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from .tools import SETTINGS, in_new_process, paper_events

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


def first_release():
    *_, segment, band = SETTINGS["8.3 M"]
    events, calls = paper_events("8.3 M"), _calls(band)
    archive = subprocess.check_output(["git", "archive", RELEASE, "stingray_polarimetry"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as old:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        path, names = f"{old}/events.npz", ("time", "phi", "mu", "energy", "detector_id", "gti")
        np.savez(path, **{name: getattr(events, name) for name in names})
        code = _TIMER.format(path=path, segment=segment, calls=list(calls.values()))
        turns = [
            [in_new_process(code, PYTHONPATH=root, PYTHONSAFEPATH="1") for root in (old, str(ROOT))]
            for _ in range(2)
        ]
    for label, before, now in zip(calls, *np.min(turns, axis=0), strict=True):
        yield f"8.3 M: {label}", f"{now:.3f} s, {now / before:.2f} of the first release's time", ""
