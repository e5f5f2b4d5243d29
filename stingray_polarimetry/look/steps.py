"""Run every step in turn."""

from collections.abc import Callable

from ..events.eventlist import PolarimetricEventList
from . import fast, slow
from .report import Section


def look(
    events: PolarimetricEventList, on_done: Callable[[Section], None] = lambda section: None
) -> list[Section]:
    """The page's sections, with their figures still to be drawn."""
    plan = fast.Plan.of(events)  # the cospectrum adds its peaks, which the later steps use
    sections = []
    steps: list[Callable[[], Section | None]] = [
        lambda: slow.field(events),
        lambda: slow.mean(events),
        lambda: slow.energy(events),
        lambda: slow.time(events),
        lambda: fast.cospectrum(events, plan),
        lambda: fast.lags(events, plan),
        lambda: fast.components(events, plan),
        lambda: fast.incoherent(events, plan),
    ]
    for step in steps:
        if section := step():
            sections.append(section)
            on_done(section)
    return sections
