"""q and u from a `PulseProfile`: a data set for each energy band, with any off-pulse noise."""

import dataclasses

import numpy as np

from ...binned.plots import band_names
from ...exceptions import InsufficientDataError
from ...pulse.off_pulse import on_pulse_share
from ...pulse.profile import PulseProfile, noise_share_of
from ..datasets.stokes import PHASE_NODES, StokesData


def bands_of(fold: PulseProfile) -> list[StokesData]:
    """A fold without bands gives one set."""
    if "energy_edges" not in fold.settings:
        return [_band(fold, 0)]
    bands = []
    for index, name in enumerate(band_names(fold.settings["energy_edges"])):
        try:
            bands.append(_band(fold, index))
        except InsufficientDataError as error:
            raise InsufficientDataError(f"{name}: {error}; use wider bands") from error
    return bands


def _band(fold: PulseProfile, index: int) -> StokesData:
    def own(by_cell: np.ndarray) -> np.ndarray:
        return by_cell.reshape(fold.phase.size, -1)[:, index]

    value = own(fold.q + 1j * fold.u)
    # A bin's own scatter is a poor error if it has few events, so q and u share theirs.
    error = own(np.sqrt((fold.q_err**2 + fold.u_err**2) / 2))
    edges = np.array([fold.edges[:-1], fold.edges[1:]])
    rate = own(fold.rate)
    if "off_pulse" not in fold.settings:
        return StokesData.in_phase(value, error, error, edges, rate)

    # A bin that overlaps the off-pulse range holds only the events of its other parts.
    parts = np.linspace(edges[0], edges[1], PHASE_NODES + 1, axis=1)
    weights = on_pulse_share(fold.settings["off_pulse"], parts)
    share = own(noise_share_of(fold))
    own_error = error * np.sqrt(1 - share**2)
    stokes = StokesData.in_phase(value, own_error, own_error, edges, rate, weights)
    kept = np.searchsorted(fold.edges, stokes.bins.center) - 1
    return dataclasses.replace(
        stokes, flux=stokes.flux / weights[kept].mean(axis=1), shared_err=(share * error)[kept]
    )
