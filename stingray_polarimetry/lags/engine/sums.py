"""Run both passes, and give the cross sums in the sky's frame and in that of the mean PA.

The mean polarisation is taken out of y twice. First it is removed in fine bins of energy within
each block of time, so that a pivoting spectrum cannot mimic a signal. Then it is removed within
each good time interval, detector and energy band, so that a slow drift cannot.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import significance, stokes
from ...binned.edges import equal_shares
from ...exceptions import InsufficientDataError
from ...fourier.flux_power import FluxSums
from ...fourier.reference import Filter
from ...fourier.segments import Segments
from . import groups
from .blocks import MeanBlocks, find_mean_blocks
from .cuts import ASKED, Cuts
from .frames import FrameSums, FrameTotals, rotations
from .groups import Groups
from .mean_pass import Means, measure_means
from .sum_pass import BandCounts, SumPass

_QUARTERS = 4
_ODD_SCATTER = 1.15  # y scatters this much more than the angles only if no polarimeter made them


class MeanDegree(NamedTuple):
    """The mean PD in the frame of the mean PA, by energy band. NaN where it is not detected."""

    pd: np.ndarray
    pd_err: np.ndarray
    angle_err: np.ndarray  # of the frame, in the (q, u) plane
    signal_kept: np.ndarray | float  # the share of an amplitude that so noisy a frame keeps


@dataclass
class LagSums:
    """All that the amplitudes are made from. Plain arrays are by energy band."""

    flux: FluxSums
    blocks: MeanBlocks
    has_background: bool
    sky: FrameSums  # along q and u
    pa_frame: FrameSums  # along and across the mean polarisation of each moment
    quarters: FrameSums  # the same, with a first axis for the quarters of the observation
    n_events: np.ndarray
    weight: np.ndarray  # Σ w; NaN if the source is lost in the background
    mean_qu: np.ndarray  # (energy band, 2), over the whole observation
    mean_err: np.ndarray  # of q, and of u
    degree: MeanDegree
    polarized_share: np.ndarray  # of the effective weight, from times with a detected mean PD
    alignment: np.ndarray  # the share of a PD or PA signal that survives in the sky's frame
    band_counts: BandCounts | None = None


def lag_sums(
    segments: Segments, filters: Sequence[Filter], cuts: Cuts, all_pairs: bool, silent: bool
) -> LagSums:
    """Cross every event's Stokes parameters with the reference flux, through each filter."""
    means = measure_means(segments, cuts)
    _check_reference(means, all_pairs)
    blocks = find_mean_blocks(segments, means)
    sum_pass = SumPass(segments, filters, cuts, means, blocks, all_pairs)

    step = blocks.step_of_segment
    quarter = _quarter_of_segment(segments, means.cell_of_segment)
    run = _first_of_run(segments.interval, step)
    detected = blocks.pd_detected[blocks.block_of_step]
    sky = FrameTotals(np.zeros_like(blocks.angle), np.ones_like(detected), len(filters))
    pa_frame = FrameTotals(blocks.angle, detected, len(filters))
    quarters = FrameTotals(blocks.angle, detected, len(filters), _QUARTERS)
    weight_of_step = np.zeros(blocks.angle.shape)

    def whole_runs() -> Iterator[Groups]:
        """The pass also cuts runs where quarters end. Add those parts up, and then rejoin them."""
        batches = sum_pass.batches(_first_of_run(run, quarter), silent)
        for parts in groups.complete_runs(batches):
            centred = groups.about_means(parts, means.has_background)
            quarters.add(centred, step[parts.runs], quarter[parts.runs])
            yield parts.merged(run)

    stream = groups.complete_runs(whole_runs())
    if means.has_background:
        stream = groups.pool_faint(stream, step)
    for runs in stream:
        centred = groups.about_means(runs, means.has_background)
        sky.add(centred, step[runs.runs])
        pa_frame.add(centred, step[runs.runs])
        np.add.at(weight_of_step, step[runs.runs], centred.band_weight[:, ASKED])

    with np.errstate(divide="ignore", invalid="ignore"):
        frames = sky.sums(), pa_frame.sums(), quarters.sums(slice(None))
        sums = _with_means(means, blocks, sum_pass.flux(), weight_of_step, *frames)
    return replace(sums, band_counts=sum_pass.band_counts())


def _first_of_run(*labels: np.ndarray) -> np.ndarray:
    """For each segment, the first of the consecutive segments that share all its labels."""
    starts_run = np.r_[True, np.any([np.diff(label) != 0 for label in labels], axis=0)]
    return np.flatnonzero(starts_run)[np.cumsum(starts_run) - 1]


def _quarter_of_segment(segments: Segments, cell: np.ndarray) -> np.ndarray:
    """Number the segments, so that each quarter has about the same sum of the rate squared."""
    weight_of_cell = np.bincount(cell, segments.net_counts[0]) ** 2 / np.bincount(cell)
    return np.searchsorted(equal_shares(weight_of_cell, _QUARTERS), cell, side="right")


