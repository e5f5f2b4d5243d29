"""The first pass over the events: their mean polarisation against time and energy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import stokes
from ...binned.blocks import cell_count
from ...binned.edges import equal_shares
from ...events.columns import MAX_DETECTOR_ID, Columns
from ...events.observation import require_finite
from ...fourier.segments import Segments
from ...support.parallel import kernel, map_ordered
from ...support.sums import Sums

ASKED = slice(1, -1)  # the energy bands, without those below and above them
_ENERGY_STEP = 0.5  # keV, for the first mean
_ENERGY_BINS = 128  # the last one takes everything above it


class Places(NamedTuple):
    """Where each event's energy puts it."""

    band: np.ndarray  # 0 is below all the bands, and the last is above them
    level: np.ndarray  # its energy bin for the first mean, which also ends wherever a band does
    in_reference: np.ndarray


class Cuts(NamedTuple):
    """How events are split and weighted. Empty edges stand for all energies."""

    energy_edges: np.ndarray
    ref_band: np.ndarray
    mu_weighted: bool

    @property
    def n_bands(self) -> int:
        """With one below and one above those that were asked for."""
        return max(self.energy_edges.size, 2) + 1

    @property
    def band_of_level(self) -> np.ndarray:
        """The energy band that each level lies in."""
        probes = np.r_[self.energy_edges, _ENERGY_STEP * np.arange(_ENERGY_BINS)]
        band, level, _ = _place(probes.size, probes, self.energy_edges, self.ref_band)
        bands = np.zeros(self.n_bands + _ENERGY_BINS, dtype=int)
        bands[level] = band
        return bands

    def place(self, c: Columns) -> Places:
        """Sort some events by energy."""
        return Places(*_place(c.q.size, c.energy, self.energy_edges, self.ref_band))


class Cells(Sums):
    """With w a signed weight and a = w / μ. The last six have no weights or signs."""

    w: np.ndarray
    aq: np.ndarray
    au: np.ndarray
    aa: np.ndarray
    ww: np.ndarray
    n: np.ndarray
    q: np.ndarray
    u: np.ndarray
    qq: np.ndarray
    qu: np.ndarray
    uu: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The weighted sum of q + iu."""
        return self.aq + 1j * self.au

    @property
    def covariance(self) -> np.ndarray:
        """Of the events' own q and u, on two last axes."""
        q, u, n = self.q, self.u, self.n
        qu = self.qu - q * u / n
        matrix = np.array([[self.qq - q * q / n, qu], [qu, self.uu - u * u / n]]) / (n - 1)
        return np.moveaxis(matrix, (0, 1), (-2, -1))


@dataclass
class Survey:
    """What the second pass needs to know beforehand. A cell of time is a run of whole segments."""

    signed: bool
    cell: np.ndarray  # of each segment
    cells: Cells  # by cell of time and energy level
    in_band: np.ndarray  # by level and energy band: 1 where the one lies in the other
    detectors: np.ndarray  # the numbers of those that have events
    in_reference: np.ndarray  # the net events that each of them gives to the reference

    @property
    def bands(self) -> Cells:
        """By the energy bands that were asked for, over all time."""
        return Cells(self.in_band.T[ASKED] @ self.cells.sum().array)


def _cells_of_time(segments: Segments) -> np.ndarray:
    """Each segment's cell. Counts stand in for the weights, which are about twice as uneven."""
    net, variance = segments.net_counts
    starts = equal_shares(net, cell_count(net.sum(), 2 * variance.sum()))
    return np.searchsorted(starts, np.arange(segments.m), side="right")


def survey(segments: Segments, cuts: Cuts) -> Survey:
    """One pass over the segments."""
    cell, band_of_level = _cells_of_time(segments), cuts.band_of_level

    def work(which: slice) -> tuple[int, np.ndarray, np.ndarray]:
        batch, local = segments.batch(which), cell[which] - cell[which.start]
        places, counts = cuts.place(batch.columns), np.zeros((MAX_DETECTOR_ID + 1, 2))
        cells = Cells.zeros(local[-1] + 1, int(places.level.max(initial=0)) + 1).array
        _add_cells(batch.columns, places, cuts.mu_weighted, batch.offsets, local, cells, counts)
        return cell[which.start], cells, counts

    found = list(map_ordered(work, segments.plan(1)))
    cells = Cells.zeros(cell[-1] + 1, max(part.shape[1] for _, part, _ in found))
    for first, part, _ in found:
        cells.array[first : first + len(part), : part.shape[1]] += part
    require_finite(cells.array)
    counts = np.sum([counts for *_, counts in found], axis=0)
    present = np.flatnonzero(counts.any(axis=1))
    in_band = np.eye(cuts.n_bands)[band_of_level[: cells.shape[1]]]
    return Survey(segments.columns.sign.size > 0, cell, cells, in_band, present, counts[present, 1])


@kernel
def _place(
    size: int, energy: np.ndarray, edges: np.ndarray, ref_band: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    band = np.full(size, edges.size == 0, dtype=np.uint8)
    fine, inside = np.zeros(size, dtype=np.uint8), np.ones(size, dtype=np.uint8)
    for i in range(energy.size):
        fine[i] = min(max(int(energy[i] * (1 / _ENERGY_STEP)), 0), _ENERGY_BINS - 1)
    for edge in edges:
        for i in range(size):
            band[i] += energy[i] >= edge
    if ref_band.size:
        low, high = ref_band
        for i in range(size):
            inside[i] = (energy[i] >= low) & (energy[i] < high)
    return band, band + fine, inside


@kernel
def _add_cells(
    c: Columns,
    places: Places,
    mu_weighted: bool,
    offsets: np.ndarray,
    cell: np.ndarray,
    cells: np.ndarray,
    counts: np.ndarray,
) -> None:
    q, u, mu, weight, sign, detector = c.q, c.u, c.mu, c.weight, c.sign, c.detector_id
    _, levels, insides = places
    for segment in range(cell.size):
        row = np.uint64(cell[segment])
        for i in range(np.uint64(offsets[segment]), np.uint64(offsets[segment + 1])):
            s = sign[i] if sign.size else 1.0
            track = s * (weight[i] if weight.size else 1.0)
            w, a = stokes.event_weights(mu[i] if mu.size else 1.0, track, mu_weighted)
            level, x, y = levels[i], q[i], u[i]
            counts[np.uint64(detector[i]), np.uint64(insides[i])] += s
            terms = (w, a * x, a * y, a * a, w * w, 1.0, x, y, x * x, x * y, y * y)
            for k in range(len(terms)):
                cells[row, level, k] += terms[k]
