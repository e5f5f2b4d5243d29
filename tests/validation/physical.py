"""Fits of precession and of an echo, against events from forward models that use no amplitudes.

The modulation factor is 1, so a second here tells as much as 11 s would at IXPE's 0.3.
"""

import functools

import numpy as np

import stingray_polarimetry as sp

from .. import physical_model
from ..physical_model import Flow, fan, slab
from .harness import Row, repeat, uniform, within

ANALYSIS = (1 / 16, 16)
SWIFT_TILTS = (0, 2, 5, 10)  # degrees
SWIFT_INCLINATION = np.radians(45)
OCTAVES = 2.0 ** np.arange(-4, 3)
ECHO = {"delay": 0.4, "fraction": 0.3, "pd": 0.5, "pa": 0.2, "delayed_pd": 0.7, "delayed_pa": 1.4}
_REDRAWS = 10  # sets of angles for each light curve at Swift J1727's rate


def pulls_of(fit, truth):
    """In units of the 68% interval's reach on the side of the truth."""
    pulls = []
    for name, true in truth.items():
        value = fit.values[name]
        miss = value - true
        if name.endswith("pa"):
            miss = (miss + np.pi / 2) % np.pi - np.pi / 2
        low, high = fit.intervals[name]
        reach = value - low if miss > 0 else high - value
        pulls.append(miss / reach if fit.constrained[name] else np.nan)
    return pulls


def pull_row(label, names, pulls):
    """A mean under 0.3 and a width of 0.85 to 1.2, or what so few trials can resolve."""
    count = len(pulls)
    mean = pulls.mean(axis=0)
    width = pulls.std(axis=0)
    each = zip(names, mean, width, strict=True)
    text = "; ".join(f"`{name}` {m:+.2f} ± {w:.2f}" for name, m, w in each)
    ok = within(mean, 0, 0.3, count**-0.5) and within(width, 1.025, 0.175, (2 * count) ** -0.5)
    return Row(label, count, text, ok)


def measured_flow(flow, rng, span=1024, energy_edges=None):
    """At 200 counts/s, with 20% dead time, a drifting QPO, broad-band noise and a background."""
    photons, phase = physical_model.precessing(flow, rng, span=span, rate=200)
    events = photons.events(flow.stokes_at(phase), rng)
    flux = sp.FluxComponents(events, *ANALYSIS, silent=True)
    return sp.ComponentPolarization(events, flux, energy_edges=energy_edges, silent=True)


