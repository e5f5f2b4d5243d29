"""The look that all plots share."""

import textwrap
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from ..exceptions import InvalidArgumentError

Panels = Axes | Sequence[Axes] | np.ndarray | None  # where a plot of several panels may go
Drawn = Axes | np.ndarray

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
GREY = "#666666"
SHADES = ["#8FBFE0", "#BBD8EC", "#E1EEF7"]  # of confidence regions, from the innermost
POINTS: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 3.5, "elinewidth": 1}
COLORS_IN_TURN = ("black", BLUE, GREEN, PURPLE, ORANGE)
MARKERS = "os^Dv<>"
_RESULTS_DRAWN: WeakKeyDictionary[Axes, int] = WeakKeyDictionary()


def panels(ax: Panels, count: int, height: float = 2.6) -> np.ndarray:
    """``count`` stacked axes: new ones, the caller's, or the caller's one axes alone."""
    if ax is None:
        size = (6.4, 4.4 if count == 1 else 0.6 + height * count)
        ax = plt.subplots(count, 1, sharex=True, figsize=size, layout="constrained")[1]
    axes = np.array(ax, dtype=object).ravel()
    if axes.size not in (1, count) or not all(isinstance(one, Axes) for one in axes):
        raise InvalidArgumentError(f"ax must be None, one matplotlib Axes, or {count} of them")
    for one in axes:
        one.tick_params(which="both", direction="in", top=True, right=True)
    return axes


def drawn(axes: np.ndarray) -> Drawn:
    """What a plot method returns: its one axes, or the array of them."""
    return axes[0] if axes.size == 1 else axes


def figure_of(axes: Drawn | Figure) -> Figure:
    """The figure that a plot method drew in, or the figure itself."""
    return np.array(axes, dtype=object).flat[0].figure.figure


def legend_above(ax: Axes, columns: int = 2) -> None:
    """A legend that cannot cover the data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            ncols=columns,
            frameon=False,
            fontsize="small",
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0.2,
        )


def note_below(ax: Axes, text: str) -> Axes:
    """A sentence in small print, under the label of the x axis."""
    lines = textwrap.fill(text[:1].upper() + text[1:], 84)
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    ax.annotate(lines, (0.5, 0), (0, -5), ha="center", va="top", fontsize="small", **place)
    return ax


def colors(count: int) -> list:
    """Distinct colours for a few series, and an ordered scale for more."""
    distinct = [BLUE, RED, GREEN, PURPLE, ORANGE]
    if count <= len(distinct):
        return distinct[:count]
    return list(plt.get_cmap("viridis")(np.linspace(0, 0.9, count)))


def from_zero(ax: Axes) -> None:
    """Start the vertical axis at zero, with room above what is drawn."""
    if ax.dataLim.y1 > 0:  # the limits themselves no longer follow a second plot
        ax.set_ylim(0, 1.15 * ax.dataLim.y1)


def plain_numbers(*axes: Axis) -> None:
    """Label logarithmic axes without powers of ten, whose typesetting is slow to start."""
    for axis in axes:
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())


def label_log_x(panel: Axes) -> None:
    """Plain numbers along a logarithmic x axis, and enough of them however short it is."""
    plain_numbers(panel.xaxis)
    low, high = panel.get_xlim()
    if high < 5 * low:
        panel.xaxis.set_major_locator(MaxNLocator(6))
    elif high < 1000 * low:
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def next_style(ax: Axes, has_data: bool = False) -> tuple[str, str]:
    """Black dots for the first result on these axes, and another colour and marker for each next.

    ``has_data`` says that an earlier result has its style, although it is not yet drawn.
    """
    count = _RESULTS_DRAWN.get(ax, -1) + 1 if has_data or ax.has_data() else 0
    _RESULTS_DRAWN[ax] = count
    color = COLORS_IN_TURN[count % len(COLORS_IN_TURN)]
    return color, MARKERS[count % len(MARKERS)]


def next_color(ax: Axes) -> str:
    """The colour of `next_style`."""
    return next_style(ax)[0]


def colors_of_bands(count: int) -> list:
    """Those that the bands of a fold have, if it is the first result on its axes."""
    return list(COLORS_IN_TURN[:count]) if count <= len(COLORS_IN_TURN) else colors(count)


def hide_empty(axes: np.ndarray, excuse: str) -> Axes:
    """Hide the stacked panels that hold nothing, close their gaps, and give the lowest left."""
    used = np.array([one.has_data() for one in axes])
    if not used.any():
        axes[0].text(0.5, 0.5, excuse, ha="center", va="center", transform=axes[0].transAxes)
        axes[0].set(yticks=[], ylabel="")
        used[0] = True
    lowest = axes[used][-1]
    grid = axes[0].get_gridspec()
    for one, shown in zip(axes, used, strict=True):
        one.set_visible(bool(shown))
        if one is not axes[-1] and one.get_shared_x_axes().joined(one, axes[-1]):
            one.tick_params(labelbottom=one is lowest)
            one.set_xlabel("")
    lowest.xaxis.label.set_visible(True)
    if grid and grid.get_geometry() == (axes.size, 1):
        grid.set_height_ratios(np.where(used, 1, 1e-3))
    return lowest


def angle_axis(ax: Axes) -> None:
    """Label the horizontal axis as the modulation angle."""
    ax.set(xlim=(-90, 90), xticks=np.arange(-90, 91, 30), xlabel="Modulation angle (deg)")


def angle_panels(ax: Panels) -> np.ndarray:
    """Axes for rms and phase against modulation angle."""
    axes = panels(ax, 2)
    for one, label in zip(axes, ("Fractional rms (%)", "Phase lag (deg)"), strict=False):
        angle_axis(one)
        one.set(ylabel=label, xlabel=one.get_xlabel() if one is axes[-1] else "")
    return axes


def angle_curves(
    axes: np.ndarray, phi: np.ndarray, rms: np.ndarray, phase: np.ndarray, **style: Any
) -> None:
    """Draw one model on `angle_panels`."""
    for one, values in zip(axes, (100 * rms, np.degrees(phase)), strict=False):
        one.plot(np.degrees(phi), values, **style)
    legend_above(axes[0])
