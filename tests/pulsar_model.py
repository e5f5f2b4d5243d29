"""A forward model of a pulsar in a binary that shares no code with the package's timing."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stingray_polarimetry import BinaryOrbit, Ephemeris, PolarimetricEventList

from .forward import IXPE_MJDREF, draw_angles

START = 2.0e8
DAY = 86400.0


def in_orbits(span, visible=3400.0, period=5800.0):
    """Good time that the Earth interrupts, in seconds from the start."""
    starts = np.arange(0, span, period)
    return np.column_stack([starts, np.minimum(starts + visible, span)])


def harmonics(*amplitudes):
    """A profile about zero with these peak amplitudes."""
    return lambda phase, t: sum(
        a * np.cos(2 * np.pi * h * phase + 0.7 * h * h) for h, a in enumerate(amplitudes, 1) if a
    )


def spin_noise(seed, rms, span):
    """Cycles from a random walk of the frequency, less their straight line."""
    time = np.linspace(0, span, 2000)
    walk = np.random.default_rng([seed, 1]).normal(size=time.size).cumsum().cumsum()
    walk -= np.polyval(np.polyfit(time, walk, 1), time)
    return lambda t: np.interp(t, time, rms * walk / walk.std())


def red_noise(seed, rms, span, timescale):
    """A log-normal flux with a Lorentzian spectrum."""
    step = timescale / 50
    freq = np.fft.rfftfreq(2 * int(span / step / 2 + 2), step)
    draws = np.random.default_rng([seed, 2]).normal(size=(freq.size, 2)) @ [1, 1j]
    log = np.fft.irfft(draws / np.hypot(1, 2 * np.pi * freq * timescale))
    flux = np.exp(rms * (log - log.mean()) / log.std())
    return lambda t: np.interp(t, step * np.arange(flux.size), flux)


def rotating_vector(pd, inclination, obliquity, spin_pa):
    """q + iu against phase, from angles in degrees."""
    i, theta, chi = np.radians([inclination, obliquity, spin_pa])

    def stokes(phase):
        turn = 2 * np.pi * phase
        below = np.sin(i) * np.cos(theta) - np.cos(i) * np.sin(theta) * np.cos(turn)
        return pd * np.exp(2j * (chi + np.arctan2(-np.sin(theta) * np.sin(turn), below)))

    return stokes


@dataclass
class Pulsar:
    """Times are in seconds from the start. ``orbit`` is (period, asini, t90), all in seconds."""

    f0: float
    f1: float = 0.0
    orbit: tuple | None = None
    wander: Callable = np.zeros_like
    profile: Callable = field(default=harmonics(0.3, 0.15))
    brightness: Callable = np.ones_like
    stokes: Callable = field(default=lambda phase: np.full(phase.shape, 0.1 + 0j))

    def cycles(self, arrival):
        emitted = arrival
        if self.orbit:
            period, asini, t90 = self.orbit
            for _ in range(5):
                emitted = arrival - asini * np.cos(2 * np.pi * (emitted - t90) / period)
        return self.f0 * emitted + self.f1 * emitted**2 / 2 + self.wander(emitted)

    def binary_orbit(self, asini_off=0.0, t90_off=0.0):
        period, asini, t90 = self.orbit
        mjd = IXPE_MJDREF + (START + t90 + t90_off) / DAY
        return BinaryOrbit(period / DAY, asini + asini_off, mjd)

    def ephemeris(self, off=0.0, **extras):
        return Ephemeris(START, self.f0 + off, self.f1, **extras)

    def observe(self, seed, n_events, gti, n_detectors=3):
        """About so many barycentred events, for a brightness of 1."""
        rng, gti = np.random.default_rng(seed), np.array(gti, dtype=float)
        ends = np.cumsum(gti[:, 1] - gti[:, 0])

        def draw(count):
            good = np.sort(rng.uniform(0, ends[-1], count))
            time = good + (gti[:, 1] - ends)[np.searchsorted(ends, good)]
            phase = self.cycles(time) % 1
            return time, phase, self.brightness(time) * (1 + self.profile(phase, time))

        peak = 1.03 * draw(20_000)[2].max()
        time, phase, flux = draw(rng.poisson(n_events * peak))
        kept = rng.uniform(0, peak, time.size) < flux
        events = PolarimetricEventList(
            time[kept] + START,
            phi=draw_angles(0.4 * self.stokes(phase[kept]), rng),
            mu=0.4,
            energy=np.full(kept.sum(), 3.0),
            detector_id=rng.integers(1, n_detectors + 1, kept.sum()),
            gti=gti + START,
            mjdref=IXPE_MJDREF,
        )
        events.timeref = "solarsystem"
        return events

    def true_z_squared(self, events, n_harmonics=2):
        return z_squared(self.cycles(events.time - START), n_harmonics)


def z_squared(phase, n_harmonics=2):
    turns = np.exp(2j * np.pi * (phase % 1))
    return sum(2 / phase.size * abs(np.sum(turns**h)) ** 2 for h in range(1, n_harmonics + 1))
