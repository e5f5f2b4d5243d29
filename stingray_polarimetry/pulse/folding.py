"""From a user's events to the Stokes sums of a fold, in bands and less the off-pulse emission."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import stokes
from ..binned import edges
from ..binned.axes import channel_axis
from ..binned.phases import phase_axis
from ..binned.sample import EventSample
from ..caveats import warn
from ..events.cube import Axis, StokesCube, stokes_cube
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..support import checks
from ..timing.ephemeris import Ephemeris
from . import off_pulse as subtraction

MAX_PHASE_BINS = 4096


def checked_bins(n_phase: int | ArrayLike) -> edges.Bins:
    """A count of phase bins, or their edges."""
    if not np.iterable(n_phase):
        return checks.integer("n_phase", n_phase, 2, MAX_PHASE_BINS)
    bins = np.asarray(edges.checked(n_phase, ""))
    checks.integer("n_phase", bins.size - 1, 2, MAX_PHASE_BINS)
    return bins


def observation_to_fold(events: PolarimetricEventList, has_off_pulse: bool) -> Observation:
    """The off-pulse range holds the sky's background too, so a region would only add noise."""
    observation = Observation.of(events, subtract=not has_off_pulse)
    if has_off_pulse and observation.provenance.pop("background", None):
        observation.provenance.pop("background_outline", None)
        warn(
            "background_unused",
            "the background region is not used, since off_pulse subtracts the background too",
        )
    return observation


def band_axes(observation: Observation, energy_edges: list[float] | None) -> list[Axis]:
    """The axis of energy, or none."""
    if energy_edges is None:
        return []
    return [channel_axis(observation, np.array(energy_edges))]


def sample_within(observation: Observation, bands: list[Axis]) -> EventSample:
    """Of the events that are folded, so that folds of other energies do not seem to share any."""
    for axis in bands:
        label = axis.label(slice(None))
        is_within = (label > 0) & (label <= axis.size)
        if not is_within.all():
            observation = dataclasses.replace(
                observation, columns=observation.columns.cut(np.flatnonzero(is_within))
            )
    return EventSample.of(observation)


class Folded(NamedTuple):
    """The cube's first axis is phase, and any second one is energy."""

    cube: StokesCube
    total: stokes.StokesSums  # over all phases
    noise_share: np.ndarray  # ρ of `binned.shared_noise`, for each cell
    is_on_pulse: np.ndarray | bool = True  # false for the cells within the off-pulse range

    def error_if_constant(self) -> np.ndarray:
        """See `stokes.error_if_constant`. Each band has its own constant."""
        sums = self.cube.sums
        by_band = sums.reshape(sums.shape[0], -1)
        errors = [
            stokes.error_if_constant(by_band[:, band], self.cube.is_subtracted)
            for band in range(by_band.shape[1])
        ]
        return np.transpose(errors).reshape(sums.shape)

    def mean_pa(self) -> float:
        """Over all phases and bands."""
        return float(stokes.mean_stokes(self.total.reshape(-1).sum(), self.cube.is_subtracted).pa)

    def effective_mu(self) -> float | np.ndarray:
        """One for each band, if there are any."""
        by_band = self.total.reshape(-1)
        each = [
            stokes.mean_stokes(by_band[band], self.cube.is_subtracted).effective_mu
            for band in range(by_band.shape[0])
        ]
        return np.array(each) if self.total.shape else each[0]


def fold(
    observation: Observation,
    spin: Ephemeris,
    bins: edges.Bins,
    bands: list[Axis],
    off_pulse: tuple[float, float] | None,
    mu_weighted: bool,
) -> Folded:
    """Sum the events, in one pass."""
    phase = phase_axis(observation, spin, bins)
    if off_pulse is None:
        cube = stokes_cube(observation, phase, *bands, mu_weighted=mu_weighted)
        return Folded(cube, cube.sums.sum(), np.zeros(cube.sums.shape))
    piece_axis = phase_axis(observation, spin, subtraction.edges_of_pieces(off_pulse, phase.edges))
    pieces = stokes_cube(observation, piece_axis, *bands, mu_weighted=mu_weighted)
    net = subtraction.subtract(pieces, phase.edges, off_pulse)
    axes = (dataclasses.replace(phase, exposure=net.exposure), *bands)
    cube = StokesCube(observation, axes, net.sums, less_off_pulse=True)
    is_on_pulse = subtraction.on_pulse_share(off_pulse, phase.edges) > 0
    return Folded(cube, net.total, net.noise_share, is_on_pulse.reshape(-1, *[1] * len(bands)))


def typical_frequency(observation: Observation, spin: Ephemeris) -> float:
    """In Hz. A tracked phase is only a guess within a gap, so that is averaged over the events."""
    if not spin.offsets:
        return float(spin.frequency(observation.gti.mean()))
    return float(spin.frequency(observation.time[:: observation.time.size // 10_000 + 1]).mean())
