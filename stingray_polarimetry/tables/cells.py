"""Numbers from text, as people and spreadsheets write them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..exceptions import InvalidArgumentError

_BLANKS = {"", "-", "--", "---", "...", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none"}
_BLANKS |= {"null", "indef", "masked", "\\nodata", "\\n"}
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf)", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[+-]?[\d.,]*\d[.,]?([ed][+-]?\d+)?", re.IGNORECASE)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.lower() in _BLANKS


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return len(cell) < 100 and bool(_NUMBER_LIKE.fullmatch(_GROUPING_SPACE.sub("", cell)))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cells show beyond doubt. ``1,234`` shows none."""
    marks = set()
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or cell[last] in marks:
            continue
        if is_number(cell) and not _GROUPED[cell[last]].fullmatch(cell):
            marks.add(cell[last])
    return marks


def numbers(label: str, cells: Sequence[str], table_marks: set[str]) -> np.ndarray:
    """A column as floats, with NaN for blanks. ``table_marks`` are `decimal_marks` of all cells."""
    marks = decimal_marks(cells) or table_marks
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if is_blank(cell):
            continue
        text = _GROUPING_SPACE.sub("", cell[:100])
        if marks == {","}:
            if _GROUPED["."].fullmatch(text):
                text = text.replace(".", "")
            text = text.replace(",", ".")
        elif marks == {"."} and _GROUPED[","].fullmatch(text):
            text = text.replace(",", "")
        if len(cell) >= 100 or not _NUMBER.fullmatch(text):
            raise InvalidArgumentError(
                f"the column {label} has {cell!r:.40} in row {row + 1}, {_cure(cell)}"
            )
        values[row] = float(text.lower().replace("d", "e"))
    return values


def _cure(cell: str) -> str:
    if cell.lstrip("$ ").startswith(("<", ">", "\u2264", "\u2265", "\u2272", "\\le")):
        return (
            "which is a limit and no measurement; give the measured value (q and u always have "
            "one), since leaving out the weak rows biases the result"
        )
    if any(sign in cell for sign in ("±", "+/-", "+-", "\\pm")):
        return "which holds an error too; give the errors a column of their own"
    if is_number(cell):
        return "whose decimal mark is in doubt; use a point, and do not group the digits"
    return "which is not a number; correct it, or leave the cell blank"
