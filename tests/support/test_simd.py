import numba
import numpy as np
import pytest

from stingray_polarimetry.support import simd


def both(a, b, out):
    simd.add_scaled(out, 3, 0.5, (2.0, 4.0, 6.0, 8.0, 10.0))
    return simd.two_dots(a, 1, b, 6, 16)


@pytest.mark.parametrize("function", [both, numba.njit(both)], ids=["python", "compiled"])
def test_runs_at_odd_places_match_numpy(function):
    (a, b), out = np.random.default_rng(1).normal(size=(2, 8, 5)), np.ones((2, 5))
    truth = a.ravel()[1:17] @ (b.ravel()[6:22] + 1j * b.ravel()[22:38])
    assert function(a, b, out) == pytest.approx(truth, rel=1e-12)
    assert out.ravel().tolist() == [1, 1, 1, 2, 3, 4, 5, 6, 1, 1]


def test_a_strided_array_is_refused_rather_than_misread():
    with pytest.raises(numba.TypingError):
        numba.njit(both)(np.ones(40)[::2], np.ones(40), np.ones(10))
