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
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return low, high


def one_sided(confidence: float) -> float:
    """The Gaussian quantile."""
    return max(float(special.ndtri(confidence)), 1e-3)


def modulus_limit(
    measured: np.ndarray, noise: np.ndarray, relative: np.ndarray, confidence: float
) -> np.ndarray:
    r"""The true modulus A that would give one no larger than m with the chance 1 − ``confidence``.

    Put the true vector along x. The chance that the measured one falls in the disc of radius m is

    .. math::

        P(A) = \int_{-m}^{m} \mathcal N(y; 0, \sigma_\perp) \left[
        \Phi\Big(\frac{c - A}{s}\Big) - \Phi\Big(\frac{-c - A}{s}\Big) \right] dy, \quad
        c = \sqrt{m^2 - y^2}, \quad s^2 = \sigma_\parallel^2 + (\epsilon A)^2

    for the normal density N and distribution function Φ. With equal errors and ε = 0 this is Rice's
    distribution. The larger error is put along the vector and the smaller across it, which is the
    worst case. A low fluctuation cannot bring the limit below the one-sided Gaussian quantile.

    Parameters
    ----------
    measured : numpy.ndarray
        The moduli m, of any shape.
    noise : numpy.ndarray
        Their vectors' covariances, on two further axes.
    relative : numpy.ndarray
        The fractional error of scale, ε. Where it allows a scale of zero, the limit is infinite.
    """
    known = np.isfinite(noise).all(axis=(-1, -2)) & np.isfinite(measured)
    variances = np.linalg.eigvalsh(np.where(known[..., None, None], noise, np.eye(2)))
    across = np.sqrt(variances[..., :1])
    along = np.sqrt(variances[..., 1:])
    measured = np.where(known, measured, 1)[..., None]
    quantile = one_sided(confidence)
    relative = relative[..., None]
    bounded = quantile * relative < 1
    relative = np.where(bounded, relative, 0)

    # Gauss-Legendre quadrature in θ, with y = m sin θ, out to 7 sigma or the edge of the disc.
    theta_max = np.arcsin(np.minimum(7 * across / np.maximum(measured, 1e-300), 1))
    y = measured * np.sin(theta_max * _NODES)
    half_chord = measured * np.cos(theta_max * _NODES)
    weights = _NODE_WEIGHTS * theta_max * half_chord * np.exp(-0.5 * (y / across) ** 2)
    weights /= across * np.sqrt(2 * np.pi)

    def too_low(true: np.ndarray) -> np.ndarray:
        s = np.hypot(along, relative * true)
        on_chord = special.ndtr((half_chord - true) / s) - special.ndtr((-half_chord - true) / s)
        return np.sum(weights * on_chord, axis=-1, keepdims=True) > 1 - confidence

    floor = quantile * along
    _, high = bisect(too_low, floor, (measured + floor) / (1 - quantile * relative))
    return np.where(known, np.where(bounded, high, np.inf)[..., 0], np.nan)
