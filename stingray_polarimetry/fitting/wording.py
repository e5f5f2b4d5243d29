"""Parameters as people read them: in degrees and per cent, to the digits that errors allow."""

import numpy as np

from ..models.parameter import Parameter

_SHOWN_AS = {"rad": (180 / np.pi, "deg"), "rad/s": (86400 * 180 / np.pi, "deg/day")}


def display_unit(parameter: Parameter) -> tuple[float, str]:
    """The factor by which a parameter's value is multiplied to be shown, and its unit then."""
    if parameter.percent:
        return 100, "%"
    return _SHOWN_AS.get(parameter.unit, (1, parameter.unit))


def value_in_words(parameter: Parameter, value: float, error: float) -> str:
    """One parameter. Its error is 0 if it is fixed, and NaN if it is unconstrained."""
    if np.isnan(error):
        return f"{parameter.name} not constrained"
    factor, unit = display_unit(parameter)
    if unit not in ("", "%"):
        unit = f" {unit}"
    if error == 0:
        return f"{parameter.name} {factor * value:.10g}{unit} (fixed)"
    digits = max(1 - int(np.floor(np.log10(factor * error))), 0)
    return f"{parameter.name} {factor * value:.{digits}f} ± {factor * error:.{digits}f}{unit}"
