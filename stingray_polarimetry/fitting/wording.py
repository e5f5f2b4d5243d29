"""Parameters as people read them: in degrees and per cent, to the digits that errors allow."""

import enum
from typing import NamedTuple, Self

import numpy as np

from ..binned.plots import Variable
from ..models.parameter import Parameter
from .profiles import ONE_SIGMA, Profile, level_for
from .verdicts import bounds_reached

_SECONDS_IN_A_DAY = 86400
_LOPSIDED = 1.5  # the ratio of the two errors above which both are shown
_WIDEST_99 = 1.6 * 2.576  # half the 99% interval, in errors, above which no error is shown


class Description(NamedTuple):
    """A fit in words."""

    model: str
    values: str
    goodness: str


class Form(enum.Enum):
    """How a parameter's profile is best quoted."""

    SYMMETRIC = enum.auto()
    LOPSIDED = enum.auto()
    LONG_TAILED = enum.auto()
    UPPER_LIMIT = enum.auto()
    LOWER_LIMIT = enum.auto()


class Estimate(NamedTuple):
    """A parameter's 68% and 99% intervals. The second is None if it holds the whole range."""

    form: Form
    interval: tuple[float, float]
    interval_99: tuple[float, float] | None

    @classmethod
    def of(cls, parameter: Parameter, value: float, profile: Profile) -> Self:
        low, high = profile.interval(level_for(parameter, ONE_SIGMA))
        low_99, high_99 = profile.interval(level_for(parameter, 0.99))
        at_low, at_high = bounds_reached(parameter, low, high)
        errors = (value - low, high - value)
        if at_low and not at_high:
            form = Form.UPPER_LIMIT
        elif at_high and not at_low:
            form = Form.LOWER_LIMIT
        elif high_99 - low_99 > _WIDEST_99 * (high - low):
            form = Form.LONG_TAILED
        elif max(errors) > _LOPSIDED * min(errors):
            form = Form.LOPSIDED
        else:
            form = Form.SYMMETRIC
        is_anything = high_99 - low_99 > 0.98 * parameter.width
        return cls(form, (low, high), None if is_anything else (low_99, high_99))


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


def pivot_in_words(by: str, pivot: float | np.ndarray) -> str:
    """What a trend is against, and where its PD and PA hold."""
    unit = Variable.of_bins(by).unit
    digits = ".1f" if by == "time" else ".4g"
    places = " and ".join(f"{one:{digits}}" for one in np.atleast_1d(pivot))
    return f"in {by}, about {places} {unit}".strip()


def value_in_words(
    parameter: Parameter, value: float, error: float, profile: Profile | None
) -> str:
    """One parameter. Its error is 0 if it is fixed, and NaN if it is unconstrained.

    A plus-or-minus invites the reader to scale it, so it is kept for a profile that is close to a
    parabola. Any other is given as a limit, as two errors, or as its 68% and 99% intervals.
    """
    if np.isnan(error):
        return f"{parameter.name} not constrained"
    factor, unit = display_unit(parameter)
    if unit and not unit.startswith("%"):
        unit = f" {unit}"
    if error == 0:
        return f"{parameter.name} {factor * value:.10g}{unit} (fixed)"
    if profile is None:
        digits = _decimals(factor * error)
        return f"{parameter.name} {factor * value:.{digits}f} ± {factor * error:.{digits}f}{unit}"
    return f"{parameter.name} {_estimate_in_words(parameter, value, profile, factor, unit)}"


def _estimate_in_words(
    parameter: Parameter, value: float, profile: Profile, factor: float, unit: str
) -> str:
    estimate = Estimate.of(parameter, value, profile)
    low, high = estimate.interval
    error = (high - low) / 2
    decimals = _decimals(factor * error)

    def shown(number: float) -> str:
        return f"{factor * number:z.{decimals}f}"

    level = "68%" if estimate.interval_99 else "68%; anything at 99%"
    if estimate.form is Form.UPPER_LIMIT:
        return f"< {shown(high)}{unit} ({level})"
    if estimate.form is Form.LOWER_LIMIT:
        return f"> {shown(low)}{unit} ({level})"
    if estimate.form is Form.LONG_TAILED:
        wide = " to ".join(map(shown, estimate.interval_99)) if estimate.interval_99 else "anything"
        return f"{shown(value)}{unit} ({shown(low)} to {shown(high)} at 68%, {wide} at 99%)"
    if estimate.form is Form.LOPSIDED:
        return f"{shown(value)} +{shown(high - value)} -{shown(value - low)}{unit}"
    return f"{shown(value)} ± {shown(error)}{unit}"


def _decimals(error: float) -> int:
    """As many as show two digits of an error."""
    return max(1 - int(np.floor(np.log10(error))), 0)
