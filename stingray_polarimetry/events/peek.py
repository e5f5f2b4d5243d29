"""A first look at an event list: its image, region and light curve."""

from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .. import gti as gtis
from ..ixpe import mission
from ..ixpe.sky.regions import count_image
from ..support import plotting
from .background import background_of, scales
from .inherited import AlignedEventList
from .observation import Observation


@dataclass(frozen=True)
class FieldImage:
    """Counts before the region cut. Wrapped, so that Stingray cannot take it for a column."""

    counts: np.ndarray


def peek(events: AlignedEventList, dt: float | None) -> Figure:
    """Draw the figure, and return it."""
    observation = Observation.of(events, subtract=False)
    background = background_of(events)
    has_image = getattr(events, "x", None) is not None and observation.provenance.get("wcs")
    figure, axes = plt.subplots(
        1,
        2 if has_image else 1,
        figsize=(11.5, 4.2) if has_image else (7.5, 4.2),
        width_ratios=[1, 1.5] if has_image else None,
        layout="constrained",
        squeeze=False,
    )
    if has_image:
        field = getattr(events, "_field", None)
        lists = (
            [events] if background is None or not hasattr(background, "x") else [events, background]
        )
        counts = field.counts if field else np.sum([count_image(e.x, e.y) for e in lists], axis=0)
        _draw_image(axes[0, 0], counts, observation.provenance)
    _draw_lightcurve(axes[0, -1], observation, background, dt)
    selection = "; ".join(observation.provenance.get("selection", []))
    figure.suptitle(f"{len(events):,} events" + (selection and f": {selection}"), parse_math=False)
    return figure


def _draw_image(ax: Axes, counts: np.ndarray, provenance: dict[str, Any]) -> None:
    from regions import Regions

    # In the pixels of the regions package, which count from zero.
    edges = (-0.5, mission.IMAGE_PIXELS - 0.5) * 2
    norm = LogNorm(0.7, max(counts.max(), 2), clip=True)
    image = ax.imshow(
        np.maximum(counts, 0.7), origin="lower", extent=edges, norm=norm, cmap="magma"
    )
    ax.figure.colorbar(image, ax=ax, label="Counts", pad=0.02)
    for key, color, style in (("outline", "cyan", "-"), ("background_outline", "lime", "--")):
        for shape in Regions.parse(provenance[key], format="ds9") if provenance.get(key) else []:
            shape.plot(ax=ax, edgecolor=color, linewidth=1.2, linestyle=style, fill=False)
    wcs, ticks = provenance["wcs"], np.arange(-6, 7, 3)
    for index, axis in enumerate((ax.xaxis, ax.yaxis)):
        center, per_arcmin = wcs["crpix"][index] - 1, 1 / (60 * wcs["cdelt"][index])
        axis.set_ticks(
            center + ticks * per_arcmin, [f"{tick:+d}" if tick else "0" for tick in ticks]
        )
    half = 8 * 60 / mission.PIXEL_ARCSEC
    x, y = np.array(wcs["crpix"]) - 1
    ax.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
    ax.set_xlabel(f"East of RA {wcs['crval'][0]:.4f} deg (arcmin)")
    ax.set_ylabel(f"North of Dec {wcs['crval'][1]:.4f} deg (arcmin)")


def _draw_lightcurve(
    ax: Axes, observation: Observation, background: AlignedEventList | None, dt: float | None
) -> None:
    gti, time = observation.gti, observation.columns.time
    n_points = np.clip(time.size / 50, 1, 500)
    step = max(dt or gtis.exposure(gti) / n_points, gtis.exposure(gti) / 1e5)
    edges = [np.linspace(a, b, max(round((b - a) / step), 1) + 1) for a, b in gti]
    start, stop = (np.concatenate([e[part] for e in edges]) for part in (np.s_[:-1], np.s_[1:]))
    shown = stop - start >= min(step / 4, (stop - start).max())  # slivers would swamp the scale
    start, stop = start[shown], stop[shown]
    counts = np.searchsorted(time, stop) - np.searchsorted(time, start)
    scale, unit = (1000, "ks") if gti[-1, 1] - gti[0, 0] > 5000 else (1, "s")
    middle, width = ((start + stop) / 2 - gti[0, 0]) / scale, stop - start
    style: dict[str, Any] = plotting.POINTS | {"markersize": 2, "elinewidth": 0.5}
    ax.errorbar(middle, counts / width, np.sqrt(counts) / width, label="Source region", **style)
    if background is not None:
        before = np.r_[0, np.cumsum(scales(background))]
        expected = np.diff(before[np.searchsorted(background.time, [start, stop])], axis=0)[0]
        ax.plot(middle, expected / width, ".", color=plotting.GREEN, ms=3, label="Its background")
        plotting.legend_above(ax)
    ax.set(xlabel=f"Time since {gti[0, 0]:.0f} s ({unit})", ylabel="Rate (counts/s)")
    plotting.from_zero(ax)
