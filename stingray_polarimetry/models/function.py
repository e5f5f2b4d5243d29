"""A user's own function as a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError, UnsupportedOperationError
from ..support import checks
from .base import Model
from .bins import Bins
from .parameter import Parameter
from .rotating_vector import ORTHOGONAL_MODE

Function = Callable[..., tuple[ArrayLike, ArrayLike]]
MAX_PARAMETERS = 12
_SHOWN_IN_PERCENT = ("pd", "pd1", "pd2", "q_flux", "u_flux")


class UserFunction(Model):
    """``function(x, **parameters)`` gives PD and PA, for a flat ``x`` and one set of values.

    ``function`` is None for a fit that was read from a file, which cannot hold it.
    """

    form = "function"

    def __init__(self, function: Function | None, parameters: Sequence[Parameter]) -> None:
        self.function = function
        self.parameters = tuple(parameters)
        if any(one.name == "spin_pa" for one in parameters):
            self.note = ORTHOGONAL_MODE

    @classmethod
    def from_start(cls, function: Function, start: Mapping[str, ArrayLike]) -> Self:
        """``start`` names each parameter, with a first guess or a range (low, high) to search."""
        if not 0 < len(start) <= MAX_PARAMETERS:
            raise InvalidArgumentError(
                f"start must name the parameters, from 1 to the limit of {MAX_PARAMETERS}"
            )
        return cls(function, [_parameter(name, value) for name, value in start.items()])

    @classmethod
    def lost(cls, names: Sequence[str]) -> Self:
        """What is left of a function in a file: the names of its parameters."""
        return cls(None, [_parameter(name, 0.0) for name in names])

    def callable_function(self) -> Function:
        """The function, unless it was lost."""
        if self.function is None:
            raise UnsupportedOperationError(
                "a file cannot hold your function, nor a pickle one that cannot be imported by its "
                "name, such as a lambda; fit it again for this"
            )
        return self.function

    def polarization(self, x: np.ndarray, /, **values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The function's PD and PA as plain arrays with the shape of ``x``."""
        function = self.callable_function()
        with np.errstate(all="ignore"):
            pd, pa = function(x.flatten(), **values)
        pd = checks.array("the model's PD", pd)
        pa = checks.array("the model's PA", pa, "rad")
        return np.full(x.size, pd).reshape(x.shape), np.full(x.size, pa).reshape(x.shape)

    def in_bins(self, values: np.ndarray, bins: Bins) -> np.ndarray:
        """One row at a time, since the function need not broadcast."""
        curves = (self.polarization(bins.nodes, **self.by_name(row)) for row in values)
        with np.errstate(invalid="ignore"):
            return np.array([bins.mean(pd * np.exp(2j * pa)) for pd, pa in curves])

    def for_bins(self, bins: Bins) -> Self:
        """Try the function once, so that a wrong one gets a clear error."""
        guess = np.array([[one.first_guess for one in self.parameters]])
        try:
            expected = self.in_bins(guess, bins)
        except (TypeError, ValueError) as error:
            names = ", ".join(one.name for one in self.parameters)
            raise InvalidArgumentError(
                f"the model must take (x, {names}) and return PD and PA: {error}"
            ) from error
        if not np.isfinite(expected).all():
            raise InvalidArgumentError("the model is not finite at start")
        return self


def _in_si(value: object) -> object:
    return getattr(getattr(value, "si", None), "value", value)


def _parameter(name: str, start: ArrayLike) -> Parameter:
    """From a first guess or a range. A quantity is taken in SI units."""
    parts = start if isinstance(start, list | tuple) else None
    in_si = _in_si(start) if parts is None else [_in_si(part) for part in parts]
    numbers = checks.array(f"start[{name!r}]", in_si)
    is_range = numbers.shape == (2,) and numbers[0] < numbers[1]
    if not (np.isfinite(numbers).all() and (is_range or numbers.ndim == 0)):
        raise InvalidArgumentError(
            f"start[{name!r}] must be a finite number, or a range (low, high)"
        )
    percent = name in _SHOWN_IN_PERCENT
    if is_range:
        low, high = numbers
        isotropic = name == "inclination" and low >= 0 and high <= np.pi
        return Parameter(name, low=low, high=high, percent=percent, isotropic=bool(isotropic))
    return Parameter(name, guess=float(numbers), percent=percent)
