r"""Profile likelihoods, and the intervals that they give (Cash 1979, ApJ 228, 939).

The profile of a parameter θ is the least statistic S over all the others, η, above its minimum:

.. math:: \Delta(\theta) = \min_\eta S(\theta, \eta) - S_{\min}
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..models.parameter import Parameter
from .optimizer import Objective

MODE_LEVEL = 9.0  # the Δ under which another minimum is reported as a mode
ONE_SIGMA = 0.6826894921370859
_FAR = 40.0  # the Δ above which no precision is needed
_MANY_TRIALS = 200
_OFFSETS = np.array([0.3, 0.7, 1, 1.5, 2, 2.6, 3.2, 4, 6, 10])  # in sigma, about each minimum
_USUAL_LEVELS = (1, 2.7, 6.63, 9)  # 68%, 90%, 99% and 3 sigma


class Profile(NamedTuple):
    """Δ at rising values of a parameter. Those of a cyclic one are centred on the best."""

    at: np.ndarray
    delta: np.ndarray

    def _brackets(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the two outermost points under a level, and of the next ones outwards.

        At an end of the profile there is no next point, so the same index is given again.
        """
        inside = np.flatnonzero(self.delta < level)[[0, -1]]
        return inside, np.clip(inside + np.array([-1, 1]), 0, self.at.size - 1)

    def interval(self, level: float) -> tuple[float, float]:
        """The outermost values at which Δ crosses a level.

        The square root of Δ is interpolated, since for a parabola that is linear.
        """
        inside, outside = self._brackets(level)
        root = np.sqrt(np.maximum(self.delta, 0))
        rise = np.maximum(root[outside] - root[inside], 1e-300)
        fraction = np.minimum((np.sqrt(level) - root[inside]) / rise, 1)
        low, high = self.at[inside] + fraction * (self.at[outside] - self.at[inside])
        return float(low), float(high)

    def values_near_crossings(self) -> np.ndarray:
        """Three new values between each pair of points that bracket one of the usual levels."""
        brackets = np.array([self._brackets(level) for level in _USUAL_LEVELS])
        inside = self.at[brackets[:, 0], None]
        outside = self.at[brackets[:, 1], None]
        return np.setdiff1d(inside + (outside - inside) * [0.25, 0.5, 0.75], self.at)

    def between(self, centers: np.ndarray) -> "Profile":
        """The profile of a sharp change among rows of unknown width, which have these centres.

        Such rows tell only between which two centres it lies. So Δ is its least between each pair.
        """
        inner = centers[(centers > self.at[0]) & (centers < self.at[-1])]
        knots = np.r_[self.at[0], inner, self.at[-1]]
        at_knots = np.interp(knots, self.at, self.delta)
        least = np.minimum(at_knots[:-1], at_knots[1:])
        stretch = np.searchsorted(inner, self.at)
        np.minimum.at(least, stretch, self.delta)
        ends = np.column_stack([knots[:-1], np.nextafter(knots[1:], -np.inf)])
        return Profile(ends.ravel(), np.repeat(least, 2))

    def valley_of(self, values: np.ndarray, parameter: Parameter) -> np.ndarray:
        """Label values so that two differ if Δ rises above `MODE_LEVEL` between them."""
        # About a cusp Δ is a random walk, whose ripples are not separate modes.
        is_ridge = self.delta >= (3 * MODE_LEVEL if parameter.sharp else MODE_LEVEL)
        label = np.cumsum(is_ridge)
        if parameter.cyclic and not (is_ridge[0] or is_ridge[-1]):  # the two ends are one valley
            label[label == label[-1]] = 0
        return label[np.abs(self.at - values[:, None]).argmin(axis=1)]


def level_for(parameter: Parameter, confidence: float) -> float:
    """The Δ at the ends of an interval: the quantile of χ² with one degree of freedom.

    At a cusp, such as the time of a step, Δ at the true value is distributed nearly as χ² with
    two degrees of freedom, with a slightly heavier tail, for which 0.3 is added.
    See :doc:`/method/fits`.
    """
    if parameter.sharp:
        return stats.chi2.ppf(confidence, 2) + 0.3
    return stats.chi2.ppf(confidence, 1)


class Trace(NamedTuple):
    """The best fits with one parameter fixed at each of some rising values."""

    parameter_index: int
    values: np.ndarray  # (point, parameter)
    statistic: np.ndarray  # (point,)

    @property
    def at(self) -> np.ndarray:
        return self.values[:, self.parameter_index]


