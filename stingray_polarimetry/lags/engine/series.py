"""Sort a batch's events into series, so that a sum over any one of them is a plain loop.

A series is the events of one segment and one detector that share an energy label and a region.
Its sums stay in the processor's registers, and take several events in each instruction.
"""

from typing import NamedTuple

import numpy as np

from ...fourier.segments import Batch
from ...support.parallel import Scratch, kernel
from .cuts import EnergyLabels


class Series(NamedTuple):
    """The series that have events, in the order of their segments."""

    starts: np.ndarray  # where each one's sorted events begin, and the last one's end
    segment: np.ndarray  # within the batch
    detector: np.ndarray  # counted from zero among those that have events
    energy_label: np.ndarray  # twice its energy band, and one more if it is in the reference band
    in_source: np.ndarray  # false for the background region

    def by_event(self, values: np.ndarray) -> np.ndarray:
        """Give each sorted event the value of its series."""
        out = np.empty(self.starts[-1], values.dtype)
        _repeat(self.starts, values, out)
        return out


def find_series(
    batch: Batch, labels: EnergyLabels, detector_index: np.ndarray, n_bands: int, scratch: Scratch
) -> tuple[Series, np.ndarray]:
    """A batch's series, and each event's place once sorted. Time keeps its order in a series.

    ``detector_index`` gives the place of each detector's number among those that have events.
    """
    sign = batch.columns.sign
    shape = (batch.n_segments, detector_index.max() + 1, 2 * n_bands, 2 if sign.size else 1)
    counts = np.zeros(shape, dtype=np.int64)
    places = scratch.array("places", batch.offsets[-1], np.uint32)
    detector_id = batch.columns.detector_id
    _counting_sort(batch.offsets, detector_id, detector_index, labels, sign, counts, places)
    filled = np.flatnonzero(counts)
    segment, detector, energy_label, region = np.unravel_index(filled, shape)
    starts = np.concatenate([[0], np.cumsum(counts.ravel()[filled])])
    series = Series(
        starts, segment.copy(), detector.astype(np.int16), energy_label.copy(), region == 0
    )
    return series, places


@kernel
def _counting_sort(
    offsets: np.ndarray,
    detector_id: np.ndarray,
    detector_index: np.ndarray,
    labels: EnergyLabels,
    sign: np.ndarray,
    counts: np.ndarray,
    places: np.ndarray,
) -> None:
    """Fill ``places``, and ``counts`` by segment, detector, energy label and region."""
    bands, _, in_reference = labels
    n_segments, n_detectors, n_labels, n_regions = counts.shape
    free = np.empty(n_detectors * n_labels * n_regions, dtype=np.uint32)
    by_segment = counts.reshape(n_segments, free.size)
    for segment in range(n_segments):
        first, last = np.uint64(offsets[segment]), np.uint64(offsets[segment + 1])
        for i in range(first, last):
            detector = detector_index[np.uint64(detector_id[i])]
            key = detector * n_labels + 2 * np.int64(bands[i]) + in_reference[i]
            if sign.size:
                key = 2 * key + (sign[i] < 0)
            places[i] = key
            by_segment[segment, np.uint64(key)] += 1
        place = offsets[segment]
        for key in range(free.size):
            free[key] = place
            place += by_segment[segment, key]
        for i in range(first, last):
            own = places[i]
            places[i] = free[own]
            free[own] += 1


@kernel
def _repeat(starts: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for series in range(values.size):
        value = values[series]
        for i in range(np.uint64(starts[series]), np.uint64(starts[series + 1])):
            out[i] = value
