r"""The flux's power in each band, and how its noise carries into the Stokes amplitudes.

Each detector is crossed with the others, so the cospectrum P has no Poisson level. Its scatter has
two parts: signal times noise, and noise times noise. An amplitude is a cross spectrum over
:math:`\sqrt{P}`, and the first part moves both alike, so it cancels in the modulus and only turns
the phase. The second part stays in the modulus. See :doc:`/method/estimator`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..significance import DETECTION_SIGMA
from ..support.sums import Sums
from .brightness import PowerHistory
from .dead_time import corrected_weights
from .moments import Moments
from .segments import Segments

_PRIOR_POWERS = 10  # how many averaged powers it takes to outweigh the Poisson noise level
_KEPT_BINS = 64  # in which a band's cospectrum is kept


class Counts(Sums):
    """Numbers of events, with s their signs."""

    net: np.ndarray  # the sum of s
    variance: np.ndarray  # the sum of s²
    source: np.ndarray  # those in the source region
    total: np.ndarray  # those in either region

    def weighted(self, weights: np.ndarray) -> "Counts":
        """Add up classes of events, once for each row of ``weights``."""
        linear = weights @ self.array
        squared = weights**2 @ self.array
        return Counts(np.column_stack([linear[:, 0], squared[:, 1], squared[:, 2], linear[:, 3]]))


class _Selections(NamedTuple):
    """The sums of the user's energy bands and of the reference."""

    in_band: Counts  # (energy band)
    overlap: Counts  # (energy band): those of its events that are in the reference too
    in_reference: Counts
    subject: Moments  # (filter, energy band)
    reference: Moments  # (filter, 1)


@dataclass
class FluxSums:
    """The sums over events that need no angles.

    The events fall into classes by energy band, and by whether they are in the reference band.
    The first and the last energy band catch the events outside the user's.
    """

    detectors: dict[int, float]  # the reference's net events in each
    counts: Counts  # (energy band, outside or inside the reference band)
    moments: Moments  # (filter, and those two), of z from the other detectors
    reference_weights: np.ndarray  # of an event outside the reference band, and of one inside
    reference_power: np.ndarray  # (filter): the mean of |R|², R being the transform behind z
    cospectra: list[np.ndarray]  # for each filter, its terms of Σ z at each Fourier frequency
    history: PowerHistory

    def selections(self, dead: float) -> _Selections:
        """Add up the classes. The energy bands are corrected for this ``dead`` fraction."""
        n_bands = self.counts.shape[0]
        counts = self.counts.reshape(-1)
        moments = self.moments.reshape(-1, 2 * n_bands)
        member = np.repeat(np.eye(n_bands)[1:-1], 2, axis=1)  # (user's band, class)
        subject = corrected_weights(member, counts.net, dead)
        reference = np.tile(self.reference_weights, (1, n_bands))
        return _Selections(
            in_band=counts.weighted(subject),
            overlap=Counts((subject * reference) @ counts.array),
            in_reference=counts.weighted(reference)[0],
            subject=moments.weighted(subject),
            reference=moments.weighted(reference),
        )

    def reference_lag(self, dead: float) -> np.ndarray:
        """The phase by which this ``dead`` fraction has delayed the reference, for each filter."""
        by_class = self.counts.sum(axis=0).net
        true_reference = corrected_weights(np.array([0.0, 1.0]), by_class, dead)
        return -np.angle(self.moments.sum(axis=1).total @ true_reference)


@dataclass(frozen=True)
class Cospectra:
    """The reference's cospectrum within each frequency band, as (band, bin).

    A band has at most 64 bins. One that has fewer is filled up with bins of no width.
    """

    freq: np.ndarray  # Hz
    width: np.ndarray  # Hz
    power: np.ndarray  # rms² / Hz, as seen through the time bins and the dead time


@dataclass
class FluxPower:
    """Arrays as (frequency band, 1), or (frequency band, energy band) where so marked."""

    snr: np.ndarray  # of the reference's power. Most of the rest is NaN where this is under 3
    reference_rms: np.ndarray
    rms: np.ndarray  # by energy band
    rms_err: np.ndarray  # by energy band
    lag: np.ndarray  # by energy band: its phase lag behind the reference, in radians
    lag_err: np.ndarray  # by energy band
    scale: np.ndarray  # turns a weighted mean of z into an rms
    power_err: np.ndarray  # the relative error of P that does not cancel in an amplitude
    phase_err: np.ndarray  # of the reference, in radians
    freq: np.ndarray  # the band's mean frequency, weighted by the cospectrum
    freq_err: np.ndarray
    binning: np.ndarray  # the factor by which time bins lower an amplitude
    cospectra: Cospectra


class _Powers(NamedTuple):
    """Band averages in rms² / Hz."""

    reference: np.ndarray  # P, free of Poisson noise
    cross: np.ndarray  # each energy band's cross spectrum with the reference
    with_noise: np.ndarray  # the power spectrum of what z is made from
    noise_factor: np.ndarray  # the true noise level over Poisson's; dead time lowers it


