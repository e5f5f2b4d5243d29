"""HENpollook: a first look at an observation, as one HTML page."""

import functools
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..caveats import held, repeat
from ..exceptions import InvalidArgumentError, PolarimetryError
from .shared.options import Parser
from .shared.running import output_path, report, run

if TYPE_CHECKING:
    from ..events.eventlist import PolarimetricEventList
    from ..look.report import Section

_RADIUS = 60.0  # arcseconds
_ANNULUS = ["150", "300"]  # arcseconds, as --background takes them
_WIDEST_SOURCE = 120  # the largest radius that leaves room for the annulus
_UNFIT_ANNULUS = ("background_off_detector", "background_is_source")  # codes of caveats
_LEAST_BACKGROUND = 0.01  # of the counts; less is not worth its noise and its time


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
    parser.add_argument("-o", "--outfile", metavar="FILE", help="the page (default pollook.html)")
    parser.add_demo()
    parser.add_events()
    text = "subtract no background"
    parser.add_argument("--no-background", action="store_true", help=text)
    return run(parser, functools.partial(_job, parser), args)


def _job(parser: Parser, options: Namespace) -> None:
    path = output_path(options, (".html", ".htm"))

    from ..look import page, steps
    from ..look.report import answers, verdict
    from ..storage.tables import input_files
    from ..support.files import replacing

    with held() as caught:
        events, choices = _demo(options, path) if options.demo else _load(options)
    for caveat in caught:
        repeat(caveat)
    print()
    sections = steps.look(events, _progress)
    sections[0].lines = choices
    sections[0].warnings = [caveat.message for caveat in caught]
    if options.demo:
        title = "a simulation"
    else:
        title = ", ".join(Path(name).resolve().name for name in options.files)
    html = page.render(title, events.summary(), sections, parser.selection(options))
    with replacing(path, input_files(events.provenance)) as scratch:
        scratch.write_bytes(html)
    found = answers(sections)
    print()
    report("Verdict", verdict(found))
    for answer in found:
        seen = "yes" if answer.changes else "not seen"
        report("", f"{answer.test.question}: {seen} ({answer.strength}). {answer.words}")
    print(f"\nWrote {path}")


def _progress(section: "Section") -> None:
    print(f"{section.title}: {'; '.join(section.failures) or 'done'}", flush=True)
    if section.headline:
        print(f"    {section.headline}")


def _demo(options: Namespace, path: Path) -> tuple["PolarimetricEventList", list[str]]:
    """The events are saved, so that the page's commands have something to read."""
    from .shared import demos

    events = demos.turning_pulsar(options)
    saved = path.with_name(f"{path.stem}_events.fits")
    events.write(saved)
    print(f"Wrote {saved}")
    options.files = [str(saved)]
    options.tmin = options.tmax = options.gti = None  # the saved events have had these cuts
    return events, [f"The truth: {demos.TURNING_TRUTH}."]


def _load(options: Namespace) -> tuple["PolarimetricEventList", list[str]]:
    """The events, and sentences on any region that was chosen for the user.

    Each choice is also left in ``options``, so that the page's commands repeat it.
    """
    from ..events.io.files import is_saved
    from .shared import inputs

    if options.no_background and options.background:
        raise InvalidArgumentError("give --background or --no-background, but not both")
    if all(is_saved(Path(name).expanduser()) for name in options.files) or options.region:
        return inputs.load_events(options), []
    choices = []
    if options.radius is None:
        options.radius = _RADIUS
        choices.append(
            f"The source is taken to be a point: a circle of {_RADIUS:g} arcsec. For an extended "
            "or crowded field, give --region and --background."
        )
    if options.background or options.no_background or options.radius > _WIDEST_SOURCE:
        return inputs.load_events(options), choices
    events, why_not = _with_background(options)
    if why_not:
        choices.append(f"No background is subtracted: {why_not}.")
    return inputs.finished(options, events), choices


def _with_background(options: Namespace) -> tuple["PolarimetricEventList", str | None]:
    """With the usual annulus, or else without it and the reason."""
    from ..events import background
    from .shared import inputs

    options.background = _ANNULUS
    try:
        with held() as caught:
            events = inputs.corrected_events(options)
    except PolarimetryError as error:
        # If the annulus is not the cause, this fails again, and that error is the one to report.
        options.background = None
        return inputs.corrected_events(options), str(error)
    why_not = None
    for caveat in caught:
        if caveat.code in _UNFIT_ANNULUS:
            why_not = caveat.message.partition(";")[0]  # without its advice, which is taken here
        else:
            repeat(caveat)
    if not why_not and events.background_fraction < _LEAST_BACKGROUND:
        why_not = f"it is only {events.background_fraction:.2%} of the counts"
    if why_not:
        options.background = None
        background.drop(events)
    return events, why_not
