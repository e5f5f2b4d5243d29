"""A QPO as the precession of a flow that is symmetric about its own axis."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import Self

import numpy as np

from ...exceptions import InvalidArgumentError
from ...support.parallel import vector_kernel
from ..parameter import Parameter
from .base import AmplitudeModel, FluxBands, Prediction
from .cycle import precession_cycle
from .emitter import Emitter, emitter_from, record_of

_N_PHASES = 32
_PHI = 2 * np.pi * (np.arange(_N_PHASES) + 0.5) / _N_PHASES
_WAVES = np.sqrt(2) / _N_PHASES * np.exp(-1j * np.outer(np.arange(3), _PHI))  # by harmonic
_HARMONIC = {"qpo": 1, "harmonic": 2}
_OFF_POLE = 1e-3  # radians between the line of sight and the spin axis
_INCLINATIONS = np.radians(np.arange(5, 180, 10))
_TILTS = np.radians([1, 3, 6, 10, 16, 24, 34, 45, 60, 75])
_DEEPEST_FLUX = 0.7  # the rms of a sine that just reaches zero
_INCLINATION = Parameter(
    "inclination", "rad", _OFF_POLE, np.pi - _OFF_POLE, scale=1, isotropic=True
)


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Precession:
    """Lense-Thirring precession, to fit to a `ComponentPolarization` with `PolarizationFit`.

    The axis of the flow turns about the black hole's spin axis once in each cycle of the QPO. Its
    parameters are the ``inclination`` of the spin axis to the line of sight, the ``tilt`` between
    the two axes, and the position angle ``spin_pa`` of the spin axis, all in radians; and:

    - With an emitter, the ``fraction`` of the flux that precesses. The rest is steady and
      unpolarised. The data are the mean, and the flux rms and amplitudes of the QPO and harmonic.
    - With none, the emitter's ``pd``, and the swings ``pd_swing`` and ``pa_swing`` of its own PD
      and PA, which are positive if in phase with the flux. The data are the mean and the QPO's
      amplitudes. ``tilt`` runs to 45°, and is degenerate with ``inclination``. ``spin_pa``
      includes any steady angle of the emitter's own to its axis, such as 90° for an atmosphere.

    Parameters
    ----------
    emitter : Emitter, optional
        By default only its symmetry is assumed.
    sense : {1, -1}, optional
        The sense of the turn: 1 for an inclination under 90°, and −1 for one over. By default an
        inclination that is fixed or has a prior stands for both itself and 180° less. With no
        emitter it constrains nothing.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> sp.Precession(sense=1)
    Precession(None, sense=1)
    """

    emitter: Emitter | None
    sense: int | None

    def __init__(self, emitter: Emitter | None = None, *, sense: int | None = None) -> None:
        if emitter is not None and not isinstance(emitter, Emitter):
            raise InvalidArgumentError(
                f"emitter must be an Emitter or None; got {type(emitter).__name__}. Wrap a "
                "function "
                "in Emitter, and read a table with Emitter.from_table"
            )
        if sense is not None and (isinstance(sense, bool) or sense not in (1, -1)):
            raise InvalidArgumentError(f"sense must be 1, -1 or None; got {sense!r:.60}")
        object.__setattr__(self, "emitter", emitter)
        object.__setattr__(self, "sense", None if sense is None else int(sense))

    def __repr__(self) -> str:
        return f"Precession({self.emitter!r}, sense={self.sense})"


@vector_kernel
def through_dead_time(
    flux: np.ndarray, polarized: np.ndarray, dead: float
) -> tuple[np.ndarray, np.ndarray]:
    r"""I and P as they are seen, over the mean of that I. Both have the shape (row, phase).

    For the ``dead`` fraction ε, the share of each that is let through is

    .. math:: 1 \Big/ \left( 1 + \frac{\epsilon}{1 - \epsilon} I \right)
    """
    live = 1 / (1 + dead / (1 - dead) * flux)
    for row in range(len(flux)):
        total = 0.0
        for phase in range(flux.shape[1]):
            total += live[row, phase] * flux[row, phase]
        for phase in range(flux.shape[1]):
            live[row, phase] *= flux.shape[1] / total
    return live * flux, live * polarized


def amplitudes_of_cycle(
    flux: np.ndarray, polarized: np.ndarray, harmonics: list[int], dead: float
) -> Prediction:
    r"""What is measured of I and P, which have the shape (row, phase) over one cycle.

    They are taken `through_dead_time`. Then, for n phases and the harmonic k,

    .. math::

        h_k(s) = \frac{\sqrt{2}}{n} \sum_j s_j e^{-i k \phi_j}, \qquad
        {\rm rms} = \frac{|h_k(I)|}{\bar I}, \qquad
        A_q = h_k({\rm Re}\, y)^* \, \frac{h_k(I)}{|h_k(I)|}

    and likewise for u, with y as `base` defines it. No step through PD and PA is made, which
    would be wrong by the square of the swing.
    """
    flux, polarized = through_dead_time(flux, polarized, dead)
    return Prediction(*_harmonics_of(flux, polarized, _WAVES[harmonics]))


@vector_kernel
def _harmonics_of(
    flux: np.ndarray, polarized: np.ndarray, waves: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The sums of `amplitudes_of_cycle`, for ``waves`` with the shape (harmonic, phase)."""
    shape = (len(flux), len(waves))
    mean = np.empty(len(flux), dtype=np.complex128)
    q = np.empty(shape, dtype=np.complex128)
    u = np.empty(shape, dtype=np.complex128)
    rms = np.empty(shape)
    for row in range(len(flux)):
        mean[row] = polarized[row].mean()
        for k in range(len(waves)):
            of_flux = of_q = of_u = 0j
            for phase in range(flux.shape[1]):
                y = polarized[row, phase] - mean[row] * flux[row, phase]
                of_flux += flux[row, phase] * waves[k, phase]
                of_q += y.real * waves[k, phase]
                of_u += y.imag * waves[k, phase]
            rms[row, k] = abs(of_flux)
            direction = of_flux / max(rms[row, k], 1e-300)
            q[row, k] = of_q.conjugate() * direction
            u[row, k] = of_u.conjugate() * direction
    return mean, q, u, rms


