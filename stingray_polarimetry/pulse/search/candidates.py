"""What each peak is: a pulse, one of its harmonics or aliases, the dither, or a QPO."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...ixpe import mission
from . import peaks as peak_finder
from .continuum import log_chance
from .fundamental import harmonic_number
from .peaks import FALSE_ALARM, MOST_DITHER_RMS, PULSE_WIDTH, Peak, Spectra
from .plan import MOST_HARMONICS
from .spectrum import Spectrum

PULSE = "pulse"
HARMONIC = "harmonic"
ORBIT_ALIAS = "orbit alias"
SIDEBAND = "sideband"
DITHER = "dither"
ORBIT_HARMONIC = "orbit harmonic"
BROAD = "broad peak"
OTHER = "other period"
OUTSIDE = "outside the range"

_MARGIN = 2e-3  # Hz beyond the range, from where a strong peak can leak into it
_LEAST_ALIAS = 0.02  # of a peak's power; less shows that the gaps do not follow an orbit
_MOST_ORBIT_HARMONICS = 8


class Candidate(NamedTuple):
    """A row of the table."""

    frequency: float  # Hz
    kind: str
    log_p: float  # after trials
    rms: float
    segment_size: float  # seconds


class Pulse(NamedTuple):
    """The peak that is taken for a pulse."""

    peak: Peak
    harmonic: int  # which one that peak is
    possible_harmonic: int  # a higher one, if there is a hint of it

    @property
    def frequency(self) -> float:
        """Of the fundamental, in Hz."""
        return self.peak.frequency / self.harmonic

    @property
    def strongest(self) -> int:
        """The harmonic that stands highest, of those that were summed."""
        spectrum = self.peak.spectrum
        summed = self.harmonic * np.arange(1, self.peak.n_harmonics + 1)
        summed = summed[summed <= MOST_HARMONICS]
        index = [min(spectrum.index(n * self.frequency), spectrum.power.size - 1) for n in summed]
        return int(summed[np.argmax(spectrum.power[index])])


class Findings(NamedTuple):
    """All that the spectra show."""

    peaks: list[Peak]  # the most significant first
    pulse: Pulse | None
    log_trials: float
    orbit: float  # Hz, the spacecraft's
    faster_pulse: bool  # whether one above the range was seen, aliased by the time bins

    def after_trials(self, log_p: float) -> float:
        """Log of the chance of so high a peak anywhere in the search (Bonferroni's bound)."""
        return min(log_p + self.log_trials, 0.0)


def orbit_frequency(spectrum: Spectrum) -> float:
    """That of the spacecraft in Hz: from the gaps if they show it, and otherwise IXPE's."""
    nominal = 1 / mission.ORBIT_PERIOD
    first = spectrum.index(0.9 * nominal)
    near = spectrum.window[first : spectrum.index(1.1 * nominal)]
    if near.size < 5 or near.max() < _LEAST_ALIAS:
        return nominal
    return float(first + np.flatnonzero(near == near.max()).mean()) * spectrum.spacing


def is_orbit_harmonic(frequency: float, resolution: float, orbit: float) -> bool:
    """Whether a frequency is one of the first multiples of the spacecraft's orbital frequency."""
    multiple = round(frequency / orbit)
    tolerance = resolution * (1 + multiple / 4)  # the orbit is known to a quarter of a bin
    return 1 <= multiple <= _MOST_ORBIT_HARMONICS and abs(frequency - multiple * orbit) < tolerance


def _is_dither(peak: Peak, peaks: list[Peak], orbit: float) -> bool:
    """Whether it is a line of the dither, or a sideband of a stronger line that was found."""
    if peak.rms > MOST_DITHER_RMS or peak.n_harmonics > 1:
        return False
    if mission.is_dither(peak.frequency, peak.resolution):
        return True
    reach = PULSE_WIDTH * peak.frequency + 2 * peak.resolution
    return any(
        abs(abs(peak.frequency - line.frequency) - order * orbit) < reach
        for line in peaks
        if line.spectrum.plan.low == 0  # shorter segments blur a pulse and a line together
        and peak.rms < line.rms <= MOST_DITHER_RMS
        and mission.is_dither(line.frequency, line.resolution)
        for order in (0, 1, 2)
    )


def _count_trials(spectra: Spectra, low: float, high: float, sums: list[int]) -> float:
    """Every frequency tried, in every spectrum and sum of harmonics, as if all were independent."""
    count = 0
    for spectrum in spectra.each:
        searched = spectrum.between(low, high)
        for n in (1, *sums):
            count += max(min(n * searched.stop, spectrum.power.size) - n * searched.start, 0)
    return max(count, 1)


def find(
    spectra: Spectra, low: float, high: float, n_harmonics: int, is_real: Callable[[Peak], bool]
) -> Findings:
    """Search from ``low`` to ``high`` Hz, for single peaks and then for sums of harmonics.

    ``is_real`` checks a peak against the unbinned times, before it is taken for a pulse.
    """
    sums = sorted({min(n, n_harmonics) for n in (2, 4, 8)} - {1})
    log_trials = math.log(_count_trials(spectra, low, high, sums))
    log_p = math.log(FALSE_ALARM) - log_trials
    orbit = orbit_frequency(spectra.each[0])

    peaks = []
    for spectrum in spectra.each:
        searched = spectrum.between(0.99 * low - _MARGIN, 1.01 * high + _MARGIN)
        peaks += peak_finder.single_peaks(spectra, spectrum, searched, log_p)
    peaks.sort(key=lambda peak: peak.log_p)
    aliased = []
    while (best := _best_pulse(peaks, low, high, orbit)) is not None and not is_real(best):
        aliased.append(best)
        peaks = [peak for peak in peaks if peak is not best]

    if best is None and not aliased:
        for spectrum in spectra.each:
            own = [peak for peak in peaks if peak.spectrum is spectrum]
            power = peak_finder.without_peaks(spectrum, own, orbit)
            searched = spectrum.between(low, high)
            found = (peak_finder.summed_peak(spectra, spectrum, power, searched, n) for n in sums)
            peaks += [peak for peak in found if peak is not None and peak.log_p < log_p]
        peaks.sort(key=lambda peak: peak.log_p)
        best = _best_pulse(peaks, low, high, orbit)

    pulse = None
    if best is not None:
        finest = [peak for peak in peaks if peak.spectrum.plan.low == 0]
        dither = [peak for peak in finest if _is_dither(peak, finest, orbit)]
        pulse = Pulse(best, *harmonic_number(spectra, best, dither))
    return Findings(peaks, pulse, log_trials, orbit, faster_pulse=bool(aliased))


def _in_range(peak: Peak, low: float, high: float) -> bool:
    return low - peak.resolution / 2 <= peak.frequency <= high + peak.resolution / 2


def _best_pulse(peaks: list[Peak], low: float, high: float, orbit: float) -> Peak | None:
    """The first narrow peak that is not the dither. Harmonics of the orbit come last."""
    possible = [
        peak
        for peak in peaks
        if peak.narrow and _in_range(peak, low, high) and not _is_dither(peak, peaks, orbit)
    ]
    if not possible:
        return None
    best = possible[0]
    if not is_orbit_harmonic(best.frequency, best.resolution, orbit):
        return best
    others = (
        peak
        for peak in possible
        if abs(peak.frequency - best.frequency) > _MARGIN
        and not is_orbit_harmonic(peak.frequency, peak.resolution, orbit)
    )
    return next(others, best)


def _highest_near(spectrum: Spectrum, index: int, reach: int) -> int:
    return index - reach + int(np.argmax(spectrum.power[index - reach : index + reach + 1]))


def _kind(peak: Peak, findings: Findings, pulse_frequency: float | None) -> str:
    """What a peak is, other than the pulse itself."""
    distance = math.inf
    if pulse_frequency is not None:
        harmonic = max(round(peak.frequency / pulse_frequency), 1)
        distance = abs(peak.frequency - harmonic * pulse_frequency)
        if distance < PULSE_WIDTH * peak.frequency + 1.5 * peak.resolution:
            return PULSE if harmonic == 1 else HARMONIC
    if _is_dither(peak, findings.peaks, findings.orbit):
        return DITHER
    if math.isfinite(distance) and is_orbit_harmonic(distance, peak.resolution, findings.orbit):
        return ORBIT_ALIAS
    if not peak.narrow:
        return BROAD
    if is_orbit_harmonic(peak.frequency, peak.resolution, findings.orbit):
        return ORBIT_HARMONIC
    if distance < _MARGIN + 0.01 * peak.frequency:
        return SIDEBAND
    return OTHER


def _is_aliased_harmonic(peak: Peak, pulse_frequency: float) -> bool:
    """Whether the time bins would make a harmonic of the pulse appear at a peak's frequency."""
    sampling = peak.spectrum.sampling
    harmonics = pulse_frequency * np.arange(1, 2 * MOST_HARMONICS)
    harmonics = harmonics[harmonics > sampling / 2]
    seen_at = np.abs(harmonics - sampling * np.round(harmonics / sampling))
    reach = PULSE_WIDTH * harmonics + 1.5 * peak.resolution + _MARGIN
    return bool(np.any(np.abs(seen_at - peak.frequency) < reach))


def _aliases(findings: Findings) -> list[Candidate]:
    """The first orbit aliases of the pulse's peak, which its leakage kept out of the peaks."""
    if findings.pulse is None:
        return []
    source = findings.pulse.peak
    spectrum = source.spectrum
    share = spectrum.window[min(spectrum.index(findings.orbit), spectrum.window.size - 1)]
    if findings.orbit < 3 * source.resolution or share < _LEAST_ALIAS:
        return []
    rows = []
    for order in (-1, 1):
        index = spectrum.index(source.frequency + order * findings.orbit)
        if not 1 < index < spectrum.power.size - 1:
            continue
        index = _highest_near(spectrum, index, 1)
        log_p = float(log_chance(spectrum.power[index], spectrum.m(index)))
        alias = Peak(spectrum, index * spectrum.spacing, 1, log_p, True)
        if findings.after_trials(log_p) < math.log(FALSE_ALARM):
            rows.append(_row(alias, ORBIT_ALIAS, findings))
    return rows


def _row(peak: Peak, kind: str, findings: Findings) -> Candidate:
    log_p = findings.after_trials(peak.log_p)
    return Candidate(peak.frequency, kind, log_p, peak.rms, peak.spectrum.plan.length)


def listed(
    findings: Findings, pulse_frequency: float | None, low: float, high: float
) -> list[Candidate]:
    """A row for each peak other than the pulse, from the spectrum that shows it best."""
    rows = _aliases(findings) if pulse_frequency is not None else []
    for peak in findings.peaks:
        kind = _kind(peak, findings, pulse_frequency)
        if kind == PULSE or (kind == BROAD and not _in_range(peak, low, high)):
            continue
        if (
            kind in (OTHER, BROAD)
            and pulse_frequency
            and _is_aliased_harmonic(peak, pulse_frequency)
        ):
            continue
        if kind == OTHER and not _in_range(peak, low, high):
            kind = OUTSIDE
        reach = (0.15 if kind == BROAD else PULSE_WIDTH) * peak.frequency + peak.resolution
        if not any(
            row.kind == kind and abs(row.frequency - peak.frequency) < reach + 1 / row.segment_size
            for row in rows
        ):
            rows.append(_row(peak, kind, findings))
    return sorted(rows, key=lambda row: row.log_p)
