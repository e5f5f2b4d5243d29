"""HENpollevel15: Level 1.5 files for an observation's folder."""

from argparse import Namespace
from collections.abc import Sequence

from .shared.options import Parser
from .shared.outputs import output_path, save
from .shared.running import run


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpollevel15",
        "Add each event's true sky angle and spurious term to copies of the Level 2 files,\n"
        "from the Level 1 files and the maps in $CALDB. If a check fails, nothing is written.",
        "02004001",
        "02004001 --spmod maps/ --outdir level15 -o checks.ecsv",
    )
    parser.add_output("the report of the checks, .ecsv or .fits")
    add = parser.add_argument
    add("files", nargs="+", help="an observation's folder, or its Level 2 files")
    add("--level1", nargs="+", metavar="PATH", help="Level 1 files or folders (default: event_l1)")
    add("--spmod", nargs="+", metavar="PATH", help="maps, or folders of them (default: in $CALDB)")
    add("--outdir", metavar="FOLDER", help="for the new files (default: beside the Level 2 ones)")
    add("--tolerance", type=float, default=1e-4, help="of the quality test (default 1e-4)")
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from ..ixpe.level15.make import make_level15_folder

    path = output_path(options)
    report = make_level15_folder(
        options.files,
        level1=options.level1,
        spmod=options.spmod,
        outdir=options.outdir,
        tolerance=options.tolerance,
        silent=options.silent,
    )
    print(report.summary(), end="\n\n")
    for written in report.outfiles:
        print(f"Wrote {written}")
    save(options, path, report, {"": report.plot})
