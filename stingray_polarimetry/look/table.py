"""The page's table: each question, its answer and the figure that shows it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .captions import Caption
from .report import Section, answers


class Row(NamedTuple):
    """With no ``figure``, it links to its section."""

    question: str
    reply: str
    strength: str
    words: str
    section: Section
    figure: int | None
    stands_out: bool = False


def rows_of_tests(sections: list[Section], numbers: Mapping[Caption, int]) -> list[Row]:
    """Those behind the verdict. ``numbers`` are those of the figures that could be drawn."""
    return [
        Row(
            answer.test.question,
            answer.reply,
            answer.strength,
            answer.words,
            answer.section,
            _first_drawn(answer.test.figures, numbers),
            stands_out=answer.changes,
        )
        for answer in answers(sections)
    ]


def rows_of_facts(sections: list[Section], numbers: Mapping[Caption, int]) -> list[Row]:
    """Those that are no part of the verdict."""
    return [
        Row(fact.question, fact.reply, "", fact.words, section, numbers.get(fact.figure))
        for section in sections
        for fact in section.facts
    ]


def _first_drawn(figures: Sequence[Caption], numbers: Mapping[Caption, int]) -> int | None:
    return next((numbers[caption] for caption in figures if caption in numbers), None)
