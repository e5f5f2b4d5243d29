"""Confidence regions of PD and PA: circles in the (q, u) plane, drawn against degree and angle."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from . import stokes
from .exceptions import InsufficientDataError
from .support import plotting

LEVELS = (0.5, 0.9, 0.99, 0.999)
_STYLES = ("-", "--", "-.", ":")


class Measurement(NamedTuple):
    """One mean polarisation."""

    q: float
    u: float
    q_err: float
    u_err: float
    label: str | None = None


def outline(one: Measurement, level: float, center: float) -> tuple[np.ndarray, np.ndarray]:
    r"""PA within 90 degrees of ``center``, and PD, around a region. NaN breaks it at that edge.

    The region is the circle in (q, u) that holds the truth with the chance C = ``level``:

    .. math:: r^2 = -2 \ln(1 - C) \, (\sigma_q^2 + \sigma_u^2) / 2
    """
    radius = np.sqrt(-np.log1p(-level) * (one.q_err**2 + one.u_err**2))
    around = np.linspace(0, 2 * np.pi, 1441)
    pd, pa = stokes.to_polar(one.q + radius * np.cos(around), one.u + radius * np.sin(around))
    pa = stokes.unwrap_near(pa, center)
    jumps = np.flatnonzero(np.abs(np.diff(pa)) > np.pi / 2) + 1
    return np.insert(pa, jumps, np.nan), np.insert(pd, jumps, np.nan)


def _center(measurements: Sequence[Measurement]) -> float:
    """North, unless a detected angle would then be cut by the edge of the half-disc."""
    q, u, q_err, _ = np.array([one[:4] for one in measurements], dtype=float).T
    pd, pa = stokes.to_polar(q, u)
    clear = pd > 4 * q_err
    half_width = 2 * q_err / np.maximum(pd, q_err)  # of the outer contour, in PA
    if not (np.abs(pa) + half_width > np.pi / 2)[clear].any():
        return 0.0
    # Put the edge in the middle of the widest gap between the angles.
    angles = np.sort(pa[clear])
    gaps = np.diff(angles, append=angles[0] + np.pi)
    return float(stokes.wrap(angles[gaps.argmax()] + gaps.max() / 2 + np.pi / 2))


def draw(ax: Axes | None, measurements: Sequence[Measurement]) -> Axes:
    """On polar axes as a wedge of the sky, and on any others as PD against PA."""
    measurements = [one for one in measurements if np.isfinite(one[:4]).all()]
    if not measurements:
        raise InsufficientDataError("there is no polarisation to draw: no bin has net counts")
    if ax is None:
        size = (plotting.ONE_COLUMN, 4.2)
        ax = plt.figure(figsize=size, layout="constrained").add_subplot(projection="polar")
    (axes,) = plotting.panels(ax, 1)
    center = _center(measurements)
    per_radian = 1 if isinstance(axes, PolarAxes) else 180 / np.pi
    alone = len(measurements) == 1
    extents = []  # of each outermost contour: its first and last PA, and its highest PD
    colors = plotting.colors(len(measurements))
    for index, (one, color) in enumerate(zip(measurements, colors, strict=True)):
        marks: dict[str, Any] = {}
        if not alone:  # which say whose contour it is, in grey
            marks = {"marker": plotting.marker_of(index), "markevery": (100 * index, 720)}
            marks |= {"markersize": 3.5, "markerfacecolor": "white", "markeredgewidth": 0.6}
        for level, style in zip(LEVELS, _STYLES, strict=True):
            pa, pd = outline(one, level, center)
            label = f"{100 * level:g}%" if alone else None
            width = 1.3 if level == LEVELS[0] or alone else 0.7
            axes.plot(per_radian * pa, 100 * pd, style, color=color, lw=width, label=label, **marks)
        extents.append([np.nanmin(pa), np.nanmax(pa), 100 * np.nanmax(pd)])
        pd, pa = stokes.to_polar(one.q, one.u)
        angle = per_radian * stokes.unwrap_near(pa, center)
        axes.plot(
            angle, 100 * pd, plotting.marker_of(index), color=color, markersize=5, label=one.label
        )
    first, _, _ = np.min(extents, axis=0)
    _, last, top = np.max(extents, axis=0)
    margin = max(np.radians(5), (np.radians(40) - (last - first)) / 2)
    span = np.clip([first - margin, last + margin], center - np.pi / 2, center + np.pi / 2)
    axes.set(xlim=per_radian * span, ylim=(0, 1.08 * top))
    _label(axes, span, len(measurements))
    return axes


def _label(ax: Axes, span: np.ndarray, count: int) -> None:
    title = None if count == 1 else "Contours at 50, 90, 99 and 99.9%"
    if isinstance(ax, PolarAxes):
        ax.set_theta_zero_location("N")  # and anticlockwise, so east is to the left
        ticks = MaxNLocator(7, steps=[1, 1.5, 3, 5, 10]).tick_values(*np.degrees(span))
        ticks = ticks[(ticks >= np.degrees(span[0]) - 1e-6) & (ticks <= np.degrees(span[1]) + 1e-6)]
        ax.set_xticks(np.radians(ticks), [f"{tick:g}°" for tick in ticks])
        ax.yaxis.set_major_locator(MaxNLocator(4, prune="lower"))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
        ax.set_title("PD, and PA east of north", fontsize="medium")
        ax.grid(alpha=0.4)
    else:
        ax.set(xlabel="PA (deg)", ylabel="PD (%)")
    if count <= len(plotting.MARKERS):
        # Underneath, past the labels of the axis.
        drop = ScaledTranslation(
            0, -0.25 if isinstance(ax, PolarAxes) else -0.5, ax.figure.dpi_scale_trans
        )
        ax.legend(
            ncols=len(LEVELS) if count == 1 else 2,
            frameon=False,
            fontsize="small",
            title=title,
            title_fontsize="small",
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes + drop,
            borderaxespad=0,
            columnspacing=1,
            handletextpad=0.4,
            labelspacing=0.3,
        )
