r"""Least squares for bins from which one noisy measurement has been subtracted.

Each bin has an error σ, of which the share ρ comes from that measurement. The covariance is

.. math:: C_{bc} = \sigma_b \sigma_c \left[ (1 - \rho_b^2) \, \delta_{bc} + \rho_b \rho_c \right]

for q, and again for u. Independent bins have ρ = 0. See :doc:`/method/pulsars`.
"""

import numpy as np

from .. import significance


def whitened(values: np.ndarray, error: np.ndarray, share: np.ndarray) -> np.ndarray:
    r"""Values x (..., bin) as independent numbers of unit variance, whose squares add up to χ².

    .. math::

        y - g \, \frac{g \cdot y}{r (r + 1)}, \quad
        y = \frac{x}{\sigma \sqrt{1 - \rho^2}}, \quad g = \frac{\rho}{\sqrt{1 - \rho^2}}, \quad
        r = \sqrt{1 + g \cdot g}
    """
    own_share = np.sqrt(1 - share**2)
    y = values / (error * own_share)
    g = share / own_share
    r = np.sqrt(1 + g @ g)
    return y - g * (y @ g)[..., None] / (r * (r + 1))


def best_constant(
    values: np.ndarray, error: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, float]:
    r"""The generalised least-squares mean of values (..., bin), and its error.

    .. math:: \bar x = \frac{1^T C^{-1} x}{1^T C^{-1} 1}, \quad \sigma^{-2} = 1^T C^{-1} 1
    """
    ones = whitened(np.ones(error.size), error, share)
    weight = ones @ ones
    return whitened(values, error, share) @ ones / weight, float(weight**-0.5)


def is_polarized(
    polarization: np.ndarray, log_p: np.ndarray, error: np.ndarray, share: np.ndarray
) -> bool:
    """The test after trials of `stokes.detected`, with the true error of the mean of all bins.

    The arrays are (bin,) or (bin, band), and bands are independent.
    """
    known = ~np.isnan(log_p)
    weighted_sum = 0j
    weight = 0.0
    for band in np.ndindex(known.shape[1:]):
        cells = (known[:, *band], *band)
        if cells[0].any():
            mean, mean_err = best_constant(polarization[cells], error[cells], share[cells])
            weighted_sum += complex(mean) / mean_err**2
            weight += 1 / mean_err**2
    trials = np.append(log_p[known], -0.5 * abs(weighted_sum) ** 2 / weight)
    return bool((significance.after_trials(trials) < np.log(0.01)).any())
