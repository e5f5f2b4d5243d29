"""A model source whose QPO is the precession of an emitter."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..exceptions import InvalidArgumentError
from ..models.physical.cycle import precession_cycle
from ..models.physical.emitter import Emitter
from ..stokes import Reals
from ..support import checks
from .qpo import QPOSource, broadband_noise, draw_phase
from .sources import Realization, Source, Span, longest_span, realize

_PHASES = 2 * np.pi * np.arange(4096) / 4096  # an event takes the nearest
_TIMING = ("frequency", "quality", "noise_rms", "noise_break", "drift", "drift_period")
_LEAST_TILT = math.radians(0.5)  # for `emitter_with`, since an emitter is kept at every degree


@dataclass(frozen=True)
class PrecessingSource(Source):
    """An emitter whose axis precesses about a spin axis, which makes a QPO and its harmonics.

    The geometry sets the QPO's rms, and the swings of PD and PA. The phase of the precession
    wanders as in `QPOSource`. Broad-band noise multiplies the flux, and leaves PD and PA alone.

    Parameters
    ----------
    emitter : Emitter
        What precesses.
    frequency : float
        The mean frequency of the precession, in Hz.
    inclination : float
        Of the spin axis to the line of sight, in radians from 0 to π. Below π/2, the emitter's axis
        goes round anticlockwise on the sky.
    tilt : float
        Of the emitter's axis to the spin axis, in radians from 0 to π/2.
    spin_pa : float
        The position angle of the spin axis, in radians.
    fraction : float
        The share of the flux that precesses. The rest is unpolarised.
    quality, noise_rms, noise_break, drift, drift_period : float
        As for `QPOSource`.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_polarimetry as sp
    >>> ring = sp.Emitter.atmosphere().orbiting(6, 20)
    >>> source = sp.PrecessingSource(ring, 1.34, inclination=np.radians(65), tilt=np.radians(5))
    >>> sp.simulate_observation(source, exposure=1000, rate=100, rng=1)
    <PolarimetricEventList: 95,780 events from detectors 1, 2, 3 in 1,000 s>
    """

    emitter: Emitter
    frequency: float
    _: KW_ONLY
    inclination: float
    tilt: float
    spin_pa: float = 0
    fraction: float = 1
    quality: float = QPOSource.quality
    noise_rms: float = QPOSource.noise_rms
    noise_break: float = QPOSource.noise_break
    drift: float = QPOSource.drift
    drift_period: float = QPOSource.drift_period

    def __post_init__(self) -> None:
        checks.instance("emitter", self.emitter, Emitter)
        timing = _timing(self)
        vars(self).update(
            {name: getattr(timing, name) for name in _TIMING},
            inclination=checks.number("inclination (rad)", self.inclination, "rad", 0, math.pi),
            tilt=checks.number("tilt (rad)", self.tilt, "rad", 0, math.pi / 2),
            spin_pa=checks.number("spin_pa (rad)", self.spin_pa, "rad", -math.tau, math.tau),
            fraction=checks.number("fraction", self.fraction, low=0, high=1),
        )


def _timing(source: PrecessingSource) -> QPOSource:
    """A QPO with the same phase and noise."""
    return QPOSource(**{name: getattr(source, name) for name in _TIMING})


def _cycle(source: PrecessingSource) -> tuple[np.ndarray, np.ndarray]:
    """The flux and the polarised flux at `_PHASES`."""
    flux, polarized = precession_cycle(
        source.emitter, _PHASES, source.inclination, source.tilt, source.spin_pa, source.fraction
    )
    return flux[0], polarized[0]


@longest_span.register
def _longest_precessing_span(source: PrecessingSource) -> float:
    return longest_span(_timing(source))


@realize.register
def _realize_precession(
    source: PrecessingSource, span: Span, rng: np.random.Generator
) -> Realization:
    timing = _timing(source)
    noise = broadband_noise(timing).draw(span.start, span.stop, rng)
    phase = draw_phase(timing, span, rng)
    cycle_flux, cycle_polarized = _cycle(source)
    cycle_stokes = cycle_polarized / cycle_flux
    cycle_stokes /= np.maximum(np.abs(cycle_stokes), 1)  # a PD of 1 may be interpolated past it

    def nearest_phase(time: np.ndarray) -> np.ndarray:
        return np.rint(phase(time) / _PHASES[1]).astype(np.int64) % _PHASES.size

    def flux(time: np.ndarray) -> np.ndarray:
        brightness = np.maximum(1 + source.noise_rms * noise.at(time).real, 0)
        return brightness * cycle_flux[nearest_phase(time)]

    def polarization(time: np.ndarray, energy: np.ndarray) -> tuple[Reals, Reals]:
        p = cycle_stokes[nearest_phase(time)]
        return p.real, p.imag

    peak = cycle_flux.max() * (1 + source.noise_rms * noise.peak)
    return Realization(peak, flux, polarization)


def describe(source: PrecessingSource) -> str:
    """The mean polarisation and the flux's rms that the geometry gives, before dead time."""
    flux, polarized = _cycle(source)
    mean = polarized.mean()
    pa = round(math.degrees(np.angle(mean)) / 2, 1) + 0.0  # adding zero turns -0 into 0
    rms = math.sqrt(2) * np.abs(np.fft.rfft(flux)) / flux.size
    return (
        f"PD {abs(mean):.2%} at PA {pa:.1f} deg; "
        f"rms {rms[1]:.1%} in the QPO and {rms[2]:.1%} in its harmonic"
    )


def emitter_with(pd: float, rms: float, inclination: float, tilt: float) -> Emitter:
    r"""The plainest emitter that has a given PD, and gives a QPO of a given fractional ``rms``.

    .. math:: F(c) = 1 + \sqrt{2} \, {\rm rms} \, \frac{c - |\cos i| \cos\theta}{\sin i \sin\theta}

    At the ``inclination`` i and ``tilt`` θ, in radians, `precession_cycle` makes this a pure
    sinusoid. Its PD is the same from every angle, so all that swings is PA, with the axis.
    """
    pd = checks.number("pd", pd, low=0, high=1)
    rms = checks.number("rms", rms, low=0, high=0.5)
    mean_cosine = abs(math.cos(inclination)) * math.cos(tilt)
    cosine_swing = math.sin(inclination) * math.sin(tilt)
    if not _LEAST_TILT <= tilt < min(inclination, math.pi - inclination) or (
        cosine_swing > mean_cosine
    ):
        raise InvalidArgumentError(
            "without an emitter, the tilt must be at least 0.5 deg, and too small to turn the "
            "emitter face-on or edge-on; change the geometry, or give an emitter"
        )
    slope = math.sqrt(2) * rms / cosine_swing
    return Emitter(lambda cosine: (np.maximum(1 + slope * (cosine - mean_cosine), 0), pd, 0))
