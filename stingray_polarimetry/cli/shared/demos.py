"""The sources of known answer behind ``--demo``."""

import math
from argparse import Namespace

import numpy as np

from ...events.eventlist import PolarimetricEventList
from ...models.physical.emitter import Emitter
from ...simulator.changes import ChangingSource
from ...simulator.instrument import Instrument
from ...simulator.precession import PrecessingSource, describe, emitter_with
from ...simulator.qpo import QPOSource
from ...simulator.sources import FoldedPulsar, TwoComponentSource, VariableSource
from ...simulator.variability import BroadbandNoise, Pulsation
from .inputs import demo_events
from .running import report

_TRUTH = {
    "pd": 0.2,
    "pa": math.radians(30),
    "pd_rms": 0.05,
    "pd_lag": 0.5,
    "pa_rms": 0.1,
    "pa_lag": -1.2,
}
PULSAR = VariableSource(Pulsation(0.8125, rms=0.2), **_TRUTH)
HER_X1 = FoldedPulsar.her_x1()
BAND = [0.7, 0.9]
ECHO_RANGE = [0.125, 4]  # Hz
TURNING_TRUTH = (
    "PD is 30%; PA turns by 120 deg/day, and swings with a 0.8125 Hz pulse by 8.59 deg rms at a "
    "lag of 57 deg"
)


def pulsar(options: Namespace) -> PolarimetricEventList:
    """A pulsar whose PD and PA both swing."""
    print("Demo: a simulated 0.8125 Hz pulsar whose PD and PA swing with its pulse\n")
    events = demo_events(options, PULSAR, exposure=25_000, rate=60)
    report("Truth", f"PD {100 * _TRUTH['pd']:.2f}%, PA {math.degrees(_TRUTH['pa']):.1f} deg")
    return events


def pulsar_truth() -> None:
    """Print what went into `pulsar`."""
    print()
    report(
        "Truth",
        f"the polarisation varies; flux rms {100 * PULSAR.variability.rms:.1f}% before dead time",
    )
    report(
        "", f"PD rms {100 * _TRUTH['pd_rms']:.2f}%, lag {math.degrees(_TRUTH['pd_lag']):.0f} deg"
    )
    pa_rms = math.degrees(_TRUTH["pa_rms"])
    report("", f"PA rms {pa_rms:.2f} deg, lag {math.degrees(_TRUTH['pa_lag']):.0f} deg")


def wanderer(options: Namespace) -> PolarimetricEventList:
    """A steady flux whose PA swings."""
    print("Demo: a simulated source of steady flux, whose PA swings at 0.25 Hz\n")
    source = VariableSource(Pulsation(0.25, rms=0), pd=0.4, pa_rms=0.12)
    events = demo_events(options, source, exposure=10_000, rate=200)
    report("Truth", "an rms of 9.4% in q and u together, at 0.25 Hz")
    return events


def black_hole(options: Namespace) -> PolarimetricEventList:
    """A drifting QPO whose PA swings."""
    print("Demo: a simulated black hole, whose 1.3 Hz QPO drifts by 10% and swings the PA\n")
    source = QPOSource(1.3, drift=0.1, pd=0.2, pa=0.3, pa_rms={"qpo": 0.15}, pa_lag={"qpo": 1.0})
    events = demo_events(options, source, exposure=20_000, rate=120)
    report("Truth", "flux rms 12, 5 and 18% before dead time; biphase 46 deg")
    report("", "with the QPO, PA rms 8.59 deg and lag 57 deg; nothing else varies")
    return events


def precessing_flow(options: Namespace, emitter: Emitter | None) -> PolarimetricEventList:
    """The ``emitter`` that will be fitted, or else a strongly polarised one, in precession."""
    print("Demo: a simulated black hole, whose inner flow precesses at 1.3 Hz\n")
    inclination = math.radians(60)
    tilt = math.radians(10)
    if emitter is None:
        emitter = emitter_with(pd=0.2, rms=0.12, inclination=inclination, tilt=tilt)
    source = PrecessingSource(
        emitter, 1.3, inclination=inclination, tilt=tilt, spin_pa=math.radians(20)
    )
    events = demo_events(options, source, exposure=16_000, rate=150)
    report("Truth", "inclination 60 deg, tilt 10 deg, and a spin axis at PA 20 deg")
    report("", describe(source))
    return events


def corona_and_jet(options: Namespace) -> PolarimetricEventList:
    """A flickering source, part of whose flux comes later and more polarised."""
    print("Demo: a simulated corona, whose flicker a strongly polarised jet repeats\n")
    source = TwoComponentSource(
        BroadbandNoise(1.0, rms=0.35),
        delay=0.3,
        fraction=0.3,
        pd=0.1,
        delayed_pd=0.7,
        delayed_pa=math.radians(60),
    )
    events = demo_events(options, source, exposure=16_000, rate=200)
    report("Truth", "a sharp delay of 0.3 s, for a fraction of 30%")
    report("", "PD 10% at PA 0 deg; delayed, PD 70% at PA 60 deg")
    return events


def swing(options: Namespace) -> PolarimetricEventList:
    """A source whose PA swings by 40 degrees for a while, over a background."""
    print("Demo: a simulated source whose PA swings by 40 deg for a while, over a background\n")
    source = VariableSource(BroadbandNoise(0.002, rms=0.15), pd=0.2)

    def model(time: np.ndarray, energy: np.ndarray) -> tuple[float, np.ndarray]:
        is_swung = (time >= 2e8 + 20_000) & (time < 2e8 + 43_000)
        return 0.2, np.radians(np.where(is_swung, 60, 20))

    events = demo_events(options, source, exposure=40_000, rate=20, background=1, model=model)
    report("Truth", "PD 20%; PA 20 deg, but 60 deg from 200,020,000 to 200,043,000 s")
    return events


def turning_pulsar(options: Namespace) -> PolarimetricEventList:
    """A pulsar whose PA swings with the pulse and slowly turns, over a background."""
    print("Demo: a simulated pulsar whose PA swings with its pulse, and slowly turns\n")
    pulsar = VariableSource(Pulsation(0.8125, rms=0.3), pd=0.3, pa_rms=0.15, pa_lag=1.0)
    source = ChangingSource(pulsar, turn=math.radians(120) / 86400)
    events = demo_events(options, source, exposure=20_000, rate=15, background=0.5)
    report("Truth", TURNING_TRUTH)
    return events


def her_x1(options: Namespace) -> PolarimetricEventList:
    """Her X-1's fold at the size of the paper's observation, with a spurious term."""
    print("Demo: a simulated pulsar with the folded flux and polarisation of Her X-1\n")
    if not options.nbin_given:
        options.nbin = HER_X1.flux.size
    options.freq_interval = options.freq_interval or BAND
    return demo_events(
        options, HER_X1, exposure=244_000, rate=6.2, instrument=Instrument(spurious=0.01)
    )
