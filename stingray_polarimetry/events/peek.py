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
from .inherited import AlignedEventList, field_of
from .observation import Observation

_MOST_GTIS_DRAWN = 1000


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
        2 if has_image else 1,
        figsize=(plotting.ONE_COLUMN, 6.0 if has_image else 3.4),
        height_ratios=[1.6, 1] if has_image else None,
        layout="constrained",
        squeeze=False,
    )
    if has_image:
        _draw_image(axes[0, 0], _image_counts(events), observation.provenance)
    _draw_lightcurve(axes[-1, 0], observation, background, dt)
    title = f"{len(events):,} events"
    if selection := observation.provenance.get("selection"):
        title += ":\n" + "; ".join(selection)
    title = plotting.wrapped(title, 0.9 * plotting.ONE_COLUMN)
    figure.suptitle(title, fontsize="small", parse_math=False)
    return figure


def _image_counts(events: AlignedEventList) -> np.ndarray:
    """The whole field, if it was kept; or else the events of the two regions."""
    if isinstance(field := field_of(events), FieldImage):
        return field.counts
    counts = count_image(events.x, events.y)
    background = background_of(events)
    if background is not None and hasattr(background, "x"):
        counts = counts + count_image(background.x, background.y)
    return counts


def _draw_image(ax: Axes, counts: np.ndarray, provenance: dict[str, Any]) -> None:
    from regions import Regions

    # In the pixels of the regions package, which count from zero.
    edges = (-0.5, mission.IMAGE_PIXELS - 0.5) * 2
    norm = LogNorm(0.7, max(counts.max(), 2), clip=True)
    image = ax.imshow(
        np.maximum(counts, 0.7), origin="lower", extent=edges, norm=norm, cmap="magma"
    )
    bar = ax.figure.colorbar(image, ax=ax, label="Counts", pad=0.02)
    plotting.plain_numbers(bar.ax.yaxis)
    for key, color, style in (("outline", "cyan", "-"), ("background_outline", "lime", "--")):
        if not provenance.get(key):
            continue
        for shape in Regions.parse(provenance[key], format="ds9"):
            shape.plot(
                ax=ax,
                edgecolor=color,
                linestyle=style,
                fill=False,
                **plotting.outlined("black", 1.2),
            )
    wcs = provenance["wcs"]
    ticks = np.arange(-6, 7, 3)  # arcminutes
    for index, axis in enumerate((ax.xaxis, ax.yaxis)):
        center = wcs["crpix"][index] - 1
        per_arcmin = 1 / (60 * wcs["cdelt"][index])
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
    gti = observation.gti
    step = dt or gtis.exposure(gti) / np.clip(observation.time.size / 50, 1, 500)
    start, stop = _equal_pieces(gti, max(step, gtis.exposure(gti) / 1e5))
    counts = np.searchsorted(observation.time, stop) - np.searchsorted(observation.time, start)
    expected = np.zeros(start.size)
    if background is not None:
        before = np.r_[0, np.cumsum(scales(background))]
        expected = np.diff(before[np.searchsorted(background.time, [start, stop])], axis=0)[0]
    width = stop - start
    middle = (start + stop) / 2 - gti[0, 0]
    if len(gti) > _MOST_GTIS_DRAWN:  # as after a cut in phase, when one holds hardly an event
        group = (np.cumsum(width) // step).astype(int)
        _, first, size = np.unique(group, return_index=True, return_counts=True)
        counts, expected, width = np.add.reduceat([counts, expected, width], first, axis=1)
        middle = np.add.reduceat(middle, first) / size
    shown = width >= min(step / 4, width.max())  # slivers would swamp the scale
    middle, counts, expected, width = np.array([middle, counts, expected, width])[:, shown]
    scale, unit = (1000, "ks") if gti[-1, 1] - gti[0, 0] > 5000 else (1, "s")
    middle /= scale
    style: dict[str, Any] = plotting.POINTS | {"markersize": 2, "elinewidth": 0.5}
    is_dense = middle.size > plotting.MOST_VECTOR_POINTS
    style["rasterized"] = is_dense
    ax.errorbar(middle, counts / width, np.sqrt(counts) / width, label="Source region", **style)
    if background is not None:
        style = {"color": plotting.GREEN, "ms": 3, "mew": 0.6, "rasterized": is_dense}
        ax.plot(middle, expected / width, "x", label="Its background", **style)
        plotting.legend_above(ax)
    ax.set(xlabel=f"Time since {gti[0, 0]:.0f} s ({unit})", ylabel="Rate (counts/s)")
    plotting.from_zero(ax)


def _equal_pieces(gti: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops that divide each GTI equally into pieces of about ``step``."""
    length = gti[:, 1] - gti[:, 0]
    n_pieces = np.maximum(np.rint(length / step), 1)
    piece, interval = gtis.whole_numbers(np.zeros(len(gti)), n_pieces - 1)
    width = (length / n_pieces)[interval]
    start = gti[interval, 0] + piece * width
    return start, np.minimum(start + width, gti[interval, 1])
