"""Smooth PD and PA against pulse phase."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from astropy.table import Table
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .. import stokes
from ..binned.shared_noise import whitened
from ..exceptions import InsufficientDataError, UnsupportedOperationError
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks, plotting
from ..support.parallel import for_each_chunk
from ..support.plotting import Drawn, Panels
from ..timing.ephemeris import Ephemeris

_MOST_ORDERS_TRIED = 40


class Fold(Protocol):
    """What a model or a prediction needs of a `PulseProfile`."""

    settings: dict[str, Any]
    provenance: dict[str, Any]
    phase: np.ndarray
    rate: np.ndarray
    q: np.ndarray
    q_err: np.ndarray
    u: np.ndarray
    pd: np.ndarray
    pa: np.ndarray

    @property
    def phase_err(self) -> np.ndarray: ...


@dataclass(repr=False, eq=False, kw_only=True)
class PulseModel(Result):
    """A smooth fit to a fold, from `PulseProfile.model`.

    Call it as ``model(time, energy)`` for PD and PA in radians, as `reinject` does.

    Attributes
    ----------
    kind : {"harmonics", "polynomial"}
        Harmonics are fitted to q and u; polynomials to PD and the unwrapped PA.
    order : int
        The number of harmonics, or the polynomials' degree.
    chi2, dof : float, int
        Of the fit.
    """

    kind: str
    order: int
    chi2: float
    dof: int
    _terms: np.ndarray  # a row for q and one for u, or for PD and PA; see `design_matrix`

    def _pack(self) -> State:
        return {"_terms": self._terms}

    def _unpack(self, state: State) -> None:
        self._terms = state["_terms"]

    def at_phase(self, phase: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """PD as a fraction and PA in radians, at pulse phases in cycles."""
        phase = checks.array("phase", phase) % 1
        if self.kind == "polynomial":
            pd, pa = legendre.legval(2 * phase - 1, self._terms.T)
            return np.clip(pd, 0, 1), stokes.wrap(pa)
        # The series is the real part of a polynomial in exp(2πi phase).
        harmonics = self._terms[:, 1::2] - 1j * self._terms[:, 2::2]
        series = np.column_stack([self._terms[:, 0], harmonics])
        q, u = np.polynomial.polynomial.polyval(np.exp(2j * np.pi * phase), series.T).real
        pd, pa = stokes.to_polar(q, u)
        return np.minimum(pd, 1), pa

    def __call__(
        self, time: ArrayLike, energy: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """PD and PA at times in seconds, on the clock of the folded events. Energy is not used."""
        time = checks.array("time", time, "s")
        ephemeris = Ephemeris(**self.settings["ephemeris"])
        flat = time.ravel()
        found = np.empty((2, time.size))

        def work(part: slice) -> None:
            found[:, part] = self.at_phase(ephemeris.phase(flat[part]))

        for_each_chunk(work, time.size)
        return found[0].reshape(time.shape)[()], found[1].reshape(time.shape)[()]

    def _describe(self) -> str:
        return f"{self.kind} of order {self.order}, chi2 {self.chi2:.1f}/{self.dof}"

    def to_table(self) -> Table:
        """The model at 200 phases."""
        phase = np.arange(200) / 200
        pd, pa = self.at_phase(phase)
        return self._table({"phase": (phase, ""), "pd": (pd, ""), "pa": (pa, "rad")})

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw PD and PA on the axes that `PulseProfile.plot` returned, or on a new pair."""
        given = np.array(ax, dtype=object).ravel()
        over_fold = given.size == 3
        axes = plotting.panels(given[1:] if over_fold else ax, 2)
        phase = np.linspace(0, 2, 601)
        pd, pa = self.at_phase(phase)
        pa = stokes.unwrap_near(pa, self.settings["mean_pa"])
        pa[1:][np.abs(np.diff(pa)) > np.pi / 2] = np.nan
        curves = {"PD (%)": 100 * pd, "PA (deg)": np.degrees(pa)}
        for one, (label, values) in zip(axes, curves.items(), strict=False):
            one.plot(phase, values, color=plotting.BLUE)
            one.set_ylabel(label)
        axes[-1].set_xlabel("Pulse phase (cycles)")
        return given if over_fold else plotting.drawn(axes)


def fit_model(
    fold: Fold, error: np.ndarray, noise_share: np.ndarray, kind: str, order: int | None
) -> PulseModel:
    r"""Weighted least squares, for each bin's ``error`` of q and u and its ``noise_share``.

    With no order given, the one with the least information criterion (Akaike 1974) is chosen. For
    k coefficients, that is

    .. math:: \mathrm{AIC} = \chi^2 + 2k
    """
    kind = checks.choice("kind", kind, ("harmonics", "polynomial"))
    if kind == "polynomial" and "off_pulse" in fold.settings:
        raise UnsupportedOperationError(
            "polynomials in PD and PA cannot allow for the off-pulse noise that all bins share; "
            "use kind='harmonics'"
        )
    good = np.isfinite(fold.q_err) & (error > 0)
    n_good = int(good.sum())
    highest = (n_good - 1) // 2 if kind == "harmonics" else min(n_good - 1, 20)
    if highest < 1:
        raise InsufficientDataError(f"only {n_good} phase bins hold events, too few for a model")
    if order is None:
        # A polynomial through nearly every point swings wildly between them.
        orders = list(range(1, min(highest, n_good // 2, _MOST_ORDERS_TRIED) + 1))
    else:
        orders = [checks.integer("order", order, 0, highest)]
    if kind == "polynomial":
        values = np.array([fold.pd[good], np.unwrap(fold.pa[good], period=np.pi)])
        errors = np.array([error[good], error[good] / (2 * fold.pd[good])])
    else:
        values = np.array([fold.q[good], fold.u[good]])
        errors = np.array([error[good], error[good]])

    def fit(order: int) -> PulseModel:
        design = design_matrix(kind, order, fold.phase[good], 2 * fold.phase_err[good])
        terms = []
        chi2 = 0.0
        for row, sigma in zip(values, errors, strict=True):
            white_design = whitened(design.T, sigma, noise_share[good]).T
            white_row = whitened(row, sigma, noise_share[good])
            terms.append(np.linalg.lstsq(white_design, white_row, rcond=None)[0])
            chi2 += float(np.sum((white_design @ terms[-1] - white_row) ** 2))
        return PulseModel(
            settings=fold.settings,
            provenance=fold.provenance,
            kind=kind,
            order=order,
            chi2=chi2,
            dof=values.size - np.size(terms),
            _terms=np.array(terms),
        )

    return min(map(fit, orders), key=lambda model: model.chi2 + 2 * (values.size - model.dof))


def design_matrix(kind: str, order: int, phase: np.ndarray, width: np.ndarray) -> np.ndarray:
    r"""A row for each bin and a column for each term.

    The terms are Legendre polynomials in 2φ − 1; or a constant and then the cosine and sine of each
    harmonic h, averaged over a bin of width Δ:

    .. math:: \frac{\sin \pi h \Delta}{\pi h \Delta} \, (\cos 2 \pi h \phi, \, \sin 2 \pi h \phi)
    """
    if kind == "polynomial":
        return legendre.legvander(2 * phase - 1, order)
    h = np.arange(1, order + 1)
    waves = np.sinc(np.outer(width, h)) * np.exp(2j * np.pi * np.outer(phase, h))
    return np.column_stack([np.ones(phase.size), waves.view(float)])
