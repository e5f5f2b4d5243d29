"""Draw a model over its data."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ... import stokes
from ...binned.plots import Variable
from ...exceptions import InvalidArgumentError
from ...models.base import AngleModel
from ...significance import RADIUS_99
from ...support import plotting
from ...support.branches import Branch, branch_of
from ...support.plotting import Drawn, Panels
from ..datasets.base import Dataset
from ..datasets.stokes import StokesData, StokesDataset

_MAX_BINS_SHOWN = 64
_MOST_HARMONICS = 6
_SETS_IN_A_ROW = 3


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
        if isinstance(dataset.model, AngleModel) and dataset.model.is_plain:
            pd = _smoothed(pd, min(len(data.bins) // 4, _MOST_HARMONICS))
        merged_into = np.arange(len(data.bins))
        if len(data.bins) > _MAX_BINS_SHOWN:
            half_turns = np.sum(np.abs(np.diff(pa))) / np.pi  # each needs six bins to be seen
            count = int(np.clip(max(data.signal_chi2 / 25, 6 * half_turns), 8, _MAX_BINS_SHOWN))
            merged_into = ((data.bins.center - grid[0]) / np.ptp(grid) * count).astype(int)
        starts = np.flatnonzero(np.diff(merged_into, prepend=-1))
        weight = np.add.reduceat(data.weight, starts)

        def merged(by_bin: np.ndarray) -> np.ndarray:
            return np.add.reduceat(data.weight * by_bin, starts) / weight

        error = weight**-0.5
        if data.shared_err.size:
            error = np.hypot(error, merged(data.shared_err))
        return cls(
            x=merged(data.bins.center),
            value=merged(data.value),
            error=error,
            expected=merged(dataset.expected(best[None], dataset.observed_at(best))[0]),
            curve=np.array([grid, pd, pa]),
        )


def _smoothed(pd: np.ndarray, order: int) -> np.ndarray:
    """The first harmonics of a closed cycle. A PD that is free is as noisy as the data."""
    harmonics = np.fft.rfft(pd[:-1])[: order + 1]
    return np.resize(np.fft.irfft(harmonics, pd.size - 1), pd.size).clip(0)


def draw_fit(view: View, data: StokesData, title: str, ax: Panels) -> Drawn:
    """PD, PA and the residuals, under the flux if there is one; or PA alone, on one axes.

    On the axes of a fold or of bins, only the model is drawn. The flux's panel is not returned.
    """
    given = np.array(ax, dtype=object).ravel()
    if given.size in (1, 3) and isinstance(given[-1], Axes) and (branch := branch_of(given[-1])):
        _lay_over(view, data.bins.variable, given, branch)
        return plotting.drawn(given)
    has_flux_panel = given.size == 4 or (ax is None and data.flux.size > 0)
    axes = plotting.panels(ax, 4 if has_flux_panel else 3, height=1.4 if has_flux_panel else 1.6)
    if has_flux_panel:
        _draw_flux(axes[0], data)
    lower = axes[-3:]
    if not _draw_polarization(view, data.bins.variable, lower):
        title += "; grey is under MDP99"
    plotting.note_above(axes[0], title)
    return plotting.drawn(lower if ax is None else axes)


def _draw_flux(ax: Axes, data: StokesData) -> None:
    phase = data.bins.center % 1
    order = np.argsort(phase)
    if data.flux.size:
        around = np.r_[phase[order] - 1, phase[order], phase[order] + 1]
        ax.step(around, np.tile(data.flux[order], 3), where="mid", color="black", linewidth=1)
        ax.set_xlim(0, 1)
    ax.set_ylabel("Flux / mean")


def _draw_polarization(view: View, variable: str, axes: np.ndarray) -> bool:
    """Bins under their MDP99 are grey. It tells whether all are above it."""
    grid, model_pd, model_pa = view.curve
    to_axis, label = Variable.of_bins(variable).axis(grid)
    x = view.x % 1 if variable == "phase" else view.x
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

    draw(axes[axes.size // 2], "PA (deg)", *map(np.degrees, (pa, pa_err, model_pa)))
    if axes.size == 3:
        draw(axes[0], "PD (%)", 100 * pd, 100 * view.error, 100 * model_pd)
        plotting.from_zero(axes[0])
        pulls = (view.value - view.expected) * np.exp(-2j * model_pa_at_x) / view.error
        _draw_residuals(axes[2], to_axis(x), pulls)
    axes[-1].set_xlabel(label)
    return bool(detected.all())


def _lay_over(view: View, variable: str, axes: np.ndarray, branch: Branch, **line: Any) -> None:
    """The model alone, on panels of rate, PD and PA, or on the last of those."""
    if Variable.of_bins(variable).name != branch.variable:
        raise InvalidArgumentError(
            f"these axes show {branch.variable}, and the fit is against {variable}"
        )
    x, pd, pa = view.curve
    if variable == "phase":
        start, stop = axes[-1].get_xlim()
        cycles = np.arange(np.floor(start), np.ceil(stop))
        x = np.add.outer(cycles, x).ravel()
        pd = np.tile(pd, cycles.size)
        pa = _within_window(np.tile(pa, cycles.size), np.interp(x, branch.x, branch.pa))
    else:
        pa = pa + branch.turns_to(x, pa)
    style = {"color": plotting.BLUE, "zorder": 3, "scalex": False} | line
    axes[-1].plot(branch.to_axis(x), np.degrees(pa), **style)
    if axes.size == 3:
        axes[1].plot(branch.to_axis(x), 100 * pd, **style)


def _within_window(pa: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Within 90° of the middle, as the data are. The line breaks where it leaves and comes back."""
    wrapped = middle + stokes.wrap(pa - middle)
    return np.where(np.abs(np.diff(wrapped, prepend=wrapped[0])) > np.pi / 2, np.nan, wrapped)


