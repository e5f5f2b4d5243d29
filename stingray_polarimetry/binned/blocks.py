"""Bayesian blocks (Scargle et al. 2013) for a point that moves in the (q, u) plane."""

import math
from typing import NamedTuple

import numpy as np

from ..support.parallel import kernel

MAX_CELLS = 1000
_CELL_EVENTS = 25  # the fewest effective events that make a cell's mean Gaussian


class Blocks(NamedTuple):
    """A partition of cells."""

    starts: np.ndarray  # each block's first cell
    statistic: float  # the largest penalty that still gives a second block
    log_p: float


def cell_count(weight: float, variance: float) -> int:
    r"""How many cells the effective number of events can fill, given the two sums in it.

    .. math:: n = \big(\sum w\big)^2 \Big/ \sum w^2
    """
    return int(np.clip(max(weight, 0) ** 2 / variance / _CELL_EVENTS, 1, MAX_CELLS))


def _log_trials(n_cells: int) -> float:
    r"""Log of the number of trials in N cells, as calibrated in :doc:`/method/bins`.

    Noise alone gives a statistic above T with the chance

    .. math:: p = 1.4 \, (\ln N)^2 \, e^{-T}
    """
    if n_cells <= 3:  # each edge is then a trial
        return math.log(max(n_cells - 1, 1))
    return math.log(1.4 * math.log(n_cells) ** 2)


def find_blocks(
    weight: np.ndarray, total: np.ndarray, variance: np.ndarray, false_alarm: float
) -> Blocks:
    r"""The best partition, which splits a steady source with the chance ``false_alarm``.

    Each cell has the mean p = q + iu = ``total / weight``. ``variance`` is that of either part of
    ``total`` with no polarisation, and never the cell's own scatter; it gives p the error σ. A
    block's fitness is its log likelihood at its own best p:

    .. math:: F = \frac{|\sum p / \sigma^2|^2}{2 \sum 1 / \sigma^2}

    The best partition has the greatest sum of F, less a penalty for each block.
    """
    used = (weight > 0) & (variance > 0)
    n_used = int(np.count_nonzero(used))
    if n_used < 2:
        return Blocks(np.zeros(1, dtype=int), 0.0, 0.0)
    # Cumulative sums of 1 / σ² and of p / σ², so that any block's are a difference.
    scale = np.divide(weight, variance, out=np.zeros(weight.size), where=used)
    precision = np.r_[0, np.cumsum(scale * weight)]
    weighted = np.r_[0, np.cumsum(scale * total)]
    weighted -= precision * weighted[-1] / precision[-1]  # so that a single block has F = 0

    def fitness_for_each_edge(starts: np.ndarray) -> float:
        bounds = np.r_[starts, -1]
        fitness = np.abs(np.diff(weighted[bounds])) ** 2 / (2 * np.diff(precision[bounds]))
        return float(fitness.sum() / (starts.size - 1))

    # A partition's fitness for each edge is a penalty that only a better one can pay. Raise the
    # penalty so until none can (Dinkelbach's iteration).
    statistic = 1e-6
    while (starts := _partition(weighted, precision, statistic * (1 + 1e-9))).size > 1:
        statistic = max(fitness_for_each_edge(starts), statistic * (1 + 1e-6))
    log_trials = _log_trials(n_used)
    starts = _partition(weighted, precision, log_trials - math.log(false_alarm))
    return Blocks(starts, statistic, min(log_trials - statistic, 0.0))


@kernel
def _partition(weighted: np.ndarray, precision: np.ndarray, penalty: float) -> np.ndarray:
    """The first cell of each block, by dynamic programming over the cumulative sums."""
    size = precision.size - 1
    # For the first k cells: the best score, and where the last block of that partition starts.
    best = np.full(size + 1, -np.inf)
    last_start = np.zeros(size + 1, dtype=np.int64)
    best[0] = 0.0
    for stop in range(1, size + 1):
        for start in range(stop):
            weight = precision[stop] - precision[start]
            total = weighted[stop] - weighted[start]
            if weight > 1e-12 * precision[-1]:
                score = best[start] + (total.real**2 + total.imag**2) / (2 * weight) - penalty
                if score > best[stop]:
                    best[stop] = score
                    last_start[stop] = start
    starts = [last_start[size]]
    while starts[-1] > 0:
        starts.append(last_start[starts[-1]])
    return np.array(starts[::-1])
