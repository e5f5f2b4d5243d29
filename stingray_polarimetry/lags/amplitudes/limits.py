"""Upper limits on amplitudes, the smallest detectable ones, and which count as detections."""

import numpy as np
from scipy import special

from ... import significance
from ...modulus import bisect, modulus_limit, one_sided
from .value import QUANTITIES, FourierAmplitudes

_LARGEST_SHORTFALL = 0.9  # a tenth of a detectable power is hardly ever detected


def power_shortfall(power_err: np.ndarray, margin: np.ndarray, confidence: float) -> np.ndarray:
    r"""How far the true flux power may lie below the measured one, as a fraction of it.

    Amplitudes are given only where the power is detected, so a power just past that threshold is
    probably a high fluctuation. Suppose that it passes by ``margin`` = m sigma, and that the truth
    lies n sigma lower. Among the cases that pass, the chance of so high a power is

    .. math:: \Phi(-n) / \Phi(m - n)

    for the normal distribution function :math:`\Phi`. This is set to 1 - ``confidence`` and solved
    for n. Far from the threshold, n is the usual one-sided quantile.
    """
    margin = np.maximum(margin, 0)
    quantile = one_sided(confidence)

    def too_low(n: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-n) - special.log_ndtr(margin - n) > np.log1p(-confidence)

    n, _ = bisect(too_low, np.full(margin.shape, quantile), np.full(margin.shape, 30.0))
    return np.maximum(np.minimum(n * power_err, _LARGEST_SHORTFALL), quantile * power_err)


def upper_limits(amplitudes: FourierAmplitudes, confidence: float) -> dict[str, np.ndarray]:
    r"""The limit on each quantity's rms, from `modulus_limit`.

    An amplitude goes as the inverse root of the flux's power, and a limit has to fear a power that
    is too high. If the truth may be lower by the share h, at a one-sided quantile of n sigma, the
    amplitude has the relative error

    .. math:: (1 - \sqrt{1 - h}) / n

    beside that of the mean PD. See :doc:`/method/estimator`.
    """
    flux = amplitudes.flux
    shortfall = power_shortfall(flux.power_err, flux.snr[:, :1] - flux.threshold, confidence)
    with np.errstate(invalid="ignore"):
        power_scale_err = (1 - np.sqrt(1 - shortfall)) / one_sided(confidence)
    limits = {}
    for quantity in QUANTITIES:
        one = amplitudes[quantity]
        measured = np.where(np.isfinite(one.chi2), one.rms, np.nan)
        scale_err = np.hypot(power_scale_err, one.scale_err)
        limit = modulus_limit(measured, one.noise, scale_err, confidence)
        limits[quantity] = amplitudes.limit_inflation * limit
    return limits


def detectable(amplitudes: FourierAmplitudes, confidence: float) -> dict[str, np.ndarray]:
    r"""The rms that noise alone exceeds with the chance 1 - c, for the ``confidence`` c.

    With :math:`\sigma` the noise of the real or the imaginary part, Rayleigh's distribution gives

    .. math:: \sigma \sqrt{-2 \ln (1 - c)}
    """
    found = {}
    for quantity in QUANTITIES:
        variance = np.trace(amplitudes[quantity].noise, axis1=-2, axis2=-1) / 2
        found[quantity] = np.sqrt(-2 * np.log1p(-confidence) * variance)
    return found


def log_p_after_trials(amplitudes: FourierAmplitudes, mean_changes: bool) -> np.ndarray:
    """Each band's evidence against steady polarisation, with all bands counted as trials.

    A signal can cancel in the sky's frame if the mean changes. The frame of the mean PA is then
    tried too, and counted.
    """
    chi2 = [amplitudes.chi2]
    if mean_changes:
        chi2.append(amplitudes.polar.chi2.sum(axis=-1))
    return np.fmin.reduce(significance.after_trials(significance.chi2_log_p(chi2, 4)))


def detections(
    amplitudes: FourierAmplitudes, confidence: float, after_trials: bool, mean_changes: bool
) -> dict[str, np.ndarray]:
    """For each quantity, where its amplitude counts as a measurement.

    After trials, a band must first show that the polarisation varies at all. Then Holm's step-down
    test, among all bands and both members of a pair, tells which of the two it is.
    """
    log_chance = np.log1p(-confidence)
    varies = log_p_after_trials(amplitudes, mean_changes) < log_chance
    found: dict[str, np.ndarray] = {}
    for names, pair in ((("pd", "pa"), amplitudes.polar), (("q", "u"), amplitudes.stokes)):
        log_p = significance.chi2_log_p(np.moveaxis(pair.chi2, -1, 0), 2)
        if after_trials:
            passed = significance.step_down(log_p, 1 - confidence) & varies
        else:
            passed = log_p < log_chance
        found |= dict(zip(names, passed, strict=True))
    return found
