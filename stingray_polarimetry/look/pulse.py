"""The pulse: search for it, follow its phase, fold it, and fit its geometry if PA swings."""

import numpy as np

from .. import significance
from ..caveats import held, ignoring, repeat
from ..events import corrections
from ..events.eventlist import PolarimetricEventList
from ..events.state import EventState
from ..fitting.fit import PolarizationFit, description_of
from ..pulse.profile import PulseProfile
from ..pulse.search import PulseSearch
from ..pulse.spin import follow_found, search_before_track
from ..storage.results import in_words
from . import captions, dilution, phrases, slow, unsearched
from .report import FALSE_ALARM, Change, Fact, Picture, Section, Test

_EVENTS_IN_A_BIN = 15_000
_PHASE_BINS = (8, 16)  # the fewest and the most
_SLOW_PULSE = 60.0  # seconds
_SWING = 16.3  # in χ², for the three parameters that a swing adds: a chance of 0.1%


def pulse(events: PolarimetricEventList) -> Section:
    """The search uses barycentred times, whatever the other steps use."""
    section = Section("A pulse")
    search = None
    # The page has its own words for a missing orbit file.
    with section.attempt("The search for a pulse"), ignoring("no_orbit_file"):
        if corrections.can_be_barycentred(events):
            events = corrections.barycentred_by_own_orbit(events)
        search = search_before_track(events)
    if search is None:
        return section
    section.headline = f"The search found {in_words(search)}."
    section.lines.append(section.headline)
    if EventState.of(events).lacks_spacecraft_orbit:
        section.lines.append(
            "The observation has no orbit file in hk/, so its times are barycentred only to 23 ms. "
            "That weakens and blurs a pulse whose period is under about 0.2 s."
        )
    section.pictures.append(Picture(captions.PULSE_SEARCH, search.plot, "HENpolfold"))
    section.facts.append(_as_fact(search))
    section.unsearched += unsearched.by_pulse_search(search, events)
    if search.ephemeris is None:
        return section
    ephemeris = search.ephemeris
    is_smeared = search.smeared
    with section.attempt("The track of its phase"):
        ephemeris, track, why_not = follow_found(events, ephemeris)
        if track is None:
            section.failures.append(f"The track of its phase could not be done: {why_not}")
        else:
            section.lines.append(f"The track of its phase: {in_words(track)}.")
            if track.followed:
                is_smeared = False
                section.pictures.append(Picture(captions.TRACK, track.plot, "HENpolfold"))
    with section.attempt("The fold"):
        n_phase = int(np.clip(len(events) // _EVENTS_IN_A_BIN, *_PHASE_BINS))
        _add_fold(section, events, PulseProfile(events, ephemeris, n_phase))
        section.unsearched.append(unsearched.by_fold(n_phase, is_smeared))
        if is_smeared:
            section.doubt = "The pulse drifts and could not be followed, so its fold is smeared."
    return section


def _as_fact(search: PulseSearch) -> Fact:
    question = "Does the flux pulse?"
    if search.ephemeris is None:
        low, high = search.settings["freq_range"]
        periods = f"{phrases.rounded(1 / high)} to {phrases.rounded(1 / low)} s"
        words = f"No pulse stands out at periods from {periods}. This search gives no limit."
        return Fact(question, "Not seen", words, captions.PULSE_SEARCH)
    period = 1 / search.frequency
    words = f"The period is about {phrases.rounded(period, 3)} s."
    if search.smeared:  # the error is then half of the range
        change = phrases.rounded(2 * period**2 * search.frequency_err, 1)
        words += f" It moves by about {change} s, as it would in a binary."
    return Fact(question, "Yes", words, captions.PULSE_SEARCH)


def _add_fold(section: Section, events: PolarimetricEventList, fold: PulseProfile) -> None:
    """One test, and the geometry if the polarisation changes because PA swings."""
    options = ("-n", fold.phase.size)
    section.pictures.append(Picture(captions.FOLD, fold.plot, "HENpolfold", options))
    constancy = fold.null_test()
    section.lines.append(f"The fold against a constant polarisation: {in_words(constancy)}.")
    pulse = f"{phrases.rounded(fold.period, 3)} s pulse"
    finding = f"It changes over the cycle of the {pulse}."
    clause = f"it changes over each cycle of the {pulse}"
    if fold.period > _SLOW_PULSE:
        finding += " So slow a pulse can also show as a change against time."
    diluted = False
    if constancy.p_value < FALSE_ALARM:
        most = dilution.largest_share(events)
        diluted = dilution.explains_blocks(fold, most, flares=False)
        with section.attempt("The fit of the geometry"):
            if _add_geometry(section, fold):
                finding += " PA swings, so the pulsar's geometry is fitted below."
                clause = f"its angle swings in each cycle of the {pulse}"
    limit = slow.limit_on_change(fold, f"the cycle of the {pulse}")
    test = Test(
        "Does it change with the pulse's phase?",
        significance.log_p_of(constancy.sigma),
        finding,
        no_finding=slow.in_a_sentence(limit),
        change=Change(clause),
        limit=limit,
        figures=(captions.FOLD,),
        like_dilution=diluted,
    )
    section.tests.append(test)


def _add_geometry(section: Section, fold: PulseProfile) -> bool:
    """Fit the rotating vector. If it beats a steady PA, show it and return True."""
    with held() as caught:
        fit = PolarizationFit(fold, "rvm")
    with held():
        steady = {"obliquity": 0, "inclination": np.pi / 2, "phase0": 0}
        steady_pa = PolarizationFit(fold, "rvm", fixed=steady)
    if steady_pa.chi2 - fit.chi2 < _SWING:
        section.lines.append("PA is not seen to swing, so no geometry is fitted.")
        return False
    for caveat in caught:
        repeat(caveat)
    description = description_of(fit)
    section.lines.append(
        f"The rotating vector model: {description.values}; {description.goodness}."
    )
    options = ("-n", fold.phase.size, "--model", "rvm")
    section.pictures.append(Picture(captions.GEOMETRY, fit.plot, "HENpolfold", options))
    return True
