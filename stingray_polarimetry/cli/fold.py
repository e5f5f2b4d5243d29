"""HENpolfold: phase-folded flux, PD and PA."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .shared.options import Parser
from .shared.running import output_path, report, run, save

if TYPE_CHECKING:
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
    import matplotlib.pyplot as plt

    from ..storage.results import in_words
    from .shared import fits, inputs, printing, pulsars

    path = output_path(options)
    fits.check_options(options, path)
    events, profile = pulsars.fold(options)
    _print_bins(profile, options.demo)
    report("Constancy", in_words(profile.null_test()))
    printing.slow(events)
    right = ["rms"] * 3 + ["lag"] * 3 if options.freq_interval else ["qu"] * 6
    layout: Any = list(map(list, zip(["rate"] * 2 + ["pd"] * 2 + ["pa"] * 2, right, strict=True)))
    predictions = []
    if options.freq_interval:
        spectrum = inputs.phi_spectrum(options, events)
        predictions = [profile.predict(spectrum), profile.fit_mu(spectrum)]
        for label, curves in zip(("Prediction", "Fitted mu"), predictions, strict=True):
            report(label, in_words(curves))
    figure, axes = plt.subplot_mosaic(layout, figsize=(11.5, 6.6), layout="constrained")
    profile.plot([axes["rate"], axes["pd"], axes["pa"]])
    if predictions:
        pair = spectrum.plot([axes["rms"], axes["lag"]])
        for curves in predictions:
            curves.plot(pair)
    else:
        profile.plot_qu(axes["qu"])
    save(path, profile.write, figure, profile.provenance)
    if options.model:
        fits.run_fit(options, path, events, profile.ephemeris)


def _print_bins(profile: "PulseProfile", demo: bool) -> None:
    import numpy as np

    from .. import stokes
    from .shared.demos import HER_X1

    print(
        "\nPhase  Rate (counts/s)     PD (%)       PA (deg)    MDP99 (%)" + "  True PD, PA" * demo
    )
    for row in profile.to_table():
        pa, pa_err = np.degrees([row["pa"], row["pa_err"]])
        angle = f"{pa:6.1f} ± {pa_err:4.1f}" if row["detected"] else "not detected"
        line = f"{row['phase']:.3f} {row['rate']:9.4g} ± {row['rate_err']:<7.2g}"
        line += f"{100 * row['pd']:5.1f} ± {100 * row['pd_err']:4.1f} "
        line += f"{angle:>14} {100 * row['mdp99']:8.1f}"
        if demo:
            index = int(row["phase"] % 1 * HER_X1.q.size)
            pd, pa = stokes.to_polar(HER_X1.q[index], HER_X1.u[index])
            line += f"     {100 * pd:5.1f} {np.degrees(pa):6.1f}"
        print(line)
    print()
