"""The polarimeter's own soft photons as a reference, against a forward model with dead time."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from stingray import EventList

import stingray_polarimetry as sp
from stingray_polarimetry.qpo.components import model_of

from .. import forward, soft_model
from ..qpo_model import ANALYSIS, Scene

SWING = 0.04 * np.exp(1j)


@pytest.fixture(scope="module")
def scene():
    return Scene(1, 2048, rms={"qpo": 0.15, "noise": 0.18}, swings={"qpo": (0, SWING)})


@pytest.fixture(scope="module")
def bands(scene):
    """A dead time of 20 ms does at 16 counts/s what IXPE's does at 260."""
    return soft_model.observe(scene, 16, dead_time=0.02)


def fit(events, reference):
    options = {"harmonic": False, "n_noise": 1, "track": False}
    return sp.FluxComponents(events, *ANALYSIS, reference=reference, **options)


def expected(scene, events, flux, pairs="all"):
    """The QPO's amplitude over the true one, without the angles' noise."""
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        found = sp.ComponentPolarization(
            soft_model.without_angle_noise(scene, events), flux, pairs=pairs
        )
    return found.u_amplitude[0] / SWING


def error(events, flux, pairs="all"):
    """Of the QPO's amplitude along q, which has no signal."""
    return np.sqrt(sp.ComponentPolarization(events, flux, pairs=pairs).covariance[0, 0, 0])


@pytest.mark.parametrize("n_detectors", [2, 3])
def test_the_transfer_is_free_of_shared_dead_time(scene, n_detectors):
    """Both bands have one flux, so it is 1. Pairs within a detector would lower it."""
    hard, soft = soft_model.observe(scene, 40, dead_time=0.005, n_detectors=n_detectors)
    (found,) = model_of(fit(hard, soft)).references
    assert (np.abs(found.transfer - 1) < 3.5 * found.transfer_err).all()
    assert found.transfer_err.max() < 0.12


def test_ixpe_events_without_their_detectors_get_a_warning(scene):
    hard, soft = soft_model.observe(scene, 16)
    bare = EventList(soft.time, gti=soft.gti, mjdref=soft.mjdref, mission="ixpe")
    with pytest.warns(sp.PolarimetryWarning, match="dead time that it shares"):
        fit(hard, bare)


@pytest.mark.parametrize("pairs", ["all", "cross"])
def test_soft_photons_shrink_the_error_and_keep_the_hard_lag(scene, pairs):
    hard, soft = soft_model.observe(scene, 16, 2.0, soft_model.TRANSFER)
    flux = fit(hard, soft)
    assert flux.settings["reference"] == [{"name": "soft photons", "segments": 128}]
    assert abs(expected(scene, hard, flux, pairs) - 1) < 0.07
    assert error(hard, flux, pairs) < 0.95 * error(hard, fit(hard, None), pairs)


@pytest.mark.parametrize(("ratio", "transfer"), [(0.8, {"qpo": 0}), (1e-4, None)])
def test_a_soft_band_without_the_qpo_costs_nothing(scene, ratio, transfer):
    hard, soft = soft_model.observe(scene, 16, ratio, transfer)
    assert error(hard, fit(hard, soft)) < 1.015 * error(hard, fit(hard, None))


def test_soft_photons_in_pieces_and_with_another_telescope(scene):
    hard, soft = soft_model.observe(scene, 16, 2.0, soft_model.TRANSFER)
    start = soft_model.START
    pieces = [soft.select(time=(start + a, start + b)) for a, b in ((1024, 1800), (0, 800))]
    other = scene.telescope(100, {"qpo": 0.9j}, [(500, 1500)])
    flux = fit(hard, [pieces[0], other, pieces[1]])
    assert [one["segments"] for one in flux.settings["reference"]] == [48 + 50, 61]
    for pairs in ("all", "cross"):
        assert abs(expected(scene, hard, flux, pairs) - 1) < 0.07
    assert error(hard, flux) < min(error(hard, fit(hard, one)) for one in (pieces, other))


def test_soft_photons_of_one_detector_or_none(scene):
    hard, soft = soft_model.observe(scene, 16, 3.0)
    flux = fit(hard, soft.select(detectors=2))
    assert abs(expected(scene, hard, flux, "cross") - 1) < 0.07
    assert fit(hard, sp.PolarimetricEventList()).settings["reference"] == []


def test_shared_events_and_other_clocks_are_refused(bands):
    hard, soft = bands
    few_shared = soft.join(hard.apply_mask(np.arange(len(hard)) % 50 == 0), "union")
    moved = forward.with_angles(soft, soft.phi, mjdref=soft.mjdref, timeref="solarsystem")
    with pytest.warns(sp.PolarimetryWarning, match="barycent"):
        deorbited = soft.deorbit(sp.BinaryOrbit(1e4, 1.0, 60000.0))
    for wrong, cause in (
        (hard, "own events"),
        (few_shared, "own events"),
        (moved, "barycentre both"),
        (deorbited, "binary orbit"),
        (soft.shift(1e4), "does not overlap"),
    ):
        with pytest.raises(sp.PolarimetryError, match=cause):
            fit(hard, wrong)


@pytest.mark.long
def test_shuffles_reinjection_stacks_and_fits_take_the_result(scene):
    hard, soft = soft_model.observe(scene, 16)
    flux = fit(hard, soft)
    found = sp.ComponentPolarization(hard, flux)
    shuffled = sp.shuffle_test(hard, found, 5, rng=1, silent=True)
    assert np.ravel(shuffled.p_value)[0] == pytest.approx(1 / 6)
    steady = sp.reinject(hard, lambda time, energy: (0.3, 0.0), rng=1)
    assert sp.ComponentPolarization(steady, flux).p_value[0] > 0.01 > found.p_value[0]

    later = soft_model.observe(replace(scene, seed=2), 16)
    later = [band.shift(1e4) for band in later]
    stacked = sp.stack([found, sp.ComponentPolarization(later[0], fit(*later))])
    assert abs(stacked.pa_lag[0] - np.angle(SWING)) < 3 * stacked.pa_lag_err[0] < 0.6
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        fitted = sp.PolarizationFit(found, sp.Precession(), fixed={"inclination": 1.0})
    assert abs(fitted.values["pd"] - scene.mean) < 0.02


def test_a_saved_fit_is_small_and_gives_the_same_answer(bands, tmp_path):
    hard, soft = bands
    flux = fit(hard, soft)
    flux.write(tmp_path / "soft.fits")
    fit(hard, None).write(tmp_path / "plain.fits")
    extra = (tmp_path / "soft.fits").stat().st_size - (tmp_path / "plain.fits").stat().st_size
    assert extra < 1.5 * len(soft)  # bytes
    again = sp.FluxComponents.read(tmp_path / "soft.fits")
    found = [sp.ComponentPolarization(hard, one, pairs="cross") for one in (flux, again)]
    np.testing.assert_array_equal(found[0].u_amplitude, found[1].u_amplitude)
