"""The mean polarisation in bins of anything."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import contours, significance, stokes
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..events.polarization import means_of, stokes_in_bins
from ..exceptions import (
    InsufficientDataError,
    InvalidArgumentError,
    UnsupportedOperationError,
)
from ..modulus import modulus_limit
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.plotting import Drawn, Panels
from ..timing.ephemeris import Ephemeris, as_settings, on_clock_of
from ..timing.orbit import BinaryOrbit
from . import blocks, edges, lightcurve, phases, plots, variables
from .constancy import ConstancyTest, constancy, null_errors
from .edges import Binning, Bins
from .plots import Variable

CONFIDENCE = 0.99
MEASURED = ("q", "q_err", "u", "u_err", "pd", "pd_err", "pa", "pa_err", "mdp99")
_WORDS = ("time", "energy", "rate", "hardness")


@dataclass(init=False, repr=False, eq=False)
class BinnedPolarization(Result):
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
    _null_err: np.ndarray
    _search_log_p: float | None
    _gti: np.ndarray
    _pieces: np.ndarray | None

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        by: str | BinaryOrbit | Ephemeris | variables.Function = "time",
        bins: int | str | ArrayLike = 10,
        *,
        dt: float | None = None,
        hardness: Sequence[ArrayLike] = ((2, 4), (4, 8)),
        mu_weighted: bool = True,
        false_alarm: float = 0.01,
    ) -> None:
        observation = Observation.of(events)
        self.settings = {"by": _name(by), "mu_weighted": bool(mu_weighted)}
        self.provenance, self._search_log_p = observation.provenance, None
        if isinstance(bins, str):
            self.settings["bins"] = checks.choice("bins", bins, ("blocks",))
            self.settings["false_alarm"] = checks.number("false_alarm", false_alarm, "", 1e-3, 0.1)
            binning, sums = self._blocks(observation)
        else:
            wanted = edges.checked(bins, Variable.of(self.settings).unit.replace("ct/s", "1/s"))
            self.settings["bins"] = wanted if isinstance(wanted, int) else wanted.tolist()
            binning = self._binning(observation, by, wanted, dt, hardness)
            sums = sums_of(observation, binning, mu_weighted)
            self._count_unbinned(observation, binning, sums, isinstance(wanted, int))
        self.edges, self.center, self.exposure = binning.edges, binning.center, binning.exposure
        self._gti, self._pieces = observation.gti, binning.pieces
        self._measure(sums, observation)

    def _binning(
        self,
        observation: Observation,
        by: str | BinaryOrbit | Ephemeris | variables.Function,
        bins: Bins,
        dt: float | None,
        hardness: Sequence[ArrayLike],
    ) -> Binning:
        mu_weighted = self.settings["mu_weighted"]
        if isinstance(by, BinaryOrbit | Ephemeris):
            clock = (
                on_clock_of(observation, by)
                if isinstance(by, Ephemeris)
                else phases.orbital_clock(by, observation)
            )
            self.settings["ephemeris"] = as_settings(clock)
            return phases.by_phase(observation, clock, bins)
        if callable(by):
            return variables.by_function(observation, by, bins, mu_weighted)
        if by in ("time", "energy"):
            cut = variables.by_time if by == "time" else variables.by_energy
            return cut(observation, bins, mu_weighted)
        dt = lightcurve.default_dt(observation) if dt is None else checks.positive("dt", dt, "s")
        self.settings["dt"], bands = dt, None
        if by == "hardness":
            if not np.iterable(hardness) or len(hardness) != 2:
                raise InvalidArgumentError("hardness must be two bands, such as ((2, 4), (4, 8))")
            bands = [checks.interval("a band of hardness", band, "keV") for band in hardness]
            self.settings["hardness"] = [list(band) for band in bands]
        return lightcurve.by_light_curve(observation, bins, mu_weighted, dt, bands)

    def _blocks(self, observation: Observation) -> tuple[Binning, stokes.StokesSums]:
        if self.settings["by"] != "time":
            raise InvalidArgumentError("bins='blocks' is for by='time' alone")
        mu_weighted = self.settings["mu_weighted"]
        weights = edges.weights_of(observation, mu_weighted)
        count = blocks.cell_count(weights.sum(), weights @ weights)
        cell_edges = variables.time_edges(observation, weights, count)
        cells = sums_of(
            observation, variables.by_time(observation, cell_edges, mu_weighted), mu_weighted
        )
        total, variance = cells.aq + 1j * cells.au, (cells.aq_aq + cells.au_au) / 2
        found = blocks.find_blocks(cells.w, total, variance, self.settings["false_alarm"])
        self._search_log_p = found.log_p
        chosen = cell_edges[np.r_[found.starts, -1]]
        return variables.by_time(observation, chosen, mu_weighted), cells.runs(found.starts)

    def _count_unbinned(
        self, observation: Observation, binning: Binning, sums: stokes.StokesSums, unasked: bool
    ) -> None:
        sign, parts = observation.columns.sign, observation.good_chunks()
        size = sum(np.count_nonzero(sign[s] > 0) if sign.size else s.stop - s.start for s in parts)
        missed = int(size - sums.n_events.sum())
        if missed == size:
            raise InsufficientDataError(
                f"no event lies between the edges, {binning.edges[0]:.12g} to "
                f"{binning.edges[-1]:.12g} {Variable.of(self.settings).unit}".strip()
                + (
                    f"; the good time runs from {observation.gti[0, 0]:.12g} to "
                    f"{observation.gti[-1, 1]:.12g} s" * (self.settings["by"] == "time")
                )
            )
        if missed:
            self.provenance.setdefault("dropped", {})["outside the bins"] = missed
        if missed and unasked:
            hint = "; raise dt" * (self.settings["by"] == "hardness")
            warn(
                "events_left_out",
                f"left out {missed:,} events that have no finite {self.settings['by']}{hint}",
            )

    def _measure(self, sums: stokes.StokesSums, observation: Observation) -> None:
        mean, background = means_of(observation, sums), observation.has_background
        blank = np.where(np.isfinite(mean.q_err), 1, np.nan)
        for name in MEASURED:
            setattr(self, name, blank * getattr(mean, name))
        self.rate, self.rate_err = net_rate(sums, self.exposure)
        self.p_value, self.sigma = (
            blank * np.exp(mean.log_p),
            blank * significance.sigma(mean.log_p),
        )
        self._null_err = null_errors(sums, background)
        # The net weight divides PD, so with a background its error is one of scale.
        relative = background * np.sqrt(sums.ww) / np.where(sums.w > 0, sums.w, np.inf)
        noise = mean.noise[:, None, None] ** 2 * np.eye(2)
        self.pd_limit = modulus_limit(self.pd, noise, relative, CONFIDENCE)
        warn_of_blanks(sums, mean, background)

    def _pack(self) -> State:
        packed = {"_null_err": self._null_err, "_search_log_p": self._search_log_p}
        return packed | {"_gti": self._gti, "_pieces": self._pieces}

    def _unpack(self, state: State) -> None:
        self._null_err, self._search_log_p = state["_null_err"], state["_search_log_p"]
        self._gti, self._pieces = state["_gti"], state["_pieces"]

    @property
    def detected(self) -> np.ndarray:
        """True where a bin's polarisation is detected at 99% confidence.

        None is, unless the source is found polarised after trials, in one bin or in all together.
        """
        return detections(self.p_value, self.q + 1j * self.u, self.mdp99)

    def null_test(self) -> ConstancyTest:
        """Test whether the polarisation is the same in all bins.

        For blocks the p-value allows for the search.

        Returns
        -------
        ConstancyTest
        """
        values, record = np.array([self.q, self.u]), (self.settings, self.provenance)
        return constancy(self.center, values, self._null_err, *record, self._search_log_p)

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
        size, by = self.center.size, self.settings["by"]
        i = checks.integer("i", i, -size, size - 1) % size
        if "ephemeris" in self.settings:
            clock = Ephemeris(**self.settings["ephemeris"])
            return phases.good_time(clock, self._gti, *self.edges[i : i + 2])
        if by == "energy":
            return self._gti.copy()
        if self._pieces is None:
            raise UnsupportedOperationError(
                "these bins have no good time of their own: the function depends on energy, or "
                "changes too fast to trace; for a phase, bin by an Ephemeris"
            )
        if by in ("rate", "hardness") and self.provenance.get("background"):
            warn(
                "biased_intervals",
                f"these intervals go by all the detectors' {by}, background included, which biases "
                "a PD measured in them; this result's own bins are free of that",
            )
        return self._pieces[self._pieces[:, 2] == i, :2]

    def to_table(self) -> Table:
        """A row for each bin.

        A bin that is not `detected` has NaN for PD and PA, and a ``pd_limit`` instead.
        """
        variable, shown = Variable.of(self.settings), np.where(self.detected, 1, np.nan)
        places = {"": self.center, "_low": self.edges[:-1], "_high": self.edges[1:]}
        columns: dict[str, tuple[ArrayLike, str]] = {
            variable.name + end: (values, variable.unit) for end, values in places.items()
        }
        columns["exposure"] = (self.exposure, "s")
        for name, unit in {"rate": "ct/s", "q": "", "u": "", "pd": "", "pa": "rad"}.items():
            factor = shown if name in ("pd", "pa") else 1
            columns |= {key: (factor * getattr(self, key), unit) for key in (name, f"{name}_err")}
        columns["pd_limit"] = (np.where(self.detected, np.nan, self.pd_limit), "")
        return self._table(
            columns | {n: (getattr(self, n), "") for n in ("mdp99", "p_value", "sigma")}
        )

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
        size, names = self.center.size, Variable.of(self.settings).bin_names(self.edges)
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
        size, kind = self.center.size, "block" if self.settings["bins"] == "blocks" else "bin"
        text = f"{size} {kind}{'s' * (size > 1)} of {self.settings['by']}, "
        text += f"{self.detected.sum()} with a detected PD"
        if np.isfinite(self._null_err).sum() > 1 or kind == "block":
            text += f", {self.null_test().sigma:.1f} sigma from constant"
        return text


def _name(by: object) -> str:
    if isinstance(by, BinaryOrbit | Ephemeris):
        return "orbital phase" if isinstance(by, BinaryOrbit) else "pulse phase"
    if callable(by):
        return "function"
    if not isinstance(by, str) or by not in _WORDS:
        raise InvalidArgumentError(
            f"by must be {', '.join(map(repr, _WORDS))}, a BinaryOrbit, an Ephemeris or a function "
            f"of (time, energy); got {by!r:.60}"
        )
    return by


def sums_of(observation: Observation, binning: Binning, mu_weighted: bool) -> stokes.StokesSums:
    """The Stokes sums in each bin."""
    return stokes_in_bins(observation, binning.label, binning.edges.size + 1, mu_weighted)[1:-1]


def net_rate(sums: stokes.StokesSums, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Counts per second less the background, and their error."""
    seen = np.where(exposure > 0, exposure, np.nan)
    return sums.net / seen, np.sqrt(sums.net_variance) / seen


