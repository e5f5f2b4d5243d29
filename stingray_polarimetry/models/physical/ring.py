"""The flux and polarisation of a flat Keplerian ring around a Schwarzschild black hole."""

from collections.abc import Callable

import numpy as np

Local = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

_N_RADII = 24
_N_AZIMUTHS = 128
_LEAST_COSINE = 0.05


def stokes(
    local: Local,
    cosines: np.ndarray,
    inner: float,
    outer: float,
    emissivity: float,
    photon_index: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flux, q and u of a ring, at the cosines of some inclinations."""
    nodes, weights = np.polynomial.legendre.leggauss(_N_RADII)
    r = (inner * (outer / inner) ** ((nodes + 1) / 2))[:, None]
    area = weights[:, None] * r ** (2 - emissivity)
    area /= area.sum()
    phi = 2 * np.pi * (np.arange(_N_AZIMUTHS) + 0.5) / _N_AZIMUTHS
    s = 2 / r
    beta = np.sqrt(s / (2 * (1 - s)))
    out = []
    for cos_i in np.maximum(cosines, _LEAST_COSINE):
        sin_i = np.sqrt(1 - cos_i**2)
        cos_psi = sin_i * np.cos(phi)
        y = 1 - cos_psi
        log = np.log(1 - y / 2) + y / 2
        k = np.e / 100 * s
        cos_alpha = 1 - (1 - s) * y * (1 + (s * y) ** 2 / 112 - k * y * log)
        lensing = 1 + 3 * (s * y) ** 2 / 112 - k * y * (2 * log - y**2 / (2 * (2 - y)))
        ratio = np.sqrt((1 - cos_alpha**2) / (1 - cos_psi**2))
        cos_xi = -sin_i * np.sin(phi) * ratio
        cos_zeta = cos_i * ratio
        doppler = np.sqrt(1 - beta**2) / (1 - beta * cos_xi)
        flux, q, u = local(np.minimum(doppler * cos_zeta, 1))
        flux = flux / doppler * (doppler * np.sqrt(1 - s)) ** (photon_index + 2)
        flux *= lensing * area / np.sqrt(1 - s) / _N_AZIMUTHS
        chi = np.arctan2(
            cos_i * np.sin(phi) * (cos_alpha - cos_psi),
            sin_i * (1 - cos_alpha * cos_psi) + np.cos(phi) * (cos_alpha - cos_psi),
        ) + np.arctan2(-beta * cos_alpha * cos_zeta, 1 - cos_zeta**2 - beta * cos_xi)
        p = (flux * (q + 1j * u) * np.exp(2j * chi)).sum() / flux.sum()
        out.append((flux.sum(), p.real, p.imag))
    flux, q, u = np.transpose(out)
    return flux, q, u
