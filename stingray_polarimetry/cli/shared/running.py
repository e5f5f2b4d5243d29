"""Run a command: one line for each error and warning, and outputs whole or not at all."""

import atexit
import gc
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...exceptions import InvalidArgumentError, PolarimetryError, PolarimetryWarning
from ...support.files import check_output, replacing
from .options import Parser

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...support.plotting import Drawn

TABLES = (".ecsv", ".fits")
# The options, besides the event files, whose words can name a file.
FILE_OPTIONS = frozenset(
    [
        "region",
        "background",
        "gti",
        "modfactor",
        "rmf",
        "orbit",
        "ephem",
        "deorbit_par",
        "par",
        "reference",
        "level1",
        "spmod",
    ]
)


def run(parser: Parser, job: Callable[[Namespace], None], args: Sequence[str] | None) -> int:
    """Parse, do the job, and give the exit status."""
    words = sys.argv[1:] if args is None else args
    options = parser.parse_intermixed_args(parser.with_old_abbreviations(words))
    if args is None:  # the process is ours, and the collector would sweep the imports many times
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    options.name = parser.prog.removeprefix("HEN")  # of the output, by default
    if getattr(options, "demo", False):
        options.name += "_demo"
    level = logging.getLevelName("DEBUG" if options.debug else options.loglevel)
    shown = set()

    def say(kind: str, message: object) -> None:
        """Print an error or a warning on one line, and only once."""
        line = f"{parser.prog}: {kind}: {' '.join(str(message).split())}"
        if line not in shown:
            shown.add(line)
            sys.stdout.flush()
            print(line, file=sys.stderr)

    def show(message: Warning | str, category: type, *args: object, **kwargs: object) -> None:
        """Our own warnings show by default, and those of other packages from INFO down."""
        if level <= (logging.WARNING if category is PolarimetryWarning else logging.INFO):
            say("warning", message)

    if hasattr(sys.stdout, "reconfigure"):  # a terminal or pipe may not have ± or ²
        sys.stdout.reconfigure(errors="backslashreplace")
    os.environ.setdefault("MPLBACKEND", "Agg")
    disabled = logging.root.manager.disable
    logging.disable(level - 1)
    try:
        import astropy  # noqa: F401  (it installs its own showwarning when first imported)

        with warnings.catch_warnings(action="always", category=PolarimetryWarning):
            warnings.showwarning = show
            job(options)
    except (PolarimetryError, OSError, MemoryError) as error:
        if options.debug:
            raise
        say("error", "out of memory" if isinstance(error, MemoryError) else error)
        return 1
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    finally:
        logging.disable(disabled)
    return 0


def output_path(options: Namespace, suffixes: Sequence[str] = TABLES) -> Path:
    """Where the result will go, checked before any long work."""
    path = Path(options.outfile or options.name).expanduser()
    if not (path.suffix or path.is_dir()):
        path = path.with_suffix(suffixes[0])
    inputs = named_files(options)
    check_output(path, inputs)
    if path.suffix not in suffixes:
        raise InvalidArgumentError(f"the output {path} must end in {' or '.join(suffixes)}")
    if path.suffix not in (".html", ".htm"):  # a page holds its own figures
        check_output(path.with_suffix(".png"), inputs)
    return path


def beside(path: Path, what: str) -> Path:
    """Where a further result goes, beside the main one at ``path``."""
    return path.with_stem(f"{path.stem}_{what}")


def check_outputs(options: Namespace, path: Path) -> None:
    """Refuse a further result, or its figure, that could not be saved."""
    for output in (path, path.with_suffix(".png")):
        check_output(output, named_files(options))


def named_files(options: Namespace) -> list[Path]:
    """The files and folders that exist, among those that the options name as inputs."""
    found = []
    for name in ("files", *sorted(FILE_OPTIONS)):
        value = getattr(options, name, None)
        for word in value if isinstance(value, list | tuple) else [value]:
            if isinstance(word, str) and word and os.path.exists(Path(word).expanduser()):  # noqa: PTH110
                found.append(Path(word).expanduser())
    return found


def save(
    path: Path,
    write: Callable[[Path], None],
    drawn: "Figure | Drawn",
    provenance: dict[str, Any],
    gap: bool = True,
) -> None:
    """Write a result and its figure, and say so, after an empty line if ``gap``."""
    import matplotlib.pyplot as plt

    from ...storage.tables import input_files
    from ...support.plotting import figure_of

    figure = figure_of(drawn)
    picture = path.with_suffix(".png")
    try:
        with replacing(picture, input_files(provenance)) as scratch:
            figure.savefig(scratch, dpi=150)
            write(path)
    finally:
        plt.close(figure)
    if gap:
        print()
    print(f"Wrote {path} and {picture}")


def report(label: str, text: object) -> None:
    """One line of results. With no label, it continues the line above."""
    heading = f"{label}:" if label else ""
    print(f"{heading:<13}{text}")