def detections(p_value: np.ndarray, stokes_qu: np.ndarray, mdp99: np.ndarray) -> np.ndarray:
    """The bins that pass alone, in a source that passes after trials."""
    known = np.isfinite(stokes_qu) & (mdp99 > 0)
    weight = (significance.RADIUS_99 / mdp99[known]) ** 2
    chances = p_value[known]
    if chances.size > 1:
        chi2 = abs(weight @ stokes_qu[known]) ** 2 / weight.sum()
        chances = np.r_[chances, np.exp(-chi2 / 2)]
    polarized = (1 - chances.min(initial=1)) ** chances.size > CONFIDENCE
    return (p_value < 1 - CONFIDENCE) & bool(chances.size and polarized)


def warn_of_blanks(sums: stokes.StokesSums, mean: stokes.MeanStokes, background: bool) -> None:
    """Say why some bins are NaN."""
    sparse, size = sums.n_events < 2, sums.n_events.size
    if sparse.any():
        warn(
            "too_few_events",
            f"{sparse.sum()} of the {size} bins have under two events, so they have no "
            "polarisation",
        )
    if lost := int(np.sum(np.isnan(mean.q) & ~sparse)) * background:
        warn(
            "lost_in_background",
            f"in {lost} of the {size} bins the source is under 3 sigma above its background, so "
            "they have no polarisation",
        )
