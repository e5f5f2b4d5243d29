"""q and u in bins, from a table such as a paper prints."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...binned.plots import Variable
from ...caveats import warn
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...ixpe import mission
from ...models.base import Model
from ...storage.tables import read_table
from ...tables.column import Column
from ...tables.reader import UserTable
from ..datasets.stokes import StokesData
from . import doubts

NOT_INDEPENDENT = (
    "a waveform's rows are drawn from a few amplitudes, and are not independent, so a fit of them "
    "would overstate every significance; the amplitudes in ComponentPolarization, with their "
    "errors, are the thing to fit"
)
_POINT_WIDTH = 1e-4  # of a bin of time that has no edges, over the distance to its neighbour
_FLUX_COLUMNS = ("rate", "flux", "counts")
_ONLY_THE_CENTER = (0, 0, 0, 0, 1, 0, 0, 0, 0)  # weights of the nodes of a bin of phase
_WAVEFORM_COLUMNS = {"phase", "flux", "flux_err", "pd", "pd_err", "pa", "pa_err"}
_UNITS = {"phase": "cycle", "energy": "keV", "hardness": "", "curve_rate": "ct/s", "value": ""}
Values = dict[str, np.ndarray]


def _spellings() -> dict[str, list[str]]:
    """The headings that each column may have, without their spaces, signs and units."""

    def joined(firsts: list[str], seconds: list[str]) -> list[str]:
        return ["".join(pair) for pair in itertools.product(firsts, seconds)]

    found = {"rate": ["countrate"], "flux": [], "counts": []}
    for name, stems in {
        "time": ["time", "t", "date"],
        "phase": ["phase", "pulsephase"],
        "energy": ["energy", "e"],
        "hardness": ["hardness"],
    }.items():
        middle = ["mid", "center", "centre"]
        found[name] = stems + joined(stems, middle) + joined(middle, stems)
        for edge, ends in {"low": "low lo start min begin", "high": "high hi stop max end"}.items():
            found[f"{name}_{edge}"] = joined(stems, ends.split()) + joined(ends.split(), stems)
    for name in ("curve_rate", "value"):  # as BinnedPolarization names them
        found |= {name: [], f"{name}_low": [], f"{name}_high": []}
    found["time"] += ["datetime", "timestamp", "dateobs", "utc"]
    found["time_low"].append("start")
    found["time_high"] += ["stop", "end"]
    for name, stems in {
        "q": ["q", "qn", "qi", "stokesq"],
        "u": ["u", "un", "ui", "stokesu"],
        "pd": ["pd", "poldeg", "polarization", "polarisation", "π"],
        "pa": ["pa", "evpa", "polang", "polarizationangle", "polarisationangle", "ψ"],
    }.items():
        found[name] = stems
        found[f"{name}_err"] = joined(stems, ["err", "error", "unc", "sigma"])
        found[f"{name}_err"] += joined(["e", "d", "err", "error", "sigma", "σ"], stems)
    return found


def open_table(data: object) -> UserTable:
    """Find a fit's columns, and refuse a waveform or a saved file that is damaged."""
    table = UserTable(data, _spellings())
    kind = table.meta.get("kind", table.meta.get("KIND"))
    summary = table.meta.get("summary")
    has_sigma = isinstance(summary, Mapping) and set(summary) == {"sigma"}
    if kind == "QPOWaveform" or (has_sigma and "settings" in table.meta and "pd" in table):
        raise InvalidArgumentError(NOT_INDEPENDENT)
    if isinstance(data, str | os.PathLike) and {"extent", "state", "kind"} <= set(table.meta):
        read_table(data, str(kind))  # one of our ECSV files, which is refused if it was cut short
    return table


def variable_of(table: UserTable, model: Model, has_ephemeris: bool) -> str:
    """The model's own variable, if the table has it."""
    present = [name for name in ("phase", "time") if name in table or has_edges(table, name)]
    if not present:
        for name in ("energy", "hardness"):
            if name in table or has_edges(table, name):
                return name
        for name in ("rate", "function"):
            if has_edges(table, name):
                return name
        raise InvalidArgumentError(
            "the table has no column phase or time, nor energy; it has "
            f"{', '.join(table.headings):.300}"
        )
    if model.variable in present:
        return str(model.variable)
    if len(present) == 2 and model.is_steady:  # either will do, if it tells the rows apart
        phase = _positions(table, "phase")["phase"]
        is_fold = np.ptp(np.nan_to_num(phase)) <= 3 and np.unique(phase % 1).size == phase.size
        time = _positions(table, "time")["time"]
        return "phase" if is_fold or np.unique(time).size < time.size else "time"
    if len(present) == 2 and not has_ephemeris:
        warn(
            "column_unused",
            "the table has both time and phase, and your function gets the phase; take out the "
            "column that you do not mean",
        )
    return present[0]


def has_edges(table: UserTable, variable: str) -> bool:
    """Whether the table tells where each bin starts and stops."""
    name = Variable.of_bins(variable).name
    return _has_edge_columns(table, name)


