"""The rotating vector model of a pulsar's PA, with or without a steady polarised flux."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError
from ..support.parallel import vector_kernel
from .base import AngleModel
from .parameter import Parameter

ORTHOGONAL_MODE = "an orthogonal mode would add 90 deg to spin_pa, which no fit can tell"
_MAIN_MODE = (
    "spin_pa is that of the mode whose mean PD is positive, in the first set if there are several; "
    "the other mode would add 90 deg"
)
_OFF_POLE = 1e-3  # radians between the line of sight and the spin axis, along which PA is undefined
_GUESS_GRID = {
    "inclination": np.radians([4, 12, 25, 40, 55, 72, 90, 108, 125, 140, 155, 168, 176]),
    "obliquity": np.radians([2, 7, 16, 30, 47, 64, 82]),
    "phase0": np.arange(24) / 24,
}
_GEOMETRY = (
    Parameter("inclination", "rad", _OFF_POLE, np.pi - _OFF_POLE, scale=1, isotropic=True),
    Parameter("obliquity", "rad", 0, np.pi / 2, scale=1),
    Parameter.pa("spin_pa"),
    Parameter("phase0", "", 0, 1, scale=0.2, cyclic=True, contrast=14),
)
_STEADY_FLUX = (
    Parameter("q_flux", "", -1, 1, scale=0.2, percent=True),
    Parameter("u_flux", "", -1, 1, scale=0.2, percent=True),
)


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
    """The rotating vector model of a pulsar's PA, to pass to `PolarizationFit`.

    PA follows the projection of the magnetic axis on the sky. The parameters are ``inclination``,
    ``obliquity`` and ``spin_pa`` in radians, and ``phase0`` in cycles. ``"rvm"`` stands for
    ``RotatingVector()``, and ``"rvm+constant"`` for ``RotatingVector(constant=True)``.

    The model does not predict PD. That is free in each bin; or, with either option, a Fourier
    series in phase whose order the data choose.

    Parameters
    ----------
    constant : bool
        Add a polarised flux that does not pulse, such as a wind scatters. Its parameters are
        ``q_flux`` and ``u_flux``, as fractions of the mean flux.
    orthogonal_modes : bool
        Let PD change sign, so that PA may jump by 90° for part of the cycle. ``spin_pa`` is then
        that of the mode whose mean PD is positive; in a joint fit that shares it, in the first set.

    Notes
    -----
    The two arguments are kept as attributes. All other members serve the fitter, and may change.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> sp.RotatingVector(orthogonal_modes=True)
    RotatingVector(constant=False, orthogonal_modes=True)
    """

    shared = ("inclination", "obliquity", "spin_pa")
    variable = "phase"
    overall_pa = "spin_pa"
    guess_grid = _GUESS_GRID
    unresolved_swing = f"{AngleModel.unresolved_swing}; fix the inclination if it is known"

    def __init__(self, *, constant: bool = False, orthogonal_modes: bool = False) -> None:
        for name, value in (("constant", constant), ("orthogonal_modes", orthogonal_modes)):
            if not isinstance(value, bool | np.bool_):
                raise InvalidArgumentError(f"{name} must be True or False; got {value!r:.60}")
        self.constant = bool(constant)
        self.orthogonal_modes = bool(orthogonal_modes)
        self.name = "rvm+constant" if constant else "rvm"
        self.note = _MAIN_MODE if orthogonal_modes else ORTHOGONAL_MODE
        self.parameters = _GEOMETRY + _STEADY_FLUX if constant else _GEOMETRY
        self.steady_flux = ("q_flux", "u_flux") if constant else ()
        self.needs_flux = self.constant

    def __repr__(self) -> str:
        return f"RotatingVector(constant={self.constant}, orthogonal_modes={self.orthogonal_modes})"

    @property
    def options(self) -> dict[str, object]:
        """The arguments that make this model again, where its name does not tell them."""
        if not self.orthogonal_modes:
            return {}
        return {"constant": self.constant, "orthogonal_modes": True}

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
        if self.is_plain:
            return pd + np.zeros_like(phase), angle
        # Adding in the turning frame keeps PA on the branch of the rotating vector.
        total = pd + (q_flux + 1j * u_flux) / np.asarray(flux) * np.exp(-2j * angle)
        return np.abs(total), angle + np.angle(total) / 2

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


RotatingVectorAndConstant = functools.partial(RotatingVector, constant=True)
