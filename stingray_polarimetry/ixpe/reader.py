"""Merge the detectors' files into the columns of one event list."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import erfa
import numpy as np
from astropy.units import Quantity
from numpy.typing import ArrayLike
from stingray import EventList

from .. import gti as gtis
from ..caveats import warn
from ..exceptions import (
    InsufficientDataError,
    InvalidArgumentError,
    InvalidFileError,
)
from ..support import checks
from ..support.checks import Position
from ..support.files import PathLike, Paths, existing_file
from ..support.parallel import Progress, for_each_chunk, map_ordered
from . import mission, record, selection
from .calibration.modfactor import SIMULATION_KEYWORD, Calibration, Curve
from .calibration.redistribution import redistributed
from .discovery import find_event_files
from .eventfile import LEVEL2_COLUMNS, LEVEL15_COLUMNS, EventFile
from .selection import Cuts, Selected
from .sky import detection, regions
from .sky.background import BackgroundRegion, FileEvents
from .sky.ds9 import read_ds9

if TYPE_CHECKING:
    from astropy.wcs import WCS

_CENTROID_ROWS = 500_000  # of each file; a larger one is thinned to about this many
_RENAMED = {"QSP": "q_sp", "USP": "u_sp", "W_MOM": "weight"}
_OWN_COLUMNS = (*LEVEL2_COLUMNS, *LEVEL15_COLUMNS, "X", "Y", "W_MOM", "BARYTIME", "STATUS")
_OWN_NAMES = (*_RENAMED.values(), "mu", "scale", "detector_id", *dir(EventList()))


class Reading(NamedTuple):
    """The keyword arguments of the source's event list and of the background's."""

    source: dict[str, Any]
    background: dict[str, Any] | None
    scale: np.ndarray  # for each background event, the source region's area over its own
    image: np.ndarray | None  # of the whole field
    soft: Callable[[], dict[str, Any]] | None  # merges the soft events, once and only if need be


def read_ixpe(
    paths: Paths | EventList,
    *,
    radius: float | Quantity | None = None,
    center: Position | None = None,
    region: PathLike | None = None,
    background: ArrayLike | PathLike | None = None,
    energy_range: ArrayLike | None = None,
    modfactor: float | Paths | None = None,
    weighted: bool = False,
    time_column: str = "TIME",
    reject_particles: bool = False,
    redistribute: bool | Paths = False,
    additional_columns: str | Sequence[str] = (),
    silent: bool = False,
    with_soft: bool = False,
) -> Reading:
    """See `PolarimetricEventList.from_ixpe`. ``with_soft`` also keeps the soft photons."""
    if energy_range is not None:
        energy_range = checks.interval("energy_range", energy_range, "keV")
    time_column = checks.choice("time_column", str(time_column).upper(), ("TIME", "BARYTIME"))
    barytime = time_column == "BARYTIME"
    own_matrices = None if isinstance(redistribute, bool | np.bool_ | None) else redistribute
    redistribute = own_matrices is not None or bool(redistribute)
    calibration = Calibration(modfactor, weighted, own_matrices)

    # 1. Find the files, and settle the cuts.
    files = find_event_files(paths)
    wcs = _shared_wcs(files)
    additional = _additional_names(additional_columns)
    cuts = Cuts(_column_names(files, wcs, weighted, barytime, additional), energy_range, wcs)
    cuts.may_be_blank = additional
    if reject_particles:
        _require_particle_flags(files)
    cuts.reject_particles = reject_particles
    cuts.region = _source_region(
        files, cuts, radius, center, region, silent, background is not None
    )
    around = None if background is None else BackgroundRegion(background, cuts.region, wcs)
    cuts.background = around.region if around else None
    cuts.spectra = redistribute
    if with_soft and energy_range:
        cuts.soft_range = selection.soft_range(energy_range[0])

    # 2. Read the events that pass, and choose each file's modulation factor.
    parts, gti = _select(files, cuts, "Reading events", silent)
    dropped = record.report_losses(files, parts)
    scales = around.scales(_events_in_regions(files, parts, gti)) if around else [0.0] * len(files)
    curves, matrices = _curves(files, parts, calibration, redistribute, scales)
    provenance = record.new_record(files, parts, curves, cuts, dropped, gti)
    provenance["auxiliary_files"] += sorted({str(path.resolve()) for path in matrices})
    if region is not None:
        provenance["auxiliary_files"].append(str(existing_file("region", region).resolve()))

    # 3. Merge the files, for the source region and for the background's.
    detectors = [file.detector for file in files]
    scale = np.empty(0)
    background_columns = None
    columns = _merge(detectors, parts, curves)
    _check_energies(columns["energy"], curves)
    if around:
        others = [part.background for part in parts if part.background is not None]
        stated = ", ".join(dict.fromkeys(f"{one:.4g}" for one in scales))
        provenance["background"] = [f"the {around.region.label}, scaled by {stated}"]
        provenance["background_outline"] = around.region.to_ds9()
        if around.path:
            provenance["auxiliary_files"].append(str(around.path.resolve()))
        for other, file_scale in zip(others, scales, strict=True):
            for rows in other.chunks:
                rows["SCALE"] = np.full(rows["TIME"].size, file_scale)
        background_columns = _merge(detectors, others, curves)
        scale = background_columns.pop("scale")
    if barytime:
        gti = _use_barytime(columns, gti)
        if background_columns:
            background_columns["time"] = background_columns.pop("barytime")
    barycentric = barytime or files[0].timeref == "SOLARSYSTEM"
    keywords = {
        "gti": gti,
        "mjdref": files[0].mjdref,
        "mission": "ixpe",
        "instr": "gpd",
        "header": files[0].header.tostring(),
        "timeref": "solarsystem" if barycentric else files[0].timeref.lower(),
        "timesys": "tdb" if barycentric else "tt",
        "provenance": provenance,
    }
    return Reading(
        columns | keywords,
        background_columns | {"gti": gti} if background_columns else None,
        scale,
        np.sum([part.image for part in parts], axis=0) if wcs else None,
        _soft_merger(detectors, parts, curves, cuts, keywords),
    )


def _soft_merger(
    detectors: Sequence[int],
    parts: Sequence[Selected],
    curves: Sequence[Curve],
    cuts: Cuts,
    keywords: dict[str, Any],
) -> Callable[[], dict[str, Any]] | None:
    """A function that gives the keyword arguments of the soft events' list, if there are any."""
    soft = [part.soft for part in parts if part.soft is not None]
    if not any(map(len, soft)):
        return None
    provenance = record.soft_record(keywords["provenance"], cuts)

    def merged() -> dict[str, Any]:
        columns = _merge(detectors, soft, curves)
        if "barytime" in columns:
            columns["time"] = columns.pop("barytime")
        return columns | keywords | {"provenance": provenance}

    return merged


