"""Each event's channel, and which channels the cuts in energy have left whole."""

import copy
import re
from collections.abc import Iterable

import numpy as np

from ..events.background import background_of, set_background
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InsufficientDataError
from ..ixpe import mission

CENTERS = mission.channel_energy(np.arange(mission.N_CHANNELS))
EDGES = mission.channel_energy(np.arange(mission.N_CHANNELS + 1) - 0.5)
_BAND = re.compile(r"(\d+\.?\d*)-(\d+\.?\d*) keV")  # as a cut in energy notes itself in the record
_TOO_MANY_TO_MISS = 20  # events beside some empty channels, which then are not empty by chance


def with_channel_energies(events: PolarimetricEventList) -> PolarimetricEventList:
    """The same events, with the energies of their PI channels. With no PI, their own energies."""
    if len(events) == 0:
        return events
    if events.pi is None:
        if events.energy is None:
            raise InsufficientDataError(
                "a spectrum needs a pi or an energy column; these have none"
            )
        return events
    new = copy.copy(events)
    new.energy = mission.channel_energy(np.rint(events.pi))
    if (background := background_of(events)) is not None:
        set_background(new, with_channel_energies(background))
    return new


def good_channels(counts: np.ndarray, selection: Iterable[str], has_pi: bool) -> np.ndarray:
    """True for the channels within the events' range of energy. Both are (detector, channel).

    ``selection`` is the record of the cuts. Those that were made with a mask are not in it, and
    show as runs of channels that are too empty for chance.
    """
    seen = np.flatnonzero(counts.any(axis=0))
    lowest = CENTERS[seen[0]]
    highest = CENTERS[seen[-1]]
    stated = [(float(low), float(high)) for note in selection for low, high in _BAND.findall(note)]
    # Energies that are not those of channels can be cut in the middle of one.
    slack = 0 if has_pi else mission.CHANNEL_KEV / 2
    holding_all = [
        band for band in stated if band[0] - slack <= lowest <= highest < band[1] + slack
    ]
    if holding_all:
        low = max(band[0] for band in holding_all)
        high = min(band[1] for band in holding_all)
        if has_pi:
            within = (low <= CENTERS) & (high > CENTERS)
        else:
            within = (EDGES[:-1] >= low) & (EDGES[1:] <= high)
    else:
        within = (lowest <= CENTERS) & (highest >= CENTERS)
    return np.array([_without_holes(own, within) for own in counts])


def _without_holes(counts: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Take out each run of empty channels if as many channels on every side of it are full."""
    good = within.copy()
    is_empty = within & (counts == 0)
    runs = np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in runs:
        width = stop - start
        sides = (slice(max(start - width, 0), start), slice(stop, stop + width))
        if all(counts[side].sum() >= _TOO_MANY_TO_MISS for side in sides if within[side].any()):
            good[start:stop] = False
    return good
