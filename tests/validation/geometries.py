"""A pulsar's geometry: how often its intervals hold, and its warning of an orthogonal mode."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import stingray_polarimetry as sp
from stingray_polarimetry.fitting.problems.posing import pose

from .. import forward, unbinned
from .harness import Row, repeat

ONE_SIGMA = 0.6827
STEADY = {"q_flux": 0.03, "u_flux": 0.0}


def flux(phase):
    return 1 + 0.3 * np.cos(2 * np.pi * phase - 0.5)


def smooth_pd(phase):
    """From 5 to 25%, with some of every harmonic."""
    return 0.05 * 5 ** ((1 + np.cos(2 * np.pi * phase - 1)) / 2)


def two_modes(phase):
    """Negative for a third of the cycle."""
    return 0.07 + 0.15 * np.cos(2 * np.pi * phase)


def geometry(inclination, obliquity, spin_pa=0.5, phase0=0.3):
    """The first two are in degrees."""
    angles = {"inclination": np.radians(inclination), "obliquity": np.radians(obliquity)}
    return angles | {"spin_pa": spin_pa, "phase0": phase0}


def stokes_at(phase, pd, q_flux=0.0, u_flux=0.0, **angles):
    turning = pd(phase) * np.exp(2j * unbinned.rotating_vector(phase, **angles))
    return turning + (q_flux + 1j * u_flux) / flux(phase)


def folded(rng, truth, pd, error, n_bins=16):
    """A table of q and u. ``error`` is the whole cycle's; with no ``rng`` there is no noise."""
    phase = (np.arange(n_bins * 40).reshape(n_bins, 40) + 0.5) / (n_bins * 40)
    rate = flux(phase).mean(axis=1)
    value = np.mean(flux(phase) * stokes_at(phase, pd, **truth), axis=1) / rate
    errors = error * np.sqrt(n_bins / rate)
    if rng is not None:
        value = value + errors * (rng.normal(size=n_bins) + 1j * rng.normal(size=n_bins))
    edges = np.arange(n_bins + 1) / n_bins
    table = {"phase": phase.mean(axis=1), "phase_low": edges[:-1], "phase_high": edges[1:]}
    return table | {
        "q": value.real,
        "u": value.imag,
        "q_err": errors,
        "u_err": errors,
        "rate": rate,
    }


class Case(NamedTuple):
    model: object
    truth: dict
    pd: Callable
    errors: tuple  # of the mean q of each set, at high and at marginal signal-to-noise
    n_bins: tuple
    phases: tuple = ()  # phase0 in each epoch of a joint fit


CASES = {
    "rvm": Case("rvm", geometry(60, 35), smooth_pd, (0.002, 0.012), (32, 8)),
    "rvm+constant": Case(
        "rvm+constant", geometry(108, 48) | STEADY, smooth_pd, (0.0005, 0.004), (48, 32)
    ),
    "orthogonal modes": Case(
        sp.RotatingVector(orthogonal_modes=True),
        geometry(70, 30),
        two_modes,
        (0.002, 0.005),  # any fainter, and the fit warns that its intervals are too narrow
        (32, 16),
    ),
    "three epochs": Case(
        "rvm", geometry(60, 35), smooth_pd, (0.003, 0.018), (16, 8), (0.1, 0.45, 0.8)
    ),
}


def holds(fit, name, value, confidence):
    low, high = fit.interval(name, confidence)
    period = {"phase0": 1, "spin_pa": np.pi}.get(name.rstrip("_123"), 0)
    return any(low <= value + n * period <= high for n in (-1, 0, 1))


def outcome(fit, truth):
    """Rows for 68%, 99%, a missed minimum and a claimed mode; NaN where nothing is claimed."""
    claimed = [1 if fit.constrained[name] else np.nan for name in truth]
    held = [[holds(fit, *item, level) for item in truth.items()] for level in (ONE_SIGMA, 0.99)]
    codes = {caveat.code for caveat in fit.caveats}
    missed = fit.log_likelihood(truth) > fit.log_likelihood(fit.values) + 0.01
    flags = [missed and "only_spin_pa" not in codes, "orthogonal_mode" in codes]
    return np.vstack([np.multiply(held, claimed), np.outer(flags, np.ones(len(truth)))])


def outcome_of_fit(data, model, truth):
    return outcome(sp.PolarizationFit(data, model), truth)