class Profiler:
    """Traces the profiles of an objective, about some known ``minima``, the best first."""

    def __init__(self, objective: Objective, minima: np.ndarray) -> None:
        self._objective = objective
        self._dataset = objective.dataset
        self._minima = minima
        self._ceiling = objective.at(minima[0]) + _FAR
        self._errors = [objective.fisher_errors(row) for row in minima[:4] if objective.free.any()]

    def trace(self, index: int) -> Trace:
        """Fit across the whole range of one parameter, and more finely about each minimum."""
        at = self._trial_values(index)
        trace = Trace(index, self._minima, self._dataset.statistic(self._minima))
        if self._dataset.exact_guesses:
            # A scan's guesses need no help, which for its many trials would also be slow.
            seeds = None if at.size > _MANY_TRIALS else self._minima[:2]
            return self._extended(trace, at, 1, seeds)
        if self._dataset.is_local(index):  # the other sets hold the shared parameters in place
            trace = self._extended(trace, at, 0, self._minima[:2])
        elif self._dataset.may_repeat:  # a fresh guess could land on a copy of a known minimum
            trace = self._extended(trace, at, 0, self._minima[:4])
        else:
            trace = self._extended(trace, at, 2, self._minima[:2])
        # A point may have missed a valley that the points on either side of it found. Points up to
        # twice `_FAR` are tried again, since the miss may be what puts them beyond it.
        again = np.flatnonzero(trace.statistic < self._ceiling + _FAR)
        return self._extended_from(trace, trace.at[again], again[:, None] + [-1, 1])

    def refined(self, trace: Trace, best: np.ndarray, least: float) -> Trace:
        """The trace with more points where the usual intervals end."""
        at = self.profile(trace, best, least).values_near_crossings()
        middle = (trace.at[0] + trace.at[-1]) / 2
        at = self._dataset.parameters[trace.parameter_index].near(at, middle)
        return self._extended_from(trace, at, np.searchsorted(trace.at, at)[:, None] + [-1, 0])

    def trusted(self, trace: Trace, least: float) -> Trace:
        """If the model may repeat, drop the dips of the trace that hold no known minimum."""
        if not self._dataset.may_repeat:
            return trace
        is_ridge = trace.statistic > least + MODE_LEVEL + 3
        valley = np.cumsum(is_ridge)
        known = valley[np.searchsorted(trace.at, self._minima[:, trace.parameter_index])]
        kept = is_ridge | np.isin(valley, known)
        return Trace(trace.parameter_index, trace.values[kept], trace.statistic[kept])

    def profile(self, trace: Trace, best: np.ndarray, least: float) -> Profile:
        """Δ along a trace, for the ``best`` values, whose statistic is ``least``."""
        trace = self.trusted(trace, least)
        parameter = self._dataset.parameters[trace.parameter_index]
        center = best[trace.parameter_index]
        at = np.r_[parameter.near(trace.at, center), center]
        delta = np.r_[trace.statistic - least, 0]
        if parameter.cyclic:  # both ends are the one value opposite the best
            ends = center + np.array([-0.5, 0.5]) * parameter.width
            delta = np.r_[delta, np.interp(ends, at, delta, period=parameter.width)]
            at = np.r_[at, ends]
        order = _lowest_at_each(at, delta)
        return Profile(at[order], delta[order])

    def _trial_values(self, index: int) -> np.ndarray:
        across_range = self._objective.trial_values(index)
        trials = [across_range, self._minima[:, index]]
        place = np.count_nonzero(self._objective.free[:index])
        for minimum, (marginal, conditional) in zip(self._minima, self._errors, strict=False):
            offsets = marginal[place] * _OFFSETS
            if marginal[place] > 3 * conditional[place]:  # the valley may curve away sooner
                offsets = np.r_[offsets, conditional[place] * _OFFSETS[2::3]]
            if across_range.size == 0:  # there is no range, so reach out to 2,560 sigma
                offsets = np.r_[offsets, marginal[place] * 10 * 2.0 ** np.arange(1, 9)]
            trials += [minimum[index] - offsets, minimum[index] + offsets]
        low = self._dataset.low[index]
        high = self._dataset.high[index]
        return np.unique(np.clip(np.concatenate(trials), low, high))

    def _extended(
        self, trace: Trace, at: np.ndarray, n_guesses: int, seeds: np.ndarray | None
    ) -> Trace:
        """The trace with fits at more values. Where one is fitted twice, the better is kept."""
        if at.size == 0:
            return trace
        index = trace.parameter_index
        values, statistic = self._objective.profile(
            [index], at[:, None], n_guesses, seeds, self._ceiling
        )
        values = np.vstack([trace.values, values])
        statistic = np.r_[trace.statistic, statistic]
        order = _lowest_at_each(values[:, index], statistic)
        return Trace(index, values[order], statistic[order])

    def _extended_from(self, trace: Trace, at: np.ndarray, neighbours: np.ndarray) -> Trace:
        """Likewise, starting each fit from the two points of the trace that are its neighbours."""
        seeds = trace.values[np.clip(neighbours, 0, len(trace.values) - 1)]
        return self._extended(trace, at, 1 if self._dataset.exact_guesses else 0, seeds)


def _lowest_at_each(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices that sort ``x``, with only the lowest ``y`` where an ``x`` repeats."""
    order = np.lexsort([y, x])
    return order[np.diff(x[order], prepend=-np.inf) > 0]
