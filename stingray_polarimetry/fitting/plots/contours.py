"""Draw the confidence regions of two parameters."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import Akima1DInterpolator

from ...models.parameter import Parameter
from ...support import plotting
from ..optimizer import Objective
from ..profiles import Profile
from ..wording import display_unit

_CONTOURS = {"68%": 2.30, "95%": 6.18, "99.7%": 11.83}  # Δχ² for two parameters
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
    delta = _profile_of_two(objective, indices, grids, modes)
    if not objective.dataset.exact_guesses:  # a scanned time has cusps, which a spline distorts
        grids, delta = _interpolated(parameters, grids, delta, profiles)

    to_x = label_axis(ax, "x", parameters[0], grids[0][0])
    to_y = label_axis(ax, "y", parameters[1], grids[1][0])
    # The root of Δχ² is nearly linear, and so interpolates well on a coarse grid.
    surface = to_x(grids[0]), to_y(grids[1]), np.sqrt(delta)
    levels = np.sqrt(list(_CONTOURS.values()))
    ax.contourf(*surface, levels=[-1, *levels], colors=plotting.SHADES)
    lines = ax.contour(*surface, levels=levels, colors=plotting.BLUE, linewidths=0.8)
    if labelled:
        ax.clabel(lines, fmt=dict(zip(levels, _CONTOURS, strict=True)))
    ax.plot(to_x(at_modes[0]), to_y(at_modes[1]), "k+")
    return ax


def grid_of(parameter: Parameter, profile: Profile, count: int) -> np.ndarray:
    """Values over all that a parameter's own profile allows."""
    return _spaced(parameter, *profile.interval(_GRID_LEVEL), count)


def _spaced(parameter: Parameter, low: float, high: float, count: int) -> np.ndarray:
    return (np.geomspace if parameter.logarithmic else np.linspace)(low, high, count)


def _profile_of_two(
    objective: Objective, indices: Sequence[int], grids: Sequence[np.ndarray], modes: np.ndarray
) -> np.ndarray:
    """Δχ² with all other parameters at their best: (second parameter, first parameter)."""
    least = objective.at(modes[0])
    points = np.stack(np.meshgrid(*grids), axis=-1)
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
