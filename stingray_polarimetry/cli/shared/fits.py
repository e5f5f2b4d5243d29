"""The ``--model`` of HENpolbins and HENpolfold."""

from argparse import Namespace
from pathlib import Path

import matplotlib.pyplot as plt
from astropy import units

from ...events.eventlist import PolarimetricEventList
from ...exceptions import InvalidArgumentError
from ...fitting import verdicts
from ...fitting.fit import PolarizationFit
from ...storage.results import in_words
from ...support.files import check_output
from ...timing.ephemeris import Ephemeris
from . import inputs
from .running import report, save

_CONTOURS = {
    "constant": ("pa", "pd"),
    "rotation": ("rate", "pd"),
    "step": ("time", "pa2"),
    "rvm": ("inclination", "obliquity", "spin_pa", "phase0"),
}


def checked(options: Namespace, path: Path) -> tuple[Path, dict[str, float | units.Quantity]]:
    """Where the fit will go, and the values of ``--fix``, before any long work."""
    if options.fix and not options.model:
        raise InvalidArgumentError("--fix needs --model")
    fixed = {}
    for word in options.fix or []:
        name, _, text = word.partition("=")
        try:
            value = float(text)
        except ValueError:
            raise InvalidArgumentError(
                f"--fix takes NAME=VALUE, after the files; got {word!r}"
            ) from None
        is_angle = name in ("pa", "pa1", "pa2", "inclination", "obliquity", "spin_pa")
        fixed[name] = value * (
            units.deg / units.day if name == "rate" else units.deg if is_angle else 1
        )
    target = path.with_stem(f"{path.stem}_fit")
    if options.model:
        check_output(target, options.files)
    return target, fixed


def run_fit(
    options: Namespace, path: Path, events: PolarimetricEventList, spin: Ephemeris | None
) -> None:
    """Fit the events themselves, print the outcome, and save it beside the bins."""
    target, fixed = checked(options, path)
    fit = PolarizationFit(events, options.model, ephemeris=spin, fixed=fixed)
    print()
    for label, text in zip(("Model", "Values", "Goodness"), in_words(fit).split("; "), strict=True):
        report(label, text + f"; p = {fit.p_value:.2g}" * (label == "Goodness"))
    if options.model == "rotation":
        report("", f"pa is at {fit.mid_time:.1f} s")
    if options.model.startswith("rvm"):
        report("", verdicts.ORTHOGONAL)
    if options.model != "constant":
        with inputs.quietly():
            null = PolarizationFit(events, "constant", ephemeris=spin)
        report("Test", in_words(fit.compare(null, rng=options.seed, silent=options.silent)))
    wanted = _CONTOURS[options.model.partition("+")[0]]
    pair = [name for name in dict.fromkeys([*wanted, *fit.free]) if name in fit.free][:2]
    figure = plt.figure(figsize=(6 * max(len(pair), 1), 6.2), layout="constrained")
    sides = figure.subfigures(1, max(len(pair), 1), squeeze=False)[0]
    fit.plot(sides[0].subplots(3, sharex=True))
    if len(pair) == 2:
        fit.plot_contours(pair[0], pair[1], sides[1].subplots())
    save(target, fit.write, figure, fit.provenance)