def draw_sets(
    views: Sequence[View], data: Sequence[StokesData], title: str, names: Sequence[str], ax: Panels
) -> np.ndarray:
    """A column of `draw_fit` for each set of a joint fit, all on one branch of PA: (panel, set).

    On the three axes of a fold with bands, each set's model is laid over it in that band's colour.
    """
    given = np.array(ax, dtype=object).ravel()
    is_three = given.size == 3 and all(isinstance(one, Axes) for one in given)
    if is_three and not branch_of(given[0]) and (branch := branch_of(given[-1])):
        for index, color in enumerate(plotting.colors_of_bands(len(views))):
            line = {"color": color, "linestyle": plotting.line_of(index), "label": names[index]}
            _lay_over(views[index], data[0].bins.variable, given, branch, **line)
        plotting.legend_above(given[-1], 3)
        return given
    if ax is None:
        ax = _new_columns(len(views), 4 if all(one.flux.size for one in data) else 3, title)
    axes = np.array(ax, dtype=object)
    if axes.size not in (len(views), 3 * len(views), 4 * len(views)):
        raise InvalidArgumentError(
            f"ax must be None, one Axes for each of the {len(views)} sets, or three rows of them"
        )
    if axes.shape == (len(views), 3) and branch_of(axes[0, -1]):  # a list of what folds returned
        axes = axes.T
    axes = axes.reshape(-1, len(views))
    first_pa = stokes.wrap(views[0].curve[2].mean())
    for index, view in enumerate(views):
        turns = np.pi * np.round((first_pa - view.curve[2].mean()) / np.pi)
        turned = view._replace(curve=view.curve + np.array([[0], [0], [turns]]))
        draw_fit(turned, data[index], names[index], axes[:, index])
    return axes


def _new_columns(count: int, n_panels: int, title: str) -> np.ndarray:
    n_rows = -(-count // _SETS_IN_A_ROW)
    n_columns = -(-count // n_rows)
    size = plotting.size_of_grid(n_rows, n_columns, 1 + 1.4 * n_panels)
    figure = plt.figure(figsize=size, layout="constrained")
    figure.suptitle(title)
    cells = figure.add_gridspec(n_rows, n_columns)
    columns = [cells[k].subgridspec(n_panels, 1).subplots(sharex=True) for k in range(count)]
    return np.array(columns).T


def _draw_residuals(ax: Axes, x: np.ndarray, pulls: np.ndarray) -> None:
    """``pulls`` are in the frame of the model's PA, so that their real part is along PD."""
    ax.plot(x, pulls.real, "s", color=plotting.GREEN, markersize=3.5, label="Along PD")
    ax.plot(x, pulls.imag, "o", color=plotting.RED, mfc="white", markersize=3.5, label="Along PA")
    ax.axhline(0, color=plotting.GREY, linewidth=0.8)
    ax.set_ylabel("Residual (σ)")
    plotting.legend_above(ax)
