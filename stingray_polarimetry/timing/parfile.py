"""Read the spin, orbit and position in a pulsar's par file."""

import math
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

import erfa
import numpy as np

from ..caveats import warn
from ..exceptions import InvalidFileError
from ..support import checks
from ..support.files import read_lines
from .orbit import BinaryOrbit

_ALIASES = {"F": "F0", "P": "P0", "PDOT": "P1", "E": "ECC", "RA": "RAJ", "DEC": "DECJ"}
_ALIASES |= {"LAMBDA": "ELONG", "BETA": "ELAT", "FB": "FB0"}
# What cannot move an X-ray pulse's phase: names, fit statistics, radio delays and noise models,
# and whatever acts only through another parameter, which is then the one to be named.
_HARMLESS = re.compile(
    r"PSR[JB]?|NAME|START|FINISH|NTOA|TRES|CHI2R?|EPHEM|EPHVER|CLK|CLOCK|TIMEEPH|T2CMETHOD|UNITS|"
    r"CORRECT_TROPOSPHERE|PLANET_SHAPIRO|DILATEFREQ|MODE|NITS|IBOOT|INFO|TRACK|RM|POSEPOCH|ECL|"
    r"NE_SW\w*|NE1AU|SOLARN0|SWM|SWP|SWEPOCH|SWX\w*|DM\w*|CM\w*|FD\w*|TZRFRQ|TZRSITE|"
    r"(T2|TN)?(EFAC|EQUAD|ECORR|EF|EQ)|TN\w+|RNAMP|RNIDX|BINARY|KIN|KOM|K96|SINI|SHAPMAX|NHARMS|"
    r"STIG(MA)?|VARSIGMA|WAVEEPOCH|WAVE_OM|WXEPOCH|WXFREQ_\d+|SIFUNC|ORBWAVE_(OM|EPOCH)|GLTD_\d+"
)
_ORBITS = ("BT", "BTX", "DD", "DDGR", "DDH", "DDK", "DDS", "ELL1", "ELL1H", "ELL1K", "MSS", "T2")
_GLITCH_STEPS = {"GLPH": 0, "GLF0": -1, "GLF1": -2, "GLF2": -3, "GLF0D": -1}  # powers of time
_MOST_DERIVATIVES = 30
_FASTEST_SPIN_CHANGE = 1e7  # seconds: no period changes by its own size in less
_PARALLAX_DELAY = 1.21e-6  # seconds for each milliarcsecond
_OBLIQUITY = math.radians(84381.406 / 3600)  # IERS 2010, as in TEMPO2 and PINT
# The IAU's 2006 definition of TDB, which runs slow of TCB by L_B from 1977.
_L_B = Decimal("1.550519768e-8")
_MJD_1977 = Decimal("43144.0003725")
_TDB_0 = Decimal("-6.55e-5")  # seconds


def _numbered(match: re.Match[str]) -> str:
    """A glitch's parameter in one spelling, such as GLEP_1."""
    return f"{match[1]}_{match[2] or 1}"


def _is_idle(name: str, words: list[str]) -> bool:
    """Zero, or a JUMP that picks radio arrival times by their flags, telescope or frequency."""
    if name == "JUMP":
        return words[0] != "MJD"
    if name.startswith("IFUNC"):  # a date, and then the value
        values = words[1:2]
    elif name.startswith("WAVE"):  # a sine's amplitude and a cosine's
        values = words[:2]
    else:
        values = words[:1]
    return all(re.fullmatch(r"[+-]?[0.]+([DE][+-]?\d+)?", word) for word in values)


