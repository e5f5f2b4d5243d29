"""The three spectra. Each benchmark yields rows of (work, measured)."""

import tempfile
from functools import partial

import numpy as np
from scipy import fft

import stingray_polarimetry as sp
from stingray_polarimetry.support.parallel import map_ordered

from .tools import (
    DT,
    SETTINGS,
    in_new_process,
    one_thread,
    paper_events,
    peak_bytes,
    seconds,
    simulate,
    stingray_loop,
)


def _twenty_bands(segment):
    """From 0.01 Hz, or the lowest frequency. Starting lower would make the bands cheaper."""
    return sp.log_freq_edges(max(0.01, 1 / segment), 30, 20, segment_size=segment)


def _calls(events, segment, band):
    shared = {"dt": DT, "segment_size": segment, "silent": True}
    edges = _twenty_bands(segment)
    return {
        "`PhiSpectrum`": partial(sp.PhiSpectrum, events, band, **shared),
        "`PolarimetricLagSpectrum`, one band": partial(
            sp.PolarimetricLagSpectrum, events, band, **shared
        ),
        "`PolarimetricLagSpectrum`, 20 bands": partial(
            sp.PolarimetricLagSpectrum, events, edges, **shared
        ),
        "`PolarimetricAveragedCrossspectrum`": partial(
            sp.PolarimetricAveragedCrossspectrum, events, **shared
        ),
    }


def spectra():
    for name, (*_, segment, band) in SETTINGS.items():
        events = paper_events(name)
        stingray_loop(events[:100_000], events.phi[:100_000], 16)
        baseline = seconds(partial(stingray_loop, events, events.phi, segment), 2, warm_up=False)
        yield f"{name}: Stingray, 20 calls", f"{baseline:.1f} s"
        for label, work in _calls(events, segment, band).items():
            fast = seconds(work, 3 if seconds(work, 1) > 0.3 else 10, warm_up=False)
            with one_thread():
                slow = seconds(work, 2, warm_up=False)
            yield (
                f"{name}: {label}",
                f"{fast:.3f} s, **{baseline / fast:.0f}×**; one thread {baseline / slow:.0f}×",
            )


def _with_background(events):
    """A background region of four times the area, which holds a tenth as many events."""
    rng = np.random.default_rng(1)
    like = rng.integers(len(events), size=len(events) // 10)
    columns = {name: getattr(events, name)[like] for name in ("phi", "mu", "energy", "detector_id")}
    time = np.sort(rng.uniform(events.gti[0, 0], events.gti[-1, 1], like.size))
    other = sp.PolarimetricEventList(time, **columns, gti=events.gti, mjdref=events.mjdref)
    return events.with_background(other, 0.25)


def many_bands():
    """Twenty bands against the loop, and against the FFTs that sums over frequency would need.

    Those are of the counts, y_q, y_u and a² for each segment and detector. They are SciPy's, on
    the same threads, of curves that are already binned. All take turns, and each has its best time.
    """
    events, segment = paper_events("8.3 M"), SETTINGS["8.3 M"][2]
    options = {"dt": DT, "segment_size": segment, "silent": True}
    ours = partial(sp.PolarimetricLagSpectrum, freq_edges=_twenty_bands(segment), **options)
    calls = {
        "": partial(ours, events),
        ', `pairs="all"`': partial(ours, events, pairs="all"),
        ", with a background": partial(ours, _with_background(events)),
        ", four energy bands": partial(ours, events, energy_edges=[2, 3, 4, 6, 8]),
    }
    n_segments, *_ = (work().m for work in calls.values())  # which also warms each up
    curves = np.random.default_rng(1).normal(size=(3, 4, round(segment / DT)))

    def transforms():
        list(map_ordered(lambda _: [fft.rfft(four).size for four in curves], range(n_segments)))

    stingray_loop(events[:100_000], events.phi[:100_000], 16)
    loop = partial(stingray_loop, events, events.phi, segment)
    turns = [
        [seconds(loop, 1, False), *(seconds(w, 3, False) for w in [transforms, *calls.values()])]
        for _ in range(2)
    ]
    baseline, alone, *found = np.min(turns, axis=0)
    name = "8.3 M, 20 bands in 0.01-30 Hz"
    for label, took in zip(calls, found, strict=True):
        limit = "" if label else f" (limit 20); the loop takes {baseline:.1f} s"
        yield name + label, f"{took:.2f} s, **{baseline / took:.0f}×**{limit}"
    yield (
        f"{name}: the FFTs of the counts, y and a² alone",
        f"{alone:.2f} s; the whole call takes **{found[0] / alone:.1f} times** that",
    )


def band_widths():
    for name, (*_, segment, _) in SETTINGS.items():
        events, most = paper_events(name), round(segment / DT / 2) - 1
        whole = partial(sp.PolarimetricAveragedCrossspectrum, events, DT, segment, silent=True)
        widths = [width for width in (10, 30, 100, 300, 1000, 10_000) if width < most] + [most]
        for kind in (sp.PhiSpectrum, sp.PolarimetricLagSpectrum):
            times = {
                width: seconds(
                    partial(
                        kind, events, (1 / segment, (width + 1) / segment), DT, segment, silent=True
                    )
                )
                for width in widths
            }
            worst = max(times, key=times.get)
            found = f"{times[worst] / seconds(whole):.2f} of the time, at {worst:,} frequencies"
            yield (
                f"{name}: slowest band of `{kind.__name__}` against all frequencies",
                found,
            )


def scaling():
    *_, segment, band = SETTINGS["8.3 M"]
    found = {}
    for n_events in (4e6, 40e6):
        calls = _calls(simulate(n_events, n_events / 27.7, band), segment, band)
        for label, work in calls.items():
            found.setdefault(label, []).append((seconds(work, 2), peak_bytes(work) / n_events))
        del calls, work
    for label, (small, large) in found.items():
        text = f"{large[0] / small[0]:.1f}× the time; {large[1]:.1f} bytes an event"
        yield f"From 4 to 40 million events: {label}", text


def fine_bins():
    events = paper_events("8.3 M")
    for kind in (sp.PhiSpectrum, sp.PolarimetricLagSpectrum):
        work = partial(kind, events, (950, 1050), 1 / 8192, 4, silent=True)
        found = f"{seconds(work, 1):.1f} s, {peak_bytes(work) / 1e6:.0f} MB"
        yield (
            f"8.3 M, dt = 1/8192 s, 4 s segments, 950-1050 Hz: `{kind.__name__}`",
            found,
        )


def start_up():
    code = """
import stingray
clock = time.perf_counter
start = clock(); [getattr(sp, name) for name in sp.__all__]; print(clock() - start)
import numpy as np
r = np.random.default_rng(1); n = 100_000
columns = {"phi": r.random(n), "detector_id": r.integers(1, 4, n)}
events = sp.PolarimetricEventList(np.sort(r.random(n)) * 1e3, **columns)
for _ in range(2):
    start = clock(); sp.PhiSpectrum(events, (0.7, 0.9), 1 / 64, 16, silent=True)
    print(clock() - start)
"""
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (in_new_process(code, NUMBA_CACHE_DIR=cache) for _ in range(2))
    yield "Importing every public name, after Stingray", f"{warm[0]:.2f} s"
    text = f"{cold[1]:.1f} s ever; {warm[1]:.2f} s in a later process; then {warm[2]:.3f} s"
    yield "First `PhiSpectrum` of 100,000 events", text
