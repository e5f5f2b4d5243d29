"""Go back to the events for the frequency of a pulse, and see whether it is steady."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ... import gti as gtis
from ...events.observation import Observation
from ...exceptions import InvalidArgumentError
from ...timing import search
from ...timing.ephemeris import Ephemeris
from ...timing.good_time import good_time_sums
from .candidates import Pulse
from .peaks import PULSE_WIDTH
from .transform import TREND_FREQUENCY, ExpectedRate

MOST_HARMONICS = 8
MAX_F1_BINS = 300  # Fourier bins through which f1 may move the pulse
_FEWEST_BLOCKS = 2**10
_MOST_BLOCKS = 2**18
_FEWEST_CYCLES = 64  # in a segment
_OVERSAMPLING = 4
_STEADY_SHARE = 0.7  # of the power in shorter segments, that a steady pulse keeps in longer ones


class Spin(NamedTuple):
    """A pulse as the events of one visit show it."""

    ephemeris: Ephemeris  # whose epoch is the middle of the visit
    frequency_err: float
    z_squared: float
    n_harmonics: int
    coherence_time: float  # seconds for which one frequency holds; infinite for a steady pulse


class _Summed(NamedTuple):
    """The highest sum of the Z²₁ of segments of one length, less that of the noise."""

    length: float
    offset: float  # Hz
    excess: float
    error: float


def check_f1_window(f1_window: float, span: float) -> None:
    """Refuse a search of f1 that would take too long."""
    if f1_window * span**2 > MAX_F1_BINS:
        raise InvalidArgumentError(
            f"f1_window must be at most {MAX_F1_BINS / span**2:.3g} Hz/s here, the limit of "
            f"{MAX_F1_BINS} Fourier bins of drift; a pulse that drifts more is found without it"
        )


def follow_up(
    visit: Observation, trend: ExpectedRate, pulse: Pulse, n_harmonics: int | None, f1_window: float
) -> Spin:
    """The best spin near a peak. With no ``n_harmonics``, the H-test chooses their number."""
    start = visit.gti[0, 0]
    span = visit.gti[-1, 1] - start
    peak = pulse.peak
    rough = Ephemeris(start + span / 2, pulse.frequency, mjdref=visit.mjdref or None)
    if f1_window > 0:
        rough = _with_best_f1(visit, rough, pulse, f1_window)

    # Sum the phasors in blocks of a few cycles, or as short as memory allows.
    n_blocks = 2 ** math.ceil(math.log2(max(span * peak.frequency / 4, _FEWEST_BLOCKS)))
    n_blocks = min(n_blocks, _MOST_BLOCKS)
    if peak.resolution * span > n_blocks / 4:
        return _as_in_spectrum(rough, pulse)
    edges = np.linspace(start, start + span, n_blocks + 1)
    centers = (edges[:-1] + edges[1:]) / 2
    counts = np.diff(np.searchsorted(visit.time, edges))
    sums, n_events = search.harmonic_sums(visit, rough.phase, MOST_HARMONICS, n_blocks)
    rate = trend.at(centers) if rough.f0 > TREND_FREQUENCY else n_events / gtis.exposure(visit.gti)
    sums -= rate * good_time_sums(visit.gti, rough.phase, MOST_HARMONICS, n_blocks)

    spectrum = peak.spectrum
    index = [spectrum.index(h * rough.f0) for h in range(1, MOST_HARMONICS + 1)]
    noise = spectrum.continuum[np.minimum(index, spectrum.power.size - 1)].astype(float)
    strongest = pulse.harmonic
    if peak.n_harmonics > 1:
        strongest *= 1 + int(np.argmax(spectrum.power[index[: peak.n_harmonics]]))
        strongest = min(strongest, MOST_HARMONICS)
    frequency = strongest * rough.f0
    reach = max(1.5 * peak.resolution, PULSE_WIDTH * frequency)
    shortest = min(_FEWEST_CYCLES / frequency, span)
    summed = _by_length(sums[strongest - 1], counts, span, shortest, reach, noise[strongest - 1])

    held = _longest_that_holds(summed)
    if held > 0:
        # In segments half as long again, the whole range of frequencies is within one peak.
        mean = summed[min(held + 1, len(summed) - 1)]
        ephemeris = dataclasses.replace(rough, f0=rough.f0 + mean.offset / strongest)
        error = 0.4 / summed[held].length / strongest
        excess = max(summed[held].excess, mean.excess)
        return Spin(ephemeris, error, excess + 2, strongest, summed[held].length)

    # The pulse is steady: turn the sums to its frequency, merge blocks, and use every harmonic.
    offset = summed[0].offset / strongest
    harmonics = np.arange(1, MOST_HARMONICS + 1)
    for harmonic, row in zip(harmonics, sums, strict=True):
        row *= np.exp(2j * np.pi * harmonic * offset * (centers - rough.epoch))
    merged = sums.reshape(MOST_HARMONICS, _FEWEST_BLOCKS, -1).sum(axis=2) / np.sqrt(noise[:, None])
    best = search.peak_in_frequency(merged[:strongest], n_events, span, 0.5 / span, 0.0)
    if n_harmonics is None:
        n_harmonics = max(_h_test(_z_squared_by_harmonic(merged, n_events, span, best)), strongest)
    used = max(n_harmonics, strongest)
    best = search.peak_in_frequency(merged[:used], n_events, span, 0.5 / span, 0.0)
    ephemeris = dataclasses.replace(rough, f0=rough.f0 + offset + best.frequency)

    strength = _z_squared_by_harmonic(merged, n_events, span, best)[:used]
    error = _frequency_error(strength, centers - rough.epoch, counts, f1_window > 0)
    scatter = _alias_scatter(merged[strongest - 1], n_events, span) / strongest
    z_squared = search.z_squared_of(visit, ephemeris.phase, n_harmonics)
    return Spin(ephemeris, math.hypot(error, scatter), z_squared, n_harmonics, math.inf)


def _as_in_spectrum(rough: Ephemeris, pulse: Pulse) -> Spin:
    """For a pulse so smeared that the blocks would be longer than its segments."""
    peak = pulse.peak
    z_squared = peak.rms**2 * peak.spectrum.counts * float(peak.spectrum.m_values.max())
    error = 0.5 * peak.resolution / pulse.harmonic
    return Spin(rough, error, z_squared, pulse.harmonic, 1 / peak.resolution)


def _with_best_f1(
    visit: Observation, rough: Ephemeris, pulse: Pulse, f1_window: float
) -> Ephemeris:
    """Search f0 and f1 together, at the harmonic that was found."""
    span = visit.gti[-1, 1] - visit.gti[0, 0]
    f1_window = min(pulse.harmonic * f1_window, 2 * MAX_F1_BINS / span**2)
    window = min(1.5 * pulse.peak.resolution + f1_window * span / 2, 3 * MAX_F1_BINS / span)
    harmonic = dataclasses.replace(rough, f0=pulse.peak.frequency)
    best = search.find_peak(visit, harmonic.phase, 1, min(window, harmonic.f0 / 4), f1_window)
    f0 = rough.f0 + best.frequency / pulse.harmonic
    return dataclasses.replace(rough, f0=f0, f1=best.f1 / pulse.harmonic)


def _by_length(
    sums: np.ndarray, counts: np.ndarray, span: float, shortest: float, reach: float, noise: float
) -> list[_Summed]:
    """For the whole span, its halves, its quarters and so on, within ``reach`` Hz."""
    found = []
    n_segments = 1
    while span / n_segments >= shortest and n_segments <= sums.size // 2:
        in_segment = counts.reshape(n_segments, -1).sum(axis=1)
        used = in_segment > 0
        rows = sums.astype(np.complex64).reshape(n_segments, -1)[used]
        size = max(_OVERSAMPLING * rows.shape[1], min(2**20 // n_segments, 64 * rows.shape[1]))
        z_squared = (2 / in_segment[used]) @ np.abs(fft.ifft(rows, size, norm="forward")) ** 2
        offsets = fft.fftfreq(size, span / sums.size)
        best = np.argmax(np.where(np.abs(offsets) <= reach, z_squared, 0))
        excess = z_squared[best] - 2 * noise * used.sum()
        error = 2 * noise * math.sqrt(used.sum())
        found.append(_Summed(span / n_segments, float(offsets[best]), float(excess), error))
        n_segments *= 2
    return found


def _longest_that_holds(summed: list[_Summed]) -> int:
    """The place in the list of the longest segments that keep most of the pulse's power."""
    surely_there = max(one.excess - 4 * one.error for one in summed)
    holds = [one.excess >= _STEADY_SHARE * surely_there for one in summed]
    return int(np.argmax(holds))


