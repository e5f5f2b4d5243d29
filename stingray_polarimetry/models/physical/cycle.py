"""The flux and the polarised flux of an emitter whose axis precesses."""

import numpy as np

from ..rotating_vector import position_angle
from .emitter import Emitter

Angles = float | np.ndarray

_SOME_COSINES = np.linspace(0, 1, 16)
_FLUX_FLOOR = 1e-10  # of the emitter's typical flux, so that one that is never seen gives no 0 / 0


def precession_cycle(
    emitter: Emitter,
    phi: np.ndarray,
    inclination: Angles,
    tilt: Angles,
    spin_pa: Angles,
    fraction: float | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    r"""The flux I, whose mean is 1, and the polarised flux P = I (q + iu), over one cycle.

    .. math::

        c = \cos i \cos\theta + \sin i \sin\theta \cos\phi, \qquad
        I = 1 - f + f \, \frac{F(c)}{\bar F}, \qquad
        P = f \, \frac{F(c)}{\bar F} \, [q(c) + i u(c)] \, e^{2i\chi}

    The emitter gives F, q and u at the cosine c between its axis and the line of sight, and a bar
    is the mean over the cycle. i is the ``inclination`` of the spin axis, θ the ``tilt`` of the
    emitter's axis from it, and χ the `position_angle` of the emitter's axis. The ``fraction`` f of
    the flux precesses, and the rest is steady and unpolarised. See :doc:`/method/physics`.

    ``phi`` has the shape (n,), and covers one cycle evenly. The other four are numbers, or have the
    shape (row, 1). Angles are radians. I and P have the shape (row, n), with one row for numbers.
    """
    phi = np.asarray(phi)[None, :]
    cosine = np.cos(inclination) * np.cos(tilt) + np.sin(inclination) * np.sin(tilt) * np.cos(phi)
    flux, q, u = emitter(cosine)
    flux = flux + _FLUX_FLOOR * emitter(_SOME_COSINES)[0].max()
    precessing = fraction * flux / flux.mean(axis=-1, keepdims=True)
    chi = position_angle(phi / (2 * np.pi), inclination, tilt, spin_pa, 0.0)  # type: ignore[arg-type]
    polarized = precessing * (q + 1j * u) * np.exp(2j * chi)
    total = np.broadcast_to(1 - fraction + precessing, polarized.shape)
    return total.copy(), polarized
