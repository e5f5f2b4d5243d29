"""A pulsar in a polarised nebula, drawn event by event with none of the package's code."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward

SPIN = sp.Ephemeris(0, 1)
BANDS = (2, 3, 5, 8)
OFF_PULSE = (0.87, 0.1)
GEOMETRY = {"inclination": 1.0, "obliquity": 0.5, "spin_pa": 0.3, "phase0": 0.45}


def pulse(phase):
    """Its mean is 1, and it is zero from phase 0.85 to 0.15."""
    return np.clip(np.sin(np.pi * np.clip((phase % 1 - 0.15) / 0.7, 0, 1)), 0, 1) * np.pi / 1.4


def shallow(phase):
    return 1 + np.cos(2 * np.pi * phase) / 2


def rvm_pa(phase, phase0=GEOMETRY["phase0"]):
    """Poutanen (2020), equation 30."""
    i = GEOMETRY["inclination"]
    theta = GEOMETRY["obliquity"]
    turn = 2 * np.pi * (phase - phase0)
    across = np.sin(i) * np.cos(theta) - np.cos(i) * np.sin(theta) * np.cos(turn)
    return GEOMETRY["spin_pa"] + np.arctan2(-np.sin(theta) * np.sin(turn), across)


def swinging(pd=0.5, phase0=GEOMETRY["phase0"]):
    """One geometry, with a PD that is half as high at 2 keV as at 8."""
    return lambda phase, energy: pd * (energy + 4) / 12 * np.exp(2j * rvm_pa(phase, phase0))


def steady(pd):
    return lambda phase, energy: np.full(phase.shape, pd * np.exp(0.6j))


def observe(seed, stokes, n_pulsar=20_000, n_nebula=40_000, flux=pulse, start=0.0):
    """The good time is ragged, and so short that some phases have half as much again as others."""
    rng = np.random.default_rng(seed)
    gti = start + np.array([[0, 1.4], [3.2, 4.5]])
    time = start + rng.uniform(0, 5, rng.poisson(3 * n_pulsar * 5 / 2.7))
    time = time[rng.uniform(0, 3, time.size) < flux(time)]
    n_pulsed = time.size
    time = np.r_[time, start + rng.uniform(0, 5, rng.poisson(n_nebula * 5 / 2.7))]
    energy = rng.uniform(2, 8, time.size)
    polarization = np.full(time.size, 0.4 * np.exp(-2j))
    polarization[:n_pulsed] = stokes(time[:n_pulsed] % 1, energy[:n_pulsed])
    mu = 0.3 + 0.05 * energy
    phi = forward.draw_angles(mu * polarization, rng)
    kept = np.flatnonzero(np.searchsorted(gti.ravel(), time) % 2)
    kept = kept[np.argsort(time[kept])]
    return sp.PolarimetricEventList(
        time[kept], phi=phi[kept], mu=mu[kept], energy=energy[kept], gti=gti
    )


def true_stokes(stokes, edges):
    """The pulsar's q + iu in each bin, weighted by its flux, by μ² and by the exposure."""
    phase = edges[:-1, None] + np.outer(np.diff(edges), np.arange(200) + 0.5) / 200
    exposure = 2 + (phase % 1 < 0.4) + ((phase % 1 > 0.2) & (phase % 1 < 0.5)).astype(int)
    energy = np.linspace(2, 8, 121)[1::2, None, None]
    weight = pulse(phase) * exposure * (0.3 + 0.05 * energy) ** 2
    with np.errstate(invalid="ignore"):
        return np.sum(weight * stokes(phase, energy), axis=(0, 2)) / weight.sum(axis=(0, 2))
