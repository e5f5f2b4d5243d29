"""HENpolbins: polarisation against time, energy, rate, hardness or phase."""

import itertools
import math
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ..exceptions import InsufficientDataError, InvalidArgumentError
from .shared.options import Parser, bin_time
from .shared.outputs import Draw, output_path, save
from .shared.running import report, run

if TYPE_CHECKING:
    from astropy.table import Row
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..binned.polarization import BinnedPolarization
    from ..events.eventlist import PolarimetricEventList
    from ..timing.ephemeris import Ephemeris
    from ..timing.orbit import BinaryOrbit

_MAX_REGIONS = 6  # that can be told apart in one polar plot


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolbins",
        "Measure the polarisation in bins of time, energy, count rate, hardness,\n"
        "orbital or pulse phase, and test whether it changes.",
        "--demo",
        "02250901 --radius 60 --background 150 300 --bins blocks",
        "02250901 --radius 60 --bins 20 --model rotation",
        "02250901 --radius 60 --bins 4 -o time.pdf --latex --spectra",
        "02250901 --radius 60 --by energy --bins 2 3 4 6 8 --model linear",
        "01006501 --radius 60 --barycenter --binary-orbit 2.08695 39.653 59610.2408 --by orbit",
    )
    parser.add_output()
    parser.add_demo()
    parser.add_events()
    add = parser.add_argument_group("bins").add_argument
    add(
        "--by",
        choices=["time", "energy", "rate", "hardness", "orbit", "pulse"],
        default="time",
        help="what to bin by (default time); orbit needs a binary orbit, and pulse a spin",
    )
    add(
        "-n",
        "--bins",
        nargs="+",
        metavar="N",
        help="a count of bins (default 10), their edges, or 'blocks' to let the data choose times",
    )
    text = "the light curve's bin for rate and hardness (default: about 400 counts)"
    add("-b", "--bintime", type=bin_time, metavar="SECONDS", help=text)
    add(
        "--hardness",
        type=float,
        nargs=4,
        default=[2, 4, 4, 8],
        metavar="KEV",
        help="the soft band and the hard one (default 2 4 4 8)",
    )
    text = "the chance that blocks split a steady source (default 0.01)"
    add("--false-alarm", type=float, default=0.01, metavar="P", help=text)
    parser.add_spin(bins=False)
    parser.add_model("constant", "rotation", "step", "linear", "walk", "rvm", "rvm+constant")
    parser.add_spectra()
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from ..binned.polarization import BinnedPolarization
    from ..timing.ephemeris import Ephemeris
    from .shared import demos, fits, inputs, printing, spectra, spins

    path = output_path(options)
    bins = _bins(options)
    if options.by == "pulse":
        spins.check_options(options)
    fits.check_options(options, path)
    spectra.check_options(options, path)
    if options.model:
        fits.check_variable(options.model, options.by)
    events = demos.swing(options) if options.demo else inputs.load_events(options)
    binned = BinnedPolarization(
        events,
        _variable(options, events),
        bins,
        dt=options.bintime,
        hardness=[options.hardness[:2], options.hardness[2:]],
        false_alarm=options.false_alarm,
    )
    _print_bins(binned)
    _print_test(binned)
    if bins != "blocks":
        printing.slow(events)
    figures: dict[str, Draw] = {"": binned.plot}
    if contours := _contours(binned, events):
        figures["contours"] = contours
    save(options, path, binned, figures, lambda: _draw(binned, contours))
    spectra.save(options, path, events, binned)
    if options.model and fits.takes_bins(options.model, options.by):
        fits.run_fit(options, path, binned)
    elif options.model:
        spin = binned.settings.get("ephemeris")
        fits.run_fit(options, path, events, Ephemeris(**spin) if spin else None)


