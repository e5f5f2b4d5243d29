"""Does the background's polarised flux change, with the spacecraft's orbit or in a few orbits?

Solar flares light the detectors with polarised X-rays, on the sunlit part of an orbit. The rest of
the background is unpolarised, however its rate changes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import gti as gtis
from .. import significance, stokes
from ..binned.axes import time_axis
from ..binned.edges import interval_of
from ..events.cube import stokes_cube
from ..exceptions import InsufficientDataError
from ..ixpe.mission import ORBIT_PERIOD
from .check import FALSE_ALARM, FEWEST_EVENTS, SMALLEST_SHIFT, Finding, per_cent
from .parts import constancy_log_p
from .regions import Regions, numbered_axis

LONG_GAP = 300.0  # seconds; the Earth and the radiation belts make longer ones
_N_PHASES = 8
# Runs of cells, as their length and where the first starts. A flare that one set splits lies
# within a run of the next.
_RUNS = ((1, 0), (2, 0), (2, 1), (8, 0), (8, 4), (32, 0), (32, 16))
_PERIOD_RANGE = 0.03  # either side of the nominal period, which falls as the orbit decays
_MOST_PERIODS = 4000
_LEAST_MODULATION = 0.1  # of the good time at the period; an occulted source has about 0.5
_MOST_WINGS = 0.05  # of a source's counts that a background region is taken to hold


class _Grid(NamedTuple):
    """Equal cells of time, of which only those with good time are kept."""

    start: float
    step: float
    numbers: np.ndarray  # counted from the start

    @property
    def edges(self) -> np.ndarray:
        """A cell's bin also takes in any gap after it."""
        return self.start + self.step * np.append(self.numbers, self.numbers[-1] + 1)


