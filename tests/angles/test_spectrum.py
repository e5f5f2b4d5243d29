import numpy as np
import pytest
from scipy import stats
from stingray.fourier import error_on_averaged_cross_spectrum

import stingray_polarimetry as sp

from .. import forward
from .test_crossspectrum import in_band, stingrays

ANALYSIS = ((0.95, 1.05), 1 / 16, 10)


def rebuilt(events, **changes):
    kept = {name: getattr(events, name) for name in ("time", "q", "u", "detector_id", "gti")}
    return sp.PolarimetricEventList(**kept | changes)


@pytest.mark.parametrize(("pd_rms", "pa_rms"), [(0.12, 0), (0, 0.12), (0.1, 0.1)])
def test_the_curves_are_the_closed_form(pd_rms, pa_rms):
    """With PD and PA varying to first order, so that the closed form is exact."""
    flux_rms, pd, pa, pd_lag, pa_lag, mu = 0.25, 0.4, 0.5, 0.8, -2.0, 0.9
    flux = forward.pulsed(flux_rms)

    def stokes(time, energy):
        swing = pd_rms * forward.wave(1, pd_lag)(time)
        swing = swing + 2j * pd * pa_rms * forward.wave(1, pa_lag)(time)
        return (pd + swing / flux(time)) * np.exp(2j * pa)

    spectrum = sp.PhiSpectrum(forward.observe(1, flux, stokes, mu=mu, gti=[(0, 2000)]), *ANALYSIS)
    turn = mu * np.sinc(1 / 20) * np.exp(2j * (spectrum.phi - pa))
    swing = turn.real * pd_rms * np.exp(1j * pd_lag)
    swing = swing + turn.imag * 2 * pd * pa_rms * np.exp(1j * pa_lag)
    truth = np.sinc(1 / 16) * (flux_rms + swing / (1 + pd * turn.real))
    pulls = np.r_[
        (spectrum.rms - np.abs(truth)) / spectrum.rms_err,
        (spectrum.phase_lag - np.angle(truth)) / spectrum.phase_lag_err,
    ]
    assert 0.5 < np.mean(pulls**2) < 1.7
    for test in (spectrum.null_test(), spectrum.f_test()):
        assert test.sigma > 8 and (test.dof_null, test.dof_sine) == (38, 34)
        np.testing.assert_allclose(test.rms_sine, np.abs(truth), atol=0.05)


def test_a_late_subject_has_a_positive_lag(toy):
    late = rebuilt(toy, time=toy.time + 0.1 * (toy.detector_id != 3)).apply_gtis()
    lags = sp.PhiSpectrum(late, *ANALYSIS).phase_lag
    assert lags.mean() == pytest.approx(0.628, abs=0.04)
    swapped = sp.PhiSpectrum(late.filter_detector_id([1, 3]), *ANALYSIS, reference=1).phase_lag
    assert swapped.mean() == pytest.approx(-0.628, abs=0.05)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_errors_of_a_strong_pulse_are_the_closed_form(weighted):
    """A band's complex rms is √2 times the mean of exp(iθ) over its events, at pulse phases θ.

    For a pulse of rms r, 2 var(cos θ) = 1 - r² and 2 var(sin θ) = 1.
    """
    events = forward.observe(1, forward.pulsed(0.5), gti=[(0, 400)])
    weight = np.ones(len(events))
    if weighted:
        weight = np.random.default_rng(1).uniform(0, 1, len(events)) ** 2
        events = rebuilt(events, weight=weight)
    spectrum = sp.PhiSpectrum(events, *ANALYSIS)
    by_band = [weight[in_band(events, j)] for j in range(20)]
    n_effective = np.array([w.sum() ** 2 / np.sum(w**2) for w in by_band])
    np.testing.assert_allclose(spectrum.rms_err, np.sqrt(0.75 / n_effective), rtol=0.02)
    np.testing.assert_allclose(
        spectrum.phase_lag_err, 1 / np.sqrt(n_effective) / spectrum.rms, rtol=0.02
    )
    n_subject = np.sum(events.detector_id != 3)
    assert spectrum.flux_snr == pytest.approx(0.5 * np.sqrt(n_subject / 0.75), rel=0.02)


def test_the_null_test_is_a_plain_weighted_fit(toy):
    spectrum = sp.PhiSpectrum(toy, *ANALYSIS)
    counts = [np.sum(in_band(toy, j)) for j in range(20)]
    complex_rms = spectrum.rms * np.exp(1j * spectrum.phase_lag)
    aligned = complex_rms * np.exp(-1j * np.angle(np.average(complex_rms, weights=counts)))
    design = np.column_stack([np.ones(20), np.cos(2 * spectrum.phi), np.sin(2 * spectrum.phi)])
    parts = (
        (aligned.real, spectrum.rms_err),
        (aligned.imag, spectrum.rms * spectrum.phase_lag_err),
    )
    null, sine = (
        sum(np.linalg.lstsq(design[:, :n] / e[:, None], v / e, rcond=None)[1][0] for v, e in parts)
        for n in (1, 3)
    )
    test = spectrum.null_test()
    assert (test.chi2_null, test.chi2_sine) == pytest.approx((null, sine))
    assert test.p_value == pytest.approx(stats.chi2.sf(null - sine, 4))


