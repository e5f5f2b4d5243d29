"""What a first look is made of, and its answers with every trial counted."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import significance
from ..caveats import held
from ..exceptions import PolarimetryError
from ..journal.table import Printable
from ..support.plotting import Drawn

FALSE_ALARM = 0.01  # the share of steady sources whose page claims a change
NO_LIMIT = "There are too few events for a limit."
_DILUTION = (
    "No background is subtracted, and one under a varying rate would change PD in just this way; "
    "subtract it with --background to tell."
)
# The page says these in its own words.
_ROUTINE = ("flux_steady", "no_harmonic", "no_component")


class Picture(NamedTuple):
    """A figure that is not drawn yet. The command's options are those beyond the selection."""

    caption: str
    draw: Callable[[], Figure | Drawn]
    command: str
    options: tuple[str | float, ...] = ()
    python: str = ""  # a line that draws it from the command's file, if no command does

    @property
    def result(self) -> Printable | None:
        """The result whose method draws it, if that has a table for a journal."""
        owner = getattr(self.draw, "__self__", None)
        return owner if isinstance(owner, Printable) else None


class Test(NamedTuple):
    """One way in which the polarisation could change. Its own trials are in ``log_p``."""

    question: str
    log_p: float
    finding: str  # what to say if it does
    limit: str  # and if it does not
    is_bound: bool = False  # the chance may be far smaller
    like_dilution: bool = False  # a background that is not subtracted would look the same


@dataclass
class Section:
    """One step's part of the page. Its ``headline`` is also printed as soon as the step ends.

    Its ``verdict``, if it has one, is the page's unless a change is detected. Its ``scope`` says
    what it searched, and follows the tests' verdict. Its ``doubt`` follows any verdict.
    """

    title: str
    lines: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    headline: str | None = None
    verdict: str | None = None
    scope: str | None = None
    doubt: str | None = None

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
        kept = [caveat.message for caveat in caught if caveat.code not in _ROUTINE]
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
    def words(self) -> str:
        if not self.changes:
            return self.test.limit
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
