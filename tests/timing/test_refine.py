import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry import Ephemeris
from stingray_polarimetry.timing.good_time import good_time_sums

from ..pulse.test_search import ORBITS, SPAN, arrivals, profile


@given(st.floats(1e-5, 0.5), st.floats(-1e-9, 1e-9), st.integers(1, 5))
def test_the_good_times_phasor_is_its_integral(f0, f1, n_blocks):
    gti = np.array([(0, 310), (500, 502), (700, 1000.0)])
    spin = Ephemeris(-20, f0, f1)
    time = np.arange(0.01, 1000, 0.02)
    good = np.searchsorted(gti.ravel(), time) % 2
    phasors = 0.02 * good * np.exp(2j * np.pi * np.outer([1, 2], spin.phase(time)))
    blocks = np.split(phasors, np.searchsorted(time, np.arange(1, n_blocks) * 1000 / n_blocks), 1)
    expected = np.transpose([block.sum(axis=1) for block in blocks])
    np.testing.assert_allclose(good_time_sums(gti, spin.phase, 2, n_blocks), expected, atol=0.03)


def test_gaps_make_no_pulse():
    events = arrivals(1, np.ones_like, n_events=200_000)
    raw = 2 / len(events) * abs(np.exp(2j * np.pi * events.time * 11 / 5800).sum()) ** 2
    assert raw > 200 and Ephemeris(0, 11 / 5800).z_squared(events) < 12
    with pytest.warns(sp.PolarimetryWarning, match="no pulse"):
        Ephemeris(0, 1 / 525).refine(events)


def test_gaps_do_not_move_a_faint_pulse():
    events = arrivals(2, profile(1 / 526, 0.05), n_events=200_000)
    assert Ephemeris(0, 1 / 525).refine(events).f0 == pytest.approx(1 / 526, abs=0.1 / SPAN)


@pytest.mark.parametrize("start", [206.5, 198])
def test_a_sidelobe_or_an_alias_is_warned_of(start):
    gti = np.concatenate([ORBITS, ORBITS + 116_000])
    events = arrivals(3, profile(1 / 205, 0.45, 0.2), gti)
    with pytest.warns(sp.PolarimetryWarning, match=r"a period of (205\.00|204\.99)"):
        Ephemeris(0, 1 / start).refine(events)
