"""Soft photons in a QPO's reference, and what each choice of analysis is worth."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward, soft_model
from ..qpo_model import ANALYSIS, FREQ, RMS, Scene
from .harness import Row, repeat, uniform, within

_SWING = 0.04 * np.exp(1j)
_PAIRS = ("all", "cross")
_REDRAWS = 10  # sets of angles for each light curve and fit
_NO_QPO = {"qpo": 0, "harmonic": 0}


def _fit(events, reference=None, **options):
    return sp.FluxComponents(events, *ANALYSIS, reference=reference, silent=True, **options)


def _expected(scene, events, flux, pairs="all"):
    """The QPO's amplitude over the true one, without the angles' noise."""
    observation = soft_model.without_angle_noise(scene, events)
    found = sp.ComponentPolarization(observation, flux, pairs=pairs, silent=True)
    return found.u_amplitude[0] / _SWING


def _signal_to_noise(scene, events, flux):
    """Its square, which grows with exposure. The noise is that of q, which is steady."""
    variance = sp.ComponentPolarization(events, flux, silent=True).covariance[0, 0, 0]
    return abs(_expected(scene, events, flux)) ** 2 / variance


def _mean_and_error(values):
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(max(len(values) - 1, 1))


def soft_gain(trials):
    """With 0.8 soft counts for each hard one, unless the band is nearly empty."""
    cases = {
        "a faint QPO, 4 counts/s a detector": (4, 32768, {}, 1.35),
        "8 counts/s": (8, 16384, {}, 1.3),
        "100 counts/s": (100, 2048, {}, 0.99),
        "the soft band has the noise and no QPO": (4, 32768, {"transfer": _NO_QPO}, 0.97),
        "the same at 100 counts/s": (100, 2048, {"transfer": _NO_QPO}, 0.97),
        "the soft band is steady": (8, 16384, {"transfer": dict.fromkeys(RMS, 0)}, 0.97),
        "the soft band has 40 events": (8, 16384, {"ratio": 1e-4}, 0.97),
    }
    for name, (rate, span, options, least) in cases.items():

        def trial(seed, rate=rate, span=span, options=options):
            scene = Scene(seed, span, "gaussian", 0.15, swings={"qpo": (0, _SWING)})
            hard, soft = soft_model.observe(scene, rate, **options)
            plain, guided = (_signal_to_noise(scene, hard, _fit(hard, one)) for one in (None, soft))
            return guided / plain

        gain, error = _mean_and_error(repeat(trial, trials))
        ok = gain > least - 0.1 * (trials < 5)
        text = f"{gain:.3f} ± {error:.3f}"
        yield Row(f"Exposure gain from soft photons: {name}", trials, text, bool(ok))


def _tenfold(time):
    return np.where(time % 1024 < 512, 2, 0.2)


def soft_amplitudes(trials):
    """IXPE's dead time acts on both bands together."""
    cases = {
        "16 counts/s a detector": (16, {"span": 16384}, {}),
        "100 counts/s": (100, {}, {}),
        "300 counts/s": (300, {}, {}),
        "100 counts/s, two detectors, a soft QPO of another rms and phase": (
            100,
            {},
            {"n_detectors": 2, "transfer": soft_model.TRANSFER},
        ),
        "16 counts/s changing tenfold, over a steady soft background of 13": (
            16,
            {"span": 16384, "brightness": _tenfold},
            {"soft_background": 13},
        ),
    }
    for name, (rate, model, options) in cases.items():

        def trial(seed, rate=rate, model=model, options=options):
            scene = Scene(seed, drift=0.15, swings={"qpo": (0, _SWING)}, **model)
            hard, soft = soft_model.observe(scene, rate, **options)
            flux = _fit(hard, soft)
            found = [_expected(scene, hard, flux, pairs) for pairs in _PAIRS]
            return *found, _expected(scene, hard, _fit(hard))

        found = repeat(trial, trials)
        bias, error = _mean_and_error(found.real - 1)
        # Dead time itself turns the recorded flux, so the lag is judged against that without them.
        lag = np.angle(found.mean(axis=0))
        text = (
            f'`"all"` {bias[0]:+.1%}, `"cross"` {bias[1]:+.1%}, ± {error[0]:.1%}; lag '
            f"{lag[0]:+.3f} rad off. Without soft photons {bias[2]:+.1%} and {lag[2]:+.3f}"
        )
        ok = within(bias[:2], 0, 0.02, 0.03 * (trials < 5))
        ok &= within(lag[:2], lag[2], 0.02, 0.015 / np.sqrt(trials))
        yield Row(f"The QPO's amplitude with soft photons: {name}", trials, text, ok)


