"""The per-event work of the second pass: each event's y, and its products with z."""

from typing import NamedTuple

import numpy as np

from ... import stokes
from ...events.columns import Columns
from ...fourier.flux_power import Counts
from ...fourier.segments import Batch
from ...support import simd
from ...support.parallel import Scratch, kernel, vector_kernel
from ...support.sums import Sums
from .cuts import Cuts
from .series import Series, find_series

W, Y_Q, Y_U, AA, S, SS = range(6)  # the rows of `EventTerms.weights`


class Weights(Sums):
    """The sums over events that do not involve z, so that all filters share them."""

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
    ww_over_s: np.ndarray
    effective: np.ndarray  # w times the brightness of its reference; the kernel leaves it empty

    @property
    def counts(self) -> Counts:
        """The numbers of events."""
        return Counts(np.stack([self.net, self.variance, self.source, self.total], axis=-1))

    @property
    def y_moments(self) -> np.ndarray:
        """The sum of y yᵀ for y = (y_q, y_u), on two last axes."""
        return symmetric(self.y_qq, self.y_qu, self.y_uu)


class Products(Sums):
    """The sums of w, y_q, y_u and a², each times the real (x) or imaginary (y) part of z."""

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
    effective: np.ndarray  # the effective weight for this filter; the kernel leaves it empty


class EventTerms(NamedTuple):
    """What every filter needs to know of a batch's events, which are sorted into series."""

    which: slice  # the segments
    offsets: np.ndarray  # where each segment's events begin, and the last one's end
    series: Series
    bins: np.ndarray  # each event's time bin within its segment
    detector: np.ndarray  # that of its series
    weights: np.ndarray  # (row, event): w, y_q, y_u, a², s and, unless every s is 1, s²

    @property
    def n_segments(self) -> int:
        """The number of segments."""
        return self.offsets.size - 1


def symmetric(xx: np.ndarray, xy: np.ndarray, yy: np.ndarray) -> np.ndarray:
    """The matrices [[xx, xy], [xy, yy]], on two new last axes."""
    return np.stack([np.stack([xx, xy], axis=-1), np.stack([xy, yy], axis=-1)], axis=-2)


def event_terms(
    batch: Batch,
    cuts: Cuts,
    detector_index: np.ndarray,
    mean_qu: np.ndarray,
    step_of_segment: np.ndarray,
    scratch: Scratch,
) -> tuple[EventTerms, Weights]:
    """Sort a batch's events and weight them. The terms are good until ``scratch`` is used again.

    The `Weights` are by segment, detector, energy band, and outside or inside the reference band.
    """
    labels = cuts.label(batch.columns)
    series, places = find_series(batch, labels, detector_index, cuts.n_bands, scratch)
    n_rows = 1 + (SS if batch.columns.sign.size else S)
    bins = scratch.array("bins", places.size, np.uint32)
    weights = scratch.array("weights", n_rows * places.size, float).reshape(n_rows, places.size)
    fill_terms(
        batch.columns,
        batch.bins,
        labels.fine_bin,
        cuts.mu_weighted,
        mean_qu,
        batch.offsets,
        step_of_segment[batch.which],
        places,
        bins,
        weights,
    )
    sums = Weights.zeros(batch.n_segments, detector_index.max() + 1, 2 * cuts.n_bands)
    row = np.ravel_multi_index((series.segment, series.detector, series.energy_label), sums.shape)
    _add_weights(series.starts, row, weights, sums.reshape(-1).array)
    detector = series.by_event(series.detector)
    terms = EventTerms(batch.which, batch.offsets, series, bins, detector, weights)
    return terms, sums.reshape(*sums.shape[:2], cuts.n_bands, 2)


