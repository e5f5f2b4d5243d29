"""The two sentences, and the cautions under them."""

import re

import numpy as np
import pytest

from stingray_polarimetry.caveats import warn
from stingray_polarimetry.exceptions import InsufficientDataError
from stingray_polarimetry.look import fast, phrases, report
from stingray_polarimetry.look.cautions import cautions
from stingray_polarimetry.look.report import Change, Limit, Section
from stingray_polarimetry.look.steps import look
from stingray_polarimetry.look.verdict import verdict

from .. import forward

CLEAR = 1e-12
WEAK = 0.005  # under 1%, but short of 3 sigma


def asked(chance, clause="it varies", limit=None, diluted=False, **kind):
    change = Change(clause, **kind)
    return report.Test("?", np.log(chance), "", "", change, limit, like_dilution=diluted)


def said(*tests, **options):
    return verdict([Section("", tests=list(tests), **options)])


def assert_two_plain_sentences(found):
    sentences = re.split(r"(?<=\.) ", str(found))
    assert sentences == [found.answer, found.detail]
    assert all(one[0].isupper() and one.endswith(".") for one in sentences)
    assert not re.search(r"\b(PD|PA|QPO|rms|q|u|trials|nan)\b", str(found))


@pytest.mark.parametrize(
    ("tests", "untestable", "start"),
    [
        ([asked(CLEAR)], None, "The polarisation changes, with a significance of 7.1 sigma"),
        ([asked(CLEAR)], "It is faint.", "The polarisation changes"),
        ([asked(WEAK)], None, "The polarisation probably changes"),
        ([asked(CLEAR, diluted=True)], None, "The polarisation changes in the selected region"),
        ([asked(0.3, limit=Limit("it is small", 0.1))], None, "No change"),
        ([asked(0.3)], None, "No change"),
        ([asked(0.3)], "It is faint.", "No source"),
        ([asked(np.nan)], None, "These events allow no test"),
    ],
)
def test_every_kind_of_verdict_is_two_sentences(tests, untestable, start):
    found = said(*tests, untestable=untestable)
    assert found.answer.startswith(start)
    assert_two_plain_sentences(found)


def test_a_detection_tells_of_one_slow_and_one_fast_change():
    found = said(
        asked(1e-30, "it steps", is_slow=True),
        asked(1e-5, "it turns", is_slow=True, is_specific=True),
        asked(1e-9, "it pulses"),
        asked(1e-6, "it flickers"),
    )
    assert found.detail == "It turns, and it pulses."


@pytest.mark.parametrize("other", [asked(WEAK / 2), asked(1e-30, diluted=True)])
def test_a_weak_or_diluted_change_does_not_borrow_a_clear_ones_significance(other):
    found = said(asked(CLEAR, "it steps", is_slow=True), other)
    assert found.detail == "It steps." and "7.0 sigma" in found.answer


def test_a_null_quotes_the_limit_at_a_peak_or_else_the_tightest():
    loose = asked(0.5, limit=Limit("loose", 0.2))
    tight = asked(0.5, limit=Limit("tight", 0.1))
    at_peak = asked(0.5, limit=Limit("peak", 0.3, is_at_peak=True))
    assert said(loose, tight, asked(0.5)).detail == "Tight."
    assert said(loose, tight, at_peak).detail == "Peak."


def pulse_verdict(stokes):
    events = forward.observe(1, forward.pulsed(0.2), stokes, gti=[(0, 600)], rate=60)
    plan = fast.Plan.of(events)
    found = verdict([fast.cospectrum(events, plan), fast.lags(events, plan)])
    assert_two_plain_sentences(found)
    assert "Hz pulsation" in found.detail
    return found.detail


def test_a_steady_pulsars_limit_says_what_it_limits_and_how_surely():
    polarised = pulse_verdict(forward.steady(0.4, 0.3))
    assert re.search(r"less than .* polarisation degree and .* the angle .*99% conf", polarised)
    assert re.search(
        r"less than .* Stokes parameter .*99% conf", pulse_verdict(forward.steady(0, 0))
    )


def test_a_handful_of_events_is_too_faint_in_two_sentences():
    found = verdict(look(forward.observe(1, gti=[(0, 2)], rate=1)))
    assert found.answer.startswith("No source bright enough")
    assert_two_plain_sentences(found)


def test_a_limit_is_never_rounded_down():
    assert [phrases.rounded_up(one) for one in (17.21, 0.121, 3.0)] == ["17.3", "0.13", "3.0"]


def test_a_failed_step_and_a_grave_warning_are_cautions_but_a_mild_warning_is_not():
    section = Section("")
    with section.attempt("The fold"):
        warn("dither", "it is the dither")
        warn("segment_size_changed", "the segment is shorter")
        raise InsufficientDataError("it has no events")
    failed, grave = (caution.text for caution in cautions([section]))
    assert failed.startswith("The fold could not be done: it has no events.")
    assert grave == "It is the dither."