def _z_squared_by_harmonic(
    sums: np.ndarray, n_events: int, span: float, peak: search.Peak
) -> np.ndarray:
    harmonics = np.arange(1, len(sums) + 1)
    time = np.arange(sums.shape[1]) * span / sums.shape[1]
    turned = sums * np.exp(2j * np.pi * peak.frequency * np.outer(harmonics, time))
    return 2 / n_events * np.abs(turned.sum(axis=1)) ** 2


def _h_test(z_squared: np.ndarray) -> int:
    r"""The number n of harmonics that maximises H (de Jager, Raubenheimer & Swanepoel 1989).

    .. math:: H = Z^2_n - 4 n + 4
    """
    return 1 + int(np.argmax(np.cumsum(z_squared - 4)))


def _frequency_error(
    z_squared: np.ndarray, time: np.ndarray, counts: np.ndarray, with_f1: bool
) -> float:
    r"""The error of a steady frequency, from each harmonic's Z² over its noise.

    A harmonic's phase has a variance of 1 / Z² in radians², and the frequency is the slope of the
    phase. For the standard deviation :math:`\sigma_t` of the events' times,

    .. math:: \sigma_\nu = \frac{1}{2 \pi \sigma_t \sqrt{\sum_h h^2 (Z^2_h - 2)}}

    (Ransom, Eikenberry & Middleditch 2002). A free f1 adds a parabola to that straight line.
    """
    harmonics = np.arange(1, z_squared.size + 1)
    information = max(np.sum(harmonics**2 * (z_squared - 2)), 1)
    scale = np.abs(time).max()
    terms = np.vander(time / scale, 3 if with_f1 else 2, increasing=True)
    variance = np.linalg.pinv(terms.T * (counts / counts.sum()) @ terms)[1, 1]
    return math.sqrt(variance / information) / (2 * math.pi * scale)


def _alias_scatter(sums: np.ndarray, n_events: int, span: float) -> float:
    """The rms error in Hz from the other peaks that long gaps make, each by its likelihood."""
    size = 16 * sums.size
    z_squared = 2 / n_events * np.abs(fft.ifft(sums, size, norm="forward")) ** 2
    offsets = fft.fftfreq(size, span / sums.size)
    likelihood = np.exp((z_squared - z_squared.max()) / 2) * (np.abs(offsets) < 30 / span)
    elsewhere = np.abs(offsets) > 0.5 / span
    return math.sqrt(np.sum(likelihood * elsewhere * offsets**2) / max(likelihood.sum(), 1))
