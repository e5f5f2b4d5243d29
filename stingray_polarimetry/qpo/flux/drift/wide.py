"""Find and follow a QPO anywhere in the dynamical spectrum, though the mean one shows no peak."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support.parallel import chunks
from ..fitting import center_range
from ..periodograms import Periodograms
from ..shapes import Grid, Lorentzians
from ..tracking import log_likelihood
from ..transfer import ExternalReference
from .markov import Chain

_SEARCH_BLOCKS = 800  # at most; longer data have several segments to a block
_TRACK_BLOCKS = 8000
_QUALITY = 8  # of the trial QPOs
_TRIAL_RMS = 0.02 * 1.5 ** np.arange(7)
_WEAK_HARMONIC = 0.15  # its power over the fundamental's
_STRONG_HARMONIC = 1.5
_WORTH_FITTING = 7.0  # the logarithm of the Bayes factor
_SEARCH_STEPS = (0.002, 0.008, 0.03)  # rms change of the centroid's logarithm in one segment
_TRACK_STEPS = 0.0003 * 2.0 ** np.arange(9)
_ABOUT_GIVEN = 4.0  # the factor within which a frequency that the user gave is searched
_MARGIN = 2.0  # the factor by which a track may go beyond the last one


class Track(NamedTuple):
    """By segment."""

    center: np.ndarray  # in Hz
    absent: np.ndarray


class _Seen(NamedTuple):
    """One telescope's mean periodogram and noise, in the blocks that it covers."""

    block: np.ndarray
    n_segments: np.ndarray
    periodogram: np.ndarray
    noise: np.ndarray

    def log_likelihood(self, grid: Grid, spectra: np.ndarray) -> np.ndarray:
        """By block and trial spectrum."""
        every_bin = np.ones(grid.freq.size, dtype=bool)
        of_one = log_likelihood(grid, every_bin, self.periodogram, self.noise, spectra)
        return self.n_segments[:, None] * of_one


def _seen(block: np.ndarray, periodogram: np.ndarray, noise: np.ndarray) -> _Seen:
    """Average segments within their blocks, each weighted by one over its noise squared."""
    blocks, row, n_segments = np.unique(block, return_inverse=True, return_counts=True)
    level = noise.mean(axis=1)
    total_weight = np.bincount(row, level**-2)
    mean = sparse.csr_array((level**-2 / total_weight[row], (row, np.arange(row.size))))
    block_level = np.sqrt(n_segments / total_weight)
    block_noise = mean @ (noise / level[:, None]) * block_level[:, None]
    return _Seen(blocks, n_segments, mean @ (periodogram - noise) + block_noise, block_noise)


class _Blocks:
    """Runs of a few segments with no gap among them, and the periodograms in each."""

    def __init__(self, data: Periodograms, most: int) -> None:
        self.grid = data.grid
        duration = -(-data.time.size // most) * data.grid.length
        slot = (data.time - data.time[0] + data.grid.length / 2) // duration
        _, self.of_segment = np.unique(slot, return_inverse=True)
        self.time = np.bincount(self.of_segment, data.time) / np.bincount(self.of_segment)
        used = np.flatnonzero(data.noise.precision)
        self._ours = [
            _seen(self.of_segment[rows], data.total[rows], 1 / data.noise.inverse(rows))
            for rows in (used[part] for part in chunks(0, used.size, 4096))
        ]

    def chain(
        self, model: Lorentzians, centers: np.ndarray, references: Sequence[ExternalReference] = ()
    ) -> Chain:
        """For the model with its QPO at each of ``centers``, and then without it."""
        spectra = model.spectra(self.grid, centers / model.center)
        stays = (model.order == 0) | model.steady
        spectra = np.concatenate([spectra, spectra[:1] * stays[:, None]])
        total = spectra.sum(axis=1)
        likelihood = np.zeros((self.time.size, len(spectra)))
        for ours in self._ours:
            likelihood[ours.block] += ours.log_likelihood(self.grid, total)
        for reference in references:
            telescope = reference.telescope
            noise = telescope.noise[:, None] + reference.excess
            theirs = _seen(self.of_segment[telescope.covered], telescope.power(self.grid), noise)
            transferred = np.abs(reference.transfer) ** 2 @ spectra
            likelihood[theirs.block] += theirs.log_likelihood(self.grid, transferred)
        return Chain.of(self.time, likelihood)

    def track(self, chain: Chain, centers: np.ndarray, diffusion: float) -> Track:
        place, absent = chain.from_neighbours(diffusion)
        center = np.interp(place, np.arange(centers.size), centers)
        return Track(center[self.of_segment], absent[self.of_segment])


def _best_diffusion(
    chain: Chain, steps: Sequence[float] | np.ndarray, spacing: float, grid: Grid
) -> tuple[float, float]:
    """The highest evidence, and its diffusion, for trials ``spacing`` apart in the logarithm."""
    diffusions = (np.asarray(steps) / spacing) ** 2 / grid.length
    return max((chain.evidence(diffusion), diffusion) for diffusion in diffusions)


def search(
    data: Periodograms, noise: Lorentzians, near: float | None
) -> tuple[Lorentzians, Track] | None:
    """The trial QPO that best adds to the ``noise``, with its track; or None if none does.

    Each trial has a harmonic, so that the track does not hop between the two peaks. ``near`` is a
    rough frequency that the user gave.
    """
    blocks = _Blocks(data, _SEARCH_BLOCKS)
    if blocks.time.size < 2:
        return None
    spacing = 0.25 / _QUALITY
    low, high = center_range(data.grid)
    if near is not None:
        low = max(low, near / _ABOUT_GIVEN)
        high = min(high, near * _ABOUT_GIVEN)
    centers = np.exp(np.arange(np.log(low), np.log(high), spacing))

    def trial(rms: float, ratio: float) -> tuple[float, float, Lorentzians, Chain]:
        power = rms**2 / (1 + ratio)
        model = replace(noise, center=1.0, constant_quality=True)
        model = model.plus(1, power, 1 / _QUALITY).plus(2, ratio * power, 2 / _QUALITY)
        model = model.about(noise.order.size)
        chain = blocks.chain(model, centers)
        return *_best_diffusion(chain, _SEARCH_STEPS, spacing, data.grid), model, chain

    trials = [trial(rms, _WEAK_HARMONIC) for rms in _TRIAL_RMS]
    best_rms = _TRIAL_RMS[np.argmax([one[0] for one in trials])]
    trials += [trial(best_rms * factor, _STRONG_HARMONIC) for factor in (1, 1.3)]
    evidence, diffusion, model, chain = max(trials, key=lambda one: one[0])
    if evidence < _WORTH_FITTING:
        return None
    return model, blocks.track(chain, centers, diffusion)


def follow(
    data: Periodograms,
    model: Lorentzians,
    drift: np.ndarray,
    references: Sequence[ExternalReference],
) -> Track:
    """The track of a fitted QPO, whose last one was ``drift`` times its centroid.

    The trials go past the frequencies that can be fitted, to show when the QPO leaves them.
    """
    grid = data.grid
    low = max(model.center * drift.min() / _MARGIN, 1 / grid.length)
    high = min(model.center * drift.max() * _MARGIN, 0.8 / grid.dt)
    centers = np.exp(np.arange(np.log(low), np.log(high), model.step))
    blocks = _Blocks(data, _TRACK_BLOCKS)
    chain = blocks.chain(model, centers, references)
    _, diffusion = _best_diffusion(chain, _TRACK_STEPS, model.step, grid)
    return blocks.track(chain, centers, diffusion)
