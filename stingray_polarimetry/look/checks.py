"""The checks for faults of the instrument, the region and the background."""

from ..events.background import background_of
from ..events.eventlist import PolarimetricEventList
from ..referee.result import FAILED, NOT_MADE, PASSED, PolarizationChecks, names_with
from ..storage.results import in_words
from . import captions
from .report import Fact, Picture, Section

_SAVED = "checked.fits"
_PYTHON = (
    "import stingray_polarimetry as sp; "
    f'sp.PolarizationChecks(sp.PolarimetricEventList.read("{_SAVED}")).plot()'
)


def checks(events: PolarimetricEventList) -> Section:
    """Those of amplitudes are left to the user, since they repeat an analysis many times."""
    section = Section("Checks")
    with section.attempt("The checks"):
        found = PolarizationChecks(events, silent=True)
        section.headline = in_words(found)
        section.lines += found.summary().splitlines()
        if background_of(events) is None:
            section.lines.append("To check for flares, give a region with --background.")
        section.lines.append(
            "To check amplitudes, give a lag spectrum or component result to PolarizationChecks. "
            "Each p here counts all the checks as trials, and none of the verdict's tests."
        )
        picture = Picture(captions.CHECKS, found.plot, "HENpolevents", ("-o", _SAVED), _PYTHON)
        section.facts.append(_as_fact(found))
        section.pictures.append(picture)
        if not_made := names_with(found, NOT_MADE):
            section.unsearched.append(
                f"The faults that these checks look for: {', '.join(not_made)}. The section on the "
                "checks says why they were not made."
            )
        if failed := names_with(found, FAILED):
            count = "A check fails" if len(failed) == 1 else f"{len(failed)} checks fail"
            section.doubt = (
                f"{count} ({', '.join(failed)}). The instrument, the region or the background may "
                "have spoilt the result, so read the checks before trusting any number."
            )
    return section


def _as_fact(found: PolarizationChecks) -> Fact:
    question = "Do the checks for false signals pass?"
    if failed := names_with(found, FAILED):
        return Fact(question, "No", f"These fail: {', '.join(failed)}.", captions.CHECKS)
    if passed := names_with(found, PASSED):
        words = f"Of the {len(found.names)} checks, {len(passed)} could be made, and none fails."
        return Fact(question, "Yes", words, captions.CHECKS)
    return Fact(question, "Cannot tell", "These events allow none of them.", captions.CHECKS)
