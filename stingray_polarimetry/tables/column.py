"""One column of a user's table, and its values in the units that the package works in."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
from astropy import units
from astropy.time import Time, TimeDelta

from ..caveats import warn
from ..exceptions import InvalidArgumentError
from ..support import checks
from . import cells, times
from .headings import DAY_COUNTS, UNIT_WORDS, Unit, plain

# Numbers that catalogues print in place of a missing value, with either sign.
_PLACEHOLDERS = (99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)


@dataclass(frozen=True, eq=False)
class Column:
    """``label`` is the heading as the user wrote it. ``values`` are floats, or else dates."""

    label: str
    values: np.ndarray | Time
    unit: Unit

    @classmethod
    def of(
        cls, label: str, given: np.ndarray | Time | TimeDelta, unit: Unit, table_marks: set[str]
    ) -> Self:
        """From cells of any type. ``table_marks`` are the decimal marks that the table uses."""
        if np.ndim(given) != 1:
            raise InvalidArgumentError(f"the column {label} must hold one number in a row")
        if isinstance(given, Time):
            return cls(label, given, unit)
        if checks.is_duration(given):
            return cls(label, checks.array(f"the column {label}", given, "s"), Unit("s"))
        values: np.ndarray = np.ma.asarray(given)
        if values.dtype.kind in "iuf":
            return cls(label, np.ma.filled(values.astype(float), np.nan).view(np.ndarray), unit)
        texts = as_text(values)
        if any(times.ISO_DATE.match(text) for text in texts):
            return cls(label, np.array(texts), unit)
        texts, suffix = _without_common_unit(texts)
        if suffix and unit.name not in (None, suffix):
            raise InvalidArgumentError(f"the column {label} is in both {unit.name} and {suffix}")
        numbers = cells.numbers(label, texts, table_marks)
        return cls(label, numbers, unit._replace(name=unit.name or suffix))

    @property
    def holds_dates(self) -> bool:
        """Whether the values are dates, and not numbers."""
        return isinstance(self.values, Time) or self.values.dtype.kind == "U"

    @property
    def is_bare(self) -> bool:
        """Whether nothing says what its numbers mean."""
        return self.unit.name is None and not self.holds_dates

    def in_unit_of(self, other: "Column") -> Self:
        """The same numbers, taken to be in the unit of another column."""
        return dataclasses.replace(self, unit=other.unit)

    def to(self, unit: str) -> np.ndarray:
        """The numbers in a unit. Bare ones are taken to be in it already."""
        wanted = unit or "a fraction or %"
        if self.holds_dates:
            raise InvalidArgumentError(f"the column {self.label} holds dates, and not {wanted}")
        if self.is_bare:
            return self.values
        try:
            own = units.Unit(self.unit.name)
            if unit == "cycle" and own.is_equivalent(""):
                unit = ""
            return own.to(unit, self.values)
        except (ValueError, TypeError) as error:
            raise InvalidArgumentError(
                f"the column {self.label} has the unit {self.unit.name!r:.40}, which cannot be "
                f"converted to {wanted}; correct its unit or heading"
            ) from error

    def seconds(self, mjdref: float) -> np.ndarray:
        """Dates as seconds since the MJD ``mjdref``; any other times as seconds."""
        if self.holds_dates:
            label = f"the column {self.label}"
            return times.from_dates(label, self.values, mjdref, self.unit.scale)
        if self.unit.name not in DAY_COUNTS:
            return self.to("s")
        mjd = self.values + self.unit.day_zero
        if self.unit.name == "JD":
            mjd = mjd - times.JD_OF_MJD_ZERO
        if ((mjd < times.MJD_RANGE[0]) | (mjd > times.MJD_RANGE[1])).any():
            raise InvalidArgumentError(
                f"the column {self.label} runs from {np.nanmin(self.values):g} to "
                f"{np.nanmax(self.values):g}, which are not {self.unit.name}s; name any offset, as "
                "in 'MJD - 60000', or the real unit, as in 'time [d]'"
            )
        return times.from_mjd(mjdref, mjd, self.unit.scale)

    def without_placeholders(self, low: float, high: float) -> Self:
        """With NaN for numbers such as -99, if only they lie outside ``low`` to ``high``."""
        if self.holds_dates:
            return self
        size = np.abs(self.values)
        is_placeholder = np.isclose(size[:, None], _PLACEHOLDERS, rtol=1e-7).any(axis=1)
        is_placeholder |= np.isfinite(size) & (size >= 1e20)
        outside = (self.values < low) | (self.values > high)
        if not outside.any() or (outside & ~is_placeholder).any():
            return self
        warn(
            "placeholder_values",
            f"the column {self.label} has {self.values[outside][0]:g} in {outside.sum()} of its "
            "rows, which is taken to mean no value; leave such cells blank",
        )
        return dataclasses.replace(self, values=np.where(outside, np.nan, self.values))


def as_text(values: np.ndarray) -> list[str]:
    """Each cell as plain text. A masked one is empty."""
    return [
        "" if hidden else plain(cell.decode("latin-1") if isinstance(cell, bytes) else str(cell))
        for cell, hidden in zip(np.asarray(values), np.ma.getmaskarray(values), strict=True)
    ]


def _without_common_unit(texts: list[str]) -> tuple[list[str], str | None]:
    """Take off a unit that follows every number, as in ``3.2%`` or ``41 deg``."""
    filled = [text for text in texts if not cells.is_blank(text)]
    for word in sorted(UNIT_WORDS, key=len, reverse=True):
        if filled and all(text.endswith(word) for text in filled):
            return [text.removesuffix(word).strip() for text in texts], UNIT_WORDS[word]
    return texts, None
