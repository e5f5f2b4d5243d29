"""HENpollook: a first look at an observation, as one HTML page."""

import functools
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..caveats import held, repeat
from ..exceptions import InvalidArgumentError, PolarimetryError
from .shared.options import Parser
from .shared.outputs import FIGURES, beside, output_path, save_figure
from .shared.running import report, run

if TYPE_CHECKING:
    from ..events.eventlist import PolarimetricEventList
    from ..look.report import Section
    from .shared.inputs import SoftLoader

_RADIUS = 60.0  # arcseconds
_ANNULUS = ["150", "300"]  # arcseconds, as --background takes them
_WIDEST_SOURCE = 120  # the largest radius that leaves room for the annulus


class _Loaded(NamedTuple):
    """The events, and sentences on what was chosen for the user."""

    events: "PolarimetricEventList"
    choices: list[str]
    background_is_small: bool = False  # it was measured, and cannot matter
    soft: "SoftLoader" = lambda: None


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpollook",
        "Ask whether an observation's polarisation changes, on every time scale, and write\n"
        "the answer with its figures as one HTML page. By default the source is a 60 arcsec\n"
        "circle on the centroid, less the background at 150-300 arcsec where that matters.",
        "--demo",
        "01006501",
        "02250901 --radius 90 -e 2 6 -o look.html",
    )
    text = "the page (default pollook.html); NAME.pdf, .svg or .png saves each of its figures too"
    parser.add_argument("-o", "--outfile", metavar="FILE", help=text)
    text = "also write the page's results as tables for a journal, in NAME.tex"
    parser.add_argument("--latex", action="store_true", help=text)
    parser.add_demo()
    parser.add_events()
    text = "subtract no background"
    parser.add_argument("--no-background", action="store_true", help=text)
    return run(parser, functools.partial(_job, parser), args)


def _job(parser: Parser, options: Namespace) -> None:
    path = output_path(options, (".html", ".htm"))

    from ..look import page, steps
    from ..look.cautions import cautions
    from ..look.report import answers
    from ..look.verdict import verdict
    from ..storage.tables import input_files
    from ..support.files import replacing

    with held() as caught:
        events, choices, background_is_small, soft = (
            _demo(options, path) if options.demo else _load(options)
        )
    for caveat in caught:
        repeat(caveat)
    print()
    sections = steps.look(events, _progress, background_is_small, soft)
    sections[0].lines = choices + sections[0].lines
    sections[0].warnings = caught + sections[0].warnings
    if options.demo:
        title = "a simulation"
    else:
        title = ", ".join(Path(name).resolve().name for name in options.files)
    doubts = cautions(sections)
    html = page.render(title, events.summary(), sections, parser.selection(options))
    with replacing(path, input_files(events.provenance)) as scratch:
        scratch.write_bytes(html)
    print()
    said = verdict(sections)
    report("Verdict", said.answer)
    report("", said.detail)
    for caution in doubts:
        report("Caution", caution.text)
    for section in said.quoted:
        if section.warnings:
            report("Note", f'Before you quote this, read the warnings under "{section.title}".')
    for answer in answers(sections):
        print(f"\n{answer.test.question} {answer.reply} ({answer.strength}).\n    {answer.words}")
    print(f"\nWrote {path}")
    _save_for_journal(options, path, sections, input_files(events.provenance))


def _save_for_journal(
    options: Namespace, path: Path, sections: list["Section"], inputs: list[str]
) -> None:
    """The figures and the tables, if they were asked for."""
    from ..support.files import replacing

    pictures = [picture for section in sections for picture in section.pictures]
    if Path(options.outfile or "").suffix.lower() in FIGURES:
        for number, picture in enumerate(pictures, start=1):
            name = beside(path, str(number)).with_suffix(options.figure_suffix)
            with held(), replacing(name, inputs) as scratch:  # the page has the warnings
                save_figure(picture.draw, scratch)
            print(f"Wrote {name}: {picture.caption.title}")
    if options.latex:
        with held():
            tables = [one.result.to_latex() for one in pictures if one.result is not None]
        with replacing(path.with_suffix(".tex"), inputs) as scratch:
            scratch.write_text("\n".join(tables), "ascii")
        print(f"Wrote {path.with_suffix('.tex')}")


