"""The ``--model`` of HENpolbins and HENpolfold, and what every ``--model`` has in common."""

import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import matplotlib.pyplot as plt
from astropy import units
from matplotlib.figure import Figure

from ...binned.plots import Variable
from ...binned.polarization import BinnedPolarization
from ...caveats import held
from ...events.eventlist import PolarimetricEventList
from ...exceptions import InvalidArgumentError
from ...fitting.fit import PolarizationFit, description_of
from ...models.base import Model
from ...models.registry import MODELS
from ...models.rotating_vector import RotatingVector
from ...pulse.profile import PulseProfile
from ...storage.results import in_words
from ...support import checks
from ...timing.ephemeris import Ephemeris
from .outputs import Draw, beside, check_outputs, save
from .running import report

_TYPED_IN = {"rad": units.deg, "rad/s": units.deg / units.day}  # by a parameter's own unit
_FALSE_ALARM = 0.01
Data = PolarimetricEventList | BinnedPolarization | PulseProfile | list[PulseProfile]
Typed: TypeAlias = "float | units.Quantity"


def check_options(options: Namespace, path: Path) -> None:
    """Refuse a bad ``--fix``, or a fit that could not be saved, before any long work."""
    if options.orthogonal_modes and not isinstance(MODELS.get(options.model), RotatingVector):
        raise InvalidArgumentError("--orthogonal-modes needs --model rvm or rvm+constant")
    if options.model:
        check_fit(options, path, MODELS[options.model])
    elif options.fix or options.prior:
        raise InvalidArgumentError(f"{'--fix' if options.fix else '--prior'} needs --model")


def check_fit(options: Namespace, path: Path, model: Model) -> None:
    """Refuse a ``--fix`` that does not suit the model, or a fit that could not be saved."""
    if both := fixed_values(options, model).keys() & priors(options, model).keys():
        raise InvalidArgumentError(f"give {min(both)} either --fix or --prior, but not both")
    check_outputs(options, fit_path(path))


def check_variable(name: str, by: str) -> None:
    """Refuse a model that makes no sense against what the bins are of."""
    variable = MODELS[name].variable
    needed = "pulse" if variable == "phase" else variable
    if needed not in (None, by):
        raise InvalidArgumentError(
            f"--model {name} needs --by {needed}; linear and constant take any --by"
        )


def takes_bins(name: str, by: str) -> bool:
    """Whether the bins themselves are fitted. Events can be fitted only against time or a spin."""
    model = MODELS[name]
    return bool(model.at_pivot) or (model.is_steady and by != "time")


def fit_path(path: Path) -> Path:
    """Where the fit goes, beside the result at ``path``."""
    return beside(path, "fit")


def _slope_units(binned: BinnedPolarization) -> dict[str, float]:
    """The units in which a trend's slopes are printed, as multiples of their own."""
    step = units.day.to("s") if Variable.of(binned.settings).name == "time" else 1
    return {"pd_slope": 0.01 / step, "pa_slope": units.deg.to("rad") / step}


def _typed_units(model: Model, data: Data | None) -> dict[str, float | units.Unit]:
    """What each parameter's number is multiplied by, as it is typed."""
    typed_in = {one.name: _TYPED_IN.get(one.unit, 1) for one in model.parameters}
    if isinstance(data, BinnedPolarization) and "pd_slope" in typed_in:
        typed_in |= _slope_units(data)
    return typed_in


def priors(options: Namespace, model: Model, data: Data | None = None) -> dict[str, list[Typed]]:
    """The means and sigmas of ``--prior``, with the units that they are typed in."""
    typed_in = _typed_units(model, data)
    found = {}
    for word in options.prior or []:
        name, _, text = word.partition("=")
        try:
            mean, sigma = map(float, re.split(r"[,:±]|\+/?-", text))
        except ValueError:
            raise InvalidArgumentError(
                f"--prior takes NAME=MEAN,SIGMA, after the files; got {word!r}"
            ) from None
        if name not in typed_in:
            raise InvalidArgumentError(f"--prior takes one of {', '.join(typed_in)}; got {name!r}")
        checks.positive(f"the sigma of --prior {name}", sigma)
        found[name] = [mean * typed_in[name], sigma * typed_in[name]]
    return found