@vector_kernel
def _symmetric_cycle(
    values: np.ndarray, phi: np.ndarray, rms: float, sign: float
) -> tuple[np.ndarray, np.ndarray]:
    r"""I and P of `SymmetricPrecession`, with the shape (row, phase).

    With y and x the numerator and denominator in `rotating_vector.position_angle`,

    .. math:: e^{2i\chi} = e^{2i\chi_{\rm spin}} \, (x + iy)^2 / (x^2 + y^2)
    """
    flux = np.empty((len(values), phi.size))
    polarized = np.empty(flux.shape, dtype=np.complex128)
    cos_phi = np.cos(phi)
    sin_phi = np.sin(phi)
    for row in range(len(values)):
        inclination, tilt, spin_pa, pd, pd_swing, pa_swing = values[row]
        tilt = sign * min(tilt, inclination, math.pi - inclination)
        pd_swing = min(max(pd_swing, -pd), pd)
        x_mean = math.sin(inclination) * math.cos(tilt)
        x_amplitude = math.cos(inclination) * math.sin(tilt)
        y_amplitude = math.sin(tilt)
        for phase in range(phi.size):
            x = x_mean - x_amplitude * cos_phi[phase]
            y = -y_amplitude * sin_phi[phase]
            flux[row, phase] = 1 + math.sqrt(2) * rms * cos_phi[phase]
            size = flux[row, phase] * (pd + pd_swing * cos_phi[phase]) / max(x * x + y * y, 1e-300)
            angle = 2 * (spin_pa + pa_swing * cos_phi[phase])
            own = complex(size * math.cos(angle), size * math.sin(angle))
            polarized[row, phase] = own * complex(x * x - y * y, 2 * x * y)
    return flux, polarized


class PrecessionModel(AmplitudeModel):
    """What the two forms have in common. `sign` is the choice that no parameter makes."""

    name = "precession"
    shared = ("inclination", "tilt", "spin_pa")
    contour_parameters = ("inclination", "tilt")
    sign = 0

    def cycle(
        self, values: np.ndarray, phi: np.ndarray, bands: FluxBands
    ) -> tuple[np.ndarray, np.ndarray]:
        """I and P, with the shape (row, phase). ``phi`` covers one cycle evenly."""
        raise NotImplementedError

    def predict(self, values: np.ndarray, bands: FluxBands) -> Prediction:
        harmonics = [_HARMONIC[name] for name in bands.names]
        found = amplitudes_of_cycle(*self.cycle(values, _PHI, bands), harmonics, bands.dead)
        return found if self.predicts_flux else found._replace(flux_rms=None)

    def _with_signs(self, *signs: int) -> list[Self]:
        models = [copy.copy(self) for _ in signs]
        for model, sign in zip(models, signs, strict=True):
            model.sign = sign
        return models


