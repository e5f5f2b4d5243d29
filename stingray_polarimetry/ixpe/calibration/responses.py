"""The responses for a fit of Stokes spectra: the user's, or those beside the modulation factor."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...caveats import warn
from ...exceptions import InvalidFileError
from ...support.files import Paths, as_paths, existing_file
from .. import mission
from .files import CalibrationFile, ixpeobssim_folder, valid_on, weighting_by_name

Responses = dict[str, Path]  # those of one detector that are known, under "arf", "mrf" and "rmf"

_KINDS = {"arf": "an effective area", "mrf": "a modulation response", "rmf": "a response matrix"}
_CONTENTS = {"arf": "SPECRESP", "mrf": "MODSPECRESP"}
# How an event list's record names a detector's modulation-factor file, and its source.
_ORIGIN = re.compile(r"DU(\d): (.+?) \((CALDB|ixpeobssim|given)\)")


class Setup(NamedTuple):
    """What the responses must suit, besides the detector."""

    mjd: float
    weighted: bool
    grey_filter: bool


class _Factor(NamedTuple):
    """The name of a modulation-factor file that was used, and where it came from."""

    name: str
    source: str


def find_responses(
    detectors: Sequence[int],
    given: Mapping[str, Paths | None],
    record: Mapping[str, Any],
    setup: Setup,
) -> dict[int, Responses]:
    """Each detector's responses. ``given`` has the user's by kind; ``record`` is the events'."""
    users = {kind: _open_given(kind, paths) for kind, paths in given.items() if paths is not None}
    found: dict[int, Responses] = {}
    for detector in detectors:
        factors = _factors_of(detector, record)
        weighting = "ALPHA075" if setup.weighted else "NONE"
        if factors and factors[0].source == "ixpeobssim":
            # Its simulations follow the responses that made them, whatever the events' weights.
            weighting = weighting_by_name(factors[0].name)
        found[detector] = {}
        for kind in _KINDS:
            if kind in users:
                found[detector][kind] = _choose_given(kind, users[kind], detector, weighting, setup)
            elif factors:
                beside = _files_beside(factors[0], kind, detector, record)
                if suited := _suited(kind, beside, weighting, setup):
                    found[detector][kind] = valid_on(setup.mjd, suited).path
        if len(factors) > 1 and found[detector].keys() - users.keys():
            warn(
                "responses_of_one_epoch",
                "the events span several epochs of the calibration, and get the responses of the "
                "first; write each observation's spectra on its own",
            )
    _warn_of_gaps(found, set(users))
    return found


def _open(kind: str, path: Path) -> CalibrationFile:
    return CalibrationFile.open(path, "MATRIX" if kind == "rmf" else "SPECRESP", _KINDS[kind])


def _suited(
    kind: str, files: list[CalibrationFile], weighting: str, setup: Setup
) -> list[CalibrationFile]:
    """The files of the right weighting and filter. The filter does not change a matrix."""
    return [
        file
        for file in files
        if file.weighting == weighting and (kind == "rmf" or file.grey_filter == setup.grey_filter)
    ]


def _factors_of(detector: int, record: Mapping[str, Any]) -> list[_Factor]:
    matches = [_ORIGIN.match(origin) for origin in record.get("modfactor", [])]
    own = [_Factor(found[2], found[3]) for found in matches if found and int(found[1]) == detector]
    return list(dict.fromkeys(own))


def _files_beside(
    factor: _Factor, kind: str, detector: int, record: Mapping[str, Any]
) -> list[CalibrationFile]:
    """A detector's files in the modulation factor's folder, or in that of their kind next door."""
    homes = [Path(one) for one in record.get("auxiliary_files", [])]
    folders = [home.parent for home in homes if home.name == factor.name]
    folders += [folder.parent / kind for folder in folders]
    # Events that were saved on another machine name folders that this one may lack.
    installed = {"CALDB": mission.caldb_folder, "ixpeobssim": ixpeobssim_folder}.get(factor.source)
    if installed and (folder := installed(f"cpf/{kind}")):
        folders.append(folder)
    pattern = f"ixpe_d{detector}_*.{kind}*"
    if release := re.search(r"_(obssim\d*)_.*(v\d+)", factor.name):  # the same epoch and version
        pattern = f"ixpe_d{detector}_{release[1]}_*{release[2]}.{kind}*"
    for folder in folders:
        if paths := sorted(folder.glob(pattern)):
            return [_open(kind, path) for path in paths]
    return []


def _open_given(kind: str, paths: Paths) -> list[CalibrationFile]:
    """The user's files. An area in place of a modulation response would make PD far too low."""
    files = [_open(kind, existing_file(kind, path)) for path in as_paths(kind, paths)]
    for file in files:
        if kind == "rmf":
            if file.n_channels not in (mission.N_CHANNELS, None):
                raise InvalidFileError(
                    f"{file.path} has {file.n_channels} channels, not IXPE's {mission.N_CHANNELS}"
                )
        elif file.content not in (_CONTENTS[kind], None):
            message = f"{kind} must be {_KINDS[kind]}, but {file.path} holds {file.content}"
            if f".{kind}" not in file.path.suffixes:
                raise InvalidFileError(message)
            warn("response_mismatch", f"{message}, if its header is right")
    return files


def _choose_given(
    kind: str, files: list[CalibrationFile], detector: int, weighting: str, setup: Setup
) -> Path:
    """The file whose DETNAM is the detector's, or the only one."""
    own = [file for file in files if file.detector == detector]
    if not own and len(files) > 1:
        raise InvalidFileError(f"none of the {kind} files has DETNAM = DU{detector}")
    candidates = own or files
    suited = _suited(kind, candidates, weighting, setup)
    chosen = valid_on(setup.mjd, suited or candidates)
    name = chosen.path.name
    if chosen.detector not in (detector, None):
        warn("response_mismatch", f"{name} is for DU{chosen.detector}, but serves DU{detector} too")
    if chosen.weighting != weighting:
        warn(
            "response_mismatch",
            f"{name} is for the weighting {chosen.weighting}, but the spectra need {weighting}, so "
            "a fit's flux and PD can be wrong by 20%",
        )
    elif not suited:
        warn(
            "response_mismatch",
            f"only one of {name} and the events is for the grey filter, so a fit will be wrong",
        )
    return chosen.path


def _warn_of_gaps(found: dict[int, Responses], given: set[str]) -> None:
    missing = [kind for kind in _KINDS if any(kind not in one for one in found.values())]
    if missing:
        lacking = [f"DU{number}" for number, one in found.items() if len(one) < len(_KINDS)]
        warn(
            "responses_missing",
            f"found no {' or '.join(missing)} response for {', '.join(lacking)} where the "
            "modulation factor came from, so the spectra name none and cannot be fitted yet; give "
            "arf, mrf and rmf, or read the events with $CALDB set or ixpeobssim installed",
        )
    if len(given & _CONTENTS.keys()) == 1 and not _CONTENTS.keys() & set(missing):
        warn(
            "response_mismatch",
            "only one of arf and mrf is given; if it is corrected for the region and the other is "
            "not, a fit's PD is wrong by that correction, so give both",
        )
