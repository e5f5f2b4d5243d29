"""Whole fields of view as mission files, with none of the package's code."""

import numpy as np

from . import forward, products

SPAN = 2000
CENTER = 305 + 297j  # of the source, in pixels
ARCSEC = 1 / 2.6  # pixels
FIELD = 400  # arcsec from the pointing to the detector's edge
CIRCLE_SHARE = np.pi * 60**2 / (2 * FIELD) ** 2  # of the background, in a 60 arcsec circle


def point(size, rng):
    """Offsets in arcseconds, with a King profile."""
    radius = 12 * np.sqrt(1 / (1 - 0.999 * rng.random(size)) - 1)
    return radius * np.exp(2j * np.pi * rng.random(size))


def disc(radius):
    def offsets(size, rng):
        return radius * np.sqrt(rng.random(size)) * np.exp(2j * np.pi * rng.random(size))

    return offsets


def _times(count, shape, rng):
    """``count`` is the mean number where ``shape(time / SPAN)``, at most 1, is always 1."""
    time = rng.uniform(0, SPAN, rng.poisson(count))
    return time[rng.random(time.size) < shape(time / SPAN)] if shape else time


def rows(rng, source, background, *, stokes=0.4, flux=None, flare=None, image=point):
    """One detector's events. ``background`` is the count in a 60 arcsec circle, and mu is 1."""
    own = _times(source, flux, rng)
    other = _times(background / CIRCLE_SHARE, flare, rng)
    evenly = 300 + 300j + ARCSEC * rng.uniform(-FIELD, FIELD, (other.size, 2)) @ [1, 1j]
    place = np.r_[CENTER + ARCSEC * image(own.size, rng), evenly]
    modulation = stokes(own / SPAN) if callable(stokes) else np.full(own.size, stokes)
    angle = forward.draw_angles(np.r_[modulation, np.zeros(other.size)] + 0j, rng)
    time = np.r_[own, other] + products.START
    columns = {
        "TIME": time,
        "PI": rng.integers(50, 200, time.size),
        "X": place.real,
        "Y": place.imag,
        "Q": 2 * np.cos(2 * angle),
        "U": 2 * np.sin(2 * angle),
    }
    return {name: values[np.argsort(time)] for name, values in columns.items()}


def observation(folder, seed, source, background, keep=None, **options):
    """Three files. ``keep(offset from the source in arcseconds, detector)`` cuts them."""
    rng = np.random.default_rng([seed, 3])
    for detector in (1, 2, 3):
        columns = rows(rng, source / 3, background / 3, **options)
        if keep:
            kept = keep((columns["X"] + 1j * columns["Y"] - CENTER) / ARCSEC, detector)
            columns = {name: values[kept] for name, values in columns.items()}
        products.level2(products.level2_name(folder, detector), detector, columns, [(0, SPAN)])
    return str(folder)


def position(east=0.0):
    """(RA, Dec) of the source, or of a place so many arcseconds from it."""
    offset = (CENTER - 300 - 300j - east * ARCSEC) * products.PIXEL
    dec = products.POINTING[1] + offset.imag
    return products.POINTING[0] - offset.real / np.cos(np.radians(dec)), dec
