"""The per-event columns: declared once, completed from one another, and checked."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .. import stokes
from ..caveats import warn
from ..exceptions import InvalidArgumentError
from ..support import checks
from ..support.parallel import for_each_chunk, kernel

UNITS = {
    "phi": "rad",
    "q": "",
    "u": "",
    "q_sp": "",
    "u_sp": "",
    "mu": "",
    "weight": "",
    "energy": "keV",
}
MAX_DETECTOR_ID = 255
_MAY_BE_SCALAR = ("mu", "weight", "q_sp", "u_sp", "detector_id")


class Columns(NamedTuple):
    """Arrays as kernels take them. A column that the events lack is empty."""

    time: np.ndarray
    phi: np.ndarray
    q: np.ndarray
    u: np.ndarray
    q_sp: np.ndarray
    u_sp: np.ndarray
    mu: np.ndarray
    weight: np.ndarray
    energy: np.ndarray
    detector_id: np.ndarray
    sign: np.ndarray  # 1 in the source region, and minus the area scale in the background's

    @property
    def net_weight(self) -> np.ndarray:
        """The track weight times the sign; empty if the events have neither."""
        if self.weight.size and self.sign.size:
            return self.weight * self.sign
        return self.sign if self.sign.size else self.weight

    def cut(self, part: slice | np.ndarray) -> "Columns":
        """Some of the events."""
        return Columns(*(column[part] if column.size else column for column in self))


NAMES = Columns._fields[:-1]  # those that an event list holds


def conform(name: str, values: object, size: int) -> np.ndarray:
    """One column as a contiguous native array of the right length, copied only if need be."""
    if name in UNITS or name == "time":
        found = checks.array(name, values, UNITS.get(name, "s"))
    else:
        found = np.asarray(values)
        found = found.astype(found.dtype.newbyteorder("="), copy=False)
    if name == "detector_id":
        found = _detector_numbers(found)
    if found.ndim == 0 and name in _MAY_BE_SCALAR:
        found = np.full(size, found)
    if found.shape[:1] != (size,) or (found.ndim > 1 and name in NAMES):
        raise InvalidArgumentError(
            f"{name} must have one value for each of the {size:,} times; its shape is {found.shape}"
        )
    return np.ascontiguousarray(found)


def _detector_numbers(values: np.ndarray) -> np.ndarray:
    kind = values.dtype.kind
    whole = kind in "iu" or (kind == "f" and np.array_equal(values, np.rint(values)))
    if not whole or (values.size and not 0 <= values.min() <= values.max() <= MAX_DETECTOR_ID):
        raise InvalidArgumentError(f"detector_id must be whole numbers from 0 to {MAX_DETECTOR_ID}")
    return values.astype(np.int16, copy=False)


def complete(given: Mapping[str, object]) -> tuple[dict[str, np.ndarray], int]:
    """Check a new list's columns, sort them, and derive the rest. Also counts the NaNs dropped."""
    size = np.asarray(given["time"]).size
    if problem := checks.rounded_times(np.ravel(np.asarray(given["time"]))):
        raise InvalidArgumentError(f"these times {problem}")
    columns = {name: conform(name, values, size) for name, values in given.items()}
    for one, other in (("q", "u"), ("q_sp", "u_sp")):
        if (one in columns) != (other in columns):
            raise InvalidArgumentError(f"give both {one} and {other}, or neither")
    if "phi" not in columns and "q" not in columns:
        raise InvalidArgumentError("polarimetric events need either phi, or q and u")

    finite = np.ones(size, dtype=bool)
    for name in columns.keys() & {"time", *UNITS}:
        finite &= np.isfinite(columns[name])
    n_invalid = size - int(np.count_nonzero(finite))
    if n_invalid:
        warn("events_left_out", f"dropped {n_invalid:,} events with NaN or infinite values")
        columns = {name: values[finite] for name, values in columns.items()}
    if not is_sorted(columns["time"]):
        order = np.argsort(columns["time"], kind="stable")
        columns = {name: values[order] for name, values in columns.items()}
    if columns["time"].size:
        _check_ranges(columns)
    _derive(columns)
    return columns, n_invalid


