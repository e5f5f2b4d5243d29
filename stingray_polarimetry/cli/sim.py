"""HENpolsim: re-injection studies and simulated observations."""

import math
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..exceptions import InvalidArgumentError
from .shared.options import Parser, add_emitter, add_pairs, flag_of
from .shared.outputs import output_path, save
from .shared.running import report, run

if TYPE_CHECKING:
    from ..simulator.instrument import Instrument
    from ..simulator.sources import Source

_OF_PRECESSION = ("tilt", "inclination", "emitter", "ring", "fraction", "quality", "noise_rms")
_OF_INSTRUMENT = ("n_detectors", "mu", "dead_time", "visible_fraction")


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolsim",
        "Given a pulsar's events, re-inject its fold in the paper's four scenarios.\n"
        "Given --source, simulate an observation (--outdir), or find the exposure\n"
        "that detects it (-f, which a precessing source does not need).",
        "--demo",
        "02004001 --radius 60 --barycenter --par herx1.par -f 0.7 0.9 --realizations 100",
        "--source qpo --freq 1.34 --rms 0.12 --pd 0.043 --pa-rms 3 --rate 100 --outdir qpo",
        "--source qpo --freq 1.34 --rms 0.12 --pd 0.043 --pa-rms 3 --rate 100 -f 1.2 1.5",
        "--source precession --freq 1.34 --rms 0.12 --pd 0.043 --rate 150 --tilt 5 "
        "--inclination 45 --pairs all",
    )
    parser.add_output()
    parser.add_demo()
    parser.add_events()
    parser.add_spin()
    add_pairs(parser.add_fourier("the band, in Hz"))
    parser.add_angle_bands()
    add = parser.add_argument_group("re-injection").add_argument
    add(
        "--realizations", type=int, default=100, metavar="N", help="for each scenario (default 100)"
    )
    add("--model", choices=["harmonics", "polynomial"], default="harmonics", help="fit to the fold")

    add = parser.add_argument_group("model source").add_argument
    text = "at --freq, which for noise is the break frequency"
    add("--source", choices=["pulsar", "qpo", "noise", "precession", "her-x1"], help=text)
    add("--outdir", metavar="FOLDER", help="write its Level 2 files into this new folder")
    numbers = {
        "exposure": (10_000, "good time, in s"),
        "rate": (50, "counts/s over all detectors"),
        "background-rate": (0, "counts/s of background in a 60 arcsec circle"),
        "soft-ratio": (0, "1-2 keV photons for each count of --rate, as a QPO's reference"),
        "rms": (0.2, "fractional rms of the flux"),
        "pd": (0.1, "mean PD, as a fraction"),
        "pd-rms": (0, "its rms, as a fraction"),
        "pd-lag": (0, "its lag, in degrees"),
        "pa": (0, "mean PA, in degrees"),
        "pa-rms": (0, "its rms, in degrees"),
        "pa-lag": (0, "its lag, in degrees"),
        "sigma": (3, "significance to plan for"),
    }
    for name, (default, text) in numbers.items():
        add(
            f"--{name}",
            type=float,
            default=default,
            metavar="X",
            help=f"{text} (default {default})",
        )
    add = parser.add_argument_group("its slow changes, in seconds since the start").add_argument
    add("--fade", type=float, metavar="SECONDS", help="e-folding time; negative for a rise")
    several: dict[str, Any] = {"type": float, "action": "append", "default": []}
    add("--flare", nargs=3, metavar=("TIME", "FWHM", "HEIGHT"), help="may be repeated", **several)
    add("--eclipse", nargs=2, metavar=("START", "STOP"), help="may be repeated", **several)
    add("--turn", type=float, default=0, metavar="DEG/KS", help="the rate at which PA turns")
    _add_precession(parser)
    _add_instrument(parser)
    return run(parser, _job, args)


