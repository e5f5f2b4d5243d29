"""The second pass over the events: each one's Stokes parameters against the filtered flux."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...events.columns import MAX_DETECTOR_ID
from ...fourier.brightness import PowerHistory
from ...fourier.filter_bank import FilterBank
from ...fourier.flux_power import Counts, FluxSums
from ...fourier.moments import Moments, add_moments
from ...fourier.reference import Filter, Reference, Spectra
from ...fourier.segments import Segments
from ...fourier.transforms import NO_WEIGHTS
from ...support.parallel import Progress, Scratch, map_ordered
from .bank_sums import bank_sums
from .blocks import MeanBlocks
from .cuts import Cuts
from .events import (
    EventTerms,
    Products,
    S,
    Weights,
    add_products,
    event_terms,
    subtract_from_series,
)
from .groups import Groups
from .mean_pass import Means
from .series import Series
from .slow_bands import SlowBands


class _BatchFlux(NamedTuple):
    """One batch's part of the `FluxSums`."""

    counts: Counts
    moments: Moments
    reference_power: np.ndarray
    cospectrum: np.ndarray
    history: np.ndarray  # by segment: net counts, effective counts, and each filter's cospectrum


class BandCounts(NamedTuple):
    """The counts of each energy band against a model's filters, as (filter, energy band).

    The first and the last energy band catch the events outside the user's.
    """

    moments: Moments  # of the z that the Stokes parameters are crossed with
    effective_weight: np.ndarray  # as for those, if every event has its sign for a weight


