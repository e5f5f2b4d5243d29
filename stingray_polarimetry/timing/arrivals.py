"""What an ephemeris needs to know of events, which are defined in a layer above this one."""

from typing import Protocol, runtime_checkable

import numpy as np

from ..exceptions import InvalidArgumentError


class TimeFrame(Protocol):
    """The origin of some times, and the delays that have been taken out of them."""

    @property
    def mjdref(self) -> float: ...

    @property
    def barycentric(self) -> bool: ...

    @property
    def deorbited(self) -> bool: ...


class Arrivals(TimeFrame, Protocol):
    """Sorted times in seconds, their tidy GTIs, and the runs of them that lie within those."""

    @property
    def time(self) -> np.ndarray: ...

    @property
    def gti(self) -> np.ndarray: ...

    def good_chunks(self) -> list[slice]: ...


@runtime_checkable
class Events(Protocol):
    """A `PolarimetricEventList`, as far as timing is concerned."""

    def __arrivals__(self) -> Arrivals: ...


def arrivals_of(events: Events) -> Arrivals:
    """The checked arrival times of the source region."""
    if not isinstance(events, Events):
        raise InvalidArgumentError(
            f"events must be a PolarimetricEventList; got {type(events).__name__}. "
            "Use PolarimetricEventList.from_ixpe or from_events"
        )
    return events.__arrivals__()
