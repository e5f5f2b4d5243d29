"""Whether the events hold a source at all."""

import numpy as np

from ..events.background import background_of, scales
from ..events.eventlist import PolarimetricEventList
from ..events.inherited import field_of
from ..events.peek import FieldImage
from ..ixpe.sky import detection
from ..ixpe.sky.regions import SourceRegion, count_image

_SKY_EXCESS = 1.5  # times the empty sky, beyond which a background region holds a source
_STRAY_SHARE = 1e-3  # of the events may seem to be in an excluded shape, whose outline is rounded


def why_no_source(events: PolarimetricEventList) -> str | None:
    """A sentence, if the region holds no source. None if it does, or if nothing can tell."""
    in_image = _detect(events)
    if in_image is not None and not in_image.is_source:
        # The image is binned, and knows of no cut in time.
        return _no_source(len(events), in_image.sky * len(events) / max(in_image.counts, 1))
    background = background_of(events)
    if in_image is None and background is not None and len(background):
        weights = scales(background)
        if not detection.is_excess(len(events), weights.size, weights.mean()):
            return _no_source(len(events), weights.sum())
    return None


def _no_source(counts: float, expected: float) -> str:
    return (
        f"The region has {counts:,.0f} events, where empty sky would give about {expected:,.0f} "
        "and stray light from a neighbouring source may add more."
    )


def may_be_empty_sky(events: PolarimetricEventList) -> bool:
    """Whether the events show neither a point source nor any sky to compare them with."""
    if background_of(events) is not None or getattr(events, "x", None) is None:
        return False
    center = complex(np.median(events.x), np.median(events.y))
    if detection.has_bright_core(count_image(events.x, events.y), center):
        return False
    return _detect(events) is None


def background_holds_source(events: PolarimetricEventList) -> bool:
    """Whether the background's region is much brighter than the faintest parts of the field."""
    background = background_of(events)
    in_image = _detect(events)
    if background is None or in_image is None or not in_image.is_source or not len(background):
        return False
    most = _SKY_EXCESS * in_image.sky / scales(background).mean()
    return bool(len(background) > most + 5 * np.sqrt(most) + 10)


def _detect(events: PolarimetricEventList) -> detection.Detection | None:
    field = field_of(events)
    if not isinstance(field, FieldImage) or not events.provenance.get("outline"):
        return None
    return detection.detect(field.counts, _region_of(events))


def _region_of(events: PolarimetricEventList) -> SourceRegion:
    """The outline does not say which shapes are excluded, but those hold no events."""
    from regions import Regions

    stride = max(len(events) // 10_000, 1)
    x = events.x[::stride]
    y = events.y[::stride]
    region = SourceRegion([], [], "")
    for shape in Regions.parse(events.provenance["outline"], format="ds9"):
        if SourceRegion([shape], [], "").contains(x, y).mean() > _STRAY_SHARE:
            region.include.append(shape)
        else:
            region.exclude.append(shape)
    return region
