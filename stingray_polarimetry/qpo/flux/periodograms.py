"""Each segment's periodogram, cospectrum and noise, as fractions of its own mean rate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import stokes
from ...events.columns import MAX_DETECTOR_ID
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...fourier.segments import Batch, Segments
from ...fourier.transforms import NO_WEIGHTS, Transform
from ...support.parallel import map_with_progress
from .lightcurves import detectors_of
from .shapes import Grid

MAX_CELLS = 1 << 26
_FEWEST_FREQUENCIES = 15
FEWEST_SEGMENTS = 4
_NOISE_BINS = 12  # in which dead time's effect is measured


class Noise(NamedTuple):
    """The photon noise of all detectors together. All but the last are by segment."""

    precision: np.ndarray  # one over Poisson's level; zero for a segment that is left out
    excess: np.ndarray  # 1 / (detectors - 1), if those are alike
    brightness: np.ndarray  # net counts over their mean
    load: np.ndarray  # all counts over their mean
    loss: np.ndarray  # by frequency bin: the share of Poisson's level that dead time takes

    def over_poisson(self, which: slice | np.ndarray) -> np.ndarray:
        """The noise over Poisson's level, by segment and frequency bin."""
        return np.clip(1 - self.load[which, None] * self.loss, 0.1, 2)

    def inverse(self, which: slice | np.ndarray) -> np.ndarray:
        """One over the noise, likewise."""
        return self.precision[which, None] / self.over_poisson(which)


@dataclass
class Periodograms:
    """In rms² / Hz, by segment and frequency bin."""

    grid: Grid
    time: np.ndarray  # each segment's middle
    total: np.ndarray
    cospectrum: np.ndarray
    noise: Noise


