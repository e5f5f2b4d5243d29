"""A pulsar's spin."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any, Self, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ..caveats import warn
from ..exceptions import InvalidArgumentError, InvalidFileError, UnsupportedOperationError
from ..ixpe import mission
from ..stokes import Reals
from ..support import checks
from ..support.files import PathLike, as_path, existing_file, replacing
from . import parfile_text, search
from .arrivals import Events, TimeFrame, arrivals_of
from .offsets import Knots, checked_knots, offset_at, slope_at
from .orbit import BinaryOrbit
from .parfile import read_parfile, warn_of_unused
from .user_phases import spin_from_phases

if TYPE_CHECKING:
    from astropy.time import Time

_MAX_HARMONICS = 8


@dataclasses.dataclass(frozen=True, repr=False)
class Ephemeris:
    """Pulse phase as ``f0 t + f1 t²/2 + f2 t³/6``, with t from the epoch.

    Parameters
    ----------
    epoch : float
        The time of phase zero, in seconds since the events' ``mjdref``.
    f0, f1, f2 : float
        Spin frequency and its derivatives, in Hz, Hz/s and Hz/s².
    mjdref : float, optional
        The origin of ``epoch``, if it may differ from the events'.
    orbit : BinaryOrbit, optional
        The orbit to give to `PolarimetricEventList.deorbit`. `phase` does not apply it.
    position : (float, float), optional
        (RA, Dec) in degrees, to give to `PolarimetricEventList.barycenter`.
    higher : list of float
        Further derivatives, f3 and up, in Hz/s³ and so on.
    glitches : list of tuples
        For each, up to seven numbers: its time, on the clock of ``epoch``; the steps in phase, f0,
        f1 and f2; and a step in f0 that decays, with its e-folding time in seconds.
    offsets : (array_like, array_like), optional
        Times in seconds, and cycles to add to the phase at those times. A cubic spline joins them.
        `PulseTrack` and `from_phases` set this.
    errors : dict, optional
        1 sigma errors by parameter name, in each one's own unit. `PulseTrack.fit` sets this.

    Examples
    --------
    >>> from stingray_polarimetry import Ephemeris
    >>> Ephemeris(epoch=0.5, f0=1).phase(10.25)
    0.75
    """

    epoch: float
    f0: float
    f1: float = 0
    f2: float = 0
    _: dataclasses.KW_ONLY
    mjdref: float | None = None
    orbit: BinaryOrbit | None = None
    position: tuple[float, float] | None = None
    higher: Sequence[float] = ()
    glitches: Sequence[Sequence[float]] = ()
    offsets: Sequence[Sequence[float] | np.ndarray] | None = None
    errors: Mapping[str, float] | None = dataclasses.field(default=None, compare=False)

    def __post_init__(self) -> None:
        vars(self).update(
            epoch=checks.number("epoch", self.epoch, "s"),
            f0=checks.positive("f0", self.f0, "Hz"),
            f1=checks.number("f1", self.f1, "Hz/s"),
            f2=checks.number("f2", self.f2, "Hz/s2"),
            higher=tuple(
                checks.number("higher", f) for f in checks.array("higher", self.higher).flat
            ),
            glitches=tuple(map(_glitch, self.glitches)),
            offsets=None if self.offsets is None else checked_knots(self.offsets),
        )

    @classmethod
    def from_mjd(
        cls,
        mjd: "float | str | Decimal | Time",
        f0: float,
        f1: float = 0,
        f2: float = 0,
        *,
        mjdref: float = mission.MJDREF,
        **extras: Any,
    ) -> Self:
        """An ephemeris whose epoch is an MJD.

        Parameters
        ----------
        mjd : float, str or astropy.time.Time
            The epoch, in the time scale of the events (TDB once barycentred). A string keeps
            digits that a float would lose.
        f0, f1, f2 : float
            In Hz, Hz/s and Hz/s².
        mjdref : float
            The origin of the times given to `phase`. By default IXPE's.
        **extras
            ``orbit``, ``position``, ``higher`` and ``glitches``.

        Returns
        -------
        Ephemeris
        """
        try:
            exact = mjd.tdb.to_value("mjd", "decimal") if hasattr(mjd, "tdb") else Decimal(str(mjd))
        except InvalidOperation as error:
            raise InvalidArgumentError(f"mjd must be a number; got {mjd!r:.60}") from error
        checks.number("mjd", float(exact), low=0, high=2e5)
        origin = checks.number("mjdref", mjdref)
        return cls(
            float((exact - Decimal(repr(origin))) * 86400), f0, f1, f2, mjdref=origin, **extras
        )

    @classmethod
    def from_parfile(cls, filename: PathLike, *, mjdref: float = mission.MJDREF) -> Self:
        """Read a TEMPO, TEMPO2 or PINT par file, with its glitches and Keplerian orbit.

        Any other parameter that would move the phase is named in a warning.

        Parameters
        ----------
        filename : path
            It needs PEPOCH, which becomes phase zero, and F0 or P0.
        mjdref : float
            The origin of the times given to `phase`. By default IXPE's.

        Returns
        -------
        Ephemeris
        """
        path = existing_file("filename", filename)
        try:
            par = read_parfile(path, checks.number("mjdref", mjdref))
            spin = cls.from_mjd(**par.arguments, mjdref=mjdref)
        except (InvalidArgumentError, ArithmeticError) as error:
            raise InvalidFileError(f"{path} gives no usable ephemeris: {error}") from error
        left_out = par.left_out
        if par.zero_arrival is not None and _is_phase_zero(spin, par.zero_arrival, mjdref):
            left_out.remove("TZRMJD")
        warn_of_unused(path, left_out)
        return spin

    @classmethod
    def from_phases(cls, time: ArrayLike, phase: ArrayLike) -> Self:
        """An ephemeris that gives back the phases of another program, such as PINT.

        It does so to about 1e-4 cycles, or to their own rounding. Between the times it
        interpolates, so it also serves for their background and their good time.

        Parameters
        ----------
        time : array_like
            In seconds, exactly as in the events that will be folded. Some of the times must lie
            less than a cycle apart, as those of events do.
        phase : array_like
            In cycles.

        Returns
        -------
        Ephemeris
            With ``offsets``, unless ``f0``, ``f1`` and ``f2`` are enough.
        """
        return cls(**spin_from_phases(time, phase)._asdict())

    def to_parfile(self, path: PathLike, *, mjdref: float = mission.MJDREF) -> None:
        """Write a par file, from which PINT and `from_parfile` get the same phases.

        A par file is for barycentred times, so the ephemeris must be too.

        Parameters
        ----------
        path : path
            An old file is replaced.
        mjdref : float
            The origin of ``epoch``, if the ephemeris has none of its own. By default IXPE's.
        """
        if self.offsets:
            raise UnsupportedOperationError(
                "a par file cannot hold the offsets of a tracked phase; fit a spin and an orbit to "
                "it with PulseTrack.fit, and write that"
            )
        origin = checks.number("mjdref", mjdref if self.mjdref is None else self.mjdref)
        if origin == 0:
            raise UnsupportedOperationError("a par file needs dates, and this mjdref is zero")
        errors = self.errors or {}
        derivatives = (self.f0, self.f1, self.f2, *self.higher)
        lines = ["UNITS     TDB"]
        if self.position is not None:
            lines += parfile_text.position_lines(checks.sky_position("position", self.position))
        lines += parfile_text.spin_lines(derivatives, self.epoch, origin, errors)
        lines += parfile_text.glitch_lines(self.glitches, origin)
        if self.orbit is not None:
            lines += parfile_text.orbit_lines(self.orbit, errors)
        lines += parfile_text.phase_zero_lines(_zero_arrival(self, origin), origin)
        with replacing(as_path("path", path)) as scratch:
            scratch.write_text("\n".join(lines) + "\n", encoding="ascii")

    @overload
    def phase(self, time: float) -> float: ...

    @overload
    def phase(self, time: np.ndarray | Sequence[float]) -> np.ndarray: ...

    def phase(self, time: ArrayLike) -> Reals:
        """Pulse phase in cycles, in [0, 1), at times in seconds."""
        count = cycles(self, checks.array("time", time, "s"))
        phase = np.minimum(count - np.floor(count), np.nextafter(1, 0))
        return phase if phase.ndim else float(phase)

    @overload
    def frequency(self, time: float) -> float: ...

    @overload
    def frequency(self, time: np.ndarray | Sequence[float]) -> np.ndarray: ...

    def frequency(self, time: ArrayLike) -> Reals:
        """Spin frequency in Hz, at times in seconds."""
        time = checks.array("time", time, "s")
        found = _taylor(time - self.epoch, (self.f0, self.f1, self.f2, *self.higher))
        for start, _, *steps, decaying, decay_time in self.glitches:
            since = np.maximum(time - start, 0)
            found = found + (time > start) * (
                _taylor(since, steps) + decaying * np.exp(-since / decay_time)
            )
        if knots := knots_of(self):
            found = found + slope_at(knots, time)
        return np.asarray(found)[()]

    def z_squared(self, events: Events, *, n_harmonics: int = 1) -> float:
        """The Z² statistic of the events' phases, which is about ``2 n_harmonics`` for no pulse.

        What gaps in the good time would give a steady source is taken out. Red noise is not.
        """
        n_harmonics = checks.integer("n_harmonics", n_harmonics, 1, _MAX_HARMONICS)
        arrivals = arrivals_of(events)
        return search.z_squared_of(arrivals, on_clock_of(arrivals, self).phase, n_harmonics)

    def refine(
        self,
        events: Events,
        *,
        window: float | None = None,
        n_harmonics: int = 2,
        f1_window: float = 0,
    ) -> Self:
        """Find the ``f0``, and if asked the ``f1``, that maximise Z². The rest stays.

        Parameters
        ----------
        events : PolarimetricEventList
            With their times already corrected.
        window : float, optional
            How far from ``f0`` to look, in Hz. By default 5 / (time span).
        n_harmonics : int
            Harmonics in Z².
        f1_window : float
            How far from ``f1`` to look, in Hz/s. The default ``window`` then grows to match.

        Returns
        -------
        Ephemeris
            A new one.
        """
        n_harmonics = checks.integer("n_harmonics", n_harmonics, 1, _MAX_HARMONICS)
        arrivals = arrivals_of(events)
        span = arrivals.gti[-1, 1] - arrivals.gti[0, 0]
        f1_window = checks.number("f1_window", f1_window, "Hz/s", low=0)
        if window is None:
            window = 5 / span + f1_window * span / 2
        window = min(checks.positive("window", window, "Hz"), self.f0 / 2)
        spin = on_clock_of(arrivals, self)
        peak = search.refine(arrivals, spin.phase, self.f0, n_harmonics, window, f1_window)
        epoch_to_middle = arrivals.gti[0, 0] + span / 2 - spin.epoch
        f0 = self.f0 + peak.frequency - peak.f1 * epoch_to_middle
        return dataclasses.replace(self, f0=f0, f1=self.f1 + peak.f1, errors=None)

    def __repr__(self) -> str:
        parts = [f"f0 {self.f0:.12g} Hz"]
        if self.f1:
            parts.append(f"f1 {self.f1:g} Hz/s")
        if self.f2:
            parts.append(f"f2 {self.f2:g} Hz/s2")
        parts.append(f"epoch {self.epoch:.6f} s")
        if self.orbit is not None:
            parts.append("with an orbit")
        if self.glitches:
            parts.append(f"{len(self.glitches)} glitches")
        if self.offsets:
            parts.append(f"offsets at {len(self.offsets[0]):,} times")
        return f"<Ephemeris: {', '.join(parts)}>"


def _glitch(numbers: Sequence[float]) -> tuple[float, ...]:
    """A glitch's seven numbers, with those left out filled in."""
    found = checks.array("a glitch", numbers)
    if found.ndim != 1 or not 2 <= found.size <= 7 or not np.isfinite(found).all():
        raise InvalidArgumentError(f"a glitch must be 2 to 7 finite numbers; got {numbers!r:.60}")
    *steps, decaying, decay_time = np.pad(found, (0, 7 - found.size)).tolist()
    if decaying and decay_time <= 0:
        raise InvalidArgumentError("a glitch that decays needs a positive decay time")
    return (*steps, decaying, decay_time if decaying else 1.0)


