"""The analyses that go past one band, each against the loop over Stingray."""

import functools
import time

import matplotlib.pyplot as plt
import numpy as np

import stingray_polarimetry as sp

from .. import forward, unbinned
from .tools import (
    DT,
    baseline_of,
    cpu_seconds,
    one_thread,
    paper_events,
    peak_bytes,
    seconds,
    simulate,
    stingray_loop,
)


@functools.cache
def black_hole():
    """8.3 million events, and the time that Stingray takes on them with 16 s segments."""
    source = sp.QPOSource(1.3, drift=0.15, pa_rms={"qpo": 0.05})
    instrument = sp.Instrument(dead_time=0)
    events = sp.simulate_observation(source, 60e3, 8.3e6 / 60e3, instrument=instrument, rng=1)
    return events, seconds(lambda: stingray_loop(events, events.phi, 16), 1, warm_up=False)


def components():
    events, baseline = black_hole()

    def ours():
        flux = sp.FluxComponents(events, DT, 16, silent=True)
        return sp.ComponentPolarization(events, flux, silent=True)

    took, memory = seconds(ours, 2), peak_bytes(ours)
    work = "8.3 M over 60 ks: a QPO's fit, track and polarisation"
    yield work, f"{took:.2f} s, **{baseline / took:.0f}×**; {memory / 1e6:.0f} MB"


def components_with_soft_photons():
    """On the clock, as the row above is; and in CPU time on one thread, taking turns."""
    source = sp.QPOSource(1.3, drift=0.15, pa_rms={"qpo": 0.05})
    options = {"instrument": sp.Instrument(dead_time=0), "soft_ratio": 0.8, "rng": 1}
    both = sp.simulate_observation(source, 60e3, 8.3e6 / 60e3, **options)
    events, soft = (both.select(energy=band) for band in ((2, 8), (1, 2)))
    del both

    def ours(reference):
        flux = sp.FluxComponents(events, DT, 16, reference=reference, silent=True)
        return sp.ComponentPolarization(events, flux, silent=True)

    memory = peak_bytes(lambda: ours(soft))
    turns = [lambda: stingray_loop(events, events.phi, 16), lambda: ours(None), lambda: ours(soft)]
    with one_thread():
        baseline, plain, took = np.min([list(map(cpu_seconds, turns)) for _ in range(3)], axis=0)
    on_the_clock = seconds(turns[2])
    ratio = seconds(turns[0], 2, warm_up=False) / on_the_clock
    yield "The same with 6.6 M soft photons", f"{on_the_clock:.2f} s, **{ratio:.1f}×** (limit 6)"
    yield (
        "The same with 6.6 M soft photons, in CPU time on one core",
        f"{took:.2f} s, **{baseline / took:.1f}×** ({baseline / plain:.1f}× without them); "
        f"{memory / 1e6:.0f} MB",
    )


def geometry():
    """The unbinned fit gets the same 16 starts, and is timed on two. It makes no profiles."""
    spin, rng = sp.Ephemeris(0, 0.8), np.random.default_rng(1)
    events = sp.reinject(
        paper_events("1.5 M"),
        lambda time, energy: (0.2, unbinned.rotating_vector(spin.phase(time), 1.0, 0.4, 0.3, 0.2)),
        rng=1,
    )
    took = seconds(lambda: sp.PolarizationFit(events, "rvm", ephemeris=spin))
    cost = unbinned.rvm_cost(events, spin.phase(events.time), 32)
    starts = rng.normal([1.0, 0.4, 0.3, 0.2], 0.1, (2, 4))
    baseline = 8 * seconds(lambda: [unbinned.best(cost, x, [0.1] * 4) for x in starts], 1, False)
    work = "1.5 M: a rotating-vector fit, against an event-by-event likelihood"
    yield work, f"{took:.2f} s, **{baseline / took:.0f}×**"


