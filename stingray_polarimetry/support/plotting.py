"""The look that all plots share."""

import textwrap
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.typing import ColorType, LineStyleType

from ..exceptions import InvalidArgumentError

Panels = Axes | Sequence[Axes] | np.ndarray | None  # where a plot of several panels may go
Drawn = Axes | np.ndarray

# The sizes of new figures, in inches. Shrunk to a journal's 88 or 180 mm, matplotlib's usual text
# is 7.9 pt and its "small" text 6.6 pt. No plot uses any smaller.
ONE_COLUMN = 4.4
TWO_COLUMNS = 9.0
PAGE_HEIGHT = 11.2  # 224 mm in print
MOST_VECTOR_POINTS = 3000  # more are drawn as an image, to keep a PDF small

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
GREY = "#666666"
SHADES = ["#8FBFE0", "#BBD8EC", "#E1EEF7"]  # of confidence regions, from the innermost
POINTS: dict[str, Any] = {"fmt": "o", "color": "black", "markersize": 4, "elinewidth": 0.8}
COLORS_IN_TURN = ("black", BLUE, GREEN, PURPLE, ORANGE)
# Colours are lost in print, so each series has its own marker or line too.
MARKERS = "os^DvPX<>*ph"
DASH_DOT_DOT = (0, (4, 1.2, 1, 1.2, 1, 1.2))
LONG_DASH = (0, (6, 3))
LINES: tuple[LineStyleType, ...] = ("-", "--", "-.", ":", DASH_DOT_DOT, LONG_DASH)
_ARROW_DOWN = Path([(0, -0.2), (0, -1), (-0.2, -0.68), (0, -1), (0.2, -0.68)], [1, 2, 1, 2, 2])
_MOST_LETTERS_IN_A_ROW = 36
_LETTER_WIDTH = 0.54  # on average, over the font's size
_RESULTS_DRAWN: WeakKeyDictionary[Axes, int] = WeakKeyDictionary()


def panels(ax: Panels, count: int, height: float = 1.9) -> np.ndarray:
    """``count`` stacked axes: new ones, the caller's, or the caller's one axes alone.

    ``height`` is that of each of several new ones, in inches.
    """
    if ax is None:
        size = (ONE_COLUMN, 3.4 if count == 1 else min(0.8 + height * count, PAGE_HEIGHT))
        ax = plt.subplots(count, 1, sharex=True, figsize=size, layout="constrained")[1]
    axes = np.array(ax, dtype=object).ravel()
    if axes.size not in (1, count) or not all(isinstance(one, Axes) for one in axes):
        raise InvalidArgumentError(f"ax must be None, one matplotlib Axes, or {count} of them")
    for one in axes:
        set_ticks(one)
    return axes


def set_ticks(ax: Axes) -> None:
    """Inwards, on every side."""
    ax.tick_params(which="both", direction="in", top=True, right=True)
    ax.tick_params(axis="x", pad=6)  # so that the two labels at the corner stay apart


def name_ticks(ax: Axes, places: np.ndarray, names: Sequence[str]) -> None:
    """Along the x axis, and slanted if they might not fit side by side."""
    ax.set_xticks(places, names)
    if len(names) * max(map(len, names)) > _MOST_LETTERS_IN_A_ROW:
        plt.setp(ax.get_xticklabels(), rotation=30, ha="right", rotation_mode="anchor")


def size_of_grid(n_rows: int, n_columns: int, row_height: float) -> tuple[float, float]:
    """The width and height, in inches, of a figure of several plots. Two rows fill a page."""
    if n_rows > 1:
        row_height = min(row_height, PAGE_HEIGHT / 2)
    return ONE_COLUMN if n_columns == 1 else TWO_COLUMNS, n_rows * row_height


def drawn(axes: np.ndarray) -> Drawn:
    """What a plot method returns: its one axes, or the array of them."""
    return axes[0] if axes.size == 1 else axes


def figure_of(axes: Drawn | Figure) -> Figure:
    """The figure that a plot method drew in, or the figure itself."""
    return np.array(axes, dtype=object).flat[0].figure.figure


