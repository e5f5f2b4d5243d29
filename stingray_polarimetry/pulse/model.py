"""Smooth PD and PA against pulse phase."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .. import stokes
from ..exceptions import InsufficientDataError
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks, plotting
from ..support.parallel import for_each_chunk
from ..support.plotting import Drawn, Panels
from ..timing.ephemeris import Ephemeris

if TYPE_CHECKING:
    from .profile import PulseProfile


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
    _terms: np.ndarray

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
        factors = self._terms[:, 1::2] - 1j * self._terms[:, 2::2]
        series = np.column_stack([self._terms[:, 0], factors])
        pd, pa = stokes.to_polar(
            *np.polynomial.polynomial.polyval(np.exp(2j * np.pi * phase), series.T).real
        )
        return np.minimum(pd, 1), pa

    def __call__(
        self, time: ArrayLike, energy: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """PD and PA at times in seconds, on the clock of the folded events. Energy is not used."""
        time, ephemeris = checks.array("time", time, "s"), Ephemeris(**self.settings["ephemeris"])
        flat, found = time.ravel(), np.empty((2, time.size))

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
    profile: "PulseProfile", noise: np.ndarray, kind: str, order: int | None
) -> PulseModel:
    """Weighted least squares. With no order given, Akaike's criterion chooses it."""
    kind = checks.choice("kind", kind, ("harmonics", "polynomial"))
    good = np.isfinite(profile.q_err) & (noise > 0)
    phase, n_good = profile.phase[good], int(good.sum())
    most = (n_good - 1) // 2 if kind == "harmonics" else min(n_good - 1, 20)
    if most < 1:
        raise InsufficientDataError(f"only {n_good} phase bins hold events, too few for a model")
    # A polynomial through nearly every point swings wildly between them.
    tried = range(1, min(most, n_good // 2) + 1)
    orders = tried if order is None else [checks.integer("order", order, 0, most)]
    values, errors = (
        np.array([profile.q, profile.u])[:, good],
        np.tile(noise[good], (2, 1)),
    )
    if kind == "polynomial":
        values = np.array([profile.pd[good], np.unwrap(profile.pa[good], period=np.pi)])
        errors[1] /= 2 * values[0]

    def fit(order: int) -> PulseModel:
        if kind == "polynomial":
            design = legendre.legvander(2 * phase - 1, order)
        else:  # each harmonic as a bin averages it
            h = np.arange(1, order + 1)
            waves = np.sinc(np.outer(2 * profile.phase_err[good], h)) * np.exp(
                2j * np.pi * np.outer(phase, h)
            )
            design = np.column_stack([np.ones(n_good), waves.view(float)])
        pairs = zip(values, errors, strict=True)
        terms = np.array(
            [np.linalg.lstsq(design / e[:, None], v / e, rcond=None)[0] for v, e in pairs]
        )
        return PulseModel(
            settings=profile.settings,
            provenance=profile.provenance,
            kind=kind,
            order=order,
            chi2=float(np.sum(((terms @ design.T - values) / errors) ** 2)),
            dof=values.size - terms.size,
            _terms=terms,
        )

    best = fit(orders[0])
    for model in map(fit, orders[1:40]):
        if model.chi2 - 2 * model.dof < best.chi2 - 2 * best.dof:
            best = model
    return best
