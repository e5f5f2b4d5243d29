"""Choose a fit's bins for events, and read q and u in them off the cube of Stokes sums."""

import dataclasses

import numpy as np

from ... import stokes
from ...binned.axes import time_axis
from ...binned.edges import cut_up, interval_of
from ...binned.phases import phase_axis
from ...events.cube import stokes_cube
from ...events.observation import Observation
from ...exceptions import InsufficientDataError
from ...models.in_time import USUAL_TIME_BINS
from ...timing.ephemeris import Ephemeris
from ..datasets.stokes import PHASE_NODES, StokesData

_EVENTS_PER_BIN = 25  # effective ones, which make a bin's mean Gaussian
_PHASE_BIN_COUNTS = np.array([8, 10, 12, 15, 16, 20, 24, 30, 32, 40, 48, 60, 64])
_FINE_PHASE_BINS = 7680  # a multiple of each of those counts times `PHASE_NODES`
_EXPOSURE_BINS = 64  # of phase, within each of which the exposure is taken to be even
_CHI2_PER_BIN = 16  # of polarisation; with less, a free PD in each bin spoils the intervals


def _effective_events(sums: stokes.StokesSums) -> float:
    """(Σw)² / Σw²: the number of equal events that would be as precise as these."""
    return float(sums.w**2 / sums.ww)


def time_edges(observation: Observation) -> np.ndarray:
    """Bins of equal width: 512, or as many as the events can fill."""
    total = stokes_cube(observation).sums
    if not stokes.net_counts_detected(total.w, total.ww):
        raise InsufficientDataError(
            "there are too few events, or the source is lost in its background"
        )
    count = int(np.clip(_effective_events(total) / _EVENTS_PER_BIN, 4, USUAL_TIME_BINS))
    start = observation.gti[0, 0]
    stop = observation.gti[-1, 1]
    edges = np.linspace(start, stop, count + 1)
    # Observations that lie far apart would leave most of those bins empty, so then split them all.
    n_filled = np.unique(interval_of(cut_up(observation.gti, edges)[0], edges)).size
    n_parts = int(np.clip(count // (2 * n_filled), 1, 64))
    return np.linspace(start, stop, count * n_parts + 1)


def in_time(observation: Observation, edges: np.ndarray) -> StokesData:
    """q and u between some edges of time."""
    sums = stokes_cube(observation, time_axis(observation, edges)).sums
    error = stokes.error_for_fit(sums, observation.has_background)
    pairs = np.array([edges[:-1], edges[1:]])
    return StokesData.in_time(stokes.complex_mean(sums), error, error, pairs, observation.gti)


def in_phase(
    observation: Observation, ephemeris: Ephemeris, free_pd: bool
) -> tuple[StokesData, StokesData | None]:
    """q and u in equal bins of phase, from one fine fold.

    If the model leaves PD free in each bin, the bins are made wide enough to hold about 4 sigma of
    polarisation each. Their quarters are then given too, grouped to share one PD, so that a swing
    of PA within a bin can still be followed.
    """
    fine = stokes_cube(observation, phase_axis(observation, ephemeris, _FINE_PHASE_BINS)).sums
    n_repeats = _FINE_PHASE_BINS // _EXPOSURE_BINS
    exposure = np.asarray(phase_axis(observation, ephemeris, _EXPOSURE_BINS).exposure)
    fine_exposure = np.repeat(exposure, n_repeats) / n_repeats

    def rebinned(count: int, n_nodes: int = PHASE_NODES) -> StokesData:
        by_node = fine.reshape(count, n_nodes, -1).sum(axis=2)
        sums = by_node.sum(axis=1)
        error = stokes.error_for_fit(sums, observation.has_background)
        seconds = fine_exposure.reshape(count, -1).sum(axis=1)
        rate = sums.w / np.where(seconds > 0, seconds, np.nan)
        edges = np.arange(count + 1) / count
        pairs = np.array([edges[:-1], edges[1:]])
        return StokesData.in_phase(stokes.complex_mean(sums), error, error, pairs, rate, by_node.w)

    if not free_pd:
        return rebinned(_nearest_count(_effective_events(fine.sum()) / _EVENTS_PER_BIN)), None
    count = _nearest_count(rebinned(32).signal_chi2 / _CHI2_PER_BIN)
    quarters = rebinned(4 * count, PHASE_NODES // 4)
    _, group = np.unique((quarters.bins.center * count).astype(int), return_inverse=True)
    return rebinned(count), dataclasses.replace(quarters, group=group)


def _nearest_count(wanted: float) -> int:
    return int(_PHASE_BIN_COUNTS[np.abs(_PHASE_BIN_COUNTS - wanted).argmin()])


def fingerprint(observation: Observation) -> list[float]:
    """A few numbers by which two fits can tell that they are of the same events."""
    columns = observation.columns
    sample = slice(None, None, columns.time.size // 1000 + 1)
    return [
        columns.time.size,
        float(np.sum(columns.q[sample] * columns.time[sample])),
        float(observation.gti.sum()),
        columns.weight.size,
    ]
