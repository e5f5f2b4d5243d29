"""Fit a model of the polarisation against time or phase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats

from .. import stokes
from ..binned.polarization import BinnedPolarization
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InvalidArgumentError, UnsupportedOperationError
from ..models.base import Parameter
from ..models.custom import Function
from ..pulse.profile import PulseProfile
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.plotting import Drawn, Panels
from ..timing.ephemeris import Ephemeris
from . import plots, setup, verdicts
from .comparison import MAX_SIMULATIONS, ModelComparison, simulate
from .points import Points
from .profiles import ONE_SIGMA, Profile, explore, level_for
from .setup import Values
from .surface import Surface


@dataclass(init=False, repr=False, eq=False)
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
    data : PolarimetricEventList, BinnedPolarization, PulseProfile or table
        Events' track weights and background apply. A table has the columns ``phase`` or ``time``,
        and ``q, u, q_err, u_err`` or ``pd, pa, pd_err``, with any units. It may have bin edges, as
        in ``time_low, time_high``; and ``"rvm+constant"`` needs ``rate``, ``flux`` or ``counts``.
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
    _parameters: list[Parameter]
    _profiles: dict[str, Profile]
    _points: Points  # the bins that all models share
    _fine: Points | None  # finer ones, for a sharp step or a swing
    _view: plots.View
    _cached: Surface | None

    @with_caveats
    def __init__(
        self,
        data: PolarimetricEventList
        | BinnedPolarization
        | PulseProfile
        | Table
        | Mapping[str, ArrayLike],
        model: str | Function,
        *,
        ephemeris: Ephemeris | None = None,
        fixed: Values | None = None,
        start: Values | None = None,
    ) -> None:
        name = "function" if callable(model) else checks.choice("model", model, setup.MODELS)
        self._points, settings, self.provenance, events, fine = setup.prepare(data, name, ephemeris)
        own = {**(start or {}), **(fixed or {})} if callable(model) else {}
        built = setup.build(self._points, model, own)
        self._function, self._parameters = (
            model if callable(model) else None,
            list(built.parameters),
        )
        held, guess = (
            setup.named(built, "fixed", fixed),
            {} if own else setup.named(built, "start", start),
        )
        self.settings = {"model": name, "fixed": held} | settings
        shared = surface = setup.surface_of(built, held)
        if fine is not None:
            surface = setup.surface_of(setup.build(fine, model, own), held)
        if name == "step" and events is not None and "time" not in held:
            surface = setup.around_step(events, shared)
        self._fine, self._cached = None if surface is shared else surface.model.points, surface
        seeds = built.starts(shared.data, shared.held[None], shared.free, 1)[0, : bool(guess)]
        for index, one in enumerate(self._parameters):
            seeds[:, index] = guess.get(one.name, seeds[:, index])
        found = explore(surface, seeds)
        names = [one.name for one in self._parameters]
        self.values = dict(zip(names, found.modes[0].tolist(), strict=True)) | held
        self._profiles = {names[index]: profile for index, profile in found.profiles.items()}
        self.modes = [
            dict(zip(names, mode.tolist(), strict=True))
            | {"delta_chi2": float(chi2 - found.chi2[0])}
            for mode, chi2 in zip(found.modes, found.chi2, strict=True)
        ]
        self.chi2 = float(
            found.chi2[0] if surface is shared else shared.least(shared.data, found.modes)[0]
        )
        self.dof = int(2 * self._points.value.size - built.n_hidden - shared.free.sum())
        is_fluke = self._report(found.is_fluke)
        self._view = plots.View.of(shared, found.modes[0])
        verdicts.warn_of_doubts(self, self._parameters, self._points, is_fluke)

    def _report(self, is_fluke: bool) -> bool:
        """Set the errors, and say whether a fluke took away any constraint."""
        loose = verdicts.unconstrained(
            self.settings["model"], self._parameters, self._profiles, self._points
        )
        is_fluke = is_fluke and len(loose) < len(self.free)
        loose = set(self.free) if is_fluke else loose
        self.errors = {name: np.nan if name in loose else 0.0 for name in self.values}
        self.intervals = {name: self.interval(name) for name in self.values}
        self.errors = {
            n: self.errors[n] + (high - low) / 2 for n, (low, high) in self.intervals.items()
        }
        return is_fluke

    def _pack(self) -> State:
        return {
            "_parameters": [one._asdict() for one in self._parameters],
            "_profiles": [{"name": name} | one._asdict() for name, one in self._profiles.items()],
            "_points": [one._asdict() for one in (self._points, self._fine) if one is not None],
            "_view": self._view._asdict(),
        }

    def _unpack(self, state: State) -> None:
        self._parameters = [Parameter(**one) for one in state["_parameters"]]
        self._profiles = {
            one["name"]: Profile(one["at"], one["delta"]) for one in state["_profiles"]
        }
        self._points, self._fine, *_ = [*(Points(**one) for one in state["_points"]), None]
        self._view = plots.View(**state["_view"])
        self.intervals = {name: (low, high) for name, (low, high) in self.intervals.items()}
        self._function = self._cached = None

    def _surface(self, points: Points | None = None) -> Surface:
        """On the fit's own bins, or on others."""
        if points is None and self._cached is not None:
            return self._cached
        if self.settings["model"] == "function" and self._function is None:
            raise UnsupportedOperationError(
                "a file cannot hold your function; fit it again for this"
            )
        start = {
            p.name: (p.low, p.high) if np.isfinite(p.low) else self.values[p.name]
            for p in self._parameters
        }
        model = setup.build(
            points or self._fine or self._points, self._function or self.settings["model"], start
        )
        surface = setup.surface_of(model, self.settings["fixed"])
        self._cached = self._cached if points else surface
        return surface

    @property
    def _best(self) -> np.ndarray:
        return np.array([self.values[one.name] for one in self._parameters])

    @cached_property
    def _offset(self) -> float:
        """From χ² on any finer bins to ``chi2``."""
        return self.chi2 - self._surface().chi2(self._best[None])[0]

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
        return float(stats.chi2.sf(self.chi2, self.dof)) if self.dof > 0 else np.nan

    @property
    def mid_time(self) -> float:
        """The middle of the data in seconds, at which a rotation's ``pa`` holds; NaN for phases."""
        return float(np.mean(self._points.span)) if self._points.kind == "time" else np.nan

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
        one = self._parameters[self._index(name)]
        confidence = checks.number("confidence", confidence, low=0.01, high=0.999)
        if name not in self._profiles:
            return self.values[name], self.values[name]
        if np.isnan(self.errors[name]):
            return self.bounds[name]
        return self._profiles[name].interval(level_for(one, confidence))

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
        surface = self._surface()
        if isinstance(values, Mapping):
            rows, given = self._best[None], np.empty(1)
            for name, value in values.items():
                if name != "delta_chi2":
                    index = self._index(name)
                    rows[0, index] = checks.array(name, value, self._parameters[index].unit)
        else:
            given = checks.array("values", values)
            if given.ndim not in (1, 2) or given.shape[-1] not in (
                len(self.free),
                surface.free.size,
            ):
                raise InvalidArgumentError(
                    f"values must hold {', '.join(self.free)}, in that order"
                )
            rows = np.tile(self._best, (len(np.atleast_2d(given)), 1))
            rows[:, surface.free | (given.shape[-1] == surface.free.size)] = given
        inside = np.clip(np.nan_to_num(rows), surface.low, surface.high)
        allowed = (
            np.abs(inside - rows) <= [setup.SLACK * (p.unit == "rad") for p in self._parameters]
        ).all(axis=1)
        found = np.where(allowed, -(surface.chi2(inside) + self._offset) / 2, -np.inf)
        return found if given.ndim == 2 else float(found[0])

    def predict(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The best model's PD and PA.

        Parameters
        ----------
        x : array_like
            Times in seconds or phases in cycles, like the data's.

        Returns
        -------
        pd, pa : numpy.ndarray
            A fraction, and radians in [-π/2, π/2).
        """
        x = checks.array("x", x, "s" * (self._points.kind == "time"))
        pd, pa = self._surface().model.curve(self._best, x)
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
        x = checks.array("time", time, "s")
        if self._points.kind == "phase" and self.settings["model"] != "constant":
            if "ephemeris" not in self.settings:
                raise InvalidArgumentError("this fit is of a table of phases; give it an ephemeris")
            x = np.asarray(Ephemeris(**self.settings["ephemeris"]).phase(x))
        return self._surface().model.frame(self._best, x)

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
        fits = (self, checks.instance("other", other, PolarizationFit))
        points = _shared_points([(fit.settings, fit._points) for fit in fits])
        if self.settings.get("bins") == "blocks":
            warn(
                "bins_from_angles",
                "these bins were chosen from the angles, which overstates the case; fit the events",
            )
        surfaces = self._surface(points), other._surface(points)
        delta, simulated = simulate(
            surfaces, (self._best, other._best), count, checks.generator(rng), silent
        )
        settings = {"model": self.settings["model"], "null": other.settings["model"]}
        settings |= {"fixed": self.settings["fixed"], "null_fixed": other.settings["fixed"]}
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
        if "spin_pa" in names:
            table.meta["summary"]["note"] = verdicts.ORTHOGONAL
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
        return plots.draw_fit(
            self._view, self._points.kind, f"χ² = {self.chi2:.1f} / {self.dof}", ax
        )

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
        return plots.draw_contours(
            self._surface(), indices, [self._profiles[a], self._profiles[b]], modes, ax
        )

    def _describe(self) -> str:
        listed = ", ".join(
            verdicts.in_words(one, self.values[one.name], self.errors[one.name])
            for one in self._parameters
        )
        poor = ", a poor fit" * bool(self.p_value < verdicts.POOR_FIT)
        modes = f", {len(self.modes)} modes" * (
            len(self.modes) > 1 and all(self.constrained.values())
        )
        return f"{self.settings['model']}; {listed}; chi2 {self.chi2:.1f}/{self.dof}{poor}{modes}"


def _shared_points(fits: list[tuple[dict, Points]]) -> Points:
    """The bins for a comparison: the coarser, unless those are only a constant's."""
    (first, one), (second, other) = fits
    shaped = [points for settings, points in fits if settings["model"] != "constant"] or [one]
    same = first.get("events") == second.get("events")
    if "events" not in first:
        same = same and all(np.array_equal(a, b) for a, b in zip(one[1:4], other[1:4], strict=True))
    if len(shaped) == 2:
        same = same and one.kind == other.kind and first.get("ephemeris") == second.get("ephemeris")
    if not same:
        raise InvalidArgumentError(
            "the two fits must be of the same data, and both against time or the same phase"
        )
    return min(shaped, key=lambda points: points.value.size)
