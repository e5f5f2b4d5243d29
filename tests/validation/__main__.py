"""Rerun the statistical checks at length: ``python -m tests.validation [--write] [NAME ...]``."""

import argparse
import os
import sys

os.environ["NUMBA_NUM_THREADS"] = "1"  # the trials themselves run side by side

from .. import forward
from . import harness, page
from .checks import ON_FLIGHT_DATA, TRIALS


def main():
    known = {check.__name__: check for check in TRIALS}
    parser = argparse.ArgumentParser(prog="python -m tests.validation")
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, every check")
    parser.add_argument("--write", action="store_true", help="put the rows in docs/validation.md")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no check named {', '.join(unknown)}; choose from {', '.join(known)}")
    names = options.names or list(known)
    if options.write and (absent := set(names) - set(page.names_in(page.PATH.read_text("utf-8")))):
        parser.error(f"docs/validation.md has no row for {', '.join(sorted(absent))}; add one")
    harness.PROCESSES = os.cpu_count() if sys.platform == "linux" else 1
    print(page.HEADER)
    failed = False
    for name in names:
        check = known[name]
        if check in ON_FLIGHT_DATA and forward.DATA is None:
            print(f"| Skipped: STINGRAY_POLARIMETRY_DATA is not set | 0 | | `{name}` |")
            continue
        rows = list(check(TRIALS[check]))
        print(page.table_rows(name, rows), end="", flush=True)
        if options.write:  # after each check, so that an interrupted run keeps what it found
            page.PATH.write_text(page.with_rows(page.PATH.read_text("utf-8"), name, rows), "utf-8")
        failed |= not all(row.ok for row in rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
