"""HENpolphi: rms and phase against modulation angle."""

import functools
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ..caveats import held, repeat
from ..exceptions import InsufficientDataError, InvalidArgumentError
from .shared.options import Parser, add_shuffles
from .shared.outputs import TABLES, output_path, save
from .shared.running import report, run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..angles.crossspectrum import PolarimetricAveragedCrossspectrum
    from ..angles.spectrum import PhiSpectrum
    from ..events.eventlist import PolarimetricEventList
    from ..support.plotting import Drawn, Panels

# The angle bands give these too, or the lines of amplitudes say as much.
_SHOWN_OTHERWISE = {
    "flux_steady",
    "unpolarized",
    "nonlinear",
    "segment_size_changed",
    "events_left_out",
}
_MOST_BINS = 2**16  # in a segment that is only for a picture


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolphi",
        "Test whether the polarisation varies in a frequency band, from rms and phase\n"
        "against modulation angle. Without -f, save the cross spectra and draw the\n"
        "cospectrum, from which to pick a band.",
        "--demo",
        "01006501 --radius 60 -f 0.205 0.212 -b 0.0625 --segment-size 256 -o cen.ecsv",
    )
    parser.add_output("the table, .ecsv or .fits; without -f, also HENDRICS' .nc or .p")
    parser.add_demo()
    parser.add_events()
    add_shuffles(parser.add_fourier("the band to test, in Hz"))
    parser.add_angle_bands()
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from .shared import demos, inputs

    if options.demo:
        options.freq_interval = options.freq_interval or demos.BAND
    path = output_path(options, TABLES if options.freq_interval else (*TABLES, ".nc", ".p"))
    events = demos.pulsar(options) if options.demo else inputs.load_events(options)
    result: PhiSpectrum | PolarimetricAveragedCrossspectrum
    overview = None
    if options.freq_interval:
        result, draw = _test_band(options, events)
        overview = functools.partial(_draw_band, options, events, result, draw)
    else:
        result = _cross_spectrum(options, events)
        draw = _suggest_band(options, events, result)
    if options.demo:
        demos.pulsar_truth()
    save(options, path, result, {"": draw}, overview)


def _cross_spectrum(
    options: Namespace, events: "PolarimetricEventList", **overrides: float
) -> "PolarimetricAveragedCrossspectrum":
    from ..angles.crossspectrum import PolarimetricAveragedCrossspectrum
    from .shared.inputs import band_options

    settings: dict[str, Any] = band_options(options) | overrides
    return PolarimetricAveragedCrossspectrum(events, **settings)


def _suggest_band(
    options: Namespace,
    events: "PolarimetricEventList",
    spectrum: "PolarimetricAveragedCrossspectrum",
) -> "Callable[..., Drawn]":
    """Print the options that would test each peak of the cospectrum, and give what draws it."""
    import numpy as np

    from ..angles.overview import draw_overview, long_segment, peaks_of

    peaks = peaks_of(spectrum)
    length = long_segment(np.asarray(spectrum.gti))
    segment_option = ""
    if not peaks and spectrum.segment_size < length <= _MOST_BINS * spectrum.dt:
        with held():  # a faint pulse stands out only in long segments
            finer = _cross_spectrum(options, events, n_phi=2, segment_size=length)
        if peaks := peaks_of(finer):
            spectrum = finer
            segment_option = f" --segment-size {length}"
    print()
    for peak in peaks:
        band_option = f"-f {peak.low:.10g} {peak.high:.10g}"
        report("Found", f"{peak.in_words()}; try {band_option}{segment_option}")
    if segment_option:
        report("", f"the figure has {length} s segments, to show that")
    if not peaks:
        print("No peak stands out. Pick a band where the cospectrum is above zero, for -f LOW HIGH")
    return functools.partial(draw_overview, spectrum, peaks)


def _test_band(
    options: Namespace, events: "PolarimetricEventList"
) -> tuple["PhiSpectrum", "Callable[..., Drawn]"]:
    """Test the band by its angle bands and by its Stokes amplitudes, and give what draws both."""
    from .. import significance
    from ..lags.spectrum import PolarimetricLagSpectrum
    from ..lags.wording import amplitudes
    from ..storage.results import in_words
    from .shared import inputs, printing

    spectrum = inputs.phi_spectrum(options, events)
    try:
        report("F-test", in_words(spectrum.f_test()))
    except InsufficientDataError as error:
        report("F-test", f"not possible: {error}")
    printing.shuffles(options, events, spectrum)
    with held():
        lags = PolarimetricLagSpectrum(
            events, options.freq_interval, spectrum.dt, spectrum.segment_size, silent=options.silent
        )
    row = lags.to_table()[0]
    report(
        "Stokes test",
        f"chi2 {row['chi2']:.1f}/4; {significance.describe(row['p_value'], row['sigma'])}",
    )
    for line in amplitudes(row):
        report("", printing.qualified(line, row))
    for caveat in lags.caveats:
        if caveat.code not in _SHOWN_OTHERWISE:
            repeat(caveat)
    printing.verdict(lags)
    if row["sigma"] < 3 < spectrum.null_test().sigma:
        report(
            "", "the angle bands disagree; a spectrum that varies with the flux can mislead them"
        )

    def draw(ax: "Panels" = None) -> "Drawn":
        axes = spectrum.plot(ax)
        if row["flux_rms"] > 0 and spectrum.flux_rms > 0:
            lags.predict(spectrum).plot(axes)
        return axes

    return spectrum, draw


def _draw_band(
    options: Namespace,
    events: "PolarimetricEventList",
    spectrum: "PhiSpectrum",
    draw_angle_bands: "Callable[..., Drawn]",
) -> "Figure":
    """The angle bands, beside the cospectrum and the modulation curve."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 2, figsize=(11.5, 6.6), layout="constrained")
    draw_angle_bands(axes[:, 1])
    events.polarization().plot(axes[1, 0])
    _draw_overview(options, events, spectrum, axes[0, 0])
    return figure


def _draw_overview(
    options: Namespace, events: "PolarimetricEventList", spectrum: "PhiSpectrum", ax: "Axes"
) -> None:
    """The cospectrum, with no more frequencies than a picture needs."""
    # The picture reaches 25 times the band's top frequency, or twice it if that would be slow.
    many_bins = spectrum.m * spectrum.segment_size / spectrum.dt > 5e7
    longest_dt = (0.25 if many_bins else 0.02) / options.freq_interval[1]
    n_doublings = max(int(longest_dt / spectrum.dt).bit_length() - 1, 0)
    dt = spectrum.dt * 2**n_doublings
    length = min(spectrum.segment_size, dt * _MOST_BINS)
    try:
        with held():
            overview = _cross_spectrum(options, events, n_phi=2, dt=dt, segment_size=length)
        overview.plot(ax, freq_interval=options.freq_interval)
    except InvalidArgumentError:  # too few frequencies to draw
        ax.set_axis_off()
