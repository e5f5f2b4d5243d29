"""Find the table in a text file, whatever its encoding, separator, titles and comments."""

import codecs
import csv
import re
from collections.abc import Callable

from ..exceptions import InvalidFileError
from .cells import is_number
from .headings import plain

_SEPARATORS = ("\t", ";", ",", "|", "&", " ")
_COMMENT_MARKS = ("#", "%", "!", "//")
_LINES_BEFORE_HEADINGS = 500
_LONGEST_LINE = 20_000
_WORD = re.compile(r'"[^"]*"|\S+')
_WORD_AND_UNIT = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?')
_RULE = re.compile(r"[-=+|:_`\s]*|\\[a-z]+(\{.*\})?")  # as Markdown and LaTeX draw them


def decode(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, or else the code page of western Windows."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if content[:200].count(0) > len(content[:200]) / 3:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def parse(text: str, is_known: Callable[[str], bool], max_rows: int) -> list[tuple[str, list[str]]]:
    """Each column's heading and cells. The headings are the line with the most known ones.

    It stops soon after ``max_rows``, so that the caller can refuse a longer table.
    """
    lines = text.rstrip("\x1a\0").splitlines()
    start, separator = _find_headings(lines, is_known)
    headings = _headings(lines[start], separator)
    n_needed = max(index for index, heading in enumerate(headings) if heading) + 1
    rows: list[list[str]] = []
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        if _RULE.fullmatch(line) or (_is_comment(line) and not line.startswith("#N/A")):
            continue
        row = _split(re.sub(r"\s#\s.*", "", line), separator)
        n_filled = sum(map(bool, row))
        is_note = n_filled == 1 and row[0][:1].isalpha()
        if n_filled == 0 or is_note or row == headings:
            continue
        if len(row) < n_needed or any(row[len(headings) :]):
            raise InvalidFileError(
                f"line {number} has {len(row)} cells under {len(headings)} headings; look for a "
                "missing cell, a cut line, or a separator within a number"
            )
        rows.append(row)
        if len(rows) > max_rows + 1:  # one may be a row of units
            break
    return [(headings[index], [row[index] for row in rows]) for index in range(n_needed)]


def _is_comment(line: str) -> bool:
    return line.lstrip('\ufeff "').startswith(_COMMENT_MARKS)


def _split(line: str, separator: str) -> list[str]:
    line = line.removesuffix("\\\\")
    if separator == " ":
        return [plain(word.strip('"')) for word in _WORD.findall(line)]
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [plain(cell).strip("'") for cell in row]


def _headings(line: str, separator: str) -> list[str]:
    line = line.lstrip("\ufeff#%!/ ")
    if separator == " ":
        return [plain(word.strip('"')) for word in _WORD_AND_UNIT.findall(line)]
    return _split(line, separator)


def _find_headings(lines: list[str], is_known: Callable[[str], bool]) -> tuple[int, str]:
    """The index of their line, and the separator. A comment holds them only if no other does."""
    found = None
    best = (False, 0, 0)
    for index, line in enumerate(lines[:_LINES_BEFORE_HEADINGS]):
        if len(line) > _LONGEST_LINE:
            break
        for separator in _SEPARATORS:
            headings = _headings(line, separator)
            if len(headings) < 2 or any(is_number(one) for one in headings[1:]):
                continue
            n_known = sum(map(is_known, headings))
            is_plain = n_known > 2 and not _is_comment(line)
            score = (is_plain, n_known, -len(headings))  # a title has other words too
            if n_known and score > best:
                best = score
                found = (index, separator)
    if found is None:
        raise InvalidFileError(
            "no line names the columns that are needed; put their headings above the numbers"
        )
    return found
