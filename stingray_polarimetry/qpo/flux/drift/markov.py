r"""The centroid as a hidden Markov chain over trial values, with one more state for no QPO.

From one block of segments to the next, the logarithm of the centroid takes a random step. Rarely,
and most likely across a gap, it jumps to any value, or the QPO vanishes or returns. The
forward-backward algorithm (Rabiner 1989, Proc. IEEE 77, 257) then gives the chance of each state.
"""

from typing import NamedTuple

import numpy as np

from ....support.parallel import kernel

_JUMPS = 0.3  # expected in the whole span; and as many times that the QPO vanishes or returns
_HALF_WINDOW = 5  # trials on each side of the likeliest, over which a centroid is averaged


class Chain(NamedTuple):
    """What the data say in each block of segments."""

    time: np.ndarray
    likelihood: np.ndarray  # (block, trial), with no QPO as the last trial; each row's top is 1
    log_ratio: float  # the sum over the blocks of the logarithm of that top, over no QPO's

    @classmethod
    def of(cls, time: np.ndarray, log_likelihood: np.ndarray) -> "Chain":
        top = log_likelihood.max(axis=1, keepdims=True)
        likelihood = np.exp(np.maximum(log_likelihood - top, -200))
        return cls(time, likelihood, float(np.sum(top - log_likelihood[:, -1:])))

    def steps(self, diffusion: float) -> tuple[np.ndarray, np.ndarray]:
        """From each block to the next: the step's variance in trials², and the chance of a jump."""
        elapsed = np.diff(self.time)
        share_of_span = np.maximum(elapsed / elapsed.sum(), 0.1 / self.time.size)
        return diffusion * elapsed, _JUMPS * share_of_span

    def evidence(self, diffusion: float) -> float:
        """The logarithm of the Bayes factor over no QPO. ``diffusion`` is in trials² / s."""
        return _predict(self.likelihood, *self.steps(diffusion))[1] + self.log_ratio

    def from_neighbours(self, diffusion: float) -> tuple[np.ndarray, np.ndarray]:
        r"""Each block's centroid in units of trials, and whether it has no QPO.

        With :math:`\alpha` the prediction from all earlier blocks, :math:`\beta` that from all
        later ones, and :math:`\pi` the prior, state g of block b has the chance

        .. math:: \alpha_{bg} \beta_{bg} / \pi_g

        The block's own likelihood stays out, or its noise would be gathered into the peak.
        """
        variance, jump = self.steps(diffusion)
        chance, _ = _predict(self.likelihood, variance, jump)
        backward = [np.ascontiguousarray(one[::-1]) for one in (self.likelihood, variance, jump)]
        chance *= _predict(*backward)[0][::-1]
        present = chance[:, :-1]
        n_trials = present.shape[1]
        absent = chance[:, -1] > n_trials * present.sum(axis=1)

        window = present.argmax(axis=1)[:, None] + np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1)
        inside = (window >= 0) & (window < n_trials)
        weight = inside * np.take_along_axis(present, window.clip(0, n_trials - 1), axis=1)
        return np.average(window, axis=1, weights=weight), absent


@kernel
def _predict(
    likelihood: np.ndarray, variance: np.ndarray, jump: np.ndarray
) -> tuple[np.ndarray, float]:
    r"""Each block's chance of each state from the blocks before it, and the log likelihood of all.

    A step has the two-sided exponential distribution :math:`a^{|k|}`, which one recursion up the
    trials and one down them apply. Its variance is

    .. math:: v = 2 a / (1 - a)^2
    """
    n_blocks, n_states = likelihood.shape
    n_trials = n_states - 1
    predicted = np.empty((n_blocks, n_states))
    chance = np.empty(n_states)
    for g in range(n_trials):
        chance[g] = 0.5 / n_trials
    chance[n_trials] = 0.5
    log_likelihood = 0.0
    for b in range(n_blocks):
        total = 0.0
        for g in range(n_states):
            predicted[b, g] = chance[g]
            chance[g] *= likelihood[b, g]
            total += chance[g]
        log_likelihood += np.log(total)
        if b == n_blocks - 1:
            break

        v = variance[b]
        a = v / (v + 1 + np.sqrt(2 * v + 1))
        for g in range(1, n_trials):
            chance[g] += a * (chance[g - 1] - chance[g])
        spread = chance[n_trials - 1]
        for g in range(n_trials - 2, -1, -1):
            chance[g] += a * (chance[g + 1] - chance[g])
            spread += chance[g]

        absent = chance[n_trials] / total
        present = 1 - absent
        staying = present * (1 - 2 * jump[b]) / max(spread, 1e-300)
        for g in range(n_trials):
            chance[g] = staying * chance[g] + jump[b] / n_trials
        chance[n_trials] = absent * (1 - jump[b]) + present * jump[b]
    return predicted, log_likelihood
