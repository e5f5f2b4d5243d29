"""Draw a fold: against phase, and as a loop in the q-u plane."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import is_color_like
from matplotlib.patches import Circle
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from .. import stokes
from ..binned.plots import band_names, draw_limits
from ..exceptions import InvalidArgumentError
from ..support import branches, plotting
from ..support.plotting import Drawn, Panels

_MOST_PHASE_LABELS = 8
_MOST_ARROWS = 32
_SIDES = (  # of a label from its point: the offset in points, and the alignment
    ((4, 3), "left", "bottom"),
    ((-4, 3), "right", "bottom"),
    ((4, -3), "left", "top"),
    ((-4, -3), "right", "top"),
)
_DOTTED = plotting.LINES.index(":")


class _Series(NamedTuple):
    """One band of a fold, or all of a fold without bands."""

    column: dict[str, np.ndarray]
    label: str | None
    color: ColorType
    marker: str

    @property
    def number(self) -> int:
        """Its place among all the series on its axes, from zero."""
        return plotting.MARKERS.index(self.marker)


class _Label(Annotation):
    """Small print, on the first side of its point where it covers no marker or earlier label.

    That is known only once the axes have their size and limits. With no such side, it is left out.
    """

    def __init__(self, text: str, place: complex, color: ColorType) -> None:
        super().__init__(text, (place.real, place.imag), (0, 0), textcoords="offset points")
        self.set(color=color, size="small", in_layout=False, zorder=4)
        self.set_bbox({"color": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5})
        self.is_shown = False

    def draw(self, renderer: RendererBase) -> None:
        ax = cast(Axes, self.axes)
        labels = [one for one in ax.texts if isinstance(one, _Label)]
        earlier = labels[: labels.index(self)]
        taken = [one.get_window_extent(renderer) for one in earlier if one.is_shown]
        markers = ax.transData.transform(np.vstack([line.get_xydata() for line in ax.lines]))
        marker_radius = np.asarray(renderer.points_to_pixels(3)).item()
        self.is_shown = False
        for offset, horizontal, vertical in _SIDES:
            self.set(position=offset, ha=horizontal, va=vertical)
            box = self.get_window_extent(renderer)
            is_inside = ax.bbox.count_contains(box.corners()) == 4
            is_covering = box.count_overlaps(taken) or box.padded(marker_radius).count_contains(
                markers
            )
            if is_inside and not is_covering:
                self.is_shown = True
                super().draw(renderer)
                return


def _series_of(table: Table, ax: Axes, label: str | None, color: ColorType | None) -> list[_Series]:
    """Each has a marker of its own, so that they can be told apart in grey."""
    if color is not None and not is_color_like(color):
        raise InvalidArgumentError(f"color must be a matplotlib colour; got {color!r:.60}")
    names: Sequence[str | None] = [label]
    if energy_edges := table.meta["settings"].get("energy_edges"):
        names = [f"{label}, {name}" if label else name for name in band_names(energy_edges)]
    series = []
    for band, name in enumerate(names):
        own_color, marker = plotting.next_style(ax, has_data=band > 0)
        if len(names) > len(plotting.COLORS_IN_TURN):
            own_color = plotting.colors_of_bands(len(names))[band]
        column = {key: np.asarray(table[key])[band :: len(names)] for key in table.colnames}
        series.append(_Series(column, name, own_color if color is None else color, marker))
    return series


def draw_fold(table: Table, ax: Panels, label: str | None, color: ColorType | None) -> Drawn:
    """From a `PulseProfile`'s table. One axes gets the rate alone."""
    axes = plotting.panels(ax, 3, height=1.5)
    settings = table.meta["settings"]
    is_first = not axes[0].has_data()
    series = _series_of(table, axes[0], label, color)
    start = table["phase_low"][0]
    middle_pa = 0.0
    if axes.size == 3:
        mean_pa = np.nan_to_num([settings["mean_pa"]])
        middle_pa = branches.placed(
            axes[2], branches.Branch("phase", np.asarray, np.zeros(1), mean_pa)
        )[0]
    for one in series:
        _draw_two_cycles(axes, one, middle_pa)
    if axes.size == 3:
        if len(series) == 1:
            _draw_mdp(axes[1], series[0], is_first)
        plotting.from_zero(axes[1])
    for panel, y_label in zip(axes, ("Rate (counts/s)", "PD (%)", "PA (deg)"), strict=False):
        panel.set(ylabel=y_label, xlim=(start, start + 2))
        if "off_pulse" in settings:
            _shade(panel, settings["off_pulse"], start)
    if "off_pulse" in settings:
        axes[0].set_ylabel("Net rate (counts/s)")
    if axes.size == 3 and not any(len(line.get_xdata()) for line in axes[2].lines):
        axes[2].set_ylim(-90, 90, auto=True)  # no bin has a PA, but a later fold may
    plotting.legend_above(axes[0], columns=4)
    axes[-1].set_xlabel("Pulse phase (cycles)")
    return plotting.drawn(axes)


