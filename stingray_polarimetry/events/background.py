"""The background that goes with an event list: a second list, from another region.

Each of its events has an ``area_scale``, the source region's area over its own, so that lists
with different regions can be joined.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from stingray import EventList

from .. import gti as gtis
from ..caveats import warn
from ..exceptions import (
    InsufficientDataError,
    InvalidArgumentError,
    UnsupportedOperationError,
)
from ..ixpe.sky import coverage
from . import record
from .state import EventState

SCALE = "area_scale"
Cut = Callable[[EventList], np.ndarray]
_MATCHING = ("mu", "weight", "energy", "detector_id", "q_sp")
_IMPOSSIBLE = 10  # expected events that cannot all be missing by chance
_FEWEST_FOR_AREA = 300  # events, which give an area to about 5%
_AREA_TOLERANCE = 1.2


@dataclass(frozen=True)
class Background:
    """Wrapped, so that Stingray cannot take it for a column."""

    events: EventList


def background_of(events: EventList) -> EventList | None:
    """The background region's events, if there are any to subtract."""
    held = getattr(events, "_background", None)
    return None if held is None else held.events


def set_background(events: EventList, background: EventList | None) -> None:
    """Attach a list that has its ``area_scale``, or take the present one away."""
    events._background = None if background is None else Background(background)


def drop(events: EventList) -> None:
    """Take a list's background away, with its record."""
    set_background(events, None)
    record.update(events, background=None, background_outline=None)


def scales(background: EventList) -> np.ndarray:
    """Each event's ``area_scale``. Stingray drops the columns of an empty list."""
    return getattr(background, SCALE) if len(background) else np.empty(0)


def covers(background: EventList, gti: np.ndarray) -> bool:
    """Whether a background was observed throughout some good time."""
    shared = gtis.intersection([gtis.tidy(background.gti), gti])
    return gtis.exposure(shared) >= gtis.exposure(gti) - 1e-5 * len(gti)


def share_of_counts(events: EventList) -> float:
    """The part of the source region's counts, within the GTIs, that is background."""
    background = background_of(events)
    if background is None or len(events) == 0:
        return 0.0
    gti = gtis.tidy(events.gti)
    expected = scales(background)[gtis.contains(gti, background.time)].sum()
    return float(expected / max(np.count_nonzero(gtis.contains(gti, events.time)), 1))


def in_words(events: EventList) -> str | None:
    """The background's share and origin."""
    if (background := background_of(events)) is None:
        return None
    origin = "; ".join(events.provenance["background"])
    return f"{share_of_counts(events):.1%} of the counts, from {len(background):,} in {origin}"


def warn_if_lost(events: EventList, forget: bool = False) -> None:
    """Notice a background that the record names, but that did not come along."""
    if background_of(events) is None and EventState.from_record(events.provenance).had_background:
        warn(
            "background_lost",
            "these events had a background, which Stingray's and HENDRICS' own files and "
            "operations do not keep, so none is subtracted; use with_background to add it again",
        )
        if forget:
            record.update(events, background=None)
            record.note(events, "selection", "background lost, and not subtracted")


def matched(events: EventList, other: EventList, scale: float) -> EventList:
    """A copy of ``other`` that can stand as the background of ``events``."""
    if len(other) == 0:
        raise InsufficientDataError("the background holds no events; choose a larger region")
    if background_of(other) is not None:
        raise InvalidArgumentError("the background has a background of its own")
    for name in _MATCHING:
        if (getattr(events, name, None) is None) != (getattr(other, name, None) is None):
            raise InvalidArgumentError(f"only one of the source and its background has {name}")
    gti = gtis.tidy(events.gti)
    if not covers(other, gti):
        raise InvalidArgumentError(
            "the background's GTIs do not cover the source's; first use "
            "events.select(gti=other.gti)"
        )
    kept = other.apply_mask(gtis.contains(gti, other.time) & _comparable(events, other, scale))
    if len(kept) == 0:
        raise InsufficientDataError("no event of the background lies within the source's cuts")
    if _count_shared(events, kept) > 0.01 * min(len(kept), len(events)):
        raise InvalidArgumentError(
            "the background shares events with the source; its region must lie outside the source's"
        )
    _warn_if_areas_differ(events, other, scale)
    kept.sort(inplace=True)
    kept.gti = gti
    record.store(kept, {})
    return scaled(kept, scale)


