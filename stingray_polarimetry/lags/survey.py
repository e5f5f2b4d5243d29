"""The first pass over the events: their mean polarisation against energy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import stokes
from ..events.columns import MAX_DETECTOR_ID, Columns
from ..events.observation import require_finite
from ..fourier.segments import Segments
from ..support.parallel import add_up, kernel, map_ordered
from ..support.sums import Sums

_ENERGY_STEP = 0.5  # keV, for the first mean
_ENERGY_BINS = 128  # the last one takes everything above it


class Places(NamedTuple):
    """Where each event's energy puts it."""

    band: np.ndarray  # 0 is below all the bands, and the last is above them
    fine: np.ndarray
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
    def mean(self) -> np.ndarray:
        """q and u on a last axis; zero where there is no weight."""
        return np.stack([self.aq, self.au], axis=-1) / np.where(self.w > 0, self.w, 1)[..., None]

    @property
    def covariance(self) -> np.ndarray:
        """Of the events' own q and u, on two last axes."""
        q, u, n = self.q, self.u, self.n
        qu = self.qu - q * u / n
        matrix = np.array([[self.qq - q * q / n, qu], [qu, self.uu - u * u / n]]) / (n - 1)
        return np.moveaxis(matrix, (0, 1), (-2, -1))


@dataclass
class Survey:
    """What the second pass needs to know beforehand."""

    signed: bool
    cells: Cells  # by energy band and fine energy bin
    detectors: np.ndarray  # the numbers of those that have events
    in_reference: np.ndarray  # the net events that each of them gives to the reference

    @property
    def means(self) -> np.ndarray:
        """Each cell's q and u. One that the source does not reach takes those of all energies."""
        means, cells = self.cells.mean, self.cells
        if self.signed:
            means[~stokes.stands_out(cells.w, cells.ww)] = cells.sum(axis=(0, 1)).mean
        return means


def survey(segments: Segments, cuts: Cuts) -> Survey:
    """One pass over the segments."""

    def work(which: slice) -> tuple[Cells, np.ndarray]:
        c = segments.batch(which).columns
        cells, counts = Cells.zeros(cuts.n_bands, _ENERGY_BINS), np.zeros((MAX_DETECTOR_ID + 1, 2))
        _add_cells(c, cuts.place(c), cuts.mu_weighted, cells.array, counts)
        return cells, counts

    cells, counts = add_up(map_ordered(work, segments.plan(1)))
    require_finite(cells.array)
    present = np.flatnonzero(counts.any(axis=1))
    return Survey(segments.columns.sign.size > 0, cells, present, counts[present, 1])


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
    return band, fine, inside


@kernel
def _add_cells(
    c: Columns, places: Places, mu_weighted: bool, cells: np.ndarray, counts: np.ndarray
) -> None:
    q, u, mu, weight, sign, detector = c.q, c.u, c.mu, c.weight, c.sign, c.detector_id
    bands, fines, insides = places
    for i in range(q.size):
        s = sign[i] if sign.size else 1.0
        track = s * (weight[i] if weight.size else 1.0)
        w, a = stokes.event_weights(mu[i] if mu.size else 1.0, track, mu_weighted)
        band, fine, x, y = bands[i], fines[i], q[i], u[i]
        counts[np.uint64(detector[i]), np.uint64(insides[i])] += s
        terms = (w, a * x, a * y, a * a, w * w, 1.0, x, y, x * x, x * y, y * y)
        for k in range(len(terms)):
            cells[band, fine, k] += terms[k]
