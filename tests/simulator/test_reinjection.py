import copy

import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp

from .. import forward

ANALYSIS = ((0.95, 1.05), 1 / 16, 10)


def model(time, energy):
    return 0.4 + 0.2 * np.cos(2 * np.pi * time - 1), 0.3 + 0.1 * energy


@pytest.fixture(scope="module")
def events():
    return forward.observe(1, rate=100, mu=forward.ixpe_mu, spurious=lambda t, d: 0.05 - 0.02j * d)


@pytest.mark.parametrize("spurious", [True, False])
@pytest.mark.parametrize("variable_mu", [True, False])
def test_the_model_comes_back_and_the_input_stays(events, spurious, variable_mu):
    before = copy.deepcopy(events)
    new = sp.reinject(
        events, lambda t, e: (0.6, -1.0), spurious=spurious, variable_mu=variable_mu, rng=1
    )
    assert events == before and np.array_equal(new.time, events.time)
    mean, truth = new.polarization(), 0.6 * np.exp(-2j)
    assert abs(mean.q + 1j * mean.u - truth) < 3.5 * mean.q_err
    raw = np.mean(2 * np.exp(2j * new.phi) - new.mu * truth)
    assert raw == pytest.approx((0.05 - 0.04j) * spurious, abs=0.02)
    assert (np.ptp(new.mu) > 0, new.q_sp.any()) == (variable_mu, spurious)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda t, e: (30, 0), "fraction"),
        (lambda t, e: t, "must return"),
        (0.3, "a function"),
        (lambda phase: (0.3, 0), "a function of"),
    ],
)
def test_a_bad_model_is_named(events, bad, cause):
    with pytest.raises(sp.InvalidArgumentError, match=cause):
        sp.reinject(events, bad)


@pytest.mark.parametrize("mode", ["event", "constant", "none"])
def test_a_realisation_is_reinject_and_phi_spectrum_by_hand(events, mode):
    options = {"n_phi": 12, "reference": 1, "spurious": mode}
    study = sp.reinjection_study(events, model, sp.PhiSpectrum(events, *ANALYSIS, **options), 1, 7)
    assert len(study) == 4
    for name, scenario in study.items():
        choices = {"spurious": name.startswith("spurious"), "variable_mu": "variable" in name}
        by_hand = sp.PhiSpectrum(sp.reinject(events, model, **choices, rng=7), *ANALYSIS, **options)
        np.testing.assert_allclose(scenario.rms, by_hand.rms, rtol=1e-9)
        np.testing.assert_allclose(scenario.phase_lag, by_hand.phase_lag, atol=1e-9)


def assert_means_are_the_expectation(study, count):
    for scenario in study.values():
        for name in ("rms", "phase_lag"):
            misses = getattr(scenario, name) - getattr(scenario, f"expected_{name}")
            pulls = misses / getattr(scenario, f"{name}_std") * np.sqrt(count)
            assert 0.25 < np.mean(pulls**2) < 2.3


def test_the_means_tend_to_the_expectation_and_the_scatter_to_the_errors(events):
    spectrum = sp.PhiSpectrum(events, *ANALYSIS, spurious="constant")
    assert_means_are_the_expectation(sp.reinjection_study(events, model, spectrum, 1000, 1), 1000)
    null = sp.reinjection_study(events, lambda t, e: (0.3, 0.5), spectrum, 300, 1)
    assert np.mean(null["spurious_variable_mu"].rms_std / spectrum.rms_err) == pytest.approx(
        np.sqrt(19 / 20), abs=0.03
    )


def test_the_expectation_and_the_scatter_are_the_closed_form():
    """A band has (1 + m) / 20 of the N subject events, for its mean modulation m."""
    events = forward.observe(1, forward.pulsed(0.5), mu=0.5, gti=[(0, 400)])

    def swinging_q(time, energy):
        return 0.4 + 0.1 * forward.wave(1)(time) / forward.pulsed(0.5)(time), 0

    with pytest.warns(sp.PolarimetryWarning, match="no spurious term"):
        study = sp.reinjection_study(events, swinging_q, sp.PhiSpectrum(events, *ANALYSIS), 400, 1)
    scenario = study["no_spurious_variable_mu"]
    response = 0.5 * np.sinc(1 / 20) * np.cos(2 * scenario.phi)
    rms = np.sinc(1 / 16) * (0.5 + 0.1 * response / (1 + 0.4 * response))
    np.testing.assert_allclose(scenario.expected_rms, rms, rtol=0.015)
    share = (1 + 0.4 * response) / 20
    error = np.sqrt((1 - share) / (share * np.sum(events.detector_id != 3)))
    assert np.mean(scenario.rms_std / (error * np.sqrt(1 - rms**2))) == pytest.approx(1, abs=0.03)
    assert np.mean(scenario.phase_lag_std / (error / rms)) == pytest.approx(1, abs=0.03)


