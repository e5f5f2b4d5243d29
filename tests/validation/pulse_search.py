"""The pulse search in IXPE's real good time: the periods that it finds, and its false claims."""

import functools

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from ..pulse.test_search import arrivals, dither, red_noise
from .harness import Row, repeat


@functools.cache
def real_gti():
    gti = np.asarray(forward.cen_x3().gti, dtype=float)
    return gti - gti[0, 0]


def pulse_periods(count):
    gti = real_gti()
    span = gti[-1, 1]
    periods = np.geomspace(0.02, 3000, count)

    def trial(seed):
        events = arrivals(seed, forward.pulsed(0.05, 1 / periods[seed]), gti, 500_000)
        found = sp.PulseSearch(events)
        table = found.to_table()
        listed = table["frequency"][table["kind"] == "dither"]
        as_dither = np.any(np.abs(listed - 1 / periods[seed]) * span < 0.5)
        return found.frequency - 1 / periods[seed], found.frequency_err, as_dither

    miss, error, as_dither = repeat(trial, count).T
    found = np.abs(miss) * span < 0.5
    text = f"{found.sum()} found, within {np.max(np.abs(miss[found])) * span:.3f} of a bin; "
    text += f"scatter over error {np.sqrt(np.mean((miss / error)[found] ** 2)):.2f}"
    for period, dithered in zip(periods[~found], as_dither[~found], strict=True):
        text += f"; {period:.4g} s is {'listed as the dither' if dithered else 'missed'}"
    check = "Pulses of 5% rms in 500,000 events, with periods from 0.02 to 3,000 s"
    yield Row(check, count, text, bool(np.all(found | (as_dither > 0)) and found.mean() > 0.9))


def noisy_flux(seed, span):
    """Red noise of 10-50% rms that bends at 0.01-10 mHz, times a dither of 0.3-3% in each line."""
    rng = np.random.default_rng([seed, 1])
    bend = 10 ** rng.uniform(-5, -2)
    slope = rng.uniform(1.3, 2.5)
    noise = red_noise(lambda f: 1 / (1 + (f / bend) ** slope), rng.uniform(0.1, 0.5), span, rng)
    wobble = dither(10 ** rng.uniform(-2.5, -1.5), rng)
    return lambda t: noise(t) * wobble(t)


def pulse_nulls(count):
    gti = real_gti()

    def trial(seed):
        events = arrivals(seed, noisy_flux(seed, gti[-1, 1]), gti, 500_000)
        found = sp.PulseSearch(events)
        return found.ephemeris is not None, "dither" in found.to_table()["kind"]

    claims, named = repeat(trial, count).sum(axis=0)
    text = f"{claims} claimed; the dither is named in {named}"
    yield Row("No pulse, with red noise and dither", count, text, bool(claims <= 0.02 * count))


def pulse_or_qpo(count):
    gti = real_gti()

    def trial(seed):
        rng = np.random.default_rng([seed, 2])
        center = 10 ** rng.uniform(-2.7, 0)
        shape = forward.lorentzian(center, center / 2 / 10 ** rng.uniform(0.5, 1.7))
        flux = red_noise(shape, rng.uniform(0.03, 0.3), gti[-1, 1], rng, step=min(0.1 / center, 1))
        found = sp.PulseSearch(arrivals(seed, flux, gti, 500_000), (1e-4, 3))
        return found.ephemeris is not None, "broad peak" in found.to_table()["kind"]

    claims, named = repeat(trial, count).sum(axis=0)
    text = f"{claims} claimed; a broad peak is listed in {named}"
    check = "No pulse, with a QPO at 0.002-1 Hz, of Q 3-50 and 3-30% rms"
    yield Row(check, count, text, bool(claims <= 0.02 * count))
