"""The fit of the flux, its track, and other telescopes."""

import copy
import warnings
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stingray import AveragedCrossspectrum, EventList, Lightcurve

import stingray_polarimetry as sp
from stingray_polarimetry.fourier import filter_bank
from stingray_polarimetry.fourier.reference import Reference
from stingray_polarimetry.lags.result import amplitudes_of
from stingray_polarimetry.qpo.flux.shapes import Grid

from .. import forward
from ..qpo_model import ANALYSIS, BIPHASE, RMS, WIDTH, Scene

SWING = 0.06 * np.exp(1j)
TRANSFER = {"qpo": 0.7 * np.exp(1.2j), "harmonic": 0.5, "noise": 1.1 * np.exp(-0.3j)}


@pytest.fixture(scope="module")
def scene():
    return Scene(1, drift=0.12, swings={"qpo": (0, SWING)}, rms=RMS | {"harmonic": 0.07})


@pytest.fixture(scope="module")
def events(scene):
    return scene.observe()


@pytest.fixture(scope="module")
def flux(events):
    return sp.FluxComponents(events, *ANALYSIS)


@given(st.floats(0, 3), st.floats(0.02, 3))
def test_a_lorentzian_through_the_window_is_the_fejer_convolution(center, width):
    grid, fine = Grid.of(4, 1 / 16), np.arange(-100, 100, 0.004)
    line = width / (2 * np.pi) / ((fine - center) ** 2 + width**2 / 4)
    line /= 0.5 + np.arctan(2 * center / width) / np.pi
    truth = sum(
        np.sinc(freq / 16) ** 2 * (4 * np.sinc(4 * (freq[:, None] - fine)) ** 2 @ line * 0.004)
        for freq in (grid.freq[::5], 16 - grid.freq[::5])
    )
    np.testing.assert_allclose(grid.lorentzians(center, width)[0, ::5], truth, rtol=1e-3)


def test_the_qpo_is_found_and_followed(scene, flux):
    assert flux.names == ("qpo", "harmonic", "noise1")
    assert np.all(np.abs(flux.rms - [0.12, 0.07, 0.18]) < 3 * flux.rms_err)
    assert flux.width[0] == pytest.approx(WIDTH, rel=0.25)
    assert np.std(flux.track_freq - scene.centroid(flux.track_time - 2e8)) < WIDTH / 4
    assert flux.biphase == pytest.approx(BIPHASE, abs=3 * flux.biphase_err)


def test_the_astropy_model_is_stingrays_cospectrum():
    events = Scene(2, line="gaussian", rms={"qpo": 0.15, "noise": 0.18}).observe()
    model = sp.FluxComponents(events, 1 / 32, 64, harmonic=False, qpo=1).to_model()
    one, other = (events.filter_detector_id(n) for n in (1, 2))
    cross = AveragedCrossspectrum.from_events(one, other, 1 / 32, 64, norm="frac", silent=True)
    for low, high in ((0, 0.8), (1.1, 1.5)):
        band = (cross.freq > low) & (cross.freq < high)
        assert cross.power.real[band].mean() == pytest.approx(model(cross.freq[band]).mean(), 0.08)
    assert model["qpo"].x_0 == pytest.approx(1.3, abs=0.02)


def test_two_noise_components_are_told_apart_unless_one_is_asked_for():
    rng = np.random.default_rng(1)
    slow, fast = (forward.noise(forward.lorentzian(0, w), 4096, 1 / 256, rng)() for w in (0.1, 2))
    events = forward.observe(
        1, lambda t: np.maximum(1 + 0.15 * slow(t) + 0.2 * fast(t), 0), gti=[(0, 4096)], rate=100
    )
    with pytest.warns(sp.PolarimetryWarning, match="no QPO was found"):
        flux = sp.FluxComponents(events, 1 / 32, 32)
    assert np.isnan(flux.freq[:2]).all() and np.isnan(flux.track_freq).all()
    assert np.all(np.abs(flux.width[2:] - [0.2, 4]) < 3.5 * flux.width_err[2:])
    with pytest.warns(sp.PolarimetryWarning) as said:
        sp.FluxComponents(events, 1 / 32, 32, n_noise=1)
    assert any("the fit is poor" in str(one.message) for one in said)
    with pytest.warns(sp.PolarimetryWarning, match="has no qpo or harmonic"):
        found = sp.ComponentPolarization(events, flux)
    assert np.isnan(found.p_value[:2]).all() and (found.p_value[2:] > 0.001).all()
    with pytest.raises(sp.InsufficientDataError, match="no QPO"):
        found.waveform()


