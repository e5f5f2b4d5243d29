"""Checks of the Stokes analysis. Each takes its number of trials and yields rows."""

import numpy as np
from scipy import stats

from stingray_polarimetry import PhiSpectrum, PolarimetricLagSpectrum

from .. import forward
from .harness import Row, repeat, uniform, unit_pulls

DT, SEGMENT = 1 / 16, 8
BAND = (0.75, 1.25)
QPO = forward.lorentzian(1, 0.06)


def _signal(kind, span, seed):
    if kind == "pulsar":
        return lambda lag=0.0: forward.wave(1, lag)
    power = QPO if kind == "QPO" else lambda freq: forward.lorentzian(0, 1)(freq) * (freq < 4)
    return forward.noise(power, span, DT / 8, np.random.default_rng([seed, 1]))


def _flux(signal, rms):
    base = signal()
    return lambda t: np.maximum(1 + rms * base(t), 0)


def _pulls(lags, truth, index=0):
    found = []
    for name in ("pd", "pa"):
        rms, rms_err, lag, lag_err = (
            getattr(lags, f"{name}_{end}").flat[index]
            for end in ("rms", "rms_err", "lag", "lag_err")
        )
        found += [
            (rms - abs(truth[name])) / rms_err,
            np.angle(np.exp(1j * lag) / truth[name]) / lag_err,
        ]
    return found


def pulls(count):
    """PA is near 90 degrees and dead time takes 20%, which reshapes the recorded flux a little."""
    span = 400
    for kind, band in (("pulsar", BAND), ("QPO", BAND), ("broad-band noise", (0.125, 2))):

        def trial(seed, kind=kind, band=band):
            signal = _signal(kind, span, seed)
            flux, stokes = (
                _flux(signal, 0.2),
                forward.swinging(signal, 0.5, 1.55, 0.12, 0.8, 0.12, -2.0),
            )
            events = forward.observe(
                seed, flux, stokes, gti=[(0, span)], dead_time=forward.DEAD_TIME, mu=forward.ixpe_mu
            )
            truths = [
                forward.noise_free(curve, stokes, band, DT, SEGMENT, span)
                for curve in (lambda t: flux(t) / (1 + 200 * forward.DEAD_TIME * flux(t)), flux)
            ]
            spectra = (
                PolarimetricLagSpectrum(events, band, DT, SEGMENT, pairs=p)
                for p in ("cross", "all")
            )
            return [[_pulls(lags, truth) for truth in truths] for lags in spectra]

        found = repeat(trial, count)
        for index, pairs in enumerate(("cross", "all")):
            check = f'Pulls of PD and PA rms and lag: {kind}, 20% dead time, `"{pairs}"`'
            row = unit_pulls(check, found[:, index, 0])
            worst = np.abs(found[:, index, 1].mean(axis=0)).max()
            yield row._replace(found=f"{row.found}; largest mean against no dead time {worst:.2f}")


def hard_pulls(count):
    """Where the errors of the flux power or the mean dominate, and moduli are more biased."""
    cases = {
        "flux power at about 8 sigma": (
            0.09,
            10,
            3200,
            {"pd": 0.55, "pd_rms": 0.2, "pa_rms": 0.25},
        ),
        "mean PD at 12 sigma": (0.3, 100, 200, {"pd": 0.07, "pd_rms": 0.04, "pa_rms": 0.45}),
    }
    for name, (rms, rate, span, model) in cases.items():
        flux = forward.pulsed(rms)
        stokes = forward.swinging(
            _signal("pulsar", span, 0), pa=0.3, pd_lag=0.5, pa_lag=2.0, **model
        )
        truth = forward.noise_free(flux, stokes, BAND, DT, SEGMENT, span)

        def trial(seed, flux=flux, stokes=stokes, rate=rate, span=span, truth=truth):
            events = forward.observe(seed, flux, stokes, gti=[(0, span)], rate=rate)
            lags = PolarimetricLagSpectrum(events, BAND, DT, SEGMENT)
            return [*_pulls(lags, truth), (lags.flux_rms[0] - truth["flux"]) / lags.flux_rms_err[0]]

        yield unit_pulls(f"The same and the flux rms: μ = 1, {name}", repeat(trial, count), 0.2)


