"""Upper limits on the length of a vector that is measured with Gaussian noise in a plane."""

from collections.abc import Callable

import numpy as np
from scipy import special

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)


def bisect(
    too_low: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Narrow many brackets at once, each to 1e-12 of its width."""
    for _ in range(40):
        middle = (low + high) / 2
        below = too_low(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low, high


def one_sided(confidence: float) -> float:
    """The Gaussian quantile."""
    return max(float(special.ndtri(confidence)), 1e-3)


def modulus_limit(
    measured: np.ndarray, noise: np.ndarray, relative: np.ndarray, confidence: float
) -> np.ndarray:
    """The true modulus that would give one no larger than was measured with chance 1 - confidence.

    The noise is put at its largest along the amplitude and at its smallest across it, which is the
    worst case. A low fluctuation cannot bring the limit below the one-sided Gaussian quantile.
    ``noise`` is the covariance, on two last axes; ``relative`` is an error of scale.
    """
    known = np.isfinite(noise).all(axis=(-1, -2)) & np.isfinite(measured)
    variances = np.linalg.eigvalsh(np.where(known[..., None, None], noise, np.eye(2)))
    across, along = np.sqrt(variances[..., :1]), np.sqrt(variances[..., 1:])
    measured = np.where(known, measured, 1)[..., None]
    quantile = one_sided(confidence)
    relative = relative[..., None]
    bounded = quantile * relative < 1
    relative = np.where(bounded, relative, 0)

    reach = np.arcsin(np.minimum(7 * across / np.maximum(measured, 1e-300), 1))
    sideways, chord = measured * np.sin(reach * _NODES), measured * np.cos(reach * _NODES)
    density = _NODE_WEIGHTS * reach * chord * np.exp(-0.5 * (sideways / across) ** 2)
    density /= across * np.sqrt(2 * np.pi)

    def too_low(true: np.ndarray) -> np.ndarray:
        sigma = np.hypot(along, relative * true)
        inside = special.ndtr((chord - true) / sigma) - special.ndtr((-chord - true) / sigma)
        return np.sum(density * inside, axis=-1, keepdims=True) > 1 - confidence

    floor = quantile * along
    _, high = bisect(too_low, floor, (measured + floor) / (1 - quantile * relative))
    return np.where(known, np.where(bounded, high, np.inf)[..., 0], np.nan)