def test_the_errors_of_rms_and_width_are_those_of_the_fisher_matrix():
    wave = forward.noise(forward.lorentzian(0, 0.5), 2048, 1 / 256, np.random.default_rng(3))()
    events = forward.observe(
        3, lambda t: np.maximum(1 + 0.2 * wave(t), 0), gti=[(0, 2048)], rate=60
    )
    with pytest.warns(sp.PolarimetryWarning, match="no QPO was found"):
        flux = sp.FluxComponents(events, 1 / 32, 32, n_noise=1)
    rms, half_width = flux.rms[2], flux.width[2] / 2
    freq = np.arange(1, 512) / 32
    shape = 2 / np.pi * half_width / (freq**2 + half_width**2)
    power = rms**2 * shape
    noise = 2 * 2048 / len(events.time)
    variance = ((power + noise) ** 2 + noise**2 / 2) / 64  # of three detectors' cospectrum
    by_width = power * (freq**2 - half_width**2) / (freq**2 + half_width**2) / (2 * half_width)
    slopes = np.array([2 * rms * shape, by_width])
    expected = np.sqrt(np.diag(np.linalg.inv(slopes / variance @ slopes.T)))
    assert [flux.rms_err[2], flux.width_err[2]] == pytest.approx(expected, rel=0.06)


def test_a_pulse_and_a_steady_flux_are_no_qpo(cen_x3):
    with warnings.catch_warnings(record=True, action="always") as said:
        flux = sp.FluxComponents(cen_x3, 1 / 4, 64)
        steady = forward.observe(1, lambda t: 1 + 0 * t, gti=[(0, 1000)], rate=20)
        nothing = sp.FluxComponents(steady, *ANALYSIS)
    assert np.isnan(flux.freq[0]) and any("like a pulse" in str(one.message) for one in said)
    assert nothing.names == ("qpo", "harmonic") and nothing.plot().size == 3
    with pytest.raises(sp.InsufficientDataError, match="no component"):
        sp.ComponentPolarization(steady, nothing)


def test_a_background_an_eclipse_and_a_lost_detector_leave_the_amplitudes():
    scene = Scene(
        3,
        swings={"qpo": (0, 2 * SWING)},
        rms={"qpo": 0.15, "noise": 0.15},
        brightness=lambda t: (t < 3008) + 1e-6,
    )
    events = forward.over_background(
        3,
        scene.flux,
        scene.stokes,
        background=30,
        rate=60,
        gti=[(0, 4096)],
        scale=0.5,
        alive=lambda t, n: (n < 3) | (t > 1008),
    )
    flux = sp.FluxComponents(events, *ANALYSIS, harmonic=False)
    assert np.all(np.abs(flux.rms - 0.15) < 3 * flux.rms_err)
    for pairs in ("all", "cross"):
        found = sp.ComponentPolarization(events, flux, pairs=pairs)
        assert abs(found.u_amplitude[0] - 2 * SWING) < 3 * np.sqrt(found.covariance[0, 2, 2]) < 0.03


def test_the_amplitude_and_its_error_are_those_of_a_wiener_filter(scene):
    events = scene.observe(rate=200)
    flux = sp.FluxComponents(events, *ANALYSIS)
    found = sp.ComponentPolarization(events, flux)
    error = np.sqrt(found.covariance[0, 2, 2])
    assert abs(found.u_amplitude[0] - SWING) < 3 * error < 0.01
    assert abs(found.q_amplitude[0]) < 3 * error
    # With all slopes free, the variance of one is 2 / N times its element of the inverse of M.
    freq = np.arange(1, 128) / 16
    spectra = (
        np.array([flux.to_model()[name](freq) for name in flux.names]) * np.sinc(freq / 16) ** 2
    )
    matrix = spectra / (spectra.sum(axis=0) + 2 / 600) @ spectra.T / 16
    noise = flux.rms[0] * np.sqrt(2 / found.n_events * np.linalg.inv(matrix)[0, 0])
    assert found.detectable_amplitude().u_rms[0] == pytest.approx(3.035 * noise, rel=0.06)

    wave = found.waveform()
    angle = 2 * np.pi * wave.phase
    true_flux = 1 + np.sqrt(2) * (0.12 * np.cos(angle) + 0.07 * np.cos(2 * angle - BIPHASE))
    true_u = np.sqrt(2) * abs(SWING) * np.cos(angle - np.angle(SWING)) / true_flux
    assert np.abs(wave.flux - true_flux).max() < 0.02
    assert np.all(np.abs(wave.pa - np.arctan2(true_u, 0.3) / 2) < 4 * wave.pa_err)
    # Two harmonics of four numbers each add their variances to that of the mean.
    variances = found.pa_rms_err[:2] ** 2
    expected = np.sqrt(2 * variances.sum() + (found.mean_err / 0.6) ** 2)
    assert wave.pa_err.mean() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("with_telescope", [False, True])