def outcome_of_profiles(data, model, truth):
    """The rows for 68% and 99%, from each profile at the true value alone, which is far faster.

    An interval holds at least those values at which its profile is under the level.
    """
    problem, _ = pose(data, model, None, None, None, None, None)
    objective = problem.objective(problem.usual)
    true_values = np.array([truth[name] for name in objective.dataset.names])
    minima, chi2 = objective.local_minima(8, true_values[None])
    seeds = np.array([true_values, minima[chi2.argmin()]])
    at_truth = [
        objective.profile([index], np.array([[value]]), 0, seeds)[1][0]
        for index, value in enumerate(true_values)
    ]
    return np.array(at_truth) - chi2.min() < stats.chi2.ppf([[ONE_SIGMA], [0.99]], 1)


def trial_of(case, level, judge):
    """``level`` is 0 for high signal-to-noise, and 1 for marginal."""

    def trial(seed):
        rng = np.random.default_rng([seed, level])
        noise = case.errors[level], case.n_bins[level]
        if not case.phases:
            return judge(folded(rng, case.truth, case.pd, *noise), case.model, case.truth)
        tables = [folded(rng, case.truth | {"phase0": one}, case.pd, *noise) for one in case.phases]
        truth = {name: value for name, value in case.truth.items() if name != "phase0"}
        truth |= {f"phase0_{n}": one for n, one in enumerate(case.phases, start=1)}
        return judge(tables, case.model, truth)

    return trial


def coverage_row(label, outcomes, most=1.0):
    """Each parameter is judged on the fits that claim it, to within the sampling error."""
    count = np.isfinite(outcomes[:, 0]).sum(axis=0)
    is_judged = count > 0
    count = count[is_judged]
    narrow, wide = np.nansum(outcomes[:, :2], axis=0)[:, is_judged] / count
    found = f"68%: {narrow.min():.0%} to {narrow.max():.0%}; "
    found += f"99%: {wide.min():.1%} to {wide.max():.1%}"
    missed = 0
    warned = 0
    if outcomes.shape[1] > 2:
        missed, warned = outcomes[:, 2:, 0].sum(axis=0)
        found += f"; claimed in {count.min() / len(outcomes):.0%} or more; "
        found += f"minimum missed in {missed:.0f}; false orthogonal mode in {warned:.0f}"
    # The targets are for 300 trials. Fewer get the further scatter that they have, at 3 sigma.
    scatter = 3 * np.sqrt(np.maximum(1 / count - 1 / 300, 0))
    ok = (wide >= 0.97 - 0.17 * scatter) & (narrow >= 0.6 - 0.49 * scatter)
    ok &= narrow <= most + 0.42 * scatter
    is_rare = max(missed, warned) <= 0.01 * len(outcomes) + 1
    check = f"Intervals that hold the truth: {label}"
    return Row(check, len(outcomes), found, bool(ok.all() and is_rare))


def _coverage(trials, judge, how):
    for name, case in CASES.items():
        strong = repeat(trial_of(case, 0, judge), trials)
        yield coverage_row(f"{name}, strong, {how}", strong, most=0.77)
        marginal = repeat(trial_of(case, 1, judge), trials)
        yield coverage_row(f"{name}, marginal, {how}", marginal)


def geometry_coverage(trials):
    yield from _coverage(trials, outcome_of_profiles, "profile at the truth")


def geometry_coverage_of_whole_fits(trials):
    yield from _coverage(trials, outcome_of_fit, "whole fits")


def geometry_coverage_on_events(trials):
    """A million events each, with a modulation factor of 0.3."""
    truth = CASES["rvm+constant"].truth

    def trial(seed):
        events = forward.observe(
            seed,
            flux,
            lambda time, energy: stokes_at(time, smooth_pd, **truth),
            gti=[(0, 1000)],
            rate=1000 / 3,
            mu=0.3,
        )
        fit = sp.PolarizationFit(events, "rvm+constant", ephemeris=sp.Ephemeris(0, 1.0))
        return outcome(fit, truth)

    yield coverage_row("rvm+constant, events", repeat(trial, trials))


def orthogonal_mode_warning(trials):
    """It must be rare even if PD touches zero, and usual if PD changes sign."""

    def touches_zero(phase):
        return 0.1 + 0.1 * np.cos(2 * np.pi * phase)

    def sharp_peak(phase):
        return 0.01 + 0.3 * np.exp(8 * (np.cos(2 * np.pi * phase) - 1))

    for label, pd, low, high in (
        ("has one sharp peak", sharp_peak, 0, 0.02),
        ("touches zero", touches_zero, 0, 0.02),
        ("changes sign", two_modes, 0.9, 1),
    ):

        def trial(seed, pd=pd):
            table = folded(np.random.default_rng(seed), geometry(70, 30), pd, 0.004)
            return "orthogonal_mode" in {
                one.code for one in sp.PolarizationFit(table, "rvm").caveats
            }

        share = repeat(trial, trials).mean()
        check = f"Warnings of an orthogonal mode, where PD {label}"
        yield Row(check, trials, f"{share:.1%}", bool(low <= share <= high))
