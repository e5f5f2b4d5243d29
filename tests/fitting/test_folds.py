"""Fits of folds in energy bands, and of folds whose bins share the off-pulse noise."""

import numpy as np
import pytest
from scipy import optimize

import stingray_polarimetry as sp

from ..pulse import nebula
from ..pulse.nebula import BANDS, GEOMETRY, OFF_PULSE, SPIN

pytestmark = pytest.mark.filterwarnings("ignore:.*above its background")
ANGLES = ("inclination", "obliquity", "spin_pa")
KNOWN = {"inclination": GEOMETRY["inclination"]}


def alone(seed, phase0=GEOMETRY["phase0"], edges=BANDS):
    """With no nebula, and a pulse that never falls to zero."""
    stokes = nebula.swinging(0.8, phase0)
    events = nebula.observe(seed, stokes, 60_000, 0, nebula.shallow, start=10.0 * seed)
    return sp.PulseProfile(events, SPIN, 12, energy_edges=edges)


@pytest.fixture(scope="module")
def banded():
    return alone(1)


@pytest.fixture(scope="module")
def net():
    events = nebula.observe(1, nebula.swinging(0.8), 100_000, 50_000)
    return sp.PulseProfile(events, SPIN, 10, off_pulse=OFF_PULSE)


def inverse_covariance(fold):
    """From the table alone, as a reader of it would."""
    table = fold.to_table()[np.isfinite(fold.q_err)]
    error = np.sqrt((table["q_err"] ** 2 + table["u_err"] ** 2) / 2)
    correlation = np.outer(table["noise_share"], table["noise_share"])
    np.fill_diagonal(correlation, 1)
    value = np.array(table["q"] + 1j * table["u"])
    return value, np.linalg.inv(correlation * np.outer(error, error))


def test_the_bands_of_a_fold_share_its_geometry_and_phase(banded, tmp_path):
    fit = sp.PolarizationFit(banded, "rvm")
    assert fit.free == (*ANGLES, "phase0") and fit.dof == 3 * 12 - 4
    for name, true in GEOMETRY.items():
        assert fit.values[name] == pytest.approx(true, abs=3 * fit.errors[name])
    assert fit.predict(0.3, data_set=3)[0] > fit.predict(0.3, data_set=1)[0]
    assert fit.plot()[0, 1].get_title("right") == "Set 2, 3-5 keV"
    axes = banded.plot()
    before = len(axes[2].lines)
    assert len(fit.plot(axes)[2].lines) == before + 3
    banded.write(tmp_path / "fold.fits")
    of_file = sp.PolarizationFit(tmp_path / "fold.fits", "rvm", fixed=fit.values)
    assert of_file.chi2 == pytest.approx(fit.chi2)


def test_each_epoch_has_one_phase_for_all_its_bands(banded, tmp_path):
    fit = sp.PolarizationFit([banded, alone(2, 0.7, (2, 5, 8))], "rvm", fixed=KNOWN)
    assert fit.free == (*ANGLES[1:], "phase0_1", "phase0_2") and fit.dof == 5 * 12 - 4
    for name, true in (("phase0_1", 0.45), ("phase0_2", 0.7)):
        assert fit.values[name] == pytest.approx(true, abs=3 * fit.errors[name])
        assert fit.errors[name] < 0.01
    fit.write(tmp_path / "fit.ecsv")
    saved = sp.PolarizationFit.read(tmp_path / "fit.ecsv")
    assert saved.log_likelihood({"phase0_2": 0.6}) == fit.log_likelihood({"phase0_2": 0.6})


def test_folds_of_one_list_are_joined_only_if_their_energies_differ(banded):
    with pytest.raises(sp.InvalidArgumentError, match="same events"):
        sp.PolarizationFit([banded, alone(1, edges=None)], "rvm")
    halves = [alone(1, edges=(2, 3)), alone(1, edges=(3, 5, 8))]
    joined, whole = (sp.PolarizationFit(one, "rvm", fixed=GEOMETRY) for one in (halves, banded))
    assert joined.chi2 == pytest.approx(whole.chi2)


@pytest.mark.filterwarnings("ignore:.*poor fit")
def test_a_constant_is_the_generalised_least_squares_mean(net):
    value, inverse = inverse_covariance(net)
    mean = inverse.sum(axis=0) @ value / inverse.sum()
    fit = sp.PolarizationFit(net, "constant")
    assert fit.values["pd"] * np.exp(2j * fit.values["pa"]) == pytest.approx(mean, abs=1e-5)
    assert fit.errors["pd"] == pytest.approx(inverse.sum() ** -0.5, rel=0.01)
    assert fit.chi2 == pytest.approx(((value - mean).conj() @ inverse @ (value - mean)).real)


def test_a_geometry_has_the_chi2_of_the_full_covariance(net, tmp_path):
    fit = sp.PolarizationFit(net, "rvm", fixed=KNOWN)
    for name in fit.free:
        assert fit.values[name] == pytest.approx(GEOMETRY[name], abs=3 * fit.errors[name])
    value, inverse = inverse_covariance(net)
    phase = np.add.outer(net.edges[:-1], (np.arange(800) + 0.5) / 8000)[np.isfinite(net.q_err)]
    direction = np.average(np.exp(2j * nebula.rvm_pa(phase)), 1, phase < OFF_PULSE[0])

    def chi2(pd):
        miss = value - pd * direction
        return (miss.conj() @ inverse @ miss).real

    least = optimize.minimize(chi2, np.abs(value)).fun
    assert -2 * fit.log_likelihood(GEOMETRY) == pytest.approx(least, abs=0.05)
    fit.write(tmp_path / "fit.fits")
    saved = sp.PolarizationFit.read(tmp_path / "fit.fits")
    assert saved.log_likelihood(GEOMETRY) == fit.log_likelihood(GEOMETRY)


def test_the_shared_noise_follows_a_file_and_its_bare_table_is_refused(net, tmp_path):
    net.write(tmp_path / "fold.ecsv")
    fits = [sp.PolarizationFit(one, "rvm", fixed=GEOMETRY) for one in (net, tmp_path / "fold.ecsv")]
    assert fits[0].chi2 == fits[1].chi2
    with pytest.raises(sp.InvalidArgumentError, match="share its noise"):
        sp.PolarizationFit(net.to_table(), "rvm")
