"""Let the banks of slow bands sum over a few evenly spaced samples, and not over every event.

Every sum is of some weight times z, z² or |z|². None of those has a frequency above twice the
band's highest, so the weights can be resampled, once for all such banks.
"""

from collections.abc import Sequence

import numpy as np

from ...fourier.filter_bank import BANK_COST, FilterBank
from ...fourier.resampling import N_WEIGHTS, Resampler, sample_count
from ...fourier.segments import Segments
from .events import EventTerms

# Rough costs in nanoseconds. They set only the choice of method, not the answer.
_SPREAD_COST = 8.0  # one event
_SAMPLE_COST = 60.0  # one sample of one series, with its share of the FFTs


class SlowBands:
    """Chooses the slow ``banks``: those that save the most time, for ``n_series`` in a segment."""

    def __init__(self, segments: Segments, banks: Sequence[FilterBank], n_series: int) -> None:
        n_events = segments.n_events / segments.m
        rising = sorted(banks, key=lambda bank: bank.highest)
        options = [(0.0, 0)]
        for count, bank in enumerate(rising, start=1):
            if 8 * bank.highest + 16 > segments.n_bins:  # its grid would not be coarse
                break
            n_samples = n_series * sample_count(segments.n_bins, 2 * bank.highest)
            saved = count * BANK_COST * (n_events - n_samples)
            options.append((saved - _SPREAD_COST * n_events - _SAMPLE_COST * n_samples, count))
        self.banks = rising[: max(options)[1]]
        self._resampler = None
        if self.banks:
            self._resampler = Resampler(segments.n_bins, 2 * self.banks[-1].highest)

    def samples(self, events: EventTerms) -> EventTerms:
        """What the slow banks are to sum over: the events themselves, if they are the fewer."""
        series = events.series
        n_series = series.segment.size
        if self._resampler is None or n_series * self._resampler.bins.size >= events.bins.size:
            return events
        bins = self._resampler.bins
        weights = self._resampler.resample(events.bins, series.starts, events.weights)
        return EventTerms(
            which=events.which,
            offsets=bins.size * np.searchsorted(series.segment, np.arange(events.offsets.size)),
            series=series._replace(starts=bins.size * np.arange(n_series + 1)),
            bins=np.tile(bins, n_series),
            detector=np.repeat(series.detector, bins.size),
            weights=weights.reshape(N_WEIGHTS, -1),
        )