def _contours(
    binned: "BinnedPolarization", events: "PolarimetricEventList"
) -> "Callable[..., Axes] | None":
    """What draws the bins' confidence regions; or, for many bins, that of the mean."""
    import numpy as np

    if 1 <= np.isfinite(binned.q_err).sum() <= _MAX_REGIONS:
        return binned.plot_contours
    mean = events.polarization()

    def draw_mean(ax: "Axes | None" = None) -> "Axes":
        ax = mean.plot_contours(ax)
        ax.set_title("All bins together: PD, and PA east of north", fontsize="medium")
        return ax

    return draw_mean if np.isfinite(mean.q_err) else None


def _draw(binned: "BinnedPolarization", contours: "Callable[..., Axes] | None") -> "Figure":
    """The bins, and beside them any confidence regions."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(12.5, 6.4), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=[1.15, 1])
    left = figure.add_subfigure(grid[0])
    right = figure.add_subfigure(grid[1])
    binned.plot(left.subplots(3, 1, sharex=True))
    if contours:
        contours(right.add_subplot(projection="polar"))
    return figure


def _bins(options: Namespace) -> int | str | list[float]:
    """The words of ``--bins``, as `BinnedPolarization` takes them."""
    words = options.bins or ["blocks" if options.demo and options.by == "time" else "10"]
    if words == ["blocks"]:
        return "blocks"
    try:
        return int(words[0]) if len(words) == 1 else [float(word) for word in words]
    except ValueError:
        raise InvalidArgumentError(
            f"--bins takes a count, edges or 'blocks', after the event files; got {words}"
        ) from None


def _variable(
    options: Namespace, events: "PolarimetricEventList"
) -> "str | BinaryOrbit | Ephemeris":
    from ..events.state import EventState
    from .shared import spins

    if options.by == "pulse":
        return spins.given(options, events)
    if options.by != "orbit":
        return options.by
    orbit = EventState.of(events).binary_orbit
    if orbit is None:
        raise InvalidArgumentError("--by orbit needs --binary-orbit or --deorbit-par")
    return orbit


def _print_bins(binned: "BinnedPolarization") -> None:
    from ..binned.plots import Variable

    variable = Variable.of(binned.settings)
    digits = ".1f" if variable.name == "time" else ".4g"
    names = [f"{low:{digits}} to {high:{digits}}" for low, high in itertools.pairwise(binned.edges)]
    width = max(map(len, [*names, variable.label]))
    heading = "Rate (counts/s)        PD (%)      PA (deg)  MDP99 (%)  Sigma"
    print(f"\n{variable.label:<{width}}  {heading}")
    for name, row in zip(names, binned.to_table(), strict=True):
        print(f"{name:<{width}} {_bin_in_words(row)}")
    if not binned.detected.all():
        print("A bin that is not detected has a 99% upper limit, and no PA")
    print()


def _bin_in_words(row: "Row") -> str:
    """A row of the table, from its rate onwards."""
    rate = f"{row['rate']:8.4g} ± {row['rate_err']:<7.2g}"
    if math.isnan(row["q"]):
        return f"{rate} too few net counts" if row["exposure"] else " no good time"
    if math.isfinite(row["pd"]):
        pd = f"{100 * row['pd']:.1f} ± {100 * row['pd_err']:.1f}"
        pa = f"{math.degrees(row['pa']):.1f} ± {math.degrees(row['pa_err']):.1f}"
    else:
        pd = f"< {100 * row['pd_limit']:.1f}" if row["pd_limit"] < 1 else "any"
        pa = ""
    return f"{rate}{pd:>12} {pa:>13} {100 * row['mdp99']:10.1f} {row['sigma']:6.1f}"


def _print_test(binned: "BinnedPolarization") -> None:
    from ..storage.results import in_words

    try:
        test = binned.null_test()
    except InsufficientDataError as error:
        report("Constancy", f"not tested: {error}")
        return
    report("Constancy", in_words(test))
    against = f"with {binned.settings['by']} ({test.sigma:.1f} sigma)"
    if test.sigma >= 3:
        report("Verdict", f"the polarisation changes {against}")
    elif test.p_value < 0.01:
        report("Verdict", f"there is a hint of a change {against}")
    else:
        report("Verdict", f"no change is detected {against}")