def _has_edge_columns(table: UserTable, name: str) -> bool:
    return f"{name}_low" in table and f"{name}_high" in table


def from_table(table: UserTable, variable: str, model: Model) -> StokesData:
    """Unless the table gives bin edges, a smooth model is taken at the rows' centres."""
    measured = _measured_columns(table)
    x_name = Variable.of_bins(variable).name
    values = _positions(table, x_name) | _stokes_values(measured)
    if variable == "phase":  # a flux is relative, so it may have any unit
        for name in [name for name in _FLUX_COLUMNS if name in table][:1]:
            values[name] = table[name].without_placeholders(-1, np.inf).values
    values = _good_rows(x_name, values, measured)
    _check_meaning(table, measured, values)
    value = values["q"] + 1j * values["u"]
    errors = values["q_err"], values["u_err"]
    if has_edges(table, variable):
        edges = _given_edges(x_name, values)
    else:
        edges = _edges_about(variable, values[x_name], model)
    names = [f"{x_name}_low", f"{x_name}_high"] if has_edges(table, variable) else []
    columns = [table[name] for name in (x_name, *names) if name in table]
    has_doubtful_unit = not model.is_steady and all(one.is_bare for one in columns)
    if variable == "time":
        if has_doubtful_unit:
            doubts.check_time(columns[0], values["time"], errors[0])
        gti = np.maximum.accumulate(edges.T.ravel()).reshape(-1, 2)  # with no slight overlaps
        stokes = StokesData.in_time(value, *errors, gti.T, gti)
        return _centered_on(stokes, values["time"], gti[:, 0]) if model.at_pivot else stokes
    if variable == "energy" and has_doubtful_unit:
        doubts.check_energy(columns[0], values["energy"])
    if variable != "phase":
        return StokesData.in_values(variable, value, *errors, edges, values[x_name])
    weights = None
    if not has_edges(table, variable):
        weights = np.tile(np.array(_ONLY_THE_CENTER, float), (value.size, 1))
    return StokesData.in_phase(value, *errors, edges, _rate(values, edges), weights)


def _centered_on(stokes: StokesData, time: np.ndarray, starts: np.ndarray) -> StokesData:
    """A bin with a gap in it has its events about the row's time, and not about its middle."""
    row = np.searchsorted(starts, stokes.bins.center, side="right") - 1
    shift = time[row] - stokes.bins.center
    return replace(stokes, bins=replace(stokes.bins, nodes=stokes.bins.nodes + shift[:, None]))


def _positions(table: UserTable, variable: str) -> Values:
    """The centres and any edges, in our units. A bare one may take the other's unit."""

    def read(name: str) -> Column:
        return table[name].without_placeholders(0, 1e19)

    def convert(column: Column) -> np.ndarray:
        return column.seconds(mission.MJDREF) if variable == "time" else column.to(_UNITS[variable])

    if not _has_edge_columns(table, variable):
        return {variable: convert(read(variable))}
    names = [f"{variable}_low", f"{variable}_high"]
    if variable in table:
        names.append(variable)
    columns = [read(name) for name in names]
    readings = [columns]
    stated = [one for one in columns if not one.is_bare]
    is_mixed = 0 < len(stated) < len(columns)
    if is_mixed:
        readings.insert(0, [one.in_unit_of(stated[-1]) if one.is_bare else one for one in columns])
    for reading in readings:
        try:
            low, high, *given = map(convert, reading)
        except InvalidArgumentError:
            if reading is columns:
                raise
            continue
        center = given[0] if given else (low + high) / 2
        found = {names[0]: low, names[1]: high, variable: center}
        slack = 0.05 * np.abs(high - low)
        if not ((center < low - slack) | (center > high + slack)).any():
            return found
    mismatch = f"the column {columns[-1].label} does not lie between {columns[0].label} and "
    mismatch += columns[1].label
    if is_mixed:
        raise InvalidArgumentError(f"{mismatch}; give each of them its unit")
    if (high > low).any():
        warn("doubtful_column", f"{mismatch}, which are used; check their units and origins")
    return found


def _measured_columns(table: UserTable) -> dict[str, Column]:
    """q, u and their errors; or else PD, its error and PA."""
    cartesian = ["q", "u", "q_err", "u_err"]
    is_polar = "pd" in table and not all(name in table for name in cartesian)
    names = ["pd", "pd_err"] if is_polar else cartesian
    if not is_polar:
        table.require(*cartesian)
    columns = {name: table[name].without_placeholders(-98, 98) for name in names}
    columns = doubts.with_shared_unit(columns)
    if is_polar:
        columns["pa"] = table["pa"].without_placeholders(-90, 360)
    return columns


def _stokes_values(measured: Mapping[str, Column]) -> Values:
    """As fractions and radians. From PD and PA, q + iu = PD exp(2i PA), with the error of PD."""
    values = {name: one.to("rad" if name == "pa" else "") for name, one in measured.items()}
    if "pd" not in values:
        return values
    value = values["pd"] * np.exp(2j * values["pa"])
    error = values["pd_err"]
    return values | {"q": value.real, "u": value.imag, "q_err": error, "u_err": error}


