"""Events from a precessing axis and from an echo, apart from the package's models and simulator.

Neither uses a formula for the amplitudes. The axis is a vector that turns in space, and an echo is
photons that come late.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stingray_polarimetry import PolarimetricEventList

from . import forward

NORTH, EAST, TO_OBSERVER = np.eye(3)
STEP = 1 / 256  # of the light curves, in seconds
QPO_FREQ = 1.34
N_DETECTORS = 3
BACKGROUND_STOKES = 0.1j
BACKGROUND_SCALE = 0.5  # the source region's area over the background region's
CYCLE = 2 * np.pi * np.arange(4096) / 4096


def slab(cosine):
    """The flux, q and u of a strongly polarised surface. Its u tells the two faces apart."""
    size = np.abs(cosine)
    return size * (1 + size), 0.6 * (1 - cosine**2), 0.3 * cosine * (1 - cosine**2)


def fan(cosine):
    """One that is brightest edge-on, so that its flux peaks half a cycle from the slab's."""
    return 1.1 - cosine**2, 0.5 * (1 - cosine**2), 0 * cosine


def axis_of(phase, inclination, tilt, spin_pa):
    """Unit vectors (phase, 3) of an axis that turns anticlockwise about the spin."""
    on_sky = np.cos(spin_pa) * NORTH + np.sin(spin_pa) * EAST
    spin = np.cos(inclination) * TO_OBSERVER + np.sin(inclination) * on_sky
    sideways = np.cross(spin, TO_OBSERVER) / np.sin(inclination)
    nearest_to_observer = Rotation.from_rotvec(tilt * sideways).apply(spin)
    return Rotation.from_rotvec(np.outer(phase, spin)).apply(nearest_to_observer)


@dataclass
class Flow:
    """An emitter on a precessing axis. An inclination over 90° turns the other way on the sky.

    ``ripple`` is the rms of a further change of brightness, in step with the viewing angle. It
    gives a QPO at any tilt, even none.
    """

    emitter: object
    inclination: float
    tilt: float
    spin_pa: float = 0.0
    fraction: float = 1.0
    ripple: float = 0.0

    def cycle(self):
        """At each phase of `CYCLE`: the flux, with a mean of 1; q + iu; and the axis's PA."""
        axis = axis_of(CYCLE, self.inclination, self.tilt, self.spin_pa)
        flux, q, u = self.emitter(axis @ TO_OBSERVER)
        flux = flux * (1 + np.sqrt(2) * self.ripple * np.cos(CYCLE))
        flux = self.fraction * flux / flux.mean()
        total = flux + 1 - self.fraction
        axis_pa = np.arctan2(axis @ EAST, axis @ NORTH)
        return total, flux / total * (q + 1j * u) * np.exp(2j * axis_pa), axis_pa

    def symmetric_truth(self):
        """What a fit with no emitter should find: means, and swings in phase with the flux."""
        flux, stokes, axis_pa = self.cycle()
        in_phase = 2 * np.cos(CYCLE) * np.sign(np.mean(flux * np.cos(CYCLE)))
        from_axis = np.angle(stokes * np.exp(-2j * axis_pa)) / 2
        return {
            "tilt": self.tilt,
            "spin_pa": self.spin_pa + from_axis.mean(),
            "pd": np.abs(stokes).mean(),
            "pd_swing": np.mean(np.abs(stokes) * in_phase),
            "pa_swing": np.mean(from_axis * in_phase),
        }

    def stokes_at(self, phase):
        return self.cycle()[1][_place_in_cycle(phase)]


def _place_in_cycle(phase):
    return np.rint(phase / CYCLE[1]).astype(int) % CYCLE.size


def _flicker(rms, half_width, span, rng):
    """A light curve of broad-band noise with a mean of 1, at every `STEP`."""
    noise = forward.noise(forward.lorentzian(0, half_width), span, STEP, rng)()
    return np.maximum(1 + rms * noise((np.arange(round(span / STEP)) + 0.5) * STEP), 0)


def _arrivals(light_curve, rate, rng):
    """Poisson times, and the step of the light curve that each is in."""
    step = np.repeat(np.arange(light_curve.size), rng.poisson(rate * STEP * light_curve))
    return (step + rng.random(step.size)) * STEP, step


