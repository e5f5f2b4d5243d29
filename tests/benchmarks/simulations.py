"""The sampler and the re-injection study."""

from functools import partial

import numpy as np

import stingray_polarimetry as sp

from .tools import DT, SETTINGS, one_thread, peak_bytes, seconds, simulate, stingray_loop


def numpy_halley(q, u, rng):
    level = rng.random(q.size)
    phi = np.pi * (level - 0.5)
    for _ in range(3):
        sin, cos = np.sin(2 * phi), np.cos(2 * phi)
        excess = (phi + np.pi / 2 + (q * sin - u * (cos + 1)) / 2) / np.pi - level
        slope, bend = (1 + q * cos + u * sin) / np.pi, 2 * (u * cos - q * sin) / np.pi
        phi -= 2 * excess * slope / (2 * slope**2 - excess * bend)
    return phi


def sampler():
    rng = np.random.default_rng(1)
    q, u = rng.uniform(-0.2, 0.2, (2, 8_300_000))
    baseline, fast = (seconds(partial(draw, q, u, rng)) for draw in (numpy_halley, sp.sample_phi))
    with one_thread():
        slow = seconds(partial(sp.sample_phi, q, u, rng))
    text = f"{1e9 * fast / q.size:.1f} ns an event, **{baseline / fast:.0f}×**; "
    text += f"one thread {baseline / slow:.0f}×"
    yield "`sample_phi` against three NumPy Halley steps", text


def _by_hand(events, model, segment, rng):
    pd, pa = model(events.time, events.energy)
    q, u = (
        events.mu * pd * np.cos(2 * pa) + events.q_sp,
        events.mu * pd * np.sin(2 * pa) + events.u_sp,
    )
    # The model is the same for every realisation, so it stays out of the baseline's time.
    return (
        seconds(
            lambda: [stingray_loop(events, numpy_halley(q, u, rng), segment) for _ in range(2)],
            1,
            False,
        )
        / 2
    )


def study():
    for name, (n_events, exposure, segment, band) in SETTINGS.items():
        events = simulate(n_events, exposure, band, spurious=0.01)
        model = sp.PulseProfile(events, sp.Ephemeris(0, np.mean(band))).model()
        work = partial(
            sp.reinjection_study,
            events,
            model,
            sp.PhiSpectrum(events, band, DT, segment),
            silent=True,
        )
        work(1)
        fast = seconds(partial(work, 100), 1, warm_up=False)
        baseline = 400 * _by_hand(events, model, segment, np.random.default_rng(1))
        yield (
            f"{name}: four scenarios of 100 realisations",
            f"{fast:.1f} s, **{baseline / fast:.0f}×**",
        )
    few, many = (peak_bytes(partial(work, count)) / 1e6 for count in (10, 500))
    yield (
        f"{name}: its memory for 10 and for 500 realisations",
        f"{few:.0f} MB and {many:.0f} MB",
    )
