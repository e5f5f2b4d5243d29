"""ixpeobssim's PD comes back in every band once the energy resolution is allowed for."""

import importlib.util
import tempfile
from pathlib import Path

import numpy as np

import stingray_polarimetry as sp

from .. import obssim
from .harness import Row

EDGES = [2, 2.5, 3, 4, 6, 8]
CASES = {
    "unweighted": ("ixpe:obssim20240101:v13", False),
    "weighted": ("ixpe:obssim20240101_alpha075:v13", False),
    "unweighted, grey filter": ("ixpe:obssim20240101:v13", True),
    "weighted, grey filter": ("ixpe:obssim_alpha075:v12", True),
}


def redistribution(seconds):
    """The count of trials stands for the exposure."""
    if importlib.util.find_spec("ixpeobssim") is None:
        yield Row("Energy resolution", 0, "skipped: ixpeobssim is not installed", True)
        return
    for name, (irf, grey) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            source = obssim.STEADY.format(400 if grey else 40)
            paths = obssim.simulate(Path(folder), seconds, source, irfname=irf, grayfilter=grey)
            plain, found = (
                sp.BinnedPolarization(
                    sp.PolarimetricEventList.from_ixpe(
                        paths, weighted="alpha" in irf, redistribute=on, silent=True
                    ),
                    "energy",
                    EDGES,
                )
                for on in (False, True)
            )
        misses, errors = found.pd / 0.9 - 1, found.pd_err / 0.9
        text = ", ".join(
            f"{100 * m:+.1f} ± {100 * e:.1f}" for m, e in zip(misses, errors, strict=True)
        )
        text += f"%; without it {100 * (plain.pd[0] / 0.9 - 1):+.1f}% in the first"
        ok = bool((np.abs(misses) < np.maximum(0.01, 3 * errors)).all())
        yield Row(f"Error of PD in five bands with `redistribute`: {name}", 1, text, ok)
