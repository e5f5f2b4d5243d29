"""Rerun the statistical checks at length: ``python -m tests.validation [NAME ...]``."""

import os
import sys

os.environ["NUMBA_NUM_THREADS"] = "1"  # the trials themselves run side by side

from .. import forward
from . import harness
from .checks import ON_FLIGHT_DATA, TRIALS


def main(names):
    known = {check.__name__: check for check in TRIALS}
    if unknown := set(names) - set(known):
        sys.exit(f"no check named {', '.join(unknown)}; choose from {', '.join(known)}")
    harness.PROCESSES = os.cpu_count() if sys.platform == "linux" else 1
    print("| Check | Trials | Found | Passes |\n|---|---|---|---|")
    failed = False
    for name in names or known:
        check = known[name]
        if check in ON_FLIGHT_DATA and forward.DATA is None:
            print(f"| {name} | 0 | skipped: STINGRAY_POLARIMETRY_DATA is not set | |")
            continue
        for row in check(TRIALS[check]):
            print(
                f"| {row.check} | {row.trials:,} | {row.found} | {'yes' if row.ok else 'NO'} |",
                flush=True,
            )
            failed |= not row.ok
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
