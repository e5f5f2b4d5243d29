"""Long scans match short ones in little memory, and a user's function is a model like any other."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest

import stingray_polarimetry as sp
from stingray_polarimetry.fitting.datasets import linear

from .test_accuracy import table_of
from .test_fit import quietly


def noisy(value, time, error, seed=1):
    noise = np.random.default_rng(seed).normal(0, error, (time.size, 2)) @ [1, 1j]
    return table_of(value + noise, error, error, time=time)


def turning(time, pd, pa, rate):
    return pd, pa + rate * (time - 2e5)


@pytest.mark.parametrize("model", ["rotation", "step"])
def test_the_scan_for_many_rows_gives_what_the_direct_one_does(model, monkeypatch):
    time = np.cumsum(np.random.default_rng(2).uniform(2e3, 4e3, 120))
    truth = 0.1 * np.exp(2e-5j * time) if model == "rotation" else np.where(time < 1e5, 0.1, 0.1j)
    table = noisy(truth, time, 0.08) | {"time_low": time - 900, "time_high": time + 900}
    found = []
    for largest in (np.inf, 0):
        monkeypatch.setattr(linear, "_LARGEST_BASIS", largest)
        fit = quietly(table, model)
        test = fit.compare(quietly(table, "constant"), rng=1, n_simulations=20)
        found.append((fit, test.simulated))
    (direct, direct_gains), (fast, fast_gains) = found
    assert fast.values == pytest.approx(direct.values, rel=1e-4)
    assert fast.errors == pytest.approx(direct.errors, rel=0.01)
    assert fast_gains == pytest.approx(direct_gains, abs=0.01)


def test_a_step_in_three_thousand_rows_takes_little_memory():
    time = 300.0 * np.arange(3000)
    table = noisy(np.where(time < 4e5, 0.1, 0.1j), time, 0.05)
    tracemalloc.start()
    fit = quietly(table, "step")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    low, high = fit.interval("time", 0.999)
    assert peak < 70e6 and low < 4e5 < high < low + 2e4


def test_a_fit_of_a_function_pickles_and_copies():
    time = 1e4 * np.arange(20)
    table = noisy(0.1 * np.exp(1e-5j * time), time, 0.02)
    start = {"pd": 0.1, "pa": 1.0, "rate": (0, 1e-5)}
    fit = quietly(table, turning, start=start)
    nameless = quietly(table, lambda time, **values: turning(time, **values), start=start)
    for twin in (pickle.loads(pickle.dumps(fit)), copy.copy(nameless), copy.deepcopy(nameless)):
        assert twin.log_likelihood({"pd": 0.2}) == pytest.approx(fit.log_likelihood({"pd": 0.2}))
    without = pickle.loads(pickle.dumps(nameless))
    assert without.values == nameless.values
    with pytest.raises(sp.UnsupportedOperationError, match="lambda"):
        without.predict([0])


def test_a_rotation_written_as_a_function_has_the_built_in_ones_p_value():
    time = 1e4 * (np.arange(40) + 0.5)
    table = noisy(0j * time, time, 0.02, seed=3)
    null = quietly(table, "constant")
    known = quietly(table, "rotation")
    own = quietly(table, turning, start=known.bounds)
    expected, found = (fit.compare(null, rng=1, n_simulations=100) for fit in (known, own))
    assert found.delta_chi2 == pytest.approx(expected.delta_chi2, abs=0.01)
    assert found.simulated.mean() == pytest.approx(expected.simulated.mean(), abs=0.3)
    assert found.p_value == pytest.approx(expected.p_value, abs=0.04)
