"""An event list as the analyses take it: checked, in order, and in plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import gti as gtis
from ..caveats import warn
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..support.parallel import chunks, kernel, map_ordered
from . import background
from .columns import NAMES, Columns, angles_agree, conform, is_sorted
from .inherited import AlignedEventList
from .io import foreign
from .state import EventState


@dataclass
class Observation:
    """Views of an event list's columns, with its tidy GTIs, its state and a copy of its record."""

    columns: Columns
    gti: np.ndarray
    state: EventState
    provenance: dict[str, Any]

    @classmethod
    def of(cls, events: "AlignedEventList | Observation", subtract: bool = True) -> "Observation":
        """Check ``events`` afresh, since users may have set its attributes by hand.

        The background's events come mixed in with the source's, unless ``subtract`` is false.
        """
        if isinstance(events, Observation):
            return events
        if not isinstance(events, AlignedEventList):
            raise InvalidArgumentError(
                f"events must be a PolarimetricEventList; got {type(events).__name__}. "
                "Use PolarimetricEventList.from_ixpe or from_events"
            )
        if len(events) == 0:
            raise InsufficientDataError("the event list is empty")
        gti = gtis.tidy(events.gti)
        observation = cls(_columns(events), gti, EventState.of(events), events.provenance)
        _count_outside(observation)
        if subtract and (other := background.background_of(events)) is not None:
            observation.columns = _mixed(observation.columns, other, gti)
        elif subtract:
            background.warn_if_lost(events)
        return observation

    @property
    def time(self) -> np.ndarray:
        return self.columns.time

    @property
    def mjdref(self) -> float:
        return self.state.mjdref

    @property
    def barycentric(self) -> bool:
        return self.state.barycentric

    @property
    def deorbited(self) -> bool:
        return self.state.deorbited

    @property
    def has_background(self) -> bool:
        """Whether the events have signs."""
        return self.columns.sign.size > 0

    def good_chunks(self) -> list[slice]:
        """Runs of events that together are all those within the GTIs."""
        runs = gtis.tidy(np.searchsorted(self.columns.time, self.gti)).astype(int)
        return [part for first, last in runs for part in chunks(first, last)]

    def count_source_events(self) -> int:
        """How many events of the source region lie within the GTIs."""
        if self.has_background:
            return sum(int(np.count_nonzero(self.columns.sign[s] > 0)) for s in self.good_chunks())
        return int(sum(part.stop - part.start for part in self.good_chunks()))


def _columns(events: AlignedEventList) -> Columns:
    size = len(events)
    found = {name: getattr(events, name, None) for name in NAMES}
    if any(found[name] is None for name in ("phi", "q", "u")):
        raise InsufficientDataError("these events have lost their phi, q or u column")
    if found["mu"] is None and foreign.is_ixpe(events.mission, events.header):
        found["mu"] = foreign.ixpe_mu(events)[0]
    if found["detector_id"] is None:
        found["detector_id"] = np.zeros(size, dtype=np.int16)
    arrays = {k: np.empty(0) if v is None else conform(k, v, size) for k, v in found.items()}
    c = Columns(**arrays, sign=np.empty(0))
    if c.q_sp.size != c.u_sp.size or not angles_agree(c.phi, c.q, c.u, c.q_sp, c.u_sp):
        raise InvalidArgumentError(
            "phi no longer matches q and u, so one was changed without the others; "
            "build a new PolarimetricEventList from the changed column"
        )
    return c if is_sorted(c.time) else c.cut(np.argsort(c.time, kind="stable"))


def _mixed(source: Columns, other: AlignedEventList, gti: np.ndarray) -> Columns:
    """The events of both regions in order of time, with their signs."""
    if not background.covers(other, gti):
        raise InvalidArgumentError(
            "the times or GTIs were changed by hand, and the background's no longer cover them; "
            "change both lists, and then use with_background"
        )
    source = source._replace(sign=np.ones(source.time.size))
    if len(other) == 0:
        return source
    extra = _columns(other)._replace(sign=-background.scales(other))
    for name, ours, theirs in zip(NAMES, source, extra, strict=False):
        if (ours.size == 0) != (theirs.size == 0):
            raise InvalidArgumentError(f"only one of the source and its background has {name}")
    is_extra = np.zeros(source.time.size + extra.time.size, dtype=bool)
    is_extra[np.searchsorted(source.time, extra.time) + np.arange(extra.time.size)] = True
    pairs = list(zip(source, extra, strict=True))
    return Columns(*map_ordered(lambda pair: _interleave(*pair, is_extra), pairs))


@kernel
def _interleave(ours: np.ndarray, theirs: np.ndarray, is_theirs: np.ndarray) -> np.ndarray:
    mixed = np.empty(ours.size + theirs.size, dtype=ours.dtype)
    taken = 0
    for i in range(mixed.size):
        mixed[i] = theirs[taken] if is_theirs[i] else ours[i - taken]
        taken += is_theirs[i]
    return mixed


def _count_outside(observation: Observation) -> None:
    """Report the events that lie outside the GTIs, which every analysis leaves out."""
    time = observation.columns.time
    outside = time.size - int(np.diff(np.searchsorted(time, observation.gti)).sum())
    if outside > time.size / 4 and observation.state.joined_by_stingray:
        raise InvalidArgumentError(
            f"{outside:,} of these {time.size:,} events are outside their GTIs, which Stingray's "
            "join gets wrong for lists that touch or interleave in time; join them with our own "
            "join, or give the commands all the files"
        )
    if outside == time.size:
        raise InsufficientDataError(f"no events are left: all {time.size:,} are outside the GTIs")
    if outside:
        warn("events_left_out", f"left out {outside:,} events that are outside the GTIs")
        dropped = observation.provenance.setdefault("dropped", {})
        dropped["outside the GTIs"] = dropped.get("outside the GTIs", 0) + outside


def require_finite(*sums: float | np.ndarray) -> None:
    """Catch NaNs that were put into a column after the list was made."""
    if not all(np.isfinite(values).all() for values in sums):
        raise InvalidArgumentError(
            "a column of the events holds NaN, or mu is zero; "
            "PolarimetricEventList.from_events(events) drops events with NaN"
        )
