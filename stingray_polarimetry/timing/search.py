"""Search near a known spin frequency for the greatest Z² (Buccheri et al. 1983).

The events are read once, to sum their phasors in short blocks of time. A small change of frequency
turns all the phasors of a block alike, so each trial needs only those sums.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from .. import gti as gtis
from .. import significance
from ..caveats import warn
from ..exceptions import InvalidArgumentError
from ..support.parallel import kernel, map_ordered
from .arrivals import Arrivals
from .good_time import Phase, good_time_sums

MAX_TRIALS = 10_000  # independent frequencies either side of the start
_MAX_TRIALS_WITH_F1 = 1_000_000
_BLOCKS_PER_CYCLE = 32  # of the top harmonic's drift at the window's edge: Z² drops by 0.3% there
# How far beyond its window `refine` looks for a higher peak: past the second alias of a low Earth
# orbit, in Hz, and past the sidelobes of the span, in Fourier bins.
_ALIAS_REACH = 4.5e-4
_SIDELOBE_REACH = 30
_CLEARLY_HIGHER = 10  # in Z²


class Peak(NamedTuple):
    """The changes of an ephemeris that give the greatest Z²."""

    frequency: float  # in Hz, at the middle of the observation
    f1: float
    z_squared: float


def z_squared(phasor_sums: np.ndarray, n_events: int) -> float:
    r"""Z² from each harmonic's sum over N events of phase φ, in cycles.

    .. math:: Z^2 = \frac{2}{N} \sum_h \Big| \sum e^{2 \pi i h \phi} \Big|^2
    """
    return float(2 / n_events * np.sum(np.abs(phasor_sums) ** 2))


def harmonic_sums(
    arrivals: Arrivals, phase: Phase, n_harmonics: int, n_blocks: int
) -> tuple[np.ndarray, int]:
    """Sums of exp(2πi h φ) by harmonic h and equal block of time, and the number of events."""
    start = arrivals.gti[0, 0]
    stop = arrivals.gti[-1, 1]

    def work(part: slice) -> tuple[int, np.ndarray]:
        time = arrivals.time[part]
        block = np.minimum((time - start) * (n_blocks / (stop - start)), n_blocks - 1)
        block = block.astype(np.int64)
        return block[0], _sum_harmonics(phase(time), block - block[0], n_harmonics)

    parts = arrivals.good_chunks()
    sums = np.zeros((n_harmonics, n_blocks), dtype=complex)
    for first, found in map_ordered(work, parts):
        sums[:, first : first + found.shape[1]] += found
    return sums, sum(part.stop - part.start for part in parts)


def pulsed_sums(
    arrivals: Arrivals, phase: Phase, n_harmonics: int, n_blocks: int
) -> tuple[np.ndarray, int]:
    """`harmonic_sums`, less what a steady source would give in the same good time."""
    sums, n_events = harmonic_sums(arrivals, phase, n_harmonics, n_blocks)
    rate = n_events / gtis.exposure(arrivals.gti)
    return sums - rate * good_time_sums(arrivals.gti, phase, n_harmonics, n_blocks), n_events


def z_squared_of(arrivals: Arrivals, phase: Phase, n_harmonics: int) -> float:
    """Z² of the events' phases, without the good time's own phasor. Red noise stays in it."""
    sums, n_events = pulsed_sums(arrivals, phase, n_harmonics, n_blocks=1)
    return z_squared(sums, n_events)


def refine(
    arrivals: Arrivals, phase: Phase, f0: float, n_harmonics: int, window: float, f1_window: float
) -> Peak:
    """The best spin near the one of frequency ``f0`` that gives ``phase``. Warns of a doubt."""
    span = arrivals.gti[-1, 1] - arrivals.gti[0, 0]
    peak = find_peak(arrivals, phase, n_harmonics, window, f1_window)
    frequency_trials = max(4 * n_harmonics * window * span, 1)
    f1_trials = max(n_harmonics * f1_window * span**2, 1)
    log_p = significance.chi2_log_p(peak.z_squared, 2 * n_harmonics)
    if log_p + np.log(frequency_trials * f1_trials) > np.log(1e-3):
        warn(
            "no_pulse",
            f"no pulse stands out within {window:.2g} Hz of f0 (Z² = {peak.z_squared:.1f})",
        )
    elif abs(peak.frequency) > 0.99 * window:
        warn("search_edge", "the best frequency is at the edge of the search; widen the window")
    elif abs(peak.f1) > 0.99 * f1_window:
        warn("search_edge", "the best f1 is at the edge of the search; widen f1_window")
    elif (higher := _higher_peak(arrivals, phase, f0, n_harmonics, window, peak)) is not None:
        warn(
            "higher_peak",
            f"the best frequency in the window (Z² = {peak.z_squared:.1f}) is probably a sidelobe "
            f"or an alias: Z² is {higher.z_squared:.1f} at {higher.frequency:+.4g} Hz from f0, a "
            f"period of {1 / (f0 + higher.frequency):.7g} s; start from there, or use PulseSearch",
        )
    return peak


def _higher_peak(
    arrivals: Arrivals, phase: Phase, f0: float, n_harmonics: int, window: float, peak: Peak
) -> Peak | None:
    """A peak outside the window, of which the one inside may be a sidelobe or an alias."""
    span = arrivals.gti[-1, 1] - arrivals.gti[0, 0]
    middle = arrivals.gti[0, 0] + span / 2
    reach = window + max(_ALIAS_REACH, _SIDELOBE_REACH / span)
    reach = min(reach, f0 / 3, 0.2 * MAX_TRIALS / span)
    if reach <= window:
        return None

    def with_best_f1(time: np.ndarray) -> np.ndarray:
        return phase(time) + peak.f1 * (time - middle) ** 2 / 2

    other = find_peak(arrivals, with_best_f1, n_harmonics, reach, f1_window=0)
    if abs(other.frequency) > window and other.z_squared > peak.z_squared + _CLEARLY_HIGHER:
        return other
    return None


def find_peak(
    arrivals: Arrivals, phase: Phase, n_harmonics: int, window: float, f1_window: float
) -> Peak:
    """Search within ``window`` (Hz) and ``f1_window`` (Hz/s) of the spin that gives ``phase``."""
    span = arrivals.gti[-1, 1] - arrivals.gti[0, 0]
    if window * span > MAX_TRIALS:
        raise InvalidArgumentError(
            f"window must be at most {MAX_TRIALS / span:.3g} Hz here, the limit of {MAX_TRIALS:,} "
            "independent frequencies; use HENzsearch for a wide search"
        )
    # Trials of f1 on either side. Each moves the top harmonic by 1/8 of a cycle at the ends.
    n_f1 = math.ceil(f1_window * span**2 * n_harmonics)
    drift_cycles = (window + f1_window * span / 2) * span + 8
    if n_f1 * drift_cycles * n_harmonics > _MAX_TRIALS_WITH_F1:
        raise InvalidArgumentError(
            f"f1_window = {f1_window:.3g} Hz/s makes a search past the limit of "
            f"{_MAX_TRIALS_WITH_F1:,} trials; narrow it or window, or use HENzsearch"
        )
    n_blocks = fft.next_fast_len(math.ceil(_BLOCKS_PER_CYCLE * n_harmonics * drift_cycles))
    sums, n_events = pulsed_sums(arrivals, phase, n_harmonics, n_blocks)

    def peak_at(f1: float) -> Peak:
        return peak_in_frequency(sums, n_events, span, window, f1)

    if n_f1 == 0:
        return peak_at(0.0)
    trials, spacing = np.linspace(-f1_window, f1_window, 2 * n_f1 + 1, retstep=True)
    rough = max(map_ordered(peak_at, trials.tolist()), key=lambda peak: peak.z_squared).f1
    best = optimize.minimize_scalar(
        lambda f1: -peak_at(f1).z_squared,
        bounds=(max(rough - spacing, -f1_window), min(rough + spacing, f1_window)),
        options={"xatol": 1e-3 * spacing},
    )
    return peak_at(float(best.x))


def peak_in_frequency(
    sums: np.ndarray, n_events: int, span: float, window: float, f1: float
) -> Peak:
    r"""The best change δf of frequency, for one change of f1.

    With the sums S by harmonic h and block b, whose time t counts from the middle,

    .. math::

        Z^2 = \frac{2}{N} \sum_h \Big| \sum_b S_{hb} \,
        e^{2 \pi i h (\delta f \, t_b + \delta f_1 t_b^2 / 2)} \Big|^2

    A padded FFT gives this on a grid of δf, and the grid's highest point is then refined.
    """
    n_harmonics, n_blocks = sums.shape
    harmonics = np.arange(1, n_harmonics + 1)
    block_start = np.arange(n_blocks) * span / n_blocks
    from_middle = block_start + (span / n_blocks - span) / 2
    sums = sums * np.exp(2j * np.pi * f1 * np.outer(harmonics, from_middle**2 / 2))

    oversampling = 4 * n_harmonics
    spacing = 1 / (oversampling * span)
    n_steps = int(window * span * oversampling)
    steps = np.arange(-n_steps, n_steps + 1)
    power = sum(
        np.abs(fft.ifft(row, oversampling * n_blocks)[harmonic * steps]) ** 2
        for harmonic, row in zip(harmonics, sums, strict=True)
    )
    rough = steps[np.argmax(power)] * spacing

    def minus_z_squared(offset: float) -> float:
        turned = sums * np.exp(2j * np.pi * offset * np.outer(harmonics, block_start))
        return -z_squared(turned.sum(axis=1), n_events)

    best = optimize.minimize_scalar(
        minus_z_squared,
        bounds=(max(rough - spacing, -window), min(rough + spacing, window)),
        options={"xatol": 1e-4 * spacing},
    )
    return Peak(float(best.x), f1, float(-best.fun))


@kernel
def _sum_harmonics(phase: np.ndarray, block: np.ndarray, n_harmonics: int) -> np.ndarray:
    sums = np.zeros((n_harmonics, block[-1] + 1), dtype=np.complex128)
    for i in range(phase.size):
        fundamental = complex(math.cos(2 * math.pi * phase[i]), math.sin(2 * math.pi * phase[i]))
        phasor = fundamental
        for harmonic in range(n_harmonics):
            sums[harmonic, block[i]] += phasor
            phasor *= fundamental
    return sums
