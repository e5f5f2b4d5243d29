"""The pulse search, against HENDRICS' and against the first look."""

import contextlib
import io
import tempfile
import time
from unittest import mock

from stingray import EventList

import stingray_polarimetry as sp
from stingray_polarimetry.cli import look
from stingray_polarimetry.events import corrections
from stingray_polarimetry.look import pulse

from .tools import cpu_seconds, gzipped_files, paper_events, peak_bytes, seconds


def _zsearch(events, low, high):
    """The seconds, on the clock and of CPU, of HENDRICS' fast search from a file of its own."""
    from hendrics import efsearch
    from hendrics.io import HEN_FILE_EXTENSION, save_events

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        name = f"events_ev{HEN_FILE_EXTENSION}"
        save_events(EventList(events.time, gti=events.gti, mjdref=events.mjdref), name)
        words = [name, "-f", str(low), "-F", str(high), "-N", "2", "--fast"]
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            cpu = cpu_seconds(lambda: efsearch.main_zsearch(words))
        return time.perf_counter() - start, cpu


def slow_search():
    events = paper_events("8.3 M")

    def search():
        assert sp.PulseSearch(events, (1e-3, 20e-3)).ephemeris is not None

    ours = seconds(search)
    our_cpu = cpu_seconds(search)
    theirs, their_cpu = _zsearch(events, 1e-3, 20e-3)
    text = (
        f"{ours:.2f} s, **{theirs / ours:.0f}×** (limit 30); in CPU time {their_cpu / our_cpu:.0f}×"
    )
    yield "8.3 M: `PulseSearch` of 1-20 mHz, against `HENzsearch --fast`", text


def default_search():
    events = paper_events("8.3 M")

    def search():
        return sp.PulseSearch(events)

    took = seconds(search, 2)
    text = f"{took:.1f} s, {cpu_seconds(search):.1f} s of CPU; {peak_bytes(search) / 1e6:.0f} MB"
    yield "8.3 M: the default `PulseSearch`", text


def pulse_in_first_look():
    """The times are barycentred first, as those of flight data are."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        gzipped_files(f"{folder}/obs", 8.3e6)
        words = [f"{folder}/obs", "--silent", "-o", f"{folder}/page.html"]
        with mock.patch.object(pulse, "pulse", lambda events: None):
            without = seconds(lambda: look.main(words), 2)
        events = sp.PolarimetricEventList.from_ixpe(f"{folder}/obs", radius=60, silent=True)

    def step():
        moved = corrections.barycentred_by_own_orbit(events)
        return sp.PulseTrack(moved, sp.PulseSearch(moved).ephemeris)

    took = seconds(step, 2)
    text = (
        f"{took:.1f} s, **{took / without:.2f}** of it (limit 0.5); {peak_bytes(step) / 1e6:.0f} MB"
    )
    yield "8.3 M: barycentring, search and track, beside the rest of `HENpollook`", text