class Photons(NamedTuple):
    """Recorded photons that have no angles yet."""

    time: np.ndarray
    detector: np.ndarray
    energy: np.ndarray
    origin: np.ndarray  # the index among the source's photons, or -1 for the background
    in_source_region: np.ndarray
    span: float
    live_fraction: float

    def events(self, stokes, rng, mu=1.0):
        """With angles drawn from ``stokes``, which has q + iu for each of the source's photons."""
        stokes = np.where(self.origin >= 0, stokes[self.origin], BACKGROUND_STOKES)
        phi = forward.draw_angles(mu * stokes, rng)

        def region(inside):
            return PolarimetricEventList(
                self.time[inside],
                phi=phi[inside],
                mu=mu,
                energy=self.energy[inside],
                detector_id=self.detector[inside],
                gti=[[0, self.span]],
                mjdref=forward.IXPE_MJDREF,
                live_fraction=self.live_fraction,
            )

        source = region(self.in_source_region)
        if self.in_source_region.all():
            return source
        return source.with_background(region(~self.in_source_region), BACKGROUND_SCALE)


def _record(time, energy, span, dead_fraction, background, rng):
    """Add ``background`` photons for each of the source's, and lose some of all to dead time."""
    n_source = time.size
    n_under, n_beside = rng.poisson(background * n_source / np.array([1, BACKGROUND_SCALE]))
    time = np.r_[time, rng.uniform(0, span, n_under + n_beside)]
    energy = np.r_[energy, rng.uniform(2, 8, n_under + n_beside)]
    detector = rng.integers(1, N_DETECTORS + 1, time.size)
    dead_time = dead_fraction / (1 - dead_fraction) * N_DETECTORS * span / time.size
    order = np.argsort(time)
    recorded = np.empty(time.size, dtype=bool)
    for one in range(1, N_DETECTORS + 1):
        own = order[detector[order] == one]
        recorded[own] = forward._recorded(time[own], dead_time)
    kept = order[recorded[order]]
    origin = np.where(kept < n_source, kept, -1)
    inside = kept < n_source + n_under
    return Photons(time[kept], detector[kept], energy[kept], origin, inside, span, recorded.mean())


def precessing(flow, rng, *, span, rate, dead_fraction=0.2, background=0.05, quality=10, drift=0.1):
    """Photons at ``rate`` counts/s before dead time, and the phase at which each one left.

    The phase makes a random walk about a drifting frequency, and 18% of noise multiplies the flux.
    """
    time = np.arange(round(span / STEP)) * STEP
    frequency = QPO_FREQ * (1 + drift * np.sin(2 * np.pi * time / span))
    kicks = rng.normal(0, np.sqrt(2 * np.pi * QPO_FREQ / quality * STEP), time.size)
    phase = np.cumsum(2 * np.pi * frequency * STEP + kicks)
    light_curve = flow.cycle()[0][_place_in_cycle(phase)] * _flicker(0.18, 0.3, span, rng)
    arrival, step = _arrivals(light_curve, rate, rng)
    energy = rng.uniform(2, 8, arrival.size)
    return _record(arrival, energy, span, dead_fraction, background, rng), phase[step]


def echoing(
    rng,
    shape,
    *,
    delay,
    fraction,
    pd,
    pa,
    delayed_pd,
    delayed_pa,
    span,
    rate,
    dead_fraction=0.0,
    background=0.0,
):
    """Events of a flickering source, of whose photons a ``fraction`` come late.

    That may be a function of energy, which is uniform from 2 to 8 keV. With the ``shape`` "tail",
    each photon's delay is drawn from an exponential distribution. The noise bends at 0.5 Hz.
    """
    time, _ = _arrivals(_flicker(0.3, 0.5, span, rng), rate, rng)
    energy = rng.uniform(2, 8, time.size)
    is_late = rng.random(time.size) < (fraction(energy) if callable(fraction) else fraction)
    wait = rng.exponential(delay, time.size) if shape == "tail" else delay
    time = (time + is_late * wait) % span  # the light curve is periodic
    stokes = np.where(is_late, delayed_pd * np.exp(2j * delayed_pa), pd * np.exp(2j * pa))
    return _record(time, energy, span, dead_fraction, background, rng).events(stokes, rng)
