"""Stokes parameters: arrays in, arrays out."""

import math
from typing import NamedTuple

import numpy as np

from . import significance
from .support.parallel import inline, kernel
from .support.sums import Sums

Reals = float | np.ndarray


def wrap(angle: Reals, period: float = np.pi) -> np.ndarray:
    """Bring angles into [-period / 2, period / 2), leaving those already there untouched."""
    wrapped = angle - period * np.floor(angle / period + 0.5)
    inside = (angle >= -period / 2) & (angle < period / 2)
    return np.where(inside, angle, np.clip(wrapped, -period / 2, np.nextafter(period / 2, 0)))[()]


def unwrap_near(pa: np.ndarray, center: float) -> np.ndarray:
    """The same angles within 90 degrees of ``center``."""
    return center + wrap(pa - center)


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
    """An event's weight w, and w / μ. ``track`` is its track weight times its sign."""
    if mu_weighted:
        return track * mu * mu, track * mu
    return track, track / mu


class StokesSums(Sums):
    """Sums over events, with w an event's weight times its sign, and a = w / μ."""

    n_events: np.ndarray  # in the source region
    net: np.ndarray  # the sum of the signs, and of their squares
    net_variance: np.ndarray
    w: np.ndarray
    aq: np.ndarray
    au: np.ndarray
    ww: np.ndarray
    w_aq: np.ndarray
    w_au: np.ndarray
    aq_aq: np.ndarray
    au_au: np.ndarray
    aq_au: np.ndarray
    track: np.ndarray  # and the next three have the track weight alone
    track_q: np.ndarray
    track_u: np.ndarray
    track_mu: np.ndarray


def sum_stokes(
    labels: np.ndarray,
    n_labels: int,
    q: np.ndarray,
    u: np.ndarray,
    mu: np.ndarray,
    weight: np.ndarray,
    sign: np.ndarray,
    mu_weighted: bool,
) -> StokesSums:
    """The sums for each label. An empty column counts as ones."""
    sums = StokesSums.zeros(n_labels)
    _add_stokes(labels, q, u, mu, weight, sign, bool(mu_weighted), sums.array)
    return sums


@kernel
def _add_stokes(
    labels: np.ndarray,
    q: np.ndarray,
    u: np.ndarray,
    mu: np.ndarray,
    weight: np.ndarray,
    sign: np.ndarray,
    mu_weighted: bool,
    out: np.ndarray,
) -> None:
    for i in range(labels.size):
        factor, s = mu[i] if mu.size else 1.0, sign[i] if sign.size else 1.0
        track = s * (weight[i] if weight.size else 1.0)
        w, a = event_weights(factor, track, mu_weighted)
        row, aq, au = np.uint64(labels[i]), a * q[i], a * u[i]
        plain = (1.0 if s > 0 else 0.0, s, s * s, w, aq, au, w * w, w * aq)
        rest = (
            w * au,
            aq * aq,
            au * au,
            aq * au,
            track,
            track * q[i],
            track * u[i],
            track * factor,
        )
        for k in range(8):  # numba unrolls a loop over a short tuple, and not over a long one
            out[row, k] += plain[k]
        for k in range(8):
            out[row, 8 + k] += rest[k]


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


def stands_out(weight: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Whether a net weight is clear enough of the background to divide by."""
    return (weight > 0) & (weight**2 >= significance.DETECTION_SIGMA**2 * variance)


def mean_stokes(sums: StokesSums, background: bool) -> MeanStokes:
    """Means, errors and significance. A group that is empty, or lost in background, gives NaN."""
    s, n = sums, sums.n_events
    if background:
        s = StokesSums(np.where(stands_out(s.w, s.ww)[..., None], s.array, np.nan))
    with np.errstate(divide="ignore", invalid="ignore"):
        q, u = s.aq / s.w, s.au / s.w
        scale = np.where(n > 1, n / (n - 1), np.nan) / s.w**2
        var_q = (s.aq_aq - 2 * q * s.w_aq + q * q * s.ww) * scale
        var_u = (s.au_au - 2 * u * s.w_au + u * u * s.ww) * scale
        cov = (s.aq_au - q * s.w_au - u * s.w_aq + q * u * s.ww) * scale
        pd, pa = to_polar(q, u)
        cos, sin = np.cos(2 * pa), np.sin(2 * pa)
        along = var_q * cos**2 + var_u * sin**2 + 2 * cov * sin * cos
        noise = np.sqrt((s.aq_aq + s.au_au) / 2) / s.w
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
            modulation=np.hypot(s.track_q, s.track_u) / s.track,
            mean_mu=s.track_mu / s.track,
        )


def unlike_a_polarimeter(sums: StokesSums, mean: MeanStokes) -> np.ndarray:
    """Where the angles cannot come from 1 + a cos 2φ + b sin 2φ, so that ``log_p`` is too bold.

    That density has no term in 4φ, and gives no PD above 1.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        uneven = np.hypot(sums.aq_aq - sums.au_au, 2 * sums.aq_au) / (sums.aq_aq + sums.au_au)
        lumpy = (uneven > 0.1) & (uneven**2 * sums.w**2 / sums.ww > 14)
    return lumpy | (mean.pd > 1 + 4 * mean.noise)


def cautious_log_p(sums: StokesSums, mean: MeanStokes, largest_mu: float) -> np.ndarray:
    """From a lower bound on the likelihood ratio, which holds for any angles."""
    pd = np.linspace(0.01, 0.99, 99).reshape(-1, *[1] * sums.w.ndim)
    cos, sin = np.cos(2 * mean.pa), np.sin(2 * mean.pa)
    scale = 4 * sums.w / (sums.aq_aq + sums.au_au)  # 1 for weights of μ² alone
    slope = scale * np.hypot(sums.aq, sums.au) / 2
    squares = (
        scale**2 * (sums.aq_aq * cos**2 + sums.au_au * sin**2 + 2 * sums.aq_au * sin * cos) / 4
    )
    # ln(1 + t) is at least t less this times t², for all t above -reach.
    reach = pd * largest_mu
    bend = (-reach - np.log1p(-reach)) / reach**2
    return np.maximum(-np.max(pd * slope - bend * pd**2 * squares, axis=0).clip(0), mean.log_p)
