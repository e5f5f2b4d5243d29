"""How much of a region the events cover, judged from the events alone.

A file that was cut on the sky need not say so. But the background falls everywhere, so a part of a
region that is empty, and too large to be empty by chance, was cut away. The parts tried are rings
about the region's centre, straight strips, all that lies outside the events' convex hull, and
discs. Positions are x + iy in FITS pixels.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from .regions import Sample, SourceRegion

LEAST_LOSS = 0.02  # of a region's area; a smaller loss is not corrected
_MOST_EVENTS = 10_000  # more would only find smaller losses than that
QUICK_POINTS = 4_000  # of a sample, in the first search for any empty part
_DISCS = 400  # centres tried
_DIRECTIONS = 12  # of the strips
_NARROWEST = 1.5  # pixels: some tools round positions to whole pixels
_CELL = 12  # pixels: about the core of a point source
_PASSES = 5  # each finds smaller parts in what the last one left


class Coverage(NamedTuple):
    """The part of a region that is not seen to be empty, and the area that the events cover."""

    sample: Sample
    area: float  # square pixels


def covered(sample: Sample, events: np.ndarray, density: float | None = None) -> Coverage:
    r"""Take the empty parts out of a region.

    Each empty part reaches past the true edge, as far as the first events. The area of those is
    given back, as for a convex hull (Efron 1965):

    .. math:: A = A_{\rm left} \, \frac{N + 1}{N - V + 1}

    :math:`N` is the number of events, and :math:`V` the number that touch an empty part.

    ``density`` is the events in a square pixel that the background alone would give. A source's
    region needs it, since its own events are far from even.
    """
    stride = _stride(events.size, _MOST_EVENTS)
    events = events[::stride]
    if density is not None:
        density /= stride
    inner = events
    left = sample
    for _ in range(_PASSES):
        if not has_empty_part(left, inner, density, sample.center):
            break
        is_empty, touches = _empty_parts(left, inner, density, sample.center)
        left = left.where(~is_empty)
        inner = inner[~touches]
    area = left.area * (events.size + 1) / (inner.size + 1)
    if area > (1 - LEAST_LOSS) * sample.area:
        return Coverage(sample, sample.area)
    if density is None and not _ends_sharply(events, np.setdiff1d(events, inner), area):
        return Coverage(sample, sample.area)
    return Coverage(left, area)


def _ends_sharply(events: np.ndarray, at_edge: np.ndarray, area: float) -> bool:
    r"""Whether the events stay dense up to the empty parts, as at a cut but not around a source.

    At a density :math:`\lambda`, an event's third neighbour is :math:`\sqrt{3 / (\pi \lambda)}`
    away, and up to twice that in a corner.
    """
    if events.size < 4 or at_edge.size == 0:
        return True
    distances, _ = KDTree(_as_pairs(events)).query(_as_pairs(at_edge), k=4)  # itself comes first
    usual = np.sqrt(3 * area / (np.pi * count_diffuse(events)))
    return bool(np.quantile(distances[:, -1], 0.75) < 3 * usual)


def has_empty_part(
    sample: Sample, events: np.ndarray, density: float | None, center: complex
) -> bool:
    """A quick search, with a few of the sample's points."""
    if sample.points.size == 0:
        return False
    stride = _stride(events.size, _MOST_EVENTS)
    if density is not None:
        density /= stride
    few = sample.thinned(QUICK_POINTS)
    return bool(_empty_parts(few, events[::stride], density, center)[0].any())


def area_of_events(events: np.ndarray, density: float | None = None) -> float:
    """The square pixels that events cover, where their region is not known."""
    from regions import CirclePixelRegion, PixCoord

    x, y = events.real, events.imag
    middle = complex(x.min() + x.max(), y.min() + y.max()) / 2
    radius = max(np.abs(events - middle).max(), 1)
    around = CirclePixelRegion(PixCoord(middle.real - 1, middle.imag - 1), radius)
    return covered(Sample.of(SourceRegion([around], [], "")), events, density).area


def count_diffuse(events: np.ndarray) -> float:
    """The number of events, with those of a source cut down to twice the usual density."""
    if events.size == 0:
        return 0.0
    stride = _stride(events.size, _MOST_EVENTS)
    cells = events[::stride] / _CELL
    _, counts = np.unique(np.floor(cells.real) * 1e4 + np.floor(cells.imag), return_counts=True)
    return float(stride * np.minimum(counts, 2 * np.median(counts)).sum())


