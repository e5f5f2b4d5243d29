"""Follow a QPO's centroid in time, near its mean. `drift` follows one that goes further.

Each segment takes the centroid that its neighbours favour. Its own periodogram stays out, or its
noise would be gathered into the peak.
"""

from collections.abc import Sequence

import numpy as np

from ...support.parallel import kernel
from .periodograms import Periodograms
from .shapes import Grid, Lorentzians
from .transfer import ExternalReference

REACH = np.log(1.6)  # of the track about its mean; it must not reach the harmonic
_WORTH_TRACKING = 6.0  # in the logarithm of the likelihood, over that of no drift
_LEVELS = 8  # of noise for each e-fold, within which segments share their weights


def log_likelihood(
    grid: Grid, near: np.ndarray, periodogram: np.ndarray, noise: np.ndarray, spectra: np.ndarray
) -> np.ndarray:
    r"""Whittle's likelihood by segment and trial spectrum, from the bins ``near`` the QPO.

    For a periodogram I, a trial spectrum P and the noise N, summed over Fourier frequencies,

    .. math:: \ln L = -\sum \left[ \frac{I}{P + N} + \ln (P + N) \right]

    Segments of nearly the same noise share one N, so that the sum is a product of matrices.
    """
    periodogram = periodogram[:, near]
    noise = noise[:, near]
    spectra = spectra[:, near]
    sizes = grid.sizes[near]
    level = np.rint(_LEVELS * np.log(noise.mean(axis=1)))
    out = np.empty((len(noise), len(spectra)))
    for one in np.unique(level):
        rows = level == one
        shared_noise = noise[rows].mean(axis=0)
        values = periodogram[rows] - noise[rows] + shared_noise
        expected = spectra + shared_noise
        out[rows] = -values @ (sizes / expected).T - np.log(expected) @ sizes
    return out - out.mean(axis=1, keepdims=True)


@kernel
def _follow(time: np.ndarray, likelihood: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    r"""Each segment's best trial centroid, and the log likelihood that those choices get.

    Segment s takes the trial g that maximises its neighbours' smoothed log likelihood,

    .. math:: \sum_{s' \ne s} \left( e^{-|t_s - t_{s'}| / \tau} + 1 / n \right) \ln L_{s' g}

    for the time ``scale`` :math:`\tau`. The term 1 / n, for n segments, holds a lonely segment at
    the mean centroid. The sum is built by one recursion forward in time, and one backward.
    """
    n_segments, n_trials = likelihood.shape
    before = np.zeros(likelihood.shape)
    for s in range(1, n_segments):
        fade = np.exp((time[s - 1] - time[s]) / scale)
        for g in range(n_trials):
            before[s, g] = fade * (before[s - 1, g] + likelihood[s - 1, g])
    whole = likelihood.sum(axis=0)
    after = np.zeros(n_trials)
    smoothed = np.empty(n_trials)
    place = np.empty(n_segments)
    score = 0.0
    for s in range(n_segments - 1, -1, -1):
        fade = np.exp((time[max(s - 1, 0)] - time[s]) / scale)
        for g in range(n_trials):
            smoothed[g] = before[s, g] + after[g] + (whole[g] - likelihood[s, g]) / n_segments
            after[g] = fade * (after[g] + likelihood[s, g])
        best = smoothed.argmax()
        place[s] = best
        score += likelihood[s, best]
        if 0 < best < n_trials - 1:  # move to the top of a parabola through three trials
            below = smoothed[best - 1] - smoothed[best]
            above = smoothed[best + 1] - smoothed[best]
            if below + above < 0:
                place[s] += (below - above) / (2 * (below + above))
    return place, score


def track(
    data: Periodograms, model: Lorentzians, references: Sequence[ExternalReference]
) -> np.ndarray | None:
    """Each segment's centroid in Hz, or None if a steady one does as well."""
    grid = data.grid
    log_drifts = model.step * np.arange(-(REACH // model.step), REACH // model.step + 1)
    log_drifts = log_drifts[model.center * np.exp(log_drifts) < grid.freq[-1]]
    spectra = model.spectra(grid, np.exp(log_drifts))
    centers = model.center * model.order[(model.order > 0) & ~model.steady]
    near = (grid.freq > 0.4 * centers.min()) & (grid.freq < 2 * centers.max())

    likelihood = np.zeros((data.time.size, log_drifts.size))
    used = np.flatnonzero(data.noise.precision)
    for rows in np.array_split(used, used.size // 4096 + 1):
        noise = 1 / data.noise.inverse(rows)
        likelihood[rows] = log_likelihood(grid, near, data.total[rows], noise, spectra.sum(axis=1))
    for reference in references:
        telescope = reference.telescope
        seen = np.abs(reference.transfer) ** 2 @ spectra
        noise = telescope.noise[:, None] + reference.excess
        theirs = log_likelihood(grid, near, telescope.power(grid), noise, seen)
        likelihood[telescope.covered] += theirs

    # No segment has a say in its own centroid, so the best score is a cross-validation.
    span = max(np.ptp(data.time), 2 * grid.length)
    scales = np.geomspace(grid.length, span / 2, int(np.log2(span / grid.length)) + 1)
    tracks = (_follow(data.time, likelihood, scale) for scale in scales)
    place, score = max(tracks, key=lambda one: one[1])
    if score < likelihood.sum(axis=0).max() + _WORTH_TRACKING:
        return None
    return model.center * np.exp(log_drifts[0] + model.step * place)
