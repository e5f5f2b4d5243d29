"""The second pass over the events: each one's Stokes parameters against the filtered flux."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...events.columns import MAX_DETECTOR_ID
from ...fourier.brightness import History
from ...fourier.flux_power import Counts, FluxSums
from ...fourier.moments import Moments, add_moments
from ...fourier.reference import Filter, Reference, Spectra
from ...fourier.segments import Batch, Segments
from ...support.parallel import Progress, Scratch, map_ordered
from . import groups
from .blocks import Stretches
from .groups import Described, Groups, Products, Weights
from .mean_pass import ASKED, Cuts, Survey
from .slow_bands import SlowBands, add_band


class _Flux(NamedTuple):
    """One batch's part of the `FluxSums`."""

    counts: Counts
    moments: Moments
    reference_power: np.ndarray
    cospectrum: np.ndarray
    history: np.ndarray  # by segment: net counts, lever, and each filter's cospectrum


class SecondPass:
    """Gives the sums of each run of segments in turn.

    For plain bands it gathers the flux's sums on the way. Other filters come from a model of it.
    """

    def __init__(
        self,
        segments: Segments,
        filters: Sequence[Filter],
        cuts: Cuts,
        found: Survey,
        stretches: Stretches,
        all_pairs: bool,
    ) -> None:
        self._segments, self._cuts, self._found = segments, cuts, found
        self._stretches, self._all_pairs = stretches, all_pairs
        self._per_count = segments.m / found.in_reference.sum()  # one event's brightness
        self._plain = all(type(one) is Filter for one in filters)
        self._reference, self._scratch = Reference(segments, filters, found.in_reference), Scratch()
        self._slow = SlowBands(segments, *self._slow_candidates(filters))
        self._slots = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16)
        self._slots[found.detectors] = np.arange(found.detectors.size)
        self._counts = Counts.zeros(cuts.n_bands, 2)
        self._moments = Moments.zeros(len(filters), cuts.n_bands, 2)
        self._power, self._cospectrum = np.zeros(len(filters)), np.zeros(len(self._reference.band))
        self._history = np.zeros((found.cell[-1] + 1, 2 + len(filters)))

    def _slow_candidates(self, filters: Sequence[Filter]) -> tuple[list[range], int]:
        """The bands whose z is the same for all of a series' events, and the count of series."""
        usable = self._plain and not (self._all_pairs and self._found.signed)
        filled = int(np.count_nonzero(self._found.cells.n.sum(axis=0) @ self._found.in_band))
        n_series = self._found.detectors.size * (filled + self._cuts.ref_band.size)
        return [one.band for one in filters if usable], n_series

    def _batch(
        self, which: slice, runs: np.ndarray, progress: Progress
    ) -> tuple[Groups, _Flux | None]:
        batch, reference, cuts = self._segments.batch(which), self._reference, self._cuts
        c, n_filters, n_slots = batch.columns, len(reference.filters), self._found.detectors.size
        present, starts, local = np.unique(runs[which], return_index=True, return_inverse=True)
        each = Weights.zeros(batch.n_segments, n_slots, cuts.n_bands, 2)
        events = Described.blank(c.q.size, self._scratch)
        groups.describe(
            c, cuts.place(c), cuts.mu_weighted, self._slots, self._stretches.means,
            batch.offsets, self._stretches.piece[which], local, each.array, events,
        )  # fmt: skip
        spectra = reference.spectra(batch, events.source)
        products = Products.zeros(n_filters, present.size * n_slots * cuts.n_bands)
        moments = Moments.zeros(n_filters, 2 * cuts.n_bands)
        if self._slow.count:
            gathered = self._slow.gather(batch, events, each.total.any(axis=0).reshape(n_slots, -1))
        for index in range(self._slow.count):
            part, both = reference.part(index), self._all_pairs and not reference.alone
            pair = spectra.others[..., part], spectra.everyone[..., part] if both else None
            own = products[index].reshape(present.size, n_slots, -1).array
            add_band(
                gathered, reference.filters[index].band, pair, local, moments.array[index], own
            )
            progress.advance(batch.n_segments)
        for index in range(self._slow.count, n_filters):
            z = self._read_off(batch, spectra, index, events, moments.array[index])
            groups.add_products(events.group, events.features, z, products.array[index])
            progress.advance(batch.n_segments)
        self._weigh_by_brightness(each)
        weights = each.runs(starts)
        counts, weights = weights.sum(axis=(0, 1)).counts, weights.sum(axis=3)
        products = Products(np.moveaxis(products.array, 0, 1)).reshape(*weights.shape, n_filters)
        if not self._plain:
            products.lever[...] = np.add.reduceat(self._responses(each.sum(axis=3), which), starts)
            return Groups(present, weights, products), None
        products.lever[...] = weights.lever[..., None]
        powers = reference.powers(spectra)
        history = self._history_of(each, powers.by_segment)
        flux = _Flux(counts, moments, powers.reference, powers.by_frequency, history)
        return Groups(present, weights, products), flux

    def _read_off(
        self, batch: Batch, spectra: Spectra, index: int, events: Described, moments: np.ndarray
    ) -> np.ndarray:
        """One filter's z at each event. For a plain band, also fill its `Moments`."""
        reference, sign = self._reference, batch.columns.sign
        everyone = self._all_pairs and not reference.alone
        if self._plain or not everyone:
            z = reference.read_off(batch, spectra.others, index, events.slot)
        if self._plain:
            add_moments(events.cell, z, sign, moments)
        if everyone:
            z = reference.read_off(batch, spectra.everyone, index, events.slot)
        if self._all_pairs and (sign.size or not self._plain):
            # It cancels in y only if it is constant, and all events are polarised alike.
            own = np.repeat(reference.own_term(index, batch), np.diff(batch.offsets))
            z -= own * (events.source < self._found.detectors.size)
        return z

    def _weigh_by_brightness(self, each: Weights) -> None:
        """Fill in the levers. No event multiplies itself."""
        shared = each[:, :, :, 1]
        brightness = self._reference.brightness(shared.net.sum(axis=2), self._all_pairs)
        each.lever[...] = each.w * brightness[..., None, None]
        if self._all_pairs:
            shared.lever[...] -= shared.sw * self._per_count

    def _responses(self, each: Weights, which: slice) -> np.ndarray:
        """Each filter's lever, by segment, detector and energy band."""
        parts = np.array([one.response(which) for one in self._reference.filters])
        return np.einsum("psde,fps->sdef", np.array([each.lever, each.w]), parts)

    def _history_of(self, each: Weights, cospectrum: np.ndarray) -> np.ndarray:
        reference, shared = self._reference, each[:, :, :, 1]
        counts = shared.net.sum(axis=2)
        lever = np.sum(counts * reference.brightness(counts, False), axis=1)
        if reference.alone:
            lever -= shared.variance.sum(axis=(1, 2)) * self._per_count
            noise = shared.source.sum(axis=(1, 2)) * self._per_count * self._segments.n_bins
            cospectrum = cospectrum - np.outer(noise, [len(f.band) for f in reference.filters])
        return np.column_stack([counts.sum(axis=1), lever, cospectrum])

    def batches(self, runs: np.ndarray, silent: bool) -> Iterator[Groups]:
        """``runs`` gives each segment the first one of its run. A run may span batches."""
        segments, n_filters = self._segments, len(self._reference.filters)
        cells = len(self._reference.band) + self._cuts.n_bands * (6 * n_filters + 15)
        plan = segments.plan(self._found.detectors.size * cells + self._slow.cells // 4)
        with Progress(segments.m * n_filters, "Stokes amplitudes", silent) as progress:
            answers = map_ordered(lambda which: self._batch(which, runs, progress), plan)
            for which, (sums, flux) in zip(plan, answers, strict=True):
                if flux is not None:
                    self._gather(which, flux)
                yield sums

    def _gather(self, which: slice, flux: _Flux) -> None:
        self._counts += flux.counts
        self._moments += flux.moments.reshape(*self._moments.shape)
        self._power += flux.reference_power
        self._cospectrum += flux.cospectrum
        cells, starts = np.unique(self._found.cell[which], return_index=True)
        self._history[cells] += np.add.reduceat(flux.history, starts)

    def flux(self) -> FluxSums:
        """For plain bands. Complete once the `batches` have ended."""
        pairs = zip(self._found.detectors, self._found.in_reference, strict=True)
        parts = map(self._reference.part, range(len(self._reference.filters)))
        (counts, lever), cospectrum = self._history.T[:2], self._history[:, 2:]
        return FluxSums(
            detectors={int(detector): count for detector, count in pairs if count},
            n_all=self._counts.total.sum(),
            in_band=self._counts[ASKED].sum(axis=1),
            shared=self._counts[ASKED, 1],
            in_reference=self._counts[:, 1].sum(),
            subject=self._moments[:, ASKED].sum(axis=2),
            reference=self._moments[:, :, 1].sum(axis=1)[:, None],
            reference_power=self._power / self._segments.m,
            cospectra=[self._cospectrum[part] for part in parts],
            history=History(np.bincount(self._found.cell), counts, lever, cospectrum),
        )