def _events_in_regions(
    files: Sequence[EventFile], parts: Sequence[Selected], gti: np.ndarray
) -> list[FileEvents]:
    return [
        FileEvents(
            file.name,
            part.positions(),
            part.background.positions(),
            gtis.exposure(gtis.intersection([part.gti, gti])),
            SIMULATION_KEYWORD in file.header,
        )
        for file, part in zip(files, parts, strict=True)
        if part.background is not None
    ]


def _require_particle_flags(files: Sequence[EventFile]) -> None:
    for file in files:
        if not (file.flags_particles and "STATUS" in file.columns):
            raise InvalidFileError(
                f"{file.name} does not flag particles (it needs XPFLGBGD = T and its STATUS "
                "column), so reject_particles cannot be done; fetch a later processing"
            )


def _curves(
    files: Sequence[EventFile],
    parts: Sequence[Selected],
    calibration: Calibration,
    redistribute: bool,
    scales: Sequence[float],
) -> tuple[list[Curve], list[Path]]:
    """Each file's modulation factor, and the response matrices that went into them."""
    curves = []
    matrices = []
    for file, part, scale in zip(files, parts, scales, strict=True):
        mjd = file.mjdref + part.gti[0, 0] / 86400
        curve = calibration.curve(file, mjd)
        from_our_simulator = SIMULATION_KEYWORD in file.header
        if file.detector == 2 and mjd >= mission.DU2_CHANGE_MJD:
            warn(
                "du2_changed",
                "DU2 changed behaviour on 2025-04-14; consider leaving it out of these later data",
            )
        is_flight_data = not (from_our_simulator or file.irf_name)
        if is_flight_data and not curve.origin.startswith("constant") and _has_unit_weights(part):
            raise InvalidFileError(
                f"every W_MOM in {file.name} is 1, so the weighted modulation factor would make PD "
                "20% low; read it without weights"
            )
        if redistribute and from_our_simulator:
            warn(
                "redistribute_unused",
                f"{file.name} was simulated with perfect energies, so redistribute does nothing",
            )
        elif redistribute and np.ptp(curve.values):
            matrices.append(calibration.matrix(file, mjd))
            spectrum = part.spectrum
            if part.background is not None:
                spectrum = spectrum - scale * part.background.spectrum
            curve = redistributed(curve, matrices[-1], spectrum)
        elif not redistribute and file.behind_grey_filter:
            warn(
                "grey_filter",
                f"{file.name} seems to be taken through the grey filter, which makes PD below "
                "2.5 keV about 24% too high; use redistribute=True, or --redistribute",
            )
        curves.append(curve)
    return curves, matrices


