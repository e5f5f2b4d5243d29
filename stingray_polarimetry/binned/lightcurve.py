"""Bins of count rate and of hardness, which each event takes from its bin of a light curve."""

import numpy as np

from .. import gti as gtis
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from . import edges as placing
from .edges import Binning, Bins

MAX_TIME_BINS = 10_000_000
_DEFAULT_COUNTS = 400  # in a time bin, which then measures the rate to 5%
_FEWEST_TIME_BINS = 100


def default_dt(observation: Observation) -> float:
    """Long enough to measure the rate, and short enough to leave many time bins."""
    c, exposure = observation.columns, gtis.exposure(observation.gti)
    events = max(c.sign.sum(), 1) ** 2 / (c.sign @ c.sign) if c.sign.size else c.time.size
    return float(f"{exposure / max(events / _DEFAULT_COUNTS, _FEWEST_TIME_BINS):.2g}")


def _time_bins(gti: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The good time in pieces, and each one's bin on a grid from its start, counting used bins."""
    first, last = np.floor((gti - gti[0, 0]) / dt).T
    if (last - first + 1).sum() > MAX_TIME_BINS:
        raise InvalidArgumentError(
            f"dt = {dt:g} s is past the limit of {MAX_TIME_BINS:,} time bins; raise it"
        )
    steps = np.concatenate([np.arange(a, b + 1) for a, b in zip(first, last, strict=True)])
    grid = gti[0, 0] + dt * np.unique(steps)
    start, stop = placing.cut_up(gti, grid)
    return start, stop, np.unique(np.searchsorted(grid, start, "right"), return_inverse=True)[1]


def by_light_curve(
    observation: Observation,
    bins: Bins,
    mu_weighted: bool,
    dt: float,
    hardness: list[tuple[float, float]] | None,
) -> Binning:
    """By rate, or by the counts in the second band of ``hardness`` over those in the first."""
    c = observation.columns
    start, stop, time_bin = _time_bins(observation.gti, dt)
    seconds = dt * np.round(np.bincount(time_bin, stop - start) / dt, 6)  # so that ties stay ties
    cell = time_bin[np.maximum(placing.interval_of(c.time, start) - 1, 0)]
    counts = gtis.contains(observation.gti, c.time) * (c.sign if c.sign.size else 1.0)
    n_slots = 1
    if observation.has_background:
        # A high count is partly unsubtracted background, so no event may choose its own bin.
        present = np.bincount(c.detector_id) > 0
        n_slots = int(present.sum())
        if n_slots < 2:
            raise InsufficientDataError(
                "with a background, bins of rate or hardness need two detectors or more"
            )
        cell = cell * n_slots + (np.cumsum(present) - 1)[c.detector_id]

    def summed(weights: np.ndarray) -> np.ndarray:
        return np.bincount(cell, weights, seconds.size * n_slots).reshape(-1, n_slots)

    shares = np.maximum(summed(counts).sum(axis=0), 1)
    shares /= shares.sum()

    def curves(weights: np.ndarray) -> np.ndarray:
        """For each slot what its events go by, and lastly all the detectors' counts."""
        own = summed(weights)
        everyone = own.sum(axis=1, keepdims=True)
        return np.c_[(everyone - own) / (1 - shares) if n_slots > 1 else own, everyone]

    with np.errstate(divide="ignore", invalid="ignore"):
        if hardness is None:
            values = curves(counts) / seconds[:, None]
        else:
            soft, hard = (curves(counts * _within(observation, *band)) for band in hardness)
            values = np.where(soft > 0, hard / soft, np.nan)
    weights = summed(placing.weights_of(observation, mu_weighted))
    edges, center = placing.of_values(values[:, :-1].ravel(), weights.ravel(), bins)
    labels, count = np.searchsorted(edges, values, side="right"), center.size
    each = [np.bincount(column, seconds, count + 2)[1:-1] for column in labels.T[:-1]]
    exposure = np.average(each, axis=0, weights=shares)
    pieces, of_cell = (
        placing.as_pieces(start, stop, labels[time_bin, -1], count),
        labels[:, :-1].ravel(),
    )
    return Binning(edges, center, lambda part: of_cell[cell[part]], exposure, pieces)


def _within(observation: Observation, low: float, high: float) -> np.ndarray:
    energy = observation.columns.energy
    inside = (energy >= low) & (energy < high)
    if not inside.any():
        raise InsufficientDataError(f"no event lies in the hardness band {low:g}-{high:g} keV")
    return inside
