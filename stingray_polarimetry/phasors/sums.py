"""Sum the events' phasors by harmonic and short block of time."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..events.observation import Observation
from ..significance import chi2_log_p
from ..support.parallel import CHUNK, chunks, kernel, map_ordered
from ..timing.ephemeris import Ephemeris, cycles
from ..timing.phase_ranges import require_spinning

N_GROUPS = 3
_DOPPLER_SHIFT = 0.004  # the most, between the two sides of an orbit at 600 km/s
_FOURIER_BINS = 64
_FEWEST_FOR_NOISE = 8  # blocks
# Looking a phasor up is much faster than a sine, and moves a phase by only 7e-5 cycles rms.
_STEPS = 4096
_CIRCLE = np.exp(2j * np.pi * np.arange(_STEPS) / _STEPS)


@dataclass(frozen=True)
class Sums:
    r"""Sums over the n events of each block, at phases φ, less what a steady source would give.

    .. math::

        S_h = \sum e^{2 \pi i h \phi} - n W_h, \quad V_h = n \, (1 - |W_h|^2)

    W is the mean phasor of the block's good time, which is zero unless a gap cuts the block.
    V is the Poisson variance of S. A pulse 1 + 2 Re Σ a* exp(2πihφ) gives S = a V on average.
    """

    phasors: np.ndarray  # S: (harmonic, block), after an axis of groups if there are any
    variance: np.ndarray  # V: the same shape
    time: np.ndarray  # (block,): the mean time of its events

    @property
    def harmonics(self) -> np.ndarray:
        """1, 2, ... as a column."""
        return np.arange(1, self.phasors.shape[-2] + 1)[:, None]

    def of_groups(self, chosen: np.ndarray | slice = slice(None)) -> Self:
        """The total of some groups of events, or of all."""
        return replace(
            self,
            phasors=self.phasors[chosen].sum(axis=0),
            variance=self.variance[chosen].sum(axis=0),
        )

    def of_blocks(self, chosen: np.ndarray) -> Self:
        """The same blocks, with all but the chosen ones emptied."""
        return replace(self, phasors=self.phasors * chosen, variance=self.variance * chosen)

    def shifted(self, offset: np.ndarray) -> Self:
        """The sums after an offset is added to the phases of each block."""
        turn = np.exp(2j * np.pi * offset)
        turns = np.cumprod(np.broadcast_to(turn, self.phasors.shape[-2:]), axis=0)
        return replace(self, phasors=self.phasors * turns)

    def z_squared(self) -> np.ndarray:
        r"""Each harmonic's share of Z² (Buccheri et al. 1983).

        .. math:: Z_h^2 = 2 \, \Big| \sum S_h \Big|^2 \Big/ \sum V_h
        """
        return 2 * np.abs(self.phasors.sum(axis=1)) ** 2 / np.maximum(self.variance.sum(axis=1), 1)

    def noise(self) -> np.ndarray:
        r"""Each harmonic's noise power over Poisson's, from neighbouring blocks, and at least 1.

        .. math:: \rho = \Big\langle \frac{|S / V - S' / V'|^2}{1 / V + 1 / V'} \Big\rangle

        A pulse cancels in the difference, while red noise does not.
        """
        filled = (self.variance > 0).all(axis=0)
        if filled.sum() < _FEWEST_FOR_NOISE:
            return np.ones(len(self.phasors))
        variance = self.variance[:, filled]
        change = np.abs(np.diff(self.phasors[:, filled] / variance)) ** 2
        weight = 1 / (1 / variance[:, 1:] + 1 / variance[:, :-1])
        # Red noise grows with the flux, so the fuller blocks count for more, as they do in a sum.
        return np.maximum(np.sum(weight**2 * change, axis=1) / weight.sum(axis=1), 1)


@dataclass(frozen=True)
class Blocks:
    """Equal runs of whole cycles that cover an observation."""

    first_cycle: float
    length: int  # in cycles
    count: int
    reach: float  # the fastest drift that is looked for, in cycles for each block

    @classmethod
    def covering(cls, gti: np.ndarray, spin: Ephemeris, most: int) -> Self:
        """Blocks so short that a frequency which is somewhat off smears the pulse little in one."""
        require_spinning(spin, gti)
        first, last = cycles(spin, gti[[0, -1], [0, 1]])
        n_cycles = last - first
        drift = max(_DOPPLER_SHIFT * n_cycles, _FOURIER_BINS)
        length = math.ceil(n_cycles / min(32 * drift, most))
        count = int(n_cycles / length) + 1
        limit = 1 / 16 if length == 1 else 1 / 8
        return cls(first, length, count, min(drift / count, limit))


def read_sums(
    observation: Observation, spin: Ephemeris, blocks: Blocks, n_harmonics: int, stride: int = 1
) -> Sums:
    """Sums by group, harmonic and block, of every ``stride``-th event of the source region.

    The groups are the detectors. With fewer than three, events are dealt into groups at random.
    """
    columns = observation.columns
    start = observation.gti[0, 0]
    detectors = np.unique(columns.detector_id[:: columns.time.size // 1000 + 1])
    group_of_detector = np.zeros(2**16, dtype=np.uint8)
    group_of_detector[detectors] = np.arange(detectors.size) % N_GROUPS

    def work(part: slice) -> tuple[int, np.ndarray, np.ndarray]:
        part = slice(part.start, part.stop, stride)
        time = np.ascontiguousarray(columns.time[part])
        if detectors.size >= N_GROUPS:
            group = group_of_detector[columns.detector_id[part]]
        else:
            group = np.random.default_rng(part.start).integers(N_GROUPS, size=time.size, dtype="u1")
        if observation.has_background:
            is_source = columns.sign[part] > 0
            time = time[is_source]
            group = group[is_source]
        count = cycles(spin, time) - blocks.first_cycle
        block = np.clip((count / blocks.length).astype(np.int64), 0, blocks.count - 1)
        first = block.min(initial=blocks.count - 1)
        size = block.max(initial=first) - first + 1
        phasors = np.zeros((size, N_GROUPS, n_harmonics + 1), dtype=complex)
        _add_phasors(count + blocks.first_cycle % 1, block - first, group, phasors)
        return first, phasors, np.bincount(block - first, time - start, size)

    totals = np.zeros((blocks.count, N_GROUPS, n_harmonics + 1), dtype=complex)
    elapsed = np.zeros(blocks.count)
    for first, phasors, seconds in map_ordered(work, _parts(observation, stride)):
        totals[first : first + seconds.size] += phasors
        elapsed[first : first + seconds.size] += seconds

    totals = np.ascontiguousarray(totals.transpose(1, 2, 0))
    counts = totals[:, :1].real
    in_block = counts.sum(axis=(0, 1))
    middles = (np.arange(blocks.count) + 0.5) * np.ptp(observation.gti) / blocks.count
    time = start + np.where(in_block > 0, elapsed / np.maximum(in_block, 1), middles)
    steady = phasors_of_good_time(observation.gti, spin, blocks, n_harmonics)
    # A sliver of a cycle says nothing of the phase, and its variance would be rounding error.
    usable = 1 - np.abs(steady[0]) ** 2 > 1e-3
    sums = Sums(totals[:, 1:] - counts * steady, counts * (1 - np.abs(steady) ** 2), time)
    return sums.of_blocks(usable)


def _parts(observation: Observation, stride: int) -> list[slice]:
    """Runs of the events in the good time, each with about a chunk of them after thinning."""
    runs: list[list[int]] = []
    for part in observation.good_chunks():
        if runs and runs[-1][1] == part.start:
            runs[-1][1] = part.stop
        else:
            runs.append([part.start, part.stop])
    return [part for first, last in runs for part in chunks(first, last, CHUNK * stride)]


def phasors_of_good_time(
    gti: np.ndarray, spin: Ephemeris, blocks: Blocks, n_harmonics: int
) -> np.ndarray:
    r"""The mean of exp(2πihφ) over each block's good time: (harmonic, block).

    Counted from the blocks' common starting phase, the integral up to a phase x is

    .. math:: \int_0^x e^{2 \pi i h \phi} d\phi = (e^{2 \pi i h x} - 1) / (2 \pi i h)

    which is zero at every block's edge. So only the ends of the GTIs contribute.
    """
    ends = cycles(spin, gti.ravel()) - blocks.first_cycle
    sign = np.tile([-1, 1], len(gti))
    block = np.clip(ends // blocks.length, 0, blocks.count - 1).astype(int)
    good_so_far = np.repeat(np.r_[0, np.cumsum(ends[1::2] - ends[::2])], 2)[1:-1]
    good = np.diff(np.interp(np.arange(blocks.count + 1) * blocks.length, ends, good_so_far))
    means = np.zeros((n_harmonics, blocks.count), dtype=complex)
    for harmonic, row in enumerate(means, 1):
        angle = 2j * np.pi * harmonic
        np.add.at(row, block, sign * np.expm1(angle * (ends % 1)) / angle)
        row *= np.exp(angle * (blocks.first_cycle % 1)) / np.where(good > 0, good, np.inf)
    return means


def in_stretches(values: np.ndarray, length: int) -> np.ndarray:
    """Split the last axis, of blocks, into (stretch, block within it), with zeros at the end."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % length)]
    return np.pad(values, padding).reshape(*values.shape[:-1], -1, length)


@kernel
def _add_phasors(phase: np.ndarray, block: np.ndarray, group: np.ndarray, sums: np.ndarray) -> None:
    """Add to ``sums``, of shape (block, group, harmonic). Harmonic zero counts the events."""
    for i in range(phase.size):
        fundamental = _CIRCLE[int(phase[i] * _STEPS + 0.5) & (_STEPS - 1)]
        phasor = 1 + 0j
        for harmonic in range(sums.shape[2]):
            sums[block[i], group[i], harmonic] += phasor
            phasor *= fundamental


def strongest_harmonics(z_squared: np.ndarray) -> tuple[int, float]:
    """How many harmonics give the most significant Z², and its log p after those trials."""
    log_p = [chi2_log_p(total, 2 * n) for n, total in enumerate(np.cumsum(z_squared), 1)]
    best = int(np.argmin(log_p))
    return best + 1, float(log_p[best]) + math.log(z_squared.size)
