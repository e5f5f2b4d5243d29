"""Run a command: one line for each error and warning, and outputs whole or not at all."""

import atexit
import gc
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence

from ...exceptions import PolarimetryError, PolarimetryWarning
from .options import Parser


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


def report(label: str, text: object) -> None:
    """One line of results. With no label, it continues the line above."""
    heading = f"{label}:" if label else ""
    print(f"{heading:<13}{text}")
