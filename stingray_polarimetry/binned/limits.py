"""What any bins quote where their polarisation is not detected."""

import numpy as np

from ..modulus import modulus_limit

CONFIDENCE = 0.99


def pd_limit(pd: np.ndarray, unpolarized_err: np.ndarray, scale_err: np.ndarray) -> np.ndarray:
    """The upper limit on each bin's PD. ``scale_err`` is that of `StokesCube.scale_err`."""
    covariance = unpolarized_err[..., None, None] ** 2 * np.eye(2)
    return modulus_limit(pd, covariance, scale_err, CONFIDENCE)


def limit_column(limit: np.ndarray, detected: np.ndarray) -> np.ndarray:
    """A table gives a limit only where there is no detection."""
    return np.where(detected, np.nan, limit)
