"""A forward model of a polarimeter that shares no code with the package's simulator."""

import os
from pathlib import Path

import numba
import numpy as np

from stingray_polarimetry import PolarimetricEventList

DATA = (
    Path(os.environ["STINGRAY_POLARIMETRY_DATA"]).resolve()
    if os.environ.get("STINGRAY_POLARIMETRY_DATA")
    else None
)
CEN_X3_CENTER = (170.3018, -60.6258)
IXPE_MJDREF = 57754.00080074074
DEAD_TIME = 1.24e-3


def cen_x3():
    return PolarimetricEventList.from_ixpe(DATA / "01006501", radius=60, center=CEN_X3_CENTER)


def ixpe_mu(energy):
    return np.interp(energy, [2, 2.5, 3, 4, 6, 8], [0.136, 0.239, 0.311, 0.379, 0.466, 0.506])


def draw_angles(modulation, rng):
    """By rejection, from a complex modulation q + iu."""
    phi = np.empty(modulation.size)
    todo = np.arange(phi.size)
    ceiling = 1 + np.abs(modulation).max(initial=0)
    while todo.size:
        trial, m = rng.uniform(-np.pi / 2, np.pi / 2, todo.size), modulation[todo]
        density = 1 + m.real * np.cos(2 * trial) + m.imag * np.sin(2 * trial)
        kept = rng.uniform(0, ceiling, todo.size) < density
        phi[todo[kept]] = trial[kept]
        todo = todo[~kept]
    return phi


@numba.njit(cache=True)
def _recorded(time, dead_time):
    kept, ready = np.zeros(time.size, dtype=np.bool_), -np.inf
    for i in range(time.size):
        if time[i] >= ready:
            kept[i], ready = True, time[i] + dead_time
    return kept


def wave(frequency, lag=0.0):
    """A sinusoid of unit rms, late by a phase."""
    return lambda t: np.sqrt(2) * np.cos(2 * np.pi * frequency * t - lag)


def pulsed(rms, frequency=1.0):
    return lambda t: 1 + rms * wave(frequency)(t)


def noise(power, span, step, rng):
    """Gaussian noise of unit rms. Gives a function that, like `wave`, takes a phase lag."""
    size = round(span / step)
    freq = np.fft.rfftfreq(size, step)
    amplitudes = np.sqrt(power(freq)) * (
        rng.normal(size=freq.size) + 1j * rng.normal(size=freq.size)
    )
    amplitudes[[0, -1]] = 0
    amplitudes /= np.fft.irfft(amplitudes).std()

    def lagged(lag=0.0):
        values = np.fft.irfft(amplitudes * np.exp(-1j * lag))
        return lambda t: values[np.minimum((t / step).astype(int), size - 1)]

    return lagged


def lorentzian(center, half_width):
    return lambda freq: 1 / (1 + ((freq - center) / half_width) ** 2)


def steady(pd, pa):
    return lambda t, energy=None: np.full(np.shape(t), pd * np.exp(2j * pa))


def swinging(signal, pd, pa, pd_rms=0.0, pd_lag=0.0, pa_rms=0.0, pa_lag=0.0):
    """q + iu for a PD and a PA that follow ``signal(lag)``."""
    degree, angle = signal(pd_lag), signal(pa_lag)
    return lambda t, energy=None: (pd + pd_rms * degree(t)) * np.exp(2j * (pa + pa_rms * angle(t)))


def observe(
    seed,
    flux=None,
    stokes=None,
    *,
    gti=((0, 200),),
    rate=200.0,
    n_detectors=3,
    dead_time=0.0,
    mu=1.0,
    pivot=0.0,
    spurious=None,
    level2=False,
    start=0.0,
):
    """Events at ``rate`` counts/s in each detector. The defaults are 50% modulation at 1 Hz.

    ``flux(t)`` is about 1. ``stokes(t, energy)`` and ``spurious(t, detector)`` give q + iu.
    """
    rng, gti = np.random.default_rng(seed), np.array(gti, dtype=float)
    flux, stokes = flux or pulsed(0.5 / np.sqrt(2)), stokes or steady(0.3, 0.5)
    first, last = gti[0, 0], gti[-1, 1]
    peak = 1.05 * flux(np.linspace(first, last, 100_003)).max()
    times, arrived = [], 0
    for _ in range(n_detectors):
        time = np.sort(rng.uniform(first, last, rng.poisson(rate * peak * (last - first))))
        time = time[np.searchsorted(gti.ravel(), time, side="right") % 2 == 1]
        time = time[rng.uniform(0, peak, time.size) < flux(time)]
        arrived += time.size
        times.append(time[_recorded(time, dead_time)])
    detector = np.repeat(np.arange(1, n_detectors + 1), [time.size for time in times])
    time = np.concatenate(times)
    order = np.argsort(time, kind="stable")
    time, detector = time[order], detector[order]
    power = -1.8 - (pivot * (flux(time) - 1) if pivot else 0)
    energy = 2 * (1 + rng.random(time.size) * (4.0**power - 1)) ** (1 / power)
    mu = mu(energy) if callable(mu) else mu
    term = spurious(time, detector) + 0j * time if spurious else 0
    phi = draw_angles(mu * stokes(time, energy) + term, rng)
    columns = {"phi": phi}
    if level2:
        corrected = 2 * np.exp(2j * phi) - term
        columns = {"q": corrected.real, "u": corrected.imag}
    elif spurious:
        columns |= {"q_sp": term.real, "u_sp": term.imag}
    return PolarimetricEventList(
        time + start,
        **columns,
        mu=mu,
        energy=energy,
        detector_id=detector,
        gti=gti + start,
        mjdref=IXPE_MJDREF,
        live_fraction=time.size / arrived,
    )


