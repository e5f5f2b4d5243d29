"""Run the comparisons side by side: ``python -m tests.benchmarks [NAME ...]``."""

import sys
import warnings

from . import (
    analyses,
    commands,
    downloads,
    physical,
    pulses,
    reading,
    releases,
    simulations,
    spectra,
    stokes_spectra,
    walks,
)

BENCHMARKS = [
    spectra.spectra,
    spectra.many_bands,
    spectra.band_widths,
    spectra.fine_bins,
    spectra.scaling,
    analyses.components,
    analyses.components_with_soft_photons,
    analyses.geometry,
    analyses.joint_fit,
    analyses.fit_memory,
    physical.precession,
    walks.walk_as_null,
    walks.long_walk,
    pulses.slow_search,
    pulses.default_search,
    pulses.pulse_in_first_look,
    analyses.incoherent,
    releases.last_release,
    simulations.sampler,
    simulations.study,
    reading.level2,
    reading.level1,
    reading.fold,
    reading.time_bins,
    stokes_spectra.phase_spectra,
    downloads.download,
    spectra.start_up,
    commands.page,
    commands.checks_in_page,
    commands.cold_start,
]


def main(names):
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(known)}")
    warnings.simplefilter("ignore")
    print("| Work | Measured |\n|---|---|")
    for name in names or known:
        for row in known[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
