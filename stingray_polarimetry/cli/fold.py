"""HENpolfold: phase-folded flux, PD and PA."""

import functools
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..exceptions import InsufficientDataError, InvalidArgumentError, PolarimetryError
from .shared.options import Parser, pair
from .shared.outputs import Draw, beside, check_outputs, output_path, save
from .shared.running import report, run

if TYPE_CHECKING:
    from astropy.table import Row
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..angles.spectrum import PhiSpectrum
    from ..events.eventlist import PolarimetricEventList
    from ..pulse.profile import PulseProfile
    from ..pulse.search import PulseSearch
    from ..pulse.track.result import PulseTrack
    from ..support.plotting import Drawn, Panels


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolfold",
        "Fold a pulsar's flux and polarisation. With no spin given, search for the pulse and\n"
        "follow its phase. With -f, also draw what the fold predicts over the measured rms\n"
        "and phase against modulation angle.",
        "--demo",
        "01006501 --radius 60",
        "02004001 --radius 60 --par herx1.par --track --energy-edges 2 4 8 --model rvm",
        "02250401 02250501 --radius 60 --joint --model rvm+constant",
        "01001099 --radius 20 --par crab.par --phase-zero maximum --off-pulse 0.6 0.85",
        "01006501 --radius 60 --barycenter --binary-orbit 2.08695 39.653 59610.2408 \\\n"
        "      --freq 0.20848 --refine -n 12",
    )
    parser.add_output()
    parser.add_demo()
    parser.add_events()
    text = "with no spin given, where to search, in Hz (default: ten cycles in the span to 64)"
    parser.add_spin().add_argument("--search-range", **pair("LOW", "HIGH"), help=text)
    add = parser.add_argument_group("the fold").add_argument
    text = "unequal phase bins, in place of -n"
    add("--phase-edges", type=float, nargs="+", metavar="CYCLES", help=text)
    add("--phase-zero", choices=["minimum", "maximum"], help="put zero there in the pulse")
    add("--energy-edges", type=float, nargs="+", metavar="KEV", help="edges of energy bands")
    text = "subtract this range of phase, for a pulsar in a nebula"
    add("--off-pulse", **pair("LOW", "HIGH"), help=text)
    text = "fold each folder or file on its own, as NAME_1 and so on, and fit them together"
    parser.add_model("rvm", "rvm+constant").add_argument("--joint", action="store_true", help=text)
    parser.add_spectra()
    parser.add_fourier("a band that holds the pulse frequency, in Hz")
    parser.add_angle_bands()
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from .shared import fits, spectra

    path = output_path(options)
    fits.check_options(options, path)
    spectra.check_options(options, path)
    if options.freq_interval and (options.energy_edges or options.off_pulse):
        raise InvalidArgumentError("-f needs a fold without --energy-edges or --off-pulse")
    if options.joint:
        _fold_jointly(options, path)
        return
    _check_steps(options, path)
    # With no word on the bins, a fit makes its own from the events, as fine as they allow.
    fits_fold = options.phase_edges or options.energy_edges or options.off_pulse
    fits_fold = fits_fold or options.nbin_given
    events, profile = _fold(options, path)
    if options.model and fits_fold:
        fits.run_fit(options, path, profile)
    elif options.model:
        fits.run_fit(options, path, events, profile.ephemeris)


def _check_steps(options: Namespace, path: Path) -> None:
    """Refuse now a search or a track that could not be saved beside ``path``."""
    from .shared import spins

    is_searched = not (options.demo or spins.is_given(options))
    if is_searched:
        check_outputs(options, beside(path, "search"))
    if is_searched or options.track:
        check_outputs(options, beside(path, "track"))


def _save_step(
    options: Namespace, path: Path, name: str, result: "PulseSearch | PulseTrack"
) -> None:
    save(options, beside(path, name), result, {"": result.plot}, gap=False)


def _fold(options: Namespace, path: Path) -> tuple["PolarimetricEventList", "PulseProfile"]:
    """Fold one observation, print it and save it."""
    from ..storage.results import in_words
    from .shared import inputs, printing, pulsars, spectra

    events, profile = pulsars.fold(options, functools.partial(_save_step, options, path))
    _print_bins(profile, options.demo)
    report("Constancy", in_words(profile.null_test()))
    if len(options.energy_edges or []) > 2:
        try:
            report("PA by band", in_words(profile.energy_test()))
        except InsufficientDataError as error:
            report("PA by band", f"not tested: {error}")
    printing.slow(events)
    figures: dict[str, Draw] = {"": profile.plot, "qu": profile.plot_qu}
    overview = functools.partial(_draw_folds, [profile])
    if options.freq_interval and not (options.energy_edges or options.off_pulse):  # a demo has -f
        draw = _compare_with_angle_bands(profile, inputs.phi_spectrum(options, events))
        figures["angles"] = draw
        overview = functools.partial(_draw_beside_angle_bands, profile, draw)
    save(options, path, profile, figures, overview)
    spectra.save(options, path, events, profile)
    return events, profile


