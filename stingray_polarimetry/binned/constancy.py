"""Is the polarisation the same in all bins?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import significance, stokes
from ..exceptions import InsufficientDataError
from ..storage.results import Result
from ..support import plotting
from .plots import Variable


@dataclass(repr=False, eq=False, kw_only=True)
class ConstancyTest(Result):
    """Whether q and u are the same in all bins, from a ``null_test`` or a ``mean_test``.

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
        Each bin's distance from the constant, in units of its error.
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

    def to_table(self) -> Table:
        """The pulls, with the test's figures in ``meta``."""
        variable = Variable.of(self.settings)
        pulls = {name: (getattr(self, name), "") for name in ("q_pull", "u_pull")}
        table = self._table({variable.name: (self.center, variable.unit)} | pulls)
        table.meta["summary"] = {n: getattr(self, n) for n in ("chi2", "dof", "p_value", "sigma")}
        return table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the pulls against the binning variable, on ``ax`` or new axes, and return them."""
        (ax,) = plotting.panels(ax, 1)
        shown, label = Variable.of(self.settings).axis(self.center)
        for name, color in (("q", plotting.BLUE), ("u", plotting.RED)):
            style = plotting.POINTS | {"color": color, "label": name}
            ax.errorbar(shown(self.center), getattr(self, f"{name}_pull"), 1, **style)
        ax.axhline(0, color=plotting.GREY, linestyle=":")
        ax.set(xlabel=label, ylabel="Distance from the mean (sigma)")
        plotting.legend_above(ax)
        return ax


def slow_change(test: ConstancyTest | None) -> str | None:
    """What to say if blocks of time found one."""
    if test is None or test.center.size < 2:
        return None
    return (
        f"the mean polarisation changes slowly ({test.sigma:.1f} sigma): see HENpolbins "
        "--bins blocks, or BinnedPolarization"
    )


def null_errors(sums: stokes.StokesSums, background: bool) -> np.ndarray:
    """Each bin's error of q and of u if all are alike; a bin's own scatter can be far too low."""
    mean = stokes.mean_stokes(sums, background)
    good = np.isfinite(mean.q_err)
    if not good.any():
        return np.full(good.shape, np.nan)
    if not background:
        # A polarised source scatters a little less than an unpolarised one.
        shares = (mean.q_err**2 + mean.u_err**2)[good] / (2 * mean.noise[good] ** 2)
        return np.where(good, np.sqrt(np.median(shares)) * mean.noise, np.nan)
    # Each bin has its own mix of regions, and their counts are random too.
    whole = sums[good].sum()
    q, u = whole.aq / whole.w, whole.au / whole.w
    squares = (
        sums.aq_aq + sums.au_au - 2 * (q * sums.w_aq + u * sums.w_au) + (q * q + u * u) * sums.ww
    )
    return np.sqrt(np.maximum(squares, 0) / 2) / np.where(good, sums.w, np.nan)


def constancy(
    center: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    settings: dict[str, Any],
    provenance: dict[str, Any],
    search_log_p: float | None = None,
) -> ConstancyTest:
    """Test two rows of values, q and u. The p-value of blocks is that of their search."""
    good = np.isfinite(errors) & (errors > 0)
    if good.sum() < 2 and search_log_p is None:
        raise InsufficientDataError("the test needs two bins with events")
    mean = (
        np.average(values[:, good], weights=errors[good] ** -2.0, axis=1) if good.any() else [0, 0]
    )
    pulls = (values - np.c_[mean]) / np.where(good, errors, np.nan)
    chi2, dof = float(np.nansum(pulls**2)), max(2 * int(good.sum()) - 2, 0)
    log_p = significance.chi2_log_p(chi2, dof) if search_log_p is None else search_log_p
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
