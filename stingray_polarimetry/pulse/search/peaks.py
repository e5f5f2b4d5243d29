"""The peaks of the spectra, and whether each is as narrow as a pulse."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ...ixpe import mission
from .continuum import log_chance, noise_median
from .spectrum import Spectrum

FALSE_ALARM = 1e-3  # for a whole search
PULSE_WIDTH = 0.004  # of its frequency: the whole Doppler range of an orbit at 600 km/s
LEAKAGE_MARGIN = 3  # on the leakage of a steady sinusoid, since real pulses vary
MOST_DITHER_RMS = 0.1  # a deeper modulation at the dither's period is taken for a pulse
_MOST_PEAKS = 16  # in one spectrum
_MOST_BINS = 50_000  # above the threshold, that are looked at
_FLANK_WIDTH = 0.01  # of the frequency, for the nearest flanks
_FEWEST_FLANK_BINS = 8
_CONTRAST = 5  # of a peak over its flanks, which a Lorentzian reaches only if Q is over 100
_LINE_SHOWS = math.log(1e-3)
_QPO_REACH = 0.1  # of its frequency, either side


class Peak(NamedTuple):
    """A frequency at which one spectrum stands above its noise."""

    spectrum: Spectrum
    frequency: float  # Hz
    n_harmonics: int  # that were summed
    log_p: float  # for one trial
    narrow: bool

    @property
    def resolution(self) -> float:
        """A Fourier bin of its spectrum, in Hz."""
        return 1 / self.spectrum.plan.length

    @property
    def rms(self) -> float:
        """The fractional rms within that bin."""
        return float(self.spectrum.rms(self.spectrum.index(self.frequency)))


class Flank(NamedTuple):
    """The power on both sides of a peak, over the continuum."""

    level: float
    n_powers: float  # independent ones that it is worth

    @property
    def top(self) -> float:
        """How high a QPO between these flanks could be, going by the least that they surely are."""
        least = self.level * (1 - 2.5 / math.sqrt(self.n_powers))
        return max(self.level, 1 + _CONTRAST * (least - 1))


@dataclass
class Spectra:
    """All the spectra of a search, the longest segments first."""

    each: list[Spectrum]
    line_width: float  # Hz, of a steady pulse: one over the span without its long gaps
    drift: float  # Hz, through which the f1 that is allowed for could move a pulse

    def finest(self, frequency: float) -> Spectrum:
        """The one with the longest segments that reaches a little above a frequency."""
        reaching = (one for one in self.each if one.plan.top > 1.015 * frequency)
        return next(reaching, max(self.each, key=lambda one: one.plan.top))

    def raised_flanks(self, frequency: float) -> list[Flank]:
        """Those of three widths that lie above the continuum, beyond any pulse's own width.

        The level is a median, so that aliases and other narrow peaks do not count.
        """
        spectrum = self.finest(frequency)
        resolution = max(self.line_width, 1 / spectrum.plan.length)
        center = min(spectrum.index(frequency), spectrum.power.size - 1)
        gap = spectrum.index(max(PULSE_WIDTH * frequency, 2.5 * resolution) + self.drift)
        nearest = spectrum.index(max(_FLANK_WIDTH * frequency, _FEWEST_FLANK_BINS * resolution))
        m = float(spectrum.m(center))
        flanks = []
        for width in (nearest, 3 * nearest, 9 * nearest):
            distance = np.arange(gap, gap + width)
            index = np.r_[center - distance, center + distance]
            index = index[(index > center // 3) & (index < spectrum.power.size)]
            if index.size == 0:
                continue
            power = spectrum.power[index] - spectrum.leakage(center, index)
            level = float(np.median(power) / noise_median(m))
            # A median is worth about half as many powers as a mean.
            n_powers = max(index.size * spectrum.spacing / resolution * m / 2, 1)
            if level > 1 and log_chance(level, n_powers) < math.log(0.05):
                flanks.append(Flank(level, n_powers))
        return flanks

    def local_level(self, frequency: float) -> float:
        """The noise around a frequency, over the continuum. It is above 1 on a QPO."""
        return max((flank.level for flank in self.raised_flanks(frequency)), default=1.0)

    def is_narrow(self, spectrum: Spectrum, index: int) -> bool:
        """Whether a peak is more than the highest of the many noisy powers of a QPO.

        It must pass an F-test against each raised flank, with a trial for each frequency that a
        QPO could cover, and stand several times higher above the continuum than that flank.
        """
        power = float(spectrum.power[index])
        m = float(spectrum.m(index))
        n_trials = max(2 * _QPO_REACH * index, 30)
        for flank in self.raised_flanks(index * spectrum.spacing):
            chance = stats.f.sf(power / flank.level, 2 * m, 2 * flank.n_powers)
            if chance * n_trials > FALSE_ALARM or power - 1 < _CONTRAST * (flank.level - 1):
                return False
        return True


def _threshold(log_p: float, m: float) -> float:
    """The mean of m noise powers that is exceeded with this chance."""
    return float(special.gammainccinv(m, math.exp(log_p)) / m)


def single_peaks(spectra: Spectra, spectrum: Spectrum, searched: slice, log_p: float) -> list[Peak]:
    """The peaks with a chance under ``log_p``, leaving out what leaks from stronger ones."""
    # Peaks below the frequencies that these segments are used for can leak into them.
    first = searched.start
    if first == spectrum.index(spectrum.plan.low):
        first //= 2
    threshold = _threshold(log_p, spectrum.m_values.max())
    index = first + np.flatnonzero(spectrum.power[first : searched.stop] > threshold)
    index = index[np.argsort(-spectrum.power[index])[:_MOST_BINS]]
    level = np.ones(index.size)
    peaks: list[Peak] = []
    while len(peaks) < _MOST_PEAKS:
        chance = log_chance(spectrum.power[index] / level, spectrum.m(index))
        left = chance < log_p
        if not left.any():
            break
        index = index[left]
        level = level[left]
        # An alias has less power than its source, but may stand higher over a falling continuum.
        best = np.argmax((spectrum.power[index] - 1) * spectrum.continuum[index])
        top = int(index[best])
        frequency = top * spectrum.spacing
        narrow = spectra.is_narrow(spectrum, top)
        peaks.append(Peak(spectrum, frequency, 1, float(chance[left][best]), narrow))
        level += _raised_by(peaks[-1], index)
    return [peak for peak in peaks if spectrum.index(peak.frequency) >= searched.start]


def _raised_by(peak: Peak, index: np.ndarray) -> np.ndarray:
    """What a peak adds to the noise against which the powers at some indices are judged."""
    spectrum = peak.spectrum
    top = spectrum.index(peak.frequency)
    reach = PULSE_WIDTH if peak.narrow else _QPO_REACH
    own = np.abs(index - top) <= reach * top + spectrum.plan.padding
    share = 1 if peak.narrow else 0.5
    return LEAKAGE_MARGIN * spectrum.leakage(top, index) + share * own * spectrum.power[top]


def without_peaks(spectrum: Spectrum, peaks: list[Peak], orbit: float) -> np.ndarray:
    """The powers, with some peaks and the dither brought down to the noise.

    The dither's lines go even if they are faint. So do the sidebands, out to twice the ``orbit``'s
    frequency, of any line that shows. In a sum of harmonics, twice the dither's period would
    otherwise pass for a pulse.
    """
    power = spectrum.power.copy()
    for peak in peaks:
        top = spectrum.index(peak.frequency)
        reach = max(spectrum.window.size, int(_QPO_REACH * top))
        index = np.arange(max(top - reach, 0), min(top + reach, power.size))
        power[index] /= 1 + _raised_by(peak, index)
    for line in mission.dither_frequencies():
        width = mission.DITHER_TOLERANCE * line + 1 / spectrum.plan.length
        at_line = spectrum.power[spectrum.around(line, width)]
        shows = log_chance(at_line.max(initial=0), spectrum.m(spectrum.index(line))) < _LINE_SHOWS
        for order in range(-2, 3) if shows else [0]:
            part = spectrum.around(line + order * orbit, width)
            power[part] = np.minimum(power[part], 1)
    return power


def summed_peak(
    spectra: Spectra, spectrum: Spectrum, power: np.ndarray, searched: slice, n_harmonics: int
) -> Peak | None:
    """The fundamental whose first harmonics have the greatest sum of powers, if any fits."""
    # The steps are those of the top harmonic, so that none of the others is missed.
    top = np.arange(n_harmonics * searched.start, min(n_harmonics * searched.stop, power.size))
    if top.size == 0:
        return None
    total = power[top]
    for harmonic in range(1, n_harmonics):
        total += power[(top * harmonic + n_harmonics // 2) // n_harmonics]
    best = top[np.argmax(total)]
    index = (best * np.arange(1, n_harmonics + 1) + n_harmonics // 2) // n_harmonics
    flanks = [spectra.raised_flanks(one * spectrum.spacing) for one in index]
    noise = [max((flank.top for flank in raised), default=1) for raised in flanks]
    log_p = log_chance(np.mean(power[index] / noise), n_harmonics * spectrum.m(index).min())
    return Peak(spectrum, best * spectrum.spacing / n_harmonics, n_harmonics, float(log_p), True)
