"""Bayesian blocks (Scargle et al. 2013) for a point that moves in the (q, u) plane."""

import math
from typing import NamedTuple

import numpy as np

from ..support.parallel import kernel

MAX_CELLS = 1000
_CELL_EVENTS = (
    25  # the fewest effective events that make a cell's mean Gaussian and its weight sure
)


class Blocks(NamedTuple):
    """A partition of cells."""

    starts: np.ndarray  # each block's first cell
    statistic: float  # the largest penalty that still gives a second block
    log_p: float


def cell_count(weight: float, variance: float) -> int:
    """How many cells a summed weight can fill, given the sum of its squares."""
    return int(np.clip(max(weight, 0) ** 2 / variance / _CELL_EVENTS, 1, MAX_CELLS))


def _log_trials(n_cells: int) -> float:
    """Noise alone gives a statistic above T with about this many times the chance exp(-T)."""
    return math.log(1.4 * math.log(n_cells) ** 2 if n_cells > 3 else max(n_cells - 1, 1))


def find_blocks(
    weight: np.ndarray, total: np.ndarray, variance: np.ndarray, false_alarm: float
) -> Blocks:
    """The best partition, which splits a steady source with the chance ``false_alarm``.

    Each cell has the mean ``total / weight``, as q + iu. ``variance`` is that of either part of
    ``total`` with no polarisation, and never the cell's own scatter.
    """
    used = (weight > 0) & (variance > 0)
    scale = np.divide(weight, variance, out=np.zeros(weight.size), where=used)
    precision = np.r_[0, np.cumsum(scale * weight)]
    pulled = np.r_[0, np.cumsum(scale * total)]
    if np.count_nonzero(used) < 2:
        return Blocks(np.zeros(1, dtype=int), 0.0, 0.0)
    pulled -= precision * pulled[-1] / precision[-1]  # so that one block has no fitness

    def gain_for_each_edge(starts: np.ndarray) -> float:
        sums = [np.diff(np.r_[part[starts], part[-1]]) for part in (pulled, precision)]
        return float(np.sum(np.abs(sums[0]) ** 2 / (2 * sums[1])) / (starts.size - 1))

    # Each partition's gain is a penalty that only a better one can pay (Dinkelbach's iteration).
    statistic = 1e-6
    while (starts := _partition(pulled, precision, statistic * (1 + 1e-9))).size > 1:
        statistic = max(gain_for_each_edge(starts), statistic * (1 + 1e-6))
    log_trials = _log_trials(int(np.count_nonzero(used)))
    starts = _partition(pulled, precision, log_trials - math.log(false_alarm))
    return Blocks(starts, statistic, min(log_trials - statistic, 0.0))


@kernel
def _partition(pulled: np.ndarray, precision: np.ndarray, penalty: float) -> np.ndarray:
    """Dynamic programming over cumulative sums."""
    size = precision.size - 1
    best, first = np.full(size + 1, -np.inf), np.zeros(size + 1, dtype=np.int64)
    best[0] = 0.0
    for stop in range(1, size + 1):
        for start in range(stop):
            weight, total = precision[stop] - precision[start], pulled[stop] - pulled[start]
            if weight > 1e-12 * precision[-1]:
                score = best[start] + (total.real**2 + total.imag**2) / (2 * weight) - penalty
                if score > best[stop]:
                    best[stop], first[stop] = score, start
    starts = [first[size]]
    while starts[-1] > 0:
        starts.append(first[starts[-1]])
    return np.array(starts[::-1])
