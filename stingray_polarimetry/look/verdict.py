"""The answer at the top of the page."""

from .. import significance
from .report import Answer, Section, answers


def page_verdict(sections: list[Section]) -> str:
    """The tests' verdict, unless they find nothing and a section has the reason."""
    found = answers(sections)
    reasons = [section.verdict for section in sections if section.verdict]
    doubts = [section.doubt for section in sections if section.doubt]
    if reasons and not any(answer.changes for answer in found):
        return " ".join([reasons[0], *doubts])
    scopes = [section.scope for section in sections if section.scope]
    return " ".join([verdict(found), *doubts, *scopes])


def verdict(found: list[Answer]) -> str:
    """The answer in a sentence."""
    if not found:
        return "These events allow no test of a changing polarisation."
    sure = [answer for answer in found if answer.changes and not answer.test.like_dilution]
    best = max(sure or found, key=lambda answer: answer.sigma)
    counted = f"{best.strength}, after all trials"
    if not best.changes:
        return f"No change of the polarisation is detected (the strongest test gives {counted})."
    if not sure:
        verb = "probably changes" if best.sigma < significance.DETECTION_SIGMA else "changes"
        return (
            f"The polarisation {verb} in the region ({counted}), but the source's own may not: "
            "dilution by background, which is not subtracted, could explain it."
        )
    if best.sigma < significance.DETECTION_SIGMA:
        return f"The polarisation probably changes ({counted}); under 1% of steady sources do this."
    return f"The polarisation changes ({counted})."