def precession_pulls(trials):
    """Seeds alternate between the two senses of the turn, which the fits are not told.

    With no emitter they also alternate between one that is brightest face-on and one that is not.
    """
    inclination = 1.0
    tilt = 0.12

    def with_emitter(seed):
        rng = np.random.default_rng([seed, 1])
        own = (inclination, np.pi - inclination)[seed % 2]
        flow = Flow(slab, own, tilt, rng.uniform(-1.5, 1.5), fraction=0.8)
        found = measured_flow(flow, rng)
        model = sp.Precession(sp.Emitter(slab))
        truth = {"tilt": tilt, "spin_pa": flow.spin_pa, "fraction": flow.fraction}
        free = sp.PolarizationFit(found, model)
        held = sp.PolarizationFit(found, model, fixed={"inclination": inclination})
        pulls = pulls_of(free, truth | {"inclination": own}) + pulls_of(held, truth)
        return found.pa_rms[0] / found.pa_rms_err[0], free.p_value, *pulls

    def without(seed):
        rng = np.random.default_rng([seed, 2])
        own = (inclination, np.pi - inclination)[seed % 2]
        flow = Flow((slab, fan)[seed // 2 % 2], own, tilt, rng.uniform(-1.5, 1.5))
        found = measured_flow(flow, rng)
        fit = sp.PolarizationFit(found, sp.Precession(), fixed={"inclination": inclination})
        pulls = pulls_of(fit, flow.symmetric_truth())
        return found.pa_rms[0] / found.pa_rms_err[0], fit.p_value, *pulls

    names = ["tilt", "spin_pa", "fraction"]
    found = repeat(with_emitter, trials)
    label = f"Pulls of precession with an emitter, at {found[:, 0].mean():.0f} sigma"
    yield pull_row(label, [*names, "inclination"], found[:, 2:6])
    yield pull_row("The same with the inclination fixed", names, found[:, 6:])
    yield uniform("Its goodness of fit", found[:, 1])

    found = repeat(without, trials)
    label = f"Pulls of precession with no emitter, at {found[:, 0].mean():.0f} sigma"
    yield pull_row(label, ["tilt", "spin_pa", "pd", "pd_swing", "pa_swing"], found[:, 2:])
    yield uniform("Its goodness of fit", found[:, 1])


def swift_flow(tilt, inclination=SWIFT_INCLINATION, spin_pa=0.0):
    """Swift J1727.8-1613's PD of 4.3%, and its QPO's rms of 12% whatever the tilt."""

    def emitter(cosine):
        return 1 + 0 * cosine, 0.043 * (1 - cosine**2) / np.sin(inclination) ** 2, 0

    return Flow(emitter, inclination, np.radians(tilt), spin_pa, ripple=0.12)


@functools.lru_cache(maxsize=1)
def swift_arrivals(seed):
    """2,048 s at 150 counts/s after 6% dead time, and the fit of the flux, which uses no angles."""
    rng = np.random.default_rng([seed, 3])
    flow = swift_flow(0)
    photons, phase = physical_model.precessing(
        flow, rng, span=2048, rate=160, dead_fraction=0.06, background=0
    )
    events = photons.events(flow.stokes_at(phase), rng)
    return photons, phase, sp.FluxComponents(events, *ANALYSIS, silent=True)


def measured_swift(tilt, seed):
    """Fresh angles for each seed and tilt. The sense of the turn alternates."""
    photons, phase, flux = swift_arrivals(seed // _REDRAWS)
    rng = np.random.default_rng([seed, 4, tilt])
    inclination = (SWIFT_INCLINATION, np.pi - SWIFT_INCLINATION)[seed % 2]
    flow = swift_flow(tilt, inclination, rng.uniform(-1.5, 1.5))
    return sp.ComponentPolarization(photons.events(flow.stokes_at(phase), rng), flux, silent=True)


def tilt_limits(trials):
    """The fit has no emitter, and the true inclination. Steady polarisation is a tilt of zero."""

    def trial(seed):
        ends = []
        for tilt in SWIFT_TILTS:
            found = measured_swift(tilt, seed)
            fit = sp.PolarizationFit(
                found, sp.Precession(), fixed={"inclination": SWIFT_INCLINATION}
            )
            ends += fit.interval("tilt", 0.99)
            if tilt == 0:
                null = sp.PolarizationFit(found, "constant")
                p_value = fit.compare(null, rng=seed, n_simulations=199, silent=True).p_value
        return p_value, *np.degrees(ends)

    found = repeat(trial, trials)
    for tilt, (low, high) in zip(SWIFT_TILTS, found[:, 1:].T.reshape(-1, 2, trials), strict=True):
        under_limit = np.mean(tilt <= high)
        inside = np.mean((low <= tilt + 1e-6) & (tilt <= high))
        text = f"under the limit in {under_limit:.1%}, inside the interval in {inside:.1%}; "
        text += f"median limit {np.median(high):.1f}°"
        ok = under_limit >= 0.98 and inside >= min(0.98, 0.99 - 3 * np.sqrt(0.0099 / trials))
        yield Row(f"A tilt of {tilt}° in Swift J1727, at 99%", trials, text, bool(ok))
    # Spread each p-value evenly over its step of 1 / 200.
    p_values = found[:, 0] - np.random.default_rng(0).random(trials) / 200
    yield uniform('Precession against `"constant"`, for steady polarisation', p_values)


def rising_share(energy):
    """The share of photons that come late, in the bands 2-5 and 5-8 keV."""
    return np.where(energy < 5, 0.15, 0.45)


def measured_echo(rng, shape="delay", *, span=1024, source=None, **options):
    """In bands an octave wide, at 300 counts/s."""
    events = physical_model.echoing(rng, shape, span=span, rate=300, **ECHO | (source or {}))
    return sp.PolarimetricLagSpectrum(events, OCTAVES, 1 / 32, 32, silent=True, **options)


def echo_delays(trials):
    by_energy = {"source": {"fraction": rising_share}, "energy_edges": [2, 5, 8]}
    shares = {"delay": ECHO["delay"], "fraction_1": 0.15, "fraction_2": 0.45}
    spoilt = {"source": {"dead_fraction": 0.2, "background": 0.05}}
    tail = {name: value for name, value in ECHO.items() if name != "fraction"}
    cases = {
        "a sharp echo": ("delay", {}, ECHO, None),
        "the same with 20% dead time and a background": ("delay", spoilt, ECHO, None),
        "a tail with its fraction fixed": ("tail", {}, tail, {"fraction": ECHO["fraction"]}),
        "a share that rises with energy": ("delay", by_energy, shares, None),
        "the same against a `ref_band`": ("delay", by_energy | {"ref_band": (2, 5)}, shares, None),
    }
    for number, (label, (shape, options, truth, fixed)) in enumerate(cases.items()):

        def trial(seed, number=number, shape=shape, options=options, truth=truth, fixed=fixed):
            rng = np.random.default_rng([seed, 5, number])
            span = 4096 if shape == "tail" else 2048  # a tail's delay is less well measured
            lags = measured_echo(rng, shape, span=span, **options)
            fit = sp.PolarizationFit(lags, sp.Echo(shape), fixed=fixed)
            return fit.values["delay"] / truth["delay"] - 1, *pulls_of(fit, truth)

        found = repeat(trial, trials)
        bias = found[:, 0].mean()
        error = found[:, 0].std() / np.sqrt(trials)
        text = f"{bias:+.1%} ± {error:.1%}"
        yield Row(
            f"The delay's bias in octaves: {label}", trials, text, within(bias, 0, 0.03, error)
        )
        yield pull_row("Its pulls", list(truth), found[:, 1:])
