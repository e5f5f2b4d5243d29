"""Sum each angle band's cross spectrum over one frequency band, with all its errors need."""

from typing import NamedTuple

import numpy as np

from ..events.observation import require_finite
from ..fourier.moments import Moments
from ..fourier.segments import Batch, Segments
from ..fourier.transforms import Transform
from ..support.parallel import Progress, add_up, map_ordered, vector_kernel
from .bands import AngleBands, Totals


class PhiSums(NamedTuple):
    """Sums over all segments. z is the band-passed reference, in counts, at each event."""

    totals: Totals
    power: np.ndarray  # of the reference and each band
    cross: np.ndarray  # of z times the corrected counts, for each band
    moments: Moments  # over the subject's events, as are the next two
    track_mu: float  # track weight times μ
    track: float


def phi_sums(segments: Segments, bands: AngleBands, band: range, silent: bool) -> PhiSums:
    r"""Sum the band-passed reference over each angle band's events, in one pass.

    A subject's transform is a sum over its events, so its cross spectrum with the reference
    :math:`R`, summed over the frequency band, is one too:

    .. math:: \sum_\nu S_j^*(\nu) \, R(\nu) = \sum_{k \in j} c_k \, z(t_k), \qquad
              z(t) = \sum_\nu R(\nu) \, e^{2 \pi i \nu t}

    Event :math:`k` counts :math:`c_k`, and :math:`t_k` is the time of its bin. The scatter of
    :math:`z` between events then gives the errors. See :doc:`/method/angle-bands`.
    """
    n_series = bands.n_phi + 1
    transform = Transform(segments, band, forward=n_series, backward=1)

    def work(which: slice) -> PhiSums:
        batch = segments.batch(which)
        c = batch.columns
        labels, counts = bands.label(c)
        power = np.zeros(n_series)
        reference = np.empty((batch.n_segments, 1, len(band)), dtype=complex)
        for part, series, block in bands.amplitudes(transform, batch, labels, counts):
            if series.start == 0:
                reference[part] = block[:, :1]
            _add_power(block, power[series])
            progress.advance(block.shape[0] * block.shape[1])
        z = transform.read_off(batch, reference, labels)
        cross = _sum_by_label(labels, counts, z, n_series)[1:] - spurious_cross(bands, batch, z)
        moments, track_mu, track = _subject_moments(labels, z, c.mu, c.weight, c.sign)
        totals = bands.totals(c, labels, counts)
        return PhiSums(totals, power, cross, Moments(moments), track_mu, track)

    plan = segments.plan(len(band) * (n_series if transform.is_direct(n_series) else 1))
    with Progress(segments.m * n_series, "Angle spectrum", silent) as progress:
        sums = PhiSums(*add_up(map_ordered(work, plan)))
    require_finite(sums.totals.array, sums.power, sums.cross, sums.track_mu)
    return sums


def spurious_cross(bands: AngleBands, batch: Batch, z: np.ndarray) -> np.ndarray | int:
    """What the correction takes from each band's sum of z. A constant one takes nothing."""
    terms = bands.spurious_terms(batch.columns) if bands.spurious == "event" else []
    return sum((term * z).sum() * s for term, s in zip(terms, bands.spurious_shares, strict=False))


@vector_kernel
def _add_power(block: np.ndarray, power: np.ndarray) -> None:
    for s in range(block.shape[0]):
        for j in range(block.shape[1]):
            total = 0.0
            for k in range(block.shape[2]):
                total += block[s, j, k].real ** 2 + block[s, j, k].imag ** 2
            power[j] += total


@vector_kernel
def _sum_by_label(labels: np.ndarray, counts: np.ndarray, z: np.ndarray, size: int) -> np.ndarray:
    sums = np.zeros(size, dtype=np.complex128)
    for i in range(z.size):
        sums[np.uint64(labels[i])] += complex(counts[i] * z[i].real, counts[i] * z[i].imag)
    return sums


@vector_kernel
def _subject_moments(
    labels: np.ndarray, z: np.ndarray, mu: np.ndarray, weight: np.ndarray, sign: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The subject's `Moments` of z = x + iy, and its sums of track weight with and without μ."""
    sx = sy = sxx = sxy = syy = ssx = ssy = weighted_mu = weights = 0.0
    for i in range(z.size):
        # A factor of zero, not a branch, leaves out the reference, so that the loop vectorises.
        subject = (1.0 if labels[i] else 0.0) * (sign[i] if sign.size else 1.0)
        x = subject * z[i].real
        y = subject * z[i].imag
        sx += x
        sy += y
        sxx += x * x
        sxy += x * y
        syy += y * y
        ssx += subject * x
        ssy += subject * y
        track = subject * (weight[i] if weight.size else 1.0)
        weights += track
        weighted_mu += track * (mu[i] if mu.size else 1.0)
    return np.array([sx, sy, sxx, sxy, syy, ssx, ssy]), weighted_mu, weights
