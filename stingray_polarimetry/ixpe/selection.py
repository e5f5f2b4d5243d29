"""Apply the cuts to one event file as it streams past, and count what each one drops."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .. import gti as gtis
from ..support.parallel import Progress
from . import gaps, mission
from .eventfile import EventFile, wcs_keys
from .fitsstream import Rows
from .sky.regions import SourceRegion, count_image

if TYPE_CHECKING:
    from astropy.wcs import WCS

ENERGY = "outside the energy range"
INVALID = "with NaN or an invalid channel"
QUALITY = "with QUAL = 0"
PARTICLES = "flagged as particles"
REGION = "outside the region"
GOOD_TIME = "outside the common good time"
SOFT_BAND = (1.0, 2.0)  # keV: almost blind to polarisation, but as good as any for the flux
_TYPES = {"STATUS": bool, "PI": np.int16, "X": np.float32, "Y": np.float32}
_SOFT_TYPES = {
    "TIME": float,
    "BARYTIME": float,
    "PI": np.int16,
    "Q": np.float32,
    "U": np.float32,
    "W_MOM": np.float32,
}


def soft_range(lowest: float) -> tuple[float, float] | None:
    """The soft band's energies below events that start at ``lowest`` keV, if there are any."""
    low, high = SOFT_BAND
    return (low, min(high, lowest)) if lowest > low else None


@dataclass
class Selected:
    """The events of one file that passed, in chunks."""

    chunks: list[Rows] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    image: np.ndarray = field(default_factory=lambda: np.zeros((), dtype=int))
    gti: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    empty_time: float = 0  # seconds taken out of the file's GTIs
    background: Selected | None = None
    soft: Selected | None = None
    spectrum: np.ndarray = field(default_factory=lambda: np.zeros(mission.N_CHANNELS))

    def add(self, rows: Rows, kept: np.ndarray) -> None:
        typed = {k: v[kept].astype(_TYPES.get(k, float), copy=False) for k, v in rows.items()}
        self.chunks.append(typed)

    def keep_good_time(self, gti: np.ndarray) -> None:
        for other in (self.background, self.soft):
            if other is not None:
                other.keep_good_time(gti)
        for rows in self.chunks:
            good = gtis.contains(gti, rows["TIME"])
            if not good.all():
                self.dropped[GOOD_TIME] += int(good.size - good.sum())
                for name in rows:
                    rows[name] = rows[name][good]

    def positions(self) -> np.ndarray:
        """The events as x + iy in FITS pixels."""
        return np.concatenate([rows["X"] + 1j * rows["Y"] for rows in self.chunks])

    def __len__(self) -> int:
        return sum(rows["TIME"].size for rows in self.chunks)


