"""Random walks: the coverage of their intervals, and how well they are told from rotations."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from .harness import Row, repeat

DAY = 86400.0
NODES = 16  # in each bin, at which a path is drawn


def uneven_bins(rng, count, span):
    """Edges (2, bin) with gaps of up to half a bin, and a few bins missing altogether."""
    slots = np.sort(rng.choice(count + count // 10, count, replace=False))
    width = span / (count + count // 10)
    return width * np.array([slots, slots + rng.uniform(0.5, 1, count)])


def path(rng, time, rms, timescale):
    """q + iu about zero at rising times, by the exact step of an Ornstein-Uhlenbeck process."""
    memory = np.exp(-np.diff(time, prepend=-np.inf) / timescale)
    kicks = rms * np.sqrt(1 - memory**2) * (rng.standard_normal((time.size, 2)) @ [1, 1j])
    value, values = 0, []
    for kept, kick in zip(memory.tolist(), kicks.tolist(), strict=True):
        value = kept * value + kick
        values.append(value)
    return np.array(values)


def measured(rng, edges, stokes, error):
    """A table of the means of ``stokes(time)`` in bins, with unequal errors about ``error``."""
    nodes = edges[0, :, None] + np.diff(edges, axis=0).T * (np.arange(NODES) + 0.5) / NODES
    value = stokes(nodes.ravel()).reshape(nodes.shape).mean(axis=1)
    errors = error * rng.uniform(0.8, 1.2, (2, value.size))
    q, u = np.array([value.real, value.imag]) + errors * rng.standard_normal(errors.shape)
    columns = {"time": edges.mean(axis=0), "time_low": edges[0], "time_high": edges[1]}
    return columns | {"q": q, "u": u, "q_err": errors[0], "u_err": errors[1]}


def walking(rng, count, span, error, pd, pa, rms, timescale):
    def stokes(time):
        return pd * np.exp(2j * pa) + path(rng, time, rms, timescale)

    return measured(rng, uneven_bins(rng, count, span), stokes, error)


def rotating(rng, count, span, error, pd, rate):
    pa = rng.uniform(-1.5, 1.5)
    edges = uneven_bins(rng, count, span)
    return measured(rng, edges, lambda time: pd * np.exp(2j * (pa + rate * time)), error)


def wandering_events(rms, timescale, rate):
    """2,400 s about q = 0.1, at ``rate`` counts/s in each detector."""
    time = np.arange(2401.0)
    stokes = 0.1 + path(np.random.default_rng(1), time, rms, timescale)
    return forward.observe(
        1, None, lambda t, energy: np.interp(t, time, stokes), gti=[(0, 2400)], rate=rate
    )


def _holds(fit, name, value, confidence):
    low, high = fit.interval(name, confidence)
    return any(low <= value + n * np.pi * (name == "pa") <= high for n in (-1, 0, 1))


def _slack(share, trials):
    """What a run of fewer than 300 trials cannot resolve. At full size the limits are exact."""
    return 0 if trials >= 300 else 3 * np.sqrt(share * (1 - share) / trials)


def walk_coverage(trials):
    # The number of bins, their error, the rms, and the time scale in days, over five days.
    cases = {"high": (150, 0.01, 0.04, 0.15), "marginal": (60, 0.04, 0.02, 0.4)}
    for label, (count, error, rms, days) in cases.items():

        def trial(seed, count=count, error=error, rms=rms, days=days):
            rng = np.random.default_rng([seed, count])
            truth = {"pd": 0.1, "pa": rng.uniform(-1.5, 1.5), "rms": rms, "timescale": days * DAY}
            fit = sp.PolarizationFit(walking(rng, count, 5 * DAY, error, **truth), "walk")
            held = [[_holds(fit, *one, level) for one in truth.items()] for level in (0.6827, 0.99)]
            return [*held, [fit.constrained[name] for name in truth]]

        one, two, claimed = repeat(trial, trials).mean(axis=0)
        ok = one.min() >= 0.60 - _slack(0.68, trials) and two.min() >= 0.97 - _slack(0.99, trials)
        if label == "high":
            ok = ok and one.max() <= 0.77 + _slack(0.68, trials)
        text = f"68%: {one.min():.0%} to {one.max():.0%}; 99%: {two.min():.1%} to {two.max():.1%}; "
        text += f"time scale claimed in {claimed[-1]:.0%}"
        check = f"Intervals that hold the truth: walk, {label} signal-to-noise"
        yield Row(check, trials, text, bool(ok))


def _p_values(table, rng, nulls):
    rotation = sp.PolarizationFit(table, "rotation")
    fits = (sp.PolarizationFit(table, null) for null in nulls)
    return [rotation.compare(fit, rng=rng, n_simulations=199, silent=True).p_value for fit in fits]


def walk_or_rotation(trials):
    """60 bins of error 0.04 over five days."""

    def walk(seed):
        rng = np.random.default_rng([seed, 1])
        truth = {
            "pd": rng.uniform(0, 0.1),
            "pa": rng.uniform(-1.5, 1.5),
            "rms": rng.uniform(0.03, 0.08),
            "timescale": DAY * np.exp(rng.uniform(np.log(0.2), np.log(5))),
        }
        return _p_values(walking(rng, 60, 5 * DAY, 0.04, **truth), rng, ("walk", "constant"))

    def rotation(seed):
        rng = np.random.default_rng([seed, 2])
        table = rotating(rng, 60, 5 * DAY, 0.04, 0.1, np.radians(80) / DAY)
        return _p_values(table, rng, ("walk",))

    passed, against_constant = np.mean(repeat(walk, trials) < 0.01, axis=0)
    text = f"{passed:.1%} against a walk; {against_constant:.0%} against a constant"
    ok = passed <= 0.02 + _slack(0.02, trials)
    yield Row("Walks that pass for rotations at p < 0.01", trials, text, bool(ok))

    found = np.mean(repeat(rotation, trials) < 0.01)
    ok = found >= 0.9 - _slack(0.9, trials)
    check = "Rotations of 80° a day in PD 10% that beat the walk at p < 0.01"
    yield Row(check, trials, f"{found:.1%}", bool(ok))
