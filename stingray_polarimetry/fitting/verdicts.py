"""What a fit may claim, and what its user must be told."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ..caveats import warn
from ..models.base import Parameter
from .points import Points
from .profiles import Profile

if TYPE_CHECKING:
    from .fit import PolarizationFit

ORTHOGONAL = "an orthogonal mode would add 90 deg to spin_pa, which no fit can tell"
POOR_FIT = 1e-3
_WEAK_BIN = 4.0  # χ² of polarisation; a free PD in weaker bins makes the intervals too narrow


def unconstrained(
    model: str, parameters: Sequence[Parameter], profiles: Mapping[str, Profile], points: Points
) -> set[str]:
    """Those whose worst value is not clearly worse than their best, or which may lie anywhere."""
    loose, dof = set(), 2 * points.value.size
    if model.startswith("rvm") and stats.chi2.sf(points.evidence + dof, dof) > POOR_FIT:
        return set(profiles)  # no polarisation is seen, and free PDs can follow any noise
    for one in (one for one in parameters if one.name in profiles):
        profile = profiles[one.name]
        low, high = profile.interval(1)
        endless = np.isinf(one.high - one.low) and min(profile.delta[[0, -1]]) < 1
        if profile.delta.max() < one.contrast or high - low > (one.high - one.low) / 2 or endless:
            loose.add(one.name)
    # A best rate or time that is only noise takes with it all that was fitted there.
    if loose & {"rotation": {"rate"}, "step": {"time"}}.get(model, set()):
        return set(profiles)
    return loose


def _reaches_bound(parameter: Parameter, low: float, high: float) -> bool:
    return min(low - parameter.low, parameter.high - high) <= 0.02 * (high - low)


def warn_of_doubts(
    fit: "PolarizationFit", parameters: Sequence[Parameter], points: Points, is_fluke: bool
) -> None:
    """Say why a fit may mean less than it seems to."""
    loose = [name for name, known in fit.constrained.items() if not known]
    bounded = [
        one.name
        for one in parameters
        if one.name in fit.free and one.name not in loose and not one.cyclic
        if _reaches_bound(one, *fit.intervals[one.name])
    ]
    weak = (
        fit.settings["model"].startswith("rvm") and points.evidence < _WEAK_BIN * points.value.size
    )
    if fit.p_value < POOR_FIT:
        warn(
            "poor_fit",
            f"the model is a poor fit (chi2 {fit.chi2:.1f}/{fit.dof}, p = {fit.p_value:.1g}), so "
            "its errors are too small",
        )
    if loose:
        warn(
            "unconstrained",
            f"the data do not constrain {', '.join(loose)}: those errors are NaN, and those "
            "intervals run from bound to bound",
        )
    if is_fluke:
        warn(
            "unresolved_swing",
            "the best fit has a swing that is faster than the bins, and a smooth one fits nearly "
            "as well; fix the inclination if it is known",
        )
    if bounded:
        warn("at_bound", f"the interval of {', '.join(bounded)} reaches a bound, and is a limit")
    if len(fit.modes) > 1 and not loose:
        warn("several_modes", f"{len(fit.modes)} separate solutions fit about as well; see modes")
    if weak and len(loose) < len(fit.free):
        warn(
            "weak_bins",
            "the bins hold under 2 sigma of polarisation each, so the intervals are too narrow; "
            "use fewer bins, or the events",
        )


def display(parameter: Parameter) -> tuple[float, str]:
    """The factor and unit in which a parameter is shown."""
    if not parameter.unit and parameter.name in ("pd", "pd1", "pd2", "q_flux", "u_flux"):
        return 100, "%"
    units = {"rad": (180 / np.pi, "deg"), "rad/s": (86400 * 180 / np.pi, "deg/day"), "s": (1, "s")}
    return units.get(parameter.unit, (1, ""))


def in_words(parameter: Parameter, value: float, error: float) -> str:
    """One parameter, to the digits that its error allows."""
    if np.isnan(error):
        return f"{parameter.name} not constrained"
    factor, unit = display(parameter)
    unit = f" {unit}" if unit not in ("", "%") else unit
    if error == 0:
        return f"{parameter.name} {factor * value:.10g}{unit} (fixed)"
    digits = max(1 - int(np.floor(np.log10(factor * error))), 0)
    return f"{parameter.name} {factor * value:.{digits}f} ± {factor * error:.{digits}f}{unit}"