def joint_fit():
    """Ten folds with one geometry and their own phases. The cost must stay under 20 times one's."""
    spin = sp.Ephemeris(0, 1.0)

    def fold(seed):
        def stokes(time, energy):
            return 0.2 * np.exp(2j * unbinned.rotating_vector(time, 1.2, 0.4, 0.5, 0.1 * seed))

        events = forward.observe(seed, forward.pulsed(0.2), stokes, gti=[(0, 500)], mu=0.5)
        return sp.PulseProfile(events, spin)

    folds = [fold(seed) for seed in range(10)]
    for model in ("rvm", "rvm+constant"):
        alone = seconds(lambda m=model: [sp.PolarizationFit(one, m) for one in folds], 1) / 10
        took = seconds(functools.partial(sp.PolarizationFit, folds, model), 1, warm_up=False)
        yield (
            f'A joint `"{model}"` fit of ten folds',
            f"{took:.1f} s, **{took / alone:.0f} times** that of one",
        )


def turning(time, pd, pa, rate):
    return pd, pa + rate * (time - 5e5)


def large_fits():
    """A name, the data, the model and its options, for 10,000 rows and for visits far apart."""
    rng = np.random.default_rng(1)
    x = (np.arange(10_000) + 0.5) / 10_000
    errors = dict.fromkeys(("q_err", "u_err"), np.full(x.size, 0.2))

    def table(value, **columns):
        value = value + rng.normal(0, 0.2, (x.size, 2)) @ [1, 1j]
        return {"q": value.real, "u": value.imag} | errors | columns

    rotation = table(0.1 * np.exp(6j * x), time=1e6 * x)
    yield "10,000 rows", rotation, "rotation", {}
    yield "10,000 rows", table(np.where(x < 0.4, 0.1, 0.1j), time=1e6 * x), "step", {}
    visits = np.concatenate([rng.uniform(0, 1e5, 250_000 // 3) + n * 134 * 86400 for n in range(3)])
    gti = [[n * 134 * 86400, n * 134 * 86400 + 1e5] for n in range(3)]
    phi = rng.vonmises(2e-5 * np.sort(visits), 0.3) / 2
    events = sp.PolarimetricEventList(np.sort(visits), phi=phi, gti=gti, mu=np.full(phi.size, 0.4))
    for model in ("rotation", "step"):
        yield "250,000 events in three visits 134 days apart", events, model, {}
    yield "10,000 rows", rotation, turning, {"start": {"pd": 0.1, "pa": 0.0, "rate": (0, 1e-5)}}
    angle = unbinned.rotating_vector(x, 1.0, 0.4, 0.3, 0.2)
    fold = table(0.6 * np.exp(2j * angle), phase=x, flux=1 + 0.5 * np.cos(2 * np.pi * x))
    for model in ("rvm", "rvm+constant"):
        yield "10,000 rows", fold, model, {}


def fit_and_draw(data, model, options):
    fit = sp.PolarizationFit(data, model, **options)
    fit.compare(sp.PolarizationFit(data, "constant"), rng=1, n_simulations=60, silent=True)
    fit.plot()
    fit.plot_contours(fit.free[-1], fit.free[0])
    plt.close("all")


def fit_memory():
    """The peak over a fit, a comparison and both figures, which must stay under 300 MB."""
    for name, data, model, options in large_fits():
        start = time.process_time()
        memory = peak_bytes(functools.partial(fit_and_draw, data, model, options))
        label = "a function" if callable(model) else f'`"{model}"`'
        yield (
            f"{name}: {label}, compared and drawn",
            f"**{memory / 1e6:.0f} MB**; {time.process_time() - start:.0f} s while traced",
        )


def incoherent():
    events, edges = paper_events("8.3 M"), sp.log_freq_edges(1 / 1024, 32, 20, segment_size=1024)
    took = seconds(lambda: sp.StokesPowerspectrum(events, edges, DT, 1024, silent=True))
    yield (
        "8.3 M: `StokesPowerspectrum`, 20 bands",
        f"{took:.2f} s, **{baseline_of('8.3 M') / took:.0f}×**",
    )

    def spectra(n_events):
        for n in range(4):
            yield sp.PolarimetricLagSpectrum(
                simulate(n_events + 999 * n, 2e4, (1, 1)), (0.9, 1.1), DT, 16
            )

    sizes = [peak_bytes(functools.partial(sp.stack, list(spectra(n)))) for n in (2e5, 2e6)]
    yield (
        "A stack of four observations of 0.2 M, and of 2 M",
        "{:.0f} kB and {:.0f} kB".format(*np.divide(sizes, 1000)),
    )
