r"""How a model source's flux varies.

Each kind gives a complex signal :math:`s(t)` of positive frequencies only, whose real part has unit
rms. The flux over its mean is

.. math:: F(t) = 1 + {\rm rms} \; {\rm Re}\, s(t)

and :math:`{\rm Re}\, [s(t) e^{-i \lambda}]` is the same signal delayed by a phase :math:`\lambda`.
The public classes only hold parameters; `Sinusoid` and `LorentzianNoise` draw the signals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..exceptions import InvalidArgumentError
from ..support import checks
from ..timing.ephemeris import Ephemeris

_POINTS_PER_CYCLE = 16  # at the highest frequency, where interpolation then loses 1% of the rms
_MOST_POINTS = 1 << 22  # in one draw of noise


class Variability:
    """Base of the kinds of variability."""

    rms: float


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


def as_ephemeris(frequency: float | Ephemeris) -> Ephemeris:
    """An ephemeris, from one or from a frequency in Hz."""
    if isinstance(frequency, Ephemeris):
        return frequency
    return Ephemeris(0, checks.positive("frequency", frequency, "Hz"))


@dataclass(frozen=True)
class QPO(Variability):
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


@dataclass(frozen=True)
class BroadbandNoise(Variability):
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


class Signal(NamedTuple):
    """One draw of s(t)."""

    at: Callable[[np.ndarray], np.ndarray]  # complex values at times in seconds
    peak: float  # the largest value of the real part


@dataclass(frozen=True)
class Sinusoid:
    r"""The signal :math:`s(t) = \sqrt{2}\, e^{2 \pi i \Phi(t)}` of a pulse phase :math:`\Phi`."""

    ephemeris: Ephemeris
    longest_span = math.inf

    def draw(self, start: float, stop: float, rng: np.random.Generator) -> Signal:
        """The same signal every time."""

        def at(time: np.ndarray) -> np.ndarray:
            return math.sqrt(2) * np.exp(2j * np.pi * self.ephemeris.phase(time))

        return Signal(at, math.sqrt(2))


@dataclass(frozen=True)
class LorentzianNoise:
    """Gaussian noise with a Lorentzian power spectrum up to a cut-off. All three are in Hz."""

    center: float
    half_width: float
    cutoff: float

    @property
    def longest_span(self) -> float:
        """Seconds that one draw may cover."""
        return _MOST_POINTS / (_POINTS_PER_CYCLE * self.cutoff)

    def draw(self, start: float, stop: float, rng: np.random.Generator) -> Signal:
        r"""The signal between two times, by the method of Timmer & König (1995, A&A 300, 707).

        .. math:: s(t) = \sum_k \sqrt{\frac{P_k}{\sum_l P_l}} \, (a_k + i b_k) \,
                  e^{2 \pi i \nu_k t}

        :math:`a_k` and :math:`b_k` are standard normal numbers. :math:`P_k` is the Lorentzian's
        integral over the bin of frequency :math:`\nu_k`, which is the difference of
        :math:`\arctan[(\nu - {\rm center}) / {\rm half\ width}]` across it. The sum is found on
        a grid of times, and interpolated linearly.
        """
        step = 1 / (_POINTS_PER_CYCLE * self.cutoff)
        # The grid outlasts the coherence time, so that a short span samples the same process.
        needed = (stop - start + min(4 / self.half_width, self.longest_span)) / step
        size = fft.next_fast_len(int(needed) + 2)
        edges = (np.arange(size // _POINTS_PER_CYCLE + 1) + 0.5) / (size * step)
        edges[0] = 0  # the first bin also takes the power below it
        power = np.diff(np.arctan((edges - self.center) / self.half_width))
        spectrum = np.zeros(size, dtype=complex)
        spectrum[1 : power.size + 1] = rng.standard_normal(2 * power.size).view(complex)
        spectrum[1 : power.size + 1] *= np.sqrt(power / power.sum())
        values = fft.ifft(spectrum, norm="forward", overwrite_x=True)

        def at(time: np.ndarray) -> np.ndarray:
            place = (time - start) / step
            before = np.clip(place.astype(np.int64), 0, size - 2)
            return values[before] + (place - before) * (values[before + 1] - values[before])

        return Signal(at, float(values.real.max()))


def process_of(variability: Variability) -> Sinusoid | LorentzianNoise:
    """What draws the signal of a kind of variability."""
    if isinstance(variability, Pulsation):
        return Sinusoid(variability.ephemeris)
    if isinstance(variability, QPO):
        width = variability.frequency / variability.quality
        return LorentzianNoise(variability.frequency, width / 2, variability.frequency + 10 * width)
    if isinstance(variability, BroadbandNoise):
        return LorentzianNoise(0.0, variability.break_frequency, 20 * variability.break_frequency)
    raise InvalidArgumentError("variability must be a Pulsation, QPO or BroadbandNoise")
