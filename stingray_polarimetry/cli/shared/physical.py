"""The ``--model`` of HENpolqpo and HENpollags, and the ``--emitter`` that HENpolsim shares."""

import functools
import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
from astropy.units import Quantity
from matplotlib.figure import Figure

from ...caveats import held
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...fitting.fit import PolarizationFit
from ...fitting.inputs.amplitudes import Result
from ...fitting.inputs.sets import MAX_SETS
from ...fitting.parameters import tolerance
from ...fitting.plots.amplitudes import figure_size, panels_on
from ...models.parameter import Parameter
from ...models.physical.echo import Echo
from ...models.physical.emitter import Emitter
from ...models.physical.precession import Precession
from ...models.physical.registry import model_for
from ...storage.results import in_words
from ...support import checks, plotting
from ...support.files import check_output, existing_file
from . import fits
from .options import flag_of
from .outputs import save
from .running import report

_CONTOURS_SIZE = (6.0, 6.0)  # inches


def read_emitter(options: Namespace, outputs: Sequence[Path]) -> Emitter | None:
    """That of ``--emitter`` and ``--ring``. Its table may be none of the ``outputs``."""
    if options.emitter is None:
        _refuse_given(options, ["ring"], "needs --emitter")
        return None
    if options.emitter == "atmosphere":
        emitter = Emitter.atmosphere()
    else:
        table = existing_file("--emitter", options.emitter)
        for output in outputs:
            check_output(output, [table])
        emitter = Emitter.from_table(table)
    return emitter.orbiting(*options.ring) if options.ring else emitter


def chosen_precession(options: Namespace, path: Path) -> Precession | None:
    """The model that the options ask for, if any, checked before any long work."""
    if not options.model:
        _refuse_given(options, ["emitter", "ring", "sense", "fix", "prior"], "needs --model")
        return None
    if options.emitter is None:
        _refuse_given(options, ["sense"], "needs --emitter; without one it constrains nothing")
    model = Precession(read_emitter(options, [path, fits.fit_path(path)]), sense=options.sense)
    _check(options, path, model, n_results=len(options.files) if options.stack else 1)
    return model


def chosen_echo(options: Namespace, path: Path) -> Echo | None:
    """Likewise."""
    if not options.model:
        _refuse_given(options, ["tail", "fix", "prior"], "needs --model")
        return None
    model = Echo("tail" if options.tail else "delay")
    _check(options, path, model, n_results=len(options.files) if options.stack else 1)
    return model


def _refuse_given(options: Namespace, names: Sequence[str], reason: str) -> None:
    for name in names:
        if getattr(options, name):
            raise InvalidArgumentError(f"{flag_of(name)} {reason}")


def _count_sets(options: Namespace, n_results: int) -> int:
    """Each energy band of each result is one set of a joint fit."""
    n_energies = len(options.energy_edges) - 1 if options.energy_edges else 1
    return n_results * n_energies


def _check(options: Namespace, path: Path, model: Precession | Echo, n_results: int) -> None:
    physics = model_for(model)
    fits.check_fit(options, path, physics)
    fixed = fits.fixed_values(options, physics)
    for parameter in physics.parameters:
        if parameter.name in fixed:
            _check_range(parameter, fixed[parameter.name])
    n_sets = _count_sets(options, n_results)
    if n_sets > MAX_SETS:
        raise InvalidArgumentError(
            f"--model fits at most {MAX_SETS} energy bands over all observations; got {n_sets}"
        )


def _check_range(parameter: Parameter, typed: float | Quantity) -> None:
    """As the fit will, but sooner, and in the units that are typed."""
    value = checks.number(f"--fix {parameter.name}", typed, parameter.unit)
    low, high = (-math.tau, math.tau) if parameter.cyclic else (parameter.low, parameter.high)
    if low - tolerance(parameter) <= value <= high + tolerance(parameter):
        return
    allowed = f"from {low:g} to {high:g} {parameter.unit}".strip()
    if parameter.unit == "rad":
        allowed = f"from {math.degrees(low):.0f} to {math.degrees(high):.0f} deg"
    raise InvalidArgumentError(f"--fix {parameter.name} must be {allowed}")


def run_fit(
    options: Namespace, path: Path, data: Result | list[Path], model: Precession | Echo
) -> None:
    """Fit a result, or the files of several; print the outcome, and save it beside ``path``."""
    physics = model_for(model)
    try:
        fit = PolarizationFit(
            data,
            model,
            fixed=fits.fixed_values(options, physics),
            priors=fits.priors(options, physics) or None,
        )
    except InsufficientDataError as error:
        raise InsufficientDataError(f"{path} is saved, but cannot be fitted: {error}") from error
    fits.print_fit(fit)
    if isinstance(model, Precession) and model.emitter:
        report("Emitter", model.emitter.label)
    with held():
        steady = PolarizationFit(data, "constant")
    report("Test", in_words(fit.compare(steady, rng=options.seed, silent=options.silent)))
    if isinstance(model, Precession) and not model.emitter:
        report("", "that tests any swing; one that is in phase with the flux needs no tilt")
    report("Verdict", fit.verdict)
    n_sets = _count_sets(options, len(data) if isinstance(data, list) else 1)
    pair = physics.contour_parameters
    overview = functools.partial(_draw, fit, pair, n_sets, isinstance(model, Precession))
    save(options, fits.fit_path(path), fit, fits.figures_of(fit, pair), overview)


def _draw(fit: PolarizationFit, pair: Sequence[str], n_sets: int, has_cycle: bool) -> Figure:
    """The fit, and beside it the contours of the ``pair`` of parameters, if both are free."""
    if not set(pair) <= set(fit.free):
        figure = plt.figure(figsize=figure_size(n_sets, has_cycle), layout="constrained")
        fit.plot(panels_on(figure, n_sets, has_cycle))
        figure.supxlabel(fit.verdict[:1].upper() + fit.verdict[1:], fontsize="small", wrap=True)
        return figure
    width, height = figure_size(n_sets, has_cycle)
    side, side_height = _CONTOURS_SIZE
    figure = plt.figure(figsize=(width + side, height), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=[width, side], squeeze=False)[0]
    fit.plot(panels_on(left, n_sets, has_cycle))
    top_cell = right.add_gridspec(round(height / side_height), 1)[0]
    contours = fit.plot_contours(pair[0], pair[1], right.add_subplot(top_cell))
    if not has_cycle:  # an exclusion map brings its own verdict
        plotting.note_below(contours, fit.verdict)
    return figure
