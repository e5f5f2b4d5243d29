"""Turn users' arguments into plain numbers, or say what is wrong with them."""

import datetime
import math
import warnings
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, TypeVar, Union

import astropy.units as units
import numpy as np
from astropy.time import Time, TimeDelta
from numpy.typing import ArrayLike

from ..exceptions import InvalidArgumentError

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

T = TypeVar("T")
Position = Union[ArrayLike, Sequence[str], "SkyCoord"]
Seed = int | np.random.Generator | None


def _holds(value: object, kind: str, types: tuple[type, ...]) -> bool:
    """Whether a value, or any in a list or array, is of NumPy's ``kind`` or of some types."""
    if isinstance(value, types):
        return True
    if isinstance(value, list | tuple):
        present = set(map(type, value))
        if present <= {float, int, np.float64}:
            return False
        return any(_holds(one, kind, types) for one in value)
    own_kind = getattr(getattr(value, "dtype", None), "kind", None)
    if own_kind == "O":
        return any(isinstance(one, types) for one in np.asarray(value).flat)
    return own_kind == kind


def is_date(value: object) -> bool:
    """Whether it holds dates of astropy, NumPy, pandas or Python."""
    return _holds(value, "M", (Time, datetime.date, np.datetime64))


def is_duration(value: object) -> bool:
    """Whether it holds durations of astropy, NumPy, pandas or Python."""
    return _holds(value, "m", (TimeDelta, datetime.timedelta, np.timedelta64))


def _seconds(duration: object) -> np.ndarray:
    """NumPy would turn a duration into a count of its own ticks, which may be nanoseconds."""
    if isinstance(duration, TimeDelta):
        return np.where(duration.mask, np.nan, np.asarray(duration.sec, dtype=float))
    if isinstance(duration, datetime.timedelta):
        return np.array(duration.total_seconds())
    if isinstance(duration, list | tuple):
        return np.array([_seconds(one) for one in duration])
    values = np.asanyarray(duration)
    if values.dtype.kind == "m":
        return np.ma.filled(values / np.timedelta64(1, "s"), np.nan)
    if values.dtype.kind == "O" and values.ndim:
        return _seconds(list(values))
    return array("a duration", np.nan if duration is None else duration, "s")


def array(name: str, value: object, unit: str = "") -> np.ndarray:
    """Native floats from numbers, or from quantities and durations converted to ``unit``."""
    if is_date(value):
        wanted = "seconds since mjdref, or a duration" if unit == "s" else "numeric"
        raise InvalidArgumentError(f"{name} must be {wanted}, and not a date; got {value!r:.60}")
    try:
        if is_duration(value):
            value = _seconds(value) * units.s
        if getattr(value, "unit", None) is not None:
            value = units.Quantity(value).to_value(unit)
        elif isinstance(value, list | tuple) and value and isinstance(value[0], units.Quantity):
            value = units.Quantity(list(value)).to_value(unit)
        if value is None or np.asarray(value).dtype.kind == "c":
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        wanted = f"numeric, in {unit}" if unit else "numeric"
        raise InvalidArgumentError(f"{name} must be {wanted}; got {value!r:.60}") from error


def number(
    name: str, value: object, unit: str = "", low: float = -math.inf, high: float = math.inf
) -> float:
    """One finite number from ``low`` to ``high``."""
    found = array(name, value, unit)
    if found.ndim or not np.isfinite(found):
        raise InvalidArgumentError(f"{name} must be one finite number; got {value!r:.60}")
    if not low <= found <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InvalidArgumentError(f"{name} must be {bounds}; got {float(found):g}")
    return float(found)


def positive(name: str, value: object, unit: str = "") -> float:
    """One finite number above zero."""
    found = number(name, value, unit)
    if found <= 0:
        raise InvalidArgumentError(f"{name} must be positive; got {found:g}")
    return found


def probability(name: str, value: object) -> float:
    """A number strictly between 0 and 1."""
    found = number(name, value)
    if not 0 < found < 1:
        raise InvalidArgumentError(f"{name} must lie between 0 and 1, such as 0.99; got {found:g}")
    return found


def integer(name: str, value: object, low: int, high: int) -> int:
    """A whole number from ``low`` to ``high``."""
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InvalidArgumentError(
            f"{name} must be a whole number from {low} to the limit of {high:,}; got {value!r:.60}"
        )
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise InvalidArgumentError(f"{name} must be one of {listed}; got {value!r:.60}")
    return value


