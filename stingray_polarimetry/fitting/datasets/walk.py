"""A `RandomWalk`: its likelihood, and a scan of its rms and time scale."""

import copy
from collections.abc import Collection, Sequence
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ...caveats import warn
from ...models import ornstein_uhlenbeck as process
from ...models.base import Model
from ...models.walk import resolved_timescales
from .base import Curve, batches
from .stokes import Frame, StokesData, StokesDataset

_PD, _PA, _RMS, _TIMESCALE = range(4)
# The statistic is so smooth in the logarithms that a spline can fill in these steps of them.
_RMS_STEP = 0.4
_TIMESCALE_STEP = 0.7
_SUBSTEPS = 16
_LEAST_RMS = 0.02  # of the error of the mean; the statistic cannot tell less from zero
_ROWS_IN_A_SCAN = 128


class _Sums(NamedTuple):
    """All that the statistic needs of the data. The first axis of each is q and then u."""

    squares: np.ndarray  # yᵀ C⁻¹ y
    products: np.ndarray  # 1ᵀ C⁻¹ y
    weight: np.ndarray  # 1ᵀ C⁻¹ 1
    log_det: np.ndarray  # ln det C, less its value for no walk


class WalkDataset(StokesDataset):
    r"""q and u in bins, with the covariance C of a walk and of their errors.

    For y = q and for y = u, with the mean m, the statistic adds

    .. math::

        (y - m)^T C^{-1} (y - m) + \ln \frac{\det C}{\det C_0}
            + \ln \frac{1^T C^{-1} 1}{1^T C_0^{-1} 1}

    where :math:`C_0` holds only the errors. The first term is χ², and the first two are −2 ln L.
    With the third, the minimum over m is the restricted likelihood, in which the mean is integrated
    out (Harville 1974, Biometrika 61, 383). Without it the rms and time scale would come out low,
    since a fitted mean absorbs part of the walk. See :doc:`/method/fits`.
    """

    exact_guesses = True

    def __init__(self, stokes: StokesData, model: Model, frame: Frame | None = None) -> None:
        super().__init__(stokes, model, frame)
        self._intervals = process.Intervals.of(stokes.bins)
        self._errors = np.array([stokes.q_err, stokes.u_err])
        self._weight_of_mean = np.sum(self._errors**-2.0, axis=1)
        self._restriction = 1.0  # the factor of the third term

    def with_fixed(self, names: Collection[str]) -> Self:
        """A mean that is fixed absorbs none of the walk, and each of PD and PA absorbs half."""
        twin = copy.copy(self)
        twin._restriction *= len({"pd", "pa"} - set(names)) / 2
        return twin

    def for_comparison(self) -> Self:
        """With the full likelihood, since other models fit their means and integrate nothing."""
        twin = copy.copy(self)
        twin._restriction = 0.0
        return twin

    def _whitened(self, values: np.ndarray, data: np.ndarray) -> list[np.ndarray]:
        """The three arrays of `process.whiten`, each with a first axis for q and u."""
        timescales, which = np.unique(values[:, _TIMESCALE], return_inverse=True)
        terms = process.correlations(self._intervals, timescales)
        rms = values[:, _RMS].copy()
        both = [
            process.whiten(terms, which, rms, error, np.ascontiguousarray(y))
            for error, y in zip(self._errors, (data.real, data.imag), strict=True)
        ]
        return [np.array(pair) for pair in zip(*both, strict=True)]

    def _penalty(self, log_det: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The second and third terms, for q and for u. Only rounding could make them negative."""
        restricted = np.log(weight.T / self._weight_of_mean).T
        return np.maximum(log_det + self._restriction * restricted, 0)

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Those of q in every bin, those of u, and then the root of the other two terms."""
        white, white_ones, log_det = self._whitened(values, data)
        penalty = self._penalty(log_det, np.sum(white_ones**2, axis=2))
        pulls = white - _mean(values[:, _PD], values[:, _PA])[..., None] * white_ones
        return np.column_stack([*pulls, np.sqrt(penalty.sum(axis=0))])

    def chi2(self, values: np.ndarray) -> np.ndarray:
        """The first term alone."""
        return np.sum(self.residuals(values, self.observed)[:, :-1] ** 2, axis=1)

    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """A new path each time, plus Gaussian noise with the data's errors."""
        (terms,) = process.correlations(self._intervals, values[[_TIMESCALE]])
        q, u = (
            process.colour(terms, values[_RMS], error, rng.standard_normal((count, error.size)))
            for error in self._errors
        )
        return values[_PD] * np.exp(2j * values[_PA]) + q + 1j * u

    def _solved(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """C⁻¹ (y − m) for one set of values and of data: (q and u, bin)."""
        (terms,) = process.correlations(self._intervals, values[[_TIMESCALE]])
        miss = np.array([data.real, data.imag]) - _mean(values[_PD], values[_PA])[:, None]
        pairs = zip(self._errors, miss, strict=True)
        return np.array([process.solve(terms, values[_RMS], error, y) for error, y in pairs])

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The most likely path in each bin, given the data: y − C₀ C⁻¹ (y − m)."""
        data = np.broadcast_to(data, (len(values), data.shape[1]))
        solved = np.array([self._solved(*row) for row in zip(values, data, strict=True)])
        noise = self._errors**2 * solved
        return data - (noise[:, 0] + 1j * noise[:, 1])

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The most likely path, given the data. Far from any bin it returns to the mean."""
        known = np.isfinite(x)
        q, u = (
            process.correlated_sum(self._intervals, values[_TIMESCALE], weights, x[known])
            for weights in values[_RMS] ** 2 * self._solved(values, self.stokes.value)
        )
        path = np.full(x.shape, np.nan, dtype=complex)
        path[known] = values[_PD] * np.exp(2j * values[_PA]) + q + 1j * u
        return np.abs(path), np.angle(path) / 2

    def trial_values(self, index: int) -> np.ndarray:
        if index == _RMS:
            return np.r_[0, self._rms_grid]
        if index == _TIMESCALE:
            return _log_grid(self.low[index], self.high[index], _TIMESCALE_STEP / 3)
        return super().trial_values(index)

    @cached_property
    def _rms_grid(self) -> np.ndarray:
        least = min(_LEAST_RMS / np.sqrt(self._weight_of_mean.max()), 0.01)
        return _log_grid(least, self.high[_RMS], _RMS_STEP)

    @cached_property
    def _timescale_grid(self) -> np.ndarray:
        return _log_grid(self.low[_TIMESCALE], self.high[_TIMESCALE], _TIMESCALE_STEP)

    @cached_property
    def _grid_terms(self) -> np.ndarray:
        return process.correlations(self._intervals, self._timescale_grid)

    @cached_property
    def _observed_sums(self) -> _Sums:
        return self._sums(self._grid_terms, self._rms_grid, self.observed)

    def _sums(self, terms: np.ndarray, rms: np.ndarray, data: np.ndarray) -> _Sums:
        """With shape (q and u, time scale, rms, row)."""
        both = [
            process.sums_on_grid(terms, rms, error, np.ascontiguousarray(y.T))
            for error, y in zip(self._errors, (data.real, data.imag), strict=True)
        ]
        return _Sums(*(np.array(pair) for pair in zip(*both, strict=True)))

    def _at_best_mean(
        self, sums: _Sums, values: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """PD, PA and the statistic. The last axis of ``sums`` is that of the rows of ``values``."""
        pd, pa = _best_mean(sums, values, free)
        mean = _mean(pd, pa)
        chi2 = sums.squares - 2 * mean * sums.products + mean**2 * sums.weight
        return pd, pa, np.sum(chi2 + self._penalty(sums.log_det, sums.weight), axis=0)

    def _scan(self, values: np.ndarray, data: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The best rms and time scale, as (row, 2), for rows that agree in any that is fixed."""
        rms = self._rms_grid if free[_RMS] else values[0, [_RMS]]
        timescales = self._timescale_grid if free[_TIMESCALE] else values[0, [_TIMESCALE]]
        if not free[_TIMESCALE]:
            sums = self._sums(process.correlations(self._intervals, timescales), rms, data)
        elif free[_RMS] and data is self.observed:
            sums = self._observed_sums
        else:
            sums = self._sums(self._grid_terms, rms, data)
        statistic = self._at_best_mean(sums, values, free)[2].T  # (row, rms, time scale)

        # The valley is narrow, so follow its floor along the time scale, and then cross it there.
        best = values[:, [_RMS, _TIMESCALE]]
        if free[_TIMESCALE]:
            floor = _minimum(np.swapaxes(statistic, 1, 2))[1] if free[_RMS] else statistic[:, 0]
            place = _minimum(floor)[0]
            best[:, 1] = _value_at(place, timescales)
            statistic = statistic @ _spline(timescales.size)(place)[..., None]
        if free[_RMS]:
            place = _minimum(statistic[..., 0])[0]
            best[:, 0] = np.where(place > 0, _value_at(place, rms), 0)
        return best

    def _best_values(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the free parameters at their best, and the statistic there."""
        best = np.array(values, dtype=float)
        scanned = [_RMS, _TIMESCALE]
        if free[scanned].any():
            fixed = np.where(free, 0, values)[:, scanned]
            group = np.unique(fixed, axis=0, return_inverse=True)[1].ravel()
            for label in range(group.max() + 1):
                alike = np.flatnonzero(group == label)
                for some in np.array_split(alike, alike.size // _ROWS_IN_A_SCAN + 1):
                    own_data = data[some] if len(data) > 1 else data
                    best[some, _RMS:] = self._scan(best[some], own_data, free)

        statistic = np.empty(len(best))
        for rows in batches(len(best), data.shape[1]):
            white, ones, log_det = self._whitened(best[rows], data[rows] if len(data) > 1 else data)
            pairs = ((white, white), (ones, white), (ones, ones))
            squares, products, weight = (np.einsum("srn,srn->sr", *pair) for pair in pairs)
            sums = _Sums(squares, products, weight, log_det)
            best[rows, _PD], best[rows, _PA], statistic[rows] = self._at_best_mean(
                sums, best[rows], free
            )
        return best, statistic

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """One guess: the global minimum, to the precision of the scan."""
        return self._best_values(values, data, free)[0][:, None]

    def known_minimum(
        self, data: np.ndarray, fixed_values: np.ndarray, free: np.ndarray
    ) -> np.ndarray | None:
        """The scan is precise enough for a comparison, unless it only approximates PA."""
        if free[_PA] and not free[_PD] and not np.array_equal(*self._errors):
            return None
        return self._best_values(np.tile(fixed_values, (len(data), 1)), data, free)[1]

    def unconstrained(self, best: np.ndarray, profiles: Sequence[Curve | None]) -> set[str]:
        """The time scale, if its 68% interval reaches under a bin or over the span."""
        profile = profiles[_TIMESCALE]
        if profile is None:
            return set()
        spacing, span = resolved_timescales(self.stokes.bins)
        low, high = profile.interval(1)
        if spacing <= low and high <= span:
            return set()
        if profiles[_RMS] is not None:
            warn(
                "walk_unresolved",
                f"the walk may be faster than a bin ({spacing:.3g} s) or slower than the span "
                f"({span:.3g} s), and the data would then miss part of it: the rms may be above "
                "its interval; fix timescale for a limit",
            )
        return {"timescale"}


def _mean(pd: np.ndarray, pa: np.ndarray) -> np.ndarray:
    """q and u, along a new first axis."""
    return np.array([pd * np.cos(2 * pa), pd * np.sin(2 * pa)])


def _best_mean(sums: _Sums, values: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r"""PD and PA by generalised least squares, :math:`m = 1^T C^{-1} y / 1^T C^{-1} 1`.

    If only PD is fixed, PA is exact only where q and u have the same errors.
    """
    shape = np.broadcast_shapes(sums.products.shape[1:], (len(values),))
    q, u = sums.products / sums.weight
    pd = values[:, _PD]
    pa = np.arctan2(u, q) / 2 if free[_PA] else values[:, _PA]
    pa = np.broadcast_to(pa, shape)
    if free[_PD]:
        direction = _mean(np.ones(shape), pa)
        along = np.sum(direction * sums.products, axis=0)
        pd = np.clip(along / np.sum(direction**2 * sums.weight, axis=0), 0, 1)
    return np.broadcast_to(pd, shape), pa


def _log_grid(low: float, high: float, step: float) -> np.ndarray:
    """From ``low`` to ``high``, with at most this step of the logarithm."""
    return np.geomspace(low, high, int(np.log(high / low) / step) + 2)


def _value_at(place: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The values at fractional indices of a logarithmic grid."""
    return np.clip(grid[0] * (grid[1] / grid[0]) ** place, grid[0], grid[-1])


@cache
def _spline(size: int) -> BSpline:
    """From a fractional index to the weights that interpolate among ``size`` points."""
    return make_interp_spline(np.arange(size), np.eye(size), k=5)


def _minimum(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fractional index and value of the minimum of smooth curves along the last axis.

    A spline fills in the points on either side of the lowest, and a parabola the rest.
    """
    size = curves.shape[-1]
    flat = curves.reshape(-1, size)
    middle = np.clip(flat.argmin(axis=1), 1, size - 2)
    offsets = np.linspace(-1, 1, 2 * _SUBSTEPS + 1)
    fine = np.empty((len(flat), offsets.size))
    for index in np.unique(middle):
        fine[middle == index] = flat[middle == index] @ _spline(size)(index + offsets).T

    lowest = np.clip(fine.argmin(axis=1), 1, offsets.size - 2)
    before, at, after = np.take_along_axis(fine, lowest[:, None] + [-1, 0, 1], axis=1).T
    slope = (after - before) / 2
    curvature = before - 2 * at + after
    shift = np.clip(-slope / np.maximum(curvature, 1e-12), -1, 1)
    place = middle + offsets[lowest] + shift / _SUBSTEPS
    least = at + shift * (slope + shift * curvature / 2)
    return place.reshape(curves.shape[:-1]), least.reshape(curves.shape[:-1])
