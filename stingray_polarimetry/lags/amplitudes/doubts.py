"""Warn where an amplitude is missing, or means less than it seems to."""

from typing import NamedTuple

import numpy as np

from ...caveats import warn
from ...significance import DETECTION_SIGMA
from ..engine.frames import FrameSums
from ..engine.sums import LagSums
from .value import QUANTITIES, FourierAmplitudes

_THREE_SIGMA = 0.0027
_LAG_CHI2 = 22.0  # noise alone passes this in about one band in 2,000
_LEAST_KEPT = 0.97  # of an amplitude; a greater loss is worth a warning
_LEAST_TURN = 1e-3  # radians; a band that is all of the reference has no error to compare with
_LEAST_ALIGNED = 0.9  # of a PD or PA signal, that survives in the sky's frame
_LEAST_POLARIZED = 0.75  # of the weight, from times with a detected mean PD


class Bands(NamedTuple):
    """The rows of a result, for its warnings to count and to point at."""

    shape: tuple[int, ...]  # (f, e)
    noun: str = "bands"

    def warn(self, code: str, flagged: np.ndarray, message: str) -> None:
        """Warn if any band is flagged. Their count takes the place of ``{where}``."""
        if not flagged.any():
            return
        count = f" in {flagged.sum()} of the {flagged.size} {self.noun}" if flagged.size > 1 else ""
        warn(code, message.replace("{where}", count), self.where(flagged))

    def where(self, flagged: np.ndarray) -> np.ndarray:
        """The numbers of the flagged rows."""
        return np.flatnonzero(np.broadcast_to(flagged, self.shape))


def warn_of_gaps(
    bands: Bands,
    amplitudes: FourierAmplitudes,
    sums: LagSums,
    present: np.ndarray,
    dithered: np.ndarray,
) -> None:
    """Explain the values that are NaN or only rough.

    The last two arguments say which filters exist, and which hold the dither's frequencies.
    """
    present = present[:, None]
    bands.warn(
        "flux_steady",
        present & ~(amplitudes.flux.snr >= DETECTION_SIGMA),
        "the flux does not vary detectably{where}: chi2 only, and no amplitudes",
    )
    if sums.has_background:
        bands.warn(
            "lost_in_background",
            np.isnan(sums.weight),
            "the source is under 3 sigma above its background{where}: no amplitudes",
        )
    bands.warn(
        "too_few_events",
        present & np.isnan(amplitudes.chi2),
        "there are too few events for any result{where}",
    )
    # A polarimeter's Q and U have a variance of about 2 in every direction.
    least_variance = np.linalg.eigvalsh(np.nan_to_num(sums.sky.event_covariance))[:, 0]
    bands.warn(
        "odd_angles",
        (least_variance < 0.5) & (sums.n_events > 100),
        "the angles are not spread as a polarimeter's are{where}, so p-values are rough",
    )
    bands.warn(
        "unpolarized",
        ~amplitudes.mean.detected,
        "the mean polarisation is not detected{where}, so PD and PA have no direction to vary "
        "along; use the amplitudes of q and u",
    )
    bands.warn(
        "nonlinear",
        amplitudes.nonlinear,
        "the modulation is deep or the swing is wide{where}, or a signal could be the harmonic "
        "that one at half its frequency makes, so amplitudes describe the flux-weighted Stokes "
        "parameters, and PD and PA only to first order",
    )
    least_p_value = np.fmin.reduce([amplitudes[quantity].p_value for quantity in QUANTITIES])
    bands.warn(
        "dither",
        dithered[:, None] & (least_p_value < _THREE_SIGMA),
        "there is a detection at 1-11 mHz{where}, where IXPE's dither modulates the counts in a "
        "region; check that it stays with a larger one",
    )


