"""Stokes parameters: arrays in, arrays out."""

import math
from typing import NamedTuple

import numpy as np

from . import significance
from .support.parallel import inline, kernel

Reals = float | np.ndarray
N_SUMS = 14


def wrap(angle: Reals, period: float = np.pi) -> np.ndarray:
    """Bring angles into [-period / 2, period / 2), leaving those already there untouched."""
    wrapped = angle - period * np.floor(angle / period + 0.5)
    inside = (angle >= -period / 2) & (angle < period / 2)
    return np.where(inside, angle, np.clip(wrapped, -period / 2, np.nextafter(period / 2, 0)))[()]


def to_stokes(pd: Reals, pa: Reals) -> tuple[np.ndarray, np.ndarray]:
    """(q, u) from degree and angle."""
    return pd * np.cos(2 * pa), pd * np.sin(2 * pa)


def to_polar(q: Reals, u: Reals) -> tuple[np.ndarray, np.ndarray]:
    """Degree and angle from (q, u)."""
    return np.hypot(q, u), wrap(0.5 * np.arctan2(u, q))


def band_centers(n_phi: int) -> np.ndarray:
    """Centres of equal bands of modulation angle."""
    return np.pi * ((np.arange(n_phi) + 0.5) / n_phi - 0.5)


def band_harmonics(phi: np.ndarray, n_phi: int) -> np.ndarray:
    """The means of cos 2φ and sin 2φ over bands centred on ``phi``, as two rows."""
    return np.sinc(1 / n_phi) * np.array([np.cos(2 * phi), np.sin(2 * phi)])


@inline
def band_of(phi: float, n_phi: int) -> int:
    """The band that holds an angle."""
    return min(max(int((phi + math.pi / 2) * (n_phi / math.pi)), 0), n_phi - 1)


@inline
def event_weights(mu: float, track: float, mu_weighted: bool) -> tuple[float, float]:
    """An event's weight w, and w / μ."""
    if mu_weighted:
        return track * mu * mu, track * mu
    return track, track / mu


@kernel
def sum_stokes(
    labels: np.ndarray,
    n_labels: int,
    q: np.ndarray,
    u: np.ndarray,
    mu: np.ndarray,
    weight: np.ndarray,
    mu_weighted: bool,
) -> np.ndarray:
    """For each label, the sums that `mean_stokes` needs. An empty column counts as ones."""
    sums = np.zeros((n_labels, N_SUMS))
    for i in range(labels.size):
        row = labels[i]
        factor, track = mu[i] if mu.size else 1.0, weight[i] if weight.size else 1.0
        w, gain = event_weights(factor, track, mu_weighted)
        wq, wu = gain * q[i], gain * u[i]
        sums[row, 0] += 1.0
        sums[row, 1] += w
        sums[row, 2] += wq
        sums[row, 3] += wu
        sums[row, 4] += w * w
        sums[row, 5] += w * wq
        sums[row, 6] += w * wu
        sums[row, 7] += wq * wq
        sums[row, 8] += wu * wu
        sums[row, 9] += wq * wu
        sums[row, 10] += track
        sums[row, 11] += track * q[i]
        sums[row, 12] += track * u[i]
        sums[row, 13] += track * factor
    return sums


class MeanStokes(NamedTuple):
    """Mean polarisation of one or several groups of events."""

    n_events: np.ndarray
    q: np.ndarray
    u: np.ndarray
    q_err: np.ndarray
    u_err: np.ndarray
    qu_covariance: np.ndarray
    pd: np.ndarray
    pa: np.ndarray
    pd_err: np.ndarray
    pa_err: np.ndarray
    mdp99: np.ndarray
    log_p: np.ndarray
    noise: np.ndarray  # the error of q and of u if the source were unpolarised
    modulation: np.ndarray  # the polarisation found without dividing by μ
    mean_mu: np.ndarray

    @property
    def effective_mu(self) -> float:
        """The modulation over PD; or the mean μ, where that ratio would be mostly noise."""
        measured = self.pd > 5 * self.noise
        return min(float(self.modulation / self.pd if measured else self.mean_mu), 1.0)


def mean_stokes(sums: np.ndarray) -> MeanStokes:
    """Means, errors and significance from `sum_stokes`. An empty group gives NaN."""
    n, w, wq, wu, ww, wwq, wwu, qq, uu, qu, track, raw_q, raw_u, mu = np.moveaxis(sums, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        q, u = wq / w, wu / w
        scale = np.where(n > 1, n / (n - 1), np.nan) / w**2
        var_q = (qq - 2 * q * wwq + q * q * ww) * scale
        var_u = (uu - 2 * u * wwu + u * u * ww) * scale
        cov = (qu - q * wwu - u * wwq + q * u * ww) * scale
        pd, pa = to_polar(q, u)
        cos, sin = np.cos(2 * pa), np.sin(2 * pa)
        along = var_q * cos**2 + var_u * sin**2 + 2 * cov * sin * cos
        noise = np.sqrt((qq + uu) / 2) / w
        return MeanStokes(
            n_events=n.astype(int),
            q=q,
            u=u,
            q_err=np.sqrt(var_q),
            u_err=np.sqrt(var_u),
            qu_covariance=cov,
            pd=pd,
            pa=pa,
            pd_err=np.sqrt(along),
            pa_err=np.sqrt(var_q + var_u - along) / (2 * pd),
            mdp99=significance.RADIUS_99 * np.sqrt(var_q),
            log_p=-0.5 * (pd / noise) ** 2,
            noise=noise,
            modulation=np.hypot(raw_q, raw_u) / track,
            mean_mu=mu / track,
        )
