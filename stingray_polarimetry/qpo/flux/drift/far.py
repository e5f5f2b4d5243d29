"""Fit a QPO along a track that may go anywhere, and judge that fit against the plain one."""

from dataclasses import replace

import numpy as np

from .. import fitting
from ..peaks import names
from ..periodograms import Periodograms
from ..shapes import Grid, Lorentzians
from ..state import Decomposition, Lost, Request
from . import presence, wide

_ROUNDS = 3  # of tracking and refitting
_FAINT = 8.0  # sigma: so faint a QPO could be absent for much of the time, unnoticed
_BROAD = 4.0  # a quality so low may come from a drift that was not followed
_FAR = 1.6  # a track's highest centroid over its lowest, beyond which it may have gone further
_DOUBT = 10.0  # in the logarithm of the likelihood, for a time with no QPO on the track
_BETTER = 10.0  # likewise, for the new fit over the plain one
_NEAR = 1.5  # the factor within which a track must pass a frequency that the user gave


def is_needed(state: Decomposition) -> bool:
    """Whether the fit of a peak near one frequency leaves room for a QPO that goes further."""
    model = state.fit.model
    if not state.has_qpo:
        return not (model.order.any() and names.is_narrow(model, 0))
    if state.fit.snr[0] < _FAINT or model.center < _BROAD * model.width[0]:
        return True
    if not np.isin(model.order, (0, 1, 2)).all():  # a further peak may be the QPO at another time
        return True
    if state.at_reach or state.drift.max() > _FAR * state.drift.min():
        return True
    if _beyond_limits(state.data.grid, model.center * state.drift).any():
        return True
    measured = presence.strength(state.data, model, state.drift)
    return presence.best_run(measured.log_ratio())[0] > _DOUBT


def better_fit(plain: Decomposition, request: Request) -> Decomposition | None:
    """The fit along the best track in the dynamical spectrum, if it beats the ``plain`` one."""
    data = plain.data
    found = wide.search(data, plain.fit.model.only(plain.fit.model.order == 0), request.near)
    if found is None:
        return None
    model, track = found
    if not request.harmonic:
        model = model.only(model.order != 2)
    state = replace(plain, references=[], unfitted=None)
    lost = np.where(track.absent, Lost.ABSENT, _beyond_limits(data.grid, track.center))
    if not state.set_track(data, model, track.center, lost, choose_noise=True):
        return None
    for _ in range(_ROUNDS):
        if state.fit.snr[0] < fitting.PEAK_SIGMA - 1:
            return None
        state.add_peaks(request)
        before = state.fit.model.width[0]
        follow(state, data)
        if abs(state.fit.model.width[0] / before - 1) < 0.05:
            break
    state.prune()
    if not state.has_qpo or not _passes(state, request.near):
        return None
    state.add_peaks(request)
    # A plain track that was held back, or may follow an alias, must itself be the better to stay.
    meets_limit = np.isin(state.lost, (Lost.TOO_SLOW, Lost.TOO_FAST)).any()
    needed = _BETTER
    if plain.has_qpo and (plain.at_reach or meets_limit):
        needed = -_BETTER
    return state if _gain(state, plain) > needed else None


def follow(state: Decomposition, data: Periodograms) -> None:
    """Track once and refit. ``data`` has all the segments, those that were left out too."""
    model = state.fit.model
    track = wide.follow(data, model, state.drift, state.references)
    limits = _beyond_limits(data.grid, track.center)
    drift = track.center / model.center
    absent = presence.confirmed_absence(track.absent, presence.strength(data, model, drift))
    # The track of an absent QPO goes where it could best hide, which is often past a limit.
    lost = np.where(absent, Lost.ABSENT, limits)
    if state.set_track(data, model, track.center, lost, choose_noise=False):
        _choose_width_law(state)


def leave_out_limits(state: Decomposition) -> None:
    """Refit without any segments in which the track is past what they can show."""
    model = state.fit.model
    centers = model.center * state.drift
    lost = _beyond_limits(state.data.grid, centers)
    if lost.any():
        state.set_track(state.data, model, centers, lost, choose_noise=False)


def _beyond_limits(grid: Grid, centers: np.ndarray) -> np.ndarray:
    """A `Lost` for each centroid."""
    low, high = fitting.center_range(grid)
    return np.select([centers < low, centers > high], [Lost.TOO_SLOW, Lost.TOO_FAST], Lost.KEPT)


def _choose_width_law(state: Decomposition) -> None:
    """Keep a constant width or a constant quality, whichever fits better."""
    model = state.fit.model
    other = replace(state)
    other.refit(replace(model, constant_quality=not model.constant_quality), choose_noise=False)
    kept = np.flatnonzero(state.data.noise.precision)
    before = _log_likelihood(state.data, model, state.drift, kept)
    if _log_likelihood(state.data, other.fit.model, state.drift, kept) > before:
        state.averages = other.averages
        state.fit = other.fit


def _passes(state: Decomposition, near: float | None) -> bool:
    """Whether one of the QPO's peaks comes near the frequency that the user gave, if any."""
    if near is None:
        return True
    model = state.fit.model
    centers = model.center * model.order[(model.order > 0) & ~model.steady]
    distance = np.abs(np.log(np.outer(centers, state.drift[state.lost == Lost.KEPT]) / near))
    return bool(np.mean(distance < np.log(_NEAR), axis=1).max() > 0.05)


def _gain(state: Decomposition, plain: Decomposition) -> float:
    """The log likelihood of one fit over the plain one.

    Where the first has no QPO, the evidence is whether the plain fit's own QPO is there.
    """
    kept = np.flatnonzero(state.data.noise.precision)
    gain = _log_likelihood(plain.data, state.fit.model, state.drift, kept)
    gain -= _log_likelihood(plain.data, plain.fit.model, plain.drift, kept)
    if plain.has_qpo:
        measured = presence.strength(plain.data, plain.fit.model, plain.drift)
        gain += measured.log_ratio()[state.lost == Lost.ABSENT].sum()
    return gain


def _log_likelihood(
    data: Periodograms, model: Lorentzians, drift: np.ndarray, segments: np.ndarray
) -> float:
    """Whittle's likelihood of some segments; see `tracking.log_likelihood`."""
    nodes, node = model.nodes(drift)
    spectrum_of_node = model.spectra(data.grid, nodes).sum(axis=1)
    total = 0.0
    for rows in np.array_split(segments, segments.size // 4096 + 1):
        expected = spectrum_of_node[node[rows]] + 1 / data.noise.inverse(rows)
        total -= np.sum((data.total[rows] / expected + np.log(expected)) @ data.grid.sizes)
    return total