class EmitterPrecession(PrecessionModel):
    """`precession_cycle`. A `sign` of ±1 moves the inclination under or over 90°."""

    components = ("qpo", "harmonic")
    predicts_flux = True
    pairs = (("fraction", "spin_pa"),)
    note = "it assumes this emitter, and that all of the polarised flux precesses"

    def __init__(self, emitter: Emitter, sense: int | None) -> None:
        self.emitter = emitter
        self.sense = sense
        self.guess_grid = {"inclination": _INCLINATIONS, "tilt": _TILTS}
        self.parameters = (
            _INCLINATION,
            Parameter("tilt", "rad", 0, np.pi / 2, scale=0.3),
            Parameter.pa("spin_pa"),
            Parameter("fraction", "", 0, 1, scale=1, percent=True),
        )

    @property
    def options(self) -> dict[str, object]:
        return {"emitter": record_of(self.emitter), "sense": self.sense}

    def branches(self, held: frozenset[str]) -> list[Self]:
        """Neither an orbit nor a jet tells the sense, and the wrong one gives a false limit."""
        if self.sense is None:
            return self._with_signs(1, -1) if "inclination" in held else [self]
        (model,) = self._with_signs(self.sense)
        if "inclination" not in held:
            end = {"high": np.pi / 2} if self.sense == 1 else {"low": np.pi / 2}
            inclination = dataclasses.replace(_INCLINATION, **end)  # type: ignore[arg-type]
            model.parameters = (inclination, *self.parameters[1:])
        return [model]

    def cycle(
        self, values: np.ndarray, phi: np.ndarray, bands: FluxBands
    ) -> tuple[np.ndarray, np.ndarray]:
        inclination, tilt, spin_pa, fraction = values.T[..., None]
        if self.sign:
            inclination = np.pi / 2 - self.sign * np.abs(np.pi / 2 - inclination)
        return precession_cycle(self.emitter, phi, inclination, tilt, spin_pa, fraction)


class SymmetricPrecession(PrecessionModel):
    r"""Any emitter that is symmetric about its axis, to first order in what it does itself.

    All of that is even in the phase φ, so only the tilt can move PA a quarter cycle from the flux:

    .. math::

        I = 1 + \sqrt{2} \, r \cos\phi, \qquad
        P = I \, ({\rm pd} + {\rm pd\_swing} \cos\phi) \,
            e^{2i (\chi + {\rm pa\_swing} \cos\phi)}

    r is the measured rms of the flux. χ is the `position_angle` of the axis at φ, if the flux peaks
    when the axis is nearest to us, and otherwise at φ + π. That is the `sign`.

    An axis that circles the line of sight, or a PD that changes sign, can put all of a large swing
    into the harmonic, which is not fitted, and so would pass for no swing at all. So a tilt beyond
    the line of sight counts as one that just reaches it, and likewise a PD that would pass zero.
    """

    components = ("qpo",)
    pairs = (("pd", "spin_pa"),)
    note = (
        "it assumes a symmetric emitter whose PD keeps its sign, and that all of the polarised "
        "flux precesses"
    )
    parameters = (
        _INCLINATION,
        Parameter("tilt", "rad", 0, np.pi / 4, scale=0.3),
        Parameter.pa("spin_pa"),
        Parameter.pd(),
        Parameter("pd_swing", "", -1, 1, scale=1, percent=True),
        Parameter("pa_swing", "rad", -np.pi / 4, np.pi / 4, scale=1),
    )

    def __init__(self) -> None:
        self.guess_grid = {"inclination": _INCLINATIONS[2::3], "tilt": _TILTS[:7]}

    def branches(self, held: frozenset[str]) -> list[Self]:
        return self._with_signs(1, -1)

    def n_degenerate(self, held: frozenset[str]) -> int:
        return 0 if held & {"inclination", "tilt"} else 1

    def cycle(
        self, values: np.ndarray, phi: np.ndarray, bands: FluxBands
    ) -> tuple[np.ndarray, np.ndarray]:
        rms = min(float(bands.rms[0]), _DEEPEST_FLUX) if bands.rms.size else 0.0
        sign = -1.0 if self.sign < 0 else 1.0  # a negative tilt is half a cycle later
        return _symmetric_cycle(np.ascontiguousarray(values), phi, rms, sign)


def precession_model(
    emitter: Emitter | Mapping[str, object] | None = None, sense: int | None = None
) -> PrecessionModel:
    """For the arguments of `Precession`, or for the options that a file holds."""
    if emitter is None:
        return SymmetricPrecession()
    return EmitterPrecession(
        emitter if isinstance(emitter, Emitter) else emitter_from(emitter), sense
    )