def energy_lags(count):
    span, edges, lags = 200, [2, 3, 5, 8], np.array([-0.8, 0.2, 1.2])
    flux = forward.pulsed(0.25)
    models = [
        forward.swinging(_signal("pulsar", span, 0), 0.5, -0.7, 0.15, lag, 0.15, -lag)
        for lag in lags
    ]
    truths = [forward.noise_free(flux, model, BAND, DT, SEGMENT, span) for model in models]

    def stokes(time, energy):
        return np.choose(np.digitize(energy, edges[1:-1]), [model(time) for model in models])

    def trial(seed):
        events = forward.observe(seed, flux, stokes, mu=0.8, rate=120)
        found = PolarimetricLagSpectrum(
            events, BAND, DT, SEGMENT, energy_edges=edges, ref_band=(2, 4)
        )
        flux_pulls = (found.flux_rms[0] - truths[0]["flux"]) / found.flux_rms_err[0]
        return [*np.ravel([_pulls(found, truth, n) for n, truth in enumerate(truths)]), *flux_pulls]

    yield unit_pulls(
        "The same and the flux rms: lags that differ in three energy bands", repeat(trial, count)
    )


def _ragged(seed):
    lengths = [0.02, 0.5, 3, 8.1, 9, 17]
    blocks = [np.random.default_rng([100 * seed + n, 2]).choice(lengths, 120) for n in range(8)]
    return (np.cumsum(blocks, axis=1) + 1200 * np.arange(8)[:, None]).reshape(-1, 2)


