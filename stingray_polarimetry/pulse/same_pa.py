"""Is PA the same in all energy bands, at each phase and whatever their PD?

Everything here is in units of each cell's error: z = (q + iu) / σ. Under the null hypothesis the
z of one phase lie on a ray from the origin, each with unit noise along it and across it. The test
has two parts: whether they lie on one line, and whether they are on one side of the origin, since
the other side is a PA that is 90° away. See :doc:`/method/pulsars`.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..exceptions import InsufficientDataError

_SIDES_P_VALUE = 0.01  # below which cells on the wrong side of the origin add to χ²
_N_NODES = 200
_REACH = 12  # in sigma, past which a Gaussian's tail adds nothing to an integral
_FAR_TAIL = 1e-12


class Outcome(NamedTuple):
    """χ², and each cell's distance from the best common PA: (phase, band), as q + iu."""

    chi2: float
    dof: int
    log_p: float
    pulls: np.ndarray


class _Line(NamedTuple):
    """The best line through the origin for the measured bands of one phase."""

    row: int
    bands: np.ndarray
    direction: complex
    along: np.ndarray
    across: np.ndarray

    @classmethod
    def through(cls, z: np.ndarray, row: int) -> "_Line":
        r"""Its direction is :math:`\exp(i \arg(\sum z^2) / 2)`, toward the stronger side."""
        bands = np.flatnonzero(np.isfinite(z[row]))
        direction = np.exp(0.5j * np.angle(np.sum(z[row, bands] ** 2)))
        along = (z[row, bands] / direction).real
        if along @ np.abs(along) < 0:
            direction = -direction
        turned = z[row, bands] / direction
        return cls(row, bands, direction, turned.real, turned.imag)


def same_pa(z: np.ndarray, noise_share: np.ndarray) -> Outcome:
    """``z`` is (phase, band), and NaN where not measured. ``noise_share`` is ρ of each cell."""
    rows = np.flatnonzero(np.isfinite(z).sum(axis=1) >= 2)
    if rows.size == 0:
        raise InsufficientDataError("the test needs a phase bin with a polarisation in two bands")
    lines = [_Line.through(z, row) for row in rows.tolist()]
    dof = sum(line.bands.size - 1 for line in lines)
    pulls = np.full(z.shape, complex(np.nan, np.nan))
    for line in lines:
        miss = np.minimum(line.along, 0) + 1j * line.across
        pulls[line.row, line.bands] = miss * line.direction
    if noise_share.any():
        chi2 = _chi2_with_shared_noise(np.nan_to_num(z[rows]), noise_share[rows])
    else:
        chi2 = sum(map(_calibrated, lines))
    chi2 += _chi2_of_sides(lines, noise_share, dof)
    return Outcome(chi2, dof, float(_log_tail(chi2, np.array(dof))), pulls)


def _log_tail(chi2: float, dof: np.ndarray) -> np.ndarray:
    r"""Log of the chance to exceed χ², for any k degrees of freedom. Where it underflows,

    .. math:: p \approx 2 f(\chi^2) \, / \, [1 - (k - 2) / \chi^2]

    for the density f.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = stats.chi2.logsf(chi2, dof)
        far = stats.chi2.logpdf(chi2, dof) + np.log(2 / (1 - (dof - 2) / chi2))
    return np.where(exact > -600, exact, far)


def _calibrated(line: _Line) -> float:
    r"""The sum of squares across the line, as the χ² of K − 1 degrees of freedom with its p-value.

    Where the polarisation is weak, the line turns to follow the noise, and that sum x is too small.
    Given the sum y along the line, its density is nearly (Guggenberger, Kleibergen & Mavroeidis
    2019, Quantitative Economics 10, 487)

    .. math:: f(x \mid y) \propto \chi^2_{K-1}(x) \, \sqrt{y - x}, \quad 0 < x < y
    """
    dof = line.bands.size - 1
    x = float(line.across @ line.across)
    y = float(line.along @ line.along)

    def log_integral(start: float) -> float:
        """From ``start`` to y, over the root of x, in which the density has no pole."""
        low = np.sqrt(start)
        high = min(np.sqrt(y), max(low, np.sqrt(dof)) + _REACH)
        root = low + (high - low) * (np.arange(_N_NODES) + 0.5) / _N_NODES
        log_density = (dof - 1) * np.log(root) - root**2 / 2 + np.log(y - root**2) / 2
        return float(special.logsumexp(log_density) + np.log(high - low))

    if not x < y * (1 - 1e-9):
        return x
    p_value = np.exp(min(log_integral(x) - log_integral(0), 0))
    if p_value < _FAR_TAIL:
        return max(x, float(special.chdtri(dof, _FAR_TAIL)))
    return float(special.chdtri(dof, p_value))


def _chi2_with_shared_noise(z: np.ndarray, share: np.ndarray) -> float:
    r"""The sum of squares across the best lines, at the best value of the off-pulse noise.

    That noise is one complex number n for each band k, which moves all of its phase bins b:

    .. math::

        \chi^2 = \min_n \Big[ \sum_k |n_k|^2
        + \frac12 \sum_b \Big( \sum_k |y_{bk}|^2 - \big| \sum_k y_{bk}^2 \big| \Big) \Big], \quad
        y_{bk} = \frac{z_{bk} - \rho_{bk} n_k}{\sqrt{1 - \rho_{bk}^2}}

    Cells that are not measured have z = ρ = 0. The phases are not independent, so weak ones
    cannot be `_calibrated`, and they make the test cautious.
    """
    own_share = np.sqrt(1 - share**2)

    def chi2_and_gradient(parts: np.ndarray) -> tuple[float, np.ndarray]:
        noise = parts.view(complex)
        y = (z - share * noise) / own_share
        direction = np.exp(0.5j * np.angle(np.sum(y**2, axis=1, keepdims=True)))
        across = (y / direction).imag
        gradient = 2 * (noise - np.sum(1j * direction * across * share / own_share, axis=0))
        return np.sum(across**2) + parts @ parts, gradient.view(float)

    return float(optimize.minimize(chi2_and_gradient, np.zeros(2 * z.shape[1]), jac=True).fun)


def _chi2_of_sides(lines: list[_Line], noise_share: np.ndarray, dof: int) -> float:
    r"""What is added to χ² if more lies on the wrong side of the origin than noise can put there.

    The sum S of the squares there is largest if all bands but one are unpolarised. Each of those
    m = ``dof`` cells is then on the wrong side half of the time, so that

    .. math:: p = \sum_{k=1}^m \binom{m}{k} 2^{-m} P(\chi^2_k > S)

    Polarised cells are hardly ever there, so adding S itself would need a dof that is not known.
    Instead −2 ln(p / 0.01) is added where that is positive: under the null hypothesis, at most
    1% of the time. Shared noise makes the cells of a band count as fewer, by the largest
    eigenvalue of their correlation, so S and m are divided by that.
    """
    wrong_side = sum(np.sum(np.minimum(line.along, 0) ** 2) for line in lines)
    if wrong_side == 0:
        return 0.0
    squares = noise_share[[line.row for line in lines]] ** 2
    eigenvalue = np.max(1 + squares.sum(axis=0) - squares.mean(axis=0))
    m = int(np.ceil(dof / eigenvalue))
    counts = np.arange(1, m + 1)
    log_tails = _log_tail(wrong_side / eigenvalue, counts)
    log_p = special.logsumexp(stats.binom.logpmf(counts, m, 0.5) + log_tails)
    return max(-2 * float(log_p - np.log(_SIDES_P_VALUE)), 0)
