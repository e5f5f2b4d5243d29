"""What a fit may claim of each parameter, and what its user must be told."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..caveats import repeat, warn
from ..models.parameter import Parameter
from . import orthogonal
from .datasets.base import Dataset
from .profiles import ONE_SIGMA, Profile, level_for
from .search import Solution

POOR_FIT = 1e-3  # a p-value


class Estimates(NamedTuple):
    """By parameter, as `PolarizationFit` has them."""

    values: dict[str, float]
    errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    modes: list[dict[str, float]]


def estimates_of(dataset: Dataset, solution: Solution, fixed: Mapping[str, float]) -> Estimates:
    """The best values, with their 68% intervals, and half of each one's width as its error."""
    values = dict(zip(dataset.names, solution.modes[0].tolist(), strict=True)) | dict(fixed)
    unconstrained = _unconstrained(dataset, solution)
    if solution.spurious:
        unconstrained |= set(solution.profiles) - orthogonal.spared(dataset, solution.spurious)
    errors = {}
    intervals = {}
    for parameter in dataset.parameters:
        name = parameter.name
        if name in fixed:
            low = high = values[name]
        elif name in unconstrained:
            low, high = float(parameter.low), float(parameter.high)
        else:
            low, high = solution.profiles[name].interval(level_for(parameter, ONE_SIGMA))
        intervals[name] = (low, high)
        errors[name] = np.nan if name in unconstrained else (high - low) / 2
    modes = [
        dict(zip(dataset.names, mode.tolist(), strict=True))
        | {"delta_chi2": float(statistic - solution.statistic[0])}
        for mode, statistic in zip(solution.modes, solution.statistic, strict=True)
    ]
    return Estimates(values, errors, intervals, modes)


def _unconstrained(dataset: Dataset, solution: Solution) -> set[str]:
    """The names of the free parameters whose values mean nothing."""
    profiles = solution.profiles
    if not dataset.has_signal():
        return set(profiles)
    free = [one for one in dataset.parameters if one.name in profiles]
    unconstrained = [one for one in free if not _is_constrained(one, profiles[one.name])]
    # If the best rate of a rotation is only noise, so are the PD and PA that were fitted there.
    names = {one.name for one in unconstrained}
    for index, parameter in enumerate(dataset.parameters):
        if parameter.decisive and parameter.name in names:
            names |= _decided_by(dataset, index)
    names |= dataset.unconstrained(solution.modes[0], [profiles.get(n) for n in dataset.names])
    return names & set(profiles)


def _decided_by(dataset: Dataset, index: int) -> set[str]:
    """The parameters that only those members have which also have the one at ``index``."""
    elsewhere = [one.indices for one in dataset.members() if index not in one.indices]
    kept = np.concatenate([np.empty(0, int), *elsewhere])
    return {name for place, name in enumerate(dataset.names) if place not in kept}


def _is_constrained(parameter: Parameter, profile: Profile) -> bool:
    """Its worst value is clearly worse than its best, and its interval is under half its range."""
    if profile.delta.max() < parameter.contrast:
        return False
    if not parameter.is_bounded:  # the interval must then close on both sides
        return min(profile.delta[[0, -1]]) >= 1
    low, high = profile.interval(1)
    if parameter.logarithmic:
        return high / low <= np.sqrt(parameter.high / parameter.low)
    return high - low <= parameter.width / 2


def goodness_of_fit(chi2: float, dof: int) -> float:
    """The chance of so high a χ² if the model is right."""
    return float(stats.chi2.sf(chi2, dof)) if dof > 0 else np.nan


def warn_if_poor(chi2: float, dof: int, merged: tuple[float, int]) -> None:
    """Intervals hold only if the model fits.

    The noise of hundreds of bins hides a slow misfit, so the χ² and degrees of freedom of the
    ``merged`` bins, those of the figure, are tested too.
    """
    if (p_value := goodness_of_fit(chi2, dof)) < POOR_FIT:
        found = f"chi2 {chi2:.1f}/{dof}"
    elif (p_value := goodness_of_fit(*merged)) < POOR_FIT:
        found = f"chi2 {merged[0]:.1f}/{merged[1]} in the figure's wider bins"
    else:
        return
    warn(
        "poor_fit",
        f"the model is a poor fit ({found}, p = {p_value:.1g}), so its errors are too small",
    )


def warn_if_correlated(residuals: np.ndarray, dof: int) -> None:
    """Warn if a table's residuals, those of q and then of u, change too little from row to row.

    For independent rows, half the sum of their squared differences is about ``dof``, and a poor
    model only adds to it (von Neumann 1941). Neighbouring differences share a row, which leaves
    the sum 2/3 of its degrees of freedom. A table without noise is a forecast, and is left alone.
    """
    changes = np.diff(residuals.reshape(2, -1))
    if dof < 10 or np.sum(residuals**2) < 0.01 * dof or np.median(np.abs(changes)) < 1e-6:
        return
    ratio = np.mean(changes**2) / 2 * residuals.size / dof
    if ratio < 0.6 and stats.chi2.cdf(ratio * dof / 1.5, dof / 1.5) < 1e-4:
        warn(
            "rows_not_independent",
            f"neighbouring rows differ by only {np.sqrt(ratio):.2g} of what their errors imply: if "
            "they are smoothed, overlap or come from a model, every error and p-value is wrong, "
            "so fit separate bins or the amplitudes; or else the errors are too large",
        )


def warn_of_doubts(dataset: Dataset, solution: Solution, estimates: Estimates) -> None:
    """Say why the values and intervals may mean less than they seem to."""
    free = [one for one in dataset.parameters if one.name in solution.profiles]
    unconstrained = [one.name for one in free if np.isnan(estimates.errors[one.name])]
    constrained = [one for one in free if one.name not in unconstrained]
    if unconstrained:
        warn(
            "unconstrained",
            f"the data do not constrain {', '.join(unconstrained)}: those errors are NaN, and "
            "those intervals run from bound to bound",
        )
    # That matters only if the profiles would otherwise have constrained something.
    if solution.spurious and len(_unconstrained(dataset, solution)) < len(free):
        repeat(solution.spurious)
    at_bound = [
        one.name for one in constrained if any(bounds_reached(one, *estimates.intervals[one.name]))
    ]
    if at_bound:
        warn("at_bound", f"the interval of {', '.join(at_bound)} reaches a bound, and is a limit")
    n_modes = len(estimates.modes)
    if n_modes > 1 and not unconstrained:
        warn("several_modes", f"{n_modes} separate solutions fit about as well; see modes")
    if constrained:
        for caveat in dataset.interval_caveats():
            repeat(caveat)
    fixed = {n: value for n, value in estimates.values.items() if n not in solution.profiles}
    orthogonal.warn_of_other_mode(dataset, fixed, solution.modes)


def bounds_reached(parameter: Parameter, low: float, high: float) -> tuple[bool, bool]:
    """Whether an interval ends within 2% of its own width of the lower bound, and of the upper."""
    if parameter.cyclic:
        return False, False
    if parameter.logarithmic:
        margin = (high / low) ** 0.02
        return low / parameter.low <= margin, parameter.high / high <= margin
    margin = 0.02 * (high - low)
    return low - parameter.low <= margin, parameter.high - high <= margin