def _with_means(
    means: Means,
    blocks: MeanBlocks,
    flux: FluxSums,
    weight_of_step: np.ndarray,
    sky: FrameSums,
    pa_frame: FrameSums,
    quarters: FrameSums,
) -> LagSums:
    """Complete the frames' sums with the mean polarisation and its errors."""
    bands = means.by_band
    has_net_counts = (
        stokes.net_counts_detected(bands.w, bands.ww) if means.has_background else bands.w > 0
    )
    one_or_nan = np.where(has_net_counts, 1, np.nan)
    weight = bands.w * one_or_nan
    weight_of_step = weight_of_step * one_or_nan
    polarized_weight = weight_of_step * blocks.pd_detected[blocks.block_of_step]
    share_of_step = polarized_weight / polarized_weight.sum(axis=0)

    if not (means.has_background or blocks.mean_changes):
        # Only the angles are random then, and their plain scatter is better known than that of y.
        odd = _exceeds(sky.event_covariance, _ODD_SCATTER * bands.event_covariance)
        covariance = np.where(odd[:, None, None], sky.event_covariance, bands.event_covariance)
        rotation = rotations(blocks.angle[0])
        sky = replace(sky, event_covariance=covariance)
        turned = rotation @ covariance @ np.swapaxes(rotation, -1, -2)
        pa_frame = replace(pa_frame, event_covariance=turned)
    event_variance = np.trace(sky.event_covariance, axis1=1, axis2=2) / 2
    mean_err = np.sqrt(bands.aa * event_variance) / weight

    if blocks.mean_changes:
        degree = _degree_of_blocks(blocks, share_of_step)
    else:
        pd = np.where(blocks.pd[0] > significance.RADIUS_99 * mean_err, blocks.pd[0], np.nan)
        degree = MeanDegree(pd, mean_err, mean_err / pd, signal_kept=1.0)

    pa_frame_weight = pa_frame.effective_weight * one_or_nan * degree.signal_kept
    return LagSums(
        flux=flux,
        blocks=blocks,
        has_background=means.has_background,
        sky=replace(sky, effective_weight=sky.effective_weight * one_or_nan),
        pa_frame=replace(pa_frame, effective_weight=pa_frame_weight),
        quarters=quarters,
        n_events=bands.n,
        weight=weight,
        mean_qu=np.column_stack([bands.aq / weight, bands.au / weight]),
        mean_err=mean_err,
        degree=degree,
        polarized_share=polarized_weight.sum(axis=0) / weight_of_step.sum(axis=0),
        alignment=np.abs(np.sum(share_of_step * np.exp(1j * blocks.angle), axis=0)),
    )


def _exceeds(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether the first 2 by 2 covariance is the larger in any direction."""
    spare = other - one
    return (spare[:, 0, 0] < 0) | (spare[:, 0, 0] * spare[:, 1, 1] < spare[:, 0, 1] ** 2)


def _degree_of_blocks(blocks: MeanBlocks, share_of_step: np.ndarray) -> MeanDegree:
    r"""Average the PD of several blocks, less the two biases that their noise brings.

    Noise lengthens a block's measured PD, :math:`\hat{p}`, and turns its frame. Averaging many
    blocks removes neither effect. With :math:`\sigma` the error of q, the true PD is about

    .. math:: p = \sqrt{\hat{p}^2 - k \sigma^2}

    where k counts the angles that were fitted to the block: its PA, and its rate of turning if it
    turns. Each is free to line up with the noise, and so adds σ² to :math:`\hat{p}^2`.

    The noisy frame keeps the share :math:`c = p / \hat{p}` of any signal. A block with the share f
    of the effective weight so gives the share f c of the signal, and the p by which δu' is to be
    divided is weighted in the same way:

    .. math::

        \bar{c} = \sum f c, \qquad \bar{p} = \sum f c \, p / \bar{c}, \qquad
        \sigma_{\bar p}^2 = \sum (f \sigma)^2, \qquad \sigma_{\rm angle}^2 = \sum (f \sigma / p)^2

    See :doc:`/method/corrections`.
    """
    share = np.zeros(blocks.pd.shape)
    np.add.at(share, blocks.block_of_step, share_of_step)
    # A block with no detected mean has no share, so any harmless values will do for it.
    measured = np.where(blocks.pd_detected, blocks.pd, 1)
    error = np.where(blocks.pd_detected, blocks.pd_err, 0)
    n_fitted_angles = 1 + blocks.turning[:, None]
    true = np.sqrt(measured**2 - n_fitted_angles * error**2)
    signal_kept = np.sum(share * true / measured, axis=0)
    return MeanDegree(
        pd=np.sum(share * true**2 / measured, axis=0) / signal_kept,
        pd_err=np.linalg.norm(share * error, axis=0),
        angle_err=np.linalg.norm(share * error / true, axis=0),
        signal_kept=signal_kept,
    )


def _check_reference(means: Means, all_pairs: bool) -> None:
    counts = means.reference_counts
    total = means.sums.sum(axis=(0, 1))
    if means.has_background and not (
        stokes.net_counts_detected(total.w, total.ww) and counts.min() >= 0
    ):
        raise InsufficientDataError(
            "the source is lost in its background; check the regions, the scale and ref_band"
        )
    if not counts.any():
        raise InsufficientDataError("no event of a whole segment lies in ref_band")
    if np.count_nonzero(counts) == 1 and not all_pairs:
        raise InsufficientDataError(
            "these events are from only one detector, and pairs='cross' needs two; use pairs='all'"
        )
