"""The steps that need no Fourier transform: the field, the mean, energy and time."""

import numpy as np

from ..binned.polarization import BinnedPolarization
from ..events.eventlist import PolarimetricEventList
from ..pulse.profile import PulseProfile
from ..significance import DETECTION_SIGMA
from ..storage.results import in_words
from . import captions, dilution, phrases, rotation, source, unsearched
from .report import FALSE_ALARM, Change, Fact, Limit, Picture, Section, Test

_ENERGY_EDGES = (2, 3, 4, 6, 8)
_N_ENERGY_BINS = 4  # for events that those edges do not suit
_EVENTS_IN_A_BIN = 10_000
_SMALLEST_P_VALUE = 1e-300


def field(events: PolarimetricEventList) -> Section:
    """What was selected, and whether it holds a source. If not, the section has a verdict."""
    section = Section("Image, regions and light curve")
    section.pictures.append(Picture(captions.FIELD, events.peek, "HENpolevents"))
    with section.attempt("The search for a source"):
        section.untestable = source.why_no_source(events)
        if section.untestable:
            section.lines.append(
                "Nothing more is tested. Check the region against the image, and move it with "
                "--center or --region."
            )
            question = "Is there a source in the region?"
            section.facts.append(Fact(question, "Not seen", section.untestable, captions.FIELD))
        elif source.may_be_empty_sky(events):
            section.doubt = (
                "No point source is seen, and these events hold no sky around their region, so "
                "they may be an extended source or empty sky."
            )
            section.lines.append(section.doubt)
    if section.untestable:
        section.unsearched.append(
            "The polarisation, and any variation of it or of the flux. With no source in the "
            "region, no test was made, and there is no limit."
        )
    else:
        section.unsearched.append(unsearched.by_selection(events))
    return section


def mean(events: PolarimetricEventList) -> Section:
    """All the events together."""
    section = Section("Mean polarisation")
    with section.attempt("The mean"):
        found = events.polarization()
        whole = BinnedPolarization(events, "time", 1)  # which also has an upper limit
        reply = _yes_or_probably(found.sigma)
        words = f"{in_words(found)}."
        if not np.isfinite(found.pd):
            reply = "Cannot tell"
            words = phrases.NO_LIMIT
        elif not whole.detected[0]:
            reply = "Not seen"
            words = phrases.NO_LIMIT
            if whole.pd_limit[0] < 1:
                bound = phrases.rounded_up(100 * whole.pd_limit[0])
                words = f"The mean PD is less than {bound}% (99% confidence)."
        section.lines.append(words)
        section.facts.append(Fact("Is it polarised on average?", reply, words, captions.MEAN))
        if not found.mdp99 < 1:  # even a PD of 100% would go unseen
            section.untestable = (
                f"With {len(events):,} events, even a fully polarised source would go undetected."
            )
        section.pictures.append(
            Picture(captions.MEAN, found.plot_contours, "HENpolbins", ("--bins", 1))
        )
    return section


def energy(events: PolarimetricEventList) -> Section:
    """Not a change in time, so it stays out of the verdict."""
    section = Section("Polarisation against energy")
    with section.attempt("Binning by energy"):
        options: tuple[str | float, ...]
        if _spans_usual_band(events):
            binned = BinnedPolarization(events, "energy", _ENERGY_EDGES)
            options = ("--by", "energy", "--bins", *_ENERGY_EDGES)
        else:
            binned = BinnedPolarization(events, "energy", _N_ENERGY_BINS)
            options = ("--by", "energy", "--bins", _N_ENERGY_BINS)
        section.pictures.append(Picture(captions.ENERGY, binned.plot, "HENpolbins", options))
        test = binned.null_test()
        section.lines.append(
            f"The test against the same polarisation at all energies gives {in_words(test)}. It is "
            "no part of the verdict."
        )
        reply = "Not seen" if np.isfinite(test.p_value) else "Cannot tell"
        words = in_a_sentence(limit_on_change(binned, "energy"))
        if test.p_value < FALSE_ALARM:
            reply = _yes_or_probably(test.sigma)
            words = f"The bins of energy differ, at {test.sigma:.1f} sigma."
        section.facts.append(Fact("Does that depend on energy?", reply, words, captions.ENERGY))
    return section


