"""From events with no known spin to the ephemeris to fold on: a search, and then a track."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from ..caveats import ignoring
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InsufficientDataError
from ..timing.ephemeris import Ephemeris
from .search import PulseSearch
from .track.result import PulseTrack


class Followed(NamedTuple):
    """The ephemeris to fold on, and the track that gave it or the reason that there is none."""

    ephemeris: Ephemeris
    track: PulseTrack | None = None
    why_not: str = ""


def search_before_track(
    events: PolarimetricEventList, freq_range: ArrayLike | None = None, f1_window: float = 0
) -> PulseSearch:
    """It gives no warning of a smeared pulse, which the track cures."""
    with ignoring("pulse_smeared"):
        return PulseSearch(events, freq_range, f1_window=f1_window)


def follow_found(events: PolarimetricEventList, found: Ephemeris) -> Followed:
    """With too few cycles for a track, a phase cannot drift far, so the search's spin stands."""
    try:
        track = PulseTrack(events, found)
    except InsufficientDataError as error:
        return Followed(found, why_not=str(error))
    return Followed(track.ephemeris, track)
