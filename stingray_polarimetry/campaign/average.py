"""The weighted mean of several observations' PD and PA amplitudes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..exceptions import InsufficientDataError
from ..lags.amplitudes.limits import power_shortfall
from ..lags.amplitudes.value import (
    AmplitudePair,
    FluxVariability,
    FourierAmplitudes,
    MeanPolarization,
)
from ..support.covariance import block_diagonal, chi_square, quadratic

_FAINT_LOSS = 0.06  # of an amplitude, where the flux's power has a signal-to-noise of 5 or less
_NO_THRESHOLD = -20.0  # so far below any signal-to-noise that limits make no allowance for it


class Average(NamedTuple):
    """A stack's amplitudes, and how far its inputs lie from them."""

    amplitudes: FourierAmplitudes
    input_chi2: np.ndarray  # (PD or PA, input, f, e); NaN where an input has no amplitude


class _Mean(NamedTuple):
    """Of PD alone, or of PA alone."""

    value: np.ndarray  # (f, e, 2)
    noise: np.ndarray  # (f, e, 2, 2)
    chi2: np.ndarray  # (f, e)
    scale_err: np.ndarray  # (f, e)
    gain: np.ndarray  # (input, f, e, 2, 2): what multiplies each input's amplitude
    share: np.ndarray  # (input, f, e): half the trace of that
    input_chi2: np.ndarray  # (input, f, e)


def average(inputs: Sequence[FourierAmplitudes]) -> Average:
    r"""Stack amplitudes that have the same bands.

    Each input is weighted by the inverse of its noise :math:`N_j`. Its whole covariance
    :math:`C_j` grows with its own amplitude, and as a weight would favour low values.

    .. math::

        G_j = \left( \sum_k N_k^{-1} \right)^{-1} N_j^{-1}, \qquad
        \bar{A} = \sum_j G_j A_j, \qquad \bar{C} = \sum_j G_j C_j G_j^T

    PD and PA are weighted apart. There is no mean of q and u, since each observation has its own
    frame. See :doc:`/method/corrections`.
    """
    pd = _mean_of(inputs, "pd")
    pa = _mean_of(inputs, "pa")
    if np.isnan(pd.input_chi2).all():
        raise InsufficientDataError(
            "no input has PD and PA amplitudes, which need a flux that varies and a mean "
            "polarisation"
        )
    value = np.concatenate([pd.value, pa.value], axis=-1)
    gain = np.nan_to_num(block_diagonal(pd.gain, pa.gain))
    covariances = np.nan_to_num([one.polar.covariance for one in inputs], posinf=0, neginf=0)
    covariance = np.sum(gain @ covariances @ np.swapaxes(gain, -1, -2), axis=0)
    unknown = np.isnan(value)
    covariance[unknown[..., :, None] | unknown[..., None, :]] = np.nan
    polar = AmplitudePair(
        value=value,
        noise=block_diagonal(pd.noise, pa.noise),
        covariance=covariance,
        chi2=np.stack([pd.chi2, pa.chi2], axis=-1),
        scale_err=np.stack([pd.scale_err, pa.scale_err], axis=-1),
        budget=None,
    )
    no_stokes = AmplitudePair(
        value=polar.value * np.nan,
        noise=polar.noise * np.nan,
        covariance=polar.covariance * np.nan,
        chi2=polar.chi2 * np.nan,
        scale_err=polar.scale_err * np.nan,
        budget=None,
    )
    no_mean = np.full(pd.chi2.shape[1], np.nan)
    shares = np.array([pd.share, pa.share])
    amplitudes = FourierAmplitudes(
        stokes=no_stokes,
        polar=polar,
        chi2=pd.chi2 + pa.chi2,
        mean=MeanPolarization(no_mean, no_mean, no_mean, no_mean, np.isfinite(pd.chi2).any(axis=0)),
        flux=_mean_flux([one.flux for one in inputs], shares),
        limit_inflation=_limit_inflation(inputs, shares),
        nonlinear=np.any([one.nonlinear for one in inputs], axis=0),
    )
    return Average(amplitudes, np.array([pd.input_chi2, pa.input_chi2]))


