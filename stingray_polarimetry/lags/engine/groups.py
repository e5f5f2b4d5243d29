"""Sum z y within groups of events, each about its own mean.

A group is one run of segments, one detector and one energy band. With w a signed weight and
a = w / μ, y is w times q / μ less the mean at its energy; likewise for u.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ... import stokes
from ...events.columns import Columns
from ...fourier.flux_power import Counts
from ...support import simd
from ...support.parallel import Scratch, kernel, vector_kernel
from ...support.sums import Sums
from .mean_pass import Places


class Weights(Sums):
    """The sums that all filters share, with s an event's sign."""

    w: np.ndarray
    y_q: np.ndarray
    y_u: np.ndarray
    aa: np.ndarray
    ww: np.ndarray
    y_qq: np.ndarray
    y_qu: np.ndarray
    y_uu: np.ndarray
    total: np.ndarray  # the number of events
    source: np.ndarray  # those in the source region
    net: np.ndarray  # s
    variance: np.ndarray  # s²
    sw: np.ndarray
    own: np.ndarray  # w² / s
    lever: np.ndarray  # w times the brightness of its reference; not filled by the kernel

    @property
    def counts(self) -> Counts:
        """The numbers of events."""
        return Counts(np.stack([self.net, self.variance, self.source, self.total], axis=-1))

    @property
    def moments(self) -> np.ndarray:
        """The sum of y yᵀ, on two last axes."""
        return _vectors(_vectors(self.y_qq, self.y_qu), _vectors(self.y_qu, self.y_uu))


class Products(Sums):
    """w, y_q, y_u and a² times the real (x) and imaginary (y) parts of z, and its squares."""

    w_x: np.ndarray
    w_y: np.ndarray
    q_x: np.ndarray
    q_y: np.ndarray
    u_x: np.ndarray
    u_y: np.ndarray
    aa_x: np.ndarray
    aa_y: np.ndarray
    aa_xx: np.ndarray
    aa_xy: np.ndarray
    aa_yy: np.ndarray
    lever: np.ndarray  # what a unit slope adds to z y; not filled by the kernel


class Groups(NamedTuple):
    """Sums by run, detector and energy band; the products also by filter."""

    runs: np.ndarray  # each one's first segment
    weights: Weights
    products: Products

    def cut(self, part: slice) -> "Groups":
        """Some of the runs."""
        return Groups(self.runs[part], self.weights[part], self.products[part])

    def merged(self, run: np.ndarray) -> "Groups":
        """The same in longer runs, given each segment's."""
        runs, starts = np.unique(run[self.runs], return_index=True)
        return Groups(runs, self.weights.runs(starts), self.products.runs(starts))


class Centred(NamedTuple):
    """Sums about the groups' means, by run and energy band; the last arrays also by filter."""

    runs: np.ndarray
    lever: np.ndarray  # less what taking the means costs
    signal: np.ndarray  # (..., 4): the sum of z y, as Re and Im for q, then for u
    spread: np.ndarray  # (..., 2, 2): the sum of a² z zᵀ
    response: np.ndarray  # each filter's own lever
    totals: Weights


class Described(NamedTuple):
    """All that the filters share about each event."""

    slot: np.ndarray  # its detector, counted among those present
    source: np.ndarray  # the same, or one past the last if it is not in the reference
    group: np.ndarray
    cell: np.ndarray  # twice its energy band, and one more if it is in the reference
    features: np.ndarray  # w, y_q, y_u and a²

    @classmethod
    def blank(cls, size: int, scratch: Scratch) -> "Described":
        """Room for `describe` to fill."""
        return cls(
            scratch.array("slot", size, np.int16),
            scratch.array("source", size, np.int16),
            scratch.array("group", size, np.uint32),
            scratch.array("cell", size, np.uint16),
            scratch.array("features", 4 * size, float).reshape(size, 4),
        )


def whole_runs(batches: Iterable[Groups]) -> Iterator[Groups]:
    """Hold back each batch's last run until its sums are complete."""
    held = None
    for groups in batches:
        if held is not None and held.runs[0] == groups.runs[0]:
            groups.weights.array[0] += held.weights.array[0]
            groups.products.array[0] += held.products.array[0]
        elif held is not None:
            yield held
        if groups.runs.size > 1:
            yield groups.cut(slice(-1))
        held = groups.cut(slice(-1, None))
    if held is not None:
        yield held


def _vectors(*parts: np.ndarray) -> np.ndarray:
    return np.stack(parts, axis=-1)


