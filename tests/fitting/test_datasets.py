"""The search serves any data set, also those that are not q and u in bins."""

import numpy as np
import pytest

from stingray_polarimetry.fitting.datasets.base import Dataset
from stingray_polarimetry.fitting.optimizer import Objective
from stingray_polarimetry.fitting.search import search
from stingray_polarimetry.fitting.verdicts import estimates_of
from stingray_polarimetry.models.parameter import Parameter


def estimates(dataset, **fixed):
    return estimates_of(dataset, search(Objective(dataset, fixed)), fixed)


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
