"""Draw a model over Fourier amplitudes, and over a QPO's waveform."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.gridspec import SubplotSpec

from ... import stokes
from ...exceptions import InvalidArgumentError
from ...storage.migrations import State
from ...support import plotting
from ...support.plotting import Drawn, Panels
from ..inputs.amplitudes import AmplitudeData

_SETS_IN_A_ROW = 3
_DEGREES = 180 / np.pi
_WAVEFORM_PANELS = ((1, "Flux / mean"), (100, "PD (%)"), (_DEGREES, "PA (deg)"))


class _Set(NamedTuple):
    """One energy band of one result."""

    data: AmplitudeData
    energy_index: int
    view: State
    label: str

    @property
    def measured(self) -> tuple[np.ndarray, np.ndarray]:
        """Re q, Im q, Re u and Im u of each row, and their covariance."""
        stokes_pair = self.data.amplitudes.stokes
        place = self.data.rows, self.energy_index
        return stokes_pair.value[place], stokes_pair.covariance[place]

    @property
    def expected(self) -> np.ndarray:
        """The model's, likewise."""
        return self.view["expected"][self.energy_index, 2 : 2 + 4 * len(self.data.rows)].reshape(
            -1, 4
        )


def draw_amplitudes(
    results: Sequence[AmplitudeData],
    views: Sequence[State],
    energy_edges: Sequence[Sequence[float] | None],
    is_joint: bool,
    title: str,
    ax: Panels,
) -> Drawn:
    """For a cycle, five panels: the amplitudes of PD and PA, and the waveform. Or else q and u.

    The axes of a joint fit have the shape (panel, set).
    """
    sets: list[_Set] = []
    for data, view, edges in zip(results, views, energy_edges, strict=True):
        for index in range(data.n_energies):
            label = f"Set {len(sets) + 1}"
            if edges:
                label += f": {edges[index]:.3g}-{edges[index + 1]:.3g} keV"
            sets.append(_Set(data, index, view, label if is_joint else title))
    has_cycle = views[0]["cycles"] is not None
    if ax is None:
        ax = _new_axes(len(sets), has_cycle, title if is_joint else "")
    axes = np.array(ax, dtype=object)
    allowed = (2, 3, 5) if has_cycle else (1, 2)
    if axes.size / len(sets) not in allowed or not all(isinstance(a, Axes) for a in axes.flat):
        counts = " or ".join(map(str, allowed))
        raise InvalidArgumentError(
            f"ax must be None, or {counts} Axes for each of {len(sets)} sets"
        )
    axes = axes.reshape(-1, len(sets))
    for one, column in zip(sets, axes.T, strict=True):
        for panel in column:
            plotting.set_ticks(panel)
        if not has_cycle:
            _draw_spectra(one, column)
        if has_cycle and column.size != 3:
            _draw_planes(one, column[:2])
        if has_cycle and column.size >= 3:
            _draw_cycle(one, column[-3:])
        titled = column[-3] if column.size >= 3 else column[0]
        plotting.note_above(titled, one.label)
    return axes if is_joint else plotting.drawn(axes[:, 0])


def _new_axes(count: int, has_cycle: bool, title: str) -> np.ndarray:
    figure = plt.figure(figsize=figure_size(count, has_cycle), layout="constrained")
    if title:
        figure.suptitle(title)
    return panels_on(figure, count, has_cycle)


