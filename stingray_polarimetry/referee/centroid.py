"""Does the source stay in one place?"""

import numpy as np

from .. import gti as gtis
from .. import significance, stokes
from ..binned.axes import time_axis
from ..binned.edges import cut_up, interval_of
from ..exceptions import InsufficientDataError
from ..ixpe.mission import ORBIT_PERIOD
from .check import FEWEST_EVENTS, Finding
from .flares import visits
from .regions import Regions

LARGEST_SHIFT = 10.0  # arcseconds
_EXPECTED_EVENTS = 100  # in an interval, which place a point source to about 1.5 arcseconds
_FEWEST_INTERVALS = 8  # into which even unbroken good time is cut


def centroid(regions: Regions) -> Finding:
    r"""The farthest that an interval's centroid lies from the median of them all.

    An interval has N events at the places z. B of them are background, whose mean place is the
    middle of the region, m. The source's centroid is then

    .. math:: c = m + \frac{\sum (z - m)}{N - B}

    A real pointing wanders by several arcseconds, as Cen X-3's does. So the p-value is that of a
    shift d with the error σ, if the true one is as much as the tolerance d₀. It is at most

    .. math:: p = \exp \left[ -(d - d_0)^2 / 2 \sigma^2 \right]
    """
    sky = regions.sky
    edges = _interval_edges(regions, sky.sample.size)
    place = sky.sample - sky.middle
    label = interval_of(sky.sample_time, edges)

    def add(values: np.ndarray | None, label: np.ndarray = label) -> np.ndarray:
        return np.bincount(label, values, edges.size + 1)[1:-1]

    counts = add(None)
    net = counts.astype(float)
    background_variance = np.zeros(net.size)
    if regions.background is not None:
        time = regions.background.time
        sign = regions.background.columns.sign * gtis.contains(regions.source.gti, time)
        net += add(sign / sky.stride, interval_of(time, edges))
        background_variance = add((sign / sky.stride) ** 2, interval_of(time, edges))
    usable = (net >= FEWEST_EVENTS) & stokes.net_counts_detected(net, counts + background_variance)
    if usable.sum() < 2:
        raise InsufficientDataError("the source has too few events to be placed at two times")

    net = net[usable]
    counts = counts[usable]
    sums = (add(place.real) + 1j * add(place.imag))[usable]
    center = sums / net
    squares = add(np.abs(place) ** 2)[usable] - 2 * (center.conj() * sums).real
    squares += counts * np.abs(center) ** 2
    # A few events may lie close together by chance, so their scatter is at least the usual one.
    squares = np.maximum(squares, counts * np.median(squares / counts))
    variance = (squares / 2 + background_variance[usable] * np.abs(center) ** 2) / net**2

    usual = center[np.argmin(np.abs(center - _median(center)))]
    shift = np.abs(center - usual)
    error = np.sqrt(variance + variance[np.argmin(shift)])
    beyond = (shift - LARGEST_SHIFT) / error
    worst = np.argmax(beyond) if beyond.max() > 0 else np.argmax(shift)
    log_p = float(significance.after_trials(-(beyond.clip(0) ** 2) / 2)[worst])
    words = (
        f"in the worst of {shift.size} intervals, from {edges[:-1][usable][worst]:.0f} to "
        f"{edges[1:][usable][worst]:.0f} s, the source is {shift[worst]:.1f} arcsec from its usual "
        f"place (error {error[worst]:.1f})"
    )
    if not usable.all():
        words += f"; in {np.count_nonzero(~usable)} more it is too faint to be placed"
    return Finding(log_p, words, float(shift[worst]), LARGEST_SHIFT, "arcsec")


def _median(places: np.ndarray) -> complex:
    return complex(np.median(places.real), np.median(places.imag))


def _interval_edges(regions: Regions, n_events: int) -> np.ndarray:
    """The intervals of good time, with long ones cut, and short ones joined to the next.

    They are joined by their exposure and not by their counts, so that a time when the source had
    left the region is not hidden among others.
    """
    gti = regions.source.gti
    exposure = gtis.exposure(gti)
    seen = visits(gti)
    longest = min(ORBIT_PERIOD / 4, gtis.exposure(seen) / _FEWEST_INTERVALS)
    cuts = [np.linspace(start, stop, int((stop - start) / longest) + 2) for start, stop in seen]
    starts, _ = cut_up(seen, np.concatenate(cuts))
    fine = np.append(starts, gti[-1, 1])
    seconds = np.asarray(time_axis(regions.source, fine).exposure)
    edges = [fine[0]]
    expected = 0.0
    for stop, length in zip(fine[1:], seconds, strict=True):
        expected += n_events * length / exposure
        if expected >= _EXPECTED_EVENTS:
            edges.append(stop)
            expected = 0.0
    return np.array([*edges[: max(len(edges) - 1, 1)], fine[-1]])
