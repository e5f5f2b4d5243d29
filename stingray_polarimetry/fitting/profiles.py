"""Explore a surface: its minimum, each parameter's profile, and the separate good modes."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ..models.base import Parameter
from ..models.custom import Custom
from .surface import Surface

MODE_LEVEL = 9.0
ONE_SIGMA = 0.6826894921370859
_SEARCH = 16  # starts
_MOST_MODES = 12
_CLOSE = 16.0  # a lead in χ² that one odd bin among many can give
_FAR = 40.0  # Δχ² above which no precision is needed
_OFFSETS = np.array([0.3, 0.7, 1, 1.5, 2, 2.6, 3.2, 4, 6, 10])  # in sigma, about each minimum
_LEVELS = (1, 2.7, 6.63, 9)  # whose crossings are sharpened


class Profile(NamedTuple):
    """The least Δχ² at each value of a parameter. Cyclic values lie about the best."""

    at: np.ndarray
    delta: np.ndarray

    def _outermost(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """At each end, the last point inside and the first outside; or the end itself, twice."""
        inside = np.flatnonzero(self.delta < level)[[0, -1]]
        return inside, np.clip(inside + np.array([-1, 1]), 0, self.at.size - 1)

    def interval(self, level: float) -> tuple[float, float]:
        """The outermost values under a level."""
        (inside, outside), root = self._outermost(level), np.sqrt(np.maximum(self.delta, 0))
        share = (np.sqrt(level) - root[inside]) / np.maximum(root[outside] - root[inside], 1e-300)
        low, high = self.at[inside] + np.minimum(share, 1) * (self.at[outside] - self.at[inside])
        return float(low), float(high)

    def between(self) -> np.ndarray:
        """New values where the intervals' ends lie."""
        ends = np.array([self.at[np.array(self._outermost(level))] for level in _LEVELS])
        found = ends[:, 0, :, None] + np.diff(ends, axis=1)[:, 0, :, None] * [0.25, 0.5, 0.75]
        return np.setdiff1d(found, self.at)

    def region(self, values: np.ndarray, parameter: Parameter) -> np.ndarray:
        """Number the stretches under the level of a mode, and give each value's."""
        # About a cusp χ² is a random walk, whose ripples are no modes.
        high = self.delta >= MODE_LEVEL * (1 + 2 * parameter.sharp)
        count = np.cumsum(high)
        if parameter.cyclic and not (high[0] or high[-1]):
            count[count == count[-1]] = 0
        return count[np.abs(self.at - values[:, None]).argmin(axis=1)]


def level_for(parameter: Parameter, confidence: float) -> float:
    """The Δχ² of an interval. About a cusp it has two degrees of freedom, and a little more."""
    return stats.chi2.ppf(confidence, 2) + 0.3 if parameter.sharp else stats.chi2.ppf(confidence, 1)


class Explored(NamedTuple):
    modes: np.ndarray  # rows of parameters, the best first
    chi2: np.ndarray
    profiles: dict[int, Profile]
    is_fluke: bool


def _distinct(surface: Surface, x: np.ndarray, chi2: np.ndarray) -> np.ndarray:
    """The good minima that predict differently. Of those alike, the one from the earliest start."""
    good = np.flatnonzero(chi2 < chi2.min() + 2 * MODE_LEVEL)
    curves, kept = surface.residuals(x[good], surface.data), list[int]()
    for index in np.argsort(np.floor((chi2[good] - chi2.min()) / 0.02), kind="stable"):
        if all(np.sum((curves[index] - curves[other]) ** 2) > 0.3 for other in kept):
            kept.append(index)
    return x[good[kept[:_MOST_MODES]]]


def _trial_values(surface: Surface, index: int, minima: np.ndarray) -> np.ndarray:
    place = np.count_nonzero(surface.free[:index])
    found = [surface.model.trials(index)]
    for values in minima[:4]:
        loose, tight = (widths[place] for widths in surface.widths(values))
        steps = np.r_[loose * _OFFSETS, tight * _OFFSETS[2::3] if loose > 3 * tight else []]
        further = loose * 10 * 2.0 ** np.arange(1, 9) if found[0].size == 0 else []
        found.append(values[index] + np.outer([-1, 1], np.r_[steps, further]).ravel())
    return np.clip(
        np.concatenate([*found, minima[:, index]]), surface.low[index], surface.high[index]
    )