def _zero_arrival(spin: Ephemeris, mjdref: float) -> float:
    """When a pulse of phase zero, emitted near the epoch, reaches the barycentre."""
    emitted = np.array(spin.epoch)
    whole = np.rint(cycles(spin, emitted))  # not zero, after a glitch
    for _ in range(5):  # Newton's method
        emitted = emitted - (cycles(spin, emitted) - whole) / spin.frequency(emitted)
    arrival = float(emitted)
    if spin.orbit is not None:
        for _ in range(40):  # each gains the orbit's speed over that of light
            arrival = float(emitted) + spin.orbit.delay(arrival, mjdref=mjdref)
    return arrival


def _is_phase_zero(spin: Ephemeris, arrival: float, mjdref: float) -> bool:
    delay = 0.0 if spin.orbit is None else spin.orbit.delay(arrival, mjdref=mjdref)
    return abs((spin.phase(arrival - delay) + 0.5) % 1 - 0.5) < 1e-4


def knots_of(spin: Ephemeris) -> Knots | None:
    """The offsets, in the form that the constructor left them in."""
    return cast("Knots | None", spin.offsets)


def _taylor(since: np.ndarray, derivatives: Sequence[float]) -> np.ndarray:
    """The series with these derivatives at zero, by Horner's rule."""
    total = derivatives[-1] / math.factorial(len(derivatives) - 1) * since
    for order in range(len(derivatives) - 2, 0, -1):
        total += derivatives[order] / math.factorial(order)  # in place: this runs on every event
        total *= since
    total += derivatives[0]
    return total


