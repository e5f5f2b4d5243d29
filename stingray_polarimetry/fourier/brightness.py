"""How a source's brightness, and the fractional rms on top of it, change over an observation."""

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
class History:
    """Sums by cell, a run of whole segments. r is the net rate over its mean."""

    n_segments: np.ndarray
    counts: np.ndarray  # the reference's net events
    lever: np.ndarray  # those times r, free of Poisson noise
    cospectrum: np.ndarray  # by filter too

    @property
    def unsteadiness(self) -> float:
        """The root of the mean of r², which raises every rms when the fractional one is steady."""
        square = self.lever.sum() / self.counts.sum()
        return float(np.sqrt(square)) if square > 0 else np.nan

    def rms_evenness(self) -> np.ndarray:
        """For each filter, the mean fractional rms over the root of its mean square.

        It is 1 unless the rms differs significantly between times, or with the brightness.
        """
        n_filters, evenness = self.cospectrum.shape[1], np.ones(self.cospectrum.shape[1])
        for order in (np.arange(self.lever.size), np.argsort(self.counts / self.n_segments)):
            lever, power = self.lever[order], self.cospectrum[order]
            starts = _starts_of_parts(lever)
            weights = np.add.reduceat(lever, starts)[:, None]
            if starts.size < 2 or (weights <= 0).any():
                continue
            sizes = np.diff(starts, append=lever.size)
            means = np.add.reduceat(power, starts) / weights
            misses = power - np.repeat(means, sizes, axis=0) * lever[:, None]
            # A part's own scatter includes that of noise, whose rms is steady only on average.
            variance = (
                np.add.reduceat(misses**2, starts) / weights**2 * (sizes / (sizes - 1))[:, None]
            )
            chance = _welch(means, variance, sizes)
            overall = np.sum(weights * np.maximum(means, 0), axis=0)
            found = np.sum(weights * np.sqrt(np.maximum(means, 0)), axis=0) / np.sqrt(
                overall * weights.sum()
            )
            evenness = np.where(
                chance < _FALSE_ALARM / n_filters, np.fmin(evenness, found), evenness
            )
        return evenness


def _starts_of_parts(lever: np.ndarray) -> np.ndarray:
    """Parts of about equal lever, each of several cells."""
    starts = [0]
    for place in equal_shares(lever, _PARTS):
        place = max(place, starts[-1] + _FEWEST_CELLS)
        if lever.size - place >= _FEWEST_CELLS:
            starts.append(place)
    return np.array(starts)


def _welch(means: np.ndarray, variance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The p-value of equal means along the first axis, by Welch's analysis of variance."""
    count, weights = len(means), 1 / variance
    shares = weights / weights.sum(axis=0)
    between = np.sum(weights * (means - np.sum(shares * means, axis=0)) ** 2, axis=0) / (count - 1)
    doubt = 3 * np.sum((1 - shares) ** 2 / (sizes[:, None] - 1), axis=0) / (count**2 - 1)
    return stats.f.sf(between / (1 + 2 * (count - 2) * doubt / 3), count - 1, 1 / doubt)


def unresolved(segments: Segments, bands: list[range]) -> np.ndarray:
    """For each band, how much changes of brightness within a segment may raise its amplitudes.

    Only those count that are slower than the band, and whose sidebands it is wide enough to hold.
    """
    allowed = [min(_MOST_SLICES, band.start // 2, len(band)) for band in bands]
    n_slices = np.array([1 << max(most.bit_length() - 1, 0) for most in allowed])
    if n_slices.max() < 2:
        return np.ones(len(bands))
    start = segments.start[:: segments.m // _MOST_SEGMENTS + 1, None]
    places = np.searchsorted(
        segments.columns.time, start + np.linspace(0, segments.length, n_slices.max() + 1)
    )
    finest = net_counts(segments.columns.sign, places[:, :-1], places[:, 1:])

    def mean_square(count: int) -> tuple[float, float]:
        net, variance = (sums.reshape(len(places), count, -1).sum(axis=2) for sums in finest)
        return count * np.sum(net**2 - variance), count * np.sqrt(2 * np.sum(variance**2))

    whole = mean_square(1)[0]
    excess = {count: mean_square(count) for count in np.unique(n_slices)}
    return np.array([np.sqrt(max((excess[n][0] - 3 * excess[n][1]) / whole, 1)) for n in n_slices])
