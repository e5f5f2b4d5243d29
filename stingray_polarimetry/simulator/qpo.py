"""A model source with a drifting QPO, a locked harmonic and noise, each with its polarisation."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from .. import stokes
from ..exceptions import InvalidArgumentError
from ..stokes import Reals
from ..support import checks
from .sources import ByEnergy, Source, Stretch
from .variability import BroadbandNoise

_PARTS = ("qpo", "harmonic", "noise")
_STEPS_IN_COHERENCE = 200  # of the phase's random walk, in 1 / FWHM


class _LongTailedNoise(BroadbandNoise):
    """Its cut-off is too high for a fit to notice."""

    @property
    def _lorentzian(self) -> tuple[float, float, float]:
        return 0.0, self.break_frequency, 64 * self.break_frequency


def _at(value: ByEnergy, energy: np.ndarray) -> Reals:
    return value(energy) if callable(value) else value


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
    <PolarimetricEventList: 9... events from detectors 1, 2, 3 in 1,000 s>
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
        own = vars(self)
        for name, unit in (
            ("frequency", "Hz"),
            ("quality", ""),
            ("noise_break", "Hz"),
            ("drift_period", "s"),
        ):
            own[name] = checks.positive(name, own[name], unit)
        for name in ("rms", "harmonic_rms", "noise_rms", "drift"):
            own[name] = checks.number(name, own[name], low=0, high=0.7)

        def checked(name: str, value: ByEnergy) -> ByEnergy:
            limits = ("", 0, 1) if name in ("pd", "pd_rms") else ("rad", -2 * math.pi, 2 * math.pi)
            return value if callable(value) else checks.number(name, value, *limits)

        own.update({name: checked(name, own[name]) for name in ("pd", "pa", "biphase")})
        for name in ("pd_rms", "pd_lag", "pa_rms", "pa_lag"):
            if not isinstance(own[name], Mapping) or set(own[name]) - set(_PARTS):
                raise InvalidArgumentError(
                    f"{name} must be a dict with keys among {_PARTS}; got {own[name]!r:.60}"
                )
            own[name] = {part: checked(name, value) for part, value in own[name].items()}

    @property
    def _longest_stretch(self) -> float:
        noise = _LongTailedNoise(self.noise_break)._longest_stretch
        return min(noise, 2e4 * self.quality / self.frequency)

    def _realize(
        self, start: float, stop: float, rng: np.random.Generator, origin: float
    ) -> Stretch:
        noise, highest = _LongTailedNoise(self.noise_break)._realize(start, stop, rng)
        step = self.quality / self.frequency / _STEPS_IN_COHERENCE
        moments = step * np.arange(int((stop - start) / step) + 2)
        walk = np.cumsum(rng.normal(0, math.sqrt(2 * np.pi / _STEPS_IN_COHERENCE), moments.size))
        walk += rng.uniform(0, 2 * np.pi)

        def signals(time: np.ndarray) -> dict[str, np.ndarray]:
            swing = np.cos(2 * np.pi * (time - origin) / self.drift_period)
            phase = self.frequency * (
                2 * np.pi * (time - start) - self.drift * self.drift_period * swing
            )
            wave = np.exp(1j * (phase + np.interp(time - start, moments, walk)))
            locked = wave**2 * np.exp(-1j * self.biphase)
            return {
                "qpo": math.sqrt(2) * wave,
                "harmonic": math.sqrt(2) * locked,
                "noise": noise(time),
            }

        def flux(time: np.ndarray) -> np.ndarray:
            parts = zip(
                (self.rms, self.harmonic_rms, self.noise_rms), signals(time).values(), strict=True
            )
            return np.maximum(1 + sum(rms * signal.real for rms, signal in parts), 0)

        def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
            now = signals(time) if self.pd_rms or self.pa_rms else {}
            pd, pa = (
                _at(mean, energy)
                + sum(
                    _at(rms, energy)
                    * (now[part] * np.exp(-1j * _at(lags.get(part, 0), energy))).real
                    for part, rms in amplitudes.items()
                )
                for mean, amplitudes, lags in (
                    (self.pd, self.pd_rms, self.pd_lag),
                    (self.pa, self.pa_rms, self.pa_lag),
                )
            )
            return stokes.to_stokes(np.clip(pd, 0, 1), pa)

        peak = 1 + math.sqrt(2) * (self.rms + self.harmonic_rms) + self.noise_rms * highest
        return Stretch(peak, flux, polarization)
