"""Sum each event's Stokes parameters against the band-passed reference flux.

With z the reference read off at an event, w its weight and a = w / μ, the signal is the sum of
z y, where y is w times q / μ less its mean. That mean is taken first in bins of energy, and then
within each group of one good time interval, one detector and one energy band.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import stokes
from ..events.columns import MAX_DETECTOR_ID
from ..events.observation import require_finite
from ..exceptions import InsufficientDataError
from ..fourier.segments import Segments
from ..fourier.transforms import NO_WEIGHTS, Transform
from ..support.parallel import Progress, add_up, kernel, map_ordered, vector_kernel

_ENERGY_STEP = 0.5  # keV, for the first mean
_ENERGY_BINS = 128  # the last one takes everything above it


@dataclass
class StokesSums:
    """Arrays run over frequency bands (f), energy bands (e), or both."""

    detectors: dict[int, float]  # the reference's events in each
    n_events: np.ndarray  # (e)
    mean: np.ndarray  # (e, 2): q and u
    mean_err: np.ndarray  # (e)
    pooled: np.ndarray  # (e, 2, 2): covariance of the events' q and u
    weight: np.ndarray  # (e): the sum of w, less what taking the groups' means costs
    signal: np.ndarray  # (f, e, 4): sum of z y, as Re and Im for q, then for u
    spread: np.ndarray  # (f, e, 2, 2): sum of a² z zᵀ about the groups' means
    flux_counts: np.ndarray  # (e + 2, 2): events, by energy band and whether in the reference
    flux_moments: np.ndarray  # (f, e + 2, 2, 5): their moments of z, from the other detectors
    reference_power: np.ndarray  # (f): mean of |R / mean counts per bin|² over the references


class _Piece(NamedTuple):
    """One batch's sums for each group, by interval, detector and energy band."""

    intervals: np.ndarray
    weights: np.ndarray  # (groups..., 5): w, y_q, y_u, a², w²
    products: np.ndarray  # (groups..., f, 11): those four times z, then a² times z's squares


