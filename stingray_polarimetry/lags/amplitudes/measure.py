"""From the cross sums to the amplitudes of q, u, PD and PA, with their errors."""

from typing import NamedTuple

import numpy as np

from ...exceptions import InsufficientDataError
from ...support.covariance import chi_square, outer
from ..engine.frames import FrameSums
from ..engine.sums import LagSums
from .value import (
    TIMES_I,
    AmplitudePair,
    ErrorBudget,
    FluxVariability,
    FourierAmplitudes,
    MeanPolarization,
)

_TURNING_LOSS = 0.93  # the least that is left of an amplitude when the mean PA turns
_DEEP_FLUX_RMS = 0.3  # here second-order terms reach about 10%
_WIDE_PA_RMS = 0.2  # radians
_DETECTED = 0.01  # a p-value


class Filters(NamedTuple):
    """What the flux tells of each filter: a frequency band, or a component's template."""

    scale: np.ndarray  # (f, 1): turns a cross sum over its effective weight into an rms
    phase_err: np.ndarray  # (f, 1): of the reference, in radians
    rms: np.ndarray  # (f, e): the flux's fractional rms, free of slow changes of brightness
    stationarity: np.ndarray  # (f): the share of an amplitude that a changing rms leaves
    is_double: np.ndarray  # (f, f): where the row holds twice the frequencies of the column
    correlation: np.ndarray | None = None  # as in `ErrorBudget`
    n_trials: int = 1  # among which a swing must stand out, to be flagged as nonlinear
    margin: float = 3  # the errors within which a second-order harmonic explains a signal


def measure(sums: LagSums, flux: FluxVariability, filters: Filters) -> FourierAmplitudes:
    r"""Turn the sums into amplitudes.

    In the sky's frame they are those of q and u. In the frame of the mean PA the first axis lies
    along the mean polarisation and the second across it. To first order, for a mean degree p,

    .. math:: \delta \mathrm{PD} = \delta q', \qquad \delta \mathrm{PA} = \delta u' / 2p

    The frame is itself uncertain by the angle σ/p, for an error σ of q, and that mixes each axis
    into the other. With several blocks of time the two mixings differ. A swing of PD is taken to be
    the same in every block, so it leaks by the mean of their σ/p. A swing of PA gives a δu' that
    goes as each block's own p, so it leaks by the mean σ over the mean p.

    See :doc:`/method/estimator`.
    """
    if not sums.n_events.any():
        raise InsufficientDataError("no events are left: none lies within energy_edges")
    degree = sums.degree
    detected = np.isfinite(degree.pd)
    zeros = np.zeros((detected.size, 2))
    stokes = _pair(sums.sky, flux, filters, divisor=zeros + 1, divisor_err=zeros, angle_err=zeros)
    relative_pd_err = degree.pd_err / degree.pd
    polar = _pair(
        sums.pa_frame,
        flux,
        filters,
        divisor=np.column_stack([np.where(detected, 1, np.nan), 2 * degree.pd]),
        divisor_err=np.column_stack([degree.pd * 0, relative_pd_err]),
        angle_err=np.column_stack([relative_pd_err, degree.angle_err]),
    )
    signal_kept = filters.stationarity[:, None]
    if sums.blocks.turning.any():
        signal_kept = signal_kept * _TURNING_LOSS
    return FourierAmplitudes(
        stokes=stokes,
        polar=polar,
        chi2=chi_square(sums.sky.cross_sum, sums.sky.noise),
        mean=MeanPolarization(
            q=sums.mean_qu[:, 0],
            u=sums.mean_qu[:, 1],
            error=sums.mean_err,
            pd=degree.pd,
            detected=detected,
        ),
        flux=flux,
        limit_inflation=1 / signal_kept,
        nonlinear=_nonlinear(polar, degree.pd, filters),
    )


