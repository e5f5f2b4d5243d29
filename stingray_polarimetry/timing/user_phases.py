"""Recover the spin from phases that another program gave to some times.

Phases are known only modulo one, so the cycles between them are counted first. A polynomial is
then fitted to the count, and a spline takes up what that leaves.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..exceptions import InvalidArgumentError
from ..support import checks
from .offsets import MAX_KNOTS, Knots, checked_knots

_TOLERANCE = 2e-5  # cycles, unless the phases themselves are rougher
_ROUGHEST = 1e-3  # the scatter, in cycles, of phases that were rounded to three decimals or so
_SAFE_CYCLES = 50  # a gap this short is counted right even with a Doppler shift of 0.5%
_GAPS_IN_A_BLOCK = 64  # for the local frequency
_FIRST_FIT_POINTS = 100_000
_NOT_SMOOTH = (
    "the phases are not one smooth function of time. They must be in cycles, and in the order of "
    "the times. Files that were tagged one by one can each have their own phase zero, as after "
    "xpphase: give the times and phases of one detector"
)


class Spin(NamedTuple):
    """The arguments of an `Ephemeris`."""

    epoch: float
    f0: float
    f1: float
    f2: float
    offsets: Knots | None


def spin_from_phases(time: ArrayLike, phase: ArrayLike) -> Spin:
    """See `Ephemeris.from_phases`."""
    time, phase = _checked(time, phase)
    count, scatter = _count_cycles(time, phase)
    tolerance = max(_TOLERANCE, 6 * scatter)
    some = slice(None, None, time.size // _FIRST_FIT_POINTS + 1)
    since = time - time[0]
    for degree in range(1, min(4, time.size - 1)):
        series = Polynomial.fit(since[some], count[some], degree)
        if np.abs(count - series(since)).max() < tolerance:
            return _spin(series, time[0], None)
    line = Polynomial.fit(since[some], count[some], 1)
    return _spin(line, time[0], _knots(time, count - line(since), tolerance))


def _checked(time: ArrayLike, phase: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """In order of time, with each time once, and with no blanks."""
    time = checks.array("time", time, "s")
    phase = checks.array("phase", phase, "cycle")
    if time.ndim != 1 or time.shape != phase.shape:
        raise InvalidArgumentError(
            f"time and phase must be two lists of one length; got {time.shape} and {phase.shape}"
        )
    known = np.isfinite(time) & np.isfinite(phase)
    time, first = np.unique(time[known], return_index=True)
    if time.size < 10:
        raise InvalidArgumentError(f"at least 10 times with a phase are needed; got {time.size}")
    phase = phase[known][first]
    if np.diff(phase).min() < -1.5:  # which neither a phase nor a count of cycles does
        raise InvalidArgumentError(
            f"phases must be in cycles; these run from {phase.min():.3g} to {phase.max():.3g}"
        )
    return time, phase


def _nearest(cycles: np.ndarray) -> np.ndarray:
    """Less the nearest whole number."""
    return cycles - np.rint(cycles)


def _mean_frequency(gap: np.ndarray, step: np.ndarray) -> float:
    """From the steps of phase over the gaps between times, in Hz.

    The shortest gaps hold less than a cycle. The frequency that they give tells how many cycles
    longer gaps hold, and so on up.
    """
    longest = np.partition(gap, 8)[8]
    short = gap <= longest
    forward = (step[short] + _ROUGHEST) % 1 - _ROUGHEST  # rounding can make a tiny step negative
    frequency = float(np.median(forward / gap[short]))
    while longest < gap.max() and abs(frequency) * longest < _SAFE_CYCLES:
        longest *= 3
        short = gap <= longest
        frequency += _nearest(step[short] - frequency * gap[short]).sum() / gap[short].sum()
    return frequency


def _count_cycles(time: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, float]:
    """The phases with their whole cycles put back, and their scatter about a smooth curve."""
    gap = np.diff(time)
    step = np.diff(phase)
    frequency = _mean_frequency(gap, step)
    if not frequency > 0:
        raise InvalidArgumentError(_NOT_SMOOTH)

    # The frequency changes with an orbit, so measure it locally, from the safe gaps.
    safe = np.flatnonzero(frequency * gap < _SAFE_CYCLES)
    if safe.size < 8:
        raise InvalidArgumentError(_NOT_SMOOTH)
    ahead = _nearest(step[safe] - frequency * gap[safe])
    starts = np.arange(0, safe.size, _GAPS_IN_A_BLOCK)
    shifts = np.add.reduceat(ahead, starts) / np.add.reduceat(gap[safe], starts)
    block_time = time[safe[np.minimum(starts + _GAPS_IN_A_BLOCK // 2, safe.size - 1)]]
    expected = (frequency + np.interp(time[:-1] + gap / 2, block_time, shifts)) * gap
    missed = _nearest(step - expected)

    # Half of the gaps are so short that they show only the phases' own rounding.
    shorter_half = safe[gap[safe] <= np.median(gap[safe])]
    scatter = float(np.sqrt(np.mean(missed[shorter_half] ** 2) / 2))
    if scatter > _ROUGHEST:
        raise InvalidArgumentError(_NOT_SMOOTH)
    whole_cycles = np.rint(expected + missed - step)
    return phase + np.r_[0, np.cumsum(whole_cycles)] - np.floor(phase[0]), scatter


def _knots(time: np.ndarray, offset: np.ndarray, tolerance: float) -> Knots:
    """As few of the points as give a spline within ``tolerance`` of them all.

    Each interval between knots that holds a bad point is cut at the point nearest its middle.
    """
    knots = np.array([0, time.size - 1])
    for stride in (time.size // _FIRST_FIT_POINTS + 1, 1):
        while True:
            spline = CubicSpline(time[knots], offset[knots], bc_type="natural")
            bad = np.flatnonzero(np.abs(spline(time[::stride]) - offset[::stride]) > tolerance)
            if bad.size == 0:
                break
            right = np.unique(np.searchsorted(knots, bad * stride))
            low = knots[right - 1]
            high = knots[right]
            middle = np.searchsorted(time, (time[low] + time[high]) / 2)
            knots = np.union1d(knots, np.clip(middle, low + 1, high - 1))
            if knots.size > MAX_KNOTS:
                raise InvalidArgumentError(_NOT_SMOOTH)
    return checked_knots((time[knots], offset[knots]))


def _spin(series: Polynomial, start: float, offsets: Knots | None) -> Spin:
    """From the cycles as a polynomial in the time since ``start``. The epoch is a whole cycle."""
    frequency = series.deriv()
    whole = math.floor(series(0))
    since = 0.0
    for _ in range(5):  # Newton's method
        since -= (series(since) - whole) / frequency(since)
    f0, f1, f2 = (float(series.deriv(order)(since)) for order in (1, 2, 3))
    return Spin(float(start + since), f0, f1, f2, offsets)