@kernel
def fill_terms(
    columns: Columns,
    bins: np.ndarray,
    fine_bins: np.ndarray,
    mu_weighted: bool,
    mean_qu: np.ndarray,
    offsets: np.ndarray,
    step_of_segment: np.ndarray,
    places: np.ndarray,
    sorted_bins: np.ndarray,
    weights: np.ndarray,
) -> None:
    r"""Put each event's time bin and weights at its place in the last two arrays.

    .. math:: y_q = a Q - w \bar{q}, \qquad y_u = a U - w \bar{u}

    The means are ``mean_qu`` at the event's step and fine bin of energy.
    """
    # Taking an array out of a tuple inside the loop would cost a reference count.
    q, u = columns.q, columns.u
    mu = columns.mu
    weight = columns.weight
    sign = columns.sign
    for segment in range(step_of_segment.size):
        step = np.uint64(step_of_segment[segment])
        for i in range(np.uint64(offsets[segment]), np.uint64(offsets[segment + 1])):
            s = sign[i] if sign.size else 1.0
            track = s * (weight[i] if weight.size else 1.0)
            w, a = stokes.event_weights(mu[i] if mu.size else 1.0, track, mu_weighted)
            y_q = a * q[i] - w * mean_qu[step, fine_bins[i], 0]
            y_u = a * u[i] - w * mean_qu[step, fine_bins[i], 1]
            place = places[i]
            sorted_bins[place] = bins[i]
            weights[W, place] = w
            weights[Y_Q, place] = y_q
            weights[Y_U, place] = y_u
            weights[AA, place] = a * a
            if sign.size:
                weights[S, place] = s
                weights[SS, place] = s * s
    if sign.size == 0:
        weights[S] = 1.0


@vector_kernel
def _add_weights(starts: np.ndarray, row: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add the events of each series to the `Weights` in its ``row``."""
    for series in range(row.size):
        sum_w = sum_q = sum_u = aa = ww = qq = qu = uu = 0.0
        source = net = variance = sw = ww_over_s = 0.0
        for i in range(np.uint64(starts[series]), np.uint64(starts[series + 1])):
            w = weights[W, i]
            y_q, y_u = weights[Y_Q, i], weights[Y_U, i]
            s = weights[S, i]
            sum_w += w
            sum_q += y_q
            sum_u += y_u
            aa += weights[AA, i]
            ww += w * w
            qq += y_q * y_q
            qu += y_q * y_u
            uu += y_u * y_u
            source += 1.0 if s > 0 else 0.0
            net += s
            variance += s * s
            sw += s * w
            ww_over_s += w * w / s
        total = float(starts[series + 1] - starts[series])
        first = row[series] * out.shape[1]
        simd.add_scaled(out, first, 1.0, (sum_w, sum_q, sum_u, aa, ww, qq, qu, uu))
        simd.add_scaled(out, first + 8, 1.0, (total, source, net, variance, sw, ww_over_s))


@vector_kernel
def subtract_from_series(starts: np.ndarray, values: np.ndarray, z: np.ndarray) -> None:
    """Take one value from z at all the events of each series."""
    for series in range(values.size):
        value = values[series]
        for i in range(np.uint64(starts[series]), np.uint64(starts[series + 1])):
            z[i] -= value


@vector_kernel
def add_products(
    starts: np.ndarray, group: np.ndarray, weights: np.ndarray, z: np.ndarray, out: np.ndarray
) -> None:
    """Add the events of each series to the `Products` of its group."""
    for series in range(group.size):
        w_x = w_y = q_x = q_y = u_x = u_y = aa_x = aa_y = aa_xx = aa_xy = aa_yy = 0.0
        for i in range(np.uint64(starts[series]), np.uint64(starts[series + 1])):
            x, y = z[i].real, z[i].imag
            w_x += weights[W, i] * x
            w_y += weights[W, i] * y
            q_x += weights[Y_Q, i] * x
            q_y += weights[Y_Q, i] * y
            u_x += weights[Y_U, i] * x
            u_y += weights[Y_U, i] * y
            ax, ay = weights[AA, i] * x, weights[AA, i] * y
            aa_x += ax
            aa_y += ay
            aa_xx += ax * x
            aa_xy += ax * y
            aa_yy += ay * y
        totals = (w_x, w_y, q_x, q_y, u_x, u_y, aa_x, aa_y, aa_xx, aa_xy, aa_yy)
        simd.add_scaled(out, group[series] * out.shape[1], 1.0, totals)
