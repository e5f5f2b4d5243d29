"""Run tasks on a Dask cluster, once it is known to answer and to have this release."""

import asyncio
import pkgutil
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeVar

from ..._version import __version__
from ...caveats import warn
from ...exceptions import InvalidArgumentError

if TYPE_CHECKING:
    from distributed import Client

K = TypeVar("K")
R = TypeVar("R")

_CONNECT_SECONDS = 5
_OUR_VERSION = "stingray_polarimetry:__version__"


def check_reachable(address: str) -> None:
    """Refuse an address at which no scheduler answers."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InvalidArgumentError(
            "--scheduler needs Dask; pip install 'stingray_polarimetry[dask]'"
        ) from error

    async def greet() -> None:
        async with Client(address, asynchronous=True, set_as_default=False):
            pass

    # Dask's own timeout does not cover a server that accepts the connection and then says nothing.
    try:
        asyncio.run(asyncio.wait_for(greet(), _CONNECT_SECONDS))
    except Exception as error:  # another kind of server can cause any error
        cause = str(error) or f"no answer in {_CONNECT_SECONDS} s"
        raise InvalidArgumentError(
            f"cannot reach a Dask scheduler at {address} ({cause}); give the scheduler's own "
            "address, usually at port 8786, and not its dashboard's"
        ) from error


def _check_versions(client: "Client") -> None:
    """The scheduler unpickles each task, so it needs the package just as the workers do."""
    try:
        on_scheduler = client.run_on_scheduler(pkgutil.resolve_name, _OUR_VERSION)
    except (ImportError, AttributeError) as error:
        on_scheduler = error
    on_workers = client.run(pkgutil.resolve_name, _OUR_VERSION, on_error="return")
    found = {"the scheduler": on_scheduler}
    found |= {f"the worker at {address}": version for address, version in on_workers.items()}
    for where, version in found.items():
        if version != __version__:
            has = f"version {version}" if isinstance(version, str) else "none"
            raise InvalidArgumentError(
                f"the cluster needs stingray_polarimetry {__version__} everywhere, but {where} "
                f"has {has}"
            )


def _on_worker(version: str, work: Callable[[Namespace], R], task: Namespace) -> R:
    """A worker may join after the others were checked."""
    if version != __version__:
        raise InvalidArgumentError(f"a worker has version {__version__}, and not {version}")
    return work(task)


def run_tasks(
    address: str, work: Callable[[Namespace], R], tasks: Mapping[K, Namespace]
) -> Iterator[tuple[K, R | Exception]]:
    """Each task's key and its answer or error, in the order in which they end."""
    check_reachable(address)
    from distributed import Client, as_completed

    with Client(address, timeout=3 * _CONNECT_SECONDS, set_as_default=False) as client:
        _check_versions(client)
        if not client.nthreads():
            warn("no_workers", "the cluster has no workers yet; waiting for some")
        futures = {
            client.submit(_on_worker, __version__, work, task, pure=False): key
            for key, task in tasks.items()
        }
        for future in as_completed(list(futures), loop=client.loop):
            try:
                answer = future.result()
            except Exception as error:  # such as a task that has killed several workers
                answer = error
            yield futures[future], answer
            future.release()
