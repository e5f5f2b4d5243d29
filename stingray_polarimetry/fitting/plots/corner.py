"""Draw every pair of a fit's parameters, from its profiles or from a sampler's chain."""

import itertools
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from ...exceptions import InvalidArgumentError
from ...models.parameter import Parameter
from ...support import plotting
from ..optimizer import Objective
from ..profiles import Profile
from .contours import draw_contours, grid_of, label_axis

_N_POINTS = 21  # along each side of a panel's grid
_N_BINS = 40
_SHARES = (0.683, 0.954)  # of a chain, within its contours
_FEWEST_SAMPLES = 20
_MOST_IN_ONE_COLUMN = 3  # parameters


def draw_corner(
    objective: Objective,
    indices: Sequence[int],
    profiles: Sequence[Profile],
    modes: np.ndarray,
    ax: np.ndarray | None,
) -> np.ndarray:
    """The contours of the parameters at ``indices``, and on the diagonal each one's exp(−Δχ²/2)."""
    axes = _square(ax, len(indices))
    parameters = [objective.dataset.parameters[index] for index in indices]
    for column, row in itertools.combinations(range(len(indices)), 2):
        pair = [indices[column], indices[row]]
        own = [profiles[column], profiles[row]]
        draw_contours(objective, pair, own, modes, axes[row, column], _N_POINTS, labelled=False)
    for panel, parameter, profile in zip(axes.diagonal(), parameters, profiles, strict=True):
        at = grid_of(parameter, profile, 400)
        root = np.interp(at, profile.at, np.sqrt(np.maximum(profile.delta, 0)))
        shown = label_axis(panel, "x", parameter, at[0])(at)
        panel.plot(shown, np.exp(-(root**2) / 2), color=plotting.BLUE)
        panel.set_xlim(shown[0], shown[-1])
    _finish(axes, "Profile likelihood", ["68%", "95%", "99.7%"])
    return axes


def draw_chain(
    parameters: Sequence[Parameter], chain: np.ndarray, best: np.ndarray, ax: np.ndarray | None
) -> np.ndarray:
    """``chain`` has the shape (sample, parameter). Angles are drawn about the ``best`` values."""
    if len(chain) < _FEWEST_SAMPLES or not np.isfinite(chain).all():
        raise InvalidArgumentError(
            f"chain must have at least {_FEWEST_SAMPLES} samples, all finite"
        )
    axes = _square(ax, len(parameters))
    samples = [one.near(own, at) for one, own, at in zip(parameters, chain.T, best, strict=True)]
    edges = [_edges(one, own) for one, own in zip(parameters, samples, strict=True)]
    middles = [(own[:-1] + own[1:]) / 2 for own in edges]
    for column, row in itertools.combinations(range(len(parameters)), 2):
        panel = axes[row, column]
        to_x = label_axis(panel, "x", parameters[column], edges[column][0])
        to_y = label_axis(panel, "y", parameters[row], edges[row][0])
        counts = np.histogram2d(samples[row], samples[column], [edges[row], edges[column]])[0]
        surface = to_x(middles[column]), to_y(middles[row]), _share_denser(counts)
        panel.contourf(*surface, levels=[-1, *_SHARES], colors=plotting.SHADES[:2])
        panel.contour(*surface, levels=_SHARES, colors=plotting.BLUE, linewidths=0.8)
        panel.plot(to_x(best[column]), to_y(best[row]), "k+")
        panel.set_ylim(to_y(edges[row][[0, -1]]))
    for panel, parameter, own, own_edges in zip(
        axes.diagonal(), parameters, samples, edges, strict=True
    ):
        counts = np.histogram(own, own_edges)[0]
        shown = label_axis(panel, "x", parameter, own_edges[0])(own_edges)
        panel.stairs(counts / counts.max(), shown, color=plotting.BLUE)
        panel.set_xlim(shown[0], shown[-1])
    _finish(axes, "Posterior", ["68%", "95%"])
    return axes


def _edges(parameter: Parameter, samples: np.ndarray) -> np.ndarray:
    low, high = np.quantile(samples, [0.0005, 0.9995])
    if not high > low:
        raise InvalidArgumentError(f"the chain never moves in {parameter.name}")
    return (np.geomspace if parameter.logarithmic else np.linspace)(low, high, _N_BINS + 1)


def _share_denser(counts: np.ndarray) -> np.ndarray:
    """For each cell, the share of the samples that lie where they are denser.

    Smoothing only ranks the cells. The shares are of the samples themselves, so it widens nothing.
    """
    density = ndimage.gaussian_filter(counts, 1.2, mode="nearest").ravel()
    order = np.argsort(-density)
    share = np.empty(counts.size)
    share[order] = np.cumsum(counts.ravel()[order]) / counts.sum()
    return share.reshape(counts.shape)


def _square(ax: np.ndarray | None, count: int) -> np.ndarray:
    if ax is None:
        side = plotting.ONE_COLUMN if count <= _MOST_IN_ONE_COLUMN else plotting.TWO_COLUMNS
        ax = plt.subplots(count, count, figsize=(side, side), layout="constrained")[1]
    axes = np.array(ax, dtype=object)
    if axes.size != count**2 or not all(isinstance(one, Axes) for one in axes.flat):
        raise InvalidArgumentError(f"ax must be None, or {count} by {count} matplotlib Axes")
    return axes.reshape(count, count)


def _finish(axes: np.ndarray, title: str, levels: Sequence[str]) -> None:
    """Label only the outer panels, and say in the empty corner what the shades are."""
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_axis_off()
            continue
        panel.tick_params(which="both", direction="in", top=True, right=True, labelsize="small")
        panel.set_xlim(axes.diagonal()[column].get_xlim())
        for axis in (panel.xaxis, panel.yaxis):
            if axis.get_scale() == "linear":
                axis.set_major_locator(MaxNLocator(4, prune="both"))
                axis.set_major_formatter("{x:.7g}")  # an offset would run into the next panel
            else:
                plotting.plain_numbers(axis)
            label = plotting.wrapped(axis.get_label_text(), panel.bbox.width / panel.figure.dpi)
            axis.set_label_text(label, fontsize="small")
        if len(axes) > 2:
            panel.tick_params(axis="x", labelrotation=90)
        if row == column:
            panel.set(ylim=(0, 1.1), yticks=[])
        if row < len(axes) - 1:
            panel.set_xlabel("")
            panel.tick_params(which="both", labelbottom=False)
        if column > 0:
            panel.set_ylabel("")
            panel.tick_params(which="both", labelleft=False)
    if len(axes) == 1:
        axes[0, 0].set_ylabel(title)
        return
    shades = [
        Patch(facecolor=color, edgecolor=plotting.BLUE, label=level)
        for color, level in zip(plotting.SHADES, levels, strict=False)
    ]
    axes[0, -1].legend(
        handles=shades,
        title=title,
        frameon=False,
        loc="center",
        fontsize="small",
        title_fontsize="small",
    )
