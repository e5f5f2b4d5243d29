"""The rotating vector model of a pulsar's PA, with or without a steady polarised flux."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..support.parallel import vector_kernel
from .base import AngleModel
from .parameter import Parameter

ORTHOGONAL_MODE = "an orthogonal mode would add 90 deg to spin_pa, which no fit can tell"
_OFF_POLE = 1e-3  # radians between the line of sight and the spin axis, along which PA is undefined
_GUESS_GRID = {
    "inclination": np.radians([4, 12, 25, 40, 55, 72, 90, 108, 125, 140, 155, 168, 176]),
    "obliquity": np.radians([2, 7, 16, 30, 47, 64, 82]),
    "phase0": np.arange(24) / 24,
}


def position_angle(
    phase: np.ndarray, inclination: float, obliquity: float, spin_pa: float, phase0: float
) -> np.ndarray:
    r"""The position angle on the sky of an axis that turns about a spin axis.

    .. math::

        \tan(\chi - \chi_{\rm spin})
        = \frac{-\sin\theta \sin\phi}{\sin i \cos\theta - \cos i \sin\theta \cos\phi}

    Here i is the ``inclination`` of the spin axis to the line of sight, θ the ``obliquity`` of the
    magnetic axis to the spin axis, :math:`\chi_{\rm spin}` is ``spin_pa``, and
    φ = 2π (``phase`` − ``phase0``). Angles are radians, and phases cycles. See Radhakrishnan &
    Cooke (1969), in the form of Poutanen (2020, A&A 641, A166).
    """
    phi = 2 * np.pi * (phase - phase0)
    along_spin = np.sin(inclination) * np.cos(obliquity)
    along_spin = along_spin - np.cos(inclination) * np.sin(obliquity) * np.cos(phi)
    across_spin = -np.sin(obliquity) * np.sin(phi)
    return spin_pa + np.arctan2(across_spin, along_spin)


@vector_kernel
def _mean_directions(values: np.ndarray, cycle: np.ndarray, weights: np.ndarray) -> np.ndarray:
    r"""The mean of exp(2iχ) in each bin, with no trigonometry in the inner loop.

    With y and x the numerator and denominator in `position_angle`,

    .. math:: e^{2i\chi} = e^{2i\chi_{\rm spin}} \, \frac{x^2 - y^2 + 2ixy}{x^2 + y^2}

    The shapes are those of `AngleModel.directions`.
    """
    out = np.empty((len(values), len(cycle)), dtype=np.complex128)
    for row in range(len(values)):
        inclination, obliquity, spin_pa, phase0 = values[row, :4]
        x_mean = math.sin(inclination) * math.cos(obliquity)
        x_amplitude = math.cos(inclination) * math.sin(obliquity)
        y_amplitude = math.sin(obliquity)
        from_phase0 = np.exp(-2j * math.pi * phase0)
        spin_direction = np.exp(2j * spin_pa)
        for n in range(len(cycle)):
            real = 0.0
            imag = 0.0
            for node in range(cycle.shape[1]):
                exp_i_phi = cycle[n, node] * from_phase0
                x = x_mean - x_amplitude * exp_i_phi.real
                y = -y_amplitude * exp_i_phi.imag
                weight = weights[n, node] / (x * x + y * y + 1e-30)
                real += weight * (x * x - y * y)
                imag += weight * 2 * x * y
            out[row, n] = spin_direction * complex(real, imag)
    return out


class RotatingVector(AngleModel):
    """PA follows the projection of the magnetic axis on the sky: see `position_angle`."""

    parameters: tuple[Parameter, ...] = (
        Parameter("inclination", "rad", _OFF_POLE, np.pi - _OFF_POLE, scale=1, isotropic=True),
        Parameter("obliquity", "rad", 0, np.pi / 2, scale=1),
        Parameter.pa("spin_pa"),
        Parameter("phase0", "", 0, 1, scale=0.2, cyclic=True, contrast=14),
    )
    shared = ("inclination", "obliquity", "spin_pa")
    variable = "phase"
    overall_pa = "spin_pa"
    guess_grid = _GUESS_GRID
    note = ORTHOGONAL_MODE
    unresolved_swing = f"{AngleModel.unresolved_swing}; fix the inclination if it is known"

    def polarization(
        self, phase: np.ndarray, pd: ArrayLike, flux: ArrayLike = 1.0, **geometry: float
    ) -> tuple[ArrayLike, ArrayLike]:
        """The given PD, and the PA for the arguments of `position_angle`, whatever the flux."""
        return pd + np.zeros_like(phase), position_angle(phase, **geometry)

    def frame_angle(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        return position_angle(x, *values[:4])

    def directions(self, values: np.ndarray, cycle: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return _mean_directions(np.ascontiguousarray(values), cycle, weights)

    def valley(self, values: np.ndarray) -> np.ndarray:
        """By the hemisphere, by whether PA turns right round, and by the quarter of ``phase0``."""
        inclination, obliquity, _, phase0 = values.T[:4]
        is_southern = inclination > np.pi / 2
        turns_right_round = np.sin(obliquity) > np.sin(inclination)
        return is_southern + 2 * turns_right_round + 4 * (phase0 * 4).astype(int)


class RotatingVectorAndConstant(RotatingVector):
    """The rotating vector plus a polarised flux that does not pulse, such as a wind scatters."""

    needs_flux = True
    steady_flux = ("q_flux", "u_flux")
    parameters = (
        *RotatingVector.parameters,
        Parameter("q_flux", "", -1, 1, scale=0.2, percent=True),
        Parameter("u_flux", "", -1, 1, scale=0.2, percent=True),
    )

    def polarization(
        self,
        phase: np.ndarray,
        pd: ArrayLike,
        flux: ArrayLike = 1.0,
        q_flux: float = 0.0,
        u_flux: float = 0.0,
        **geometry: float,
    ) -> tuple[ArrayLike, ArrayLike]:
        """PD and PA of the sum in `AngleModel`, where ``pd`` is that of the turning part."""
        angle = position_angle(phase, **geometry)
        # Adding in the turning frame keeps PA on the branch of the rotating vector.
        total = pd + (q_flux + 1j * u_flux) / np.asarray(flux) * np.exp(-2j * angle)
        return np.abs(total), angle + np.angle(total) / 2