def test_the_correlation_of_components_is_that_of_their_filters_at_the_events(
    scene, events, with_telescope, monkeypatch
):
    other = scene.telescope(1000, TRANSFER) if with_telescope else None
    flux = sp.FluxComponents(events, *ANALYSIS, reference=other)
    outputs, read_off = defaultdict(dict), Reference.read_off

    def recorded(self, batch, amplitudes, index, detector):
        z = read_off(self, batch, amplitudes, index, detector)
        outputs[index][batch.which.start] = z.copy()
        return z

    monkeypatch.setattr(Reference, "read_off", recorded)
    monkeypatch.setattr(filter_bank, "BANK_COST", np.inf)  # a bank never stores z
    found = sp.ComponentPolarization(events, flux)
    z = [np.concatenate([v for _, v in sorted(outputs[n].items())]) for n in range(3)]
    truth, budget = np.corrcoef(z), amplitudes_of(found).stokes.budget
    assert not found.settings["guarded"] and abs(truth[0, 2]) > 0.1
    np.testing.assert_allclose(budget.correlation, truth, atol=0.05)  # the truth scatters by 0.02
    whole = budget.between_bands()[:, 0, 2, :, 0, 2]  # Re u with Re u
    assert whole[1, 2] / np.sqrt(whole[1, 1] * whole[2, 2]) == pytest.approx(
        truth[1, 2].real, abs=0.03
    )


def test_a_changing_rms_is_named():
    scenes = [Scene(4, rms={"qpo": rms, "noise": 0.1}) for rms in (0.25, 0.12)]
    events = forward.observe(
        4, lambda t: np.where(t < 2000, *(s.flux(t) for s in scenes)), gti=[(0, 4096)], rate=40
    )
    flux = sp.FluxComponents(events, *ANALYSIS, harmonic=False)
    with pytest.warns(sp.PolarimetryWarning, match="rms of the flux changes"):
        sp.ComponentPolarization(events, flux)


def test_results_survive_a_file_and_can_be_used_again(scene, events):
    other = scene.telescope(300, gti=[(0, 1000)])
    flux = sp.FluxComponents(events, *ANALYSIS, reference=other)
    found = sp.ComponentPolarization(events, flux, energy_edges=[2, 3, 8])
    assert found.pa_rms.shape == (3, 2) and list(found.to_table()["component"][:3]) == [
        "qpo",
        "qpo",
        "harmonic",
    ]
    for suffix in ("ecsv", "fits"):
        found.write(f"a.{suffix}")
        back = sp.ComponentPolarization.read(f"a.{suffix}")
        again = sp.ComponentPolarization(events, back.components, energy_edges=[2, 3, 8])
        np.testing.assert_allclose(again.covariance, found.covariance, rtol=1e-12)
        np.testing.assert_array_equal(
            back.waveform(energy_index=1).pa, found.waveform(energy_index=1).pa
        )
    for versus, label in (("energy", "Energy (keV)"), ("frequency", "")):
        assert back.plot(versus=versus)[-1].get_xlabel() == label


@pytest.mark.parametrize("kind", ["events", "light curve", "pieces"])
def test_a_reference_sharpens_the_signal_and_leaves_the_lag_against_our_flux(scene, kind):
    events, other = (
        scene.observe(rate=15),
        scene.telescope(1500, TRANSFER, [(100, 1500), (2000, 3500)]),
    )
    if kind == "light curve":
        other = other.to_lc(1 / 100)
    elif kind == "pieces":
        other = [scene.telescope(1500, TRANSFER, [pair]) for pair in [(2000, 3500), (100, 1500)]]
    plain, guided = (
        sp.ComponentPolarization(
            events, sp.FluxComponents(events, *ANALYSIS, harmonic=False, reference=one)
        )
        for one in (None, other)
    )
    error = np.sqrt(guided.covariance[0, 2, 2])
    assert error < 0.9 * np.sqrt(plain.covariance[0, 2, 2])
    assert abs(guided.u_amplitude[0] - SWING) < 3 * error
    assert guided.components.settings["reference"][0]["segments"] == 179