def _draw_two_cycles(axes: np.ndarray, series: _Series, middle_pa: float) -> None:
    """A bin that is not detected has a limit on PD, and no PA."""
    column = {name: np.tile(values, 2) for name, values in series.column.items()}
    phase = np.r_[series.column["phase"], series.column["phase"] + 1]
    half_width = (column["phase_high"] - column["phase_low"]) / 2
    style = plotting.POINTS | {"color": series.color, "fmt": series.marker}
    axes[0].errorbar(
        phase, column["rate"], column["rate_err"], half_width, label=series.label, **style
    )
    if axes.size == 1:
        return
    detected = column["detected"]
    pd = 100 * column["pd"][detected]
    pd_err = 100 * column["pd_err"][detected]
    axes[1].errorbar(phase[detected], pd, pd_err, half_width[detected], **style)
    draw_limits(axes[1], phase, half_width, column["pd_limit"], series.color, series.marker)
    pa = np.degrees(stokes.unwrap_near(column["pa"][detected], middle_pa))
    pa_err = np.degrees(column["pa_err"][detected])
    axes[2].errorbar(phase[detected], pa, pa_err, half_width[detected], **style)


def _draw_mdp(ax: Axes, series: _Series, is_first: bool) -> None:
    low = series.column["phase_low"]
    steps = np.r_[low, low + 1, series.column["phase_high"][-1] + 1]
    name = "MDP99" if is_first else f"MDP99 of {series.label or f'fold {series.number + 1}'}"
    ax.stairs(
        100 * np.minimum(np.tile(series.column["mdp99"], 2), 1),
        steps,
        linestyle=plotting.line_of(series.number + _DOTTED),
        baseline=None,
        color=plotting.RED if is_first else series.color,
        label=name,
    )
    plotting.legend_above(ax)


def _shade(ax: Axes, off_pulse: Sequence[float], start: float) -> None:
    """The off-pulse range, in every cycle that is shown."""
    for cycle in np.floor(start) + np.arange(-1, 3):
        ax.axvspan(off_pulse[0] + cycle, off_pulse[1] + cycle, color="0.92", zorder=0)


def draw_loop(table: Table, ax: Axes | None, label: str | None, color: ColorType | None) -> Axes:
    """From a `PulseProfile`'s table."""
    (ax,) = plotting.panels(ax, 1)
    series = _series_of(table, ax, label, color)
    for one in series:
        _draw_track(ax, one)
    _draw_rings(ax)
    ax.set(xlabel="q (%)", ylabel="u (%)")
    ax.margins(0.1)  # for the labels
    ax.set_aspect("equal", adjustable="datalim")
    plotting.legend_above(ax, columns=3)
    return ax


def _draw_track(ax: Axes, series: _Series) -> None:
    """Arrows join neighbouring bins in order of phase. A bin that is not detected is open."""
    column = series.column
    measured = np.isfinite(column["q_err"])
    point = np.where(measured, 100 * (column["q"] + 1j * column["u"]), complex(np.nan, np.nan))
    is_whole_cycle = np.isclose(column["phase_high"][-1] - column["phase_low"][0], 1)
    track = np.append(point, point[0]) if is_whole_cycle else point
    color = series.color
    ax.plot(
        track.real,
        track.imag,
        color=color,
        linewidth=0.9,
        linestyle=plotting.line_of(series.number),
    )
    q_err = 100 * column["q_err"]
    u_err = 100 * column["u_err"]
    ax.errorbar(point.real, point.imag, u_err, q_err, "none", color=color, alpha=0.3, linewidth=0.8)

    steps = np.flatnonzero(np.isfinite(np.diff(track)))
    for step in steps[:: steps.size // (_MOST_ARROWS + 1) + 1]:
        tail, head = track[step] + np.array([0.5, 0.6]) * (track[step + 1] - track[step])
        arrow = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
        ax.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=arrow, size=12)

    detected = column["detected"]
    for chosen, face, name in ((detected, color, series.label), (~detected, "white", None)):
        (dots,) = ax.plot(point.real[chosen], point.imag[chosen], series.marker, label=name)
        dots.set(color=color, markerfacecolor=face, markersize=5, zorder=3)

    shown = np.flatnonzero(measured)
    for index in shown[:: -(-shown.size // _MOST_PHASE_LABELS) or 1]:
        ax.add_artist(_Label(f"{column['phase'][index]:.2f}", point[index], color))


def _draw_rings(ax: Axes) -> None:
    """Rings of equal PD, in place of those of any earlier loop, since the reach may have grown."""
    for artist in [one for one in ax.get_children() if one.get_gid() == "ring"]:
        artist.remove()
    ax.plot(0, 0, "+", color=plotting.GREY)
    corners = ax.dataLim.corners() @ [1, 1j]
    farthest = corners[np.abs(corners).argmax()]
    if farthest == 0:
        return
    for radius in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, abs(farthest))[1:]:
        ring = Circle((0, 0), radius, fill=False, color="0.7", linestyle=":", zorder=0, gid="ring")
        ax.add_artist(ring)
        place = radius * farthest / abs(farthest)
        ax.add_artist(_Label(f"PD {radius:g}%", place, plotting.GREY)).set_gid("ring")