def _fold_jointly(options: Namespace, path: Path) -> None:
    """Each observation has its own spin and phase zero. ``path`` gets all their bins."""
    from ..fitting.inputs.sets import MAX_SETS
    from .shared import fits
    from .shared.pulsars import Folds

    if not options.model or not 2 <= len(options.files) <= MAX_SETS:
        raise InvalidArgumentError(f"--joint needs --model, and 2 to {MAX_SETS} observations")
    paths = [beside(path, str(number + 1)) for number in range(len(options.files))]
    for own_path in paths:
        check_outputs(options, own_path)
        _check_steps(options, own_path)
    profiles = []
    for number, (name, own_path) in enumerate(zip(options.files, paths, strict=True), start=1):
        print(f"\nObservation {number}: {name}\n")
        try:
            profiles.append(_fold(Namespace(**vars(options) | {"files": [name]}), own_path)[1])
        except PolarimetryError as error:
            raise type(error)(f"{name}: {error}") from error
    figures: dict[str, Draw] = {
        "": functools.partial(_overlaid, [profile.plot for profile in profiles]),
        "qu": functools.partial(_overlaid, [profile.plot_qu for profile in profiles]),
    }
    overview = functools.partial(_draw_folds, profiles)
    save(options, path, Folds(profiles), figures, overview, more_latex=profiles)
    fits.run_fit(options, path, profiles)


def _overlaid(plots: "list[Callable[..., Drawn]]", ax: "Panels" = None) -> "Drawn":
    """Each observation's plot on the same axes."""
    if len(plots) == 1:
        return plots[0](ax)
    for number, plot in enumerate(plots, start=1):
        ax = drawn = plot(ax, label=f"Observation {number}")
    return drawn


def _fold_panels(right: list[str]) -> tuple["Figure", dict[str, "Axes"]]:
    """A fold's on the left. ``right`` names the panel to the right of each of six rows."""
    import matplotlib.pyplot as plt

    left = ["rate", "rate", "pd", "pd", "pa", "pa"]
    mosaic = [list(row) for row in zip(left, right, strict=True)]
    return plt.subplot_mosaic(mosaic, figsize=(11.5, 6.6), layout="constrained")  # type: ignore[arg-type]


def _draw_folds(profiles: list["PulseProfile"]) -> "Figure":
    """Beside their loops."""
    figure, axes = _fold_panels(right=["qu"] * 6)
    _overlaid([profile.plot for profile in profiles], [axes["rate"], axes["pd"], axes["pa"]])
    _overlaid([profile.plot_qu for profile in profiles], axes["qu"])
    return figure


def _draw_beside_angle_bands(profile: "PulseProfile", draw: "Callable[..., Drawn]") -> "Figure":
    figure, axes = _fold_panels(right=["rms"] * 3 + ["lag"] * 3)
    profile.plot([axes["rate"], axes["pd"], axes["pa"]])
    draw([axes["rms"], axes["lag"]])
    return figure


def _compare_with_angle_bands(
    profile: "PulseProfile", spectrum: "PhiSpectrum"
) -> "Callable[..., Drawn]":
    """Print what the fold predicts against modulation angle, and give what draws it."""
    from ..storage.results import in_words

    predictions = {"Prediction": profile.predict(spectrum), "Fitted mu": profile.fit_mu(spectrum)}
    for label, curves in predictions.items():
        report(label, in_words(curves))

    def draw(ax: "Panels" = None) -> "Drawn":
        panels = spectrum.plot(ax)
        for curves in predictions.values():
            curves.plot(panels)
        return panels

    return draw


def _print_bins(profile: "PulseProfile", demo: bool) -> None:
    table = profile.to_table()
    heading = "Phase  Rate (counts/s)     PD (%)       PA (deg)    MDP99 (%)"
    if demo:
        heading += "  True PD, PA"
    has_bands = "energy_low" in table.colnames
    for band in table.group_by("energy_low").groups if has_bands else [table]:
        print()
        if has_bands:
            print(f"{band['energy_low'][0]:g}-{band['energy_high'][0]:g} keV")
        print(heading)
        for row in band:
            print(_bin_in_words(row) + (_truth_of_demo(row["phase"], profile) if demo else ""))
    print()


def _bin_in_words(row: "Row") -> str:
    import numpy as np

    rate = f"{row['phase']:.3f} {row['rate']:9.4g} ± {row['rate_err']:<7.2g}"
    if np.isnan(row["q_err"]):
        return f"{rate}{'too few net counts':<36}"
    if row["detected"]:
        pd = f"{100 * row['pd']:5.1f} ± {100 * row['pd_err']:4.1f}"
        pa = f"{np.degrees(row['pa']):6.1f} ± {np.degrees(row['pa_err']):4.1f}"
    else:
        pd = f"< {100 * row['pd_limit']:.1f}" if row["pd_limit"] < 1 else "any"
        pa = "not detected"
    return f"{rate}{pd:>12} {pa:>14} {100 * row['mdp99']:8.1f}"


def _truth_of_demo(phase: float, profile: "PulseProfile") -> str:
    import numpy as np

    from .. import stokes
    from .shared.demos import HER_X1

    true_phase = HER_X1.ephemeris.phase(profile.ephemeris.epoch + phase * profile.period)
    index = int(true_phase * HER_X1.q.size)
    pd, pa = stokes.to_polar(HER_X1.q[index], HER_X1.u[index])
    return f"     {100 * pd:5.1f} {np.degrees(pa):6.1f}"