def test_a_signal_injected_into_cen_x3_is_recovered(cen_x3):
    orbit, analysis = sp.BinaryOrbit(2.08695, 39.653, 59610.2408), ((0.205, 0.212), 1 / 16, 256)
    with pytest.warns(sp.PolarimetryWarning, match="23 ms"):
        events = cen_x3.barycenter().deorbit(orbit)
    spin = sp.Ephemeris(events.time[0], 0.2084837)
    peak = np.angle(np.mean(np.exp(2j * np.pi * spin.phase(events.time))))

    def pulsed(time, energy):
        return 0.55 + 0.45 * np.cos(2 * np.pi * spin.phase(time) - peak - 1), 0.4

    injected = sp.reinject(events, pulsed, spurious=False, variable_mu=False, mu=1, rng=1)
    with pytest.warns(sp.PolarimetryWarning, match="first order|rms of the flux changes"):
        lags = sp.PolarimetricLagSpectrum(injected, *analysis)
    assert lags.sigma[0] > 5 and lags.pd_lag[0] == pytest.approx(1, abs=3 * lags.pd_lag_err[0])
    fold = sp.PulseProfile(injected, spin)
    truth = pulsed(spin.epoch + fold.phase / spin.f0, None)[0]
    assert np.mean(((fold.q - truth * np.cos(0.8)) / fold.q_err) ** 2) < 2

    with pytest.warns(sp.PolarimetryWarning, match="Level 2 events carry no spurious term"):
        study = sp.reinjection_study(events, pulsed, sp.PhiSpectrum(events, *analysis), 400, 1)
    assert list(study) == ["no_spurious_variable_mu", "no_spurious_constant_mu"]
    assert_means_are_the_expectation(study, 400)
    redrawn = (sp.reinject(events, pulsed, spurious=False, rng=seed) for seed in range(30))
    by_hand = np.mean([sp.PhiSpectrum(one, *analysis).rms for one in redrawn], axis=0)
    scenario = study["no_spurious_variable_mu"]
    assert np.mean(((by_hand - scenario.rms) / scenario.rms_std) ** 2) * 30 < 2.3


@pytest.mark.filterwarnings("ignore:the modulation is deep")
@pytest.mark.parametrize("kind", [sp.PhiSpectrum, sp.PolarimetricLagSpectrum])
def test_shuffles_agree_with_the_analytic_p_value(kind, swinging):
    events = forward.observe(3, rate=20, mu=forward.ixpe_mu)
    spectrum = kind(events, *ANALYSIS)
    analytic = spectrum.null_test().p_value if kind is sp.PhiSpectrum else spectrum.p_value
    found = sp.shuffle_test(events, spectrum, 300, rng=1)
    assert found.p_value == pytest.approx(analytic, abs=0.09)
    binomial = stats.binom.std(300, found.p_value) / 300
    assert found.p_value_err == pytest.approx(binomial)
    assert sp.shuffle_test(swinging, kind(swinging, *ANALYSIS), 19, rng=1).p_value == 0.05
    with pytest.raises(sp.InvalidArgumentError, match="other events"):
        sp.shuffle_test(swinging, spectrum)


def test_shuffles_keep_what_a_pivoting_spectrum_does_to_the_angle_bands():
    options = {"stokes": lambda t, e: 0.12 * e + 0j, "pivot": 4, "mu": forward.ixpe_mu}
    events = forward.observe(1, gti=[(0, 400)], **options)
    spectrum = sp.PhiSpectrum(events, *ANALYSIS)
    assert spectrum.null_test().p_value < 1e-6
    assert sp.shuffle_test(events, spectrum, 49, rng=1).p_value > 0.02
