"""Facts about IXPE."""

import functools
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

MJDREFI = 57754
MJDREFF = 0.00080074074074
MJDREF = MJDREFI + MJDREFF
N_CHANNELS = 375
CHANNEL_KEV = 0.04
PIXEL_ARCSEC = 2.6
IMAGE_PIXELS = 600
DEAD_TIME = 1.24e-3  # seconds, typical of one event
DETECTOR_TURNS = np.radians([109.0, 229.0, 349.0])
DITHER_PERIODS = (107.0, 127.0, 900.0)  # seconds
SIMULATED_DITHER_PERIODS = (101.0, 449.0, 907.0)  # seconds, in ixpeobssim
DITHER_BAND = (1e-3, 11e-3)  # Hz, where it puts power
DITHER_TOLERANCE = 0.001  # of a line's frequency; in flight they are within 0.0002
DITHER_RADIUS = 1.5  # mm
FULL_EXPOSURE_ARCSEC = 340.0  # farther from the pointing, the dither takes sky off the detector
# A point source's counts within a radius: the three mirrors' mean in ixpeobssim's version 13.
PSF_ARCSEC = (0, 10, 20, 30, 45, 60, 90, 150, 300, 470)
PSF_ENCLOSED = (0, 0.338, 0.713, 0.882, 0.937, 0.951, 0.965, 0.977, 0.986, 0.990)
ORBIT_PERIOD = 5800.0  # seconds
DU2_CHANGE_MJD = 60779


def channel_energy(pi: np.ndarray) -> np.ndarray:
    """The centre of a PI channel in keV, rounded just as a user would type it."""
    return (4.0 * pi + 2.0) / 100


@functools.cache
def dither_frequencies() -> tuple[float, ...]:
    """Where the dither can modulate a count rate, in Hz.

    The pointing moves along each axis as a product of two sinusoids, of frequencies x or y, and a.
    Its offset therefore has lines at x ± a and y ± a: in the flight data of Cen X-3 they are at
    95.63, 111.29, 121.44 and 147.87 s. The response varies smoothly with the offset, so the sums
    and differences of any two of those are included too, and so are x, y and a themselves.
    """
    lines: set[float] = set()
    for periods in (DITHER_PERIODS, SIMULATED_DITHER_PERIODS):
        x, y, a = (1 / period for period in periods)
        offset = [x - a, x + a, y - a, y + a]
        lines.update([x, y, a], offset)
        if periods == DITHER_PERIODS:
            lines.update(one + other for one in offset for other in offset)
            lines.update(abs(one - other) for one in offset for other in offset if one != other)
    return tuple(sorted({round(line, 12) for line in lines}))


def on_dither_line(frequency: ArrayLike, resolution: float) -> np.ndarray:
    """Which frequencies, each known to within ``resolution`` Hz, lie on a line of the dither."""
    lines = np.array(dither_frequencies())
    distance = np.abs(np.asarray(frequency)[..., None] - lines)
    return np.any(distance < resolution + DITHER_TOLERANCE * lines, axis=-1)


def is_dither(frequency: float, resolution: float) -> bool:
    """`on_dither_line` for one frequency."""
    return bool(on_dither_line(frequency, resolution))


def detector_number(name: object) -> int | None:
    """1, 2 or 3 from a DETNAM keyword."""
    found = re.fullmatch(r"DU_?([1-3])", str(name).strip().upper())
    return int(found[1]) if found else None


def is_behind_grey_filter(header: Mapping[str, object], irf_name: str | None = None) -> bool:
    """Whether a keyword or a simulation's responses say so. The open filter wheel is at 0."""
    named = f"{header.get('FILTER')} {irf_name}".upper()
    position = header.get("FCW_POS")
    return "GRAY" in named or "GREY" in named or (isinstance(position, int) and position > 0)


def caldb_folder(part: str) -> Path | None:
    """A folder of the detectors' calibration under ``$CALDB``, if that is set."""
    root = os.environ.get("CALDB")
    return Path(root).expanduser() / "data/ixpe/gpd" / part if root else None
