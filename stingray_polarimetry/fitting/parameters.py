"""Fix parameters at a user's values, and tie them between data sets."""

import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError
from ..models.parameter import Parameter
from ..support import checks
from .inputs.times import with_unit

V = TypeVar("V")
Values = Mapping[str, ArrayLike]
Groups = Mapping[str, Sequence[int]]  # by parameter, the number of the group that each set is in
_ANGLE_TOLERANCE = 2e-3  # radians


def tolerance(parameter: Parameter) -> float:
    """How far a user's value may pass a bound. An angle's bound may lie just short of 0 or π."""
    return _ANGLE_TOLERANCE if parameter.unit == "rad" else 0.0


def checked_values(
    parameters: Sequence[Parameter], argument: str, values: Values | None
) -> dict[str, float]:
    """A user's values of some of the parameters, in their units. ``argument`` is for messages."""
    named = by_parameter(parameters, argument, values)
    return {one.name: _checked_value(one, argument, value) for one, value in named}


def by_parameter(
    parameters: Sequence[Parameter], argument: str, given: Mapping[str, V] | None
) -> list[tuple[Parameter, V]]:
    """Match a user's names. In a joint fit ``phase0`` stands for any of ``phase0_1``, and so on."""
    if given is None:
        return []
    names = ", ".join(one.name for one in parameters)
    if not isinstance(given, Mapping):
        raise InvalidArgumentError(
            f"{argument} must be a dict with keys among {names}; got {given!r:.60}"
        )
    known = {one.name for one in parameters} | {one.base_name for one in parameters}
    if unknown := [str(name) for name in given if name not in known]:
        raise InvalidArgumentError(
            f"{argument} must be a dict with keys among {names}; "
            f"{_why_unknown(unknown[0], parameters)}"
        )
    matched = [(one, one.name if one.name in given else one.base_name) for one in parameters]
    in_order = list(given)
    matched = sorted(
        (pair for pair in matched if pair[1] in given), key=lambda pair: in_order.index(pair[1])
    )
    return [(one, given[key]) for one, key in matched]


def _why_unknown(name: str, parameters: Sequence[Parameter]) -> str:
    base, _, number = name.rpartition("_")
    same_base = [one for one in parameters if one.base_name == base]
    if not (number.isdigit() and same_base):
        return f"got {name!r:.60}"
    if same_base[0].set_number is None:
        return f"got {name!r}, but set {number} has no {base} of its own"
    return f"got {name!r}, but there is no set {number}"


def with_times_in_seconds(values: V, mjdref: float) -> V:
    """Values by name, with any date or duration as a quantity. Anything else is left as it is."""
    if not isinstance(values, Mapping):
        return values
    return cast(V, {name: with_unit(name, value, mjdref) for name, value in values.items()})


def _checked_value(parameter: Parameter, argument: str, value: object) -> float:
    label = f"{argument}[{parameter.name!r}]"
    number = checks.number(label, parameter.in_own_unit(value), parameter.unit)
    low, high = (-2 * np.pi, 2 * np.pi) if parameter.cyclic else (parameter.low, parameter.high)
    if not low - tolerance(parameter) <= number <= high + tolerance(parameter):
        allowed = f"from {low:.10g} to {high:.10g} {parameter.unit}".strip()
        message = f"{label} must be {allowed}; got {number:.10g}"
        if parameter.unit == "rad":
            message += "; degrees need their astropy unit"
        elif parameter.unit == "s":
            message += "; an MJD needs an astropy Time, and hours or days their astropy unit"
        raise InvalidArgumentError(message)
    return float(np.clip(number, low, high))


def rows_of_values(
    parameters: Sequence[Parameter],
    best: np.ndarray,
    free: np.ndarray,
    values: Values | Sequence[float] | np.ndarray,
) -> np.ndarray:
    """A sampler's values, filled up with the ``best`` ones: (parameter,) or (row, parameter).

    ``values`` has some parameters by name; or the ``free`` ones, or all of them, in order.
    """
    names = [one.name for one in parameters]
    if isinstance(values, Mapping):
        row = best.copy()
        for name, value in values.items():
            if name != "delta_chi2":  # so that one of a fit's modes can be passed as it is
                index = names.index(checks.choice("the parameter", name, names))
                own = parameters[index].in_own_unit(value)
                row[index] = checks.array(name, own, parameters[index].unit)
        return row
    given = checks.array("values", values)
    if given.ndim not in (1, 2) or given.shape[-1] not in (free.sum(), free.size):
        free_names = ", ".join(itertools.compress(names, free))
        raise InvalidArgumentError(f"values must hold {free_names}, in that order")
    if given.shape[-1] == free.size:
        return given
    rows = np.tile(best, (*given.shape[:-1], 1))
    rows[..., free] = given
    return rows


def tie(
    sets: Sequence[Sequence[Parameter]], shared: Collection[str], groups: Groups | None = None
) -> tuple[list[Parameter], list[np.ndarray]]:
    """Merge the parameters of several data sets.

    A ``shared`` parameter keeps its name, and gets the range that all the sets allow. Any other
    gets the number of its set, counted from 1, as in ``phase0_2``. One that is in ``groups``
    gets the number of its set's group instead, and has one value within that.

    Returns
    -------
    parameters : list of Parameter
    indices : list of numpy.ndarray
        For each set, the places of its own parameters in that list.
    """
    if unknown := set(shared) - {one.name for own in sets for one in own}:
        raise InvalidArgumentError(
            f"shared names {', '.join(sorted(unknown))}, but set 1 has no such parameter, nor has "
            "any other; "
            f"they have {', '.join(one.name for one in sets[0])}"
        )
    joint: dict[str, Parameter] = {}
    indices = []
    for number, own in enumerate(sets, start=1):
        names = []
        for parameter in own:
            owner = None if parameter.name in shared else number
            if owner and groups and parameter.name in groups:
                owner = groups[parameter.name][number - 1]
            name = parameter.name if owner is None else f"{parameter.name}_{owner}"
            if name in names or (name in joint and joint[name].set_number != owner):
                raise InvalidArgumentError(f"set {number} has two parameters named {name}")
            if name in joint:
                joint[name] = _common_range(joint[name], parameter, number)
            else:
                joint[name] = dataclasses.replace(parameter, name=name, set_number=owner)
            names.append(name)
        indices.append(np.array([list(joint).index(name) for name in names]))
    return list(joint.values()), indices


def _common_range(earlier: Parameter, parameter: Parameter, number: int) -> Parameter:
    low = max(earlier.low, parameter.low)
    high = min(earlier.high, parameter.high)
    if low >= high or earlier.unit != parameter.unit:
        raise InvalidArgumentError(
            f"{earlier.name} cannot be shared: its unit or range in data set {number} does not "
            "match those in the earlier ones"
        )
    scale = min(earlier.scale, parameter.scale)
    return dataclasses.replace(earlier, low=low, high=high, scale=scale)
