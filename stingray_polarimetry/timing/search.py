"""Search near a known spin frequency, with Z² from phasors summed in short stretches of time."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, optimize

from ..events.observation import Observation
from ..exceptions import InvalidArgumentError
from ..support.parallel import kernel, map_ordered

MAX_TRIALS = 10_000  # independent frequencies either side of the start
_MOST_CELLS = 1_000_000  # in a search of f1 too
_STRETCHES_PER_TURN = 32  # of the top harmonic at the window's edge: Z² drops by 0.3% there


def harmonic_sums(
    observation: Observation, phase: Callable, n_harmonics: int, n_stretches: int
) -> tuple[np.ndarray, int]:
    """Sums of exp(2πi h phase) by harmonic and stretch of time, and the number of events."""
    start, stop = observation.gti[0, 0], observation.gti[-1, 1]

    def work(part: slice) -> tuple[int, np.ndarray]:
        time = observation.columns.time[part]
        stretch = np.minimum((time - start) * (n_stretches / (stop - start)), n_stretches - 1)
        stretch = stretch.astype(np.int64)
        return stretch[0], _sum_harmonics(phase(time), stretch - stretch[0], n_harmonics)

    parts = observation.good_chunks()
    sums = np.zeros((n_harmonics, n_stretches), dtype=complex)
    for first, found in map_ordered(work, parts):
        sums[:, first : first + found.shape[1]] += found
    return sums, sum(part.stop - part.start for part in parts)


def best_offsets(
    observation: Observation, phase: Callable, n_harmonics: int, window: float, f1_window: float
) -> tuple[float, float, float]:
    """The changes of frequency at mid-time, and of f1, that give the greatest Z²; and that Z²."""
    span = observation.gti[-1, 1] - observation.gti[0, 0]
    if window * span > MAX_TRIALS:
        raise InvalidArgumentError(
            f"window must be at most {MAX_TRIALS / span:.3g} Hz here, the limit of {MAX_TRIALS:,} "
            "independent frequencies; use HENzsearch for a wide search"
        )
    bends = math.ceil(f1_window * span**2 * n_harmonics)  # each is 1/8 of a turn at the ends
    turns = (window + f1_window * span / 2) * span + 8
    if bends * turns * n_harmonics > _MOST_CELLS:
        raise InvalidArgumentError(
            f"f1_window = {f1_window:.3g} Hz/s makes a search past the limit of {_MOST_CELLS:,} "
            "trials; narrow it or window, or use HENzsearch"
        )
    n_stretches = fft.next_fast_len(math.ceil(_STRETCHES_PER_TURN * n_harmonics * turns))
    sums, n_events = harmonic_sums(observation, phase, n_harmonics, n_stretches)
    harmonics, oversampling = np.arange(1, n_harmonics + 1), 4 * n_harmonics
    steps = np.arange(-(reach := int(window * span * oversampling)), reach + 1)
    step, time = 1 / (oversampling * span), np.arange(n_stretches) * span / n_stretches
    bend = np.outer(harmonics, (time + (span / n_stretches - span) / 2) ** 2 / 2)

    def at(f1: float) -> tuple[float, float, float]:
        bent = sums * np.exp(2j * np.pi * f1 * bend)
        grid = sum(
            np.abs(fft.ifft(row, oversampling * n_stretches)[harmonic * steps]) ** 2
            for harmonic, row in zip(harmonics, bent, strict=True)
        )
        peak = steps[np.argmax(grid)] * step

        def weakness(offset: float) -> float:
            turned = bent * np.exp(2j * np.pi * offset * np.outer(harmonics, time))
            return -2 / n_events * np.sum(np.abs(turned.sum(axis=1)) ** 2)

        bounds = (max(peak - step, -window), min(peak + step, window))
        best = optimize.minimize_scalar(weakness, bounds=bounds, options={"xatol": 1e-4 * step})
        return float(best.x), f1, float(-best.fun)

    if bends == 0:
        return at(0.0)
    tried, spacing = np.linspace(-f1_window, f1_window, 2 * bends + 1, retstep=True)
    rough = max(map_ordered(at, tried.tolist()), key=lambda found: found[2])[1]
    bounds = (max(rough - spacing, -f1_window), min(rough + spacing, f1_window))
    options = {"xatol": 1e-3 * spacing}
    return at(
        float(optimize.minimize_scalar(lambda f1: -at(f1)[2], bounds=bounds, options=options).x)
    )


@kernel
def _sum_harmonics(phase: np.ndarray, stretch: np.ndarray, n_harmonics: int) -> np.ndarray:
    sums = np.zeros((n_harmonics, stretch[-1] + 1), dtype=np.complex128)
    for i in range(phase.size):
        phasor = power = complex(math.cos(2 * math.pi * phase[i]), math.sin(2 * math.pi * phase[i]))
        for harmonic in range(n_harmonics):
            sums[harmonic, stretch[i]] += power
            power *= phasor
    return sums
