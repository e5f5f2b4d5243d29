"""Draw a model over its data, and the regions of two of its parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import Akima1DInterpolator

from .. import stokes
from ..binned.plots import Variable
from ..significance import RADIUS_99
from ..support import plotting
from ..support.plotting import Drawn, Panels
from .profiles import Profile
from .surface import Surface
from .verdicts import display

_MOST_SHOWN = 64  # bins; more are gathered
_CONTOURS = {"68%": 2.30, "95%": 6.18, "99.7%": 11.83}


class View(NamedTuple):
    """The data in bins that are fit to draw, and the best model."""

    x: np.ndarray
    value: np.ndarray
    error: np.ndarray
    expected: np.ndarray
    curve: np.ndarray  # three rows: x, PD and PA

    @classmethod
    def of(cls, surface: Surface, best: np.ndarray) -> "View":
        model, points = surface.model, surface.model.points
        fine = np.linspace(*points.span, 601)
        pd, pa = model.curve(best, fine)
        pa = np.unwrap(pa, period=np.pi)
        group, turns = np.arange(points.value.size), np.sum(np.abs(np.diff(pa))) / np.pi
        if group.size > _MOST_SHOWN:
            count = int(np.clip(max(points.evidence / 25, 6 * turns), 8, _MOST_SHOWN))
            group = ((points.center - fine[0]) / np.ptp(fine) * count).astype(int)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        weight = np.add.reduceat(points.weight, starts)
        columns = points.center, points.value, model.expected(best[None], surface.data)[0]
        x, value, expected = (np.add.reduceat(points.weight * v, starts) / weight for v in columns)
        return cls(x, value, weight**-0.5, expected, np.array([fine, pd, pa]))


def draw_fit(view: View, kind: str, title: str, ax: Panels) -> Drawn:
    """Bins under their MDP99 are grey."""
    axes, (fine, pd, pa) = plotting.panels(ax, 3, height=1.9), view.curve
    variable = Variable.of({"by": "time" if kind == "time" else "pulse phase"})
    shown, label = variable.axis(fine)
    x = view.x % 1 if kind == "phase" else view.x
    degree, angle = stokes.to_polar(view.value.real, view.value.imag)
    near = np.interp(x, fine, pa)
    angle, strong = near + stokes.wrap(angle - near), degree > RADIUS_99 * view.error
    angle_err = np.minimum(view.error / (2 * degree), np.pi / 2)
    panels = {
        "PD (%)": (100, degree, view.error, pd),
        "PA (deg)": (180 / np.pi, angle, angle_err, pa),
    }
    for one, name in zip(axes, list(panels)[axes.size == 1 :], strict=False):
        factor, values, errors, curve = panels[name]
        for chosen, color in ((strong, "black"), (~strong, "0.65")):
            style = plotting.POINTS | {"color": color}
            one.errorbar(
                shown(x[chosen]), factor * values[chosen], factor * errors[chosen], **style
            )
        one.plot(shown(fine), factor * curve, color=plotting.BLUE)
        one.set(ylabel=name, xlim=shown(fine[[0, -1]]))
    for one in axes[2:]:
        plotting.from_zero(axes[0])
        pulls = (view.value - view.expected) * np.exp(-2j * near) / view.error
        one.plot(shown(x), pulls.real, "s", color=plotting.GREEN, markersize=3.5, label="Along PD")
        one.plot(shown(x), pulls.imag, "o", color=plotting.RED, markersize=3.5, label="Along PA")
        one.axhline(0, color=plotting.GREY, linewidth=0.8)
        one.set_ylabel("Residual (σ)")
        plotting.legend_above(one)
    axes[0].set_title(
        title + "; grey is under MDP99" * bool((~strong).any()), loc="right", fontsize="small"
    )
    axes[-1].set_xlabel(label if kind == "time" else "Phase (cycles)")
    return plotting.drawn(axes)


def _refined(
    axes: list[np.ndarray], excess: np.ndarray, profiles: Sequence[Profile]
) -> tuple[list[np.ndarray], np.ndarray]:
    """A finer grid, on which a valley that runs between the points does not break into islands."""
    fine = [np.linspace(values[0], values[-1], 257) for values in axes]
    excess = np.fmin(excess, 1e12)  # the spline needs finite values
    for axis in (0, 1):
        points, new = axes[1 - axis], fine[1 - axis]
        excess = Akima1DInterpolator(points, excess, axis=axis)(new)
    # No point lies below either parameter's own profile, though a spline may dip there.
    across, up = (
        np.interp(values, one.at, np.sqrt(np.maximum(one.delta, 0))) ** 2
        for values, one in zip(fine, profiles, strict=True)
    )
    return fine, np.maximum(excess, np.maximum.outer(up, across))


def draw_contours(
    surface: Surface,
    indices: list[int],
    profiles: Sequence[Profile],
    modes: np.ndarray,
    ax: Axes | None,
) -> Axes:
    """The grid covers what each parameter's own profile allows."""
    (ax,), model, least = plotting.panels(ax, 1), surface.model, surface.chi2(modes[:1])[0]
    axes = [
        np.union1d(
            np.linspace(*profile.interval(15), 41),
            model.parameters[n].near(modes[:4, n], modes[0, n]),
        )
        for n, profile in zip(indices, profiles, strict=True)
    ]
    grid = np.stack(np.meshgrid(*axes), axis=-1)
    count = 1 if model.exact_starts else 2
    chi2 = surface.holding(indices, grid.reshape(-1, 2), modes[:2], least + 60, count)[1]
    excess = np.maximum(chi2 - least, 0).reshape(grid.shape[:2])
    if not model.exact_starts:  # a scanned rate or time has cusps, which a spline would distort
        axes, excess = _refined(axes, excess, profiles)
    shown, marks = [], []
    for n, values, setter in zip(indices, axes, (ax.set_xlabel, ax.set_ylabel), strict=True):
        one, (factor, unit) = model.parameters[n], display(model.parameters[n])
        origin = np.floor(values[0]) if one.unit == "s" else 0
        setter(one.name + f" since {origin:.0f} s" * bool(origin) + f" ({unit})" * bool(unit))
        shown.append(factor * (values - origin))
        marks.append(factor * (one.near(modes[:, n], modes[0, n]) - origin))
    # The root of Δχ² is nearly linear, and so interpolates well on a coarse grid.
    root = np.sqrt(excess)
    levels = np.sqrt(list(_CONTOURS.values()))
    ax.contourf(*shown, root, levels=[-1, *levels], colors=plotting.SHADES)
    lines = ax.contour(*shown, root, levels=levels, colors=plotting.BLUE, linewidths=0.8)
    ax.clabel(lines, fmt=dict(zip(levels, _CONTOURS, strict=True)))
    ax.plot(*marks, "k+")
    return ax
