"""Amplitudes, limits and p-values for sources that change."""

import warnings

import numpy as np
from scipy import stats

import stingray_polarimetry as sp

from .. import awkward, forward
from .harness import Row, repeat, uniform, within

CLEAR = 4  # a pull means something only for an amplitude this many errors from zero


def hunt_trial(seed, boost=1):
    """Its warnings; then for PD and PA, the pulls of rms and lag, and the two limits' cover."""
    source = awkward.Source(seed, boost=boost)
    events = source.observe()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sp.PolarimetryWarning)
        lags = sp.PolarimetricLagSpectrum(
            events, source.band, awkward.DT, awkward.SEGMENT, pairs=source.pairs, silent=True
        )
    found, limits = [len(caught)], [lags.upper_limit(level) for level in (0.9, 0.99)]
    for name, truth in zip(("pd", "pa"), source.truth(), strict=True):
        rms, error, lag, lag_err = (
            getattr(lags, f"{name}_{key}")[0] for key in ("rms", "rms_err", "lag", "lag_err")
        )
        clear = 1 if abs(truth) > CLEAR * error else np.nan
        late = np.angle(np.exp(1j * lag) * np.conj(truth))
        found += [clear * (rms - abs(truth)) / error, clear * late / lag_err]
        found += [not getattr(limit, f"{name}_rms")[0] < abs(truth) for limit in limits]
    return found


def hunt(count):
    found = repeat(hunt_trial, count)
    quiet = found[found[:, 0] == 0, 1:].reshape(-1, 2, 4)
    share = 1 - len(quiet) / count
    yield Row("Awkward sources that carry a warning", count, f"{share:.1%}", share < 0.6)
    for name, values in zip(("PD", "PA"), np.moveaxis(quiet, 1, 0), strict=True):
        covered, size = values[:, 2:].sum(axis=0).astype(int), len(values)
        chances = [
            stats.binomtest(n, size, p, "less").pvalue
            for n, p in zip(covered, (0.9, 0.99), strict=True)
        ]
        text = f"90%: {covered[0] / size:.1%}; 99%: {covered[1] / size:.1%}"
        yield Row(
            f"{name} limits that cover the truth, with no warning", size, text, min(chances) > 1e-3
        )
        pulls = values[np.isfinite(values[:, 0]), :2]
        mean, width, size = pulls.mean(axis=0), pulls.std(axis=0), len(pulls)
        text = f"means {mean[0]:+.2f}, {mean[1]:+.2f}; widths {width[0]:.2f}, {width[1]:.2f}"
        ok = within(mean, 0, 0.2, size**-0.5) and within(width, 1, 0.15, (2 * size) ** -0.5)
        yield Row(f"Pulls of {name} rms and lag, with no warning", size, text, ok)


def _turning(t, energy):
    return 0.1 * energy * np.exp(2j * np.pi * t / 600)


def _jumping(t, energy):
    return 0.1 * energy * np.exp(2j * (t > 270))


def _marginal(t, energy):
    return 0.3 * np.exp(0.25j * (t > 270)) + 0 * energy


def changing_nulls(count):
    def flux(t):
        return forward.pulsed(0.25)(t) * (0.2 + 2 * np.exp(-t / 300))

    scenes = {
        "PA turns by 180°, PD rises with energy, the spectrum pivots": (_turning, 0),
        "PA jumps by 57°, likewise, over 30% background": (_jumping, 12),
        "a jump that is found about half the time": (_marginal, 0),
    }
    for name, (stokes, background) in scenes.items():

        def trial(seed, stokes=stokes, background=background):
            events = forward.over_background(
                seed,
                flux,
                stokes,
                background=background,
                gti=[(0, 350), (400, 600)],
                rate=25,
                mu=lambda energy: 0.45 + forward.ixpe_mu(energy),
                index=lambda t: 2.5 + 0.5 * forward.wave(1)(t),
            )
            lags = sp.PolarimetricLagSpectrum(events, (0.9, 1.1), 1 / 16, 10)
            return lags.p_value[0], lags.pd_p_value[0], lags.pa_p_value[0]

        for test, p_values in zip(("joint", "PD", "PA"), repeat(trial, count).T, strict=True):
            yield uniform(f"p-values, {test}: {name}", p_values)


def cospectrum_errors(count):
    def flux(t):
        return (0.1 + 4 * np.exp(-(((t - 300) / 60) ** 2))) * (1 + 0.25 * qpo()(t))

    def trial(seed):
        nonlocal qpo
        qpo = forward.noise(
            forward.lorentzian(1, 0.3), 800, 1 / 32, np.random.default_rng([seed, 1])
        )
        events = forward.over_background(
            seed, flux, background=5 * (seed % 2), gti=[(0, 800)], rate=30
        )
        spectrum = sp.PolarimetricAveragedCrossspectrum(events, 1 / 8, 2, n_phi=2, norm="abs")
        return np.r_[spectrum.power[[1, 6]], spectrum.power_err[[1, 6]]]

    qpo = None
    found = repeat(trial, count)
    ratios = found[:, :2].copy().view(float).std(axis=0) / found[:, 2:].copy().view(float).mean(
        axis=0
    )
    text = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    label = "Scatter over error of the cross spectrum in an outburst: Re and Im, on and off a QPO"
    yield Row(label, count, text, within(ratios, 1, 0.1, (2 * count) ** -0.5))
