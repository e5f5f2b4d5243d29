"""What a reader must know before believing the verdict."""

from typing import NamedTuple

from . import phrases
from .report import Section

# The warnings that can make a verdict or its number wrong. The rest stay with their own steps.
_UNDERMINING = {
    # The events may not be the source's, or their angles may be wrong.
    "no_source",
    "source_off_target",
    "maybe_cut_short",
    "odd_angles",
    "stokes_scale",
    "roll_angles",
    "unknown_angle_frame",
    # Every PD may be scaled wrongly.
    "modfactor_missing",
    "modfactor_mismatch",
    "modfactor_range",
    "grey_filter",
    "du2_changed",
    "region_partly_covered",
    "background_off_detector",
    "background_scale",
    "background_energies",
    "background_lost",
    # A signal may come from the spacecraft, or from another signal.
    "dither",
    "orbit_harmonic",
    "leak",
    # A pulse may be missed or blurred, and its change with it.
    "no_pulse",
    "search_edge",
    "phase_drift",
    "maybe_harmonic",
}


class Caution(NamedTuple):
    """Some sentences, and the section that has more."""

    text: str
    section: Section


def cautions(sections: list[Section]) -> list[Caution]:
    """Failed checks first; then the steps that were not done, and the grave warnings."""
    found = [Caution(section.doubt, section) for section in sections if section.doubt]
    for section in sections:
        for failure in section.failures:
            found.append(Caution(f"{failure}. The verdict goes without it.", section))
    for section in sections:
        for caveat in section.warnings:
            if caveat.code == "no_source" and section.untestable:  # the verdict says so
                continue
            if caveat.code in _UNDERMINING:
                found.append(Caution(phrases.sentence(caveat.message), section))
    return list({caution.text: caution for caution in found}.values())
