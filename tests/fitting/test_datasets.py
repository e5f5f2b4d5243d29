"""The search serves any data set: several at once, and those that are not q and u in bins."""

import numpy as np
import pytest
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry.fitting.comparison import Hypothesis, likelihood_ratio_test
from stingray_polarimetry.fitting.datasets.base import Dataset
from stingray_polarimetry.fitting.datasets.forms import dataset_for
from stingray_polarimetry.fitting.datasets.joint import JointDataset
from stingray_polarimetry.fitting.inputs.table import from_table, open_table
from stingray_polarimetry.fitting.optimizer import Objective
from stingray_polarimetry.fitting.search import search
from stingray_polarimetry.fitting.verdicts import estimates_of
from stingray_polarimetry.models.parameter import Parameter
from stingray_polarimetry.models.registry import MODELS

from .. import unbinned
from .test_accuracy import PHASE, SIGMA, TIME, fisher_errors, stokes_of, table_of


def dataset_of(name, table):
    variable = "time" if "time" in table else "phase"
    stokes = from_table(open_table(table), variable, MODELS[name])
    return dataset_for(stokes, MODELS[name], name)


def steady(pd, pa, error=SIGMA):
    return dataset_of("constant", table_of(stokes_of(pd, pa + 0 * TIME), error, error, time=TIME))


def estimates(dataset, **fixed):
    return estimates_of(dataset, search(Objective(dataset, fixed)), fixed)


def test_a_shared_pd_is_the_weighted_mean_of_two_sets():
    joint = JointDataset([steady(0.2, 0.3), steady(0.205, -1.0, 2 * SIGMA)], {"pd"})
    found = estimates(joint)
    assert found.values == pytest.approx({"pd": 0.201, "pa_1": 0.3, "pa_2": -1.0}, rel=1e-5)
    assert found.errors["pd"] == pytest.approx(SIGMA / np.sqrt(40 * 1.25), rel=2e-3)
    assert found.errors["pa_2"] == pytest.approx(2 * found.errors["pa_1"], rel=0.02)
    assert Objective(joint, {"pa_1": 0.3}).dof == 158


def test_two_pulsars_share_a_geometry_and_keep_their_own_phases():
    def predict(x):
        """Inclination, obliquity and spin_pa; two values of phase0; and every bin's PD."""
        angles = [unbinned.rotating_vector(PHASE, *x[:3], phase0) for phase0 in x[3:5]]
        return stokes_of(x[5:], np.concatenate(angles))

    truth = np.r_[2.2, 0.5, 1.1, 0.15, 0.7, np.full(24, 0.3), np.full(24, 0.2)]
    tables = [table_of(half, 1e-3, 1e-3, phase=PHASE) for half in np.split(predict(truth), 2)]
    shared = {"inclination", "obliquity", "spin_pa"}
    joint = JointDataset([dataset_of("rvm", table) for table in tables], shared)
    found = estimates(joint)
    assert list(found.values)[3:] == ["phase0_1", "phase0_2"]
    assert list(found.values.values()) == pytest.approx(truth[:5], abs=1e-5)
    expected = fisher_errors(predict, truth, 1e-3, 1e-3)[:5]
    assert list(found.errors.values()) == pytest.approx(expected, rel=0.01)
    assert estimates(joint, phase0_2=0.7).errors["phase0_2"] == 0


def test_untying_two_parameters_gains_chi2_with_two_degrees_of_freedom():
    sets = [steady(0.2, 0.3), steady(0.2, 0.3, 2 * SIGMA)]
    apart = Hypothesis(Objective(JointDataset(sets, ()), {}), np.array([0.2, 0.3, 0.2, 0.3]))
    tied = Hypothesis(Objective(JointDataset(sets, {"pd", "pa"}), {}), np.array([0.2, 0.3]))
    observed, simulated = likelihood_ratio_test(apart, tied, 1000, np.random.default_rng(1), True)
    assert observed == pytest.approx(0, abs=1e-3)
    assert stats.kstest(simulated, stats.chi2(2).cdf).pvalue > 0.01


