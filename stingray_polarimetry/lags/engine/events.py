"""The per-event work of the second pass: each event's y, and its products with z."""

from typing import NamedTuple

import numpy as np

from ... import stokes
from ...events.columns import Columns
from ...fourier.flux_power import Counts
from ...support import simd
from ...support.parallel import Scratch, kernel, vector_kernel
from ...support.sums import Sums
from .cuts import EnergyLabels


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
    """What every filter needs to know of each event in a batch."""

    detector: np.ndarray  # counted from zero among those that have events
    reference_label: np.ndarray  # the same, or one past the last if it is not in the reference
    group: np.ndarray  # numbers its run, detector and energy band together
    energy_label: np.ndarray  # twice its energy band, and one more if it is in the reference band
    weights: np.ndarray  # (event, 4): w, y_q, y_u and a²

    @classmethod
    def blank(cls, size: int, scratch: Scratch) -> "EventTerms":
        """Room for `fill_terms` to fill."""
        return cls(
            scratch.array("detector", size, np.int16),
            scratch.array("reference_label", size, np.int16),
            scratch.array("group", size, np.uint32),
            scratch.array("energy_label", size, np.uint16),
            scratch.array("weights", 4 * size, float).reshape(size, 4),
        )


def symmetric(xx: np.ndarray, xy: np.ndarray, yy: np.ndarray) -> np.ndarray:
    """The matrices [[xx, xy], [xy, yy]], on two new last axes."""
    return np.stack([np.stack([xx, xy], axis=-1), np.stack([xy, yy], axis=-1)], axis=-2)


@kernel
def fill_terms(
    columns: Columns,
    labels: EnergyLabels,
    mu_weighted: bool,
    detector_index: np.ndarray,
    mean_qu: np.ndarray,
    offsets: np.ndarray,
    step_of_segment: np.ndarray,
    run_of_segment: np.ndarray,
    sums: np.ndarray,
    out: EventTerms,
) -> None:
    r"""Fill ``out`` for a batch of segments, and add its events to the `Weights` in ``sums``.

    .. math:: y_q = a Q - w \bar{q}, \qquad y_u = a U - w \bar{u}

    The means are ``mean_qu`` at the event's step and fine bin of energy. ``sums`` has the shape
    (segment, detector, energy band, outside or inside the reference band, sum).
    """
    # Taking an array out of a tuple inside the loop would cost a reference count.
    q, u = columns.q, columns.u
    mu = columns.mu
    weight = columns.weight
    sign = columns.sign
    detector_id = columns.detector_id
    bands, fine_bins, in_reference = labels
    detector, reference_label, group, energy_label, weights = out
    _, n_detectors, n_bands, _, n_sums = sums.shape
    rows = sums.reshape(-1, n_sums)
    for segment in range(run_of_segment.size):
        step = np.uint64(step_of_segment[segment])
        first_group = run_of_segment[segment] * n_detectors * n_bands
        first_row = segment * n_detectors * n_bands
        for i in range(np.uint64(offsets[segment]), np.uint64(offsets[segment + 1])):
            band = np.int64(bands[i])
            fine_bin = fine_bins[i]
            inside = in_reference[i]
            s = sign[i] if sign.size else 1.0
            track = s * (weight[i] if weight.size else 1.0)
            w, a = stokes.event_weights(mu[i] if mu.size else 1.0, track, mu_weighted)
            own = detector_index[np.uint64(detector_id[i])]
            detector[i] = own
            reference_label[i] = own if inside & (s > 0) else n_detectors
            group[i] = first_group + own * n_bands + band
            energy_label[i] = 2 * band + inside
            row = np.uint64(2 * (first_row + own * n_bands + band) + inside)
            y_q = a * q[i] - w * mean_qu[step, fine_bin, 0]
            y_u = a * u[i] - w * mean_qu[step, fine_bin, 1]
            terms = (w, y_q, y_u, a * a, w * w, y_q * y_q, y_q * y_u, y_u * y_u, 1.0)
            for k in range(4):
                weights[i, k] = terms[k]
            for k in range(len(terms)):
                rows[row, k] += terms[k]
            if sign.size:
                with_signs = (1.0 if s > 0 else 0.0, s, s * s, s * w, w * w / s)
                for k in range(len(with_signs)):
                    rows[row, len(terms) + k] += with_signs[k]
    if sign.size == 0:
        # With s = 1 those five sums equal three times the count, then Σ w and Σ w².
        for k, same in enumerate((8, 8, 8, 0, 4)):
            rows[:, 9 + k] = rows[:, same]


@vector_kernel
def add_products(group: np.ndarray, weights: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    """Add each event to the `Products` of its group."""
    for i in range(z.size):
        x, y = z[i].real, z[i].imag
        w = weights[i, 0]
        y_q, y_u = weights[i, 1], weights[i, 2]
        ax, ay = weights[i, 3] * x, weights[i, 3] * y
        terms = (w * x, w * y, y_q * x, y_q * y, y_u * x, y_u * y, ax, ay, ax * x, ax * y, ay * y)
        simd.add_scaled(out, group[i] * out.shape[1], 1.0, terms)
