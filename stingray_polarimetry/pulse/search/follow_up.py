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
from .peaks import PULSE_WIDTH, Peak
from .plan import MOST_HARMONICS, visits
from .smearing import Blocks, measure_drift
from .transform import TREND_FREQUENCY, ExpectedRate

MAX_F1_BINS = 300  # Fourier bins through which f1 may move the pulse
_FEWEST_BLOCKS = 2**10
_MOST_BLOCKS = 2**18
_ALIAS_BINS = 30  # Fourier bins, within which long gaps make peaks nearly as high as the true one
_CONFIRMED_SHARE = 0.4  # of a peak's power, that the unbinned times must show


class Spin(NamedTuple):
    """A pulse as the events of one visit show it."""

    ephemeris: Ephemeris  # whose epoch is the middle of the visit
    frequency_err: float
    z_squared: float
    n_harmonics: int
    smeared: bool
    intermittent: bool = False


def check_f1_window(f1_window: float, span: float) -> None:
    """Refuse a search of f1 that would take too long."""
    if f1_window * span**2 > MAX_F1_BINS:
        raise InvalidArgumentError(
            f"f1_window must be at most {MAX_F1_BINS / span**2:.3g} Hz/s here, the limit of "
            f"{MAX_F1_BINS} Fourier bins of drift; a pulse that drifts more is found without it"
        )


def is_in_events(observation: Observation, peak: Peak) -> bool:
    """Whether the unbinned times show a peak. If not, binning has aliased a faster pulse to it."""
    spectrum = peak.spectrum
    index = spectrum.index(peak.frequency)
    noise = spectrum.continuum[index]
    excess = 0.0
    for gti in visits(observation.gti):
        visit = dataclasses.replace(observation, gti=gti)
        n_blocks = math.ceil((gti[-1, 1] - gti[0, 0]) * peak.resolution - 1e-6)
        if n_blocks > 4 * _MOST_BLOCKS:
            return True
        if n_blocks > 0 and visit.count_source_events() > 0:
            phase = Ephemeris(gti[0, 0], peak.frequency).phase
            sums = search.pulsed_sums(visit, phase, 1, n_blocks)[0][0]
            edges = np.linspace(gti[0, 0], gti[-1, 1], n_blocks + 1)
            counts = np.diff(np.searchsorted(visit.time, edges))
            excess += np.sum(np.abs(sums[counts > 0]) ** 2 / counts[counts > 0] - noise)
    expected = spectrum.n_segments * (spectrum.power[index] - 1) * noise
    return bool(excess > _CONFIRMED_SHARE * expected)


def follow_up(
    visit: Observation, trend: ExpectedRate, pulse: Pulse, n_harmonics: int | None, f1_window: float
) -> Spin:
    """The best spin near a peak. With no ``n_harmonics``, the H-test chooses their number."""
    span = visit.gti[-1, 1] - visit.gti[0, 0]
    peak = pulse.peak
    rough = Ephemeris(visit.gti[0, 0] + span / 2, pulse.frequency, mjdref=visit.mjdref or None)
    if f1_window > 0:
        rough = _with_best_f1(visit, rough, pulse, f1_window)

    # Sum the phasors in blocks of a few cycles, or as short as memory allows.
    n_blocks = 2 ** math.ceil(math.log2(max(span * peak.frequency / 8, _FEWEST_BLOCKS)))
    n_blocks = min(n_blocks, _MOST_BLOCKS)
    if peak.resolution * span > n_blocks / 4:
        return _as_in_spectrum(rough, pulse)
    harmonics = _harmonic_blocks(visit, trend, rough, peak, n_blocks)

    strongest = pulse.strongest
    blocks = harmonics[strongest - 1]
    drift = measure_drift(blocks, max(1.5 * peak.resolution, PULSE_WIDTH * blocks.frequency))
    if drift.spread > 0:
        ephemeris = dataclasses.replace(rough, f0=rough.f0 + drift.offset / strongest)
        return Spin(ephemeris, drift.spread / strongest, drift.z_squared, strongest, smeared=True)

    offset, error, best_n = _steady_frequency(harmonics, strongest, drift.offset, f1_window > 0)
    ephemeris = dataclasses.replace(rough, f0=rough.f0 + offset)
    n_harmonics = n_harmonics or best_n
    z_squared = search.z_squared_of(visit, ephemeris.phase, n_harmonics)
    return Spin(
        ephemeris, error, z_squared, n_harmonics, smeared=False, intermittent=drift.intermittent
    )


