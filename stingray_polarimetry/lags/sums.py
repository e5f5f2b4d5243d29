"""Sum each event's Stokes parameters against the filtered reference flux.

With z the reference read off at an event, the signal is the sum of z y, where y is the event's
weighted q less its mean. `survey` takes that mean in bins of energy, and `groups` then within each
good time interval, detector and energy band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .. import stokes
from ..events.columns import MAX_DETECTOR_ID
from ..exceptions import InsufficientDataError
from ..fourier.flux_power import Counts, FluxSums
from ..fourier.moments import Moments, add_moments
from ..fourier.reference import Filter, Reference
from ..fourier.segments import Segments
from ..support.parallel import Progress, Scratch, add_up, map_ordered
from . import groups
from .groups import Centred, Described, Groups, Products, Weights
from .survey import Cuts, Survey, survey

_ASKED = slice(1, -1)  # the energy bands, without those below and above them


@dataclass
class LagSums:
    """Arrays run over filters (f), energy bands (e), or both."""

    flux: FluxSums
    n_events: np.ndarray  # (e)
    mean: np.ndarray  # (e, 2): q and u
    mean_err: np.ndarray  # (e)
    pooled: np.ndarray  # (e, 2, 2): covariance of the events' q and u
    weight: np.ndarray  # (e), and the next two, as in `Centred`
    signal: np.ndarray  # (f, e, 4)
    spread: np.ndarray  # (f, e, 2, 2)


class _SecondPass:
    """Gives the sums of each run of segments in turn, and gathers the flux's on the way."""

    def __init__(
        self,
        segments: Segments,
        filters: Sequence[Filter],
        cuts: Cuts,
        found: Survey,
        all_pairs: bool,
    ) -> None:
        self._segments, self._cuts, self._found = segments, cuts, found
        self._reference = Reference(segments, filters, found.in_reference)
        self._all_pairs = all_pairs
        self._slots = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16)
        self._slots[found.detectors] = np.arange(found.detectors.size)
        self._scratch = Scratch()
        self._means = found.means
        self._moments = Moments.zeros(len(filters), cuts.n_bands, 2)
        self._power = np.zeros(len(filters))
        self._counts = Counts.zeros(cuts.n_bands, 2)

    def _batch(
        self, which: slice, runs: np.ndarray, progress: Progress
    ) -> tuple[Groups, Moments, np.ndarray, Counts]:
        batch, reference, cuts = self._segments.batch(which), self._reference, self._cuts
        c, n_filters = batch.columns, len(reference.filters)
        present, local = np.unique(runs[which], return_inverse=True)
        weights = Weights.zeros(present.size, self._found.detectors.size, cuts.n_bands)
        events, counts = Described.blank(c.q.size, self._scratch), Counts.zeros(cuts.n_bands, 2)
        groups.describe(
            c, cuts.place(c), cuts.mu_weighted, self._slots, self._means,
            batch.offsets, local, weights.array, counts.array, events,
        )  # fmt: skip
        spectra = reference.spectra(batch, events.source)
        products = Products.zeros(n_filters, weights.w.size)
        moments = Moments.zeros(n_filters, 2 * cuts.n_bands)
        for index in range(n_filters):
            z = reference.read_off(batch, spectra.others, index, events.slot)
            add_moments(events.cell, z, c.sign, moments.array[index])
            if self._all_pairs and not reference.alone:
                z = reference.read_off(batch, spectra.everyone, index, events.slot)
            if self._all_pairs and c.sign.size:
                # It cancels in y only if the source region is polarised like the net source.
                own = np.repeat(reference.own_term(index, batch), np.diff(batch.offsets))
                z -= own * (events.source < self._found.detectors.size)
            groups.add_products(events.group, events.features, z, products.array[index])
            progress.advance(batch.n_segments)
        products = Products(np.moveaxis(products.array, 0, 1)).reshape(*weights.shape, n_filters)
        return Groups(present, weights, products), moments, reference.power(spectra), counts

    def by_run(self, runs: np.ndarray, silent: bool) -> Iterator[Centred]:
        """``runs`` numbers the segments, and never falls."""
        segments, n_filters = self._segments, len(self._reference.filters)
        cells = len(self._reference.band) + 6 * self._cuts.n_bands * n_filters

        def batches() -> Iterator[Groups]:
            plan = segments.plan(self._found.detectors.size * cells)
            for sums, moments, power, counts in map_ordered(
                lambda which: self._batch(which, runs, progress), plan
            ):
                self._moments += moments.reshape(*self._moments.shape)
                self._power += power
                self._counts += counts
                yield sums

        with Progress(segments.m * n_filters, "Lag spectrum", silent) as progress:
            whole, signed = groups.whole_runs(batches()), self._found.signed
            for sums in groups.pool_faint(whole) if signed else whole:
                yield groups.about_means(sums, signed)

    def flux(self) -> FluxSums:
        """Complete once `by_run` has ended."""
        pairs = zip(self._found.detectors, self._found.in_reference, strict=True)
        return FluxSums(
            detectors={int(detector): count for detector, count in pairs if count},
            n_all=self._counts.total.sum(),
            in_band=self._counts[_ASKED].sum(axis=1),
            shared=self._counts[_ASKED, 1],
            in_reference=self._counts[:, 1].sum(),
            subject=self._moments[:, _ASKED].sum(axis=2),
            reference=self._moments[:, :, 1].sum(axis=1)[:, None],
            reference_power=self._power / self._segments.m,
        )


def lag_sums(
    segments: Segments, filters: Sequence[Filter], cuts: Cuts, all_pairs: bool, silent: bool
) -> LagSums:
    """Two passes: one for the means, one for the sums."""
    found = survey(segments, cuts)
    _check_reference(found, all_pairs)
    second = _SecondPass(segments, filters, cuts, found, all_pairs)
    weight, signal, spread, totals = add_up(
        [part.sum(axis=0)[_ASKED] for part in (sums.weight, sums.signal, sums.spread, sums.totals)]
        for sums in second.by_run(segments.interval, silent)
    )
    bands = found.cells[_ASKED].sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled, net = bands.covariance, bands.w
        if found.signed:
            # The regions' counts are random too, so take the moments about the net mean.
            squares = np.array([[totals.y_qq, totals.y_qu], [totals.y_qu, totals.y_uu]])
            pooled = np.moveaxis(squares / totals.aa, -1, 0)
            seen = np.where(stokes.stands_out(bands.w, bands.ww), 1, np.nan)
            net, weight = net * seen, weight * seen
        return LagSums(
            flux=second.flux(),
            n_events=bands.n,
            mean=np.column_stack([bands.aq / net, bands.au / net]),
            mean_err=np.sqrt(bands.aa * np.trace(pooled, axis1=1, axis2=2) / 2) / net,
            pooled=pooled,
            weight=weight,
            signal=np.moveaxis(signal, 0, 1),
            spread=np.moveaxis(spread, 0, 1),
        )


def _check_reference(found: Survey, all_pairs: bool) -> None:
    in_reference, total = found.in_reference, found.cells.sum(axis=(0, 1))
    if found.signed and not (stokes.stands_out(total.w, total.ww) and in_reference.min() >= 0):
        raise InsufficientDataError(
            "the source is lost in its background; check the regions, the scale and ref_band"
        )
    if not in_reference.any():
        raise InsufficientDataError("no event of a whole segment lies in ref_band")
    if np.count_nonzero(in_reference) == 1 and not all_pairs:
        raise InsufficientDataError(
            "these events are from only one detector, and pairs='cross' needs two; use pairs='all'"
        )
