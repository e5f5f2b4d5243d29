"""Name a binning variable, and draw rate, PD and PA against it."""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from ..support import plotting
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

    def axis(self, values: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], str]:
        """How to show values like these, and the axis's label."""
        if self.name != "time":
            return lambda x: x, self.label
        start = np.floor(values.min())
        scale, unit = (1000, "ks") if np.ptp(values) > 5000 else (1, "s")
        return lambda x: (x - start) / scale, f"Time since {start:.0f} s ({unit})"

    def bin_names(self, edges: np.ndarray) -> list[str]:
        """Short names for a legend or the terminal. Times count from the first edge."""
        shown, label = self.axis(edges)
        unit = {"time": label.rpartition("(")[2][:-1], "curve_rate": "counts/s"}.get(
            self.name, self.unit
        )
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


def _unwrapped(pa: np.ndarray) -> np.ndarray:
    """Each known angle within 90 degrees of the one before, and their middle near zero."""
    pa, known = pa.copy(), np.isfinite(pa)
    if known.any():
        pa[known] = np.unwrap(pa[known], period=np.pi)
        pa -= np.pi * np.round(np.median(pa[known]) / np.pi)
    return pa


def draw_bins(table: Table, ax: Panels) -> Drawn:
    """From a `BinnedPolarization`'s table. One axes gets PD alone."""
    axes, variable = plotting.panels(ax, 3, height=1.9), Variable.of(table.meta["settings"])
    column = {name: np.asarray(table[name], dtype=float) for name in table.colnames}
    low, center, high = (column[variable.name + end] for end in ("_low", "", "_high"))
    shown, label = variable.axis(np.r_[low, high])
    x, reach = shown(center), np.abs(shown(np.array([low, high])) - shown(center))
    panels = {
        "Rate (counts/s)": (column["rate"], column["rate_err"]),
        "PD (%)": (100 * column["pd"], 100 * column["pd_err"]),
        "PA (deg)": (np.degrees(_unwrapped(column["pa"])), np.degrees(column["pa_err"])),
    }
    color, extent = plotting.next_color(axes[0]), shown(np.array([low[0], high[-1]]))
    for one, name in zip(axes, list(panels)[axes.size == 1 :], strict=False):
        if np.isfinite(panels[name][0]).any():
            one.errorbar(x, *panels[name], reach, **plotting.POINTS | {"color": color})
        one.set(ylabel=name, xlim=extent)
        if name == "PD (%)":
            limit = np.minimum(100 * column["pd_limit"], 100)
            top = np.nanmax(np.r_[limit, np.add(*panels[name]), 1])
            if np.isfinite(limit).any():
                style = {"color": color, "fmt": "none", "elinewidth": 0.7, "uplims": True}
                one.errorbar(x, limit, np.minimum(0.12 * top, limit / 2), reach, **style)
                one.set_title("↓ 99% upper limit", loc="right", fontsize="small", pad=2)
            plotting.from_zero(one)
    plotting.hide_empty(axes, "No bin has a polarisation").set_xlabel(label)
    return plotting.drawn(axes)
