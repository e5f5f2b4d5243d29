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
from .shapes import Grid

MAX_CELLS = 1 << 26
_FEWEST_FREQUENCIES = 15
_FEWEST_SEGMENTS = 4
_NOISE_BINS = 12  # in which dead time's effect is measured


class Noise(NamedTuple):
    """The photon noise of all detectors together. All but the last are by segment."""

    precision: np.ndarray  # one over Poisson's level; zero for a segment that is left out
    excess: np.ndarray  # 1 / (detectors - 1), if those are alike
    brightness: np.ndarray  # net counts over their mean
    load: np.ndarray  # all counts over their mean
    loss: np.ndarray  # by frequency bin: the share of Poisson's level that dead time takes

    def quiet(self, which: slice | np.ndarray) -> np.ndarray:
        """The noise over Poisson's level, by segment and frequency bin."""
        return np.clip(1 - self.load[which, None] * self.loss, 0.1, 2)

    def inverse(self, which: slice | np.ndarray) -> np.ndarray:
        """One over the noise, likewise."""
        return self.precision[which, None] / self.quiet(which)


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
        present = np.flatnonzero(np.bincount(segments.columns.detector_id))
        self.count, self._slots = present.size, np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16)
        self._slots[present] = np.arange(present.size)
        self._split, self._transform = split, Transform(segments, band, forward=split * self.count)
        self.plan = segments.plan(split * self.count * len(band))

    def amplitudes(self, batch: Batch) -> np.ndarray:
        """In counts, by segment, series and frequency. Any split of a detector is at random."""
        c, n_series = batch.columns, self._split * self.count
        labels = self._slots[c.detector_id]
        if self._split > 1:
            coins = np.random.default_rng(batch.which.start).integers(self._split, size=labels.size)
            labels = (self._split * labels + coins).astype(np.int16)
        if c.sign.size:
            labels[c.sign < 0] = n_series
        return self._transform.forward(batch, labels, NO_WEIGHTS, n_series)

    def counts(self, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Net counts by segment and detector; by segment, their variance and gross counts."""
        c, sizes = batch.columns, np.diff(batch.offsets)
        segment = np.repeat(np.arange(sizes.size), sizes)
        cell, sign = (
            segment * self.count + self._slots[c.detector_id],
            c.sign if c.sign.size else None,
        )
        net = np.bincount(cell, sign, sizes.size * self.count).reshape(-1, self.count).astype(float)
        if sign is None:
            return net, sizes, sizes
        variance, gross = (np.bincount(segment, w, sizes.size) for w in (sign**2, sign > 0))
        return net, variance, gross


def periodograms(segments: Segments, silent: bool) -> Periodograms:
    """One pass over the events."""
    grid = Grid.of(segments.length, segments.dt)
    _check_size(segments, grid)
    detectors = Detectors(segments, grid.band)
    total, cospectrum = np.zeros((2, segments.m, grid.freq.size), dtype=np.float32)
    precision, excess, counts, gross = np.zeros((4, segments.m))

    def work(which: slice) -> None:
        batch = segments.batch(which)
        amplitudes = detectors.amplitudes(batch)
        net, variance, gross[which] = detectors.counts(batch)
        counts[which] = summed = net.sum(axis=1)
        pairs = summed**2 - np.sum(net**2, axis=1)
        # Where the background rules, as in eclipse, the mean rate is too poorly known.
        clear = stokes.stands_out(summed, variance) | (3 * summed > 2 * gross[which])
        used = clear & (pairs > 1e-9 * summed**2)
        summed, pairs = np.where(used, summed, 1), np.where(used, pairs, 1)
        # The background's part of the noise in that mean would lower every power.
        scale = (
            2 * segments.length * used * (1 + 4 * (variance - summed) / (summed**2 + 4 * summed))
        )
        whole = _squares(amplitudes.sum(axis=1))
        total[which] = grid.average(whole) * (2 * segments.length * used / summed**2)[:, None]
        crossed = grid.average(whole - _squares(amplitudes).sum(axis=1))
        cospectrum[which] = crossed * (scale / pairs)[:, None]
        precision[which] = used * summed**2 / (2 * segments.length * np.maximum(gross[which], 1))
        excess[which] = summed**2 / pairs - 1

    list(map_with_progress(work, detectors.plan, "Periodograms", silent))
    if np.count_nonzero(precision) < _FEWEST_SEGMENTS or counts.sum() <= 0:
        raise InsufficientDataError(
            f"the fit needs {_FEWEST_SEGMENTS} segments in which two detectors see the source "
            f"above any background; these events have {np.count_nonzero(precision)}, and "
            f"{detectors.count} detector{'s' * (detectors.count > 1)}"
        )
    load = gross / gross.mean()
    loss = _loss(grid, total, cospectrum, precision, load)
    noise = Noise(precision, excess, counts / counts.mean(), load, loss)
    return Periodograms(grid, segments.start + segments.length / 2, total, cospectrum, noise)


def _squares(amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes.real**2 + amplitudes.imag**2


def _loss(
    grid: Grid, total: np.ndarray, cospectrum: np.ndarray, precision: np.ndarray, load: np.ndarray
) -> np.ndarray:
    """What the periodogram has beyond the cospectrum is noise. Fit its fall with the rate."""
    load = load * (precision > 0)
    weights = (load * precision).astype(np.float32)
    each = (load.sum() - weights @ total + weights @ cospectrum) / np.sum(load**2)
    wide = (_NOISE_BINS * grid.starts // grid.sizes.sum()).astype(int)
    sizes = np.bincount(wide, grid.sizes)
    freq, loss = (
        np.bincount(wide, grid.sizes * v)[sizes > 0] / sizes[sizes > 0] for v in (grid.freq, each)
    )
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
