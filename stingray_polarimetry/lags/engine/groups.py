"""Take each group's own mean out of its sums, so that a slow drift cannot pass for a signal.

A group is the events of one run of segments, one detector and one energy band.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ... import stokes
from .events import Products, Weights, symmetric


class Groups(NamedTuple):
    """The sums of some runs' groups."""

    runs: np.ndarray  # each run's first segment
    weights: Weights  # (run, detector, energy band)
    products: Products  # (run, detector, energy band, filter)

    def cut(self, part: slice) -> "Groups":
        """Some of the runs."""
        return Groups(self.runs[part], self.weights[part], self.products[part])

    def merged(self, run_of_segment: np.ndarray) -> "Groups":
        """The same sums in longer runs."""
        runs, starts = np.unique(run_of_segment[self.runs], return_index=True)
        return Groups(runs, self.weights.runs(starts), self.products.runs(starts))


class CentredSums(NamedTuple):
    """Sums about the groups' means, added over the detectors."""

    runs: np.ndarray
    weights: Weights  # (run, energy band)
    band_weight: np.ndarray  # (run, energy band): the effective weight for any plain band
    effective_weight: np.ndarray  # (run, energy band, filter)
    cross_sum: np.ndarray  # (run, energy band, filter, 4): Re and Im for q, then for u
    reference_moment: np.ndarray  # (run, energy band, filter, 2, 2)


def complete_runs(batches: Iterable[Groups]) -> Iterator[Groups]:
    """Hold back each batch's last run, which may go on in the next, until its sums are complete."""
    pending = None
    for groups in batches:
        if pending is not None and pending.runs[0] == groups.runs[0]:
            groups.weights.array[0] += pending.weights.array[0]
            groups.products.array[0] += pending.products.array[0]
        elif pending is not None:
            yield pending
        if groups.runs.size > 1:
            yield groups.cut(slice(-1))
        pending = groups.cut(slice(-1, None))
    if pending is not None:
        yield pending


def pool_faint(stream: Iterable[Groups], step_of_segment: np.ndarray) -> Iterator[Groups]:
    """Merge the groups that are lost in the background, whose own means would be noise.

    Each step of the mean PA has its own pool, since it has its own frame.
    """
    first_of_step = np.searchsorted(step_of_segment, step_of_segment)

    def only(groups: Groups, kept: np.ndarray) -> Groups:
        weights = Weights(groups.weights.array * kept[..., None])
        products = Products(groups.products.array * kept[..., None, None])
        return Groups(groups.runs, weights, products)

    open_pool: list[Groups] = []
    for groups in stream:
        bright = stokes.net_counts_detected(groups.weights.w, groups.weights.ww)
        yield only(groups, bright)
        faint = only(groups, ~bright).merged(first_of_step)
        *closed_pools, last = complete_runs([*open_pool, faint])
        yield from closed_pools
        open_pool = [last]
    yield from open_pool


def about_means(groups: Groups, has_background: bool) -> CentredSums:
    r"""Refer z to its mean in each group, and add the detectors.

    With :math:`\bar{z} = \sum w z / \sum w` over a group, the cross sum and the second moment of
    the reference are

    .. math:: S = \sum y (z - \bar{z}), \qquad Z = \sum a^2 (z - \bar{z}) (z - \bar{z})^T

    where in Z the complex z is a vector (Re, Im). Centring z has the same effect on S as taking
    the group's own mean polarisation out of y. A group is left as it is if it has no events or,
    with a background, net counts under 3 sigma.

    The mean of n events follows each of them by 1/n, and so takes that share of the signal. The
    effective weight is lowered to match, by the factor :math:`1 - \sum (w^2 / s) / (\sum w)^2`.
    The sign s is in w² twice. Dividing by it once lets the background's events subtract, so that
    only the source's, which carry the signal, count. See :doc:`/method/estimator`.
    """
    weights = groups.weights[:, :, :, None]  # the same for every filter
    products = groups.products
    has_mean = (
        stokes.net_counts_detected(weights.w, weights.ww) if has_background else weights.w > 0
    )
    sum_w = np.where(has_mean, weights.w, np.inf)
    z_real = products.w_x / sum_w
    z_imag = products.w_y / sum_w
    cross_sum = np.stack(
        [
            products.q_x - weights.y_q * z_real,
            products.q_y - weights.y_q * z_imag,
            products.u_x - weights.y_u * z_real,
            products.u_y - weights.y_u * z_imag,
        ],
        axis=-1,
    )
    moment = symmetric(
        products.aa_xx - 2 * z_real * products.aa_x + weights.aa * z_real * z_real,
        products.aa_xy
        - z_real * products.aa_y
        - z_imag * products.aa_x
        + weights.aa * z_real * z_imag,
        products.aa_yy - 2 * z_imag * products.aa_y + weights.aa * z_imag * z_imag,
    )
    signal_kept = 1 - weights.ww_over_s / sum_w**2
    return CentredSums(
        runs=groups.runs,
        weights=groups.weights.sum(axis=1),
        band_weight=(weights.effective * signal_kept)[..., 0].sum(axis=1),
        effective_weight=(products.effective * signal_kept).sum(axis=1),
        cross_sum=cross_sum.sum(axis=1),
        reference_moment=moment.sum(axis=1),
    )
