"""QPOs that drift far or have several peaks, against a forward model."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from ..qpo_model import ANALYSIS, RMS, Scene, jump, ramp
from .harness import Row, repeat, uniform

_SPAN = 4096
_REDRAWS = 10  # sets of angles for each light curve and fit
_SWING = 0.06 * np.exp(1j)
_GAP = {"gti": [(0, 1920), (2176, _SPAN)]}
_RMS = RMS | {"harmonic": 0.07}
_SUBHARMONIC = _RMS | {"subharmonic": 0.06}

# The scene, how it is observed, and how it is fitted.
_CASES = {
    "a drift from 0.5 to 1.5 Hz": ({"track": ramp(0.5, 1.5, _SPAN)}, {}, {}),
    "epochs at 0.8 and 1.5 Hz": ({"track": jump(0.8, 1.5, _SPAN / 2)}, _GAP, {}),
    "epochs at 1.34 and 2.9 Hz": ({"track": jump(1.34, 2.9, _SPAN / 2)}, _GAP, {}),
    "absent for 40% of the time": ({"strength": lambda time: abs(time - 2000) > 820}, {}, {}),
    "a fundamental of 8%, a harmonic of 12%": (
        {"rms": RMS | {"qpo": 0.08, "harmonic": 0.12}},
        {},
        {},
    ),
    "a subharmonic": ({"rms": _SUBHARMONIC, "drift": 0.1}, {}, {"subharmonic": True}),
}


def _fitted(seed, case, swinging):
    model, observing, options = _CASES[case]
    scene = Scene(seed, _SPAN, swings=dict.fromkeys(swinging, (0, _SWING)), **{"rms": _RMS} | model)
    events = scene.observe(**observing)
    return scene, events, sp.FluxComponents(events, *ANALYSIS, silent=True, **options)


def peak_amplitudes(trials):
    for case, (_, _, options) in _CASES.items():
        names = ["qpo", "subharmonic"] if options else ["qpo"]

        def trial(seed, case=case, names=names):
            scene, events, flux = _fitted(seed, case, names)
            found = sp.ComponentPolarization(events, flux, silent=True)
            rows = [flux.names.index(name) for name in names]
            off_track = np.abs(flux.track_freq / scene.centroid(flux.track_time - 2e8) - 1) > 0.1
            rms = flux.rms[rows] / [scene.rms[name] for name in names]
            leaked = found.p_value[-1] < 0.01
            return *(found.u_amplitude[rows] / _SWING), *rms, off_track.mean(), leaked

        found = repeat(trial, trials)
        *ratios, off_track, leaked = found.mean(axis=0)
        errors = found.real.std(axis=0) / np.sqrt(trials)
        parts = [
            f"{name} {ratios[n].real:.3f} ± {errors[n]:.3f}, rms {ratios[len(names) + n].real:.3f}"
            for n, name in enumerate(names)
        ]
        text = f"{'; '.join(parts)}; {off_track.real:.1%} of segments 10% off the track; "
        text += f"{leaked.real:.0%} of the noise's p-values below 0.01"
        close = np.abs(np.array(ratios) - 1) < np.maximum(0.05, 3.3 * errors[:-2])
        ok = close.all() and off_track.real < 0.02 and leaked.real < 0.05 + 0.6 / np.sqrt(trials)
        yield Row(f"Amplitude over the truth: {case}", trials, text, bool(ok))


def peak_nulls(trials):
    for case in _CASES:

        def trial(seed, case=case):
            scene, events, flux = _fitted(seed, case, [])
            p_values = np.full((_REDRAWS, 8), np.nan)
            for n in range(_REDRAWS):
                found = sp.ComponentPolarization(scene.redrawn(events, n), flux, silent=True)
                p_values[n, : len(flux.names)] = found.p_value
            return p_values

        found = repeat(trial, max(trials // _REDRAWS, 1))
        yield uniform(f"p-values of all components: {case}", found[np.isfinite(found)])


def flux_warnings(trials):
    cases = {
        "a drifting QPO with a weak harmonic": ({"drift": 0.15}, {}),
        "a Gaussian QPO with no harmonic": (
            {"line": "gaussian", "rms": {"qpo": 0.12, "noise": 0.18}},
            {},
        ),
        "a faint QPO": ({"drift": 0.1}, {"rate": 10}),
        "a bright QPO with 15% dead time": (
            {"drift": 0.1, "rms": _RMS, "span": 2048},
            {"rate": 150, "dead_time": forward.DEAD_TIME},
        ),
        "a drift from 0.5 to 1.5 Hz": ({"track": ramp(0.5, 1.5, _SPAN)}, {}),
    }
    for case, (model, observing) in cases.items():

        def trial(seed, model=model, observing=observing):
            flux = sp.FluxComponents(
                Scene(seed, **model).observe(**observing), *ANALYSIS, silent=True
            )
            further = set(flux.names) - {"qpo", "harmonic"}
            invented = [name for name in further if not name.startswith("noise")]
            return " ".join([*invented, *(caveat.code for caveat in flux.caveats)])

        said = [str(one) for one in repeat(trial, trials) if one]
        text = f"{len(said) / trials:.1%} {', '.join(sorted(set(said)))}".strip()
        ok = len(said) <= 0.05 * trials + (trials < 40)
        yield Row(f"Fits with a warning or an invented peak: {case}", trials, text, ok)


def invented_tracks(trials):
    """The search of the dynamical spectrum must not take changes of the noise for a QPO."""

    def trial(seed):
        rng = np.random.default_rng(seed)
        slow, fast = (
            forward.noise(forward.lorentzian(0, width), _SPAN, 1 / 64, rng)() for width in (0.2, 1)
        )

        def flux(time):
            first_half = time < _SPAN / 2
            return np.maximum(1 + np.where(first_half, 0.15 * slow(time), 0.25 * fast(time)), 0)

        events = forward.observe(seed, flux, gti=[(0, _SPAN)], rate=40)
        return np.isfinite(sp.FluxComponents(events, *ANALYSIS, silent=True).freq[0])

    invented = int(repeat(trial, trials).sum())
    yield Row("QPOs found in noise whose width and rms change", trials, str(invented), not invented)
