"""Write simulated events as files in the archive's layout."""

import re
from pathlib import Path

import numpy as np
from astropy.io import fits

from .. import gti as gtis
from .. import stokes
from .._version import __version__
from ..events.background import background_of
from ..events.eventlist import PolarimetricEventList
from ..events.io.files import contents
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError, InvalidFileError
from ..ixpe import mission
from ..ixpe.calibration.modfactor import SIMULATION_KEYWORD
from ..storage.migrations import FORMAT_VERSION
from ..support.files import PathLike, as_path, replacing
from . import instrument

_MAP_FOLDER = "caldb/data/ixpe/gpd/bcf/spmod"


def write_observation(
    events: PolarimetricEventList, folder: PathLike, *, level1: bool = False
) -> list[Path]:
    """Save simulated events as Level 2 files, which `from_ixpe` and ixpeobssim's xpbin open.

    Parameters
    ----------
    events : PolarimetricEventList
        From `simulate_observation`. A background goes into the same files, and comes back with
        ``from_ixpe(folder, radius=60, background=(150, 300))``.
    folder : path
        A new or empty folder, which gets ``event_l2``. It is written whole or not at all.
    level1 : bool
        Also write ``event_l1``, and the spurious-polarisation maps under ``caldb``, to try
        `make_level15_folder` on. This needs an instrument with a spurious term.

    Returns
    -------
    list of pathlib.Path
        The Level 2 files.
    """
    observation = Observation.of(events, subtract=False)
    folder = as_path("folder", folder)
    model = observation.provenance.get("simulation", {}).get("instrument")
    if model is None:
        raise InvalidArgumentError("these events are not simulated; save them with events.write")
    if level1 and not model["spurious"]:
        raise InvalidArgumentError(
            "level1 needs a simulation with Instrument(spurious=...) above 0"
        )
    check_new_folder(folder)
    if (background := background_of(events)) is not None:
        events = _whole_field(events, background)
    obs_id = folder.name if re.fullmatch(r"[0-9]{8}", folder.name) else "00000000"
    written = []
    with replacing(folder, is_folder=True) as scratch:
        for detector in np.unique(events.detector_id).tolist():
            own = events.filter_detector_id(detector)
            stem = f"ixpe{obs_id}_det{detector}"
            header = _header(own, detector, obs_id, model["mu"])
            level2 = Path("event_l2") / f"{stem}_evt2_v01.fits"
            _save(scratch / level2, header, _level2_table(own, header), _gti_table(own, header))
            written.append(level2)
            if level1:
                table = _level1_table(own, detector, header)
                _save(scratch / "event_l1" / f"{stem}_evt1_v01.fits", header, table)
                _save(
                    scratch / _MAP_FOLDER / f"ixpe_d{detector}_20170101_spmod_01.fits",
                    fits.Header({"DETNAM": f"DU{detector}"}),
                    _map_table(detector, model["spurious"]),
                )
    return [folder / path for path in written]


