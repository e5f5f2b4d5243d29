"""Models of PA, and their event-by-event likelihood, apart from the package."""

import numpy as np
from scipy import optimize


def rotating_vector(phase, inclination, obliquity, spin_pa, phase0):
    """From the vectors themselves: the magnetic axis, seen on the sky."""
    turn = 2 * np.pi * (phase - phase0)
    axis = np.sin(obliquity) * np.cos(turn), np.sin(obliquity) * np.sin(turn), np.cos(obliquity)
    north = np.sin(inclination) * axis[2] - np.cos(inclination) * axis[0]
    return spin_pa + np.arctan2(-axis[1], north)


def minus_log_likelihood(events, pd, pa):
    return -np.log1p(events.mu * pd * np.cos(2 * (events.phi - pa))).sum()


def rvm_cost(events, phase, n_bins):
    """As a function of the geometry, with each bin's PD at its best after two Newton steps."""
    bins = (phase * n_bins).astype(int)

    def cost(geometry):
        x = events.mu * np.cos(2 * (events.phi - rotating_vector(phase, *geometry)))
        pd = np.zeros(n_bins)
        for _ in range(2):
            slope = x / (1 + pd[bins] * x)
            pd = np.clip(pd + np.bincount(bins, slope) / np.bincount(bins, slope**2), 0, 1)
        return -np.log1p(pd[bins] * x).sum()

    return cost


def best(cost, start, steps):
    simplex = np.vstack([start, start + np.diag(steps)])
    options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-4}
    return optimize.minimize(cost, start, method="Nelder-Mead", options=options).x
