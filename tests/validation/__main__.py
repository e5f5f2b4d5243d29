"""Rerun the statistical checks at length: ``python -m tests.validation [NAME ...]``."""

import os
import sys

os.environ["NUMBA_NUM_THREADS"] = "1"  # the trials themselves run side by side

from .. import forward
from . import angle_bands, harness, lag_spectra, simulations

TRIALS = {
    angle_bands.dead_time: 200,
    angle_bands.cen_x3_shuffled: 2000,
    angle_bands.faint_bands: 2000,
    angle_bands.spurious: 400,
    lag_spectra.pulls: 1000,
    lag_spectra.hard_pulls: 1000,
    lag_spectra.energy_lags: 1000,
    lag_spectra.nulls: 2000,
    lag_spectra.cen_x3_null: 50_000,
    lag_spectra.coverage: 2000,
    lag_spectra.gain: 200,
    simulations.her_x1: 60,
    simulations.scenarios: 6,
    simulations.planning: 1000,
}


def main(names):
    known = {check.__name__: check for check in TRIALS}
    if unknown := set(names) - set(known):
        sys.exit(f"no check named {', '.join(unknown)}; choose from {', '.join(known)}")
    harness.PROCESSES = os.cpu_count() if sys.platform == "linux" else 1
    print("| Check | Trials | Found | Passes |\n|---|---|---|---|")
    failed = False
    for name in names or known:
        if "cen_x3" in name and forward.DATA is None:
            print(f"| {name} | 0 | skipped: STINGRAY_POLARIMETRY_DATA is not set | |")
            continue
        for row in known[name](TRIALS[known[name]]):
            print(
                f"| {row.check} | {row.trials:,} | {row.found} | {'yes' if row.ok else 'NO'} |",
                flush=True,
            )
            failed |= not row.ok
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
