"""The modulation factor of each detector against energy."""

import re
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from astropy.io import fits

from ...caveats import warn
from ...exceptions import InvalidFileError
from ...support import checks
from ...support.files import Paths, as_paths, existing_file
from .. import mission
from ..eventfile import EventFile
from .files import CalibrationFile, ixpeobssim_folder, valid_on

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


def _open(path: Path, matrix: bool = False) -> CalibrationFile:
    """A modulation-factor file, or a response matrix."""
    if matrix:
        return CalibrationFile.open(path, "MATRIX", "a response matrix")
    found = CalibrationFile.open(path, "SPECRESP", "a modulation-factor file")
    if found.content not in ("MODFACT", None):
        raise InvalidFileError(f"{path} holds {found.content}, not the modulation factor (MODFACT)")
    return found


def _read_curve(path: Path, source: str) -> Curve:
    try:
        table = fits.getdata(path, "SPECRESP")
        energy = (table["ENERG_LO"].astype(float) + table["ENERG_HI"]) / 2
        values = table["SPECRESP"].astype(float)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InvalidFileError(f"{path} has a damaged SPECRESP table") from error
    if not (values.size and (values >= 0).all() and (values <= 1).all()):
        raise InvalidFileError(f"{path} has values outside 0 to 1: no modulation factor")
    return Curve(f"{path.name} ({source})", energy, values, path.resolve())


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
        self._given: list[CalibrationFile] = []
        self._matrices: list[CalibrationFile] = []
        if isinstance(modfactor, Real):
            constant(modfactor)  # refuses a bad number before any event is read
        if modfactor is not None and not self._needs_no_file:
            self._given = [_open(path) for path in _files("modfactor", modfactor, "*mfact*")]
        if matrices is not None:
            self._matrices = [
                _open(path, matrix=True) for path in _files("redistribute", matrices, "*.rmf*")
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
            chosen = _from_user(self._given, "modulation factor", file, weighting, mjd)
            return _read_curve(chosen.path, "given")
        stated = self._modfactor if self._needs_no_file else file.header.get(SIMULATION_KEYWORD)
        if isinstance(stated, Real):
            return constant(stated)
        if not _is_builtin(stated) and (found := _installed(file, weighting, mjd, matrix=False)):
            response, source = found
            return _read_curve(response.path, source)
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


def _matrices_beside(factors: list[CalibrationFile]) -> list[CalibrationFile]:
    """The response matrices in the folders of modulation-factor files, or in an rmf next door."""
    folders = {factor.path.parent for factor in factors}
    folders |= {folder.parent / "rmf" for folder in folders}
    paths = [path for folder in sorted(folders) for path in folder.glob("*.rmf*")]
    return [_open(path, matrix=True) for path in paths]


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


def _installed(
    file: EventFile, weighting: str, mjd: float, matrix: bool
) -> tuple[CalibrationFile, str] | None:
    """The response from $CALDB or from ixpeobssim, and which of the two."""
    part = "cpf/rmf" if matrix else "cpf/modfact"
    pattern = "*.rmf*" if matrix else "*mfact*.fits*"
    folders = {"CALDB": mission.caldb_folder(part), "ixpeobssim": ixpeobssim_folder(part)}
    if file.irf_name or "xpobssim" in str(file.header.get("CREATOR")):
        del folders["CALDB"]
    for source, folder in folders.items():
        paths = sorted(folder.glob(f"ixpe_d{file.detector}_{pattern}")) if folder else []
        if file.irf_name:
            paths = _simulated_with(file.irf_name, paths)
        found = [r for path in paths if (r := _open(path, matrix)).weighting == weighting]
        if found:
            return valid_on(mjd, found), source
    return None


def _from_user(
    given: list[CalibrationFile], kind: str, file: EventFile, weighting: str, mjd: float
) -> CalibrationFile:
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
    chosen = valid_on(mjd, [r for r in own if r.weighting == weighting] or own)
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


def _simulated_with(irf_name: str | None, paths: list[Path]) -> list[Path]:
    """ixpeobssim simulates with one epoch whatever the date, and names it in the file."""
    found = re.fullmatch(r"ixpe:(obssim\d*)\w*:v(\d+)", irf_name or "")
    if found is None:
        return []
    return [p for p in paths if f"_{found[1]}_" in p.name and f"_v{found[2]:0>3}" in p.name]
