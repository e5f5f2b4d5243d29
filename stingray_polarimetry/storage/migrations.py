"""The format version, and the steps that bring an older state up to it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..exceptions import InvalidFileError

FORMAT_VERSION = 2
State = dict[str, Any]


def _profile_has_null_errors(state: State) -> State:
    good, noise = np.isfinite(state["q_err"]), state["_noise"]
    shares = (state["q_err"] ** 2 + state["u_err"] ** 2)[good] / (2 * noise[good] ** 2)
    shrink = np.sqrt(np.median(shares)) if good.any() else np.nan
    return state | {"_null_err": np.where(good, shrink * noise, np.nan)}


# By kind and version: the step from that version's state to the next one's.
_STEPS: dict[tuple[str, int], Callable[[State], State]] = {
    ("PulseProfile", 1): _profile_has_null_errors,
}


def check_version(name: object, version: int) -> None:
    """Refuse a file from a later release."""
    if version > FORMAT_VERSION:
        raise InvalidFileError(
            f"{name} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade stingray_polarimetry"
        )


def upgrade(kind: str, state: State, version: int) -> State:
    """A state that was written in format ``version``, as `schema` has it today."""
    for old in range(version, FORMAT_VERSION):
        if step := _STEPS.get((kind, old)):
            state = step(state)
    return state