def check_new_folder(folder: Path) -> None:
    """Refuse a folder that is in use."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InvalidFileError(f"{folder} already holds something; give a new or empty folder")


def _whole_field(
    events: PolarimetricEventList, background: PolarimetricEventList
) -> PolarimetricEventList:
    """Both regions in one list, as the detectors saw them."""
    found = contents(events)
    for name in ("time", *events.array_attrs()):
        found[name] = np.concatenate([found[name], getattr(background, name)])
    return PolarimetricEventList(**found)


def _save(path: Path, header: fits.Header, *tables: fits.BinTableHDU) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.HDUList([fits.PrimaryHDU(header=header), *tables]).writeto(path, checksum=True)


def _header(
    events: PolarimetricEventList, detector: int, obs_id: str, mu: float | None
) -> fits.Header:
    gti = gtis.tidy(events.gti)
    live = events.live_fraction or 1.0
    start = gti[0, 0]
    stop = gti[-1, 1]
    ontime = gtis.exposure(gti)
    ra, dec = events.provenance["position"]
    zero = np.datetime64("2017-01-01T00:00:00")
    return fits.Header(
        {
            "TELESCOP": "IXPE",
            "INSTRUME": "GPD",
            "DETNAM": f"DU{detector}",
            "DET_ID": f"DU_FM{detector + 1}",
            "OBS_ID": obs_id,
            "OBS_MODE": "SIMULATION",
            "CREATOR": f"stingray_polarimetry {__version__}",
            "FMTVER": FORMAT_VERSION,
            "FILE_LVL": "2",
            "DATE-OBS": str(zero + np.timedelta64(int(start), "s")),
            "DATE-END": str(zero + np.timedelta64(int(stop), "s")),
            "TSTART": start,
            "TSTOP": stop,
            "TELAPSE": stop - start,
            "TIMESYS": str(events.timesys).upper(),
            "TIMEREF": str(events.timeref).upper(),
            "TIMEUNIT": "s",
            "TIMEZERO": 0.0,
            "MJDREFI": int(events.mjdref),
            "MJDREFF": mission.MJDREFF if events.mjdref == mission.MJDREF else events.mjdref % 1,
            "ONTIME": ontime,
            "LIVETIME": ontime * live,
            "DEADC": live,
            "DEADAPP": True,
            "RA_OBJ": ra,
            "DEC_OBJ": dec,
            "EQUINOX": 2000.0,
            SIMULATION_KEYWORD: "builtin" if mu is None else mu,
        }
    )


def _table(name: str, header: fits.Header, columns: list[fits.Column]) -> fits.BinTableHDU:
    return fits.BinTableHDU.from_columns(columns, header=header.copy(), name=name)


def _level2_table(events: PolarimetricEventList, header: fits.Header) -> fits.BinTableHDU:
    wcs = events.provenance["wcs"]
    flags = np.zeros((len(events), 16), dtype=bool)
    sky = [
        fits.Column(
            name.upper(),
            "E",
            "pixel",
            array=getattr(events, name),
            coord_type=wcs["ctype"][axis],
            coord_unit="deg",
            coord_ref_point=wcs["crpix"][axis],
            coord_ref_value=wcs["crval"][axis],
            coord_inc=wcs["cdelt"][axis],
        )
        for axis, name in enumerate("xy")
    ]
    columns = [
        fits.Column("TRG_ID", "J", array=np.arange(len(events))),
        fits.Column("TIME", "D", "s", array=events.time),
        fits.Column("STATUS", "16X", array=flags),
        fits.Column("STATUS2", "16X", array=flags),
        fits.Column("PI", "J", "chan", array=events.pi),
        fits.Column("W_MOM", "E", array=np.ones(len(events))),
        *sky,
        fits.Column("Q", "D", array=events.q),
        fits.Column("U", "D", array=events.u),
    ]
    table = _table("EVENTS", header, columns)
    ranges = {
        "PI": (0, mission.N_CHANNELS - 1),
        "X": (1, mission.IMAGE_PIXELS),
        "Y": (1, mission.IMAGE_PIXELS),
    }
    for name, (low, high) in ranges.items():
        number = table.columns.names.index(name) + 1
        table.header[f"TLMIN{number}"] = low
        table.header[f"TLMAX{number}"] = high
    return table


def _gti_table(events: PolarimetricEventList, header: fits.Header) -> fits.BinTableHDU:
    pairs = zip(("START", "STOP"), gtis.tidy(events.gti).T, strict=True)
    return _table("GTI", header, [fits.Column(name, "D", "s", array=edge) for name, edge in pairs])


def _level1_table(
    events: PolarimetricEventList, detector: int, header: fits.Header
) -> fits.BinTableHDU:
    r"""The detector's angle is :math:`\Delta - \phi`, as in equation 23 of Ewing et al. (2025)."""
    angle = stokes.wrap(instrument.roll_angle(detector, events.time) - events.phi)
    columns = [
        fits.Column("TIME", "D", "s", array=events.time),
        fits.Column("DETPHI2", "E", "rad", array=angle),
        fits.Column("ABSX", "E", "mm", array=events.abs_x),
        fits.Column("ABSY", "E", "mm", array=events.abs_y),
    ]
    return _table("EVENTS", header, columns)


def _map_table(detector: int, amplitude: float) -> fits.BinTableHDU:
    spurious = instrument.made_up_map(detector, amplitude)
    values = spurious.values.reshape(-1, spurious.layers.size)
    form = f"{spurious.layers.size}E"
    columns = [
        fits.Column("DETQ_SM", form, array=values.real),
        fits.Column("DETU_SM", form, array=values.imag),
        fits.Column("PI", form, array=np.broadcast_to(spurious.layers, values.shape)),
    ]
    return _table("MODULATION", fits.Header({"DETNAM": f"DU{detector}"}), columns)