def _powers(
    sums: FluxSums, chosen: _Selections, segments: Segments, n_freq: np.ndarray, live: float
) -> _Powers:
    r"""The powers in bands of ``n_freq`` Fourier frequencies each.

    For N net events, a band of K frequencies and time bins dt, a cross spectrum is

    .. math:: G = \frac{2 \, dt}{K N} \sum s z

    and P is the real part of the reference's own. One detector has no others to be crossed with,
    so its Poisson level, lowered by the square of its ``live`` fraction, is subtracted instead.
    """
    counts = np.array(list(sums.detectors.values()))
    n_reference = counts.sum()
    n_subject = chosen.in_band.net
    to_power = 2 * segments.dt / n_freq
    power = to_power * chosen.reference.x / n_reference
    cross = to_power * chosen.subject.total / n_subject
    with_noise = 2 * segments.dt / segments.n_bins * sums.reference_power[:, None]
    poisson = 2 * segments.m * segments.length / n_reference  # 2 / rate
    gross_over_net = chosen.in_reference.source / n_reference  # a background raises the noise

    if counts.size == 1:
        lost = (1 - live**2) * chosen.in_reference.source / sums.counts.total.sum()
        return _Powers(
            reference=power - poisson * (gross_over_net - lost),
            cross=cross - poisson * (chosen.overlap.source / n_subject - lost),
            with_noise=with_noise,
            noise_factor=np.full(power.shape, 1 - lost / gross_over_net),
        )
    # What the power spectrum has beyond the cospectrum is noise, which measures dead time's effect.
    # With few powers that measurement is poor, so it is drawn towards Poisson's level.
    poisson *= gross_over_net * np.sum(counts / (n_reference - counts))
    measured_factor = np.maximum(with_noise - power, 0) / poisson
    n_powers = (counts.size - 1) * segments.m * n_freq
    noise_factor = (n_powers * measured_factor + _PRIOR_POWERS) / (n_powers + _PRIOR_POWERS)
    return _Powers(power, cross, with_noise, noise_factor)


