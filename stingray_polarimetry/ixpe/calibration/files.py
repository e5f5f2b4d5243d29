"""What a calibration file's header says of it, and where such files are installed."""

import functools
import importlib.util
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from ...exceptions import InvalidFileError
from .. import mission


@dataclass(frozen=True, kw_only=True)
class CalibrationFile:
    """A modulation factor, effective area, modulation response or response matrix.

    None stands for what the header does not state. ``content`` is its CCNM0001.
    """

    path: Path
    content: str | None
    detector: int | None
    weighting: str
    grey_filter: bool
    valid_from: str
    n_channels: int | None

    @staticmethod
    def open(path: Path, table: str, kind: str) -> "CalibrationFile":
        """Read the header of a ``table``. ``kind`` is what an error says that the file is not."""
        stamp = path.stat() if path.exists() else None
        version = (stamp.st_mtime_ns, stamp.st_size) if stamp else None
        return _remembered(path.absolute(), table, kind, version)


@functools.lru_cache(maxsize=1024)
def _remembered(
    path: Path, table: str, kind: str, version: tuple[int, int] | None
) -> CalibrationFile:
    """An installed folder has dozens of files, and every reading would open them all."""
    try:
        with fits.open(path) as hdus:
            header = next(hdu.header for hdu in hdus if hdu.name.endswith(table))
    except (OSError, StopIteration) as error:
        raise InvalidFileError(f"{path} is not {kind}: it has no {table} table") from error
    weighting = re.search(r"WEIGHT\((\w+)\)", str(header.get("CBD10001", "")).upper())
    named_filter = f"{header.get('FILTER', '')}{header.get('CBD20001', '')}" or path.name
    return CalibrationFile(
        path=path,
        content=str(header.get("CCNM0001", "")).strip().upper() or None,
        detector=mission.detector_number(header.get("DETNAM")),
        weighting=weighting[1] if weighting else weighting_by_name(path.name),
        grey_filter=re.search("GR[AE]Y", named_filter.upper()) is not None,
        valid_from=str(header.get("CVSD0001", "")),
        n_channels=header.get("DETCHANS"),
    )


def weighting_by_name(name: str) -> str:
    """The scheme of track weights that a file's name shows, as headers spell it."""
    found = re.search("alpha075(simple)?", name)
    return found[0].upper() if found else "NONE"


def valid_on(mjd: float, files: list[CalibrationFile]) -> CalibrationFile:
    """The highest version of the latest epoch that has begun."""
    date = str(np.datetime64("1858-11-17") + np.timedelta64(int(np.clip(mjd, 0, 1e5)), "D"))
    date = max(date, min(file.valid_from[:10] for file in files))
    begun = [file for file in files if file.valid_from[:10] <= date]
    return max(begun, key=lambda file: (file.valid_from, file.path.name))


def ixpeobssim_folder(part: str) -> Path | None:
    """A folder of the detectors' calibration in ixpeobssim, if that is installed."""
    # Importing ixpeobssim would make folders in the user's home.
    try:
        spec = importlib.util.find_spec("ixpeobssim")
    except (ImportError, ValueError):
        return None
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin).parent / "caldb/ixpe/gpd" / part
