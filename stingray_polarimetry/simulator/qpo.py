"""A model source with a drifting QPO, a locked harmonic and noise, each with its polarisation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from .. import stokes
from ..exceptions import InvalidArgumentError
from ..stokes import Reals
from ..support import checks
from .sources import (
    ByEnergy,
    Realization,
    Source,
    Span,
    at_energy,
    checked_angle,
    checked_fraction,
    lagged,
    longest_span,
    realize,
)
from .variability import LorentzianNoise

_COMPONENTS = ("qpo", "harmonic", "noise")
_STEPS_IN_COHERENCE = 200  # of the phase's random walk, in 1 / FWHM


@dataclass(frozen=True)
class QPOSource(Source):
    """A black hole's hard state: a QPO, its harmonic, and broad-band noise, added together.

    The QPO has a steady amplitude and a phase θ that wanders, which makes a Lorentzian. The
    harmonic goes as cos(2θ - biphase), and so is four times as wide.

    Parameters
    ----------
    frequency : float
        The QPO's mean centroid, in Hz.
    rms, harmonic_rms, noise_rms : float
        Fractional rms of the flux in each. Their sum is clipped at zero.
    quality : float
        The centroid over the QPO's full width at half maximum.
    biphase : float
        In radians.
    noise_break : float
        The half-width of the noise's zero-centred Lorentzian, in Hz.
    drift, drift_period : float
        The centroid swings by this fraction either way, as a sine of this period in seconds.
    pd, pa : float or callable
        Mean PD as a fraction, and mean PA in radians; numbers, or functions of energy in keV.
    pd_rms, pd_lag, pa_rms, pa_lag : dict
        As for `VariableSource`, under the keys ``"qpo"``, ``"harmonic"`` and ``"noise"``. Those
        that are left out are zero.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.QPOSource(1.34, drift=0.15, pd=0.04, pa_rms={"qpo": 0.05})
    >>> sp.simulate_observation(source, exposure=1000, rate=100, rng=1)
    <PolarimetricEventList: 95,852 events from detectors 1, 2, 3 in 1,000 s>
    """

    frequency: float
    _: KW_ONLY
    rms: float = 0.12
    quality: float = 10
    harmonic_rms: float = 0.05
    biphase: float = 0.8
    noise_rms: float = 0.18
    noise_break: float = 0.5
    drift: float = 0.0
    drift_period: float = 15_000
    pd: ByEnergy = 0.1
    pa: ByEnergy = 0.0
    pd_rms: Mapping[str, ByEnergy] = field(default_factory=dict)
    pd_lag: Mapping[str, ByEnergy] = field(default_factory=dict)
    pa_rms: Mapping[str, ByEnergy] = field(default_factory=dict)
    pa_lag: Mapping[str, ByEnergy] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(
            frequency=checks.positive("frequency", self.frequency, "Hz"),
            quality=checks.positive("quality", self.quality),
            noise_break=checks.positive("noise_break", self.noise_break, "Hz"),
            drift_period=checks.positive("drift_period", self.drift_period, "s"),
            rms=checks.number("rms", self.rms, low=0, high=0.7),
            harmonic_rms=checks.number("harmonic_rms", self.harmonic_rms, low=0, high=0.7),
            noise_rms=checks.number("noise_rms", self.noise_rms, low=0, high=0.7),
            drift=checks.number("drift", self.drift, low=0, high=0.7),
            pd=checked_fraction("pd", self.pd),
            pa=checked_angle("pa", self.pa),
            biphase=checked_angle("biphase", self.biphase),
            pd_rms=_by_component("pd_rms", self.pd_rms, checked_fraction),
            pd_lag=_by_component("pd_lag", self.pd_lag, checked_angle),
            pa_rms=_by_component("pa_rms", self.pa_rms, checked_angle),
            pa_lag=_by_component("pa_lag", self.pa_lag, checked_angle),
        )


def _by_component(
    name: str, values: Mapping[str, ByEnergy], check: Callable[[str, ByEnergy], ByEnergy]
) -> dict[str, ByEnergy]:
    """A checked copy of a parameter that has a value for each component."""
    if not isinstance(values, Mapping) or set(values) - set(_COMPONENTS):
        raise InvalidArgumentError(
            f"{name} must be a dict with keys among {_COMPONENTS}; got {values!r:.60}"
        )
    return {component: check(name, value) for component, value in values.items()}


def broadband_noise(source: QPOSource) -> LorentzianNoise:
    """Its cut-off is too high for a fit to notice."""
    return LorentzianNoise(0.0, source.noise_break, 64 * source.noise_break)


@longest_span.register
def _longest_qpo_span(source: QPOSource) -> float:
    return min(broadband_noise(source).longest_span, 2e4 * source.quality / source.frequency)


def draw_phase(
    source: QPOSource, span: Span, rng: np.random.Generator
) -> Callable[[np.ndarray], np.ndarray]:
    r"""The QPO's phase in radians, as a function of time.

    .. math:: \theta(t) = \nu_0 \left[ 2 \pi t - d \, T \cos \frac{2 \pi t}{T} \right] + W(t)

    The first term gives a frequency of :math:`\nu_0 [1 + d \sin(2 \pi t / T)]`, for ``drift``
    :math:`d` and ``drift_period`` :math:`T`. :math:`W` is a random walk whose variance grows as
    :math:`2 \pi t \, \nu_0 / Q`. The autocorrelation of :math:`e^{i \theta}` then falls as
    :math:`e^{-\pi |t| \nu_0 / Q}`, whose transform is a Lorentzian of FWHM :math:`\nu_0 / Q`.
    """
    step = source.quality / source.frequency / _STEPS_IN_COHERENCE
    grid = step * np.arange(int((span.stop - span.start) / step) + 2)
    walk = np.cumsum(rng.normal(0, math.sqrt(2 * np.pi / _STEPS_IN_COHERENCE), grid.size))
    walk += rng.uniform(0, 2 * np.pi)

    def phase(time: np.ndarray) -> np.ndarray:
        elapsed = time - span.start
        swing = np.cos(2 * np.pi * (time - span.origin) / source.drift_period)
        smooth = source.frequency * (
            2 * np.pi * elapsed - source.drift * source.drift_period * swing
        )
        return smooth + np.interp(elapsed, grid, walk)

    return phase


@realize.register
def _realize_qpo(source: QPOSource, span: Span, rng: np.random.Generator) -> Realization:
    noise = broadband_noise(source).draw(span.start, span.stop, rng)
    phase = draw_phase(source, span, rng)
    flux_rms = {"qpo": source.rms, "harmonic": source.harmonic_rms, "noise": source.noise_rms}

    def signals_at(time: np.ndarray) -> dict[str, np.ndarray]:
        """Each component's complex signal, whose real part has unit rms."""
        fundamental = np.exp(1j * phase(time))
        harmonic = fundamental**2 * np.exp(-1j * source.biphase)
        return {
            "qpo": math.sqrt(2) * fundamental,
            "harmonic": math.sqrt(2) * harmonic,
            "noise": noise.at(time),
        }

    def flux(time: np.ndarray) -> np.ndarray:
        signals = signals_at(time)
        return np.maximum(1 + sum(flux_rms[name] * signals[name].real for name in _COMPONENTS), 0)

    def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
        signals = signals_at(time) if source.pd_rms or source.pa_rms else {}

        def variation(rms: Mapping[str, ByEnergy], lag: Mapping[str, ByEnergy]) -> Reals:
            return sum(lagged(signals[name], rms[name], lag.get(name, 0), energy) for name in rms)

        pd = at_energy(source.pd, energy) + variation(source.pd_rms, source.pd_lag)
        pa = at_energy(source.pa, energy) + variation(source.pa_rms, source.pa_lag)
        return stokes.to_stokes(np.clip(pd, 0, 1), pa)

    peak = 1 + math.sqrt(2) * (source.rms + source.harmonic_rms) + source.noise_rms * noise.peak
    return Realization(peak, flux, polarization)
