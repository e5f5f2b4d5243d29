"""A QPO, its harmonic and noise on a fine grid, apart from the package's simulator."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft
from stingray import EventList

from . import forward

STEP, FREQ, WIDTH, BIPHASE = 1 / 128, 1.3, 0.13, 0.8
ANALYSIS = (1 / 16, 16)
RMS = {"qpo": 0.12, "harmonic": 0.05, "noise": 0.18}
ORDERS = {"subharmonic": 0.5, "harmonic3": 3, "harmonic4": 4}


def _gaussian(size, power, rng):
    """A complex process of unit mean square, with that spectrum."""
    amplitude = np.sqrt(power(fft.fftfreq(size, STEP)))
    values = fft.ifft(amplitude * rng.standard_normal(2 * size).view(complex))
    return values / values.std()


def ramp(first, last, span):
    """A track that changes by the same factor in every second."""
    return lambda time: first * (last / first) ** (time / span)


def jump(before, after, when):
    return lambda time: np.where(time < when, before, after)


@dataclass
class Scene:
    """``swings`` give a component's complex amplitudes of q and u, about a mean along q.

    ``line`` is "wandering" for a steady amplitude, and "gaussian" or "boxy" for noise in a
    Lorentzian or a flat-topped peak. ``rms`` may also name a "subharmonic", a "harmonic3", a
    "harmonic4", and a "stray" peak at ``stray_freq`` that has a phase of its own. ``track`` and
    ``strength`` are functions of time: the centroid, and a factor on all that the QPO's peaks do.
    """

    seed: int
    span: float = 4096
    line: str = "wandering"
    drift: float = 0.0
    rms: dict = field(default_factory=lambda: RMS)
    swings: dict = field(default_factory=dict)
    noise_lag: object = None  # radians against frequency, added to the noise's own swing
    brightness: object = None
    mean: float = 0.3
    track: object = None
    strength: object = None
    constant_quality: bool = False
    stray_freq: float = 0.0

    def __post_init__(self):
        rng, size = np.random.default_rng([self.seed, 1]), round(self.span / STEP)
        time = (np.arange(size) + 0.5) * STEP
        if self.line == "wandering":
            width = WIDTH * self.centroid(time) / FREQ if self.constant_quality else WIDTH
            envelope = np.exp(
                1j * np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * width * STEP), size))
            )
        else:
            steep = 2 if self.line == "gaussian" else 12
            envelope = _gaussian(size, lambda f: 1 / (1 + (2 * f / WIDTH) ** steep), rng)
        wave = envelope * np.exp(2j * np.pi * STEP * np.cumsum(self.centroid(time)))
        noise = _gaussian(size, lambda f: (f > 0) / (1 + (f / 0.5) ** 2), rng)
        signals = {
            "qpo": wave,
            "harmonic": wave**2 / abs(wave) * np.exp(-1j * BIPHASE),
            "noise": noise,
        }
        for name in self.rms.keys() & ORDERS.keys():
            signals[name] = abs(wave) * np.exp(1j * ORDERS[name] * np.unwrap(np.angle(wave)))
        if self.strength:
            for name in signals.keys() - {"noise"}:
                signals[name] = signals[name] * self.strength(time)
        if "stray" in self.rms:
            steps = rng.normal(2 * np.pi * self.stray_freq * STEP, np.sqrt(0.6 * STEP), size)
            signals["stray"] = np.exp(1j * np.cumsum(steps))
        self.signals = {name: np.sqrt(2) * signal for name, signal in signals.items()}
        self._flux = self.seen_by({})
        if self.noise_lag:
            turn = np.exp(-1j * self.noise_lag(np.abs(fft.fftfreq(size, STEP))))
            signals["noise"] = fft.ifft(fft.fft(noise) * turn)
        varying = sum(
            np.sqrt(2) * unit * (np.conj(amplitude) * signals[name]).real
            for name, pair in self.swings.items()
            for unit, amplitude in zip((1, 1j), pair, strict=True)
        )
        # The amplitudes are those of I (q - mean q), so the truth is exact at any depth.
        self._stokes = self.mean + varying / np.maximum(self._flux, 0.2)

    def centroid(self, time):
        if self.track:
            return self.track(time)
        return FREQ * (1 + self.drift * np.sin(4 * np.pi * time / self.span))

    def seen_by(self, transfer):
        parts = (transfer.get(n, 1) * self.rms.get(n, 0) * s for n, s in self.signals.items())
        return np.maximum(1 + sum(part.real for part in parts), 0)

    def at(self, values, time):
        return values[np.minimum((time / STEP).astype(int), values.size - 1)]

    def flux(self, time):
        return self.at(self._flux, time) * (self.brightness(time) if self.brightness else 1)

    def stokes(self, time, energy=None):
        return self.at(self._stokes, time) + 0j

    def observe(self, rate=60, **options):
        options = {"gti": [(0, self.span)], "start": 2e8} | options
        return forward.observe(self.seed, self.flux, self.stokes, rate=rate, **options)

    def redrawn(self, events, seed):
        """The same arrivals with fresh angles."""
        modulation = events.mu * self.stokes(events.time - 2e8)
        rng = np.random.default_rng([self.seed, seed])
        return forward.with_angles(events, forward.draw_angles(modulation, rng))

    def telescope(self, rate, transfer=None, gti=None, mjdref=56658.00077759259):
        """Another instrument's events, on its own clock."""
        rng, gti = np.random.default_rng([self.seed, 2]), np.array(gti or [(0, self.span)], float)
        counts = rng.poisson(rate * STEP * self.seen_by(transfer or {}))
        time = np.sort(
            (np.repeat(np.arange(counts.size), counts) + rng.random(counts.sum())) * STEP
        )
        time = time[np.searchsorted(gti.ravel(), time) % 2 == 1]
        origin = 2e8 + (forward.IXPE_MJDREF - mjdref) * 86400
        return EventList(time + origin, gti=gti + origin, mjdref=mjdref, mission="nicer")

    def ideal_chi2(self, events):
        """The excess χ² that knowing the true QPO would give."""
        rms = np.hypot(*np.abs(self.swings["qpo"]))
        return np.sum(events.mu**2) * rms**2 / 2
