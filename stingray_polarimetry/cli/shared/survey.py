"""One lag spectrum for each of many observations, here or on a Dask cluster, saved as it ends."""

import contextlib
import hashlib
import io
import json
import os
import re
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..._version import __version__
from ...caveats import held, warn
from ...events.eventlist import PolarimetricEventList
from ...exceptions import InvalidArgumentError, PolarimetryError
from ...lags.spectrum import PolarimetricLagSpectrum
from ...storage.results import in_words
from . import inputs

Analysis = Callable[[Namespace, PolarimetricEventList], PolarimetricLagSpectrum]
# Options that do not change an observation's result, and so need no rerun.
_NOT_SETTINGS = (
    "files",
    "outfile",
    "name",
    "scheduler",
    "loglevel",
    "debug",
    "silent",
    "confidence",
    "xspec",
    "seed",
)
_MAY_BE_FILES = ("region", "background", "gti", "modfactor", "rmf", "orbit", "ephem", "deorbit_par")
_DATA_FILE = re.compile(r"\.(fits|gz|evt|nc|p|rmf)$")
_CONNECT_SECONDS = 15
# Output and warnings belong to a whole process, and one observation uses all its cores anyway.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """What comes back from one observation."""

    result: PolarimetricLagSpectrum | None
    messages: list[str]  # its warnings, or why it failed


def analyse(analysis: Analysis, options: Namespace) -> Outcome:
    """One task. Whatever goes wrong comes back as text, so that it cannot stop the others."""
    with (
        _ONE_AT_A_TIME,
        warnings.catch_warnings(action="ignore"),
        held() as said,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        try:
            result = analysis(options, inputs.load_events(options))
        except Exception as error:
            kind = "" if isinstance(error, PolarimetryError) else f"{type(error).__name__}: "
            return Outcome(None, [f"{kind}{error}"])
    return Outcome(result, [caveat.message for caveat in said])


def _task_options(options: Namespace, observation: Path) -> Namespace:
    """With full paths, since a worker has its own working folder."""

    def full(word: str | None) -> str | None:
        path = Path(word or "").expanduser()
        return str(path.resolve()) if word and path.exists() else word

    own: dict[str, Any] = vars(options) | {"files": [str(observation)], "silent": True}
    for name in _MAY_BE_FILES:
        own[name] = list(map(full, own[name])) if isinstance(own[name], list) else full(own[name])
    return Namespace(**own)


def _input_files(task: Namespace) -> list[Path]:
    """The files that a task's options name, and the data files in any folder that they name."""
    files = []
    for name in ("files", *_MAY_BE_FILES):
        value = getattr(task, name) or []
        for path in map(Path, value if isinstance(value, list) else [value]):
            if path.is_dir():
                files += [one for one in path.rglob("*") if _DATA_FILE.search(one.name.lower())]
            else:
                files.append(path)
    return sorted(path for path in files if path.is_file())


def _key(task: Namespace) -> str:
    """A hash that changes with the settings, the package, and the size or date of any input."""
    settings = {name: value for name, value in vars(task).items() if name not in _NOT_SETTINGS}
    stamps = [
        (str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in _input_files(task)
    ]
    text = json.dumps([__version__, os.environ.get("CALDB"), settings, stamps], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _is_done(path: Path, key: str) -> bool:
    try:
        return PolarimetricLagSpectrum.read(path).provenance.get("survey_key") == key
    except PolarimetryError:
        return False


def _on_cluster(
    address: str, analysis: Analysis, tasks: dict[Path, Namespace]
) -> Iterator[tuple[Path, Outcome]]:
    """Each observation and its outcome, in the order in which they end."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InvalidArgumentError(
            "--scheduler needs Dask; pip install 'stingray_polarimetry[dask]'"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InvalidArgumentError(
            f"cannot reach a Dask scheduler at {address}: {error}"
        ) from error
    with client:
        if not client.nthreads():
            warn("no_workers", "the cluster has no workers yet; waiting for some")
        futures = {
            client.submit(analyse, analysis, task, pure=False): path for path, task in tasks.items()
        }
        for future in as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # such as a task that has killed several workers
                outcome = Outcome(None, [f"{type(error).__name__}: {error}"])
            yield futures[future], outcome
            future.release()


def run_survey(
    options: Namespace, analysis: Analysis, folder: Path
) -> tuple[list[Path], list[str]]:
    """The files of the results, in the order of the inputs, and the observations that failed."""
    observations = [Path(name).expanduser().resolve() for name in options.files]
    if twice := {str(one) for one in observations if observations.count(one) > 1}:
        raise InvalidArgumentError(f"the same observation is given twice: {', '.join(twice)}")
    folder.mkdir(exist_ok=True)
    saved = {
        one: folder / f"{one.name[:100]}-{hashlib.sha256(bytes(one)).hexdigest()[:8]}.ecsv"
        for one in observations
    }
    tasks = {one: _task_options(options, one) for one in observations}
    keys = {one: _key(task) for one, task in tasks.items()}
    for one in observations:
        if _is_done(saved[one], keys[one]):
            print(f"{one}: already done")
            del tasks[one]
    if options.scheduler and tasks:
        outcomes = _on_cluster(options.scheduler, analysis, tasks)
    else:
        outcomes = ((one, analyse(analysis, task)) for one, task in tasks.items())
    failed = []
    for one, (result, messages) in outcomes:
        label = f"{one} failed" if result is None else str(one)
        for message in messages:
            warn("observation_warned", f"{label}: {message}")
        if result is None:
            failed.append(one)
            continue
        result.provenance |= {"survey_key": keys[one], "warnings": messages}
        result.write(saved[one])
        print(f"{one}: {in_words(result)}", flush=True)
    return [saved[one] for one in observations if one not in failed], sorted(map(str, failed))