@dataclass
class Cuts:
    """What to keep. X and Y come out in the pixels of ``wcs``."""

    names: Sequence[str]
    energy_range: tuple[float, float] | None
    wcs: WCS | None
    region: SourceRegion | None = None
    background: SourceRegion | None = None  # less its overlap with ``region``
    soft_range: tuple[float, float] | None = None  # the source region's energies to keep apart
    reject_particles: bool = False
    spectra: bool = False  # also count each region's events by channel, before the energy cut
    may_be_blank: Sequence[str] = ()  # columns whose NaN drops no event
    thinning: int = 1  # keep about one event in so many, chosen by time and not by row

    def apply(self, file: EventFile, progress: Progress) -> Selected:
        selected = Selected(background=Selected() if self.background else None)
        selected.soft = Selected() if self.soft_range else None
        own = file.wcs() if self.wcs else None
        other_pixels = own is not None and wcs_keys(own) != wcs_keys(self.wcs)

        times = []

        def visit(rows: Rows) -> None:
            times.append(rows["TIME"])
            progress.advance(rows["TIME"].size)
            if other_pixels and own and self.wcs:
                sky = own.wcs_pix2world(rows["X"], rows["Y"], 1)
                rows["X"], rows["Y"] = self.wcs.wcs_world2pix(*sky, 1)
            if rows["PI"].dtype.kind == "f":
                rows["PI"] = np.rint(rows["PI"])
            keep = self._passing(rows, self.energy_range, selected.dropped)
            if self.wcs:
                selected.image = selected.image + count_image(rows["X"][keep], rows["Y"][keep])
            if self.spectra:
                self._add_spectra(rows, selected)
            if selected.soft is not None:
                selected.soft.chunks.append(self._soft_rows(rows))
            rows.pop("QUAL", None)
            if self.region:
                inside = self.region.contains(rows["X"], rows["Y"])
                outside = np.flatnonzero(keep & ~inside)
                selected.dropped[REGION] += outside.size
                keep &= inside
                if self.background and selected.background is not None:
                    around = self.background.contains(rows["X"][outside], rows["Y"][outside])
                    selected.background.add(rows, outside[around])
            selected.add(rows, np.flatnonzero(keep))

        flagged = file.flags_particles and "STATUS" in file.columns
        gti = file.scan([*self.names, "STATUS"] if flagged else self.names, visit)
        selected.gti = gaps.trimmed(file.header, gti, np.concatenate(times or [np.empty(0)]))
        selected.empty_time = gtis.exposure(gti) - gtis.exposure(selected.gti)
        return selected

    def _soft_rows(self, rows: Rows) -> Rows:
        """The soft events, in few and narrow columns, since they may never be needed."""
        kept = np.flatnonzero(self._passing(rows, self.soft_range, Counter()))
        if self.region:
            kept = kept[self.region.contains(rows["X"][kept], rows["Y"][kept])]
        types = {name: kind for name, kind in _SOFT_TYPES.items() if name in rows}
        return {name: rows[name][kept].astype(kind, copy=False) for name, kind in types.items()}

    def _add_spectra(self, rows: Rows, selected: Selected) -> None:
        usable = self._passing(rows, energy_range=None, dropped=Counter())
        x, y = (rows[name][usable] if self.region else np.empty(0) for name in "XY")
        inside = self.region.contains(x, y) if self.region else True
        channel = rows["PI"][usable].astype(np.intp)
        weight = rows["W_MOM"][usable] if "W_MOM" in rows else np.ones(channel.size)
        selected.spectrum += np.bincount(channel, weight * inside, mission.N_CHANNELS)
        if self.background and selected.background is not None:
            around = self.background.contains(x, y) & ~inside
            selected.background.spectrum += np.bincount(
                channel, weight * around, mission.N_CHANNELS
            )

    def _passing(
        self, rows: Rows, energy_range: tuple[float, float] | None, dropped: Counter[str]
    ) -> np.ndarray:
        """Which rows pass all but the regions. Each other is counted for the first cut it fails."""
        keep = np.ones(rows["TIME"].size, dtype=bool)

        def cut(reason: str, passes: np.ndarray) -> None:
            dropped[reason] += int(np.count_nonzero(keep & ~passes))
            np.logical_and(keep, passes, out=keep)

        if energy_range:
            low, high = energy_range
            energy = mission.channel_energy(rows["PI"].astype(float))
            cut(ENERGY, ~((energy < low) | (energy >= high)))  # NaN passes, to count as invalid
        if "QUAL" in rows:
            cut(QUALITY, rows["QUAL"] != 0)
        valid = (rows["PI"] >= 0) & (rows["PI"] < mission.N_CHANNELS)
        for name in rows.keys() - self.may_be_blank:
            valid &= np.isfinite(rows[name])
        if "W_MOM" in rows:
            valid &= rows["W_MOM"] >= 0
        cut(INVALID, valid)
        if self.reject_particles:
            cut(PARTICLES, ~rows["STATUS"])
        if self.thinning > 1:
            keep &= np.nan_to_num(rows["TIME"] * 1e6).astype(np.int64) % self.thinning == 0
        return keep
