"""A model that is only parameters and a formula gets all that a fit offers."""

import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry.models.base import Model
from stingray_polarimetry.models.parameter import Parameter
from stingray_polarimetry.models.registry import MODELS

from .. import forward
from .test_accuracy import PHASE, SIGMA, TIME, fisher_errors, stokes_of, table_of

TRUTH = {"pd": 0.3, "pa": -1.2, "swing": 0.5, "phase0": 0.85}


class Swing(Model):
    variable = "phase"
    parameters = (
        Parameter.pd(),
        Parameter.pa(),
        Parameter("swing", "rad", 0, 1.5),
        Parameter("phase0", "", 0, 1, cyclic=True),
    )

    def polarization(self, phase, pd, pa, swing, phase0):
        return pd, pa + swing * np.sin(2 * np.pi * (phase - phase0))


def predict(x, phase=PHASE):
    return stokes_of(x[0], x[1] + x[2] * np.sin(2 * np.pi * (phase - x[3])))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MODELS, "swing", Swing())


@pytest.fixture
def table():
    return table_of(predict(list(TRUTH.values())), phase=PHASE)


def test_it_is_found_with_no_first_guess_and_has_the_right_errors(table):
    fit = sp.PolarizationFit(table, "swing")
    expected = fisher_errors(predict, np.array(list(TRUTH.values())), SIGMA, SIGMA)
    assert fit.values == pytest.approx(TRUTH, abs=1e-5)
    assert list(fit.errors.values()) == pytest.approx(expected, rel=0.01)
    assert "pd 30.000 ± 0.082%" in repr(fit) and "swing 28.65 ± 0.11 deg" in repr(fit)
    assert fit.plot().size == 3
    assert fit.plot_contours("swing", "pd").get_xlabel() == "swing (deg)"


def test_it_can_be_compared(table):
    null = sp.PolarizationFit(table, "swing", fixed={"swing": 0.5, "phase0": 0.85})
    test = sp.PolarizationFit(table, "swing").compare(null, rng=1, n_simulations=300)
    assert stats.kstest(test.simulated, stats.chi2(2).cdf).pvalue > 0.01


def test_its_file_reopens_and_still_plots_without_the_model(table):
    fit = sp.PolarizationFit(table, "swing", fixed={"pd": 0.3})
    fit.write("swing.fits")
    back = sp.PolarizationFit.read("swing.fits")
    assert repr(back) == repr(fit) and back.interval("swing", 0.9) == fit.interval("swing", 0.9)
    assert back.log_likelihood({"swing": 0.51}) == fit.log_likelihood({"swing": 0.51}) < -10
    np.testing.assert_allclose(stokes_of(*back.predict(PHASE)), table["q"] + 1j * table["u"], 1e-4)
    del MODELS["swing"]
    assert sp.PolarizationFit.read("swing.fits").plot().size == 3


def test_it_fits_events_and_derotates_them():
    truth = list(TRUTH.values())
    events = forward.observe(1, forward.pulsed(0.1), lambda t, energy: predict(truth, t), mu=0.9)
    fit = sp.PolarizationFit(events, "swing", ephemeris=sp.Ephemeris(0, 1.0))
    for name, value in TRUTH.items():
        assert abs(fit.values[name] - value) < 3 * fit.errors[name] < 0.05
    mean = events.derotate(fit).polarization()
    assert abs(mean.pd - 0.3) < 3 * mean.pd_err


class PlainRotation(Model):
    """The built-in rotation, whose scan is exact, as nothing but a formula."""

    def __init__(self, fastest):
        self.parameters = (Parameter.pd(), Parameter.pa(), Parameter("rate", "", -fastest, fastest))

    def polarization(self, time, pd, pa, rate):
        return pd, pa + rate * (time - TIME.mean())


def test_its_simulations_find_the_best_of_many_minima_in_noise(monkeypatch):
    """A search that missed them would make the data look more significant than they are."""
    noise = np.random.default_rng(1).normal(0, 0.05, (2, TIME.size))
    table = table_of(noise[0] + 1j * noise[1], 0.05, 0.05, time=TIME)
    with pytest.warns(sp.PolarimetryWarning, match="do not constrain|reaches a bound"):
        null = sp.PolarizationFit(table, "constant")
        scanned = sp.PolarizationFit(table, "rotation")
        monkeypatch.setitem(MODELS, "plain", PlainRotation(scanned.bounds["rate"][1]))
        plain = sp.PolarizationFit(table, "plain")
    exact, found = (fit.compare(null, rng=1, n_simulations=100) for fit in (scanned, plain))
    assert found.delta_chi2 == pytest.approx(exact.delta_chi2, abs=0.01)
    assert found.simulated.mean() == pytest.approx(exact.simulated.mean(), abs=0.1)
