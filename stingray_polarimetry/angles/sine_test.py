"""Is a sine wave in modulation angle needed, or will a constant do?"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from .. import significance
from ..caveats import warn
from ..exceptions import InsufficientDataError
from ..storage.migrations import State
from ..storage.results import Result
from ..support import plotting
from ..support.plotting import Drawn, Panels
from .subject import Subject

if TYPE_CHECKING:
    from .spectrum import PhiSpectrum


def _design(phi: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(phi), np.cos(2 * phi), np.sin(2 * phi)])


@dataclass
class SineFit:
    """A constant and a sine wave, each fitted to two series."""

    constant: np.ndarray  # by series: the constant and two zeros
    sine: np.ndarray  # by series: the factors of 1, cos 2φ and sin 2φ
    chi2_null: float
    chi2_sine: float
    n_points: int

    @classmethod
    def of(cls, phi: np.ndarray, values: np.ndarray, errors: np.ndarray) -> "SineFit":
        """Weighted least squares on two rows of values, leaving out points without an error."""
        good = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
        if good.sum(axis=1).min() < 4:
            raise InsufficientDataError(
                f"the test needs 4 angle bands with finite errors, and has {good.sum(axis=1).min()}"
                "; use null_test, a band where the flux varies, or another n_phi"
            )
        if not good.all():
            warn(
                "points_left_out",
                f"{(~good).sum()} points have no finite error, and are left out of the fit",
            )
        fitted, chi2 = np.zeros((2, 2, 3)), np.zeros(2)
        for series, use in enumerate(good):
            design = _design(phi[use]) / errors[series, use, None]
            target = values[series, use] / errors[series, use]
            for model, n_terms in enumerate((1, 3)):
                terms = np.linalg.lstsq(design[:, :n_terms], target, rcond=None)[0]
                fitted[model, series, :n_terms] = terms
                chi2[model] += np.sum((target - design[:, :n_terms] @ terms) ** 2)
        return cls(fitted[0], fitted[1], float(chi2[0]), float(chi2[1]), int(good.sum()))

    def test(self, spectrum: "PhiSpectrum", subject: Subject, f_test: bool) -> "SineTest":
        """Compare the two, by F or by the drop in χ²."""
        f_statistic: float | None = None
        if f_test:
            f_statistic, log_p = significance.f_test(
                self.chi2_null, self.chi2_sine, self.n_points - 6
            )
        else:
            log_p = float(significance.chi2_log_p(self.chi2_null - self.chi2_sine, 4))
        return SineTest(
            settings=spectrum.settings,
            provenance=spectrum.provenance,
            chi2_null=self.chi2_null,
            dof_null=self.n_points - 2,
            chi2_sine=self.chi2_sine,
            dof_sine=self.n_points - 6,
            f_statistic=f_statistic,
            p_value=float(np.exp(log_p)),
            sigma=float(significance.sigma(log_p)),
            phi=spectrum.phi,
            _terms=np.array([self.constant, self.sine]),
            _rms_scale=subject.rms_scale,
            _phase_offset=subject.phase,
        )


@dataclass(repr=False, eq=False, kw_only=True)
class SineTest(Result):
    """The outcome of `PhiSpectrum.null_test` or `PhiSpectrum.f_test`.

    Attributes
    ----------
    chi2_null, dof_null : float, int
        The fit of a constant, which is what steady polarisation gives.
    chi2_sine, dof_sine : float, int
        The fit of ``A + B sin 2(φ + C)``.
    f_statistic : float or None
        F, for the F-test alone.
    p_value, sigma : float
        The chance of so great an improvement with steady polarisation, and its two-sided sigma.
    phi : numpy.ndarray
        Band centres in radians.
    """

    chi2_null: float
    dof_null: int
    chi2_sine: float
    dof_sine: int
    f_statistic: float | None
    p_value: float
    sigma: float
    phi: np.ndarray
    _terms: np.ndarray  # of the constant and of the sine
    _rms_scale: float
    _phase_offset: float

    def _pack(self) -> State:
        return {
            "_terms": self._terms,
            "_rms_scale": self._rms_scale,
            "_phase_offset": self._phase_offset,
        }

    def _unpack(self, state: State) -> None:
        self._terms = state["_terms"]
        self._rms_scale = state["_rms_scale"]
        self._phase_offset = state["_phase_offset"]

    def _curves(self, model: int, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = self._terms[model] @ _design(phi).T
        if self.f_statistic is None:  # the fit was to real and imaginary parts
            first, second = np.hypot(first, second), np.arctan2(second, first)
        return first * self._rms_scale, second + self._phase_offset

    @property
    def rms_null(self) -> np.ndarray:
        """The constant's fractional rms at ``phi``."""
        return self._curves(0, self.phi)[0]

    @property
    def phase_lag_null(self) -> np.ndarray:
        """The constant's lag at ``phi``, in radians."""
        return self._curves(0, self.phi)[1]

    @property
    def rms_sine(self) -> np.ndarray:
        """The sine's fractional rms at ``phi``."""
        return self._curves(1, self.phi)[0]

    @property
    def phase_lag_sine(self) -> np.ndarray:
        """The sine's lag at ``phi``, in radians."""
        return self._curves(1, self.phi)[1]

    def _describe(self) -> str:
        f_text = "" if self.f_statistic is None else f"F = {self.f_statistic:.2f}, "
        return (
            f"chi2 {self.chi2_null:.1f}/{self.dof_null} constant, {self.chi2_sine:.1f}/"
            f"{self.dof_sine} sine; {f_text}{significance.describe(self.p_value, self.sigma)}"
        )

    def to_table(self) -> Table:
        """The fitted curves, with the test's figures in ``meta``."""
        columns = {"phi": (self.phi, "rad")}
        for model in ("null", "sine"):
            columns[f"rms_{model}"] = (getattr(self, f"rms_{model}"), "")
            columns[f"phase_lag_{model}"] = (getattr(self, f"phase_lag_{model}"), "rad")
        table = self._table(columns)
        names = "chi2_null dof_null chi2_sine dof_sine f_statistic p_value sigma"
        figures = {name: getattr(self, name) for name in names.split()}
        table.meta["summary"] = {
            name: value for name, value in figures.items() if value is not None
        }
        return table

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the sine and the constant on a pair of axes, new or given, and return them."""
        axes, phi = plotting.angle_panels(ax), np.linspace(-np.pi / 2, np.pi / 2, 181)
        label = f"Sine ({significance.describe(self.p_value, self.sigma)})"
        plotting.angle_curves(axes, phi, *self._curves(1, phi), color="black", label=label)
        style: dict[str, Any] = {"color": plotting.GREY, "linestyle": ":", "label": "Constant"}
        plotting.angle_curves(axes, phi, *self._curves(0, phi), **style)
        return plotting.drawn(axes)
