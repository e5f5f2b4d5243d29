"""Draw a fit of the flux, its residuals, and the QPO's track."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..support import plotting
from ..support.plotting import Drawn, Panels
from .flux import fitting
from .flux.decompose import Decomposition
from .flux.shapes import Grid

_COLUMNS, _ROWS = 80, 60  # of the dynamical spectrum, at most
_FEWEST_SEGMENTS = 6  # in a column


class View(NamedTuple):
    """What is kept of the data for drawing. The first three are by frequency bin."""

    mean: np.ndarray
    weight: np.ndarray
    parts: np.ndarray  # by component too
    time_edges: np.ndarray
    freq_edges: np.ndarray
    dynamic: np.ndarray

    @classmethod
    def of(cls, state: Decomposition) -> "View":
        data, model, grid = state.data, state.fit.model, state.data.grid
        step = max(np.ptp(data.time) / _COLUMNS, _FEWEST_SEGMENTS * grid.length)
        column = ((data.time - data.time[0]) // step).astype(int)
        low, high = np.array([0.4, 2.8]) * model.center if model.order.any() else (0, np.inf)
        inside = np.flatnonzero((grid.freq > low) & (grid.freq < high))
        starts = np.arange(0, inside.size, inside.size // _ROWS + 1)
        values = np.add.reduceat(data.cospectrum[:, inside], starts, axis=1) / np.diff(
            starts, append=inside.size
        )
        weight, sums = data.noise.precision**2, np.zeros((column[-1] + 1, starts.size))
        np.add.at(sums, column, values * weight[:, None])
        total = np.bincount(column, weight)
        # A column that holds the end of an orbit alone is mostly noise.
        enough = np.bincount(column, weight > 0) >= min(step / grid.length / 4, _FEWEST_SEGMENTS)
        dynamic = sums / np.where(enough, total, np.nan)[:, None]
        ends = np.r_[grid.starts, grid.sizes.sum()][np.r_[inside[starts], inside[-1] + 1]]
        times = data.time[0] - grid.length / 2 + step * np.arange(column[-1] + 2)
        return cls(
            *fitting.summed(state.averages, model), times, (ends + 0.5) / grid.length, dynamic
        )


def _draw_fit(axes: np.ndarray, view: View, grid: Grid, labels: dict[int, str]) -> None:
    total, clear = (
        view.parts.sum(axis=0),
        np.flatnonzero(view.parts.sum(axis=0) ** 2 * view.weight > 4),
    )
    knee = clear[-1] + 1 if clear.size else 0  # above it the bins are wide, since noise rules
    fine, wide = grid.coarse(60), grid.coarse(10)
    starts = np.r_[fine[fine < knee], wide[wide >= knee]]
    weight = np.add.reduceat(view.weight, starts)
    freq, mean, model = (
        np.add.reduceat(view.weight * v, starts) / weight for v in (grid.freq, view.mean, total)
    )
    style = plotting.POINTS | {"markersize": 2}
    axes[0].errorbar(freq, freq * mean, freq / np.sqrt(weight), **style)
    for index, (part, color) in enumerate(
        zip(view.parts, plotting.colors(len(view.parts)), strict=True)
    ):
        axes[0].plot(
            grid.freq, grid.freq * part, color=color, linewidth=1, label=labels.get(index, "other")
        )
    if total.any():
        axes[0].plot(grid.freq, grid.freq * total, color=plotting.GREY, linewidth=1.2, zorder=1)
        top = max(np.max(grid.freq * total), np.max(freq * (mean - 2 / np.sqrt(weight))))
        axes[0].set(yscale="log", ylim=(top / 300, 2 * top))
    axes[0].set(xscale="log", ylabel="Cospectrum × frequency")
    plotting.legend_above(axes[0], 4)
    for one in axes[1:2]:
        one.errorbar(freq, (mean - model) * np.sqrt(weight), 1, **style)
        one.axhline(0, color=plotting.GREY, linewidth=0.8)
        one.set(xscale="log", xlim=axes[0].get_xlim(), ylabel="Residual (σ)")
        axes[0].tick_params(labelbottom=False)
    axes[:2][-1].set_xlabel("Frequency (Hz)")


def _draw_track(ax: Axes, view: View, time: np.ndarray, freq: np.ndarray) -> None:
    origin, middle = view.time_edges[0], (view.freq_edges[1:] + view.freq_edges[:-1]) / 2
    values = (view.dynamic * middle).T
    top = np.quantile(values[np.isfinite(values)], 0.99) if np.isfinite(values).any() else 1
    hours = (view.time_edges - origin) / 1000
    ax.pcolormesh(hours, view.freq_edges, values, cmap="Greys", vmin=0, vmax=max(top, 1e-12))
    gaps = np.flatnonzero(np.diff(time) > 3 * np.diff(time).min()) + 1
    shown = [np.insert(v, gaps, np.nan) for v in ((time - origin) / 1000, freq)]
    ax.plot(*shown, color=plotting.RED, linewidth=1.2)
    ax.set(xlabel=f"Time since {origin:,.0f} s (ks)", ylabel="Frequency (Hz)")


def draw_flux(
    view: View, grid: Grid, labels: dict[int, str], time: np.ndarray, freq: np.ndarray, ax: Panels
) -> Drawn:
    """``labels`` name the components by their index; ``time`` and ``freq`` are the track."""
    if ax is None:
        ax = plt.subplots(3, figsize=(6.4, 7.4), height_ratios=[3, 1, 2.6], layout="constrained")[1]
    axes = plotting.panels(ax, 3)
    _draw_fit(axes, view, grid, labels)
    for one in axes[2:]:
        _draw_track(one, view, time, freq)
    return plotting.drawn(axes)