def stokes_sums(
    segments: Segments,
    bands: list[range],
    energy_edges: np.ndarray,
    ref_band: np.ndarray,
    all_pairs: bool,
    mu_weighted: bool,
    silent: bool,
) -> StokesSums:
    """Two passes: one for the means, one for the sums. Empty edges stand for all energies."""
    cuts = (energy_edges, ref_band, mu_weighted)

    def survey(which: slice) -> tuple[np.ndarray, np.ndarray]:
        c = segments.batch(which).columns
        return _survey(c.q, c.u, c.mu, c.weight, c.energy, c.detector_id, *cuts)

    cells, counts = add_up(map_ordered(survey, segments.plan(1)))
    require_finite(cells)
    present = np.flatnonzero(counts.any(axis=1))
    in_reference = counts[present, 1]
    _check_reference(in_reference, all_pairs)
    slots = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16)
    slots[present] = np.arange(present.size)
    means = cells[..., 1:3] / np.where(cells[..., :1] > 0, cells[..., :1], 1)

    n_slots, n_energy, alone = present.size, cells.shape[0], np.count_nonzero(in_reference) == 1
    per_bin = in_reference / (segments.m * segments.n_bins)
    whole = range(bands[0].start, bands[-1].stop)
    forward = Transform(segments, whole, forward=n_slots, share=0.5)
    backward = [
        Transform(segments, b, backward=n_slots, share=0.5 * len(b) / len(whole)) for b in bands
    ]
    starts = [band.start - whole.start for band in bands]
    flux_counts = np.zeros((n_energy, 2))
    flux_moments = np.zeros((len(bands), n_energy, 2, 5))
    reference_power = np.zeros(len(bands))

    def work(which: slice) -> tuple[_Piece, tuple[np.ndarray, ...]]:
        batch = segments.batch(which)
        c = batch.columns
        intervals, local = np.unique(segments.interval[which], return_inverse=True)
        weights = np.zeros((intervals.size, n_slots, n_energy, 5))
        slot, source, group, cell, features = _describe(
            c.q, c.u, c.mu, c.weight, c.energy, c.detector_id, *cuts,
            slots, means, batch.offsets, local, weights,
        )  # fmt: skip
        own = forward.forward(batch, source, NO_WEIGHTS, n_slots)
        everyone = own.sum(axis=1, keepdims=True)
        others = everyone if alone else everyone - own
        others = others / (per_bin.sum() - (0 if alone else per_bin[:, None]))
        power = (others.real**2 + others.imag**2).sum(axis=0)
        power = power[0] if alone else (in_reference / in_reference.sum()) @ power
        products = np.zeros((len(bands), weights[..., 0].size, 11))
        moments = np.zeros((len(bands), 2 * n_energy, 5))
        for index, (start, transform) in enumerate(zip(starts, backward, strict=True)):
            part = slice(start, start + len(transform.band))
            z = transform.read_off(batch, others[..., part], slot)
            _add_moments(cell, z, moments[index])
            if all_pairs and not alone:
                z = transform.read_off(batch, everyone[..., part] / per_bin.sum(), slot)
            _add_products(group, features, z, products[index])
            progress.advance(batch.n_segments)
        products = np.moveaxis(products, 0, 1).reshape(*weights.shape[:3], len(bands), 11)
        flux = np.bincount(cell, minlength=2 * n_energy), moments, np.add.reduceat(power, starts)
        return _Piece(intervals, weights, products), flux

    def pieces() -> Iterator[_Piece]:
        plan = segments.plan(n_slots * (len(whole) + 6 * n_energy * len(bands)))
        for piece, flux in map_ordered(work, plan):
            for total, part in zip((flux_counts, flux_moments, reference_power), flux, strict=True):
                total += part.reshape(total.shape)
            yield piece

    with Progress(segments.m * len(bands), "Lag spectrum", silent) as progress:
        weight, signal, spread = add_up(map(_about_means, _whole_intervals(pieces())))
    w, wq, wu, aa, n, q, u, qq, qu, uu = cells[1:-1].sum(axis=1).T
    with np.errstate(divide="ignore", invalid="ignore"):
        cross_term = qu - q * u / n
        pooled = np.array([[qq - q * q / n, cross_term], [cross_term, uu - u * u / n]]) / (n - 1)
        return StokesSums(
            detectors={int(d): n for d, n in zip(present, in_reference, strict=True) if n},
            n_events=n,
            mean=np.column_stack([wq / w, wu / w]),
            mean_err=np.sqrt(aa * np.trace(pooled) / 2) / w,
            pooled=np.moveaxis(pooled, -1, 0),
            weight=weight[1:-1],
            signal=np.moveaxis(signal[1:-1], 0, 1),
            spread=np.moveaxis(spread[1:-1], 0, 1),
            flux_counts=flux_counts,
            flux_moments=flux_moments,
            reference_power=reference_power / (segments.m * np.array(list(map(len, bands)))),
        )


def _check_reference(in_reference: np.ndarray, all_pairs: bool) -> None:
    if not in_reference.any():
        raise InsufficientDataError("no event of a whole segment lies in ref_band")
    if np.count_nonzero(in_reference) == 1 and not all_pairs:
        raise InsufficientDataError(
            "these events are from only one detector, and pairs='cross' needs two; use pairs='all'"
        )


def _whole_intervals(pieces: Iterable[_Piece]) -> Iterator[_Piece]:
    """Hold back each batch's last interval until its sums are complete."""
    held = None
    for piece in pieces:
        if held is not None and held.intervals[0] == piece.intervals[0]:
            piece.weights[0] += held.weights[0]
            piece.products[0] += held.products[0]
        elif held is not None:
            yield held
        if piece.intervals.size > 1:
            yield _Piece(*(part[:-1] for part in piece))
        held = _Piece(*(part[-1:] for part in piece))
    if held is not None:
        yield held


def _about_means(piece: _Piece) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take each group's mean out of its sums, and add the groups of each energy band."""
    sums, products = piece.weights, piece.products
    w = np.where(sums[..., 0] > 0, sums[..., 0], 1)
    mean_z = products[..., 0:2] / w[..., None, None]
    y = np.repeat(sums[..., None, 1:3], 2, axis=-1)
    signal = products[..., 2:6] - y * np.tile(mean_z, 2)
    spread = products[..., [[8, 9], [9, 10]]]
    shift = mean_z[..., :, None] * products[..., None, 6:8]
    spread -= shift + np.swapaxes(shift, -1, -2)
    spread += sums[..., 3, None, None, None] * mean_z[..., :, None] * mean_z[..., None, :]
    # A group of n events keeps (n - 1) / n of its signal, which would bias short intervals low.
    weight = sums[..., 0] - sums[..., 4] / w
    return weight.sum(axis=(0, 1)), signal.sum(axis=(0, 1)), spread.sum(axis=(0, 1))


