"""HENpolqpo: the flux's components, their polarisation, and the QPO's waveform."""

import functools
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..caveats import warn
from ..exceptions import InvalidFileError
from .shared.options import Parser, add_emitter, add_pairs, add_shuffles, add_stack, refuse_clashes
from .shared.outputs import Draw, output_path, save
from .shared.running import report, run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..campaign.stack import StackedAmplitudes
    from ..events.eventlist import PolarimetricEventList
    from ..models.physical.precession import Precession
    from ..qpo.components import FluxComponents
    from ..qpo.flux.telescopes import Other
    from ..qpo.polarization import ComponentPolarization
    from ..qpo.waveform import QPOWaveform

    # The events, and their soft photons if those were asked for.
    Loaded = tuple[PolarimetricEventList, PolarimetricEventList | None]

_CLASHES = {"stack": ("demo", "shuffles", "reference")}


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolqpo",
        "Fit the flux with a QPO, its harmonic and noise, follow the QPO's drift, and measure\n"
        "or limit the polarisation of each, and over one cycle.",
        "--demo",
        "02250901 --radius 60 --soft-reference -o qpo.ecsv",
        "02250901 02251001 02251101 --radius 60 --stack --model precession",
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
    add(
        "--qpo",
        type=float,
        metavar="HZ",
        help="a rough frequency (default: the lowest locked peak)",
    )
    text = "the lowest locked peak is a subharmonic, and the next is the QPO"
    add("--subharmonic", action="store_true", help=text)
    add("--no-harmonic", action="store_true", help="fit no harmonic")
    add("--no-track", action="store_true", help="take the centroid to be steady")
    add("--n-noise", type=int, metavar="N", help="noise components (default: the data choose)")
    text = "simultaneous events or light curves of larger telescopes, FITS or HENDRICS'"
    add("--reference", nargs="+", metavar="FILE", help=text)
    text = "add the same files' 1-2 keV photons to the reference"
    add("--soft-reference", action="store_true", help=text)
    text = "correct the flux's rms and lags for dead time"
    add("--correct-deadtime", action="store_true", help=text)
    add("--energy-edges", type=float, nargs="+", metavar="KEV", help="edges of energy bands")
    add("--confidence", type=float, default=0.99, help="of the upper limits (default 0.99)")
    add_pairs(group, "all")
    add_shuffles(group)
    add_stack(parser.add_argument_group("a campaign"))
    group = parser.add_model("precession")
    add_emitter(group, "any that is symmetric about its axis")
    text = "with --emitter: 1 for an inclination under 90 degrees, -1 for over (default: either)"
    group.add_argument("--sense", type=int, choices=[1, -1], help=text)
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from ..support import checks
    from ..support.files import existing_file
    from .shared import demos, physical
    from .surveys import survey, visits

    path = output_path(options)
    checks.probability("--confidence", options.confidence)
    refuse_clashes(options, _CLASHES)
    survey.check_options(options)
    for name in options.reference or []:
        existing_file("--reference", name)
    model = physical.chosen_precession(options, path)
    if options.stack:
        finish = functools.partial(_finish_stack, options, path, model)
        survey.run_stack(options, survey.Analysis(load, measure), path, finish)
        return
    loaded: Loaded
    if not options.demo:
        loaded = load(options)
        visits.warn_if_qpos_differ(options, loaded[0])
    elif model:
        loaded = demos.precessing_flow(options, model.emitter), None
    else:
        loaded = demos.black_hole(options), None
    found = measure(options, loaded)
    _show(options, path, loaded[0], found)
    if model:
        physical.run_fit(options, path, found, model)


def load(options: Namespace) -> "Loaded":
    """Read one observation, or several as one."""
    from .shared import inputs

    if not options.soft_reference:
        return inputs.load_events(options), None
    events, soft = inputs.load_with_soft(options)
    if soft is None:
        warn("no_soft_photons", "these files have no events below the band, so none are added")
    return events, soft


def measure(options: Namespace, loaded: "Loaded") -> "ComponentPolarization":
    """The analysis that the options ask for. The fit of the flux is printed on the way."""
    from ..events import record
    from ..qpo.components import FluxComponents
    from ..qpo.polarization import ComponentPolarization

    events, soft = loaded
    names = [str(Path(name).expanduser().resolve()) for name in options.reference or []]
    for name in names:
        record.note(events, "auxiliary_files", name)
    references = [_read_reference(name) for name in names]
    if soft is not None:
        references.append(soft)
    flux = FluxComponents(
        events,
        options.bintime,
        options.segment_size,
        qpo=options.qpo,
        harmonic=not options.no_harmonic,
        subharmonic=options.subharmonic,
        n_noise=options.n_noise,
        track=not options.no_track,
        reference=references,
        silent=options.silent,
    )
    _print_flux(flux)
    return ComponentPolarization(
        events,
        flux,
        energy_edges=options.energy_edges,
        pairs=options.pairs,
        correct_deadtime=options.correct_deadtime,
        silent=options.silent,
    )


def _finish_stack(
    options: Namespace,
    path: Path,
    model: "Precession | None",
    stacked: "StackedAmplitudes",
    saved: list[Path],
) -> None:
    """Save the stack beside each observation's QPO, and fit those that have one."""
    import matplotlib.pyplot as plt
    import numpy as np

    from ..campaign.plots import draw_against_frequency, qpo_rows
    from ..qpo.polarization import ComponentPolarization
    from .shared import physical

    rows = {}
    for part in saved:  # one at a time, since a fit of the flux can be large
        result = ComponentPolarization.read(part)
        if np.isfinite(result.freq[0]):
            rows[part] = qpo_rows(result, options.confidence)
    figures = {"": functools.partial(stacked.plot, confidence=options.confidence)}
    if rows:
        each = list(rows.values())
        figures["each"] = functools.partial(draw_against_frequency, each, options.confidence)

    def side_by_side() -> "Figure":
        figure = plt.figure(figsize=(5.6 * len(figures), 8), layout="constrained")
        columns = figure.subfigures(1, len(figures), squeeze=False)[0]
        for column, draw in zip(columns, figures.values(), strict=True):
            draw(column.subplots(5, sharex=True))
        return figure

    save(options, path, stacked, figures, side_by_side)
    if model:
        physical.run_fit(options, path, list(rows) or saved, model)


def _show(
    options: Namespace, path: Path, events: "PolarimetricEventList", found: "ComponentPolarization"
) -> None:
    """Print one result, and save it with its figure."""
    import numpy as np

    from ..storage.results import in_words
    from .shared import printing

    confidence = options.confidence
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
    flux = found.components
    figures: dict[str, Draw] = {"": lambda: found.plot(confidence=confidence), "flux": flux.plot}
    if cycle:
        figures["cycle"] = cycle.plot
    overview = functools.partial(_draw, flux, found, cycle, confidence)
    save(options, path, found, figures, overview, more_latex=[flux])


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
    n_panels = 5 if found.energy_edges is None else 6  # bands have a lag of the flux too
    found.plot(columns[1].subplots(n_panels, sharex=True), confidence=confidence)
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
