"""The checks for faults of the instrument, the region and the background."""

from ..events.background import background_of
from ..events.eventlist import PolarimetricEventList
from ..referee.result import FAILED, PolarizationChecks, names_with
from ..storage.results import in_words
from .report import Picture, Section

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
        caption = "A check fails if its bar crosses the dotted line and its fault can matter."
        picture = Picture(caption, found.plot, "HENpolevents", ("-o", _SAVED), _PYTHON)
        section.pictures.append(picture)
        if failed := names_with(found, FAILED):
            count = "A check fails" if len(failed) == 1 else f"{len(failed)} checks fail"
            section.doubt = (
                f"{count} ({', '.join(failed)}). The instrument, the region or the background may "
                "have spoilt the result, so read the checks before trusting any number."
            )
    return section
