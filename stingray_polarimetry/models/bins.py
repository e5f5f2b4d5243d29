"""The bins that a model is averaged over. They hold no measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .. import gti as gtis

_NODES_IN_ALL = 512  # over all the bins, unless that leaves a bin under 2 or over 64


@dataclass(frozen=True, eq=False)
class Bins:
    """Where a variable, such as time or pulse phase, was observed in each of some ordered bins.

    Attributes
    ----------
    variable : str
        Its name.
    nodes, weights : numpy.ndarray, shape (bin, node)
        The points and weights of a quadrature over each bin. A bin's weights add up to 1.
    good_time : numpy.ndarray, shape (2, knot)
        The edges of the good intervals, and the good time that has elapsed by each.
    elapsed : numpy.ndarray, shape (2, bin)
        The good time that has elapsed by the start and by the stop of each bin.

    Bins of phase have no gaps to keep track of, so their last two arrays are empty.
    """

    variable: str
    nodes: np.ndarray
    weights: np.ndarray
    good_time: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))
    elapsed: np.ndarray = field(default_factory=lambda: np.empty((2, 0)))

    @classmethod
    def with_gaps(cls, variable: str, edges: np.ndarray, gti: np.ndarray) -> Self:
        """Bins with their nodes spread evenly over the good intervals ``gti``.

        ``edges`` has shape (2, bin): each bin's start and stop.
        """
        good_time = cumulative_good_time(gti)
        elapsed = np.interp(edges, *good_time)
        n_nodes = int(np.clip(_NODES_IN_ALL // edges.shape[1], 2, 64))
        if n_nodes == 2:  # Gauss-Legendre nodes, which are exact for a cubic
            fractions = 0.5 + np.array([-1, 1]) / np.sqrt(12)
        else:
            fractions = (np.arange(n_nodes) + 0.5) / n_nodes
        at_nodes = elapsed[0, :, None] + np.diff(elapsed, axis=0).T * fractions
        nodes = np.interp(at_nodes, good_time[1], good_time[0])
        return cls(variable, nodes, np.full(nodes.shape, 1 / n_nodes), good_time, elapsed)

    @classmethod
    def of_phase(cls, edges: np.ndarray, weights: np.ndarray) -> Self:
        """Bins of phase, with a node in the middle of each of some equal parts.

        ``edges`` has shape (2, bin), and ``weights``, which need not add up to 1, (bin, part).
        """
        n_parts = weights.shape[1]
        offsets = np.outer(edges[1] - edges[0], np.arange(n_parts) + 0.5) / n_parts
        weights = np.maximum(weights, 1e-30)  # net counts can be negative
        return cls("phase", edges[0, :, None] + offsets, weights / weights.sum(axis=1)[:, None])

    @classmethod
    def of_values(cls, variable: str, edges: np.ndarray, mean: np.ndarray) -> Self:
        """Bins of energy or the like, with one node at the ``mean`` of each bin's events."""
        covered = cumulative_good_time(np.array([[edges.min(), edges.max()]]))
        return cls(variable, mean[:, None], np.ones((mean.size, 1)), covered, edges - edges.min())

    @classmethod
    def covering(cls, each: Sequence["Bins"]) -> "Bins":
        """One row of bins over all that several cover, at the places of any of theirs."""
        first = each[0]
        if len(each) == 1 or first.variable == "phase":
            return first
        gti = gtis.tidy(np.concatenate([one.good_time[0].reshape(-1, 2) for one in each]))
        # Bins that another set has too, as energy bands do, are listed once.
        start = np.empty(0)
        for one in sorted(each, key=len, reverse=True):
            own = one.time_after(one.elapsed[0])
            start = np.r_[
                start, own[(own < start.min(initial=np.inf)) | (own > start.max(initial=-np.inf))]
            ]
        edges = np.r_[np.unique(start), gti[-1, 1]]
        pairs = np.array([edges[:-1], edges[1:]])
        has_time = np.diff(np.interp(pairs, *cumulative_good_time(gti)), axis=0)[0] > 0
        return cls.with_gaps(first.variable, pairs[:, has_time], gti)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def center(self) -> np.ndarray:
        """The mean of the variable in each bin."""
        return np.sum(self.nodes * self.weights, axis=1)

    @property
    def span(self) -> tuple[float, float]:
        """From the start of the first good interval to the end of the last; or one cycle."""
        if self.variable == "phase":
            return 0.0, 1.0
        return self.good_time[0, 0], self.good_time[0, -1]

    def mean(self, at_nodes: np.ndarray) -> np.ndarray:
        """Average values of shape (..., bin, node) over each bin."""
        return np.einsum("...ns,ns->...n", at_nodes, self.weights)

    def elapsed_by(self, time: np.ndarray) -> np.ndarray:
        """The good time that has elapsed by some times."""
        return np.interp(time, self.good_time[0], self.good_time[1])

    def time_after(self, elapsed: np.ndarray) -> np.ndarray:
        """The inverse of `elapsed_by`."""
        return np.interp(elapsed, self.good_time[1], self.good_time[0])

    def locate(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last bin to start by each of some times, and the fraction of it that has elapsed."""
        start, stop = self.elapsed
        elapsed = self.elapsed_by(time)
        index = np.maximum(np.searchsorted(start, elapsed, side="right") - 1, 0)
        return index, np.clip((elapsed - start[index]) / (stop - start)[index], 0, 1)

    def fraction_before(self, time: np.ndarray) -> np.ndarray:
        """The fraction of each bin's good time that lies before some times: (..., bin)."""
        start, stop = self.elapsed
        return np.clip((self.elapsed_by(time)[..., None] - start) / (stop - start), 0, 1)


def cumulative_good_time(gti: np.ndarray) -> np.ndarray:
    """Two rows: every edge of the good intervals, and the good time that has elapsed by it."""
    by_stop = np.cumsum(gti[:, 1] - gti[:, 0])
    by_start = np.r_[0, by_stop[:-1]]
    return np.array([gti.ravel(), np.column_stack([by_start, by_stop]).ravel()])
