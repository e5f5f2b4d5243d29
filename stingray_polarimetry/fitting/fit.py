"""Fit a model of the polarisation against time or phase."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self, SupportsIndex

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import stokes
from ..binned.polarization import BinnedPolarization
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InvalidArgumentError
from ..models.function import Function, UserFunction
from ..models.parameter import Parameter
from ..pulse.profile import PulseProfile
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.files import PathLike
from ..support.plotting import Drawn, Panels
from ..tables.sources import is_table
from ..timing.ephemeris import Ephemeris
from . import pickling, verdicts
from .comparison import MAX_SIMULATIONS, Hypothesis, ModelComparison, likelihood_ratio_test
from .datasets.stokes import StokesDataset
from .inputs import times
from .optimizer import Objective
from .parameters import Values, rows_of_values, tolerance, with_times_in_seconds
from .plots.contours import draw_contours
from .plots.view import View, draw_fit
from .problem import Problem, bins_in_common
from .profiles import ONE_SIGMA, Profile, level_for
from .search import search, seed_from
from .wording import value_in_words

_STORED_FIELDS = ("name", "unit", "low", "high", "scale", "cyclic", "contrast", "sharp")


@dataclasses.dataclass(init=False, repr=False, eq=False)
class PolarizationFit(Result):
    """Fit a rotation, a step, a pulsar's geometry or your own model, with a global search.

    ====================  ===================================================================
    ``"constant"``        ``pd, pa``
    ``"rotation"``        ``pd, pa`` at `mid_time`, and ``rate`` in rad/s
    ``"step"``            ``pd1, pa1, pd2, pa2``, and ``time`` in seconds
    ``"rvm"``             ``inclination, obliquity, spin_pa, phase0``; PD is free in each bin
    ``"rvm+constant"``    Those, and ``q_flux, u_flux``: a steady polarised flux over the mean
    ====================  ===================================================================

    Angles are radians, PD is a fraction and phases are cycles. An orthogonal mode would add 90°
    to ``spin_pa``, which no fit can tell.

    Parameters
    ----------
    data : PolarimetricEventList, BinnedPolarization, PulseProfile, table or path
        Events' track weights and background apply. A table has the columns ``phase`` or ``time``,
        and ``q, u, q_err, u_err`` or ``pd, pa, pd_err``, with any units. It may have bin edges, as
        in ``time_low, time_high``; and ``"rvm+constant"`` needs ``rate``, ``flux`` or ``counts``.
        The manual's page on tables gives the formats, headings and spellings of time.
    model : str or callable
        One of those names; or ``model(x, **parameters)``, which gives PD and PA at times or phases.
    ephemeris : Ephemeris, optional
        To fold events on. With it, a function gets phases.
    fixed : dict, optional
        Values of the parameters to hold.
    start : dict, optional
        A further first guess. For a function it names the parameters, each with a guess, or with
        a range (low, high) to search.

    Attributes
    ----------
    values, errors, intervals : dict
        By name: the best value, half the width of its 68% interval, and that interval. The error
        is 0 for a fixed parameter, and NaN for one that the data do not constrain.
    chi2, dof : float, int
        The goodness of fit, on the fit's bins.
    modes : list of dict
        The best values in each separate region within Δχ² = 9, with its ``delta_chi2``.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.ChangingSource(sp.VariableSource(sp.Pulsation(1.0), pd=0.2), turn=1e-4)
    >>> events = sp.simulate_observation(source, exposure=20_000, rate=2, rng=1)
    >>> fit = sp.PolarizationFit(events, "rotation")
    >>> abs(fit.values["rate"] - 1e-4) < 3 * fit.errors["rate"] < 2e-5
    True
    >>> fit.compare(sp.PolarizationFit(events, "step"), rng=1).p_value
    0.001
    """

    values: dict[str, float]
    errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    chi2: float
    dof: int
    modes: list[dict[str, float]]
    _problem: Problem
    _parameters: tuple[Parameter, ...]
    _profiles: dict[str, Profile]
    _view: View

    @with_caveats
    def __init__(
        self,
        data: PolarimetricEventList
        | BinnedPolarization
        | PulseProfile
        | Table
        | Mapping[str, ArrayLike]
        | PathLike,
        model: str | Function,
        *,
        ephemeris: Ephemeris | None = None,
        fixed: Values | None = None,
        start: Values | None = None,
    ) -> None:
        problem, self.provenance = Problem.pose(data, model, ephemeris, fixed, start)
        usual = problem.objective(problem.stokes)
        self._objective = problem.objective(problem.fine) if problem.fine else usual
        solution = search(self._objective, seed_from(usual, problem.start))
        for one in usual.dataset.parameters:
            if problem.only_centers and one.sharp and one.name in solution.profiles:
                profile = solution.profiles[one.name]
                solution.profiles[one.name] = profile.between(problem.stokes.bins.center)
        estimates = verdicts.estimates_of(usual.dataset, solution, problem.fixed)

        self.settings = problem.settings
        self.values, self.errors, self.intervals, self.modes = estimates
        self.chi2 = float(solution.statistic[0])
        if problem.fine:  # the goodness of fit is always that in the usual bins
            self.chi2 = float(usual.minimum(usual.dataset.observed, solution.modes)[0])
        self.dof = usual.dof
        self._problem = problem.starting_at(self._values_in_order(usual.dataset.names))
        self._parameters = usual.dataset.parameters
        self._profiles = solution.profiles
        self._view = View.of(usual.dataset, solution.modes[0])
        verdicts.warn_if_poor(self.chi2, self.dof)
        if is_table(data):
            residuals = usual.dataset.residuals(solution.modes[:1], usual.dataset.observed)
            verdicts.warn_if_correlated(residuals[0], self.dof)
        verdicts.warn_of_doubts(usual.dataset, solution, estimates)

    def _pack(self) -> State:
        binnings = (self._problem.stokes, self._problem.fine)
        return {
            "_parameters": [
                {field: getattr(one, field) for field in _STORED_FIELDS} for one in self._parameters
            ],
            "_profiles": [{"name": name} | one._asdict() for name, one in self._profiles.items()],
            "_points": [one.to_state() for one in binnings if one is not None],
            "_view": self._view._asdict(),
        }

    def _unpack(self, state: State) -> None:
        stored = [Parameter(**one) for one in state["_parameters"]]
        problem = Problem.restore(self.settings, stored, state["_points"])
        self._problem = problem.starting_at(self._values_in_order([one.name for one in stored]))
        self._parameters = tuple(
            dataclasses.replace(declared, **fields)
            for declared, fields in zip(problem.model.parameters, state["_parameters"], strict=True)
        )
        self._profiles = {
            one["name"]: Profile(one["at"], one["delta"]) for one in state["_profiles"]
        }
        self._view = View(**state["_view"])
        self.intervals = {name: (low, high) for name, (low, high) in self.intervals.items()}

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """Unlike a file, a pickle can hold a user's function."""
        model = self._problem.as_posed().model
        packed = pickling.pack(model) if isinstance(model, UserFunction) else None
        if packed is None:
            return super().__reduce_ex__(protocol)
        return _unpickle, (type(self), self.__getstate__(), packed)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = memo[id(self)] = type(self).__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _seconds(self, name: str, time: object) -> np.ndarray:
        """On the data's clock. Phases have no span of time to hold a date against."""
        mjdref = times.mjdref_of(self.settings)
        bins = self._problem.stokes.bins
        if bins.variable == "time":
            return times.seconds(name, time, mjdref, bins.span)
        return checks.array(name, times.with_unit(name, time, mjdref), "s")

    @cached_property
    def _objective(self) -> Objective[StokesDataset]:
        """In the bins that were searched. A fit from a file builds it only when it is needed."""
        return self._problem.objective(self._problem.fine or self._problem.stokes)

    def _values_in_order(self, names: Sequence[str]) -> np.ndarray:
        return np.array([self.values[name] for name in names])

    @property
    def _best(self) -> np.ndarray:
        return self._values_in_order(list(self.bounds))

    @cached_property
    def _chi2_offset(self) -> float:
        """What takes χ² in the bins that were searched to ``chi2``, at the best values."""
        return self.chi2 - self._objective.at(self._best)

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that were fitted, in the order that `log_likelihood` takes."""
        return tuple(one.name for one in self._parameters if one.name in self._profiles)

    @property
    def constrained(self) -> dict[str, bool]:
        """For each parameter, whether its value means anything."""
        return {name: not np.isnan(error) for name, error in self.errors.items()}

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The range that each parameter was searched in, for a sampler's prior."""
        return {one.name: (float(one.low), float(one.high)) for one in self._parameters}

    @property
    def p_value(self) -> float:
        """The chance of so high a ``chi2`` if the model is right."""
        return verdicts.goodness_of_fit(self.chi2, self.dof)

    @property
    def mid_time(self) -> float:
        """The middle of the data in seconds, at which a rotation's ``pa`` holds; NaN for phases."""
        bins = self._problem.stokes.bins
        return float(np.mean(bins.span)) if bins.variable == "time" else np.nan

    def _index(self, name: str) -> int:
        return list(self.bounds).index(checks.choice("the parameter", name, self.bounds))

    def interval(self, name: str, confidence: float = ONE_SIGMA) -> tuple[float, float]:
        """The outermost values of a parameter that the profile allows.

        Parameters
        ----------
        name : str
            The parameter.
        confidence : float
            Up to 0.999.

        Returns
        -------
        (float, float)
            About the best value, so an angle's may pass the end of its range. The whole range, for
            a parameter that is not `constrained`.
        """
        parameter = self._parameters[self._index(name)]
        confidence = checks.number("confidence", confidence, low=0.01, high=0.999)
        if name not in self._profiles:
            return self.values[name], self.values[name]
        if np.isnan(self.errors[name]):
            return self.bounds[name]
        return self._profiles[name].interval(level_for(parameter, confidence))

    def log_likelihood(self, values: Values | Sequence[float] | np.ndarray) -> float | np.ndarray:
        """-χ² / 2, for emcee or a nested sampler. The rotating vector's PDs are at their best.

        Parameters
        ----------
        values : dict or array_like
            By name, with the best values for the rest; or those of `free` in order, in one row
            or several.

        Returns
        -------
        float or numpy.ndarray
            Minus infinity outside `bounds`, except for angles and phases, which repeat.
        """
        objective = self._objective
        values = with_times_in_seconds(values, times.mjdref_of(self.settings))
        given = rows_of_values(self._parameters, self._best, objective.free, values)
        rows = np.atleast_2d(given)
        inside = np.clip(np.nan_to_num(rows), objective.dataset.low, objective.dataset.high)
        allowed = np.abs(inside - rows) <= [tolerance(one) for one in self._parameters]
        chi2 = objective.dataset.statistic(inside) + self._chi2_offset
        log_likelihood = np.where(allowed.all(axis=1), -chi2 / 2, -np.inf)
        return log_likelihood if given.ndim == 2 else float(log_likelihood[0])

    def predict(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The best model's PD and PA.

        Parameters
        ----------
        x : array_like
            Times in seconds or phases in cycles, like the data's. Times may be dates or durations.

        Returns
        -------
        pd, pa : numpy.ndarray
            A fraction, and radians in [-π/2, π/2).
        """
        is_time = self._problem.stokes.bins.variable == "time"
        x = self._seconds("x", x) if is_time else checks.array("x", x)
        pd, pa = self._objective.dataset.curve(self._best, x)
        return pd, stokes.wrap(pa)

    def frame_angle(self, time: ArrayLike) -> np.ndarray:
        """The PA that `PolarimetricEventList.derotate` takes out, without any steady component.

        Parameters
        ----------
        time : array_like
            In seconds, on the clock of the fitted data.

        Returns
        -------
        numpy.ndarray
            In radians.
        """
        x = self._seconds("time", time)
        if self._problem.stokes.bins.variable == "phase" and not self._problem.model.is_steady:
            if "ephemeris" not in self.settings:
                raise InvalidArgumentError("this fit is of a table of phases; give it an ephemeris")
            x = np.asarray(Ephemeris(**self.settings["ephemeris"]).phase(x))
        return self._objective.dataset.model.frame_angle(self._best, x)

    @with_caveats
    def compare(
        self,
        other: "PolarizationFit",
        *,
        rng: checks.Seed = None,
        n_simulations: int = 999,
        silent: bool = False,
    ) -> ModelComparison:
        """Test whether this model beats another, by repeating both searches on simulations.

        Parameters
        ----------
        other : PolarizationFit
            The null model, fitted to the same data. It need not be a special case of this one.
        rng : int or numpy.random.Generator, optional
            The seed.
        n_simulations : int
            The smallest p-value is 1 / (n_simulations + 1).
        silent : bool
            Show no progress bar.

        Returns
        -------
        ModelComparison
        """
        count = checks.integer("n_simulations", n_simulations, 1, MAX_SIMULATIONS)
        checks.instance("other", other, PolarizationFit)
        common = bins_in_common(self._problem, other._problem)
        if self.settings.get("bins") == "blocks":
            warn(
                "bins_from_angles",
                "these bins were chosen from the angles, which overstates the case; fit the events",
            )
        model, null = (
            Hypothesis(fit._problem.as_posed().objective(common), fit._best)
            for fit in (self, other)
        )
        delta, simulated = likelihood_ratio_test(model, null, count, checks.generator(rng), silent)
        settings = {
            "model": self.settings["model"],
            "null": other.settings["model"],
            "fixed": self.settings["fixed"],
            "null_fixed": other.settings["fixed"],
        }
        return ModelComparison(
            settings=settings, provenance=self.provenance, delta_chi2=delta, simulated=simulated
        )

    def to_table(self) -> Table:
        """A row for each parameter, with the goodness of fit, modes and warnings in ``meta``.

        The value of one that is not `constrained` is NaN.
        """
        names = list(self.bounds)
        columns = {
            "parameter": names,
            "value": [self.values[n] if self.constrained[n] else np.nan for n in names],
            "error": [self.errors[n] for n in names],
            "low": [self.intervals[n][0] for n in names],
            "high": [self.intervals[n][1] for n in names],
            "unit": [one.unit or "1" for one in self._parameters],
            "fixed": [n not in self.free for n in names],
        }
        table = self._table({name: (np.array(values), "") for name, values in columns.items()})
        table.meta["summary"] = {
            "chi2": self.chi2,
            "dof": self.dof,
            "modes": self.modes,
            "warnings": [caveat.message for caveat in self.caveats],
        }
        if self._problem.model.note:
            table.meta["summary"]["note"] = self._problem.model.note
        return table

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the model over PD and PA, and the residuals along and across its direction.

        Parameters
        ----------
        ax : three matplotlib.axes.Axes, optional
            Where to draw. One axes gets PA alone.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        title = f"χ² = {self.chi2:.1f} / {self.dof}"
        return draw_fit(self._view, self._problem.stokes.bins.variable, title, ax)

    def plot_contours(self, a: str, b: str, ax: Axes | None = None) -> Axes:
        """Draw the 68, 95 and 99.7% regions of two parameters, with the others at their best.

        Parameters
        ----------
        a, b : str
            Two of the `free` parameters.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        indices = [self._index(checks.choice("a and b", name, self.free)) for name in (a, b)]
        if a == b:
            raise InvalidArgumentError("a and b must be two different parameters")
        modes = np.array([[mode[name] for name in self.bounds] for mode in self.modes])
        profiles = [self._profiles[a], self._profiles[b]]
        return draw_contours(self._objective, indices, profiles, modes, ax)

    def _describe(self) -> str:
        return "; ".join(description_of(self))


def _unpickle(cls: type[PolarizationFit], record: State, packed: bytes) -> PolarizationFit:
    """A fit of a user's function. Pickles name this function, so it must stay here."""
    fit = cls.__new__(cls)
    fit.__setstate__(record)
    if model := pickling.unpack(packed):
        fit._problem = dataclasses.replace(fit._problem, model=model).starting_at(fit._best)
    return fit


class Description(NamedTuple):
    """A fit in words."""

    model: str
    values: str
    goodness: str


def description_of(fit: PolarizationFit) -> Description:
    """The three parts of a fit's repr."""
    values = ", ".join(
        value_in_words(one, fit.values[one.name], fit.errors[one.name]) for one in fit._parameters
    )
    goodness = f"chi2 {fit.chi2:.1f}/{fit.dof}"
    if fit.p_value < verdicts.POOR_FIT:
        goodness += ", a poor fit"
    if len(fit.modes) > 1 and all(fit.constrained.values()):
        goodness += f", {len(fit.modes)} modes"
    return Description(fit.settings["model"], values, goodness)
