"""Model sources: flux and polarisation against time and energy."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import stokes
from ..exceptions import InvalidArgumentError
from ..stokes import Reals
from ..support import checks
from ..timing.ephemeris import Ephemeris
from .variability import Variability, as_ephemeris

ByEnergy = float | Callable[[np.ndarray], Reals]


class Stretch(NamedTuple):
    """One realisation of a source over a stretch of time."""

    peak: float  # the flux never exceeds this, in units of its mean
    flux: Callable[[np.ndarray], np.ndarray]
    stokes: Callable[[np.ndarray, np.ndarray], tuple[Reals, Reals]]  # q and u at times and energies


class Source:
    """Base of the sources that `simulate_observation` takes."""

    @property
    def _longest_stretch(self) -> float:
        return math.inf

    def _realize(
        self, start: float, stop: float, rng: np.random.Generator, origin: float
    ) -> Stretch:
        """The source between two times, in an observation that starts at ``origin``."""
        raise NotImplementedError


@dataclass(frozen=True)
class _Driven(Source):
    """A source driven by one variable signal."""

    variability: Variability

    def _check(self, **ranges: tuple[str, float, float]) -> None:
        if not isinstance(self.variability, Variability):
            raise InvalidArgumentError("variability must be a Pulsation, QPO or BroadbandNoise")
        for name, (unit, low, high) in ranges.items():
            if not callable(value := getattr(self, name)):
                vars(self)[name] = checks.number(name, value, unit, low, high)

    def _at(self, name: str, energy: np.ndarray) -> Reals:
        value = getattr(self, name)
        return value(energy) if callable(value) else value

    @property
    def _longest_stretch(self) -> float:
        return self.variability._longest_stretch


_FRACTION, _ANGLE = ("", 0.0, 1.0), ("rad", -2 * math.pi, 2 * math.pi)


@dataclass(frozen=True)
class VariableSource(_Driven):
    """A source whose PD and PA follow its flux, each with its own amplitude and lag.

    Each of the six polarisation parameters is a number, or a function of energy in keV.

    Parameters
    ----------
    variability : Pulsation, QPO or BroadbandNoise
        How the flux varies.
    pd, pa : float or callable
        Mean PD as a fraction, and mean PA in radians.
    pd_rms, pa_rms : float or callable
        Their absolute rms over all frequencies. PD is kept within 0 and 1.
    pd_lag, pa_lag : float or callable
        Their phase lags behind the flux, in radians, the same at all frequencies.
    """

    _: KW_ONLY
    pd: ByEnergy = 0.1
    pa: ByEnergy = 0.0
    pd_rms: ByEnergy = 0.0
    pd_lag: ByEnergy = 0.0
    pa_rms: ByEnergy = 0.0
    pa_lag: ByEnergy = 0.0

    def __post_init__(self) -> None:
        self._check(
            pd=_FRACTION, pd_rms=_FRACTION, pa=_ANGLE, pa_rms=_ANGLE, pd_lag=_ANGLE, pa_lag=_ANGLE
        )

    def _realize(
        self, start: float, stop: float, rng: np.random.Generator, origin: float
    ) -> Stretch:
        signal, highest = self.variability._realize(start, stop, rng)
        rms = self.variability.rms

        def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
            now = signal(time)
            pd, pa = (
                self._at(name, energy)
                + self._at(f"{name}_rms", energy)
                * (now * np.exp(-1j * self._at(f"{name}_lag", energy))).real
                for name in ("pd", "pa")
            )
            return stokes.to_stokes(np.clip(pd, 0, 1), pa)

        return Stretch(
            1 + rms * highest, lambda t: np.maximum(1 + rms * signal(t).real, 0), polarization
        )


@dataclass(frozen=True)
class TwoComponentSource(_Driven):
    """Two components of steady but different polarisation, the second a delayed copy of the first.

    It models propagation from a corona to a jet, or reverberation. The polarisation parameters
    are numbers, or functions of energy in keV.

    Parameters
    ----------
    variability : Pulsation, QPO or BroadbandNoise
        How each component varies.
    delay : float
        Of the second component, in seconds.
    fraction : float
        The second component's share of the counts.
    pd, pa : float or callable
        Of the direct component: a fraction, and radians.
    delayed_pd, delayed_pa : float or callable
        Of the delayed one.
    """

    _: KW_ONLY
    delay: float
    fraction: float = 0.3
    pd: ByEnergy = 0.04
    pa: ByEnergy = 0.0
    delayed_pd: ByEnergy = 0.5
    delayed_pa: ByEnergy = 0.0

    def __post_init__(self) -> None:
        self._check(pd=_FRACTION, pa=_ANGLE, delayed_pd=_FRACTION, delayed_pa=_ANGLE)
        vars(self)["delay"] = checks.number("delay", self.delay, "s", 0, self._longest_stretch)
        vars(self)["fraction"] = checks.number("fraction", self.fraction, low=0, high=1)

    def _realize(
        self, start: float, stop: float, rng: np.random.Generator, origin: float
    ) -> Stretch:
        signal, highest = self.variability._realize(start - self.delay, stop, rng)

        def parts(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            direct, delayed = (
                np.maximum(1 + self.variability.rms * signal(t).real, 0)
                for t in (time, time - self.delay)
            )
            return (1 - self.fraction) * direct, self.fraction * delayed

        def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
            direct, delayed = parts(time)
            first, second = (
                self._at(f"{which}pd", energy) * np.exp(2j * self._at(f"{which}pa", energy))
                for which in ("", "delayed_")
            )
            mixed = (direct * first + delayed * second) / (direct + delayed)
            return mixed.real, mixed.imag

        return Stretch(
            1 + self.variability.rms * highest, lambda t: np.add(*parts(t)), polarization
        )


class FoldedPulsar(Source):
    """A steady pulsar with a given fold, as steps in phase.

    Parameters
    ----------
    frequency : float or Ephemeris
        In Hz, with phase zero at time zero; or a whole ephemeris.
    flux : array_like
        In equal phase bins, in any unit.
    q, u : array_like
        Normalised Stokes parameters in those bins, already divided by the modulation factor.

    Attributes
    ----------
    ephemeris : Ephemeris
        The spin, to fold on.
    """

    def __init__(
        self, frequency: float | Ephemeris, flux: ArrayLike, q: ArrayLike, u: ArrayLike
    ) -> None:
        self.ephemeris = as_ephemeris(frequency)
        flux, self.q, self.u = (
            checks.array(n, v).copy() for n, v in {"flux": flux, "q": q, "u": u}.items()
        )
        if flux.ndim != 1 or not flux.shape == self.q.shape == self.u.shape:
            raise InvalidArgumentError("flux, q and u must be lists of the same length")
        if not ((flux >= 0).all() and flux.any() and (np.hypot(self.q, self.u) <= 1).all()):
            raise InvalidArgumentError("flux must not be negative, nor hypot(q, u) above 1")
        self.flux = flux / flux.mean()

    @classmethod
    def her_x1(cls) -> Self:
        """Her X-1 in IXPE observation 02004001, at 2-8 keV.

        The 14 bins are those reported, without peer review, in the notebooks of
        github.com/UBC-Astrophysics/IXPE-Analysis.
        """
        counts = [50474, 52516, 88713, 137108, 130033, 97009, 101232]
        counts += [62833, 29923, 36556, 48800, 48891, 51126, 50956]
        q = [43, 5, -26, -82, -67, -20, 11, 26, 94, 54, 78, 14, 19, 13]
        u = [186, 98, 38, 7, 58, 84, 57, 46, 140, 107, 127, 165, 129, 135]
        return cls(0.8079475, counts, np.divide(q, 1000), np.divide(u, 1000))

    def _bin(self, time: np.ndarray) -> np.ndarray:
        return np.minimum(
            (self.ephemeris.phase(time) * self.flux.size).astype(int), self.flux.size - 1
        )

    def _realize(
        self, start: float, stop: float, rng: np.random.Generator, origin: float
    ) -> Stretch:
        def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
            bins = self._bin(time)
            return self.q[bins], self.u[bins]

        return Stretch(self.flux.max(), lambda time: self.flux[self._bin(time)], polarization)

    def __repr__(self) -> str:
        return f"<FoldedPulsar: {self.flux.size} phase bins at {self.ephemeris.f0:.9g} Hz>"
