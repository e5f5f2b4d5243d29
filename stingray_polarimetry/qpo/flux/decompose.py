"""From periodograms to a model: search, fit, track, and keep only what is really there."""

from collections.abc import Sequence

import numpy as np

from ...fourier.segments import Segments
from . import fitting, transfer
from .drift import far
from .periodograms import Periodograms
from .state import Decomposition, Request
from .telescopes import Telescope
from .transfer import ExternalReference


def decompose(
    data: Periodograms, segments: Segments, others: Sequence[Telescope], request: Request
) -> Decomposition:
    """Fit the flux. See :doc:`/method/qpos`."""
    crossed = [transfer.cross_spectra(other, segments, data.grid) for other in others]

    def references_of(state: Decomposition) -> list[ExternalReference]:
        model = state.fit.model
        return [
            transfer.measure(other, cross, data.grid, state.data.noise, model, state.drift)
            for other, cross in zip(others, crossed, strict=True)
            if model.order.size
        ]

    # 1. Find a peak in the mean spectrum, and track it near its mean frequency.
    averages = fitting.first_average(data)
    peaks = fitting.find_peaks(averages, request.near, request.harmonic)
    state = Decomposition.of(data, request.n_noise, averages, peaks)
    if request.tracked:
        state.follow()
    if request.tracked and others:  # they sharpen the track, once their transfers are known
        state.references = references_of(state)
        state.follow()
    state.prune()

    # 2. Add any further peaks, which sharpen the track too.
    if state.add_peaks(request) and request.tracked:
        state.references = references_of(state)
        state.follow()

    # 3. If that fit is in doubt, search the whole dynamical spectrum.
    rival = None
    if request.tracked and far.is_needed(state):
        rival = far.better_fit(state, request)
    state = rival or state
    if request.near is not None and not state.has_qpo:
        state.unfitted = _peak_elsewhere(data, averages, request)

    # 4. Choose the fundamental, and leave out the segments in which it is not seen.
    if state.has_qpo:
        state.choose_fundamental(segments, request)
    if rival:
        state.references = references_of(state)
        far.follow(state, data)
    elif state.has_qpo and np.ptp(state.drift) > 0:
        far.leave_out_limits(state)
    state.references = references_of(state)
    return state


def _peak_elsewhere(
    data: Periodograms, averages: fitting.Averages, request: Request
) -> float | None:
    """The frequency of a QPO that the mean spectrum shows far from the one asked for, if any."""
    peaks = fitting.find_peaks(averages, None, request.harmonic)
    other = Decomposition.of(data, request.n_noise, averages, peaks)
    if other.has_qpo and other.fit.snr[0] > fitting.PEAK_SIGMA:
        return other.fit.model.center
    return None
