"""Folds in energy bands and less their off-pulse emission, on a pulsar in a polarised nebula."""

import numpy as np
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry.pulse.same_pa import same_pa

from ..pulse import nebula
from ..pulse.nebula import BANDS, GEOMETRY, OFF_PULSE, SPIN
from .harness import Row, repeat, uniform, unit_mean, unit_pulls, within


def not_too_bold(check, p_values):
    """For a test that may be cautious."""
    counts = {level: int(np.sum(p_values < level)) for level in (0.1, 0.01)}
    found = "; ".join(f"{n / len(p_values):.2%} below {level}" for level, n in counts.items())
    chances = [stats.binom.sf(n - 1, len(p_values), level) for level, n in counts.items()]
    return Row(check, len(p_values), found, min(chances) > 1e-3)


def off_pulse(trials):
    def trial(seed):
        swing = nebula.swinging()
        fold = sp.PulseProfile(nebula.observe(seed, swing), SPIN, 8, off_pulse=OFF_PULSE)
        miss = fold.q + 1j * fold.u - nebula.true_stokes(swing, fold.edges)
        events = nebula.observe(seed + trials, nebula.steady(0.3))
        steady = sp.PulseProfile(events, SPIN, 16, off_pulse=OFF_PULSE)
        banded = sp.PulseProfile(events, SPIN, 8, off_pulse=OFF_PULSE, energy_edges=BANDS)
        model = steady.model(order=1)
        dark = nebula.observe(seed + 2 * trials, nebula.steady(0))
        return np.r_[
            steady.null_test().p_value,
            banded.null_test().p_value,
            stats.chi2.sf(model.chi2, model.dof),
            sp.PulseProfile(dark, SPIN, 16, off_pulse=OFF_PULSE).detected.any(),
            np.mean(steady.pd_limit[4:12] < 0.3),
            (miss.real / fold.q_err)[1:7],
            (miss.imag / fold.u_err)[1:7],
        ]

    found = repeat(trial, trials)
    yield unit_pulls("Off-pulse: pulls of q and u of a pulsar in a nebula", found[:, 5:])
    yield uniform("Off-pulse: `null_test` of a steady pulsar", found[:, 0])
    yield uniform("Off-pulse: `null_test` in three bands", found[:, 1])
    yield uniform("Off-pulse: p-values of a smooth model", found[:, 2])
    for check, column in (("an unpolarised pulsar is detected", 3), ("a limit is too low", 4)):
        share = found[:, column].mean()
        ok = share < 0.01 + 3.3 * np.sqrt(0.01 / trials)
        yield Row(f"Off-pulse: {check}", trials, f"{share:.2%}", bool(ok))


def energy_test(trials):
    def trial(seed):
        p_values = []
        for pd in (0.8, 0.15):
            stokes = nebula.swinging(pd)
            alone = nebula.observe(seed, stokes, 20_000, 0, nebula.shallow)
            within_nebula = nebula.observe(seed + trials, stokes, 30_000, 30_000)
            for events, off in ((alone, None), (within_nebula, OFF_PULSE)):
                fold = sp.PulseProfile(events, SPIN, 12, energy_edges=BANDS, off_pulse=off)
                p_values.append(fold.energy_test().p_value)
        return p_values

    found = repeat(trial, trials)
    yield uniform("`energy_test`: PD of 40-80%", found[:, 0])
    yield uniform("`energy_test`: PD of 40-80%, less the off-pulse", found[:, 1])
    yield not_too_bold("`energy_test`: about 1 sigma a cell", found[:, 2])
    yield not_too_bold("`energy_test`: about 1 sigma a cell, less the off-pulse", found[:, 3])


def energy_test_at_extremes(trials):
    """On Gaussian cells of these strengths in sigma, alone and with much of their noise shared."""
    for strengths in ([0, 0], [0] * 6, [10, 0, 0], [2, 2, 2], [1, 3, 5, 0]):
        for share in (0, 0.6):

            def trial(seed, strengths=strengths, share=share):
                noise = np.random.default_rng(seed).normal(size=(13, len(strengths), 2)) @ [1, 1j]
                z = np.outer(np.exp(1j * np.linspace(0, 2, 12)), strengths)
                z += np.sqrt(1 - share**2) * noise[1:] + share * noise[0]
                return np.exp(same_pa(z, np.full(z.shape, share)).log_p)

            check = (
                f"`energy_test`: bands of {strengths} sigma, sharing {share:.0%} of their errors"
            )
            yield not_too_bold(check, repeat(trial, trials))


def geometry_of_folds(trials):
    cases = {
        "less the off-pulse": ("rvm", {"off_pulse": OFF_PULSE}),
        "three bands less the off-pulse": ("rvm", {"off_pulse": OFF_PULSE, "energy_edges": BANDS}),
        "three bands with a constant": ("rvm+constant", {"energy_edges": BANDS}),
    }
    for name, (model, options) in cases.items():

        def trial(seed, model=model, options=options):
            events = nebula.observe(seed, nebula.swinging(0.8), 120_000, 120_000)
            fit = sp.PolarizationFit(sp.PulseProfile(events, SPIN, 16, **options), model)
            intervals = [
                (fit.interval(key, level), true)
                for level in (0.6827, 0.95)
                for key, true in GEOMETRY.items()
            ]
            return [fit.chi2 / fit.dof, *(low < true < high for (low, high), true in intervals)]

        found = repeat(trial, trials)
        yield unit_mean(f"Geometry, {name}: reduced χ²", found[:, 0])
        for level, inside in ((0.6827, found[:, 1:5]), (0.95, found[:, 5:])):
            shares = inside.mean(axis=0)
            ok = within(shares, level, 0.03, np.sqrt(level * (1 - level) / trials))
            text = f"{shares.min():.0%} to {shares.max():.0%}"
            yield Row(f"Geometry, {name}: {level:.0%} intervals that hold", trials, text, ok)
