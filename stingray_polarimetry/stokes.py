"""Stokes parameters, their sums over events, and their errors: arrays in, arrays out.

The formulae are those of :doc:`/method/estimator`. An event has the Stokes parameters Q and U,
the modulation factor μ, the weight w (negative for the background region) and a = w / μ.

A mean q has one of two errors, which answer different questions:

- The **sample error**, `sample_covariance`, comes from the scatter of the bin's own events. It says
  how well q is measured, and is the error bar that results quote. It is itself noisy, and with few
  events it is smallest just when PD is high by chance. So nothing is tested or weighted with it.
- The **error under a null hypothesis** comes from the weights, which chance in the angles cannot
  shrink. `error_if_unpolarized` gives every significance and limit. A polarised source scatters a
  little less, so `error_if_constant` (for the test of constancy) and `error_for_fit` lower it by
  one factor that all the bins share.
"""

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
    r"""(q, u) from degree and angle.

    .. math:: q + iu = \mathrm{PD} \exp(2i \, \mathrm{PA})
    """
    return pd * np.cos(2 * pa), pd * np.sin(2 * pa)


def to_polar(q: Reals, u: Reals) -> tuple[np.ndarray, np.ndarray]:
    """Degree and angle from (q, u): the inverse of `to_stokes`."""
    return np.hypot(q, u), wrap(0.5 * np.arctan2(u, q))


def band_centers(n_phi: int) -> np.ndarray:
    """Centres of equal bands of modulation angle."""
    return np.pi * ((np.arange(n_phi) + 0.5) / n_phi - 0.5)


def band_harmonics(phi: np.ndarray, n_phi: int) -> np.ndarray:
    r"""The means of cos 2φ and sin 2φ over n equal bands centred on ``phi``, as two rows.

    .. math:: \langle e^{2i\phi} \rangle = \frac{\sin(\pi / n)}{\pi / n} \, e^{2i\phi_{centre}}
    """
    return np.sinc(1 / n_phi) * np.array([np.cos(2 * phi), np.sin(2 * phi)])


@inline
def band_of(phi: float, n_phi: int) -> int:
    """The band that holds an angle."""
    return min(max(int((phi + math.pi / 2) * (n_phi / math.pi)), 0), n_phi - 1)


@inline
def event_weights(mu: float, track: float, mu_weighted: bool) -> tuple[float, float]:
    """An event's weight w, and a = w / μ. ``track`` is its track weight times its sign."""
    if mu_weighted:
        return track * mu * mu, track * mu
    return track, track / mu


class StokesSums(Sums):
    """Sums over the events of each bin. A name spells its summand: ``w_aq`` is Σ w a Q."""

    n_events: np.ndarray  # in the source region
    net: np.ndarray  # the sum of the signs: the counts less the background
    net_variance: np.ndarray  # the sum of their squares
    w: np.ndarray
    aq: np.ndarray
    au: np.ndarray
    ww: np.ndarray
    w_aq: np.ndarray
    w_au: np.ndarray
    aq_aq: np.ndarray
    au_au: np.ndarray
    aq_au: np.ndarray
    track: np.ndarray  # this and the next three have the signed track weight in place of w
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
    """Add each event to the row of its label, in the order of the fields of `StokesSums`."""
    for i in range(labels.size):
        factor = mu[i] if mu.size else 1.0
        s = sign[i] if sign.size else 1.0
        track = s * (weight[i] if weight.size else 1.0)
        w, a = event_weights(factor, track, mu_weighted)
        aq = a * q[i]
        au = a * u[i]
        first_half = (1.0 if s > 0 else 0.0, s, s * s, w, aq, au, w * w, w * aq)
        second_half = (
            w * au,
            aq * aq,
            au * au,
            aq * au,
            track,
            track * q[i],
            track * u[i],
            track * factor,
        )
        row = np.uint64(labels[i])
        for k in range(8):  # numba unrolls a loop over a short tuple, and not over a long one
            out[row, k] += first_half[k]
        for k in range(8):
            out[row, 8 + k] += second_half[k]


