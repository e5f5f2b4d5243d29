"""Notice observations whose QPOs differ, and which should not be merged into one fit."""

import contextlib
import itertools
from argparse import Namespace
from pathlib import Path

import numpy as np

from ... import gti as gtis
from ...caveats import held, warn
from ...events.eventlist import PolarimetricEventList
from ...events.io.files import is_saved
from ...exceptions import PolarimetryError
from ...ixpe.discovery import find_event_files
from ...qpo.components import FluxComponents

_LONG_GAP = 86400.0  # seconds; in saved events, a gap this long parts two observations
_DIFFERENT = 1.2  # a ratio of frequencies that is well past a QPO's own width


def _cuts(options: Namespace, events: PolarimetricEventList) -> list[float]:
    """Times that lie between observations. An observation's detectors overlap in time."""
    paths = [Path(name).expanduser() for name in options.files]
    if all(map(is_saved, paths)):
        spans = gtis.tidy(events.gti)
        shortest_gap = _LONG_GAP
    else:
        with held():  # they have been read once already
            spans = gtis.tidy(np.clip([one.span for one in find_event_files(paths)], -1e12, 1e12))
        shortest_gap = 0
    gaps = np.column_stack([spans[:-1, 1], spans[1:, 0]])
    return gaps[gaps[:, 1] - gaps[:, 0] > shortest_gap].mean(axis=1).tolist()


def warn_if_qpos_differ(options: Namespace, events: PolarimetricEventList) -> None:
    """Fit each observation's flux alone, if there are several."""
    cuts = _cuts(options, events)
    if not cuts:
        return
    frequencies = []
    for span in itertools.pairwise([None, *cuts, None]):
        with held(), contextlib.suppress(PolarimetryError):
            flux = FluxComponents(
                events.select(time=span),
                options.bintime,
                options.segment_size,
                subharmonic=options.subharmonic,
                silent=True,
            )
            frequencies.append(flux.freq[0])
    found = [freq for freq in frequencies if np.isfinite(freq)]
    if found and (max(found) > _DIFFERENT * min(found) or len(found) < len(frequencies)):
        listed = ", ".join("none" if np.isnan(freq) else f"{freq:.3g} Hz" for freq in frequencies)
        warn(
            "qpos_differ",
            f"these observations have different QPOs ({listed}), and merging them can hide a "
            "signal; use --stack to fit each on its own",
        )
