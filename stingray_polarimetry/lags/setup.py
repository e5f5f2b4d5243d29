"""The steps before and after the sums, which all Fourier analyses of q and u share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..binned.constancy import ConstancyTest, constancy
from ..binned.edges import middles
from ..caveats import warn
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..fourier.segments import Segments
from ..support import checks
from .engine.blocks import FALSE_ALARM, MeanBlocks
from .engine.cuts import Cuts

MAX_ENERGY_BANDS = 100
_ENERGY_MARGIN = 0.3  # keV by which an edge may pass the last event


def energy_bands(energy_edges: ArrayLike | None, observation: Observation) -> list[float] | None:
    """A user's edges, without the bands that lie past the events, and with the outer ones cut."""
    if energy_edges is None:
        return None
    edges = checks.edges("energy_edges", energy_edges, "keV", MAX_ENERGY_BANDS).tolist()
    energy = observation.columns.energy
    if energy.size == 0:
        return edges
    lowest, highest = energy.min(), energy.max()
    if edges[-1] <= lowest or edges[0] > highest:
        raise InsufficientDataError("no events are left: none lies within energy_edges")
    first, last = np.searchsorted(edges, [lowest, highest], side="right")
    cut = edges[max(first - 1, 0) : last + 1]
    if cut[0] < lowest - _ENERGY_MARGIN:
        cut[0] = math.floor(10 * lowest) / 10
    if cut[-1] > highest + _ENERGY_MARGIN:
        cut[-1] = math.floor(10 * highest + 1) / 10
    if cut != edges:
        warn(
            "energy_edges_cut",
            f"energy_edges reach past the events, and are cut to {cut[0]:g}-{cut[-1]:g} keV",
        )
    return cut


def cuts_of(segments: Segments, settings: dict[str, Any]) -> Cuts:
    """How some settings split and weight the events."""
    edges = np.array(settings.get("energy_edges") or [], dtype=float)
    ref_band = np.array(settings.get("ref_band") or [], dtype=float)
    if (edges.size or ref_band.size) and segments.columns.energy.size == 0:
        raise InsufficientDataError("energy_edges and ref_band need events with an energy column")
    return Cuts(edges, ref_band, settings["mu_weighted"])


def mean_test(
    blocks: MeanBlocks, settings: dict[str, Any], provenance: dict[str, Any]
) -> ConstancyTest:
    r"""The test of a steady mean that the blocks came from, as a result.

    A block has :math:`q = \sum a Q / \sum w`, and the error :math:`\sqrt{2 \sum a^2} / \sum w`
    that an unpolarised source would give.
    """
    sums = blocks.sums
    weight = np.where(sums.w > 0, sums.w, np.nan)
    values = np.array([sums.aq, sums.au]) / weight
    errors = np.sqrt(2 * sums.aa) / weight
    binning = {
        "by": "time",
        "bins": "blocks",
        "false_alarm": FALSE_ALARM,
        "edges": blocks.edges.tolist(),
    }
    centers = middles(blocks.edges)
    return constancy(centers, values, errors, settings | binning, provenance, blocks.log_p)
