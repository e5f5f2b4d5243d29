"""Whether a pulse keeps one frequency, and if not, over what range it moves.

The input is the sum of the pulse's phasors in each of 2^k equal blocks of time. Those are
transformed over the whole span, over its halves, over its quarters and so on.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

_FEWEST_CYCLES = 64  # in a segment
_STEADY_SHARE = 0.7  # of the power in shorter segments, that a steady pulse keeps in longer ones
_FALSE_ALARM = 1e-4  # of a pulse in any segment of one length
_EXCLUDED = 14  # a frequency whose Z² is this far below a segment's best is not the pulse's


class Blocks(NamedTuple):
    """One harmonic's phasors and the counts, summed in equal blocks of time."""

    sums: np.ndarray
    counts: np.ndarray
    span: float  # seconds
    frequency: float  # Hz, at which the phasors turn
    noise: float  # the power there, which is 1 for Poisson noise


class Drift(NamedTuple):
    """Where the pulse lies, in Hz from the frequency of the blocks."""

    offset: float  # the middle of its range
    spread: float  # half of that range; zero for a steady pulse
    z_squared: float  # summed over segments that keep most of it, less their noise
    intermittent: bool = False  # steady, but seen in only part of the time


class _Split(NamedTuple):
    """What segments of one length show."""

    length: float
    offset: float  # Hz, of the highest sum of their Z²
    excess: float  # that sum, less the noise's
    error: float
    pulsed: np.ndarray  # for each segment, whether it shows the pulse by itself
    pulsed_excess: float
    pulsed_amplitude: float  # the sum of the moduli of those segments' phasors
    lowest: float  # Hz; one of them has a frequency that is no higher than this
    highest: float  # and one has a frequency that is no lower than this


def measure_drift(blocks: Blocks, reach: float) -> Drift:
    """Look for the pulse within ``reach`` Hz, in segments of every length."""
    most_segments = min(blocks.span * blocks.frequency / _FEWEST_CYCLES, blocks.sums.size / 2)
    n_lengths = 1 + max(math.floor(math.log2(most_segments)), 0)
    splits = [_split(blocks, 2**k, reach) for k in range(n_lengths)]
    fullest = max(splits, key=lambda split: split.excess - 4 * split.error)
    needed = _STEADY_SHARE * (fullest.excess - 4 * fullest.error)
    held = next((k for k, split in enumerate(splits) if split.excess >= needed), 0)
    if held == 0 or _is_intermittent(blocks, fullest):
        return Drift(splits[0].offset, 0.0, splits[0].excess + 2, intermittent=held > 0)

    # In segments half as long again, most of the power is within one peak.
    mean = splits[min(held + 1, n_lengths - 1)]
    spread = 0.4 / splits[held].length
    # That peak follows the brightest times. The fainter ones may show the rest of an orbit.
    lowest = min(mean.offset - spread, *(split.lowest for split in splits))
    highest = max(mean.offset + spread, *(split.highest for split in splits))
    excess = max(splits[held].excess, mean.excess)
    return Drift((lowest + highest) / 2, (highest - lowest) / 2, excess + 2)


def _split(blocks: Blocks, n_segments: int, reach: float) -> _Split:
    length = blocks.span / n_segments
    counts = blocks.counts.reshape(n_segments, -1).sum(axis=1)
    used = counts > 0
    rows = blocks.sums.astype(np.complex64).reshape(n_segments, -1)[used]
    size = max(4 * rows.shape[1], min(2**17 // n_segments, 64 * rows.shape[1]))
    offsets = fft.fftfreq(size, blocks.span / blocks.sums.size)
    near = np.abs(offsets) <= reach
    offsets = offsets[near]
    amplitudes = np.abs(fft.ifft(rows, size, norm="forward")[:, near])  # (segments, offsets)
    z_squared = 2 * amplitudes**2 / counts[used, None]

    excess = z_squared.sum(axis=0) - 2 * blocks.noise * used.sum()
    # Red noise gathers in a few segments, so each is judged by the worst that it could hold.
    noise = 1 + max(blocks.noise - 1, 0) * min(used.sum(), 10)
    best = z_squared.max(axis=1)
    n_trials = used.sum() * max(4 * reach * length, 1)
    shows = best > 2 * noise * math.log(n_trials / _FALSE_ALARM)
    allowed = z_squared[shows] > best[shows, None] - _EXCLUDED * noise
    pulsed = np.zeros(n_segments, dtype=bool)
    pulsed[used] = shows
    return _Split(
        length=length,
        offset=float(offsets[np.argmax(excess)]),
        excess=float(excess.max()),
        error=2 * blocks.noise * math.sqrt(used.sum()),
        pulsed=pulsed,
        pulsed_excess=float(np.sum(best[shows] - 2 * blocks.noise)),
        pulsed_amplitude=float(amplitudes[shows].max(axis=1).sum()),
        lowest=float(np.where(allowed, offsets, -np.inf).max(axis=1).min(initial=np.inf)),
        highest=float(np.where(allowed, offsets, np.inf).min(axis=1).max(initial=-np.inf)),
    )


def _is_intermittent(blocks: Blocks, split: _Split) -> bool:
    """Whether the pulse comes and goes, and keeps one frequency and phase while it is there.

    Short segments hold more power than the whole span for such a pulse too.
    """
    if split.pulsed_excess < _STEADY_SHARE * split.excess:
        return False
    sums = blocks.sums.reshape(split.pulsed.size, -1) * split.pulsed[:, None]
    coherent = np.abs(fft.fft(sums.ravel().astype(np.complex64), 4 * sums.size)).max()
    return bool(coherent > 0.93 * split.pulsed_amplitude)
