"""How a model source's flux varies.

Each kind gives a complex signal s(t) of positive frequencies only, whose real part has unit rms.
The flux is 1 + rms Re s, and Re(s exp(-i lag)) is the same signal delayed by a phase.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..support import checks
from ..timing.ephemeris import Ephemeris

Signal = Callable[[np.ndarray], np.ndarray]
_POINTS_PER_CYCLE = 16  # at the highest frequency, where interpolation then loses 1% of the rms
_STRETCH_POINTS = 1 << 22


class Variability:
    """Base of the kinds of variability."""

    rms: float

    @property
    def _longest_stretch(self) -> float:
        """Seconds that one call of `_realize` may span."""
        return math.inf

    def _realize(self, start: float, stop: float, rng: np.random.Generator) -> tuple[Signal, float]:
        """The signal between two times, and the largest value of its real part."""
        raise NotImplementedError


@dataclass(frozen=True)
class Pulsation(Variability):
    """A sinusoidal pulse, brightest at phase zero.

    Parameters
    ----------
    frequency : float or Ephemeris
        In Hz, with phase zero at time zero; or a whole ephemeris.
    rms : float
        Fractional rms of the flux, at most 0.707.
    """

    frequency: float | Ephemeris
    rms: float = 0.2

    def __post_init__(self) -> None:
        checks.number("rms", self.rms, low=0, high=math.sqrt(0.5) + 1e-9)
        checks.instance("frequency", self.ephemeris, Ephemeris)

    @property
    def ephemeris(self) -> Ephemeris:
        """The spin, to fold on."""
        return as_ephemeris(self.frequency)

    def _realize(self, start: float, stop: float, rng: np.random.Generator) -> tuple[Signal, float]:
        phase = self.ephemeris.phase
        return lambda time: math.sqrt(2) * np.exp(2j * np.pi * phase(time)), math.sqrt(2)


def as_ephemeris(frequency: float | Ephemeris) -> Ephemeris:
    """An ephemeris, from one or from a frequency in Hz."""
    if isinstance(frequency, Ephemeris):
        return frequency
    return Ephemeris(0, checks.positive("frequency", frequency, "Hz"))


class _Noise(Variability):
    """Gaussian noise with a Lorentzian power spectrum, cut off at a highest frequency."""

    @property
    def _lorentzian(self) -> tuple[float, float, float]:
        """Centre, half-width and cut-off, in Hz."""
        raise NotImplementedError

    @property
    def _longest_stretch(self) -> float:
        return _STRETCH_POINTS / (_POINTS_PER_CYCLE * self._lorentzian[2])

    def _realize(self, start: float, stop: float, rng: np.random.Generator) -> tuple[Signal, float]:
        center, half_width, highest = self._lorentzian
        step = 1 / (_POINTS_PER_CYCLE * highest)
        # The grid outlasts the coherence time, so that a short stretch samples the same process.
        needed = (stop - start + min(4 / half_width, self._longest_stretch)) / step
        size = fft.next_fast_len(int(needed) + 2)
        edges = (np.arange(size // _POINTS_PER_CYCLE + 1) + 0.5) / (size * step)
        power = np.diff(np.arctan((np.r_[0, edges[1:]] - center) / half_width))
        spectrum = np.zeros(size, dtype=complex)
        spectrum[1 : power.size + 1] = rng.standard_normal(2 * power.size).view(complex)
        spectrum[1 : power.size + 1] *= np.sqrt(power / power.sum())
        values = fft.ifft(spectrum, norm="forward", overwrite_x=True)

        def signal(time: np.ndarray) -> np.ndarray:
            place = (time - start) / step
            before = np.clip(place.astype(np.int64), 0, size - 2)
            return values[before] + (place - before) * (values[before + 1] - values[before])

        return signal, float(values.real.max())


@dataclass(frozen=True)
class QPO(_Noise):
    """A quasi-periodic oscillation: Gaussian noise with a Lorentzian peak.

    Parameters
    ----------
    frequency : float
        Centre of the peak, in Hz.
    rms : float
        Fractional rms of the flux, over the whole peak. The flux is clipped at zero, which
        matters above about 0.35.
    quality : float
        Frequency over full width at half maximum. The tail is cut ten widths above the centre.
    """

    frequency: float
    rms: float = 0.1
    quality: float = 10

    def __post_init__(self) -> None:
        vars(self).update(
            frequency=checks.positive("frequency", self.frequency, "Hz"),
            rms=checks.number("rms", self.rms, low=0, high=1),
            quality=checks.positive("quality", self.quality),
        )

    @property
    def _lorentzian(self) -> tuple[float, float, float]:
        width = self.frequency / self.quality
        return self.frequency, width / 2, self.frequency + 10 * width


@dataclass(frozen=True)
class BroadbandNoise(_Noise):
    """Gaussian noise whose power is flat below a break, and falls as 1/f² above it.

    Parameters
    ----------
    break_frequency : float
        In Hz. The power is cut at twenty times this.
    rms : float
        Fractional rms of the flux, over all frequencies. The flux is clipped at zero, which
        matters above about 0.35.
    """

    break_frequency: float
    rms: float = 0.25

    def __post_init__(self) -> None:
        vars(self).update(
            break_frequency=checks.positive("break_frequency", self.break_frequency, "Hz"),
            rms=checks.number("rms", self.rms, low=0, high=1),
        )

    @property
    def _lorentzian(self) -> tuple[float, float, float]:
        return 0.0, self.break_frequency, 20 * self.break_frequency
