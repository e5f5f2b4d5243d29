"""Draw the confidence regions of two parameters."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import stats
from scipy.interpolate import Akima1DInterpolator

from ...models.parameter import Parameter
from ...support import plotting
from ..optimizer import Objective
from ..profiles import Profile
from ..wording import display_unit

_CONTOURS = {"68%": 2.30, "95%": 6.18, "99.7%": 11.83}  # Δχ² for two parameters
_EXCLUDED = ["#D9D9D9", "#A6A6A6"]
_GRID_LEVEL = 15  # the Δχ² of each parameter's own profile at the edges of the contours' grid


def draw_contours(
    objective: Objective,
    indices: Sequence[int],
    profiles: Sequence[Profile],
    modes: np.ndarray,
    ax: Axes | None,
    n_points: int = 41,
    labelled: bool = True,
) -> Axes:
    """The regions of the two parameters at ``indices``, whose own ``profiles`` set the grid."""
    (ax,) = plotting.panels(ax, 1)
    parameters = [objective.dataset.parameters[index] for index in indices]
    at_modes = [
        parameter.near(modes[:, index], modes[0, index])
        for parameter, index in zip(parameters, indices, strict=True)
    ]
    grids = [
        np.union1d(grid_of(parameter, profile, n_points), marks[:4])
        for parameter, profile, marks in zip(parameters, profiles, at_modes, strict=True)
    ]
    delta = _profile_at(objective, indices, _points_of(grids), modes)
    if not objective.dataset.exact_guesses:  # a scanned time has cusps, which a spline distorts
        grids, delta = _interpolated(parameters, grids, delta, profiles)

    to_x = label_axis(ax, "x", parameters[0], grids[0][0])
    to_y = label_axis(ax, "y", parameters[1], grids[1][0])
    # The root of Δχ² is nearly linear, and so interpolates well on a coarse grid.
    surface = to_x(grids[0]), to_y(grids[1]), np.sqrt(delta)
    levels = np.sqrt(list(_CONTOURS.values()))
    ax.contourf(*surface, levels=[-1, *levels], colors=plotting.SHADES)
    lines = ax.contour(*surface, levels=levels, colors=plotting.BLUE, linewidths=0.8)
    if parameters[0].logarithmic:
        plotting.label_log_x(ax)
    if parameters[1].logarithmic:
        plotting.label_log(ax.yaxis)
    if labelled:
        ax.clabel(lines, fmt=dict(zip(levels, _CONTOURS, strict=True)))
    ax.plot(to_x(at_modes[0]), to_y(at_modes[1]), "k+")
    return ax


def draw_excluded(
    objective: Objective,
    indices: Sequence[int],
    profiles: Sequence[Profile],
    modes: np.ndarray,
    n_dof: int,
    ax: Axes | None,
) -> Axes:
    """Shade what is excluded, over all inclinations, and tilts from zero to well past the limit.

    ``n_dof`` is 1 if the two are degenerate. The edge is then each inclination's own limit.
    """
    (ax,) = plotting.panels(ax, 1)
    parameters = [objective.dataset.parameters[index] for index in indices]
    is_tilt = [one.name == "tilt" for one in parameters]
    tilt_axis = is_tilt.index(True)
    highest = 1.3 * profiles[tilt_axis].interval(_GRID_LEVEL)[1]
    if n_dof == 1 and highest < parameters[tilt_axis].high:
        points = _along_the_valley(parameters[1 - tilt_axis], parameters[tilt_axis].low, highest)
        points = points[..., ::-1] if tilt_axis == 0 else points
        delta = _profile_at(objective, indices, points, modes)
    else:
        tops = [
            min(one.high, highest) if tilt else one.high
            for one, tilt in zip(parameters, is_tilt, strict=True)
        ]
        grids = [_whole_range(*each) for each in zip(parameters, profiles, tops, strict=True)]
        delta = _profile_at(objective, indices, _points_of(grids), modes)
        grids, delta = _interpolated(parameters, grids, delta, profiles)
        points = _points_of(grids)
    to_x = label_axis(ax, "x", parameters[0], 0)
    to_y = label_axis(ax, "y", parameters[1], 0)
    surface = to_x(points[..., 0]), to_y(points[..., 1]), np.sqrt(delta)
    levels = np.sqrt(stats.chi2.ppf([0.9, 0.99], n_dof))
    ax.contourf(*surface, levels=[*levels, np.inf], colors=_EXCLUDED)
    ax.contour(*surface, levels=levels, colors="black", linewidths=0.8, linestyles=["--", "-"])
    labels = ("Excluded at 90%", "at 99%")
    handles = [
        Patch(color=color, label=label) for color, label in zip(_EXCLUDED, labels, strict=True)
    ]
    if n_dof == 2:
        best = to_x(modes[:1, indices[0]]), to_y(modes[:1, indices[1]])
        handles += ax.plot(*best, "k+", label="Best fit")
    plotting.legend_above(ax, 3, handles)
    return ax


def _along_the_valley(inclination: Parameter, lowest: float, highest: float) -> np.ndarray:
    """Points (inclination, tilt) at which the tilt goes as sin i, as its contours do."""
    inclinations = np.linspace(inclination.low, inclination.high, 37)
    tilts = np.outer(np.linspace(0, highest, 30), np.sin(inclinations)).clip(lowest)
    tilts = np.vstack([tilts, np.full(inclinations.size, 1.001 * highest)])
    return np.stack(np.broadcast_arrays(inclinations, tilts), axis=-1)


def _whole_range(parameter: Parameter, profile: Profile, top: float) -> np.ndarray:
    """A grid up to ``top``, which is finer over what the profile allows if that is a small part."""
    grid = np.linspace(parameter.low, top, 37)
    allowed = grid_of(parameter, profile, 25)
    margin = (allowed[1] - allowed[0]) / 2
    outside = (grid < allowed[0] - margin) | (grid > allowed[-1] + margin)
    return grid if outside.sum() < 12 else np.union1d(grid[outside], allowed)


def grid_of(parameter: Parameter, profile: Profile, count: int) -> np.ndarray:
    """Values over all that a parameter's own profile allows."""
    return _spaced(parameter, *profile.interval(_GRID_LEVEL), count)


