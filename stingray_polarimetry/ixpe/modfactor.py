"""The modulation factor of each detector against energy."""

import functools
import importlib.util
import re
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..caveats import warn
from ..exceptions import InvalidFileError
from ..support import checks
from ..support.files import Paths, as_paths, existing_file
from . import mission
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


@dataclass(frozen=True)
class _Response:
    """What the header of a modulation-factor file, or of a response matrix, says of it."""

    path: Path
    detector: int | None
    weighting: str
    valid_from: str

    @classmethod
    def open(cls, path: Path, matrix: bool = False) -> "_Response":
        kind = "response matrix" if matrix else "modulation-factor file"
        table = "MATRIX" if matrix else "SPECRESP"
        try:
            with fits.open(path) as hdus:
                header = next(hdu.header for hdu in hdus if hdu.name.endswith(table))
        except (OSError, StopIteration) as error:
            raise InvalidFileError(f"{path} is not a {kind}: it has no {table} table") from error
        content = str(header.get("CCNM0001", "MODFACT")).strip().upper()
        if content != "MODFACT" and not matrix:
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
    """Chooses each file's curve: the user's, then $CALDB, then ixpeobssim, then the table.

    A simulated file gets the curve that made it, whatever its date and the weighting asked for.
    """

    def __init__(
        self, modfactor: float | Paths | None, weighted: bool, matrices: Paths | None = None
    ) -> None:
        self._weighted = weighted
        self._needs_no_file = isinstance(modfactor, Real) or _is_builtin(modfactor)
        self._modfactor = modfactor
        self._given: list[_Response] = []
        self._matrices: list[_Response] = []
        if isinstance(modfactor, Real):
            constant(modfactor)  # refuses a bad number before any event is read
        if modfactor is not None and not self._needs_no_file:
            self._given = [
                _Response.open(path) for path in _files("modfactor", modfactor, "*mfact*")
            ]
        if matrices is not None:
            self._matrices = [
                _Response.open(path, matrix=True)
                for path in _files("redistribute", matrices, "*.rmf*")
            ]

    def _weighting(self, file: EventFile) -> str:
        if SIMULATION_KEYWORD in file.header:
            return "NONE"
        weighted = "alpha075" in str(file.irf_name) if _drawn_from_irf(file) else self._weighted
        return "ALPHA075" if weighted else "NONE"

    def curve(self, file: EventFile, mjd: float) -> Curve:
        """The curve for one event file, taken at ``mjd``."""
        weighting = self._weighting(file)
        if self._given:
            return _from_user(self._given, "modulation factor", file, weighting, mjd).curve("given")
        stated = self._modfactor if self._needs_no_file else file.header.get(SIMULATION_KEYWORD)
        if isinstance(stated, Real):
            return constant(stated)
        if not _is_builtin(stated) and (found := _installed(file, weighting, mjd, matrix=False)):
            response, source = found
            return response.curve(source)
        if _drawn_from_irf(file) and not self._needs_no_file:
            warn(
                "modfactor_missing",
                f"{file.name} was simulated with {file.irf_name}, which is not installed; the "
                "built-in table stands in, so PD may be off by up to 10%",
            )
        return builtin(weighting != "NONE")

    def matrix(self, file: EventFile, mjd: float) -> Path:
        """The response matrix of the same detector, epoch and weighting."""
        weighting = self._weighting(file)
        given = self._matrices or [
            response
            for response in _matrices_beside(self._given)
            if response.detector == file.detector and response.weighting == weighting
        ]
        if given:
            return _from_user(given, "response matrix", file, weighting, mjd).path
        if found := _installed(file, weighting, mjd, matrix=True):
            return found[0].path
        raise InvalidFileError(
            f"redistribute needs DU{file.detector}'s response matrix; give its .rmf file, set "
            "$CALDB, or install ixpeobssim"
        )


def _matrices_beside(factors: list[_Response]) -> list[_Response]:
    """The response matrices in the folders of modulation-factor files, or in an rmf next door."""
    folders = {factor.path.parent for factor in factors}
    folders |= {folder.parent / "rmf" for folder in folders}
    paths = [path for folder in sorted(folders) for path in folder.glob("*.rmf*")]
    return [_Response.open(path, matrix=True) for path in paths]


def _is_builtin(value: object) -> bool:
    return isinstance(value, str) and value == "builtin"


