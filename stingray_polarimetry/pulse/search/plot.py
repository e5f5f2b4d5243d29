"""The picture of a search: the highest powers over the noise, with the candidates marked."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ...support import plotting
from . import candidates
from .peaks import Spectra

_N_POINTS = 1500
_MARKS = {
    candidates.PULSE: ("v", plotting.RED),
    candidates.HARMONIC: ("^", plotting.ORANGE),
    candidates.ORBIT_ALIAS: ("x", plotting.GREY),
    candidates.SIDEBAND: ("+", plotting.GREY),
    candidates.DITHER: ("s", plotting.GREEN),
    candidates.ORBIT_HARMONIC: ("D", plotting.GREEN),
    candidates.BROAD: ("o", plotting.PURPLE),
}


class View(NamedTuple):
    """What is kept of the spectra for the picture, in Leahy's normalisation."""

    freq: np.ndarray
    highest: np.ndarray
    continuum: np.ndarray


def view_of(spectra: Spectra, low: float, high: float) -> View:
    """The highest power in each of many narrow bands, from the longest segments that reach it."""
    edges = np.geomspace(low, high, _N_POINTS + 1)
    parts = [np.empty((3, 0))]
    for spectrum in spectra.each:
        index = np.unique(np.round(edges[edges >= low] / spectrum.spacing).astype(int))
        index = index[index < spectrum.power.size]
        if index.size < 2:
            continue
        highest = np.maximum.reduceat(spectrum.power[: index[-1]], index[:-1])
        middle = (index[:-1] + index[1:] - 1) // 2
        noise = 2 * spectrum.continuum[middle]
        parts.append(np.array([middle * spectrum.spacing, highest * noise, noise]))
        low = (index[-1] - 0.5) * spectrum.spacing
    return View(*np.concatenate(parts, axis=1))


def draw(ax: Axes, view: View, frequency: np.ndarray, kind: np.ndarray) -> None:
    """Draw the powers and the continuum, and mark candidates of these frequencies and kinds."""
    ax.loglog(view.freq, view.highest, color="black", linewidth=0.6, label="Highest power")
    style = plotting.outlined("white", 1.5) | {"color": plotting.BLUE, "linestyle": "--"}
    ax.loglog(view.freq, view.continuum, label="Mean noise", **style)
    for order, name in enumerate(dict.fromkeys(kind.tolist())):
        marker, color = _MARKS.get(name, ("*", plotting.BLUE))
        places = frequency[kind == name]
        near = np.abs(view.freq / places[:, None] - 1) < 0.01
        heights = np.max(near * view.highest, axis=1, initial=0)
        heights = np.maximum(heights, np.interp(places, view.freq, view.highest))
        label = name.capitalize()
        ax.plot(places, 1.5 * heights, marker, color=color, ms=5, label=label, zorder=20 - order)
    ax.set(xlabel="Frequency (Hz)", ylabel="Leahy power")
    ax.set_ylim(bottom=view.continuum.min(initial=2) / 3)
    plotting.label_log_x(ax)
    plotting.plain_numbers(ax.yaxis)
    plotting.legend_above(ax, columns=4)