def _mean_of(inputs: Sequence[FourierAmplitudes], quantity: str) -> _Mean:
    each = [one[quantity] for one in inputs]
    values = np.array([one.value for one in each])
    noises = np.array([one.noise for one in each])
    covariances = np.array([one.covariance for one in each])
    used = np.isfinite([one.chi2 for one in each]) & np.isfinite(covariances).all(axis=(-1, -2))

    # An identity stands in for each matrix that is missing, so that all can be inverted at once.
    is_used = used[..., None, None]
    weights = np.linalg.inv(np.where(is_used, noises, np.eye(2))) * is_used
    total_weight = np.where(is_used.any(axis=0), weights.sum(axis=0), np.eye(2))
    noise = np.where(is_used.any(axis=0), np.linalg.inv(total_weight), np.nan)
    gain = noise @ weights
    share = np.trace(gain, axis1=-2, axis2=-1) / 2
    value = np.sum(gain @ np.nan_to_num(values)[..., None], axis=0)[..., 0]
    return _Mean(
        value=value,
        noise=noise,
        chi2=quadratic(value, total_weight),
        scale_err=np.linalg.norm(share * np.nan_to_num([one.scale_err for one in each]), axis=0),
        gain=gain,
        share=share,
        input_chi2=np.where(used, chi_square(values - value, covariances), np.nan),
    )


def _by_input(
    arrays: Sequence[np.ndarray], shape: tuple[int, ...], missing: float = 0
) -> np.ndarray:
    """Arrays of the shape (f), (f, 1) or (f, e) as one of (input, f, e), without NaN."""
    whole = [np.broadcast_to(array.reshape(shape[0], -1), shape) for array in arrays]
    return np.nan_to_num(whole, nan=missing)


def _mean_flux(inputs: Sequence[FluxVariability], shares: np.ndarray) -> FluxVariability:
    """The flux's figures, weighted as the PD amplitudes are. ``shares`` are for PD and for PA."""
    share = shares[0]
    shape = share.shape[1:]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.sum(share * values, axis=0)

    # A frequency holds for all energy bands, so take it from the first that has amplitudes.
    first_band = np.arange(shape[0]), np.isfinite(share[0]).argmax(axis=1)
    effective_freqs = _by_input([one.effective_freq for one in inputs], shape)
    effective_freq = mean(effective_freqs)[first_band]
    freq_scatter = mean((effective_freqs - effective_freq[:, None]) ** 2)
    freq_errs = _by_input([one.freq_err for one in inputs], shape)
    power_errs = _by_input([one.power_err for one in inputs], shape)
    return FluxVariability(
        freq=mean(_by_input([one.freq for one in inputs], shape))[first_band],
        effective_freq=effective_freq,
        freq_err=np.sqrt(freq_scatter + mean(share * freq_errs**2)),
        rms=mean(_by_input([one.rms for one in inputs], shape)),
        rms_err=np.linalg.norm(share * _by_input([one.rms_err for one in inputs], shape), axis=0),
        snr=np.linalg.norm(_by_input([one.snr for one in inputs], shape) * (share > 0), axis=0),
        threshold=np.full((shape[0], 1), _NO_THRESHOLD),  # `_limit_inflation` has each input's own
        power_err=np.linalg.norm(shares * power_errs, axis=1).max(axis=0),
        reference_rms=None,
        lag=None,
        cospectra=None,
    )


def _limit_inflation(inputs: Sequence[FourierAmplitudes], shares: np.ndarray) -> np.ndarray:
    r"""The factor by which a stack's limits are raised, for the biases that averaging keeps.

    An input has amplitudes only if its flux power was detected. A power that only just passed is
    probably too high, by the median share h of `power_shortfall` (at most a half), and its
    amplitude is then too low. A noisy power also lowers the amplitude above the threshold. Up to
    6% is allowed for that, falling as the square of its signal-to-noise s. These are two estimates
    of one loss, so the more cautious is taken, and an input keeps the share

    .. math:: c = \min \left[ \sqrt{1 - h}, \; 1 - 0.06 \, (5 / \max(s, 5))^2 \right]

    of its amplitude. With f the inputs' shares of the stack, and F their own inflations, the
    factor is :math:`1 / \sum (f c / F)`, for PD or for PA, whichever is the larger.
    """
    shape = shares.shape[2:]
    snr = _by_input([one.flux.snr for one in inputs], shape)
    margin = snr - _by_input([one.flux.threshold for one in inputs], shape)
    power_err = _by_input([one.flux.power_err for one in inputs], shape)
    shortfall = np.minimum(power_shortfall(power_err, margin, 0.5), 0.5)
    kept = np.minimum(np.sqrt(1 - shortfall), 1 - _FAINT_LOSS * (5 / np.maximum(snr, 5)) ** 2)
    own_inflation = _by_input([one.limit_inflation for one in inputs], shape, missing=1)
    return 1 / np.sum(shares * kept / own_inflation, axis=1).min(axis=0)
