import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stingray_polarimetry import PolarimetricEventList

from .. import forward, obssim


def drawn(seed, mu, pd, pa, **columns):
    phi = forward.draw_angles(mu * pd * np.exp(2j * pa), np.random.default_rng(seed))
    return PolarimetricEventList(np.arange(phi.size), phi=phi, mu=mu, **columns)


def test_errors_follow_each_events_modulation_factor():
    events = drawn(1, np.tile([0.15, 0.45], 50_000), 0, 0)
    plain, best = events.polarization(mu_weighted=False), events.polarization()
    assert plain.q_err * np.sqrt(1e5) == pytest.approx(7.03, rel=0.01)
    assert best.q_err * np.sqrt(1e5) == pytest.approx(np.sqrt(2 / 0.1125), rel=0.01)
    assert plain.mdp99 == pytest.approx(3.035 * plain.q_err, rel=1e-3)


@pytest.mark.parametrize("mu_weighted", [True, False])
def test_errors_match_the_scatter_with_pa_at_the_wrap(mu_weighted):
    mu, weight = np.random.default_rng(1000).uniform(0.2, 0.9, (2, 3000))
    pulls = []
    for seed in range(500):
        found = drawn(seed, mu, 0.7, np.pi / 2, weight=weight).polarization(mu_weighted)
        turn = np.angle(-np.exp(2j * found.pa)) / 2
        misses = np.array([found.q + 0.7, found.u, found.pd - 0.7, turn])
        pulls.append(misses / [found.q_err, found.u_err, found.pd_err, found.pa_err])
    np.testing.assert_allclose(np.mean(pulls, axis=0), 0, atol=0.16)
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.1)


def test_mdp99_is_what_noise_exceeds_once_in_a_hundred():
    found = [drawn(seed, np.full(1000, 0.3), 0, 0).polarization() for seed in range(2000)]
    assert 10 <= sum(one.pd > one.mdp99 for one in found) <= 33
    assert 165 <= sum(one.p_value < 0.1 for one in found) <= 235


@given(st.floats(-1.5, 1.5))
def test_turning_every_angle_turns_pa_alone(turn):
    events = drawn(1, np.full(500, 0.5), 0.6, 0.2)
    one, other = (
        events.polarization(),
        PolarimetricEventList(events.time, phi=events.phi + turn, mu=0.5).polarization(),
    )
    assert (other.pd, other.pd_err, other.pa_err) == pytest.approx((one.pd, one.pd_err, one.pa_err))
    assert np.exp(2j * other.pa) == pytest.approx(np.exp(2j * (one.pa + turn)))


@pytest.mark.chain
def test_the_mean_is_ixpeobssims(obssim_files):
    theirs, error = obssim.mean_stokes(obssim_files)
    ours = PolarimetricEventList.from_ixpe(obssim_files).polarization(mu_weighted=False)
    assert abs(theirs) > 20 * error
    assert abs(ours.q + 1j * ours.u - theirs) < 0.1 * error
