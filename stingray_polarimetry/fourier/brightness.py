"""How a source's brightness, and the fractional rms on top of it, change over an observation.

The tests here are those under :doc:`/method/corrections`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..binned.edges import equal_shares
from .segments import Segments, net_counts

_PARTS = 6  # of the observation, whose rms is compared
_FEWEST_CELLS = 4  # in a part, to tell its own scatter
_FALSE_ALARM = 1e-3
_MOST_SLICES = 16  # of a segment, in the search for faster changes of brightness
_MOST_SEGMENTS = 50_000  # that are sliced


@dataclass
class PowerHistory:
    """The flux's sums in cells of time, each a few whole segments."""

    n_segments: np.ndarray
    counts: np.ndarray  # the reference's net events
    effective_counts: np.ndarray  # those times r, the rate over its mean, free of Poisson noise
    cospectrum: np.ndarray  # (cell, filter)

    @property
    def rate_rms(self) -> float:
        r"""The rms of the segments' rate r, in units of its mean. It is 1 for a steady source.

        .. math:: D = \sqrt{\langle r^2 \rangle}

        If the fractional rms is the same at all times, an averaged spectrum gives D times that.
        """
        mean_square = self.effective_counts.sum() / self.counts.sum()
        return float(np.sqrt(mean_square)) if mean_square > 0 else np.nan

    def rms_stationarity(self) -> np.ndarray:
        r"""For each filter, the share of an amplitude that is left if the fractional rms changes.

        With f the fractional rms of a part of the observation, it is

        .. math:: \langle f \rangle / \sqrt{\langle f^2 \rangle}

        The parts are taken in order of time, and then of brightness. The answer is the lower of
        the two, and 1 unless the parts differ significantly.
        """
        by_time = np.arange(self.counts.size)
        by_brightness = np.argsort(self.counts / self.n_segments)
        return np.fmin(
            _stationarity(self.effective_counts[by_time], self.cospectrum[by_time]),
            _stationarity(self.effective_counts[by_brightness], self.cospectrum[by_brightness]),
        )


def _stationarity(weight: np.ndarray, cospectrum: np.ndarray) -> np.ndarray:
    """`PowerHistory.rms_stationarity` for one order of the cells."""
    n_filters = cospectrum.shape[1]
    starts = _starts_of_parts(weight)
    part_weight = np.add.reduceat(weight, starts)[:, None]
    if starts.size < 2 or (part_weight <= 0).any():
        return np.ones(n_filters)
    sizes = np.diff(starts, append=weight.size)
    power = np.add.reduceat(cospectrum, starts) / part_weight  # f², but for a constant
    # Its error comes from the part's own scatter, since red noise is steady only on average.
    residuals = cospectrum - np.repeat(power, sizes, axis=0) * weight[:, None]
    variance = np.add.reduceat(residuals**2, starts) / part_weight**2
    variance *= (sizes / (sizes - 1))[:, None]
    changes = _welch_p_value(power, variance, sizes) < _FALSE_ALARM / n_filters
    power = np.maximum(power, 0)
    ratio = np.sum(part_weight * np.sqrt(power), axis=0) / np.sqrt(
        np.sum(part_weight * power, axis=0) * part_weight.sum()
    )
    return np.where(changes, np.fmin(ratio, 1), 1)


def _starts_of_parts(weight: np.ndarray) -> np.ndarray:
    """The first cells of parts that have about equal weight, and several cells each."""
    starts = [0]
    for place in equal_shares(weight, _PARTS):
        place = max(place, starts[-1] + _FEWEST_CELLS)
        if weight.size - place >= _FEWEST_CELLS:
            starts.append(place)
    return np.array(starts)


def _welch_p_value(means: np.ndarray, variance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    r"""Test k means, on the first axis, for equality (Welch 1951, Biometrika 38, 330).

    With w the inverse of a mean's ``variance`` and n its sample's size,

    .. math::

        F = \frac{\sum w (m - \bar{m})^2 / (k - 1)}{1 + 2 (k - 2) \Lambda / 3}, \qquad
        \Lambda = \frac{3}{k^2 - 1} \sum \frac{(1 - w / \sum w)^2}{n - 1}

    follows the F distribution with k - 1 and :math:`1 / \Lambda` degrees of freedom.
    """
    k = len(means)
    weights = 1 / variance
    shares = weights / weights.sum(axis=0)
    overall = np.sum(shares * means, axis=0)
    between = np.sum(weights * (means - overall) ** 2, axis=0) / (k - 1)
    big_lambda = 3 * np.sum((1 - shares) ** 2 / (sizes[:, None] - 1), axis=0) / (k**2 - 1)
    return stats.f.sf(between / (1 + 2 * (k - 2) * big_lambda / 3), k - 1, 1 / big_lambda)


def bias_within_segments(segments: Segments, bands: list[range]) -> np.ndarray:
    r"""The factor by which changes of brightness within a segment may raise a band's amplitudes.

    Amplitudes are corrected for `PowerHistory.rate_rms` between whole segments alone. Cut each
    segment into n slices with the net counts c, whose variance is v. Then

    .. math:: M_n = n \sum (c^2 - v)

    is proportional to the mean square of the rate on that time scale. The factor is
    :math:`\sqrt{M_n / M_1}`, with :math:`M_n` lowered by three times its error, and at least 1.
    A band takes as many slices as it can while they are slower than itself, and while it is wide
    enough to hold their sidebands.
    """
    allowed = [min(_MOST_SLICES, band.start // 2, len(band)) for band in bands]
    n_slices = [1 << max(most.bit_length() - 1, 0) for most in allowed]  # powers of two
    if max(n_slices) < 2:
        return np.ones(len(bands))
    starts = segments.start[:: segments.m // _MOST_SEGMENTS + 1, None]
    edges = starts + np.linspace(0, segments.length, max(n_slices) + 1)
    places = np.searchsorted(segments.columns.time, edges)
    finest_net, finest_variance = net_counts(segments.columns.sign, places[:, :-1], places[:, 1:])

    def mean_square(n: int) -> tuple[float, float]:
        net = finest_net.reshape(len(places), n, -1).sum(axis=2)
        variance = finest_variance.reshape(len(places), n, -1).sum(axis=2)
        return n * np.sum(net**2 - variance), n * np.sqrt(2 * np.sum(variance**2))

    of_segments, _ = mean_square(1)
    factors = {}
    for n in set(n_slices):
        of_slices, error = mean_square(n)
        factors[n] = np.sqrt(max((of_slices - 3 * error) / of_segments, 1))
    return np.array([factors[n] for n in n_slices])
