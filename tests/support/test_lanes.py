import numba
import numpy as np
import pytest

from stingray_polarimetry.support import lanes


def every_operation(values, out):
    a, b = lanes.load(values, 0), lanes.load(values, 2)
    total = lanes.zero()
    total += a - b
    lanes.store(out, 0, total + 2.5 * a)
    lanes.store(out, 1, a * b)
    lanes.store(out, 2, (2 - 3j) * lanes.conj(b))
    lanes.store(out, 3, a.real * b)
    lanes.store(out, 4, a.imag * lanes.times_i(b))


@pytest.mark.parametrize(
    "function", [every_operation, numba.njit(every_operation)], ids=["python", "compiled"]
)
def test_lanes_match_numpy(function):
    values = np.random.default_rng(1).normal(size=(3, 8)).view(complex)
    out = np.ones((6, 4), dtype=complex)
    function(values, out)
    a, _, b = values
    truth = [3.5 * a - b, a * b, (2 - 3j) * b.conj(), a.real * b, 1j * a.imag * b, np.ones(4)]
    np.testing.assert_allclose(out, truth, rtol=1e-13)


@pytest.mark.parametrize("values", [np.ones(24, complex)[::2], np.ones(24)])
def test_a_strided_or_real_array_is_refused_rather_than_misread(values):
    with pytest.raises(numba.TypingError):
        numba.njit(every_operation)(values, np.ones(20, complex))