def legend_above(ax: Axes, columns: int = 2, handles: Sequence[Artist] | None = None) -> None:
    """A legend that cannot cover the data, in as many of ``columns`` as fit over the axes."""
    handles = handles or ax.get_legend_handles_labels()[0]
    if not handles:
        return
    for count in range(min(columns, len(handles)), 0, -1):
        legend = ax.legend(
            handles=handles,
            ncols=count,
            frameon=False,
            fontsize="small",
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0.2,
            borderpad=0.1,
            columnspacing=1,
            handletextpad=0.4,
            labelspacing=0.3,
            markerscale=1.3,
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    note_above(ax, ax.get_title("right"))


def note_above(ax: Axes, text: str) -> None:
    """Small print at the top right of the axes: beside any legend if it fits, or else over it."""
    if not text:
        return
    note = ax.set_title(wrapped(text, ax.bbox.width / ax.figure.dpi), loc="right", size="small")
    pad = 4.0  # points
    if legend := ax.get_legend():
        box = legend.get_window_extent()
        is_above = box.y0 >= ax.bbox.y1
        if is_above and box.width + note.get_window_extent().width > 0.97 * ax.bbox.width:
            pad += 2 + 72 * box.height / ax.figure.dpi
    ax.set_title(note.get_text(), loc="right", size="small", pad=pad)


def note_below(ax: Axes, text: str) -> Axes:
    """A sentence in small print, under the label of the x axis."""
    lines = wrapped(text[:1].upper() + text[1:], ax.bbox.width / ax.figure.dpi)
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    ax.annotate(lines, (0.5, 0), (0, -5), ha="center", va="top", fontsize="small", **place)
    return ax


def wrapped(text: str, inches: float) -> str:
    """With its lines broken to about this width, in small print."""
    letter = _LETTER_WIDTH * FontProperties(size="small").get_size_in_points() / 72
    n_letters = max(int(inches / letter), 12)
    return "\n".join(textwrap.fill(line, n_letters) for line in text.splitlines())


def upper_limits(
    ax: Axes, x: np.ndarray, limits: np.ndarray, color: ColorType, marker: str, **options: Any
) -> None:
    """A series' own marker, open, over an arrow. The ``options`` are for ``errorbar``."""
    style: dict[str, Any] = POINTS | {"fmt": marker, "color": color, "elinewidth": 0.6}
    ax.errorbar(x, limits, markerfacecolor="white", **style, **options)
    arrow: dict[str, Any] = {"marker": _ARROW_DOWN, "markersize": 20, "markeredgewidth": 0.8}
    ax.plot(x, limits, linestyle="", color=color, markerfacecolor="none", zorder=1.9, **arrow)


def note_limits(ax: Axes, confidence: float) -> None:
    """Say what the arrows of `upper_limits` are."""
    note_above(ax, f"↓ {100 * confidence:g}% upper limit")


def outlined(color: ColorType, width: float) -> dict[str, Any]:
    """The style of a line over an image. Its edge of this colour shows where it does not."""
    return {
        "linewidth": width,
        "path_effects": [withStroke(linewidth=width + 1.4, foreground=color)],
    }


def marker_of(index: int) -> str:
    """That of a series, counted from zero."""
    return MARKERS[index % len(MARKERS)]


def line_of(index: int) -> LineStyleType:
    """That of a series, counted from zero."""
    return LINES[index % len(LINES)]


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


def label_log(axis: Axis) -> None:
    """Plain numbers along a logarithmic axis, and enough of them however short it is."""
    plain_numbers(axis)
    low, high = axis.get_view_interval()
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(5))
    elif high < 200 * low:
        has_long_numbers = low < 0.005 or high > 10_000
        axis.set_major_locator(LogLocator(subs=(1, 3) if has_long_numbers else (1, 2, 5)))


def label_log_x(panel: Axes) -> None:
    """`label_log` for the x axis."""
    label_log(panel.xaxis)


def next_style(ax: Axes, has_data: bool = False) -> tuple[str, str]:
    """Black dots for the first result on these axes, and another colour and marker for each next.

    ``has_data`` says that an earlier result has its style, although it is not yet drawn.
    """
    count = _RESULTS_DRAWN.get(ax, -1) + 1 if has_data or ax.has_data() else 0
    _RESULTS_DRAWN[ax] = count
    color = COLORS_IN_TURN[count % len(COLORS_IN_TURN)]
    return color, marker_of(count)


def colors_of_bands(count: int) -> list:
    """Those that the bands of a fold have, if it is the first result on its axes."""
    return list(COLORS_IN_TURN[:count]) if count <= len(COLORS_IN_TURN) else colors(count)


def hide_empty(axes: np.ndarray, excuse: str) -> Axes:
    """Hide the stacked panels that hold nothing, close their gaps, and give the lowest left."""
    used = np.array([one.has_data() for one in axes])
    if not used.any():
        excuse = textwrap.fill(excuse, 36)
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
