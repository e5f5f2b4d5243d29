"""Good time that holds no events, because a tool cut the events and left the GTIs as they were."""

import re

import numpy as np
from astropy.io import fits

from .. import gti as gtis

_SPACINGS = 50  # a gap so many times longer than those beside it is no accident
_NEIGHBOURS = 21
# Flight data have the odd dropout of a minute or two. So little does no harm, and is left alone.
_HARMLESS_SHARE = 0.01
_HARMLESS_EVENTS = 1000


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
    """The times that xpselect cut out.

    A stated gap that holds events is left out, since its times are from before some correction.
    """
    first = gti[0, 0]
    last = gti[-1, 1]
    gaps = []
    for run in _selections(header):
        start, stop = np.clip([_value(run, "tmin", first), _value(run, "tmax", last)], first, last)
        if start >= stop or (start, stop) == (first, last):
            continue
        if run.get("tinvert") == "True":
            gaps.append([start, stop])
        else:
            gaps += [[first, start], [stop, last]]
    empty = [
        (start, stop)
        for start, stop in gaps
        if np.searchsorted(time, stop - 1e-6) <= np.searchsorted(time, start + 1e-6)
    ]
    return gtis.tidy(empty)


def _waits(gti: np.ndarray, time: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The good time before each event, and after the last. ``counts`` are by GTI."""
    waits = np.empty(time.size + 1)
    np.subtract(time[1:], time[:-1], out=waits[1:-1])
    waits[0] = time[0] - gti[0, 0]
    waits[-1] = gti[-1, 1] - time[-1]
    np.subtract.at(waits, np.cumsum(counts)[:-1], gti[1:, 0] - gti[:-1, 1])
    return waits


def _long_waits(waits: np.ndarray) -> np.ndarray:
    """The indices of the few waits that pass two cheap tests for a gap."""
    typical = np.quantile(waits[:: waits.size // 10_000 + 1], 0.3)
    long = np.flatnonzero(waits > _SPACINGS * typical)
    shorter_neighbour = np.minimum(waits[long - 1], waits[(long + 1) % waits.size])
    return long[waits[long] > _SPACINGS / 10 * shorter_neighbour]


def _missing_events(waits: np.ndarray, indices: np.ndarray) -> np.ndarray:
    r"""How many events some waits would have held, at the rate on their slower side.

    .. math:: n = \frac{w \ln 2}{\max(m_{\rm before}, m_{\rm after})}

    for a wait :math:`w`. The :math:`m` are medians of the waits beside it, and the median wait of a
    Poisson process is :math:`\ln 2` times its mean.
    """
    steps = np.arange(1, _NEIGHBOURS + 1)
    medians = []
    for direction in (-1, 1):
        beside = np.abs(indices[:, None] + direction * steps)
        beside = np.minimum(beside, 2 * (waits.size - 1) - beside)  # mirrored at both ends
        medians.append(np.median(waits[beside], axis=1))
    mean_wait = np.max(medians, axis=0) / np.log(2)
    return np.divide(waits[indices], mean_wait, out=np.zeros(indices.size), where=mean_wait > 0)


def found_gaps(gti: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The intervals between sorted times that are far too long for the rates on both sides."""
    places = np.searchsorted(time, gti)
    counts = places[:, 1] - places[:, 0]
    if counts.sum() < 4 * _NEIGHBOURS:
        return np.empty((0, 2))
    if counts.sum() < time.size:
        time = np.concatenate([time[first:last] for first, last in places])
    waits = _waits(gti, time, counts)
    long = _long_waits(waits)
    missing = _missing_events(waits, long)
    gaps = long[missing > _SPACINGS]
    short_in_all = waits[gaps].sum() < _HARMLESS_SHARE * gtis.exposure(gti)
    if short_in_all and missing.max(initial=0) < _HARMLESS_EVENTS:
        return np.empty((0, 2))
    start = np.where(gaps > 0, np.nextafter(time[gaps - 1], np.inf), gti[0, 0])
    stop = np.where(gaps < time.size, time[np.minimum(gaps, time.size - 1)], gti[-1, 1])
    return gtis.tidy(np.column_stack([start, stop]))


def trimmed(header: fits.Header, gti: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The good time less both kinds of gap. ``time`` is of every event in the field."""
    if gti.size == 0 or time.size == 0:
        return gti
    if not (time[1:] >= time[:-1]).all():
        time = np.sort(time[np.isfinite(time)])
    gti = gtis.without(gti, stated_gaps(header, gti, time))
    if gti.size == 0 or cut_in_phase(header):
        return gti
    return gtis.without(gti, found_gaps(gti, time))
