"""A few of a result's events, by which two results can tell whether they have any in common."""

from typing import NamedTuple, Self

import numpy as np

from .. import gti as gtis
from ..events.observation import Observation
from ..storage.migrations import State

_MARKS = 16  # at most, over the span; and at least half as many
_EVENTS_PER_MARK = 16
_LEAST_IN_COMMON = 2  # one pair of keys could be equal by chance


class EventSample(NamedTuple):
    """The first events after some marks in time.

    The marks are the multiples of a power of two, in seconds. Lists that overlap in time so have
    marks in common, and a list and any selection from it have some of the same events after each.

    Attributes
    ----------
    keys : numpy.ndarray
        A number made from each of those events' time and Stokes Q.
    span : numpy.ndarray
        The start and the end of the good time, in seconds.
    """

    keys: np.ndarray
    span: np.ndarray

    @classmethod
    def of(cls, observation: Observation) -> Self:
        """Of the source region's events within the good time."""
        columns = observation.columns
        start = observation.gti[0, 0]
        stop = observation.gti[-1, 1]
        step = 2.0 ** np.ceil(np.log2((stop - start) / _MARKS))
        marks = np.r_[start, np.arange(np.ceil(start / step), stop / step) * step]
        firsts = np.asarray(np.searchsorted(columns.time, marks))
        rows = np.unique(firsts[:, None] + np.arange(_EVENTS_PER_MARK))
        rows = rows[rows < columns.time.size]
        rows = rows[gtis.contains(observation.gti, columns.time[rows])]
        if observation.has_background:
            rows = rows[columns.sign[rows] > 0]
        bits = columns.time[rows].view(np.int64) ^ columns.q[rows].astype(float).view(np.int64)
        return cls(np.unique(bits % (2**31 - 1)), np.array([start, stop]))

    @classmethod
    def from_state(cls, state: State | None) -> Self | None:
        """None for a file from before format 3."""
        return None if state is None else cls(**state)

    def shares_events_with(self, other: "EventSample") -> bool:
        """It can miss an overlap of under about a tenth of the larger list."""
        return np.intersect1d(self.keys, other.keys).size >= _LEAST_IN_COMMON
