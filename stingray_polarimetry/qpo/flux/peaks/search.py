"""Look in a fit's residuals for one more peak: at a multiple of the centroid, or on its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import fitting
from ..fitting import PEAK_SIGMA, Averages, Fit
from ..shapes import Lorentzians

# The tracked peak may be any of the first four of a series.
_ORDERS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 4 / 3, 3 / 2, 2, 3, 4)
_STEADY_SIGMA = 6.0  # higher than for a multiple, since hundreds of frequencies are tried
# A free centroid must be this much more significant than a multiple, since a fit that lacks a peak
# has its own centroid a little off.
_PREFER_MULTIPLE = 1.2
_LEAST_HEIGHT = 0.2  # of the model under it; anything lower is a flaw in the shape of the rest
_LOWEST_QUALITY = 1.6  # just above the bound of the fit
_CLEARANCE = 2.0  # in FWHM: residuals so near a peak are of its own shape,
_MOST_CLEARANCE = 0.2  # but no more than this share of its frequency away


class Candidate(NamedTuple):
    """A model with one more peak, which is its last component."""

    model: Lorentzians
    sigma: float


class _MatchedFilter:
    r"""The significance and best power of trial peaks, with the fitted model free to adjust.

    Let y be the cospectrum and L a trial, both over their errors. Let B be an orthonormal basis of
    the model's components, their changes with width, and any smooth noise. With
    :math:`L' = L - B B^T L`, the significance and the power are

    .. math:: L' \cdot y / |L'|, \qquad L' \cdot y / |L'|^2
    """

    def __init__(self, found: Averages, model: Lorentzians) -> None:
        grid = found.grid
        inverse_err = np.sqrt(found.weight)
        shapes = model.shapes(grid, found.drift)
        wider = replace(model, width=1.1 * model.width).shapes(grid, found.drift)
        smooth = grid.lorentzians(0, fitting.noise_widths(grid, 3.5))
        smooth = np.broadcast_to(smooth, (found.drift.size, *smooth.shape))
        known = np.concatenate([shapes, wider[:, model.order > 0], smooth], axis=1)
        columns = np.moveaxis(known * inverse_err[:, None], 1, 2).reshape(inverse_err.size, -1)
        basis, _ = np.linalg.qr(columns)
        data = (found.mean * inverse_err).ravel()
        residual = data - basis @ (basis.T @ data)
        self._weight = found.weight
        self._residual = residual.reshape(inverse_err.shape) * inverse_err
        self._basis = basis.reshape(*inverse_err.shape, -1) * inverse_err[..., None]

    def __call__(self, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``trials`` are by trial, drift and frequency bin; steady ones have no axis of drift."""
        weight = self._weight
        residual = self._residual
        basis = self._basis
        if trials.ndim == 2:
            weight, residual, basis = (part.sum(axis=0) for part in (weight, residual, basis))
        trials = trials.reshape(len(trials), weight.size)
        explained = np.sum((trials @ basis.reshape(weight.size, -1)) ** 2, axis=1)
        whole = trials**2 @ weight.ravel()
        norm = np.sqrt(np.maximum(whole - explained, 1e-9 * whole))
        sigma = trials @ residual.ravel() / norm
        return sigma, sigma / norm


def next_peak(found: Averages, model: Lorentzians) -> Candidate | None:
    """The most significant peak that the model lacks, or None if it lacks none."""
    matched = _MatchedFilter(found, model)
    multiple = _best_multiple(found, model, matched)
    steady = _best_steady(found, model, matched)
    if multiple and steady and steady.sigma > _PREFER_MULTIPLE * multiple.sigma:
        return steady
    return multiple or steady


def _best_multiple(
    found: Averages, model: Lorentzians, matched: _MatchedFilter
) -> Candidate | None:
    """Of the peaks that move with the QPO. A phase that wanders gives them the widest trial."""
    low, high = fitting.center_range(found.grid)
    trials = model.only(np.arange(0))
    for order in _ORDERS:
        if model.index_of(order) < 0 and low < order * model.center < high:
            for width in model.width[0] * order ** np.arange(3.0):
                trials = trials.plus(order, 0, width)
    shapes = np.moveaxis(trials.shapes(found.grid, found.drift), 1, 0)
    return _best(model, trials, *matched(shapes), found, PEAK_SIGMA)


def _best_steady(found: Averages, model: Lorentzians, matched: _MatchedFilter) -> Candidate | None:
    """Of the peaks that stay at one frequency, away from those that are already fitted."""
    center, width = fitting.trial_peaks(*fitting.center_range(found.grid))
    share_of_time = found.weight.sum(axis=1) / found.weight.sum()
    clear = np.ones(center.size, dtype=bool)
    for index in np.flatnonzero(model.order).tolist():
        centers, widths = model.moved(index, found.drift)
        clearance = np.minimum(_CLEARANCE * widths, _MOST_CLEARANCE * centers)
        close = np.abs(center[:, None] - centers) < clearance
        clear &= np.sum(close * share_of_time, axis=1) < 0.3
    center = center[clear]
    width = width[clear]
    trials = replace(
        model,
        order=center / model.center,
        power=np.zeros(center.size),
        width=width,
        steady=np.ones(center.size, dtype=bool),
    )
    sigma, power = matched(found.grid.lorentzians(center, width))
    return _best(model, trials, sigma, power, found, _STEADY_SIGMA)


def _best(
    model: Lorentzians,
    trials: Lorentzians,
    sigma: np.ndarray,
    power: np.ndarray,
    found: Averages,
    threshold: float,
) -> Candidate | None:
    """The most significant of the trials that stand high enough over the model."""
    total = model.spectra(found.grid, np.ones(1)).sum(axis=(0, 1))
    center = trials.order * trials.center
    height = 2 * power / (np.pi * trials.width) * np.sinc(center * found.grid.dt) ** 2
    high_enough = height > _LEAST_HEIGHT * np.interp(center, found.grid.freq, total)
    sigma = np.where(high_enough, sigma, 0)
    if not (sigma > threshold).any():
        return None
    best = sigma.argmax()
    larger = model.plus(trials.order[best], power[best], trials.width[best], trials.steady[best])
    return Candidate(larger, float(sigma[best]))


def is_confirmed(fit: Fit, index: int) -> bool:
    """Whether a candidate is still significant, and narrow, once everything is fitted to it."""
    model = fit.model
    quality = model.order[index] * model.center / model.width[index]
    return bool(fit.snr[index] > PEAK_SIGMA - 1 and quality > _LOWEST_QUALITY)
