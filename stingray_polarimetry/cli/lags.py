"""HENpollags: PD and PA variability against frequency or energy."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..exceptions import InvalidArgumentError
from ..support.files import check_output
from .shared.options import Parser, add_pairs, add_shuffles, add_stack, refuse_clashes
from .shared.outputs import output_path, save
from .shared.running import report, run

if TYPE_CHECKING:
    import numpy as np

    from ..events.eventlist import PolarimetricEventList
    from ..lags.result import AmplitudeResult
    from ..lags.spectrum import PolarimetricLagSpectrum
    from ..models.physical.echo import Echo

_DEFAULT_BANDS = 10
_CLASHES = {
    "stack": ("demo", "shuffles", "incoherent"),
    "incoherent": ("energy_edges", "ref_band", "shuffles", "correct_deadtime", "xspec", "model"),
}


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpollags",
        "Measure, or limit, how much PD and PA vary with the flux and when,\n"
        "against frequency and energy.",
        "--demo",
        "02004001 --radius 60 -f 0.1 0.7 0.9 4 -o lags.ecsv",
        "02004001 --radius 60 -f 0.7 0.9 --energy-edges 2 3 4 6 8",
        "022509* --radius 60 -f 1.1 1.6 --stack --xspec campaign",
        "01004701 --radius 60 --incoherent",
        "--demo --model echo",
        "02250901 --radius 60 -f 0.0625 8 --log-bands 10 --model echo --tail --fix fraction=0.2",
    )
    parser.add_output()
    parser.add_demo()
    parser.add_events()
    text = f"edges of the bands (default: {_DEFAULT_BANDS} logarithmic ones up to Nyquist)"
    group = parser.add_fourier(text, edges=True)
    add = group.add_argument
    add("--log-bands", type=int, metavar="N", help="split the range of -f into N logarithmic bands")
    add("--energy-edges", type=float, nargs="+", metavar="KEV", help="edges of energy bands")
    add("--ref-band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="reference energies, keV")
    add("--confidence", type=float, default=0.99, help="of the upper limits (default 0.99)")
    add(
        "--correct-deadtime",
        action="store_true",
        help="correct the flux rms of each band, and lags against --ref-band, for dead time",
    )
    add_pairs(group)
    add_shuffles(group)
    text = "an echo that decays exponentially, in place of a sharp one; --fix its fraction"
    parser.add_model("echo").add_argument("--tail", action="store_true", help=text)
    add = add_stack(parser.add_argument_group("beyond one lag spectrum")).add_argument
    text = "the polarisation's own variance instead, whether or not the flux varies"
    add("--incoherent", action="store_true", help=text)
    text = "also save the amplitudes for XSPEC (by default named like the output)"
    add("--xspec", nargs="?", const="", metavar="BASENAME", help=text)
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from ..support import checks
    from .shared import demos, inputs, physical, printing
    from .surveys import survey

    path = output_path(options)
    checks.probability("--confidence", options.confidence)
    refuse_clashes(options, _CLASHES)
    survey.check_options(options)
    if options.xspec is not None:
        options.xspec = _xspec_basename(options.xspec, path)
    model = physical.chosen_echo(options, path)
    if options.demo and model and not options.freq_interval:
        options.freq_interval = demos.ECHO_RANGE
        if options.log_bands is None:
            options.log_bands = _DEFAULT_BANDS
    if options.demo and not (options.freq_interval or options.incoherent):
        options.freq_interval = demos.BAND
        options.energy_edges = options.energy_edges or [2, 3, 4, 6, 8]
    _edges(options)  # to refuse bad ones before any file is read
    if options.stack:
        _stack(options, path, model)
        return
    if not options.demo:
        events = inputs.load_events(options)
    elif options.incoherent:
        events = demos.wanderer(options)
    elif model:
        events = demos.corona_and_jet(options)
    else:
        events = demos.pulsar(options)
    if options.incoherent:
        _incoherent(options, events, path)
        return
    lags = lag_spectrum(options, events)
    report("Segments", f"{lags.m:,} of {lags.segment_size:g} s\n")
    printing.rows(lags.to_table(confidence=options.confidence), options.confidence)
    printing.shuffles(options, events, lags)
    printing.verdict(lags)
    if options.demo and not model:
        demos.pulsar_truth()
    _save(options, lags, path)
    if model:
        physical.run_fit(options, path, lags, model)


def _xspec_basename(given: str, path: Path) -> Path:
    """The word after ``--xspec``, or if there is none, the output's name without its suffix."""
    from ..storage.xspec import check_basename

    basename = Path(given).expanduser() if given else path.with_suffix("")
    if basename.is_dir():
        raise InvalidArgumentError(f"--xspec takes a name, but {basename} is a folder; put it last")
    check_basename(basename)
    check_output(basename.with_name(f"{basename.name}_pd_re.pha"))
    return basename


def lag_spectrum(options: Namespace, events: "PolarimetricEventList") -> "PolarimetricLagSpectrum":
    """The analysis that the options ask for."""
    from ..lags.spectrum import PolarimetricLagSpectrum

    return PolarimetricLagSpectrum(
        events,
        _edges(options),
        options.bintime,
        options.segment_size,
        energy_edges=options.energy_edges,
        ref_band=options.ref_band,
        pairs=options.pairs,
        correct_deadtime=options.correct_deadtime,
        silent=options.silent,
    )


def _save(options: Namespace, result: "AmplitudeResult", path: Path) -> None:
    save(options, path, result, {"": lambda: result.plot(confidence=options.confidence)})
    if options.xspec:
        print(f"Wrote {len(result.to_xspec(options.xspec))} spectra as {options.xspec}_*.pha")


def _stack(options: Namespace, path: Path, model: "Echo | None") -> None:
    from .shared import inputs, physical
    from .surveys import survey

    def finish(stacked: "AmplitudeResult", saved: list[Path]) -> None:
        _save(options, stacked, path)
        if model:
            physical.run_fit(options, path, saved, model)

    survey.run_stack(options, survey.Analysis(inputs.load_events, lag_spectrum), path, finish)


def _incoherent(options: Namespace, events: "PolarimetricEventList", path: Path) -> None:
    from ..lags.incoherent import StokesPowerspectrum
    from .shared import printing

    power = StokesPowerspectrum(
        events, _edges(options), options.bintime, options.segment_size, silent=options.silent
    )
    report("Segments", f"{power.m:,} of {power.segment_size:g} s\n")
    table = power.to_table(confidence=options.confidence)
    printing.variances(power, table)
    save(options, path, power, {"": lambda: power.plot(confidence=options.confidence)})


def _edges(options: Namespace) -> "np.ndarray":
    """The edges of the frequency bands: those of ``-f``, or logarithmic ones."""
    from ..fourier.segments import log_freq_edges
    from ..support import checks

    if options.freq_interval and options.log_bands is None:
        return checks.edges("-f", options.freq_interval, "Hz", 1 << 30)
    dt = checks.positive("-b", options.bintime)
    length = checks.positive("--segment-size", options.segment_size)
    ends = options.freq_interval or (1 / length, 0.5 / dt)
    if len(ends) != 2:
        raise InvalidArgumentError("with --log-bands, -f takes just LOW and HIGH")
    count = _DEFAULT_BANDS if options.log_bands is None else options.log_bands
    bins_in_segment = max(int(length / dt + 0.01), 1)
    return log_freq_edges(ends[0], ends[1], count, segment_size=bins_in_segment * dt)
