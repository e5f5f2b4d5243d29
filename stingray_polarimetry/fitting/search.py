"""The global search: the best values, the profile of each parameter, and any rival modes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..caveats import Caveat
from .optimizer import Objective
from .profiles import MODE_LEVEL, Profile, Profiler

_N_GUESSES = 16
_MAX_ROUNDS = 3
_MAX_MODES = 12
_SAME_DEPTH = 0.02  # minima whose statistics differ by less are equally good
_SAME_PREDICTION = 0.3  # the χ² between two predictions under which they are one solution
_OUTLIER_LEAD = 16.0  # a lead in χ² that one outlier among many bins can give


class Solution(NamedTuple):
    """What the search found."""

    modes: np.ndarray  # (mode, parameter), the best first
    statistic: np.ndarray  # (mode,)
    profiles: dict[str, Profile]  # of the free parameters
    spurious: Caveat | None  # why the best mode may be a spurious minimum


def search(objective: Objective, seeds: np.ndarray | None = None) -> Solution:
    """Find the global minimum. ``seeds`` are rows of values to start from, besides the guesses."""
    dataset = objective.dataset

    # 1. Descend from many first guesses.
    visited, statistic = objective.local_minima(_N_GUESSES, seeds)

    # 2. Trace each profile. That searches the whole range again, and so may find a deeper minimum.
    for _ in range(_MAX_ROUNDS):
        minima = _distinct_minima(objective, visited, statistic)
        minima[0] = objective.polish(minima[0])
        least = objective.at(minima[0])
        profiler = Profiler(objective, minima)
        traces = [profiler.trace(index) for index in np.flatnonzero(objective.free).tolist()]
        trusted = [profiler.trusted(trace, least) for trace in traces]
        visited = np.vstack([minima, *(trace.values for trace in trusted)])
        statistic = np.r_[dataset.statistic(minima), *(trace.statistic for trace in trusted)]
        if statistic.min() > least - _SAME_DEPTH:
            best = minima[0]
            break
        best = visited[statistic.argmin()]
    best = dataset.canonical(best, objective.free)
    least = min(least, objective.at(best))

    # 3. Add points where the intervals end.
    profiles = {}
    for trace in traces:
        name = dataset.names[trace.parameter_index]
        profiles[name] = profiler.profile(profiler.refined(trace, best, least), best, least)

    # 4. List the separate valleys that fit nearly as well.
    order = np.argsort(statistic)
    good = visited[order[statistic[order] < least + MODE_LEVEL]]
    modes = _modes(objective, best, good, profiles)
    at_modes = dataset.statistic(modes)
    order = np.r_[0, 1 + np.argsort(at_modes[1:])]
    spurious = dataset.spurious_minimum(best, visited[statistic < least + _OUTLIER_LEAD])
    return Solution(modes[order], at_modes[order], profiles, spurious)


def seed_from(objective: Objective, start: Mapping[str, float]) -> np.ndarray | None:
    """A user's first guess as one seed, with the data set's own guess for the other parameters."""
    if not start:
        return None
    dataset = objective.dataset
    fixed_values = objective.fixed_values[None]
    guess = dataset.first_guesses(fixed_values, dataset.observed, objective.free, 1)[0, 0]
    return np.array(
        [[start.get(name, own) for name, own in zip(dataset.names, guess, strict=True)]]
    )


def _is_new(residuals: np.ndarray, known: np.ndarray) -> bool:
    """Whether a solution predicts something else than each of the ``known`` ones, by residuals."""
    return bool((np.sum((known - residuals) ** 2, axis=1) > _SAME_PREDICTION).all())


def _distinct_minima(objective: Objective, values: np.ndarray, statistic: np.ndarray) -> np.ndarray:
    """The good minima that predict differently, the best first.

    Of those that are equally good, the one from the earliest start comes first. So a model that
    repeats is reported near its first guess.
    """
    good = np.flatnonzero(statistic < statistic.min() + 2 * MODE_LEVEL)
    dataset = objective.dataset
    rank = np.floor((statistic[good] - statistic.min()) / _SAME_DEPTH)
    kept: list[int] = []
    known: list[np.ndarray] = []
    for index in np.argsort(rank, kind="stable"):
        residuals = dataset.residuals(values[good[index], None], dataset.observed)[0]
        if not known or _is_new(residuals, np.array(known)):
            kept.append(index)
            known.append(residuals)
        if len(kept) == _MAX_MODES:
            break
    return values[good[kept]]


def _modes(
    objective: Objective, best: np.ndarray, good: np.ndarray, profiles: Mapping[str, Profile]
) -> np.ndarray:
    """``best``, and the minimum of each other valley that the rows of ``good`` lie in.

    ``good`` is in order of the statistic. Two rows lie in different valleys if any parameter's
    profile has a ridge between them.
    """
    dataset = objective.dataset
    rows = np.vstack([best, good])
    labels = np.zeros(rows.shape, dtype=int)
    for index, parameter in enumerate(dataset.parameters):
        if parameter.name in profiles:
            own = parameter.near(rows[:, index], best[index])
            labels[:, index] = profiles[parameter.name].valley_of(own, parameter)
    first_in_each = np.sort(np.unique(labels, axis=0, return_index=True)[1])
    modes = [best]
    for row in rows[first_in_each[1:_MAX_MODES]]:
        polished = objective.polish(row)  # which may slide into a mode that is already listed
        known = dataset.residuals(np.array(modes), dataset.observed)
        if _is_new(dataset.residuals(polished[None], dataset.observed)[0], known):
            modes.append(dataset.canonical(polished, objective.free))
    return np.array(modes)
