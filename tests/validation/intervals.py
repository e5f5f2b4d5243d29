"""The coverage of intervals for the models of time and energy, alone, jointly and with a prior.

The data are q and u in bins with Gaussian noise. An unconstrained interval holds any value.
"""

import functools

import numpy as np

import stingray_polarimetry as sp

from .harness import Row, repeat

TIME = 2e8 + 3000 * np.r_[0:20, 28:48].astype(float)
EDGES = {"time_low": TIME - 1500, "time_high": TIME + 1500}
WITHIN = TIME[:, None] + np.linspace(-1485, 1485, 100)  # where each bin's mean is taken
ENERGY = np.array([2.3, 2.8, 3.3, 3.9, 4.8, 6.4])
RELATIVE_ERROR = np.array([1.1, 0.9, 0.85, 0.9, 1.1, 1.8])
PD = 0.1
# The significance of the whole polarisation: high, and just enough to constrain the model.
SIGMAS = {"constant": (30, 3.5), "rotation": (30, 6.5), "step": (30, 8), "linear": (30, 5)}


def stokes_of(pd, pa):
    return pd * np.exp(2j * pa)


def truth_of(model, rng):
    """Random true values, and each bin's q + iu."""
    pa = rng.uniform(-1.5, 1.5)
    if model == "constant":
        return {"pd": PD, "pa": pa}, np.full(TIME.size, stokes_of(PD, pa))
    if model == "rotation":
        rate = rng.uniform(-1e-4, 1e-4)
        curve = stokes_of(PD, pa + rate * (WITHIN - TIME.mean()))
        return {"pd": PD, "pa": pa, "rate": rate}, curve.mean(axis=1)
    if model == "step":
        later = pa + rng.uniform(0.8, 2.3)
        time = rng.choice(TIME[10:30]) + rng.uniform(-1500, 1500)
        curve = stokes_of(PD, np.where(time > WITHIN, pa, later))
        return {"pd1": PD, "pa1": pa, "pd2": PD, "pa2": later, "time": time}, curve.mean(axis=1)
    offset = ENERGY - np.average(ENERGY, weights=RELATIVE_ERROR**-2)
    truth = {
        "pd": PD,
        "pa": pa,
        "pd_slope": rng.uniform(-0.02, 0.02),
        "pa_slope": rng.uniform(-0.3, 0.3),
    }
    return truth, stokes_of(PD + truth["pd_slope"] * offset, pa + truth["pa_slope"] * offset)


def measured(model, value, sigma, rng):
    error = np.full(value.size, PD * np.sqrt(value.size) / sigma)
    columns = {"time": TIME} | EDGES
    if model == "linear":
        error *= RELATIVE_ERROR
        columns = {"energy": ENERGY}
    noise = error * rng.normal(size=(2, value.size))
    return columns | {
        "q": value.real + noise[0],
        "u": value.imag + noise[1],
        "q_err": error,
        "u_err": error,
    }


def held(fit, truth):
    """For 68% and 99%, whether each interval holds its true value."""

    def holds(name, confidence):
        low, high = fit.interval(name, confidence)
        period = np.pi if name.startswith("pa") and name != "pa_slope" else 0
        return any(low <= truth[name] + n * period <= high for n in (-2, -1, 0, 1))

    return [[holds(name, confidence) for name in truth] for confidence in (0.6827, 0.99)]


def alone(model, sigma, seed):
    rng = np.random.default_rng([seed, int(sigma)])
    truth, value = truth_of(model, rng)
    return held(sp.PolarizationFit(measured(model, value, sigma, rng), model), truth)


def jointly(model, sigma, seed):
    """Three energy bands that turn at one rate, each from its own angle."""
    rng = np.random.default_rng([seed, int(sigma), 1])
    one, value = truth_of(model, rng)
    turns = rng.uniform(-1, 1, 3)
    sets = [measured(model, value * stokes_of(1, turn), sigma / np.sqrt(3), rng) for turn in turns]
    truth = {"pd": PD, "rate": one["rate"]} | {
        f"pa_{k + 1}": one["pa"] + turns[k] for k in range(3)
    }
    return held(sp.PolarizationFit(sets, model, shared=["pd", "rate"]), truth)


def with_prior(model, sigma, seed):
    """The prior is another measurement of PD, as good as this one."""
    rng = np.random.default_rng([seed, int(sigma), 2])
    truth, value = truth_of(model, rng)
    priors = {"pd": (rng.normal(PD, PD / sigma), PD / sigma)}
    return held(sp.PolarizationFit(measured(model, value, sigma, rng), model, priors=priors), truth)


def interval_coverage(trials):
    cases = [(f'`"{model}"`', alone, model, sigmas) for model, sigmas in SIGMAS.items()]
    cases.append(('`"rotation"` of three sets', jointly, "rotation", (30, 8)))
    cases.append(('`"linear"` with a prior', with_prior, "linear", SIGMAS["linear"]))
    for label, trial, model, sigmas in cases:
        for sigma in sigmas:
            one, two = repeat(functools.partial(trial, model, sigma), trials).mean(axis=0)
            text = (
                f"68%: {one.min():.0%} to {one.max():.0%}; 99%: {two.min():.1%} to {two.max():.1%}"
            )
            # A step's time is given the level for a cusp, which within one bin it does not have.
            smooth = one[:-1] if model == "step" else one
            ok = one.min() >= 0.6 and two.min() >= 0.97 and (sigma < 30 or smooth.max() <= 0.77)
            yield Row(
                f"Intervals that hold the truth: {label} at {sigma:g} sigma", trials, text, bool(ok)
            )
