"""The polarimetric event list."""

import copy
from collections.abc import Mapping, Sequence, Set
from typing import Any, Self, TypeVar

import numpy as np
from astropy.table import Table
from astropy.units import Quantity
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from stingray import EventList

from .. import gti as gtis
from ..caveats import with_caveats
from ..exceptions import InvalidArgumentError
from ..ixpe.reader import Reading, read_ixpe
from ..storage import migrations, tables
from ..support import checks
from ..support.checks import Position
from ..support.files import PathLike, Paths, as_path, existing_file
from ..timing.ephemeris import Ephemeris
from ..timing.orbit import BinaryOrbit
from . import background as backgrounds
from . import columns, corrections, record, selection
from . import state as states
from .background import background_of, set_background
from .inherited import AlignedEventList, column, detector_counts, set_field
from .io import files, foreign
from .observation import Observation
from .peek import FieldImage, peek
from .polarization import Polarization, measure
from .state import EventState

_Events = TypeVar("_Events", bound="PolarimetricEventList")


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
        Modulation factor. Without it the polarimeter is taken to be perfect, μ = 1; but with
        ``mission="ixpe"`` it comes from the energies.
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

    mu: np.ndarray | None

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
        n_invalid = 0
        if time is None:
            if given:
                raise InvalidArgumentError(f"{', '.join(given)} came without any time")
        else:
            found, n_invalid = columns.complete({"time": time} | given)
            self._set_columns(found)
            if gti is None and len(self):
                gti = [[self.time[0], np.nextafter(self.time[-1], np.inf)]]
        self.gti: Any = None if gti is None else gtis.tidy(gti)
        record.store(self, dict(provenance or {}))
        record.count_dropped(self, "with NaN", n_invalid)
        if rmf_file is not None:
            self.convert_pi_to_energy(rmf_file)
        if len(self) and self.mu is None and foreign.is_ixpe(self.mission, self.header):
            self.mu, origin = foreign.ixpe_mu(self)
            record.update(self, modfactor=[origin])
        if live_fraction is not None:
            record.set_state(self, live_fraction=_checked_live_fraction(self, live_fraction))

    @classmethod
    def from_ixpe(
        cls,
        paths: Paths,
        *,
        radius: float | Quantity | None = None,
        center: Position | None = None,
        region: PathLike | None = None,
        background: ArrayLike | PathLike | None = None,
        energy_range: ArrayLike | None = (2, 8),
        modfactor: float | Paths | None = None,
        weighted: bool = False,
        time_column: str = "TIME",
        reject_particles: bool = False,
        redistribute: bool | Paths = False,
        additional_columns: str | Sequence[str] = (),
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
            Its centre as (RA, Dec) in degrees, or as text such as ``"11:21:12.4 -60:37:33"``. By
            default, the centroid of the brightest source.
        region : path, optional
            A DS9 region file, in place of the circle.
        background : (float, float) or path, optional
            A region to subtract: the radii of an annulus about the source, in arcseconds, or a
            DS9 file. If that marks some shapes as background, those are taken.
        energy_range : (float, float) or None
            Energies to keep, in keV. ``(1, 2)`` gives a ``reference`` for `FluxComponents`.
        modfactor : float, path, list of paths or "builtin", optional
            The modulation factor. By default it comes from the first of ``$CALDB``, an installed
            ixpeobssim and the built-in table, for each detector's date and weighting.
        weighted : bool
            Use the track weights, and with them the weighted modulation factor.
        time_column : {"TIME", "BARYTIME"}
            The column to take times from. The GTIs move with it.
        reject_particles : bool
            Drop the events that the files flag as likely particles.
        redistribute : bool, path or list of paths
            Average the modulation factor over each channel's true energies. True takes the
            response matrices from where the factor came from; or give the ``.rmf`` files.
        additional_columns : str or list of str
            Other columns of the files to keep, under their names in lower case. Phases in one can
            go to `Ephemeris.from_phases`.
        silent : bool
            Show no progress bar.

        Returns
        -------
        PolarimetricEventList
            Its `summary` lists the files, the cuts, what each dropped, and the calibration.
        """
        found = read_ixpe(
            paths,
            radius=radius,
            center=center,
            region=region,
            background=background,
            energy_range=energy_range,
            modfactor=modfactor,
            weighted=bool(weighted),
            time_column=time_column,
            reject_particles=bool(reject_particles),
            redistribute=redistribute,
            additional_columns=additional_columns,
            silent=silent,
        )
        return from_reading(cls, found)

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
        if isinstance(event_list, list | tuple) and len(event_list) > 0:
            lists = [checks.instance("event_list", one, EventList) for one in event_list]
        else:
            lists = [checks.instance("event_list", event_list, EventList)]
        if all(map(foreign.is_one_ixpe_file, lists)):
            return cls.from_ixpe(lists, energy_range=None)
        converted = [
            cls(**foreign.mend(copy.deepcopy(files.contents(events)), events)) for events in lists
        ]
        for new, old in zip(converted, lists, strict=True):
            if (background := background_of(old)) is not None:
                held = files.contents(background) if len(background) else {"time": [], "phi": []}
                set_background(new, cls(**copy.deepcopy(held) | {"gti": background.gti}))
            backgrounds.warn_if_lost(new, forget=True)
        first, *others = converted
        return first.join(others) if others else first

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
        if table_format and files.is_our_table(path):
            source, background = files.load_table(path)
            events = cls(**source)
            set_background(events, None if background is None else cls(**background))
            backgrounds.warn_if_lost(events, forget=True)
        else:
            events = cls.from_events(files.load(path, fmt))
        noted = events.provenance
        migrations.check_version(path, noted.pop("file", {}).get("format_version", 0))
        noted["files"] = list(dict.fromkeys([*noted.get("files", []), str(path.resolve())]))
        record.store(events, noted)
        return events

    def write(self, filename: PathLike, fmt: str | None = None) -> None:
        """Save all columns, the GTIs and the provenance, whole or not at all.

        Parameters
        ----------
        filename : path
            Ends in ``.fits``, ``.ecsv`` or ``.hdf5``; or ``.nc`` or ``.p`` for HENDRICS, which
            cannot hold a background.
        fmt : str, optional
            ``"fits"``, ``"ascii.ecsv"``, ``"hdf5"`` or ``"pickle"``, for a name that does not tell.
        """
        column(self, "time")
        files.write(self, as_path("filename", filename), fmt)

    def with_background(self, other: Self, scale: float) -> Self:
        """The same events, with a background that every analysis will subtract.

        ``time``, ``len`` and all that Stingray sees stay those of the source region.

        Parameters
        ----------
        other : PolarimetricEventList
            The events of a region with no source, with the same corrections and cuts.
        scale : float
            The source region's area over the background region's.

        Returns
        -------
        PolarimetricEventList
            A new list.
        """
        scale = checks.positive("scale", scale)
        checks.instance("other", other, PolarimetricEventList)
        # The merge is for its refusals: the new list keeps the source region's state.
        states.merge([EventState.of(self), EventState.of(other)], [None, None], simultaneous=True)
        column(self, "time")
        background = backgrounds.matched(self, other, scale)
        new = copy.deepcopy(self)
        set_background(new, background)
        origin = f"another region, scaled by {scale:.4g}"
        same_sky = other.provenance.get("wcs") == self.provenance.get("wcs")
        outline = other.provenance.get("outline") if same_sky else None
        record.update(new, background=[origin], background_outline=outline)
        record.note(new, "auxiliary_files", *tables.input_files(other.provenance))
        return new

    @property
    def background_fraction(self) -> float:
        """The share of the source region's counts that is background; 0 if none was given."""
        return backgrounds.share_of_counts(self)

    def select(
        self,
        *,
        time: Sequence[float | None] | np.ndarray | None = None,
        gti: ArrayLike | None = None,
        energy: ArrayLike | None = None,
        detectors: ArrayLike | Set[int] | None = None,
        phase: ArrayLike | None = None,
        ephemeris: Ephemeris | BinaryOrbit | None = None,
    ) -> Self:
        """Cut in time, energy, detector or phase, moving the GTIs and the background along.

        Parameters
        ----------
        time : (float, float), optional
            [start, stop) in seconds since ``mjdref``, or as `astropy.time.Time`. None leaves that
            end open.
        gti : array_like, optional
            Intervals to keep, in seconds since ``mjdref``, such as `BinnedPolarization.gti` gives.
        energy : (float, float), optional
            [low, high) in keV.
        detectors : int or list of int, optional
            The values of ``detector_id`` to keep.
        phase : (float, float), optional
            [low, high) in cycles. ``(0.9, 0.1)``, ``(0.9, 1.1)`` and ``(-0.1, 0.1)`` all straddle
            zero. The range becomes a GTI in each cycle, of which there may be ten million.
        ephemeris : Ephemeris or BinaryOrbit, optional
            The spin or orbit that ``phase`` is of. An orbit's phase is zero at its ``t90``.

        Returns
        -------
        PolarimetricEventList
            A new list.

        Examples
        --------
        >>> import stingray_polarimetry as sp
        >>> source = sp.VariableSource(sp.Pulsation(1.0))
        >>> events = sp.simulate_observation(source, 1000, 10, start=0, rng=1)
        >>> events.select(time=(250, None), energy=(2, 4)).gti.tolist()
        [[250.0, 1000.0]]
        """
        column(self, "time")
        selected = self
        if detectors is not None:
            selected = selection.by_detector(selected, detectors)
        if energy is not None:
            selected = selected.filter_energy_range(energy)
        if time is not None or gti is not None:
            selected = selection.by_time(selected, time, gti)
        if phase is not None or ephemeris is not None:
            selected = selection.by_phase(selected, phase, ephemeris)
        return copy.deepcopy(self) if selected is self else selected

    @with_caveats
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
        return corrections.barycentred(self, orbit, position, ephem)

    def deorbit(self, binary_orbit: BinaryOrbit) -> Self:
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
        return corrections.deorbited(self, binary_orbit)

    def derotate(self, fit: corrections.FittedAngle) -> Self:
        """Take a fitted PA out of the angles, so that any analysis works in the source's own frame.

        The fit has followed some of the noise, so a weak PD comes out a little high.

        Parameters
        ----------
        fit : PolarizationFit
            Of events on the same clock. The background turns too.

        Returns
        -------
        PolarimetricEventList
            A new list, whose mean PA is zero if the model is right.
        """
        return corrections.derotated(self, fit)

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

    def __arrivals__(self) -> Observation:
        """What an `Ephemeris` needs of these events."""
        return Observation.of(self, subtract=False)

    @property
    def live_fraction(self) -> float | None:
        """The mean fraction of time not lost to dead time (DEADC), or None if it is unknown."""
        return EventState.from_record(self.provenance).mean_live_fraction(detector_counts(self))

    def summary(self) -> str:
        """The files, cuts, dropped events and calibration, in a few lines of text."""
        return record.summary(self, detector_counts(self), backgrounds.in_words(self))

    def __repr__(self) -> str:
        if len(self) == 0:
            return "<PolarimetricEventList: empty>"
        detectors = ", ".join(map(str, detector_counts(self)))
        return (
            f"<PolarimetricEventList: {len(self):,} events from detectors {detectors} "
            f"in {gtis.exposure(gtis.tidy(self.gti)):,.0f} s>"
        )

    __str__ = __repr__


def from_reading(kind: type[_Events], found: Reading) -> _Events:
    """The list of the source's events, with its field's image and its background."""
    events = kind(**found.source)
    set_field(events, None if found.image is None else FieldImage(found.image))
    if found.background:
        set_background(events, backgrounds.scaled(kind(**found.background), found.scale))
    return events


def _checked_live_fraction(
    events: EventList, given: float | Mapping[int, float]
) -> dict[int, float]:
    """A user's live fraction, by detector."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(detector_counts(events), given)
    return {
        number: checks.number("live_fraction", value, low=1e-3, high=1)
        for number, value in given.items()
    }
