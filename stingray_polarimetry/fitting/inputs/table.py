"""A table from a paper, in any order, letter case and units."""

from collections.abc import Mapping

import numpy as np
from astropy import units
from astropy.table import Table
from astropy.time import Time

from ...caveats import warn
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...ixpe import mission
from ...support import checks
from ..datasets.stokes import StokesData

MAX_ROWS = 10_000
_POINT_WIDTH = 1e-4  # of a bin of time that has no edges, over the distance to its neighbour
_FLUX_COLUMNS = ("rate", "flux", "counts")
_ONLY_THE_CENTER = (0, 0, 0, 0, 1, 0, 0, 0, 0)  # weights of the nodes of a bin of phase
Columns = dict[str, np.ndarray]


def from_table(data: object) -> StokesData:
    """q and u from a table. Unless it gives bin edges, a model is taken at the rows' centres."""
    variable, columns = _read_columns(_as_table(data))
    columns = _good_rows(variable, columns)
    value = columns["q"] + 1j * columns["u"]
    errors = columns["q_err"], columns["u_err"]
    has_edges = f"{variable}_low" in columns and f"{variable}_high" in columns
    edges = _given_edges(variable, columns) if has_edges else _edges_about(variable, columns)
    if variable == "time":
        gti = np.maximum.accumulate(edges.T.ravel()).reshape(-1, 2)  # with no slight overlaps
        return StokesData.in_time(value, *errors, gti.T, gti)
    weights = None if has_edges else np.tile(np.array(_ONLY_THE_CENTER, float), (value.size, 1))
    return StokesData.in_phase(value, *errors, edges, _rate(columns, edges), weights)


def _as_table(data: object) -> Table:
    """From an astropy table, a mapping, a structured array or a pandas DataFrame."""
    try:
        rows = data.to_records(index=False) if hasattr(data, "to_records") else data
        is_structured = getattr(getattr(rows, "dtype", None), "names", None)
        if not (isinstance(rows, Table | Mapping) or is_structured):
            raise TypeError
        table = Table(rows, copy=False)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(
            "data must be events, a BinnedPolarization, a PulseProfile, or a table with columns of "
            f"one length; got {type(data).__name__}"
        ) from error
    if len(table) > MAX_ROWS:
        raise InvalidArgumentError(
            f"the table has {len(table):,} rows, past the limit of {MAX_ROWS:,}"
        )
    return table


def _read_columns(table: Table) -> tuple[str, Columns]:
    """The variable's name, and the columns that a fit uses, with PD and PA turned to q and u."""
    by_name = {name.strip().lstrip("\ufeff").lower(): table[name] for name in table.colnames}
    if len(by_name) < len(table.colnames):
        raise InvalidArgumentError(f"two of the columns {table.colnames} differ only in case")
    variable = "phase" if "phase" in by_name else "time"
    is_polar = "pd" in by_name and "q" not in by_name and "u" not in by_name
    required = [variable, *(["pd", "pa", "pd_err"] if is_polar else ["q", "u", "q_err", "u_err"])]
    missing = [name.replace("time", "phase or time") for name in required if name not in by_name]
    if missing:
        raise InvalidArgumentError(
            f"the table has no column {', '.join(missing)}; it has {', '.join(table.colnames)}"
        )
    wanted = [*required, f"{variable}_low", f"{variable}_high"]
    if variable == "phase":
        wanted += _FLUX_COLUMNS
    columns = {name: _in_units(name, by_name[name]) for name in wanted if name in by_name}
    if any(values.ndim != 1 for values in columns.values()):
        raise InvalidArgumentError("each column must hold one number in a row")
    return variable, _polar_to_stokes(columns) if is_polar else columns


