"""Fit Lorentzians to the cospectrum, averaged over the segments that share a centroid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ...support.parallel import chunks, kernel
from .periodograms import Periodograms
from .shapes import RESOLUTION, Grid, Lorentzians

MAX_NOISE = 6
PEAK_SIGMA = 5.0  # a fit finds up to about 3.6 in pure noise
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
    freq_err: np.ndarray
    power_err: np.ndarray
    width_err: np.ndarray
    at_bound: np.ndarray
    converged: bool

    @property
    def snr(self) -> np.ndarray:
        return self.model.power / self.power_err


@kernel
def _add_weighted(
    cospectrum: np.ndarray,
    node: np.ndarray,
    expected: np.ndarray,
    inverse_noise: np.ndarray,
    excess: np.ndarray,
    out: np.ndarray,
) -> None:
    r"""Add each segment's weighted cospectrum to ``out[0]``, and its weight to ``out[1]``.

    For the ``expected`` power P, the noise N of all n detectors together and the ``excess``
    1 / (n - 1), one value of the cospectrum has the variance

    .. math:: (P + N)^2 + N^2 / (n - 1)
    """
    for s in range(node.size):
        for k in range(cospectrum.shape[1]):
            inverse = inverse_noise[s, k]
            weight = inverse**2 / ((expected[node[s], k] * inverse + 1) ** 2 + excess[s])
            out[0, node[s], k] += weight * cospectrum[s, k]
            out[1, node[s], k] += weight


def _averaged(
    data: Periodograms, nodes: np.ndarray, node: np.ndarray, expected: np.ndarray
) -> Averages:
    sums = np.zeros((2, *expected.shape))
    noise = data.noise
    for part in chunks(0, node.size, 2048):
        _add_weighted(
            data.cospectrum[part],
            node[part],
            expected,
            noise.inverse(part),
            noise.excess[part],
            sums,
        )
    total, weight = sums
    mean = np.divide(total, weight, out=np.zeros(expected.shape), where=weight > 0)
    n_values = int(np.count_nonzero(noise.precision)) * len(data.grid.band)
    return Averages(data.grid, nodes, mean, weight * data.grid.sizes, n_values)


def average(data: Periodograms, model: Lorentzians, drift: np.ndarray) -> Averages:
    """Weights come from the model. The data's own would favour their low values."""
    nodes, node = model.nodes(drift)
    return _averaged(data, nodes, node, model.spectra(data.grid, nodes).sum(axis=1))


def first_average(data: Periodograms) -> Averages:
    """Before there is a model, weights come from the smoothed data."""
    no_drift = np.ones(1)
    node = np.zeros(data.time.size, dtype=np.intp)
    plain = _averaged(data, no_drift, node, np.zeros((1, data.grid.freq.size))).mean
    return _averaged(data, no_drift, node, np.maximum(ndimage.uniform_filter1d(plain, 3), 0))


def noise_widths(grid: Grid, ratio: float) -> np.ndarray:
    """Widths in Hz, at most ``ratio`` apart, over all that the segments can show."""
    low, high = 1 / grid.length, 1 / grid.dt
    return np.geomspace(low, high, int(np.log(high / low) / np.log(ratio)) + 2)


def center_range(grid: Grid) -> tuple[float, float]:
    """The centroids in Hz at which a peak has frequencies on both of its sides."""
    return 2.5 / grid.length, 0.475 / grid.dt


