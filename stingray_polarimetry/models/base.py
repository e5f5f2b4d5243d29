"""What every model offers the search: its parameters, its values in the bins, and first guesses."""

from typing import NamedTuple

import numpy as np

from ..fitting.points import Points
from ..stokes import wrap


class Parameter(NamedTuple):
    name: str
    unit: str
    low: float
    high: float
    scale: float  # a change that matters, to set steps by
    cyclic: bool = False
    # The Δχ² that its worst value must reach for a constraint; more where noise has many tries.
    contrast: float = 9.0
    sharp: bool = False  # whether χ² has a cusp in it, like a change point's

    @classmethod
    def degree(cls, name: str) -> "Parameter":
        return cls(name, "", 0, 1, 1)

    @classmethod
    def angle(cls, name: str) -> "Parameter":
        return cls(name, "rad", -np.pi / 2, np.pi / 2, 1, cyclic=True)

    def near(self, values: np.ndarray, center: float) -> np.ndarray:
        """Cyclic values within half a period of ``center``."""
        return center + wrap(values - center, self.high - self.low) if self.cyclic else values


class Model:
    """Methods take many sets of parameters at once, as rows; and one row of data, or one each."""

    parameters: tuple[Parameter, ...]
    kind: str | None = None  # "time" or "phase", if it needs either
    n_hidden = 0  # parameters that `expected` solves for by itself
    n_starts = 1  # that a repeat of the search needs
    exact_starts = False  # whether a start's χ² is nearly the minimum's

    def __init__(self, points: Points) -> None:
        self.points = points

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """q + iu in each bin."""
        raise NotImplementedError

    def starts(
        self, data: np.ndarray, held: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """By row, up to ``count`` good guesses. Parameters that are not free stay as ``held``."""
        raise NotImplementedError

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """PD and a continuous PA at times or phases, for one set of parameters."""
        raise NotImplementedError

    def frame(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The PA of the source's own frame."""
        return self.curve(values, x)[1]

    def is_fluke(self, best: np.ndarray, rivals: np.ndarray) -> bool:
        """Whether the best fit's small lead over some rows of others may rest on one odd bin."""
        return False

    def trials(self, index: int) -> np.ndarray:
        """Values of one parameter that cover its range finely enough to find every mode."""
        one = self.parameters[index]
        return (
            np.linspace(one.low, one.high, 31) if np.isfinite(one.high - one.low) else np.empty(0)
        )

    def tidy(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The one to report, among sets of parameters that fit alike."""
        return np.array(
            [
                p.near(v, (p.low + p.high) / 2) if p.cyclic else v
                for p, v in zip(self.parameters, values, strict=True)
            ]
        )


def best_peaks(score: np.ndarray, count: int) -> np.ndarray:
    """In each row, the places of the highest local maxima."""
    if count == 1:
        return score.argmax(axis=1)[:, None]
    padded = np.pad(score, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = np.where((score > padded[:, :-2]) & (score >= padded[:, 2:]), score, -np.inf)
    return np.argsort(-peaks, axis=1)[:, :count]
