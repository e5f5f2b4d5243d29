"""Is a sine wave in modulation angle needed, or will a constant do?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from .. import significance
from ..caveats import warn
from ..exceptions import InsufficientDataError
from ..journal import columns, numbers
from ..journal.table import Column, JournalTable, Printable
from ..storage.migrations import State
from ..storage.results import Result
from ..support import plotting
from ..support.plotting import Drawn, Panels
from .subject import Subject

# The two models, as rows of a test's coefficients.
_CONSTANT = 0
_SINE = 1


@dataclass(repr=False, eq=False, kw_only=True)
class SineTest(Result, Printable):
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
    _terms: np.ndarray  # (model, series, 3): the factors of 1, cos 2φ and sin 2φ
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
        """One model's rms and phase at some angles."""
        first, second = self._terms[model] @ _design(phi).T
        if self.f_statistic is None:  # the fit was to real and imaginary parts
            first, second = np.hypot(first, second), np.arctan2(second, first)
        return first * self._rms_scale, second + self._phase_offset

    @property
    def rms_null(self) -> np.ndarray:
        """The constant's fractional rms at ``phi``."""
        return self._curves(_CONSTANT, self.phi)[0]

    @property
    def phase_lag_null(self) -> np.ndarray:
        """The constant's lag at ``phi``, in radians."""
        return self._curves(_CONSTANT, self.phi)[1]

    @property
    def rms_sine(self) -> np.ndarray:
        """The sine's fractional rms at ``phi``."""
        return self._curves(_SINE, self.phi)[0]

    @property
    def phase_lag_sine(self) -> np.ndarray:
        """The sine's lag at ``phi``, in radians."""
        return self._curves(_SINE, self.phi)[1]

    def _describe(self) -> str:
        f_text = "" if self.f_statistic is None else f"F = {self.f_statistic:.2f}, "
        return (
            f"chi2 {self.chi2_null:.1f}/{self.dof_null} constant, {self.chi2_sine:.1f}/"
            f"{self.dof_sine} sine; {f_text}{significance.describe(self.p_value, self.sigma)}"
        )

    def _journal_table(self) -> JournalTable:
        listed = [
            Column(r"$\chi^2$ / dof, constant", [f"${self.chi2_null:.1f} / {self.dof_null}$"]),
            Column(r"$\chi^2$ / dof, sine", [f"${self.chi2_sine:.1f} / {self.dof_sine}$"]),
            Column("$p$", [numbers.p_value(self.p_value)]),
            columns.significance(np.array([self.sigma])),
        ]
        return JournalTable(listed, "Test for a sine wave against modulation angle.")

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
        axes = plotting.angle_panels(ax)
        phi = np.linspace(-np.pi / 2, np.pi / 2, 181)
        label = f"Sine ({significance.describe(self.p_value, self.sigma)})"
        plotting.angle_curves(axes, phi, *self._curves(_SINE, phi), color="black", label=label)
        style: dict[str, Any] = {"color": plotting.GREY, "linestyle": ":", "label": "Constant"}
        plotting.angle_curves(axes, phi, *self._curves(_CONSTANT, phi), **style)
        return plotting.drawn(axes)


def sine_test(
    phi: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    subject: Subject,
    *,
    f_test: bool,
    settings: dict[str, Any],
    provenance: dict[str, Any],
) -> SineTest:
    r"""Fit a constant and a sine to two series against angle, and compare the fits.

    The sine is equation 19 of Ewing et al. (2025), in a form that is linear in its parameters:

    .. math:: y = A + B \sin 2(\phi + C) = a_0 + a_1 \cos 2\phi + a_2 \sin 2\phi

    ``values`` and ``errors`` have shape (2, n_phi), so the sine has four more parameters than the
    constant. With steady polarisation, :math:`\Delta\chi^2` then has 4 degrees of freedom. The
    paper's ``f_test`` uses instead, for :math:`n` points in all,

    .. math:: F = \frac{\Delta\chi^2 / 4}{\chi^2_{\rm sine} / (n - 6)}
    """
    good = _usable_points(values, errors)
    n_points = int(good.sum())
    constant, chi2_null = _least_squares(phi, values, errors, good, n_terms=1)
    sine, chi2_sine = _least_squares(phi, values, errors, good, n_terms=3)
    f_statistic: float | None = None
    if f_test:
        f_statistic, log_p = significance.f_test(chi2_null, chi2_sine, n_points - 6)
    else:
        log_p = float(significance.chi2_log_p(chi2_null - chi2_sine, 4))
    return SineTest(
        settings=settings,
        provenance=provenance,
        chi2_null=chi2_null,
        dof_null=n_points - 2,
        chi2_sine=chi2_sine,
        dof_sine=n_points - 6,
        f_statistic=f_statistic,
        p_value=float(np.exp(log_p)),
        sigma=float(significance.sigma(log_p)),
        phi=phi,
        _terms=np.array([constant, sine]),
        _rms_scale=subject.rms_scale,
        _phase_offset=subject.phase,
    )


def _usable_points(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Those that have an error. Warns of the others, and refuses too few."""
    good = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    fewest = good.sum(axis=1).min()
    if fewest < 4:
        raise InsufficientDataError(
            f"the test needs 4 angle bands with finite errors, and has {fewest}"
            "; use null_test, a band where the flux varies, or another n_phi"
        )
    if not good.all():
        warn(
            "points_left_out",
            f"{(~good).sum()} points have no finite error, and are left out of the fit",
        )
    return good


def _design(phi: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones_like(phi), np.cos(2 * phi), np.sin(2 * phi)])


def _least_squares(
    phi: np.ndarray, values: np.ndarray, errors: np.ndarray, good: np.ndarray, n_terms: int
) -> tuple[np.ndarray, float]:
    """Each series' three coefficients, of which ``n_terms`` are fitted, and their summed χ²."""
    terms = np.zeros((2, 3))
    chi2 = 0.0
    for series, use in enumerate(good):
        design = _design(phi[use])[:, :n_terms] / errors[series, use, None]
        target = values[series, use] / errors[series, use]
        fitted = np.linalg.lstsq(design, target, rcond=None)[0]
        terms[series, :n_terms] = fitted
        chi2 += float(np.sum((target - design @ fitted) ** 2))
    return terms, chi2
