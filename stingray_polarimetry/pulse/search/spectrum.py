"""Power spectra in units of their own noise, one for each length of segment."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from . import continuum, transform
from .plan import Segmentation
from .transform import TREND_FREQUENCY, ExpectedRate, Segments

_FIRST_BIN = 3  # of the continuum's fit; lower ones lose power with the mean
_FEWEST_PAIRS = 200  # of events within segments; each pair adds one sine wave to the spectrum
_WINDOW_STEP = 20.0  # seconds, so that a peak's leakage is known out to 25 mHz
_SLOW_SAMPLES = 100.0  # seconds, in the transform that keeps the trend


@dataclass
class Spectrum:
    """The mean power of some segments. Each array's index counts steps of ``spacing`` from 0 Hz."""

    plan: Segmentation
    power: np.ndarray  # over the continuum
    continuum: np.ndarray  # 1 for Poisson noise
    window: np.ndarray  # the share of a peak's power that leaks to each distance
    sampling: float  # Hz, one over the time bin
    n_segments: int
    counts: float  # in a segment, on average
    m_index: np.ndarray
    m_values: np.ndarray  # the effective number of segments at those indices

    @property
    def spacing(self) -> float:
        """In Hz."""
        return 1 / (self.plan.length * self.plan.padding)

    def index(self, frequency: float) -> int:
        """The nearest to a frequency in Hz."""
        return round(frequency / self.spacing)

    def between(self, low: float, high: float) -> slice:
        """The indices from ``low`` to ``high`` Hz that these segments are used for."""
        first = max(self.index(max(low, self.plan.low)), _FIRST_BIN * self.plan.padding)
        return slice(first, max(min(self.index(high) + 1, self.power.size), first))

    def around(self, frequency: float, reach: float) -> slice:
        """The indices within ``reach`` Hz of a frequency."""
        return slice(max(self.index(frequency - reach), 0), self.index(frequency + reach) + 1)

    def m(self, index: ArrayLike) -> np.ndarray:
        """The effective number of segments."""
        return np.interp(np.asarray(index, dtype=float), self.m_index, self.m_values)

    def rms(self, index: np.ndarray | int) -> np.ndarray:
        r"""The fractional rms of a sinusoid that adds a power P to segments of N counts.

        .. math:: {\rm rms} = \sqrt{2 P / N}
        """
        excess = np.maximum(self.power[index] - 1, 0) * self.continuum[index]
        return np.sqrt(2 * excess / self.counts)

    def leakage(self, peak: int, index: np.ndarray) -> np.ndarray:
        """The power that a sinusoid at ``peak`` puts at each index, over the continuum there."""
        excess = max(self.power[peak] - 1, 0) * self.continuum[peak]
        share = self.window[np.minimum(np.abs(index - peak), self.window.size - 1)]
        return excess * share * (np.abs(index - peak) < self.window.size) / self.continuum[index]


def make_spectra(
    time: np.ndarray, gti: np.ndarray, trend: ExpectedRate, plans: list[Segmentation]
) -> list[Spectrum]:
    """A spectrum for each plan whose segments hold enough events."""
    spectra = []
    for plan in plans:
        segments = transform.lay_segments(time, gti, plan.length)
        n_pairs = np.sum(segments.counts * (segments.counts - 1.0)) / 2
        if n_pairs < _FEWEST_PAIRS:
            continue
        spectrum = _spectrum(time, trend, segments, plan)
        if plan.low == 0 and plan.length * TREND_FREQUENCY > _FIRST_BIN:
            _restore_slowest(spectrum, time, transform.steady_rate(time, gti), segments)
        spectra.append(spectrum)
    return spectra


def _spectrum(
    time: np.ndarray, trend: ExpectedRate, segments: Segments, plan: Segmentation
) -> Spectrum:
    n_samples = fft.next_fast_len(plan.n_samples, real=True)
    size = int(plan.top * plan.length * plan.padding)
    sums = transform.power_sums(time, trend, segments, n_samples, plan.padding)[:, :size]
    first = plan.padding * max(_FIRST_BIN, int(TREND_FREQUENCY * plan.length))
    first = min(first, size // 2)

    edges = continuum.block_edges(first, size, 1.5, 32 * plan.padding)
    m_values = continuum.effective_segments(sums, segments.start.size, edges)
    power = sums[0] / segments.start.size
    noise = continuum.fit_continuum(power, first, segments.start.size, plan.padding)
    power /= noise
    power[:first] = 1

    window_samples = fft.next_fast_len(max(int(plan.length / _WINDOW_STEP), 256), real=True)
    return Spectrum(
        plan=plan,
        power=power.astype(np.float32),
        continuum=noise.astype(np.float32),
        window=transform.spectral_window(trend, segments, window_samples, plan.padding),
        sampling=n_samples / plan.length,
        n_segments=segments.start.size,
        counts=float(segments.counts.mean()),
        m_index=continuum.block_centers(edges),
        m_values=m_values,
    )


def _restore_slowest(
    spectrum: Spectrum, time: np.ndarray, steady: ExpectedRate, segments: Segments
) -> None:
    """Fill in the frequencies that went out with the trend, from a transform that keeps it."""
    padding = spectrum.plan.padding
    n_samples = fft.next_fast_len(int(segments.length / _SLOW_SAMPLES), real=True)
    power = transform.power_sums(time, steady, segments, n_samples, padding)[0]
    power /= segments.start.size
    first = _FIRST_BIN * padding
    noise = continuum.fit_continuum(power, first, segments.start.size, padding)
    slowest = slice(first, min(spectrum.index(TREND_FREQUENCY) + 1, spectrum.power.size))
    spectrum.continuum[slowest] = noise[slowest]
    spectrum.power[slowest] = power[slowest] / noise[slowest]
