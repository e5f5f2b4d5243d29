"""A pulse's phase through an observation."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from ... import gti as gtis
from ...caveats import warn, with_caveats
from ...events.eventlist import PolarimetricEventList
from ...events.observation import Observation
from ...exceptions import InsufficientDataError
from ...phasors.drift import kept_by_fold, loss_in_words
from ...phasors.sums import Blocks, Sums, read_sums
from ...storage.migrations import State
from ...storage.results import Result
from ...support import checks, plotting
from ...support.plotting import Drawn, Panels
from ...timing.ephemeris import Ephemeris, as_settings, cycles, on_clock_of
from . import timing
from .ephemerides import packed, unpacked, with_offsets, with_orbit_applied
from .follow import Verdict, follow
from .phaseogram import Phaseogram
from .smoothing import Offsets

_HARMONICS = 6
_MOST_BLOCKS = 2**15
_FEWEST_CYCLES = 8
_MOST_FITTED_POINTS = 2048
_MOST_ROWS = 200
_ROW_ERROR = 0.025  # cycles: what the table's rows aim for
_LARGEST_ROW_ERROR = 0.08
# Of a track's own Z², what the held-out events must keep. Two like peaks are more easily swapped.
_LEAST_SHARE = 0.8
_LEAST_SHARE_OF_TWIN_PEAKS = 0.9
_FAINT = 100.0  # Z²: with less, a track may hold the pulse for only part of the time


@dataclass(init=False, repr=False, eq=False)
class PulseTrack(Result):
    """Follow a pulse's phase from a rough ephemeris.

    The phase may wander with spin noise, or with an orbit that is unknown or slightly wrong. The
    frequency may be off by 0.4% or 64 Fourier bins, whichever is more, but by no more than 6% or
    4,096 bins. Where the pulse is not seen, as in an eclipse, the phase is a smooth guess.
    Only the times are used, so tests of the polarisation stay valid.

    Parameters
    ----------
    events : PolarimetricEventList
        Best barycentred. One detector is enough.
    ephemeris : Ephemeris
        The rough spin. If it has an orbit that is still in the times, that orbit is allowed for.

    Attributes
    ----------
    ephemeris : Ephemeris
        The one to fold these events on. Its ``offsets`` hold the track, and any orbit that is
        still in the times, so it is good for no other times.
    followed : bool
        False if no track did better than the given ephemeris, whose phases are then kept.
    time, offset, offset_err : numpy.ndarray
        At times in seconds, the cycles that must be added to the given phase to hold the pulse
        still. These are independent measurements, and times with no clear pulse have none.
    z_squared, z_squared_before : float
        Z² on the track and on the given ephemeris, of ``n_harmonics`` harmonics. For the first,
        each detector is folded on the track of the others, so tuning adds nothing to it. With
        fewer than three detectors, or with red noise, thirds of the events take their place.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.FoldedPulsar.her_x1()
    >>> events = sp.simulate_observation(source, exposure=10_000, rate=5, rng=1)
    >>> track = sp.PulseTrack(events, sp.Ephemeris(events.time[0], 0.807))
    >>> print(f"{track.fit('f0').f0:.5f} Hz")
    0.80795 Hz
    """

    time: np.ndarray
    offset: np.ndarray
    offset_err: np.ndarray
    followed: bool
    n_harmonics: int
    z_squared: float
    z_squared_before: float
    _tracked: Ephemeris
    _start: Ephemeris  # what a fit starts from: no offsets, and the orbit that applies
    _arrivals: timing.Arrivals
    _slip: float  # the cycles that a gap may have lost
    _curve: np.ndarray  # the track: (time and offset, point)
    _phaseogram: Phaseogram

    @with_caveats
    def __init__(self, events: PolarimetricEventList, ephemeris: Ephemeris) -> None:
        checks.instance("ephemeris", ephemeris, Ephemeris)
        observation = Observation.of(events, subtract=False)
        gti = observation.gti
        orbit = ephemeris.orbit
        if orbit is not None and not observation.deorbited:
            given = on_clock_of(observation, dataclasses.replace(ephemeris, orbit=None))
            spin = with_orbit_applied(given, orbit, gti, observation.mjdref)
        else:
            given = spin = on_clock_of(observation, ephemeris)
            orbit = observation.state.binary_orbit or orbit
        blocks = Blocks.covering(gti, spin, _MOST_BLOCKS)
        grouped = read_sums(observation, spin, blocks, _HARMONICS)
        sums = grouped.of_groups()
        if (filled := np.count_nonzero(sums.variance[0])) < _FEWEST_CYCLES:
            raise InsufficientDataError(
                f"a track needs events in at least {_FEWEST_CYCLES} cycles; these are in {filled}"
            )
        verdict = follow(grouped, blocks.reach, gti)
        applied = verdict.applied(sums.time)
        _warn_of_what_is_left(verdict, sums.shifted(applied), blocks.reach)
        _warn_of_gaps(verdict, gti)

        self.settings = {"ephemeris": as_settings(given)}
        self.provenance = observation.provenance
        self.followed = verdict.followed
        self.n_harmonics = verdict.n_harmonics
        self.z_squared = verdict.z_squared
        self.z_squared_before = verdict.z_squared_before
        rows = _rows(verdict, gti)
        self.time = rows.time
        self.offset = rows.value
        self.offset_err = rows.weight**-0.5
        self._tracked = spin
        if verdict.followed:
            self._tracked = with_offsets(spin, verdict.smoother.knots, verdict.applied)
        self._start = dataclasses.replace(given, offsets=None, orbit=orbit, errors=None)
        self._arrivals = _arrivals(verdict, spin, self._start, observation)
        self._slip = verdict.slip
        self._curve = _curve(verdict, gti)
        self._phaseogram = Phaseogram.of(sums, applied, self.n_harmonics, gti)

    def _pack(self) -> State:
        return {
            "_tracked": packed(self._tracked),
            "_start": packed(self._start),
            "_arrivals": self._arrivals._asdict(),
            "_slip": self._slip,
            "_curve": self._curve,
            "_phaseogram": self._phaseogram._asdict(),
        }

    def _unpack(self, state: State) -> None:
        self._tracked = unpacked(state["_tracked"])
        self._start = unpacked(state["_start"])
        self._arrivals = timing.Arrivals(**state["_arrivals"])
        self._slip = state["_slip"]
        self._curve = state["_curve"]
        self._phaseogram = Phaseogram(**state["_phaseogram"])

    @property
    def ephemeris(self) -> Ephemeris:
        """The spin that follows the phase."""
        return self._tracked

    def fit(self, names: str | Iterable[str]) -> Ephemeris:
        """Fit a spin and an orbit to the measured phases.

        The orbit starts from the one that was taken out of the events, or else from that of the
        given ephemeris. Its period and shape stay fixed, as does the epoch. The answer is the
        whole orbit, not a correction. So apply it to events that still hold theirs:
        ``PulseProfile(barycentred.deorbit(fitted.orbit), fitted)``.

        Parameters
        ----------
        names : str or list of str
            Any of ``"f0"``, ``"f1"``, ``"f2"``, ``"asini"`` and ``"t90"``.

        Returns
        -------
        Ephemeris
            With no offsets, and so with its own phase zero. ``errors`` has the 1 sigma errors, in
            Hz, Hz/s, Hz/s², light-seconds and days. Where the phases stray from the fit, the errors
            are scaled up, with a warning.
        """
        names = timing.checked_names(names)
        if self._arrivals.time.size == 0:
            raise InsufficientDataError("no pulse was found, so there are no phases to fit")
        return timing.fit(self._arrivals, self._start, names, self._slip)

    def to_table(self) -> Table:
        """A row for each measured offset, in cycles."""
        return self._table(
            {
                "time": (self.time, "s"),
                "offset": (self.offset, ""),
                "offset_err": (self.offset_err, ""),
            }
        )

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the phaseogram before and after, and the offsets, on three axes, and return them.

        Given one axes, draw only the phaseogram after.
        """
        axes = plotting.panels(ax, 3, height=1.7)
        start = self._phaseogram.edges[0]
        if axes.size == 1:
            self._phaseogram.draw(axes[0], tracked=True)
        else:
            self._phaseogram.draw(axes[0], tracked=False)
            self._phaseogram.draw(axes[1], tracked=True)
            elapsed = (self.time - start) / 1000
            style = plotting.POINTS | {"color": "0.7"}  # so that the curve shows over them
            axes[2].errorbar(elapsed, self.offset, self.offset_err, **style)
            curve_elapsed = (self._curve[0] - start) / 1000
            axes[2].plot(curve_elapsed, self._curve[1], color=plotting.RED, zorder=3)
            axes[2].set_ylabel("Offset (cycles)")
        axes[-1].set_xlabel("Time since the start (ks)")
        return plotting.drawn(axes)

    def _describe(self) -> str:
        before = f"Z²({self.n_harmonics}) {self.z_squared_before:.0f}"
        if self._arrivals.time.size == 0:
            return f"no pulse; {before}"
        if not self.followed:
            return f"the ephemeris is left as it is; {before}"
        drift = np.ptp(self._curve[1])
        return (
            f"followed a drift of {drift:.2f} cycles; {before} before, {self.z_squared:.0f} after"
        )


