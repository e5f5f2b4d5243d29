"""Each model's values, errors and comparisons, against closed forms and Fisher matrices."""

import numpy as np
import pytest
from scipy import stats

from stingray_polarimetry import PolarizationFit

from .. import forward, unbinned

TIME = 1000.0 * np.arange(40)
SINCE_MIDDLE = TIME - TIME.mean()
PHASE = (np.arange(24) + 0.5) / 24
FLUX = 1 + 0.6 * np.sin(2 * np.pi * PHASE) + 0.2 * np.cos(6 * np.pi * PHASE)
GEOMETRY = {"inclination": 1.0, "obliquity": 0.6, "spin_pa": -0.7, "phase0": 0.4}
SIGMA = 0.004


def table_of(value, q_err=SIGMA, u_err=SIGMA, **columns):
    ones = np.ones(value.size)
    return {
        "q": value.real,
        "u": value.imag,
        "q_err": q_err * ones,
        "u_err": u_err * ones,
    } | columns


def stokes_of(pd, pa):
    return pd * np.exp(2j * pa)


def fisher_errors(predict, truth, q_err, u_err):
    """From central differences of ``predict``, which gives q + iu."""
    steps = 1e-6 * np.eye(len(truth))
    slopes = np.array([(predict(truth + step) - predict(truth - step)) / 2e-6 for step in steps])
    whitened = np.hstack([slopes.real / q_err, slopes.imag / u_err])
    return np.sqrt(np.diag(np.linalg.inv(whitened @ whitened.T)))


def test_a_constants_errors_are_those_of_a_mean():
    fit = PolarizationFit(table_of(stokes_of(0.2, -0.5 + 0 * TIME), time=TIME), "constant")
    error = SIGMA / np.sqrt(TIME.size)
    assert fit.values == pytest.approx({"pd": 0.2, "pa": -0.5})
    assert fit.errors == pytest.approx({"pd": error, "pa": error / 0.4}, rel=2e-3)
    half_width = 2.5758 * error
    assert np.subtract(fit.interval("pd", 0.99), 0.2) == pytest.approx(
        [-half_width, half_width], rel=2e-3
    )
    assert fit.dof == 78


def linear_pa(time, pd, pa, rate):
    return pd, pa + rate * (time - TIME.mean())


@pytest.mark.parametrize(
    "model, start", [("rotation", None), (linear_pa, {"pd": 0.1, "pa": 0.0, "rate": (-1e-3, 1e-3)})]
)
def test_a_rotations_errors_are_those_of_a_straight_line(model, start):
    value = stokes_of(0.2, 0.3 - 2e-4 * SINCE_MIDDLE)
    fit = PolarizationFit(table_of(value, time=TIME), model, start=start)
    pa_sigma = SIGMA / 0.4
    errors = [SIGMA / np.sqrt(40), pa_sigma / np.sqrt(40), pa_sigma / np.linalg.norm(SINCE_MIDDLE)]
    assert fit.values == pytest.approx({"pd": 0.2, "pa": 0.3, "rate": -2e-4}, rel=1e-5)
    assert list(fit.errors.values()) == pytest.approx(errors, rel=2e-3)


def test_a_steps_errors_are_those_of_two_means():
    value = np.where(TIME < 9500, stokes_of(0.3, 0.2), stokes_of(0.1, -1.0))
    fit = PolarizationFit(
        table_of(value, time=TIME, time_low=TIME - 0.05, time_high=TIME + 0.05), "step"
    )
    before = SIGMA / np.sqrt(10)
    after = SIGMA / np.sqrt(30)
    assert list(fit.values.values()) == pytest.approx([0.3, 0.2, 0.1, -1.0, 9500], rel=1e-5)
    assert list(fit.errors.values()) == pytest.approx(
        [before, before / 0.6, after, after / 0.2, 500], rel=2e-3
    )


