"""Fourier sums over unevenly spaced times, at the cost of one FFT."""

import numpy as np
from scipy import fft, sparse
from scipy.interpolate import BSpline

_DEGREE = 7
_OVERSAMPLING = 3  # with that degree, aliases are under 3e-6 of a term


def fourier_sums(time: np.ndarray, values: np.ndarray, omega: np.ndarray) -> np.ndarray:
    r"""The sums for each row of ``values`` (row, time), with shape (row, frequency).

    .. math:: F(\omega) = \sum_n y_n \, e^{-i \omega t_n}

    ``omega`` is an odd number of evenly spaced angular frequencies about zero. Each y is spread
    over an even grid by a B-spline, whose own transform, a power of sinc, is then divided out
    (Beylkin 1995, Appl. Comput. Harmon. Anal. 2, 363).
    """
    size = fft.next_fast_len(_OVERSAMPLING * omega.size)
    harmonic = np.arange(omega.size) - omega.size // 2
    place = time * omega[-1] / harmonic[-1] * size / (2 * np.pi)  # in steps of the grid
    reach = (_DEGREE + 1) // 2
    points = np.floor(place)[:, None] + np.arange(1 - reach, reach + 1)
    shares = BSpline.basis_element(np.arange(-reach, reach + 1))(points - place[:, None])
    starts = np.arange(time.size + 1) * 2 * reach
    columns = points.astype(int).ravel() % size
    spread = sparse.csr_array((shares.ravel(), columns, starts), shape=(time.size, size))
    return fft.fft(values @ spread)[:, harmonic] / np.sinc(harmonic / size) ** (_DEGREE + 1)
