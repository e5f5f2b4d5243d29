"""An event list as the analyses take it: checked, in order, and in plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import gti as gtis
from ..exceptions import InsufficientDataError, InvalidArgumentError, warn
from ..support.parallel import chunks
from .columns import Columns, angles_agree, conform, is_sorted
from .inherited import AlignedEventList


@dataclass
class Observation:
    """Views of an event list's columns, with its tidy GTIs."""

    columns: Columns
    gti: np.ndarray
    mjdref: float
    provenance: dict[str, Any]

    @classmethod
    def of(cls, events: AlignedEventList) -> "Observation":
        """Check ``events`` afresh, since users may have set its attributes by hand."""
        if not isinstance(events, AlignedEventList):
            raise InvalidArgumentError(
                f"events must be a PolarimetricEventList; got {type(events).__name__}. "
                "Use PolarimetricEventList.from_ixpe or from_events"
            )
        size = len(events)
        if size == 0:
            raise InsufficientDataError("the event list is empty")
        found = {name: getattr(events, name, None) for name in Columns._fields}
        if any(found[name] is None for name in ("phi", "q", "u")):
            raise InsufficientDataError("these events have lost their phi, q or u column")
        if found["detector_id"] is None:
            found["detector_id"] = np.zeros(size, dtype=np.int16)
        columns = Columns(
            **{k: np.empty(0) if v is None else conform(k, v, size) for k, v in found.items()}
        )
        if (columns.q_sp.size != columns.u_sp.size) or not angles_agree(*columns[1:6]):
            raise InvalidArgumentError(
                "phi no longer matches q and u, so one was changed without the others; "
                "build a new PolarimetricEventList from the changed column"
            )
        if not is_sorted(columns.time):
            columns = columns.cut(np.argsort(columns.time, kind="stable"))
        observation = cls(columns, gtis.tidy(events.gti), float(events.mjdref), events.provenance)
        _count_outside(observation)
        return observation

    def good_chunks(self) -> list[slice]:
        """Runs of events that together are all those within the GTIs."""
        runs = gtis.tidy(np.searchsorted(self.columns.time, self.gti)).astype(int)
        return [part for first, last in runs for part in chunks(first, last)]


def _count_outside(observation: Observation) -> None:
    time = observation.columns.time
    outside = time.size - int(np.diff(np.searchsorted(time, observation.gti)).sum())
    if outside == time.size:
        raise InsufficientDataError(f"no events are left: all {time.size:,} are outside the GTIs")
    if outside:
        warn(f"left out {outside:,} events that are outside the GTIs")
        dropped = observation.provenance.setdefault("dropped", {})
        dropped["outside the GTIs"] = dropped.get("outside the GTIs", 0) + outside


def live_fraction(provenance: dict[str, Any], counts: Mapping[int, float]) -> float | None:
    """The live fraction averaged over the detectors' counts, if it is known for all of them."""
    known = provenance.get("live_fraction", {})
    if not counts or any(str(detector) not in known for detector in counts):
        return None
    fractions = [known[str(detector)] for detector in counts]
    return float(np.average(fractions, weights=list(counts.values())))


def require_finite(*sums: float | np.ndarray) -> None:
    """Catch NaNs that were put into a column after the list was made."""
    if not all(np.isfinite(values).all() for values in sums):
        raise InvalidArgumentError(
            "a column of the events holds NaN, or mu is zero; "
            "PolarimetricEventList.from_events(events) drops events with NaN"
        )
