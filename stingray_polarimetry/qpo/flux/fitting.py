"""Fit Lorentzians to the cospectrum, averaged over the segments that share a centroid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ...support.parallel import kernel
from .periodograms import Periodograms
from .shapes import RESOLUTION, Grid, Lorentzians

MAX_NOISE = 6
_CHOSEN_NOISE = 4  # the most that the data may ask for
_LOWEST_QUALITY = 1.5
_QUALITIES = (3, 6, 12, 24)  # tried in the search
_WORTH_FITTING = 3.0  # sigma, for the search's best peak
_REACH = 1.5  # the factor within which a rough frequency is searched, and a centroid may move
_STEP = 1e-5


class Averages(NamedTuple):
    """The cospectrum and its inverse variance, by value of the drift and frequency bin."""

    grid: Grid
    drift: np.ndarray
    mean: np.ndarray
    weight: np.ndarray
    n_values: int  # periodogram values behind them


class Fit(NamedTuple):
    """Errors are by component, and take the other parameters as free."""

    model: Lorentzians
    chi2: float
    center_err: float
    power_err: np.ndarray
    width_err: np.ndarray
    at_bound: np.ndarray
    converged: bool

    @property
    def snr(self) -> np.ndarray:
        return self.model.power / self.power_err


@kernel
def _weigh(
    values: np.ndarray,
    node: np.ndarray,
    expected: np.ndarray,
    inverse_noise: np.ndarray,
    excess: np.ndarray,
    out: np.ndarray,
) -> None:
    for s in range(node.size):
        for k in range(values.shape[1]):
            inverse = inverse_noise[s, k]
            weight = inverse**2 / ((expected[node[s], k] * inverse + 1) ** 2 + excess[s])
            out[0, node[s], k] += weight * values[s, k]
            out[1, node[s], k] += weight


def _averaged(
    data: Periodograms, nodes: np.ndarray, node: np.ndarray, expected: np.ndarray
) -> Averages:
    sums, noise = np.zeros((2, *expected.shape)), data.noise
    for first in range(0, node.size, 2048):
        part = slice(first, first + 2048)
        _weigh(
            data.cospectrum[part],
            node[part],
            expected,
            noise.inverse(part),
            noise.excess[part],
            sums,
        )
    mean = np.divide(sums[0], sums[1], out=np.zeros(expected.shape), where=sums[1] > 0)
    n_values = int(np.count_nonzero(noise.precision)) * len(data.grid.band)
    return Averages(data.grid, nodes, mean, sums[1] * data.grid.sizes, n_values)


def average(data: Periodograms, model: Lorentzians, drift: np.ndarray) -> Averages:
    """Weights come from the model. The data's own would favour their low values."""
    nodes, node = model.nodes(drift)
    return _averaged(data, nodes, node, model.spectra(data.grid, nodes).sum(axis=1))


def first_average(data: Periodograms) -> Averages:
    """Before there is a model, weights come from the smoothed data."""
    one, node = np.ones(1), np.zeros(data.time.size, dtype=np.intp)
    plain = _averaged(data, one, node, np.zeros((1, data.grid.freq.size))).mean
    return _averaged(data, one, node, np.maximum(ndimage.uniform_filter1d(plain, 3), 0))


def _noise_widths(grid: Grid, ratio: float) -> np.ndarray:
    low, high = 1 / grid.length, 1 / grid.dt
    return np.geomspace(low, high, int(np.log(high / low) / np.log(ratio)) + 2)


def _centers(grid: Grid) -> tuple[float, float]:
    return 2.5 / grid.length, 0.475 / grid.dt


def find_peaks(found: Averages, near: float | None, harmonic: bool) -> Lorentzians:
    """The QPO that best adds to any smooth noise, and its harmonic; or nothing."""
    grid, root, (low, high) = found.grid, np.sqrt(found.weight[0]), _centers(found.grid)
    if near is not None:
        low, high = max(low, near / _REACH), min(high, near * _REACH)
    tried = [np.exp(np.arange(np.log(low), np.log(high), 0.25 / q)) for q in _QUALITIES]
    center = np.concatenate(tried)
    width = center / np.repeat(_QUALITIES, list(map(len, tried)))
    smooth = np.linalg.qr((grid.lorentzians(0, _noise_widths(grid, 3.5)) * root).T)[0]
    peaks = grid.lorentzians(center, width) * root
    peaks -= peaks @ smooth @ smooth.T
    norm = np.linalg.norm(peaks, axis=1)
    snr = peaks @ (found.mean[0] * root) / norm
    if not (snr > _WORTH_FITTING).any():
        return Lorentzians.empty()
    best, power = snr.argmax(), snr / norm
    # A harmonic can stand out more than its stronger fundamental, over the lower noise.
    below = np.where(np.abs(2 * center / center[best] - 1) < 0.1, snr, 0).argmax()
    if (
        abs(2 * center[below] / center[best] - 1) < 0.1
        and snr[below] > 5
        and power[below] > power[best]
    ):
        best = below
    model = replace(Lorentzians.empty(), center=center[best]).plus(1, power[best], width[best])
    if harmonic and 2 * center[best] < _centers(grid)[1]:
        return model.plus(2, power[best] / 10, 2 * width[best])
    return model


