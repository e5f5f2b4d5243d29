"""The first pass over the events: their mean polarisation against time and energy."""

from dataclasses import dataclass

import numpy as np

from ... import stokes
from ...binned.blocks import cell_count
from ...binned.edges import equal_shares
from ...events.columns import MAX_DETECTOR_ID, Columns
from ...events.observation import require_finite
from ...fourier.dead_time import corrected_weights
from ...fourier.segments import Segments
from ...support.parallel import kernel, map_ordered
from ...support.sums import Sums
from .cuts import ASKED, Cuts, EnergyLabels


class MeanSums(Sums):
    """Sums over events, each named for its terms. The last six have no weights or signs."""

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
    def polarized(self) -> np.ndarray:
        r"""The weighted sum :math:`\sum a (Q + iU)`."""
        return self.aq + 1j * self.au

    @property
    def event_covariance(self) -> np.ndarray:
        """The sample covariance of the events' own Q and U, on two last axes."""
        qq = self.qq - self.q * self.q / self.n
        qu = self.qu - self.q * self.u / self.n
        uu = self.uu - self.u * self.u / self.n
        matrix = np.array([[qq, qu], [qu, uu]]) / (self.n - 1)
        return np.moveaxis(matrix, (0, 1), (-2, -1))


@dataclass
class Means:
    """What the second pass needs to know beforehand."""

    has_background: bool
    cell_of_segment: np.ndarray
    sums: MeanSums  # (cell, fine bin)
    in_band: np.ndarray  # (fine bin, energy band): 1 where the one lies in the other
    detectors: np.ndarray  # the numbers of those that have events
    # In the reference, of an event outside the reference band and of one inside it. They are 0
    # and 1, unless dead time is corrected for.
    reference_weights: np.ndarray
    reference_counts: np.ndarray  # the net events, with those weights, of each detector

    @property
    def by_band(self) -> MeanSums:
        """The sums over all time, in each energy band that was asked for."""
        return MeanSums(self.in_band.T[ASKED] @ self.sums.sum().array)


def _cell_of_segment(segments: Segments) -> np.ndarray:
    """Number the segments, so that each cell has about the same counts."""
    net, variance = segments.net_counts
    # The weights are not known yet. They are about twice as uneven as the signs alone.
    n_cells = cell_count(net.sum(), 2 * variance.sum())
    return np.searchsorted(equal_shares(net, n_cells), np.arange(segments.m), side="right")


def measure_means(segments: Segments, cuts: Cuts) -> Means:
    """Sum the events of all segments, by cell of time and fine bin of energy."""
    cell = _cell_of_segment(segments)

    def sum_batch(which: slice) -> tuple[int, np.ndarray, np.ndarray]:
        batch = segments.batch(which)
        labels = cuts.label(batch.columns)
        first_cell = cell[which.start]
        row = cell[which] - first_cell
        sums = MeanSums.zeros(row[-1] + 1, int(labels.fine_bin.max(initial=0)) + 1).array
        counts = np.zeros((MAX_DETECTOR_ID + 1, 2))  # outside and inside the reference band
        _add_events(batch.columns, labels, cuts.mu_weighted, batch.offsets, row, sums, counts)
        return first_cell, sums, counts

    batches = list(map_ordered(sum_batch, segments.plan(1)))
    n_fine_bins = max(part.shape[1] for _, part, _ in batches)
    sums = MeanSums.zeros(cell[-1] + 1, n_fine_bins)
    for first_cell, part, _ in batches:
        sums.array[first_cell : first_cell + len(part), : part.shape[1]] += part
    require_finite(sums.array)
    counts = np.sum([counts for _, _, counts in batches], axis=0)
    detectors = np.flatnonzero(counts.any(axis=1))
    reference_weights = np.array([0.0, 1.0])
    if cuts.ref_band.size:
        by_class = counts.sum(axis=0)
        reference_weights = corrected_weights(reference_weights, by_class, cuts.dead_fraction)
    return Means(
        has_background=segments.columns.sign.size > 0,
        cell_of_segment=cell,
        sums=sums,
        in_band=np.eye(cuts.n_bands)[cuts.band_of_fine_bin[:n_fine_bins]],
        detectors=detectors,
        reference_weights=reference_weights,
        reference_counts=counts[detectors] @ reference_weights,
    )


@kernel
def _add_events(
    columns: Columns,
    labels: EnergyLabels,
    mu_weighted: bool,
    offsets: np.ndarray,
    row_of_segment: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    # Taking a column out of the tuple inside the loop would cost a reference count.
    q, u = columns.q, columns.u
    mu = columns.mu
    weight = columns.weight
    sign = columns.sign
    detector = columns.detector_id
    _, fine_bin, in_reference = labels
    for segment in range(row_of_segment.size):
        row = np.uint64(row_of_segment[segment])
        for i in range(np.uint64(offsets[segment]), np.uint64(offsets[segment + 1])):
            s = sign[i] if sign.size else 1.0
            track = s * (weight[i] if weight.size else 1.0)
            w, a = stokes.event_weights(mu[i] if mu.size else 1.0, track, mu_weighted)
            counts[np.uint64(detector[i]), np.uint64(in_reference[i])] += s
            column = fine_bin[i]
            plain = (1.0, q[i], u[i], q[i] * q[i], q[i] * u[i], u[i] * u[i])
            terms = (w, a * q[i], a * u[i], a * a, w * w, *plain)
            for k in range(len(terms)):
                sums[row, column, k] += terms[k]
