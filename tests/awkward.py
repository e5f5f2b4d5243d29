"""A seeded generator of awkward sources, with none of the package's simulator.

Each is a pulsar with a random mix of faults. The truth, in plain terms:

At each moment, take one cycle of the pulse. Weight q and u by the flux, subtract their mean over
that cycle, and find the wave at the pulse's frequency in the part along that mean (PD) and across
it (PA, over twice the mean PD). Each wave has an rms and a lag behind the flux. The truth is their
mean over the observed time, as complex numbers, weighted by the square of the recorded rate.
Background and time bins play no part in it.
"""

from dataclasses import dataclass, field

import numpy as np

from . import forward

SPAN, SEGMENT, DT = 2400.0, 8.0, 1 / 16
FAULTS = (
    "outburst",
    "dips",
    "flares",
    "changing rms",
    "changing lag",
    "PD drifts",
    "PD jumps",
    "PA drifts",
    "PA jumps",
    "pivot",
    "background",
    "dead time",
    "ragged GTIs",
    "dropout",
)
_RARER = {"changing rms": 0.12, "changing lag": 0.12}
_CHANCE = 0.25


def _ramp(rng, low, high):
    first, last = rng.uniform(low, high, 2)
    return lambda t: first + (last - first) * t / SPAN


def _jump(rng, low, high):
    (first, last), moment = rng.uniform(low, high, 2), rng.uniform(0.2, 0.8) * SPAN
    return lambda t: np.where(t < moment, first, last)


def _either(rng, low, high):
    return (_ramp, _jump)[rng.integers(2)](rng, low, high)


@dataclass
class Source:
    seed: int
    faults: list = field(default_factory=list)
    boost: float = 1  # of the count rate

    def __post_init__(self):
        rng = np.random.default_rng([self.seed, 13])
        self.faults = self.faults or [f for f in FAULTS if rng.random() < _RARER.get(f, _CHANCE)]

        def slow(fault, make, otherwise):
            return make() if fault in self.faults else lambda t: otherwise + 0 * t

        self.frequency, self.rate = rng.uniform(0.9, 5.5), self.boost * 10 ** rng.uniform(0.9, 1.6)
        self._pd, self._pa = rng.uniform(0.25, 0.45), rng.uniform(-1.6, 1.6)
        self._swings = rng.uniform(0, [0.25 * self._pd, 0.13]) * np.exp(2j * np.pi * rng.random(2))
        self._swings *= rng.random(2) < 0.8
        self.rms = slow("changing rms", lambda: _either(rng, 0.04, 0.28), rng.uniform(0.12, 0.26))
        self._lag = slow("changing lag", lambda: _either(rng, -1.6, 1.6), 0)
        self._pd_changes = [
            slow("PD drifts", lambda: _ramp(rng, 0.6, 1.25), 1),
            slow("PD jumps", lambda: _jump(rng, 0.6, 1.25), 1),
        ]
        self._pa_changes = [
            slow("PA drifts", lambda: _ramp(rng, -1, 1), 0),
            slow("PA jumps", lambda: _jump(rng, -0.7, 0.7), 0),
        ]
        self._outburst = rng.uniform([0.1, 0.02, 0.1], [0.5, 0.1, 0.5]) * SPAN
        self._dips = np.c_[rng.uniform(0, SPAN, 4), rng.uniform(20, 250, 4), rng.uniform(0, 0.4, 4)]
        self._flares = np.c_[rng.uniform(0, SPAN, 3), rng.uniform(8, 60, 3), rng.uniform(1, 8, 3)]
        self._pivot = rng.uniform(1, 3) * ("pivot" in self.faults)
        self.background = rng.uniform(0.1, 1) * self.rate * ("background" in self.faults)
        self.dead_time = rng.uniform(0.05, 0.2) / self.rate * ("dead time" in self.faults) / 3
        self._dropout = np.sort(rng.uniform(0, SPAN, 2)) * ("dropout" in self.faults)
        self.gti = np.array([(0, 700), (850, 1550), (1700, SPAN)])
        if "ragged GTIs" in self.faults:
            self.gti = np.sort(rng.uniform(0, SPAN, 120)).reshape(-1, 2)
        self.pairs = ("cross", "all")[rng.integers(2)]

    def brightness(self, t):
        factor = np.ones(np.shape(t))
        if "outburst" in self.faults:
            peak, rise, decay = self._outburst
            factor *= 0.2 + 3 * np.exp(np.minimum((t - peak) / rise, (peak - t) / decay))
        for center, half, depth in self._dips if "dips" in self.faults else []:
            factor *= np.where(np.abs(t - center) < half, depth, 1)
        for center, width, height in self._flares if "flares" in self.faults else []:
            factor += height * np.exp(-0.5 * ((t - center) / width) ** 2)
        return factor

    def pulse(self, t, turn):
        return 1 + np.sqrt(2) * self.rms(t) * turn.real

    def stokes(self, t, turn):
        """q + iu at a time, and at the pulse phase whose phasor is ``turn``."""
        late = np.sqrt(2) * turn * np.exp(-1j * self._lag(t))
        pd, pa = ((late * np.conj(swing)).real for swing in self._swings)
        pd = (self._pd + pd) * self._pd_changes[0](t) * self._pd_changes[1](t)
        return pd * np.exp(2j * (self._pa + pa + self._pa_changes[0](t) + self._pa_changes[1](t)))

    def _turn(self, t):
        return np.exp(2j * np.pi * self.frequency * t)

    def alive(self, t, detector):
        return (detector != 2) | (t < self._dropout[0]) | (t >= self._dropout[1])

    def observe(self):
        return forward.over_background(
            self.seed,
            lambda t: self.brightness(t) * self.pulse(t, self._turn(t)),
            lambda t, energy: self.stokes(t, self._turn(t)),
            background=self.background,
            scale=0.5,
            gti=self.gti,
            rate=self.rate,
            dead_time=self.dead_time,
            mu=lambda energy: 0.45 + forward.ixpe_mu(energy),
            index=lambda t: 2.5 + self._pivot * (self.pulse(t, self._turn(t)) - 1),
            alive=self.alive,
        )

    @property
    def band(self):
        return self.frequency - 0.4, self.frequency + 0.4

    def truth(self):
        """The complex amplitudes of PD and PA, less what leaks out of the band."""
        starts = [np.arange(a, b - SEGMENT + 1e-6, SEGMENT) for a, b in self.gti]
        t = (np.concatenate(starts)[:, None] + SEGMENT * np.array([1, 3, 5, 7]) / 8).reshape(-1, 1)
        turn = np.exp(2j * np.pi * np.arange(24) / 24)
        flux, stokes = self.pulse(t, turn), self.stokes(t, turn)
        mean = np.mean(flux * stokes, axis=1, keepdims=True)
        varying = flux * (stokes - mean) * np.abs(mean) / mean
        waves = [np.sqrt(2) * np.mean(part * turn, axis=1) for part in (varying.real, varying.imag)]
        arriving = self.rate * self.brightness(t[:, 0])
        recorded = arriving / (1 + self.dead_time * (arriving + 3 * self.background))
        weight = (recorded * sum(self.alive(t[:, 0], n) for n in (1, 2, 3))) ** 2
        offsets = np.arange(*np.ceil(np.multiply(self.band, SEGMENT))) - self.frequency * SEGMENT
        inside = np.sqrt(np.sum(np.sinc(offsets) ** 2))
        pd, pa, size = (np.average(v, weights=weight) for v in (*waves, np.abs(mean[:, 0])))
        return inside * pd, inside * pa / (2 * size)
