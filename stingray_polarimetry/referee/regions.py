"""The events of the source's region and of the background's, and where on the sky they lie."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .. import gti as gtis
from .. import stokes
from ..events import background as backgrounds
from ..events.columns import is_sorted
from ..events.cube import Axis, Label, stokes_cube
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..ixpe.mission import PIXEL_ARCSEC
from ..ixpe.sky.regions import SourceRegion
from .check import FEWEST_EVENTS

CORE_ARCSEC = 10.0  # about the width of a point source's core
_N_SAMPLED = 400_000  # events, which place the source far better than any check needs
_N_DIRECTIONS = 24
_MAP_SIDE = 64
_LEAST_IN_OUTLINE = 0.8


class Regions:
    """The two regions' events, kept apart. The background's have their negative signs."""

    def __init__(self, events: PolarimetricEventList) -> None:
        self.source = Observation.of(events, subtract=False)
        self.background = _background_of(events, self.source)
        self._events = events

    @cached_property
    def total(self) -> stokes.StokesSums:
        """The sums of the source's region, less the background."""
        sums = stokes_cube(self.source).sums
        return sums if self.background is None else sums + stokes_cube(self.background).sums

    @cached_property
    def sky(self) -> "Sky":
        """The places of the source region's events."""
        return Sky.of(self._events, self.source.gti)


def _background_of(events: PolarimetricEventList, source: Observation) -> Observation | None:
    if backgrounds.background_of(events) is None:
        backgrounds.warn_if_lost(events)
        return None
    both = Observation.of(events)
    columns = both.columns.cut(np.flatnonzero(both.columns.sign < 0))
    if not gtis.contains(source.gti, columns.time).any():
        return None
    return replace(both, columns=columns)


def numbered_axis(name: str, count: int, label: Label) -> Axis:
    """An axis of ``count`` parts. ``label`` numbers them from 1, and gives 0 to leave one out."""
    return Axis(name=name, edges=np.arange(count + 1.0), center=np.arange(count) + 0.5, label=label)


@dataclass(frozen=True)
class Sky:
    """Places about the source, as north + i east in arcseconds, so that their argument is a PA.

    Attributes
    ----------
    offset : numpy.ndarray
        Of every event, in order of time. It may be NaN.
    sample, sample_time : numpy.ndarray
        The places and times of every ``stride``-th event, if it has a place and is in good time.
    stride : int
    in_outline : numpy.ndarray
        Which of the sample lie within the region's recorded outline.
    """

    offset: np.ndarray
    sample: np.ndarray
    sample_time: np.ndarray
    stride: int
    in_outline: np.ndarray

    @classmethod
    def of(cls, events: PolarimetricEventList, gti: np.ndarray) -> "Sky":
        """From the columns x and y. With no WCS they are taken for IXPE's sky pixels."""
        if getattr(events, "x", None) is None or getattr(events, "y", None) is None:
            raise InsufficientDataError("these events have no X and Y")
        wcs = events.provenance.get("wcs")
        east_step, north_step = (
            3600 * np.array(wcs["cdelt"]) if wcs else (-PIXEL_ARCSEC, PIXEL_ARCSEC)
        )
        time = np.ascontiguousarray(events.time, float)
        place = np.empty(time.size, np.complex64)
        place.real = events.y
        place.imag = events.x
        place.real *= np.float32(north_step)
        place.imag *= np.float32(east_step)
        if not is_sorted(time):
            order = np.argsort(time, kind="stable")
            time = time[order]
            place = place[order]
        stride = time.size // _N_SAMPLED + 1
        usable = np.isfinite(place[::stride]) & gtis.contains(gti, time[::stride])
        sample = place[::stride][usable].astype(complex)
        if sample.size < 2 * FEWEST_EVENTS or np.ptp(sample.real) * np.ptp(sample.imag) == 0:
            raise InsufficientDataError("too few events have a place of their own on the sky")
        pixels = (sample.imag / east_step, sample.real / north_step)
        in_outline = _in_outline(events.provenance.get("outline"), *pixels)
        peak = _brightest_spot(sample)
        place -= np.complex64(peak)
        return cls(place, sample - peak, time[::stride][usable], stride, in_outline)

    @cached_property
    def edge(self) -> np.ndarray:
        """The region's outline, as the farthest event in each of some directions.

        The events tell it even if other software cut them, but they do not show a hole in it.
        """
        places = self.sample[self.in_outline]
        turns = np.angle(places) / (2 * np.pi)
        direction = np.floor(turns * _N_DIRECTIONS).astype(int) % _N_DIRECTIONS
        reach = np.zeros(_N_DIRECTIONS)
        np.maximum.at(reach, direction, np.abs(places))
        return reach * np.exp(2j * np.pi * (np.arange(_N_DIRECTIONS) + 0.5) / _N_DIRECTIONS)

    @property
    def middle(self) -> complex:
        """The centroid of the region's area. That of each narrow sector is 2/3 of the way out."""
        return complex(np.average(2 / 3 * self.edge, weights=np.abs(self.edge) ** 2))

    def share_of_area(self, radius: float) -> float:
        """The part of the region that lies within so many arcseconds of the source."""
        reach = np.abs(self.edge)
        return float(np.sum(np.minimum(reach, radius) ** 2) / np.sum(reach**2))


def _in_outline(outline: object, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which pixels lie in the recorded shapes. All do, if those are not the events' own region.

    A simulated source keeps its wings beyond the region, where there is no background.
    """
    if isinstance(outline, str) and outline:
        import regions  # here, since it is slow to import

        shapes = list(regions.Regions.parse(outline, format="ds9"))
        inside = SourceRegion(shapes, [], "").contains(x, y)
        if inside.mean() > _LEAST_IN_OUTLINE:
            return inside
    return np.ones(x.size, bool)


def _brightest_spot(places: np.ndarray) -> complex:
    """The peak of the smoothed image. Unlike a centroid, it is not pulled by a region's edge."""
    counts, north, east = np.histogram2d(places.real, places.imag, _MAP_SIDE)
    widths = np.minimum(CORE_ARCSEC / np.array([north[1] - north[0], east[1] - east[0]]), _MAP_SIDE)
    smooth = ndimage.gaussian_filter(counts, widths, mode="constant")
    row, column = np.unravel_index(smooth.argmax(), smooth.shape)
    spot = complex(north[row : row + 2].mean(), east[column : column + 2].mean())
    some = places[:: places.size // 50_000 + 1]
    for _ in range(12):  # each step climbs toward the peak
        squared = np.abs(some - spot) ** 2
        weights = np.exp(-(squared - squared.min()) / (2 * CORE_ARCSEC**2))
        spot = complex(np.average(some, weights=weights))
    return spot
