"""The mean and the complex amplitudes of q and u, with their full covariance."""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import cast

import numpy as np
from scipy import linalg

from ...models.physical.base import AmplitudeModel
from ..inputs.amplitudes import AmplitudeData
from .base import FAILED_RESIDUAL, Curve, Dataset
from .curve import random_values
from .joint import JointDataset
from .linear import highest_peaks
from .stokes import with_scales

_N_TRIAL_VALUES = 31
_N_DRAWS = 400
_DERIVATIVE_STEP = 1e-6  # of a parameter's scale
_UNIT = 0.5  # the modulus at which a pair's template is taken


def whitening(covariance: np.ndarray) -> np.ndarray:
    r"""The matrix :math:`L^{-1}`, for :math:`C = L L^T`, which turns errors into unit ones."""
    if covariance.size == 0:
        return covariance
    root = linalg.cholesky(covariance, lower=True)
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True)


class AmplitudeDataset(Dataset):
    r"""One energy band of one result.

    .. math:: \chi^2 = (d - m)^T C^{-1} (d - m)

    d is the band's vector in `AmplitudeData`, less any NaN, and m is the model's. An amplitude that
    is not detected is data like any other. See :doc:`/method/physics`.

    Attributes
    ----------
    measured : numpy.ndarray of bool
        Which numbers of the vector are data.
    places : numpy.ndarray of int
        Where those are among the vectors of all the energy bands, laid end to end.
    whitening : numpy.ndarray
    """

    n_starts = 3
    random_guesses = True  # the data and their simulations must then get the same search

    def __init__(self, data: AmplitudeData, energy_index: int, model: AmplitudeModel) -> None:
        self.data = data
        self.bands = data.bands(energy_index)
        self.model = model.for_flux(self.bands)
        vector = data.vectors[energy_index]
        self.measured = np.isfinite(vector)
        self.places = energy_index * vector.size + np.flatnonzero(self.measured)
        self.is_flux = data.is_flux[self.measured]
        self.whitening = whitening(data.covariance[np.ix_(self.places, self.places)])
        self.observed = vector[None, self.measured]
        super().__init__(with_scales(self.model.parameters, self._whitened), vector[self.measured])
        self.may_repeat = not self.model.pairs
        is_amplitude = (np.flatnonzero(self.measured) >= 2) & ~self.is_flux
        self.signal = float(np.sum((self.whitening @ (is_amplitude * self.observed[0])) ** 2))
        if self.is_flux.any() and not self.model.predicts_flux:
            self.n_nuisance = int(self.is_flux.sum())

    def predicted(self, values: np.ndarray) -> np.ndarray:
        """The model's whole vector for each row. Its flux rms is NaN if it predicts none."""
        mean, q, u, flux_rms = self.model.predict(values, self.bands)
        amplitudes = np.stack([q.real, q.imag, u.real, u.imag], axis=2).reshape(len(values), -1)
        parts = [mean.real[:, None], mean.imag[:, None], amplitudes]
        if self.data.with_flux:
            parts.append(np.full(q.shape, np.nan) if flux_rms is None else flux_rms)
        return np.hstack(parts)

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Its part that is measured. A flux rms that the model leaves free is the data's."""
        expected = self.predicted(values)[:, self.measured]
        return np.where(self.is_flux, data, expected) if self.n_nuisance else expected

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return self.expected(values, self.observed) @ self.whitening.T

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        miss = data - self.expected(values, data)
        return np.where(np.isfinite(miss), miss, FAILED_RESIDUAL) @ self.whitening.T

    def jacobian(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        """All parameters are stepped in one call, since a call costs more than its few numbers."""
        steps = _DERIVATIVE_STEP * self.scale
        signs = np.where(values + steps > self.high, -1, 1)[:, free, None]
        moved = values[:, None] + signs * np.diag(steps)[free]  # (row, free parameter, parameter)
        if len(data) > 1:
            data = np.repeat(data, free.sum(), axis=0)
        changed = self.residuals(moved.reshape(-1, free.size), data)
        changed = changed.reshape(*moved.shape[:2], residuals.shape[1])
        return (changed - residuals[:, None]) * signs / _DERIVATIVE_STEP

    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        pulls = rng.standard_normal((self.observed.size, count))
        noise = (
            linalg.solve_triangular(self.whitening, pulls, lower=True).T if pulls.size else pulls.T
        )
        return self.expected(values[None], self.observed) + noise

    def trial_values(self, index: int) -> np.ndarray:
        parameter = self.parameters[index]
        if parameter.logarithmic:
            return self.model.guess_grid[parameter.name]
        if not parameter.is_bounded:
            return np.empty(0)
        return np.linspace(parameter.low, parameter.high, _N_TRIAL_VALUES)

    def canonical(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        pairs = zip(self.parameters, values, strict=True)
        return np.array([one.near(value, (one.low + one.high) / 2) for one, value in pairs])

    def unconstrained(self, best: np.ndarray, profiles: Sequence[Curve | None]) -> set[str]:
        pairs = zip(self.names, profiles, strict=True)
        return self.model.free_to_trade({name: one.interval(1) for name, one in pairs if one})

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """The best points of the model's grid, each with its `pairs` solved for."""
        values = np.where(free, [one.first_guess for one in self.parameters], values)
        if not self.model.pairs:
            return self._best_draws(values, data, free, count)
        points, n_along = self._grid(values, free)
        guesses, chi2 = self._with_pairs_solved(points, data, free)
        # One guess in each valley along the grid's first axis.
        chi2 = chi2.reshape(len(values), n_along, -1)
        along = highest_peaks(-chi2.min(axis=2), min(count, n_along))
        rows = np.arange(len(values))[:, None]
        return guesses[rows, along * chi2.shape[2] + chi2.argmin(axis=2)[rows, along]]

    def _grid(self, values: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, int]:
        """Values with the shape (row, point, parameter), and the size of the grid's first axis."""
        axes = {}
        for name, axis in self.model.guess_grid.items():
            index = self.names.index(name)
            if free[index]:
                axes[index] = axis[(axis >= self.low[index]) & (axis <= self.high[index])]
        grid = np.array(list(itertools.product(*axes.values())))
        points = np.repeat(values[:, None], len(grid), axis=1)
        points[:, :, list(axes)] = grid
        return points, len(next(iter(axes.values()), [0]))

    def _with_pairs_solved(
        self, points: np.ndarray, data: np.ndarray, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        r"""Linear least squares in the real and imaginary parts a of each m exp(2iψ).

        With T the whitened model for a unit of each, and d the whitened data,

        .. math:: a = (T T^T)^{-1} T d, \qquad \chi^2 = a^T T T^T a - 2 a^T T d + {\rm const}

        The flux's rms is left out, since so coarse a grid could not match its small error.
        """
        moduli, angles = np.array(
            [[self.names.index(n) for n in pair] for pair in self.model.pairs]
        ).T
        bare = points.copy()
        bare[..., np.r_[moduli, angles]] = 0
        _, first, inverse = np.unique(bare[:, 0], axis=0, return_index=True, return_inverse=True)
        templates = self._templates(bare[first], moduli, angles)
        whitened = (data * ~self.is_flux) @ self.whitening.T
        gram = (templates @ np.swapaxes(templates, 2, 3))[
            inverse.ravel() if first.size > 1 else [0]
        ]
        if first.size == 1:
            projections = np.einsum("gkn,rn->rgk", templates[0], whitened, optimize=True)
        else:
            projections = np.sum(templates[inverse.ravel()] * whitened[:, None, None], axis=3)
        ridge = 1e-9 * np.trace(gram, axis1=2, axis2=3)[..., None, None] + 1e-12
        solved = (np.linalg.inv(gram + ridge * np.eye(gram.shape[2])) @ projections[..., None])[
            ..., 0
        ]
        pairs = solved[..., ::2] + 1j * solved[..., 1::2]

        guesses = points.copy()
        guesses[..., moduli] = np.where(free[moduli], np.abs(pairs).clip(0, 1), points[..., moduli])
        guesses[..., angles] = np.where(free[angles], np.angle(pairs) / 2, points[..., angles])
        pairs = guesses[..., moduli] * np.exp(2j * guesses[..., angles])
        used = np.stack([pairs.real, pairs.imag], axis=-1).reshape(*pairs.shape[:2], -1)
        return guesses, np.sum(used * ((gram @ used[..., None])[..., 0] - 2 * projections), axis=2)

    def _templates(self, bare: np.ndarray, moduli: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """T, with the shape (row, point, part, number)."""
        each = []
        for (modulus, angle), pa in itertools.product(
            zip(moduli, angles, strict=True), (0, np.pi / 4)
        ):
            rows = bare.reshape(-1, bare.shape[2]).copy()
            rows[:, modulus] = _UNIT
            rows[:, angle] = pa
            each.append(np.nan_to_num(self.expected(rows, self.observed)) * ~self.is_flux / _UNIT)
        templates = np.stack(each, axis=1) @ self.whitening.T
        return templates.reshape(*bare.shape[:2], *templates.shape[1:])

    def _best_draws(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """The user's guess and random values, which are ranked if all rows can share them."""
        if (values != values[0]).any():
            draws = np.where(free, random_values(self.parameters, count - 1), values[:, None])
            return np.concatenate([values[:, None], draws], axis=1)
        draws = np.where(free, random_values(self.parameters, _N_DRAWS), values[0])
        models = np.nan_to_num(self._whitened(draws), nan=FAILED_RESIDUAL)
        chi2 = np.sum(models**2, axis=1) - 2 * data @ self.whitening.T @ models.T
        best = draws[np.argsort(chi2, axis=1)[:, :count]]
        best = np.broadcast_to(best, (len(values), *best.shape[1:]))
        return np.concatenate([values[:, None], best], axis=1)


class EnergyBands(JointDataset):
    r"""The energy bands of one or more results, whose shared errors count once.

    The bands of a result share the error of the reference's power and phase, and have one flux rms
    between them, to which each adds its share of the counts. With r the bands' own residuals, W
    their whitening, T the matrix that so merges their flux rms, and :math:`L L^T` the covariance of
    the merged data, the joint residuals are

    .. math:: L^{-1} \, T \, W^{-1} \, r
    """

    def __init__(self, datasets: Sequence[Dataset], shared: Collection[str]) -> None:
        super().__init__(datasets, shared)
        bands = cast(Sequence[AmplitudeDataset], datasets)
        results = [list(own) for _, own in itertools.groupby(bands, lambda one: id(one.data))]
        mixes, roots = zip(*map(_mix_and_root, results), strict=True)
        self._mix = linalg.block_diag(*mixes)
        self._root = linalg.block_diag(*roots)
        self.n_nuisance = sum(max(one.n_nuisance for one in own) for own in results)

    @property
    def n_measured(self) -> int:
        return len(self._mix)

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        return super().residuals(values, data) @ self._mix.T

    def jacobian(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        return super().jacobian(values, data, free, super().residuals(values, data)) @ self._mix.T

    def chi2(self, values: np.ndarray) -> np.ndarray:
        return self.statistic(values)

    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        expected = [
            cast(AmplitudeDataset, one).expected(values[None, indices], one.observed)
            for one, indices in self.members()
        ]
        return np.hstack(expected) + rng.standard_normal((count, len(self._mix))) @ self._root.T

    def replaced(self, function: Callable[[Dataset], Dataset]) -> Dataset:
        return EnergyBands([function(one) for one, _ in self.members()], self._shared)


def _mix_and_root(bands: Sequence[AmplitudeDataset]) -> tuple[np.ndarray, np.ndarray]:
    """For one result: the matrix of `EnergyBands`, and one from unit noise to its data's."""
    data = bands[0].data
    places = np.concatenate([one.places for one in bands])
    band, number = np.divmod(places, data.vectors.shape[1])
    # A flux rms gets one label in all the energy bands, and every other number its own.
    _, label = np.unique(np.where(data.is_flux[number], -number, places), return_inverse=True)
    copies = np.eye(label.max() + 1)[label]
    merge = (copies * np.maximum(data.count_share[band, None], 1e-12)).T
    merge /= merge.sum(axis=1, keepdims=True)
    whiten = whitening(merge @ data.covariance[np.ix_(places, places)] @ merge.T)
    own = linalg.block_diag(*(one.whitening for one in bands))
    return whiten @ merge @ np.linalg.inv(own), copies @ np.linalg.inv(whiten)
