"""The format version, and the steps that bring an older state up to it."""

from collections.abc import Callable
from typing import Any

from ..exceptions import InvalidFileError

FORMAT_VERSION = 1
State = dict[str, Any]

# By kind and version: the step from that version's state to the next one's.
_STEPS: dict[tuple[str, int], Callable[[State], State]] = {}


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