def _grid_shape(count: int, has_cycle: bool) -> tuple[int, int]:
    n_columns = min(count, 2 if has_cycle else _SETS_IN_A_ROW)
    return -(-count // n_columns), n_columns


def figure_size(count: int, has_cycle: bool) -> tuple[float, float]:
    """The width and height, in inches, that ``count`` sets need."""
    n_rows, n_columns = _grid_shape(count, has_cycle)
    return plotting.size_of_grid(n_rows, n_columns, 6.8 if has_cycle else 4.6)


def panels_on(figure: FigureBase, count: int, has_cycle: bool) -> np.ndarray:
    """Empty axes for ``count`` sets, with the shape (panel, set)."""
    cells = figure.add_gridspec(*_grid_shape(count, has_cycle))
    return np.array([_panels_in(cells[k], has_cycle) for k in range(count)]).T


def _panels_in(cell: SubplotSpec, has_cycle: bool) -> np.ndarray:
    if not has_cycle:
        return np.asarray(cell.subgridspec(2, 1).subplots(sharex=True))
    halves = cell.subgridspec(2, 1, height_ratios=[1, 2.2])
    planes = halves[0].subgridspec(1, 2).subplots()
    return np.r_[planes, halves[1].subgridspec(3, 1).subplots(sharex=True)]


def _draw_spectra(one: _Set, axes: np.ndarray) -> None:
    """The real and imaginary parts of q and of u. One axes gets q."""
    data = one.data
    value, covariance = one.measured
    error = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    if data.names:
        x = np.arange(len(data.rows), dtype=float)
        edges = x + np.array([[-0.3], [0.3]])
        plotting.name_ticks(axes[-1], x, [data.names[row] for row in data.rows])
    else:
        x = data.amplitudes.flux.effective_freq[data.rows]
        all_edges = np.maximum(data.freq_edges, 0.5 / data.segment_size)
        edges = np.array([all_edges[:-1], all_edges[1:]])[:, data.rows]
        axes[-1].set_xlabel("Frequency (Hz)")
    parts = (
        ("Real: in phase", plotting.BLUE, "o", plotting.BLUE, "-"),
        ("Imaginary: lagging", plotting.RED, "s", "white", "--"),
    )
    for index, (panel, name) in enumerate(zip(axes, "qu", strict=False)):
        for part, (label, color, marker, face, line) in enumerate(parts):
            number = 2 * index + part
            style = plotting.POINTS | {"color": color, "fmt": marker, "mfc": face, "label": label}
            panel.errorbar(x, 100 * value[:, number], 100 * error[:, number], **style)
            model = np.repeat(100 * one.expected[:, number], 2)
            panel.plot(
                edges.T.ravel(),
                model,
                color=color,
                linestyle=line,
                linewidth=1.2,
                label="Its model",
            )
        panel.axhline(0, color=plotting.GREY, linewidth=0.8)
        panel.set_ylabel(f"Amplitude of {name} (%)")
        if not data.names:
            panel.set_xscale("log")
            plotting.label_log_x(panel)
    plotting.legend_above(axes[0])


def _draw_planes(one: _Set, axes: np.ndarray) -> None:
    """The complex amplitudes along and across the mean polarisation; with none, q and u."""
    mean = one.data.amplitudes.mean
    index = one.energy_index
    turn = np.eye(2) * 100
    names = ["q (%)", "u (%)"]
    if mean.detected[index]:
        pd = np.hypot(mean.q[index], mean.u[index])
        cos = mean.q[index] / pd
        sin = mean.u[index] / pd
        turn = np.array([[100], [_DEGREES / (2 * pd)]]) * [[cos, sin], [-sin, cos]]
        names = ["PD (%)", "PA (deg)"]
    to_shown = np.kron(turn, np.eye(2))
    value, covariance = one.measured
    value = value @ to_shown.T
    error = np.sqrt(np.diagonal(to_shown @ covariance @ to_shown.T, axis1=1, axis2=2))
    expected = one.expected @ to_shown.T
    colors = ["black", plotting.GREEN]
    for panel, name, own in zip(axes, names, (slice(0, 2), slice(2, 4)), strict=True):
        for number, row in enumerate(one.data.rows):
            label = one.data.names[row].replace("qpo", "QPO").replace("harmonic", "Harmonic")
            style = plotting.POINTS | {"color": colors[number], "fmt": plotting.marker_of(number)}
            panel.errorbar(
                *value[number, own],
                *error[number, own][::-1],
                label=label if panel is axes[0] else None,
                **style,
            )
            panel.plot(*np.transpose([value[number, own], expected[number, own]]), ":", color="0.6")
        label = "Model" if panel is axes[1] else ""
        panel.plot(
            *expected[:, own].T, "x", color=plotting.RED, markersize=8, label=label, zorder=3
        )
        reach = 1.2 * np.nanmax(
            np.r_[np.abs(value[:, own]) + error[:, own], np.abs(expected[:, own])], initial=1e-3
        )
        panel.axhline(0, color=plotting.GREY, linewidth=0.6)
        panel.axvline(0, color=plotting.GREY, linewidth=0.6)
        panel.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        panel.set_xlabel(f"{name}, in phase\nwith the flux", fontsize="small")
        panel.set_ylabel("A quarter cycle later", fontsize="small")
        panel.tick_params(labelsize="small")
        plotting.legend_above(panel)


def _draw_cycle(one: _Set, axes: np.ndarray) -> None:
    """Two cycles of the model, over the data's waveform unless the axes show that already."""
    waveform = one.view["waveforms"][one.energy_index]
    model = one.view["cycles"][one.energy_index].copy()
    middle = waveform[2].mean() if np.isfinite(waveform[2]).all() else model[2, 0]
    model[2] = np.unwrap(model[2], period=np.pi)
    model[2] += stokes.unwrap_near(model[2].mean(), middle) - model[2].mean()
    phase = np.arange(2 * model.shape[1] + 1) / model.shape[1]
    for row, (panel, (factor, label)) in enumerate(zip(axes, _WAVEFORM_PANELS, strict=True)):
        value, error = (factor * np.resize(part, phase.size) for part in waveform[[row, row + 3]])
        if not panel.has_data():
            for width, name in ((1, "Data, 1σ and 2σ"), (2, "")):
                band = value - width * error, value + width * error
                panel.fill_between(phase, *band, color="black", alpha=0.13, linewidth=0, label=name)
        panel.plot(
            phase, factor * np.resize(model[row], phase.size), color=plotting.RED, label="Model"
        )
        panel.set(ylabel=label, xlim=(0, 2))
    # Where PD nears zero, the error of PA grows without limit and would flatten the model.
    low, high = axes[-1].get_ylim()
    model_pa = _DEGREES * model[2]
    if low < model_pa.min() - 90 or high > model_pa.max() + 90:
        axes[-1].set_ylim(max(low, model_pa.min() - 90), min(high, model_pa.max() + 90))
    plotting.legend_above(axes[0])
    axes[-1].set_xlabel("QPO phase (cycles)")
