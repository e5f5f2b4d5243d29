"""Keep all that is drawn on one panel of PA on the same 180° branch."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes


class Branch(NamedTuple):
    """How the first result on a panel was drawn."""

    variable: str
    to_axis: Callable[[np.ndarray], np.ndarray]  # from the variable to places on the x axis
    x: np.ndarray
    pa: np.ndarray  # in radians, at ``x``; or for a fold the middle of its 180°, at any one place

    def turns_to(self, x: np.ndarray, pa: np.ndarray) -> float:
        """The multiple of π to add to another result's unwrapped PA, to bring it nearest."""
        apart = np.interp(x, self.x, self.pa) - pa
        return (
            float(np.pi * np.round(np.nanmedian(apart) / np.pi))
            if np.isfinite(apart).any()
            else 0.0
        )


_BRANCHES: WeakKeyDictionary[Axes, Branch] = WeakKeyDictionary()


def branch_of(ax: Axes) -> Branch | None:
    """That of the PA which is on a panel already, if any is."""
    return _BRANCHES.get(ax) if ax.has_data() else None


def placed(ax: Axes, own: Branch) -> np.ndarray:
    """A result's PA, on the panel's branch. The first result that has any PA sets that."""
    if earlier := branch_of(ax):
        return own.pa + earlier.turns_to(own.x, own.pa)
    known = np.isfinite(own.pa)
    if known.any():
        _BRANCHES[ax] = own._replace(x=own.x[known], pa=own.pa[known])
    return own.pa