def _pair(
    frame: FrameSums,
    flux: FluxVariability,
    filters: Filters,
    divisor: np.ndarray,
    divisor_err: np.ndarray,
    angle_err: np.ndarray,
) -> AmplitudePair:
    r"""The amplitudes along a frame's two axes, with their error budget.

    For the cross sum S along an axis, the effective weight W and the filter's scale k,

    .. math:: A = \frac{k \, S}{W \, c}

    where c is the axis's ``divisor``: 1, or 2p for PA. Five things make A uncertain:

    1. The photons' angles give S the covariance `FrameSums.noise`.
    2. k goes as the inverse root of the flux's power P, so an error of P shifts A by
       :math:`-A \, \sigma_P / 2P`.
    3. An error of the reference's phase shifts it by :math:`i A \, \sigma_\phi`.
    4. An error of the frame's angle mixes in the share ``angle_err`` of the other axis's sum.
    5. The relative ``divisor_err`` shifts it by that share of -A.

    Only the first and the fourth are there when A itself is zero, so those two test for a signal.
    The last three arguments have the shape (energy band, axis).
    """
    first, second = frame.cross_sum[..., :2], frame.cross_sum[..., 2:]
    factor = (filters.scale / frame.effective_weight)[..., None] / np.repeat(divisor, 2, axis=1)
    value = factor * frame.cross_sum
    mixed_in = np.concatenate([second * angle_err[:, :1], -first * angle_err[:, 1:]], axis=-1)

    power_shift = -value * flux.power_err[..., None] / 2
    phase_shift = value @ np.kron(np.eye(2), TIMES_I).T * filters.phase_err[..., None]
    angle_shift = factor * mixed_in
    divisor_shift = -value * np.repeat(divisor_err, 2, axis=1)
    budget = ErrorBudget(
        photons=outer(factor) * frame.noise,
        flux_shifts=np.stack([power_shift, phase_shift], axis=2),
        mean_shifts=np.stack([angle_shift, divisor_shift], axis=2),
        correlation=filters.correlation,
    )
    # The test is made on the sums, since they exist even where the flux has no detected power.
    null_covariance = frame.noise + outer(mixed_in)
    chi2 = [
        chi_square(first, null_covariance[..., :2, :2]),
        chi_square(second, null_covariance[..., 2:, 2:]),
    ]
    return AmplitudePair(
        value=value,
        noise=budget.photons + outer(angle_shift),
        covariance=budget.within_bands(),
        chi2=np.stack(chi2, axis=-1),
        scale_err=np.broadcast_to(divisor_err, (*value.shape[:2], 2)).copy(),
        budget=budget,
    )


def _nonlinear(polar: AmplitudePair, mean_pd: np.ndarray, filters: Filters) -> np.ndarray:
    r"""Where first order fails: a deep modulation, a wide swing, or a second-order harmonic.

    The product of two waves with the rms a and b has a wave of rms :math:`a b / \sqrt{2}` at twice
    their frequency. So for the rms r of the flux, d of PD and a of PA, and the mean degree p, the
    amplitudes at twice the frequency gain

    .. math::

        \mathrm{PD}: (2 p a^2 + r d) / \sqrt{2}, \qquad \mathrm{PA}: (r + d / p) \, a / \sqrt{2}

    The term in a² comes from cos 2δPA, and those in r from weighting the polarisation by the flux.
    A detection is flagged if that harmonic, from the bands at half its frequency, matters and could
    explain it: it is over half an error, and the measured rms is within 25% and the filters'
    ``margin`` of it.
    """
    degree, angle = polar[0], polar[1]
    chance = _DETECTED / filters.n_trials
    pd_rms = np.where(degree.p_value < chance, np.nan_to_num(degree.rms), 0)
    pa_rms = np.where(angle.p_value < chance, np.nan_to_num(angle.rms), 0)
    flagged = (filters.rms > _DEEP_FLUX_RMS) | (pa_rms > _WIDE_PA_RMS)
    from_other_band = filters.is_double & ~np.eye(len(filters.is_double), dtype=bool)
    for rms, error, product in (
        (pd_rms, degree.rms_err, 2 * mean_pd * pa_rms**2 + filters.rms * pd_rms),
        (pa_rms, angle.rms_err, (filters.rms + pd_rms / mean_pd) * pa_rms),
    ):
        harmonic = from_other_band @ np.nan_to_num(product) / np.sqrt(2)
        matters = harmonic > error / 2
        explains = rms < 1.25 * harmonic + filters.margin * error
        flagged |= (rms > 0) & matters & explains
    return flagged
