"""A QPO with several peaks: each gets a component, and none leaves its signal to the noise."""

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.caveats import held

from ..qpo_model import ANALYSIS, BIPHASE, FREQ, Scene, ramp

SWING = 0.08 * np.exp(1j)


def fitted(events, analysis=ANALYSIS, **options):
    """The fit, and the codes of its warnings."""
    with held():
        flux = sp.FluxComponents(events, *analysis, silent=True, **options)
    return flux, [caveat.code for caveat in flux.caveats]


def assert_only_swing_is_in(name, events, flux):
    with held():
        found = sp.ComponentPolarization(events, flux, silent=True)
    row = flux.names.index(name)
    assert abs(found.u_amplitude[row] - SWING) < 3.5 * np.sqrt(found.covariance[row, 2, 2]) < 0.04
    assert np.nanmin(np.delete(found.p_value, row)) > 1e-3


@pytest.fixture(scope="module")
def strong_harmonic():
    rms = {"qpo": 0.08, "harmonic": 0.12, "noise": 0.15}
    return Scene(1, 2048, rms=rms, swings={"qpo": (0, SWING)}).observe(rate=100)


def test_the_lowest_locked_peak_is_the_qpo_though_its_harmonic_is_stronger(strong_harmonic):
    flux, codes = fitted(strong_harmonic)
    assert flux.names == ("qpo", "harmonic", "noise1") and codes == ["other_fundamental"]
    assert "subharmonic=True or qpo=2.5" in flux.caveats[0].message
    assert np.all(np.abs(flux.rms - [0.08, 0.12, 0.15]) < 3 * flux.rms_err)
    assert flux.biphase == pytest.approx(BIPHASE, abs=3 * flux.biphase_err)
    assert_only_swing_is_in("qpo", strong_harmonic, flux)


def test_a_fundamental_is_not_set_free_because_its_harmonic_was_first_fitted_a_little_off():
    rms = {"qpo": 0.08, "harmonic": 0.12, "noise": 0.18}
    flux, _ = fitted(Scene(9, rms=rms, swings={"qpo": (0, 0.75 * SWING)}).observe())
    assert flux.freq == pytest.approx([FREQ, 2 * FREQ, 0], rel=0.01)


@pytest.mark.parametrize("options", [{"subharmonic": True}, {"qpo": 2.4}])
def test_the_user_may_take_the_upper_peak_as_the_qpo(strong_harmonic, options):
    flux, codes = fitted(strong_harmonic, **options)
    assert flux.names == ("qpo", "harmonic", "subharmonic", "noise1") and not codes
    np.testing.assert_allclose(flux.freq, [2 * FREQ, np.nan, FREQ, 0], rtol=0.01)


def test_a_peak_that_is_not_to_be_fitted_is_named(strong_harmonic):
    flux, codes = fitted(strong_harmonic, harmonic=False)
    assert "unfitted_peak" in codes and all(name.startswith("noise") for name in flux.names[1:])
    flux, codes = fitted(strong_harmonic, qpo=0.3)
    assert {"no_qpo", "unfitted_peak"} <= set(codes)


@pytest.mark.long
def test_a_lowest_peak_that_is_too_narrow_to_resolve_is_still_the_qpo():
    rms = {"qpo": 0.12, "subharmonic": 0.08, "noise": 0.1}
    flux, codes = fitted(Scene(2, 2048, rms=rms, track=ramp(1, 2.5, 2048)).observe(), (1 / 16, 8))
    assert codes == ["other_fundamental"]
    assert np.all(np.abs(flux.rms[:2] - [0.08, 0.12]) < 3.5 * flux.rms_err[:2])


def test_a_subharmonic_and_a_third_harmonic_are_fitted_and_saved():
    rms = {"qpo": 0.14, "harmonic": 0.08, "subharmonic": 0.07, "harmonic3": 0.08, "noise": 0.1}
    events = Scene(2, 2048, drift=0.1, rms=rms, swings={"subharmonic": (0, SWING)}).observe(150)
    flux, codes = fitted(events, subharmonic=True)
    assert flux.names == ("qpo", "harmonic", "subharmonic", "harmonic3", "noise1") and not codes
    assert np.all(np.abs(flux.rms - list(rms.values())) < 3.5 * flux.rms_err)
    flux.write("flux.fits")
    assert_only_swing_is_in("subharmonic", events, sp.FluxComponents.read("flux.fits"))


@pytest.mark.long
@pytest.mark.parametrize(("freq", "drift"), [(FREQ / 2, 0), (3.3, 0.1)])
def test_a_peak_with_a_phase_of_its_own_is_not_the_qpo(freq, drift):
    rms = {"qpo": 0.14, "stray": 0.08, "noise": 0.1}
    scene = Scene(5, 2048, drift=drift, rms=rms, stray_freq=freq, swings={"stray": (0, SWING)})
    events = scene.observe(rate=100)
    flux, codes = fitted(events)
    assert flux.names == ("qpo", "harmonic", "peak1", "noise1") and not codes
    assert flux.freq[2] == pytest.approx(freq, abs=3.5 * flux.freq_err[2])
    assert_only_swing_is_in("peak1", events, flux)


def test_a_missing_subharmonic_is_named_and_a_missing_harmonic_is_not():
    events = Scene(4, 1024, rms={"qpo": 0.14, "noise": 0.1}).observe()
    flux, codes = fitted(events, subharmonic=True)
    assert codes == ["no_subharmonic"] and np.isnan(flux.rms[1:3]).all()
