"""Parameters as people read them: in degrees and per cent, to the digits that errors allow."""

import numpy as np

from ..binned.plots import Variable
from ..models.parameter import Parameter
from .profiles import Profile

_SECONDS_IN_A_DAY = 86400


def display_unit(parameter: Parameter) -> tuple[float, str]:
    """The factor by which a parameter's value is multiplied to be shown, and its unit then."""
    factor = 1.0
    unit, slash, per = parameter.unit.partition("/")
    if parameter.percent:
        factor = 100
        unit = "%"
    elif unit == "rad":
        factor = 180 / np.pi
        unit = "deg"
    if per == "s":
        factor *= _SECONDS_IN_A_DAY
        per = "day"
    return factor, unit + slash + per


def pivot_in_words(by: str, pivot: float) -> str:
    """What a trend is against, and where its PD and PA hold."""
    unit = Variable.of_bins(by).unit
    digits = ".1f" if by == "time" else ".4g"
    return f"in {by}, about {pivot:{digits}} {unit}".strip()


def value_in_words(
    parameter: Parameter, value: float, error: float, profile: Profile | None
) -> str:
    """One parameter. Its error is 0 if it is fixed, and NaN if it is unconstrained."""
    if np.isnan(error):
        return f"{parameter.name} not constrained"
    factor, unit = display_unit(parameter)
    if unit and not unit.startswith("%"):
        unit = f" {unit}"
    if error == 0:
        return f"{parameter.name} {factor * value:.10g}{unit} (fixed)"
    digits = max(1 - int(np.floor(np.log10(factor * error))), 0)
    return f"{parameter.name} {factor * value:.{digits}f} ± {factor * error:.{digits}f}{unit}"
