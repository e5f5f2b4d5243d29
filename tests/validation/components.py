"""The flux's components and their polarisation, against a forward model."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from ..qpo_model import ANALYSIS, BIPHASE, FREQ, RMS, WIDTH, Scene
from .harness import Row, repeat, uniform, unit_pulls, within

_REDRAWS = 4  # sets of angles for each light curve and fit
_SWING = 0.04 * np.exp(1j)


def _both(scene, **options):
    events = scene.observe(**options)
    return events, sp.FluxComponents(events, *ANALYSIS, silent=True)


def _tenfold(time):
    return np.where(time % 1024 < 512, 2, 0.2)


def component_nulls(trials):
    cases = {
        "a drifting QPO, 20% dead time": ({"drift": 0.15}, {"rate": 100, "dead_time": 2.5e-3}),
        "a flat-topped, drifting QPO": ({"line": "boxy", "drift": 0.15}, {}),
        "no QPO": ({"rms": {"noise": 0.25}}, {"rate": 30}),
    }
    for name, (model, options) in cases.items():

        def trial(seed, model=model, options=options):
            scene = Scene(seed, 2048, **{"rms": RMS | {"harmonic": 0.09}} | model)
            events, flux = _both(scene, **options)
            found = np.full((_REDRAWS, 2, 3), np.nan)
            for n, k in np.ndindex(_REDRAWS, 2):
                pairs = ("all", "cross")[k]
                result = sp.ComponentPolarization(
                    scene.redrawn(events, 2 * n + k), flux, pairs=pairs
                )
                found[n, k] = result.p_value[:3]
            return found

        found = repeat(trial, trials // _REDRAWS).reshape(-1, 2, 3)
        if name == "no QPO":
            invented = int(np.isfinite(found[::_REDRAWS, 0, 0]).sum())
            yield Row(
                "QPOs found where there is none",
                len(found) // _REDRAWS,
                str(invented),
                not invented,
            )
        for k, n in np.ndindex(2, 3):
            if name != "no QPO" or n == 2:
                label = f'p-values of the {list(RMS)[n]}: {name}, `"{("all", "cross")[k]}"`'
                yield uniform(label, found[np.isfinite(found[:, k, n]), k, n])


def component_amplitudes(trials):
    cases = {
        "drifting, 20% dead time": ({"drift": 0.15}, {"rate": 100, "dead_time": 2.5e-3}),
        "Gaussian, brightness changing tenfold": ({"line": "gaussian", "brightness": _tenfold}, {}),
        "faint and drifting": ({"drift": 0.15, "span": 16384}, {"rate": 8}),
    }
    for name, (model, options) in cases.items():

        def trial(seed, model=model, options=options):
            scene = Scene(seed, swings={"qpo": (0, _SWING)}, **model)
            result = sp.ComponentPolarization(*_both(scene, **options))
            truth = abs(_SWING) / (2 * scene.mean)
            limits = [result.upper_limit(c).pa_rms[0] > truth for c in (0.9, 0.99)]
            rms, lag = result.pa_rms[0] - truth, result.pa_lag[0] - np.angle(_SWING)
            pulls = rms / result.pa_rms_err[0], lag / result.pa_lag_err[0]
            return *pulls, rms / truth, *limits, np.mean(result.p_value[-1] < 0.01)

        found = repeat(trial, trials)
        bias, covered, leaks = found[:, 2].mean(), found[:, 3:5].mean(axis=0), found[:, 5].mean()
        mean, width = found[:, :2].mean(axis=0), found[:, :2].std(axis=0)
        text = f"means {mean[0]:+.2f}, {mean[1]:+.2f}; widths {width[0]:.2f}, {width[1]:.2f}"
        # The fit's error includes the scatter of Gaussian noise, which a steady amplitude lacks.
        ok = within(mean, 0, 0.5, trials**-0.5) and within(width, 0.97, 0.15, (2 * trials) ** -0.5)
        yield Row(f"Pulls of the QPO's PA rms and lag: {name}", trials, text, ok)
        text = f"rms {bias:+.1%} off; 90%: {covered[0]:.1%}; 99%: {covered[1]:.1%}; "
        text += f"{leaks:.1%} of the noise's p-values below 0.01"
        slack = 3 * np.sqrt(np.array([0.09, 0.0099, 0.0099]) / trials)
        ok = (
            abs(bias) < 0.1
            and (covered > [0.9, 0.99] - slack[:2]).all()
            and leaks < 0.03 + slack[2]
        )
        yield Row("Its bias, its limits' coverage, and its leak", trials, text, bool(ok))


def component_leaks(trials):
    def trial(seed):
        scene = Scene(seed, swings={"noise": (0.08, 0)}, noise_lag=lambda f: 1.5 * f / (f + 0.8))
        result = sp.ComponentPolarization(*_both(scene))
        warned = any(caveat.code == "leak" for caveat in result.caveats)
        leak = result.q_amplitude[0] / 0.08
        return (
            leak.real,
            leak.imag,
            result.p_value[0] < 0.01,
            result.p_value[0] < 0.01 and not warned,
        )

    real, imag, detected, silent = repeat(trial, trials).mean(axis=0)
    text = f"{np.hypot(real, imag):.1%}; detected in {detected:.1%}, unwarned in {silent:.1%}"
    ok = np.hypot(real, imag) < 0.1 and silent < 0.01 + 0.3 / np.sqrt(trials)
    yield Row(
        "The QPO's share of a signal in noise whose lag changes by 1.5 rad", trials, text, bool(ok)
    )


def component_gain(trials):
    """Excess χ² of a PA swing at 8 counts/s a detector."""
    bands = [(FREQ - w, FREQ + w) for w in (0.1, 0.15, 0.2, 0.25, 0.3, 0.4)]

    def trial(seed):
        swings = {"qpo": (0, 0.15)}
        scene = Scene(seed, 16384, "gaussian", 0.15, swings=swings)
        events, flux = _both(scene, rate=8)
        plain = [sp.PolarimetricLagSpectrum(events, band, *ANALYSIS).chi2[0] for band in bands]
        other = scene.telescope(720, {"qpo": 0.8 * np.exp(0.4j), "noise": 0.7})
        guided = sp.FluxComponents(events, *ANALYSIS, reference=other, silent=True)
        ideal = scene.ideal_chi2(events) + 4
        found = [sp.ComponentPolarization(events, one).chi2[0] for one in (flux, guided)]
        events, flux = _both(Scene(seed, 16384, "gaussian", swings=swings), rate=8)
        still = sp.FluxComponents(events, *ANALYSIS, track=False, silent=True)
        found += [sp.ComponentPolarization(events, one).chi2[0] for one in (flux, still)]
        return ideal, *found, *plain

    ideal, tracked, guided, steady, untracked, *plain = repeat(trial, trials).mean(axis=0) - 4
    for label, ratio, least in (
        (
            'A faint QPO that drifts by 15%: excess χ² over the best band\'s, `"cross"`',
            tracked / max(plain),
            1.8,
        ),
        (
            "The same with a reference of 30 times the counts, over knowing the QPO",
            guided / ideal,
            0.5,
        ),
        ("A steady QPO: with tracking over without", steady / untracked, 0.97),
    ):
        yield Row(
            label,
            trials,
            f"{ratio:.3f}",
            bool(ratio > least - 0.3 * least / np.sqrt(trials) * (trials < 10)),
        )


def component_fit(trials):
    def trial(seed):
        flux = _both(Scene(seed, line="gaussian", rms={"qpo": 0.12, "noise": 0.18}))[1]
        truths = (
            ("freq", 0, FREQ),
            ("width", 0, WIDTH),
            ("rms", 0, 0.12),
            ("width", -1, 1),
            ("rms", -1, 0.18),
        )
        return [
            (getattr(flux, n)[k] - truth) / getattr(flux, f"{n}_err")[k] for n, k, truth in truths
        ]

    pulls = repeat(trial, trials)
    row = unit_pulls("Pulls of the QPO's centroid, width and rms; the noise's width and rms", pulls)
    text = "means " + ", ".join(f"{mean:+.2f}" for mean in pulls.mean(axis=0))
    ok = within(pulls.mean(axis=0), 0, 0.6, trials**-0.5) and within(
        pulls.std(axis=0), 1, 0.15, (2 * trials) ** -0.5
    )
    yield row._replace(found=f"{text};{row.found.partition(';')[2]}", ok=ok)


def waveforms(trials):
    swings = {"qpo": (0.03j, _SWING), "harmonic": (0.02, -0.02j)}
    cases = {
        "no dead time": ("wandering", {}),
        "two detectors": ("wandering", {"n_detectors": 2, "rate": 90}),
        "20% dead time": ("wandering", {"rate": 200, "dead_time": forward.DEAD_TIME}),
        "20% dead time, Gaussian": ("gaussian", {"rate": 200, "dead_time": forward.DEAD_TIME}),
    }
    for name, (line, options) in cases.items():

        def trial(seed, line=line, options=options):
            scene = Scene(seed, line=line, drift=0.1, swings=swings, rms=RMS | {"harmonic": 0.07})
            events, flux = _both(scene, **options)
            found = sp.ComponentPolarization(events, flux).waveform()
            angle = 2 * np.pi * found.phase
            waves = np.sqrt(2) * np.exp(1j * np.array([angle, 2 * angle - BIPHASE]))
            level = 1 + [0.12, 0.07] @ waves.real
            q, u = (np.conj(list(swings.values())).T @ waves).real / level
            truth = level, abs(0.3 + q + 1j * u), np.angle(0.3 + q + 1j * u) / 2
            truth = np.fft.irfft(np.fft.rfft(truth)[:, :3], angle.size)  # two harmonics are drawn
            names = ("flux", "pd", "pa")
            pulls = [
                (getattr(found, n) - t) / getattr(found, f"{n}_err")
                for n, t in zip(names, truth, strict=True)
            ]
            return (flux.biphase - BIPHASE) / flux.biphase_err, *np.mean(np.abs(pulls) < 2, axis=1)

        found = repeat(trial, trials)
        mean, width = found[:, 0].mean(), found[:, 0].std()
        ok = within(mean, 0, 1 if "dead_time" in options else 0.3, trials**-0.5)
        ok &= within(max(width, 1), 1, 0.15, (2 * trials) ** -0.5)
        yield Row(
            f"Pulls of the biphase: {name}", trials, f"mean {mean:+.2f}; width {width:.2f}", ok
        )
        if "dead_time" not in options:
            inside = found[:, 1:].mean(axis=0)
            text = ", ".join(f"{share:.1%}" for share in inside)
            ok = within(np.minimum(inside, 0.954), 0.954, 0.03, 0.15 / np.sqrt(trials))
            yield Row(f"Flux, PD and PA waveforms within 2 sigma: {name}", trials, text, ok)