def instance(name: str, value: object, kind: type[T]) -> T:
    """An object of one class."""
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        found = "None" if value is None else type(value).__name__
        raise InvalidArgumentError(f"{name} must be {article} {kind.__name__}; got {found}")
    return value


def edges(name: str, value: object, unit: str, most_bands: int) -> np.ndarray:
    """Rising, non-negative edges of at most ``most_bands`` bands."""
    found = array(name, value, unit)
    if found.ndim != 1 or found.size < 2 or (most_bands == 1 and found.size > 2):
        wanted = "a pair (low, high)" if most_bands == 1 else "a list of two or more edges"
        raise InvalidArgumentError(f"{name} must be {wanted} in {unit}; got {value!r:.60}")
    if found.size - 1 > most_bands:
        raise InvalidArgumentError(
            f"{name} makes {found.size - 1:,} bands, past the limit of {most_bands:,}"
        )
    if not (np.isfinite(found).all() and found[0] >= 0 and (np.diff(found) > 0).all()):
        raise InvalidArgumentError(
            f"{name} must be finite, not negative, and rise from low to high; "
            f"got {found.tolist()!r:.80}"
        )
    return found.copy()


def interval(name: str, value: object, unit: str) -> tuple[float, float]:
    """A pair (low, high)."""
    low, high = edges(name, value, unit, 1)
    return float(low), float(high)


def sky_position(name: str, value: object) -> tuple[float, float]:
    """(RA, Dec) in degrees, from such a pair, sexagesimal text or a ``SkyCoord``."""
    words = value.replace(",", " ").split() if isinstance(value, str) else value
    if (
        isinstance(words, list | tuple)
        and len(words) in (2, 6)
        and all(isinstance(w, str) for w in words)
    ):
        half = len(words) // 2
        value = [
            _degrees(name, ":".join(part), hours)
            for part, hours in ((words[:half], True), (words[half:], False))
        ]
    if hasattr(value, "icrs"):
        value = (value.icrs.ra.deg, value.icrs.dec.deg)
    found = array(name, value, "deg")
    if found.shape != (2,) or not np.isfinite(found).all() or abs(found[1]) > 90:
        raise InvalidArgumentError(f"{name} must be (RA, Dec) in degrees; got {value!r:.60}")
    return float(found[0] % 360), float(found[1])


def _degrees(name: str, text: str, is_ra: bool) -> float:
    """Plain numbers are degrees. With colons, RA is in hours."""
    from astropy.coordinates import Angle

    text = text.replace("\u2212", "-").lower()
    unit: str | None = "deg"
    if is_ra and ":" in text:
        unit = "hourangle"
    elif "h" in text:  # as in 11h21m, which names its own units
        unit = None
    try:
        with warnings.catch_warnings(action="ignore"):
            found = float(Angle(text, unit).deg)
    except (ValueError, TypeError, ArithmeticError, units.UnitsError) as error:
        raise InvalidArgumentError(
            f"{name} must be in degrees, or as hh:mm:ss and dd:mm:ss, where hours stop at 24; "
            f"got {text!r:.40}"
        ) from error
    if is_ra and (":" in text or "h" in text) and not 0 <= found < 360:
        raise InvalidArgumentError(f"{name} has RA {text!r:.40}, but hours stop at 24")
    return found


def _time_step(time: np.ndarray) -> float:
    """The step to which single precision has rounded some times; zero if it has not."""
    some = time[:: time.size // 200 + 1].astype(float)
    some = some[np.abs(some) < 1e30]
    single = some.astype(np.float32)
    if some.size == 0 or (time.dtype.itemsize > 4 and some.size < 20) or (single != some).any():
        return 0.0
    step = float(np.spacing(np.abs(single).max()))
    # Round numbers fit single precision too, but do not use its last bit.
    return step if time.dtype.itemsize <= 4 or (np.abs(some) / step % 2 == 1).any() else 0.0


def rounded_times(time: np.ndarray, unit: float = 1.0) -> str | None:
    """Why times, in units of so many seconds, are too coarse to use; None if they are not."""
    step = unit * _time_step(time) if time.dtype.kind == "f" else 0
    if step < 0.01:
        return None
    return (
        f"were stored as 32-bit floats, which rounds them to {step:.3g} s; "
        "go back to the 64-bit originals"
    )


def generator(rng: Seed) -> np.random.Generator:
    """The generator for a seed."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"rng must be a non-negative whole number or a numpy Generator; got {rng!r:.60}"
        ) from error
