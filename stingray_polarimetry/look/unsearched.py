"""Sentences on what a run did not search, from the settings that it used."""

import numpy as np

from ..binned.blocks import cell_count
from ..events.eventlist import PolarimetricEventList
from ..events.state import EventState
from ..ixpe.mission import DITHER_BAND
from ..pulse.search import PulseSearch
from . import phrases
from .report import Section


def all_of(sections: list[Section]) -> list[str]:
    """The steps that failed, and then what each of the others left out."""
    failures = [f"{failure}." for section in sections for failure in section.failures]
    return failures + [text for section in sections for text in section.unsearched]


def by_selection(events: PolarimetricEventList) -> str:
    """Other energies and places, and any structure within these."""
    others = "Other parts of the sky"
    if events.energy is not None and len(events):
        low = phrases.rounded(events.energy.min())
        high = phrases.rounded(events.energy.max())
        others = f"Energies outside {low} to {high} keV, and other parts of the sky"
    return (
        f"{others}. Each test for a change pools all the selected events, so it can miss one that "
        "is confined to some energies, or is opposite in two places."
    )


def by_blocks(events: PolarimetricEventList) -> str:
    """The blocks are made of cells, which are longer still where the source is faint."""
    good_time = np.diff(events.gti).sum()
    span = np.ptp(events.gti)
    cell = good_time / cell_count(len(events), len(events))
    text = (
        f"Changes slower than the observation's {phrases.duration(span)}, and single changes that "
        f"last less than about {phrases.duration(cell)}."
    )
    if good_time < 0.99 * span:
        text += f" Gaps hide {1 - good_time / span:.0%} of the time."
    return text


def by_pulse_search(search: PulseSearch, events: PolarimetricEventList) -> list[str]:
    """Other periods, and pulses that the times blur."""
    low, high = search.settings["freq_range"]
    texts = [
        f"Pulses with periods under {phrases.rounded(1 / high)} s or over "
        f"{phrases.rounded(1 / low)} s. For a faster one, use HENpolfold --search-range."
    ]
    state = EventState.of(events)
    if state.lacks_spacecraft_orbit:
        texts.append(
            "Weak pulses with periods under about 0.2 s. They are blurred, because the "
            "spacecraft's orbit file was not found and the times are good to only 23 ms."
        )
    if search.ephemeris is not None:
        texts.append("Any second pulse, since only the strongest is folded.")
    elif state.deorbited:
        texts.append("Change with pulse phase, since no pulse was found to fold.")
    else:
        texts.append(
            "Change with pulse phase, since no pulse was found to fold. A binary orbit can smear a "
            "pulse until it is missed; if you know the orbit, remove it with --binary-orbit."
        )
    return texts


def by_fold(n_phase: int, is_smeared: bool) -> str:
    """Detail within a bin, or any at all if the pulse drifts and was not followed."""
    if is_smeared:
        return (
            "The pulse's true profile. Its frequency moves and its phase could not be followed, so "
            "the fold is smeared, and can hide a change that is larger than its limit."
        )
    return f"Changes within one of the fold's {n_phase} bins of phase, which are averaged out."


def by_bands(edges: list[float], n_steady: int) -> list[str]:
    """Frequencies outside the bands or with no limit."""
    low = edges[0]
    outside = (
        f"Frequencies above {edges[-1]:g} Hz or below {phrases.rounded(low)} Hz. The tests for "
        "following the flux and for flicker cover only those in between"
    )
    if low < 2 * DITHER_BAND[1]:
        outside += ", and leave out the lowest because of the spacecraft's dither"
    texts = [f"{outside}."]
    if n_steady:
        n_bands = len(edges) - 1
        which = "any" if n_steady == n_bands else n_steady
        texts.append(
            f"The size of any variation that follows the flux, in {which} of the {n_bands} "
            "frequency bands. The flux itself is not seen to vary there, so there is no limit."
        )
    return texts


def by_power(limits: np.ndarray) -> str:
    """Only this test sees what does not follow the flux. ``limits`` are its own, as fractions."""
    text = "Weak, fast variation that does not follow the flux. Only the test for flicker sees that"
    known = limits[np.isfinite(limits)]
    if known.size == 0 or known.min() >= 1:
        return f"{text}, and it has too few events to rule any out."
    text += f", and it allows an rms of up to {phrases.points(known.min())} in its best band"
    if known.max() < 1:
        return f"{text}, and {phrases.rounded_up(100 * known.max())} in its worst."
    return f"{text}, and any rms at all in its worst."
