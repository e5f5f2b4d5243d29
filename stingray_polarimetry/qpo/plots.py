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
        """Average the cospectrum over time, and bin it for the dynamical spectrum."""
        data = state.data
        grid = data.grid
        model = state.fit.model
        step = max(np.ptp(data.time) / _COLUMNS, _FEWEST_SEGMENTS * grid.length)
        column = ((data.time - data.time[0]) // step).astype(int)
        low, high = (0.4 * model.center, 2.8 * model.center) if model.order.any() else (0, np.inf)
        shown = np.flatnonzero((grid.freq > low) & (grid.freq < high))
        row_starts = np.arange(0, shown.size, shown.size // _ROWS + 1)
        row_sizes = np.diff(row_starts, append=shown.size)
        values = np.add.reduceat(data.cospectrum[:, shown], row_starts, axis=1) / row_sizes

        weight = data.noise.precision**2
        sums = np.zeros((column[-1] + 1, row_starts.size))
        np.add.at(sums, column, values * weight[:, None])
        # A column that holds the end of an orbit alone is mostly noise.
        enough = np.bincount(column, weight > 0) >= min(step / grid.length / 4, _FEWEST_SEGMENTS)
        dynamic = sums / np.where(enough, np.bincount(column, weight), np.nan)[:, None]

        edge_indices = np.r_[grid.starts, grid.sizes.sum()][np.r_[shown[row_starts], shown[-1] + 1]]
        freq_edges = (edge_indices + 0.5) / grid.length
        time_edges = data.time[0] - grid.length / 2 + step * np.arange(column[-1] + 2)
        return cls(*fitting.summed(state.averages, model), time_edges, freq_edges, dynamic)


def _draw_fit(axes: np.ndarray, view: View, grid: Grid, labels: dict[int, str]) -> None:
    total = view.parts.sum(axis=0)
    above_noise = np.flatnonzero(total**2 * view.weight > 4)
    knee = above_noise[-1] + 1 if above_noise.size else 0  # past it the bins are wide
    fine, wide = grid.coarse(60), grid.coarse(10)
    starts = np.r_[fine[fine < knee], wide[wide >= knee]]
    weight = np.add.reduceat(view.weight, starts)

    def rebinned(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(view.weight * values, starts) / weight

    freq = rebinned(grid.freq)
    mean = rebinned(view.mean)
    model = rebinned(total)
    style = plotting.POINTS | {"markersize": 2}
    axes[0].errorbar(freq, freq * mean, freq / np.sqrt(weight), **style)
    for index, color in enumerate(plotting.colors(len(view.parts))):
        label = labels.get(index, "other")
        axes[0].plot(grid.freq, grid.freq * view.parts[index], color=color, lw=1, label=label)
    if total.any():
        axes[0].plot(grid.freq, grid.freq * total, color=plotting.GREY, linewidth=1.2, zorder=1)
        top = max(np.max(grid.freq * total), np.max(freq * (mean - 2 / np.sqrt(weight))))
        axes[0].set(yscale="log", ylim=(top / 300, 2 * top))
    axes[0].set(xscale="log", ylabel="Cospectrum × frequency")
    plotting.legend_above(axes[0], 4)
    if axes.size == 1:
        axes[0].set_xlabel("Frequency (Hz)")
        return
    axes[0].tick_params(labelbottom=False)
    axes[1].errorbar(freq, (mean - model) * np.sqrt(weight), 1, **style)
    axes[1].axhline(0, color=plotting.GREY, linewidth=0.8)
    axes[1].set(xscale="log", xlim=axes[0].get_xlim())
    axes[1].set(xlabel="Frequency (Hz)", ylabel="Residual (σ)")


def _draw_track(ax: Axes, view: View, time: np.ndarray, freq: np.ndarray) -> None:
    origin = view.time_edges[0]
    middle = (view.freq_edges[1:] + view.freq_edges[:-1]) / 2
    values = (view.dynamic * middle).T
    top = np.quantile(values[np.isfinite(values)], 0.99) if np.isfinite(values).any() else 1
    kiloseconds = (view.time_edges - origin) / 1000
    ax.pcolormesh(kiloseconds, view.freq_edges, values, cmap="Greys", vmin=0, vmax=max(top, 1e-12))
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
    if axes.size > 1:
        _draw_track(axes[2], view, time, freq)
    return plotting.drawn(axes)
