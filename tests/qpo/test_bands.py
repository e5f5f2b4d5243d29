"""Each component's flux in each energy band, and the warnings about components."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import stingray_polarimetry as sp
from stingray_polarimetry.fitting.inputs.amplitudes import AmplitudeData
from stingray_polarimetry.models.physical.precession import EmitterPrecession

from .. import forward
from ..qpo_model import ANALYSIS, Scene
from . import bands
from .bands import EDGES

RATES = (120, 120)
SCENE = {"span": 1024, "rms": {"qpo": 0.12, "noise": 0.12}, "swings": {"qpo": (0, 0.05j)}}


@pytest.fixture(scope="module")
def scene():
    return Scene(1, **SCENE)


@pytest.fixture(scope="module")
def events(scene):
    return bands.observe(scene, RATES, dead_time=forward.DEAD_TIME)


@pytest.fixture(scope="module")
def flux(events):
    return sp.FluxComponents(events, *ANALYSIS, harmonic=False, n_noise=1)


@pytest.fixture(scope="module")
def seen(events, flux):
    with pytest.warns(sp.PolarimetryWarning, match="dead time of 23%.*flux rms and the flux's lag"):
        return sp.ComponentPolarization(events, flux, energy_edges=EDGES)


@pytest.fixture(scope="module")
def true(events, flux):
    return sp.ComponentPolarization(events, flux, energy_edges=EDGES, correct_deadtime=True)


def test_each_band_has_its_own_rms_and_lag(scene, seen, true):
    expected = np.array([bands.truth(scene, name, RATES) for name in ("qpo", "noise")])
    np.testing.assert_allclose(abs(expected[0]), [0.05, 0.2])
    assert np.all(np.abs(true.flux_rms - abs(expected)) < 3 * true.flux_rms_err)
    assert np.all(np.abs(true.flux_lag - np.angle(expected)) < 3 * true.flux_lag_err)
    assert true.flux_rms_err[0].max() < 0.007 and true.flux_lag_err[0].max() < 0.06
    carried = expected[0] - (1 - 1 / (1 + 240 * forward.DEAD_TIME)) * expected[0].mean()
    assert np.all(np.abs(seen.flux_rms[0] - abs(carried)) < 3 * seen.flux_rms_err[0])
    np.testing.assert_array_equal(true.u_amplitude, seen.u_amplitude)
    assert true.caveats == ()


def test_one_band_of_everything_has_the_fitted_rms(events, flux):
    for edges in (None, [2, 8]):
        whole = sp.ComponentPolarization(events, flux, energy_edges=edges)
        np.testing.assert_allclose(whole.flux_rms.ravel(), flux.rms)
        np.testing.assert_allclose(whole.flux_rms_err.ravel(), flux.rms_err)
        np.testing.assert_allclose([whole.flux_lag, whole.flux_lag_err], 0, atol=1e-12)
        assert whole.caveats == ()


def test_a_band_drawn_by_lot_has_the_error_of_a_binomial(events, flux):
    """Its share f of the counts has the variance f (1 - f), where q has 2."""
    rng = np.random.default_rng(1)
    lots = sp.PolarimetricEventList(
        events.time,
        phi=rng.uniform(-np.pi / 2, np.pi / 2, len(events)),
        energy=np.where(rng.random(len(events)) < 0.1, 8, 2),
        detector_id=events.detector_id,
        mu=1.0,
        gti=events.gti,
    )
    with pytest.warns(sp.PolarimetryWarning, match="mean polarisation is not detected"):
        found = sp.ComponentPolarization(lots, flux, energy_edges=[2, 4, 8.1])
    of_q = np.sqrt(found.covariance[0, 1, 1, 1])
    across = found.flux_rms[0, 1] * found.flux_lag_err[0, 1]
    # It costs a little more to be blind to the nuisance template, as the flux always is.
    assert 1 < across / (of_q * np.sqrt(0.9 / 2)) < 1.1
    with pytest.raises(sp.InsufficientDataError, match="needs the live fraction"):
        sp.ComponentPolarization(lots, flux, correct_deadtime=True)


def test_the_waveform_has_its_bands_flux_with_or_without_the_correction(seen, true):
    for band in (0, 1):
        corrected = true.waveform(energy_index=band)
        harmonic = np.sqrt(2) * np.mean(corrected.flux * np.exp(2j * np.pi * corrected.phase))
        expected = true.flux_rms[0, band] * np.exp(1j * true.flux_lag[0, band])
        assert harmonic == pytest.approx(expected)
        as_seen = seen.waveform(energy_index=band)
        np.testing.assert_allclose([corrected.pd, corrected.pa], [as_seen.pd, as_seen.pa], 1e-6)
        for wanted, other, correct in ((corrected, seen, True), (as_seen, true, False)):
            again = other.waveform(energy_index=band, correct_deadtime=correct)
            np.testing.assert_allclose(again.flux, wanted.flux)
            np.testing.assert_allclose(again.flux_err, wanted.flux_err, rtol=0.25)


def test_a_fit_takes_the_flux_of_all_energies_as_it_was_seen(flux, seen, true):
    model = EmitterPrecession(sp.Emitter.atmosphere(), None)
    one, other = (AmplitudeData.of(result, model) for result in (seen, true))
    np.testing.assert_array_equal(one.vectors, other.vectors)
    np.testing.assert_array_equal(one.covariance, other.covariance)
    np.testing.assert_allclose(one.vectors[:, -1], flux.rms[0])
    assert one.dead == other.dead == pytest.approx(0.23, abs=0.01)


def test_the_lags_are_in_the_table_the_file_and_the_plot(true):
    true.write("a.fits")
    back = sp.ComponentPolarization.read("a.fits")
    table = back.to_table()
    np.testing.assert_array_equal(table["flux_lag"], true.flux_lag.ravel())
    np.testing.assert_array_equal(table["flux_lag_err"], true.flux_lag_err.ravel())
    axes = back.plot()
    assert axes.size == 5 and axes[0].figure.axes[1].get_ylabel() == "Flux lag (deg)"
    assert back.plot(plt.subplots(6)[1])[1].get_ylabel() == "Flux lag (deg)"


def test_spectra_without_energy_bands_are_refused_in_their_own_words(events, flux):
    with pytest.raises(sp.InvalidArgumentError, match=r"^spectra against energy.*energy_edges"):
        sp.ComponentPolarization(events, flux).to_xspec("a")


@pytest.mark.filterwarnings("ignore::stingray_polarimetry.PolarimetryWarning")
@pytest.mark.parametrize(("in_qpo", "may_have_leaked"), [(0.015, True), (0.08, False)])
def test_a_leak_is_named_only_where_it_could_explain_the_signal(
    events, flux, in_qpo, may_have_leaked
):
    swinging = Scene(1, **SCENE | {"swings": {"qpo": (0, in_qpo), "noise": (0, 0.25)}})
    found = sp.ComponentPolarization(swinging.redrawn(events, 1), flux)
    assert found.pa_p_value[0] < 0.01 and found.pa_rms[0] < found.pa_rms[1] / 2.5
    assert any(caveat.code == "leak" for caveat in found.caveats) == may_have_leaked
