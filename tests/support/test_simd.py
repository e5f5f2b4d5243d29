import numba
import numpy as np
import pytest

from stingray_polarimetry.support import simd


def both(a, b, out):
    simd.add_scaled(out, 3, 0.5, (2.0, 4.0, 6.0, 8.0, 10.0))
    return simd.dot(a, 1, b, 6, 12)


@pytest.mark.parametrize("function", [both, numba.njit(both)], ids=["python", "compiled"])
def test_runs_at_odd_places_match_numpy(function):
    (a, b), out = np.random.default_rng(1).normal(size=(2, 4, 5)), np.ones((2, 5))
    assert function(a, b, out) == pytest.approx(a.ravel()[1:13] @ b.ravel()[6:18], rel=1e-12)
    assert out.ravel().tolist() == [1, 1, 1, 2, 3, 4, 5, 6, 1, 1]


def test_a_strided_array_is_refused_rather_than_misread():
    with pytest.raises(numba.TypingError):
        numba.njit(both)(np.ones(40)[::2], np.ones(20), np.ones(10))