class _Cells(NamedTuple):
    """Bins of time, each an eighth of an orbit, or sums of them."""

    exposure: np.ndarray
    source: stokes.StokesSums  # of the source's region, with nothing subtracted
    background: stokes.StokesSums  # negative, and scaled to the source's region

    def joined(self, label: np.ndarray) -> "_Cells":
        """The sums of the cells that share a label."""

        def add(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((label.max() + 1, *values.shape[1:]))
            np.add.at(sums, label, values)
            return sums

        return _Cells(
            add(self.exposure),
            stokes.StokesSums(add(self.source.array)),
            stokes.StokesSums(add(self.background.array)),
        )


class _Flux(NamedTuple):
    """The background's polarised flux, in the cells that have enough events."""

    cell: np.ndarray
    value: np.ndarray  # complex, for each second
    error: np.ndarray
    size: np.ndarray  # as a share of the flux in the source's region


class Flares:
    """The two checks of the background, which share one pass over the events."""

    def __init__(self, regions: Regions) -> None:
        self._regions = regions
        self._period = orbital_period(regions.source.gti)

    @cached_property
    def _grid(self) -> _Grid:
        gti = self._regions.source.gti
        # With no orbit to follow, a short observation still gets several cells.
        step = (self._period or min(ORBIT_PERIOD, gtis.exposure(gti))) / _N_PHASES
        first, last = ((visits(gti) - gti[0, 0]) // step).T
        occupied, _ = gtis.whole_numbers(first, last)
        return _Grid(gti[0, 0], step, np.unique(occupied).astype(int))

    @cached_property
    def _cells(self) -> _Cells:
        source = self._regions.source
        background = self._regions.background
        if background is None:
            raise InsufficientDataError("these events have no background region")
        axis = time_axis(source, self._grid.edges)
        same_bins = numbered_axis(
            "time", axis.size, lambda part: interval_of(background.time[part], axis.edges)
        )
        cube = stokes_cube(source, axis)
        return _Cells(cube.exposure(), cube.sums, stokes_cube(background, same_bins).sums)

    def by_phase(self) -> Finding:
        """The test of constancy in eighths of the orbit."""
        cells = self._cells
        if self._period is None:
            raise InsufficientDataError(
                "the good time has no regular gaps to give the phase of the spacecraft's orbit"
            )
        flux = _polarized_flux(cells.joined(self._grid.numbers % _N_PHASES))
        size = float(flux.size[np.argmax(np.abs(flux.value) / flux.error)])
        words = (
            f"in the worst of {flux.cell.size} phases of the {self._period / 60:.0f} minute "
            f"orbit, the background's polarised flux is {per_cent(size)} of the source "
            "region's flux"
        )
        return Finding(constancy_log_p(flux.value, flux.error), words, size, SMALLEST_SHIFT)

    def by_time(self) -> Finding:
        """The cell, or run of 2, 8 or 32 cells, that lies farthest from the mean of all."""
        cells = self._cells
        grid = self._grid
        found = []
        for length, first in _RUNS:
            runs, run_of_cell = np.unique((grid.numbers - first) // length, return_inverse=True)
            try:
                flux = _polarized_flux(cells.joined(run_of_cell))
            except InsufficientDataError:
                continue
            weights = flux.error**-2
            miss = np.abs(flux.value - np.average(flux.value, weights=weights))
            log_p = stokes.unpolarized_log_p(miss, np.sqrt(flux.error**2 - 1 / weights.sum()))
            # Beside a flare the quiet times differ from the mean too, but they are not at fault.
            log_p = np.maximum(log_p, stokes.unpolarized_log_p(np.abs(flux.value), flux.error))
            starts = grid.start + grid.step * (first + length * runs[flux.cell])
            found.append([log_p, flux.size, starts, starts + grid.step * length])
        if not found:
            raise InsufficientDataError("the background region has too few events")
        log_p, sizes, start, stop = np.concatenate(found, axis=1)
        worst, chance = _worst_of(log_p, sizes)
        words = (
            f"at its worst, from {start[worst]:.0f} to {stop[worst]:.0f} s, the background's "
            f"polarised flux is {per_cent(sizes[worst])} of the source region's flux"
        )
        return Finding(chance, words, float(sizes[worst]), SMALLEST_SHIFT)


def _polarized_flux(cells: _Cells) -> _Flux:
    r"""The background's polarised flux B, less the share b of the source's own, S.

    .. math:: F = (B - b S) / T, \qquad B = \sum a (Q + iU)

    for the exposure T. A background region holds the source's wings, which change as the source
    does. So b is fitted, from zero up to the most that wings can be.
    """
    sums = cells.background
    n_effective = sums.w**2 / np.where(sums.ww > 0, sums.ww, np.inf)
    index = np.flatnonzero((n_effective >= FEWEST_EVENTS / 2) & (cells.source.w > 0))
    if index.size < 2:
        raise InsufficientDataError("the background region has too few events")
    exposure = cells.exposure[index]
    background = sums[index]
    net = cells.source[index] + background
    value = -(background.aq + 1j * background.au) / exposure
    variance = (background.aq_aq + background.au_au) / 2 / exposure**2
    own = (net.aq + 1j * net.au) / exposure
    own_variance = (net.aq_aq + net.au_au) / 2 / exposure**2

    change = own - np.average(own, weights=1 / variance)
    slope = np.sum((change.conj() * value).real / variance) / np.sum(np.abs(change) ** 2 / variance)
    scale = -background.net_variance.sum() / background.net.sum()
    all_of_background = -background.w.sum() / max(net.w.sum(), -background.w.sum())
    share = np.clip(np.nan_to_num(slope), 0, min(_MOST_WINGS * scale, all_of_background))
    value = value - share * own
    error = np.sqrt(variance + share**2 * own_variance)
    return _Flux(index, value, error, np.abs(value) * exposure / cells.source.w[index])


def _worst_of(log_p: np.ndarray, sizes: np.ndarray) -> tuple[int, float]:
    """Which of many times to report, and its log p with all of them counted as trials.

    It is the most significant of those that are large enough to matter, so that a small and sure
    flare cannot hide a large one. If none of those is significant, it is the most significant one.
    """
    after_trials = significance.after_trials(log_p)
    matters = (sizes > SMALLEST_SHIFT) & (after_trials < np.log(FALSE_ALARM))
    worst = int(np.argmin(np.where(matters, log_p, np.inf) if matters.any() else log_p))
    return worst, float(after_trials[worst])


def visits(gti: np.ndarray) -> np.ndarray:
    """The good time with its short gaps closed."""
    opens = np.r_[True, gti[1:, 0] - gti[:-1, 1] > LONG_GAP]
    return np.column_stack([gti[opens, 0], gti[np.r_[opens[1:], True], 1]])


def orbital_period(gti: np.ndarray) -> float | None:
    r"""The period in seconds at which the Earth cuts the good time, or None if it does not.

    It is the one near the nominal period that gives the most modulation,

    .. math:: \left| \int_{\rm good} e^{i \omega t} \, dt \right| \Big/ \int_{\rm good} dt
    """
    seen = visits(gti) - gti[0, 0]
    if len(seen) < 3 or seen[-1, 1] < 2 * ORBIT_PERIOD:
        return None
    # Neighbouring trials drift apart by a fiftieth of a cycle over the span.
    count = min(int(100 * _PERIOD_RANGE * seen[-1, 1] / ORBIT_PERIOD) + 3, _MOST_PERIODS)
    periods = ORBIT_PERIOD * (1 + _PERIOD_RANGE * np.linspace(-1, 1, count))
    integrals = [
        abs(np.diff(np.exp(2j * np.pi * seen / period)).sum()) * period / (2 * np.pi)
        for period in periods
    ]
    if max(integrals) < _LEAST_MODULATION * gtis.exposure(seen):
        return None
    return float(periods[np.argmax(integrals)])