def trial_peaks(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths in Hz that cover a range of centroids, at several qualities."""
    by_quality = [np.exp(np.arange(np.log(low), np.log(high), 0.25 / q)) for q in _QUALITIES]
    center = np.concatenate(by_quality)
    return center, center / np.repeat(_QUALITIES, [len(centers) for centers in by_quality])


def find_peaks(found: Averages, near: float | None, harmonic: bool) -> Lorentzians:
    r"""The QPO that best adds to any smooth noise, and its harmonic; or nothing.

    This is a matched filter. Let y be the cospectrum and L a trial Lorentzian, both over their
    errors, with all that zero-centred Lorentzians can explain projected out of L. The trial's
    significance and its best power are

    .. math:: L \cdot y / |L|, \qquad L \cdot y / |L|^2
    """
    grid = found.grid
    inverse_err = np.sqrt(found.weight[0])
    low, high = center_range(grid)
    if near is not None:
        low, high = max(low, near / _REACH), min(high, near * _REACH)
    center, width = trial_peaks(low, high)

    noise_basis, _ = np.linalg.qr((grid.lorentzians(0, noise_widths(grid, 3.5)) * inverse_err).T)
    trials = grid.lorentzians(center, width) * inverse_err
    trials -= trials @ noise_basis @ noise_basis.T
    norm = np.linalg.norm(trials, axis=1)
    snr = trials @ (found.mean[0] * inverse_err) / norm
    if not (snr > _WORTH_FITTING).any():
        return Lorentzians.empty()
    power = snr / norm

    best = snr.argmax()
    # A harmonic can stand out more than its stronger fundamental, over the lower noise.
    at_half = np.abs(2 * center / center[best] - 1) < 0.1
    lower = np.where(at_half, snr, 0).argmax()
    if at_half[lower] and snr[lower] > 5 and power[lower] > power[best]:
        best = lower
    model = replace(Lorentzians.empty(), center=center[best]).plus(1, power[best], width[best])
    if harmonic and 2 * center[best] < center_range(grid)[1]:
        return model.plus(2, power[best] / 10, 2 * width[best])
    return model


def _bounds(grid: Grid, model: Lorentzians) -> np.ndarray:
    """The lowest and the highest parameters that `fit` may try, as two rows."""
    low, high = center_range(grid)
    is_peak = model.order > 0
    centers = model.order * model.center
    log_center = np.log([max(low, model.center / _REACH), min(high, model.center * _REACH)])
    own_centers = np.log(np.clip(np.outer(centers[model.steady], [1 / 1.2, 1.2]), low, high))
    bin_width = np.where(centers * grid.length > 2 * RESOLUTION, centers / RESOLUTION, 0)
    narrowest = np.maximum(np.where(is_peak, 0.05, 0.5) / grid.length, bin_width)
    widest = np.where(is_peak, centers / _LOWEST_QUALITY, 1 / grid.dt)
    powers = np.tile([0, 100.0], (is_peak.size, 1))
    log_widths = np.log([narrowest, widest]).T
    return np.vstack([log_center if is_peak.any() else [-1, 1], own_centers, powers, log_widths]).T


def fit(found: Averages, start: Lorentzians) -> Fit:
    """Weighted least squares, with every width free.

    The parameters are the logarithm of the centroid, those of any steady peaks' centres, the
    powers, and the widths' logarithms.
    """
    inverse_err = np.sqrt(found.weight)
    count = start.order.size
    data = (found.mean * inverse_err).ravel()
    if count == 0:
        nothing = np.empty(0)
        return Fit(start, data @ data, nothing, nothing, nothing, np.empty(0, bool), True)
    steady = start.steady
    own_centers = slice(1, -2 * count)
    powers = slice(-2 * count, -count)
    widths = slice(-count, None)

    def model_of(values: np.ndarray) -> Lorentzians:
        order = start.order.copy()
        order[steady] = np.exp(values[own_centers] - values[0])
        return replace(
            start,
            center=np.exp(values[0]),
            order=order,
            power=values[powers],
            width=np.exp(values[widths]),
        )

    def design(model: Lorentzians) -> np.ndarray:
        """Each component at unit power and over the errors, as a column."""
        shapes = model.shapes(found.grid, found.drift) * inverse_err[:, None]
        return np.moveaxis(shapes, 1, 2).reshape(-1, count)

    def residuals(values: np.ndarray) -> np.ndarray:
        return design(model_of(values)) @ values[powers] - data

    def jacobian(values: np.ndarray) -> np.ndarray:
        model = model_of(values)
        here = design(model)
        moved = design(replace(model, center=model.center * np.exp(_STEP)))
        wider = design(replace(model, width=model.width * np.exp(_STEP)))
        by_center = (moved - here) * model.power / _STEP
        by_width = (wider - here) * model.power / _STEP
        return np.c_[by_center @ ~steady, by_center[:, steady], here, by_width]

    low, high = _bounds(found.grid, start)
    first_powers, _ = optimize.nnls(design(start), data, maxiter=1000)
    one_sigma = 1 / np.linalg.norm(design(start), axis=0)
    centers = start.center * np.r_[1, start.order[steady]]
    first = np.r_[np.log(centers), np.maximum(first_powers, one_sigma), np.log(start.width)]
    best = optimize.least_squares(
        residuals,
        np.clip(first, low + 1e-9, high - 1e-9),
        jacobian,
        (low, high),
        x_scale=np.r_[np.full(centers.size, start.step), first[powers], np.ones(count)],
        ftol=1e-3 / data.size,
        max_nfev=200,
    )

    # A centroid or width at its bound gets no error, and is fixed for the errors of the rest.
    fixed = np.minimum(best.x - low, high - best.x) < 0.01
    fixed[powers] = False
    if not start.order.any():
        fixed[0] = True
    errors = np.full(fixed.size, np.nan)
    errors[~fixed] = _errors(best.jac[:, ~fixed])
    model = model_of(best.x)
    log_center_err = np.full(count, errors[0])
    log_center_err[steady] = errors[own_centers]
    return Fit(
        model=model,
        chi2=2 * best.cost,
        freq_err=model.order * model.center * np.nan_to_num(log_center_err),
        power_err=errors[powers],
        width_err=model.width * errors[widths],
        at_bound=fixed[widths] | (fixed[0] & (start.order > 0)),
        converged=best.status > 0,
    )


def _errors(jacobian: np.ndarray) -> np.ndarray:
    r"""The parameters' errors, for the Jacobian J of the residuals.

    .. math:: \sigma_i^2 = [(J^T J)^{-1}]_{ii}

    A parameter that the data cannot tell from the others gets a huge error, and not none.
    """
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    unit = jacobian / norms
    return np.sqrt(np.diag(np.linalg.inv(unit.T @ unit + 1e-12 * np.eye(norms.size)))) / norms


def _one_more(found: Averages, model: Lorentzians) -> Lorentzians:
    """With the zero-centred Lorentzian that helps most while all widths stay as they are."""
    inverse_err = np.sqrt(found.weight)
    widths = noise_widths(found.grid, 1.8)
    known = np.moveaxis(model.shapes(found.grid, found.drift) * inverse_err[:, None], 1, 0)
    tried = found.grid.lorentzians(0, widths)[:, None] * inverse_err
    every = np.concatenate([known, tried, [found.mean * inverse_err]]).reshape(-1, inverse_err.size)
    # The triangular factor poses the same least-squares problems in a few rows.
    triangular = np.asarray(np.linalg.qr(every.T, mode="r"))
    residuals = []
    for trial in range(widths.size):
        columns = [*range(len(known)), len(known) + trial]
        residuals.append(optimize.nnls(triangular[:, columns], triangular[:, -1], maxiter=1000)[1])
    return model.plus(0, 0, widths[np.argmin(residuals)])


def fit_with_noise(found: Averages, peaks: Lorentzians, n_noise: int | None) -> Fit:
    r"""Add zero-centred Lorentzians: ``n_noise`` of them, or else as many as the data ask for.

    Each has two parameters. For n values, the Bayesian information criterion keeps one if

    .. math:: \Delta \chi^2 > 2 \ln n
    """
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
    is_noise = best.model.order == 0
    order = np.lexsort([best.model.width * is_noise, is_noise])  # the noise last, narrow to wide
    return best._replace(
        model=best.model.only(order),
        freq_err=best.freq_err[order],
        power_err=best.power_err[order],
        width_err=best.width_err[order],
        at_bound=best.at_bound[order],
    )


def summed(found: Averages, model: Lorentzians) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over all drifts: the cospectrum, its inverse variance, and each component."""
    weight = found.weight.sum(axis=0)
    parts = np.einsum("gk,gck->ck", found.weight, model.spectra(found.grid, found.drift))
    return np.sum(found.weight * found.mean, axis=0) / weight, weight, parts / weight
