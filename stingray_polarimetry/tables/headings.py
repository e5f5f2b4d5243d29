"""What a column's heading says: its name and, as in ``PD (%)`` or ``MJD_start``, its unit."""

import re
import unicodedata
from typing import NamedTuple

_SPELLINGS = {
    "s": "s sec secs second seconds met",
    "ms": "ms",
    "ks": "ks ksec",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "yr": "yr year years",
    "deg": "deg degs degree degrees °",
    "rad": "rad radian radians",
    "cycle": "cycle cycles",
    "%": "% pct percent",
    "1": "frac fraction",
    "MJD": "mjd bmjd",
    "JD": "jd bjd",
}
UNIT_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
DAY_COUNTS = ("MJD", "JD")
_SCALES = {"utc": "utc", "ut": "utc", "tt": "tt", "tdb": "tdb", "tai": "tai"}
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_DAY_ZERO = re.compile(r"(?<=jd)\s*-\s*(\d+\.?\d*)")


class Unit(NamedTuple):
    """A column's unit, as far as the table tells."""

    name: str | None = None  # "MJD", "JD", or text for astropy; None for bare numbers
    scale: str | None = None  # of dates, such as "utc"
    day_zero: float = 0.0  # as in "MJD - 59000"


def plain(text: str) -> str:
    """Text without typographic signs, invisible marks and outer spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("\u00ba", "°"))
        text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\ufeff\u200b-\u200f]", "", text))
    return text.strip()


def words_of(text: str) -> list[str]:
    """The words and unit signs in some text, in lower case."""
    return re.findall(r"[^\W_]+|[%°]", plain(text).lower().replace("per cent", "%"))


def parse_unit(text: str) -> Unit:
    """From text such as ``hours``, ``[deg]``, ``MJD, UTC`` or ``days since the start``."""
    text = re.split(r" (?:since|from|after) ", plain(text).strip("()[] "))[0]
    zero = _DAY_ZERO.search(text.lower())
    words = words_of(_DAY_ZERO.sub("", text.lower()))
    scale = next((_SCALES[word] for word in words if word in _SCALES), None)
    words = [word for word in words if word not in _SCALES and word != "in"]
    if not words:
        return Unit(None, scale)
    # The case matters in "Ms", and the sign in "1/s".
    if text == "Ms" or "/" in text or not all(word in UNIT_WORDS for word in words):
        return Unit(text, scale)
    names = {UNIT_WORDS[word] for word in words}
    if names & set(DAY_COUNTS):
        names.discard("d")
    name = names.pop() if len(names) == 1 else text
    return Unit(name, scale, float(zero[1]) if zero else 0.0)


def parse_heading(heading: str, min_is_edge: bool = False) -> tuple[str, Unit]:
    """The name, in lower case and without spaces or signs, and the unit.

    ``min_is_edge`` tells whether ``t_min`` is the partner of a ``t_max``, or a time in minutes.
    """
    heading = plain(heading).lstrip("#% ")
    unit_words = _BRACKETS.findall(heading)
    outside = _BRACKETS.sub(" ", heading).lower()
    zero = _DAY_ZERO.search(outside)
    name_words: list[str] = []
    is_date = False
    for word in words_of(_DAY_ZERO.sub("", outside)):
        is_unit = word in UNIT_WORDS or word in _SCALES or word == "in"
        if UNIT_WORDS.get(word) in DAY_COUNTS:
            is_date = True
            unit_words.append(word + zero[0] if zero else word)
        elif is_unit and (name_words or is_date) and not (word == "min" and min_is_edge):
            unit_words.append(word)
        else:
            name_words.append(word)
    name = "".join(name_words)
    if is_date and not name.startswith(("t", "date")):
        name = "time" + name
    elif name in UNIT_WORDS and len(name) > 2 and UNIT_WORDS[name] in ("s", "h", "d"):
        return "time", Unit(UNIT_WORDS[name])  # as in a column "hours"
    return name, parse_unit(" ".join(unit_words))
