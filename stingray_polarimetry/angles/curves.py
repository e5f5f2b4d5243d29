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
from .spectrum import PhiSpectrum


@dataclass(repr=False, eq=False, kw_only=True)
class PhiCurves(Result):
    """A prediction of a `PhiSpectrum`, from a fold or from a `PolarimetricLagSpectrum`.

    Attributes
    ----------
    phi : numpy.ndarray
        The spectrum's band centres, in radians.
    rms, phase_lag : numpy.ndarray
        The predicted fractional rms, and lag in radians, at ``phi``.
    mu : float
        The modulation factor used.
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

    @classmethod
    def _over(
        cls,
        spectrum: PhiSpectrum,
        mean: Any,
        amplitude: Any,
        mu: float,
        label: str,
        scale: float = 1,
    ) -> "PhiCurves":
        if not np.isfinite([spectrum.flux_rms, *mean, *amplitude]).all():
            raise InsufficientDataError("the flux does not vary in this band: nothing to predict")
        curves = cls(
            settings=spectrum.settings | {"label": label},
            provenance=spectrum.provenance,
            phi=spectrum.phi,
            mu=float(mu),
            scale=float(scale),
            _mean=np.array(mean, dtype=float),
            _amplitude=np.array(amplitude, dtype=complex),
            # The bands' errors leave out what they share, so the curves take that from the data.
            _flux=spectrum._whole * spectrum._rms_scale,
        )
        cross = curves._at(curves.phi) / spectrum._rms_scale
        pulls = spectrum._turned(spectrum.cross - cross) / spectrum._event_errors
        curves.chi2, curves.dof = float(np.nansum(pulls**2)), int(np.isfinite(pulls).sum()) - 2
        return curves

    def _pack(self) -> State:
        return {"_mean": self._mean, "_amplitude": self._amplitude, "_flux": self._flux}

    def _unpack(self, state: State) -> None:
        self._mean = state["_mean"]
        self._amplitude = state["_amplitude"]
        self._flux = state["_flux"]

    def _at(self, phi: np.ndarray) -> np.ndarray:
        response = self.mu * stokes.band_harmonics(phi, self.phi.size)
        varying = self._amplitude @ response / (1 + self._mean @ response)
        return self._flux + varying * self._flux / abs(self._flux)

    rms = property(lambda self: np.abs(self._at(self.phi)))
    phase_lag = property(lambda self: np.angle(self._at(self.phi)))

    def _mu_text(self) -> str:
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

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw on the axes that `PhiSpectrum.plot` returned, or on new ones, and return them.

        Other keywords go to matplotlib's ``plot``.
        """
        axes, phi = plotting.angle_panels(ax), np.linspace(-np.pi / 2, np.pi / 2, 181)
        fitted = self.mu_err is not None
        defaults = {
            "label": f"{self.settings['label']}, μ = {self._mu_text()}",
            "color": plotting.RED if fitted else plotting.BLUE,
            "linestyle": "-." if fitted else "--",
        }
        curve = self._at(phi)
        plotting.angle_curves(axes, phi, np.abs(curve), np.angle(curve), **defaults | style)
        return plotting.drawn(axes)