def _add_precession(parser: Parser) -> None:
    group = parser.add_argument_group("--source precession, whose spin axis is at --pa")
    add = group.add_argument
    add("--tilt", type=float, metavar="DEG", help="of the emitter's axis from the spin axis")
    add("--inclination", type=float, metavar="DEG", help="of the spin axis, from 0 to 180")
    add_emitter(group, "one with a steady --pd, whose QPO has --rms")
    add("--fraction", type=float, metavar="X", help="--emitter's share of the flux (default 1)")
    add("--quality", type=float, metavar="X", help="the QPO's centroid over its FWHM (default 10)")
    add("--noise-rms", type=float, metavar="X", help="of the broad-band noise (default 0.18)")


def _add_instrument(parser: Parser) -> None:
    add = parser.add_argument_group("the instrument for --source (default: IXPE)").add_argument
    add("--n-detectors", type=int, metavar="N", help="from 1 to 3")
    add("--mu", type=float, metavar="X", help="a constant modulation factor")
    add("--dead-time", type=float, metavar="SECONDS", help="after each event, in each detector")
    add("--visible-fraction", type=float, metavar="X", help="of each orbit; 1 gives no gaps")


def _given(options: Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Those of some options that were typed."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _refuse(names: Iterable[str], reason: str) -> None:
    """Stop at an option that would have no effect."""
    for name in names:
        raise InvalidArgumentError(f"{flag_of(name)} {reason}")


def _job(options: Namespace) -> None:
    if options.source != "precession":
        _refuse(_given(options, _OF_PRECESSION), "needs --source precession")
    if not options.source:
        _refuse(_given(options, _OF_INSTRUMENT), "needs --source")
        if options.soft_ratio:
            raise InvalidArgumentError("--soft-ratio needs --source")
        _study(options)
        return
    if options.files or options.demo:
        raise InvalidArgumentError("--source simulates its own events; leave out files and --demo")
    if not (options.outdir or options.freq_interval or options.source == "precession"):
        raise InvalidArgumentError(
            "with --source, give --outdir for files or -f to plan an exposure"
        )
    source = _source(options)
    if options.fade is not None or options.flare or options.eclipse or options.turn:
        from ..simulator.changes import ChangingSource

        source = ChangingSource(
            source,
            fade=options.fade,
            flares=options.flare,
            eclipses=options.eclipse,
            turn=math.radians(options.turn) / 1000,  # from deg/ks
        )
    if _wants_plan(options):
        _plan(options, source)
    if options.outdir:
        _observe(options, source)


def _wants_plan(options: Namespace) -> bool:
    return bool(options.freq_interval or not options.outdir)


def _study(options: Namespace) -> None:
    """Re-inject a pulsar's fold into its events, and compare the data with each scenario."""
    import numpy as np

    from ..simulator.reinjection.study import reinjection_study
    from .shared import inputs, pulsars

    path = output_path(options)
    if not options.demo and not (options.files and options.freq_interval):
        raise InvalidArgumentError(
            "give a pulsar's events and its band with -f; or --source; or --demo"
        )
    events, profile = pulsars.fold(options)
    model = profile.model(options.model)
    report("Model", f"{model.kind} of order {model.order}, chi2 {model.chi2:.1f}/{model.dof}")
    spectrum = inputs.phi_spectrum(options, events)
    study = reinjection_study(
        events, model, spectrum, options.realizations, options.seed, silent=options.silent
    )
    print(f"\nThe data against each scenario (constant mu = {study.mu:.3f}):")
    for name, scenario in study.items():
        misses = [
            spectrum.rms - scenario.expected_rms,
            spectrum.phase_lag - scenario.expected_phase_lag,
        ]
        pulls = np.divide(misses, [spectrum.rms_err, spectrum.phase_lag_err])
        print(
            f"    {name:<25} chi2 {np.nansum(pulls**2):.1f} for {np.isfinite(pulls).sum()} points"
        )
    if options.demo:
        report(
            "Truth",
            "the data are one draw of spurious_variable_mu, so chi2 should be near 40 or less",
        )
    save(options, path, study, {"": lambda: study.plot(spectrum.plot(fit=False))})


def _source(options: Namespace) -> "Source":
    from ..simulator.sources import FoldedPulsar, VariableSource
    from ..simulator.variability import QPO, BroadbandNoise, Pulsation

    if options.source == "her-x1":
        return FoldedPulsar.her_x1()
    if options.freq is None:
        raise InvalidArgumentError(f"--source {options.source} needs --freq")
    if options.source == "precession":
        return _precessing_source(options)
    kind = {"pulsar": Pulsation, "qpo": QPO, "noise": BroadbandNoise}[options.source]
    return VariableSource(
        kind(options.freq, options.rms),
        pd=options.pd,
        pd_rms=options.pd_rms,
        pd_lag=math.radians(options.pd_lag),
        pa=math.radians(options.pa),
        pa_rms=math.radians(options.pa_rms),
        pa_lag=math.radians(options.pa_lag),
    )


def _precessing_source(options: Namespace) -> "Source":
    """The source, whose PD and rms are printed, since an emitter decides them."""
    from ..simulator.precession import PrecessingSource, describe, emitter_with
    from .shared.physical import read_emitter

    if options.tilt is None or options.inclination is None:
        raise InvalidArgumentError("--source precession needs --tilt and --inclination")
    if not (0 <= options.tilt <= 90 and 0 <= options.inclination <= 180):
        raise InvalidArgumentError("--tilt must be from 0 to 90, and --inclination from 0 to 180")
    swings = [name for name in ("pd_rms", "pd_lag", "pa_rms", "pa_lag") if getattr(options, name)]
    _refuse(swings, "does not apply to --source precession, whose geometry sets the swings")
    inclination = math.radians(options.inclination)
    tilt = math.radians(options.tilt)
    emitter = read_emitter(options, [output_path(options)] if _wants_plan(options) else [])
    if emitter is None:
        _refuse(_given(options, ["fraction"]), "needs --emitter")
        emitter = emitter_with(options.pd, options.rms, inclination, tilt)
    source = PrecessingSource(
        emitter,
        options.freq,
        inclination=inclination,
        tilt=tilt,
        spin_pa=math.radians(options.pa),
        **_given(options, ("fraction", "quality", "noise_rms")),
    )
    if options.emitter is None:
        report("Emitter", "steady PD, so only PA swings")
    else:
        report("Emitter", f"{emitter.label}, in place of --pd and --rms")
    report("Source", describe(source))
    report("Assumes", "that all of the polarised flux precesses")
    return source


def _instrument(options: Namespace) -> "Instrument":
    from ..simulator.instrument import Instrument

    return Instrument(**_given(options, _OF_INSTRUMENT))


def _observe(options: Namespace, source: "Source") -> None:
    """Simulate an observation, and write its Level 2 files."""
    from ..simulator.archive import check_new_folder, write_observation
    from ..simulator.observation import simulate_observation

    check_new_folder(Path(options.outdir).expanduser())
    events = simulate_observation(
        source,
        options.exposure,
        options.rate,
        instrument=_instrument(options),
        background=options.background_rate,
        energy_range=options.energy_interval or (2, 8),
        soft_ratio=options.soft_ratio,
        rng=options.seed,
        silent=options.silent,
    )
    print(events.summary())
    print("\nWrote", ", ".join(map(str, write_observation(events, options.outdir))))


def _plan(options: Namespace, source: "Source") -> None:
    """Find the exposure that detects the source's varying polarisation."""
    from ..simulator.planning import ExposurePlan

    path = output_path(options)
    sigma = options.sigma
    plan = ExposurePlan(
        source,
        options.rate,
        options.freq_interval or "qpo",
        options.bintime,
        options.segment_size,
        pairs=options.pairs,
        instrument=_instrument(options),
        background=options.background_rate,
        soft_ratio=options.soft_ratio,
        rng=options.seed,
        silent=options.silent,
    )
    print(f"To detect this signal at {sigma:g} sigma:")
    for chance in (0.5, 0.9):
        report(f"{chance:.0%} chance", f"{plan.exposure(sigma, probability=chance) / 1000:,.1f} ks")
    report(
        f"In {options.exposure / 1000:g} ks",
        f"{plan.probability(options.exposure, sigma=sigma):.1%} chance",
    )
    save(options, path, plan, {"": plan.plot})
