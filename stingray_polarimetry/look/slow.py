"""The steps that need no Fourier transform: the field, the mean, energy and time."""

import numpy as np

from ..binned.polarization import BinnedPolarization
from ..caveats import held
from ..events.eventlist import PolarimetricEventList
from ..fitting import verdicts
from ..fitting.comparison import ModelComparison
from ..fitting.fit import PolarizationFit, description_of
from ..storage.results import in_words
from .report import FALSE_ALARM, NO_LIMIT, Picture, Section, Test

_ENERGY_EDGES = (2, 3, 4, 6, 8)
_EVENTS_IN_A_BIN = 10_000
_SIMULATIONS = (199, 1999)  # the second only if a rotation could pass; enough for 3 sigma in all
_TESTS = 4  # the fewest in a verdict
_SEED = 1  # HENpolbins' own


def field(events: PolarimetricEventList) -> Section:
    """What was selected."""
    section = Section("Image, regions and light curve")
    caption = "The field with its regions, and the light curve."
    section.pictures.append(Picture(caption, events.peek, "HENpolevents"))
    return section


def mean(events: PolarimetricEventList) -> Section:
    """All the events together."""
    section = Section("Mean polarisation")
    with section.attempt("The mean"):
        found, whole = events.polarization(), BinnedPolarization(events, "time", 1)
        text = in_words(found)
        if np.isfinite(found.pd) and not whole.detected[0]:
            text = f"not detected; PD is under {min(100 * whole.pd_limit[0], 100):.1f}% (99%)"
        section.lines.append(f"The mean: {text}.")
        caption = "Confidence regions of PD, and of PA east of north."
        section.pictures.append(Picture(caption, found.plot_contours, "HENpolbins", ("--bins", 1)))
    return section


def energy(events: PolarimetricEventList) -> Section:
    """Not a change in time, so it stays out of the verdict."""
    section = Section("Polarisation against energy")
    with section.attempt("Binning by energy"):
        seen = np.zeros(1) if events.energy is None else events.energy
        usual = 2 <= seen.min() < 2.5 and 6.5 < seen.max() <= 8
        bins = _ENERGY_EDGES if usual else (4,)
        binned = BinnedPolarization(events, "energy", bins if usual else bins[0])
        options = ("--by", "energy", "--bins", *bins)
        section.pictures.append(Picture("Rate, PD and PA.", binned.plot, "HENpolbins", options))
        test = binned.null_test()
        words = "It depends" if test.p_value < FALSE_ALARM else "It is not seen to depend"
        section.lines.append(
            f"{words} on energy ({in_words(test)}). This one test is no part of the verdict."
        )
    return section


def time(events: PolarimetricEventList) -> Section:
    """Blocks for any change, and a fit for the steady turn that they can miss."""
    section = Section("Polarisation against time")
    count, limit = int(np.clip(len(events) // _EVENTS_IN_A_BIN, 3, 12)), NO_LIMIT
    with section.attempt("Binning by time"):
        binned = BinnedPolarization(events, "time", count)
        caption = f"In {count} bins of equal weight."
        section.pictures.append(Picture(caption, binned.plot, "HENpolbins", ("--bins", count)))
        limit = _limit_in_time(binned)
    with section.attempt("The search for blocks"):
        blocks = BinnedPolarization(events, "time", "blocks")
        test = blocks.null_test()
        section.lines.append(f"Bayesian blocks: {in_words(test)}.")
        caption = "In blocks that the data chose."
        section.pictures.append(Picture(caption, blocks.plot, "HENpolbins", ("--bins", "blocks")))
        if blocks.center.size > 1:
            section.lines.append("The mean above mixes these blocks, which can lower its PD.")
        if np.isfinite(blocks.q).any():
            finding = f"The data choose {blocks.center.size} blocks of time."
            log_p = np.log(max(test.p_value, 1e-300))
            question = "A slow change of any shape"
            section.tests.append(Test(question, log_p, finding, limit, test.p_value < 1e-300))
    with section.attempt("The fit of a rotation"):
        _rotation(events, section, count)
    return section


def _limit_in_time(binned: BinnedPolarization) -> str:
    """How far any bin can lie from the mean, in q and u."""
    known = np.isfinite(binned.q_err)
    if known.sum() < 2:
        return NO_LIMIT
    values, mdp = (binned.q + 1j * binned.u)[known], binned.mdp99[known]
    reach = np.max(np.abs(values - np.average(values, weights=mdp**-2.0)) + mdp)
    if reach > 1:
        return NO_LIMIT
    return (
        f"In each of {known.sum()} bins of time, q and u lie within {100 * reach:.1f}% of their "
        "mean (99%)."
    )


def _rotation(events: PolarimetricEventList, section: Section, count: int) -> None:
    said = Section("")  # a fit to a steady source warns that it is not constrained
    with said.attempt("The fit of a rotation"):
        fit = PolarizationFit(events, "rotation")
        test = _compared(fit, events)
    section.failures += said.failures
    if said.failures:
        return
    section.lines.append(f"A fit of {in_words(test)}.")
    description = description_of(fit)
    finding = f"The best steady rotation: {description.values}; {description.goodness}."
    limit = "Too little polarisation is seen to limit the rate."
    if fit.constrained["rate"]:
        low, high = np.degrees(fit.interval("rate", 0.99)) * 86400
        limit = f"PA turns by {low:.3g} to {high:.3g} deg/day (99%)."
    if fit.p_value < verdicts.POOR_FIT:
        finding += " The change is not a steady rotation alone."
    section.tests.append(
        Test("A steady rotation of PA", np.log(test.p_value), finding, limit, test.is_bound)
    )
    if _TESTS * test.p_value < FALSE_ALARM:
        section.warnings += said.warnings
        options = ("--bins", count, "--model", "rotation")
        section.pictures.append(
            Picture("The best steady rotation.", fit.plot, "HENpolbins", options)
        )


def _compared(fit: PolarizationFit, events: PolarimetricEventList) -> ModelComparison:
    with held():
        steady = PolarizationFit(events, "constant")
    for count in _SIMULATIONS:
        test = fit.compare(steady, rng=_SEED, n_simulations=count, silent=True)
        if test.p_value > 2 * FALSE_ALARM:
            break
    return test