@kernel
def _place(
    size: int, energy: np.ndarray, edges: np.ndarray, ref_band: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each event's energy band (0 is below all), fine energy bin, and part in the reference."""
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
def _survey(
    q: np.ndarray,
    u: np.ndarray,
    mu: np.ndarray,
    weight: np.ndarray,
    energy: np.ndarray,
    detector: np.ndarray,
    edges: np.ndarray,
    ref_band: np.ndarray,
    mu_weighted: bool,
) -> tuple[np.ndarray, np.ndarray]:
    cells = np.zeros((max(edges.size, 2) + 1, _ENERGY_BINS, 10))
    counts = np.zeros((MAX_DETECTOR_ID + 1, 2))
    bands, fines, insides = _place(q.size, energy, edges, ref_band)
    for i in range(q.size):
        band, fine, inside = bands[i], fines[i], insides[i]
        w, a = stokes.event_weights(
            mu[i] if mu.size else 1.0, weight[i] if weight.size else 1.0, mu_weighted
        )
        x, y = q[i], u[i]
        counts[np.uint64(detector[i]), np.uint64(inside)] += 1.0
        terms = (w, a * x, a * y, a * a, 1.0, x, y, x * x, x * y, y * y)
        for k in range(len(terms)):
            cells[band, fine, k] += terms[k]
    return cells, counts


@kernel
def _describe(
    q: np.ndarray,
    u: np.ndarray,
    mu: np.ndarray,
    weight: np.ndarray,
    energy: np.ndarray,
    detector: np.ndarray,
    edges: np.ndarray,
    ref_band: np.ndarray,
    mu_weighted: bool,
    slots: np.ndarray,
    means: np.ndarray,
    offsets: np.ndarray,
    interval: np.ndarray,
    sums: np.ndarray,
) -> tuple:
    """All that the frequency bands share about each event. Also fills the groups' ``sums``."""
    _, n_slots, n_energy, _ = sums.shape
    slot, source = np.empty(q.size, dtype=np.int16), np.empty(q.size, dtype=np.int16)
    group, cell = np.empty(q.size, dtype=np.uint32), np.empty(q.size, dtype=np.uint16)
    features, flat = np.empty((q.size, 4)), sums.reshape(-1, 5)
    bands, fines, insides = _place(q.size, energy, edges, ref_band)
    for s in range(interval.size):
        for i in range(np.uint64(offsets[s]), np.uint64(offsets[s + 1])):
            band, fine, inside = bands[i], fines[i], insides[i]
            w, a = stokes.event_weights(
                mu[i] if mu.size else 1.0, weight[i] if weight.size else 1.0, mu_weighted
            )
            own = slots[np.uint64(detector[i])]
            slot[i], source[i] = own, own if inside else n_slots
            row = np.uint32((interval[s] * n_slots + own) * n_energy + np.int64(band))
            group[i], cell[i] = row, 2 * np.int64(band) + inside
            y_q, y_u = a * q[i] - w * means[band, fine, 0], a * u[i] - w * means[band, fine, 1]
            terms = (w, y_q, y_u, a * a)
            for k in range(len(terms)):
                features[i, k] = terms[k]
                flat[row, k] += terms[k]
            flat[row, 4] += w * w
    return slot, source, group, cell, features


@vector_kernel
def _add_products(group: np.ndarray, features: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    for i in range(z.size):
        row, x, y = group[i], z[i].real, z[i].imag
        w, y_q, y_u, aa = features[i, 0], features[i, 1], features[i, 2], features[i, 3]
        ax, ay = aa * x, aa * y
        terms = (w * x, w * y, y_q * x, y_q * y, y_u * x, y_u * y, ax, ay, ax * x, ax * y, ay * y)
        for k in range(len(terms)):
            out[row, k] += terms[k]


@vector_kernel
def _add_moments(cell: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    for i in range(z.size):
        row, x, y = cell[i], z[i].real, z[i].imag
        terms = (x, y, x * x, x * y, y * y)
        for k in range(len(terms)):
            out[row, k] += terms[k]
