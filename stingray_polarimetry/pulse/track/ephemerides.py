"""Put an orbit or a track into an ephemeris's offsets, and an ephemeris into a file."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...exceptions import InvalidArgumentError
from ...support import checks
from ...timing.ephemeris import Ephemeris, as_settings, cycles, knots_of
from ...timing.offsets import MAX_KNOTS, offset_at
from ...timing.orbit import BinaryOrbit

_TOLERANCE = 1e-3  # cycles


def with_offsets(
    spin: Ephemeris, time: np.ndarray, offset: Callable[[np.ndarray], np.ndarray]
) -> Ephemeris:
    """The ephemeris with a further offset, on knots at ``time`` and at those that it has."""
    knots = knots_of(spin)
    if knots is None:
        return dataclasses.replace(spin, offsets=(time, offset(time)), errors=None)
    own = np.asarray(knots[0])
    # Knots that nearly coincide would turn rounding errors into steep slopes.
    nearby = 0.1 * np.diff(time).min()
    apart = np.searchsorted(own, time - nearby) == np.searchsorted(own, time + nearby)
    merged = np.union1d(own, time[apart])
    total = offset_at(knots, merged) + offset(np.clip(merged, time[0], time[-1]))
    return dataclasses.replace(spin, offsets=(merged, total), errors=None)


def with_orbit_applied(
    spin: Ephemeris, orbit: BinaryOrbit, gti: np.ndarray, mjdref: float
) -> Ephemeris:
    """An ephemeris for times that still hold the orbit: its delay becomes offsets."""
    if mjdref == 0:
        raise InvalidArgumentError("these events have no mjdref, so their orbital phase is unknown")

    def offset(time: np.ndarray) -> np.ndarray:
        return cycles(spin, time - orbit.delay(time, mjdref=mjdref)) - cycles(spin, time)

    span = np.ptp(gti)
    count = math.ceil(16 * max(span / (86400 * orbit.period), 1))
    while count <= MAX_KNOTS // 2:
        # A natural spline is straight at its ends, so these lie well outside the good time.
        time = gti[0, 0] + span / count * np.arange(-4, count + 5)
        applied = with_offsets(spin, time, offset)
        between = time[4:-5] + span / count / 2
        missed = cycles(applied, between) - cycles(spin, between) - offset(between)
        if np.abs(missed).max() < _TOLERANCE:
            return applied
        count *= 2
    raise InvalidArgumentError(
        f"these events span too many turns of {orbit!r}; take it out with events.deorbit first"
    )


def packed(spin: Ephemeris) -> dict[str, Any]:
    """All that an ephemeris holds, in plain types."""
    position = None
    if spin.position is not None:
        position = list(checks.sky_position("position", spin.position))
    return as_settings(spin) | {
        "mjdref": spin.mjdref,
        "orbit": spin.orbit and dataclasses.asdict(spin.orbit),
        "position": position,
        "errors": spin.errors and dict(spin.errors),
    }


def unpacked(stored: dict[str, Any]) -> Ephemeris:
    """The inverse of `packed`."""
    orbit = stored["orbit"] and BinaryOrbit(**stored["orbit"])
    position = stored["position"] and tuple(stored["position"])
    arguments: dict[str, Any] = stored | {"orbit": orbit, "position": position}
    return Ephemeris(**arguments)