class _Entries:
    """A par file's values by name, converted to TDB on request."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.found: dict[str, list[tuple[int, str]]] = {}
        self._idle: dict[str, bool] = {}  # whether all of a name's lines leave the phase alone
        self._used: set[str] = set()
        for number, line in enumerate(read_lines(path, "a par file"), start=1):
            words = re.split(r"[\s=]+", line.partition("#")[0].strip().upper())
            if len(words) > 1 and words[0] != "C":
                name = re.sub(r"^(GL(?:EP|PH|F0D|F[012]|TD))_?0*(\d*)$", _numbered, words[0])
                name = _ALIASES.get(name, name)
                self._idle[name] = self._idle.get(name, True) and _is_idle(name, words[1:])
                self.found.setdefault(name, []).append((number, words[1]))
        # TEMPO2 marks its files with EPHVER, and means TCB unless they say otherwise.
        units = self.text("UNITS")
        if not units:
            units = "TCB" if self.text("EPHVER") in ("5", "TEMPO2") else "TDB"
        if units not in ("TDB", "TCB", "SI"):
            raise InvalidFileError(f"{path} has UNITS {units}; it must be TDB or TCB")
        self._second = Decimal(1) if units == "TDB" else 1 - _L_B

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def left_out(self) -> list[str]:
        """The names that were never asked for, and that may move the phase."""
        idle = self._used | {name for name, is_idle in self._idle.items() if is_idle}
        return [name for name in self.found if name not in idle and not _HARMLESS.fullmatch(name)]

    def text(self, name: str) -> str | None:
        self._used.add(name)
        entries = self.found.get(name, [])
        if len({text for _, text in entries}) > 1:
            lines = " and ".join(str(number) for number, _ in entries)
            raise InvalidFileError(f"{self.path} gives {name} different values on lines {lines}")
        return entries[0][1] if entries else None

    def exact(self, name: str) -> Decimal:
        text = self.text(name)
        if text is None:
            raise InvalidFileError(f"{self.path} has no {name}; is it a pulsar's par file?")
        try:
            # Papers put the error in brackets, and Fortran writes D for the exponent.
            value = Decimal(re.sub(r"\(\d+\)", "", text).replace("D", "E"))
        except InvalidOperation:
            value = Decimal("NaN")
        if not value.is_finite() or (value and abs(value.adjusted()) > 300):
            raise InvalidFileError(
                f"{self.path}, line {self.found[name][0][0]}: {name} is {text[:40]!r}, which is "
                "not a number such as 1.5 or -2.3D-10"
            )
        return value

    def number(self, name: str, seconds: int = 0, required: bool = False) -> float:
        """A value whose unit holds time to the power ``seconds``; zero if it is absent."""
        if name not in self.found and not required:
            return 0.0
        return float(self.exact(name) * self._second**seconds)

    def mjd(self, name: str) -> Decimal:
        r"""A date in TDB. One in TCB is converted by the IAU's 2006 definition.

        .. math:: \mathrm{TDB} = \mathrm{TCB} - L_B \, (\mathrm{TCB} - T_{1977}) + \mathrm{TDB}_0
        """
        value = self.exact(name)
        if self._second == 1:
            return value
        return value - _L_B * (value - _MJD_1977) + _TDB_0 / 86400


class ParFile(NamedTuple):
    """What a par file gives."""

    arguments: dict[str, Any]  # of `Ephemeris.from_mjd`
    left_out: list[str]  # the other parameters that may move the phase
    zero_arrival: float | None  # TZRMJD in seconds, if it is at the barycentre


def read_parfile(path: Path, mjdref: float) -> ParFile:
    """Times are given in seconds since ``mjdref``."""
    par = _Entries(path)
    f0, f1, f2, *higher = _spin(par)
    found = {"f0": f0, "f1": f1, "f2": f2, "higher": higher, "mjd": par.mjd("PEPOCH")}
    found |= {"glitches": _glitches(par, mjdref), "orbit": _orbit(par), "position": _position(par)}
    left_out = par.left_out()
    if "PX" in left_out and abs(par.number("PX")) * _PARALLAX_DELAY * f0 < 1e-4:
        left_out.remove("PX")
    zero_arrival = None
    if "TZRMJD" in left_out and [text for _, text in par.found.get("TZRSITE", [])] == ["@"]:
        zero_arrival = float((par.mjd("TZRMJD") - Decimal(repr(mjdref))) * 86400)
    return ParFile(found, left_out, zero_arrival)


def warn_of_unused(path: Path, left_out: list[str]) -> None:
    """Name the parameters that the ephemeris lacks."""
    if left_out:
        names = ", ".join(name[:20] for name in left_out[:100])
        message = f"{path.name}: {names} cannot be used, so the phase may be off"
        if "TZRMJD" in left_out or "PHOFF" in left_out:
            message += "; phase zero is at PEPOCH"
        warn("par_unused", message)


def _rescaled(par: _Entries, name: str, value: float, unit: float) -> float:
    warn(
        "par_units",
        f"{par.path.name}: {name} = {value:g} is taken to be in TEMPO's unit of {unit:g}",
    )
    return value * unit


def _spin(par: _Entries) -> list[float]:
    r"""F0, F1, F2 and up. A period's derivative serves wherever the frequency's is not given.

    .. math:: f_0 = 1 / P_0, \quad f_1 = -P_1 f_0^2, \quad f_2 = 2 f_1^2 / f_0 - P_2 f_0^2
    """
    if "P0" in par and "F0" not in par:
        if par.number("P0") <= 0:
            raise InvalidFileError(f"{par.path} has a period P0 that is not positive")
        f0 = 1 / par.number("P0", 1)
    else:
        f0 = par.number("F0", -1, required=True)
    orders = [order for order in range(_MOST_DERIVATIVES) if f"F{order}" in par]
    f1, f2, *higher = (par.number(f"F{n}", -1 - n) for n in range(1, max([*orders, 2]) + 1))
    p1 = par.number("P1")
    if abs(p1) * f0 * _FASTEST_SPIN_CHANGE > 1:
        p1 = _rescaled(par, "P1", p1, 1e-15)
    if not f1:
        f1 = -p1 * f0**2
    if not f2 and (par.number("P2") or (p1 and "F1" not in par)):
        f2 = 2 * f1**2 / f0 - par.number("P2", -1) * f0**2
    _warn_if_unlike(par, "P0", par.number("P0", 1) * f0, tolerance=1e-9)
    if f1:
        _warn_if_unlike(par, "P1", -p1 * f0**2 / f1, tolerance=1e-3)
    return [f0, f1, f2, *higher]


def _warn_if_unlike(par: _Entries, name: str, ratio: float, tolerance: float) -> None:
    """``ratio`` is of a period's term to the frequency's, and zero if the file has none."""
    if ratio and abs(ratio - 1) > tolerance:
        message = f"{par.path.name}: {name} disagrees with F{name[1]}, which is the one used"
        warn("par_conflict", message)


def _glitches(par: _Entries, mjdref: float) -> list[list[float]]:
    glitches = []
    for index in [name.removeprefix("GLEP") for name in par.found if name.startswith("GLEP_")]:
        start = float((par.mjd(f"GLEP{index}") - Decimal(repr(mjdref))) * 86400)
        steps = [par.number(name + index, power) for name, power in _GLITCH_STEPS.items()]
        glitches.append([start, *steps, 86400 * par.number(f"GLTD{index}", 1)])
    return glitches


def _orbit(par: _Entries) -> BinaryOrbit | None:
    """Whichever of its spellings each element has, whatever the model's name."""
    model = par.text("BINARY")
    if model is None and "A1" not in par:
        return None
    if model not in (None, *_ORBITS):
        raise InvalidFileError(
            f"{par.path} has BINARY {model[:20]}; use one of {', '.join(_ORBITS)}"
        )
    frequency = par.number("FB0", -1)
    period = 1 / (86400 * frequency) if frequency else par.number("PB", 1, required=True)
    pbdot = -par.number("FB1", -2) * (86400 * period) ** 2
    if not pbdot:
        pbdot = par.number("PBDOT")
        if abs(pbdot) > 1e-7:
            pbdot = _rescaled(par, "PBDOT", pbdot, 1e-12)
    ell1 = str(model).startswith("ELL1")
    if ("EPS1" in par or "EPS2" in par) and (ell1 or "ECC" not in par):
        e_sin_omega = par.number("EPS1")
        e_cos_omega = par.number("EPS2")
        eccentricity = math.hypot(e_sin_omega, e_cos_omega)
        omega = math.atan2(e_sin_omega, e_cos_omega)
    else:
        eccentricity = par.number("ECC")
        omega = math.radians(par.number("OM") % 360)

    # The mean longitude is zero at TASC, omega at T0, and 90 degrees at t90.
    usual, other = ("TASC", "T0") if ell1 else ("T0", "TASC")
    epoch = other if other in par and usual not in par else usual
    orbits_to_t90 = 0.25
    if epoch == "T0":
        orbits_to_t90 -= omega / (2 * math.pi)
    days_to_t90 = period * orbits_to_t90 * (1 + pbdot * orbits_to_t90 / 2)
    asini = par.number("A1", 1, required=True)
    t90 = float(par.mjd(epoch)) + days_to_t90
    return BinaryOrbit(period + pbdot * days_to_t90, asini, t90, eccentricity, omega, pbdot)


def _position(par: _Entries) -> tuple[float, float] | None:
    if "RAJ" in par and "DECJ" in par:
        # Even with no colon, RAJ is in hours.
        ra, dec = (re.sub(r"\(\d+\)", "", str(par.text(name))) for name in ("RAJ", "DECJ"))
        return checks.sky_position("RAJ and DECJ", [ra if re.search("[:H]", ra) else f"{ra}H", dec])
    if "ELONG" in par and "ELAT" in par:
        longitude, latitude = checks.sky_position(
            "ELONG and ELAT", [par.number("ELONG"), par.number("ELAT")]
        )
        direction = erfa.rx(-_OBLIQUITY, np.eye(3)) @ erfa.s2c(*np.radians([longitude, latitude]))
        return checks.sky_position("the position", np.degrees(erfa.c2s(direction)))
    return None
