"""What a first look is made of, and its answers with every trial counted."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import significance
from ..caveats import Caveat, held
from ..exceptions import PolarimetryError
from ..journal.table import Printable
from ..support.plotting import Drawn
from .captions import Caption

FALSE_ALARM = 0.01  # the share of steady sources whose page claims a change
_DILUTION = (
    "No background is subtracted, and one under a varying rate would change PD in just this way; "
    "subtract it with --background to tell."
)
# The page says these in its own words.
_ROUTINE = ("flux_steady", "no_harmonic", "no_component")


class Picture(NamedTuple):
    """A figure that is not drawn yet. The command's options are those beyond the selection."""

    caption: Caption
    draw: Callable[[], Figure | Drawn]
    command: str
    options: tuple[str | float, ...] = ()
    python: str = ""  # a line that draws it from the command's file, if no command does

    @property
    def result(self) -> Printable | None:
        """The result whose method draws it, if that has a table for a journal."""
        owner = getattr(self.draw, "__self__", None)
        return owner if isinstance(owner, Printable) else None


class Change(NamedTuple):
    """What a test finds, as a clause for the verdict. It uses no abbreviation."""

    clause: str
    is_slow: bool = False  # seen against time, and not in a fold or a spectrum
    is_specific: bool = False  # it gives the change's size or its kind


class Limit(NamedTuple):
    """What a test rules out, as a clause for the verdict. It uses no abbreviation."""

    clause: str
    size: float  # in PD, q or u, as a fraction
    is_at_peak: bool = False  # of a pulse or a QPO, which is where a change is expected


class Test(NamedTuple):
    """One way in which the polarisation could change. Its own trials are in ``log_p``."""

    question: str
    log_p: float
    finding: str  # what to say if it does
    no_finding: str  # and if it does not
    change: Change
    limit: Limit | None = None
    figures: tuple[Caption, ...] = ()  # the answer links to the first that is on the page
    is_bound: bool = False  # the chance may be far smaller
    like_dilution: bool = False  # a background that is not subtracted would look the same


class Fact(NamedTuple):
    """A question about the source that is no part of the verdict, and its answer."""

    question: str
    reply: str
    words: str
    figure: Caption


@dataclass(eq=False)
class Section:
    """One step's part of the page. Its ``headline`` is also printed as soon as the step ends.

    ``untestable`` is a sentence on why the source is too faint, which becomes the verdict unless
    a change is detected. ``doubt`` is a reason to distrust any verdict.
    """

    title: str
    lines: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    facts: list[Fact] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    unsearched: list[str] = field(default_factory=list)
    headline: str | None = None
    untestable: str | None = None
    doubt: str | None = None

    @property
    def is_empty(self) -> bool:
        """Whether it has nothing to put under a heading of its own."""
        return not (self.lines or self.pictures or self.failures or self.warnings)

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Keep the block's warnings, and the reason if it fails."""
        with warnings.catch_warnings(action="ignore"), held() as caught:
            try:
                yield
            except PolarimetryError as error:
                self.failures.append(f"{what} could not be done: {error}")
            except Exception as error:  # a fault in one step must not cost the user the others
                self.failures.append(f"{what} failed with {type(error).__name__}: {error}")
        kept = [caveat for caveat in caught if caveat.code not in _ROUTINE]
        self.warnings = list(dict.fromkeys(self.warnings + kept))


class Answer(NamedTuple):
    """A test, judged among all the others."""

    section: Section
    test: Test
    p_value: float
    sigma: float

    @property
    def changes(self) -> bool:
        return self.p_value < FALSE_ALARM

    @property
    def is_clear(self) -> bool:
        return self.sigma >= significance.DETECTION_SIGMA

    @property
    def reply(self) -> str:
        if not self.changes:
            return "Not seen"
        return "Yes" if self.is_clear else "Probably"

    @property
    def words(self) -> str:
        if not self.changes:
            return self.test.no_finding
        if self.test.like_dilution:
            return f"{self.test.finding} {_DILUTION}"
        return self.test.finding

    @property
    def strength(self) -> str:
        sigma = f"{self.sigma:.1f} sigma"
        return f"at least {sigma}" if self.test.is_bound else sigma


def answers(sections: list[Section]) -> list[Answer]:
    r"""Every test that could be made, with all n of them counted as independent trials.

    .. math:: p_{\rm after} = 1 - (1 - p)^n

    See Šidák (1967).
    """
    made = [
        (section, test)
        for section in sections
        for test in section.tests
        if not np.isnan(test.log_p)
    ]
    log_p = significance.after_trials(np.array([test.log_p for _, test in made]))
    return [
        Answer(section, test, float(np.exp(chance)), float(significance.sigma(chance)))
        for (section, test), chance in zip(made, log_p, strict=True)
    ]
