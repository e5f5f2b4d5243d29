"""Do the observations of a stack agree?"""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import significance
from ..journal.columns import chi_square_test
from ..journal.table import JournalTable, Printable
from ..storage.results import Result
from ..support import plotting


@dataclass(repr=False, eq=False, kw_only=True)
class AgreementTest(Result, Printable):
    """Whether all observations have the same PD and PA amplitudes and lags, from a stack.

    Attributes
    ----------
    chi2, dof : float, int
        About the stack's means, over all bands, and over PD and PA.
    p_value, sigma : float
        The chance of so poor an agreement, and its two-sided sigma.
    input_chi2, input_dof : numpy.ndarray
        Each observation's part of ``chi2``, and the count of real numbers that it gave.
    """

    chi2: float
    dof: int
    p_value: float
    sigma: float
    input_chi2: np.ndarray
    input_dof: np.ndarray

    def _describe(self) -> str:
        return f"chi2 {self.chi2:.1f}/{self.dof}; {significance.describe(self.p_value, self.sigma)}"

    def _journal_table(self) -> JournalTable:
        return chi_square_test(
            "one amplitude in all the observations", self.chi2, self.dof, self.p_value, self.sigma
        )

    def to_table(self) -> Table:
        """A row for each observation, with the test's figures in ``meta``."""
        columns = {
            "input": np.arange(self.input_chi2.size),
            "chi2": self.input_chi2,
            "dof": self.input_dof,
        }
        table = self._table({name: (values, "") for name, values in columns.items()})
        table.meta["summary"] = {n: getattr(self, n) for n in ("chi2", "dof", "p_value", "sigma")}
        return table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each observation's χ² over its count of numbers, on ``ax`` or new axes."""
        (ax,) = plotting.panels(ax, 1)
        reduced = self.input_chi2 / np.maximum(self.input_dof, 1)
        ax.bar(np.arange(reduced.size), reduced, color=plotting.SHADES[0], edgecolor=plotting.BLUE)
        ax.locator_params(axis="x", integer=True)
        ax.axhline(1, color="black", linestyle=":")
        ax.set(xlabel="Observation, counted from 0", ylabel="Reduced χ² about the stack")
        return ax
