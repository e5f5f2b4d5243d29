"""Error bars and limits against closed forms, for a perfect polarimeter and a strong pulse."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats
from stingray import AveragedCrossspectrum, EventList

import stingray_polarimetry as sp
from stingray_polarimetry.lags.result import amplitudes_of

from .. import forward

BAND, DT, SEGMENT = (0.95, 1.05), 1 / 64, 10
PD, PA, PD_RMS, PA_RMS, FLUX_RMS = 0.3, 0.5, 0.06, 0.1, 0.25


def observe(seed, pd_rms=PD_RMS, pa_rms=PA_RMS, pa=PA, span=400):
    stokes = forward.swinging(lambda lag: forward.wave(1, lag), PD, pa, pd_rms, 0.8, pa_rms, -2)
    return forward.observe(seed, forward.pulsed(FLUX_RMS), stokes, gti=[(0, span)])


@pytest.fixture(scope="module")
def events():
    return observe(1)


@pytest.fixture(scope="module")
def lags(events):
    return sp.PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)


@pytest.fixture(scope="module")
def steady():
    return sp.PolarimetricLagSpectrum(observe(2, 0, 0), BAND, DT, SEGMENT)


def test_the_errors_are_those_of_the_mean_polarisation(lags):
    along = np.sqrt((2 - PD**2) / lags.n_events)
    across = np.sqrt(2 / lags.n_events) / (2 * PD)
    assert lags.mean_err == pytest.approx(np.sqrt((2 - PD**2 / 2) / lags.n_events), rel=0.01)
    assert lags.pd_rms_err[0] == pytest.approx(along, rel=0.04)
    assert lags.pa_rms_err[0] == pytest.approx(np.hypot(across, PA_RMS * along / PD), rel=0.04)
    assert lags.pd_lag_err[0] == pytest.approx(along / lags.pd_rms[0], rel=0.05)
    assert lags.pa_lag_err[0] == pytest.approx(across / lags.pa_rms[0], rel=0.05)
    assert lags.pa_time_lag_err[0] == pytest.approx(lags.pa_lag_err[0] / (2 * np.pi), rel=0.01)


def test_the_flux_rms_has_poissons_error(lags):
    error = np.sqrt((1 - FLUX_RMS**2) / lags.n_events)
    assert lags.flux_rms_err[0] == pytest.approx(error, rel=0.04)
    assert lags.flux_snr[0] == pytest.approx(FLUX_RMS / (2 * error), rel=0.03)


def test_the_mean_mixes_pd_and_pa_and_scales_pa(lags):
    budget = amplitudes_of(lags).polar.budget
    pd, pa = amplitudes_of(lags).polar.value[0, 0].reshape(2, 2)
    p, relative = lags.mean_pd, lags.mean_err / lags.mean_pd
    turned, scaled = budget.mean_shifts[0, 0]
    np.testing.assert_allclose(turned, np.r_[2 * p * pa, -pd / (2 * p)] * relative, rtol=1e-3)
    np.testing.assert_allclose(scaled, np.r_[0, 0, -pa] * relative, rtol=1e-3)


def test_the_phase_of_the_reference_is_an_error_that_energy_bands_share(events):
    lags = sp.PolarimetricLagSpectrum(events, BAND, DT, SEGMENT, energy_edges=[2, 3, 8])
    stokes = amplitudes_of(lags).stokes
    whole = stokes.budget.between_bands()
    np.testing.assert_allclose(whole[0, 1, :, 0, 1], lags.covariance[0, 1], atol=1e-15)
    phase_err = 1 / (FLUX_RMS * np.sqrt(lags.n_events))
    soft, hard = (1j * stokes.value[0].view(complex)).view(float)
    shared = np.outer(soft, hard) * phase_err**2
    np.testing.assert_allclose(whole[0, 0, :, 0, 1], shared, atol=0.06 * np.abs(shared).max())
    assert np.linalg.eigvalsh(whole.reshape(8, 8)).min() > 0


@pytest.mark.parametrize("confidence", [0.9, 0.99])
def test_a_limit_is_that_of_rices_distribution(lags, steady, confidence):
    for result in (lags, steady):
        noise = result.detectable_amplitude(confidence).q_rms[0]
        noise /= np.sqrt(-2 * np.log(1 - confidence))
        assert noise == pytest.approx(np.sqrt(2 / result.n_events), rel=0.03)
        measured = abs(result.q_amplitude[0]) / noise

        def chance_of_less(true, measured=measured):
            return stats.rice.cdf(measured, true) - (1 - confidence)

        floor = stats.norm.ppf(confidence)
        limit = floor if chance_of_less(floor) < 0 else optimize.brentq(chance_of_less, 0, 99)
        assert result.upper_limit(confidence).q_rms[0] == pytest.approx(limit * noise, rel=0.03)


def test_each_bands_cospectrum_is_stingrays():
    noise = forward.noise(forward.lorentzian(1, 0.3), 200, 1 / 64, np.random.default_rng(1))()
    events = forward.observe(1, lambda t: np.maximum(1 + 0.2 * noise(t), 0), n_detectors=2)
    lags = sp.PolarimetricLagSpectrum(events, [0.5, 1, 9], DT, SEGMENT)
    kept = amplitudes_of(sp.PolarimetricLagSpectrum.read(_saved(lags))).flux.cospectra
    one, other = (EventList(events.time[events.detector_id == d], gti=events.gti) for d in (1, 2))
    cross = AveragedCrossspectrum.from_events(one, other, DT, SEGMENT, norm="frac", silent=True)
    np.testing.assert_allclose(kept.freq[0, :5], cross.freq[4:9])
    np.testing.assert_allclose(kept.power[0, :5], cross.power[4:9].real, rtol=1e-3)
    assert kept.width.sum(axis=1) == pytest.approx([0.5, 8]) and kept.width.shape == (2, 64)
    assert kept.width[1] @ kept.power[1] == pytest.approx(lags.flux_rms[1] ** 2)


def _saved(result):
    result.write("saved.ecsv")
    return "saved.ecsv"


def test_a_stack_weights_its_inputs_by_their_noise(lags):
    other = sp.PolarimetricLagSpectrum(observe(3, pa=-1, span=100), BAND, DT, SEGMENT)
    stacked = sp.stack([lags, other])
    weights = np.array([lags.n_events, other.n_events]) / stacked.n_events
    values = [one.pd_rms[0] * np.exp(1j * one.pd_lag[0]) for one in (lags, other, stacked)]
    assert values[2] == pytest.approx(weights @ values[:2], abs=2e-4)
    assert stacked.pd_rms_err[0] == pytest.approx(lags.pd_rms_err[0] * weights[0] ** 0.5, rel=0.01)
    assert stacked.pa_rms_err[0] == pytest.approx(lags.pa_rms_err[0] * weights[0] ** 0.5, rel=0.03)
    apart = abs(values[0] - values[1]) ** 2 / (lags.pd_rms_err[0] ** 2 + other.pd_rms_err[0] ** 2)
    assert apart < stacked.null_test().chi2 < apart + 10


def test_the_incoherent_variance_and_its_error():
    wander = forward.wave(0.5)
    events = forward.observe(1, forward.pulsed(0), lambda t, e: 0.3 + 0.1j * wander(t))
    power = sp.StokesPowerspectrum(events, [0.25, 0.75, 2.75], DT, SEGMENT)
    # Each of q and u has the noise 2 * 2 / rate, with two degrees of freedom for each value.
    noise = 2 * 2 * (2 - 0.3**2 / 2) / 600 * np.array([0.5, 2])
    null_err = noise / np.sqrt(2 * power.m * np.array([5, 20]))
    signal = np.maximum(power.variance, 0)
    assert power.variance_err == pytest.approx(null_err * np.sqrt(1 + 2 * signal / noise), rel=0.03)
    assert power.variance == pytest.approx([0.01, 0], abs=3 * power.variance_err.max())
    limit = power.upper_limit(0.99) ** 2
    reach = stats.norm.ppf(0.99) * null_err * np.sqrt(1 + 2 * limit / noise)
    assert limit - signal == pytest.approx(reach, rel=0.03)


def test_the_amplitudes_cannot_be_changed_but_a_results_attributes_can(events):
    lags = sp.PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)
    with pytest.raises(dataclasses.FrozenInstanceError):
        amplitudes_of(lags).chi2 = 0
    lags.flux_rms = lags.flux_rms / 0.8
    assert lags.to_table()["flux_rms"][0] == pytest.approx(FLUX_RMS / 0.8, rel=0.02)
