"""Draw a fit of the flux, its residuals, and the QPO's track."""

import itertools
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ..support import plotting
from ..support.plotting import Drawn, Panels
from .flux import fitting
from .flux.periodograms import Periodograms
from .flux.shapes import Grid
from .flux.state import Decomposition

_COLUMNS, _ROWS = 80, 60  # of the dynamical spectrum, at most
_FEWEST_SEGMENTS = 6  # in a column
_WIDE_RANGE = 12  # of frequency, highest over lowest, beyond which the axis is logarithmic


class View(NamedTuple):
    """What is kept of the data for drawing. The first three are by frequency bin."""

    mean: np.ndarray
    weight: np.ndarray
    parts: np.ndarray  # by component too
    time_edges: np.ndarray
    freq_edges: np.ndarray
    dynamic: np.ndarray

    @classmethod
    def of(cls, state: Decomposition, data: Periodograms) -> "View":
        """Average the cospectrum over time, and bin all the ``data`` for the dynamical spectrum."""
        grid = data.grid
        model = state.fit.model
        column_starts = _column_starts(data.time, grid.length)
        low, high = 0.0, np.inf
        if model.order.any():
            centers = model.center * model.order[model.order > 0]
            low = min(0.4 * model.center, 0.7 * centers.min() * state.drift.min())
            high = 1.15 * max(2 * model.center, centers.max()) * max(state.drift.max(), 1.2)
        shown = np.flatnonzero((grid.freq > low) & (grid.freq < high))
        row_starts = np.arange(0, shown.size, shown.size // _ROWS + 1)
        row_sizes = np.diff(row_starts, append=shown.size)
        values = np.add.reduceat(data.cospectrum[:, shown], row_starts, axis=1) / row_sizes

        weight = data.noise.precision**2
        sums = np.add.reduceat(values * weight[:, None], column_starts)
        column_weight = np.add.reduceat(weight, column_starts)
        dynamic = sums / np.where(column_weight > 0, column_weight, np.nan)[:, None]

        edge_indices = np.r_[grid.starts, grid.sizes.sum()][np.r_[shown[row_starts], shown[-1] + 1]]
        freq_edges = (edge_indices + 0.5) / grid.length
        time_edges = np.r_[data.time[column_starts], data.time[-1] + grid.length] - grid.length / 2
        return cls(*fitting.summed(state.averages, model), time_edges, freq_edges, dynamic)


def _after_gaps(time: np.ndarray, length: float) -> np.ndarray:
    """The segments that follow a gap. A gap counts if it is as long as a column, at least."""
    column = max(time.size / _COLUMNS, _FEWEST_SEGMENTS) * length
    gaps = np.diff(time) - length
    longest = np.argsort(gaps)[-_COLUMNS:]
    return np.sort(longest[gaps[longest] >= min(column, 100 * length)]) + 1


def _column_starts(time: np.ndarray, length: float) -> np.ndarray:
    """The first segment of each column. The segments between two gaps are shared out evenly."""
    size = max(time.size / _COLUMNS, _FEWEST_SEGMENTS)
    edges = np.r_[0, _after_gaps(time, length), time.size]
    starts = [
        np.linspace(first, stop, max(round((stop - first) / size), 1), endpoint=False)
        for first, stop in itertools.pairwise(edges)
    ]
    return np.concatenate(starts).astype(int)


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
        part = grid.freq * view.parts[index]
        line = plotting.line_of(index)
        axes[0].plot(grid.freq, part, color=color, linestyle=line, linewidth=1.1, label=label)
    if total.any():
        axes[0].plot(grid.freq, grid.freq * total, color="0.75", linewidth=2.5, zorder=1)
        top = max(np.max(grid.freq * total), np.max(freq * (mean - 2 / np.sqrt(weight))))
        axes[0].set(yscale="log", ylim=(top / 300, 2 * top))
    axes[0].set(xscale="log", ylabel="Cospectrum × frequency")
    plotting.plain_numbers(axes[0].yaxis)
    plotting.label_log_x(axes[0])
    plotting.legend_above(axes[0], 4)
    if axes.size == 1:
        axes[0].set_xlabel("Frequency (Hz)")
        return
    axes[0].tick_params(labelbottom=False)
    axes[1].errorbar(freq, (mean - model) * np.sqrt(weight), 1, **style)
    axes[1].axhline(0, color=plotting.GREY, linewidth=0.8)
    axes[1].set(xscale="log", xlim=axes[0].get_xlim())
    plotting.label_log_x(axes[1])
    axes[1].set(xlabel="Frequency (Hz)", ylabel="Residual (σ)")


def _draw_track(ax: Axes, view: View, time: np.ndarray, freq: np.ndarray, length: float) -> None:
    """The segments stand side by side, with a dotted line where a gap was closed up."""
    kiloseconds = length / 1000
    edges = np.searchsorted(time, view.time_edges) * kiloseconds
    middle = (view.freq_edges[1:] + view.freq_edges[:-1]) / 2
    values = (view.dynamic * middle).T
    top = np.quantile(values[np.isfinite(values)], 0.99) if np.isfinite(values).any() else 1
    top = max(top, 1e-12)
    ax.pcolormesh(edges, view.freq_edges, values, cmap="Greys", vmin=0, vmax=top, rasterized=True)
    gaps = _after_gaps(time, length)
    good_time = (np.arange(time.size) + 0.5) * kiloseconds
    broken = [np.insert(values, gaps, np.nan) for values in (good_time, freq)]
    ax.plot(*broken, color=plotting.RED, **plotting.outlined("white", 1))
    for gap in gaps:
        ax.axvline(
            gap * kiloseconds, color=plotting.BLUE, linestyle=":", **plotting.outlined("white", 0.8)
        )
    label = f"Good time since {view.time_edges[0]:,.0f} s (ks)"
    if gaps.size:
        label += "\nDotted lines mark gaps"
    ax.set(xlabel=label, ylabel="Frequency (Hz)")
    if view.freq_edges[-1] > _WIDE_RANGE * view.freq_edges[0]:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def draw_flux(
    view: View, grid: Grid, labels: dict[int, str], time: np.ndarray, freq: np.ndarray, ax: Panels
) -> Drawn:
    """``labels`` name the components by their index; ``time`` and ``freq`` are the track."""
    if ax is None:
        size = (plotting.ONE_COLUMN, 6.6)
        ax = plt.subplots(3, figsize=size, height_ratios=[3, 1.2, 2.6], layout="constrained")[1]
    axes = plotting.panels(ax, 3)
    _draw_fit(axes, view, grid, labels)
    if axes.size > 1:
        _draw_track(axes[2], view, time, freq, grid.length)
    return plotting.drawn(axes)