def net_counts_detected(weight: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Whether a net weight is 3 sigma above the background, and so safe to divide by."""
    return (weight > 0) & (weight**2 >= significance.DETECTION_SIGMA**2 * variance)


def sample_covariance(sums: StokesSums) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    r"""The variances of q and of u, and their covariance, from the scatter of a bin's n events.

    .. math::

        \mathrm{cov}(q, u) = \frac{n}{n - 1} \, \frac{\sum (aQ - wq)(aU - wu)}{(\sum w)^2}

    and likewise for the variances. They are NaN for under two events.
    """
    n = sums.n_events
    q = sums.aq / sums.w
    u = sums.au / sums.w
    scale = np.where(n > 1, n / (n - 1), np.nan) / sums.w**2
    var_q = (sums.aq_aq - 2 * q * sums.w_aq + q * q * sums.ww) * scale
    var_u = (sums.au_au - 2 * u * sums.w_au + u * u * sums.ww) * scale
    covariance = (sums.aq_au - q * sums.w_au - u * sums.w_aq + q * u * sums.ww) * scale
    return var_q, var_u, covariance


def error_if_unpolarized(sums: StokesSums) -> np.ndarray:
    r"""The error of q, and of u, under the null hypothesis of no polarisation.

    .. math:: \sigma_0^2 = \frac{\sum a^2 (Q^2 + U^2)}{2 (\sum w)^2}

    Q² + U² is 4 for any angle, apart from the spurious term. For n equal events σ₀ = √(2/n) / μ,
    as in Kislat et al. (2015).
    """
    return np.sqrt((sums.aq_aq + sums.au_au) / 2) / np.abs(sums.w)


def error_if_constant(sums: StokesSums, background: bool) -> np.ndarray:
    r"""The error of q, and of u, under the null hypothesis that all bins have one polarisation.

    With no background it is σ₀, scaled to the sample errors of the median bin:

    .. math::

        \sigma^2 = \sigma_0^2 \; \mathrm{median} \frac{\sigma_q^2 + \sigma_u^2}{2 \sigma_0^2}

    With one, each bin has its own mix of the two regions, whose counts are random too. It is then
    the scatter about the mean of all the bins:

    .. math:: \sigma^2 = \frac{\sum (aQ - w \bar q)^2 + (aU - w \bar u)^2}{2 (\sum w)^2}
    """
    mean = mean_stokes(sums, background)
    good = np.isfinite(mean.q_err)
    if not good.any():
        return np.full(good.shape, np.nan)
    if not background:
        ratios = (mean.q_err**2 + mean.u_err**2)[good] / (2 * mean.unpolarized_err[good] ** 2)
        return np.where(good, np.sqrt(np.median(ratios)) * mean.unpolarized_err, np.nan)
    whole = sums[good].sum()
    q = whole.aq / whole.w
    u = whole.au / whole.w
    squares = (
        sums.aq_aq + sums.au_au - 2 * (q * sums.w_aq + u * sums.w_au) + (q * q + u * u) * sums.ww
    )
    return np.sqrt(np.maximum(squares, 0) / 2) / np.where(good, sums.w, np.nan)


def error_for_fit(sums: StokesSums, background: bool) -> np.ndarray:
    r"""The error of q, and of u, for a fit in which each bin may have its own polarisation.

    It is σ₀, less the share that polarisation takes from the scatter, pooled over the bins b:

    .. math::

        \sigma^2 = \sigma_0^2 \left[ 1 - \frac{\sum_b (q_b^2 + u_b^2 - 2 \sigma_{0,b}^2) \sum w^2}
        {\sum_b \sum a^2 (Q^2 + U^2)} \right]

    The bracket is kept from 0.5 to 1, and is 1 with a background. A bin that is lost in the
    background gets a huge error, and so needs no cut. An empty bin gets NaN.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        error = error_if_unpolarized(sums)
        if background:
            return error
        debiased_pd_squared = np.abs(complex_mean(sums)) ** 2 - 2 * error**2
        share = np.nansum(sums.ww * debiased_pd_squared) / np.sum(sums.aq_aq + sums.au_au)
        return np.sqrt(np.clip(1 - share, 0.5, 1)) * error


def complex_mean(sums: StokesSums) -> np.ndarray:
    r"""Each bin's q + iu, however faint it is. An empty bin gets NaN.

    .. math:: q + iu = \frac{\sum a (Q + iU)}{\sum w}
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return (sums.aq + 1j * sums.au) / sums.w


class MeanStokes(NamedTuple):
    """Mean polarisation of one bin or of several. Errors are sample errors, but for one."""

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
    log_p: np.ndarray  # of so high a PD from an unpolarised source
    unpolarized_err: np.ndarray  # see `error_if_unpolarized`
    modulation: np.ndarray  # the polarisation found without dividing by μ
    mean_mu: np.ndarray

    @property
    def effective_mu(self) -> float:
        """The modulation over PD; or the mean μ, where that ratio would be mostly noise."""
        if self.pd > 5 * self.unpolarized_err:
            return min(float(self.modulation / self.pd), 1.0)
        return min(float(self.mean_mu), 1.0)


def mean_stokes(sums: StokesSums, background: bool) -> MeanStokes:
    r"""Means, errors and significance. A bin that is empty, or lost in the background, gives NaN.

    The covariance of (q, u) is split into its parts along the mean and across it:

    .. math::

        \sigma_{PD} = \sigma_\parallel, \quad
        \sigma_{PA} = \frac{\sigma_\perp}{2 \, \mathrm{PD}}, \quad
        \mathrm{MDP99} = \sqrt{-2 \ln 0.01} \, \sigma_q
    """
    n_events = sums.n_events.astype(int)
    if background:
        usable = net_counts_detected(sums.w, sums.ww)
        sums = StokesSums(np.where(usable[..., None], sums.array, np.nan))
    with np.errstate(divide="ignore", invalid="ignore"):
        q = sums.aq / sums.w
        u = sums.au / sums.w
        pd, pa = to_polar(q, u)
        var_q, var_u, covariance = sample_covariance(sums)
        cos = np.cos(2 * pa)
        sin = np.sin(2 * pa)
        var_along = var_q * cos**2 + var_u * sin**2 + 2 * covariance * sin * cos
        var_across = var_q + var_u - var_along
        unpolarized_err = error_if_unpolarized(sums)
        return MeanStokes(
            n_events=n_events,
            q=q,
            u=u,
            q_err=np.sqrt(var_q),
            u_err=np.sqrt(var_u),
            qu_covariance=covariance,
            pd=pd,
            pa=pa,
            pd_err=np.sqrt(var_along),
            pa_err=np.sqrt(var_across) / (2 * pd),
            mdp99=significance.RADIUS_99 * np.sqrt(var_q),
            log_p=unpolarized_log_p(pd, unpolarized_err),
            unpolarized_err=unpolarized_err,
            modulation=np.hypot(sums.track_q, sums.track_u) / sums.track,
            mean_mu=sums.track_mu / sums.track,
        )


def unpolarized_log_p(pd: np.ndarray, unpolarized_err: np.ndarray) -> np.ndarray:
    r"""Log of the chance that an unpolarised source shows so high a PD: Rayleigh's distribution.

    .. math:: \ln p = -\mathrm{PD}^2 / (2 \sigma_0^2)
    """
    return -0.5 * (pd / unpolarized_err) ** 2


def detected(polarization: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    r"""Which bins have a polarisation at 99% confidence, from their q + iu and their log p.

    A bin must have p < 0.01. So that an unpolarised source has a detection *anywhere* at most 1% of
    the time, the source must also pass after trials: one for each bin, and one for their mean,

    .. math::

        \ln p_{mean} = -\frac{|\sum (q + iu) / \sigma_0^2|^2}{2 \sum 1 / \sigma_0^2}, \quad
        1 / \sigma_0^2 = -2 \ln p \, / \, \mathrm{PD}^2

    A bin whose ``log_p`` is NaN is neither a trial nor a detection.
    """
    log_level = np.log(0.01)
    known = np.isfinite(polarization) & ~np.isnan(log_p)
    trials = log_p[known]
    nonzero = known & (log_p < 0)
    if trials.size > 1 and nonzero.any():
        weight = -2 * log_p[nonzero] / np.abs(polarization[nonzero]) ** 2
        log_p_of_mean = -0.5 * abs(weight @ polarization[nonzero]) ** 2 / weight.sum()
        trials = np.append(trials, log_p_of_mean)
    source_is_polarized = (significance.after_trials(trials) < log_level).any()
    return known & (log_p < log_level) & source_is_polarized


def unlike_a_polarimeter(sums: StokesSums, mean: MeanStokes) -> np.ndarray:
    r"""Where the angles cannot come from 1 + a cos 2φ + b sin 2φ, so that ``log_p`` is too bold.

    That density gives no PD above 1, and has no fourth harmonic:

    .. math:: h_4 = \left| \sum a^2 (Q + iU)^2 \right| \Big/ \sum a^2 (Q^2 + U^2)

    Noise alone puts h₄² n above 14 about once in a million, for n = (Σ w)² / Σ w² effective events.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        harmonic = np.hypot(sums.aq_aq - sums.au_au, 2 * sums.aq_au) / (sums.aq_aq + sums.au_au)
        n_effective = sums.w**2 / sums.ww
        has_fourth_harmonic = (harmonic > 0.1) & (harmonic**2 * n_effective > 14)
    return has_fourth_harmonic | (mean.pd > 1 + 4 * mean.unpolarized_err)


def cautious_log_p(sums: StokesSums, mean: MeanStokes, largest_mu: float) -> np.ndarray:
    r"""A cautious p-value, for angles whose sums are not Gaussian: one over the likelihood ratio.

    For Gaussian sums that is the usual p-value, exp(−χ²/2). For others, a lower bound on the ratio
    stands in. For a trial degree P at the measured PA, each event has x = μ cos 2(φ − PA), and

    .. math::

        \ln L = \sum \ln(1 + P x) \ge P \sum x - c P^2 \sum x^2, \quad
        c = -\frac{r + \ln(1 - r)}{r^2}

    since P x is never below −r = −P max(μ). The best of 99 trial degrees is taken, and the result
    is never more significant than the usual one. The bound is strict for weights of μ², and
    approximate for others, which are scaled to match.
    """
    trial_pd = np.linspace(0.01, 0.99, 99).reshape(-1, *[1] * sums.w.ndim)
    cos = np.cos(2 * mean.pa)
    sin = np.sin(2 * mean.pa)
    scale = 4 * sums.w / (sums.aq_aq + sums.au_au)  # 1 for weights of μ² alone
    sum_x = scale * np.hypot(sums.aq, sums.au) / 2
    along_squared = sums.aq_aq * cos**2 + sums.au_au * sin**2 + 2 * sums.aq_au * sin * cos
    sum_x_squared = scale**2 * along_squared / 4
    r = trial_pd * largest_mu
    c = (-r - np.log1p(-r)) / r**2
    log_ratio = np.max(trial_pd * sum_x - c * trial_pd**2 * sum_x_squared, axis=0)
    return np.maximum(-log_ratio.clip(0), mean.log_p)
