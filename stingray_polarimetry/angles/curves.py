"""The rms and phase against angle that a given variation of Stokes parameters implies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from .. import stokes
from ..exceptions import InsufficientDataError
from ..storage.migrations import State
from ..storage.results import Result
from ..support import plotting
from ..support.plotting import Drawn, Panels
from .spectrum import PhiSpectrum, subject_of


@dataclass(repr=False, eq=False, kw_only=True)
class PhiCurves(Result):
    """A prediction of a `PhiSpectrum`, from a fold or from a `PolarimetricLagSpectrum`.

    Attributes
    ----------
    phi : numpy.ndarray
        The spectrum's band centres, in radians.
    mu : float
        The modulation factor used; NaN, as are the curves, if a fit did not constrain it.
    mu_err : float or None
        Its error, if it was fitted.
    scale : float
        The factor that brought a fold's pulse to the measured rms; otherwise 1.
    chi2, dof : float, int
        Against the measured spectrum, on its per-event errors.
    """

    phi: np.ndarray
    mu: float
    mu_err: float | None = None
    scale: float
    chi2: float = np.nan
    dof: int = 0
    _mean: np.ndarray  # q and u
    _amplitude: np.ndarray  # complex, of q and u
    _flux: complex  # the rms and lag of the whole subject

    def _pack(self) -> State:
        return {"_mean": self._mean, "_amplitude": self._amplitude, "_flux": self._flux}

    def _unpack(self, state: State) -> None:
        self._mean = state["_mean"]
        self._amplitude = state["_amplitude"]
        self._flux = state["_flux"]

    def _at(self, phi: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return _curve(phi, self.phi.size, self.mu, self._mean, self._amplitude, self._flux)

    @property
    def rms(self) -> np.ndarray:
        """The predicted fractional rms at ``phi``."""
        return np.abs(self._at(self.phi))

    @property
    def phase_lag(self) -> np.ndarray:
        """The predicted lag at ``phi``, in radians."""
        return np.angle(self._at(self.phi))

    def _mu_text(self) -> str:
        if np.isnan(self.mu):
            return "not constrained"
        return f"{self.mu:.3f}" + ("" if self.mu_err is None else f" ± {self.mu_err:.3f}")

    def _describe(self) -> str:
        fit = f"chi2 {self.chi2:.1f}/{self.dof}"
        return f"mu {self._mu_text()}, amplitude scale {self.scale:.3f}, {fit}"

    def __repr__(self) -> str:
        return f"<PhiCurves: {self.settings['label']}; {self._describe()}>"

    def to_table(self) -> Table:
        """A row for each angle band, with μ, the scale and χ² in ``meta``."""
        table = self._table(
            {"phi": (self.phi, "rad"), "rms": (self.rms, ""), "phase_lag": (self.phase_lag, "rad")}
        )
        table.meta["summary"] = {
            n: getattr(self, n) for n in ("mu", "mu_err", "scale", "chi2", "dof")
        }
        return table

    def plot(self, ax: Panels = None, **style: Any) -> Drawn:
        """Draw on the axes that `PhiSpectrum.plot` returned, or on new ones, and return them.

        Other keywords go to matplotlib's ``plot``.
        """
        axes = plotting.angle_panels(ax)
        phi = np.linspace(-np.pi / 2, np.pi / 2, 181)
        fitted = self.mu_err is not None
        relation = "=" if np.isfinite(self.mu) else "is"
        defaults = {
            "label": f"{self.settings['label']}, μ {relation} {self._mu_text()}",
            "color": plotting.RED if fitted else plotting.BLUE,
            "linestyle": "-." if fitted else "--",
        }
        curve = self._at(phi)
        plotting.angle_curves(axes, phi, np.abs(curve), np.angle(curve), **defaults | style)
        return plotting.drawn(axes)


def _curve(
    phi: np.ndarray, n_phi: int, mu: float, mean: np.ndarray, amplitude: np.ndarray, flux: complex
) -> np.ndarray:
    r"""The complex rms, :math:`{\rm rms} \, e^{i \, {\rm lag}}`, in bands centred on ``phi``.

    By equations 2, 6 and 7 of Ewing et al. (2025), a band's rate is proportional to
    :math:`I \, (1 + h_q q + h_u u)`. Its variation over its mean is

    .. math:: A_I + \frac{h_q A_q + h_u A_u}{1 + h_q \bar{q} + h_u \bar{u}} \, \frac{A_I}{|A_I|},
              \qquad (h_q, h_u) = \mu \; {\rm sinc} \frac{\pi}{J} \; (\cos 2\phi, \; \sin 2\phi)

    for :math:`J` bands. :math:`A_I` is ``flux``, and ``mean`` holds :math:`\bar{q}` and
    :math:`\bar{u}`. ``amplitude`` holds :math:`A_q` and :math:`A_u`, whose phases count from the
    flux's; the last factor makes them count from the reference's.
    """
    response = mu * stokes.band_harmonics(phi, n_phi)
    return flux + amplitude @ response / (1 + mean @ response) * flux / abs(flux)


@dataclass
class Response:
    """How q and u follow the flux in a spectrum's band."""

    spectrum: PhiSpectrum
    mean: np.ndarray  # q and u
    amplitude: np.ndarray  # complex, of q and u
    scale: float = 1

    def __post_init__(self) -> None:
        if not np.isfinite([self.spectrum.flux_rms, *self.mean, *self.amplitude]).all():
            raise InsufficientDataError("the flux does not vary in this band: nothing to predict")

    def curves(self, mu: float, label: str) -> PhiCurves:
        """The prediction for a modulation factor."""
        spectrum = self.spectrum
        subject = subject_of(spectrum)
        # The bands' errors leave out what they share, so the curves take that from the data.
        flux = subject.cross * subject.rms_scale
        curve = _curve(spectrum.phi, spectrum.phi.size, mu, self.mean, self.amplitude, flux)
        residuals = spectrum.cross - curve / subject.rms_scale
        pulls = subject.along_and_across(residuals) / subject.band_errors
        return PhiCurves(
            settings=spectrum.settings | {"label": label},
            provenance=spectrum.provenance,
            phi=spectrum.phi,
            mu=float(mu),
            scale=float(self.scale),
            chi2=float(np.nansum(pulls**2)),
            dof=int(np.isfinite(pulls).sum()) - 2,
            _mean=np.array(self.mean, dtype=float),
            _amplitude=np.array(self.amplitude, dtype=complex),
            _flux=flux,
        )