def _drifting(time, energy):
    return (0.1 + 0.7 * (time // 50) / 7) * np.exp(0.4j * (time // 50))


def _bursts(time):
    return 0.05 + 20 * np.exp(-(time % 67.3) / 0.7)


_BRIGHT = {"dead_time": forward.DEAD_TIME, "gti": [(0, 48)]}
_PIVOT = {"flux": forward.pulsed(0.3), "pivot": 2, "rate": 100}
# Each case's arguments to forward.observe, then to the spectrum.
NULL_CASES = {
    "bright, 20% dead time": (_BRIGHT, {}),
    'bright, 20% dead time, `"all"`': (_BRIGHT, {"pairs": "all"}),
    'one detector, 20% dead time, `"all"`': (_BRIGHT | {"n_detectors": 1}, {"pairs": "all"}),
    "faint: 0.3 counts/s a detector": ({"rate": 0.3, "gti": [(0, 4000)]}, {}),
    "steady flux": ({"flux": forward.pulsed(0), "rate": 20}, {}),
    "two segments": ({"gti": [(0, 16)]}, {}),
    "pivoting spectrum": (_PIVOT | {"stokes": forward.steady(0.6, 0.3)}, {}),
    "pivoting spectrum, PD rising with energy": (
        _PIVOT | {"stokes": lambda t, e: 0.1 * e + 0j},
        {},
    ),
    "ragged short GTIs, about 3 events in each": ({"gti": _ragged, "rate": 0.4}, {}),
    "bursts 400 times the quiet rate": ({"flux": _bursts, "rate": 30}, {}),
    "polarisation and rms drifting together": (
        {
            "flux": lambda t: 1 + 0.7 * t / 400 * forward.wave(1)(t),
            "stokes": _drifting,
            "gti": [(50 * n, 50 * n + 48) for n in range(8)],
            "rate": 30,
        },
        {},
    ),
    "Level 2, spurious term following the pulse": (
        {"spurious": lambda t, d: 0.1 * forward.wave(1)(t), "level2": True, "rate": 40},
        {},
    ),
}


def _null_trial(model, options):
    def trial(seed):
        settings = {"mu": forward.ixpe_mu} | model
        if callable(settings.get("gti")):
            settings["gti"] = settings["gti"](seed)
        events = forward.observe(seed, **settings)
        return PolarimetricLagSpectrum(events, BAND, DT, SEGMENT, **options).p_value[0]

    return trial


def nulls(count):
    for name, case in NULL_CASES.items():
        yield uniform(f"Stokes p-values: {name}", repeat(_null_trial(*case), count))


def cen_x3_null(count):
    events = forward.cen_x3()

    def trial(seed):
        phi = forward.draw_angles(events.mu * 0.2 * np.exp(1j), np.random.default_rng(seed))
        return PolarimetricLagSpectrum(
            forward.with_angles(events, phi), (0.205, 0.212), DT, 256
        ).p_value[0]

    found = repeat(trial, count)
    yield uniform("Stokes p-values: the real Cen X-3 arrival times", found)
    low = int(np.sum(found < 1e-3))
    ok = stats.binomtest(low, count, 1e-3).pvalue > 1e-3
    yield Row("The same, at p < 0.001", count, f"{low} found, {count / 1000:g} expected", bool(ok))


def coverage(count):
    """The error of an amplitude is about sqrt(2 / events), so 0.009 for the first five cases."""
    cases = [(f"{n} sigma", 0.3, 0.5, 0.009 * n, 40) for n in (0, 1, 2, 4, 8)]
    cases += [
        ("flux power mostly undetected", 0.055, 0.5, 0.1, 40),
        ("flux power at about 4 sigma", 0.075, 0.5, 0.1, 40),
        ("flux power at about 4 sigma, weak signal", 0.075, 0.5, 0.025, 40),
        ("mean PD at 5 sigma", 0.3, 0.05, 0.02, 40),
    ]
    for name, rms, pd, size, rate in cases:
        flux = forward.pulsed(rms)
        stokes = forward.swinging(
            _signal("pulsar", 200, 0), pd, 0.3, size, 0.5, size / (2 * pd), 2.0
        )
        truth = forward.noise_free(flux, stokes, BAND, DT, SEGMENT, 200)
        true = np.abs([truth["pd"], truth["pa"]])

        def trial(seed, flux=flux, stokes=stokes, rate=rate):
            lags = PolarimetricLagSpectrum(
                forward.observe(seed, flux, stokes, rate=rate), BAND, DT, SEGMENT
            )
            found = (lags.upper_limit(0.9), lags.upper_limit(0.99), lags.detectable_amplitude())
            return [[limit.pd_rms[0], limit.pa_rms[0]] for limit in found]

        found = repeat(trial, count)
        found = found[~np.isnan(found).any(axis=(1, 2))]
        covered, levels = np.mean(found[:, :2] >= true, axis=0), np.array([[0.9], [0.99]])
        above = np.median((found[:, :2, 0] - true[0]) / (found[:, 2:, 0] / 3.035), axis=0)
        text = (
            f"90%: {covered[0, 0]:.1%}, {covered[0, 1]:.1%}; 99%: {covered[1, 0]:.1%}, "
            f"{covered[1, 1]:.1%}; median PD limits "
            f"{above[0]:.1f} and {above[1]:.1f} sigma above it"
        )
        ok = (covered > levels - 3 * np.sqrt(levels * (1 - levels) / len(found))).all()
        ok &= rms < 0.1 or pd < 0.1 or (above < [2.4, 3.6]).all()
        yield Row(f"PD and PA limits that cover the truth: {name}", len(found), text, bool(ok))


def gain(count):
    """The exposure that the paper's analysis needs, over ours, for the same excess χ²."""
    for name, rate, span in (("faint", 2, 40_000), ("bright", 300, 272)):

        def trial(seed, rate=rate, span=span):
            signal = forward.noise(QPO, span, DT / 2, np.random.default_rng([seed, 1]))
            stokes = forward.swinging(signal, 0.5, 0.3, 0.12, 0.5, 0.12, 2.0)
            events = forward.observe(
                seed,
                _flux(signal, 0.15),
                stokes,
                gti=[(0, span)],
                rate=rate,
                mu=forward.ixpe_mu,
                dead_time=forward.DEAD_TIME,
            )
            paper = PhiSpectrum(events, BAND, DT, SEGMENT).f_test()
            ours = (
                PolarimetricLagSpectrum(events, BAND, DT, SEGMENT, pairs=p).chi2[0]
                for p in ("cross", "all")
            )
            return [paper.chi2_null - paper.chi2_sine, *ours]

        excess = repeat(trial, count) - 4
        ratios = excess.mean(axis=0)[1:] / excess[:, 0].mean()
        errors = (
            (excess[:, 1:] - ratios * excess[:, :1]).std(axis=0)
            / excess[:, 0].mean()
            / np.sqrt(count)
        )
        text = '`"cross"` {:.2f} ± {:.2f}; `"all"` {:.2f} ± {:.2f}'.format(
            *np.ravel([ratios, errors], "F")
        )
        ok = ratios[0] > (2.5 if name == "faint" else 1.5)
        yield Row(
            f"Exposure gain over the paper's analysis: {name} QPO, {rate} counts/s a detector",
            count,
            text,
            bool(ok),
        )