def pool_faint(stream: Iterable[Groups], piece: np.ndarray) -> Iterator[Groups]:
    """Gather the groups that are lost in the background, whose own means would be noise.

    ``piece`` numbers the segments. Each has its own pool, since it has its own frame.
    """
    first = np.searchsorted(piece, piece)
    held: list[Groups] = []
    for groups in stream:
        weights, products = groups.weights.array, groups.products.array
        faint = ~stokes.stands_out(groups.weights.w, groups.weights.ww)[..., None]
        yield Groups(groups.runs, Weights(weights * ~faint), Products(products * ~faint[..., None]))
        pool = Groups(groups.runs, Weights(weights * faint), Products(products * faint[..., None]))
        *complete, last = whole_runs([*held, pool.merged(first)])
        yield from complete
        held = [last]
    yield from held


def about_means(groups: Groups, signed: bool) -> Centred:
    """Take each group's mean, if it has one, out of its sums, and add the detectors."""
    s, p = groups.weights[:, :, :, None], groups.products
    w = np.where(stokes.stands_out(s.w, s.ww) if signed else s.w > 0, s.w, np.inf)
    x, y = p.w_x / w, p.w_y / w
    signal = _vectors(p.q_x - s.y_q * x, p.q_y - s.y_q * y, p.u_x - s.y_u * x, p.u_y - s.y_u * y)
    xx = p.aa_xx - 2 * x * p.aa_x + s.aa * x * x
    xy = p.aa_xy - x * p.aa_y - y * p.aa_x + s.aa * x * y
    yy = p.aa_yy - 2 * y * p.aa_y + s.aa * y * y
    spread = _vectors(_vectors(xx, xy), _vectors(xy, yy))
    # A group of n events keeps (n - 1) / n of its signal, which would bias short intervals low.
    kept = 1 - s.own / w**2
    sums = (s.lever * kept)[..., 0], signal, spread, p.lever * kept
    lever, signal, spread, response = (part.sum(axis=1) for part in sums)
    return Centred(groups.runs, lever, signal, spread, response, groups.weights.sum(axis=1))


@kernel
def describe(
    c: Columns,
    places: Places,
    mu_weighted: bool,
    slots: np.ndarray,
    means: np.ndarray,
    offsets: np.ndarray,
    piece: np.ndarray,
    run: np.ndarray,
    sums: np.ndarray,
    out: Described,
) -> None:
    """Fill ``out``, and the `Weights` by segment, detector, band and part in the reference."""
    q, u, mu, weight, sign, detector = c.q, c.u, c.mu, c.weight, c.sign, c.detector_id
    bands, levels, insides = places
    _, n_slots, n_energy, _, n_sums = sums.shape
    slot, source, group, cell, features = out
    flat = sums.reshape(-1, n_sums)
    for segment in range(run.size):
        frame, first_group = np.uint64(piece[segment]), run[segment] * n_slots * n_energy
        first_row = segment * n_slots * n_energy
        for i in range(np.uint64(offsets[segment]), np.uint64(offsets[segment + 1])):
            band, level, inside = np.int64(bands[i]), levels[i], insides[i]
            s = sign[i] if sign.size else 1.0
            track = s * (weight[i] if weight.size else 1.0)
            w, a = stokes.event_weights(mu[i] if mu.size else 1.0, track, mu_weighted)
            own = slots[np.uint64(detector[i])]
            slot[i], source[i] = own, own if inside & (s > 0) else n_slots
            group[i], cell[i] = first_group + own * n_energy + band, 2 * band + inside
            row = np.uint64(2 * (first_row + own * n_energy + band) + inside)
            y_q, y_u = a * q[i] - w * means[frame, level, 0], a * u[i] - w * means[frame, level, 1]
            terms = (w, y_q, y_u, a * a, w * w, y_q * y_q, y_q * y_u, y_u * y_u, 1.0)
            for k in range(4):
                features[i, k] = terms[k]
            for k in range(len(terms)):
                flat[row, k] += terms[k]
            if sign.size:
                signed = (1.0 if s > 0 else 0.0, s, s * s, s * w, w * w / s)
                for k in range(len(signed)):
                    flat[row, len(terms) + k] += signed[k]
    if sign.size == 0:  # the signed sums then repeat others
        for k, same in enumerate((8, 8, 8, 0, 4)):
            flat[:, 9 + k] = flat[:, same]


@vector_kernel
def add_products(group: np.ndarray, features: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    """Add each event to the `Products` of its group."""
    for i in range(z.size):
        row, x, y = group[i], z[i].real, z[i].imag
        w, y_q, y_u, aa = features[i, 0], features[i, 1], features[i, 2], features[i, 3]
        ax, ay = aa * x, aa * y
        terms = (w * x, w * y, y_q * x, y_q * y, y_u * x, y_u * y, ax, ay, ax * x, ax * y, ay * y)
        simd.add_scaled(out, row * out.shape[1], 1.0, terms)