class Detectors:
    """Transforms the source region's events, each detector apart."""

    def __init__(self, segments: Segments, band: range, split: int = 1) -> None:
        present = detectors_of(segments.columns)
        self.count = present.size
        self._index = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16)
        self._index[present] = np.arange(present.size)
        self._split = split
        self._transform = Transform(segments, band, forward=split * self.count)
        self.plan = segments.plan(split * self.count * len(band))

    def amplitudes(self, batch: Batch) -> np.ndarray:
        """In counts, by segment, series and frequency. Any split of a detector is at random."""
        columns = batch.columns
        n_series = self._split * self.count
        labels = self._index[columns.detector_id]
        if self._split > 1:
            coins = np.random.default_rng(batch.which.start).integers(self._split, size=labels.size)
            labels = (self._split * labels + coins).astype(np.int16)
        if columns.sign.size:
            labels[columns.sign < 0] = n_series  # the background's events stay out
        return self._transform.forward(batch, labels, NO_WEIGHTS, n_series)

    def counts(self, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Net counts by segment and detector; and by segment, their variance and gross counts."""
        sign = batch.columns.sign
        sizes = np.diff(batch.offsets)
        segment = np.repeat(np.arange(sizes.size), sizes)
        cell = segment * self.count + self._index[batch.columns.detector_id]
        net = np.bincount(cell, sign if sign.size else None, sizes.size * self.count)
        net = net.reshape(-1, self.count).astype(float)
        if sign.size == 0:
            return net, sizes, sizes
        variance = np.bincount(segment, sign**2, sizes.size)
        gross = np.bincount(segment, sign > 0, sizes.size)
        return net, variance, gross


def periodograms(segments: Segments, silent: bool) -> Periodograms:
    r"""Measure every segment's spectra, in one pass over the events.

    Detector d has the Fourier amplitudes :math:`X_d` and the net counts :math:`n_d` in a segment
    of length T. The periodogram, and the cospectrum of all pairs of detectors, are

    .. math::

        2 T \frac{|\sum X_d|^2}{(\sum n_d)^2}, \qquad
        2 T \frac{|\sum X_d|^2 - \sum |X_d|^2}{(\sum n_d)^2 - \sum n_d^2}

    The second is free of Poisson noise, even with dead time (Bachetti et al. 2015, ApJ 800, 109).
    """
    grid = Grid.of(segments.length, segments.dt)
    _check_size(segments, grid)
    detectors = Detectors(segments, grid.band)
    total, cospectrum = np.zeros((2, segments.m, grid.freq.size), dtype=np.float32)
    precision, excess, counts, gross = np.zeros((4, segments.m))

    def fill_batch(which: slice) -> None:
        batch = segments.batch(which)
        amplitudes = detectors.amplitudes(batch)
        by_detector, variance, gross[which] = detectors.counts(batch)
        net = by_detector.sum(axis=1)
        counts[which] = net
        pairs = net**2 - np.sum(by_detector**2, axis=1)
        # Where the background rules, as in eclipse, the mean rate is too poorly known.
        rate_known = stokes.net_counts_detected(net, variance) | (3 * net > 2 * gross[which])
        used = rate_known & (pairs > 1e-9 * net**2)
        net = np.where(used, net, 1)
        pairs = np.where(used, pairs, 1)
        scale = 2 * segments.length * used
        # The background's part of the noise in the mean rate would lower every power.
        debiased_scale = scale * (1 + 4 * (variance - net) / (net**2 + 4 * net))
        of_sum = _squares(amplitudes.sum(axis=1))
        of_pairs = of_sum - _squares(amplitudes).sum(axis=1)
        total[which] = grid.average(of_sum) * (scale / net**2)[:, None]
        cospectrum[which] = grid.average(of_pairs) * (debiased_scale / pairs)[:, None]
        precision[which] = used * net**2 / (2 * segments.length * np.maximum(gross[which], 1))
        excess[which] = net**2 / pairs - 1

    list(map_with_progress(fill_batch, detectors.plan, "Periodograms", silent))
    if np.count_nonzero(precision) < FEWEST_SEGMENTS or counts.sum() <= 0:
        have = "1 detector" if detectors.count == 1 else f"{detectors.count} detectors"
        raise InsufficientDataError(
            f"the fit needs {FEWEST_SEGMENTS} segments in which two detectors see the source "
            f"above any background; these events have {np.count_nonzero(precision)}, and {have}"
        )
    load = gross / gross.mean()
    loss = _dead_time_loss(grid, total, cospectrum, precision, load)
    noise = Noise(precision, excess, counts / counts.mean(), load, loss)
    return Periodograms(grid, segments.start + segments.length / 2, total, cospectrum, noise)


def _squares(amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes.real**2 + amplitudes.imag**2


def _dead_time_loss(
    grid: Grid, total: np.ndarray, cospectrum: np.ndarray, precision: np.ndarray, load: np.ndarray
) -> np.ndarray:
    r"""The share L of Poisson's level that dead time takes at the mean rate, by frequency bin.

    What a periodogram has beyond its cospectrum is noise. Over Poisson's level it is fitted as

    .. math:: 1 - L \, \ell

    by least squares over the segments, where :math:`\ell` is a segment's ``load``.
    """
    load = load * (precision > 0)
    weights = (load * precision).astype(np.float32)
    by_bin = (load.sum() - weights @ total + weights @ cospectrum) / np.sum(load**2)
    # The loss changes slowly with frequency, so average it in a few wide bins.
    wide_bin = (_NOISE_BINS * grid.starts // grid.sizes.sum()).astype(int)
    sizes = np.bincount(wide_bin, grid.sizes)
    filled = sizes > 0
    freq = np.bincount(wide_bin, grid.sizes * grid.freq)[filled] / sizes[filled]
    loss = np.bincount(wide_bin, grid.sizes * by_bin)[filled] / sizes[filled]
    return np.interp(grid.freq, freq, loss)


def _check_size(segments: Segments, grid: Grid) -> None:
    if len(grid.band) < _FEWEST_FREQUENCIES:
        raise InvalidArgumentError(
            f"a fit needs {_FEWEST_FREQUENCIES} Fourier frequencies, and these segments hold "
            f"{len(grid.band)}; lower dt or lengthen segment_size"
        )
    if segments.m * grid.freq.size > MAX_CELLS:
        raise InvalidArgumentError(
            f"{segments.m:,} segments times {grid.freq.size:,} frequency bins is past the limit of "
            f"{MAX_CELLS:,}; lengthen segment_size"
        )
