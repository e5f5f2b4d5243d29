"""HENpolqpo: the flux's components, their polarisation, and the QPO's waveform."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..exceptions import InvalidFileError
from .shared.options import Parser, add_emitter, add_pairs, add_shuffles
from .shared.running import output_path, report, run, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..qpo.components import FluxComponents
    from ..qpo.flux.telescopes import Other
    from ..qpo.polarization import ComponentPolarization
    from ..qpo.waveform import QPOWaveform


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolqpo",
        "Fit the flux with a QPO, its harmonic and noise, follow the QPO's drift, and measure\n"
        "or limit the polarisation of each, and over one cycle.",
        "--demo",
        "02250901 --radius 60 --qpo 1.3 -o qpo.ecsv",
        "--demo --model precession",
        "02250901 --radius 60 --model precession --fix inclination=45",
        "02250901 --radius 60 --model precession --emitter atmosphere --ring 6 20",
        "02250901 --radius 60 --barycenter --reference nicer_bary.evt",
    )
    parser.add_output()
    parser.add_demo()
    parser.add_events()
    group = parser.add_fourier(None)
    add = group.add_argument
    add("--qpo", type=float, metavar="HZ", help="a rough frequency (default: the strongest peak)")
    add("--no-harmonic", action="store_true", help="fit no harmonic")
    add("--no-track", action="store_true", help="take the centroid to be steady")
    add("--n-noise", type=int, metavar="N", help="noise components (default: the data choose)")
    text = "simultaneous events or light curves of larger telescopes, FITS or HENDRICS'"
    add("--reference", nargs="+", metavar="FILE", help=text)
    add("--energy-edges", type=float, nargs="+", metavar="KEV", help="edges of energy bands")
    add("--confidence", type=float, default=0.99, help="of the upper limits (default 0.99)")
    add_pairs(group, "all")
    add_shuffles(group)
    group = parser.add_model("precession")
    add_emitter(group, "any that is symmetric about its axis")
    text = "with --emitter: 1 for an inclination under 90 degrees, -1 for over (default: either)"
    group.add_argument("--sense", type=int, choices=[1, -1], help=text)
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    import numpy as np

    from ..events import record
    from ..qpo.components import FluxComponents
    from ..qpo.polarization import ComponentPolarization
    from ..storage.results import in_words, write_with_table
    from ..support import checks
    from ..support.files import existing_file
    from .shared import demos, inputs, physical, printing

    path = output_path(options)
    confidence = checks.probability("--confidence", options.confidence)
    others = [existing_file("--reference", name).resolve() for name in options.reference or []]
    model = physical.chosen_precession(options, path)
    if not options.demo:
        events = inputs.load_events(options)
    elif model:
        events = demos.precessing_flow(options, model.emitter)
    else:
        events = demos.black_hole(options)
    for other in others:
        record.note(events, "auxiliary_files", str(other))
    flux = FluxComponents(
        events,
        options.bintime,
        options.segment_size,
        qpo=options.qpo,
        harmonic=not options.no_harmonic,
        n_noise=options.n_noise,
        track=not options.no_track,
        reference=[_read_reference(str(other)) for other in others],
        silent=options.silent,
    )
    _print_flux(flux)
    found = ComponentPolarization(
        events, flux, energy_edges=options.energy_edges, pairs=options.pairs, silent=options.silent
    )
    table = found.to_table(confidence=confidence)
    printing.rows(table, confidence)
    printing.shuffles(options, events, found)
    printing.verdict(found)
    # The waveform is of the energy band in which the QPO's polarisation varies most clearly.
    evidence = np.ravel(found.pd_chi2[0] + found.pa_chi2[0])
    cycle = None
    if np.isfinite(evidence).any():
        cycle = found.waveform(energy_index=int(np.nanargmax(evidence)))
        report("One cycle", in_words(cycle))
    figure = _draw(flux, found, cycle, confidence)
    save(path, lambda name: write_with_table(found, table, name), figure, found.provenance)
    if model:
        physical.run_fit(options, path, found, model)


def _draw(
    flux: "FluxComponents",
    found: "ComponentPolarization",
    cycle: "QPOWaveform | None",
    confidence: float,
) -> "Figure":
    """Side by side: the fit of the flux, the components' polarisation, and any waveform."""
    import matplotlib.pyplot as plt

    n_columns = 3 if cycle else 2
    figure = plt.figure(figsize=(5.2 * n_columns, 8), layout="constrained")
    columns = figure.subfigures(1, n_columns, squeeze=False)[0]
    flux.plot(columns[0].subplots(3, height_ratios=[3, 1, 2.6]))
    found.plot(columns[1].subplots(5, sharex=True), confidence=confidence)
    if cycle:
        cycle.plot(columns[2].subplots(3, sharex=True))
    return figure


def _read_reference(name: str) -> "Other":
    """Another telescope's events or light curve."""
    from astropy.io import fits
    from stingray import EventList, Lightcurve

    from ..ixpe.discovery import HENDRICS_SUFFIXES

    try:
        if name.endswith(HENDRICS_SUFFIXES):
            from hendrics.io import get_file_type

            return get_file_type(name)[1]
        with fits.open(name) as hdus:
            kind = Lightcurve if "RATE" in hdus else EventList
        return kind.read(name, fmt="hea")
    except Exception as error:  # Stingray has many ways to fail
        raise InvalidFileError(f"Stingray cannot read {name} as events or a light curve") from error


def _print_flux(flux: "FluxComponents") -> None:
    import numpy as np

    from ..storage.results import in_words

    print()
    report("Segments", f"{flux.m:,} of {flux.segment_size:g} s")
    report("Flux", f"{in_words(flux)}; chi2 {flux.chi2:.0f}/{flux.dof}")
    for row in flux.to_table()[np.isfinite(flux.rms)]:
        text = f"FWHM {row['width']:.3g} ± {row['width_err']:.2g} Hz, "
        text += f"rms {100 * row['rms']:.2f} ± {100 * row['rms_err']:.2f}%"
        if row["freq"]:  # noise is centred on zero
            text = f"{row['freq']:.4g} ± {row['freq_err']:.2g} Hz, {text}"
        report("", f"{row['component']}: {text}")
    if np.isfinite(flux.biphase):
        report(
            "Biphase", f"{np.degrees(flux.biphase):.1f} ± {np.degrees(flux.biphase_err):.1f} deg"
        )
    print()
