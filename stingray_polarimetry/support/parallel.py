"""Compile kernels, and run them on all cores with a progress bar.

Kernels release the GIL and run in a pool of threads. Callers cut their work into pieces that do
not depend on the number of threads, and add the answers in order, so neither does the result.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import Any, Self, TypeVar

import numba
import numpy as np
from numpy.typing import DTypeLike
from tqdm import tqdm

T = TypeVar("T")
R = TypeVar("R")

PROGRESS_DELAY = 2.0  # seconds before a bar appears
CHUNK = 1 << 18  # events in one piece of work: enough to outweigh handing it to a thread


def _compile(function: Callable[..., R], **options: object) -> Callable[..., R]:
    options.update(nogil=True, error_model="numpy")
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**options)(function)
    if compiled is not function:  # it is, under NUMBA_DISABLE_JIT
        _remove_stale_index(function, Path(compiled.stats.cache_path))
    return compiled


def _remove_stale_index(function: Callable[..., object], cache: Path) -> None:
    """Delete a kernel's index in numba's cache if its source has changed since.

    pip leaves the cache behind in an upgrade. numba unpickles an index before it looks at the date,
    and so fails on one that names a class that has moved.
    """
    source = Path(function.__code__.co_filename)
    with contextlib.suppress(OSError):  # another process was first
        for index in cache.glob(f"{source.stem}.{function.__qualname__}-*.nbi"):
            if index.stat().st_mtime <= source.stat().st_mtime:
                index.unlink()


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile with exact IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile with leave to reorder sums, which lets them vectorise."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def inline(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a function of numbers into its callers. Arrays would cost a reference count."""
    return _compile(function, inline="always")


class Progress:
    """A bar that shows only for long work. Once it is closed, workers that report to it stop."""

    def __init__(self, total: float, label: str, silent: bool) -> None:
        self._closed = False
        self._bar = tqdm(
            total=total,
            desc=label,
            disable=silent,
            delay=PROGRESS_DELAY,
            leave=False,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        )

    def advance(self, amount: float = 1) -> None:
        if self._closed:
            raise CancelledError
        self._bar.update(amount)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed = True
        self._bar.close()


class Scratch(threading.local):
    """Arrays that each thread keeps between pieces, since fresh pages cost more than the sums."""

    def array(self, name: str, size: int, dtype: DTypeLike) -> np.ndarray:
        """``size`` elements with any contents, valid until this thread asks for ``name`` again."""
        if name not in vars(self) or vars(self)[name].size < size:
            vars(self)[name] = np.empty(size + size // 8, dtype)
        return vars(self)[name][:size]


def _thread_count() -> int:
    """numba's. Asking it outright would start its own threads, after which a forked child dies."""
    try:
        numba.threading_layer()
    except ValueError:  # they have not started, so nobody has set their number
        return numba.config.NUMBA_NUM_THREADS
    return numba.get_num_threads()


def map_ordered(work: Callable[[T], R], pieces: Sequence[T]) -> Iterator[R]:
    """``map`` on numba's number of threads, holding only a few answers at a time."""
    n_threads = min(_thread_count(), len(pieces))
    if n_threads <= 1:
        yield from map(work, pieces)
        return
    pool = ThreadPoolExecutor(n_threads)
    pending: deque[Future[R]] = deque()
    try:
        for piece in pieces:
            pending.append(pool.submit(copy_context().run, work, piece))
            if len(pending) > n_threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def map_with_progress(
    work: Callable[[T], R], pieces: Sequence[T], label: str, silent: bool
) -> Iterator[R]:
    """`map_ordered` under a progress bar."""
    with Progress(len(pieces), label, silent) as progress:
        for answer in map_ordered(work, pieces):
            progress.advance()
            yield answer


def for_each_chunk(work: Callable[[slice], object], size: int) -> None:
    """Run ``work`` for its side effects on every chunk of ``size`` elements."""
    deque(map_ordered(work, chunks(0, size)), maxlen=0)


def chunks(start: int, stop: int, size: int = CHUNK) -> list[slice]:
    """Slices that cover a range."""
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def add_up(answers: Iterable[Iterable[Any]]) -> list[Any]:
    """Add tuples of arrays, in order, into the first of them."""
    iterator = iter(answers)
    totals = list(next(iterator))
    for answer in iterator:
        for index, part in enumerate(answer):
            totals[index] += part
    return totals
