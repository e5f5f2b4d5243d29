"""A smooth curve of phase against time, for what a polynomial spin cannot follow."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from ..exceptions import InvalidArgumentError
from ..support import checks

MAX_KNOTS = 50_000

# The knots' times in seconds, and the curve's values there in cycles.
Knots = tuple[tuple[float, ...], tuple[float, ...]]


def checked_knots(offsets: Sequence[Sequence[float] | np.ndarray]) -> Knots:
    """A user's knots as tuples, which an ephemeris can compare and hash."""
    if not np.iterable(offsets) or len(offsets) != 2:
        raise InvalidArgumentError("offsets must be a pair: times in seconds, and cycles")
    time = checks.array("the times of offsets", offsets[0], "s")
    cycles = checks.array("the cycles of offsets", offsets[1], "cycle")
    if time.ndim != 1 or time.shape != cycles.shape or not 2 <= time.size <= MAX_KNOTS:
        raise InvalidArgumentError(
            f"offsets must be two lists of one length, from 2 to {MAX_KNOTS:,}; got shapes "
            f"{time.shape} and {cycles.shape}"
        )
    if not (np.isfinite([time, cycles]).all() and (np.diff(time) > 0).all()):
        raise InvalidArgumentError("offsets must be finite, and their times must increase")
    return tuple(time.tolist()), tuple(cycles.tolist())


@functools.lru_cache(maxsize=8)
def _spline(knots: Knots) -> CubicSpline:
    return CubicSpline(*knots, bc_type="natural")


def offset_at(knots: Knots, time: np.ndarray) -> np.ndarray:
    """Cycles: a natural cubic spline through the knots, held at its end values beyond them."""
    return _spline(knots)(np.clip(time, knots[0][0], knots[0][-1]))


def slope_at(knots: Knots, time: np.ndarray) -> np.ndarray:
    """The derivative of `offset_at`, in Hz."""
    inside = np.clip(time, knots[0][0], knots[0][-1])
    return np.where(inside == time, _spline(knots)(inside, 1), 0.0)
