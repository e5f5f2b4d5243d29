"""From the Stokes sums to amplitudes of q, u, PD and PA, with their errors.

A complex amplitude is held as a real 2-vector on the last axis, so that it can have a covariance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import significance
from .engine.sums import Frame, LagSums

_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class Scale(NamedTuple):
    """What the flux's variability gives to each filter's amplitudes."""

    factor: np.ndarray  # from a slope, the signal over the lever, to an rms
    power_err: np.ndarray  # relative
    phase_err: np.ndarray  # radians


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


def _in_frame(frame: Frame, flux: Scale) -> tuple[np.ndarray, np.ndarray]:
    """From a frame's sums to amplitudes, and the covariance of all four of those."""
    scale = (flux.factor / frame.lever)[..., None]
    value = scale * frame.signal
    turned = value @ np.kron(np.eye(2), _QUARTER_TURN).T
    covariance = scale[..., None] ** 2 * frame.noise + outer(value * flux.power_err[..., None] / 2)
    return scale, covariance + outer(turned * flux.phase_err[..., None])


def _component(
    frame: Frame,
    flux: Scale,
    axis: int,
    angle_err: np.ndarray,
    divisor: np.ndarray,
    divisor_err: np.ndarray,
) -> Component:
    """The part along one of a frame's axes, over ``divisor``."""
    scale, covariance = _in_frame(frame, flux)
    along, across = (slice(2 * n, 2 * n + 2) for n in (axis, 1 - axis))
    signal = frame.signal[..., along]
    # An error in the mean's direction mixes in the component at right angles.
    leak = outer(frame.signal[..., across] * angle_err[:, None])
    noise = frame.noise[..., along, along] + leak
    factor, relative = scale / divisor[:, None], divisor_err / divisor
    total = covariance[..., along, along] / divisor[:, None, None] ** 2
    return Component(
        value=factor * signal,
        noise=factor[..., None] ** 2 * noise,
        covariance=total
        + factor[..., None] ** 2 * leak
        + outer(factor * signal * relative[:, None]),
        chi2=chi_square(signal, noise),
        mean_err=np.broadcast_to(relative, signal.shape[:-1]),
    )


def amplitudes(sums: LagSums, flux: Scale) -> tuple[np.ndarray, dict[str, Component]]:
    """The covariance of the q and u amplitudes, and the four components."""
    zero, one = np.zeros_like(sums.pd), np.ones_like(sums.pd)
    directed = np.where(np.isnan(sums.pd), np.nan, one)
    return _in_frame(sums.sky, flux)[1], {
        "q": _component(sums.sky, flux, 0, zero, one, zero),
        "u": _component(sums.sky, flux, 1, zero, one, zero),
        "pd": _component(sums.own, flux, 0, sums.pd_err / sums.pd, directed, zero),
        "pa": _component(sums.own, flux, 1, sums.angle_err, 2 * sums.pd, 2 * sums.pd_err),
    }
