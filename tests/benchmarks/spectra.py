"""The three spectra. Each benchmark yields rows of (work, measured)."""

import tempfile
from functools import partial

import stingray_polarimetry as sp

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


def _calls(events, segment, band):
    shared = {"dt": DT, "segment_size": segment, "silent": True}
    edges = sp.log_freq_edges(1 / segment, 0.5 / DT, 20, segment_size=segment)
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
