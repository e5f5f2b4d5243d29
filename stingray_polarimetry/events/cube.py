"""Stokes sums in the bins of any axes. The mean, the bins, the fold and the fits all read these.

`binned` has the axes: of time, energy, phase, detector, channel, rate, hardness or a function.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import gti as gtis
from .. import stokes
from ..caveats import warn
from ..exceptions import InvalidArgumentError, UnsupportedOperationError
from ..support.parallel import add_up, map_ordered
from .observation import Observation, require_finite

MAX_CELLS = 1_000_000
Label = Callable[[slice], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Axis:
    """One way to sort an observation's events into n bins.

    Attributes
    ----------
    name : str
        What the bins are of.
    edges, center : numpy.ndarray
        The n + 1 edges, and the n centres.
    label : callable
        From a slice of the observation's events to their bins: 1 to n, with 0 for those below the
        first edge and n + 1 for those above the last.
    exposure : numpy.ndarray, optional
        Seconds in each bin, if the bins share out the good time. Bins of energy do not.
    intervals : numpy.ndarray, optional
        Rows of (start, stop, bin from zero), if each bin's good time is listed.
    exposure_within : callable, optional
        From any part of the good time to the seconds that each bin has of it, if that is known.
    exposure_by_detector : numpy.ndarray, optional
        A row of ``exposure`` for each detector that has events, if their bins differ in time.
    """

    name: str
    edges: np.ndarray
    center: np.ndarray
    label: Label
    exposure: np.ndarray | None = None
    intervals: np.ndarray | None = None
    exposure_within: Callable[[np.ndarray], np.ndarray] | None = None
    exposure_by_detector: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self.center.size


@dataclass(frozen=True)
class StokesCube:
    """The Stokes sums of an observation, with one dimension for each axis.

    ``less_off_pulse`` says that a range of pulse phase has been subtracted from the sums.
    """

    observation: Observation
    axes: tuple[Axis, ...]
    sums: stokes.StokesSums
    less_off_pulse: bool = False

    @property
    def is_subtracted(self) -> bool:
        """Whether the sums are net of any kind of background."""
        return self.observation.has_background or self.less_off_pulse

    def marginal(self, *names: str) -> Self:
        """The cube of these axes alone, in their present order, summed over the others' bins."""
        known = [axis.name for axis in self.axes]
        if not set(names) <= set(known):
            raise InvalidArgumentError(f"the axes are {known}; got {list(names)}")
        summed = tuple(i for i, name in enumerate(known) if name not in names)
        for index in summed:
            _require_all_good_time(self.axes[index], self.observation.gti)
        kept = tuple(axis for axis in self.axes if axis.name in names)
        return replace(self, axes=kept, sums=self.sums.sum(axis=summed))

    def exposure(self) -> np.ndarray:
        """Each cell's good time, in seconds."""
        timed = [axis for axis in self.axes if axis.exposure is not None]
        if not timed:
            seconds = np.array(gtis.exposure(self.observation.gti))
        elif len(timed) == 1:
            seconds = np.asarray(timed[0].exposure)
        else:
            seconds = _joint_exposure(timed, self.observation.gti)
        shape = [1 if axis.exposure is None else axis.size for axis in self.axes]
        return np.broadcast_to(seconds.reshape(shape), self.sums.shape).copy()

    def rate(self) -> tuple[np.ndarray, np.ndarray]:
        """Counts per second less the background, and their Poisson error. NaN with no exposure."""
        exposure = self.exposure()
        exposure[exposure <= 0] = np.nan
        return self.sums.net / exposure, np.sqrt(self.sums.net_variance) / exposure

    def mean(self) -> stokes.MeanStokes:
        """Each cell's polarisation, with a significance that holds for any angles."""
        mean = stokes.mean_stokes(self.sums, self.is_subtracted)
        odd = stokes.unlike_a_polarimeter(self.sums, mean)
        if not odd.any():
            return mean
        warn(
            "odd_angles",
            "the angles are not spread as a polarimeter's are, or a few events outweigh the rest, "
            "so the significance is a cautious bound; check the angles and the modulation factor",
        )
        mu = self.observation.columns.mu
        with np.errstate(divide="ignore", invalid="ignore"):
            cautious = stokes.cautious_log_p(self.sums, mean, mu.max() if mu.size else 1.0)
        return mean._replace(log_p=np.where(odd, cautious, mean.log_p))

    def error_if_constant(self) -> np.ndarray:
        """See `stokes.error_if_constant`."""
        return stokes.error_if_constant(self.sums, self.is_subtracted)

    def scale_err(self) -> np.ndarray:
        """The relative error of the net weight, by which q and u are divided; or 0, if not net."""
        if not self.is_subtracted:
            return np.zeros(self.sums.shape)
        return np.sqrt(self.sums.ww) / np.where(self.sums.w > 0, self.sums.w, np.inf)

    def warn_of_blanks(self, expected: np.ndarray | bool = True) -> None:
        """Say why some cells have no polarisation, among those that are ``expected`` to."""
        sparse = (self.sums.n_events < 2) & expected
        if sparse.any():
            warn(
                "too_few_events",
                f"{sparse.sum()} of the {sparse.size} bins have under two events, so they have no "
                "polarisation",
                bands=np.flatnonzero(sparse),
            )
        lost = ~sparse & ~stokes.net_counts_detected(self.sums.w, self.sums.ww) & expected
        if self.is_subtracted and lost.any():
            warn(
                "lost_in_background",
                f"in {lost.sum()} of the {lost.size} bins the source is under 3 sigma above its "
                "background, so they have no polarisation",
                bands=np.flatnonzero(lost),
            )


