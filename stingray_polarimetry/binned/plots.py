"""Name a binning variable, and draw rate, PD and PA against it."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from ..support import branches, plotting
from ..support.plotting import Drawn, Panels


class Variable(NamedTuple):
    """What the bins are of."""

    name: str  # of its column in a table
    unit: str
    label: str

    @classmethod
    def of(cls, settings: Mapping[str, object]) -> "Variable":
        """From a result's settings. A fold's do not say."""
        return _VARIABLES[str(settings.get("by", "pulse phase"))]

    @classmethod
    def of_bins(cls, variable: str) -> "Variable":
        """From the name that a fit's bins give it, in which any phase is just a phase."""
        if variable == "phase":
            return cls("phase", "", "Phase (cycles)")
        return _VARIABLES[variable]

    def axis(self, values: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], str]:
        """How to show values like these, and the axis's label."""
        if self.name != "time":
            return lambda x: x, self.label
        start = np.floor(values.min())
        scale, unit = _time_unit(values)
        return lambda x: (x - start) / scale, f"Time since {start:.0f} s ({unit})"

    def bin_names(self, edges: np.ndarray) -> list[str]:
        """Short names for a legend or the terminal. Times count from the first edge."""
        shown, _ = self.axis(edges)
        if self.name == "time":
            _, unit = _time_unit(edges)
        else:
            unit = self.unit.replace("ct/s", "counts/s")
        return [f"{a:.4g} to {b:.4g} {unit}".strip() for a, b in itertools.pairwise(shown(edges))]


_VARIABLES = {
    "time": Variable("time", "s", "Time (s)"),
    "energy": Variable("energy", "keV", "Energy (keV)"),
    "rate": Variable("curve_rate", "ct/s", "Rate in the light curve (counts/s)"),
    "hardness": Variable("hardness", "", "Hardness (hard / soft)"),
    "orbital phase": Variable("phase", "", "Orbital phase (cycles)"),
    "pulse phase": Variable("phase", "", "Pulse phase (cycles)"),
    "function": Variable("value", "", "Value of the function"),
}


def _time_unit(times: np.ndarray) -> tuple[int, str]:
    """The seconds in the unit that suits some times, and its name."""
    return (1000, "ks") if np.ptp(times) > 5000 else (1, "s")


def band_names(energy_edges: Sequence[float]) -> list[str]:
    """For legends and messages."""
    return [f"{low:g}-{high:g} keV" for low, high in itertools.pairwise(energy_edges)]


def draw_limits(
    ax: Axes, x: np.ndarray, x_err: np.ndarray, pd_limit: np.ndarray, color: ColorType, marker: str
) -> None:
    """Arrows on a panel of PD in per cent."""
    limit = np.minimum(100 * pd_limit, 100)
    if np.isfinite(limit).any():
        plotting.upper_limits(ax, x, limit, color, marker, xerr=x_err)
        plotting.note_limits(ax, 0.99)


def _unwrapped(pa: np.ndarray) -> np.ndarray:
    """Each known angle within 90 degrees of the one before, and their middle near zero."""
    pa = pa.copy()
    known = np.isfinite(pa)
    if known.any():
        pa[known] = np.unwrap(pa[known], period=np.pi)
        pa -= np.pi * np.round(np.median(pa[known]) / np.pi)
    return pa


def draw_bins(table: Table, ax: Panels) -> Drawn:
    """From a `BinnedPolarization`'s table. One axes gets PD alone."""
    axes = plotting.panels(ax, 3, height=1.5)
    variable = Variable.of(table.meta["settings"])
    column = {name: np.asarray(table[name], dtype=float) for name in table.colnames}
    edges = np.array([column[f"{variable.name}_low"], column[f"{variable.name}_high"]])
    shown, x_label = variable.axis(edges)
    x = shown(column[variable.name])
    x_err = np.abs(shown(edges) - x)
    extent = shown(edges[[0, 1], [0, -1]])
    color, marker = plotting.next_style(axes[0])
    pa = _unwrapped(column["pa"])
    if axes.size == 3:
        pa = branches.placed(
            axes[2], branches.Branch(variable.name, shown, column[variable.name], pa)
        )
    panels = [
        ("Rate (counts/s)", column["rate"], column["rate_err"]),
        ("PD (%)", 100 * column["pd"], 100 * column["pd_err"]),
        ("PA (deg)", np.degrees(pa), np.degrees(column["pa_err"])),
    ]
    if axes.size == 1:
        panels = [panels[1]]
    for one, (y_label, y, y_err) in zip(axes, panels, strict=False):
        if np.isfinite(y).any():
            one.errorbar(x, y, y_err, x_err, **plotting.POINTS | {"color": color, "fmt": marker})
        one.set(ylabel=y_label, xlim=extent)
        if y_label == "PD (%)":
            draw_limits(one, x, x_err, column["pd_limit"], color, marker)
            plotting.from_zero(one)
    plotting.hide_empty(axes, "No bin has a polarisation").set_xlabel(x_label)
    return plotting.drawn(axes)
