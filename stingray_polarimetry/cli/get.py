"""HENpolget: fetch observations from the archive."""

import shlex
from argparse import Namespace
from collections.abc import Sequence

from ..caveats import warn
from ..exceptions import InvalidFileError
from .shared.options import Parser
from .shared.running import run


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    parser = Parser(
        "HENpolget",
        "Fetch each observation's Level 2 files, orbit file and README into a folder named for\n"
        "its ObsID. A second run fetches only what is missing or newer.",
        "02250901",
        "02250901 02251001 -o data",
        "02004001 --level1",
    )
    add = parser.add_argument
    add("obsids", nargs="+", metavar="OBSID", help="eight digits")
    text = "where to make the observations' folders (default: here)"
    add("-o", "--outdir", default=".", metavar="FOLDER", help=text)
    add("--level1", action="store_true", help="also fetch Level 1, which runs to gigabytes")
    text = "a mirror's address, up to /obs (default: $STINGRAY_POLARIMETRY_ARCHIVE, or HEASARC)"
    add("--base-url", metavar="URL", help=text)
    return run(parser, _job, args)


def _job(options: Namespace) -> None:
    from ..ixpe.archive import observation

    obsids = list(dict.fromkeys(map(observation.checked_obsid, options.obsids)))
    failed = []
    for obsid in obsids:
        try:
            folder, n_fetched = observation.fetch_observation(
                obsid, options.outdir, options.level1, options.base_url, options.silent
            )
        except InvalidFileError as error:
            if len(obsids) == 1:
                raise
            warn("observation_warned", str(error))
            failed.append(obsid)
            continue
        print(observation.readme_of(folder), end="")
        fetched = {0: "already up to date", 1: "fetched 1 file"}
        print(f"{folder}: {fetched.get(n_fetched, f'fetched {n_fetched} files')}")
        if len(obsids) == 1:
            print(f"For a first look: HENpollook {shlex.quote(str(folder))}")
    if failed:
        raise InvalidFileError(f"not fetched: {', '.join(failed)}")
