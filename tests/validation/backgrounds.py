"""Every analysis over a background that is subtracted as events."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from .harness import repeat, uniform, unit_pulls

BAND = ((0.9, 1.1), 1 / 16, 10)
ORBITS = [(100 * n, 100 * n + 60) for n in range(6)]


def _wandering(t):
    return forward.pulsed(0.25)(t) * (1 + 0.5 * np.sin(t / 7))


def _eclipsed(t):
    return _wandering(t) * ((t < 130) | (t > 400))


SCENES = {
    "20% background": {"background": 10},
    "50% background": {"background": 40},
    "50% background, and an eclipse": {"background": 40, "flux": _eclipsed},
    "a source of index 9 over a flat background": {
        "background": 20,
        "index": 9,
        "mu": lambda energy: 2 * forward.ixpe_mu(energy) - 0.02,
    },
    "50% background, and 25% dead time": {"background": 40, "dead_time": 1.4e-3},
}


def _scene(seed, **options):
    return forward.over_background(
        seed, **{"flux": _wandering, "gti": ORBITS, "rate": 40} | options
    )


TESTS = {
    'lag spectrum, `"cross"`': lambda e: sp.PolarimetricLagSpectrum(e, *BAND).p_value[0],
    'lag spectrum, `"all"`': lambda e: sp.PolarimetricLagSpectrum(e, *BAND, pairs="all").p_value[0],
    "angle bands": lambda e: sp.PhiSpectrum(e, *BAND, n_phi=10).null_test().p_value,
    "fold": lambda e: sp.PulseProfile(e, sp.Ephemeris(0, 1), 8).null_test().p_value,
    "time bins": lambda e: sp.BinnedPolarization(e, "time", 8).null_test().p_value,
    "rate bins": lambda e: sp.BinnedPolarization(e, "rate", 4, dt=0.25).null_test().p_value,
    "hardness bins": lambda e: sp.BinnedPolarization(e, "hardness", 4, dt=1).null_test().p_value,
}


def background_nulls(count):
    truth = 0.4 * np.exp(1j)
    for name, options in SCENES.items():

        def trial(seed, options=options):
            events = _scene(seed, **options)
            mean = events.polarization()
            pulls = [(mean.q - truth.real) / mean.q_err, (mean.u - truth.imag) / mean.u_err]
            return [test(events) for test in TESTS.values()] + pulls

        found = repeat(trial, count)
        for test, p_values in zip(TESTS, found.T, strict=False):
            yield uniform(f"p-values with {name}: {test}", p_values)
        yield unit_pulls(f"Pulls of the mean q and u with {name}", found[:, -2:])


def background_amplitudes(count):
    flux = forward.pulsed(0.25)
    stokes = forward.swinging(lambda lag: forward.wave(1, lag), 0.4, 0.5, 0.12, 0.8, 0.12, -2.0)
    truth = forward.noise_free(flux, stokes, *BAND, 10)
    cases = {'`"cross"`': ("cross", 3), '`"all"`': ("all", 3), "one detector": ("all", 1)}
    for name, (pairs, n_detectors) in cases.items():

        def trial(seed, pairs=pairs, n_detectors=n_detectors):
            options = {"rate": 90 / n_detectors, "background": 90 / n_detectors}
            events = _scene(seed, flux=flux, stokes=stokes, n_detectors=n_detectors, **options)
            lags = sp.PolarimetricLagSpectrum(events, *BAND, pairs=pairs)
            pulls = [(lags.flux_rms[0] - truth["flux"]) / lags.flux_rms_err[0]]
            for part in ("pd", "pa"):
                rms, lag = (getattr(lags, f"{part}_{key}")[0] for key in ("rms", "lag"))
                pulls.append((rms - abs(truth[part])) / getattr(lags, f"{part}_rms_err")[0])
                pulls.append((lag - np.angle(truth[part])) / getattr(lags, f"{part}_lag_err")[0])
            return pulls

        label = f"Pulls of flux rms, and of PD and PA rms and lag: 50% background, {name}"
        yield unit_pulls(label, repeat(trial, count))
