"""Model sources: flux and polarisation against time and energy.

A source only holds its parameters. An observation is simulated in spans of time, and each kind of
source registers a function with `realize` that draws it over one span.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import singledispatch
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import stokes
from ..exceptions import InvalidArgumentError
from ..stokes import Reals
from ..support import checks
from ..timing.ephemeris import Ephemeris
from .variability import Variability, as_ephemeris, process_of

ByEnergy = float | Callable[[np.ndarray], Reals]


class Span(NamedTuple):
    """A part of an observation that is simulated at once. Times are in seconds."""

    start: float
    stop: float
    origin: float  # the start of the whole observation


class Realization(NamedTuple):
    """One random draw of a source over a `Span`."""

    peak: float  # the flux never exceeds this
    flux: Callable[[np.ndarray], np.ndarray]  # at times, in units of its mean
    stokes: Callable[[np.ndarray, np.ndarray], tuple[Reals, Reals]]  # q and u at times and energies


class Source:
    """Base of the sources that `simulate_observation` takes."""


@singledispatch
def realize(source: Source, span: Span, rng: np.random.Generator) -> Realization:
    """Draw a source's flux and polarisation over one span."""
    raise NotImplementedError


@singledispatch
def longest_span(source: Source) -> float:
    """Seconds that one call of `realize` may cover, for the sake of memory."""
    return math.inf


def checked_fraction(name: str, value: ByEnergy) -> ByEnergy:
    """A number from 0 to 1, or a function of energy."""
    return value if callable(value) else checks.number(name, value, low=0, high=1)


def checked_angle(name: str, value: ByEnergy) -> ByEnergy:
    """A number of radians within a turn of zero, or a function of energy."""
    if callable(value):
        return value
    return checks.number(name, value, "rad", -2 * math.pi, 2 * math.pi)


def at_energy(value: ByEnergy, energy: np.ndarray) -> Reals:
    """A parameter's value at energies in keV."""
    return value(energy) if callable(value) else value


def lagged(signal: np.ndarray, rms: ByEnergy, lag: ByEnergy, energy: np.ndarray) -> np.ndarray:
    r"""A variation that follows the complex signal :math:`s`, for each event.

    .. math:: \delta(t, E) = {\rm rms}(E) \; {\rm Re}\, [s(t) \, e^{-i \, {\rm lag}(E)}]

    A positive lag is a delay, as in :doc:`/method/estimator`.
    """
    return at_energy(rms, energy) * (signal * np.exp(-1j * at_energy(lag, energy))).real


@dataclass(frozen=True)
class _Driven(Source):
    """A source driven by one variable signal."""

    variability: Variability

    def _check(self, fractions: tuple[str, ...], angles: tuple[str, ...]) -> None:
        process_of(self.variability)  # refuses anything else
        for name in fractions:
            vars(self)[name] = checked_fraction(name, getattr(self, name))
        for name in angles:
            vars(self)[name] = checked_angle(name, getattr(self, name))


@longest_span.register
def _longest_driven_span(source: _Driven) -> float:
    return process_of(source.variability).longest_span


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
        self._check(fractions=("pd", "pd_rms"), angles=("pa", "pa_rms", "pd_lag", "pa_lag"))


@realize.register
def _realize_variable(source: VariableSource, span: Span, rng: np.random.Generator) -> Realization:
    signal = process_of(source.variability).draw(span.start, span.stop, rng)
    rms = source.variability.rms

    def flux(time: np.ndarray) -> np.ndarray:
        return np.maximum(1 + rms * signal.at(time).real, 0)

    def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
        values = signal.at(time)
        pd = at_energy(source.pd, energy) + lagged(values, source.pd_rms, source.pd_lag, energy)
        pa = at_energy(source.pa, energy) + lagged(values, source.pa_rms, source.pa_lag, energy)
        return stokes.to_stokes(np.clip(pd, 0, 1), pa)

    return Realization(1 + rms * signal.peak, flux, polarization)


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
        self._check(fractions=("pd", "delayed_pd"), angles=("pa", "delayed_pa"))
        vars(self)["delay"] = checks.number("delay", self.delay, "s", 0, longest_span(self))
        vars(self)["fraction"] = checks.number("fraction", self.fraction, low=0, high=1)


@realize.register
def _realize_two_components(
    source: TwoComponentSource, span: Span, rng: np.random.Generator
) -> Realization:
    r"""The Stokes parameters of two beams add, so :math:`q + iu` is their flux-weighted mean.

    .. math:: F_1 = (1 - f) \, F(t), \qquad F_2 = f \, F(t - \tau), \qquad
              q + iu = \frac{F_1 p_1 e^{2 i \psi_1} + F_2 p_2 e^{2 i \psi_2}}{F_1 + F_2}

    :math:`f` is ``fraction``, :math:`\tau` is ``delay``, and :math:`p` and :math:`\psi` are each
    component's PD and PA.
    """
    signal = process_of(source.variability).draw(span.start - source.delay, span.stop, rng)
    rms = source.variability.rms

    def direct_flux(time: np.ndarray) -> np.ndarray:
        return (1 - source.fraction) * np.maximum(1 + rms * signal.at(time).real, 0)

    def delayed_flux(time: np.ndarray) -> np.ndarray:
        return source.fraction * np.maximum(1 + rms * signal.at(time - source.delay).real, 0)

    def flux(time: np.ndarray) -> np.ndarray:
        return direct_flux(time) + delayed_flux(time)

    def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
        def complex_stokes(pd: ByEnergy, pa: ByEnergy) -> np.ndarray:
            return at_energy(pd, energy) * np.exp(2j * at_energy(pa, energy))

        direct = direct_flux(time)
        delayed = delayed_flux(time)
        mixed = (
            direct * complex_stokes(source.pd, source.pa)
            + delayed * complex_stokes(source.delayed_pd, source.delayed_pa)
        ) / (direct + delayed)
        return mixed.real, mixed.imag

    return Realization(1 + rms * signal.peak, flux, polarization)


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
        flux = checks.array("flux", flux)
        self.q = checks.array("q", q).copy()
        self.u = checks.array("u", u).copy()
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

    def __repr__(self) -> str:
        return f"<FoldedPulsar: {self.flux.size} phase bins at {self.ephemeris.f0:.9g} Hz>"


@realize.register
def _realize_fold(source: FoldedPulsar, span: Span, rng: np.random.Generator) -> Realization:
    n_bins = source.flux.size

    def phase_bin(time: np.ndarray) -> np.ndarray:
        return np.minimum((source.ephemeris.phase(time) * n_bins).astype(int), n_bins - 1)

    def flux(time: np.ndarray) -> np.ndarray:
        return source.flux[phase_bin(time)]

    def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
        bins = phase_bin(time)
        return source.q[bins], source.u[bins]

    return Realization(source.flux.max(), flux, polarization)
