"""A model of IXPE: its detectors, orbit, dither and spurious polarisation."""

import functools
from dataclasses import dataclass

import numpy as np

from ..ixpe import mission, spurious
from ..ixpe.calibration import modfactor
from ..ixpe.spurious import SpuriousMap
from ..support import checks

_ORBIT = 5800.0  # seconds
_LAYERS = np.array([51.0, 57, 66, 77, 92, 148])  # PI channels of the real maps
_PSF_CORE = 12.0  # arcsec, which puts half of the counts within 12 arcsec and 96% within 60
_MM_PER_ARCSEC = 4000 * np.radians(1 / 3600)
RADII = (60.0, 150.0, 300.0)  # arcsec: the source's circle, and the background's annulus
AREA_SCALE = RADII[0] ** 2 / (RADII[2] ** 2 - RADII[1] ** 2)  # the circle's area over the annulus's


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """The IXPE-like polarimeter that `simulate_observation` observes with.

    Parameters
    ----------
    n_detectors : int
        From 1 to 3, sharing the counts equally.
    mu : float, optional
        A constant modulation factor. By default IXPE's, against energy, from the built-in table.
    dead_time : float
        Seconds lost after each event, in each detector separately.
    visible_fraction : float
        The part of each 5800 s orbit that is not occulted. With 1 there are no gaps.
    spurious : float
        Typical spurious modulation at 2.7 keV. It falls with energy, and varies across each
        detector, so it follows the dither. The pattern is made up, not IXPE's.
    """

    n_detectors: int = 3
    mu: float | None = None
    dead_time: float = mission.DEAD_TIME
    visible_fraction: float = 0.6
    spurious: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            n_detectors=checks.integer("n_detectors", self.n_detectors, 1, 3),
            mu=None if self.mu is None else checks.number("mu", self.mu, low=1e-3, high=1),
            dead_time=checks.number("dead_time", self.dead_time, "s", low=0, high=1),
            visible_fraction=checks.number(
                "visible_fraction", self.visible_fraction, low=0.01, high=1
            ),
            spurious=checks.number("spurious", self.spurious, low=0, high=0.2),
        )


def modulation(instrument: Instrument) -> modfactor.Curve:
    """Its modulation factor against energy."""
    return modfactor.builtin() if instrument.mu is None else modfactor.constant(instrument.mu)


def good_time(instrument: Instrument, start: float, exposure: float) -> np.ndarray:
    """The intervals between occultations that add up to an exposure."""
    if instrument.visible_fraction == 1:
        return np.array([[start, start + exposure]])
    visible = instrument.visible_fraction * _ORBIT
    orbits = np.arange(np.ceil(exposure / visible - 1e-9))
    starts = start + _ORBIT * orbits
    return np.column_stack([starts, starts + np.minimum(visible, exposure - orbits * visible)])


def field_background(background: float) -> float:
    """The background's rate in both regions, from its rate in the source's circle."""
    return background * (1 + 1 / AREA_SCALE)


def image_offsets(size: int, rng: np.random.Generator) -> np.ndarray:
    r"""Offsets from a point source, as x + iy in arcseconds.

    A King profile :math:`(1 + r^2 / r_c^2)^{-2}` encloses a share :math:`r^2 / (r^2 + r_c^2)` of
    the counts. Setting that to a uniform number :math:`\xi`, cut at 0.995, gives

    .. math:: r = r_c \sqrt{1 / (1 - \xi) - 1}
    """
    radius = _PSF_CORE * np.sqrt(1 / (1 - 0.995 * rng.random(size)) - 1)
    return radius * np.exp(2j * np.pi * rng.random(size))


def background_offsets(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Offsets that fill the circle and the annulus evenly, and which are in the annulus."""
    circle, inner, outer = np.square(RADII)
    area = rng.uniform(0, circle + outer - inner, size)
    in_annulus = area >= circle
    area[in_annulus] += inner - circle  # skip the ring between the two regions
    radius = np.sqrt(area)
    return radius * np.exp(2j * np.pi * rng.random(size)), in_annulus


def roll_angle(detector: int, time: np.ndarray) -> np.ndarray:
    """The detector's turn on the sky in radians, with a wobble of arcminutes."""
    wobble = sum(np.sin(2 * np.pi * time / period) for period in mission.DITHER_PERIODS)
    return mission.DETECTOR_TURNS[detector - 1] + np.radians(1 / 60) * wobble


def detector_position(time: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where events land, in mm, in the single precision of a Level 1 file."""
    x, y, radius = (np.sin(2 * np.pi * time / period) for period in mission.DITHER_PERIODS)
    place = mission.DITHER_RADIUS * radius * (x + 1j * y) / np.sqrt(2) + _MM_PER_ARCSEC * offsets
    return place.real.astype(np.float32), place.imag.astype(np.float32)


@functools.lru_cache(maxsize=3)
def made_up_map(detector: int, amplitude: float) -> SpuriousMap:
    """A smooth pattern with no symmetry, mostly along one direction on the sky."""
    mm = (np.arange(spurious.SIDE) + 0.5) / spurious.PIXELS_PER_MM - spurious.HALF_WIDTH
    x, y = np.meshgrid(mm, mm, indexing="ij")
    pattern = 1 + 0.5 * np.sin(1.3 * x + detector) + 0.4j * np.cos(0.9 * y - 0.5 * x + detector)
    pattern *= np.exp(2j * mission.DETECTOR_TURNS[detector - 1] - 0.3j * detector)
    values = amplitude * pattern[..., None] * (2.7 / mission.channel_energy(_LAYERS))
    return SpuriousMap(values.astype(np.complex64).astype(complex), _LAYERS, detector)
