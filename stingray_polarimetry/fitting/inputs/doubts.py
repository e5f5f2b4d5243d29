"""Bare numbers in a table are seconds, fractions and radians. Say when that is hard to believe."""

from collections.abc import Mapping

import numpy as np

from ... import stokes
from ...caveats import warn
from ...exceptions import InvalidArgumentError
from ...tables import times
from ...tables.column import Column

_SHORTEST_SPAN = 1000.0  # s; polarimetry takes hours, so a shorter span is in larger units
_SHORT_SPAN = 10_000.0  # s
_HIGH_RATE = 500.0  # counts/s, which few sources pass
_USUAL_MU = 0.3
_HIGH_PD = 0.5
_HIGH_ENERGY = 1000.0  # keV
_ROUGH = 8  # the scatter of PA over its error
Values = Mapping[str, np.ndarray]


def _doubt(column: Column, finding: str, unit: str) -> None:
    warn(
        "doubtful_column",
        f"the column {column.label} has no unit, and {finding}; give it its unit, as in "
        f"'{column.label} [{unit}]'",
    )


def check_time(column: Column, time: np.ndarray, error: np.ndarray) -> None:
    r"""Warn of bare times that look like dates, hours or days. ``time`` is in order.

    An error σ on q takes :math:`N = 2 / (\mu \sigma)^2` events (Kislat et al. 2015), so the time
    between rows implies a least count rate.
    """
    if not column.is_bare:
        return
    span = np.ptp(time)
    rate = 2 / (_USUAL_MU * np.median(error)) ** 2 / np.median(np.diff(time))
    if times.look_like_dates(time) and span < _SHORT_SPAN / 2:
        unit = "MJD" if time[0] < times.JD_OF_MJD_ZERO else "JD"
        _doubt(column, f"is read as seconds, but looks like {unit}s", unit)
    elif span < _SHORTEST_SPAN or (span < _SHORT_SPAN and rate > _HIGH_RATE):
        _doubt(column, f"is read as seconds, but then the data span only {span:.3g} s", "h")


def check_energy(column: Column, energy: np.ndarray) -> None:
    """Warn of bare energies that look like eV."""
    if column.is_bare and np.median(energy) > _HIGH_ENERGY:
        _doubt(column, "is read as keV, but looks like eV", "eV")


def with_shared_unit(columns: Mapping[str, Column]) -> dict[str, Column]:
    """Of q, u or PD and their errors, a bare one beside one in % is in % if it must be."""
    in_percent = next((one for one in columns.values() if one.unit.name == "%"), None)
    if in_percent is None:
        return dict(columns)
    typical = _typical(in_percent.to(""))
    shared = dict(columns)
    for name, column in columns.items():
        if not column.is_bare:
            continue
        # Noise alone makes values as large as their errors, so no error is far above them.
        too_high = name.endswith("_err") and _typical(column.values) > 3 * typical
        if too_high or _typical(column.values) > 1:
            shared[name] = column.in_unit_of(in_percent)
            _doubt(column, f"is read as per cent, like {in_percent.label}", "%")
        else:
            _doubt(column, f"is read as a fraction, though {in_percent.label} is in %", "%")
    return shared


def _typical(values: np.ndarray) -> float:
    finite = np.abs(values[np.isfinite(values)])
    return float(np.median(finite)) if finite.size else 0.0


def check_fractions(value: Column, error: Column, values: Values) -> None:
    """Refuse a polarisation that is impossible, and warn of a bare one that looks like per cent."""
    pd = np.hypot(values["q"], values["u"])
    sigma = np.maximum(values["q_err"], values["u_err"])
    if np.median(pd) > 1 or np.median(sigma) > 0.7:
        label = value.label if np.median(pd) > 1 else error.label
        raise InvalidArgumentError(
            f"the column {label} is too large: q, u, PD and their errors must be fractions, or "
            f"have the unit %, as in '{label} [%]'"
        )
    if (pd > 1 + 5 * sigma).any():
        raise InvalidArgumentError(
            f"the column {value.label} gives a PD of {100 * pd.max():.4g}%; leave a missing value "
            f"blank, or give the unit, as in '{value.label} [%]'"
        )
    if value.is_bare and (np.median(pd) > _HIGH_PD or pd.max() >= 1):
        _doubt(value, f"is read as a fraction, so PD reaches {100 * pd.max():.0f}%", "%")
    elif error.is_bare and pd.size > 3 and 0 < np.median(pd / sigma) < 0.15:
        _doubt(error, "is read as a fraction, but is far larger than the values", "%")


def check_angle(pa: Column, pa_err: Column | None, pd: Column, values: Values) -> None:
    r"""Refuse or warn of a bare PA that looks like degrees. The rows are in order.

    In radians, both its stated error and its scatter from row to row should be near
    :math:`\sigma_{\rm PD} / (2 \, {\rm PD})`. In degrees they are 57 times as large.
    """
    if not pa.is_bare:
        return
    angle = values["pa"]
    if (np.abs(angle) > 2 * np.pi).any():
        raise InvalidArgumentError(
            f"the column {pa.label} is not in radians; give it its unit, as in '{pa.label} [deg]'"
        )
    expected = _expected_pa_err(values)
    scatter = _typical(stokes.wrap(np.diff(angle, 2))) / 1.65  # the median of a second difference
    if pa_err is not None:
        doubtful = pa_err.unit.name == "deg" or _typical(pa_err.to("rad")) > _ROUGH * expected
    elif 0.3 * expected < scatter < _ROUGH * expected:
        doubtful = False
    else:
        is_rough = scatter > max(_ROUGH * expected, 0.1)
        doubtful = is_rough or pd.unit.name == "%" or bool(np.abs(angle).max() > 1.6)
    if doubtful:
        _doubt(pa, "is read as radians, but looks like degrees", "deg")


def _expected_pa_err(values: Values) -> float:
    return _typical(values["pd_err"] / (2 * np.maximum(np.abs(values["pd"]), 1e-30)))


def say_pa_err_is_unused(values: Values) -> None:
    """q and u have nearly equal errors, so that of PD sets that of PA."""
    warn(
        "column_unused",
        "the column pa_err is not used: PA gets the error pd_err / (2 pd), typically "
        f"{np.degrees(_expected_pa_err(values)):.2g} deg; if yours differ, give q, u and their "
        "errors",
    )
