"""An ephemeris as the text of a par file, in the terms of TEMPO2 and PINT."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal

from astropy.coordinates import Angle

from ..exceptions import UnsupportedOperationError
from .orbit import BinaryOrbit

_LARGEST_PBDOT = 1e-7  # above this, readers take PBDOT to be in units of 1e-12
_GLITCH_STEPS = ("GLPH", "GLF0", "GLF1", "GLF2", "GLF0D")

Errors = Mapping[str, float]


def _line(name: str, value: float | str, error: float | None = None) -> str:
    """A parameter with an error is marked as fitted."""
    text = value if isinstance(value, str) else repr(float(value))
    return f"{name:<9} {text}" if error is None else f"{name:<9} {text} 1 {error:.3g}"


def _mjd(seconds: float, mjdref: float) -> str:
    """To a nanosecond, which a float cannot hold."""
    return f"{Decimal(repr(mjdref)) + Decimal(seconds) / 86400:.15f}"


def position_lines(position: tuple[float, float]) -> list[str]:
    """From (RA, Dec) in degrees."""
    ra, dec = Angle(list(position), "deg")
    return [
        _line("RAJ", str(ra.to_string(unit="hourangle", sep=":", precision=7, pad=True))),
        _line("DECJ", str(dec.to_string(sep=":", precision=6, pad=True))),
    ]


def spin_lines(
    derivatives: Sequence[float], epoch: float, mjdref: float, errors: Errors
) -> list[str]:
    """F0 and its derivatives, as far as the last that is used."""
    n_used = max(order + 1 for order, f in enumerate(derivatives) if f or f"f{order}" in errors)
    lines = [_line(f"F{n}", derivatives[n], errors.get(f"f{n}")) for n in range(n_used)]
    return [*lines, _line("PEPOCH", _mjd(epoch, mjdref))]


def glitch_lines(glitches: Sequence[Sequence[float]], mjdref: float) -> list[str]:
    """Each glitch's seven numbers."""
    lines = []
    for number, (start, *steps, decay_time) in enumerate(glitches, start=1):
        lines.append(_line(f"GLEP_{number}", _mjd(start, mjdref)))
        lines += [
            _line(f"{name}_{number}", step) for name, step in zip(_GLITCH_STEPS, steps, strict=True)
        ]
        lines.append(_line(f"GLTD_{number}", decay_time / 86400))
    return lines


def orbit_lines(orbit: BinaryOrbit, errors: Errors) -> list[str]:
    r"""The model of Damour & Deruelle (1986), which counts from periastron.

    That is n = 1/4 - ω/2π orbits before ``t90``, so for the period P at ``t90``

    .. math:: T_0 = t_{90} - n P \, (1 - n \dot P / 2), \quad P_0 = P - \dot P \, (t_{90} - T_0)
    """
    pbdot = orbit.period_derivative
    if abs(pbdot) > _LARGEST_PBDOT:
        raise UnsupportedOperationError(
            f"a par file cannot hold a period derivative of {pbdot:g}: past {_LARGEST_PBDOT:g}, "
            "PBDOT is read in units of 1e-12"
        )
    omega = orbit.omega % (2 * math.pi)
    orbits = 0.25 - omega / (2 * math.pi)
    days = orbits * orbit.period * (1 - orbits * pbdot / 2)
    return [
        _line("BINARY", "DD"),
        _line("PB", orbit.period - pbdot * days),
        _line("PBDOT", pbdot),
        _line("A1", orbit.asini, errors.get("asini")),
        _line("T0", _mjd(-86400 * days, orbit.t90), errors.get("t90")),
        _line("ECC", orbit.eccentricity),
        _line("OM", math.degrees(omega)),
    ]


def phase_zero_lines(arrival: float, mjdref: float) -> list[str]:
    """The time at which a pulse of phase zero reaches the barycentre."""
    return [_line("TZRMJD", _mjd(arrival, mjdref)), _line("TZRSITE", "@"), _line("TZRFRQ", 0)]