class SumPass:
    """Gives the sums of each run of segments in turn.

    If the filters are plain bands, it measures the flux's power on the way. Any other filter comes
    from a model of the flux, which has that power already. What is left to measure is then how
    the energy bands differ, if there are any.
    """

    def __init__(
        self,
        segments: Segments,
        filters: Sequence[Filter],
        cuts: Cuts,
        means: Means,
        blocks: MeanBlocks,
        all_pairs: bool,
    ) -> None:
        self._segments = segments
        self._cuts = cuts
        self._means = means
        self._blocks = blocks
        self._all_pairs = all_pairs
        self._plain_bands = all(type(one) is Filter for one in filters)
        self._counts_bands = not self._plain_bands and cuts.energy_edges.size > 0
        self._reference = Reference(segments, filters, means.reference_counts)
        self._scratch = Scratch()
        # What one event adds to the brightness of its segment, which is 1 on average.
        self._one_event = segments.m / means.reference_counts.sum()
        self._detector_index = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16)
        self._detector_index[means.detectors] = np.arange(means.detectors.size)

        filled_bands = int(np.count_nonzero(means.sums.n.sum(axis=0) @ means.in_band))
        n_regions = 2 if means.has_background else 1
        n_series = means.detectors.size * (filled_bands + cuts.ref_band.size) * n_regions
        self._slow = SlowBands(segments, self._reference.banks, n_series)

        self._counts = Counts.zeros(cuts.n_bands, 2)
        self._moments = Moments.zeros(len(filters), cuts.n_bands, 2)
        self._effective_counts = np.zeros((len(filters), cuts.n_bands))
        self._power = np.zeros(len(filters))
        self._cospectrum = np.zeros(len(self._reference.band))
        self._history = np.zeros((means.cell_of_segment[-1] + 1, 2 + len(filters)))

    def batches(self, run_of_segment: np.ndarray, silent: bool) -> Iterator[Groups]:
        """Go through the segments. A run is named by its first segment, and may span batches."""
        n_filters = len(self._reference.filters)
        per_detector = len(self._reference.band) + self._cuts.n_bands * (6 * n_filters + 15)
        plan = self._segments.plan(self._means.detectors.size * per_detector)
        with Progress(self._segments.m * n_filters, "Stokes amplitudes", silent) as progress:
            answers = map_ordered(lambda which: self._batch(which, run_of_segment, progress), plan)
            for which, (groups, flux) in zip(plan, answers, strict=True):
                if isinstance(flux, _BatchFlux):
                    self._add_flux(which, flux)
                elif flux is not None:
                    self._moments += flux.moments.reshape(*self._moments.shape)
                    self._effective_counts += flux.effective_weight
                yield groups

    def flux(self) -> FluxSums:
        """The flux's sums in plain bands. They are complete once the `batches` have ended."""
        means = self._means
        by_detector = zip(means.detectors, means.reference_counts, strict=True)
        indices = range(len(self._reference.filters))
        return FluxSums(
            detectors={int(detector): count for detector, count in by_detector if count},
            counts=self._counts,
            moments=self._moments,
            reference_weights=means.reference_weights,
            reference_power=self._power / self._segments.m,
            cospectra=[self._cospectrum[self._reference.part(index)] for index in indices],
            history=PowerHistory(
                n_segments=np.bincount(means.cell_of_segment),
                counts=self._history[:, 0],
                effective_counts=self._history[:, 1],
                cospectrum=self._history[:, 2:],
            ),
        )

    def band_counts(self) -> BandCounts | None:
        """Complete like `flux`. None for plain bands, and if there are no energy bands."""
        if not self._counts_bands:
            return None
        return BandCounts(self._moments.sum(axis=2), self._effective_counts)

    def _batch(
        self, which: slice, run_of_segment: np.ndarray, progress: Progress
    ) -> tuple[Groups, _BatchFlux | BandCounts | None]:
        """The sums of a few segments. It runs in any thread, so it changes no attribute."""
        batch = self._segments.batch(which)
        n_detectors = self._means.detectors.size
        n_bands = self._cuts.n_bands
        n_filters = len(self._reference.filters)
        runs, run_starts, local_run = np.unique(
            run_of_segment[which], return_index=True, return_inverse=True
        )

        # 1. Each event's y, and the sums that do not involve z.
        blocks = self._blocks
        events, by_segment = event_terms(
            batch,
            self._cuts,
            self._detector_index,
            blocks.mean_qu,
            blocks.step_of_segment,
            self._scratch,
        )
        series = events.series
        group = (local_run[series.segment] * n_detectors + series.detector) * n_bands
        group += series.energy_label // 2
        self._weigh_by_brightness(by_segment)

        # 2. Transform the reference, and sum its products with y through each filter.
        spectra = self._reference.spectra(events, *self._reference_events(series))
        products = Products.zeros(n_filters, runs.size * n_detectors * n_bands)
        moments = Moments.zeros(n_filters, 2 * n_bands)
        samples = self._slow.samples(events)
        for bank in self._reference.banks:
            terms = samples if bank in self._slow.banks else events
            of_bank = self._bank_sums(terms, spectra, bank, group, products.shape[1])
            moments.array[bank.indices] = of_bank[0].array
            products.array[bank.indices] = of_bank[1].array
            progress.advance(batch.n_segments * len(bank.indices))
        for index in self._reference.alone:
            z = self._read_off(events, spectra, index, moments.array[index])
            add_products(series.starts, group, events.weights, z, products.array[index])
            progress.advance(batch.n_segments)

        # 3. Add the segments of each run, and give each filter its effective weight.
        by_run = by_segment.runs(run_starts)
        weights = by_run.sum(axis=3)
        products = Products(np.moveaxis(products.array, 0, 1)).reshape(*weights.shape, n_filters)
        groups = Groups(runs, weights, products)
        if not self._plain_bands:
            responses = self._responses(by_segment.sum(axis=3), which)
            products.effective[...] = np.add.reduceat(responses, run_starts)
            if not self._counts_bands:
                return groups, None
            return groups, BandCounts(moments, self._responses_of_counts(by_segment, which))
        products.effective[...] = weights.effective[..., None]
        powers = self._reference.powers(spectra)
        return groups, _BatchFlux(
            counts=by_run.sum(axis=(0, 1)).counts,
            moments=moments,
            reference_power=powers.reference,
            cospectrum=powers.by_frequency,
            history=self._history_of(by_segment, powers.by_segment),
        )

    def _weight_in_reference(self, series: Series) -> np.ndarray:
        """The weight that the events of each series have in the reference."""
        return self._means.reference_weights[series.energy_label % 2] * series.in_source

    def _reference_events(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """Each event's label in the reference, and its weight there unless that is 1."""
        weights = self._weight_in_reference(series)
        left_out = np.int16(self._means.detectors.size)
        label = series.by_event(np.where(weights != 0, series.detector, left_out))
        if self._means.reference_weights[0] == 0:
            return label, NO_WEIGHTS
        return label, series.by_event(weights)

    @property
    def _uses_own_detector(self) -> bool:
        """Whether y is crossed with all detectors, while the flux's power takes only the others."""
        return self._all_pairs and not self._reference.one_detector

    def _own_terms(self, events: EventTerms, indices: list[int]) -> np.ndarray | None:
        """What an event adds to its own z, by series and filter, if that must be taken out.

        It is harmless if it is the same for all, since the sum of y is zero. With a background or
        a changing filter it is not.
        """
        if not self._all_pairs or (self._plain_bands and not self._means.has_background):
            return None
        series = events.series
        by_segment = np.column_stack([self._reference.own_term(index, events) for index in indices])
        return by_segment[series.segment] * self._weight_in_reference(series)[:, None]

    def _bank_sums(
        self,
        events: EventTerms,
        spectra: Spectra,
        bank: FilterBank,
        group: np.ndarray,
        n_groups: int,
    ) -> tuple[Moments, Products]:
        """The sums that `_read_off` and `add_products` give, for all of a bank's filters."""
        shape = 2 * self._cuts.n_bands, n_groups

        def sums_of(
            amplitudes: np.ndarray, own_terms: np.ndarray | None
        ) -> tuple[Moments, Products]:
            filtered, firsts = self._reference.filtered(events, amplitudes, bank)
            return bank_sums(bank, filtered, firsts, own_terms, events, group, shape)

        own_terms = self._own_terms(events, bank.indices)
        for_y = spectra.all_detectors if self._uses_own_detector else spectra.others
        moments, products = sums_of(for_y, own_terms)
        if self._plain_bands and (self._uses_own_detector or own_terms is not None):
            moments, _ = sums_of(spectra.others, None)  # the flux's power has its own z
        return moments, products

    def _read_off(
        self, events: EventTerms, spectra: Spectra, index: int, moments: np.ndarray
    ) -> np.ndarray:
        """One filter's z at each event. Also fill its `Moments`, if the flux needs them."""
        reference = self._reference
        series = events.series
        sign = events.weights[S]
        if self._plain_bands or not self._uses_own_detector:
            z = reference.read_off(events, spectra.others, index, events.detector)
        if self._plain_bands:
            add_moments(series.starts, series.energy_label, z, sign, moments)
        if self._uses_own_detector:
            z = reference.read_off(events, spectra.all_detectors, index, events.detector)
        if (own_terms := self._own_terms(events, [index])) is not None:
            subtract_from_series(series.starts, own_terms.ravel(), z)
        if self._counts_bands:
            add_moments(series.starts, series.energy_label, z, sign, moments)
        return z

    def _weigh_by_brightness(self, sums: Weights) -> None:
        r"""Fill in the effective weights, :math:`\sum r w`.

        A source with a steady fractional rms has more absolute power when it is bright, so its
        bright segments dominate the cross sums. Here r is the net rate of an event's reference in
        its segment, over the mean. The event itself is left out of r, or its Poisson noise would
        be squared. See :doc:`/method/corrections`.
        """
        weights = self._means.reference_weights
        brightness = self._reference.brightness(sums.net.sum(axis=2) @ weights, self._all_pairs)
        sums.effective[...] = sums.w * brightness[..., None, None]
        if self._all_pairs:
            sums.effective[...] -= sums.sw * weights * self._one_event

    def _responses(self, sums: Weights, which: slice) -> np.ndarray:
        """The effective weight by segment, detector, energy band and filter."""
        responses = np.array([one.response(which) for one in self._reference.filters])
        return np.einsum("psde,fps->sdef", np.array([sums.effective, sums.w]), responses)

    def _responses_of_counts(self, sums: Weights, which: slice) -> np.ndarray:
        """The same for events weighted by their signs alone, by filter and energy band."""
        weights = self._means.reference_weights
        brightness = self._reference.brightness(sums.net.sum(axis=2) @ weights, self._all_pairs)
        net = sums.net.sum(axis=3)
        effective = net * brightness[..., None]
        if self._all_pairs:
            effective -= sums.variance @ weights * self._one_event
        responses = np.array([one.response(which) for one in self._reference.filters])
        return np.einsum("psde,fps->fe", np.array([effective, net]), responses)

    def _history_of(self, sums: Weights, cospectrum: np.ndarray) -> np.ndarray:
        """The columns of `PowerHistory`, for each segment of a batch."""
        reference = self._reference
        weights = self._means.reference_weights
        counts = sums.net.sum(axis=2) @ weights
        effective = np.sum(counts * reference.brightness(counts, all_detectors=False), axis=1)
        if reference.one_detector:  # it is crossed with itself, so take out the Poisson noise
            effective -= sums.variance.sum(axis=(1, 2)) @ weights**2 * self._one_event
            gross = sums.source.sum(axis=(1, 2)) @ weights**2
            noise = gross * self._one_event * self._segments.n_bins
            cospectrum = cospectrum - np.outer(noise, [len(one.band) for one in reference.filters])
        return np.column_stack([counts.sum(axis=1), effective, cospectrum])

    def _add_flux(self, which: slice, flux: _BatchFlux) -> None:
        self._counts += flux.counts
        self._moments += flux.moments.reshape(*self._moments.shape)
        self._power += flux.reference_power
        self._cospectrum += flux.cospectrum
        cells, starts = np.unique(self._means.cell_of_segment[which], return_index=True)
        self._history[cells] += np.add.reduceat(flux.history, starts)
