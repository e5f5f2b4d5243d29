import re

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.caveats import held
from stingray_polarimetry.events.observation import Observation
from stingray_polarimetry.phasors.doubts import check_pulse

from ..pulsar_model import START, Pulsar, harmonics, in_orbits, red_noise, spin_noise, z_squared

SPAN = 60_000
GTI = in_orbits(SPAN)


def doubts(events, ephemeris):
    with held() as heard:
        check_pulse(Observation.of(events), ephemeris)
    return {caveat.code: caveat.message for caveat in heard}


def fading(phase, t):
    return harmonics(0.5, 0.2)(phase, t) * np.exp(-t / 15_000)


@pytest.mark.parametrize(
    "pulsar",
    [
        Pulsar(1),
        Pulsar(400, profile=harmonics(0, 0.3)),
        Pulsar(1, profile=fading),
        Pulsar(1, brightness=lambda t: np.where(abs(t - 30_000) < 9000, 0.01, 1)),
        Pulsar(1 / 300, brightness=red_noise(1, 0.4, SPAN, 500)),
        Pulsar(1 / 2500),
        Pulsar(1, wander=spin_noise(1, 0.02, SPAN)),
    ],
    ids=["steady", "two peaks", "fading", "eclipsed", "flaring", "slow", "a harmless drift"],
)
def test_a_good_ephemeris_passes(pulsar):
    assert doubts(pulsar.observe(1, 40_000, GTI), pulsar.ephemeris()) == {}


@pytest.mark.parametrize("period", [1, 526, 2900])
def test_gaps_do_not_pass_for_a_pulse(period):
    pulsar = Pulsar(1 / period, profile=harmonics(0))
    assert list(doubts(pulsar.observe(2, 40_000, GTI), pulsar.ephemeris())) == ["no_pulse"]


@pytest.mark.parametrize(
    ("wander", "n_events"),
    [
        (spin_noise(1, 0.12, SPAN), 40_000),
        (spin_noise(2, 0.2, SPAN), 300_000),
        (lambda t: 0.5 * (t > 45_000), 40_000),
    ],
    ids=["spin noise", "thinned events", "half a cycle's jump"],
)
def test_a_drift_is_reported_with_what_it_costs(wander, n_events):
    pulsar = Pulsar(1, wander=wander)
    events = pulsar.observe(3, n_events, GTI)
    found = doubts(events, pulsar.ephemeris())
    assert list(found) == ["phase_drift"]
    kept = np.sqrt(z_squared(events.time - START, 1) / pulsar.true_z_squared(events, 1))
    lost = int(re.search(r"about (\d+)%", found["phase_drift"])[1])
    assert lost == pytest.approx(100 * (1 - kept), abs=5)


@pytest.mark.parametrize(
    ("pulsar", "n_events"),
    [(Pulsar(1.001), 2000), (Pulsar(1, orbit=(30_000, 3, 0)), 40_000)],
    ids=["a wrong frequency", "an orbit"],
)
def test_a_pulse_that_the_fold_loses_altogether_is_a_drift(pulsar, n_events):
    assert list(doubts(pulsar.observe(4, n_events, GTI), sp.Ephemeris(START, 1))) == ["phase_drift"]


def test_a_narrow_range_of_phase_need_not_show_the_pulse():
    pulsar = Pulsar(0.1)
    events = pulsar.observe(5, 5000, GTI).select(phase=(0.3, 0.4), ephemeris=pulsar.ephemeris())
    assert doubts(events, pulsar.ephemeris()) == {}
