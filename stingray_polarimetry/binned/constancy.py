"""Is the polarisation the same in all bins?"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import significance
from ..exceptions import InsufficientDataError
from ..journal.columns import chi_square_test
from ..journal.table import JournalTable, Printable
from ..storage.results import Result
from ..support import plotting
from . import shared_noise
from .plots import Variable, band_names


@dataclass(repr=False, eq=False, kw_only=True)
class ConstancyTest(Result, Printable):
    """Whether q and u are the same in all bins, from a ``null_test`` or a ``mean_test``.

    From a fold's ``energy_test``, it is whether PA is the same in all bands.

    Attributes
    ----------
    chi2, dof : float, int
        Of the best constant. Between blocks, whose edges the data chose, χ² overstates the case.
    p_value, sigma : float
        The chance of so poor a fit with steady polarisation, and its two-sided sigma. For blocks
        they allow for the search, and are calibrated below p = 0.1.
    phase : numpy.ndarray
        The same as `center`: for a fold, in cycles.
    q_pull, u_pull : numpy.ndarray
        Each bin's distance from the constant, in units of its error. For a fold with energy bands
        they have a column for each.
    """

    chi2: float
    dof: int
    p_value: float
    sigma: float
    phase: np.ndarray
    q_pull: np.ndarray
    u_pull: np.ndarray

    @property
    def center(self) -> np.ndarray:
        """Each bin's centre, in the unit of the binning variable."""
        return self.phase

    def _describe(self) -> str:
        chance = significance.describe(self.p_value, self.sigma)
        if self.settings.get("bins") == "blocks":
            blocks = "1 block" if self.center.size == 1 else f"{self.center.size} blocks"
            return f"{blocks}; {chance}, allowing for the search"
        return f"chi2 {self.chi2:.1f}/{self.dof}; {chance}"

    def _journal_table(self) -> JournalTable:
        what = (
            "one PA in all energy bands"
            if self.settings.get("test") == "same PA"
            else "a constant polarisation"
        )
        return chi_square_test(what, self.chi2, self.dof, self.p_value, self.sigma)

    def to_table(self) -> Table:
        """The pulls, with the test's figures in ``meta``."""
        variable = Variable.of(self.settings)
        columns = {variable.name: (self.center, variable.unit)}
        if self.q_pull.ndim == 2:
            columns = by_band(columns, self.settings["energy_edges"])
        pulls = {name: (getattr(self, name).ravel(), "") for name in ("q_pull", "u_pull")}
        table = self._table(columns | pulls)
        table.meta["summary"] = {n: getattr(self, n) for n in ("chi2", "dof", "p_value", "sigma")}
        return table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the pulls against the binning variable, on ``ax`` or new axes, and return them."""
        (ax,) = plotting.panels(ax, 1)
        shown, label = Variable.of(self.settings).axis(self.center)
        bands = band_names(self.settings["energy_edges"]) if self.q_pull.ndim == 2 else [""]
        for name, color, face in (
            ("q", plotting.BLUE, plotting.BLUE),
            ("u", plotting.RED, "white"),
        ):
            by_column = getattr(self, f"{name}_pull").reshape(self.center.size, -1).T
            for pulls, band, marker in zip(by_column, bands, itertools.cycle(plotting.MARKERS)):
                style = {"color": color, "fmt": marker, "label": f"{name} {band}".strip()}
                ax.errorbar(shown(self.center), pulls, 1, mfc=face, **plotting.POINTS | style)
        ax.axhline(0, color=plotting.GREY, linestyle=":")
        ax.set(xlabel=label, ylabel="Distance from the mean (sigma)")
        plotting.legend_above(ax, 3)
        return ax


def by_band(
    columns: dict[str, tuple[np.ndarray, str]], energy_edges: Sequence[float]
) -> dict[str, tuple[np.ndarray, str]]:
    """Repeat each row of a table's columns for every energy band, and add the bands' edges."""
    n_bands = len(energy_edges) - 1
    n_rows = next(iter(columns.values()))[0].size
    repeated = {name: (np.repeat(one, n_bands), unit) for name, (one, unit) in columns.items()}
    return repeated | {
        "energy_low": (np.tile(energy_edges[:-1], n_rows), "keV"),
        "energy_high": (np.tile(energy_edges[1:], n_rows), "keV"),
    }


def slow_change(test: ConstancyTest | None) -> str | None:
    """What to say if blocks of time found that the polarisation changes."""
    if test is None or test.center.size < 2:
        return None
    return (
        f"the mean polarisation changes slowly ({test.sigma:.1f} sigma): see HENpolbins "
        "--bins blocks, or BinnedPolarization"
    )


def constancy(
    center: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    settings: dict[str, Any],
    provenance: dict[str, Any],
    search_log_p: float | None = None,
    noise_share: np.ndarray | None = None,
) -> ConstancyTest:
    r"""Test n bins of q and u against their weighted means, on 2 (n − 1) degrees of freedom.

    .. math:: \chi^2 = \sum \frac{(q - \bar q)^2 + (u - \bar u)^2}{\sigma^2}

    ``values`` has the shape (2, n), and ``errors`` are those of `stokes.error_if_constant`. The
    p-value of blocks is that of their search. See :doc:`/method/bins`.

    All may have a further axis of energy bands. Each band then has its own mean, and their χ² add.
    Bins with a ``noise_share`` are correlated, as `shared_noise` describes.
    """
    if noise_share is None:
        noise_share = np.zeros(errors.shape)
    good = np.isfinite(errors) & (errors > 0)
    if np.max(good.sum(axis=0)) < 2 and search_log_p is None:
        raise InsufficientDataError("the test needs two bins with events")
    pulls = np.full(values.shape, np.nan)
    chi2 = 0.0
    dof = 0
    for band in np.ndindex(errors.shape[1:]):
        cells = (good[:, *band], *band)
        if not cells[0].any():
            continue
        noise = (errors[cells], noise_share[cells])
        mean, _ = shared_noise.best_constant(values[:, *cells], *noise)
        miss = values[:, *cells] - mean[:, None]
        pulls[:, *cells] = miss / errors[cells]
        chi2 += float(np.sum(shared_noise.whitened(miss, *noise) ** 2))
        dof += miss.size - 2
    log_p = significance.chi2_log_p(chi2, dof) if search_log_p is None else search_log_p
    return from_pulls(center, pulls, chi2, dof, float(log_p), settings, provenance)


def from_pulls(
    center: np.ndarray,
    pulls: np.ndarray,
    chi2: float,
    dof: int,
    log_p: float,
    settings: dict[str, Any],
    provenance: dict[str, Any],
) -> ConstancyTest:
    """A test's result. ``pulls`` are those of q and then those of u."""
    return ConstancyTest(
        settings=settings,
        provenance=provenance,
        chi2=chi2,
        dof=dof,
        p_value=float(np.exp(log_p)),
        sigma=float(significance.sigma(log_p)),
        phase=center,
        q_pull=pulls[0],
        u_pull=pulls[1],
    )