@pytest.mark.parametrize(
    "steady", [{}, {"q_flux": 0.04, "u_flux": -0.03}], ids=["rvm", "+constant"]
)
def test_a_geometrys_errors_are_those_of_the_fisher_matrix(steady):
    truth = GEOMETRY | steady
    n = len(truth)
    terms = np.eye(PHASE.size)
    pd = 0.15 + 0.05 * np.cos(2 * np.pi * PHASE)
    if steady:
        angles = 2 * np.pi * np.outer(PHASE, [1, 2, 3])
        terms = np.column_stack([np.ones(PHASE.size), np.cos(angles), np.sin(angles)])
        pd = [0.15, 0.05, 0, 0, 0, 0, 0]

    def predict(x):
        """The model's parameters, and then PD in each bin or the terms of its series."""
        constant = (x[4] + 1j * x[5]) / FLUX if steady else 0
        return stokes_of(terms @ x[n:], unbinned.rotating_vector(PHASE, *x[:4])) + constant

    everything = np.r_[list(truth.values()), pd]
    table = table_of(predict(everything), 1e-4, 2e-4, phase=PHASE, rate=7 * FLUX)
    fit = PolarizationFit(table, "rvm+constant" if steady else "rvm")
    expected = fisher_errors(predict, everything, 1e-4, 2e-4)[:n]
    assert fit.values == pytest.approx(truth, abs=1e-5)
    assert list(fit.errors.values()) == pytest.approx(expected, rel=0.01)
    assert fit.dof == 48 - everything.size
    pd, pa = fit.predict(PHASE)
    np.testing.assert_allclose(stokes_of(pd, pa), predict(everything), atol=1e-5)


def test_a_rotation_of_events_has_the_errors_that_their_number_gives():
    """Each event has a variance of 2 / mu² − PD² along the polarisation, and 2 / mu² across it."""
    events = forward.observe(
        1,
        lambda time: 1 + 0 * time,
        lambda time, energy: stokes_of(0.2, 0.4 + 0.01 * (time - 100)),
        mu=0.5,
    )
    fit = PolarizationFit(events, "rotation")
    sigma = np.sqrt(2 / len(events)) / 0.5
    errors = {"pd": sigma, "pa": sigma / 0.4, "rate": sigma / 0.4 * np.sqrt(12) / 200}
    assert fit.errors == pytest.approx(errors, rel=0.04)
    for name, truth in {"pd": 0.2, "pa": 0.4, "rate": 0.01}.items():
        assert fit.values[name] == pytest.approx(truth, abs=3 * errors[name])
    assert fit.chi2 == pytest.approx(fit.dof, abs=3 * np.sqrt(2 * fit.dof))


def test_a_step_at_a_known_time_gains_chi2_with_two_degrees_of_freedom():
    value = np.where(TIME < 9500, 0.2 + 0.002 + 0.005j, 0.2)
    table = table_of(value, SIGMA, 2 * SIGMA, time=TIME)
    step = PolarizationFit(table, "step", fixed={"time": 9500})
    test = step.compare(PolarizationFit(table, "constant"), rng=1, n_simulations=2000)
    gain = ((0.002 / SIGMA) ** 2 + (0.005 / (2 * SIGMA)) ** 2) / (1 / 10 + 1 / 30)
    assert test.delta_chi2 == pytest.approx(gain, rel=1e-3)
    assert stats.kstest(test.simulated, stats.chi2(2).cdf).pvalue > 0.01
    assert test.p_value == pytest.approx(np.exp(-gain / 2), abs=0.02)


def test_a_free_inclination_gains_chi2_with_one_degree_of_freedom():
    table = table_of(stokes_of(0.3, unbinned.rotating_vector(PHASE, **GEOMETRY)), phase=PHASE)
    null = PolarizationFit(table, "rvm", fixed={"inclination": 1.0})
    test = PolarizationFit(table, "rvm").compare(null, rng=1, n_simulations=1000)
    assert test.delta_chi2 == pytest.approx(0, abs=1e-3)
    assert stats.kstest(test.simulated, stats.chi2(1).cdf).pvalue > 0.01


def test_a_simulated_constant_keeps_its_fitted_mean():
    """So a comparison with a rotation that is fixed at another PD always gains the same."""
    table = table_of(stokes_of(0.2, 0.3 + 0 * TIME), time=TIME)
    other = PolarizationFit(table, "rotation", fixed={"pd": 0.199, "rate": 0})
    test = other.compare(PolarizationFit(table, "constant"), rng=1, n_simulations=20)
    np.testing.assert_allclose(test.simulated, -40 * (0.001 / SIGMA) ** 2, rtol=1e-3)
