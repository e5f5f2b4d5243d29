"""The page's table, its links and its list of what was not searched."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from stingray_polarimetry.caveats import Caveat
from stingray_polarimetry.look import captions, fast, page, pulse, report, slow, unsearched
from stingray_polarimetry.look.report import Change, Fact, Picture, Section

from .. import forward
from ..cli.test_look import Page

MARKUP = "<script>alert(1)</script>"


def picture(caption, draw=lambda: plt.figure(figsize=(1, 1))):
    return Picture(caption, draw, "HENpolbins")


def asked(question, chance, *figures):
    change = Change("it varies")
    return report.Test(question, np.log(chance), "A size.", "A limit.", change, figures=figures)


def rendered(*sections, title="a source"):
    Path("page.html").write_bytes(page.render(title, title, list(sections), [title]))
    return Page("page.html")


def links(shown):
    """Each question's last link, which is that to its figure."""
    rows = re.findall(r'<th scope="row">(.*?)</th>(.*?)</tr>', shown.source, re.DOTALL)
    return {question: re.findall(r'href="#(\w+)"', cells)[-1] for question, cells in rows}


def test_each_question_has_its_answer_or_limit_and_links_to_its_own_figure():
    time = Section("Time", pictures=[picture(captions.TIME_BINS), picture(captions.BLOCKS)])
    time.tests = [
        asked("Steps?", 1e-12, captions.BLOCKS),
        asked("Turns?", 0.5, captions.ROTATION, captions.TIME_BINS),
        asked("Hint?", 0.002, captions.BLOCKS),
        asked("Untested?", np.nan),
    ]
    empty = Section("QPO", facts=[Fact("QPO?", "Not seen", "No peak.", captions.COSPECTRUM)])
    shown = rendered(time, empty)
    assert links(shown) == {
        "Steps?": "figure2",
        "Turns?": "figure1",
        "Hint?": "figure2",
        "QPO?": "unsearched",
    }
    assert "Steps? Yes (7.0 sigma). A size." in shown.text
    assert "Turns? Not seen (0.2 sigma). A limit." in shown.text
    assert "Hint? Probably (2.7 sigma)." in shown.text
    title, look_for = captions.BLOCKS
    assert f"Figure 2. {title}. What to look for. {look_for}" in shown.text


def test_a_figure_that_fails_leaves_a_link_to_the_reason():
    section = Section("Time", pictures=[picture(captions.BLOCKS, lambda: 1 / 0)])
    section.tests = [asked("Steps?", 0.5, captions.BLOCKS)]
    shown = rendered(section)
    assert links(shown) == {"Steps?": "part0"} and 'id="part0"' in shown.source
    assert "ZeroDivisionError" in shown.text and "Caution" not in shown.text


def test_cautions_stand_between_the_verdict_and_the_table_and_stay_text():
    section = Section("Time", tests=[asked("Steps?", 1e-12)], doubt="A check fails.")
    section.failures = [f"The fit could not be done: {MARKUP}"]
    section.warnings = [Caveat("dither", MARKUP)]
    shown = rendered(section, title=MARKUP)
    order = ["The polarisation changes", "Caution. A check fails", "Caution. The fit", "Steps?"]
    assert sorted(order, key=shown.text.index) == order
    assert f"What was not searched The fit could not be done: {MARKUP}" in shown.text
    assert "script" not in [tag for tag, _ in shown.tags]


def test_what_was_not_searched_follows_the_run():
    gti = [(0, 300), (700, 1000)]
    events = forward.observe(1, forward.pulsed(0.2), gti=gti, rate=20).select(energy=(3, 5))
    plan = fast.Plan.of(events)
    sections = [slow.field(events), pulse.pulse(events), fast.cospectrum(events, plan)]
    sections += [fast.lags(events, plan), fast.components(events, plan, lambda: None)]
    text = " ".join(unsearched.all_of(sections))
    assert "Energies outside 3 to 5 keV" in text
    assert "periods under 0.016 s or over 100 s" in text
    assert "above 16 Hz or below 0.11 Hz" in text and "dither" not in text  # segments of 8 s
    assert "fold's 8 bins" in text and "no pulse was found" not in text
    assert "Change with a QPO, since the flux has a pulse and no broad peak" in text
    assert "Gaps hide 40% of the time" in unsearched.by_blocks(events)
