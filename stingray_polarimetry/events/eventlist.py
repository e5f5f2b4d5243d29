"""The polarimetric event list."""

import copy
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy.table import Table
from astropy.units import Quantity
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from stingray import EventList

from .. import gti as gtis
from ..exceptions import InvalidArgumentError, warn
from ..ixpe.reader import read_ixpe
from ..storage import migrations, tables
from ..support import checks
from ..support.checks import Position
from ..support.files import PathLike, Paths, as_path, as_paths, existing_file
from . import barycentric, columns, files, record
from .inherited import AlignedEventList
from .observation import Observation, live_fraction
from .peek import FieldImage, peek
from .polarization import Polarization, measure

if TYPE_CHECKING:
    from ..timing.orbit import BinaryOrbit


class PolarimetricEventList(AlignedEventList):
    """Events with a modulation angle each: a `stingray.EventList` for polarimetry.

    Give either ``phi``, or ``q`` and ``u``; the other is derived. Events are sorted by time, and
    those with NaN are dropped with a warning.

    Parameters
    ----------
    time : array_like, optional
        Arrival times, in seconds since ``mjdref``.
    phi : array_like, optional
        Modulation angles in radians, east of north. Stored in [-π/2, π/2).
    q, u : array_like, optional
        Event Stokes parameters, ``2 cos 2φ - q_sp`` and ``2 sin 2φ - u_sp``, as in Level 2 files.
    q_sp, u_sp : array_like, optional
        Each event's spurious polarisation, in the sky frame.
    mu : float or array_like, optional
        Modulation factor. Without it the polarimeter is taken to be perfect, μ = 1.
    weight : array_like, optional
        Track weights. ``mu`` must then be the weighted modulation factor.
    live_fraction : float or dict, optional
        The fraction of time not lost to dead time, for all detectors or by ``detector_id``.
    provenance : dict, optional
        Notes that every result copies into its files. They must be fit for JSON.
    **kwargs
        Stingray's own: ``gti`` (s), ``energy`` (keV), ``pi``, ``detector_id``, ``mjdref`` and
        the rest. Any other array with one value for each event becomes a column.

    Examples
    --------
    >>> import numpy as np
    >>> from stingray_polarimetry import PolarimetricEventList, sample_phi
    >>> time = np.linspace(0, 100, 100_000)
    >>> phi = sample_phi(np.full(time.size, 0.3 * 0.5), 0, rng=1)
    >>> events = PolarimetricEventList(time, phi=phi, mu=0.3)
    >>> round(events.polarization().pd, 1)
    0.5
    """

    def __init__(
        self,
        time: ArrayLike | None = None,
        *,
        phi: ArrayLike | None = None,
        q: ArrayLike | None = None,
        u: ArrayLike | None = None,
        q_sp: ArrayLike | None = None,
        u_sp: ArrayLike | None = None,
        mu: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        live_fraction: float | Mapping[int, float] | None = None,
        provenance: Mapping[str, object] | None = None,
        **kwargs: Any,
    ) -> None:
        given = {"phi": phi, "q": q, "u": u, "q_sp": q_sp, "u_sp": u_sp, "mu": mu, "weight": weight}
        gti = kwargs.pop("gti", None)
        for name in [name for name in kwargs if np.ndim(kwargs[name]) or name == "detector_id"]:
            given[name] = kwargs.pop(name)
        kwargs["mjdref"] = checks.number("mjdref", kwargs.get("mjdref", 0))
        kwargs["dt"] = 0.0 if "dt" in given else float(kwargs.get("dt", 0))
        rmf_file = kwargs.pop("rmf_file", None)
        super().__init__(**kwargs)
        for name in given:
            setattr(self, name, None)
        given = {name: values for name, values in given.items() if values is not None}
        self.provenance_json = json.dumps(dict(provenance or {}))
        if time is None:
            if given:
                raise InvalidArgumentError(f"{', '.join(given)} came without any time")
        else:
            found, n_invalid = columns.complete({"time": time} | given)
            self._time = found.pop("time")
            for name, values in found.items():
                setattr(self, name, values)
            record.count_dropped(self, "with NaN", n_invalid)
            if gti is None and len(self):
                gti = [[self.time[0], np.nextafter(self.time[-1], np.inf)]]
        self.gti: Any = None if gti is None else gtis.tidy(gti)
        if rmf_file is not None:
            self.convert_pi_to_energy(rmf_file)
        if live_fraction is not None:
            if not isinstance(live_fraction, Mapping):
                live_fraction = dict.fromkeys(self._detector_counts(), live_fraction)
            record.update(
                self,
                live_fraction={
                    str(detector): checks.number("live_fraction", value, low=1e-3, high=1)
                    for detector, value in live_fraction.items()
                },
            )

    @classmethod
    def from_ixpe(
        cls,
        paths: Paths,
        *,
        radius: float | Quantity | None = None,
        center: Position | None = None,
        region: PathLike | None = None,
        energy_range: ArrayLike | None = (2, 8),
        modfactor: float | Paths | None = None,
        weighted: bool = False,
        time_column: str = "TIME",
        silent: bool = False,
    ) -> Self:
        """Read an IXPE observation, keeping the time when all its detectors are on.

        Parameters
        ----------
        paths : path or list of paths
            The observation's folder, a glob pattern, or Level 2 or Level 1.5 files, plain or
            gzipped. Files from ixpeobssim and from ``HENreadevents --additional Q U`` work too.
        radius : float or astropy.units.Quantity, optional
            Radius of the source circle, in arcseconds.
        center : (float, float) or astropy.coordinates.SkyCoord, optional
            Its centre as (RA, Dec) in degrees. By default, the centroid of the brightest source.
        region : path, optional
            A DS9 region file, in place of the circle.
        energy_range : (float, float) or None
            Energies to keep, in keV.
        modfactor : float, path, list of paths or "builtin", optional
            The modulation factor. By default it comes from the first of ``$CALDB``, an installed
            ixpeobssim and the built-in table, for each detector's date and weighting.
        weighted : bool
            Use the track weights, and with them the weighted modulation factor.
        time_column : {"TIME", "BARYTIME"}
            The column to take times from. The GTIs move with it.
        silent : bool
            Show no progress bar.

        Returns
        -------
        PolarimetricEventList
            Its `summary` lists the files, the cuts, what each dropped, and the calibration.
        """
        arguments, image = read_ixpe(
            paths,
            radius=radius,
            center=center,
            region=region,
            energy_range=energy_range,
            modfactor=modfactor,
            weighted=bool(weighted),
            time_column=time_column,
            silent=silent,
        )
        events = cls(**arguments)
        events._field = None if image is None else FieldImage(image)
        return events

    @classmethod
    def from_events(cls, event_list: EventList | Sequence[EventList]) -> Self:
        """Convert an event list from Stingray or HENDRICS that has ``phi``, or ``q`` and ``u``.

        Parameters
        ----------
        event_list : stingray.EventList or list of them
            Several are joined. Those read from IXPE files get their detector, exact energies and
            modulation factor as in `from_ixpe`, with no energy cut.

        Returns
        -------
        PolarimetricEventList
        """
        several = isinstance(event_list, list | tuple) and len(event_list) > 0
        lists = [
            checks.instance("event_list", e, EventList)
            for e in (event_list if several else [event_list])
        ]
        if all(map(_is_raw_ixpe, lists)):
            return cls.from_ixpe(lists, energy_range=None)
        converted = [cls(**copy.deepcopy(files.contents(events))) for events in lists]
        return converted[0].join(converted[1:]) if converted[1:] else converted[0]

    @classmethod
    def from_astropy_table(cls, ts: Table) -> Self:
        """Build from a table as `to_astropy_table` makes them."""
        return cls.from_events(EventList.from_astropy_table(ts))

    @classmethod
    def read(cls, filename: PathLike, fmt: str | None = None) -> Self:
        """Load a file that `write` saved, or all of one IXPE file.

        Parameters
        ----------
        filename : path
            ``.p`` and ``.pickle`` files can run code: open them only from people you trust.
        fmt : str, optional
            As for `write`, or ``"hea"`` for a mission's file.

        Returns
        -------
        PolarimetricEventList
        """
        path = existing_file("filename", filename)
        table_format = tables.table_format(path, "fits" if fmt in ("hea", "ogip") else fmt)
        if table_format == "fits" and not files.is_saved(path):
            return cls.from_ixpe(path, energy_range=None)
        if table_format:
            events = cls(**files.load_table(path))
        else:
            events = cls.from_events(files.load(path, fmt))
        noted = events.provenance
        migrations.check_version(path, noted.pop("file", {}).get("format_version", 0))
        noted["files"] = list(dict.fromkeys([*noted.get("files", []), str(path.resolve())]))
        events.provenance_json = json.dumps(noted)
        return events

    def write(self, filename: PathLike, fmt: str | None = None) -> None:
        """Save all columns, the GTIs and the provenance, whole or not at all.

        Parameters
        ----------
        filename : path
            Ends in ``.fits`` or ``.ecsv``; ``.nc`` or ``.p`` for HENDRICS; or ``.hdf5``.
        fmt : str, optional
            ``"fits"``, ``"ascii.ecsv"``, ``"hdf5"`` or ``"pickle"``, for a name that does not tell.
        """
        self._require("time")
        files.write(self, as_path("filename", filename), fmt)

    def polarization(self, mu_weighted: bool = True) -> Polarization:
        """Measure the mean polarisation within the GTIs.

        Parameters
        ----------
        mu_weighted : bool
            Weight events by μ², which gives the least variance. False gives ixpeobssim's value
            without its acceptance correction. Track weights apply either way.

        Returns
        -------
        Polarization
        """
        return measure(Observation.of(self), mu_weighted)

    def barycenter(
        self,
        orbit: Paths | None = None,
        *,
        position: Position | None = None,
        ephem: PathLike = "builtin",
    ) -> Self:
        """Move the times and GTIs to the solar system's barycentre.

        Parameters
        ----------
        orbit : path or list of paths, optional
            The spacecraft's orbit files; needs the ``barycenter`` package. Without them the
            correction is from the Earth's centre, and good to 23 ms.
        position : (float, float) or astropy.coordinates.SkyCoord, optional
            (RA, Dec) of the source in degrees. By default RA_OBJ and DEC_OBJ of the event files.
        ephem : str or path
            ``"builtin"``, which works offline; a JPL name such as ``"DE430"``, which astropy
            downloads once; or a local ``.bsp`` kernel.

        Returns
        -------
        PolarimetricEventList
            A new list, with times in TDB.
        """
        if record.is_barycentric(self):
            raise InvalidArgumentError(
                "these times are already barycentred (TIMEREF = SOLARSYSTEM)"
            )
        if "binary_orbit" in self.provenance:
            raise InvalidArgumentError("barycentre first, and only then remove the binary orbit")
        if self.mjdref == 0:
            raise InvalidArgumentError("these events have no mjdref, so their date is unknown")
        position = self.provenance.get("position") if position is None else position
        if position is None:
            raise InvalidArgumentError("the source's position is unknown; give position=(RA, Dec)")
        position = checks.sky_position("position", position)
        paths = [] if orbit is None else as_paths("orbit", orbit)
        gti = gtis.tidy(self.gti)
        strays = self._require("time")[~gtis.contains(gti, self.time)]
        spans = np.concatenate([gti, np.column_stack([strays, strays])])
        delay = barycentric.delay_curve(spans, self.mjdref, position, paths, ephem)
        moved = self._moved(lambda time: time + delay(time))
        moved.timeref, moved.timesys, moved.ephem = "solarsystem", "tdb", Path(ephem).name
        origin = ", ".join(path.name for path in paths) or "the Earth's centre"
        where = "RA {:.5f}, Dec {:.5f}".format(*position)
        record.note(moved, "corrections", f"barycentred from {origin}, at {where} ({moved.ephem})")
        record.note(moved, "auxiliary_files", *(str(path.resolve()) for path in paths))
        return moved

    def deorbit(self, binary_orbit: "BinaryOrbit") -> Self:
        """Move the times and GTIs to when the photons left a source in a binary.

        Parameters
        ----------
        binary_orbit : BinaryOrbit
            The source's orbit. Barycentre the events first.

        Returns
        -------
        PolarimetricEventList
            A new list.
        """
        if not hasattr(binary_orbit, "asini"):
            raise InvalidArgumentError(f"binary_orbit must be a BinaryOrbit; got {binary_orbit!r}")
        if "binary_orbit" in self.provenance:
            raise InvalidArgumentError("a binary orbit has already been removed from these times")
        if not record.is_barycentric(self):
            warn("a binary orbit applies to barycentric times, but these are local; use barycenter")
        self._require("time")
        moved = self._moved(lambda time: time - binary_orbit.delay(time, mjdref=self.mjdref))
        record.update(moved, binary_orbit=vars(binary_orbit))
        record.note(moved, "corrections", f"removed {binary_orbit!r}")
        return moved

    def _moved(self, move: Callable[[np.ndarray], np.ndarray]) -> Self:
        moved, gti = copy.deepcopy(self), gtis.tidy(self.gti)
        moved.time = move(self.time)
        moved.gti = move(gti)
        # Rounding must not push an event onto the open end of its interval.
        last = np.searchsorted(self.time, gti[:, 1]) - 1
        inside = (last >= 0) & (self.time[last] < gti[:, 1])
        past = np.nextafter(moved.time[last], np.inf)
        moved.gti[:, 1] = np.where(inside, np.maximum(moved.gti[:, 1], past), moved.gti[:, 1])
        return moved

    def peek(self, *, dt: float | None = None) -> Figure:
        """Draw the image with the source region, and the light curve.

        Parameters
        ----------
        dt : float, optional
            Rough bin width of the light curve, in seconds.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return peek(self, None if dt is None else checks.positive("dt", dt, "s"))

    def _detector_counts(self) -> dict[int, int]:
        if self.detector_id is None:
            return {0: len(self)}
        counts = np.bincount(self.detector_id)
        return {int(detector): int(counts[detector]) for detector in np.flatnonzero(counts)}

    @property
    def live_fraction(self) -> float | None:
        """The mean fraction of time not lost to dead time (DEADC), or None if it is unknown."""
        return live_fraction(self.provenance, self._detector_counts())

    def summary(self) -> str:
        """The files, cuts, dropped events and calibration, in a few lines of text."""
        noted, gti = self.provenance, gtis.tidy([] if self.gti is None else self.gti)
        counts = ", ".join(f"{n:,} in detector {d}" for d, n in self._detector_counts().items())
        dropped = noted.get("dropped", {})
        assumed = ["none given, so taken as 1" if self.mu is None else "as given"]
        lines = {
            "Files": ", ".join(Path(name).name for name in noted.get("files", [])),
            "Level": noted.get("level"),
            "Selection": "; ".join(noted.get("selection", [])),
            "Events": f"{len(self):,} ({counts})" + ", track-weighted" * (self.weight is not None),
            "Dropped": "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()),
            "Good time": f"{gtis.exposure(gti):,.0f} s in {len(gti)} intervals",
            "Times": "; ".join(noted.get("corrections", [])) or self.timeref,
            "Mod. factor": "; ".join(noted.get("modfactor", assumed)),
        }
        return "\n".join(f"{label + ':':<13}{text}" for label, text in lines.items() if text)

    def __repr__(self) -> str:
        if len(self) == 0:
            return "<PolarimetricEventList: empty>"
        detectors = ", ".join(map(str, self._detector_counts()))
        return (
            f"<PolarimetricEventList: {len(self):,} events from detectors {detectors} "
            f"in {gtis.exposure(gtis.tidy(self.gti)):,.0f} s>"
        )

    __str__ = __repr__


def _is_raw_ixpe(events: EventList) -> bool:
    from_file = str(events.mission).lower() == "ixpe" and events.detector_id is None
    return from_file and getattr(events, "mu", None) is None and bool(events.header)