def _has_unit_weights(part: Selected) -> bool:
    """Whether track weights were read, and every one is 1."""
    weights = [rows["W_MOM"] for rows in part.chunks if rows.get("W_MOM", np.empty(0)).size > 1]
    return bool(weights) and all((chunk == 1).all() for chunk in weights)


def _shared_wcs(files: Sequence[EventFile]) -> WCS | None:
    """The first file's sky pixels, if all files have some."""
    found = [wcs for file in files if (wcs := file.wcs()) is not None]
    if len(found) < len(files):
        return None
    arcmin = np.array([_separation(wcs.wcs.crval, found[0].wcs.crval) / 60 for wcs in found])
    if arcmin.max() > 15:
        raise InvalidFileError(
            f"{files[0].name} and {files[int(arcmin.argmax())].name} point {arcmin.max() / 60:.1f} "
            "degrees apart, so they are not of one source"
        )
    return found[0]


def _additional_names(given: str | Sequence[str]) -> list[str]:
    """The user's own columns, as files spell them. None may take the place of one of ours."""
    listed = [given] if isinstance(given, str) or not np.iterable(given) else given
    names = [checks.instance("additional_columns", name, str).strip().upper() for name in listed]
    for name in names:
        if name in _OWN_COLUMNS or name.lower() in _OWN_NAMES or not name.isidentifier():
            raise InvalidArgumentError(
                f"{name!r:.40} cannot be an additional column, since an event list has its own "
                "use for that name, or cannot hold it"
            )
    return list(dict.fromkeys(names))


def _column_names(
    files: Sequence[EventFile],
    wcs: WCS | None,
    weighted: bool,
    barytime: bool,
    additional: list[str],
) -> list[str]:
    """The columns to read, which every file must have."""
    names = list(LEVEL2_COLUMNS)
    if files[0].is_level15:
        names += LEVEL15_COLUMNS
    if wcs is not None:
        names += ["X", "Y"]
    if weighted:
        names.append("W_MOM")
    if barytime:
        names.append("BARYTIME")
    names += additional
    for file in files:
        if missing := [name for name in names if name not in file.columns]:
            name = missing[0]
            raise InvalidFileError(f"{file.name} has no {name} column, which this option needs")
    return names


