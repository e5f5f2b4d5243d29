"""One result for each of many observations, here or on a Dask cluster, saved as it ends."""

import contextlib
import functools
import hashlib
import io
import re
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from ...campaign.inputs import KINDS
from ...campaign.stack import StackedAmplitudes, stack
from ...caveats import held, warn
from ...exceptions import InsufficientDataError, InvalidArgumentError, PolarimetryError
from ...lags.spectrum import PolarimetricLagSpectrum
from ...qpo.polarization import ComponentPolarization
from ...storage.results import in_words, read_any
from ...support.files import check_output, make_folder
from ..shared import printing
from ..shared.outputs import FILE_OPTIONS
from ..shared.running import report
from . import cluster, reruns

Loaded = TypeVar("Loaded")
Measured = PolarimetricLagSpectrum | ComponentPolarization
# They are left out of each observation's settings, so that a change measures nothing again.
_OF_THE_FIT = ("model", "fix", "prior", "tail", "emitter", "ring", "sense")
# Output and warnings belong to a whole process, and one observation uses all its cores anyway.
_ONE_AT_A_TIME = threading.Lock()


class Analysis(NamedTuple, Generic[Loaded]):
    """How to read one observation, and what to make of it. A cluster is sent both functions."""

    load: Callable[[Namespace], Loaded]
    measure: Callable[[Namespace, Loaded], Measured]


class Outcome(NamedTuple):
    """What comes back from one observation."""

    result: Measured | None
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
            result = analysis.measure(options, analysis.load(options))
        except Exception as error:
            return _failure(error)
    return Outcome(result, [caveat.message for caveat in said])


def _failure(error: Exception) -> Outcome:
    kind = "" if isinstance(error, PolarimetryError) else f"{type(error).__name__}: "
    return Outcome(None, [f"{kind}{error}"])


def _task_options(options: Namespace, observation: Path) -> Namespace:
    """With full paths, since a worker has its own working folder."""

    def full(word: str | None) -> str | None:
        path = Path(word or "").expanduser()
        return str(path.resolve()) if word and path.exists() else word

    own: dict[str, Any] = vars(options) | {"files": [str(observation)], "silent": True}
    for name in own.keys() & FILE_OPTIONS:
        own[name] = list(map(full, own[name])) if isinstance(own[name], list) else full(own[name])
    return Namespace(**own)


def _is_done(path: Path, key: str | None) -> bool:
    try:
        return reruns.is_current(read_any(path, KINDS).provenance, key)
    except PolarimetryError:
        return False


def _outcomes(
    address: str | None, analysis: Analysis, tasks: dict[Path, Namespace]
) -> Iterator[tuple[Path, Outcome]]:
    """Each observation and its outcome, from this process or from the cluster at ``address``."""
    work = functools.partial(analyse, analysis)
    if not (address and tasks):
        yield from ((observation, work(task)) for observation, task in tasks.items())
        return
    for observation, answer in cluster.run_tasks(address, work, tasks):
        yield observation, _failure(answer) if isinstance(answer, Exception) else answer


def _saved_name(observation: Path) -> str:
    """Readable, unique, and free of a pattern's stars and brackets."""
    readable = re.sub(r"[*?\[\]]", "_", observation.name[:50])
    return f"{readable}-{hashlib.sha256(bytes(observation)).hexdigest()[:8]}.ecsv"


def check_options(options: Namespace) -> None:
    """Those of a stack, before any long work."""
    if options.scheduler and not options.stack:
        raise InvalidArgumentError("--scheduler needs --stack")
    if options.stack and not options.files:
        raise InvalidArgumentError("--stack needs the observations' folders")


def run_stack(
    options: Namespace,
    analysis: Analysis,
    path: Path,
    finish: Callable[[StackedAmplitudes, list[Path]], None],
) -> None:
    """Measure every observation, and print their stack. ``finish`` gets it, and their files."""
    measuring = {name: value for name, value in vars(options).items() if name not in _OF_THE_FIT}
    folder = path.with_name(f"{path.stem}_parts")
    saved, failed = _run_survey(Namespace(**measuring), analysis, folder)
    if saved:
        stacked = stack(saved)
        stacked.provenance["failed"] = failed
        print()
        report("Stack", f"{len(saved)} of {len(options.files)} observations\n")
        printing.rows(stacked.to_table(confidence=options.confidence), options.confidence)
        report("Agreement", in_words(stacked.null_test()))
        printing.verdict(stacked)
        finish(stacked, saved)
    if failed:
        raise InsufficientDataError(
            f"{len(failed)} of the {len(options.files)} observations failed, and are not in the "
            f"stack: {', '.join(failed)}"
        )


def _run_survey(
    options: Namespace, analysis: Analysis, folder: Path
) -> tuple[list[Path], list[str]]:
    """The files of the results, in the order of the inputs, and the observations that failed."""
    observations = [Path(name).expanduser().resolve() for name in options.files]
    if twice := {str(one) for one in observations if observations.count(one) > 1}:
        raise InvalidArgumentError(f"the same observation is given twice: {', '.join(twice)}")
    make_folder(folder)
    saved = {one: folder / _saved_name(one) for one in observations}
    for path in saved.values():
        check_output(path)
    tasks = {one: _task_options(options, one) for one in observations}
    keys = {one: reruns.key_of(task) for one, task in tasks.items()}
    for one in observations:
        if _is_done(saved[one], keys[one]):
            print(f"{one}: already done")
            del tasks[one]
    failed = []
    for one, (result, messages) in _outcomes(options.scheduler, analysis, tasks):
        label = f"{one} failed" if result is None else str(one)
        for message in messages:
            warn("observation_warned", f"{label}: {message}")
        if result is None:
            failed.append(one)
            continue
        result.provenance |= reruns.stamp(result.provenance, keys[one]) | {"warnings": messages}
        result.write(saved[one])
        print(f"{one}: {in_words(result)}", flush=True)
    return [saved[one] for one in observations if one not in failed], sorted(map(str, failed))