def _bounds(grid: Grid, model: Lorentzians) -> np.ndarray:
    """Of the logarithm of the centre, the powers, and the logarithms of the widths."""
    (low, high), peak, centers = _centers(grid), model.order > 0, model.order * model.center
    center = np.log([max(low, model.center / _REACH), min(high, model.center * _REACH)])
    unresolved = np.where(centers * grid.length > 2 * RESOLUTION, centers / RESOLUTION, 0)
    narrowest = np.maximum(np.where(peak, 0.05, 0.5) / grid.length, unresolved)
    widest = np.where(peak, centers / _LOWEST_QUALITY, 1 / grid.dt)
    powers = np.tile([0, 100.0], (peak.size, 1))
    return np.vstack([center if peak.any() else [-1, 1], powers, np.log([narrowest, widest]).T]).T


def fit(found: Averages, start: Lorentzians) -> Fit:
    """Weighted least squares, with every width free."""
    root, count = np.sqrt(found.weight), start.order.size
    data = (found.mean * root).ravel()
    if count == 0:
        return Fit(start, data @ data, np.nan, np.empty(0), np.empty(0), np.empty(0, bool), True)

    def unpack(values: np.ndarray) -> Lorentzians:
        return Lorentzians(
            np.exp(values[0]), start.order, values[1:-count], np.exp(values[-count:])
        )

    def columns(model: Lorentzians) -> np.ndarray:
        return np.moveaxis(model.shapes(found.grid, found.drift) * root[:, None], 1, 2).reshape(
            -1, count
        )

    def jacobian(values: np.ndarray) -> np.ndarray:
        model = unpack(values)
        here = columns(model)
        moved = columns(replace(model, center=model.center * np.exp(_STEP)))
        wider = columns(replace(model, width=model.width * np.exp(_STEP)))
        return np.c_[
            (moved - here) @ model.power / _STEP, here, (wider - here) * model.power / _STEP
        ]

    low, high = _bounds(found.grid, start)
    linear = optimize.nnls(columns(start), data, maxiter=1000)[0]
    scale = 1 / np.linalg.norm(columns(start), axis=0)
    first = np.r_[np.log(start.center), np.maximum(linear, scale), np.log(start.width)]
    best = optimize.least_squares(
        lambda values: columns(unpack(values)) @ values[1:-count] - data,
        np.clip(first, low + 1e-9, high - 1e-9),
        jacobian,
        (low, high),
        x_scale=np.r_[start.step, first[1:-count], np.ones(count)],
        ftol=1e-3 / data.size,
        max_nfev=200,
    )
    model, pinned = unpack(best.x), np.minimum(best.x - low, high - best.x) < 0.01
    pinned[1:-count], pinned[0] = False, pinned[0] or not start.order.any()
    errors = np.full(pinned.size, np.nan)
    errors[~pinned] = _errors(best.jac[:, ~pinned])
    at_bound = pinned[-count:] | (pinned[0] & (start.order > 0))
    spread = model.center * errors[0], errors[1:-count], model.width * errors[-count:]
    return Fit(model, 2 * best.cost, *spread, at_bound, best.status > 0)


def _errors(jacobian: np.ndarray) -> np.ndarray:
    """A parameter that the data cannot tell from the others gets a huge error, not none."""
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    unit = jacobian / norms
    return np.sqrt(np.diag(np.linalg.inv(unit.T @ unit + 1e-12 * np.eye(norms.size)))) / norms


def _one_more(found: Averages, model: Lorentzians) -> Lorentzians:
    """With the zero-centred Lorentzian that helps most while all widths stay as they are."""
    root, widths = np.sqrt(found.weight), _noise_widths(found.grid, 1.8)
    known = np.moveaxis(model.shapes(found.grid, found.drift) * root[:, None], 1, 0)
    tried = found.grid.lorentzians(0, widths)[:, None] * root
    every = np.concatenate([known, tried, [found.mean * root]]).reshape(-1, root.size)
    small = np.asarray(np.linalg.qr(every.T, mode="r"))  # the same problem in a few rows
    own = list(range(len(known)))
    misses = [
        optimize.nnls(small[:, [*own, len(known) + n]], small[:, -1], maxiter=1000)[1]
        for n in range(widths.size)
    ]
    return model.plus(0, 0, widths[np.argmin(misses)])


def fit_with_noise(found: Averages, peaks: Lorentzians, n_noise: int | None) -> Fit:
    """Add zero-centred Lorentzians: so many, or while the Bayesian information criterion falls."""
    best = fit(found, peaks)
    for _ in range(_CHOSEN_NOISE if n_noise is None else n_noise):
        # Peaks that had to stand in for the missing noise start afresh.
        start = peaks
        for width in best.model.width[best.model.order == 0]:
            start = start.plus(0, 0, width)
        trial = fit(found, _one_more(found, start))
        if n_noise is None and trial.chi2 > best.chi2 - 2 * np.log(found.n_values):
            break
        best = trial
    order = np.lexsort([best.model.width * (best.model.order == 0), best.model.order == 0])
    by_component = {
        name: getattr(best, name)[order] for name in ("power_err", "width_err", "at_bound")
    }
    return best._replace(model=best.model.only(order), **by_component)


def summed(found: Averages, model: Lorentzians) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over all drifts: the cospectrum, its inverse variance, and each component."""
    weight = found.weight.sum(axis=0)
    parts = np.einsum("gk,gck->ck", found.weight, model.spectra(found.grid, found.drift))
    return np.sum(found.weight * found.mean, axis=0) / weight, weight, parts / weight