def _in_units(name: str, column: object) -> np.ndarray:
    """As seconds, radians, cycles or fractions. A flux may have any unit, since it is relative."""
    if isinstance(column, Time):
        return (column - Time(mission.MJDREF, format="mjd", scale=column.scale)).sec
    label = f"the column {name}"
    values = checks.array(label, np.ma.asarray(getattr(column, "value", column)))
    unit = getattr(column, "unit", None)
    if unit is None or name in _FLUX_COLUMNS:
        return values
    if name.startswith("time"):
        wanted = "s"
    elif name == "pa":
        wanted = "rad"
    elif name.startswith("phase") and units.Unit(unit).is_equivalent("rad"):
        wanted = "cycle"
    else:
        wanted = ""
    return checks.array(label, values * units.Unit(unit), wanted)


def _polar_to_stokes(columns: Columns) -> Columns:
    """q + iu = PD exp(2i PA), each with the error of PD."""
    if (np.abs(columns["pa"]) > 2 * np.pi).any():
        raise InvalidArgumentError("the column pa is not in radians; give it its unit")
    value = columns["pd"] * np.exp(2j * columns["pa"])
    error = columns["pd_err"]
    return columns | {"q": value.real, "u": value.imag, "q_err": error, "u_err": error}


def _good_rows(variable: str, columns: Columns) -> Columns:
    """In order, and without the rows that are blank or that repeat a cycle."""
    x = columns[variable]
    stokes = np.array([columns["q"], columns["u"]])
    errors = np.array([columns["q_err"], columns["u_err"]])
    good = np.isfinite(np.vstack([x, stokes, errors])).all(axis=0)
    if (errors[:, good] <= 0).any():
        raise InvalidArgumentError("q_err and u_err must be positive; some are zero or negative")
    if good.sum() < 2:
        raise InsufficientDataError(
            f"a fit needs two rows of finite numbers; there are {good.sum()}"
        )
    if np.median(np.hypot(*stokes[:, good])) > 1 or np.median(errors[:, good]) > 0.7:
        raise InvalidArgumentError("q, u and their errors must be fractions, or have the unit %")
    if variable == "phase":
        if np.ptp(x[good]) > 3:
            raise InvalidArgumentError("the column phase must be in cycles, or have its unit")
        columns = _in_first_cycle(columns)
        x = columns["phase"].round(6)
    _, first_of_each = np.unique(np.vstack([x, stokes, errors])[:, good], axis=1, return_index=True)
    rows = np.flatnonzero(good)[first_of_each]
    if (np.diff(x[rows]) == 0).any():
        raise InvalidArgumentError(f"two rows have the same {variable} and different values")
    if rows.size < good.size:
        warn(
            "points_left_out",
            f"left out {good.size - rows.size} of the {good.size} rows, which are blank or repeats",
        )
    return {name: values[rows] for name, values in columns.items()}


def _in_first_cycle(columns: Columns) -> Columns:
    cycles = np.floor(columns["phase"] + 1e-9)
    return columns | {name: columns[name] - cycles for name in columns if name.startswith("phase")}


def _given_edges(variable: str, columns: Columns) -> np.ndarray:
    """Shape (2, row). Neighbours may overlap by 1% of their distance, as rounded edges do."""
    low = columns[f"{variable}_low"]
    high = columns[f"{variable}_high"]
    allowed_overlap = 0.01 * np.diff(columns[variable])
    if not ((high > low).all() and (low[1:] >= high[:-1] - allowed_overlap).all()):
        raise InvalidArgumentError(
            f"{variable}_low and {variable}_high must make bins that do not overlap"
        )
    return np.array([low, high])


def _edges_about(variable: str, columns: Columns) -> np.ndarray:
    """Shape (2, row). A bin of phase reaches half way to the nearest; a time is a point."""
    x = columns[variable]
    if variable == "phase":
        spacing = np.diff(np.r_[x[-1] - 1, x, x[0] + 1])
    else:
        spacing = np.diff(np.r_[-np.inf, x, np.inf]) * _POINT_WIDTH
    return x + np.outer([-0.5, 0.5], np.minimum(spacing[:-1], spacing[1:]))


def _rate(columns: Columns, edges: np.ndarray) -> np.ndarray:
    """In any unit; or empty, if the table does not tell."""
    for name in ("rate", "flux"):
        if name in columns:
            return columns[name]
    if "counts" in columns:
        return columns["counts"] / (edges[1] - edges[0])
    return np.empty(0)
