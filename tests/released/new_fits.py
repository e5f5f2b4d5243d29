"""A seeded program for the kinds of fit that files can hold since format version 3."""

import warnings

import numpy as np
from scipy import stats

import stingray_polarimetry as sp


def run():
    """Every result, by name."""
    with warnings.catch_warnings(action="ignore", category=sp.PolarimetryWarning):
        return _of_bins() | _of_amplitudes()


def _fold(phase0, rng):
    phi = 2 * np.pi * ((np.arange(12) + 0.5) / 12 - phase0)
    pa = np.arctan2(-0.4 * np.sin(phi), 0.8 - 0.2 * np.cos(phi))
    value = (0.1 + 0.2 * np.cos(phi)) * np.exp(2j * pa) + rng.normal(0, 0.01, (12, 2)) @ [1, 1j]
    errors = dict.fromkeys(("q_err", "u_err"), np.full(12, 0.01))
    phase = phi / (2 * np.pi) + phase0
    return {"phase": phase, "q": value.real, "u": value.imag, "flux": 2 + np.cos(phi)} | errors


def _of_bins():
    rng = np.random.default_rng(1)
    source = sp.ChangingSource(sp.VariableSource(sp.Pulsation(0.01), pd=0.4), turn=3e-4)
    events = sp.simulate_observation(source, 4000, 10, rng=3)
    folds = [_fold(phase0, rng) for phase0 in (0.2, 0.6)]
    priors = {"inclination": (1.0, 0.1), "obliquity": stats.uniform(0.1, 0.8)}
    modes = sp.RotatingVector(orthogonal_modes=True)
    return {
        "a trend": sp.PolarizationFit(sp.BinnedPolarization(events, "energy", 5), "linear"),
        "a walk": sp.PolarizationFit(sp.BinnedPolarization(events, "time", 20), "walk"),
        "two epochs with priors": sp.PolarizationFit(folds, modes, priors=priors),
        "a steady flux": sp.PolarizationFit(folds[0], "rvm+constant"),
    }


def _of_amplitudes():
    slab = sp.Emitter(lambda cosine: (cosine, 0.5 * (1 - cosine**2), 0))
    source = sp.PrecessingSource(slab, 1.3, inclination=1.0, tilt=0.2)
    events = sp.simulate_observation(source, 3000, 150, rng=1)
    flux = sp.FluxComponents(events, 1 / 16, 8)
    bands = sp.ComponentPolarization(events, flux, energy_edges=[2, 4, 8])
    lags = sp.PolarimetricLagSpectrum(events, [0.25, 0.5, 1, 2], 1 / 16, 8)
    return {
        "an emitter in two bands": sp.PolarizationFit(bands, sp.Precession(slab, sense=1)),
        "no emitter": sp.PolarizationFit(sp.ComponentPolarization(events, flux), sp.Precession()),
        "a tail": sp.PolarizationFit(lags, sp.Echo("tail"), fixed={"fraction": 0.3}),
    }


def likelihoods(fit):
    """Just off the best values. Only a file whose data and model are whole gives these again."""
    moved = np.array([fit.values[name] for name in fit.free]) * 0.99
    return [fit.log_likelihood(moved), max(fit.log_posterior(moved), -1e300)]
