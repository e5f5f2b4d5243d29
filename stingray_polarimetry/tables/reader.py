"""Pick the columns that a caller asks for out of a user's table."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass

import numpy as np
from astropy import units
from astropy.time import Time, TimeDelta

from ..caveats import warn
from ..exceptions import InvalidArgumentError
from . import cells, sources
from .column import Column, as_text
from .headings import DAY_COUNTS, UNIT_WORDS, Unit, parse_heading, parse_unit, plain, words_of

MAX_ROWS = 10_000
_MAX_COLUMNS = 1000


@dataclass(frozen=True)
class _Entry:
    """A column whose cells have not been read."""

    label: str
    name: str
    unit: Unit
    cells: np.ndarray | Time | TimeDelta


class UserTable:
    """A table of any kind, whose columns are found by any of their spellings.

    A column is read only when it is asked for, so the others may hold anything.

    Parameters
    ----------
    data : table, mapping, DataFrame, structured array or path
        A file may be delimited text, ECSV or FITS.
    spellings : dict
        For each name that may be asked for, its other spellings, the preferred first. They are in
        lower case, without spaces, signs or units.

    Attributes
    ----------
    headings : list of str
        As the user wrote them.
    meta : dict
        What else an astropy table or its file holds.
    """

    def __init__(self, data: object, spellings: Mapping[str, Sequence[str]]) -> None:
        self._spellings = {
            name: [name.replace("_", ""), *others] for name, others in spellings.items()
        }
        known = {one for others in self._spellings.values() for one in others}
        source = sources.load(data, lambda text: parse_heading(text)[0] in known, MAX_ROWS)
        self.meta = source.meta
        self.headings = [heading for heading, _ in source.columns]
        self._entries = _entries(source, known)
        self._decimal_marks = cells.decimal_marks(
            text for one in self._entries if _is_text(one.cells) for text in _texts(one.cells)
        )

    def __contains__(self, name: str) -> bool:
        return any(one.name in self._spellings[name] for one in self._entries)

    def __getitem__(self, name: str) -> Column:
        self.require(name)
        spelling = next(s for s in self._spellings[name] if any(e.name == s for e in self._entries))
        found = [one for one in self._entries if one.name == spelling]
        entry = next((one for one in found if plain(one.label).lower() == name), found[0])
        if sum(one.unit == entry.unit for one in found) > 1:
            labels = " and ".join(repr(one.label) for one in found)
            raise InvalidArgumentError(f"the columns {labels} all mean {name}; keep only one")
        return Column.of(entry.label, entry.cells, entry.unit, self._decimal_marks)

    def require(self, *names: str) -> None:
        """Refuse a table that lacks any of some columns."""
        if missing := [name for name in names if name not in self]:
            raise InvalidArgumentError(
                f"the table has no column {', '.join(missing)}; "
                f"it has {', '.join(self.headings):.300}"
            )


def _entries(source: sources.Source, known: set[str]) -> list[_Entry]:
    """The columns whose names are ``known``, with the units of their headings and cells."""
    if len(source.columns) > _MAX_COLUMNS:
        raise InvalidArgumentError(f"the table's columns go past the limit of {_MAX_COLUMNS:,}")
    min_is_edge = any("max" in words_of(heading) for heading, _ in source.columns)
    entries = []
    for heading, given in source.columns:
        name, unit = parse_heading(heading, min_is_edge)
        if name not in known:
            continue
        if not isinstance(given, Sized) or getattr(given, "shape", None) == ():
            raise InvalidArgumentError(f"the column {heading} must have a value for each row")
        sources.check_length(len(given), MAX_ROWS + 1)  # one may be a row of units
        if getattr(given, "unit", None) is not None and not isinstance(given, Time | TimeDelta):
            unit = _merged(heading, unit, parse_unit(str(given.unit) or "1"))  # type: ignore[attr-defined]
        entries.append(_Entry(heading, name, unit, _as_array(heading, given)))
    if len({np.shape(one.cells)[0] for one in entries}) > 1:
        raise InvalidArgumentError("the table must have columns of one length")
    if _has_units_row(entries):
        entries = [_below_units_row(one) for one in entries]
    for one in entries:
        sources.check_length(np.shape(one.cells)[0], MAX_ROWS)
        _warn_if_rounded(one)
    return entries


def _as_array(heading: str, given: object) -> np.ndarray | Time | TimeDelta:
    """Without its unit, and with any mask."""
    if isinstance(given, Time | TimeDelta):
        return given
    try:
        values = np.asarray(getattr(given, "unmasked", given))
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(f"the column {heading} must hold one number in a row") from error
    mask = getattr(given, "mask", None)
    return np.ma.array(values, mask=mask) if isinstance(mask, np.ndarray) else values


def _warn_if_rounded(entry: _Entry) -> None:
    """Single precision cannot hold an MJD or a mission's time."""
    values = entry.cells
    if not (isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.itemsize <= 4):
        return
    if entry.name.startswith("t") and values.ndim == 1 and values.size > 1:
        step = np.spacing(np.nanmax(np.abs(values)))
        if step > 0.01 * np.nanmedian(np.diff(np.sort(values))):
            warn(
                "doubtful_column",
                f"the column {entry.label} is stored as 32-bit floats, which rounds it to "
                f"{step:.3g}; go back to the 64-bit originals",
            )


def _merged(label: str, first: Unit, second: Unit) -> Unit:
    """A unit that is given twice must agree with itself. An MJD is in days."""
    scale = first.scale or second.scale
    if first.name in DAY_COUNTS and second.name == "d":
        return first._replace(scale=scale)
    if first.name is None or (second.name in DAY_COUNTS and first.name == "d"):
        return second._replace(scale=scale)
    if second.name not in (None, first.name):
        own, other = (units.Unit(one.name, parse_strict="silent") for one in (first, second))
        if own != other:
            raise InvalidArgumentError(
                f"the column {label} is said to be in both {first.name} and {second.name}"
            )
    return first._replace(scale=scale)


def _is_text(values: object) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "OSU"


def _texts(values: object) -> list[str]:
    return as_text(np.ma.asarray(values))


def _first_cell(entry: _Entry) -> str:
    return "".join(as_text(np.ma.asarray(entry.cells)[:1]))


def _has_units_row(entries: Sequence[_Entry]) -> bool:
    """Whether the first row holds a unit, and no number but the unit 1."""
    if any(isinstance(one.cells, Time | TimeDelta) or np.ndim(one.cells) != 1 for one in entries):
        return False
    first = [_first_cell(one) for one in entries]
    if set(first) == {"-"}:  # no column has a unit
        return True
    has_unit = any(parse_unit(cell).name in UNIT_WORDS.values() for cell in first if cell != "1")
    return has_unit and not any(cells.is_number(cell) and cell != "1" for cell in first)


def _below_units_row(entry: _Entry) -> _Entry:
    cell = _first_cell(entry)
    unit = (
        entry.unit if cells.is_blank(cell) else _merged(entry.label, entry.unit, parse_unit(cell))
    )
    return _Entry(entry.label, entry.name, unit, np.ma.asarray(entry.cells)[1:])
