import numpy as np
import pytest
from scipy import integrate

import stingray_polarimetry as sp

from ..cli.test_commands import run

PULSAR = sp.VariableSource(sp.Pulsation(1.0), pd=0.6, pa=0.1)
PERFECT = sp.Instrument(mu=1, dead_time=0, visible_fraction=1)


def test_brightness_pa_and_pd_follow_what_was_asked():
    source = sp.ChangingSource(
        PULSAR,
        fade=1500,
        flares=[(300, 40, 5)],
        eclipses=[(600, 700)],
        brightness=lambda t: 1 + (t > 1500),
        turn=4e-4,
        pd_factor=lambda t: 1 - t / 4000,
    )
    events = sp.simulate_observation(source, 2000, 200, instrument=PERFECT, start=5e4, rng=1)
    edges = np.array([0, 280, 320, 600, 700, 1100, 1500, 2000])
    with pytest.warns(sp.PolarimetryWarning, match="1 of the 7 bins"):
        binned = sp.BinnedPolarization(events, "time", 5e4 + edges)
    t = np.linspace(0, 2000, 200_001)
    flare = 1 + 5 * np.exp(-4 * np.log(2) * ((t - 300) / 40) ** 2)
    rate = 200 * np.exp(-t / 1500) * flare * (abs(t - 650) > 50) * (1 + (t > 1500))
    stokes = 0.6 * (1 - t / 4000) * np.exp(2j * (0.1 + 4e-4 * t))
    counts, total = (
        np.diff(integrate.cumulative_trapezoid(y, t, initial=0)[100 * edges])
        for y in (rate, rate * stokes)
    )
    seen = counts > 10
    pulls = [(binned.rate - counts / np.diff(edges))[seen] / binned.rate_err[seen]]
    pulls += [((binned.q + 1j * binned.u)[seen] - total[seen] / counts[seen]) / binned.q_err[seen]]
    assert np.abs(pulls).max() < 3.7 and binned.rate[3] == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fade": 0}, "fade"),
        ({"fade": -10}, "limit of 1,000"),
        ({"flares": [(1, 2)]}, "3 finite numbers"),
        ({"eclipses": [(5, 1)]}, "positive length"),
        ({"brightness": 2}, "function of time"),
        ({"brightness": lambda t: -t}, "must stay from 0"),
        ({"turn": lambda t: t[:1] * [1, 2]}, "for each time"),
    ],
)
def test_bad_changes_are_named(changes, cause):
    with pytest.raises(sp.InvalidArgumentError, match=cause):
        sp.simulate_observation(sp.ChangingSource(PULSAR, **changes), 500, 10, rng=1)


def test_a_plan_follows_a_mean_that_turns():
    swinging = sp.VariableSource(sp.Pulsation(1.0), pd=0.3, pd_rms=0.05)
    settings = {"rate": 1, "freq_interval": (0.9, 1.1), "dt": 1 / 8, "segment_size": 16, "rng": 1}
    with pytest.warns(sp.PolarimetryWarning, match="only if its changes repeat"):
        turning = sp.ExposurePlan(sp.ChangingSource(swinging, turn=np.pi / 5e5), **settings)
    assert turning.exposure() == pytest.approx(
        sp.ExposurePlan(swinging, **settings).exposure(), 0.1
    )


def test_the_command_takes_the_changes():
    changes = "--eclipse 100 300 --flare 50 10 3 --fade 900 --turn 90"
    assert (
        run("sim", f"--source pulsar --freq 1 --pd 0.9 --exposure 1000 {changes} --outdir a") == 0
    )
    with pytest.warns(sp.PolarimetryWarning, match="no events in 200 s"):
        events = sp.PolarimetricEventList.from_ixpe("a")
    assert not ((events.time > 2e8 + 100) & (events.time < 2e8 + 300)).any()
    late = events.select(time=(2e8 + 800, 2e8 + 900)).polarization()
    assert late.pa == pytest.approx(np.radians(76.5), abs=3 * late.pa_err)