def warn_of_changes(
    bands: Bands,
    amplitudes: FourierAmplitudes,
    sums: LagSums,
    stationarity: np.ndarray,
    brightness_bias: np.ndarray,
) -> None:
    """Name the changes of the source that the amplitudes are not corrected for.

    The last two arguments are by filter, from `fourier.brightness`.
    """
    measured = np.isfinite(amplitudes.flux.rms)
    bands.warn(
        "mean_pa_changes",
        np.broadcast_to(sums.alignment < _LEAST_ALIGNED, bands.shape),
        "the mean PA changes over the observation{where}. PD and PA amplitudes follow it, but chi2 "
        "and those of q and u do not, and may miss a signal; see mean_test, and "
        "BinnedPolarization or HENpolbins",
    )
    bands.warn(
        "partly_unpolarized",
        measured & amplitudes.mean.detected & (sums.polarized_share < _LEAST_POLARIZED),
        "for much of the time the mean polarisation is not detected{where}, so PD and PA "
        "amplitudes describe only the rest",
    )
    bands.warn(
        "rms_changes",
        measured & (stationarity[:, None] < _LEAST_KEPT),
        "the fractional rms of the flux changes over the observation{where}, so amplitudes may be "
        f"off by {1 - stationarity.min():.0%}; limits allow for that, but its parts are better "
        "analysed apart",
    )
    bands.warn(
        "lag_changes",
        _lag_changes(sums.quarters),
        "the lag of the polarisation changes over the observation{where}, so its amplitude partly "
        "cancels and limits hold only for the mean; analyse its parts apart",
    )
    bands.warn(
        "brightness_changes",
        measured & (brightness_bias[:, None] > 1 / _LEAST_KEPT),
        "the brightness changes within segments{where}, so amplitudes may be up to "
        f"{brightness_bias.max() - 1:.0%} too high; shorten segment_size",
    )


def warn_of_dead_time(
    bands: Bands,
    amplitudes: FourierAmplitudes,
    true_flux: np.ndarray,
    reference_lag: np.ndarray,
    dead: float,
) -> None:
    """Warn where dead time has carried more than an error's worth from one band into another.

    ``true_flux`` is the flux's complex amplitude once the ``dead`` fraction is corrected for, and
    ``reference_lag`` is by filter. Bands that vary alike all lose that fraction of their rms, just
    as the whole does. That is so in any of Stingray's spectra too, and gets no warning.
    """
    moved = []
    flux = amplitudes.flux
    rms_moved = np.abs((1 - dead) * np.abs(true_flux) - flux.rms) > flux.rms_err
    if rms_moved.any():
        moved.append("the flux rms")
    flux_lag, flux_lag_err = flux.lag_and_error()
    turn = np.abs(np.angle(true_flux * np.exp(-1j * flux_lag)))
    flux_lag_moved = flux.has_lag & (turn > np.maximum(flux_lag_err, _LEAST_TURN))
    if flux_lag_moved.any():
        moved.append("the flux's lags")
    lag_moved = np.zeros(bands.shape, dtype=bool)
    for quantity in QUANTITIES:
        one = amplitudes[quantity]
        lag_moved |= (one.p_value < _THREE_SIGMA) & (np.abs(reference_lag)[:, None] > one.lag_err)
    if lag_moved.any():
        most = np.abs(reference_lag[lag_moved.any(axis=1)]).max()
        moved.append(f"the lags against ref_band (up to {most:.2f} rad)")
    bands.warn(
        "dead_time",
        rms_moved | flux_lag_moved | lag_moved,
        f"a dead time of {dead:.0%} carries variability between energy bands, which moves "
        f"{' and '.join(moved)} by more than the error{{where}}; use correct_deadtime=True, or "
        "--correct-deadtime",
    )


def _lag_changes(quarters: FrameSums) -> np.ndarray:
    r"""Where the quarters of the observation disagree on a lag, so that the signal partly cancels.

    Let :math:`x_j` be quarter j's complex cross sum, in units of its noise. If all quarters have
    the lag :math:`\phi`, each with an amplitude of its own, what is left of their signal is

    .. math::

        \chi^2 = \sum_j |x_j|^2 - \max_\phi \sum_j \max(\mathrm{Re}\, x_j e^{-i \phi}, 0)^2

    A band is flagged if that is significant for PD or for PA, and over 3% of the sum cancels.
    """
    cross_sum = quarters.cross_sum.copy().view(complex)  # (quarter, f, e, PD or PA)
    moment = np.trace(quarters.reference_moment, axis1=-2, axis2=-1)[..., None] / 2
    variance = moment * np.diagonal(quarters.event_covariance, axis1=-2, axis2=-1)
    pulls = np.nan_to_num(cross_sum / np.sqrt(variance), posinf=0, neginf=0)
    trial_lags = np.exp(2j * np.pi * np.arange(36) / 36)
    explained = [np.sum(np.maximum((pulls * lag).real, 0) ** 2, axis=0) for lag in trial_lags]
    chi2 = np.sum(np.abs(pulls) ** 2, axis=0) - np.max(explained, axis=0)
    n_bands = chi2[..., 0].size
    significant = chi2 > _LAG_CHI2 + 2 * np.log(n_bands)
    cancels = np.abs(cross_sum.sum(axis=0)) < _LEAST_KEPT * np.abs(cross_sum).sum(axis=0)
    return (significant & cancels).any(axis=-1)