def _warn_of_what_is_left(verdict: Verdict, tracked: Sums, reach: float) -> None:
    tuned = tracked.z_squared()[: verdict.n_harmonics].sum()
    least_share = _LEAST_SHARE_OF_TWIN_PEAKS if verdict.slip < 1 else _LEAST_SHARE
    if verdict.followed and verdict.z_squared < max(least_share * tuned, _FAINT):
        warn(
            "faint_track",
            f"the pulse is barely strong enough to follow: Z² is {tuned:.0f} on the track, but "
            f"{verdict.z_squared:.0f} for events that it was not fitted to. A fold's flux will "
            "look "
            "too sharp, and a swing of PD or PA may be smeared; start from the orbit, if it is "
            "known",
        )
    if (kept := kept_by_fold(tracked, reach)) is not None:
        warn(
            "phase_drift",
            f"the pulse still drifts, so a fold loses {loss_in_words(kept)} of its amplitude: it "
            "is too faint, too fast or too far off to follow. Start from a closer frequency, or "
            "from the orbit",
        )
    if verdict.track is None:
        warn(
            "no_pulse",
            "no pulse was found near this ephemeris, which is left as it is; PulseSearch looks "
            "more widely",
        )


def _warn_of_gaps(verdict: Verdict, gti: np.ndarray) -> None:
    if verdict.doubtful_gaps.size == 0:
        return
    start, stop = max(verdict.doubtful_gaps - gti[0, 0], key=np.ptp) / 1000
    where = f"from {start:.4g} to {stop:.4g} ks after the start"
    if len(verdict.doubtful_gaps) > 1:
        where += f", and in {len(verdict.doubtful_gaps) - 1} more"
    if verdict.slip < 1:
        effect = "The two peaks are too alike to tell apart, so a fold may mix them"
    else:
        effect = "That does a fold little harm, but the track's frequency there means little"
    lost = "half a cycle" if verdict.slip < 1 else "a cycle"
    warn("cycle_count", f"{lost} may have been lost in the gap in the pulse {where}. {effect}")