def _stride(size: int, most: int) -> int:
    return max(-(-size // most), 1)


def _least_empty_area(area: float, events: np.ndarray, density: float | None) -> float:
    r"""The smallest part of a region that cannot be empty by chance.

    A part of area :math:`a` is empty with a chance of :math:`e^{-\lambda a}` for a known density
    :math:`\lambda`, and otherwise of :math:`(1 - a / A)^{n - 2}`, for :math:`n` events in an area
    :math:`A` of which two mark the part's edges. That must be under :math:`e^{-10} / n^3`, which
    allows for the many parts tried, and for a density that varies by a factor of two.
    """
    count = count_diffuse(events) if density is None else density * area
    if count <= 2:
        return np.inf
    log_odds = 10 + 3 * np.log(count)
    if density is None:
        return float(-area * np.expm1(-log_odds / (count - 2)))
    return float(log_odds / density)


def _empty_parts(
    sample: Sample, events: np.ndarray, density: float | None, center: complex
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the sample's points lie in empty parts, and which events touch those parts."""
    is_empty = np.zeros(sample.points.size, dtype=bool)
    touches = np.zeros(events.size, dtype=bool)
    least = _least_empty_area(sample.area, events, density)
    least = max(least, 0.1 * LEAST_LOSS * sample.area)  # which a thinned sample still resolves
    if least > sample.area:
        return is_empty, touches
    if events.size == 0:
        return ~is_empty, touches
    for of_points, of_events in zip(
        _coordinates(sample.points - center), _coordinates(events - center), strict=True
    ):
        for low, high in _gaps(of_points, sample.areas, of_events, least):
            is_empty |= (of_points > low) & (of_points < high)
            touches |= (of_events == low) | (of_events == high)
    if not is_empty.any() and density is None:
        is_empty, touches = _outside_hull(sample, events, least)
    if not is_empty.any():  # discs go last, or they would cover the other parts many times over
        for inside, nearest in _empty_discs(sample, events, least):
            is_empty |= inside
            touches[nearest] = True
    return is_empty, touches


def _coordinates(offsets: np.ndarray) -> Iterator[np.ndarray]:
    """The distance from the centre, and then the distance along each of several directions."""
    yield np.abs(offsets)
    x = offsets.real.copy()
    y = offsets.imag.copy()
    for angle in np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS:
        yield x * np.cos(angle) + y * np.sin(angle)


def _gaps(
    of_points: np.ndarray, areas: np.ndarray, of_events: np.ndarray, least: float
) -> Iterator[tuple[float, float]]:
    """The ranges of one coordinate that hold no event, and at least ``least`` of the area."""
    edges = np.concatenate([[-np.inf], np.sort(of_events), [np.inf]])
    is_wide = np.diff(edges) > _NARROWEST
    is_wide[0] = edges[1] - of_points.min() > _NARROWEST / 2
    is_wide[-1] = of_points.max() - edges[-2] > _NARROWEST / 2
    if not is_wide.any():
        return
    lows = edges[:-1][is_wide]
    highs = edges[1:][is_wide]
    # Odd places lie within a wide gap, and even ones between two.
    place = np.searchsorted(np.column_stack([lows, highs]).ravel(), of_points)
    is_large = np.bincount(place, areas, 2 * lows.size + 1)[1::2] > least
    yield from zip(lows[is_large], highs[is_large], strict=True)


def _outside_hull(
    sample: Sample, events: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The points outside the events' convex hull and its corners, if one side cuts off enough."""
    is_outside = np.zeros(sample.points.size, dtype=bool)
    is_corner = np.zeros(events.size, dtype=bool)
    try:
        hull = ConvexHull(_as_pairs(events))
    except QhullError:  # the events lie on one line
        return is_outside, is_corner
    pairs = _as_pairs(sample.points)
    beyond = np.array([pairs @ side[:2] + side[2] > 0 for side in hull.equations])
    if max(sample.areas[one].sum() for one in beyond) > least:
        is_outside |= beyond.any(axis=0)
        is_corner[hull.vertices] = True
    return is_outside, is_corner


def _empty_discs(
    sample: Sample, events: np.ndarray, least: float
) -> Iterator[tuple[np.ndarray, int]]:
    """For each large empty disc, the sample's points within it and the event that it touches."""
    centers = sample.thinned(_DISCS).points
    tree = KDTree(_as_pairs(events), balanced_tree=False, compact_nodes=False)
    radii, nearest = tree.query(_as_pairs(centers))
    for index in np.flatnonzero(np.pi * radii**2 > least):
        offsets = sample.points - centers[index]
        inside = offsets.real**2 + offsets.imag**2 < radii[index] ** 2
        if sample.areas[inside].sum() > least:
            yield inside, nearest[index]


def _as_pairs(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])