def _yes_or_probably(sigma: float) -> str:
    return "Yes" if sigma >= DETECTION_SIGMA else "Probably"


def _spans_usual_band(events: PolarimetricEventList) -> bool:
    """Whether the events lie within 2-8 keV, and fill all the usual bins."""
    if events.energy is None:
        return False
    return bool(2 <= events.energy.min() < 2.5 and 6.5 < events.energy.max() <= 8)


def time(events: PolarimetricEventList) -> Section:
    """Blocks for any change, and fits for the steady turn or wander that they can miss."""
    section = Section("Polarisation against time")
    count = int(np.clip(len(events) // _EVENTS_IN_A_BIN, 3, 12))
    span = phrases.duration(np.ptp(events.gti))
    limit = None
    with section.attempt("Binning by time"):
        binned = BinnedPolarization(events, "time", count)
        section.pictures.append(
            Picture(captions.TIME_BINS, binned.plot, "HENpolbins", ("--bins", count))
        )
        limit = limit_on_change(binned, f"time across the observation's {span}")
    with section.attempt("The search for blocks"):
        blocks = BinnedPolarization(events, "time", "blocks")
        test = blocks.null_test()
        section.unsearched.append(unsearched.by_blocks(events))
        section.lines.append(f"The search for Bayesian blocks finds {in_words(test)}.")
        section.pictures.append(
            Picture(captions.BLOCKS, blocks.plot, "HENpolbins", ("--bins", "blocks"))
        )
        if blocks.center.size > 1:
            section.lines.append(
                "The mean polarisation mixes these blocks, which can lower its PD."
            )
        if np.isfinite(blocks.q).any():
            section.tests.append(_test_of_blocks(events, blocks, test.p_value, limit))
    with section.attempt("The fit of a rotation"):
        rotation.add_test(events, section, count)
    return section


def _test_of_blocks(
    events: PolarimetricEventList, blocks: BinnedPolarization, p_value: float, limit: Limit | None
) -> Test:
    span = phrases.duration(np.ptp(events.gti))
    count = blocks.center.size
    clause = (
        f"the change is slow: the {span} of the observation divide into {count} intervals whose "
        "polarisation differs"
    )
    return Test(
        "Does it change slowly, in any way?",
        np.log(max(p_value, _SMALLEST_P_VALUE)),
        finding=f"The observation divides into {count} blocks of time whose polarisation differs.",
        no_finding=in_a_sentence(limit),
        change=Change(clause, is_slow=True),
        limit=limit,
        figures=(captions.BLOCKS if count > 1 else captions.TIME_BINS,),
        is_bound=p_value < _SMALLEST_P_VALUE,
        like_dilution=dilution.explains_blocks(blocks, dilution.largest_share(events)),
    )


def limit_on_change(binned: BinnedPolarization | PulseProfile, variable: str) -> Limit | None:
    r"""How far any bin's true q + iu can lie from the mean, at 99%.

    .. math:: \max_n \left( |p_n - \bar p| + {\rm MDP99}_n \right)

    where :math:`p_n` is the measured q + iu, and MDP99 the radius of its 99% region.
    """
    known = np.isfinite(binned.q_err)
    if known.sum() < 2:
        return None
    values = (binned.q + 1j * binned.u)[known]
    mdp = binned.mdp99[known]
    reach = np.max(np.abs(values - np.average(values, weights=mdp**-2.0)) + mdp)
    if reach > 1:
        return None
    clause = (
        f"in each of {known.sum()} bins of {variable}, the polarisation differs from its mean by "
        f"less than {phrases.points(reach)} (99% confidence)"
    )
    return Limit(clause, float(reach), is_at_peak=isinstance(binned, PulseProfile))


def in_a_sentence(limit: Limit | None) -> str:
    """Or else that there is none."""
    return phrases.sentence(limit.clause) if limit else phrases.NO_LIMIT