def _averaged(verdict: Verdict, measured: Offsets, label: np.ndarray) -> Offsets:
    """Mean offsets by label. They are taken about the track, so its bends do not bias them."""
    about_track = measured._replace(value=measured.value - verdict.offset_at(measured.time))
    means = about_track.averaged(label)
    return means._replace(value=means.value + verdict.offset_at(means.time))


def _rows(verdict: Verdict, gti: np.ndarray) -> Offsets:
    """The offsets in equal bins of time, as many as can be well measured."""
    if verdict.track is None:
        return Offsets(*np.empty((3, 0)))
    measured = verdict.track.measured.where(verdict.track.measured.weight > 0)
    count = np.clip(measured.weight.sum() * _ROW_ERROR**2, 1, _MOST_ROWS).astype(int)
    length = min(np.ptp(gti), 2 * gtis.exposure(gti)) / count
    rows = _averaged(verdict, measured, (measured.time - gti[0, 0]) // length)
    return rows.where(rows.weight >= min(_LARGEST_ROW_ERROR**-2, rows.weight.max()))


def _curve(verdict: Verdict, gti: np.ndarray) -> np.ndarray:
    """The track to draw. It may run far off before the pulse is first seen, or after it is last."""
    ends = gti[[0, -1], [0, 1]]
    if verdict.track is not None:
        ends = verdict.track.measured.time[verdict.track.clear][[0, -1]]
    time = np.linspace(ends[0], ends[1], max(2 * verdict.smoother.size, 200))
    return np.array([time, verdict.applied(time)])


def _arrivals(
    verdict: Verdict, spin: Ephemeris, start: Ephemeris, observation: Observation
) -> timing.Arrivals:
    """The phases that a fit needs, from the stretches with a clear pulse."""
    points = Offsets(*np.empty((3, 0)))
    gaps = verdict.doubtful_gaps.mean(axis=1)
    if (track := verdict.track) is not None:
        measured = track.measured.where(track.clear)
        length = -(-track.clear.size // _MOST_FITTED_POINTS)
        label = np.flatnonzero(track.clear) // length + np.searchsorted(gaps, measured.time)
        points = _averaged(verdict, measured, label)
    time = points.time
    if observation.deorbited and start.orbit is not None:
        time = timing.arrival_times(time, start.orbit, observation.mjdref)
    return timing.Arrivals(
        time=time,
        cycles=cycles(spin, points.time) + points.value,
        weight=points.weight,
        segment=np.searchsorted(gaps, points.time),
        mjdref=observation.mjdref,
    )
