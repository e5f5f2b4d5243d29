"""From the Stokes sums to amplitudes of q, u, PD and PA, with their errors.

A complex amplitude is held as a real 2-vector on the last axis, so that it can have a covariance.
"""

from dataclasses import dataclass

import numpy as np

from .. import significance, stokes
from ..fourier.flux_power import FluxPower
from .sums import LagSums

_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def outer(vector: np.ndarray) -> np.ndarray:
    """Each vector times its transpose."""
    return vector[..., :, None] * vector[..., None, :]


def quadratic(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """vᵀ M v."""
    return np.einsum("...i,...ij,...j", vector, matrix, vector)


def chi_square(vector: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """vᵀ C⁻¹ v, and NaN where C is singular."""
    good = np.isfinite(covariance).all(axis=(-1, -2))
    identity = np.eye(vector.shape[-1])
    values, axes = np.linalg.eigh(np.where(good[..., None, None], covariance, identity))
    good &= values[..., 0] > 1e-10 * values[..., -1]
    along = np.einsum("...ij,...i->...j", axes, vector)
    return np.where(good, np.sum(along**2 / np.where(good[..., None], values, 1), axis=-1), np.nan)


def angle_noise(sums: LagSums) -> np.ndarray:
    """Covariance of the four sums when only the angles are random."""
    blocks = np.einsum("eab,feij->feaibj", sums.pooled, sums.spread)
    return blocks.reshape(*sums.signal.shape, 4)


@dataclass
class Component:
    """The amplitude of one of q, u, PD and PA, by frequency and energy band."""

    value: np.ndarray
    noise: np.ndarray  # the covariance that does not grow with this amplitude
    covariance: np.ndarray
    chi2: np.ndarray
    mean_err: np.ndarray  # relative error from dividing by the mean PD

    @property
    def rms(self) -> np.ndarray:
        return np.hypot(self.value[..., 0], self.value[..., 1])

    @property
    def lag(self) -> np.ndarray:
        return np.arctan2(self.value[..., 1], self.value[..., 0])

    @property
    def rms_err(self) -> np.ndarray:
        return np.sqrt(quadratic(self.value, self.covariance)) / self.rms

    @property
    def lag_err(self) -> np.ndarray:
        return np.sqrt(quadratic(self.value @ _QUARTER_TURN.T, self.covariance)) / self.rms**2

    @property
    def p_value(self) -> np.ndarray:
        return np.exp(-self.chi2 / 2)

    @property
    def sigma(self) -> np.ndarray:
        return significance.sigma(-self.chi2 / 2)


def amplitudes(sums: LagSums, flux: FluxPower) -> tuple[np.ndarray, dict[str, Component]]:
    """The covariance of the q and u amplitudes, and the four components."""
    scale = (flux.scale / sums.weight)[..., None]
    noise, value = angle_noise(sums), scale * sums.signal
    turned = value @ np.kron(np.eye(2), _QUARTER_TURN).T
    covariance = scale[..., None] ** 2 * noise + outer(value * flux.power_err[..., None] / 2)
    covariance += outer(turned * flux.phase_err[..., None])

    def component(
        angle: np.ndarray, angle_err: np.ndarray, divisor: np.ndarray, divisor_err: np.ndarray
    ) -> Component:
        """The part along ``angle`` in the (q, u) plane, over ``divisor``."""
        cos, sin = (f(angle)[:, None, None] * np.eye(2) for f in (np.cos, np.sin))
        along, across = np.concatenate([cos, sin], axis=-1), np.concatenate([-sin, cos], axis=-1)

        def project(matrix: np.ndarray) -> np.ndarray:
            return along @ matrix @ np.swapaxes(along, -1, -2)

        signal, other = ((part @ sums.signal[..., None])[..., 0] for part in (along, across))
        # An error in the mean's direction mixes in the component at right angles.
        leak = outer(other * angle_err[:, None])
        factor = scale / divisor[:, None]
        relative = divisor_err / divisor
        total = project(covariance) / divisor[:, None, None] ** 2 + factor[..., None] ** 2 * leak
        return Component(
            value=factor * signal,
            noise=factor[..., None] ** 2 * (project(noise) + leak),
            covariance=total + outer(factor * signal * relative[:, None]),
            chi2=chi_square(signal, project(noise) + leak),
            mean_err=np.broadcast_to(relative, signal.shape[:-1]),
        )

    pd, pa = stokes.to_polar(*sums.mean.T)
    direction = np.where(pd > significance.RADIUS_99 * sums.mean_err, 2 * pa, np.nan)
    zero, one = np.zeros_like(pd), np.ones_like(pd)
    return covariance, {
        "q": component(zero, zero, one, zero),
        "u": component(zero + np.pi / 2, zero, one, zero),
        "pd": component(direction, sums.mean_err / pd, one, zero),
        "pa": component(direction + np.pi / 2, sums.mean_err / pd, 2 * pd, 2 * sums.mean_err),
    }
