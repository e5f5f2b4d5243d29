"""The flux and polarisation of a flat Keplerian ring around a Schwarzschild black hole.

Lengths are in GM/c², and s = 2 / r. A photon leaves the radius r at an angle α to the outward
direction, and reaches an observer who lies at an angle ψ to it. The symbols are those of Poutanen
(2020, A&A 641, A166) and Loktev, Veledina & Poutanen (2022, A&A 660, A25).
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicSpline

# Gives the flux, q and u at cosines, in the frame of the gas.
LocalEmitter = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

_N_RADII = 24
_N_AZIMUTHS = 160
_N_RAYS = 200  # from each radius, between which the bending is interpolated
_N_ALONG_RAY = 48
_LEAST_COSINE = 1e-3  # exactly edge-on, the far side is a point on a caustic


def stokes(
    local: LocalEmitter,
    cosines: np.ndarray,
    inner: float,
    outer: float,
    emissivity: float,
    photon_index: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    r"""The ring's flux, q and u at the ``cosines`` of some inclinations, from 0 to 1.

    .. math:: (F, P) = \frac{\iint (dF, dP) \, r^{1 - k} \, dr \, d\phi}
                            {\iint r^{1 - k} \, dr \, d\phi}

    k is the ``emissivity``, and `_patches` gives dF and dP. A ring so far out that relativity
    does not matter is thus the ``local`` emitter again.
    """
    nodes, weights = leggauss(_N_RADII)
    radii = inner * (outer / inner) ** ((nodes + 1) / 2)  # the integral is over ln r
    radial_weights = weights * radii ** (2 - emissivity)
    radial_weights /= radial_weights.sum()

    # The azimuths crowd behind the hole, where lensing makes a narrow peak.
    even = 2 * np.pi * (np.arange(_N_AZIMUTHS) + 0.5) / _N_AZIMUTHS - np.pi
    phi = even + np.sin(even)
    phi_weights = (1 + np.cos(even)) / _N_AZIMUTHS

    cos_i = np.maximum(cosines, _LEAST_COSINE)[:, None]
    flux = np.zeros(cosines.size)
    polarized = np.zeros(cosines.size, dtype=complex)
    for r, weight in zip(radii, radial_weights, strict=True):
        patch_flux, patch_polarized = _patches(local, r, phi, cos_i, photon_index)
        flux += weight * patch_flux @ phi_weights
        polarized += weight * patch_polarized @ phi_weights
    p = polarized / np.where(flux > 0, flux, 1)
    return flux, p.real, p.imag


def _patches(
    local: LocalEmitter, r: float, phi: np.ndarray, cos_i: np.ndarray, photon_index: float
) -> tuple[np.ndarray, np.ndarray]:
    r"""The flux dF and polarised flux dP of patches at one radius; shape (inclination, azimuth).

    .. math::

        dF = \frac{(\delta \sqrt{1 - s})^{\Gamma + 2}}{\delta \sqrt{1 - s}} \, D \,
             F_0(\delta \cos\zeta), \qquad
        dP = dF \, p_0(\delta \cos\zeta) \, e^{2i (\chi_{\rm GR} + \chi_{\rm SR})}

    :math:`F_0` and :math:`p_0 = q + iu` are the local emitter's, and Γ is the ``photon_index``.
    The azimuth φ is zero on the near side. The steps below define the rest.
    """
    s = 2 / r
    sin_i = np.sqrt(1 - cos_i**2)

    # 1. Light bending, and the lensing factor D = (d cos α / d cos ψ) / (1 - s).
    cos_psi = sin_i * np.cos(phi)
    psi = np.arccos(cos_psi)
    emission_angle = _emission_angle(r)
    alpha = emission_angle(psi)
    cos_alpha = np.cos(alpha)
    sine_ratio = np.sin(alpha) / np.sin(psi)
    lensing = sine_ratio * emission_angle(psi, 1) / (1 - s)

    # 2. The photon's angles to the gas's velocity β (ξ) and to the axis (ζ), and the Doppler δ.
    beta = np.sqrt(s / (2 * (1 - s)))
    cos_xi = -sin_i * np.sin(phi) * sine_ratio
    cos_zeta = cos_i * sine_ratio
    doppler = np.sqrt(1 - beta**2) / (1 - beta * cos_xi)

    # 3. The turns of PA by the bending, and by aberration.
    chi_gr = np.arctan2(
        cos_i * np.sin(phi) * (cos_alpha - cos_psi),
        sin_i * (1 - cos_alpha * cos_psi) + np.cos(phi) * (cos_alpha - cos_psi),
    )
    chi_sr = np.arctan2(-beta * cos_alpha * cos_zeta, 1 - cos_zeta**2 - beta * cos_xi)

    local_flux, q, u = local(np.minimum(doppler * cos_zeta, 1))
    flux = (doppler * np.sqrt(1 - s)) ** (photon_index + 1) * lensing * local_flux
    return flux, flux * (q + 1j * u) * np.exp(2j * (chi_gr + chi_sr))


def _emission_angle(r: float) -> CubicSpline:
    r"""α as a function of ψ, from 0 to π, at a radius of 4 or more.

    .. math:: \psi = \int_0^\alpha \frac{\sqrt{1 - 2w}}{1 - 3w} \, d\alpha', \qquad
              b \, w \sqrt{1 - 2w} = \sin\alpha'

    This is the exact bending integral, taken over the angle α′ that the ray makes with the radius
    on its way out, so that nothing is singular at its closest approach. b is its impact parameter,
    and w is 1 / r along it. The usual approximations fail behind the hole, and with them a ring
    that is inclined by more than 80°.
    """
    largest_impact = r / np.sqrt(1 - 2 / r)
    # The last ray passes outside the photon sphere, at b = 5.196, but is bent beyond ψ = π.
    last_impact = max(5.3, 1.5 * np.sqrt(r))
    alpha = np.linspace(0, np.pi - np.arcsin(last_impact / largest_impact), _N_RAYS)[1:]
    impact = largest_impact * np.sin(alpha)

    nodes, weights = leggauss(_N_ALONG_RAY)
    along_ray = alpha[:, None] * (nodes + 1) / 2
    # The root of the cubic in w that lies outside the photon sphere.
    angle = np.arcsin(np.sqrt(27) * np.sin(along_ray) / impact[:, None])
    w = (1 - 2 * np.cos((np.pi + 2 * angle) / 3)) / 6
    psi = alpha / 2 * ((np.sqrt(1 - 2 * w) / (1 - 3 * w)) @ weights)
    return CubicSpline(np.append(0, psi), np.append(0, alpha))