def over_background(
    seed,
    flux=None,
    stokes=None,
    *,
    background,
    gti=((0, 200),),
    rate=200.0,
    scale=0.25,
    n_detectors=3,
    dead_time=0.0,
    mu=1.0,
    index=2.8,
    background_stokes=0.05j,
    alive=None,
    start=0.0,
):
    """Like `observe`, with ``background`` counts/s a detector under the source and a region for it.

    The background has a flat spectrum in log energy. ``index`` may be a function of time, and
    ``alive(t, detector)`` says when a detector records. Both regions share the dead time.
    """
    rng, gti = np.random.default_rng(seed), np.array(gti, dtype=float)
    flux, stokes = flux or pulsed(0.25), stokes or steady(0.4, 0.5)
    cells = np.concatenate([np.linspace(a, b, int((b - a) / 4) + 2) for a, b in gti])
    low, high = cells[:-1], cells[1:]
    good = np.searchsorted(gti.ravel(), (low + high) / 2) % 2 == 1
    low, width = low[good], (high - low)[good]
    # A ceiling for each few seconds, so that a flare does not slow all the rest.
    ceiling = 1.2 * flux(low[:, None] + width[:, None] * rng.random((low.size, 200))).max(axis=1)

    def arrivals(rates):
        cell = np.repeat(np.arange(low.size), rng.poisson(rates * width))
        return low[cell] + width[cell] * rng.random(cell.size), cell

    rows = []
    for detector in range(1, n_detectors + 1):
        time, cell = arrivals(rate * ceiling)
        parts = [time[rng.random(time.size) * ceiling[cell] < flux(time)]]
        parts += [arrivals(background)[0], arrivals(background / scale)[0]]
        time, kind = np.concatenate(parts), np.repeat([0, 1, 2], list(map(len, parts)))
        order = np.argsort(time)
        order = order[_recorded(time[order], dead_time)]
        if alive:
            order = order[alive(time[order], detector)]
        rows.append([time[order], kind[order], np.full(order.size, detector)])
    time, kind, detector = map(np.concatenate, zip(*rows, strict=True))
    power = np.where(kind == 0, 1 - (index(time) if callable(index) else index), -1e-3)
    energy = 2 * (1 + rng.random(time.size) * (4.0**power - 1)) ** (1 / power)
    mu = mu(energy) if callable(mu) else np.full(time.size, mu)
    phi = draw_angles(mu * np.where(kind == 0, stokes(time, energy), background_stokes), rng)
    columns = {
        "time": time + start,
        "phi": phi,
        "mu": mu,
        "energy": energy,
        "detector_id": detector,
    }
    source, other = (
        PolarimetricEventList(
            **{name: values[region] for name, values in columns.items()},
            gti=gti + start,
            mjdref=IXPE_MJDREF,
        )
        for region in (kind < 2, kind == 2)
    )
    return source.with_background(other, scale) if background else source


def with_angles(events, phi, **changes):
    """The same arrivals with other angles, and any other columns changed."""
    kept = {name: getattr(events, name) for name in ("mu", "energy", "detector_id", "gti")}
    return PolarimetricEventList(events.time, phi=phi, **kept | changes)


def noise_free(flux, stokes, band, dt, segment_size, span, oversampling=8):
    """The source's own Stokes amplitudes, by FFT. The flux rms is binned, as Stingray's is."""
    time = (np.arange(round(span / dt) * oversampling) + 0.5) * dt / oversampling
    intensity, polarization = flux(time), stokes(time)
    mean = np.sum(intensity * polarization) / intensity.sum()
    varying = intensity * (polarization - mean)
    n_samples = round(segment_size / dt) * oversampling
    freq = np.fft.rfftfreq(n_samples, dt / oversampling)
    inside = (freq >= band[0] - 1e-9) & (freq < band[1] - 1e-9)

    def transform(values):
        return np.fft.rfft(values.reshape(-1, n_samples) / intensity.mean())[:, inside] / n_samples

    reference = transform(intensity)
    rms = np.sqrt(2 * np.sum(np.abs(reference) ** 2) / len(reference))
    q, u = (
        2 * np.sum(transform(part).conj() * reference) / len(reference) / rms
        for part in (varying.real, varying.imag)
    )
    cos, sin = mean.real / abs(mean), mean.imag / abs(mean)
    binned = reference * np.sinc(freq[inside] * dt)
    return {
        "flux": np.sqrt(2 * np.sum(np.abs(binned) ** 2) / len(reference)),
        "q": q,
        "u": u,
        "pd": q * cos + u * sin,
        "pa": (u * cos - q * sin) / (2 * abs(mean)),
    }


def assert_same_events(one, other):
    """To rounding, which is all that HENDRICS' netCDF files keep."""
    assert set(one.array_attrs()) == set(other.array_attrs()) and one.timeref == other.timeref
    for name in ("time", "gti", "mjdref", *one.array_attrs()):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-15)
