"""Follow a QPO's centroid in time.

Each segment takes the centroid that its neighbours favour. Its own periodogram stays out, or its
noise would be gathered into the peak.
"""

from collections.abc import Sequence

import numpy as np

from ...support.parallel import kernel
from .periodograms import Periodograms
from .shapes import Grid, Lorentzians
from .transfer import Guide

_REACH = np.log(1.6)  # of the track about its mean; it must not reach the harmonic
_WORTH_TRACKING = 6.0  # in the logarithm of the likelihood, over that of no drift
_LEVELS = 8  # of noise for each e-fold, within which segments share their weights


def _log_likelihood(
    grid: Grid, near: np.ndarray, periodogram: np.ndarray, noise: np.ndarray, spectra: np.ndarray
) -> np.ndarray:
    """By segment and trial spectrum, from the frequency bins ``near`` the QPO."""
    periodogram, noise, spectra = periodogram[:, near], noise[:, near], spectra[:, near]
    level, sizes = np.rint(_LEVELS * np.log(noise.mean(axis=1))), grid.sizes[near]
    out = np.empty((len(noise), len(spectra)))
    for rows in (level == one for one in np.unique(level)):
        shared = noise[rows].mean(axis=0)
        values = periodogram[rows] - noise[rows] + shared
        out[rows] = -values @ (sizes / (spectra + shared)).T - np.log(spectra + shared) @ sizes
    return out - out.mean(axis=1, keepdims=True)


@kernel
def _follow(time: np.ndarray, likelihood: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    """Each segment's best node under an exponential kernel, and the likelihood that they get."""
    n_segments, n_nodes = likelihood.shape
    before, after, place = np.zeros(likelihood.shape), np.zeros(n_nodes), np.empty(n_segments)
    for s in range(1, n_segments):
        fade = np.exp((time[s - 1] - time[s]) / scale)
        for g in range(n_nodes):
            before[s, g] = fade * (before[s - 1, g] + likelihood[s - 1, g])
    whole, score, both = likelihood.sum(axis=0), 0.0, np.empty(n_nodes)
    for s in range(n_segments - 1, -1, -1):
        fade = np.exp((time[max(s - 1, 0)] - time[s]) / scale)
        for g in range(n_nodes):
            # One mean segment's worth of the rest holds a lonely one in place.
            both[g] = before[s, g] + after[g] + (whole[g] - likelihood[s, g]) / n_segments
            after[g] = fade * (after[g] + likelihood[s, g])
        best = both.argmax()
        place[s], score = best, score + likelihood[s, best]
        if 0 < best < n_nodes - 1 and both[best - 1] + both[best + 1] < 2 * both[best]:
            low, high = both[best - 1] - both[best], both[best + 1] - both[best]
            place[s] += (low - high) / (2 * (low + high))
    return place, score


def track(data: Periodograms, model: Lorentzians, guides: Sequence[Guide]) -> np.ndarray | None:
    """Each segment's centroid in Hz, or None if a steady one does as well."""
    grid, used = data.grid, np.flatnonzero(data.noise.precision)
    logs = model.step * np.arange(-(_REACH // model.step), _REACH // model.step + 1)
    logs = logs[model.center * np.exp(logs) < grid.freq[-1]]
    spectra = model.spectra(grid, np.exp(logs))
    near = (grid.freq > 0.4 * model.center) & (grid.freq < 2 * model.order.max() * model.center)
    likelihood = np.zeros((data.time.size, logs.size))
    for rows in np.array_split(used, used.size // 4096 + 1):
        noise = 1 / data.noise.inverse(rows)
        likelihood[rows] = _log_likelihood(grid, near, data.total[rows], noise, spectra.sum(axis=1))
    for guide in guides:
        seen = np.abs(guide.transfer) ** 2 @ spectra
        noise = guide.telescope.noise[:, None] + guide.excess
        covered = guide.telescope.covered
        likelihood[covered] += _log_likelihood(grid, near, guide.telescope.power(grid), noise, seen)
    span = max(np.ptp(data.time), 2 * grid.length)
    scales = np.geomspace(grid.length, span / 2, int(np.log2(span / grid.length)) + 1)
    place, score = max((_follow(data.time, likelihood, s) for s in scales), key=lambda f: f[1])
    if score < likelihood.sum(axis=0).max() + _WORTH_TRACKING:
        return None
    return model.center * np.exp(logs[0] + model.step * place)
