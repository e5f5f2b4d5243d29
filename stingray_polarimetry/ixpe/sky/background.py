"""A background region: its area against the source's, and what can be wrong with it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...caveats import warn
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...support import checks
from ...support.files import PathLike, existing_file
from .. import mission
from . import coverage
from .ds9 import read_ds9
from .regions import Sample, SourceRegion

if TYPE_CHECKING:
    from astropy.wcs import WCS

_MOST_OFF_DETECTOR = 0.05
_IMPOSSIBLE = 20  # expected events that cannot all be missing by chance


class FileEvents(NamedTuple):
    """One file's events in the two regions, as x + iy in FITS pixels."""

    name: str
    source: np.ndarray
    background: np.ndarray
    exposure: float  # seconds
    is_simulated: bool  # by this package


class BackgroundRegion:
    """``wanted`` is a pair of radii in arcseconds about the source, or a DS9 file."""

    def __init__(self, wanted: ArrayLike | PathLike, source: SourceRegion | None, wcs: WCS) -> None:
        if source is None or not source.include:
            raise InvalidArgumentError(
                "a background needs a source region with an area; give radius, or a region file"
            )
        own = Sample.of(source).on_image()
        if own.areas.size == 0:
            raise InvalidArgumentError(f"the source's {source.label} has no area on the image")
        center = own.center
        self.path = existing_file("background", wanted) if _is_path(wanted) else None
        self.region = _from_file(self.path, wcs) if self.path else _annulus(wanted, center, source)
        if not self.region.include:
            raise InvalidArgumentError(f"the background's {self.region.label} includes no shape")
        whole = Sample.of(self.region).on_image()
        sample = whole.outside(source)
        if sample.areas.sum() <= 1e-3 * whole.areas.sum():
            raise InvalidArgumentError(
                f"the background's {self.region.label} has no area on the image outside the "
                "source's region; choose one that lies around or beside it"
            )
        self.scale = own.area / sample.area  # if the files cover both regions whole
        self._own = own
        self._sample = sample
        self._center = center
        self._pointing = complex(*wcs.wcs.crpix)
        self._warn_if_off_detector()

    def scales(self, files: Sequence[FileEvents]) -> list[float]:
        """Each file's area in the source's region over its area in the background's.

        Warns of a file that covers only a part of either, and of a region that is full of wings.
        """
        self._require_events(files)
        n_source = sum(file.source.size for file in files)
        n_background = sum(file.background.size for file in files)
        wings = self._wings(self._sample, n_source - self.scale * n_background)
        # The simulator's wings end at 170 arcsec, which is no cut.
        if wings > 0.5 * n_background and all(file.is_simulated for file in files):
            _warn_of_wings(wings, n_background)
            return [self.scale] * len(files)

        # All the files together show a small cut that they share, and each one shows its own.
        sources = np.concatenate([file.source for file in files])
        backgrounds = np.concatenate([file.background for file in files])
        shared = self._covered(coverage.Coverage(self._sample, self._sample.area), backgrounds)
        shared_own = coverage.covered(self._own, sources, _density(backgrounds, shared))
        scales = []
        losses = []
        for file in files:
            around = shared
            own = shared_own
            if len(files) > 1:
                around = self._covered(shared, file.background)
                own = _narrowed(shared_own, file.source, _density(file.background, around))
            if own.area == 0 or around.area == 0:
                raise InsufficientDataError(
                    f"{file.name} was cut on the sky, and covers too little of the source's region "
                    "or the background's to measure; use the uncut file, or leave it out"
                )
            scales.append(own.area / around.area)
            losses.append((own.area / self._own.area, around.area / self._sample.area))
        _warn_of_cuts([file.name for file in files], losses)
        if shared.sample is not self._sample:
            wings = self._wings(shared.sample, n_source - np.mean(scales) * n_background)
        if wings > 0.5 * n_background:
            _warn_of_wings(wings, n_background)
        return scales

    def _require_events(self, files: Sequence[FileEvents]) -> None:
        counts = sum(file.background.size for file in files)
        exposure = sum(file.exposure for file in files)
        for file in files:
            expected = counts * file.exposure / exposure
            if counts == 0 or (file.background.size == 0 and expected > _IMPOSSIBLE):
                where = f" of {file.name}" if counts else ""
                raise InsufficientDataError(
                    f"the background's {self.region.label} holds no events{where}, as when a file "
                    "is cut to the source; use the uncut files, or another region"
                )

    def _covered(self, known: coverage.Coverage, events: np.ndarray) -> coverage.Coverage:
        """The detector's own edge is no cut, so one must show where the exposure is full."""
        exposed = known.sample.thinned(coverage.QUICK_POINTS)
        exposed = exposed.where(self._is_exposed(exposed.points))
        seen = events[self._is_exposed(events)]
        if exposed.area > 0 and coverage.has_empty_part(exposed, seen, None, self._center):
            return _narrowed(known, events, None)
        return known

    def _wings(self, sample: Sample, net_counts: float) -> float:
        """The source's own events that are expected in a part of the background's region."""
        ratio = sample.share_of_psf(self._center) / self._own.share_of_psf(self._center)
        return ratio * net_counts

    def _is_exposed(self, points: np.ndarray) -> np.ndarray:
        off_axis = np.abs(points - self._pointing) * mission.PIXEL_ARCSEC
        return off_axis <= mission.FULL_EXPOSURE_ARCSEC

    def _warn_if_off_detector(self) -> None:
        regions = (("background", self._sample, "little"), ("source", self._own, "much"))
        for name, sample, amount in regions:
            off = sample.areas[~self._is_exposed(sample.points)].sum() / sample.area
            if off > _MOST_OFF_DETECTOR:
                warn(
                    "background_off_detector",
                    f"{off:.0%} of the {name} region is over {mission.FULL_EXPOSURE_ARCSEC:g} "
                    f"arcsec from the pointing, where it runs off the detector, so too {amount} is "
                    "subtracted; keep it within 300 arcsec",
                )
                return


