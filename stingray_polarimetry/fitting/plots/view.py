"""Draw a model over its data."""

from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ... import stokes
from ...binned.plots import Variable
from ...exceptions import InvalidArgumentError
from ...significance import RADIUS_99
from ...support import plotting
from ...support.plotting import Drawn, Panels
from ..datasets.base import Dataset
from ..datasets.stokes import StokesDataset

_MAX_BINS_SHOWN = 64
_SETS_IN_A_ROW = 4


class View(NamedTuple):
    """The data in few enough bins to draw, and the best model."""

    x: np.ndarray
    value: np.ndarray  # q + iu
    error: np.ndarray
    expected: np.ndarray  # the model's q + iu in the same bins
    curve: np.ndarray  # three rows: a fine grid of x, and the model's PD and unwrapped PA there

    @classmethod
    def of(cls, dataset: Dataset, best: np.ndarray) -> Self:
        """If there are too many bins, they are merged into about 5 sigma each."""
        dataset = cast(StokesDataset, dataset)
        data = dataset.stokes
        grid = np.linspace(*data.bins.span, 601)
        pd, pa = dataset.curve(best, grid)
        pa = np.unwrap(pa, period=np.pi)
        merged_into = np.arange(len(data.bins))
        if len(data.bins) > _MAX_BINS_SHOWN:
            half_turns = np.sum(np.abs(np.diff(pa))) / np.pi  # each needs six bins to be seen
            count = int(np.clip(max(data.signal_chi2 / 25, 6 * half_turns), 8, _MAX_BINS_SHOWN))
            merged_into = ((data.bins.center - grid[0]) / np.ptp(grid) * count).astype(int)
        starts = np.flatnonzero(np.diff(merged_into, prepend=-1))
        weight = np.add.reduceat(data.weight, starts)

        def merged(by_bin: np.ndarray) -> np.ndarray:
            return np.add.reduceat(data.weight * by_bin, starts) / weight

        return cls(
            x=merged(data.bins.center),
            value=merged(data.value),
            error=weight**-0.5,
            expected=merged(dataset.expected(best[None], dataset.observed)[0]),
            curve=np.array([grid, pd, pa]),
        )


def draw_fit(view: View, variable: str, title: str, ax: Panels) -> Drawn:
    """PD, PA and the residuals; or PA alone, on one axes. Bins under their MDP99 are grey."""
    axes = plotting.panels(ax, 3, height=1.9)
    grid, model_pd, model_pa = view.curve
    is_phase = variable == "phase"
    to_axis, label = Variable.of_bins(variable).axis(grid)
    x = view.x % 1 if is_phase else view.x
    pd, pa = stokes.to_polar(view.value.real, view.value.imag)
    model_pa_at_x = np.interp(x, grid, model_pa)
    pa = model_pa_at_x + stokes.wrap(pa - model_pa_at_x)  # on the model's branch
    pa_err = np.minimum(view.error / (2 * pd), np.pi / 2)
    detected = pd > RADIUS_99 * view.error

    def draw(
        ax: Axes, name: str, values: np.ndarray, errors: np.ndarray, curve: np.ndarray
    ) -> None:
        for chosen, color in ((detected, "black"), (~detected, "0.65")):
            style = plotting.POINTS.copy()
            style["color"] = color
            ax.errorbar(to_axis(x[chosen]), values[chosen], errors[chosen], **style)
        ax.plot(to_axis(grid), curve, color=plotting.BLUE)
        ax.set(ylabel=name, xlim=to_axis(grid[[0, -1]]))

    if axes.size == 1:
        draw(axes[0], "PA (deg)", *map(np.degrees, (pa, pa_err, model_pa)))
    else:
        draw(axes[0], "PD (%)", 100 * pd, 100 * view.error, 100 * model_pd)
        draw(axes[1], "PA (deg)", *map(np.degrees, (pa, pa_err, model_pa)))
    if axes.size == 3:
        plotting.from_zero(axes[0])
        pulls = (view.value - view.expected) * np.exp(-2j * model_pa_at_x) / view.error
        _draw_residuals(axes[2], to_axis(x), pulls)
    if not detected.all():
        title += "; grey is under MDP99"
    axes[0].set_title(title, loc="right", fontsize="small")
    axes[-1].set_xlabel(label)
    return plotting.drawn(axes)


def draw_sets(views: Sequence[View], variable: str, title: str, ax: Panels) -> np.ndarray:
    """A column of `draw_fit` for each set of a joint fit. The axes have the shape (panel, set)."""
    if ax is None:
        ax = _new_columns(len(views), title)
    axes = np.array(ax, dtype=object)
    if axes.size not in (len(views), 3 * len(views)):
        raise InvalidArgumentError(
            f"ax must be None, one Axes for each of the {len(views)} sets, or three rows of them"
        )
    axes = axes.reshape(-1, len(views))
    for number, view in enumerate(views, start=1):
        draw_fit(view, variable, f"Set {number}", axes[:, number - 1])
    return axes


def _new_columns(count: int, title: str) -> np.ndarray:
    n_rows = -(-count // _SETS_IN_A_ROW)
    n_columns = -(-count // n_rows)
    figure = plt.figure(figsize=(0.8 + 3.9 * n_columns, 6.3 * n_rows), layout="constrained")
    figure.suptitle(title)
    cells = figure.add_gridspec(n_rows, n_columns)
    return np.array([cells[k].subgridspec(3, 1).subplots(sharex=True) for k in range(count)]).T


def _draw_residuals(ax: Axes, x: np.ndarray, pulls: np.ndarray) -> None:
    """``pulls`` are in the frame of the model's PA, so that their real part is along PD."""
    ax.plot(x, pulls.real, "s", color=plotting.GREEN, markersize=3.5, label="Along PD")
    ax.plot(x, pulls.imag, "o", color=plotting.RED, markersize=3.5, label="Along PA")
    ax.axhline(0, color=plotting.GREY, linewidth=0.8)
    ax.set_ylabel("Residual (σ)")
    plotting.legend_above(ax)