def _check_meaning(table: UserTable, measured: Mapping[str, Column], values: Values) -> None:
    """Refuse or warn of numbers that are hard to believe as they were read."""
    if "pd" not in measured:
        larger = max("q", "u", key=lambda name: np.abs(values[name]).max())
        doubts.check_fractions(measured[larger], measured[f"{larger}_err"], values)
        return
    if set(table.headings) >= _WAVEFORM_COLUMNS and values["pd"].size >= 16:
        # A waveform that has lost its record is still far smoother than its errors allow.
        roughness = np.abs(np.diff(values["q"] + 1j * values["u"], 4)) / values["pd_err"][2:-2]
        if np.median(roughness) < 1 and "phase" in values:
            raise InvalidArgumentError(NOT_INDEPENDENT)
    pa_err = table["pa_err"] if "pa_err" in table and measured["pa"].is_bare else None
    doubts.check_fractions(measured["pd"], measured["pd_err"], values)
    doubts.check_angle(measured["pa"], pa_err, measured["pd"], values)
    if (values["pd"] < 0).any():
        warn(
            "doubtful_column",
            f"the column {measured['pd'].label} has negative values, which turn PA by 90 deg; "
            "leave a missing value or a limit blank",
        )
    if "pa_err" in table:
        doubts.say_pa_err_is_unused(values)


def _good_rows(variable: str, values: Values, measured: Mapping[str, Column]) -> Values:
    """In order, and without the rows that are blank or that repeat a cycle."""
    x = values[variable]
    stokes = np.array([values[name] for name in ("q", "u", "q_err", "u_err")])
    good = np.isfinite(np.vstack([x, stokes])).all(axis=0)
    for name, column in measured.items():
        if name.endswith("_err") and (bad := np.flatnonzero(good & (values[name] <= 0))).size:
            raise InvalidArgumentError(
                f"the column {column.label} must be positive, and is not in row {bad[0] + 1}; "
                "leave a missing value or a limit blank"
            )
    if good.sum() < 2:
        message = f"a fit needs two rows of finite numbers; there are {good.sum()}"
        blank = [name for name in (variable, *measured) if np.isnan(values[name]).all()]
        if blank and good.size:
            message += f", since the column {blank[0]} is blank"
        raise InsufficientDataError(message)
    if variable == "phase":
        if np.ptp(x[good]) > 3:
            raise InvalidArgumentError(
                "the column phase must be in cycles, or have its unit, as in 'phase [deg]'"
            )
        values = _in_first_cycle(values)
        x = values["phase"].round(6)
    _, first_of_each = np.unique(np.vstack([x, stokes])[:, good], axis=1, return_index=True)
    rows = np.flatnonzero(good)[first_of_each]
    if (np.diff(x[rows]) == 0).any():
        raise InvalidArgumentError(f"two rows have the same {variable} and different values")
    if rows.size < good.size:
        warn(
            "points_left_out",
            f"left out {good.size - rows.size} of the {good.size} rows, which are blank or repeats",
        )
    return {name: column[rows] for name, column in values.items()}


def _in_first_cycle(values: Values) -> Values:
    cycles = np.floor(values["phase"] + 1e-9)
    return values | {name: values[name] - cycles for name in values if name.startswith("phase")}


def _given_edges(variable: str, values: Values) -> np.ndarray:
    """Shape (2, row). Neighbours may overlap by 1% of their distance, as rounded edges do."""
    low = values[f"{variable}_low"]
    high = values[f"{variable}_high"]
    allowed_overlap = 0.01 * np.diff(values[variable])
    if not ((high > low).all() and (low[1:] >= high[:-1] - allowed_overlap).all()):
        raise InvalidArgumentError(
            f"{variable}_low and {variable}_high must make bins that do not overlap, since rows "
            "that share events are not independent; none may be blank or of no width"
        )
    return np.array([low, high])


def _edges_about(variable: str, x: np.ndarray, model: Model) -> np.ndarray:
    """Shape (2, row). A bin reaches half way to the nearest, but a time may be just a point.

    It is no point for a model with a sharp change, which may fall within a row.
    """
    if variable == "phase":
        spacing = np.diff(np.r_[x[-1] - 1, x, x[0] + 1])
    else:
        spacing = np.diff(np.r_[-np.inf, x, np.inf])
        if variable == "time" and not model.is_sharp:
            spacing *= _POINT_WIDTH
    return x + np.outer([-0.5, 0.5], np.minimum(spacing[:-1], spacing[1:]))


def _rate(values: Values, edges: np.ndarray) -> np.ndarray:
    """In any unit; or empty, if the table does not tell."""
    for name in ("rate", "flux"):
        if name in values:
            return values[name]
    if "counts" in values:
        return values["counts"] / (edges[1] - edges[0])
    return np.empty(0)
