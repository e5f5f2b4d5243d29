"""The power spectrum of y itself, which needs no reference flux."""

from typing import NamedTuple

import numpy as np

from ...events.columns import MAX_DETECTOR_ID
from ...fourier.segments import Segments
from ...fourier.transforms import Transform
from ...support.parallel import Scratch, add_up, map_with_progress
from .blocks import MeanBlocks
from .cuts import Cuts
from .events import AA, Y_Q, Y_U, Weights, event_terms

_FEWEST_DOF = 8  # of the noise; with less, a band rests on too few pairs of events


class BandVariances(NamedTuple):
    """The variance of q plus that of u, by frequency band. NaN where the events are too few."""

    freq: np.ndarray
    variance: np.ndarray
    variance_err: np.ndarray
    noise: np.ndarray  # what was subtracted
    null_err: np.ndarray  # the error if there is no signal


class _Powers(NamedTuple):
    """Sums over segments. The first two are by Fourier frequency, from zero."""

    power: np.ndarray  # |Y|², of q and of u together
    pairs: np.ndarray  # the power of a², less each event's term with itself
    pair_weight: float  # w w', summed over the pairs of events in each segment
    totals: Weights


def band_variances(
    segments: Segments, bands: list[range], cuts: Cuts, blocks: MeanBlocks, silent: bool
) -> BandVariances:
    r"""Measure the variance of the polarisation in bands of Fourier frequencies.

    Let Y be the transform of y over a segment. Its Poisson noise is exactly :math:`\sum y^2`,
    whatever the dead time, so a band holds the variance

    .. math:: V = \frac{2}{H B} \sum_\mathrm{segments} \sum_k \left( |Y_k|^2 - \sum y^2 \right)

    H is the sum of :math:`w w'` over the pairs of events in each segment, and B is the band's mean
    of :math:`\mathrm{sinc}^2(\nu \, dt)`. With no signal the error :math:`\sigma_0` is a sum over
    those pairs too, so it holds for any light curve. With N the noise that was subtracted,

    .. math:: \sigma_V = \sigma_0 \sqrt{1 + 2 V / N}

    See :doc:`/method/corrections`.
    """
    sums = _powers(segments, range(bands[0].start, bands[-1].stop), cuts, blocks, silent)
    totals = sums.totals
    frequencies = [np.array(band) / segments.length for band in bands]
    binning = np.array([np.mean(np.sinc(freq * segments.dt) ** 2) for freq in frequencies])
    scale = 2 / sums.pair_weight / binning
    noise = scale * [len(band) for band in bands] * (totals.y_qq + totals.y_uu)
    pairs = np.array([_pair_sum(sums.pairs, band, segments.n_bins) for band in bands])
    null_err = scale * np.sqrt(pairs * np.sum(totals.y_moments**2)) / totals.aa
    known = (scale > 0) & (null_err > 1e-9 * noise) & (2 * (noise / null_err) ** 2 > _FEWEST_DOF)
    noise = np.where(known, noise, np.nan)
    null_err = np.where(known, null_err, np.nan)
    variance = scale * [sums.power[band.start : band.stop].sum() for band in bands] - noise
    return BandVariances(
        freq=np.array([freq.mean() for freq in frequencies]),
        variance=variance,
        variance_err=null_err * np.sqrt(1 + 2 * np.maximum(variance, 0) / noise),
        noise=noise,
        null_err=null_err,
    )


def _powers(
    segments: Segments, band: range, cuts: Cuts, blocks: MeanBlocks, silent: bool
) -> _Powers:
    """One pass over the events."""
    # `_pair_sum` needs the differences and the sums of the band's frequencies.
    pair_band = range(min(2 * band.stop, segments.n_bins // 2 + 1))
    transform_of_y = Transform(segments, band, forward=1, share=0.5)
    transform_of_aa = Transform(segments, pair_band, forward=1, share=0.5)
    one_detector = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16)  # all count as the first
    scratch = Scratch()

    def sum_batch(which: slice) -> _Powers:
        batch = segments.batch(which)
        events, weights = event_terms(
            batch, cuts, one_detector, blocks.mean_qu, blocks.step_of_segment, scratch
        )
        y_q, y_u = events.weights[Y_Q], events.weights[Y_U]
        aa = events.weights[AA]

        def power_of(values: np.ndarray, transform: Transform) -> np.ndarray:
            amplitudes = transform.forward(events, events.detector, values, 1)[:, 0]
            return np.sum(np.abs(amplitudes) ** 2, axis=0)

        power = power_of(y_q, transform_of_y) + power_of(y_u, transform_of_y)
        by_segment = weights.sum(axis=(1, 2, 3))
        return _Powers(
            power=np.r_[np.zeros(band.start), power],
            pairs=power_of(aa, transform_of_aa) - np.sum(aa**2),
            pair_weight=np.sum(by_segment.w**2 - by_segment.ww),
            totals=by_segment.sum(),
        )

    plan = segments.plan(len(band) + len(pair_band))
    return _Powers(*add_up(map_with_progress(sum_batch, plan, "Stokes power", silent)))


def _pair_sum(pairs: np.ndarray, band: range, n_bins: int) -> float:
    r"""How the noise of a band's frequencies covaries, when the events' variances are not even.

    For the power :math:`G_k` of :math:`a^2`, without each event's term with itself, this is

    .. math:: \sum_{k, k'} (G_{k - k'} + G_{k + k'})

    over all pairs of the band's frequencies. A sum past the Nyquist frequency is aliased back.
    """
    differences = np.arange(1 - len(band), len(band))
    sums = differences + band.start + band.stop - 1
    n_pairs = len(band) - np.abs(differences)
    return n_pairs @ (pairs[np.abs(differences)] + pairs[np.minimum(sums, n_bins - sums)])
