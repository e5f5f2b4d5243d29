"""A table from a paper, in any order, letter case and units."""

from collections.abc import Mapping

import numpy as np
from astropy import units
from astropy.table import Table
from astropy.time import Time

from ..caveats import warn
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..ixpe import mission
from ..support import checks
from .points import Points, in_phase, in_time

MAX_ROWS = 10_000
_POINT = 1e-4  # the width of a bin that has none, as a share of the nearest spacing
Columns = dict[str, np.ndarray]


def _in_units(name: str, column: object) -> np.ndarray:
    unit, label = getattr(column, "unit", None), f"the column {name}"
    if isinstance(column, Time):
        return (column - Time(mission.MJDREF, format="mjd", scale=column.scale)).sec
    values = checks.array(label, np.ma.asarray(getattr(column, "value", column)))
    if unit is None or name in ("rate", "flux", "counts"):
        return values
    is_angle = units.Unit(unit).is_equivalent("rad")
    wanted = (
        "s"
        if "time" in name
        else "rad"
        if name == "pa"
        else "cycle" * (is_angle and "phase" in name)
    )
    return checks.array(label, values * units.Unit(unit), wanted)


def _columns(data: object) -> tuple[str, Columns]:
    try:
        frame = data.to_records(index=False) if hasattr(data, "to_records") else data  # pandas
        if not isinstance(frame, Table | Mapping) and not getattr(
            getattr(frame, "dtype", None), "names", None
        ):
            raise TypeError
        table = Table(frame, copy=False)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(
            "data must be events, a BinnedPolarization, a PulseProfile, or a table with columns of "
            f"one length; got {type(data).__name__}"
        ) from error
    if len(table) > MAX_ROWS:
        raise InvalidArgumentError(
            f"the table has {len(table):,} rows, past the limit of {MAX_ROWS:,}"
        )
    named = {name.strip().lstrip("\ufeff").lower(): table[name] for name in table.colnames}
    if len(named) < len(table.colnames):
        raise InvalidArgumentError(f"two of the columns {table.colnames} differ only in case")
    kind = "phase" if "phase" in named else "time"
    polar = "q" not in named and "u" not in named and "pd" in named
    needed = [kind, *(["pd", "pa", "pd_err"] if polar else ["q", "u", "q_err", "u_err"])]
    if missing := [name.replace("time", "phase or time") for name in needed if name not in named]:
        raise InvalidArgumentError(
            f"the table has no column {', '.join(missing)}; it has {', '.join(table.colnames)}"
        )
    optional = [f"{kind}_low", f"{kind}_high", *(["rate", "flux", "counts"] * (kind == "phase"))]
    found = {name: _in_units(name, named[name]) for name in needed + optional if name in named}
    if any(values.ndim != 1 for values in found.values()):
        raise InvalidArgumentError("each column must hold one number in a row")
    return kind, _as_stokes(found) if polar else found


def _as_stokes(found: Columns) -> Columns:
    if (np.abs(found["pa"]) > 2 * np.pi).any():
        raise InvalidArgumentError("the column pa is not in radians; give it its unit")
    value = found.pop("pd") * np.exp(2j * found.pop("pa"))
    return (
        found
        | {"q": value.real, "u": value.imag}
        | dict.fromkeys(("q_err", "u_err"), found["pd_err"])
    )


def _tidied(kind: str, found: Columns) -> Columns:
    """In order, without the rows that are blank or that repeat a cycle."""
    core = np.array([found[name] for name in (kind, "q", "u", "q_err", "u_err")])
    good = np.isfinite(core).all(axis=0)
    if (core[3:, good] <= 0).any():
        raise InvalidArgumentError("q_err and u_err must be positive; some are zero or negative")
    if good.sum() < 2:
        raise InsufficientDataError(
            f"a fit needs two rows of finite numbers; there are {good.sum()}"
        )
    if np.median(np.hypot(*core[1:3, good])) > 1 or np.median(core[3:, good]) > 0.7:
        raise InvalidArgumentError("q, u and their errors must be fractions, or have the unit %")
    if kind == "phase":
        if np.ptp(core[0, good]) > 3:
            raise InvalidArgumentError("the column phase must be in cycles, or have its unit")
        turns = np.floor(found["phase"] + 1e-9)
        found = {name: values - turns * ("phase" in name) for name, values in found.items()}
        core[0] = found["phase"].round(6)
    rows = np.flatnonzero(good)[np.unique(core[:, good], axis=1, return_index=True)[1]]
    if (np.diff(core[0, rows]) == 0).any():
        raise InvalidArgumentError(f"two rows have the same {kind} and different values")
    if rows.size < good.size:
        warn(
            "points_left_out",
            f"left out {good.size - rows.size} of the {good.size} rows, which are blank or repeats",
        )
    return {name: values[rows] for name, values in found.items()}


def of_table(data: object) -> Points:
    """Unless it gives the edges of its bins, a model is taken at their centres."""
    kind, found = _columns(data)
    found = _tidied(kind, found)
    x, measured = found[kind], (found["q"] + 1j * found["u"], found["q_err"], found["u_err"])
    gaps = np.diff(np.r_[x[-1] - 1, x, x[0] + 1] if kind == "phase" else np.r_[-np.inf, x, np.inf])
    nearest = np.minimum(gaps[:-1], gaps[1:]) * (1 if kind == "phase" else _POINT)
    edges = x + np.outer([-0.5, 0.5], nearest)
    shares: np.ndarray | None = np.tile(np.eye(9)[4], (x.size, 1))
    if f"{kind}_low" in found and f"{kind}_high" in found:
        shares = None
        edges = np.array([found[f"{kind}_low"], found[f"{kind}_high"]])
        if not (
            (edges[1] > edges[0]).all()
            and (edges[0, 1:] >= edges[1, :-1] - 0.01 * gaps[1:-1]).all()
        ):
            raise InvalidArgumentError(
                f"{kind}_low and {kind}_high must make bins that do not overlap"
            )
    if kind == "time":
        edges = np.maximum.accumulate(edges.T.ravel()).reshape(-1, 2).T
        return in_time(*measured, edges, edges.T)
    counted = found["counts"] / (edges[1] - edges[0]) if "counts" in found else np.empty(0)
    return in_phase(*measured, edges, found.get("rate", found.get("flux", counted)), shares)
