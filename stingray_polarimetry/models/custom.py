"""A user's own function as a model."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError
from ..fitting.points import Points
from ..support import checks
from .base import Model, Parameter

Function = Callable[..., tuple[ArrayLike, ArrayLike]]
MAX_PARAMETERS = 12
_SCATTER = (3, 30, 300)  # of further guesses about the user's, in units of a change of 1 in χ²


class Custom(Model):
    """``start`` gives each parameter a first guess, or a range (low, high) to search."""

    n_starts = 3

    def __init__(self, points: Points, function: Function, start: Mapping[str, ArrayLike]) -> None:
        super().__init__(points)
        if not 0 < len(start) <= MAX_PARAMETERS:
            raise InvalidArgumentError(
                f"start must name the parameters, from 1 to the limit of {MAX_PARAMETERS}"
            )
        self._function, self._names = function, list(start)
        ranges = [_range(name, value) for name, value in start.items()]
        self.guess = np.array([guess for guess, *_ in ranges])
        try:
            first = self.expected(self.guess[None], points.value)
        except (TypeError, ValueError) as error:
            raise InvalidArgumentError(
                f"the model must take (x, {', '.join(start)}) and return PD and PA: {error}"
            ) from error
        if not np.isfinite(first).all():
            raise InvalidArgumentError("the model is not finite at start")
        self.parameters = tuple(
            Parameter(name, "", low, high, min(100 * self._unit_step(index, first), high - low))
            for index, (name, (_, low, high)) in enumerate(zip(start, ranges, strict=True))
        )

    def _unit_step(self, index: int, first: np.ndarray) -> float:
        """About the change of a parameter that moves the model by its error."""
        steps = 10.0 ** np.arange(-14, 12, 0.5)
        moved = self.guess + np.outer(steps, np.eye(self.guess.size)[index])
        for step, values in zip(steps, moved, strict=True):
            if (
                not np.abs(self.expected(values[None], first) - first)[0] ** 2 @ self.points.weight
                < 0.3
            ):
                return step
        return 0.01 * max(abs(self.guess[index]), 1)

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            pd, pa = self._function(x.flatten(), **dict(zip(self._names, values, strict=True)))
        pd, pa = checks.array("the model's PD", pd), checks.array("the model's PA", pa, "rad")
        return np.broadcast_to(pd, x.size).reshape(x.shape), np.broadcast_to(pa, x.size).reshape(
            x.shape
        )

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        curves = (self.curve(row, self.points.nodes) for row in values)
        with np.errstate(invalid="ignore"):
            return np.array([self.points.mean(pd * np.exp(2j * pa)) for pd, pa in curves])

    def starts(
        self, data: np.ndarray, held: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        rng, (low, high, scale) = (
            np.random.default_rng(0),
            np.array([p[2:5] for p in self.parameters]).T,
        )
        size = (40 * count if count > self.n_starts else count - 1, free.size)
        tried = self.guess + rng.normal(size=size) * scale / 100 * rng.choice(_SCATTER, size)
        bounded = np.isfinite(high - low)
        tried[:, bounded] = rng.uniform(low[bounded], high[bounded], (size[0], bounded.sum()))
        if len(tried) >= count:
            misses = np.abs(data[0] - self.expected(np.where(free, tried, held[0]), data)) ** 2
            tried = tried[np.argsort(misses @ self.points.weight)[:count]]
        return np.where(free, np.vstack([self.guess, tried]), held[:, None])


def _range(name: str, value: ArrayLike) -> tuple[float, float, float]:
    found = checks.array(f"start[{name!r}]", getattr(getattr(value, "si", None), "value", value))
    if (
        found.shape not in ((), (2,))
        or not np.isfinite(found).all()
        or (np.diff(found.ravel()) <= 0).any()
    ):
        raise InvalidArgumentError(
            f"start[{name!r}] must be a finite number, or a range (low, high)"
        )
    return (found.mean(), found[0], found[1]) if found.ndim else (float(found), -np.inf, np.inf)
