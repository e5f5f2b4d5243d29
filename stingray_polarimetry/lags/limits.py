"""The result that holds upper limits on amplitudes, or the smallest detectable ones."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from ..journal.table import JournalTable, Printable
from ..storage.results import Result
from ..support import plotting
from ..support.plotting import Drawn, Panels
from . import plots
from .journal import limits_for_journal


@dataclass(repr=False, eq=False, kw_only=True)
class AmplitudeLimits(Result, Printable):
    """Upper limits, or smallest detectable amplitudes, from a `PolarimetricLagSpectrum`.

    Attributes
    ----------
    pd_rms, q_rms, u_rms : numpy.ndarray
        As fractions, in the spectrum's shape. NaN where the amplitude itself cannot be given.
    pa_rms : numpy.ndarray
        In radians.
    confidence : float
        The confidence level.
    """

    pd_rms: np.ndarray
    pa_rms: np.ndarray
    q_rms: np.ndarray
    u_rms: np.ndarray
    confidence: float

    def _describe(self) -> str:
        def span(values: np.ndarray) -> str:
            known = values[~np.isnan(values)]
            if known.size == 0:
                return "nan"
            low, high = f"{known.min():.2f}", f"{known.max():.2f}"
            return low if low == high else f"{low} to {high}"

        return (
            f"{100 * self.confidence:g}% {self.settings['quantity']}, PD rms "
            f"{span(100 * self.pd_rms)}%, PA rms {span(np.degrees(self.pa_rms))} deg"
        )

    def _journal_table(self) -> JournalTable:
        return limits_for_journal(self.to_table(), self.confidence)

    def to_table(self) -> Table:
        """A row for each frequency and energy band."""
        columns = plots.band_columns(self.settings)
        for name, unit in (("pd_rms", ""), ("pa_rms", "rad"), ("q_rms", ""), ("u_rms", "")):
            columns[name] = (getattr(self, name).ravel(), unit)
        return self._table(columns)

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the PD and PA figures on a pair of axes, new or given, and return them."""
        axes = plotting.panels(ax, 2)
        for one, name in zip(axes, ("pd", "pa"), strict=False):
            factor, one_label = plots.AMPLITUDE_AXES[name]
            for series in plots.series_of(self.settings, None):
                series.limits(one, factor * getattr(self, f"{name}_rms"), labelled=True)
            one.set_ylabel(one_label)
            plotting.from_zero(one)
        series.label_axis(axes[-1])
        plotting.note_above(axes[0], f"{100 * self.confidence:g}% {self.settings['quantity']}")
        plotting.legend_above(axes[0], 3)
        return plotting.drawn(axes)
