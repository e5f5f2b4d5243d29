"""Fit a model of the polarisation against time, phase or energy, or of its amplitudes."""

import copy
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Self, SupportsIndex, TypeAlias, cast

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..binned.polarization import BinnedPolarization
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InvalidArgumentError, UnsupportedOperationError
from ..journal.table import JournalTable, Printable
from ..lags.spectrum import PolarimetricLagSpectrum
from ..models.function import UserFunction
from ..models.parameter import Parameter
from ..pulse.profile import PulseProfile
from ..qpo.polarization import ComponentPolarization
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.files import PathLike
from ..support.plotting import Drawn, Panels, note_below
from . import pickling, verdicts
from .comparison import MAX_SIMULATIONS, Hypothesis, ModelComparison, likelihood_ratio_test
from .datasets.base import Dataset
from .datasets.priors import WithPriors
from .datasets.stokes import Frame
from .inputs import times
from .inputs.priors import Priors
from .inputs.sets import Ephemerides
from .journal import fit_for_journal
from .optimizer import Objective
from .orthogonal import on_branch_of_mean_pa
from .parameters import Values, rows_of_values, tolerance, with_times_in_seconds
from .plots.contours import draw_contours, draw_excluded
from .plots.corner import draw_chain, draw_corner
from .posterior import FullPrior
from .problems import conclusions
from .problems.amplitudes import AmplitudeProblem
from .problems.base import Problem
from .problems.best import BestModel
from .problems.binned import BinnedProblem
from .problems.posing import AnyModel, pose, restore
from .profiles import ONE_SIGMA, Profile, level_for
from .search import Solution, search, seed_from
from .wording import Description, value_in_words

_STORED_FIELDS = ("name", "unit", "low", "high", "scale", "cyclic", "contrast", "sharp")
_MOST_IN_A_CORNER = 8  # parameters
Data: TypeAlias = (
    PolarimetricEventList
    | BinnedPolarization
    | PulseProfile
    | PolarimetricLagSpectrum
    | ComponentPolarization
    | Table
    | Mapping[str, ArrayLike]
    | PathLike
)


