"""Precession worked out with vectors, and an emitter that uses every term."""

import numpy as np
from scipy.spatial.transform import Rotation


def lopsided(cosine):
    size = np.abs(cosine)
    return size * (1 + 2 * size), 0.6 * (1 - cosine**2), 0.7 * cosine * (1 - cosine**2)


def cycle(phi, inclination, tilt, spin_pa, fraction):
    """The flux and polarised flux. x is north, y is east, and z points at the observer."""
    to_sky = Rotation.from_euler("yz", [inclination, spin_pa])
    spin = to_sky.apply([0, 0, 1])
    nearest = to_sky.apply([-np.sin(tilt), 0, np.cos(tilt)])
    north, east, cosine = Rotation.from_rotvec(np.outer(phi, spin)).apply(nearest).T
    flux, q, u = lopsided(cosine)
    flux = fraction * flux / flux.mean()
    return 1 - fraction + flux, flux * (q + 1j * u) * np.exp(2j * np.arctan2(east, north))
