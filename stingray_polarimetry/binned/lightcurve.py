"""The axes of count rate and of hardness, which each event takes from its bin of a light curve.

With a background, a high count is partly unsubtracted background, which would tie PD to the rate.
So the detectors are then kept apart, and the events of each take the light curve of the others.
"""

import functools

import numpy as np

from .. import gti as gtis
from ..events.cube import Axis
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from . import edges as placing
from .edges import Bins

MAX_TIME_BINS = 10_000_000
_DEFAULT_COUNTS = 400  # in a time bin, which then measures the rate to 5%
_FEWEST_TIME_BINS = 100


def default_dt(observation: Observation) -> float:
    """Long enough to measure the rate, and short enough to leave many time bins."""
    sign = observation.columns.sign
    if observation.has_background:
        n_effective = max(sign.sum(), 1) ** 2 / (sign @ sign)
    else:
        n_effective = observation.columns.time.size
    n_time_bins = max(n_effective / _DEFAULT_COUNTS, _FEWEST_TIME_BINS)
    return float(f"{gtis.exposure(observation.gti) / n_time_bins:.2g}")


def light_curve_axis(
    observation: Observation,
    bins: Bins,
    mu_weighted: bool,
    dt: float,
    hardness: list[tuple[float, float]] | None,
) -> Axis:
    """By rate, or by the counts in the second band of ``hardness`` over those in the first."""
    c = observation.columns
    start, stop, time_bin = _time_bins(observation.gti, dt)
    seconds = dt * np.round(np.bincount(time_bin, stop - start) / dt, 6)  # so that ties stay ties

    # A cell is one time bin of one group of detectors.
    cell = time_bin[np.maximum(placing.interval_of(c.time, start) - 1, 0)]
    n_groups = 1
    if observation.has_background:
        group, n_groups = _detector_groups(c.detector_id)
        cell = cell * n_groups + group

    def by_cell(weights: np.ndarray) -> np.ndarray:
        return np.bincount(cell, weights, seconds.size * n_groups).reshape(-1, n_groups)

    counts = gtis.contains(observation.gti, c.time) * (c.sign if c.sign.size else 1.0)
    group_shares = np.maximum(by_cell(counts).sum(axis=0), 1)
    group_shares /= group_shares.sum()

    def curves(weights: np.ndarray) -> np.ndarray:
        """A column for the light curve that each group takes, and a last for all the detectors."""
        own = by_cell(weights)
        total = own.sum(axis=1, keepdims=True)
        taken = (total - own) / (1 - group_shares) if n_groups > 1 else own
        return np.column_stack([taken, total])

    with np.errstate(divide="ignore", invalid="ignore"):
        if hardness is None:
            values = curves(counts) / seconds[:, None]
        else:
            soft = curves(counts * _in_band(observation, *hardness[0]))
            hard = curves(counts * _in_band(observation, *hardness[1]))
            values = np.where(soft > 0, hard / soft, np.nan)

    weights = by_cell(placing.weights_of(observation, mu_weighted))
    edges, center = placing.of_values(values[:, :-1].ravel(), weights.ravel(), bins)
    count = center.size
    labels = np.searchsorted(edges, values, side="right")
    cell_labels = labels[:, :-1].ravel()
    exposures = [np.bincount(column, seconds, count + 2)[1:-1] for column in labels.T[:-1]]
    intervals = placing.labelled_intervals(start, stop, labels[time_bin, -1], count)
    exposure_within = None
    if n_groups == 1:  # otherwise no group's bins are quite these intervals
        exposure_within = functools.partial(placing.exposure_within, intervals, count)
    return Axis(
        name="rate" if hardness is None else "hardness",
        edges=edges,
        center=center,
        label=lambda part: cell_labels[cell[part]],
        exposure=np.average(exposures, axis=0, weights=group_shares),
        intervals=intervals,
        exposure_within=exposure_within,
        exposure_by_detector=np.array(exposures) if n_groups > 1 else None,
    )


def _time_bins(gti: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the good time every ``dt`` from its start: each piece's start, stop and time bin.

    Only time bins that hold some good time are numbered.
    """
    first, last = np.floor((gti - gti[0, 0]) / dt).T
    if (last - first + 1).sum() > MAX_TIME_BINS:
        raise InvalidArgumentError(
            f"dt = {dt:g} s is past the limit of {MAX_TIME_BINS:,} time bins; raise it"
        )
    steps, _ = gtis.whole_numbers(first, last)
    grid = gti[0, 0] + dt * np.unique(steps)
    start, stop = placing.cut_up(gti, grid)
    _, time_bin = np.unique(np.searchsorted(grid, start, "right"), return_inverse=True)
    return start, stop, time_bin


def _detector_groups(detector_id: np.ndarray) -> tuple[np.ndarray, int]:
    """Each event's detector counted from zero, and the number of detectors."""
    present = np.bincount(detector_id) > 0
    if present.sum() < 2:
        raise InsufficientDataError(
            "with a background, bins of rate or hardness need two detectors or more"
        )
    return (np.cumsum(present) - 1)[detector_id], int(present.sum())


def _in_band(observation: Observation, low: float, high: float) -> np.ndarray:
    energy = observation.columns.energy
    inside = (energy >= low) & (energy < high)
    if not inside.any():
        raise InsufficientDataError(f"no event lies in the hardness band {low:g}-{high:g} keV")
    return inside
