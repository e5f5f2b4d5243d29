"""A point source on the sky, with the faults that the checks look for. No code is the package's."""

import numpy as np

from stingray_polarimetry import PolarimetricEventList

from .. import forward, sky

ORBIT = 5770.0  # not quite the nominal period
ANNULUS = (150, 300)
# The error of an event's place along its track, in arcseconds. At a modulation factor of 0.3 it
# gives the radial polarisation of about 22% that the flight data of Cen X-3 have.
LEAKAGE = 3.2


def orbits(count):
    return np.array([(ORBIT * n, ORBIT * (n + 0.57)) for n in range(count)])


def observe(
    seed,
    n_source=30_000,
    n_background=0,
    *,
    stokes=0.1,
    flux=None,
    gti=None,
    radius=60,
    off_center=0,
    drift=None,
    false_pd=0,
    flare=None,
    mu=0.3,
    subtract=True,
    n_detectors=3,
):
    """Events of a circle, and of an annulus about it. Places are north + i east, in arcseconds.

    ``n_background`` is the count in the circle. ``flux(t)`` is at most 1, ``drift(t)`` is the
    source's place, and ``stokes(t, energy)`` is q + iu. Detector 2 adds ``false_pd`` to that.
    ``flare(t)``, at most 1, is the rate of a 50% polarised background, over the steady one.
    """
    rng = np.random.default_rng([seed, 27])
    gti = orbits(12) if gti is None else np.array(gti, float)
    lengths = np.diff(gti).ravel()

    def arrivals(count, shape=None):
        which = rng.choice(len(gti), rng.poisson(count), p=lengths / lengths.sum())
        time = gti[which, 0] + lengths[which] * rng.random(which.size)
        return time[rng.random(time.size) < shape(time)] if shape else time

    in_field = n_background * (ANNULUS[1] / radius) ** 2
    parts = [arrivals(n_source, flux), arrivals(in_field), arrivals(in_field * bool(flare), flare)]
    time = np.concatenate(parts)
    kind = np.repeat([0, 1, 2], [part.size for part in parts])
    energy = 2 * (1 - rng.random(time.size) * (1 - 4.0**-1.8)) ** (-1 / 1.8)
    mu = mu(energy) if callable(mu) else np.full(time.size, mu)
    detector = rng.integers(1, n_detectors + 1, time.size)
    own = (stokes(time, energy) if callable(stokes) else stokes) + false_pd * (detector == 2)
    phi = forward.draw_angles(mu * np.select([kind == 0, kind == 2], [own + 0j, 0.5j]), rng)

    place = off_center + sky.disc(ANNULUS[1])(time.size, rng)
    place[: parts[0].size] = sky.point(parts[0].size, rng) + (drift(parts[0]) if drift else 0)
    place += LEAKAGE * rng.normal(size=time.size) * np.exp(1j * phi) * (kind == 0)
    columns = {
        "time": time,
        "phi": phi,
        "mu": mu,
        "energy": energy,
        "detector_id": detector,
        "x": 300 - place.imag * sky.ARCSEC,
        "y": 300 + place.real * sky.ARCSEC,
    }

    def within(low, high):
        distance = np.abs(place - off_center)
        kept = (distance >= low) & (distance < high)
        return PolarimetricEventList(**{k: v[kept] for k, v in columns.items()}, gti=gti)

    events = within(0, radius)
    if not (n_background and subtract):
        return events
    return events.with_background(within(*ANNULUS), radius**2 / np.ptp(np.square(ANNULUS)))


def sunlit(time):
    return (time / ORBIT % 1 < 0.2) * 1.0


def one_flare(time):
    return (abs(time - 5 * ORBIT - 1500) < 500) * 1.0


def late_drift(arcsec):
    return lambda time: arcsec * 1j * (time > 9 * ORBIT)


def pulsar(seed, faulty=0.0, **options):
    """A swing of PA at 1 Hz, and its lag spectrum's arguments. Detector 2 adds a swing of q."""
    stokes = forward.swinging(lambda lag: forward.wave(1, lag), 0.3, 0.4, pa_rms=0.15, pa_lag=1)
    events = forward.observe(seed, forward.pulsed(0.3), stokes, rate=60, mu=0.8, **options)
    swing = faulty * forward.wave(1)(events.time) * (events.detector_id == 2)
    modulation = 0.8 * (stokes(events.time) + swing)
    phi = forward.draw_angles(modulation, np.random.default_rng([seed, 28]))
    return forward.with_angles(events, phi), (np.arange(0.25, 2.8, 0.5), 1 / 8, 8)
