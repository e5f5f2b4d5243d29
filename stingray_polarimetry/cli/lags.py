"""HENpollags: PD and PA variability against frequency or energy."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..exceptions import InvalidArgumentError
from .options import Parser, add_pairs, add_shuffles
from .running import output_path, report, run, save

if TYPE_CHECKING:
    import numpy as np

_DEFAULT_BANDS = 10


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpollags",
        "Measure, or limit, how much PD and PA vary with the flux and when,\n"
        "against frequency and energy.",
        "--demo",
        "02004001 --radius 60 -f 0.1 0.7 0.9 4 -o lags.ecsv",
        "02004001 --radius 60 -f 0.7 0.9 --energy-edges 2 3 4 6 8",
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
    add("--correct-deadtime", action="store_true", help="correct the flux rms for dead time")
    add_pairs(group)
    add_shuffles(group)
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from ..lags.spectrum import PolarimetricLagSpectrum
    from ..storage.results import write_with_table
    from ..support import checks
    from . import demos, inputs, printing

    path, confidence = output_path(options), checks.probability("--confidence", options.confidence)
    if options.demo and not options.freq_interval:
        options.freq_interval, options.energy_edges = (
            demos.BAND,
            options.energy_edges or [2, 3, 4, 6, 8],
        )
    edges = _edges(options)
    events = demos.pulsar(options) if options.demo else inputs.load_events(options)
    names = ("energy_edges", "ref_band", "pairs", "correct_deadtime", "silent")
    lags = PolarimetricLagSpectrum(
        events,
        edges,
        options.bintime,
        options.segment_size,
        **{n: getattr(options, n) for n in names},
    )
    report("Segments", f"{lags.m:,} of {lags.segment_size:g} s\n")
    table = lags.to_table(confidence=confidence)
    printing.rows(table, confidence)
    printing.shuffles(options, events, lags)
    printing.verdict(lags)
    if options.demo:
        demos.pulsar_truth()
    figure = lags.plot(confidence=confidence)
    save(path, lambda name: write_with_table(lags, table, name), figure, lags.provenance)


def _edges(options: Namespace) -> "np.ndarray":
    from ..fourier.segments import log_freq_edges
    from ..support import checks

    if options.freq_interval and options.log_bands is None:
        return checks.edges("-f", options.freq_interval, "Hz", 1 << 30)
    dt, length = (
        checks.positive("-b", options.bintime),
        checks.positive("--segment-size", options.segment_size),
    )
    ends = options.freq_interval or (1 / length, 0.5 / dt)
    if len(ends) != 2:
        raise InvalidArgumentError("with --log-bands, -f takes just LOW and HIGH")
    count = _DEFAULT_BANDS if options.log_bands is None else options.log_bands
    return log_freq_edges(
        ends[0], ends[1], count, segment_size=max(int(length / dt + 0.01), 1) * dt
    )
