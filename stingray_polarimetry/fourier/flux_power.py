"""The flux's power in each band, and how its noise carries into the Stokes amplitudes.

The cospectrum's noise has a part linear in the Poisson noise, and a part that is noise times
noise. An amplitude is a cross spectrum over the root of the cospectrum, so in its modulus the
linear parts cancel. What is left there is half of the second part; the first turns the phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..significance import DETECTION_SIGMA
from ..support.sums import Sums
from .brightness import History
from .moments import Moments
from .segments import Segments

_PRIOR_POWERS = 10  # how many averaged powers it takes to outweigh the Poisson noise level


class Counts(Sums):
    """Events, with s their signs."""

    net: np.ndarray  # the sum of s
    variance: np.ndarray  # of s²
    source: np.ndarray  # those in the source region
    total: np.ndarray  # those in either


@dataclass
class FluxSums:
    """Sums over events that need no angles, by filter (f) and energy band (e)."""

    detectors: dict[int, float]  # the reference's net events in each
    n_all: float  # events of any energy and region
    in_band: Counts  # (e)
    shared: Counts  # (e): those of a band that are in the reference too
    in_reference: Counts
    subject: Moments  # (f, e), of z from the other detectors
    reference: Moments  # (f, 1), likewise
    reference_power: np.ndarray  # (f): mean of |R / mean counts per bin|² over the references
    cospectra: list[np.ndarray]  # (f), each at its own frequencies, in the units of a sum of z
    history: History


@dataclass
class FluxPower:
    """Arrays by frequency band and, where they depend on it, energy band."""

    snr: np.ndarray
    rms: np.ndarray
    rms_err: np.ndarray
    scale: np.ndarray  # from a weighted mean of z to an rms; NaN where no power is detected
    power_err: np.ndarray  # relative error of the cospectrum that does not cancel
    phase_err: np.ndarray  # of the reference, in radians
    freq: np.ndarray  # the band's mean, weighted by the cospectrum
    freq_err: np.ndarray
    binning: np.ndarray  # the factor by which time bins lower an amplitude


def flux_power(
    sums: FluxSums, segments: Segments, bands: Sequence[range], live: float, whole: bool
) -> FluxPower:
    """``live`` matters for one detector only. ``whole`` says that subject and reference are one."""
    k = np.array([[len(band)] for band in bands])
    to_power, bandwidth = 2 * segments.dt / k, k / segments.length
    counts = np.array(list(sums.detectors.values()))
    n_ref, n_band, overlap = counts.sum(), sums.in_band.net, sums.shared.net / sums.in_band.net
    gross = sums.in_reference.source / n_ref  # background raises the Poisson noise by this
    power = to_power * sums.reference.x / n_ref
    cross = to_power * sums.subject.total / n_band
    measured = 2 * segments.dt / segments.n_bins * sums.reference_power[:, None]
    poisson = 2 * segments.m * segments.length / n_ref

    # Dead time lowers the noise below Poisson's, by a factor that separate detectors reveal.
    if counts.size == 1:
        lost = (1 - live**2) * sums.in_reference.source / sums.n_all
        quiet = np.full(power.shape, 1 - lost / gross)
        power = power - poisson * (gross - lost)
        cross = cross - poisson * (sums.shared.source / n_band - lost)
    else:
        poisson *= gross * np.sum(counts / (n_ref - counts))
        evidence = (counts.size - 1) * segments.m * k
        found = np.maximum(measured - power, 0) / poisson
        quiet = (evidence * found + _PRIOR_POWERS) / (evidence + _PRIOR_POWERS)
    signal_share = np.clip(power / measured, 0, 1)
    spread = sums.reference.scatter(n_ref, sums.in_reference.variance)
    real, imag = (quiet * (to_power / n_ref) ** 2 * part for part in spread)
    noise_variance = 2 * (1 - signal_share) * real
    snr = power / np.sqrt(4 * signal_share * real + noise_variance)
    power = np.where(snr >= DETECTION_SIGMA, power, np.nan)

    modulus = power if whole else np.abs(cross)
    part = n_band / n_ref
    own = (to_power / n_band) ** 2 * sums.subject.scatter(
        n_band, sums.in_band.variance, np.angle(cross)
    )[0]
    own *= 1 - np.minimum(part, 1) * (1 - quiet)
    relative = own * (1 + (1 - signal_share) * part * overlap**2) / modulus**2
    relative += noise_variance * (0.25 / power - overlap / modulus) / power
    rms = modulus * np.sqrt(bandwidth / power)
    levels, power_err = power[:, 0] * n_ref / (2 * segments.dt), np.sqrt(noise_variance) / power
    shapes = zip(bands, sums.cospectra, levels, strict=True)
    freq, width, binning = np.array([_shape(segments, *one) for one in shapes]).T[..., None]
    return FluxPower(
        snr=snr,
        rms=rms,
        rms_err=rms * np.sqrt(np.maximum(relative, 0.25 * noise_variance / power**2)),
        scale=to_power * np.sqrt(bandwidth / power),
        power_err=power_err,
        freq=freq,
        freq_err=np.nan_to_num(width * power_err),
        binning=binning,
        phase_err=np.sqrt(signal_share * imag) / power,
    )


def _shape(
    segments: Segments, band: range, cospectrum: np.ndarray, level: float
) -> tuple[float, float, float]:
    """A band's effective frequency, the rms distance of its own from that, and its binning.

    ``level`` is the cospectrum's true mean, free of any Poisson noise; NaN if it is undetected.
    """
    freq = np.arange(band.start, band.stop) / segments.length
    shares = (1 + np.nan_to_num((cospectrum - cospectrum.mean()) / level)) / freq.size
    center = np.clip(shares @ freq, freq[0], freq[-1])
    undone = np.sinc(freq * segments.dt) ** -2.0
    binning = np.clip(shares @ undone, undone[0], undone[-1]) ** -0.5
    return center, np.sqrt(np.mean((freq - center) ** 2)), binning