def _warn_if_areas_differ(events: EventList, other: EventList, scale: float) -> None:
    """Compare a user's scale with the areas that two lists from mission files really cover."""
    for one in (events, other):
        from_files = one.provenance.get("files") and one.provenance.get("wcs")
        if not from_files or getattr(one, "x", None) is None or len(one) < _FEWEST_FOR_AREA:
            return
    positions = other.x + 1j * other.y
    area = coverage.area_of_events(positions)
    if area == 0:
        return
    density = coverage.count_diffuse(positions) / area
    measured = coverage.area_of_events(events.x + 1j * events.y, density) / area
    if not 1 / _AREA_TOLERANCE < measured / scale < _AREA_TOLERANCE:
        warn(
            "background_scale",
            f"the scale of {scale:.3g} is used, but the areas that the two lists' events cover "
            f"give {measured:.3g}; a file that was cut on the sky may fill only a part of a region",
        )


def _count_shared(events: EventList, other: EventList) -> int:
    """How many of the other list's events have the time and the angle of one of ours."""
    same_time = np.isin(events.time, other.time)
    ours = events.time[same_time] + 1j * events.phi[same_time]
    return int(np.count_nonzero(np.isin(other.time + 1j * other.phi, ours)))


def scaled(other: EventList, scale: float | np.ndarray) -> EventList:
    """Give a new list its ``area_scale``."""
    setattr(other, SCALE, np.full(len(other), scale))
    return other


def _comparable(events: EventList, other: EventList, scale: float) -> np.ndarray:
    """Leave out the detectors and energies that were cut from the source alone."""
    keep = np.ones(len(other), dtype=bool)
    if events.detector_id is not None:
        source_counts = np.bincount(events.detector_id, minlength=256)
        background_counts = np.bincount(other.detector_id, minlength=256)
        keep = source_counts[other.detector_id] > 0
        expected = source_counts * keep.sum() / len(events)
        if (expected[background_counts == 0] > _IMPOSSIBLE).any():
            raise InvalidArgumentError("the background lacks one of the source's detectors")
    if events.energy is not None:
        low = events.energy.min()
        high = events.energy.max()
        within = (other.energy >= low) & (other.energy <= high)
        if scale * np.count_nonzero(keep & ~within) > _IMPOSSIBLE:
            warn(
                "background_energies",
                f"the background is cut to the source's energies, {low:.3g}-{high:.3g} keV",
            )
            return keep & within
        beyond = (events.energy < other.energy.min()) | (events.energy > other.energy.max())
        if beyond.mean() > 0.1 and beyond.mean() * len(other) > 10 * _IMPOSSIBLE:
            warn(
                "background_energies",
                "the background covers fewer energies than the source, so too little is taken",
            )
    return keep


def cut_like(events: EventList, mask: np.ndarray | slice) -> Cut:
    """The cut in time, energy and detector that picks what ``mask`` does, if there is one."""
    picked = np.zeros(len(events), dtype=bool)
    picked[mask] = True
    picks_none_twice = np.count_nonzero(picked) == np.asarray(events.time)[mask].size
    if picks_none_twice:
        if picked.all() or not picked.any():
            return lambda other: np.full(len(other), picked.all())
        names = [n for n in ("energy", "pi", "detector_id", "time") if _has(events, n)]
        cuts = [_around(name, getattr(events, name), picked) for name in names]
        tried = [(cut, cut(events)) for cut in cuts]
        # Find the fewest of those cuts that together pick just these events.
        for count in range(1, len(tried) + 1):
            for some in itertools.combinations(tried, count):
                if np.array_equal(np.all([passes for _, passes in some], axis=0), picked):
                    return _all_of([cut for cut, _ in some])
    raise UnsupportedOperationError(
        "the background cannot follow this mask, which is not a range of time or energy or a set "
        "of detectors; use select(gti=...), or cut both lists and then use with_background"
    )


def _has(events: EventList, name: str) -> bool:
    return all(getattr(one, name, None) is not None for one in (events, background_of(events)))


def _all_of(cuts: list[Cut]) -> Cut:
    return lambda other: np.all([cut(other) for cut in cuts], axis=0)


def _around(name: str, values: np.ndarray, picked: np.ndarray) -> Cut:
    """The range of the picked values, out to half-way to the nearest that were not."""
    if name == "detector_id":
        numbers = np.unique(values[picked])
        return lambda other: np.isin(other.detector_id, numbers)
    values = values.astype(float)
    low = values[picked].min()
    high = values[picked].max()
    low = (low + values[values < low].max(initial=-np.inf)) / 2
    high = (high + values[values > high].min(initial=np.inf)) / 2
    return lambda other: (getattr(other, name) >= low) & (getattr(other, name) <= high)
