"""p-values and sigmas, through logarithms so that they survive where p underflows."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

DETECTION_SIGMA = 3.0  # flux variability counts as detected above this
RADIUS_99 = float(np.sqrt(-2 * np.log(0.01)))  # 3.035: noise in a plane exceeds it 1% of the time


def chi2_log_p(chi2: ArrayLike, dof: int) -> np.ndarray:
    r"""Log of the chance to exceed ``chi2``, exact for the even ``dof`` = 2k of our tests.

    .. math:: p = e^{-\chi^2 / 2} \sum_{j=0}^{k-1} \frac{(\chi^2 / 2)^j}{j!}
    """
    half = np.maximum(np.asarray(chi2, dtype=float), 0)[..., None] / 2
    j = np.arange(dof // 2)
    log_terms = special.xlogy(j, half) - special.gammaln(j + 1) - half
    with np.errstate(invalid="ignore"):
        return np.minimum(np.logaddexp.reduce(log_terms, axis=-1), 0)


def f_test(chi2_null: float, chi2_model: float, dof_model: int) -> tuple[float, float]:
    r"""F and its log p, for a model with four more parameters than the null.

    For the ratio r of the model's χ² to the null's, and the model's ν degrees of freedom,

    .. math:: F = (1 / r - 1) \, \nu / 4, \quad p = r^{\nu / 2} \, [1 + (1 - r) \, \nu / 2]
    """
    ratio = min(max(chi2_model / chi2_null, 1e-300), 1.0)
    f_statistic = (1 / ratio - 1) * dof_model / 4
    log_p = dof_model / 2 * np.log(ratio) + np.log1p(dof_model / 2 * (1 - ratio))
    return f_statistic, float(log_p)


def sigma(log_p: ArrayLike) -> np.ndarray:
    r"""The two-sided Gaussian equivalent s, for the normal distribution function Φ.

    .. math:: p = 2 \, \Phi(-s)
    """
    return np.abs(special.ndtri_exp(np.asarray(log_p) - np.log(2)))


@overload
def log_p_of(sigmas: float) -> float: ...


@overload
def log_p_of(sigmas: np.ndarray) -> np.ndarray: ...


def log_p_of(sigmas: float | np.ndarray) -> float | np.ndarray:
    """The inverse of `sigma`."""
    log_p = special.log_ndtr(-sigmas) + np.log(2)
    return log_p if np.ndim(sigmas) else float(log_p)


def after_trials(log_p: np.ndarray) -> np.ndarray:
    r"""Log of the chance that any of the n finite entries is as extreme as each one (Šidák 1967).

    .. math:: p_n = 1 - (1 - p)^n
    """
    n_trials = max(int(np.isfinite(log_p).sum()), 1)
    with np.errstate(divide="ignore"):
        exact = np.log(-np.expm1(n_trials * np.log1p(-np.exp(log_p))))
    return np.where(log_p < -30, log_p + np.log(n_trials), exact)


def step_down(log_p: np.ndarray, level: float) -> np.ndarray:
    r"""Which entries pass, with a chance α = ``level`` that any passes falsely (Holm 1979).

    The n p-values are taken from the smallest up, counting k from zero, for as long as

    .. math:: p_k < 1 - (1 - \alpha)^{1 / (n - k)}
    """
    ranked = np.sort(log_p[np.isfinite(log_p) | np.isneginf(log_p)])
    thresholds = np.log(-np.expm1(np.log1p(-level) / np.arange(ranked.size, 0, -1)))
    passed = ranked[np.logical_and.accumulate(ranked < thresholds)]
    if passed.size == 0:
        return np.zeros(log_p.shape, dtype=bool)
    return log_p <= passed[-1]


def describe(p_value: float, sigmas: float) -> str:
    """A significance in words for a repr or the terminal."""
    chance = "p < 1e-300" if p_value < 1e-300 else f"p = {p_value:.2g}"
    return f"{chance}, {sigmas:.1f} sigma"