def stokes_cube(observation: Observation, *axes: Axis, mu_weighted: bool = True) -> StokesCube:
    """Sum the events of the good time in the bins of any number of axes. With none, sum them all.

    Events that lie outside the edges of any axis are left out.
    """
    # Each axis has two more bins while it is filled, for the events below and above its edges.
    padded = [axis.size + 2 for axis in axes]
    n_cells = math.prod(padded)
    if n_cells > MAX_CELLS:
        raise InvalidArgumentError(
            f"these bins make {n_cells:,} cells, past the limit of {MAX_CELLS:,}; use fewer"
        )

    def cell_of(part: slice) -> np.ndarray:
        if not axes:
            return np.zeros(part.stop - part.start, int)
        if len(axes) == 1:
            return axes[0].label(part)
        return np.ravel_multi_index([axis.label(part) for axis in axes], padded)

    sums = _sum_by_label(observation, cell_of, n_cells, mu_weighted).reshape(*padded)
    within_edges = tuple(slice(1, -1) for _ in axes)
    return StokesCube(observation, axes, sums[within_edges])


def _sum_by_label(
    observation: Observation, label: Label, size: int, mu_weighted: bool
) -> stokes.StokesSums:
    """The pass over the good time's events, which ``label`` numbers from 0 to ``size`` - 1."""

    def work(part: slice) -> list[stokes.StokesSums]:
        c = observation.columns.cut(part)
        return [stokes.sum_stokes(label(part), size, c.q, c.u, c.mu, c.weight, c.sign, mu_weighted)]

    (sums,) = add_up(map_ordered(work, observation.good_chunks()))
    require_finite(sums.array)
    return sums


def _require_all_good_time(axis: Axis, gti: np.ndarray) -> None:
    """Refuse to sum over bins that cover part of the time, whose exposure would be forgotten."""
    if axis.exposure is not None and axis.exposure.sum() < 0.999 * gtis.exposure(gti):
        raise UnsupportedOperationError(
            f"the bins of {axis.name} cover only part of the good time, so they cannot be summed "
            "away; select that part of the events first"
        )


def _joint_exposure(axes: Sequence[Axis], gti: np.ndarray) -> np.ndarray:
    """The seconds of ``gti`` in each cell of some axes that all share out the time.

    This is no product of their own exposures: a short bin of time holds only some phases. So an
    axis whose intervals are listed is taken bin by bin, and the others share out each of those.
    """
    if all(axis.exposure_within for axis in axes):
        if len(axes) == 1 and axes[0].exposure_within:
            return axes[0].exposure_within(gti)
        for index, axis in enumerate(axes):
            if axis.intervals is None:
                continue
            others = [*axes[:index], *axes[index + 1 :]]
            each = [gtis.of_label(axis.intervals, number) for number in range(axis.size)]
            rows = [_joint_exposure(others, gtis.intersection([gti, own])) for own in each]
            return np.stack(rows, axis=index)
    raise UnsupportedOperationError(
        f"the exposure of bins of {' and '.join(axis.name for axis in axes)} together is unknown; "
        "select the events of one bin, and then bin those"
    )
