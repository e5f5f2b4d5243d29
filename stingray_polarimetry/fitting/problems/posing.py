"""From the arguments of `PolarizationFit`, or from its file, to the right kind of problem."""

from collections.abc import Collection, Sequence
from typing import cast

from ...exceptions import InvalidArgumentError
from ...models.base import Model
from ...models.function import Function, UserFunction
from ...models.physical.base import AmplitudeModel, UserAmplitudes
from ...models.physical.echo import Echo
from ...models.physical.precession import Precession
from ...models.physical.registry import AMPLITUDE_MODELS, model_for
from ...models.registry import MODELS, model_from
from ...storage.migrations import State
from ...support import checks
from ..inputs.priors import Priors
from ..inputs.sets import Ephemerides
from ..inputs.times import clock_of, mjdref_of
from ..parameters import Values, with_times_in_seconds
from .amplitudes import AmplitudeProblem, results_among
from .base import Problem
from .binned import BinnedProblem

AnyModel = str | Model | Precession | Echo | Function


def pose(
    data: object,
    model: AnyModel,
    ephemeris: Ephemerides,
    fixed: Values | None,
    start: Values | None,
    shared: Collection[str] | None,
    priors: Priors | None,
) -> tuple[Problem, State]:
    """The problem, and the provenance of its data."""
    inputs = data if isinstance(data, list | tuple) else [data]
    mjdref = mjdref_of(clock_of(inputs[0] if inputs else None))
    fixed = with_times_in_seconds(fixed, mjdref)
    start = with_times_in_seconds(start, mjdref)
    results = results_among(inputs)
    name, physics = _model_of(model, bool(results), fixed, start)
    settings: State = {"model": name, "fixed": {}}
    if physics.options:
        settings["options"] = physics.options
    if name == "function":  # whose parameters now hold it
        start = None

    if results:
        if ephemeris is not None:
            raise InvalidArgumentError("a fit of amplitudes takes no ephemeris")
        problem, provenance = AmplitudeProblem.of(data, results, physics, settings, shared)
        return problem.with_choices(fixed, start, priors, mjdref), provenance
    binned, provenance = BinnedProblem.of(data, physics, settings, ephemeris, shared)
    return binned.with_choices(fixed, start, priors, mjdref).refined(), provenance


def restore(settings: State, names: Sequence[str], stored: Sequence[State]) -> Problem:
    """``names`` are those of all the fit's parameters."""
    name = settings["model"]
    options = settings.get("options", {})
    if "shared" in settings:  # the first set's parameters are the model's
        own = [n for n in names if n in settings["shared"] or n.endswith("_1")]
        names = [n if n in settings["shared"] else n.removesuffix("_1") for n in own]
    if stored[0]["amplitudes"] is None:
        return BinnedProblem.restore(
            model_from(name, options) or UserFunction.lost(names), settings, stored
        )
    if name in AMPLITUDE_MODELS:
        return AmplitudeProblem.restore(AMPLITUDE_MODELS[name](**options), settings, stored)
    return AmplitudeProblem.restore(UserAmplitudes.lost(names), settings, stored)


def _model_of(
    model: AnyModel, of_amplitudes: bool, fixed: Values | None, start: Values | None
) -> tuple[str, Model]:
    """The name that the fit records, and the model."""
    if isinstance(model, type) and issubclass(model, Model | Precession | Echo):
        model = model()
    physics: Model
    if isinstance(model, Precession | Echo):
        physics = model_for(model)
        name = physics.name
    elif isinstance(model, Model):
        physics = model
        name = model.name or type(model).__name__
    elif callable(model):
        kind = UserAmplitudes if of_amplitudes else UserFunction
        physics = kind.from_start(cast(Function, model), _named_by(start or {}, fixed or {}))
        name = "function"
    else:
        name = checks.choice("model", model, MODELS | AMPLITUDE_MODELS)
        takes_amplitudes = name in AMPLITUDE_MODELS and (of_amplitudes or name not in MODELS)
        physics = AMPLITUDE_MODELS[name]() if takes_amplitudes else MODELS[name]

    if isinstance(physics, AmplitudeModel) and not of_amplitudes:
        needed = "ComponentPolarization" if physics.components else "PolarimetricLagSpectrum"
        raise InvalidArgumentError(f"the model {name!r} needs a {needed}, or its file, as data")
    if of_amplitudes and not isinstance(physics, AmplitudeModel):
        raise InvalidArgumentError(
            f"the model {name!r} needs events, bins or a table; amplitudes take Precession, Echo, "
            "'constant' or your own function"
        )
    return name, physics


def _named_by(start: Values, fixed: Values) -> Values:
    """A function's parameters. In a joint fit, a fixed pa_2 beside pa is no further one."""

    def is_of_one_set(name: str) -> bool:
        base, _, number = name.rpartition("_")
        return number.isdigit() and base in start

    return {**start, **{name: value for name, value in fixed.items() if not is_of_one_set(name)}}