def test_ingrams_errors_are_stingrays_function_of_stingrays_spectra():
    events = forward.observe(1, gti=[(0, 400)], rate=60)
    spectrum = sp.PhiSpectrum(events, (0.9, 1.2), 1 / 16, 10, errors="ingram")
    band, whole = stingrays(events, in_band(events, 5)), stingrays(events, events.detector_id != 3)
    cross, subject, reference, cospectrum = (
        values[8:11].mean()
        for values in (band.power, band.pds1.power, band.pds2.power, whole.power.real)
    )
    *_, phase_err, modulus_err = error_on_averaged_cross_spectrum(
        cross,
        subject.real,
        reference.real,
        120,
        2 / band.countrate1,
        reference.real - cospectrum,
        common_ref=True,
    )
    scale = np.sqrt(0.3 / cospectrum)
    found = (spectrum.rms[5], spectrum.rms_err[5], spectrum.phase_lag_err[5])
    assert found == pytest.approx((abs(cross) * scale, modulus_err * scale, phase_err), rel=1e-8)


def test_the_f_test_is_a_plain_weighted_fit(swinging):
    with pytest.warns(sp.PolarimetryWarning, match="30 averaged powers"):
        test = (spectrum := sp.PhiSpectrum(swinging, *ANALYSIS, errors="ingram")).f_test()
    design = np.column_stack([np.ones(20), np.cos(2 * spectrum.phi), np.sin(2 * spectrum.phi)])
    pairs = ((spectrum.rms, spectrum.rms_err), (spectrum.phase_lag, spectrum.phase_lag_err))
    null, sine = (
        sum(np.linalg.lstsq(design[:, :n] / e[:, None], v / e, rcond=None)[1][0] for v, e in pairs)
        for n in (1, 3)
    )
    assert (test.chi2_null, test.chi2_sine) == pytest.approx((null, sine))
    assert test.p_value == pytest.approx(stats.f.sf((null - sine) / 4 / (sine / 34), 4, 34))


def test_weighted_events_keep_calibrated_errors():
    chi2 = []
    for seed in range(150):
        events = forward.observe(seed, rate=30, gti=[(0, 100)])
        weight = np.random.default_rng(seed).uniform(0, 1, len(events)) ** 2
        chi2.append(sp.PhiSpectrum(rebuilt(events, weight=weight), *ANALYSIS).null_test().chi2_null)
    assert np.mean(chi2) / 38 == pytest.approx(1, abs=0.06)


def test_odd_stokes_parameters_are_used_as_they_are(toy):
    q, u = toy.q.copy(), toy.u.copy()
    odd = np.flatnonzero(toy.detector_id == 1)[:2]
    q[odd], u[odd] = [13, 0], 0
    events = rebuilt(toy, q=q, u=u)
    assert events.polarization().q == pytest.approx(q.mean())
    spectrum = sp.PhiSpectrum(events, *ANALYSIS)
    assert np.isfinite([spectrum.rms, spectrum.rms_err, spectrum.null_test().rms_sine]).all()
    total = sum(curve.counts.sum() for curve in sp.PhiBandLightcurves(events, 1))
    assert total == pytest.approx(np.sum(toy.detector_id != 3) - 2 + 6.5)


def test_empty_angle_bands(toy):
    gappy = toy.apply_mask(~in_band(toy, 4) | (toy.time < toy.gti[0, 0] + 50))
    spectrum = sp.PhiSpectrum(gappy, *ANALYSIS)
    assert spectrum.m == 20 and spectrum.rms[4] == pytest.approx(0.35, abs=0.1)
    empty = toy.apply_mask(~in_band(toy, 4))
    with pytest.warns(sp.PolarimetryWarning, match=r"bands \[4\] are empty"):
        spectrum = sp.PhiSpectrum(empty, *ANALYSIS)
        assert np.isnan(sp.PolarimetricAveragedCrossspectrum(empty, 1 / 16, 10).band(4).power).all()
    assert np.flatnonzero(np.isnan(spectrum.rms)).tolist() == [4]
    with pytest.warns(sp.PolarimetryWarning, match="left out of the fit"):
        assert spectrum.null_test().dof_null == 36


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_warns_and_detects_nothing(seed):
    with pytest.warns(sp.PolarimetryWarning, match="flux does not vary"):
        spectrum = sp.PhiSpectrum(forward.observe(seed, forward.pulsed(0), rate=20), *ANALYSIS)
    assert spectrum.null_test().sigma < 3 and len(spectrum.to_table()) == 20
    spectrum.plot()[0].figure.canvas.draw()


def test_the_f_test_warns_in_a_faint_band():
    events = forward.observe(1, forward.pulsed(0.08), rate=30, gti=[(0, 400)])
    with pytest.warns(sp.PolarimetryWarning, match="false detections|left out"):
        sp.PhiSpectrum(events, *ANALYSIS).f_test()


def test_one_detector_and_a_missing_reference_are_named(toy):
    with pytest.raises(sp.InsufficientDataError, match="only one detector"):
        sp.PhiSpectrum(toy.filter_detector_id(1), *ANALYSIS)
    with pytest.raises(sp.InsufficientDataError, match=r"detectors are \[1, 2, 3\]"):
        sp.PhiSpectrum(toy, *ANALYSIS, reference=4)