def _harmonic_blocks(
    visit: Observation, trend: ExpectedRate, spin: Ephemeris, peak: Peak, n_blocks: int
) -> list[Blocks]:
    """Each harmonic's phasors, less those that the good time and the flux's trend give."""
    edges = np.linspace(visit.gti[0, 0], visit.gti[-1, 1], n_blocks + 1)
    counts = np.diff(np.searchsorted(visit.time, edges))
    sums, n_events = search.harmonic_sums(visit, spin.phase, MOST_HARMONICS, n_blocks)
    exposure = good_time_sums(visit.gti, spin.phase, MOST_HARMONICS, n_blocks)
    if spin.f0 > TREND_FREQUENCY:
        sums -= trend.at((edges[:-1] + edges[1:]) / 2) * exposure
    else:
        sums -= n_events / gtis.exposure(visit.gti) * exposure
    found = []
    for harmonic, row in enumerate(sums, start=1):
        index = min(peak.spectrum.index(harmonic * spin.f0), peak.spectrum.power.size - 1)
        noise = float(peak.spectrum.continuum[index])
        found.append(Blocks(row, counts, edges[-1] - edges[0], harmonic * spin.f0, noise))
    return found


def _steady_frequency(
    harmonics: list[Blocks], strongest: int, rough_offset: float, with_f1: bool
) -> tuple[float, float, int]:
    """The offset of a steady pulse's frequency, its error, and the number of harmonics that count.

    ``rough_offset`` is that of the strongest harmonic. Each is weighted by its own noise.
    """
    counts = harmonics[0].counts
    span = harmonics[0].span
    n_events = int(counts.sum())
    time = ((np.arange(counts.size) + 0.5) / counts.size - 0.5) * span
    offset = rough_offset / strongest
    # Once they are turned to that frequency, the phasors can be summed in longer blocks.
    turn = np.exp(2j * np.pi * offset * time)
    sums = np.array(
        [
            np.sum((one.sums * turn**h).reshape(_FEWEST_BLOCKS, -1), axis=1) / math.sqrt(one.noise)
            for h, one in enumerate(harmonics, start=1)
        ]
    )
    window = 0.5 / span
    best = search.peak_in_frequency(sums[:strongest], n_events, span, window, 0.0)
    n_harmonics = max(_h_test(_z_squared_by_harmonic(sums, n_events, span, best)), strongest)
    best = search.peak_in_frequency(sums[:n_harmonics], n_events, span, window, 0.0)

    strength = _z_squared_by_harmonic(sums[:n_harmonics], n_events, span, best)
    error = _frequency_error(strength, time, counts, with_f1)
    reach = min(_ALIAS_BINS / span, harmonics[0].frequency / 2)
    scatter = _alias_scatter(sums[strongest - 1], n_events, span, reach) / strongest
    return offset + best.frequency, math.hypot(error, scatter), n_harmonics


def _as_in_spectrum(rough: Ephemeris, pulse: Pulse) -> Spin:
    """For a pulse so smeared that the blocks would be longer than its segments."""
    peak = pulse.peak
    z_squared = peak.rms**2 * peak.spectrum.counts * peak.spectrum.n_segments
    error = 0.5 * peak.resolution / pulse.harmonic
    return Spin(rough, error, z_squared, pulse.harmonic, smeared=True)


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


def _alias_scatter(sums: np.ndarray, n_events: int, span: float, reach: float) -> float:
    """The rms error in Hz from the other peaks that long gaps make, each by its likelihood."""
    size = 16 * sums.size
    z_squared = 2 / n_events * np.abs(fft.ifft(sums, size, norm="forward")) ** 2
    offsets = fft.fftfreq(size, span / sums.size)
    likelihood = np.exp((z_squared - z_squared.max()) / 2) * (np.abs(offsets) < reach)
    elsewhere = np.abs(offsets) > 0.5 / span
    return math.sqrt(np.sum(likelihood * elsewhere * offsets**2) / max(likelihood.sum(), 1))
