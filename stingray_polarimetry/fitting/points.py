"""What a fit sees of its data: q and u in bins, and where within each bin the photons fell."""

from typing import NamedTuple

import numpy as np

from .. import stokes
from ..binned.edges import cut_up, interval_of
from ..binned.polarization import BinnedPolarization
from ..events.observation import Observation
from ..events.polarization import stokes_in_bins
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..pulse.profile import PulseProfile
from ..timing.ephemeris import Ephemeris

TIME_BINS = 512
_EVENTS_IN_BIN = 25  # effective ones, which make a bin's mean Gaussian
_PHASE_BINS = np.array([8, 10, 12, 15, 16, 20, 24, 30, 32, 40, 48, 60, 64])
_FINE_PHASES, _PARTS = 7680, 8  # which each of those counts divides into so many parts
_CHI2_IN_BIN = 16  # of polarisation; with less, a free PD in each bin spoils the intervals
_NODES = 512  # at which a model is tried, over all the bins of time


class Points(NamedTuple):
    """Arrays by bin, in order. A model's value in a bin is its mean over the ``nodes``."""

    kind: str  # "time" or "phase"
    value: np.ndarray  # q + iu
    q_err: np.ndarray
    u_err: np.ndarray
    flux: np.ndarray  # over its mean; empty if it is unknown
    nodes: np.ndarray  # by bin and node, as are their shares
    shares: np.ndarray
    knots: np.ndarray  # two rows: times, and the good time that has passed by each
    passed: np.ndarray  # two rows: that good time at each bin's start and stop
    group: np.ndarray  # neighbours with one number share the rotating vector's PD

    @property
    def center(self) -> np.ndarray:
        return np.sum(self.nodes * self.shares, axis=1)

    @property
    def weight(self) -> np.ndarray:
        """One over the mean variance of q and u."""
        return 2 / (self.q_err**2 + self.u_err**2)

    @property
    def span(self) -> tuple[float, float]:
        return (0.0, 1.0) if self.kind == "phase" else (self.knots[0, 0], self.knots[0, -1])

    @property
    def evidence(self) -> float:
        """χ² of the polarisation in all the bins, beyond what noise gives."""
        return float(np.sum(self.weight * np.abs(self.value) ** 2 - 2))

    def time_at(self, passed: np.ndarray) -> np.ndarray:
        return np.interp(passed, self.knots[1], self.knots[0])

    def share_before(self, time: np.ndarray) -> np.ndarray:
        """Of each bin's good time, on a new last axis."""
        start, stop = self.passed
        return np.clip((np.interp(time, *self.knots)[..., None] - start) / (stop - start), 0, 1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over the nodes, which are the last axis."""
        return np.einsum("...ns,ns->...n", values, self.shares)


def _known(value: np.ndarray, q_err: np.ndarray, u_err: np.ndarray) -> np.ndarray:
    known = np.isfinite(value) & (q_err > 0) & (u_err > 0) & np.isfinite(q_err + u_err)
    if not known.any():
        raise InsufficientDataError("no bin has a polarisation to fit")
    return known


def in_time(
    value: np.ndarray, q_err: np.ndarray, u_err: np.ndarray, edges: np.ndarray, gti: np.ndarray
) -> Points:
    """``edges`` are each bin's start and stop, in two rows."""
    ends = np.cumsum(gti[:, 1] - gti[:, 0])
    knots = np.array([gti.ravel(), np.column_stack([np.r_[0, ends[:-1]], ends]).ravel()])
    passed = np.interp(edges, *knots)
    known = _known(np.where(passed[1] > passed[0], value, np.nan), q_err, u_err)
    passed, count = passed[:, known], int(np.clip(_NODES // known.sum(), 2, 64))
    # Two nodes, for the finest bins, are Gauss's.
    places = (
        0.5 + np.array([-1, 1]) / np.sqrt(12) if count == 2 else (np.arange(count) + 0.5) / count
    )
    nodes = np.interp(passed[0, :, None] + np.diff(passed, axis=0).T * places, knots[1], knots[0])
    columns = value[known], q_err[known], u_err[known], np.empty(0)
    return Points(
        "time",
        *columns,
        nodes,
        np.full(nodes.shape, 1 / count),
        knots,
        passed,
        np.arange(len(nodes)),
    )


def in_phase(
    value: np.ndarray,
    q_err: np.ndarray,
    u_err: np.ndarray,
    edges: np.ndarray,
    rate: np.ndarray,
    shares: np.ndarray | None = None,
) -> Points:
    """Likewise. ``shares`` are the weights of equal parts of each bin, if they are known."""
    known, widths = _known(value, q_err, u_err), edges[1] - edges[0]
    shares = np.ones((value.size, _PARTS)) if shares is None else np.maximum(shares, 1e-30)
    nodes = edges[0, :, None] + np.outer(widths, np.arange(shares.shape[1]) + 0.5) / shares.shape[1]
    seen = np.isfinite(rate)
    flux = (rate / np.average(rate[seen], weights=widths[seen]))[known] if rate.size else rate
    shares, none = (shares / shares.sum(axis=1, keepdims=True))[known], np.empty((2, 0))
    return Points(
        "phase",
        value[known],
        q_err[known],
        u_err[known],
        flux,
        nodes[known],
        shares,
        none,
        none,
        np.arange(known.sum()),
    )


def _measured(
    sums: stokes.StokesSums, background: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A bin that is lost in the background gets a huge error, and so needs no cut."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value, variance = (sums.aq + 1j * sums.au) / sums.w, (sums.aq_aq + sums.au_au) / 2
        squares = np.nansum(sums.ww * (np.abs(value) ** 2 - 2 * variance / sums.w**2))
        # A polarised source scatters a little less than an unpolarised one.
        calm = 1 if background else np.clip(1 - squares / (2 * variance.sum()), 0.5, 1)
        error = np.sqrt(calm * variance) / np.abs(sums.w)
    return value, error, error


def time_edges(observation: Observation) -> np.ndarray:
    """Bins of equal width, as many as the events can fill."""
    time, gti = observation.columns.time, observation.gti
    sums = stokes_in_bins(observation, lambda s: np.zeros(time[s].size, np.int8), 1, True)[0]
    if not stokes.stands_out(sums.w, sums.ww):
        raise InsufficientDataError(
            "there are too few events, or the source is lost in its background"
        )
    count = int(np.clip(sums.w**2 / sums.ww / _EVENTS_IN_BIN, 4, TIME_BINS))
    # Observations that lie far apart would leave most of those bins empty.
    edges = np.linspace(gti[0, 0], gti[-1, 1], count + 1)
    filled = np.unique(interval_of(cut_up(gti, edges)[0], edges)).size
    return np.linspace(
        gti[0, 0], gti[-1, 1], count * int(np.clip(count // (2 * filled), 1, 64)) + 1
    )


def of_times(observation: Observation, edges: np.ndarray) -> Points:
    """From events, in bins of time."""
    time = observation.columns.time
    sums = stokes_in_bins(observation, lambda s: interval_of(time[s], edges), edges.size + 1, True)
    measured = _measured(sums[1:-1], observation.has_background)
    return in_time(*measured, np.array([edges[:-1], edges[1:]]), observation.gti)


def of_phases(
    observation: Observation, spin: Ephemeris, exposure: np.ndarray, coarse: bool
) -> tuple[Points, Points | None]:
    """From events. ``exposure`` is in any equal bins.

    ``coarse`` bins hold about 4 sigma each. They also come in quarters, which keep the swing
    within each.
    """
    time = observation.columns.time

    def label(part: slice) -> np.ndarray:
        return np.minimum(
            (spin.phase(time[part]) * _FINE_PHASES).astype(np.int32), _FINE_PHASES - 1
        )

    fine = stokes_in_bins(observation, label, _FINE_PHASES, True)
    seconds = np.repeat(exposure, _FINE_PHASES // exposure.size) * exposure.size / _FINE_PHASES

    def binned(count: int, n_parts: int = _PARTS) -> Points:
        parts, edges = fine.reshape(count, n_parts, -1).sum(axis=2), np.arange(count + 1) / count
        sums, seen = parts.sum(axis=1), seconds.reshape(count, -1).sum(axis=1)
        rate, bounds = sums.w / np.where(seen > 0, seen, np.nan), np.array([edges[:-1], edges[1:]])
        return in_phase(*_measured(sums, observation.has_background), bounds, rate, parts.w)

    whole = fine.sum()
    most = binned(32).evidence / _CHI2_IN_BIN if coarse else whole.w**2 / whole.ww / _EVENTS_IN_BIN
    count = _PHASE_BINS[np.abs(_PHASE_BINS - most).argmin()]
    if not coarse:
        return binned(count), None
    quarters = binned(4 * count, _PARTS // 4)
    group = np.unique((quarters.center * count).astype(int), return_inverse=True)[1]
    return binned(count), quarters._replace(group=group)


def of_result(result: BinnedPolarization | PulseProfile) -> Points:
    """From the user's own bins."""
    # A bin's own scatter is a poor error if it has few events, so q and u share theirs.
    value, error = result.q + 1j * result.u, np.sqrt((result.q_err**2 + result.u_err**2) / 2)
    edges = np.array([result.edges[:-1], result.edges[1:]])
    if "ephemeris" in result.settings:
        return in_phase(value, error, error, edges, result.rate)
    if isinstance(result, PulseProfile) or result.settings["by"] != "time":
        raise InvalidArgumentError(
            f"a fit needs bins of time or phase; these are of {result.settings['by']}"
        )
    gti = np.concatenate([result.gti(index) for index in range(value.size)])
    return in_time(value, error, error, edges, gti)
