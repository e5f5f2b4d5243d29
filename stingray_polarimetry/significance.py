"""p-values and sigmas, through logarithms so that they survive where p underflows."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

DETECTION_SIGMA = 3.0  # flux variability counts as detected above this
RADIUS_99 = float(np.sqrt(-2 * np.log(0.01)))  # 3.035: noise in a plane exceeds it 1% of the time


def chi2_log_p(chi2: ArrayLike, dof: int) -> np.ndarray:
    """Log of the chance to exceed ``chi2``, exact for the even ``dof`` of our tests."""
    half = np.maximum(np.asarray(chi2, dtype=float), 0)[..., None] / 2
    order = np.arange(dof // 2)
    terms = special.xlogy(order, half) - special.gammaln(order + 1) - half
    with np.errstate(invalid="ignore"):
        return np.minimum(np.logaddexp.reduce(terms, axis=-1), 0)


def f_test(chi2_null: float, chi2_model: float, dof_model: int) -> tuple[float, float]:
    """F and its log p, for a model with four more parameters than the null."""
    share = min(max(chi2_model / chi2_null, 1e-300), 1.0)
    f_statistic = (1 / share - 1) * dof_model / 4
    return f_statistic, float(dof_model / 2 * np.log(share) + np.log1p(dof_model / 2 * (1 - share)))


def sigma(log_p: ArrayLike) -> np.ndarray:
    """The two-sided Gaussian equivalent."""
    return np.abs(special.ndtri_exp(np.asarray(log_p) - np.log(2)))


def log_p_of(sigmas: float) -> float:
    """The inverse of `sigma`."""
    return float(special.log_ndtr(-sigmas) + np.log(2))


def after_trials(log_p: np.ndarray) -> np.ndarray:
    """Log of the chance that any of the finite entries is at least as extreme as each one."""
    n_trials = max(int(np.isfinite(log_p).sum()), 1)
    with np.errstate(divide="ignore"):
        exact = np.log(-np.expm1(n_trials * np.log1p(-np.exp(log_p))))
    return np.where(log_p < -30, log_p + np.log(n_trials), exact)


def step_down(log_p: np.ndarray, level: float) -> np.ndarray:
    """Which entries pass, with a chance of ``level`` that any passes falsely (Holm and Šidák)."""
    ranked = np.sort(log_p[np.isfinite(log_p) | np.isneginf(log_p)])
    bars = np.log(-np.expm1(np.log1p(-level) / np.arange(ranked.size, 0, -1)))
    passed = ranked[np.logical_and.accumulate(ranked < bars)]
    return log_p <= passed[-1] if passed.size else np.zeros(log_p.shape, dtype=bool)


def describe(p_value: float, sigmas: float) -> str:
    """A significance in words for a repr or the terminal."""
    chance = "p < 1e-300" if p_value < 1e-300 else f"p = {p_value:.2g}"
    return f"{chance}, {sigmas:.1f} sigma"
