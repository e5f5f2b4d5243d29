"""The delay from a spacecraft to the solar system's barycentre."""

import re
from collections.abc import Callable
from pathlib import Path

import erfa
import numpy as np
from astropy import constants
from astropy.time import Time
from scipy.interpolate import CubicSpline

from .. import gti as gtis
from ..caveats import warn
from ..exceptions import InvalidArgumentError, InvalidFileError
from ..support.files import PathLike, as_path, existing_file

Delay = Callable[[np.ndarray], np.ndarray]
GEOCENTRE_ERROR = 0.023  # seconds: light's time from the Earth's centre to a low orbit
_LONGEST_ORBIT_GAP = 300.0  # seconds; a low orbit interpolated over this is good to a microsecond
_ORBIT_OVERHANG = 30.0  # seconds of extrapolation allowed past the end of an orbit file
_EARTH_ORBIT_RADII = (6.4e6, 3e8)  # m
_EARTH_ORBIT_SPEEDS = (300, 12e3)  # m/s


def delay_curve(
    spans: np.ndarray,
    mjdref: float,
    position: tuple[float, float],
    orbit: list[Path],
    ephem: PathLike,
) -> Delay:
    """Seconds to add to TT times within ``spans``, as a spline through exact values."""
    ephem = _ephemeris_name(ephem)
    step = 20.0 if orbit else 1000.0
    first, last = np.floor(spans / step).T
    steps, _ = gtis.whole_numbers(first - 1, last + 2)  # with a margin, for the spline's ends
    knots = step * np.unique(steps)
    try:
        if orbit:
            values = _from_spacecraft(knots, spans, mjdref, position, orbit, ephem)
        else:
            values = _from_geocentre(knots, mjdref, position, ephem)
    except ImportError as error:
        raise InvalidArgumentError(
            f"this correction needs the {error.name or 'jplephem'} package; "
            "install stingray_polarimetry with its [barycenter] extra"
        ) from error
    except (InvalidFileError, InvalidArgumentError):
        raise
    except (OSError, ValueError) as error:
        raise InvalidFileError(
            f"cannot use the ephemeris {ephem!r} ({str(error).splitlines()[0]}); "
            "give the path of a .bsp kernel, or 'builtin', which needs no network"
        ) from error
    if not orbit:
        warn(
            "no_orbit_file",
            "with no orbit file the times are corrected from the Earth's centre: good to 23 ms",
        )
    return CubicSpline(knots, values)


def _ephemeris_name(ephem: PathLike) -> str:
    if isinstance(ephem, str) and re.fullmatch(r"builtin|de\d{3}s?", ephem.lower()):
        return ephem.lower()
    if not as_path("ephem", ephem).is_file():
        raise InvalidArgumentError(
            f"ephem must be 'builtin', a name such as 'DE430', or a .bsp file; got {str(ephem)!r}"
        )
    return str(as_path("ephem", ephem))


def _from_geocentre(
    time: np.ndarray, mjdref: float, position: tuple[float, float], ephem: str
) -> np.ndarray:
    r"""The Einstein and Rømer delays, for the Earth's place r and the source's direction n.

    .. math:: \Delta = (\mathrm{TDB} - \mathrm{TT}) + \vec r \cdot \hat n / c
    """
    from astropy.coordinates import SkyCoord, get_body_barycentric, solar_system_ephemeris

    tt = Time(mjdref, time / 86400, format="mjd", scale="tt")
    einstein = erfa.dtdb(tt.jd1, tt.jd2, 0.0, 0.0, 0.0, 0.0)
    tdb = Time(tt.jd1, tt.jd2 + einstein / 86400, format="jd", scale="tdb")
    with solar_system_ephemeris.set(ephem):
        earth = get_body_barycentric("earth", tdb)
    direction = SkyCoord(*position, unit="deg").cartesian
    return einstein + (earth.dot(direction) / constants.c).to_value("s")


def _from_spacecraft(
    time: np.ndarray,
    spans: np.ndarray,
    mjdref: float,
    position: tuple[float, float],
    orbit: list[Path],
    ephem: str,
) -> np.ndarray:
    """The full delay, from the barycenter package and the orbit files."""
    import barycenter
    from barycenter.native import spacecraft_interpolator

    tables = []
    for path in orbit:
        existing_file("orbit", path)
        try:
            tables.append(barycenter.read_orbit(str(path)))
        except Exception as error:  # whatever astropy or the package raises for another product
            raise InvalidFileError(
                f"{path} is not an orbit file that can be read; IXPE's is hk/*_all_orb_*.fits.gz"
            ) from error
    offsets = [float((table.meta["mjdref"] - mjdref) * 86400) for table in tables]
    known = np.concatenate([t["MET"].value + s for t, s in zip(tables, offsets, strict=True)])
    _check_coverage(np.unique(known), spans, orbit)

    def stack(usual: tuple[float, float], *names: str) -> np.ndarray:
        vectors = [np.column_stack([table[name].value for name in names]) for table in tables]
        return np.concatenate(
            [_in_metres(*pair, usual) for pair in zip(vectors, orbit, strict=True)]
        )

    places = stack(_EARTH_ORBIT_RADII, "X", "Y", "Z")
    velocities = stack(_EARTH_ORBIT_SPEEDS, "Vx", "Vy", "Vz")
    path_in_space = spacecraft_interpolator(known, places, velocities)
    return barycenter.barycentric_correction(time, mjdref, *position, path_in_space, ephem=ephem)


def _in_metres(vectors: np.ndarray, path: Path, usual: tuple[float, float]) -> np.ndarray:
    """The barycenter package takes the unit on trust, so go by what can orbit the Earth."""
    size = np.median(np.linalg.norm(vectors, axis=1))
    for factor in (1, 1e3, 1e-3):
        if usual[0] <= size * factor <= usual[1]:
            return vectors * factor
    raise InvalidFileError(
        f"{path} gives positions or velocities of about {size:.3g}, which is no orbit of the Earth "
        "in either unit, m or km"
    )


def _check_coverage(known: np.ndarray, spans: np.ndarray, orbit: list[Path]) -> None:
    """Refuse spans of time that the orbit's ``known`` times do not cover."""
    gap = np.diff(known) > _LONGEST_ORBIT_GAP
    starts = known[np.r_[True, gap]] - _ORBIT_OVERHANG
    stops = known[np.r_[gap, True]] + _ORBIT_OVERHANG
    interval = np.searchsorted(starts, spans[:, 0], side="right") - 1
    missed = (interval < 0) | (spans[:, 1] > stops[interval])
    if missed.any():
        first, last = spans[missed][0]
        raise InvalidFileError(
            f"the orbit in {', '.join(path.name for path in orbit)} does not cover the events from "
            f"{first:.0f} to {last:.0f} s; give all of this observation's orbit files"
        )
