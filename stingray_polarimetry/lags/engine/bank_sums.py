"""The sums of a bank's four filters in one pass over the events, which never stores z."""

import numpy as np

from ...fourier.filter_bank import FEWEST_TAPS, MOST_TAPS, FilterBank, Taps
from ...fourier.interpolation import locate
from ...fourier.moments import Moments
from ...support import lanes
from ...support.lanes import LANES
from ...support.parallel import vector_kernel
from .events import AA, SS, Y_Q, Y_U, EventTerms, Products, S, W


def bank_sums(
    bank: FilterBank,
    amplitudes: np.ndarray,
    firsts: np.ndarray,
    own_terms: np.ndarray | None,
    events: EventTerms,
    group: np.ndarray,
    shape: tuple[int, int],
) -> tuple[Moments, Products]:
    r"""Each filter's `Moments` by energy label, and its `Products` by group.

    With z = x + iy, they are the real and imaginary parts of these sums over the events:

    .. math::

        \sum s z, \; \sum s^2 x z, \; \sum s^2 y z, \; \sum s^2 z; \qquad
        \sum w z, \; \sum y_q z, \; \sum y_u z, \; \sum a^2 z, \; \sum a^2 x z, \; \sum a^2 y z

    `FilterBank.envelopes` takes the ``amplitudes`` and ``firsts``. Any ``own_terms``, by series and
    filter, are taken from z first. ``group`` is that of each series, and ``shape`` gives the
    numbers of energy labels and of groups.
    """
    series = events.series
    n_filters = len(bank.indices)
    own = np.zeros((0 if own_terms is None else group.size, LANES), dtype=complex)
    if own_terms is not None:
        own[:, :n_filters] = own_terms
    by_label = np.zeros((shape[0], 4, LANES), dtype=complex)
    by_group = np.zeros((shape[1], 6, LANES), dtype=complex)
    # A reference of all detectors has one row, which every detector reads.
    row = np.minimum(series.detector, amplitudes.shape[1] - 1)
    for which, envelopes in bank.envelopes(amplitudes, firsts):
        some = slice(*np.searchsorted(series.segment, [which.start, which.stop]))
        _add_series(
            series.starts[some.start : some.stop + 1],
            (series.segment[some] - which.start) * amplitudes.shape[1] + row[some],
            series.energy_label[some],
            group[some],
            own[some],
            events.bins,
            events.weights,
            envelopes,
            bank.taps,
            by_label,
            by_group,
        )

    def real_parts(sums: np.ndarray, repeated: int) -> np.ndarray:
        """By filter. The sum of xy comes twice, as Im xz and as Re yz, and is kept once."""
        by_filter = np.ascontiguousarray(sums.transpose(2, 0, 1)[:n_filters])
        return np.delete(by_filter.view(float), repeated, axis=2)

    products = Products.zeros(n_filters, shape[1])
    products.array[..., :-1] = real_parts(by_group, 10)
    return Moments(real_parts(by_label, 4)), products


@vector_kernel
def _add_series(
    starts: np.ndarray,
    row: np.ndarray,
    label: np.ndarray,
    group: np.ndarray,
    own_terms: np.ndarray,
    bins: np.ndarray,
    weights: np.ndarray,
    envelopes: np.ndarray,
    taps: Taps,
    by_label: np.ndarray,
    by_group: np.ndarray,
) -> None:
    """Every complex value here has one lane for each filter."""
    spacing, window, shift, coarse, fine = taps
    mask = (1 << shift) - 1
    for series in range(row.size):
        first_point = row[series] * envelopes.shape[2]
        own_term = lanes.load(own_terms, series) if own_terms.size else lanes.zero()
        s_z, ss_xz, ss_yz, ss_z = lanes.zero(), lanes.zero(), lanes.zero(), lanes.zero()
        w_z, q_z, u_z = lanes.zero(), lanes.zero(), lanes.zero()
        aa_z, aa_xz, aa_yz = lanes.zero(), lanes.zero(), lanes.zero()
        for i in range(np.uint64(starts[series]), np.uint64(starts[series + 1])):
            # 1. Interpolate the envelope. Two sums halve the wait for each addition.
            point, past = locate(bins[i], spacing)
            even, odd = lanes.zero(), lanes.zero()
            for j in range(0, MOST_TAPS, 2):  # a constant count, so that the loop is unrolled
                if j < FEWEST_TAPS or j < window.shape[1]:
                    tap = first_point + point + j
                    even += window[np.uint64(past), j] * lanes.load(envelopes, tap)
                    odd += window[np.uint64(past), j + 1] * lanes.load(envelopes, tap + 1)

            # 2. Shift it back up in frequency.
            carrier = lanes.load(coarse, bins[i] >> shift) * lanes.load(fine, bins[i] & mask)
            z = carrier * (even + odd) - own_term

            # 3. Add it to the sums.
            if len(weights) > SS:
                times_ss = weights[SS, i] * z
                s_z += weights[S, i] * z
                ss_z += times_ss
            else:
                times_ss = z
                s_z = ss_z = s_z + z
            ss_xz += z.real * times_ss
            ss_yz += z.imag * times_ss
            times_aa = weights[AA, i] * z
            w_z += weights[W, i] * z
            q_z += weights[Y_Q, i] * z
            u_z += weights[Y_U, i] * z
            aa_z += times_aa
            aa_xz += z.real * times_aa
            aa_yz += z.imag * times_aa
        for k, total in enumerate((s_z, ss_xz, ss_yz, ss_z)):
            place = 4 * label[series] + k
            lanes.store(by_label, place, lanes.load(by_label, place) + total)
        for k, total in enumerate((w_z, q_z, u_z, aa_z, aa_xz, aa_yz)):
            place = 6 * group[series] + k
            lanes.store(by_group, place, lanes.load(by_group, place) + total)
