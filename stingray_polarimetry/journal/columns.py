"""The columns that several kinds of table share, from the columns of a result's own table."""

import math

import numpy as np
from astropy.table import Table

from . import numbers
from .table import DEGREES, PER_CENT, Column, JournalTable
from .text import escape

IN_DEGREES = 180 / math.pi
_MOST_DIGITS = 12


def measurements(table: Table, name: str, factor: float) -> list[str]:
    """``name`` with its ``_err``; and in rows that have a ``_limit``, that."""
    limits = table.columns.get(f"{name}_limit", np.full(len(table), np.nan))
    return [
        numbers.measured(factor * value, factor * error)
        if np.isnan(limit)
        else numbers.limit(factor * limit)
        for value, error, limit in zip(table[name], table[f"{name}_err"], limits, strict=True)
    ]


def ranges(low: np.ndarray, high: np.ndarray) -> list[str]:
    """With as few digits as tell each range's ends apart well."""
    size = np.maximum(np.abs(low), np.abs(high))
    needed = np.log10(np.max(size / np.maximum(np.subtract(high, low), 1e-300), initial=1))
    n_digits = min(int(needed) + 3, _MOST_DIGITS)
    dash = " to " if np.min(low) < 0 else "--"
    return [
        numbers.plain(start, n_digits) + dash + numbers.plain(stop, n_digits)
        for start, stop in zip(low, high, strict=True)
    ]


def bands(table: Table) -> list[Column]:
    """The component, the frequencies and the energies of each row, as far as it has them."""
    columns = []
    if "component" in table.colnames:
        names = [escape(name).replace("qpo", "QPO") for name in table["component"]]
        columns.append(Column("Component", names))
    elif "freq_low" in table.colnames:
        columns.append(Column("Frequency", ranges(table["freq_low"], table["freq_high"]), "Hz"))
    if "energy_low" in table.colnames:
        columns.append(Column("Energy", ranges(table["energy_low"], table["energy_high"]), "keV"))
    return columns


def polarization(table: Table) -> list[Column]:
    """PD or its ``pd_limit``, and PA where there is no limit."""
    table = table.copy()
    is_limit = ~np.isnan(table["pd_limit"])
    table["pa"][is_limit] = np.nan
    table["pd"][is_limit] = np.nan
    table["pd_limit"][table["pd_limit"] >= 1] = np.inf  # which says nothing
    return [
        Column("PD", measurements(table, "pd", 100), PER_CENT),
        Column("PA", measurements(table, "pa", IN_DEGREES), DEGREES),
    ]


def significance(sigma: np.ndarray, heading: str = "Significance") -> Column:
    """In Gaussian sigmas."""
    return Column(heading, [numbers.decimals(one) for one in sigma], r"$\sigma$")


def errors_note(confidence: float = 0.99) -> str:
    """The sentence that ends most captions."""
    return rf"Errors are $1\sigma$, and upper limits are at {100 * confidence:g}\% confidence."


def chi_square_test(what: str, chi2: float, dof: int, p: float, sigma: float) -> JournalTable:
    """One row."""
    columns = [
        Column(r"$\chi^2$", [numbers.decimals(chi2)]),
        Column("Degrees of freedom", [f"${dof}$"]),
        Column("$p$", [numbers.p_value(p)]),
        significance(np.array([sigma])),
    ]
    return JournalTable(columns, f"Test of {what}.")