def flux_power(
    sums: FluxSums,
    segments: Segments,
    bands: Sequence[range],
    live: float,
    dead: float,
    subject_is_reference: bool,
) -> FluxPower:
    r"""Measure the flux's rms in each band of Fourier frequencies, with its errors.

    In a band that is :math:`\Delta` Hz wide, an energy band with the cross spectrum G has

    .. math:: \mathrm{rms} = \frac{|G| \sqrt{\Delta / P}}{1 - \mathrm{dead}}

    Let V be the variance of P if z were a fixed function of time, which follows from the scatter
    of z over the events. Let g be the share of the power in z that is signal and not noise. Both
    members of a pair of detectors are noisy, so the variance of P is

    .. math:: \sigma_P^2 = 4 g V + 2 (1 - g) V

    The first term is signal times noise, and the second is noise times noise.

    For the rms, propagate the errors of G and of :math:`P^{-1/2}`. Let the band have the share n of
    the reference's counts, let the share o of its events be in the reference too, and let B be the
    variance of G from the band's own events. With :math:`N = 2 (1 - g) V`,

    .. math::

        \frac{\sigma_{\rm rms}^2}{\mathrm{rms}^2} = \frac{B \, [1 + (1 - g) n o^2]}{|G|^2}
            + \frac{N}{4 P^2} - \frac{N o}{P |G|}

    The terms are the variance of G, that of P, and their covariance. The bracket counts the pairs
    whose two events are both in the band, and so enter G twice. The reference's signal times noise
    moves G and :math:`\sqrt{P}` alike, and cancels.

    For the lag :math:`\phi`, take B across G, and let :math:`\sigma_R` be the error that the
    reference's own noise gives to its phase. Then

    .. math::

        \sigma_\phi^2 = \frac{B \, [1 - (1 - g) n o^2 \cos 2 \phi]}{|G|^2}
            + \sigma_R^2 \left( 1 - \frac{2 o P \cos \phi}{|G|} \right)

    Events that are in both the band and the reference turn both alike, and so lower the error.

    With ``subject_is_reference`` there is one energy band, the reference itself, and G is P.
    ``live`` is the live fraction, which matters only for one detector's noise. Each energy band is
    corrected for the ``dead`` fraction, as in `fourier.dead_time`; zero leaves it as it was seen.
    """
    n_freq = np.array([[len(band)] for band in bands])
    to_power = 2 * segments.dt / n_freq
    bandwidth = n_freq / segments.length
    n_reference = np.sum(list(sums.detectors.values()))
    chosen = sums.selections(dead)
    powers = _powers(sums, chosen, segments, n_freq, live)

    # 1. The significance of the reference's power.
    signal_share = np.clip(powers.reference / powers.with_noise, 0, 1)
    real_scatter, imag_scatter = chosen.reference.scatter(n_reference, chosen.in_reference.variance)
    to_variance = powers.noise_factor * (to_power / n_reference) ** 2
    real_variance = to_variance * real_scatter
    noise_times_noise = 2 * (1 - signal_share) * real_variance
    snr = powers.reference / np.sqrt(4 * signal_share * real_variance + noise_times_noise)
    power = np.where(snr >= DETECTION_SIGMA, powers.reference, np.nan)
    power_err = np.sqrt(noise_times_noise) / power

    # 2. Each energy band's rms. Its error is the noise of the band's own events, plus that of P,
    # less their covariance where the band's events are in the reference too.
    modulus = power if subject_is_reference else np.abs(powers.cross)
    rms = modulus * np.sqrt(bandwidth / power) / (1 - dead)
    n_subject = chosen.in_band.net
    overlap = chosen.overlap.net / n_subject
    count_share = n_subject / n_reference
    lag = np.angle(powers.cross)
    along, across = chosen.subject.scatter(n_subject, chosen.in_band.variance, lag)
    to_relative = (to_power / n_subject / modulus) ** 2
    to_relative *= 1 - np.minimum(count_share, 1) * (1 - powers.noise_factor)  # dead time
    pairs_in_band = (1 - signal_share) * count_share * overlap**2
    relative_variance = to_relative * along * (1 + pairs_in_band)
    relative_variance += noise_times_noise * (0.25 / power - overlap / modulus) / power
    relative_variance = np.maximum(relative_variance, (power_err / 2) ** 2)

    # 3. Each energy band's lag behind the reference.
    phase_err = np.sqrt(signal_share * to_variance * imag_scatter) / power
    lag_variance = to_relative * across * (1 - pairs_in_band * np.cos(2 * lag))
    lag_variance += phase_err**2 * (1 - 2 * overlap * power * np.cos(lag) / modulus)
    lag_err = np.sqrt(np.maximum(lag_variance, 0))
    if subject_is_reference:
        lag = np.zeros(rms.shape)
        lag_err = np.zeros(rms.shape)

    # 4. Where in each band the power lies.
    to_density = 2 * segments.dt / n_reference
    deviations = [to_density * (terms - terms.mean()) for terms in sums.cospectra]
    shapes = [
        _band_shape(segments, band, deviation / level)
        for band, deviation, level in zip(bands, deviations, power[:, 0], strict=True)
    ]
    freq, freq_scatter, binning = np.array(shapes).T[..., None]
    return FluxPower(
        snr=snr,
        reference_rms=np.sqrt(bandwidth * power),
        rms=rms,
        rms_err=rms * np.sqrt(relative_variance),
        lag=np.where(np.isnan(rms), np.nan, lag),
        lag_err=np.where(np.isnan(rms), np.nan, lag_err),
        scale=to_power * np.sqrt(bandwidth / power),
        power_err=power_err,
        phase_err=phase_err,
        freq=freq,
        freq_err=np.nan_to_num(freq_scatter * power_err),
        binning=binning,
        cospectra=_rebinned(segments, bands, deviations, powers.reference[:, 0]),
    )


def _band_shape(segments: Segments, band: range, excess: np.ndarray) -> tuple[float, float, float]:
    r"""A band's effective frequency, the rms distance of its frequencies from that, and b.

    With averages weighted by the cospectrum, the effective frequency is
    :math:`\langle \nu \rangle`, and time bins lower an amplitude by

    .. math:: b = \langle \mathrm{sinc}^{-2}(\nu \, dt) \rangle^{-1/2}

    ``excess`` is the cospectrum over its mean, less 1. Where it is NaN the weights are equal.
    """
    freq = np.arange(band.start, band.stop) / segments.length
    weights = (1 + np.nan_to_num(excess)) / freq.size
    # Noise can make weights negative, and so push a mean outside the band.
    effective_freq = np.clip(weights @ freq, freq[0], freq[-1])
    inverse_loss = np.sinc(freq * segments.dt) ** -2.0
    binning = np.clip(weights @ inverse_loss, inverse_loss[0], inverse_loss[-1]) ** -0.5
    return effective_freq, np.sqrt(np.mean((freq - effective_freq) ** 2)), binning


def _rebinned(
    segments: Segments, bands: Sequence[range], deviations: list[np.ndarray], means: np.ndarray
) -> Cospectra:
    """The cospectrum of each band, from its mean and its deviations from that."""
    n_bins = min(max(map(len, bands)), _KEPT_BINS)
    freq, width, power = np.zeros((3, len(bands), n_bins))
    for row, band in enumerate(bands):
        starts = np.unique(np.arange(n_bins) * len(band) // n_bins)
        sizes = np.diff(starts, append=len(band))
        used = slice(starts.size)
        freq[row, used] = (band.start + starts + (sizes - 1) / 2) / segments.length
        width[row, used] = sizes / segments.length
        power[row, used] = means[row] + np.add.reduceat(deviations[row], starts) / sizes
    return Cospectra(freq, width, power)
