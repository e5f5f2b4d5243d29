"""Fits: the coverage of their intervals, their modes, and the p-values of comparisons."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward, unbinned
from .harness import Row, repeat, uniform

SPIN = sp.Ephemeris(0, 1.0)
ORBITS = [(n * 580, n * 580 + 330) for n in range(8)]
MIDDLE = ORBITS[-1][1] / 2


def draw(model, rng):
    """Random true values, and q + iu against time."""
    pd, pa = rng.uniform(0.05, 0.3), rng.uniform(-1.5, 1.5)
    if model == "rotation":
        rate = rng.choice([-1, 1]) * 10 ** rng.uniform(-4.5, -1.7)
        return {
            "pd": pd,
            "pa": pa,
            "rate": rate,
        }, lambda t: pd * np.exp(2j * (pa + rate * (t - MIDDLE)))
    if model == "step":
        later = rng.uniform(0.05, 0.3), rng.uniform(-1.5, 1.5)
        time = rng.uniform(*ORBITS[rng.integers(1, 7)])
        truth = {"pd1": pd, "pa1": pa, "pd2": later[0], "pa2": later[1], "time": time}
        return truth, lambda t: np.where(
            t < time, pd * np.exp(2j * pa), later[0] * np.exp(2j * later[1])
        )
    angles = np.arccos(rng.uniform([-1, 0], 1))
    truth = {
        "inclination": angles[0],
        "obliquity": angles[1],
        "spin_pa": pa,
        "phase0": rng.random(),
    }
    degree = forward.wave(1, rng.uniform(0, 6))
    return (
        truth,
        lambda t: (
            (pd + 0.1) * (1 + 0.25 * degree(t)) * np.exp(2j * unbinned.rotating_vector(t, **truth))
        ),
    )


def observe(seed, stokes, background=0, rate=8):
    options = {"gti": ORBITS, "rate": rate, "mu": forward.ixpe_mu, "background": background * rate}
    return forward.over_background(seed, None, lambda t, energy: stokes(t), scale=0.5, **options)


def _holds(fit, name, value, confidence):
    (low, high), period = (
        fit.interval(name, confidence),
        {"phase0": 1}.get(name, np.pi * ("pa" in name)),
    )
    return any(low <= value + n * period <= high for n in (-1, 0, 1))


def fit_coverage(trials):
    for model in ("rotation", "step", "rvm"):
        for background in (0, 0.5):

            def trial(seed, model=model, background=background):
                truth, stokes = draw(model, np.random.default_rng([seed, int(10 * background)]))
                events = observe(seed, stokes, background, 8 * (1 + 2 * background))
                fit = sp.PolarizationFit(events, model, ephemeris=SPIN)
                claimed = [1 if fit.constrained[name] else np.nan for name in truth]
                held = [
                    [_holds(fit, *item, level) for item in truth.items()]
                    for level in (0.6827, 0.99)
                ]
                near = 2 * (fit.log_likelihood(fit.values) - fit.log_likelihood(truth))
                return np.vstack(
                    [np.multiply(held, claimed), np.full(len(truth), _in_a_mode(fit, truth, near))]
                )

            found = repeat(trial, trials)
            counts = np.maximum(np.isfinite(found[:, 0]).sum(axis=0), 1)
            one, two = np.nansum(found[:, :2], axis=0) / counts
            text = f"68%: {one.min():.0%} to {one.max():.0%}; "
            text += f"99%: {two.min():.1%} to {two.max():.1%}; "
            text += f"claimed in {counts.min() / trials:.0%} or more; "
            text += f"true mode {found[:, 2].mean():.1%}"
            ok = (np.abs(one - 0.69) < 0.03 + 3 * 0.47 / np.sqrt(counts)).all()
            ok &= (two > 0.98 - 3 * 0.12 / np.sqrt(counts)).all()
            ok &= found[:, 2].mean() > 0.95 - 3 * 0.2 / np.sqrt(trials)
            label = f"Intervals that hold the truth: {model}" + ", 33% background" * bool(
                background
            )
            yield Row(label, trials, text, bool(ok))


def _in_a_mode(fit, truth, delta):
    """Descend from the truth, and see whether that ends within the modes' level of the best."""
    if delta < 9:
        return True
    steps = [np.nan_to_num(fit.errors[name], nan=0.1) for name in truth]
    end = unbinned.best(
        lambda x: -max(fit.log_likelihood(x), -1e30), np.array(list(truth.values())), steps
    )
    return -1e-1 < 2 * (fit.log_likelihood(fit.values) - fit.log_likelihood(end)) < 9


def fit_nulls(trials):
    for pd in (0, 0.2):

        def trial(seed, pd=pd):
            events = observe(seed, lambda t: pd + 0j * t, rate=3)
            null = sp.PolarizationFit(events, "constant")
            fits = [sp.PolarizationFit(events, model) for model in ("rotation", "step")]
            found = [
                fit.compare(null, rng=seed, n_simulations=199, silent=True).p_value for fit in fits
            ]
            # Spread each p-value over its own step, so that it can be uniform.
            found = np.subtract(found, np.random.default_rng(seed).random(2) / 200)
            return *found, fits[0].constrained["rate"], fits[1].constrained["time"]

        found = repeat(trial, trials)
        for model, values in zip(("rotation", "step"), found.T, strict=False):
            yield uniform(f"`compare`, {model} against a steady PD of {pd:.0%}", values)
        if pd == 0:
            rates = found[:, 2:].mean(axis=0)
            text, ok = f"{rates[0]:.1%}, {rates[1]:.1%}", rates.max() < 0.02 + 0.3 / np.sqrt(trials)
            yield Row(
                "Rates and times that are claimed for an unpolarised source", trials, text, bool(ok)
            )


def fit_against_events(trials):
    def trial(seed):
        rng, found = np.random.default_rng(seed), []
        for model in ("rotation", "rvm"):
            truth, stokes = draw(model, rng)
            if model == "rvm":
                truth |= {"inclination": rng.uniform(0.7, 1.1), "obliquity": rng.uniform(0.3, 0.5)}
            events = observe(seed, stokes, rate=20)
            fit = sp.PolarizationFit(events, model, ephemeris=SPIN)
            ours, errors = (np.array(list(d.values())) for d in (fit.values, fit.errors))
            if model == "rvm":
                cost = unbinned.rvm_cost(events, events.time % 1, fit.dof + 4)
            else:

                def cost(x, events=events):
                    return unbinned.minus_log_likelihood(
                        events, x[0], x[1] + x[2] * (events.time - MIDDLE)
                    )

            known = np.isfinite(errors).all()
            found.append(
                np.abs((unbinned.best(cost, ours, errors) - ours) / errors).max()
                if known
                else np.nan
            )
        return found

    for model, apart in zip(("rotation", "rvm"), repeat(trial, trials).T, strict=True):
        median, within = np.nanmedian(apart), np.mean(apart[np.isfinite(apart)] < 0.2)
        text = f"median {median:.2f} of its error; under 0.2 in {within:.0%}"
        yield Row(
            f"The value furthest from an event-by-event fit: {model}",
            trials,
            text,
            bool(median < 0.2),
        )
