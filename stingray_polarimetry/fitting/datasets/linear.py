"""A `LinearModel`: scan its one non-linear parameter, and solve for PD and PA at each value."""

import itertools
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...models.base import LinearModel
from .base import batches
from .stokes import StokesDataset

_LARGEST_BASIS = 1_200_000  # trials times bins
_LEVELS = np.arange(0, 30, 0.25)  # of Δχ² below the best, at which an interval may end
_N_PEAKS = 40


class Sums(NamedTuple):
    """All that the best amplitudes need of the data. Those of several data sets add."""

    trials: np.ndarray  # values of s: (trial,), or (row, trial)
    projections: np.ndarray  # (row, trial, term)
    gram: np.ndarray  # (trial, term, term), or with rows too


class LinearDataset(StokesDataset):
    r"""First guesses from the normal equations of linear least squares.

    For data :math:`p_n` with weights :math:`w_n`, and basis functions :math:`b_{kn}`,

    .. math::

        v_k = \sum_n w_n b_{kn}^* p_n \qquad G_{kl} = {\rm Re} \sum_n w_n b_{kn}^* b_{ln}

    are the *projections* and the *Gram matrix*. Amplitudes :math:`a_k` = PD exp(2i PA) lower χ²,
    from its value for no polarisation, by

    .. math:: \Delta\chi^2 = 2 \, {\rm Re} \sum_k a_k^* v_k - \sum_{kl} G_{kl} \, a_k^* a_l
    """

    model: LinearModel
    exact_guesses = True
    _given_trials: np.ndarray | None = None

    def scanning(self, trials: np.ndarray) -> Self:
        """The same, with other trial values of s."""
        twin = type(self)(self.stokes, self.model, self.frame)
        twin._given_trials = trials
        return twin

    def trial_values(self, index: int) -> np.ndarray:
        if self._given_trials is not None and index == len(self.parameters) - 1:
            return self._given_trials
        return super().trial_values(index)

    def own_signal(self, term: int) -> float:
        """The Δχ² that the PD of one term gains in this set's own best fit."""
        start = np.array([[one.first_guess for one in self.parameters]])
        best = self.first_guesses(start, self.observed, np.ones(start.size, bool), 1)[0]
        without = best.copy()
        without[:, 2 * term] = 0
        return float(self.chi2(without)[0] - self.chi2(best)[0])

    def sums_at(self, shape: np.ndarray, data: np.ndarray) -> Sums:
        """The sums at one value of s for each row."""
        weighted, gram = self._weighted_basis_and_gram(shape)
        projections = np.sum(weighted * data[:, None], axis=2)
        return Sums(shape[:, None], projections[:, None], gram[:, None])

    def scan(self, data: np.ndarray) -> Sums:
        """The sums at every trial value of s."""
        trials, _, gram = self._scan
        if len(data) == 1 and np.array_equal(data, self.observed):
            return Sums(trials, self._observed_projections, gram)
        return Sums(trials, self._scan_projections(data), gram)

    def best_amplitudes(self, sums: Sums, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """(row, trial, term), where ``values`` has those of the parameters that are not free."""
        return _best_amplitudes(sums.projections, sums.gram, values[:, None], free)

    def values_of(self, amplitudes: np.ndarray) -> np.ndarray:
        """The inverse of the model's ``amplitudes``, along the last axis."""
        pairs = np.stack([np.abs(amplitudes), np.angle(amplitudes) / 2], axis=-1)
        return pairs.reshape(*amplitudes.shape[:-1], -1)

    def gain(self, sums: Sums, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Δχ² for the best amplitudes: (row, trial)."""
        return _delta_chi2(self.best_amplitudes(sums, values, free), sums.projections, sums.gram)

    def at_peaks(self, sums: Sums, values: np.ndarray, free: np.ndarray, count: int) -> np.ndarray:
        """All parameters at the ``count`` best trials: (row, guess, parameter)."""
        amplitudes = self.best_amplitudes(sums, values, free)
        delta_chi2 = _delta_chi2(amplitudes, sums.projections, sums.gram)
        rows = np.arange(len(values))[:, None]
        peaks = highest_peaks(delta_chi2, count)
        guesses = self.values_of(amplitudes[rows, peaks])
        if self.model.has_shape:
            shape = np.broadcast_to(sums.trials, delta_chi2.shape)[rows, peaks]
            guesses = np.concatenate([guesses, shape[..., None]], axis=-1)
        return np.where(free, guesses, values[:, None])

    def is_scanned(self, free: np.ndarray) -> bool:
        """Whether there is an s, and it is free."""
        return bool(self.model.has_shape and free[-1])

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """The highest peaks of Δχ² along the scan; or one solution, if there is nothing to scan."""
        if not self.is_scanned(free):
            return self.at_peaks(self.sums_at(values[:, -1], data), values, free, count)
        guesses = []
        for batch in batches(len(values), self._scan[0].size):
            sums = self.scan(data[batch] if len(data) > 1 else data)
            guesses.append(self.at_peaks(sums, values[batch], free, count))
        return np.concatenate(guesses)

    def profile_values(self, index: int, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """All the trials, unless the scan is very long."""
        if self.is_scanned(free) and self._scan[1] is None:
            return self.outline(index, values, free)
        return self.trial_values(index)

    def outline(self, index: int, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Of a scan, only the trials that shape the intervals and part the modes."""
        if index < free.size - 1 or not self.is_scanned(free):
            return self.trial_values(index)
        sums = self.scan(self.observed)
        return sums.trials[landmarks(self.gain(sums, values[None], free)[0])]

    def _weighted_basis_and_gram(self, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w b* with shape (row, term, bin), and G with shape (row, term, term)."""
        basis = self.model.basis(shape, self.stokes.bins)
        weighted = basis.conj() * self.stokes.weight
        return weighted, (weighted @ np.swapaxes(basis, 1, 2)).real

    @cached_property
    def _scan(self) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """The trial values of the last parameter, with w b* and G, which all simulations share.

        w b* is None if it is too large to keep.
        """
        bins = self.stokes.bins
        trials = self.trial_values(len(self.parameters) - 1)
        if trials.size * len(bins) > _LARGEST_BASIS:
            return trials, None, self.model.gram(trials, bins, self.stokes.weight)
        parts = [
            self._weighted_basis_and_gram(trials[batch])
            for batch in batches(trials.size, bins.nodes.size)
        ]
        weighted, gram = map(np.concatenate, zip(*parts, strict=True))
        return trials, weighted, gram

    def _scan_projections(self, data: np.ndarray) -> np.ndarray:
        """v with shape (row, trial, term)."""
        trials, weighted, _ = self._scan
        if weighted is None:
            return self.model.projections(trials, self.stokes.bins, data * self.stokes.weight)
        projections = data @ weighted.reshape(-1, data.shape[1]).T
        return projections.reshape(len(data), trials.size, self.model.n_terms)

    @cached_property
    def _observed_projections(self) -> np.ndarray:
        return self._scan_projections(self.observed)


class TrendDataset(LinearDataset):
    """For `Trend`, whose two terms have the same PA."""

    def best_amplitudes(self, sums: Sums, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        r"""With both PD and its slope free, the best PA is

        .. math::

            4 \, {\rm PA} = \arg \left[ \frac{v_1^2}{G_{11}}
                + \frac{(v_2 - r v_1)^2}{G_{22} - r G_{12}} \right] \qquad r = G_{12} / G_{11}

        With either of them fixed that is only a start, and PA and they are solved in turn.
        """
        first = sums.projections[..., 0]
        second = sums.projections[..., 1]
        first_norm = np.maximum(sums.gram[..., 0, 0], 1e-30)
        second_norm = np.maximum(sums.gram[..., 1, 1], 1e-300)
        overlap = sums.gram[..., 0, 1]
        pd, pa, slope = values.T[:3, :, None]
        pd_is_free, pa_is_free, slope_is_free = free[:3]
        apart = second - overlap / first_norm * first
        apart_norm = np.maximum(second_norm - overlap**2 / first_norm, 1e-12 * second_norm)

        direction = np.exp(2j * pa)
        if pa_is_free:
            squares = first**2 / first_norm + slope_is_free * apart**2 / apart_norm
            direction = np.exp(0.5j * np.angle(squares))
            at_pivot = first - slope_is_free * overlap * apart / apart_norm
            direction = np.where((at_pivot * direction.conj()).real < 0, -direction, direction)
        if slope_is_free:
            slope = (apart * direction.conj()).real / apart_norm
        for _ in range(1 if pd_is_free and slope_is_free else 3):
            if pd_is_free:
                pd = np.clip(((first * direction.conj()).real - overlap * slope) / first_norm, 0, 1)
            if slope_is_free:
                slope = ((second * direction.conj()).real - overlap * pd) / second_norm
            if pa_is_free:
                direction = np.exp(1j * np.angle(pd * first + slope * second))
        shape = np.broadcast_shapes(first.shape, (len(values), 1))
        pair = [np.maximum(pd, 1e-30) * direction, slope * direction]
        return np.stack([np.broadcast_to(one, shape) for one in pair], axis=-1)

    def values_of(self, amplitudes: np.ndarray) -> np.ndarray:
        pd = np.abs(amplitudes[..., 0])
        slope = (amplitudes[..., 1] * amplitudes[..., 0].conj()).real / pd
        return np.stack([pd, np.angle(amplitudes[..., 0]) / 2, slope], axis=-1)


def landmarks(score: np.ndarray) -> np.ndarray:
    """The places that outline a long curve.

    They are its ends, its peaks and its outermost points above each level, with their neighbours,
    and the lowest point between each two of those.
    """
    outermost = [np.flatnonzero(score >= score.max() - level)[[0, -1]] for level in _LEVELS]
    marks = np.r_[0, score.size - 1, highest_peaks(score[None], _N_PEAKS)[0], *outermost]
    marks = np.unique(np.clip(marks[:, None] + [-1, 0, 1], 0, score.size - 1))
    troughs = [start + score[start:stop].argmin() for start, stop in itertools.pairwise(marks)]
    return np.union1d(marks, troughs)


def _best_amplitudes(
    projections: np.ndarray, gram: np.ndarray, values: np.ndarray, free: np.ndarray
) -> np.ndarray:
    r"""The amplitudes, with shape (row, trial, term), each solved in turn given the other.

    .. math:: a_k = (v_k - G_{kl} \, a_l) / G_{kk} \qquad l \ne k

    This is the Gauss-Seidel method. Unlike a matrix inverse, it can keep a PD or PA fixed, and PD
    under 1. The two terms of a step overlap in only one bin, so three updates are enough.
    """
    n_terms = projections.shape[-1]
    shape = np.broadcast_shapes(projections.shape, (*values.shape[:2], 1))
    amplitudes = np.zeros(shape, dtype=complex)
    for k in (0, 1, 0) if n_terms == 2 else (0,):
        projection = projections[..., k]
        if n_terms == 2:
            projection = projection - gram[..., 0, 1] * amplitudes[..., 1 - k]
        best = projection / np.maximum(gram[..., k, k], 1e-30)
        pd_index = 2 * k
        pa_index = 2 * k + 1
        if free[pa_index]:
            pd = np.maximum(np.abs(best), 1e-30)
            direction = best / pd
        else:
            direction = np.exp(2j * values[..., pa_index])
            pd = (best * direction.conj()).real
        pd = np.clip(pd, 0, 1) if free[pd_index] else values[..., pd_index]
        amplitudes[..., k] = pd * direction
    return amplitudes


def _delta_chi2(amplitudes: np.ndarray, projections: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Δχ² as `LinearDataset` states it, with shape (row, trial)."""
    diagonal = np.abs(amplitudes) ** 2 * np.diagonal(gram, axis1=-2, axis2=-1)
    delta_chi2 = np.sum(2 * (amplitudes.conj() * projections).real - diagonal, axis=-1)
    if amplitudes.shape[-1] == 2:
        delta_chi2 -= 2 * gram[..., 0, 1] * (amplitudes[..., 0].conj() * amplitudes[..., 1]).real
    return delta_chi2


def highest_peaks(score: np.ndarray, count: int) -> np.ndarray:
    """In each row, the places of the ``count`` highest local maxima."""
    if count == 1:
        return score.argmax(axis=1)[:, None]
    padded = np.pad(score, ((0, 0), (1, 1)), constant_values=-np.inf)
    is_peak = (score > padded[:, :-2]) & (score >= padded[:, 2:])
    return np.argsort(-np.where(is_peak, score, -np.inf), axis=1)[:, :count]
