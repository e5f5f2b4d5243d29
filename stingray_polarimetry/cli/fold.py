"""HENpolfold: phase-folded flux, PD and PA."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .shared.options import Parser
from .shared.running import output_path, report, run, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..angles.spectrum import PhiSpectrum
    from ..pulse.profile import PulseProfile


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolfold",
        "Fold a pulsar's flux and polarisation. With -f, also draw what the fold\n"
        "predicts over the measured rms and phase against modulation angle.",
        "--demo",
        "02004001 --radius 60 --orbit 02004001/hk/*_all_orb_* --par herx1.par -f 0.7 0.9",
        "02004001 --radius 60 --par herx1.par --model rvm --fix inclination=55.6",
        "01006501 --radius 60 --barycenter --binary-orbit 2.08695 39.653 59610.2408 \\\n"
        "      --freq 0.20848 --refine -n 12",
    )
    parser.add_output()
    parser.add_demo()
    parser.add_events()
    parser.add_spin()
    text = "unequal phase bins, in place of -n"
    parser.add_argument("--phase-edges", type=float, nargs="+", metavar="CYCLES", help=text)
    parser.add_model("rvm", "rvm+constant")
    parser.add_fourier("a band that holds the pulse frequency, in Hz")
    parser.add_angle_bands()
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from ..storage.results import in_words
    from .shared import fits, inputs, printing, pulsars

    path = output_path(options)
    fits.check_options(options, path)
    events, profile = pulsars.fold(options)
    _print_bins(profile, options.demo)
    report("Constancy", in_words(profile.null_test()))
    printing.slow(events)
    if options.freq_interval:
        figure = _compare_with_angle_bands(profile, inputs.phi_spectrum(options, events))
    else:
        figure, axes = _draw_fold(profile, beside=["qu"] * 6)
        profile.plot_qu(axes["qu"])
    save(path, profile.write, figure, profile.provenance)
    if options.model:
        fits.run_fit(options, path, events, profile.ephemeris)


def _draw_fold(profile: "PulseProfile", beside: list[str]) -> tuple["Figure", dict[str, "Axes"]]:
    """The fold on the left. ``beside`` names the empty panel to the right of each of six rows."""
    import matplotlib.pyplot as plt

    left = ["rate", "rate", "pd", "pd", "pa", "pa"]
    mosaic = [list(row) for row in zip(left, beside, strict=True)]
    figure, axes = plt.subplot_mosaic(mosaic, figsize=(11.5, 6.6), layout="constrained")  # type: ignore[arg-type]
    profile.plot([axes["rate"], axes["pd"], axes["pa"]])
    return figure, axes


def _compare_with_angle_bands(profile: "PulseProfile", spectrum: "PhiSpectrum") -> "Figure":
    """Print and draw what the fold predicts for rms and phase against modulation angle."""
    from ..storage.results import in_words

    predictions = {"Prediction": profile.predict(spectrum), "Fitted mu": profile.fit_mu(spectrum)}
    for label, curves in predictions.items():
        report(label, in_words(curves))
    figure, axes = _draw_fold(profile, beside=["rms"] * 3 + ["lag"] * 3)
    panels = spectrum.plot([axes["rms"], axes["lag"]])
    for curves in predictions.values():
        curves.plot(panels)
    return figure


def _print_bins(profile: "PulseProfile", demo: bool) -> None:
    import numpy as np

    from .. import stokes
    from .shared.demos import HER_X1

    heading = "\nPhase  Rate (counts/s)     PD (%)       PA (deg)    MDP99 (%)"
    print(f"{heading}  True PD, PA" if demo else heading)
    for row in profile.to_table():
        pa, pa_err = np.degrees([row["pa"], row["pa_err"]])
        angle = f"{pa:6.1f} ± {pa_err:4.1f}" if row["detected"] else "not detected"
        line = f"{row['phase']:.3f} {row['rate']:9.4g} ± {row['rate_err']:<7.2g}"
        line += f"{100 * row['pd']:5.1f} ± {100 * row['pd_err']:4.1f} "
        line += f"{angle:>14} {100 * row['mdp99']:8.1f}"
        if demo:
            index = int(row["phase"] % 1 * HER_X1.q.size)
            true_pd, true_pa = stokes.to_polar(HER_X1.q[index], HER_X1.u[index])
            line += f"     {100 * true_pd:5.1f} {np.degrees(true_pa):6.1f}"
        print(line)
    print()