class _Walk:
    """The points of one profile, as they are gathered."""

    def __init__(self, surface: Surface, index: int, minima: np.ndarray, least: float) -> None:
        self._surface, self._index, self._ceiling = surface, index, least + _FAR
        self._parameter, self._minima = surface.model.parameters[index], minima
        self.x, self.chi2 = minima, surface.chi2(minima)
        model, at = surface.model, np.unique(_trial_values(surface, index, minima))
        # A user's function may repeat itself, so its profile grows only from the known minima.
        self._local = isinstance(model, Custom)
        count = 0 if self._local else 1 if model.exact_starts else 2
        self._add(
            at, minima[: 0 if model.exact_starts and at.size > 200 else 2 + 2 * self._local], count
        )
        if not model.exact_starts:  # each may have missed a valley that its neighbours found
            self._from_neighbours(self.x[:, index][self.chi2 < self._ceiling + _FAR], 1)

    def _add(self, at: np.ndarray, seeds: np.ndarray, count: int) -> None:
        if at.size:
            x, chi2 = self._surface.holding([self._index], at[:, None], seeds, self._ceiling, count)
            x, chi2 = np.vstack([self.x, x]), np.r_[self.chi2, chi2]
            order = np.lexsort([chi2, x[:, self._index]])
            order = order[np.diff(x[order, self._index], prepend=-np.inf) > 0]
            self.x, self.chi2 = x[order], chi2[order]

    def _from_neighbours(self, at: np.ndarray, known: int) -> None:
        places = np.searchsorted(self.x[:, self._index], at)[:, None] + [-1, known]
        self._add(
            at, self.x[np.clip(places, 0, len(self.x) - 1)], int(self._surface.model.exact_starts)
        )

    def kept(self, least: float) -> np.ndarray:
        """For a user's function, only the points up to the first rise on each side of a minimum."""
        high = self.chi2 > least + MODE_LEVEL + 3
        if not self._local:
            return np.ones(high.size, dtype=bool)
        stretch = np.cumsum(high)
        own = stretch[np.searchsorted(self.x[:, self._index], self._minima[:, self._index])]
        return high | np.isin(stretch, own)

    def profile(self, best: np.ndarray, least: float) -> Profile:
        one, center, kept = self._parameter, best[self._index], self.kept(least)
        at = np.r_[one.near(self.x[kept, self._index], center), center]
        delta = np.r_[self.chi2[kept] - least, 0]
        if one.cyclic:  # both ends are the value opposite the best
            ends = center + np.array([-0.5, 0.5]) * (one.high - one.low)
            at, delta = (
                np.r_[at, ends],
                np.r_[delta, np.interp(ends, at, delta, period=one.high - one.low)],
            )
        order = np.lexsort([delta, at])
        order = order[np.diff(at[order], prepend=-np.inf) > 0]
        return Profile(at[order], delta[order])

    def sharpen(self, best: np.ndarray, least: float) -> None:
        at, known = self.profile(best, least).between(), self.x[:, self._index]
        self._from_neighbours(self._parameter.near(at, (known[0] + known[-1]) / 2), 0)


def explore(surface: Surface, seeds: np.ndarray) -> Explored:
    """``seeds`` are rows of parameters to start from, besides the model's own guesses."""
    model, free = surface.model, np.flatnonzero(surface.free).tolist()
    x, chi2 = (
        found[0]
        for found in surface.descend(surface.data, surface.held[None], surface.free, _SEARCH, seeds)
    )
    walks: dict[int, _Walk] = {}
    for _ in range(3):  # again, if a profile finds a deeper valley
        minima = _distinct(surface, x, chi2)
        minima[0] = surface.polish(minima[0])
        least = surface.chi2(minima[:1])[0]
        walks = {index: _Walk(surface, index, minima, least) for index in free}
        x = np.vstack([minima, *(walk.x[walk.kept(least)] for walk in walks.values())])
        chi2 = np.r_[
            surface.chi2(minima), *(walk.chi2[walk.kept(least)] for walk in walks.values())
        ]
        if chi2.min() > least - 0.02:
            break
    best = model.tidy(minima[0] if chi2.min() > least - 0.02 else x[chi2.argmin()], surface.free)
    least = min(least, surface.chi2(best[None])[0])
    for walk in walks.values():
        walk.sharpen(best, least)
    profiles = {index: walk.profile(best, least) for index, walk in walks.items()}
    order = np.argsort(chi2)
    good = np.vstack([best, x[order[chi2[order] < least + MODE_LEVEL]]])
    regions = [np.zeros(len(good))] + [
        profile.region(model.parameters[n].near(good[:, n], best[n]), model.parameters[n])
        for n, profile in profiles.items()
    ]
    others = good[np.sort(np.unique(regions, axis=1, return_index=True)[1])[1:_MOST_MODES]]
    modes = [best]
    for row in others:  # one that slides into a mode already listed is none
        polished = surface.polish(row)
        apart = np.sum(
            (
                surface.residuals(np.array(modes), surface.data)
                - surface.residuals(polished[None], surface.data)
            )
            ** 2,
            axis=1,
        )
        if apart.min() > 0.3:
            modes.append(model.tidy(polished, surface.free))
    found, fluke = surface.chi2(np.array(modes)), model.is_fluke(best, x[chi2 < least + _CLOSE])
    order = np.r_[0, 1 + np.argsort(found[1:])]
    return Explored(np.array(modes)[order], found[order], profiles, fluke)
