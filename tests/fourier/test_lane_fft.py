import numpy as np
import pytest

from stingray_polarimetry.fourier.lane_fft import LaneFFT


@pytest.mark.parametrize("size", [*range(2, 34), 77, 243, 521, 1000, 1042, 2048, 15360])
def test_each_lane_is_numpys_inverse_fft(size):
    amplitudes = np.random.default_rng(size).normal(size=(2, size, 8)).view(complex)
    transform = LaneFFT(size)
    rows = np.ones((2, size + 5, 4), dtype=complex)
    rows[:, 3 + transform.places] = amplitudes
    transform.inverse(rows, 3)
    truth = np.fft.ifft(amplitudes, axis=1, norm="forward")
    np.testing.assert_allclose(rows[:, 3:-2], truth, rtol=0, atol=1e-13 * np.sqrt(size))
    assert (rows[:, :3] == 1).all() and (rows[:, -2:] == 1).all()
