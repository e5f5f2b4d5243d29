"""Run every step in turn."""

from collections.abc import Callable

from ..events.background import background_of
from ..events.eventlist import PolarimetricEventList
from . import checks, fast, pulse, slow
from .report import Section


def look(
    events: PolarimetricEventList,
    on_done: Callable[[Section], None] = lambda section: None,
    background_is_small: bool = False,
    soft: fast.SoftPhotons = lambda: None,
) -> list[Section]:
    """The page's sections, with their figures still to be drawn.

    ``background_is_small`` says that one was measured, and left in because it cannot matter.
    ``soft`` gives the soft photons, and is called only if there is a QPO.
    """
    sections = [slow.field(events)]
    on_done(sections[0])
    if sections[0].untestable:  # there is no source
        return sections
    plan = fast.Plan.of(events)  # the cospectrum adds its peaks, which the later steps use
    steps: list[Callable[[], Section | None]] = [
        lambda: slow.mean(events),
        lambda: slow.energy(events),
        lambda: slow.time(events),
        lambda: pulse.pulse(events),
        lambda: fast.cospectrum(events, plan),
        lambda: fast.lags(events, plan),
        lambda: fast.components(events, plan, soft),
        lambda: fast.incoherent(events, plan, sections),
        lambda: checks.checks(events),
    ]
    for step in steps:
        if section := step():
            sections.append(section)
            if not section.is_empty:
                on_done(section)
    if background_is_small or background_of(events) is not None:
        for section in sections:
            section.tests = [test._replace(like_dilution=False) for test in section.tests]
    return sections
