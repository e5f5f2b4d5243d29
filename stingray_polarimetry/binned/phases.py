"""The axis of phase, for a spin or an orbit."""

import functools

import numpy as np

from ..events.cube import Axis
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError
from ..timing.ephemeris import Ephemeris
from ..timing.phase_ranges import phase_exposure
from .edges import Bins, middles


def phase_axis(observation: Observation, ephemeris: Ephemeris, bins: Bins) -> Axis:
    """A count gives equal bins from phase zero. Edges may start anywhere, and so straddle it."""
    edges = np.arange(bins + 1) / bins if isinstance(bins, int) else bins
    if edges[-1] - edges[0] > 1 + 1e-12:
        raise InvalidArgumentError(
            f"edges of phase are in cycles, and may span one; got {edges[0]:g} to {edges[-1]:g}"
        )

    def label(part: slice) -> np.ndarray:
        phase = ephemeris.phase(observation.columns.time[part])
        if isinstance(bins, int):  # which is faster than a search
            return np.minimum((phase * bins).astype(np.int32), bins - 1) + 1
        past_first_edge = np.minimum((phase - edges[0]) % 1, 1 - 1e-12)
        return np.searchsorted(edges - edges[0], past_first_edge, side="right")

    exposure_within = functools.partial(phase_exposure, ephemeris, edges)
    return Axis(
        name="phase",
        edges=edges,
        center=middles(edges),
        label=label,
        exposure=exposure_within(observation.gti),
        exposure_within=exposure_within,
    )
