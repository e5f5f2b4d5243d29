"""The two sentences at the top of the page."""

from typing import NamedTuple

from . import phrases
from .report import Answer, Section, answers


class Verdict(NamedTuple):
    """Whether the polarisation changes; and then how, or within what limit."""

    answer: str
    detail: str
    quoted: tuple[Section, ...] = ()  # those that the detail comes from

    def __str__(self) -> str:
        return f"{self.answer} {self.detail}"


def verdict(sections: list[Section]) -> Verdict:
    """The tests' verdict, unless they find nothing and a section has the reason."""
    found = answers(sections)
    changing = [answer for answer in found if answer.changes]
    sure = [answer for answer in changing if not answer.test.like_dilution]
    if sure:
        return _of_change(sure)
    if changing:
        return _of_dilution(_strongest(changing))
    for section in sections:
        if section.untestable:
            return Verdict(
                "No source bright enough for a test of its polarisation is seen.",
                section.untestable,
            )
    if not found:
        return Verdict(
            "These events allow no test of a changing polarisation.",
            "None of the tests could be made, so there is no limit either.",
        )
    return _of_no_change(found)


def _strongest(found: list[Answer]) -> Answer:
    return max(found, key=lambda answer: answer.sigma)


def _of_change(found: list[Answer]) -> Verdict:
    """It tells of one slow change and one fast one at most, since tests often see the same one."""
    best = _strongest(found)
    if not best.is_clear:
        return Verdict(
            f"The polarisation probably changes, but at {best.strength} the evidence is weak.",
            f"If that is real, {best.test.change.clause}.",
            (best.section,),
        )
    clear = [answer for answer in found if answer.is_clear]
    slow = [answer for answer in clear if answer.test.change.is_slow]
    fast = [answer for answer in clear if not answer.test.change.is_slow]
    told = [max(kind, key=_worth_telling) for kind in (slow, fast) if kind]
    return Verdict(
        f"The polarisation changes, with a significance of {best.strength} in the strongest test.",
        phrases.sentence(", and ".join(answer.test.change.clause for answer in told)),
        tuple(answer.section for answer in told),
    )


def _worth_telling(answer: Answer) -> tuple[bool, float]:
    return answer.test.change.is_specific, answer.sigma


def _of_dilution(best: Answer) -> Verdict:
    verb = "changes" if best.is_clear else "probably changes"
    return Verdict(
        f"The polarisation {verb} in the selected region ({best.strength}), but the source's own "
        "may not.",
        "Dilution by the background, which is not subtracted, could explain it.",
    )


def _of_no_change(found: list[Answer]) -> Verdict:
    """With the limit at a pulse or a QPO if there is one, and otherwise the tightest."""
    first = (
        "No change of the polarisation is detected: the strongest test reaches only "
        f"{_strongest(found).strength}."
    )
    limits = [(answer.test.limit, answer.section) for answer in found if answer.test.limit]
    if not limits:
        return Verdict(
            first, "There are too few events for a limit, so a large change could be missed."
        )
    at_peaks = [(limit, section) for limit, section in limits if limit.is_at_peak]
    limit, section = min(at_peaks or limits, key=lambda pair: pair[0].size)
    return Verdict(first, phrases.sentence(limit.clause), (section,))
