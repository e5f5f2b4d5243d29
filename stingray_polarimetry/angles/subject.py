"""The whole subject's cross spectrum, against which each angle band's is measured."""

from dataclasses import dataclass

import numpy as np

from .sums import PhiSums


@dataclass(frozen=True)
class Subject:
    """What tests, predictions and re-injections need beyond a spectrum's public values.

    "Along" and "across" are the parts of a complex number in phase with ``cross``, and 90° from it.
    """

    cross: complex  # rms²/Hz
    bandwidth: float  # Hz
    band_errors: np.ndarray  # (2, n_phi): of each band's cross spectrum, along and across
    mean_mu: float
    z_scale: float  # from a mean of z, the band-passed reference, to a cross spectrum
    z_scatter: np.ndarray  # (2,): one event's standard deviation in those units, along and across

    @property
    def rms_scale(self) -> float:
        r"""The factor :math:`\sqrt{\Delta / P}` from a cross spectrum to a fractional rms.

        This is equation 4 of Ewing et al. (2025), for a bandwidth :math:`\Delta`. The power
        :math:`P` is the subject's cospectrum, which has no Poisson noise.
        """
        power = self.cross.real
        return float(np.sqrt(self.bandwidth / power)) if power > 0 else np.nan

    @property
    def phase(self) -> float:
        """The lag behind the reference, in radians."""
        return float(np.angle(self.cross))

    def along_and_across(self, cross: np.ndarray) -> np.ndarray:
        """Those two parts of other cross spectra, stacked on a new first axis."""
        aligned = cross * np.exp(-1j * self.phase)
        return np.array([aligned.real, aligned.imag])


def measure_subject(
    sums: PhiSums, counts: np.ndarray, m: int, n_freq: int, segment_size: float
) -> Subject:
    r"""The subject's cross spectrum :math:`G`, and the per-event errors of its bands.

    A cross spectrum in rms²/Hz is a mean over events of :math:`z`, the band-passed reference:

    .. math:: G = a \, \bar{z}, \qquad a = \frac{2 M T}{K N_R}

    for :math:`M` segments of :math:`T` seconds, :math:`K` frequencies and :math:`N_R` reference
    events. Given the arrival times, only the band that an event falls in is random. So the error
    of band :math:`j`, whose events count :math:`c_k`, is that of a weighted mean:

    .. math:: \sigma_j = a \, \sigma_z \, \frac{\sqrt{\sum_k c_k^2}}{\sum_k c_k}

    :math:`\sigma_z` is the standard deviation of :math:`z` over all subject events, along or across
    :math:`G`. ``counts`` is :math:`\sum_k c_k`, of shape (n_phi,). See :doc:`/method/angle-bands`.
    """
    totals = sums.totals
    n_subject = totals.events[1:].sum()
    n_subject_variance = totals.events_variance[1:].sum()
    scale = float(2 * m * segment_size / (n_freq * totals.events[0]))
    cross = complex(scale * sums.moments.total / n_subject)
    squares = sums.moments.scatter(n_subject, n_subject_variance, np.angle(cross))
    scatter = scale * np.sqrt(np.divide(squares, n_subject_variance))
    return Subject(
        cross=cross,
        bandwidth=n_freq / segment_size,
        band_errors=np.outer(scatter, np.sqrt(totals.variance[1:]) / counts),
        mean_mu=float(sums.track_mu / sums.track),
        z_scale=scale,
        z_scatter=scatter,
    )


def cospectrum_snr(sums: PhiSums) -> float:
    r"""The signal-to-noise of the subject's cospectrum, with :math:`x = {\rm Re}\, z`.

    .. math:: \frac{\sum_k s_k x_k}{\sqrt{\sum_k s_k^2 \, (x_k - \bar{x})^2}}

    :math:`s_k` is 1, or minus the area ratio for an event of the background region.
    """
    subject = sums.totals[1:]
    squares, _ = sums.moments.scatter(subject.events.sum(), subject.events_variance.sum())
    return float(sums.moments.x / np.sqrt(squares))
