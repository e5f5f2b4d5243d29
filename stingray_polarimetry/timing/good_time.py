"""What the good time alone adds to a sum of phasors.

Gaps leave some pulse phases better exposed than others, so even a steady source has a phasor.
"""

from collections.abc import Callable

import numpy as np

from .. import gti as gtis

Phase = Callable[[np.ndarray], np.ndarray]

_FEWEST_PIECES = 1024  # of the span; the frequency is taken as constant within each
_STEP = 1e-4  # seconds, over which the phase gives the frequency: under half a cycle up to 5 kHz


def cut(gti: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of the pieces into which some times cut the good time."""
    bounds = np.union1d(gti, edges)
    good = gtis.contains(gti, bounds[:-1])
    return bounds[:-1][good], bounds[1:][good]


def good_time_sums(gti: np.ndarray, phase: Phase, n_harmonics: int, n_blocks: int) -> np.ndarray:
    r"""The integral of exp(2πi h φ) over the good time, by harmonic h and equal block of time.

    It is in seconds: times a count rate, it is the sum that a steady source would give. A piece of
    good time of length T, which starts at phase φ₀ and holds c cycles, adds

    .. math:: T \, e^{2 \pi i h (\phi_0 + c / 2)} \, \frac{\sin \pi h c}{\pi h c}
    """
    pieces_per_block = -(-_FEWEST_PIECES // n_blocks)
    edges = np.linspace(gti[0, 0], gti[-1, 1], n_blocks * pieces_per_block + 1)
    start, stop = cut(gti, edges)
    block = (np.searchsorted(edges, start, side="right") - 1) // pieces_per_block

    # Phases come modulo one, so the whole cycles in a piece are counted from the frequency.
    first_phase = phase(start)
    advance = phase(start + _STEP) - first_phase
    frequency = (advance - np.round(advance)) / _STEP
    cycles = phase(stop) - first_phase
    cycles += np.round(frequency * (stop - start) - cycles)

    sums = np.zeros((n_harmonics, n_blocks), dtype=complex)
    fundamental = np.exp(2j * np.pi * (first_phase + cycles / 2))
    phasor = (stop - start).astype(complex)
    for harmonic in range(1, n_harmonics + 1):
        phasor *= fundamental
        np.add.at(sums[harmonic - 1], block, phasor * np.sinc(harmonic * cycles))
    return sums
