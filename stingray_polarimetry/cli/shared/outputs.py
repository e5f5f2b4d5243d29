"""What a command writes: a result, its figures and any LaTeX, all whole or not at all."""

import os
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ...exceptions import InvalidArgumentError
from ...support.files import check_output, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...journal.table import Printable
    from ...support.plotting import Drawn

Draw = Callable[[], "Figure | Drawn"]

FIGURES = (".png", ".pdf", ".svg")
_WIDE = 6  # inches: wider than any figure for one column
TABLES = (".ecsv", ".fits")
# The options, besides the event files, whose words can name a file.
FILE_OPTIONS = frozenset(
    [
        "region",
        "background",
        "gti",
        "modfactor",
        "rmf",
        "arf",
        "mrf",
        "orbit",
        "ephem",
        "deorbit_par",
        "par",
        "reference",
        "level1",
        "spmod",
    ]
)


class Saved(Protocol):
    """A result, or an event list."""

    @property
    def provenance(self) -> dict[str, Any]: ...

    def write(self, filename: Path) -> None: ...


def output_path(options: Namespace, suffixes: Sequence[str] = TABLES) -> Path:
    """Where the result will go, checked before any long work.

    An output that is named as a figure sets ``options.figure_suffix``, and the result goes beside.
    """
    path = Path(options.outfile or options.name).expanduser()
    options.figure_suffix = path.suffix.lower() if path.suffix.lower() in FIGURES else ".png"
    if path.suffix.lower() in FIGURES or not (path.suffix or path.is_dir()):
        path = path.with_suffix(suffixes[0])
    check_output(path, named_files(options))
    if path.suffix not in suffixes:
        raise InvalidArgumentError(
            f"the output {path} must end in {' or '.join(suffixes)}; or for the figure, in "
            f"{' or '.join(FIGURES)}"
        )
    check_outputs(options, path)
    return path


def beside(path: Path, what: str) -> Path:
    """Where a further result goes, beside the main one at ``path``."""
    return path.with_stem(f"{path.stem}_{what}")


def check_outputs(options: Namespace, path: Path) -> None:
    """Refuse a result, its figure or its LaTeX, if it could not be saved."""
    outputs = [path, path.with_suffix(options.figure_suffix)]
    if options.latex:
        outputs.append(path.with_suffix(".tex"))
    for output in outputs:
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
    options: Namespace,
    path: Path,
    result: Saved,
    figures: Mapping[str, Draw],
    overview: Draw | None = None,
    *,
    more_latex: Sequence["Printable"] = (),
    gap: bool = True,
) -> None:
    """Write a result with its figures, and say so, after an empty line if ``gap``.

    Each of the ``figures`` suits one column of a journal, and is named for its key; the main one's
    is empty. A PNG is for the screen, and holds the ``overview`` of them all instead.
    """
    from ...storage.tables import input_files

    if options.figure_suffix == ".png":
        figures = {"": overview or figures[""]}
    inputs = input_files(result.provenance)
    written = [path]
    with ExitStack() as outputs:
        for name, draw in figures.items():
            written.append(
                (beside(path, name) if name else path).with_suffix(options.figure_suffix)
            )
            save_figure(draw, outputs.enter_context(replacing(written[-1], inputs)))
        if options.latex and (text := _latex(options, [result, *more_latex])):
            written.append(path.with_suffix(".tex"))
            outputs.enter_context(replacing(written[-1], inputs)).write_text(text, "ascii")
        _write(options, result, path)
    if gap:
        print()
    print(f"Wrote {', '.join(map(str, written[:-1]))} and {written[-1]}")
    if options.latex and written[-1].suffix != ".tex":
        print(f"{path} has no table for a journal, so there is no LaTeX for it")


def save_figure(draw: Draw, path: Path) -> None:
    """Draw, write and close."""
    import matplotlib.pyplot as plt

    from ...support.plotting import figure_of

    figure = figure_of(draw())
    try:
        # Journals ask for real fonts, and editors for text that is still text.
        with plt.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
            is_for_screen = path.suffix == ".png" and figure.get_figwidth() > _WIDE
            figure.savefig(path, dpi=150 if is_for_screen else 250)
    finally:
        plt.close(figure)


def _write(options: Namespace, result: Saved, path: Path) -> None:
    from ...lags.incoherent import StokesPowerspectrum
    from ...lags.result import AmplitudeResult
    from ...storage.results import write_with_table

    if isinstance(result, AmplitudeResult | StokesPowerspectrum):
        write_with_table(result, result.to_table(confidence=options.confidence), path)
    else:
        result.write(path)


def _latex(options: Namespace, results: Sequence[object]) -> str:
    from ...journal.table import Printable, PrintableWithLimits

    tables = []
    for result in results:
        if isinstance(result, PrintableWithLimits):
            tables.append(result.to_latex(confidence=options.confidence))
        elif isinstance(result, Printable):
            tables.append(result.to_latex())
    return "\n".join(tables)
