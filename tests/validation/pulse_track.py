"""Tracked pulses: what a fold keeps, the errors of a timing fit, and false warnings."""

import numpy as np

import stingray_polarimetry as sp
from stingray_polarimetry.caveats import held
from stingray_polarimetry.events.observation import Observation
from stingray_polarimetry.phasors.doubts import check_pulse

from ..pulsar_model import (
    DAY,
    Pulsar,
    harmonics,
    in_orbits,
    red_noise,
    rotating_vector,
    spin_noise,
    z_squared,
)
from .harness import Row, repeat, uniform, unit_pulls, within

SPAN = 150_000
GTI = in_orbits(SPAN)
ORBIT = (1.7 * DAY, 13.2, 50_000)  # Her X-1's
NAMES = ["f0", "f1", "asini", "t90"]


def tracked_geometry(trials):
    """An orbit whose t90 is 300 s off, and 0.15 cycles of spin noise, at an obliquity of 17°."""

    def trial(seed):
        stokes = rotating_vector(0.3, inclination=56, obliquity=17, spin_pa=40)
        pulsar = Pulsar(0.808, orbit=ORBIT, wander=spin_noise(seed, 0.15, SPAN), stokes=stokes)
        seen = pulsar.observe(seed, 300_000, GTI)
        events = seen.deorbit(pulsar.binary_orbit(t90_off=300))
        track = sp.PulseTrack(events, pulsar.ephemeris())
        true = pulsar.true_z_squared(seen, track.n_harmonics)
        found = [track.z_squared / true]
        for spin in track.ephemeris, pulsar.ephemeris():
            fit = sp.PolarizationFit(
                sp.PulseProfile(events, spin), "rvm", fixed={"inclination": np.radians(56)}
            )
            found.append(np.degrees(fit.values["obliquity"]))
        return found

    kept, tracked, untracked = repeat(trial, trials).T
    error = tracked.std() / np.sqrt(trials)
    return [
        Row(
            "Cross-validated Z² of a track, over the true",
            trials,
            f"mean {kept.mean():.3f}, least {kept.min():.3f}",
            bool(kept.min() > 0.97),
        ),
        Row(
            "Obliquity of a tracked fold, for 17°",
            trials,
            f"{tracked.mean():.1f} ± {error:.1f}°; untracked {untracked.mean():.1f}°",
            within(tracked.mean(), 17, 0.3, error),
        ),
    ]


def tracked_nulls(trials):
    """A faint pulse, whose track follows much noise, with a steady polarisation."""

    def trial(seed):
        pulsar = Pulsar(0.05, wander=spin_noise(seed, 1, SPAN))
        events = pulsar.observe(seed, 10_000, GTI)
        track = sp.PulseTrack(events, pulsar.ephemeris())
        kept = z_squared(track.ephemeris.phase(events.time)) / pulsar.true_z_squared(events)
        return sp.PulseProfile(events, track.ephemeris).null_test().p_value, kept

    p_values, kept = repeat(trial, trials).T
    share = np.mean(kept > 0.9)
    return [
        uniform("A tracked fold's test of constancy", p_values),
        Row("Faint wandering pulses that are followed", trials, f"{share:.1%}", bool(share > 0.95)),
    ]


def _timing_pulls(seed, wander):
    pulsar = Pulsar(0.1, orbit=ORBIT, wander=wander, profile=harmonics(0.5, 0.3, 0.15))
    events = pulsar.observe(seed, 20_000, GTI)
    rough = pulsar.binary_orbit(asini_off=1, t90_off=2000)
    if seed % 2:
        track = sp.PulseTrack(events.deorbit(rough), pulsar.ephemeris(off=1e-5))
    else:
        track = sp.PulseTrack(events, pulsar.ephemeris(off=1e-5, orbit=rough))
    with held() as heard:
        fitted = track.fit(NAMES)
    found = vars(fitted) | vars(fitted.orbit)
    true = vars(pulsar.ephemeris()) | vars(pulsar.binary_orbit())
    is_doubted = any(caveat.code != "few_orbits" for caveat in heard)  # which the span alone gives
    return [*((found[name] - true[name]) / fitted.errors[name] for name in NAMES), is_doubted]


def timing_errors(trials):
    """The orbit is already removed for half of the seeds, and in the ephemeris for the others."""
    quiet = repeat(lambda seed: _timing_pulls(seed, np.zeros_like), trials)
    noisy = repeat(lambda seed: _timing_pulls(seed, spin_noise(seed, 0.5, SPAN)), trials // 2)
    covered = np.mean(np.abs(noisy[:, :-1]) < 1, axis=0)
    return [
        unit_pulls("Pulls of a fitted spin and orbit", quiet[:, :-1]),
        _rare("Warnings of a true timing model", quiet[:, -1]),
        Row(
            "1 sigma errors that hold the truth, with spin noise",
            len(noisy),
            f"{covered.min():.0%} to {covered.max():.0%}; {noisy[:, -1].mean():.0%} warned",
            within(covered, 0.68, 0.15, 0.47 / np.sqrt(len(noisy))),
        ),
    ]


def _steady_pulsar(seed, amplitude):
    """In turn plain, fading, eclipsed, flaring and double-peaked, at 3 ms to an hour."""
    rng = np.random.default_rng([seed, 3])
    pulsar = Pulsar(1 / np.exp(rng.uniform(np.log(0.003), np.log(3600))))
    shape = harmonics(amplitude, amplitude / 2)
    pulsar.profile = shape
    if seed % 5 == 1:
        pulsar.profile = lambda phase, t: 1.8 * shape(phase, t) * (1 - t / SPAN) ** 2
    elif seed % 5 == 2:
        pulsar.profile = lambda phase, t: shape(phase, t) * (abs(t - 60_000) > 15_000)
        pulsar.brightness = lambda t: np.where(abs(t - 60_000) > 15_000, 1, 0.05)
    elif seed % 5 == 3:
        pulsar.f0 = 1 / np.exp(rng.uniform(np.log(10), np.log(1000)))
        pulsar.brightness = red_noise(seed, 0.4, SPAN, 1000)
    elif seed % 5 == 4:
        pulsar.profile = harmonics(amplitude / 5, amplitude)
    return pulsar, pulsar.observe(seed, np.exp(rng.uniform(np.log(5e3), np.log(1.5e5))), GTI)


def _rare(check, happened):
    """Under 1%, as far as so many trials can tell."""
    limit = 0.01 + 2 * np.sqrt(0.01 / len(happened))
    return Row(check, len(happened), f"{happened.mean():.2%}", bool(happened.mean() < limit))


def pulse_warnings(trials):
    def trial(seed, amplitude):
        pulsar, events = _steady_pulsar(seed, amplitude)
        with held() as heard:
            check_pulse(Observation.of(events), pulsar.ephemeris())
        return [caveat.code for caveat in heard] != ([] if amplitude else ["no_pulse"])

    return [
        _rare("Folds of a steady pulsar that warn", repeat(lambda seed: trial(seed, 0.3), trials)),
        _rare("Folds of no pulse that do not say so", repeat(lambda seed: trial(seed, 0), trials)),
    ]


def false_tracks(trials):
    def trial(seed, amplitude):
        pulsar, events = _steady_pulsar(seed, amplitude)
        return sp.PulseTrack(events, pulsar.ephemeris()).followed

    return [
        _rare(
            "Good ephemerides that a track changes", repeat(lambda seed: trial(seed, 0.3), trials)
        ),
        _rare("Tracks of no pulse", repeat(lambda seed: trial(seed, 0), trials)),
    ]
