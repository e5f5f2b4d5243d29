"""The mean polarisation in bins of anything."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import contours, significance, stokes
from .. import gti as gtis
from ..caveats import warn, with_caveats
from ..events.cube import Axis, StokesCube, stokes_cube
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..events.state import EventState
from ..exceptions import (
    InsufficientDataError,
    InvalidArgumentError,
    UnsupportedOperationError,
)
from ..journal.table import JournalTable, Printable
from ..phasors.doubts import check_pulse
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.plotting import Drawn, Panels
from ..timing import phase_ranges
from ..timing.ephemeris import Ephemeris, as_settings, on_clock_of, orbital_ephemeris
from ..timing.orbit import BinaryOrbit
from . import axes, blocks, edges, lightcurve, limits, phases, plots
from .constancy import ConstancyTest, constancy
from .journal import bins_for_journal
from .plots import Variable
from .sample import EventSample

MEASURED = ("q", "q_err", "u", "u_err", "pd", "pd_err", "pa", "pa_err", "mdp99")
_WORDS = ("time", "energy", "rate", "hardness")
By = str | BinaryOrbit | Ephemeris | axes.Function


@dataclass(init=False, repr=False, eq=False)
class BinnedPolarization(Result, Printable):
    """The mean polarisation in bins of time, energy, brightness, hardness, phase or a function.

    A bin with no events, or whose net counts are under 3 sigma above the background, is NaN.

    Parameters
    ----------
    events : PolarimetricEventList
        Their track weights and background apply, if they have any.
    by : {"time", "energy", "rate", "hardness"}, BinaryOrbit, Ephemeris or callable
        An orbit's phase is zero at its ``t90``. A function takes arrays of time in seconds and
        energy in keV, and gives one number for each event.
    bins : int, array_like or "blocks"
        A count gives bins of equal weight, or of equal width for a phase. Edges are in seconds
        since ``mjdref``, keV, counts/s or cycles. ``"blocks"`` lets the data choose bins of time.
    dt : float, optional
        For rate and hardness, the light curve's bin in seconds. By default about 400 counts.
    hardness : ((float, float), (float, float))
        The soft and the hard band, in keV. Hardness is the hard counts over the soft.
    mu_weighted : bool
        As in `PolarimetricEventList.polarization`.
    false_alarm : float
        For blocks, the chance that a steady source is split; from 0.001 to 0.1.

    Attributes
    ----------
    edges, center : numpy.ndarray
        The bins' edges, and the mean of the variable in each.
    exposure : numpy.ndarray
        Each bin's good time in seconds; all of it, where the bins depend on energy.
    rate, rate_err : numpy.ndarray
        Net counts per second of ``exposure``, summed over detectors.
    q, u, pd, pa : numpy.ndarray
        Fractions, and radians for ``pa``, each with ``_err``. These are the raw values: where a
        bin is not `detected`, its PD is biased high and its PA means nothing.
    mdp99 : numpy.ndarray
        The PD that noise alone exceeds 1% of the time.
    p_value, sigma : numpy.ndarray
        The chance of so high a PD from an unpolarised source, and its two-sided sigma.
    pd_limit : numpy.ndarray
        The 99% upper limit on PD, valid in any bin.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> events = sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 5000, 100, rng=1)
    >>> turned = sp.reinject(events, lambda time, energy: (0.3, 1.0 * (time > 2e8 + 2000)), rng=1)
    >>> binned = sp.BinnedPolarization(turned, "time", "blocks")
    >>> binned.pa.round(1).tolist(), int((binned.edges[1] - 2e8).round(-2))
    ([0.0, 1.0], 2000)
    """

    edges: np.ndarray
    center: np.ndarray
    exposure: np.ndarray
    rate: np.ndarray
    rate_err: np.ndarray
    q: np.ndarray
    q_err: np.ndarray
    u: np.ndarray
    u_err: np.ndarray
    pd: np.ndarray
    pd_err: np.ndarray
    pa: np.ndarray
    pa_err: np.ndarray
    mdp99: np.ndarray
    p_value: np.ndarray
    sigma: np.ndarray
    pd_limit: np.ndarray
    _null_err: np.ndarray  # see `stokes.error_if_constant`
    _search_log_p: float | None
    _gti: np.ndarray
    _intervals: np.ndarray | None  # rows of (start, stop, bin)
    _event_mean: np.ndarray  # see `event_mean_of`
    _sample: EventSample | None

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        by: By = "time",
        bins: int | str | ArrayLike = 10,
        *,
        dt: float | None = None,
        hardness: Sequence[ArrayLike] = ((2, 4), (4, 8)),
        mu_weighted: bool = True,
        false_alarm: float = 0.01,
    ) -> None:
        observation = Observation.of(events)
        settings: dict[str, Any] = {"by": _name(by), "mu_weighted": bool(mu_weighted)}
        if isinstance(bins, str):
            settings["bins"] = checks.choice("bins", bins, ("blocks",))
            settings["false_alarm"] = checks.number("false_alarm", false_alarm, "", 1e-3, 0.1)
            if settings["by"] != "time":
                raise InvalidArgumentError("bins='blocks' is for by='time' alone")
            cube, search_log_p = _blocks(observation, mu_weighted, settings["false_alarm"])
        else:
            wanted = edges.checked(bins, Variable.of(settings).unit.replace("ct/s", "1/s"))
            settings["bins"] = wanted if isinstance(wanted, int) else wanted.tolist()
            axis, axis_settings = _axis(observation, by, wanted, dt, hardness, mu_weighted)
            settings |= axis_settings
            cube = stokes_cube(observation, axis, mu_weighted=mu_weighted)
            _count_unbinned(cube, settings)
            search_log_p = None
        (axis,) = cube.axes
        mean = cube.mean()
        cube.warn_of_blanks()

        self.settings = settings
        self.provenance = observation.provenance
        self.edges = axis.edges
        self.center = axis.center
        self.exposure = cube.exposure()
        self.rate, self.rate_err = cube.rate()
        measured = np.isfinite(mean.q_err)
        for name in MEASURED:
            setattr(self, name, np.where(measured, getattr(mean, name), np.nan))
        self.p_value = np.where(measured, np.exp(mean.log_p), np.nan)
        self.sigma = np.where(measured, significance.sigma(mean.log_p), np.nan)
        self.pd_limit = limits.pd_limit(self.pd, mean.unpolarized_err, cube.scale_err())
        self._null_err = cube.error_if_constant()
        self._search_log_p = search_log_p
        self._gti = observation.gti
        self._intervals = axis.intervals
        self._event_mean = axis.center
        if settings["by"] == "time":
            self._event_mean = axes.mean_times(observation, axis, mu_weighted)
        self._sample = EventSample.of(observation)

    def _pack(self) -> State:
        return {
            "_null_err": self._null_err,
            "_search_log_p": self._search_log_p,
            "_gti": self._gti,
            "_pieces": self._intervals,
            "_event_mean": self._event_mean,
            "_sample": self._sample and self._sample._asdict(),
        }

    def _unpack(self, state: State) -> None:
        self._null_err = state["_null_err"]
        self._search_log_p = state["_search_log_p"]
        self._gti = state["_gti"]
        self._intervals = state["_pieces"]
        self._event_mean = state["_event_mean"]
        self._sample = EventSample.from_state(state["_sample"])

    @property
    def detected(self) -> np.ndarray:
        """True where a bin's polarisation is detected at 99% confidence.

        None is, unless the source is found polarised after trials, in one bin or in all together.
        """
        return stokes.detected(self.q + 1j * self.u, significance.log_p_of(self.sigma))

    def null_test(self) -> ConstancyTest:
        """Test whether the polarisation is the same in all bins.

        For blocks the p-value allows for the search.

        Returns
        -------
        ConstancyTest
        """
        return constancy(
            self.center,
            np.array([self.q, self.u]),
            self._null_err,
            self.settings,
            self.provenance,
            self._search_log_p,
        )

    def gti(self, i: int) -> np.ndarray:
        """One bin's good time, to give to `PolarimetricEventList.select`.

        Parameters
        ----------
        i : int
            The bin, counted from zero.

        Returns
        -------
        numpy.ndarray
            [start, stop] pairs, in seconds since ``mjdref``.
        """
        size = self.center.size
        by = self.settings["by"]
        i = checks.integer("i", i, -size, size - 1) % size
        if "ephemeris" in self.settings:
            ephemeris = Ephemeris(**self.settings["ephemeris"])
            return phase_ranges.good_time(ephemeris, self._gti, *self.edges[i : i + 2])
        if by == "energy":
            return self._gti.copy()
        if self._intervals is None:
            raise UnsupportedOperationError(
                "these bins have no good time of their own: the function depends on energy, or "
                "changes too fast to trace; for a phase, bin by an Ephemeris"
            )
        if by in ("rate", "hardness") and EventState.from_record(self.provenance).had_background:
            warn(
                "biased_intervals",
                f"these intervals go by all the detectors' {by}, background included, which biases "
                "a PD measured in them; this result's own bins are free of that",
            )
        return gtis.of_label(self._intervals, i)

    def _journal_table(self) -> JournalTable:
        return bins_for_journal(self.to_table())

    def to_table(self) -> Table:
        """A row for each bin.

        A bin that is not `detected` has NaN for PD and PA, and a ``pd_limit`` instead.
        """
        variable = Variable.of(self.settings)
        detected = self.detected
        columns: dict[str, tuple[ArrayLike, str]] = {
            variable.name: (self.center, variable.unit),
            f"{variable.name}_low": (self.edges[:-1], variable.unit),
            f"{variable.name}_high": (self.edges[1:], variable.unit),
            "exposure": (self.exposure, "s"),
            "rate": (self.rate, "ct/s"),
            "rate_err": (self.rate_err, "ct/s"),
        }
        for name in ("q", "q_err", "u", "u_err"):
            columns[name] = (getattr(self, name), "")
        for name, unit in (("pd", ""), ("pd_err", ""), ("pa", "rad"), ("pa_err", "rad")):
            columns[name] = (np.where(detected, getattr(self, name), np.nan), unit)
        columns["pd_limit"] = (limits.limit_column(self.pd_limit, detected), "")
        for name in ("mdp99", "p_value", "sigma"):
            columns[name] = (getattr(self, name), "")
        return self._table(columns)

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw rate, PD and PA against the binning variable, with limits as arrows.

        PA is unwrapped, so that a rotation shows as a line. With no detection its panel is hidden.

        Parameters
        ----------
        ax : three matplotlib.axes.Axes, optional
            Where to draw. One axes gets PD alone.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plots.draw_bins(self.to_table(), ax)

    def plot_contours(self, ax: Axes | None = None, *, bins: Sequence[int] | None = None) -> Axes:
        """Draw each bin's 50, 90, 99 and 99.9% confidence regions of PD and PA.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default new polar axes, with north up and east to the left.
        bins : list of int, optional
            Which bins to draw. By default all.

        Returns
        -------
        matplotlib.axes.Axes
        """
        size = self.center.size
        names = Variable.of(self.settings).bin_names(self.edges)
        listed = range(size) if bins is None else np.atleast_1d(bins)
        chosen = [checks.integer("bins", i, -size, size - 1) for i in listed]
        return contours.draw(
            ax,
            [
                contours.Measurement(self.q[i], self.u[i], self.q_err[i], self.u_err[i], names[i])
                for i in chosen
            ],
        )

    def _describe(self) -> str:
        kind = "block" if self.settings["bins"] == "blocks" else "bin"
        count = f"1 {kind}" if self.center.size == 1 else f"{self.center.size} {kind}s"
        text = f"{count} of {self.settings['by']}, {self.detected.sum()} with a detected PD"
        if np.isfinite(self._null_err).sum() > 1 or kind == "block":
            text += f", {self.null_test().sigma:.1f} sigma from constant"
        return text


def event_mean_of(binned: BinnedPolarization) -> np.ndarray:
    """The weighted mean of the variable over each bin's events.

    That is ``center``, except in bins of time, whose centre is that of their good time.
    """
    return binned._event_mean


def sample_of_bins(binned: BinnedPolarization) -> EventSample | None:
    """A few of its events, unless it is from an old file."""
    return binned._sample


def _name(by: object) -> str:
    """What the settings call the binning variable."""
    if isinstance(by, BinaryOrbit):
        return "orbital phase"
    if isinstance(by, Ephemeris):
        return "pulse phase"
    if callable(by):
        return "function"
    if not isinstance(by, str) or by not in _WORDS:
        raise InvalidArgumentError(
            f"by must be {', '.join(map(repr, _WORDS))}, a BinaryOrbit, an Ephemeris or a function "
            f"of (time, energy); got {by!r:.60}"
        )
    return by


def _axis(
    observation: Observation,
    by: By,
    bins: edges.Bins,
    dt: float | None,
    hardness: Sequence[ArrayLike],
    mu_weighted: bool,
) -> tuple[Axis, dict[str, object]]:
    """The axis that the user asks for, and the further settings that made it."""
    if isinstance(by, BinaryOrbit | Ephemeris):
        if isinstance(by, BinaryOrbit):
            ephemeris = orbital_ephemeris(by, observation.mjdref)
        else:
            ephemeris = on_clock_of(observation, by)
        axis = phases.phase_axis(observation, ephemeris, bins)
        if isinstance(by, Ephemeris):
            check_pulse(observation, ephemeris)
        return axis, {"ephemeris": as_settings(ephemeris)}
    if callable(by):
        return axes.function_axis(observation, by, bins, mu_weighted), {}
    if by == "time":
        return axes.time_axis(observation, bins, mu_weighted), {}
    if by == "energy":
        return axes.energy_axis(observation, bins, mu_weighted), {}
    dt = lightcurve.default_dt(observation) if dt is None else checks.positive("dt", dt, "s")
    if by == "rate":
        return lightcurve.light_curve_axis(observation, bins, mu_weighted, dt, None), {"dt": dt}
    if not np.iterable(hardness) or len(hardness) != 2:
        raise InvalidArgumentError("hardness must be two bands, such as ((2, 4), (4, 8))")
    bands = [checks.interval("a band of hardness", band, "keV") for band in hardness]
    axis = lightcurve.light_curve_axis(observation, bins, mu_weighted, dt, bands)
    return axis, {"dt": dt, "hardness": [list(band) for band in bands]}


def _blocks(
    observation: Observation, mu_weighted: bool, false_alarm: float
) -> tuple[StokesCube, float]:
    """The sums in Bayesian blocks of time, and the log p of the search for them."""
    weights = edges.weights_of(observation, mu_weighted)
    n_cells = blocks.cell_count(weights.sum(), weights @ weights)
    cell_axis = axes.time_axis(observation, axes.time_edges(observation, weights, n_cells))
    cells = stokes_cube(observation, cell_axis, mu_weighted=mu_weighted).sums
    variance = (cells.aq_aq + cells.au_au) / 2
    found = blocks.find_blocks(cells.w, cells.aq + 1j * cells.au, variance, false_alarm)
    block_axis = axes.time_axis(observation, cell_axis.edges[np.r_[found.starts, -1]])
    return StokesCube(observation, (block_axis,), cells.runs(found.starts)), found.log_p


def _count_unbinned(cube: StokesCube, settings: dict[str, Any]) -> None:
    """Record the events that are in no bin. Warn of them unless the user chose the edges."""
    observation = cube.observation
    (axis,) = cube.axes
    n_binned = int(cube.sums.n_events.sum())
    if n_binned == 0:
        unit = Variable.of(settings).unit
        message = f"no event lies between the edges, {axis.edges[0]:.12g} to "
        message += f"{axis.edges[-1]:.12g} {unit}".strip()
        if settings["by"] == "time":
            gti = observation.gti
            message += f"; the good time runs from {gti[0, 0]:.12g} to {gti[-1, 1]:.12g} s"
        raise InsufficientDataError(message)
    n_missed = observation.count_source_events() - n_binned
    if n_missed == 0:
        return
    observation.provenance.setdefault("dropped", {})["outside the bins"] = n_missed
    if isinstance(settings["bins"], int):
        message = f"left out {n_missed:,} events that have no finite {settings['by']}"
        if settings["by"] == "hardness":
            message += "; raise dt"
        warn("events_left_out", message)