def _spaced(parameter: Parameter, low: float, high: float, count: int) -> np.ndarray:
    return (np.geomspace if parameter.logarithmic else np.linspace)(low, high, count)


def _points_of(grids: Sequence[np.ndarray]) -> np.ndarray:
    """With the shape (second parameter, first parameter, 2)."""
    return np.stack(np.meshgrid(*grids), axis=-1)


def _profile_at(
    objective: Objective, indices: Sequence[int], points: np.ndarray, modes: np.ndarray
) -> np.ndarray:
    """Δχ² with all other parameters at their best, for a table of pairs of values."""
    least = objective.at(modes[0])
    n_guesses = 1 if objective.dataset.exact_guesses else 2
    _, chi2 = objective.profile(indices, points.reshape(-1, 2), n_guesses, modes[:2], least + 60)
    return np.maximum(chi2 - least, 0).reshape(points.shape[:2])


def _interpolated(
    parameters: Sequence[Parameter],
    grids: Sequence[np.ndarray],
    delta: np.ndarray,
    profiles: Sequence[Profile],
) -> tuple[list[np.ndarray], np.ndarray]:
    """A finer grid, on which a valley that runs between the points does not break into islands."""
    fine = [
        _spaced(one, grid[0], grid[-1], 257) for one, grid in zip(parameters, grids, strict=True)
    ]
    delta = np.fmin(delta, 1e12)  # the spline needs finite values
    delta = Akima1DInterpolator(grids[1], delta, axis=0)(fine[1])
    delta = Akima1DInterpolator(grids[0], delta, axis=1)(fine[0])
    # No point lies below either parameter's own profile, though a spline may dip there.
    floor_x, floor_y = (
        np.interp(grid, profile.at, np.sqrt(np.maximum(profile.delta, 0))) ** 2
        for grid, profile in zip(fine, profiles, strict=True)
    )
    return fine, np.maximum(delta, np.maximum.outer(floor_y, floor_x))


def label_axis(
    ax: Axes, which: str, parameter: Parameter, lowest: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Label the "x" or the "y" axis, and give the function from values to places on it."""
    factor, unit = display_unit(parameter)
    origin = np.floor(lowest) if parameter.unit == "s" and not parameter.logarithmic else 0
    label = parameter.name
    if origin:
        label += f" since {origin:.0f} s"
    if unit:
        label += f" ({unit})"
    ax.set(**{f"{which}label": label})
    if parameter.logarithmic:
        ax.set(**{f"{which}scale": "log"})
    return lambda values: factor * (values - origin)
