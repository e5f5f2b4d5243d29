import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp

from .. import forward, obssim

SPIN = sp.Ephemeris(0, 1)
ANALYSIS = ((0.95, 1.05), 1 / 64, 10)


def swing(pa):
    return forward.swinging(lambda lag: forward.wave(1, lag), 0.5, pa, 0.15, 0.8, 0.2, -2.0)


def test_a_constant_source_folds_flat_whatever_the_gti():
    time = np.arange(0.005, 150, 0.01)
    events = sp.PolarimetricEventList(time, phi=np.sin(time * 1e3), gti=[[0, 150]])
    profile = sp.PulseProfile(events, sp.Ephemeris(0, 0.01), 10)
    np.testing.assert_allclose(profile.rate, 100)
    np.testing.assert_allclose(profile.exposure, [20] * 5 + [10] * 5)


def test_each_bin_is_the_mean_polarisation_of_its_events(swinging):
    one = swinging.filter_detector_id(1)
    profile = sp.PulseProfile(one, SPIN, 8)
    mean = one.apply_mask((one.time % 1 >= 0.25) & (one.time % 1 < 0.375)).polarization()
    for name in ("q", "u_err", "pd", "pd_err", "pa", "pa_err", "mdp99"):
        assert getattr(profile, name)[2] == pytest.approx(getattr(mean, name))
    assert profile.null_test().sigma > 10 and profile.plot_qu().get_xlabel() == "q (%)"


def test_steady_polarisation_gives_uniform_p_values():
    options = {"stokes": forward.steady(0.8, 1), "rate": 10, "gti": [(0, 100)]}
    found = [sp.PulseProfile(forward.observe(n, **options), SPIN).null_test() for n in range(600)]
    assert stats.kstest([test.p_value for test in found], "uniform").pvalue > 0.01


@pytest.mark.parametrize("kind", ["harmonics", "polynomial"])
def test_the_model_and_the_plot_cross_the_wrap_of_pa(kind):
    truth = swing(np.pi / 2)
    profile = sp.PulseProfile(forward.observe(1, stokes=truth, gti=[(0, 600)]), SPIN)
    assert np.ptp(profile.pa) > 2
    time = np.linspace(7, 8, 200)
    pd, pa = profile.model(kind)(time, None)
    assert np.abs(pd * np.exp(2j * pa) - truth(time)).mean() < 0.015
    drawn = profile.plot()[2].lines[0].get_ydata()
    assert drawn.size == 32 and np.ptp(drawn) < 40


@pytest.mark.chain
def test_the_fold_is_ixpeobssims(obssim_files):
    events = sp.PolarimetricEventList.from_ixpe(obssim_files)
    spin = sp.Ephemeris(obssim.epoch(obssim_files), obssim.FREQUENCY)
    plain = sp.PulseProfile(events, spin, 4, mu_weighted=False)
    theirs, error = obssim.fold(obssim_files, 4)
    assert (np.abs(plain.q + 1j * plain.u - theirs) < 0.15 * error.real).all()


@pytest.mark.chain
def test_a_pulsar_from_ixpeobssim_is_recovered(obssim_files):
    events = sp.PolarimetricEventList.from_ixpe(obssim_files)
    spin = sp.Ephemeris(obssim.epoch(obssim_files), obssim.FREQUENCY)
    profile = sp.PulseProfile(events, spin, 16)
    flux, stokes = obssim.true_stokes((np.arange(1600).reshape(16, 100) + 0.5) / 1600)
    truth = np.average(stokes, weights=flux, axis=1)
    pulls = np.r_[
        (profile.q - truth.real) / profile.q_err, (profile.u - truth.imag) / profile.u_err
    ]
    assert 0.4 < np.mean(pulls**2) < 1.8 and profile.null_test().sigma > 8
    spectra = [sp.PhiSpectrum(events, (0.8, 0.85), 1 / 64, 16, reference=n) for n in (1, 2, 3)]
    assert 0.5 < np.mean([profile.predict(one).chi2 / 38 for one in spectra]) < 1.5
    assert min(one.null_test().sigma for one in spectra) > 5


def test_fit_mu_returns_a_constant_modulation_factor():
    pulls = []
    for seed in range(30):
        events = forward.observe(seed, forward.pulsed(0.3), swing(0.3), mu=0.4)
        profile = sp.PulseProfile(events, SPIN)
        fitted = profile.fit_mu(sp.PhiSpectrum(events, *ANALYSIS))
        pulls.append((fitted.mu - 0.4) / fitted.mu_err)
        assert profile.effective_mu == pytest.approx(0.4) and fitted.mu_err < 0.03
    assert np.abs(pulls).max() < 3 and abs(np.mean(pulls)) < 0.4


def test_chi2_rises_by_one_at_one_error_from_the_fitted_mu(swinging):
    profile = sp.PulseProfile(swinging, SPIN)
    spectrum = sp.PhiSpectrum(swinging, *ANALYSIS)
    fitted = profile.fit_mu(spectrum)
    aside = [profile.predict(spectrum, mu=fitted.mu + side * fitted.mu_err) for side in (-1, 1)]
    assert np.mean([one.chi2 for one in aside]) - fitted.chi2 == pytest.approx(1, rel=0.01)


def test_leakage_from_the_band_scales_all_stokes_parameters_alike():
    """A pulse between two Fourier frequencies leaves under half of its power in either."""
    stokes = forward.swinging(lambda lag: forward.wave(1.05, lag), 0.5, 0.3, 0.15, 0.8, 0.2, -2.0)
    events = forward.observe(1, forward.pulsed(0.3, 1.05), stokes, mu=0.6, gti=[(0, 1000)])
    profile, spectrum = (
        sp.PulseProfile(events, sp.Ephemeris(0, 1.05)),
        sp.PhiSpectrum(events, (1, 1.1), 1 / 64, 10),
    )
    ours, papers = (profile.fit_mu(spectrum, scaling=scaling) for scaling in ("stokes", "flux"))
    assert ours.scale == pytest.approx(2 / np.pi, rel=0.04)
    assert ours.mu == pytest.approx(0.6, abs=3 * ours.mu_err)
    assert papers.mu < 0.6 - 10 * papers.mu_err


def test_a_band_without_the_pulse_is_named(swinging):
    spectrum = sp.PhiSpectrum(swinging, *ANALYSIS)
    with pytest.warns(sp.PolarimetryWarning, match="no pulse"):
        profile = sp.PulseProfile(swinging, sp.Ephemeris(0, 0.7))
    with pytest.raises(sp.InvalidArgumentError, match="no harmonic"):
        profile.predict(spectrum)
