"""The prior that a sampler needs: bounded in every parameter, so that the posterior is proper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..caveats import warn
from ..models.parameter import Parameter
from .datasets.base import Dataset
from .inputs.priors import Prior
from .profiles import Profile

_NEGLIGIBLE = 25.0  # a Δχ² beyond which there is no posterior to speak of
_PERIODS = (1.0, np.pi, 2 * np.pi)  # that a parameter of a user's function is tried for
_REACH = 30  # scales either way, for a parameter that nothing bounds


@dataclass(frozen=True)
class FullPrior:
    """A density for every free parameter, within `bounds`.

    It is the user's own where there is one. By default it is sin i for an inclination, so that the
    axis may point anywhere alike; 1/x for a scale; and flat for the rest.
    """

    parameters: Sequence[Parameter]
    priors: Mapping[str, Prior]
    bounds: dict[str, tuple[float, float]]

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        best: np.ndarray,
        profiles: Mapping[str, Profile],
        priors: Mapping[str, Prior],
    ) -> Self:
        """For the parameters that have ``profiles``, which are the free ones."""
        bounds = {}
        for index, parameter in enumerate(dataset.parameters):
            name = parameter.name
            if name not in profiles:
                continue
            if parameter.cyclic:
                bounds[name] = _one_turn(parameter, best[index], profiles[name])
            elif parameter.is_bounded or name in priors:
                bounds[name] = (float(parameter.low), float(parameter.high))
            else:
                bounds[name] = _made_finite(dataset, index, best, profiles[name])
        return cls(dataset.parameters, priors, bounds)

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Up to a constant, for values of shape (row, parameter)."""
        total = np.zeros(len(rows))
        for parameter, values in zip(self.parameters, rows.T, strict=True):
            if parameter.name not in self.bounds:
                continue
            low, high = self.bounds[parameter.name]
            inside = (values >= low) & (values <= high)
            total[~inside] = -np.inf
            total[inside] += self._log_density(parameter, values[inside])
        return total

    def _log_density(self, parameter: Parameter, values: np.ndarray) -> np.ndarray | float:
        if parameter.name in self.priors:
            return self.priors[parameter.name].log_density(values)
        with np.errstate(divide="ignore"):
            if parameter.isotropic:
                return np.log(np.sin(values))
            return -np.log(values) if parameter.logarithmic else 0.0


def _one_turn(parameter: Parameter, best: float, profile: Profile) -> tuple[float, float]:
    """The usual range; or one about the best value, if the usual one would cut the peak in two."""
    at_edge = np.interp(parameter.near(np.array(parameter.low), best), profile.at, profile.delta)
    if (
        at_edge >= min(_NEGLIGIBLE, profile.delta.max() - 1)
        and parameter.low <= best <= parameter.high
    ):
        return float(parameter.low), float(parameter.high)
    return float(best - parameter.width / 2), float(best + parameter.width / 2)


def _made_finite(
    dataset: Dataset, index: int, best: np.ndarray, profile: Profile
) -> tuple[float, float]:
    """A range for a parameter that was given none: one period, or all that the data allow."""
    center = float(best[index])
    if profile.delta.max() > 1e-3:  # one that has no effect would seem to have any period
        for period in _PERIODS:
            rows = np.tile(best, (4, 1))
            rows[:, index] += period * np.array([0, 1, 0.3, 1.3])
            at, shifted = dataset.statistic(rows).reshape(2, 2).T
            if np.allclose(at, shifted, rtol=1e-7, atol=1e-7):
                return center - period / 2, center + period / 2
    if min(profile.delta[[0, -1]]) > _NEGLIGIBLE:
        low, high = profile.interval(_NEGLIGIBLE)
        return 2 * low - center, 2 * high - center
    parameter = dataset.parameters[index]
    reach = _REACH * parameter.scale / 100
    low, high = np.clip(profile.interval(_NEGLIGIBLE), center - reach, center + reach).tolist()
    warn(
        "arbitrary_range",
        f"nothing bounds {parameter.name}, so the posterior is cut off at {low:.4g} and "
        f"{high:.4g}, on which it then depends; give it a range in start, or a prior",
    )
    return low, high
