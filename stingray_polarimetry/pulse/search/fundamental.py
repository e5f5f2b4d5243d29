"""Which harmonic of a pulse a peak is.

If it is the k-th, there is power at multiples of 1/k of its frequency, between its own harmonics.
"""

import math

import numpy as np

from ...ixpe import mission
from .continuum import log_chance
from .peaks import LEAKAGE_MARGIN, MOST_DITHER_RMS, Peak, Spectra
from .plan import MOST_HARMONICS
from .spectrum import Spectrum

_HIGHEST = 6  # harmonic that may be a pulse's strongest
_FEWEST_CYCLES = 4  # of the fundamental, in a segment
_SURE = math.log(1e-5)
_POSSIBLE = math.log(2e-3)
# Few pulsars have other harmonics with under 1% of the strongest one's power, so ask more of those.
_FAINT = 0.01
_ODDS_AGAINST_FAINT = math.log(1000)
_MANY_SEGMENTS = 30  # the noise is then smoother than the continuum is accurate


def harmonic_number(spectra: Spectra, peak: Peak, dither: list[Peak]) -> tuple[int, int]:
    """The harmonic that a peak surely is, and a higher one if there is a hint of that."""
    sure = 1
    while True:
        # What is known already can leak to the frequencies that are tried.
        known = [n / sure * peak.frequency for n in range(1, 2 * sure + 1)]
        known += [one.frequency for one in dither]
        tried = [
            k
            for k in range(2 * sure, _HIGHEST + 1, sure)
            if peak.frequency / k >= _FEWEST_CYCLES * peak.resolution
        ]
        log_p, best = min(
            ((_log_chance_of(spectra, peak, k, known), k) for k in tried), default=(0.0, sure)
        )
        if log_p > _FAINT * peak.log_p:  # each log p goes as a power
            log_p += _ODDS_AGAINST_FAINT
        if log_p > _SURE:
            return sure, best if log_p < _POSSIBLE else sure
        sure = best


def _log_chance_of(spectra: Spectra, peak: Peak, k: int, known: list[float]) -> float:
    """That noise gives the other harmonics of a pulse whose k-th is the peak (Fisher's method)."""
    # Harmonics that a smaller k explains as well are no evidence for this one.
    ratios = [j / k for j in range(1, min(2 * k, MOST_HARMONICS)) if math.gcd(j, k) == 1]
    chances = [_log_chance_at(spectra, peak, ratio, known) for ratio in ratios]
    return float(log_chance(-np.mean(chances), len(chances)))


def _log_chance_at(spectra: Spectra, peak: Peak, ratio: float, known: list[float]) -> float:
    """That of the power at a ratio of the peak's frequency, in its segments or in longer ones."""
    frequency = ratio * peak.frequency
    level = spectra.local_level(frequency)
    found = []
    for spectrum in spectra.each:
        if spectrum.plan.length < peak.spectrum.plan.length or spectrum.plan.top < 1.1 * frequency:
            continue
        part = spectrum.around(frequency, ratio * peak.resolution * 0.75)
        index = np.arange(part.start, min(part.stop, spectrum.power.size))
        noise = max(level, _next_bins(spectrum, spectrum.index(frequency)))
        noise += LEAKAGE_MARGIN * _leakage(spectrum, known, peak.resolution, index)
        power = spectrum.power[index] / noise * ~_may_be_dither(spectrum, index)
        log_p = log_chance(power.max(initial=0), spectrum.m(spectrum.index(frequency)))
        found.append(float(log_p) + math.log(max(index.size / spectrum.plan.padding, 1)))
    return min(min(found) + math.log(len(found)), 0) if found else 0.0


def _leakage(
    spectrum: Spectrum, frequencies: list[float], reach: float, index: np.ndarray
) -> np.ndarray:
    """The power at some indices from the peaks within ``reach`` Hz of some frequencies."""
    total = np.zeros(index.size)
    for frequency in frequencies:
        part = spectrum.around(frequency, reach)
        if part.stop <= spectrum.power.size:
            total += spectrum.leakage(part.start + int(np.argmax(spectrum.power[part])), index)
    return total


def _may_be_dither(spectrum: Spectrum, index: np.ndarray) -> np.ndarray:
    on_line = mission.on_dither_line(index * spectrum.spacing, 1 / spectrum.plan.length)
    return on_line & (spectrum.rms(index) < MOST_DITHER_RMS)


def _next_bins(spectrum: Spectrum, index: int) -> float:
    """The level of the nearest bins, where there are segments enough to measure it."""
    if spectrum.m(index) < _MANY_SEGMENTS:
        return 1.0
    steps = spectrum.plan.padding * np.arange(2, 7)
    around = np.clip(np.r_[index - steps, index + steps], 0, spectrum.power.size - 1)
    return float(np.median(spectrum.power[around]))
