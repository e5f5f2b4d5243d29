"""Read the spin, orbit and position in a pulsar's par file."""

import math
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from ..exceptions import InvalidArgumentError, InvalidFileError, warn
from ..support.files import read_lines
from .orbit import BinaryOrbit

_ALIASES = {
    "F": "F0",
    "P": "P0",
    "E": "ECC",
    "RA": "RAJ",
    "DEC": "DECJ",
    "EDOT": "ECCDOT",
    "XDOT": "A1DOT",
}
_UNUSED = re.compile(r"F([3-9]|\d\d)|P[2-9]|GL(F0|F1|PH)_?\d*|FB[2-9]|OMDOT|ECCDOT|A1DOT|WAVE\d+")
_ORBITS = ("BT", "BTX", "DD", "ELL1", "ELL1H", "T2")
# The IAU's 2006 definition of TDB, which runs slow of TCB by L_B from 1977.
_L_B, _MJD_1977, _TDB_0 = Decimal("1.550519768e-8"), Decimal("43144.0003725"), Decimal("-6.55e-5")


class _Entries:
    """A par file's values by name, converted to TDB on request."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.found: dict[str, list[tuple[int, str]]] = {}
        for number, line in enumerate(read_lines(path, "a par file"), start=1):
            words = re.split(r"[\s=]+", line.partition("#")[0].strip().upper())
            if len(words) > 1 and words[0] != "C":
                name = _ALIASES.get(words[0], words[0])
                self.found.setdefault(name, []).append((number, words[1]))
        # TEMPO2 marks its files with EPHVER 5, and means TCB unless they say otherwise.
        units = self.text("UNITS") or ("TCB" if self.text("EPHVER") == "5" else "TDB")
        if units not in ("TDB", "TCB", "SI"):
            raise InvalidFileError(f"{path} has UNITS {units}; it must be TDB or TCB")
        self._second = Decimal(1) if units == "TDB" else 1 - _L_B

    def text(self, name: str) -> str | None:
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
        if not value.is_finite():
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
        value = self.exact(name)
        if self._second == 1:
            return value
        return value - _L_B * (value - _MJD_1977) + _TDB_0 / 86400


def read_parfile(path: Path) -> dict[str, Any]:
    """The arguments of `Ephemeris.from_mjd`."""
    par = _Entries(path)
    if unused := [name for name in par.found if _UNUSED.fullmatch(name) and par.number(name)]:
        warn(f"{path.name}: {', '.join(unused)} cannot be used, so the phase may drift")
    if "F0" not in par.found and "P0" in par.found:
        period, rate = par.number("P0", 1), par.number("P1")
        if period <= 0:
            raise InvalidFileError(f"{path} has a period P0 that is not positive")
        rate *= 1e-15 if abs(rate) > 1e-4 else 1  # TEMPO's unit for P1
        spin = {"f0": 1 / period, "f1": -rate / period**2, "f2": 2 * rate**2 / period**3}
    else:
        spin = {f"f{n}": par.number(f"F{n}", -1 - n, required=n == 0) for n in range(3)}
    try:
        return spin | {"mjd": par.mjd("PEPOCH"), "orbit": _orbit(par), "position": _position(par)}
    except InvalidArgumentError as error:
        raise InvalidFileError(f"{path}: {error}") from error


def _orbit(par: _Entries) -> BinaryOrbit | None:
    model = par.text("BINARY")
    if model is None and "A1" not in par.found:
        return None
    if model not in (None, *_ORBITS):
        raise InvalidFileError(f"{par.path} has BINARY {model}; use one of {', '.join(_ORBITS)}")
    if frequency := par.number("FB0", -1):
        period, rate = 1 / (86400 * frequency), -par.number("FB1", -2) / frequency**2
    else:
        period, rate = par.number("PB", 1, required=True), par.number("PBDOT")
        rate *= 1e-12 if abs(rate) > 1e-7 else 1  # TEMPO's unit for PBDOT
    if "TASC" in par.found or str(model).startswith("ELL1"):
        sin, cos = par.number("EPS1"), par.number("EPS2")
        eccentricity, omega, start, turns = math.hypot(sin, cos), math.atan2(sin, cos), "TASC", 0.25
    else:
        eccentricity, omega, start = par.number("ECC"), math.radians(par.number("OM") % 360), "T0"
        turns = 0.25 - omega / (2 * math.pi)
    later = period * turns * (1 + rate * turns / 2)
    asini, t90 = par.number("A1", 1, required=True), float(par.mjd(start)) + later
    return BinaryOrbit(period + rate * later, asini, t90, eccentricity, omega, rate)


def _position(par: _Entries) -> tuple[float, float] | None:
    from astropy.coordinates import Angle

    ra, dec = par.text("RAJ"), par.text("DECJ")
    if ra is None or dec is None:
        return None
    try:
        return float(Angle(ra, "hourangle").deg), float(Angle(dec, "deg").deg)
    except ValueError as error:
        raise InvalidFileError(
            f"{par.path}: RAJ {ra[:30]} and DECJ {dec[:30]} must be hh:mm:ss and dd:mm:ss"
        ) from error
