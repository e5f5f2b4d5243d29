"""Find pulses and QPOs in a cospectrum: bands that stand above their neighbours on both sides."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

_FALSE_ALARM = 1e-4  # for a whole spectrum
_OWN_SIGMA = 2.5  # against the band's own error, which a few bright segments alone cannot reach
_MOST_PEAKS = 6
_NARROW = 0.005  # a width over the frequency that an orbit's Doppler shift can make


class Peak(NamedTuple):
    """In Hz. The band's edges are short numbers between Fourier frequencies."""

    freq: float
    low: float
    high: float
    narrow: bool  # as a pulse is

    def in_words(self) -> str:
        """For the terminal and the page."""
        digits = math.ceil(-math.log10(self.high - self.low))
        digits = max(digits + 1 if self.narrow else digits, 1)
        return f"a {'narrow' if self.narrow else 'broad'} peak at {self.freq:.{digits}f} Hz"


class _Bands(NamedTuple):
    """Candidates, in Fourier bins."""

    first: np.ndarray
    width: np.ndarray
    score: np.ndarray  # highest for the width that best matches a peak
    log_p: np.ndarray


def _gap(width: int) -> int:
    return (width + 1) // 2


def _bands(totals: np.ndarray, m: float, width: int, steady: bool) -> _Bands:
    r"""Test all bands of one width. ``totals`` are running sums of the power and of its variance.

    A band's mean power P is compared with the mean S on each of its sides, and the weaker of the
    two tests counts. For the error :math:`\sigma` of one frequency on that side, and m segments,

    .. math:: F = 1 + (P - S) / (\sigma \sqrt{m})

    would follow the F distribution if these were plain powers, with 2m degrees of freedom for each
    frequency. No cospectrum has a longer tail than a plain power of the same scatter.
    """
    size = totals.shape[1] - 1
    gap = _gap(width)
    side_width = max(2 * width, 4)
    first = np.arange(gap + 1, size - width - gap, max(width // 4, 1))
    own, own_variance = (totals[:, first + width] - totals[:, first]) / width
    score = np.full(first.size, np.inf)
    log_p = np.full(first.size, -np.inf)
    for side_start in (first - gap - side_width, first + width + gap):
        start = np.maximum(side_start, 0)
        stop = np.minimum(side_start + side_width, size)
        count = stop - start
        side, variance = (totals[:, stop] - totals[:, start]) / count
        # A short flare's noise is alike in neighbouring bins, so a wide band gains nothing.
        n_own = width if steady else min(width, 2)
        n_side = count if steady else np.minimum(count, 4)
        likely = own - side > _OWN_SIGMA * np.sqrt(own_variance / n_own + variance / n_side)
        f_statistic = 1 + (own - side) / np.sqrt(variance) / m**0.5
        chance = np.ones(first.size)
        chance[likely] = stats.f.sf(f_statistic[likely], 2 * m * n_own, 2 * m * n_side[likely])
        score = np.minimum(score, (own - side) * width**0.5)
        log_p = np.maximum(log_p, np.log(chance))
    return _Bands(first, np.full(first.size, width), score, log_p)


def find_peaks(
    power: np.ndarray, error: np.ndarray, m: float, steady: bool, spacing: float
) -> list[Peak]:
    """The peaks, strongest first, in a mean worth ``m`` equal segments.

    The arrays start at the first Fourier frequency, which is ``spacing`` Hz. A source is
    ``steady`` unless a few segments hold most of its noise.
    """
    widths = sorted({round(2 ** (n / 2)) for n in range(48) if 2 ** (n / 2) < power.size / 4})
    if not widths:
        return []
    totals = np.cumsum(np.pad([power, error**2], ((0, 0), (1, 0))), axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_width = [_bands(totals, m, width, steady) for width in widths]
    first, width, score, log_p = np.concatenate(by_width, axis=1)
    free = log_p < np.log(_FALSE_ALARM / max(first.size, 1))
    peaks: list[Peak] = []
    while free.any() and len(peaks) < _MOST_PEAKS:
        best = np.flatnonzero(free)[np.argmax(score[free])]
        start, stop = int(first[best]), int(first[best] + width[best])
        peaks.append(_peak(power, start, stop, spacing))
        margin = _gap(stop - start) + 1
        free &= (first >= stop + margin) | (first + width <= start - margin)
    return peaks


def _peak(power: np.ndarray, start: int, stop: int, spacing: float) -> Peak:
    narrow = stop - start <= max(2, _NARROW * stop)
    if narrow:  # a pulse between two Fourier frequencies shares its power between them
        share = power[start:stop].max() / 10
        if power[start - 1] > share:
            start -= 1
        if power[stop] > share:
            stop += 1
    weights = np.maximum(power[start:stop], 1e-300)
    if narrow:  # and lies between the two strongest, as their amplitudes say
        weights = np.sqrt(weights) * (weights >= np.sort(weights)[-2:][0])
    freq = float(np.average(np.arange(start, stop) + 1, weights=weights)) * spacing
    digits = math.ceil(-math.log10(spacing / 2))
    low, high = (round((k + 0.5) * spacing, digits) for k in (start, stop))
    return Peak(freq, low, high, narrow)
