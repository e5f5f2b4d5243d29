"""A pulsar's spin."""

import dataclasses
import math
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import significance
from ..caveats import warn
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError, InvalidFileError
from ..ixpe import mission
from ..stokes import Reals
from ..support import checks
from ..support.files import PathLike, existing_file
from . import search
from .orbit import BinaryOrbit
from .parfile import read_parfile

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
            return cls.from_mjd(
                **read_parfile(path, checks.number("mjdref", mjdref)), mjdref=mjdref
            )
        except (InvalidArgumentError, ArithmeticError) as error:
            raise InvalidFileError(f"{path} gives no usable ephemeris: {error}") from error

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
        return np.asarray(found)[()]

    def z_squared(self, events: PolarimetricEventList, *, n_harmonics: int = 1) -> float:
        """The Z² statistic of the events' phases, which is about ``2 n_harmonics`` for no pulse."""
        n_harmonics = checks.integer("n_harmonics", n_harmonics, 1, _MAX_HARMONICS)
        observation = Observation.of(events, subtract=False)
        phase = on_clock_of(observation, self).phase
        sums, n_events = search.harmonic_sums(observation, phase, n_harmonics, 1)
        return float(2 / n_events * np.sum(np.abs(sums) ** 2))

    def refine(
        self,
        events: PolarimetricEventList,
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
        observation = Observation.of(events, subtract=False)
        span = observation.gti[-1, 1] - observation.gti[0, 0]
        f1_window = checks.number("f1_window", f1_window, "Hz/s", low=0)
        usual = 5 / span + f1_window * span / 2
        window = min(
            usual if window is None else checks.positive("window", window, "Hz"), self.f0 / 2
        )
        spin = on_clock_of(observation, self)
        offset, f1, z_squared = search.best_offsets(
            observation, spin.phase, n_harmonics, window, f1_window
        )
        trials = max(4 * n_harmonics * window * span, 1) * max(n_harmonics * f1_window * span**2, 1)
        if significance.chi2_log_p(z_squared, 2 * n_harmonics) + np.log(trials) > np.log(1e-3):
            warn(
                "no_pulse",
                f"no pulse stands out within {window:.2g} Hz of f0 (Z² = {z_squared:.1f})",
            )
        elif abs(offset) > 0.99 * window:
            warn("search_edge", "the best frequency is at the edge of the search; widen the window")
        elif abs(f1) > 0.99 * f1_window:
            warn("search_edge", "the best f1 is at the edge of the search; widen f1_window")
        since = observation.gti[0, 0] + span / 2 - spin.epoch
        return dataclasses.replace(self, f0=self.f0 + offset - f1 * since, f1=self.f1 + f1)

    def __repr__(self) -> str:
        rates = f", f1 {self.f1:g} Hz/s" * bool(self.f1) + f", f2 {self.f2:g} Hz/s2" * bool(self.f2)
        orbit = ", with an orbit" * (self.orbit is not None)
        orbit += f", {len(self.glitches)} glitches" * bool(self.glitches)
        return f"<Ephemeris: f0 {self.f0:.12g} Hz{rates}, epoch {self.epoch:.6f} s{orbit}>"


def _glitch(numbers: Sequence[float]) -> tuple[float, ...]:
    found = checks.array("a glitch", numbers)
    if found.ndim != 1 or not 2 <= found.size <= 7 or not np.isfinite(found).all():
        raise InvalidArgumentError(f"a glitch must be 2 to 7 finite numbers; got {numbers!r:.60}")
    *steps, decaying, decay_time = np.pad(found, (0, 7 - found.size)).tolist()
    if decaying and decay_time <= 0:
        raise InvalidArgumentError("a glitch that decays needs a positive decay time")
    return (*steps, decaying, decay_time if decaying else 1.0)


def _taylor(since: np.ndarray, derivatives: Sequence[float]) -> np.ndarray:
    """The series with these derivatives at zero, by Horner's rule."""
    total = derivatives[-1] / math.factorial(len(derivatives) - 1) * since
    for order in range(len(derivatives) - 2, 0, -1):
        total += derivatives[order] / math.factorial(order)  # in place: this runs on every event
        total *= since
    total += derivatives[0]
    return total


def cycles(spin: Ephemeris, time: np.ndarray) -> np.ndarray:
    """Cycles since the epoch."""
    count = _taylor(time - spin.epoch, (0, spin.f0, spin.f1, spin.f2, *spin.higher))
    for start, *steps, decaying, decay_time in spin.glitches:
        since = np.maximum(time - start, 0)
        recovered = -decaying * decay_time * np.expm1(-since / decay_time)
        count = count + (time > start) * (_taylor(since, steps) + recovered)
    return count


def on_clock_of(observation: Observation, spin: Ephemeris) -> Ephemeris:
    """The same ephemeris, counted from the events' ``mjdref``."""
    if spin.orbit is not None and "binary_orbit" not in observation.provenance:
        warn(
            "orbit_not_removed",
            "the ephemeris has an orbit that is still in the times; use events.deorbit first",
        )
    if spin.position is not None and observation.mjdref and not observation.barycentric:
        warn(
            "not_barycentred",
            "the ephemeris is for barycentred times, but these are local; use events.barycenter",
        )
    if spin.mjdref is None or observation.mjdref == 0:
        return spin
    shift = (spin.mjdref - observation.mjdref) * 86400
    glitches = [(start + shift, *steps) for start, *steps in spin.glitches]
    return dataclasses.replace(
        spin, epoch=spin.epoch + shift, mjdref=observation.mjdref, glitches=glitches
    )


def as_settings(spin: Ephemeris) -> dict[str, object]:
    """The arguments that rebuild the spin."""
    lists = {"higher": list(spin.higher), "glitches": list(map(list, spin.glitches))}
    numbers = {name: getattr(spin, name) for name in ("epoch", "f0", "f1", "f2")}
    return numbers | {name: values for name, values in lists.items() if values}
