import re

import numpy as np
import pytest

from stingray_polarimetry.look import captions, fast, report, slow
from stingray_polarimetry.look.steps import look
from stingray_polarimetry.look.verdict import verdict

from .. import forward
from ..validation.pages import SPAN, varying
from ..validation.walks import wandering_events


def changes(sections):
    return {a.test.question: a.words for a in report.answers(sections) if a.changes}


def swinging(wave):
    return forward.swinging(wave, 0.6, 0.3, pa_rms=0.35, pa_lag=1.0)


def test_it_finds_a_pulsars_swing():
    found = changes(look(varying(0, swinging)))
    assert "PA rms" in found["Does it follow the flux's fast variations?"]
    assert not {"Does it change slowly, in any way?", "Does PA rotate steadily?"} & set(found)


def test_it_finds_a_qpos_swing():
    sections = look(varying(4, swinging))
    assert (
        "Hz quasi-periodic" in changes(sections)["Does it follow the QPO, or the noise under it?"]
    )
    shown = [picture.caption for section in sections for picture in section.pictures]
    assert captions.WAVEFORM in shown


def test_it_finds_a_rotation_that_leaves_no_mean():
    sections = look(varying(2, lambda _: lambda t, energy: 0.25 * np.exp(8j * np.pi * t / SPAN)))
    words = changes(sections)["Does PA rotate steadily?"]
    rate = float(words.split("rate ")[1].split()[0])
    assert rate == pytest.approx(720 * 86400 / SPAN, rel=0.05)
    assert "It fits better than a random walk" in words
    said = verdict(sections)
    assert said.answer.startswith("The polarisation changes")
    stated = re.match(r"Its angle rotates by ([\d,]+) ± ", said.detail)[1]
    assert float(stated.replace(",", "")) == pytest.approx(720 * 86400 / SPAN, rel=0.05)


def test_a_slow_wander_is_not_called_a_rotation():
    section = slow.time(wandering_events(0.2, 3000, rate=10))
    found = changes([section])
    assert "Does PA rotate steadily?" not in found
    least = re.search(
        r"wanders at random, .* vary by (?:at least )?([\d.]+)",
        found["Does it drift over the observation?"],
    )
    assert 5 < float(least[1]) < 20
    assert section.pictures[-1].options[-1] == "walk"


def test_a_fast_wander_that_only_the_blocks_see_has_its_size_given():
    (words,) = changes([slow.time(wandering_events(0.1, 150, rate=10))]).values()
    low, high = map(
        float, re.search(r"vary by (\S+) to (\S+) percentage points rms", words).groups()
    )
    assert abs((low + high) / 2 - 10) < high - low < 5


def test_a_source_that_wanders_gets_no_limit_on_a_rotation_but_a_steady_one_does():
    def on_rotation(rms):
        return slow.time(wandering_events(rms, 150, rate=10)).tests[-1].no_finding

    assert on_rotation(0.1).startswith("There is no limit on the rate")
    assert re.fullmatch(r"Any .* slower than \S+ degrees a day \(99% confidence\).", on_rotation(0))


def test_the_settings_do_not_depend_on_the_angles():
    events = varying(3, swinging)
    shuffled = forward.with_angles(events, np.random.default_rng(1).permutation(events.phi))
    commands = [
        [(p.command, p.options) for section in look(one) for p in section.pictures]
        for one in (events, shuffled)
    ]
    commands[0].remove(("HENpolfold", ("-n", 8, "--model", "rvm")))  # shown only for a swing
    assert commands[0] == commands[1] and len(commands[0]) >= 10


def test_a_step_that_cannot_be_done_says_why_and_the_rest_go_on():
    sections = look(forward.observe(1, n_detectors=1, gti=[(0, 400)], rate=50))
    failed = {section.title: section.failures for section in sections if section.failures}
    assert list(failed) == ["The flux's variability"]
    assert "detector" in failed["The flux's variability"][0]
    assert len(report.answers(sections)) == 5


def test_a_handful_of_events_gives_no_claim_and_no_crash():
    sections = look(forward.observe(1, gti=[(0, 3)], rate=2))
    reasons = [text for section in sections for text in section.failures]
    assert any("no segment of 4 s fits" in text for text in reasons)
    assert not changes(sections) and not any("failed with" in text for text in reasons)


def test_a_strong_pulses_skirt_is_not_stated_as_a_peak_of_its_own():
    events = forward.observe(
        1, lambda time: 1 + 0.5 * forward.wave(0.81, 0)(time), gti=[(0, 2600)], rate=100
    )
    plan = fast.Plan.of(events)
    headline = fast.cospectrum(events, plan).headline
    assert [peak.narrow for peak in plan.peaks] == [True, False]
    assert re.search(r"broad peak at \S+ Hz \(which may be only", headline)


def test_each_test_counts_the_others_as_trials():
    def tested(*chances):
        tests = [
            report.Test("?", np.log(chance), "yes", "no", report.Change("")) for chance in chances
        ]
        return report.answers([report.Section("", tests=tests)])

    assert tested(0.004, np.nan)[0].changes and not tested(0.004, 0.5, 0.5)[0].changes
    assert tested(0.004, 0.5, 0.5)[0].p_value == pytest.approx(1 - 0.996**3)


@pytest.mark.parametrize("segment", [4, 16, 256])
def test_every_band_holds_a_frequency_wherever_a_pulse_lies(segment):
    for k in range(3, 60):
        plan = fast.Plan(
            segment, [fast.Peak(k / segment, (k - 0.5) / segment, (k + 0.5) / segment, True)]
        )
        assert (np.diff(np.ceil(np.array(plan.edges) * segment)) >= 1).all()
