"""A model's parameter: its name, unit and range, and what a search should know of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from astropy.units import Quantity

from ..stokes import wrap


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model. It holds no value, so a model can be shared between fits.

    Attributes
    ----------
    name, unit : str
        The unit is one that astropy knows, or empty.
    low, high : float
        The range that is searched.
    scale : float
        A change that matters, which sets the optimiser's steps. If it is NaN, a fit takes 100
        times the change that moves the model by one error bar.
    cyclic : bool
        Whether the model repeats with the period ``high - low``.
    contrast : float
        The parameter is unconstrained unless its worst value is worse than its best by this Δχ².
        Raise it where the range holds many independent trials, as that of a frequency does.
    sharp : bool
        Whether χ² has a cusp in this parameter, as it has in the time of a step.
    guess : float, optional
        The first guess. By default it is the middle of the range.
    percent : bool
        Whether it is a fraction that is shown in per cent.
    decisive : bool
        Whether all the other parameters mean nothing when this one is unconstrained.
    logarithmic : bool
        Whether it is a positive scale, which is judged, drawn and sampled in its logarithm.
    isotropic : bool
        Whether it is the inclination of an axis, whose default prior is sin i.
    set_number : int, optional
        In a joint fit, the one data set that it belongs to, counted from 1. Its name ends in that.
    """

    name: str
    unit: str = ""
    low: float = -np.inf
    high: float = np.inf
    scale: float = np.nan
    cyclic: bool = False
    contrast: float = 9.0
    sharp: bool = False
    guess: float | None = None
    percent: bool = False
    decisive: bool = False
    logarithmic: bool = False
    isotropic: bool = False
    set_number: int | None = None

    @classmethod
    def pd(cls, name: str = "pd") -> Self:
        """A polarisation degree, as a fraction."""
        return cls(name, "", 0, 1, scale=1, percent=True)

    @classmethod
    def pa(cls, name: str = "pa") -> Self:
        """A polarisation angle in radians, which repeats after π."""
        return cls(name, "rad", -np.pi / 2, np.pi / 2, scale=1, cyclic=True)

    @property
    def base_name(self) -> str:
        """Its name in the model, without any number of a data set."""
        return self.name if self.set_number is None else self.name.rpartition("_")[0]

    @property
    def width(self) -> float:
        """The width of the range, which for a cyclic parameter is its period."""
        return self.high - self.low

    @property
    def is_bounded(self) -> bool:
        """Whether the range is finite."""
        return bool(np.isfinite(self.width))

    @property
    def first_guess(self) -> float:
        """`guess` if there is one; or else the middle of the range, or its point nearest zero."""
        if self.guess is not None:
            return self.guess
        if self.is_bounded:
            return (self.low + self.high) / 2
        return float(np.clip(0, self.low, self.high))

    def in_own_unit(self, value: object) -> object:
        """A quantity for a parameter that has no unit is taken in SI units, or in cycles."""
        if isinstance(value, Quantity) and not self.unit:
            is_phase = self.cyclic and value.unit.is_equivalent("rad")
            return value.to_value("cycle") if is_phase else value.si.value
        return value

    def near(self, values: np.ndarray, center: float) -> np.ndarray:
        """The same values, moved by whole periods to within half a period of ``center``."""
        if not self.cyclic:
            return values
        return center + wrap(values - center, self.width)
