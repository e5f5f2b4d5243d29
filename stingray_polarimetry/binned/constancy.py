"""Is the polarisation the same in all bins?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import significance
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
) -> ConstancyTest:
    r"""Test n bins of q and u against their weighted means, on 2 (n − 1) degrees of freedom.

    .. math:: \chi^2 = \sum \frac{(q - \bar q)^2 + (u - \bar u)^2}{\sigma^2}

    ``values`` has the shape (2, n), and ``errors`` are those of `stokes.error_if_constant`. The
    p-value of blocks is that of their search. See the manual's Method page.
    """
    good = np.isfinite(errors) & (errors > 0)
    if good.sum() < 2 and search_log_p is None:
        raise InsufficientDataError("the test needs two bins with events")
    mean = np.zeros(2)
    if good.any():
        mean = np.average(values[:, good], weights=errors[good] ** -2.0, axis=1)
    pulls = (values - mean[:, None]) / np.where(good, errors, np.nan)
    chi2 = float(np.nansum(pulls**2))
    dof = max(2 * int(good.sum()) - 2, 0)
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