def cycles(spin: Ephemeris, time: np.ndarray) -> np.ndarray:
    r"""Cycles since the epoch, in the timing model of TEMPO2 (Edwards et al. 2006).

    For the time t since the epoch, and the time s since each glitch that has happened,

    .. math::

        \phi = \sum_k \frac{f_k t^{k+1}}{(k+1)!} + \sum_{glitches} \Big[ \Delta\phi
        + \Delta f_0 s + \Delta f_1 \frac{s^2}{2} + \Delta f_2 \frac{s^3}{6}
        + \Delta f_d \, \tau \, (1 - e^{-s / \tau}) \Big]

    where the step Δf_d in frequency decays over the time τ. Any ``offsets`` are added.
    """
    count = _taylor(time - spin.epoch, (0, spin.f0, spin.f1, spin.f2, *spin.higher))
    for start, *steps, decaying, decay_time in spin.glitches:
        since = np.maximum(time - start, 0)
        recovered = -decaying * decay_time * np.expm1(-since / decay_time)
        count = count + (time > start) * (_taylor(since, steps) + recovered)
    if knots := knots_of(spin):
        count = count + offset_at(knots, time)
    return count


def on_clock_of(frame: TimeFrame, spin: Ephemeris) -> Ephemeris:
    """The same ephemeris, counted from the events' ``mjdref``. Warns if their times do not suit."""
    if spin.orbit is not None and not frame.deorbited:
        warn(
            "orbit_not_removed",
            "the ephemeris has an orbit that is still in the times; use events.deorbit first",
        )
    if spin.position is not None and frame.mjdref and not frame.barycentric:
        warn(
            "not_barycentred",
            "the ephemeris is for barycentred times, but these are local; use events.barycenter",
        )
    if spin.mjdref is None or frame.mjdref == 0:
        return spin
    shift = (spin.mjdref - frame.mjdref) * 86400
    glitches = [(start + shift, *steps) for start, *steps in spin.glitches]
    offsets = spin.offsets and (np.add(spin.offsets[0], shift), spin.offsets[1])
    return dataclasses.replace(
        spin, epoch=spin.epoch + shift, mjdref=frame.mjdref, glitches=glitches, offsets=offsets
    )


def orbital_ephemeris(orbit: BinaryOrbit, mjdref: float) -> Ephemeris:
    r"""The orbit's mean phase, which is zero at ``t90``. For the period P,

    .. math:: f_0 = 1 / P, \quad f_1 = -\dot P / P^2
    """
    if mjdref == 0:
        raise InvalidArgumentError("these events have no mjdref, so their orbital phase is unknown")
    period = 86400 * orbit.period
    return Ephemeris(86400 * (orbit.t90 - mjdref), 1 / period, -orbit.period_derivative / period**2)


def as_settings(spin: Ephemeris) -> dict[str, object]:
    """The arguments that rebuild the spin."""
    settings = {name: getattr(spin, name) for name in ("epoch", "f0", "f1", "f2")}
    if spin.higher:
        settings["higher"] = list(spin.higher)
    if spin.glitches:
        settings["glitches"] = [list(glitch) for glitch in spin.glitches]
    if spin.offsets:
        settings["offsets"] = [list(column) for column in spin.offsets]
    return settings