def _drawn_from_irf(file: EventFile) -> bool:
    """xpobssim draws angles from one curve, with weights of 1. xpsimfmt has real tracks."""
    return bool(file.irf_name) and "xpsimfmt" not in str(file.header.get("CREATOR"))


def _files(name: str, value: object, pattern: str) -> list[Path]:
    found = []
    for path in as_paths(name, value):
        found += sorted(path.rglob(pattern)) if path.is_dir() else [existing_file(name, path)]
    if not found:
        kind = "modulation-factor files" if name == "modfactor" else "response matrices"
        raise InvalidFileError(f"found no {kind} in {value!s}")
    return [path for path in found if not path.name.startswith(".")]


def _opened(path: Path, matrix: bool) -> _Response:
    """An installed folder has dozens of files, and every reading would open them all."""
    stamp = path.stat() if path.exists() else None
    return _remembered(
        path.absolute(), matrix, (stamp.st_mtime_ns, stamp.st_size) if stamp else None
    )


@functools.lru_cache(maxsize=1024)
def _remembered(path: Path, matrix: bool, version: tuple[int, int] | None) -> _Response:
    return _Response.open(path, matrix)


def _installed(
    file: EventFile, weighting: str, mjd: float, matrix: bool
) -> tuple[_Response, str] | None:
    """The response from $CALDB or from ixpeobssim, and which of the two."""
    part = "cpf/rmf" if matrix else "cpf/modfact"
    pattern = "*.rmf*" if matrix else "*mfact*.fits*"
    folders = {"CALDB": mission.caldb_folder(part), "ixpeobssim": _ixpeobssim_folder(part)}
    if file.irf_name or "xpobssim" in str(file.header.get("CREATOR")):
        del folders["CALDB"]
    for source, folder in folders.items():
        paths = sorted(folder.glob(f"ixpe_d{file.detector}_{pattern}")) if folder else []
        if file.irf_name:
            paths = _simulated_with(file.irf_name, paths)
        found = [r for path in paths if (r := _opened(path, matrix)).weighting == weighting]
        if found:
            return _valid_on(mjd, found), source
    return None


def _from_user(
    given: list[_Response], kind: str, file: EventFile, weighting: str, mjd: float
) -> _Response:
    own = [response for response in given if response.detector in (file.detector, None)]
    if not own and len(given) > 1:
        name = "modfactor" if kind == "modulation factor" else kind
        raise InvalidFileError(f"none of the {name} files is for DU{file.detector}")
    if not own:
        own = given
        warn(
            "modfactor_mismatch",
            f"{own[0].path.name} is for DU{own[0].detector}, but is used for DU{file.detector} too",
        )
    chosen = _valid_on(mjd, [r for r in own if r.weighting == weighting] or own)
    if chosen.weighting != weighting:
        events = "unweighted" if weighting == "NONE" else "weighted"
        factor = "a weighted" if weighting == "NONE" else "an unweighted"
        harm = (
            "PD will be wrong by about 20%" if kind == "modulation factor" else "they do not match"
        )
        warn(
            "modfactor_mismatch",
            f"the events are {events}, but {chosen.path.name} is {factor} {kind}: {harm}",
        )
    return chosen


def _valid_on(mjd: float, responses: list[_Response]) -> _Response:
    """The highest version of the latest epoch that has begun."""
    date = str(np.datetime64("1858-11-17") + np.timedelta64(int(np.clip(mjd, 0, 1e5)), "D"))
    date = max(date, min(response.valid_from[:10] for response in responses))
    begun = [response for response in responses if response.valid_from[:10] <= date]
    return max(begun, key=lambda response: (response.valid_from, response.path.name))


def _ixpeobssim_folder(part: str) -> Path | None:
    # Importing ixpeobssim would make folders in the user's home.
    try:
        spec = importlib.util.find_spec("ixpeobssim")
    except (ImportError, ValueError):
        return None
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin).parent / "caldb/ixpe/gpd" / part


def _simulated_with(irf_name: str | None, paths: list[Path]) -> list[Path]:
    """ixpeobssim simulates with one epoch whatever the date, and names it in the file."""
    found = re.fullmatch(r"ixpe:(obssim\d*)\w*:v(\d+)", irf_name or "")
    if found is None:
        return []
    return [p for p in paths if f"_{found[1]}_" in p.name and f"_v{found[2]:0>3}" in p.name]