def _source_region(
    files: Sequence[EventFile],
    cuts: Cuts,
    radius: float | Quantity | None,
    center: Position | None,
    region: PathLike | None,
    silent: bool,
    has_background: bool,
) -> regions.SourceRegion | None:
    if region is not None and (radius is not None or center is not None):
        raise InvalidArgumentError("give either region, or radius and center, but not both")
    if center is not None and radius is None:
        raise InvalidArgumentError("center needs a radius, in arcseconds")
    if region is None and radius is None:
        return None
    if cuts.wcs is None:
        if any({"X", "Y"} - file.columns for file in files):
            raise InvalidFileError(
                "a region needs X and Y columns with sky coordinates, which these files lack; "
                "for HENDRICS files rerun HENreadevents with --additional Q U X Y"
            )
        raise InvalidFileError(
            "a region needs the sky coordinates (WCS) of X and Y, and their keywords, TCTYPn "
            "and the rest, are lost, as when astropy.table rewrites a file; go back to the "
            "original, or edit it with astropy.io.fits"
        )
    if region is not None:
        path = existing_file("region", region)
        plain, marked = read_ds9(path, cuts.wcs)
        if not plain:
            raise InvalidFileError(f"{path} holds only background regions, and none for the source")
        if marked and not has_background:
            warn(
                "region_unused",
                f"{path.name}: a background region is left out; give the file as background too",
            )
        return plain
    radius = checks.positive("radius", radius, "arcsec")
    if center is None:
        center = _find_center(files, cuts, radius, silent)
    return regions.circle(checks.sky_position("center", center), radius, cuts.wcs)


def _find_center(
    files: Sequence[EventFile], cuts: Cuts, radius: float, silent: bool
) -> tuple[float, float]:
    # A pass of its own, so that events outside the circle never pile up in memory.
    thinning = max(file.n_rows for file in files) // _CENTROID_ROWS | 1
    sample = dataclasses.replace(cuts, thinning=thinning)
    parts, _ = _select(files, sample, "Finding the source", silent)
    x, y = (np.concatenate([rows[name] for p in parts for rows in p.chunks]) for name in "XY")
    center = regions.find_source(x, y, cuts.wcs)
    if _is_empty_sky(np.sum([part.image for part in parts], axis=0), center, radius, cuts.wcs):
        warn(
            "no_source",
            "no source stands out from the background, so the circle lies on a chance excess; "
            "check it with peek(), and give center for a faint source",
        )
    elif (target := record.target_position(files[0])) is not None:
        offset = _separation(center, target)
        if offset > 60:
            warn(
                "source_off_target",
                f"the brightest spot is {offset:.0f} arcsec from the target; check it with peek()",
            )
    return center


def _is_empty_sky(image: np.ndarray, center: tuple[float, float], radius: float, wcs: WCS) -> bool:
    if detection.has_bright_core(image, complex(*wcs.all_world2pix(*center, 1))):
        return False
    found = detection.detect(image, regions.circle(center, radius, wcs))
    return found is not None and not found.is_source


def _separation(one: Iterable[float], other: Iterable[float]) -> float:
    """Arcseconds between two (RA, Dec) in degrees."""
    return 3600 * np.degrees(erfa.seps(*np.radians([*one, *other])))


def _select(
    files: Sequence[EventFile], cuts: Cuts, label: str, silent: bool
) -> tuple[list[Selected], np.ndarray]:
    """Each file's events within the cuts and the common good time, and that time."""
    with Progress(sum(file.n_rows for file in files), label, silent) as progress:
        parts = list(map_ordered(lambda file: cuts.apply(file, progress), files))
    for file, part in zip(files, parts, strict=True):
        if file.n_rows == 0 or part.gti.size == 0:
            raise InsufficientDataError(f"{file.name} has no events or no good time")
    gti = gtis.common([([f.detector], p.gti) for f, p in zip(files, parts, strict=True)])
    list(map_ordered(lambda part: part.keep_good_time(gti), parts))
    if not any(map(len, parts)):
        raise InsufficientDataError(_why_none_are_left(parts, cuts))
    return parts, gti