def _check_ranges(columns: dict[str, np.ndarray]) -> None:
    if "mu" in columns and not 0 < columns["mu"].min() <= columns["mu"].max() <= 1:
        found = f"{columns['mu'].min():g} to {columns['mu'].max():g}"
        raise InvalidArgumentError(f"mu must be above 0 and at most 1; it runs from {found}")
    for name in columns.keys() & {"weight", "energy"}:
        if columns[name].min() < 0:
            raise InvalidArgumentError(f"{name} must not be negative; got {columns[name].min():g}")
    if "phi" in columns and max(-columns["phi"].min(), columns["phi"].max()) > 2 * np.pi + 1e-3:
        raise InvalidArgumentError("phi must be in radians, but reaches beyond 2 pi: degrees?")
    if "q" in columns:
        some = _sample(columns["q"].size)
        typical = np.median(np.hypot(columns["q"][some], columns["u"][some]))
        if abs(typical - 2) > 0.5:
            warn(
                "stokes_scale",
                f"q and u should be 2 cos 2phi and 2 sin 2phi, but their length is {typical:.2f}",
            )


def _sample(size: int) -> slice:
    return slice(None, None, max(size // 256, 1))


def _derive(columns: dict[str, np.ndarray]) -> None:
    """Add whichever of phi, (q, u) and the spurious term follows from the others."""
    size = columns["time"].size
    q_sp = columns.get("q_sp", np.empty(0))
    u_sp = columns.get("u_sp", np.empty(0))
    if "phi" not in columns:
        q = columns["q"]
        u = columns["u"]
        phi = np.empty(size)
        for_each_chunk(lambda s: _angles(q[s], u[s], q_sp[s], u_sp[s], phi[s]), size)
        columns["phi"] = phi
        return
    phi = columns["phi"]
    if size and not -np.pi / 2 <= phi.min() <= phi.max() < np.pi / 2:
        phi = columns["phi"] = stokes.wrap(phi)
    if "q" not in columns:
        columns["q"], columns["u"] = stokes_of_angles(phi, q_sp, u_sp)
    elif not angles_agree(phi, columns["q"], columns["u"], q_sp, u_sp):
        if q_sp.size:
            raise InvalidArgumentError("q must equal 2 cos 2phi - q_sp, and u 2 sin 2phi - u_sp")
        # The true angle and the corrected Stokes parameters differ by the spurious term.
        columns["q_sp"], columns["u_sp"] = stokes_of_angles(phi, columns["q"], columns["u"])


def stokes_of_angles(
    phi: np.ndarray, q_sp: np.ndarray, u_sp: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    r"""Each event's (q, u), less its spurious term if there is one (Rankin et al. 2022).

    .. math:: q = 2 \cos 2\phi - q_{sp}, \quad u = 2 \sin 2\phi - u_{sp}
    """
    q = np.empty(phi.size)
    u = np.empty(phi.size)
    for_each_chunk(lambda s: _stokes(phi[s], q_sp[s], u_sp[s], q[s], u[s]), phi.size)
    return q, u


def angles_agree(
    phi: np.ndarray, q: np.ndarray, u: np.ndarray, q_sp: np.ndarray, u_sp: np.ndarray
) -> bool:
    """Whether, in a sample of events, phi is the direction of (q + q_sp, u + u_sp)."""
    some = _sample(phi.size)
    total = q[some] + 1j * u[some]
    if q_sp.size:
        total += q_sp[some] + 1j * u_sp[some]
    return not (np.abs(total - np.abs(total) * np.exp(2j * phi[some])) > 2e-3).any()


@kernel
def _angles(
    q: np.ndarray, u: np.ndarray, q_sp: np.ndarray, u_sp: np.ndarray, phi: np.ndarray
) -> None:
    """Fill ``phi`` by the inverse of `stokes_of_angles`."""
    for i in range(q.size):
        x = q[i]
        y = u[i]
        if q_sp.size:
            x += q_sp[i]
            y += u_sp[i]
        angle = 0.5 * math.atan2(y, x)
        phi[i] = angle if angle < math.pi / 2 else -angle


@kernel
def _stokes(
    phi: np.ndarray, q_sp: np.ndarray, u_sp: np.ndarray, q: np.ndarray, u: np.ndarray
) -> None:
    for i in range(phi.size):
        q[i] = 2 * math.cos(2 * phi[i]) - (q_sp[i] if q_sp.size else 0.0)
        u[i] = 2 * math.sin(2 * phi[i]) - (u_sp[i] if u_sp.size else 0.0)


@kernel
def is_sorted(time: np.ndarray) -> bool:
    """Whether times never fall, and none is NaN."""
    rising = 0  # counting them all vectorises, and an early return would not
    for i in range(time.size - 1):
        rising += time[i] <= time[i + 1]
    return rising >= time.size - 1