def _density(events: np.ndarray, found: coverage.Coverage) -> float:
    """The background's events in a square pixel."""
    return coverage.count_diffuse(events) / found.area if found.area else 0.0


def _narrowed(
    known: coverage.Coverage, events: np.ndarray, density: float | None
) -> coverage.Coverage:
    """What some events cover of a part that is already measured."""
    if known.area == 0:
        return known
    found = coverage.covered(known.sample, events, density)
    if found.sample is known.sample:
        return known
    return found


def _warn_of_cuts(names: Sequence[str], shares: Sequence[tuple[float, float]]) -> None:
    """``shares`` holds the parts of the source's and the background's regions in each file."""
    for index, region in enumerate(("source", "background")):
        files_by_share: dict[str, list[str]] = {}
        for name, share in zip(names, shares, strict=True):
            if share[index] < 1:
                files_by_share.setdefault(f"{share[index]:.0%}", []).append(name)
        for percent, cut in files_by_share.items():
            subject = "the files" if len(cut) == len(names) > 1 else " and ".join(cut)
            warn(
                "region_partly_covered",
                f"the events of {subject} cover only {percent} of the {region} region, as after a "
                "cut on the sky, so the background is scaled by that area; check it with peek(), "
                "or use the uncut files",
            )


def _warn_of_wings(wings: float, n_background: int) -> None:
    warn(
        "background_is_source",
        f"the background region holds mostly the source's own wings (about {wings:,.0f} "
        f"events expected, and {n_background:,} seen); a source so bright is better left "
        "unsubtracted",
    )


def _from_file(path: Path, wcs: WCS) -> SourceRegion:
    """The shapes that a DS9 file marks as background, or all of them if it marks none."""
    plain, marked = read_ds9(path, wcs)
    region = marked if marked.include else plain
    return SourceRegion(region.include, [*plain.exclude, *marked.exclude], region.label)


def _is_path(wanted: object) -> bool:
    return isinstance(wanted, str) or hasattr(wanted, "__fspath__")


def _annulus(radii: object, center: complex, source: SourceRegion) -> SourceRegion:
    """What the source's region excludes, such as a neighbour, stays out of it too."""
    from regions import CircleAnnulusPixelRegion, CirclePixelRegion, PixCoord

    inner, outer = checks.interval("background", radii, "arcsec")
    middle = getattr(source.include[0], "center", None) if len(source.include) == 1 else None
    if middle is None:
        middle = PixCoord(center.real - 1, center.imag - 1)
    pixels = np.array([inner, outer]) / mission.PIXEL_ARCSEC
    if inner:
        shape = CircleAnnulusPixelRegion(middle, *pixels)
    else:
        shape = CirclePixelRegion(middle, pixels[1])
    return SourceRegion([shape], source.exclude, f"annulus of {inner:g}-{outer:g} arcsec")
