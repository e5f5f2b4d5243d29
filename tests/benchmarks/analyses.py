"""The analyses that go past one band, each against the loop over Stingray."""

import functools

import stingray_polarimetry as sp

from .tools import DT, peak_bytes, seconds, stingray_loop


@functools.cache
def black_hole():
    """8.3 million events, and the time that Stingray takes on them with 16 s segments."""
    source = sp.QPOSource(1.3, drift=0.15, pa_rms={"qpo": 0.05})
    instrument = sp.Instrument(dead_time=0)
    events = sp.simulate_observation(source, 60e3, 8.3e6 / 60e3, instrument=instrument, rng=1)
    return events, seconds(lambda: stingray_loop(events, events.phi, 16), 1, warm_up=False)


def components():
    events, baseline = black_hole()

    def ours():
        flux = sp.FluxComponents(events, DT, 16, silent=True)
        return sp.ComponentPolarization(events, flux, silent=True)

    took, memory = seconds(ours, 2), peak_bytes(ours)
    work = "8.3 M over 60 ks: a QPO's fit, track and polarisation"
    yield work, f"{took:.2f} s, **{baseline / took:.0f}×**; {memory / 1e6:.0f} MB", ""