def _why_none_are_left(parts: Sequence[Selected], cuts: Cuts) -> str:
    """The last cut that dropped anything is the one that left nothing."""
    dropped = sum((part.dropped for part in parts), Counter[str]())
    last_first = [
        selection.GOOD_TIME,
        selection.REGION,
        selection.PARTICLES,
        selection.INVALID,
        selection.QUALITY,
    ]
    reason = next((reason for reason in last_first if dropped[reason]), selection.ENERGY)
    message = f"no events are left: the last {dropped[reason]:,} were dropped as {reason}"
    if reason == selection.REGION and cuts.region:
        message += f" ({cuts.region.label}), which holds no source"
    elif reason == selection.ENERGY:
        message += f" ({record.energy_label(cuts)})"
    return message


def _merge(
    detectors: Sequence[int], parts: Sequence[Selected], curves: Sequence[Curve]
) -> dict[str, np.ndarray]:
    """Sort by time one column at a time, freeing the chunks as it goes."""
    sizes = [len(part) for part in parts]
    pieces = [rows for part in parts for rows in part.chunks]

    def gather(name: str) -> np.ndarray:
        return np.concatenate([rows.pop(name) for rows in pieces])

    time = gather("TIME")
    order = np.argsort(time, kind="stable")
    columns = {"time": _take(time, order)}
    del time
    for name in list(pieces[0]):
        columns[_RENAMED.get(name, name.lower())] = _take(gather(name), order)
    origin = _take(np.repeat(np.arange(len(parts), dtype=np.int16), sizes), order)
    del order
    energies = mission.channel_energy(np.arange(mission.N_CHANNELS))
    pi = columns["pi"]
    columns["mu"] = _take(np.array([curve(energies) for curve in curves]), origin, pi)
    columns["detector_id"] = _take(np.array(detectors, dtype=np.int16), origin)
    columns["energy"] = _take(energies, pi)
    if "phi" in columns:
        _mend_spurious_frame(columns)
    return columns


def _take(values: np.ndarray, *indices: np.ndarray) -> np.ndarray:
    """``values[indices]``, on all cores."""
    taken = np.empty(indices[0].size, values.dtype)

    def fill(part: slice) -> None:
        taken[part] = values[tuple(index[part] for index in indices)]

    for_each_chunk(fill, taken.size)
    return taken


def _check_energies(energy: np.ndarray, curves: Sequence[Curve]) -> None:
    low = max(curve.energy[0] for curve in curves)
    high = min(curve.energy[-1] for curve in curves)
    if energy.min() < low - 0.03 or energy.max() > high + 0.03:
        advice = "narrow the energy range"
        if energy.max() < selection.SOFT_BAND[1]:
            advice = "as the reference of a QPO they need none"
        warn(
            "modfactor_range",
            f"the modulation factor is known from {low:.1f} to {high:.1f} keV only, so the PD of "
            f"events outside that range is unreliable; {advice}",
        )


def _mend_spurious_frame(columns: dict[str, np.ndarray]) -> None:
    """The paper leaves the frame of QSP and USP open, but PHI, Q and U fix the sky's."""
    some = slice(None, None, max(columns["phi"].size // 1000, 1))
    from_angle = 2 * np.exp(2j * columns["phi"][some])
    corrected = columns["q"][some] + 1j * columns["u"][some]
    spurious = columns["q_sp"][some] + 1j * columns["u_sp"][some]
    if np.median(np.abs(from_angle - corrected - spurious)) > 1e-3:
        warn(
            "spurious_recomputed",
            "QSP and USP are not in the frame of PHI, Q and U; recomputing them from those",
        )
        del columns["q_sp"], columns["u_sp"]


def _use_barytime(columns: dict[str, np.ndarray], gti: np.ndarray) -> np.ndarray:
    """Swap in the BARYTIME column, and give GTIs moved as their nearest events were."""
    local = columns["time"]
    columns["time"] = columns.pop("barytime")
    return gti + np.interp(gti, local, columns["time"] - local)
