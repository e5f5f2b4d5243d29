"""Read a user's table of an emitter, and check an emitter's values."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...exceptions import InvalidArgumentError
from ...tables.column import Column
from ...tables.reader import UserTable

_SPELLINGS = {
    "inclination": ["incl", "inc", "viewingangle"],
    "flux": ["stokesi"],
    "q": ["qn", "qi", "stokesq"],
    "u": ["un", "ui", "stokesu"],
    "pd": ["poldeg", "polarization", "polarisation"],
    "pa": ["evpa", "polang", "polarizationangle", "polarisationangle"],
}
# In degrees. Ten equal bins of the cosine, as Monte Carlo codes often give, reach from 18 to 87.
_FIRST_ROW = 20
_LAST_ROW = 80
_LONGEST_STEP = 20
_ROUNDING = 0.05


def check(inclination: np.ndarray, flux: np.ndarray, pd: np.ndarray) -> None:
    """Refuse values that no light can have, and say at which inclination (radians) they are."""

    def first(is_bad: np.ndarray) -> str:
        return f"at an inclination of {np.degrees(inclination[is_bad][0]):.4g} deg"

    for name, values in (("flux", flux), ("polarisation", pd)):
        if not np.isfinite(values).all():
            raise InvalidArgumentError(
                f"the emitter's {name} is missing, NaN or infinite {first(~np.isfinite(values))}"
            )
    is_negative = flux < -1e-12 * np.abs(flux).max()
    if is_negative.any():
        raise InvalidArgumentError(f"the emitter has a negative flux {first(is_negative)}")
    if not flux.any():
        raise InvalidArgumentError("the emitter's flux is zero at every inclination")
    if pd.max() > 1 + 1e-6:
        raise InvalidArgumentError(
            f"the emitter has a PD over 1: it is {pd.max():.4g} {first(pd == pd.max())}. PD, q "
            "and u are fractions of the flux; in a table, mark per cent by a heading such as "
            "'pd (%)'"
        )


def read(data: object) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """A function that gives a table's flux, q and u at cosines from 0 to 1."""
    table = UserTable(data, _SPELLINGS)
    table.require("inclination", "flux")
    inclination = _inclinations(table["inclination"])
    flux = _fluxes(table["flux"])
    polarization = _polarizations(table)
    check(inclination, flux, np.abs(polarization))

    order = np.argsort(-inclination)
    rows = np.column_stack([flux, polarization.real, polarization.imag])
    interpolate = PchipInterpolator(*_with_ends(np.cos(inclination[order]), rows[order]))

    def function(cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        flux, q, u = interpolate(cosine).T
        excess = np.maximum(np.hypot(q, u), 1)  # between rows that are wholly polarised
        return flux, q / excess, u / excess

    return function


def _inclinations(column: Column) -> np.ndarray:
    """In radians, if they cover the angles."""
    degrees = np.degrees(column.to("rad"))
    if degrees.size == 0 or not np.isfinite(degrees).all():
        raise InvalidArgumentError(f"the column {column.label} must have a number in every row")
    if column.is_bare and degrees.max() > 181:
        raise InvalidArgumentError(
            f"the column {column.label} reaches {column.values.max():g}, so it seems to be in "
            f"degrees, but bare numbers are radians; head it '{column.label} (deg)'"
        )
    span = f"it runs from {degrees.min():.4g} to {degrees.max():.4g} deg"
    if degrees.min() < 0 or degrees.max() > 90 + _ROUNDING:
        raise InvalidArgumentError(
            "an emitter's table must lie within 0 and 90 deg, as the rest follows by symmetry; "
            f"{span}"
        )
    if degrees.min() > _FIRST_ROW + _ROUNDING or degrees.max() < _LAST_ROW - _ROUNDING:
        raise InvalidArgumentError(
            f"the emitter's table does not cover the angles: {span}, and must reach from "
            f"{_FIRST_ROW} or less to {_LAST_ROW} or more"
        )
    degrees = np.minimum(degrees, 90)
    steps = np.diff(np.sort(degrees))
    if steps.max() > _LONGEST_STEP + _ROUNDING:
        raise InvalidArgumentError(
            f"the emitter's table does not cover the angles: it has a gap of {steps.max():.4g} "
            f"deg, and the most is {_LONGEST_STEP}"
        )
    if steps.min() < 1e-4:
        raise InvalidArgumentError(
            f"the emitter's table has the inclination {np.sort(degrees)[steps.argmin()]:.4g} deg "
            "more than once; keep the rows of one energy and one model"
        )
    return np.radians(degrees)


def _fluxes(column: Column) -> np.ndarray:
    """In whatever unit they have."""
    if column.holds_dates:
        raise InvalidArgumentError(f"the column {column.label} holds dates, and not a flux")
    return column.values


def _polarizations(table: UserTable) -> np.ndarray:
    """q + iu, from ``pd`` and ``pa`` if the table has both, since Q and U may be fluxes."""
    if "pd" not in table or "pa" not in table:
        if "q" not in table and "u" not in table:
            table.require("pd", "pa")
        table.require("q", "u")
        q = table["q"]
        u = table["u"]
        if q.is_bare and q.label.strip().endswith("Q"):
            raise InvalidArgumentError(
                f"the column {q.label} may be a polarised flux; divide Q and U by the flux if they "
                "are, and head them 'q' and 'u', or 'Q/I' and 'U/I'"
            )
        if q.is_bare != u.is_bare and "%" in (q.unit.name, u.unit.name):
            raise InvalidArgumentError(f"give both {q.label} and {u.label} a unit, or neither")
        return q.to("") + 1j * u.to("")
    pd = table["pd"].to("")
    if (pd < 0).any():
        raise InvalidArgumentError(
            "the emitter has a negative PD; for a polarisation across the axis, give a PA of 90 "
            "deg, or a negative q"
        )
    pa = table["pa"]
    angle = np.where(pd == 0, 0, pa.to("rad"))  # which a table may leave blank there
    inclination_unit = table["inclination"].unit.name
    if pa.is_bare and (np.abs(angle) > (0 if inclination_unit == "deg" else 2 * np.pi)).any():
        raise InvalidArgumentError(
            f"the column {pa.label} may be in degrees, but has no unit; head it "
            f"'{pa.label} (deg)' or '{pa.label} (rad)'"
        )
    return pd * np.exp(2j * angle)


def _with_ends(cosine: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of flux, q and u at rising cosines, with those for 0 and 1 added if they are missing."""

    def continued(to: float, last: int, before: int) -> np.ndarray:
        slope = (rows[last] - rows[before]) / (cosine[last] - cosine[before])
        return rows[last] + slope * (to - cosine[last])

    if cosine[0] > 1e-9:
        flux, q, _ = continued(0, 0, 1)
        rows = np.vstack([[max(flux, 0), np.clip(q, -1, 1), 0], rows])
        cosine = np.append(0, cosine)
    if cosine[-1] < 1 - 1e-12:
        flux, _, _ = continued(1, -1, -2)
        rows = np.vstack([rows, [max(flux, 0), 0, 0]])
        cosine = np.append(cosine, 1)
    return cosine, rows
