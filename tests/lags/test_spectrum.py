import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stingray_polarimetry as sp
from stingray_polarimetry import PolarimetricLagSpectrum

from .. import forward

BAND, DT, SEGMENT = (0.95, 1.05), 1 / 16, 10


def by_the_book(events, pairs):
    """The amplitudes and χ² from light curves and whole FFTs, for one GTI that starts at zero."""
    bins, w = (events.time / DT).astype(int), events.mu**2 * events.weight
    z, cross = np.empty((2, len(events)), dtype=complex)
    for own in (events.detector_id == n for n in (1, 2, 3)):
        for out, reference in ((cross, ~own), (z, ~own | (pairs == "all"))):
            curve = np.bincount(bins[reference], minlength=3200).reshape(20, 160)
            passed = np.fft.fft(curve) * np.isin(np.arange(160), [9, 10, 11])
            out[own] = 160 * np.fft.ifft(passed).ravel()[bins[own]] / curve.mean()
    y, centered = (events.q + 1j * events.u) / events.mu, z.copy()
    for groups, arrays in ((events.energy // 0.5, [y]), (events.detector_id, [y, centered])):
        for group in (groups == value for value in np.unique(groups)):
            for values in arrays:
                values[group] -= np.average(values[group], weights=w[group])
    sums, power = np.array([w * y.real, w * y.imag]) @ z, 2 * DT * cross.mean().real / 3
    spread = (w / events.mu) * np.array([centered.real, centered.imag])
    covariance = np.kron(np.cov(events.q, events.u), spread @ spread.T)
    chi2 = sums.view(float) @ np.linalg.solve(covariance, sums.view(float))
    return np.sqrt(0.3 * power), 2 * DT * sums / (3 * w.sum()) * np.sqrt(0.3 / power), chi2


@pytest.mark.parametrize("pairs", ["cross", "all"])
def test_the_sums_are_the_formulae(swinging, pairs):
    weight = np.random.default_rng(1).uniform(0.1, 1, len(swinging))
    mu = forward.ixpe_mu(swinging.energy) + 0.4
    events = forward.with_angles(swinging, swinging.phi, mu=mu, weight=weight)
    lags = PolarimetricLagSpectrum(events, (0.9, 1.2), DT, SEGMENT, pairs=pairs)
    flux_rms, amplitudes, chi2 = by_the_book(events, pairs)
    assert (lags.flux_rms[0], lags.chi2[0]) == pytest.approx((flux_rms, chi2), rel=1e-8)
    # The package also makes up for binning, and for the one part in N that a mean removes.
    amplitudes /= np.sinc(DT)
    np.testing.assert_allclose(np.r_[lags.q_amplitude, lags.u_amplitude], amplitudes, rtol=2e-4)


def test_a_late_polarisation_has_positive_lags(swinging):
    lags = PolarimetricLagSpectrum(swinging, BAND, DT, SEGMENT)
    found = np.r_[lags.pd_rms, lags.pd_lag, lags.pa_rms, lags.pa_lag]
    np.testing.assert_allclose(found, [0.15, 0.8, 0.12, -2.0], rtol=0.15)
    assert lags.pd_time_lag == pytest.approx(lags.pd_lag / (2 * np.pi))
    assert lags.covariance.shape == (1, 4, 4) and min(lags.pd_sigma, lags.pa_sigma) > 10


@given(st.floats(-1.5, 1.5))
def test_turning_the_sky_changes_no_pd_or_pa_amplitude(swinging, turn):
    one, other = (
        PolarimetricLagSpectrum(forward.with_angles(swinging, swinging.phi + t), BAND, DT, SEGMENT)
        for t in (0, turn)
    )
    for name in ("chi2", "pd_rms", "pd_rms_err", "pa_lag", "pa_lag_err"):
        assert getattr(other, name) == pytest.approx(getattr(one, name), rel=1e-7)


@pytest.mark.filterwarnings("ignore:the flux does not vary")
def test_bands_together_equal_bands_apart_and_count_as_trials(swinging):
    edges, options = [0.1, 0.9, 1.1, 8], {"energy_edges": [2, 4, 8], "ref_band": (2, 6)}
    lags = PolarimetricLagSpectrum(swinging, edges, DT, SEGMENT, **options)
    for n in range(3):
        alone = PolarimetricLagSpectrum(swinging, edges[n : n + 2], DT, SEGMENT, **options)
        np.testing.assert_allclose(lags.chi2[n], alone.chi2[0], rtol=1e-8)
    assert lags.p_value_after_trials[0, 0] == pytest.approx(1 - (1 - lags.p_value[0, 0]) ** 6)
    table = lags.to_table()
    assert table["energy_low"].tolist() == [2, 4] * 3 and table["pa_lag"].unit == "rad"
    for versus, label in (("energy", "Energy (keV)"), ("frequency", "Frequency (Hz)")):
        assert lags.plot(versus=versus)[-1].get_xlabel() == label
    assert lags.plot_contours(freq_index=1)[1].get_xlabel() == "PA lag (deg)"


def test_short_intervals_do_not_bias_the_amplitude():
    stokes = forward.swinging(lambda lag: forward.wave(1, lag), 0.5, 0, 0.25)
    gti = [(2 * n, 2 * n + 1) for n in range(20_000)]
    events = forward.observe(1, forward.pulsed(0.25), stokes, gti=gti, rate=4)
    lags = PolarimetricLagSpectrum(events, (0.5, 1.5), DT, 1)
    truth = forward.noise_free(forward.pulsed(0.25), stokes, (0.5, 1.5), DT, 1, 1)
    assert abs(lags.pd_rms[0] - abs(truth["pd"])) < 3 * lags.pd_rms_err[0] < 0.04


@pytest.mark.parametrize("n_detectors", [1, 3])
def test_the_flux_rms_can_be_corrected_for_dead_time(n_detectors):
    options = {"dead_time": forward.DEAD_TIME, "n_detectors": n_detectors, "gti": [(0, 2000)]}
    events = forward.observe(1, forward.pulsed(0.06), **options)
    plain, corrected = (
        PolarimetricLagSpectrum(events, (0.5, 1.5), DT, SEGMENT, pairs="all", correct_deadtime=c)
        for c in (False, True)
    )
    assert corrected.flux_rms[0] == pytest.approx(0.06, abs=3 * corrected.flux_rms_err[0])
    assert plain.flux_rms[0] == pytest.approx(0.8 * corrected.flux_rms[0], rel=0.01)
    assert corrected.flux_rms_err[0] < 0.004


def test_a_weak_amplitude_is_shown_as_a_limit():
    lags = PolarimetricLagSpectrum(forward.observe(1, forward.pulsed(0.2)), BAND, DT, SEGMENT)
    row = lags.to_table()[0]
    assert np.isnan([row["pd_rms"], row["pd_lag"], row["pa_time_lag"]]).all()
    assert row["pd_rms_limit"] == lags.upper_limit().pd_rms[0] > lags.upper_limit(0.9).pd_rms[0]
    # Each part of the amplitude has an error of about sqrt(2 / events) for a perfect polarimeter.
    assert row["pd_rms_detectable"] == pytest.approx(3.035 * np.sqrt(2 / lags.n_events), rel=0.05)


def test_no_flux_variability_gives_chi2_alone():
    with pytest.warns(sp.PolarimetryWarning, match="flux does not vary"):
        lags = PolarimetricLagSpectrum(forward.observe(1, forward.pulsed(0)), BAND, DT, SEGMENT)
    assert 0.01 < lags.p_value[0] < 1
    assert np.isnan([lags.flux_rms, lags.pd_rms, lags.upper_limit().q_rms]).all()
    lags.plot()[0].figure.canvas.draw()


def test_no_mean_polarisation_gives_q_and_u():
    events = forward.observe(
        1, forward.pulsed(0.1), lambda t, e: 0.2 * forward.wave(1, np.pi / 2)(t) + 0j
    )
    with pytest.warns(sp.PolarimetryWarning, match="mean polarisation is not detected"):
        lags = PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)
    assert np.isnan(lags.pd_rms[0]) and lags.q_amplitude[0] == pytest.approx(0.2j, abs=0.015)
    assert lags.plot()[1].get_ylabel() == "q rms (%)"


def test_a_deep_pulse_and_one_detector_are_named(toy):
    with pytest.warns(sp.PolarimetryWarning, match="first order"):
        assert PolarimetricLagSpectrum(toy, BAND, DT, SEGMENT).nonlinear[0]
    with pytest.raises(sp.InsufficientDataError, match="pairs='all'"):
        PolarimetricLagSpectrum(toy.filter_detector_id(1), BAND, DT, SEGMENT)


def test_the_implied_curves_fit_the_angle_spectrum(swinging):
    spectrum = sp.PhiSpectrum(swinging, BAND, DT, SEGMENT)
    curves = PolarimetricLagSpectrum(swinging, BAND, DT, SEGMENT).predict(spectrum)
    misses = np.r_[
        (curves.rms - spectrum.rms) / spectrum.rms_err,
        (curves.phase_lag - spectrum.phase_lag) / spectrum.phase_lag_err,
    ]
    assert np.mean(misses**2) < 1.5 < 10 < spectrum.null_test().chi2_null / 38
