"""Stacks of observations, and the polarisation's incoherent power."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from .harness import Row, repeat, uniform, unit_pulls, within

BAND, ANALYSIS = (0.9, 1.1), (1 / 8, 8)
SWING = {"pd_rms": 0.05, "pd_lag": 0.5, "pa_rms": 0.05, "pa_lag": -1.0}


def lags_of(seed, pa, swing=SWING, flux=None, rate=30, span=160):
    stokes = forward.swinging(lambda lag: forward.wave(1, lag), 0.5, pa, **swing)
    events = forward.observe(seed, flux or forward.pulsed(0.2), stokes, rate=rate, gti=[(0, span)])
    return sp.PolarimetricLagSpectrum(events, BAND, *ANALYSIS)


def stacks(trials):
    # Amplitudes are flux-weighted, which for this pulse takes 4% from the part in phase with it.
    stokes = forward.swinging(lambda lag: forward.wave(1, lag), 0.5, 0, **SWING)
    exact = forward.noise_free(forward.pulsed(0.2), stokes, BAND, 1 / 256, 8, 8)
    truths = {f"{n}_rms": abs(exact[n]) for n in ("pd", "pa")}
    truths |= {f"{n}_lag": np.angle(exact[n]) for n in ("pd", "pa")}

    def trial(seed):
        each = [lags_of(9 * seed + n, 0.35 * n) for n in range(9)]
        found, null = (
            sp.stack(each),
            sp.stack(lags_of([seed, n], 0.35 * n, {}, rate=10) for n in range(9)),
        )
        pulls = [
            (getattr(found, n)[0] - truth) / getattr(found, f"{n}_err")[0]
            for n, truth in truths.items()
        ]
        covers = [found.upper_limit(level).pd_rms[0] > truths["pd_rms"] for level in (0.9, 0.99)]
        ratio = found.pd_rms_err[0] / np.mean([one.pd_rms_err[0] for one in each])
        return *pulls, *covers, ratio, null.p_value[0], found.null_test().p_value

    found = repeat(trial, trials)
    yield unit_pulls(
        "Pulls of PD and PA rms and lag: nine observations at different PAs", found[:, :4], 0.25
    )
    ratio, covers = found[:, 6].mean(), found[:, 4:6].mean(axis=0)
    yield Row(
        "Their error over that of one", trials, f"{ratio:.3f}", bool(abs(ratio - 1 / 3) < 0.02)
    )
    yield _coverage("Their PD limits that cover the truth", covers, trials)
    yield uniform("p-values of a stack with steady polarisation", found[:, 7])
    yield uniform("p-values of the test of agreement", found[:, 8])

    def faint(seed):
        swing, flux = {"pd_rms": 0.3}, forward.pulsed(0.07)
        found = sp.stack(lags_of([seed, n, 1], n, swing, flux, 15, 320) for n in range(12))
        truth = 0.3
        return found.pd_rms[0] / truth, *(
            found.upper_limit(c).pd_rms[0] > truth for c in (0.9, 0.99)
        )

    ratio, *covers = repeat(faint, trials // 2).mean(axis=0)
    yield _coverage(
        f"The same where each flux is barely seen to vary; amplitudes are {ratio - 1:+.0%} off",
        covers,
        trials // 2,
    )


def _coverage(check, covers, trials):
    ok = (np.array(covers) > [0.9, 0.99] - 3 * np.sqrt(np.array([0.09, 0.0099]) / trials)).all()
    return Row(check, trials, f"90%: {covers[0]:.1%}; 99%: {covers[1]:.1%}", bool(ok))


def incoherent(trials):
    def rising(t, energy):
        return 0.1 * energy * np.exp(1j)

    deep, options = forward.pulsed(0.68), {"gti": [(0, 320)], "mu": forward.ixpe_mu}
    cases = {
        "a deep pulse and 25% dead time": lambda s: forward.observe(
            s, deep, rate=50, dead_time=6e-3, **options
        ),
        "a pivoting spectrum, PD rising with energy": lambda s: forward.observe(
            s, None, rising, rate=40, pivot=2, **options
        ),
        "a deep pulse over 50% background": lambda s: forward.over_background(
            s, deep, rate=15, background=15, **options
        ),
    }
    for name, make in cases.items():
        found = repeat(
            lambda s, make=make: sp.StokesPowerspectrum(make(s), BAND, *ANALYSIS).p_value[0], trials
        )
        yield uniform(f"p-values of the incoherent power: {name}", found)

    def wandering(seed):
        rng, step = np.random.default_rng([seed, 1]), 1 / 64
        angle = 0.15 * forward.noise(lambda f: (f > 0.5) & (f < 1.5), 320, step, rng)()(
            np.arange(0, 320, step)
        )
        stokes = 0.7 * np.exp(2j * angle)
        events = forward.observe(
            seed,
            lambda t: 1 + 0 * t,
            lambda t, e: stokes[(t / step).astype(int)],
            rate=60,
            gti=[(0, 320)],
        )
        power, freq = (
            np.abs(np.fft.fft(stokes.reshape(40, -1)) / 512) ** 2,
            np.abs(np.fft.fftfreq(512, step)),
        )
        truth = power[:, (freq >= 0.25) & (freq < 2)].sum() / 40
        found = sp.StokesPowerspectrum(events, (0.25, 2), 1 / 16, 8)
        pull = (found.variance[0] - truth) / found.variance_err[0]
        return pull, *(found.upper_limit(level)[0] ** 2 > truth for level in (0.9, 0.99))

    found = repeat(wandering, trials)
    yield unit_pulls(
        "Pulls of the variance of a wandering PA under a steady flux", found[:, :1], 0.2
    )
    yield _coverage("Its limits that cover the truth", found[:, 1:].mean(axis=0), trials)


def cen_x3_power(trials):
    found = sp.StokesPowerspectrum(
        forward.cen_x3(), np.linspace(0.02, 7.9, trials + 1), 1 / 16, 256
    )
    pulls = found.variance / found.variance_err
    ok = within(pulls.mean(), 0, 0.15, 0) and within(pulls.std(), 1, 0.15, 0)
    text = f"mean {pulls.mean():+.2f}; width {pulls.std():.2f}"
    yield Row("Pulls of the incoherent power in the bands of the real Cen X-3", trials, text, ok)
