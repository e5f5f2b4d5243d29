"""The modulation factor of each detector against energy."""

import importlib.util
import re
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..exceptions import InvalidFileError, warn
from ..support import checks
from ..support.files import Paths, as_paths, existing_file
from . import mission
from .discovery import fits_files
from .eventfile import EventFile

SIMULATION_KEYWORD = "SIMMODF"  # our simulated files state the factor that made them
_SMALLEST = 1e-3  # the files reach zero at their lowest energies, and Q is divided by it

# The mean of the three detectors and ten epochs in version 13 of ixpeobssim's responses.
_TABLE_KEV = (1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 5, 6, 7, 8)
_TABLE_PER_MILLE = {
    False: (43, 84, 136, 190, 239, 279, 311, 353, 379, 424, 466, 496, 506),
    True: (46, 93, 156, 224, 287, 339, 377, 422, 450, 495, 535, 558, 561),
}


@dataclass
class Curve:
    """A modulation factor against energy in keV, and where it is from."""

    origin: str
    energy: np.ndarray
    values: np.ndarray
    path: Path | None = None

    def __call__(self, energy: np.ndarray) -> np.ndarray:
        return np.maximum(np.interp(energy, self.energy, self.values), _SMALLEST)


def builtin(weighted: bool = False) -> Curve:
    """The table for use when no file is found."""
    origin = f"built-in table ({'weighted' if weighted else 'unweighted'})"
    return Curve(origin, np.array(_TABLE_KEV), np.array(_TABLE_PER_MILLE[weighted]) / 1000)


def constant(value: object, name: str = "modfactor") -> Curve:
    """One factor at all energies."""
    mu = checks.number(name, value, low=_SMALLEST, high=1)
    return Curve(f"constant {mu:g}", np.array([0, 1e3]), np.array([mu, mu]))


@dataclass
class _Response:
    """What a modulation-factor file's header says of it."""

    path: Path
    detector: int | None
    weighting: str
    valid_from: str

    @classmethod
    def open(cls, path: Path) -> "_Response":
        try:
            header = fits.getheader(path, "SPECRESP")
        except (OSError, KeyError) as error:
            raise InvalidFileError(
                f"{path} is not a modulation-factor file: it has no SPECRESP table"
            ) from error
        content = str(header.get("CCNM0001", "MODFACT")).strip().upper()
        if content != "MODFACT":
            raise InvalidFileError(f"{path} holds {content}, not the modulation factor (MODFACT)")
        weighting = re.search(r"WEIGHT\((\w+)\)", str(header.get("CBD10001", "")).upper())
        by_name = "ALPHA075" if "alpha075" in path.name else "NONE"
        return cls(
            path,
            mission.detector_number(header.get("DETNAM")),
            weighting[1] if weighting else by_name,
            str(header.get("CVSD0001", "")),
        )

    def curve(self, source: str) -> Curve:
        try:
            table = fits.getdata(self.path, "SPECRESP")
            energy = (table["ENERG_LO"].astype(float) + table["ENERG_HI"]) / 2
            values = table["SPECRESP"].astype(float)
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InvalidFileError(f"{self.path} has a damaged SPECRESP table") from error
        if not (values.size and (values >= 0).all() and (values <= 1).all()):
            raise InvalidFileError(f"{self.path} has values outside 0 to 1: no modulation factor")
        return Curve(f"{self.path.name} ({source})", energy, values, self.path.resolve())


class Calibration:
    """Chooses each file's curve: the user's, then $CALDB, then ixpeobssim, then the table."""

    def __init__(self, modfactor: float | Paths | None, weighted: bool) -> None:
        self._weighted = weighted
        self._weighting = "ALPHA075" if weighted else "NONE"
        self._fixed = self._plain(modfactor)
        self._given: list[_Response] = []
        if modfactor is not None and self._fixed is None:
            for path in as_paths("modfactor", modfactor):
                found = fits_files(path) if path.is_dir() else [existing_file("modfactor", path)]
                self._given += [_Response.open(f) for f in found if f == path or "mfact" in f.name]
            if not self._given:
                raise InvalidFileError(f"found no modulation-factor files in {modfactor}")

    def _plain(self, value: object) -> Curve | None:
        if isinstance(value, Real):
            return constant(value)
        return builtin(self._weighted) if isinstance(value, str) and value == "builtin" else None

    def curve(self, file: EventFile, mjd: float) -> Curve:
        """The curve for one event file, taken at ``mjd``."""
        date = str(np.datetime64("1858-11-17") + np.timedelta64(int(mjd), "D"))
        if self._given:
            return self._from_user(file.detector, date)
        if fixed := self._fixed or self._plain(file.header.get(SIMULATION_KEYWORD)):
            return fixed
        folders = {"CALDB": mission.caldb_folder("cpf/modfact"), "ixpeobssim": _ixpeobssim_folder()}
        for source, folder in folders.items():
            paths = sorted(folder.glob(f"ixpe_d{file.detector}_*mfact*.fits*")) if folder else []
            if source == "ixpeobssim":
                paths = _simulated_with(file.irf_name, paths) or paths
            found = [r for r in map(_Response.open, paths) if r.weighting == self._weighting]
            if found:
                return _valid_on(date, found).curve(source)
        return builtin(self._weighted)

    def _from_user(self, detector: int, date: str) -> Curve:
        own = [response for response in self._given if response.detector in (detector, None)]
        if not own and len(self._given) > 1:
            raise InvalidFileError(f"none of the modfactor files is for DU{detector}")
        if not own:
            own = self._given
            warn(f"{own[0].path.name} is for DU{own[0].detector}, but is used for DU{detector} too")
        chosen = _valid_on(date, [r for r in own if r.weighting == self._weighting] or own)
        if chosen.weighting != self._weighting:
            events, factor = ("weighted", "an unweighted") if self._weighted else _SWAPPED
            warn(
                f"the events are {events}, but {chosen.path.name} is {factor} modulation factor: "
                "PD will be wrong by about 20%"
            )
        return chosen.curve("given")


_SWAPPED = ("unweighted", "a weighted")


def _valid_on(date: str, responses: list[_Response]) -> _Response:
    """The highest version of the latest epoch that has begun."""
    date = max(date, min(response.valid_from[:10] for response in responses))
    begun = [response for response in responses if response.valid_from[:10] <= date]
    return max(begun, key=lambda response: (response.valid_from, response.path.name))


def _ixpeobssim_folder() -> Path | None:
    # Importing ixpeobssim would make folders in the user's home.
    try:
        spec = importlib.util.find_spec("ixpeobssim")
    except (ImportError, ValueError):
        return None
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin).parent / "caldb/ixpe/gpd/cpf/modfact"


def _simulated_with(irf_name: str | None, paths: list[Path]) -> list[Path]:
    """ixpeobssim simulates with one epoch whatever the date, and names it in the file."""
    found = re.fullmatch(r"ixpe:(obssim\d*)\w*:v(\d+)", irf_name or "")
    if found is None:
        return []
    return [p for p in paths if f"_{found[1]}_" in p.name and f"_v{found[2]:0>3}" in p.name]
