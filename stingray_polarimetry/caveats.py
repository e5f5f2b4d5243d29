"""Warnings that have a code, and that stay with the result that they are about.

Every warning of the package goes through `warn`. A result that is made under `with_caveats` keeps
those given on the way, whatever the user's warning filters are.
"""

import functools
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeVar

from .exceptions import PolarimetryWarning

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = str(Path(__file__).parent)


@dataclass(frozen=True)
class Caveat:
    """A reason to doubt a result, or to explain a gap in it.

    Attributes
    ----------
    code : str
        Names the cause. The manual lists the codes, and later releases keep them.
    message : str
        The warning's text, which may be reworded.
    bands : tuple of int
        The rows of the result's table that it concerns. Empty if it is about the whole result.
    """

    code: str
    message: str
    bands: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.message


class _Audience(NamedTuple):
    """Who hears a warning that is given now."""

    lists: tuple[list[Caveat], ...]
    user: bool


_audience: ContextVar[_Audience | None] = ContextVar("audience", default=None)


def _present_audience() -> _Audience:
    return _audience.get() or _Audience(lists=(), user=True)


def warn(code: str, message: str, bands: Iterable[int] = ()) -> None:
    """Give a warning. ``bands`` are the rows of the result's table that it concerns."""
    repeat(Caveat(code, message, tuple(map(int, bands))))


def repeat(caveat: Caveat) -> None:
    """Give a caveat as a `PolarimetryWarning` that points at the user's own line."""
    audience = _present_audience()
    for heard in audience.lists:
        if caveat not in heard:
            heard.append(caveat)
    if not audience.user:
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(caveat.message, PolarimetryWarning, stacklevel=level)


@contextmanager
def _heard_by(audience: _Audience) -> Iterator[None]:
    token = _audience.set(audience)
    try:
        yield
    finally:
        _audience.reset(token)


@contextmanager
def held() -> Iterator[list[Caveat]]:
    """Gather the block's caveats in a list, and keep them from the user and from outer results."""
    heard: list[Caveat] = []
    with _heard_by(_Audience(lists=(heard,), user=False)):
        yield heard


@contextmanager
def ignoring(*codes: str) -> Iterator[None]:
    """Give the block's caveats when it ends, but for those of some codes."""
    heard: list[Caveat] = []
    try:
        with held() as heard:
            yield
    finally:
        for caveat in heard:
            if caveat.code not in codes:
                repeat(caveat)


def with_caveats(make: Callable[P, R]) -> Callable[P, R]:
    """Decorate a result's ``__init__``, or a function that returns one, to set its ``caveats``."""

    @functools.wraps(make)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        outer = _present_audience()
        heard: list[Caveat] = []
        with _heard_by(_Audience(lists=(*outer.lists, heard), user=outer.user)):
            answer = make(*args, **kwargs)
        result = args[0] if answer is None else answer
        vars(result)["caveats"] = tuple(heard)
        return answer

    return wrapper
