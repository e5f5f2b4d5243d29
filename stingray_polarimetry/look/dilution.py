r"""Whether a background matters, and whether one that is not subtracted could explain a change.

An unpolarised background of rate B, under a source of rate S and steady q + iu = :math:`p_0`, gives

.. math:: p = p_0 \, \frac{S}{S + B}

So PD follows the rate wherever either S or B varies, and PA stays as it is.
"""

import numpy as np
from scipy import stats

from .. import gti as gtis
from ..binned.polarization import BinnedPolarization
from ..caveats import held
from ..events.background import background_of, scales
from ..events.eventlist import PolarimetricEventList
from ..lags.result import AmplitudeResult
from ..pulse.profile import PulseProfile

_LEAST_MEAN_SHARE = 0.01  # of the counts; less is not worth its noise and its time
_LEAST_LOCAL_SHARE = 0.03  # of those in one bin of time and energy
_MOST_CHI2 = 4
_TIME_BINS = 1024  # and every coarser power of two
_ENERGY_EDGES = (4, 6)  # keV
_GRID = 40  # values of each rate that are tried
_POOR_FIT = 1e-6  # low, since blocks are chosen to differ
_FASTEST_FLARE = 0.05  # Hz


def background_matters(events: PolarimetricEventList) -> bool:
    r"""Whether leaving the background in could show anywhere: in an eclipse, a flare or a band.

    However the rates vary, even with a pulse, n events of background add about this at most to
    the χ² of a test for a change:

    .. math:: \chi^2 = n \, (\mu \, {\rm PD})^2 / 2
    """
    background = background_of(events)
    if background is None or len(background) == 0:
        return False
    if events.background_fraction >= _LEAST_MEAN_SHARE:
        return True
    with held():
        mean = events.polarization()
    chi2_of_mean = (mean.pd / mean.q_err) ** 2  # which is the same formula for all the events
    if events.background_fraction * chi2_of_mean > _MOST_CHI2:
        return True
    return _is_ever_large(events, background)


def _is_ever_large(events: PolarimetricEventList, background: PolarimetricEventList) -> bool:
    """Whether the background's share passes the limit by 3 sigma in any bin of time and energy."""
    gti = gtis.tidy(events.gti)
    elapsed = np.r_[0, np.cumsum(gti[:, 1] - gti[:, 0])]
    good_time = np.repeat(elapsed, 2)[1:-1]  # that has passed at each edge of the GTIs
    edges = np.interp(np.linspace(0, elapsed[-1], _TIME_BINS + 1), good_time, gti.ravel())
    counts = _counts(events, edges)
    around = _counts(background, edges)
    scale = scales(background).mean()
    while True:
        least = scale * (around - 3 * np.sqrt(around))
        if (least > _LEAST_LOCAL_SHARE * (counts + 3 * np.sqrt(counts))).any():
            return True
        if counts.shape[1] == 1:
            return False
        counts = counts[:, ::2] + counts[:, 1::2]
        around = around[:, ::2] + around[:, 1::2]


def _counts(events: PolarimetricEventList, edges: np.ndarray) -> np.ndarray:
    """Counts by [band, bin of time]. The bands are all energies, and those above each edge."""
    times = [events.time]
    if events.energy is not None:
        times += [events.time[events.energy >= low] for low in _ENERGY_EDGES]
    return np.diff([np.searchsorted(time, edges) for time in times], axis=1)


def largest_share(events: PolarimetricEventList) -> float:
    """The most that an even background can be of the counts, given how the events crowd.

    Over a third of a region's area lies beyond half of its greatest distance from the source.
    """
    if getattr(events, "x", None) is None:
        return 1.0
    stride = max(len(events) // 100_000, 1)
    x = events.x[::stride]
    y = events.y[::stride]
    distance = np.hypot(x - np.median(x), y - np.median(y))
    outer = np.count_nonzero(distance >= distance.max() / 2)
    return min(3 * (outer + 3 * np.sqrt(outer)) / distance.size, 1.0)


def explains_blocks(
    blocks: BinnedPolarization | PulseProfile, most: float, flares: bool = True
) -> bool:
    r"""Whether a steady polarisation, diluted by some background, fits the blocks or the fold.

    The source's share of a block's rate R is taken to be

    .. math:: f = (\min(R, C) - B) / R

    for a steady background B, and flares of the background that make all the rate above C. Every B
    and C is tried that keeps the background's mean share under ``most``, and the source's PD under
    100%. The rates are weighted as the events are in q and u. Without ``flares``, as for a
    fold, C is the highest rate.
    """
    known = np.isfinite(blocks.q_err) & (blocks.exposure > 0)
    if known.sum() < 2:
        return False
    values = (blocks.q + 1j * blocks.u)[known]
    weights = blocks.mdp99[known] ** -2.0 * (-2 * np.log(0.01))  # 1 / variance of q
    rates = weights / blocks.exposure[known]
    steady = np.linspace(0, min(rates.min(), most * rates.max()), _GRID)[:, None, None]
    ceiling = np.geomspace(rates.max(), rates.min(), _GRID if flares else 1)[:, None]
    shares = (np.minimum(rates, ceiling) - steady) / rates  # [B, C, block]
    shares = shares[1 - shares @ weights / weights.sum() < min(most, 0.999)]
    own = shares @ (weights * values) / (shares**2 @ weights)
    own /= np.maximum(np.abs(own), 1)
    chi2 = (np.abs(values - own[:, None] * shares) ** 2 @ weights).min()
    constant = weights @ np.abs(values - np.average(values, weights=weights)) ** 2
    # In a long observation the model's own coarseness shows, so allow it a tenth of the change.
    fits = stats.chi2.sf(chi2, 2 * values.size - 2) > _POOR_FIT or chi2 < 0.1 * constant
    return bool(fits and constant - chi2 > _MOST_CHI2)


def explains_band(found: AmplitudeResult, band: int, most: float) -> bool:
    r"""Whether PA stays, while PD rises with the flux, or falls with it as in a slow flare.

    Under a steady background that is a share b of the counts, at ``most``, PD varies by

    .. math:: {\rm rms}_{\rm PD} = {\rm PD} \, {\rm rms}_{\rm flux} \, \frac{b}{1 - b}
    """
    lag = found.pd_lag[band]
    if not found.pa_sigma[band] < 3.5:
        return False
    if np.isnan(lag):  # too weak to have one
        return True
    is_aligned = abs(np.sin(lag)) < max(3.5 * found.pd_lag_err[band], 0.1)
    if np.cos(lag) < 0:
        return bool(is_aligned and found.effective_freq[band] < _FASTEST_FLARE)
    mean_pd = float(np.max(found.mean_pd))  # a number, for one band of energy
    least_rms = found.pd_rms[band] - 3.5 * found.pd_rms_err[band]
    return bool(is_aligned and least_rms * (1 - most) < mean_pd * found.flux_rms[band] * most)