def soft_nulls(trials):
    cases = {
        "16 counts/s a detector": (16, 4096, forward.DEAD_TIME),
        "40% dead time": (30, 2048, 10 * forward.DEAD_TIME),
    }
    for name, (rate, span, dead_time) in cases.items():

        def trial(seed, rate=rate, span=span, dead_time=dead_time):
            scene = Scene(seed, span, drift=0.15, rms={"qpo": 0.2, "noise": 0.18})
            hard, soft = soft_model.observe(scene, rate, dead_time=dead_time)
            flux = _fit(hard, soft, harmonic=False)
            found = np.empty((_REDRAWS, len(_PAIRS), 2))
            for n in range(_REDRAWS):
                events = scene.redrawn(hard, n)
                for k, pairs in enumerate(_PAIRS):
                    result = sp.ComponentPolarization(events, flux, pairs=pairs, silent=True)
                    found[n, k] = result.p_value[[0, -1]]
            return found

        found = repeat(trial, max(trials // _REDRAWS, 1)).reshape(-1, len(_PAIRS), 2)
        for k, n in np.ndindex(found.shape[1:]):
            label = (
                f'p-values of the {("QPO", "noise")[n]} with soft photons: {name}, `"{_PAIRS[k]}"`'
            )
            yield uniform(label, found[np.isfinite(found[:, k, n]), k, n])


def worth_of_choices(trials):
    """Excess χ² over that of the paper's recipe, for one faint QPO that drifts by 15%.

    The modulation factor has IXPE's spread. Each analysis of a band gets the best of several.
    """
    bands = [(FREQ - half, FREQ + half) for half in (0.15, 0.2, 0.25, 0.3)]

    def trial(seed):
        scene = Scene(seed, 32768, "gaussian", 0.15, swings={"qpo": (0, 0.5)}, mean=0.2)
        hard, soft = soft_model.observe(scene, 4)
        rng = np.random.default_rng([seed, 4])
        energy = 2 * (1 + rng.random(len(hard)) * (4.0**-1.8 - 1)) ** (1 / -1.8)
        hard = forward.with_angles(
            hard, hard.phi, energy=energy, mu=forward.ixpe_mu(energy), mjdref=hard.mjdref
        )
        other = scene.telescope(360, {"qpo": 0.8 * np.exp(0.4j), "noise": 0.7})
        fits = [_fit(hard, track=False), _fit(hard), _fit(hard, soft), _fit(hard, other)]
        found = []
        for draw in range(4):
            events = scene.redrawn(hard, draw)
            tests = [sp.PhiSpectrum(events, b, *ANALYSIS, silent=True).f_test() for b in bands]
            chi2 = [test.chi2_null - test.chi2_sine for test in tests]
            for pairs in ("cross", "all"):
                spectra = (
                    sp.PolarimetricLagSpectrum(events, band, *ANALYSIS, pairs=pairs, silent=True)
                    for band in bands
                )
                chi2 += [spectrum.chi2[0] for spectrum in spectra]
            chi2 += [sp.ComponentPolarization(events, flux, silent=True).chi2[0] for flux in fits]
            found.append([*chi2, scene.ideal_chi2(hard) + 4])
        return np.mean(found, axis=0) - 4

    excess = repeat(trial, trials)
    by_band = excess[:, : 3 * len(bands)].reshape(trials, 3, -1)
    best = by_band[:, np.arange(3), by_band.mean(axis=0).argmax(axis=1)]
    excess = np.column_stack([best, excess[:, 3 * len(bands) :]])
    worth = excess.mean(axis=0) / excess[:, 0].mean()
    error = _mean_and_error(excess - worth * excess[:, :1])[1] / excess[:, 0].mean()
    choices = (
        "the paper's recipe: angle bands, and one reference detector",
        'the lag spectrum, `"cross"`',
        'the lag spectrum, `"all"`',
        "components, without tracking",
        "components, with tracking",
        "and with soft photons",
        "or with a telescope of 30 times the counts",
        "the limit: a known light curve",
    )
    for n, choice in enumerate(choices):
        text = f"{worth[n]:.1f} ± {error[n]:.1f}; {worth[n] / worth[-1]:.1%} of the limit"
        # Each must beat the last, but for the fit alone: it also leaves the noise's signal free.
        ok = n == 0 or worth[n] > (0.8 if n == 3 or trials < 5 else 1) * worth[n - 1]
        yield Row(f"Worth in exposure: {choice}", trials, text, bool(ok))
