"""Time this checkout against a release from git: ``python -m tests.benchmarks.releases [COMMIT]``.

A shared machine's speed drifts, so each ratio is of two calls made back to back, by two processes
that hold the same events. The exit status is 1 if any median ratio is over `SLOWEST`.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import stingray_polarimetry as sp

from .tools import SETTINGS, gzipped_files, simulate

RELEASE = "82278ba"
SLOWEST = 1.1
ROOT = Path(__file__).parents[2]
_FEWEST_PAIRS = 3
_MOST_PAIRS = 30
_SECONDS_EACH = 4.5  # after which no more pairs of one call are started
_COLUMNS = ("time", "phi", "mu", "energy", "detector_id", "gti")

# Runs each line that it is sent, and answers with the seconds taken or the error.
_TIMER = """
import sys, time, numpy as np, stingray_polarimetry as sp
for line in sys.stdin:
    try:
        start = time.perf_counter()
        exec(line)
        print(time.perf_counter() - start, flush=True)
    except Exception as error:
        print(repr(error)[:200], flush=True)
"""


class Work(NamedTuple):
    """A call to time, and a line that prepares for it. Both may use the names of `_inputs`."""

    label: str
    call: str
    setup: str = "pass"


WORK = [
    Work("8.3 M: mean", "large.polarization()"),
    Work("8.3 M: fold", "sp.PulseProfile(large, spin)"),
    Work("8.3 M: 30 time bins", "sp.BinnedPolarization(large, 'time', 30).to_table()"),
    Work("8.3 M: blocks", "sp.BinnedPolarization(large, 'time', 'blocks').null_test()"),
    Work("8.3 M: `PhiSpectrum`", "sp.PhiSpectrum(large, slow_band, **long)"),
    Work(
        "8.3 M: `PolarimetricLagSpectrum`, one band",
        "sp.PolarimetricLagSpectrum(large, slow_band, **long)",
    ),
    Work(
        "8.3 M: `PolarimetricLagSpectrum`, 20 bands",
        "sp.PolarimetricLagSpectrum(large, edges, **long)",
        "edges = sp.log_freq_edges(0.01, 30, 20, segment_size=1024)",
    ),
    Work("8.3 M: `StokesPowerspectrum`, 20 bands", "sp.StokesPowerspectrum(large, edges, **long)"),
    Work("1.5 M: cross spectra", "sp.PolarimetricAveragedCrossspectrum(pulsar, **short)"),
    Work(
        "1.5 M: `PolarimetricLagSpectrum`, four energy bands",
        "sp.PolarimetricLagSpectrum(pulsar, band, energy_edges=[2, 3, 4, 6, 8], **short)",
    ),
    Work(
        "2 M: a QPO's fit, track and polarisation",
        "sp.ComponentPolarization(qpo, sp.FluxComponents(qpo, **short), silent=True)",
    ),
    Work("1.5 M: a rotating-vector fit", "sp.PolarizationFit(swinging, 'rvm', ephemeris=spin)"),
    Work("1.5 M: a fit of a rotation", "sp.PolarizationFit(turning, 'rotation')"),
    Work("1.5 M: a fit of a step", "sp.PolarizationFit(turning, 'step')"),
    Work(
        "`compare`, a rotation against a constant, 200 simulations",
        "rotation.compare(constant, n_simulations=200, rng=1)",
        "rotation, constant = (sp.PolarizationFit(turning, m) for m in ('rotation', 'constant'))",
    ),
    Work(
        "A stack of 20 lag spectra",
        "sp.stack(parts)",
        "parts = [sp.PolarimetricLagSpectrum(pulsar.select(time=(t, t + 7500)), band, **short)"
        " for t in pulsar.gti[0, 0] + 7500 * np.arange(20)]",
    ),
    Work("8.3 M: `sample_phi`", "sp.sample_phi(large.mu, 0.1, rng=1)"),
    Work(
        "1 M: `simulate_observation`",
        "sp.simulate_observation(source, 10_000, 100, rng=1, silent=True)",
        "source = sp.VariableSource(sp.QPO(1.3), pd_rms=0.02, pa_rms=0.1)",
    ),
    Work(
        "1.5 M: a study of 25 realisations",
        "sp.reinjection_study(pulsar, model, spectrum, 25, rng=1, silent=True)",
        "model = sp.PulseProfile(pulsar, spin).model();"
        " spectrum = sp.PhiSpectrum(pulsar, band, **short)",
    ),
    Work("`from_ixpe`, three gzipped files of 0.5 M", "read(files, modfactor=0.3, silent=True)"),
    Work("The same, finding the source", "read(files, modfactor=0.3, radius=60, silent=True)"),
]


def _inputs(folder):
    """Write the events that both versions are given, and return the lines that load them."""
    n_large, long_exposure, long_segment, slow_band = SETTINGS["8.3 M"]
    n_events, exposure, segment, band = SETTINGS["1.5 M"]
    pulsar = simulate(n_events, exposure, band)
    black_hole = sp.QPOSource(1.3, drift=0.15, pa_rms={"qpo": 0.05})

    def swing(time, energy):
        return 0.2, 0.4 * np.sin(2 * np.pi * np.mean(band) * time)

    def turn(time, energy):
        return 0.2, (time - time[0]) / exposure

    lists = {
        "large": simulate(n_large, long_exposure, slow_band),
        "pulsar": pulsar,
        "swinging": sp.reinject(pulsar, swing, rng=1),
        "turning": sp.reinject(pulsar, turn, rng=1),
        "qpo": sp.simulate_observation(black_hole, 15e3, 140, rng=1, silent=True),
    }
    lines = []
    for name, events in lists.items():
        path = str(folder / f"{name}.npz")
        np.savez(path, **{column: getattr(events, column) for column in _COLUMNS})
        lines.append(f"{name} = sp.PolarimetricEventList(**np.load({path!r}))")
    gzipped_files(folder / "files", n_events)
    return [
        *lines,
        f"files = {str(folder / 'files')!r}",
        "read = sp.PolarimetricEventList.from_ixpe",
        f"slow_band = {slow_band}",
        f"band = {band}",
        f"spin = sp.Ephemeris(0, {np.mean(band)})",
        f"long = dict(dt=1 / 64, segment_size={long_segment}, silent=True)",
        f"short = dict(dt=1 / 64, segment_size={segment}, silent=True)",
    ]


def _extract(release, folder):
    archive = subprocess.check_output(["git", "archive", release, "stingray_polarimetry"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def _timer(root):
    """A process that imports the package from ``root``."""
    return subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", "-c", _TIMER],
        env=os.environ | {"PYTHONPATH": str(root)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _send(timer, line):
    print(line, file=timer.stdin, flush=True)


def _seconds(timer):
    """The answer to the last line that was sent."""
    answer = timer.stdout.readline().strip()
    try:
        return float(answer)
    except ValueError:
        raise RuntimeError(answer or "the timing process has ended") from None


def _prepare(old, new, line):
    """Run a line untimed, in both at once. Gives the release's error, if it has one."""
    _send(old, line)
    _send(new, line)
    _seconds(new)
    try:
        _seconds(old)
    except RuntimeError as error:
        return str(error)
    return None


