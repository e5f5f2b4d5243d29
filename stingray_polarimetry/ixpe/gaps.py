"""Good time that holds no events, because a tool cut the events and left the GTIs as they were."""

import re

import numpy as np
from astropy.io import fits

from .. import gti as gtis

_SPACINGS = 50  # a gap so many times longer than those beside it is no accident
_NEIGHBOURS = 21
# Flight data have the odd dropout of a minute or two. So little does no harm, and is left alone.
_HARMLESS_SHARE, _HARMLESS_EVENTS = 0.01, 1000


def _selections(header: fits.Header) -> list[dict[str, str]]:
    """The arguments of each run of xpselect, from the HISTORY cards."""
    history = "".join(str(card) for card in header.get("HISTORY", [])).replace(" ", "")
    runs = re.findall(r"xpselectwitharguments\{(.*?)\}", history)
    return [dict(re.findall(r"'(\w+)':([\w.+-]+)", run)) for run in runs]


def _value(run: dict[str, str], key: str, default: float) -> float:
    try:
        return float(run.get(key, ""))
    except ValueError:
        return default


def cut_in_phase(header: fits.Header) -> bool:
    """Whether xpselect kept only some pulse phases."""
    return any(
        _value(run, "phasemin", 0) > 0 or _value(run, "phasemax", 1) < 1
        for run in _selections(header)
    )


def stated_gaps(header: fits.Header, gti: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The times that xpselect cut out. One that holds events is on some older clock, and is not."""
    first, last, gaps = gti[0, 0], gti[-1, 1], []
    for run in _selections(header):
        start, stop = np.clip([_value(run, "tmin", first), _value(run, "tmax", last)], first, last)
        if start < stop and (start, stop) != (first, last):
            gaps += (
                [[start, stop]] if run.get("tinvert") == "True" else [[first, start], [stop, last]]
            )
    empty = [
        (a, b)
        for a, b in gaps
        if np.searchsorted(time, b - 1e-6) <= np.searchsorted(time, a + 1e-6)
    ]
    return gtis.tidy(empty)


def _waits(gti: np.ndarray, time: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The good time before each event, and after the last. ``counts`` are by GTI."""
    waits = np.empty(time.size + 1)
    np.subtract(time[1:], time[:-1], out=waits[1:-1])
    waits[0], waits[-1] = time[0] - gti[0, 0], gti[-1, 1] - time[-1]
    np.subtract.at(waits, np.cumsum(counts)[:-1], gti[1:, 0] - gti[:-1, 1])
    return waits


def found_gaps(gti: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The stretches between sorted times that are far too long for the rates on both sides."""
    places, lengths = np.searchsorted(time, gti), gti[:, 1] - gti[:, 0]
    counts = places[:, 1] - places[:, 0]
    if counts.sum() < 4 * _NEIGHBOURS:
        return np.empty((0, 2))
    if counts.sum() < time.size:
        time = np.concatenate([time[first:last] for first, last in places])
    waits = _waits(gti, time, counts)
    # Two cheap tests leave few waits whose neighbours need a closer look.
    suspects = np.flatnonzero(
        waits > _SPACINGS * np.quantile(waits[:: waits.size // 10_000 + 1], 0.3)
    )
    steps = np.arange(1, _NEIGHBOURS + 1)
    suspects = suspects[
        waits[suspects]
        > _SPACINGS / 10 * np.minimum(waits[suspects - 1], waits[(suspects + 1) % waits.size])
    ]
    sides = [np.abs(suspects[:, None] + way * steps) for way in (-1, 1)]
    sides = [
        np.minimum(side, 2 * (waits.size - 1) - side) for side in sides
    ]  # mirrored at the ends
    spacing = np.max([np.median(waits[side], axis=1) for side in sides], axis=0) / np.log(2)
    expected = np.divide(waits[suspects], spacing, out=np.zeros(spacing.size), where=spacing > 0)
    gaps = suspects[expected > _SPACINGS]
    if (
        waits[gaps].sum() < _HARMLESS_SHARE * lengths.sum()
        and expected.max(initial=0) < _HARMLESS_EVENTS
    ):
        return np.empty((0, 2))
    start = np.where(gaps > 0, np.nextafter(time[gaps - 1], np.inf), gti[0, 0])
    stop = np.where(gaps < time.size, time[np.minimum(gaps, time.size - 1)], gti[-1, 1])
    return gtis.tidy(np.column_stack([start, stop]))


def trimmed(header: fits.Header, gti: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The good time less both kinds of gap. ``time`` is of every event in the field."""
    if gti.size == 0 or time.size == 0:
        return gti
    time = time if (time[1:] >= time[:-1]).all() else np.sort(time[np.isfinite(time)])
    gti = gtis.without(gti, stated_gaps(header, gti, time))
    return (
        gti if gti.size == 0 or cut_in_phase(header) else gtis.without(gti, found_gaps(gti, time))
    )