def fixed_values(options: Namespace, model: Model, data: Data | None = None) -> dict[str, Typed]:
    """Those of ``--fix``, with the units that they are typed in."""
    typed_in = _typed_units(model, data)
    fixed = {}
    for word in options.fix or []:
        name, _, text = word.partition("=")
        try:
            fixed[name] = float(text) * typed_in.get(name, 1)
        except ValueError:
            raise InvalidArgumentError(
                f"--fix takes NAME=VALUE, after the files; got {word!r}"
            ) from None
        if name not in typed_in:
            raise InvalidArgumentError(f"--fix takes one of {', '.join(typed_in)}; got {name!r}")
    return fixed


def run_fit(options: Namespace, path: Path, data: Data, spin: Ephemeris | None = None) -> None:
    """Fit the events or the bins, print the outcome, and save it beside the bins at ``path``."""
    model = MODELS[options.model]
    if options.orthogonal_modes:
        model = RotatingVector(constant=options.model == "rvm+constant", orthogonal_modes=True)
    chosen = model if options.orthogonal_modes else options.model  # files record the name
    fit = PolarizationFit(
        data,
        chosen,
        ephemeris=spin,
        fixed=fixed_values(options, model, data),
        priors=priors(options, model, data) or None,
    )
    print_fit(fit)
    for name in model.at_mid_time:
        report("", f"{name} is at {fit.mid_time:.1f} s")
    if model.note:
        report("", model.note)
    if not model.is_steady:
        _print_tests(options, fit, data, spin)
    figures = figures_of(fit, _contour_pair(fit, model))
    save(options, fit_path(path), fit, figures, lambda: _draw(fit, model))


def figures_of(fit: PolarizationFit, pair: Sequence[str]) -> dict[str, Draw]:
    """The fit, and the contours of a ``pair`` of parameters if both are free."""
    figures: dict[str, Draw] = {"": fit.plot}
    if len(pair) == 2 and set(pair) <= set(fit.free):
        figures["contours"] = lambda: fit.plot_contours(pair[0], pair[1])
    return figures


def _contour_pair(fit: PolarizationFit, model: Model) -> list[str]:
    """The two free parameters that matter most, or fewer."""
    in_order = dict.fromkeys([*model.contour_parameters, *fit.free])
    return [name for name in in_order if name in fit.free][:2]


def print_fit(fit: PolarizationFit) -> None:
    """The model, its values and the goodness of fit."""
    description = description_of(fit)
    print()
    report("Model", description.model)
    report("Values", description.values)
    chance = f"p = {fit.p_value:.2g}" if fit.dof > 0 else "too few bins to test the model"
    report("Goodness", f"{description.goodness}; {chance}")


def _print_tests(
    options: Namespace, fit: PolarizationFit, data: Data, spin: Ephemeris | None
) -> None:
    """Against a constant; and a rotation, which a wandering source often mimics, against a walk."""
    with held():
        constant = PolarizationFit(data, "constant", ephemeris=spin)
    against_constant = fit.compare(constant, rng=options.seed, silent=options.silent)
    report("Test", in_words(against_constant))
    if options.model != "rotation":
        return
    with held():
        walk = PolarizationFit(data, "walk")
    against_walk = fit.compare(walk, rng=options.seed, silent=options.silent)
    report("", in_words(against_walk))
    if against_constant.p_value < _FALSE_ALARM <= against_walk.p_value:
        report("", "a random walk explains the change as well, so this does not show a rotation")


def _draw(fit: PolarizationFit, model: Model) -> Figure:
    """The fit, and beside it the contours of two parameters, if two are free."""
    free = _contour_pair(fit, model)
    n_sides = 2 if len(free) >= 2 else 1
    n_sets = len(fit.settings.get("sets", [None]))
    widths = [max(6, 3.6 * n_sets), 6][:n_sides]  # inches
    figure = plt.figure(figsize=(sum(widths), 6.2), layout="constrained")
    sides = figure.subfigures(1, n_sides, squeeze=False, width_ratios=widths)[0]
    n_panels = 4 if model.variable == "phase" else 3  # a pulse has its flux on top
    fit.plot(sides[0].subplots(n_panels, n_sets, sharex=True, sharey="row"))
    if n_sides == 2:
        fit.plot_contours(free[0], free[1], sides[1].subplots())
    return figure