def _pairs(old, new, call):
    """Seconds taken by the release and by this checkout, which take turns to go first."""
    seconds = {old: [], new: []}
    deadline = time.perf_counter() + _SECONDS_EACH
    for pair in range(_MOST_PAIRS):
        if pair >= _FEWEST_PAIRS and time.perf_counter() > deadline:
            break
        for timer in (new, old) if pair % 2 else (old, new):
            _send(timer, call)
            seconds[timer].append(_seconds(timer))
    return np.array(seconds[old]), np.array(seconds[new])


def _compare(release):
    """Yield a label, what was measured, and the median ratio, for each piece of work."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _extract(release, folder / "release")
        with _timer(folder / "release") as old, _timer(ROOT) as new:
            for line in _inputs(folder):
                if error := _prepare(old, new, line):
                    raise RuntimeError(f"{release} cannot load the inputs: {error}")
            for work in WORK:
                # The first call compiles the kernels.
                if error := _prepare(old, new, f"{work.setup}; {work.call}"):
                    yield work.label, f"not compared, since {release} raises {error}", np.nan
                    continue
                before, after = _pairs(old, new, work.call)
                low, ratio, high = np.percentile(after / before, [25, 50, 75])
                measured = (
                    f"{np.median(after):.3f} s, {ratio:.2f} of the time of {release}; "
                    f"quartiles {low:.2f} and {high:.2f} in {after.size} pairs"
                )
                yield work.label, measured, ratio


def last_release():
    for label, measured, _ in _compare(RELEASE):
        yield label, measured


def main(release=RELEASE):
    print("| Work | Measured |\n|---|---|")
    slower = []
    for label, measured, ratio in _compare(release):
        print(f"| {label} | {measured} |", flush=True)
        if ratio > SLOWEST:
            slower.append(label)
    if slower:
        sys.exit(f"over {SLOWEST - 1:.0%} slower than {release}: {'; '.join(slower)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
