"""From a user's data, model and fixed values to a surface of χ²."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.units import Quantity
from numpy.typing import ArrayLike

from ..binned.phases import by_phase
from ..binned.polarization import BinnedPolarization
from ..events.inherited import AlignedEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..models.base import Model, Parameter
from ..models.custom import Custom, Function
from ..models.in_time import Constant, Rotation, Step
from ..models.rotating_vector import RotatingVector, RotatingVectorAndConstant
from ..pulse.profile import PulseProfile
from ..support import checks
from ..timing.ephemeris import Ephemeris, as_settings, on_clock_of
from . import points as binning
from .points import Points
from .surface import Surface
from .table import of_table

MODELS: dict[str, type[Model]] = {
    "constant": Constant,
    "rotation": Rotation,
    "step": Step,
    "rvm": RotatingVector,
    "rvm+constant": RotatingVectorAndConstant,
}
Values = Mapping[str, ArrayLike]
SLACK = 2e-3  # radians by which a user's angle may pass a bound, which is just off the pole
_FINER = 128  # bins that replace those about a sharp step
_SHARP = 12  # bins, fewer than which hold all of a sharp step's likely times


class Prepared(NamedTuple):
    points: Points
    settings: dict[str, Any]
    provenance: dict[str, Any]
    observation: Observation | None = None
    fine: Points | None = None


def prepare(data: object, name: str, ephemeris: Ephemeris | None) -> Prepared:
    """``name`` is a model's, or ``"function"``."""
    spin = (
        {}
        if ephemeris is None
        else {"ephemeris": as_settings(checks.instance("ephemeris", ephemeris, Ephemeris))}
    )
    kind = MODELS[name].kind if name in MODELS else None
    if isinstance(data, BinnedPolarization | PulseProfile):
        own = {key: data.settings[key] for key in ("ephemeris", "bins") if key in data.settings}
        return Prepared(binning.of_result(data), spin | own, data.provenance)
    if not isinstance(data, AlignedEventList):
        return Prepared(of_table(data), spin, {})
    observation = Observation.of(data)
    if kind == "phase" and ephemeris is None:
        raise InvalidArgumentError(f"the model {name!r} needs an ephemeris to fold the events on")
    if kind == "time" or ephemeris is None:
        points, spin = binning.of_times(observation, binning.time_edges(observation)), {}
        fine = None
    else:
        clock = on_clock_of(observation, ephemeris)
        exposure, spin = (
            by_phase(observation, clock, 64).exposure,
            {"ephemeris": as_settings(clock)},
        )
        points, fine = binning.of_phases(observation, clock, exposure, coarse=kind == "phase")
    c = observation.columns
    some = slice(None, None, c.time.size // 1000 + 1)
    # By this, two fits of the same events know each other, whatever their bins.
    mark = [
        c.time.size,
        float(np.sum(c.q[some] * c.time[some])),
        float(observation.gti.sum()),
        c.weight.size,
    ]
    return Prepared(points, spin | {"events": mark}, observation.provenance, observation, fine)


def number_for(parameter: Parameter, label: str, value: object) -> float:
    """A user's value of a parameter, within its range."""
    name, unit = f"{label}[{parameter.name!r}]", parameter.unit
    if isinstance(value, Quantity) and not unit:
        is_phase = parameter.cyclic and value.unit.is_equivalent("rad")
        value = value.to_value("cycle") if is_phase else value.si.value
    found = checks.number(name, value, unit)
    slack = SLACK if unit == "rad" else 0
    low, high = (-2 * np.pi, 2 * np.pi) if parameter.cyclic else (parameter.low, parameter.high)
    if not low - slack <= found <= high + slack:
        raise InvalidArgumentError(
            f"{name} must be from {low:.10g} to {high:.10g} {unit}".strip()
            + f"; got {found:.10g}"
            + "; degrees need their astropy unit" * (unit == "rad")
        )
    return float(np.clip(found, low, high))


def named(model: Model, label: str, values: Values | None) -> dict[str, float]:
    """A user's values of some of a model's parameters."""
    known = {one.name: one for one in model.parameters}
    if not isinstance(values or {}, Mapping) or set(values or {}) - set(known):
        raise InvalidArgumentError(
            f"{label} must be a dict with keys among {', '.join(known)}; got {values!r:.60}"
        )
    return {name: number_for(known[name], label, value) for name, value in (values or {}).items()}


def build(points: Points, model: str | Function, start: Values) -> Model:
    """The model on these points. ``start`` names the parameters of a function."""
    if callable(model):
        return Custom(points, model, start)
    if (kind := MODELS[model].kind) not in (None, points.kind):
        raise InvalidArgumentError(
            f"the model {model!r} needs data against {kind}, not {points.kind}"
        )
    return MODELS[model](points)


def surface_of(model: Model, fixed: Mapping[str, float]) -> Surface:
    """Refuses a fit that has more to find than it is given."""
    free = np.array([one.name not in fixed for one in model.parameters])
    if (count := model.points.value.size) < free.sum() and not isinstance(model, Constant):
        raise InsufficientDataError(
            f"there are {count} points, fewer than the {free.sum()} free parameters; fix some, or "
            "use more bins"
        )
    return Surface(model, np.array([fixed.get(one.name, 0.0) for one in model.parameters]), free)


def around_step(observation: Observation, surface: Surface) -> Surface:
    """The same with finer bins about a step that those are too coarse for."""
    edges = binning.time_edges(observation)
    for _ in range(3):
        at = surface.model.trials(4)
        chi2 = surface.holding([4], at[:, None], np.empty((0, 5)), -np.inf, 1)[1]
        first, last = np.searchsorted(edges, at[chi2 < chi2.min() + 12][[0, -1]])
        low, high = edges[max(first - 2, 0)], edges[min(last + 1, edges.size - 1)]
        inside = np.diff(np.searchsorted(observation.columns.time, [low, high]))[0]
        filled = np.diff(np.searchsorted(surface.model.points.center, [low, high]))[0]
        if filled > _SHARP or (count := min(_FINER, inside // 10)) < 2 * filled:
            break
        passed = np.interp([low, high], *surface.model.points.knots)
        passed = np.linspace(passed[0], passed[1], count + 1)
        edges = np.union1d(edges, surface.model.points.time_at(passed[1:-1]))
        surface = Surface(Step(binning.of_times(observation, edges)), surface.held, surface.free)
    return surface