def changed(other, seconds=0, **attributes):
    other = copy.copy(other)
    other.time, other.gti = other.time + seconds, other.gti + seconds
    vars(other).update(attributes)
    return other


def test_a_reference_on_another_clock_is_refused_with_the_cause(scene, events):
    other = scene.telescope(300)
    drifting = changed(other, timeref=None)
    drifting.time = other.time + 200 + 1e-4 * (other.time - other.time[0])
    for wrong, cause in (
        (changed(other, timeref="solarsystem"), "barycentre both"),
        (drifting, "not coherent.*barycentred"),
        (changed(other, mjdref=0), "true MJDREF"),
        (changed(other, mjdref=55197.00076601852), "days apart.*MJDREF"),
        (changed(other, mjdref=56658.0), "not coherent.*MJDREF"),
        (changed(other, 1.0), r"\+(1|0\.9\d|1\.1) s off.*MJDREF"),
        (changed(other, 5000), "does not overlap"),
        (other.to_lc(0.5), "raise dt"),
        (EventList(events.time, gti=events.gti, mjdref=events.mjdref), "own events"),
        ("nicer.evt", "EventList or Lightcurve"),
    ):
        with pytest.raises(sp.PolarimetryError, match=cause):
            sp.FluxComponents(events, *ANALYSIS, reference=wrong)


def test_holes_in_a_light_curve_are_left_out(scene, events):
    curve = scene.telescope(300).to_lc(1 / 16)
    counts = np.where(np.arange(curve.n) // 256 == 3, np.nan, curve.counts)
    curve = Lightcurve(
        curve.time, counts, gti=curve.gti, mjdref=curve.mjdref, dt=1 / 16, skip_checks=True
    )
    flux = sp.FluxComponents(events, *ANALYSIS, reference=curve)
    assert flux.settings["reference"][0]["segments"] == 255


def test_bad_requests_are_refused(events, flux):
    for call, cause in (
        (lambda: sp.FluxComponents(events, *ANALYSIS, qpo=20), "outside"),
        (lambda: sp.FluxComponents(events, 1, 16), "Fourier frequencies"),
        (lambda: sp.FluxComponents(events, *ANALYSIS, n_noise=9), "n_noise"),
        (lambda: sp.FluxComponents(events.filter_detector_id(1), *ANALYSIS), "two detectors"),
        (lambda: sp.ComponentPolarization(events.select(energy=(3, 8)), flux), "other events"),
        (lambda: sp.QPOSource(1, pa_rms=0.1), "dict"),
    ):
        with pytest.raises(sp.PolarimetryError, match=cause):
            call()


def test_shuffles_follow_chi2(events, flux):
    test = sp.shuffle_test(events, sp.ComponentPolarization(events, flux), 25, rng=1)
    assert test.p_value[0] == 1 / 26 and test.shuffled.mean() == pytest.approx(4, abs=1)
    assert list(test.to_table()["component"]) == list(flux.names)


def test_the_simulated_source_and_its_plan_give_what_was_asked(monkeypatch):
    monkeypatch.setattr("stingray_polarimetry.simulator.planning._PILOT_EVENTS", 1e6)
    swings = {"pa_rms": {"qpo": 0.1}, "pa_lag": {"qpo": -1}, "pd_rms": {"noise": 0.05}}
    source = sp.QPOSource(1.3, drift=0.1, drift_period=3000, harmonic_rms=0.08, pd=0.4, **swings)
    instrument = sp.Instrument(dead_time=0)
    events = sp.simulate_observation(source, 8000, 200, instrument=instrument, rng=1)
    flux = sp.FluxComponents(events, *ANALYSIS)
    found = sp.ComponentPolarization(events, flux)
    assert np.all(np.abs(flux.rms - [0.12, 0.08, 0.18]) < 3 * flux.rms_err)
    assert flux.biphase == pytest.approx(0.8, abs=3 * flux.biphase_err)
    assert found.pa_lag[0] == pytest.approx(-1, abs=3 * found.pa_lag_err[0])
    assert found.pd_rms[2] == pytest.approx(0.05, abs=3 * found.pd_rms_err[2])
    plan = sp.ExposurePlan(source, 200, "qpo", *ANALYSIS, pairs="all", instrument=instrument, rng=2)
    assert np.sqrt(8000 * plan.chi2_rate) == pytest.approx(np.sqrt(found.chi2[0] - 4), abs=3)
