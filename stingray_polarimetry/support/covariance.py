"""Small linear algebra on stacks of vectors and of their covariance matrices."""

import numpy as np


def outer(vector: np.ndarray) -> np.ndarray:
    """v vᵀ, for each vector on the last axis."""
    return vector[..., :, None] * vector[..., None, :]


def quadratic(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """vᵀ M v."""
    return np.einsum("...i,...ij,...j", vector, matrix, vector)


def chi_square(vector: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """vᵀ C⁻¹ v, and NaN where C is singular or not finite."""
    good = np.isfinite(covariance).all(axis=(-1, -2))
    identity = np.eye(vector.shape[-1])
    variances, axes = np.linalg.eigh(np.where(good[..., None, None], covariance, identity))
    good &= variances[..., 0] > 1e-10 * variances[..., -1]
    along_axes = np.einsum("...ij,...i->...j", axes, vector)
    chi2 = np.sum(along_axes**2 / np.where(good[..., None], variances, 1), axis=-1)
    return np.where(good, chi2, np.nan)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric L for which L L = C. It is NaN where C is not finite."""
    good = np.isfinite(covariance).all(axis=(-1, -2))[..., None, None]
    variances, axes = np.linalg.eigh(np.where(good, covariance, 0))
    scaled_axes = axes * np.sqrt(np.maximum(variances, 0))[..., None, :]
    return np.where(good, scaled_axes @ np.swapaxes(axes, -1, -2), np.nan)


def block_diagonal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two stacks of 2 by 2 matrices as one stack of 4 by 4."""
    joined = np.zeros((*first.shape[:-2], 4, 4))
    joined[..., :2, :2] = first
    joined[..., 2:, 2:] = second
    return joined
