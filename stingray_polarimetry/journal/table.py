"""A table for a journal, and the method that results which have one share."""

import io
from collections.abc import Sequence
from typing import NamedTuple

from astropy.io import ascii
from astropy.table import Table

from ..caveats import Caveat
from .text import escape

PER_CENT = r"\%"
DEGREES = "deg"


class Column(NamedTuple):
    """Every part is already LaTeX."""

    heading: str
    cells: Sequence[str]
    unit: str = ""


class JournalTable(NamedTuple):
    """Its caption is already LaTeX."""

    columns: Sequence[Column]
    caption: str

    def as_latex(self, caveats: Sequence[Caveat] = ()) -> str:
        """The caveats come first, as comments, so that an author cannot miss them."""
        names = [column.heading for column in self.columns]
        table = Table([list(column.cells) for column in self.columns], names=names)
        layout = {
            "preamble": r"\centering",
            "col_align": "l" + "c" * (len(names) - 1),
            "header_start": r"\hline",
            "header_end": r"\hline",
            "data_end": r"\hline",
        }
        units = {column.heading: f"({column.unit})" for column in self.columns if column.unit}
        text = io.StringIO()
        ascii.write(
            table,
            text,
            format="latex",
            caption=self.caption,
            latexdict=layout | {"units": units} if units else layout,
        )
        comments = [" ".join(caveat.message.split()) for caveat in caveats]
        comments = [line.encode("ascii", "backslashreplace").decode() for line in comments]
        lines = [f"% Warning: {line}" for line in comments] + text.getvalue().splitlines()
        return "\n".join(lines) + "\n"


class Printable:
    """A result that has a table worth printing."""

    caveats: tuple[Caveat, ...]

    def _journal_table(self) -> JournalTable:
        raise NotImplementedError

    def to_latex(self) -> str:
        """A table for a journal, in per cent and degrees, that needs no LaTeX package.

        Digits are rounded to the error, and limits are shown as limits. Any warnings stand above
        the table, as comments.

        Returns
        -------
        str
        """
        return self._journal_table().as_latex(self.caveats)


class PrintableWithLimits(Printable):
    """A result whose table tells detections from upper limits at a chosen confidence."""

    def _journal_table(self, confidence: float = 0.99) -> JournalTable:
        raise NotImplementedError

    def to_latex(self, *, confidence: float = 0.99) -> str:
        """A table for a journal, in per cent and degrees, that needs no LaTeX package.

        Parameters
        ----------
        confidence : float
            As for `to_table`.

        Returns
        -------
        str
            Any warnings stand above the table, as comments.
        """
        return self._journal_table(confidence).as_latex(self.caveats)


def sentence(text: str) -> str:
    """Plain text as a sentence of a caption."""
    return escape(text[:1].upper() + text[1:].removesuffix(".") + ".") if text else ""
