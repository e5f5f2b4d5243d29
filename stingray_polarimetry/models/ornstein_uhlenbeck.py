r"""An Ornstein-Uhlenbeck process, averaged over bins of time and measured with errors.

The process x has mean zero and covariance :math:`s^2 e^{-|\Delta t| / \tau}`, where s is the rms
and τ the time scale. Its means over bins, with errors :math:`\sigma_n`, have the covariance

.. math::

    C_{nn} = \sigma_n^2 + s^2 d_n \qquad
    C_{nm} = s^2 a_n \, \rho_{n+1} \cdots \rho_{m-1} \, b_m \quad (n < m)

`correlations` defines d, b, a and ρ. A matrix of this form is factorised in one pass over the
bins, by a Kalman filter (Kelly et al. 2014, ApJ 788, 33; Foreman-Mackey et al. 2017, AJ 154, 220),
so time and memory grow only with their number. See :doc:`/method/fits`.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ..support.parallel import kernel
from .bins import Bins

_SHORT = 1e-3  # of the time scale; under it a series is more precise than the closed form
_LARGE_PRODUCT = 1e100


class Intervals(NamedTuple):
    """The good time of some bins, as ordered intervals that each lie in one bin."""

    start: np.ndarray  # seconds
    length: np.ndarray  # seconds
    share: np.ndarray  # of its bin's good time
    first: np.ndarray  # the index of each bin's first interval, and then their number

    @classmethod
    def of(cls, bins: Bins) -> Self:
        """Cut the bins at the edges of the good intervals."""
        cuts = np.union1d(bins.elapsed, bins.good_time[1])
        interval = np.searchsorted(bins.good_time[1, ::2], cuts[:-1], side="right") - 1
        gti_start, elapsed_by_then = bins.good_time[:, 2 * interval]
        start = gti_start + (cuts[:-1] - elapsed_by_then)
        owner = np.searchsorted(bins.elapsed[0], cuts[:-1], side="right") - 1
        in_a_bin = (owner >= 0) & (cuts[:-1] < bins.elapsed[1, owner])

        owner = owner[in_a_bin]
        length = np.diff(cuts)[in_a_bin]
        share = length / np.bincount(owner, length)[owner]
        return cls(start[in_a_bin], length, share, np.searchsorted(owner, np.arange(len(bins) + 1)))


def correlations(intervals: Intervals, timescales: np.ndarray) -> np.ndarray:
    r"""d, b, a and ρ of each bin, with shape (time scale, bin, 4).

    .. math::

        d_n = \langle e^{-|t - t'| / \tau} \rangle \qquad
        b_n = \langle e^{-(t - t_n) / \tau} \rangle \qquad
        a_n = \langle e^{-(t_{n+1} - t) / \tau} \rangle \qquad
        \rho_n = e^{-(t_{n+1} - t_n) / \tau}

    Bin n starts at :math:`t_n`, and the means are over its good times t and t'.
    """
    gap = np.r_[np.maximum(np.diff(intervals.start) - intervals.length[:-1], 0), 0]
    timescales = np.ascontiguousarray(timescales, dtype=float)
    return _correlations(intervals.length, gap, intervals.share, intervals.first, timescales)


@kernel
def _correlations(
    length: np.ndarray, gap: np.ndarray, share: np.ndarray, first: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    found = np.empty((scales.size, first.size - 1, 4))
    for k in range(scales.size):
        for n in range(first.size - 1):
            d = b = a = 0.0
            rho = 1.0
            for j in range(first[n], first[n + 1]):
                # An interval's mean correlation with itself, and with either of its ends.
                x = length[j] / scales[k]
                if x < _SHORT:
                    with_itself = 1 - x / 3 + x * x / 12 - x * x * x / 60
                    with_end = 1 - x * with_itself / 2
                else:
                    with_end = -math.expm1(-x) / x
                    with_itself = 2 * (1 - with_end) / x
                over_interval = max(1 - x * with_end, 0.0)
                over_gap = math.exp(-gap[j] / scales[k])

                d += share[j] * (share[j] * with_itself + 2 * with_end * a)
                b += share[j] * with_end * rho
                a = (a * over_interval + share[j] * with_end) * over_gap
                rho *= over_interval * over_gap
            found[k, n, 0] = d
            found[k, n, 1] = b
            found[k, n, 2] = a
            found[k, n, 3] = rho
    return found


@kernel
def _factorise(
    terms: np.ndarray, rms: float, error: np.ndarray, variance: np.ndarray, gain: np.ndarray
) -> float:
    r"""Fill in the filter's ``variance`` D and ``gain`` g; return :math:`\sum \ln (D / \sigma^2)`.

    The earlier bins predict :math:`x(t_n) = f_n`, and so explain :math:`P_n` of its variance. What
    is new in a measurement :math:`y_n` is :math:`e_n = y_n - b_n f_n`, and

    .. math::

        D_n = {\rm Var} \, e_n = \sigma_n^2 + s^2 d_n - b_n^2 P_n \qquad
        g_n = (s^2 a_n - \rho_n b_n P_n) / D_n

        f_{n+1} = \rho_n f_n + g_n e_n \qquad P_{n+1} = \rho_n^2 P_n + g_n^2 D_n

    The :math:`e_n` are independent, so det C is the product of the :math:`D_n`.
    """
    explained = 0.0
    log_det = 0.0
    product = 1.0  # a logarithm in every bin would take most of the time
    for n in range(error.size):
        b = terms[n, 1]
        rho = terms[n, 3]
        variance[n] = error[n] ** 2 + max(rms**2 * terms[n, 0] - b * b * explained, 0.0)
        covariance = rms**2 * terms[n, 2] - rho * b * explained
        gain[n] = covariance / variance[n]
        explained = rho * rho * explained + gain[n] * covariance
        product *= variance[n] / error[n] ** 2
        if product > _LARGE_PRODUCT:
            log_det += math.log(product)
            product = 1.0
    return log_det + math.log(product)


@kernel
def whiten(
    terms: np.ndarray, which: np.ndarray, rms: np.ndarray, error: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    r"""Make rows of measurements independent, each for its own rms and time scale.

    ``terms`` are `correlations`, of which each row takes those at ``which``. ``y`` has shape
    (row, bin), or (1, bin) if all rows share it. With :math:`C = L L^T`, it gives
    :math:`L^{-1} y` and :math:`L^{-1} 1`, as (row, bin); and :math:`\ln\det C - \sum \ln\sigma^2`.
    """
    white = np.empty((rms.size, error.size))
    white_ones = np.empty((rms.size, error.size))
    log_det = np.empty(rms.size)
    variance = np.empty(error.size)
    gain = np.empty(error.size)
    for row in range(rms.size):
        own = terms[which[row]]
        log_det[row] = _factorise(own, rms[row], error, variance, gain)
        predicted = predicted_one = 0.0
        for n in range(error.size):
            new = y[row % len(y), n] - own[n, 1] * predicted
            new_one = 1 - own[n, 1] * predicted_one
            predicted = own[n, 3] * predicted + gain[n] * new
            predicted_one = own[n, 3] * predicted_one + gain[n] * new_one
            weight = 1 / math.sqrt(variance[n])
            white[row, n] = new * weight
            white_ones[row, n] = new_one * weight
    return white, white_ones, log_det


@kernel
def sums_on_grid(
    terms: np.ndarray, rms: np.ndarray, error: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    r"""The sums of squares and products of what `whiten` gives, for each time scale and each rms.

    ``y`` has shape (bin, row): all rows share each factorisation, and are filtered side by side.
    It gives :math:`y^T C^{-1} y` and :math:`1^T C^{-1} y`, as (time scale, rms, row); and
    :math:`1^T C^{-1} 1` and the logarithm of the determinant, as (time scale, rms, 1).
    """
    n_rows = y.shape[1]
    squares = np.zeros((len(terms), rms.size, n_rows))
    products = np.zeros((len(terms), rms.size, n_rows))
    weight = np.zeros((len(terms), rms.size, 1))
    log_det = np.zeros((len(terms), rms.size, 1))
    variance = np.empty(error.size)
    gain = np.empty(error.size)
    for k in range(len(terms)):
        for j in range(rms.size):
            log_det[k, j, 0] = _factorise(terms[k], rms[j], error, variance, gain)
            own_squares = squares[k, j]
            own_products = products[k, j]
            predicted = np.zeros(n_rows)
            predicted_one = 0.0
            for n in range(error.size):
                b = terms[k, n, 1]
                rho = terms[k, n, 3]
                g = gain[n]
                precision = 1 / variance[n]
                new_one = 1 - b * predicted_one
                predicted_one = rho * predicted_one + g * new_one
                weight[k, j, 0] += new_one * new_one * precision
                for row in range(n_rows):
                    new = y[n, row] - b * predicted[row]
                    predicted[row] = rho * predicted[row] + g * new
                    own_squares[row] += new * new * precision
                    own_products[row] += new * (new_one * precision)
    return squares, products, weight, log_det


@kernel
def colour(terms: np.ndarray, rms: float, error: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The inverse of `whiten`, for one time scale: unit Gaussians (row, bin) get covariance C."""
    variance = np.empty(error.size)
    gain = np.empty(error.size)
    _factorise(terms, rms, error, variance, gain)
    spread = np.sqrt(variance)
    y = np.empty(white.shape)
    for row in range(len(white)):
        predicted = 0.0
        for n in range(error.size):
            new = spread[n] * white[row, n]
            y[row, n] = terms[n, 1] * predicted + new
            predicted = terms[n, 3] * predicted + gain[n] * new
    return y


@kernel
def solve(terms: np.ndarray, rms: float, error: np.ndarray, y: np.ndarray) -> np.ndarray:
    r""":math:`C^{-1} y` for one time scale, by the filter and then its transpose, backwards."""
    variance = np.empty(error.size)
    gain = np.empty(error.size)
    _factorise(terms, rms, error, variance, gain)
    solution = np.empty(error.size)
    predicted = 0.0
    for n in range(error.size):
        new = y[n] - terms[n, 1] * predicted
        predicted = terms[n, 3] * predicted + gain[n] * new
        solution[n] = new / variance[n]
    from_later = 0.0
    for n in range(error.size - 1, -1, -1):
        solution[n] -= gain[n] * from_later
        from_later = terms[n, 3] * from_later + terms[n, 1] * solution[n]
    return solution


def correlated_sum(
    intervals: Intervals, timescale: float, weights: np.ndarray, time: np.ndarray
) -> np.ndarray:
    r"""The bins' ``weights`` w, each times its mean correlation with some finite times t.

    .. math:: \sum_n w_n \langle e^{-|t - t'| / \tau} \rangle_{t' \in n}

    For :math:`w = s^2 C^{-1} y` this is the mean of x(t), given the measurements y (Rybicki &
    Press 1992, ApJ 398, 169).
    """
    # Relative times, since an interval may be shorter than the rounding of a mission's clock.
    start = intervals.start - intervals.start[0]
    stop = np.maximum(start + intervals.length, np.nextafter(start, np.inf))
    time = time - intervals.start[0]
    knots = np.unique(np.r_[start, stop, time])
    steps = np.diff(knots)

    # Spread each weight over its bin's good time, and see how much lies between each two knots.
    density = np.repeat(weights, np.diff(intervals.first)) * intervals.share / (stop - start)
    interval = np.searchsorted(start, knots[:-1], side="right") - 1
    is_inside = (interval >= 0) & (knots[:-1] < stop[interval])
    added = np.where(is_inside, density[interval], 0) * -timescale * np.expm1(-steps / timescale)

    decay = np.exp(-steps / timescale)
    from_earlier = _decaying_sum(added, decay)
    from_later = _decaying_sum(added[::-1].copy(), decay[::-1].copy())[::-1]
    return (from_earlier + from_later)[np.searchsorted(knots, time)]


@kernel
def _decaying_sum(added: np.ndarray, decay: np.ndarray) -> np.ndarray:
    total = np.zeros(added.size + 1)
    for n in range(added.size):
        total[n + 1] = total[n] * decay[n] + added[n]
    return total