def _progress(section: "Section") -> None:
    print(f"{section.title}: {'; '.join(section.failures) or 'done'}", flush=True)
    if section.headline:
        print(f"    {section.headline}")


def _demo(options: Namespace, path: Path) -> _Loaded:
    """The events are saved, so that the page's commands have something to read."""
    from .shared import demos

    events = demos.turning_pulsar(options)
    saved = path.with_name(f"{path.stem}_events.fits")
    events.write(saved)
    print(f"Wrote {saved}")
    options.files = [str(saved)]
    options.tmin = options.tmax = options.gti = None  # the saved events have had these cuts
    return _Loaded(events, [f"The truth: {demos.TURNING_TRUTH}."])


def _load(options: Namespace) -> _Loaded:
    """The events, in regions that are chosen for the user where none is given.

    Each choice is also left in ``options``, so that the page's commands repeat it.
    """
    from ..events.io.files import is_saved
    from .shared import inputs

    if options.no_background and options.background:
        raise InvalidArgumentError("give --background or --no-background, but not both")
    if all(is_saved(Path(name).expanduser()) for name in options.files) or options.region:
        return _as_asked(options, [])
    choices = []
    if options.radius is None:
        options.radius = _RADIUS
        choices.append(
            f"The source is taken to be a point: a circle of {_RADIUS:g} arcsec. For an extended "
            "or crowded field, give --region and --background."
        )
    if options.background or options.no_background or options.radius > _WIDEST_SOURCE:
        return _as_asked(options, choices)
    events, reasons, background_is_small, soft = _with_background(options)
    return _Loaded(inputs.finished(options, events), choices + reasons, background_is_small, soft)


def _as_asked(options: Namespace, choices: list[str]) -> _Loaded:
    from .shared import inputs

    events, soft = inputs.corrected_with_soft(options)
    return _Loaded(inputs.finished(options, events), choices, soft=soft)


def _with_background(options: Namespace) -> _Loaded:
    """With the usual annulus, or else without it and the reason."""
    from ..events import background
    from ..look.dilution import background_matters
    from ..look.source import background_holds_source
    from .shared import inputs

    options.background = _ANNULUS
    try:
        with held() as caught:
            events, soft = inputs.corrected_with_soft(options)
    except PolarimetryError as error:
        # If the annulus is not the cause, this fails again, and that error is the one to report.
        options.background = None
        events, soft = inputs.corrected_with_soft(options)
        return _Loaded(events, [_not_subtracted(str(error))], soft=soft)
    faults = {caveat.code for caveat in caught}
    is_small = False
    why_not = None
    if "background_off_detector" in faults:
        why_not = "the usual annulus of 150-300 arcsec runs off the detector"
    elif not background_matters(events):
        is_small = True
        why_not = f"it is only {events.background_fraction:.2%} of the counts"
        if "background_is_source" in faults:
            why_not = "the source is so bright that the annulus holds mostly its own wings"
    elif "background_is_source" not in faults and background_holds_source(events):
        why_not = "the annulus is much brighter than the empty sky, so it holds a source"
    # Wings have the source's own polarisation, so subtracting them with the rest does no harm.
    settled = ["background_off_detector", "background_is_source"]
    if why_not:
        settled.append("region_partly_covered")
    for caveat in caught:
        if caveat.code not in settled:
            repeat(caveat)
    if not why_not:
        return _Loaded(events, [], soft=soft)
    options.background = None
    background.drop(events)
    return _Loaded(events, [_not_subtracted(why_not)], is_small, soft)


def _not_subtracted(reason: str) -> str:
    return f"No background is subtracted: {reason}."
