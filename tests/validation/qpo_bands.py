"""The flux by energy, and how often a well-behaved QPO gets a warning."""

from collections import Counter

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from ..qpo import bands
from ..qpo_model import ANALYSIS, RMS, Scene
from .harness import Row, repeat, unit_pulls, within

_REDRAWS = 10  # sets of angles for each light curve and fit
_NO_HARMONIC = {"qpo": 0.12, "noise": 0.15}
_DEAD = {"rates": (100, 100), "dead_time": forward.DEAD_TIME}


def band_fluxes(trials):
    """Each row lists the soft band and then the hard one."""
    cases = {
        "20% dead time": (1024, _DEAD, "all"),
        'faint, over a background, `"cross"`': (2048, {"rates": (24, 8), "background": 8}, "cross"),
    }
    for name, (span, options, pairs) in cases.items():

        def trial(seed, span=span, options=options, pairs=pairs):
            # A stretch of a longer scene, so that its rms scatters as a real source's does.
            scene = Scene(seed, 4 * span, "gaussian", rms=_NO_HARMONIC)
            events = bands.observe(scene, span=span, **options)
            flux = sp.FluxComponents(events, *ANALYSIS, harmonic=False, n_noise=1, silent=True)
            found = sp.ComponentPolarization(
                events, flux, energy_edges=bands.EDGES, pairs=pairs, correct_deadtime=True
            )
            true = np.array([bands.truth(scene, one, options["rates"]) for one in _NO_HARMONIC])
            rms_pulls = (found.flux_rms - abs(true)) / found.flux_rms_err
            lag_pulls = (found.flux_lag - np.angle(true)) / found.flux_lag_err
            return found.flux_rms / abs(true), rms_pulls, lag_pulls

        found = repeat(trial, trials)
        found = found[np.isfinite(found).all(axis=(1, 2, 3))]  # a faint QPO is not always found
        for row, component in enumerate(("QPO (5% and 20%)", "noise")):
            ratio, rms_pulls, lag_pulls = np.moveaxis(found[:, :, row], 1, 0)
            widths = np.array([rms_pulls.std(axis=0), lag_pulls.std(axis=0)])
            text = "rms {:+.1%}, {:+.1%} off; ".format(*ratio.mean(axis=0) - 1)
            text += "lags {:+.2f}, {:+.2f} errors off; ".format(*lag_pulls.mean(axis=0))
            text += "pulls' widths {:.2f}, {:.2f} and {:.2f}, {:.2f}".format(*widths.ravel())
            ok = within(ratio.mean(axis=0), 1, 0.05, ratio.std(axis=0) / np.sqrt(trials))
            ok &= within(lag_pulls.mean(axis=0), 0, 0.75, trials**-0.5)
            ok &= within(widths, 0.95, 0.2, (2 * trials) ** -0.5)
            yield Row(f"The flux of the {component} in two bands: {name}", len(found), text, ok)


def flux_lags(trials):
    """Of a lag spectrum, for two bands that are coherent."""
    transfers = ({"qpo": 0.7}, {"qpo": 1.5 * np.exp(0.8j)})
    cases = {"20% dead time": _DEAD, "over a background": {"rates": (24, 8), "background": 8}}
    for name, options in cases.items():

        def trial(seed, options=options):
            scene = Scene(seed, 256, "gaussian", rms={"qpo": 0.15})
            events = bands.observe(scene, bands=transfers, **options)
            lags = sp.PolarimetricLagSpectrum(
                events, (1.1, 1.5), *ANALYSIS, energy_edges=bands.EDGES, correct_deadtime=True
            )
            true = np.angle(bands.truth(scene, "qpo", options["rates"], transfers))
            return (lags.flux_lag[0] - true) / lags.flux_lag_err[0]

        pulls = repeat(trial, trials)
        pulls = pulls[np.isfinite(pulls).all(axis=1)]
        yield unit_pulls(f"Pulls of a lag spectrum's flux lags: {name}", pulls)


def waveform_errors(trials):
    """PD and PA have just the harmonics that the flux has."""
    for name, rms in (("no harmonic", _NO_HARMONIC), ("a harmonic", RMS | {"harmonic": 0.09})):

        def trial(seed, rms=rms):
            scene = Scene(seed, 1024, rms=rms)
            events = scene.observe(rate=100)
            flux = sp.FluxComponents(events, *ANALYSIS, silent=True)
            swing = scene.at(scene.signals["qpo"], events.time - 2e8).real
            stokes = 0.5 * np.exp(2j * (0.4 + 0.15 * swing))
            rng = np.random.default_rng([seed, 4])
            pulls = []
            for _ in range(_REDRAWS):
                redrawn = forward.with_angles(events, forward.draw_angles(stokes, rng))
                wave = sp.ComponentPolarization(redrawn, flux).waveform()
                true_pa = 0.4 + 0.15 * np.sqrt(2) * np.cos(2 * np.pi * wave.phase)
                pulls.append([(wave.pd - 0.5) / wave.pd_err, (wave.pa - true_pa) / wave.pa_err])
            return pulls

        pulls = np.concatenate(repeat(trial, max(trials // _REDRAWS, 1)))
        worst = np.abs(pulls.mean(axis=0)).max(axis=1)
        widths = np.sqrt(np.mean(pulls**2, axis=(0, 2)))
        text = "at worst {:.2f} and {:.2f} errors off; ".format(*worst)
        text += "pulls' rms {:.2f} and {:.2f}".format(*widths)
        # An amplitude's error includes the scatter of a QPO's power, which this QPO lacks.
        ok = within(worst, 0, 0.6, len(pulls) ** -0.5) and within(widths, 0.85, 0.3, 0)
        yield Row(f"A steady PD and a PA that swings by 0.15 rad: {name}", len(pulls), text, ok)


def component_warnings(trials):
    """Each fit of the flux serves for several polarisations, and `_REDRAWS` draws of each."""
    fluxes = {
        "no harmonic": (_NO_HARMONIC, {"rate": 40}),
        "a harmonic, 13% dead time": (RMS | {"harmonic": 0.08}, {"rate": 60, "dead_time": 2.5e-3}),
    }
    signals = {
        "steady": {},
        "a swing": {"qpo": (0.02j, 0.06)},
        "a swing and its harmonic": {"qpo": (0.02j, 0.06), "harmonic": (0, 0.02j)},
    }
    for name, (rms, options) in fluxes.items():

        def trial(seed, rms=rms, options=options):
            scenes = [Scene(seed, 1024, rms=rms, swings=swings) for swings in signals.values()]
            events = scenes[0].observe(**options)
            flux = sp.FluxComponents(events, *ANALYSIS, silent=True)
            codes = np.full((_REDRAWS, len(scenes)), "", dtype=object)
            for n, k in np.ndindex(codes.shape):
                found = sp.ComponentPolarization(scenes[k].redrawn(events, 3 * n + k), flux)
                caveats = found.caveats + found.waveform().caveats
                codes[n, k] = "+".join(sorted({caveat.code for caveat in caveats}))
            return codes

        found = repeat(trial, max(trials // _REDRAWS, 1)).reshape(-1, len(signals))
        for signal, codes in zip(signals, found.T, strict=True):
            quiet = np.mean(codes == "")
            said = Counter(codes[codes != ""])
            text = ", ".join([f"{quiet:.1%}", *(f"{n} `{code}`" for code, n in said.items())])
            ok = quiet >= 0.95 - 2 * np.sqrt(0.0475 / codes.size)
            yield Row(f"Runs with no warning: {name}; {signal}", codes.size, text, bool(ok))