def test_only_a_parameter_that_the_sets_can_share_is_tied():
    steps = [dataset_of("step", table_of(0.2 + 0j * TIME, time=TIME + t)) for t in (0, 1e6)]
    with pytest.raises(sp.InvalidArgumentError, match="no data set has the parameter rate"):
        JointDataset(steps, {"rate"})
    with pytest.raises(sp.InvalidArgumentError, match="range in data set 2"):
        JointDataset(steps, {"time"})


class GaussianPrior(Dataset):
    def __init__(self, parameter, mean, sigma):
        super().__init__([parameter], np.empty(0))
        self.mean = mean
        self.sigma = sigma

    def residuals(self, values, data):
        return (values - self.mean) / self.sigma

    def simulate(self, values, free, count, rng):
        return np.empty((count, 0))


def test_a_prior_as_sharp_as_the_data_pulls_half_way():
    error = SIGMA / np.sqrt(40)
    prior = GaussianPrior(Parameter.pd(), 0.202, error)
    found = estimates(JointDataset([steady(0.2, 0.3), prior], {"pd", "pa"}))
    assert found.values["pd"] == pytest.approx(0.201)
    assert found.errors["pd"] == pytest.approx(error / np.sqrt(2), rel=2e-3)


class ExcessScatter(Dataset):
    """Values of unit error about a mean, with a further scatter: −2 ln L has a determinant."""

    def __init__(self, observed):
        parameters = [Parameter("mean", "", -9, 9, 1), Parameter("rms", "", 0, 9, 1)]
        super().__init__(parameters, observed)

    def residuals(self, values, data):
        variance = 1 + values[:, 1:] ** 2
        log_determinant = data.shape[1] * np.log(variance)
        return np.hstack([(data - values[:, :1]) / np.sqrt(variance), np.sqrt(log_determinant)])

    def simulate(self, values, free, count, rng):
        return rng.normal(values[0], np.hypot(1, values[1]), (count, self.observed.size))


def test_a_statistic_with_a_determinant_gives_the_sample_variance():
    sample = np.random.default_rng(1).normal(0.5, 2, 400)
    found = estimates(ExcessScatter(sample))
    rms = np.sqrt(sample.var() - 1)
    errors = {"mean": sample.std() / 20, "rms": sample.var() / rms / np.sqrt(800)}
    assert found.values == pytest.approx({"mean": sample.mean(), "rms": rms}, rel=1e-4)
    assert found.errors == pytest.approx(errors, rel=0.01)


class CorrelatedAmplitudes(Dataset):
    """Complex values that are all one number, with a full covariance of their parts."""

    def __init__(self, observed, covariance):
        super().__init__([Parameter("real", scale=1), Parameter("imag", scale=1)], observed)
        self.root = np.linalg.cholesky(covariance)

    def residuals(self, values, data):
        miss = data - (values[:, :1] + 1j * values[:, 1:])
        return np.linalg.solve(self.root, np.hstack([miss.real, miss.imag]).T).T

    def simulate(self, values, free, count, rng):
        real, imag = np.split(self.root @ rng.normal(size=(len(self.root), count)), 2)
        return (values[0] + real + 1j * (values[1] + imag)).T


def test_a_full_covariance_gives_generalised_least_squares():
    rng = np.random.default_rng(2)
    mixing = rng.normal(size=(6, 6))
    covariance = mixing @ mixing.T
    parts = rng.normal(size=6)
    design = np.repeat(np.eye(2), 3, axis=0)
    weighted = np.linalg.solve(covariance, design).T
    expected_covariance = np.linalg.inv(weighted @ design)
    found = estimates(CorrelatedAmplitudes(parts[:3] + 1j * parts[3:], covariance))
    values = expected_covariance @ weighted @ parts
    assert list(found.values.values()) == pytest.approx(values, abs=1e-5)
    assert list(found.errors.values()) == pytest.approx(np.diag(expected_covariance) ** 0.5, 1e-3)
