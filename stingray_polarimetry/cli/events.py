"""HENpolevents: select, correct the times, and save as a HENDRICS event file."""

from argparse import Namespace
from collections.abc import Sequence

from .shared.options import Parser
from .shared.outputs import output_path, save
from .shared.running import run


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolevents",
        "Select an observation's events, correct their times, and save them in one file\n"
        "that both HENDRICS and the other HENpol commands open.",
        "01006501 --radius 60 --barycenter -o cen_ev.nc",
    )
    parser.add_output("the event file: HENDRICS' .nc or .p, or .fits or .ecsv")
    parser.add_events()
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from hendrics.io import HEN_FILE_EXTENSION

    from ..events.io.files import require_netcdf
    from .shared import inputs

    # The default comes first, and is whichever of .nc and .p HENDRICS itself would write.
    suffixes = list(dict.fromkeys([HEN_FILE_EXTENSION, ".nc", ".p", ".fits", ".ecsv"]))
    path = output_path(options, suffixes)
    require_netcdf(path)
    events = inputs.load_events(options)
    save(options, path, events, {"": events.peek})
