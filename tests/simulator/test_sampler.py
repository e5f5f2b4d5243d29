import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry.simulator.sampler import invert

from ..benchmarks.tools import one_thread


def cumulative(phi, q, u):
    return (phi + np.pi / 2 + (q * np.sin(2 * phi) - u * (np.cos(2 * phi) + 1)) / 2) / np.pi


@pytest.mark.parametrize("modulation", [0, 0.3, 0.99, 1])
@pytest.mark.parametrize("direction", [0, 0.7, np.pi / 2, np.pi, 4, 5.5])
def test_angles_follow_the_distribution(modulation, direction):
    q, u = modulation * np.cos(direction), modulation * np.sin(direction)
    phi = sp.sample_phi(np.full(200_000, q), u, rng=int(100 * modulation + 10 * direction))
    assert stats.kstest(phi, lambda x: cumulative(x, q, u)).pvalue > 1e-3
    assert -np.pi / 2 <= phi.min() and phi.max() < np.pi / 2
    assert abs(np.corrcoef(phi[1:], phi[:-1])[0, 1]) < 0.01


@given(st.floats(0, 1) | st.just(1.0), st.floats(0, 2 * np.pi))
def test_the_inverse_is_good_to_1e_10_even_where_the_density_vanishes(modulation, direction):
    q, u = modulation * np.cos(direction), modulation * np.sin(direction)
    flattest = cumulative((direction / 2) % np.pi - np.pi / 2, q, u)
    near = flattest + np.outer([-1, 1], np.geomspace(1e-16, 1e-2, 100)).ravel()
    level = np.clip(np.r_[np.linspace(0, 1, 1000), near], 0, 1 - 1e-16)
    invert(np.full(level.size, q), np.full(level.size, u), level, phi := np.empty(level.size))
    assert np.abs(cumulative(phi, q, u) - level).max() < 1e-10


@pytest.mark.parametrize("q", [1.0001, np.nan, np.inf])
def test_an_impossible_modulation_is_an_error(q):
    with pytest.raises(sp.InvalidArgumentError, match="above 1 or NaN"):
        sp.sample_phi([0.1, q], 0)


def test_one_seed_gives_one_result_on_any_number_of_threads():
    q = np.linspace(-1, 1, 1_000_000)
    many = sp.sample_phi(q, 0, rng=5)
    with one_thread():
        np.testing.assert_array_equal(sp.sample_phi(q, 0, rng=np.random.default_rng(5)), many)
    assert not np.any(sp.sample_phi(q, 0, rng=6) == many)