@dataclasses.dataclass(init=False, repr=False, eq=False)
class PolarizationFit(Result, Printable):
    """Fit a rotation, a trend, a pulsar's geometry or your own model, with a global search.

    ====================  ===================================================================
    ``"constant"``        ``pd, pa``
    ``"rotation"``        ``pd, pa`` at `mid_time`, and ``rate`` in rad/s
    ``"step"``            ``pd1, pa1, pd2, pa2``, and ``time`` in seconds
    ``"linear"``          ``pd, pa`` at `pivot`, and ``pd_slope, pa_slope`` in the bins' variable
    ``"walk"``            ``pd, pa``, about which q and u wander by ``rms`` on a ``timescale``
    ``"rvm"``             ``inclination, obliquity, spin_pa, phase0``; PD is free in each bin
    ``"rvm+constant"``    Those, and ``q_flux, u_flux``: a steady polarised flux over the mean.
                          PD is a short series in phase. See also `RotatingVector`
    `Precession`          ``inclination, tilt, spin_pa`` and more, for a `ComponentPolarization`
    `Echo`                ``delay, fraction`` and two polarisations, for a lag spectrum
    ====================  ===================================================================

    Angles are radians, PD is a fraction and phases are cycles. An orthogonal mode would add 90°
    to ``spin_pa``, which no fit can tell.

    Parameters
    ----------
    data : PolarimetricEventList, BinnedPolarization, PulseProfile, amplitudes, table or path
        A list is fitted jointly, as are the energy bands of a fold, a `PolarimetricLagSpectrum` or
        a `ComponentPolarization`. Events are fitted against time or phase, and bins against
        whatever they are of. A table has the columns ``phase``, ``time`` or ``energy``,
        and ``q, u, q_err, u_err`` or ``pd, pa, pd_err``, with any units. It may have bin edges, as
        in ``time_low, time_high``; and ``"rvm+constant"`` needs ``rate``, ``flux`` or ``counts``.
        The manual's page on tables gives the formats, headings and spellings of time.
    model : str, model object or callable
        One of those names; a model object; or ``model(x, **parameters)``, which gives PD and PA.
        For amplitudes that is ``model(freq, flux_rms, **parameters)``, which gives the mean q, the
        mean u, and the complex amplitudes of q and of u.
    ephemeris : Ephemeris, or a list with one for each set, optional
        To fold events on. With it, a function gets phases.
    fixed : dict, optional
        Values of the parameters to hold.
    start : dict, optional
        A further first guess. For a function it names the parameters, each with a guess, or with
        a range (low, high) to search.
    shared : list of str, optional
        The parameters that have one value for all the sets. Each other one is named for its set,
        as in ``phase0_1`` and ``phase0_2``. By default a geometry is shared, a walk's ``rms`` and
        ``timescale`` are, and all of any other model is. A fold's bands share its ``phase0``.
    priors : dict, optional
        By name, a (mean, sigma) or a scipy distribution. They enter the best values, the intervals
        and `log_posterior`. Here and in ``fixed``, ``phase0`` stands for that of every set.

    Attributes
    ----------
    values, errors, intervals : dict
        By name: the best value, half the width of its 68% interval, and that interval. The error
        is 0 for a fixed parameter, and NaN for one that the data do not constrain.
    chi2, dof : float, int
        The goodness of fit, on the fit's bins, without any prior.
    modes : list of dict
        The best values in each separate region within Δχ² = 9, with its ``delta_chi2``.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.ChangingSource(sp.VariableSource(sp.Pulsation(1.0), pd=0.2), turn=1e-4)
    >>> events = sp.simulate_observation(source, exposure=20_000, rate=2, rng=1)
    >>> fit = sp.PolarizationFit(events, "rotation")
    >>> print(f"{fit.values['rate']:.1e} ± {fit.errors['rate']:.0e} rad/s")
    9.7e-05 ± 5e-06 rad/s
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
    _views: list[State]

    @with_caveats
    def __init__(
        self,
        data: Data | Sequence[Data],
        model: AnyModel,
        *,
        ephemeris: Ephemerides = None,
        fixed: Values | None = None,
        start: Values | None = None,
        shared: Collection[str] | None = None,
        priors: Priors | None = None,
    ) -> None:
        problem, self.provenance = pose(data, model, ephemeris, fixed, start, shared, priors)
        usual = problem.objective(problem.usual)
        self._objective = problem.objective(problem.searched) if problem.searched else usual
        solution = search(self._objective, seed_from(usual, problem.start))
        solution = on_branch_of_mean_pa(self._objective, solution)
        problem.adjust(usual.dataset, solution)
        estimates = verdicts.estimates_of(usual.dataset, solution, problem.fixed)
        best = solution.modes[0]

        self.settings = problem.settings
        self.values, self.errors, self.intervals, self.modes = estimates
        self.chi2 = _chi2_in_usual_bins(problem, usual, solution)
        self.dof = problem.dof(usual)
        self._problem = problem.starting_at(self._values_in_order(usual.dataset.names))
        self._parameters = usual.dataset.parameters
        self._profiles = solution.profiles
        self._views = problem.views(usual.dataset, best)

        verdicts.warn_if_poor(self.chi2, self.dof, problem.merged_chi2(self._views))
        problem.warn_of_data(usual, best)
        verdicts.warn_of_doubts(usual.dataset, solution, estimates)
        if isinstance(usual.dataset, WithPriors):
            usual.dataset.warn_of_tension(best)
        if isinstance(problem, AmplitudeProblem) and conclusions.trading(problem, self._outcome):
            warn("degenerate", self.verdict)

    def _pack(self) -> State:
        return {
            "_parameters": [
                {field: getattr(one, field) for field in _STORED_FIELDS} for one in self._parameters
            ],
            "_profiles": [{"name": name} | one._asdict() for name, one in self._profiles.items()],
            "_sets": self._problem.stored(self._views),
        }

    def _unpack(self, state: State) -> None:
        names = [one["name"] for one in state["_parameters"]]
        problem = restore(self.settings, names, state["_sets"])
        self._problem = problem.starting_at(self._values_in_order(names))
        self._parameters = tuple(
            dataclasses.replace(declared, **fields)
            for declared, fields in zip(problem.declared, state["_parameters"], strict=True)
        )
        self._profiles = {
            one["name"]: Profile(one["at"], one["delta"]) for one in state["_profiles"]
        }
        self._views = [one["view"] or one["model_view"] for one in state["_sets"]]
        self.intervals = {name: (low, high) for name, (low, high) in self.intervals.items()}

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """Unlike a file, a pickle can hold a user's function."""
        model = self._problem.as_posed().model
        packed = pickling.pack(model) if isinstance(model, UserFunction) else None
        if packed is None:
            return super().__reduce_ex__(protocol)
        return _unpickle, (type(self), self.__getstate__(), packed)

    def _take_back_function(self, packed: bytes) -> None:
        kind = cast(type[UserFunction], type(self._problem.model))
        if model := pickling.unpack(packed, kind):
            self._problem = dataclasses.replace(self._problem, model=model).starting_at(self._best)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = memo[id(self)] = type(self).__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    @cached_property
    def _objective(self) -> Objective[Dataset]:
        """In the bins that were searched. A fit from a file builds it only when it is needed."""
        return self._problem.objective(self._problem.searched or self._problem.usual)

    @cached_property
    def _likelihood(self) -> Dataset:
        """The same without the priors, and with no parameter integrated out."""
        likelihood = self._problem.likelihood(self._problem.searched or self._problem.usual)
        return likelihood.replaced(lambda one: one.for_comparison())

    @cached_property
    def _full_prior(self) -> FullPrior:
        given = self._problem.priors(self._likelihood)
        return FullPrior.of(self._objective.dataset, self._best, self._profiles, given)

    @cached_property
    def _best_model(self) -> BestModel:
        if not isinstance(self._problem, BinnedProblem):
            raise UnsupportedOperationError(
                "a fit of amplitudes gives no PD and PA against time; plot shows its model"
            )
        return BestModel(
            self._problem, self._likelihood, self._best, times.mjdref_of(self.settings)
        )

    def _values_in_order(self, names: Sequence[str]) -> np.ndarray:
        return np.array([self.values[name] for name in names])

    @property
    def _best(self) -> np.ndarray:
        return self._values_in_order(list(self.bounds))

    @cached_property
    def _chi2_offset(self) -> float:
        """What takes χ² in the bins that were searched to ``chi2``, at the best values."""
        return self.chi2 - self._likelihood.chi2(self._best[None])[0]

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
        """The range that each parameter was searched in."""
        return {one.name: (float(one.low), float(one.high)) for one in self._parameters}

    def posterior_bounds(self) -> dict[str, tuple[float, float]]:
        """The range of each of the `free` parameters within which `log_posterior` is finite.

        They are the `bounds`, except that an angle whose peak lies on the edge of those gets one
        turn about its best value, and that a parameter with no bounds gets some.

        Returns
        -------
        dict
            (low, high) by name.
        """
        return dict(self._full_prior.bounds)

    @property
    def p_value(self) -> float:
        """The chance of so high a ``chi2`` if the model is right."""
        return verdicts.goodness_of_fit(self.chi2, self.dof)

    @property
    def verdict(self) -> str:
        """What a fit of `Precession` or `Echo` shows, and what that assumes. Empty for others."""
        if not isinstance(self._problem, AmplitudeProblem):
            return ""
        return conclusions.verdict(self._problem, self._outcome)

    @property
    def _outcome(self) -> conclusions.Outcome:
        return conclusions.Outcome(
            self._best, self.chi2, self.p_value, self._profiles, self.constrained, self.interval
        )

    @property
    def mid_time(self) -> float | np.ndarray:
        """The middle of the data in seconds, at which a rotation's ``pa`` holds; NaN for phases.

        If the sets of a joint rotation each have their own ``pa``, it has each one's middle.
        """
        problem = self._problem
        if not isinstance(problem, BinnedProblem) or problem.usual[0].bins.variable != "time":
            return np.nan
        frames = problem.frames if problem.model.at_mid_time else [Frame.of(problem.usual)]
        return _one_or_each([float(np.mean(frame.bins.span)) for frame in frames])

    @property
    def pivot(self) -> float | np.ndarray:
        """The weighted mean of the bins' variable, at which a trend's ``pd`` and ``pa`` hold.

        If the sets of a joint trend share neither of those, it has each one's mean.
        """
        problem = self._problem
        if not isinstance(problem, BinnedProblem):
            return np.nan
        frames = problem.frames if problem.model.at_pivot else [Frame.of(problem.usual)]
        return _one_or_each([frame.pivot for frame in frames])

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
        """-χ² / 2, without any prior. The rotating vector's PDs are at their best.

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
        given = self._rows(values)
        log_likelihood = self._log_likelihood(np.atleast_2d(given))
        return log_likelihood if given.ndim == 2 else float(log_likelihood[0])

    def log_posterior(self, values: Values | Sequence[float] | np.ndarray) -> float | np.ndarray:
        """`log_likelihood` and the log of the prior, up to a constant; for emcee and its like.

        A parameter with no entry in ``priors`` has a flat one, except that an inclination has
        sin i, and a time scale is flat in its logarithm. This method pickles, for a pool.

        Parameters
        ----------
        values : dict or array_like
            As in `log_likelihood`.

        Returns
        -------
        float or numpy.ndarray
            Minus infinity outside `posterior_bounds`, for angles and phases too.
        """
        given = self._rows(values)
        rows = np.atleast_2d(given)
        log_posterior = self._full_prior.log_density(rows)
        inside = np.isfinite(log_posterior)
        if inside.any():
            log_posterior[inside] += self._log_likelihood(rows[inside])
        return log_posterior if given.ndim == 2 else float(log_posterior[0])

    def _rows(self, values: Values | Sequence[float] | np.ndarray) -> np.ndarray:
        values = with_times_in_seconds(values, times.mjdref_of(self.settings))
        return rows_of_values(self._parameters, self._best, self._objective.free, values)

    def _log_likelihood(self, rows: np.ndarray) -> np.ndarray:
        likelihood = self._likelihood
        inside = np.clip(np.nan_to_num(rows), likelihood.low, likelihood.high)
        allowed = np.abs(inside - rows) <= [tolerance(one) for one in self._parameters]
        chi2 = likelihood.statistic(inside) + self._chi2_offset
        return np.where(allowed.all(axis=1), -chi2 / 2, -np.inf)

    def predict(
        self, x: ArrayLike, *, data_set: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best model's PD and PA.

        Parameters
        ----------
        x : array_like
            Times in seconds, phases in cycles or energies in keV, like the data's. Times may be
            dates or durations.
        data_set : int, optional
            Which set of a joint fit, counted from 1. It is needed where they differ.

        Returns
        -------
        pd, pa : numpy.ndarray
            A fraction, and radians in [-π/2, π/2).
        """
        return self._best_model.polarization(x, data_set)

    def frame_angle(self, time: ArrayLike, *, energy: ArrayLike | None = None) -> np.ndarray:
        """The PA that `PolarimetricEventList.derotate` takes out, without any steady component.

        In a joint fit it is that of the set which was observed at each time.

        Parameters
        ----------
        time : array_like
            In seconds, on the clock of the fitted data.
        energy : array_like, optional
            In keV, for a fit against energy.

        Returns
        -------
        numpy.ndarray
            In radians.
        """
        return self._best_model.frame_angle(time, energy)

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
        common = self._problem.in_common_with(other._problem)
        if any(one.get("bins") == "blocks" for one in self.settings.get("sets", [self.settings])):
            warn(
                "bins_from_angles",
                "these bins were chosen from the angles, which overstates the case; fit the events",
            )
        model = self._hypothesis(common)
        null = other._hypothesis(common)
        delta, simulated = likelihood_ratio_test(model, null, count, checks.generator(rng), silent)
        settings = {
            "model": self.settings["model"],
            "null": other.settings["model"],
            "fixed": self.settings["fixed"],
            "null_fixed": other.settings["fixed"],
        }
        for key in ("shared", "priors", "options"):
            if key in self.settings or key in other.settings:
                settings |= {key: self.settings.get(key), f"null_{key}": other.settings.get(key)}
        return ModelComparison(
            settings=settings, provenance=self.provenance, delta_chi2=delta, simulated=simulated
        )

    def _hypothesis(self, data: Sequence[object]) -> Hypothesis:
        dataset = self._problem.as_posed().objective(data).dataset
        comparable = dataset.replaced(lambda one: one.for_comparison())
        return Hypothesis(Objective(comparable, self._problem.fixed), self._best)

    def _journal_table(self) -> JournalTable:
        model = self._problem.model
        sentences = [f"fit of the model {self._problem.in_words()}", self.verdict]
        if model.note and model.note not in self.verdict:
            sentences.append(f"note that {model.note}")
        if model.at_mid_time:
            times = " and ".join(f"{one:.0f}" for one in np.atleast_1d(self.mid_time))
            sentences.append(f"PA is that at {times} s")
        if self.p_value < verdicts.POOR_FIT:
            sentences.append("the fit is poor, so the errors are too small")
        goodness = (self.chi2, self.dof)
        return fit_for_journal(
            self._parameters, self.values, self.errors, self._profiles, goodness, sentences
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
        if self._problem.model.at_pivot:
            table.meta["summary"]["pivot"] = np.asarray(self.pivot).tolist()
        if self.verdict:
            table.meta["summary"]["verdict"] = self.verdict
        if self._problem.model.note:
            table.meta["summary"]["note"] = self._problem.model.note
        return table

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the model over PD and PA, and the residuals along and across its direction.

        An `Echo` is drawn over the real and imaginary parts of q and u, on two axes. `Precession`
        has five: the complex amplitudes of PD and PA, and the waveform. It also takes the first two
        or the last three alone.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or an array of them, optional
            Where to draw. Three axes get those panels, four get the pulse's flux above them, and
            one gets PA alone. A joint fit takes a column for each set. On the axes that a fold's
            or the bins' own ``plot`` gave, the model alone is laid over them.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            A new figure of one pulse has a panel of flux too, above the three that are returned.
        """
        title = f"χ² = {self.chi2:.1f} / {self.dof}"
        return self._problem.draw(self._views, title, ax)

    def plot_contours(self, a: str, b: str, ax: Axes | None = None) -> Axes:
        """Draw the 68, 95 and 99.7% regions of two parameters, with the others at their best.

        For `Precession`'s inclination and tilt, it shades what is excluded at 90 and 99% instead.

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
        profiles = [self._profiles[a], self._profiles[b]]
        if isinstance(self._problem, AmplitudeProblem) and {a, b} == {"inclination", "tilt"}:
            n_dof = 2 - self._problem.physics.n_degenerate(self._problem.held)
            ax = draw_excluded(self._objective, indices, profiles, self._modes_as_rows, n_dof, ax)
            return note_below(ax, self.verdict)
        return draw_contours(self._objective, indices, profiles, self._modes_as_rows, ax)

    @property
    def _modes_as_rows(self) -> np.ndarray:
        return np.array([[mode[name] for name in self.bounds] for mode in self.modes])

    def plot_corner(
        self,
        chain: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        ax: np.ndarray | None = None,
    ) -> np.ndarray:
        """Draw the confidence regions of every pair of parameters, and the profile of each.

        Parameters
        ----------
        chain : array_like, optional
            Samples of `log_posterior`, with the `free` parameters along the last axis. Their 68
            and 95% regions and their histograms are then drawn instead.
        names : list of str, optional
            Which to draw, up to eight. By default all that are free; or, of more than eight, those
            that a joint fit shares.
        ax : square array of matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        if names is None:
            names = self.free
            if len(names) > _MOST_IN_A_CORNER:
                names = [name for name in names if name in self.settings.get("shared", ())]
        names = list(dict.fromkeys([names] if isinstance(names, str) else names))
        if not 0 < len(names) <= _MOST_IN_A_CORNER:
            raise InvalidArgumentError(
                f"names must list from 1 to the limit of {_MOST_IN_A_CORNER} free parameters"
            )
        indices = [self._index(checks.choice("names", name, self.free)) for name in names]
        if chain is None:
            profiles = [self._profiles[name] for name in names]
            return draw_corner(self._objective, indices, profiles, self._modes_as_rows, ax)
        samples = np.atleast_2d(checks.array("chain", chain))
        free = np.array([name in self.free for name in self.bounds])
        rows = rows_of_values(
            self._parameters, self._best, free, samples.reshape(-1, samples.shape[-1])
        )
        parameters = [self._parameters[index] for index in indices]
        return draw_chain(parameters, rows[:, indices], self._best[indices], ax)

    def _description(self) -> Description:
        values = ", ".join(
            value_in_words(
                one, self.values[one.name], self.errors[one.name], self._profiles.get(one.name)
            )
            for one in self._parameters
        )
        goodness = f"chi2 {self.chi2:.1f}/{self.dof}"
        if self.p_value < verdicts.POOR_FIT:
            goodness += ", a poor fit"
        if len(self.modes) > 1 and all(self.constrained.values()):
            goodness += f", {len(self.modes)} modes"
        return Description(self._problem.in_words(), values, goodness)

    def _describe(self) -> str:
        return "; ".join(part for part in (*self._description(), self.verdict) if part)


def _one_or_each(values: Sequence[float]) -> float | np.ndarray:
    return float(values[0]) if len(values) == 1 else np.array(values)


def _chi2_in_usual_bins(problem: Problem, usual: Objective, solution: Solution) -> float:
    """The goodness of fit is always that in the usual bins, in which the fit may need to move."""
    best = solution.modes[0]
    if problem.searched:
        minima, statistic = usual.local_minima(usual.dataset.n_starts, solution.modes)
        best = minima[statistic.argmin()]
    return float(usual.dataset.chi2(best[None])[0])


def _unpickle(cls: type[PolarizationFit], record: State, packed: bytes) -> PolarizationFit:
    """A fit of a user's function. Pickles name this function, so it must stay here."""
    fit = cls.__new__(cls)
    fit.__setstate__(record)
    fit._take_back_function(packed)
    return fit


def description_of(fit: PolarizationFit) -> Description:
    """The three parts of a fit's repr."""
    return fit._description()
