"""Does PA turn steadily, or does the polarisation only wander?"""

import numpy as np

from ..caveats import Caveat, held
from ..events.eventlist import PolarimetricEventList
from ..fitting import verdicts
from ..fitting.comparison import ModelComparison
from ..fitting.fit import PolarizationFit, description_of
from ..storage.results import in_words
from . import captions, phrases
from .report import FALSE_ALARM, Change, Picture, Section, Test

_SIMULATIONS = (199, 2499)  # the second only if a rotation could pass; enough for 3 sigma in all
_FEWEST_TESTS = 4  # that a verdict counts as trials
_DEGREES_A_DAY = np.degrees(86400)  # in one rad/s
_SEED = 1  # the default of HENpolbins, which then gives the same p-value


def add_test(events: PolarimetricEventList, section: Section, n_bins: int) -> None:
    """Add one test to a section, and a figure if the verdict may claim what it finds.

    The test is of a rotation against a constant, so its p-value tells whether anything changes.
    The change is called a rotation only if that also beats a random walk.
    """
    fit, warnings = _fitted(events, "rotation")
    against_constant = _compared(fit, _fitted(events, "constant")[0])
    section.lines.append(f"A fit of {in_words(against_constant)}.")
    fastest = phrases.rounded(_DEGREES_A_DAY * fit.bounds["rate"][1])
    section.unsearched.append(
        f"Rotations of PA faster than {fastest} degrees a day. One that lasts for only part of the "
        "observation is left to the test for a slow change."
    )
    changing = [one for one in section.tests if one.log_p < np.log(FALSE_ALARM / _FEWEST_TESTS)]
    test = _as_rotation(fit, against_constant, changes_otherwise=bool(changing))
    caption = captions.ROTATION

    if against_constant.p_value < FALSE_ALARM:
        walk, walk_warnings = _fitted(events, "walk")
        against_walk = _compared(fit, walk)
        section.lines.append(f"A fit of {in_words(against_walk)}.")
        if against_walk.p_value < FALSE_ALARM:
            beats = f"It fits better than a random walk ({_chance(against_walk)})."
            test = test._replace(finding=f"{test.finding} {beats}")
        else:
            diluted = any(one.like_dilution for one in changing)
            test = _as_wander(_size_of(walk, events), against_constant, against_walk)
            test = test._replace(like_dilution=diluted)
            fit = walk
            warnings = walk_warnings
            caption = captions.WALK
    elif changing:
        size = _size_of(_fitted(events, "walk")[0], events)
        section.lines.append(f"If the polarisation wanders at random, {size}.")
        section.tests = [
            one._replace(finding=f"{one.finding} {section.lines[-1]}") for one in section.tests
        ]

    section.tests.append(test._replace(figures=(caption, captions.TIME_BINS)))
    if _FEWEST_TESTS * against_constant.p_value < FALSE_ALARM:
        section.warnings += warnings
        options = ("--bins", n_bins, "--model", fit.settings["model"])
        section.pictures.append(Picture(caption, fit.plot, "HENpolbins", options))


def _fitted(events: PolarimetricEventList, model: str) -> tuple[PolarizationFit, list[Caveat]]:
    """A fit and its warnings. They are kept aside, since any fit to a steady source has some."""
    with held() as caught:
        fit = PolarizationFit(events, model)
    return fit, caught


def _compared(fit: PolarizationFit, null: PolarizationFit) -> ModelComparison:
    """With more simulations only if the first few leave it open."""
    for count in _SIMULATIONS:
        test = fit.compare(null, rng=_SEED, n_simulations=count, silent=True)
        if test.p_value > 2 * FALSE_ALARM:
            break
    return test


def _chance(comparison: ModelComparison) -> str:
    sign = "<=" if comparison.is_bound else "="
    return f"p {sign} {comparison.p_value:.2g}"


def _as_rotation(
    fit: PolarizationFit, against_constant: ModelComparison, changes_otherwise: bool
) -> Test:
    description = description_of(fit)
    finding = f"The best steady rotation has {description.values}; {description.goodness}."
    clause = "its angle rotates"
    if fit.p_value < verdicts.POOR_FIT:
        finding += " The change is not a steady rotation alone."
        clause += ", though a steady rotation does not explain all of the change"
    elif fit.constrained["rate"] and len(fit.modes) == 1:
        rate = _DEGREES_A_DAY * fit.values["rate"]
        error = _DEGREES_A_DAY * fit.errors["rate"]
        clause += f" by {phrases.measured(rate, error)} degrees a day"
    return Test(
        "Does PA rotate steadily?",
        np.log(against_constant.p_value),
        finding,
        no_finding=_limit_on_rate(fit, changes_otherwise),
        change=Change(clause, is_slow=True, is_specific=True),
        is_bound=against_constant.is_bound,
    )


def _limit_on_rate(fit: PolarizationFit, changes_otherwise: bool) -> str:
    """The fit's interval counts only the photons' noise, so it fails for a source that wanders."""
    if changes_otherwise or fit.p_value < verdicts.POOR_FIT:
        return (
            "There is no limit on the rate, because the polarisation seems to change in other ways."
        )
    if not fit.constrained["rate"]:
        return "Too little polarisation is seen to limit the rate."
    fastest = _DEGREES_A_DAY * np.abs(fit.interval("rate", 0.99)).max()
    return (
        f"Any steady rotation is slower than {phrases.rounded_up(fastest)} degrees a day "
        "(99% confidence)."
    )


def _as_wander(size: str, against_constant: ModelComparison, against_walk: ModelComparison) -> Test:
    no_rotation = (
        "No rotation is claimed, since it does not fit significantly better than a random walk "
        f"({_chance(against_walk)})."
    )
    clause = "it drifts slowly, in a way that could be a random wander rather than a rotation"
    return Test(
        "Does it drift over the observation?",
        np.log(against_constant.p_value),
        finding=f"{no_rotation} If the polarisation wanders at random, {size}.",
        no_finding=f"There is a hint of a drift, and so no limit. {no_rotation}",
        change=Change(clause, is_slow=True, is_specific=True),
        is_bound=against_constant.is_bound,
    )


def _size_of(walk: PolarizationFit, events: PolarimetricEventList) -> str:
    """The rms and time scale. If the latter is unknown, the data may miss part of the former."""
    low, high = 100 * np.array(walk.intervals["rms"])
    if walk.constrained["timescale"] and walk.constrained["rms"]:
        shortest, longest = walk.intervals["timescale"]
        return (
            f"q and u each vary by {low:.1f} to {high:.1f} percentage points rms, on a time scale "
            "of "
            f"{phrases.rounded(shortest)} to {phrases.rounded(longest)} s (68% confidence)"
        )
    if low > 0:
        return (
            f"q and u each vary by at least {low:.1f} percentage points rms (84% confidence), on "
            "an "
            "unknown time scale"
        )
    # Any rms can go with some time scale, so name one.
    timescale = min(walk.values["timescale"], np.ptp(events.gti) / 2)
    with held():
        given = PolarizationFit(events, "walk", fixed={"timescale": timescale})
    low, high = 100 * np.array(given.intervals["rms"])
    return (
        f"q and u each vary by {low:.1f} to {high:.1f} percentage points rms (68% confidence). "
        f"That assumes a time scale of {phrases.rounded(timescale)} s, which the data do not "
        "measure"
    )
