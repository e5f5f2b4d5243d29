"""An `AngleModel`: PA comes from the model, and PD is solved for at each geometry."""

import copy
import itertools
from functools import cached_property
from typing import Self

import numpy as np

from ...caveats import Caveat
from ...models.base import AngleModel
from ..optimizer import Objective
from .base import batches
from .pd_series import PDSeries
from .stokes import Frame, StokesData, StokesDataset

_MAX_PD_RATIO = 1.5  # of any bin's fitted PD to the highest that is measured
_GRID_BINS = 128  # more bins than this are merged to choose first guesses
_LEAST_CHI2_PER_BIN = 4.0  # of polarisation; with less, free PDs make the intervals too narrow
# The mean of exp(2i PA) over a bin has modulus 1 for a steady PA, and less where PA swings.
_UNRESOLVED_MODULUS = 0.6
_SMOOTH_MODULUS = 0.9
_ORDERS = range(2, 10)  # of the series for PD that are tried
_LEAST_CHI2_FOR_MODES = 500.0  # of polarisation, in all the bins; found by simulation
_COST_OF_A_TERM = 3.0  # in χ²


class AngleDataset(StokesDataset):
    """χ² with PD at its best: free in each group of bins, or as a `PDSeries`.

    Each free PD adds a product of two noises to any difference of χ². A plain geometry is firm
    enough to bear that. A steady flux or a free sign opens flat valleys, along which it would make
    the intervals too narrow, so those models take the series.
    """

    model: AngleModel
    needs_signal = True  # free PDs can follow any noise

    def __init__(self, stokes: StokesData, model: AngleModel, frame: Frame | None = None) -> None:
        super().__init__(stokes, model, frame)
        nodes = stokes.bins.nodes
        self._cycle = np.exp(2j * np.pi * nodes)
        self._even_weights = np.full(nodes.shape, 1 / nodes.shape[1])
        self._only_centers = stokes.bins.weights.max() == 1  # as for a table with no bin edges
        self._group_starts = np.flatnonzero(np.diff(stokes.group, prepend=-1))
        self._is_grouped = self._group_starts.size < len(stokes.bins)
        n_merged = -(-len(nodes) // _GRID_BINS)
        self._grid_starts = np.arange(0, len(nodes), n_merged)
        self._steady_indices = [self.names.index(name) for name in model.steady_flux]
        self.n_starts = 3 if model.is_plain else 6
        self._signed = model.orthogonal_modes
        # Turning PA by 90° and changing the sign of PD changes nothing, so one set must settle it.
        self._positive_mean = self._signed and self.frame.bins is stokes.bins
        self._use_series(None)
        if not model.is_plain:
            key = f"{model.name}, signed" if self._signed else model.name
            if key not in stokes.pd_orders:
                stokes.pd_orders[key] = _choose_order(self)
            self._use_series(stokes.pd_orders[key])

    def _use_series(self, order: int | None) -> None:
        """Set the form of PD. With no order, it is free in each group."""
        self._series = None
        self.n_nuisance = self._group_starts.size
        if order is not None:
            self._series = PDSeries(self.stokes, order, self._signed, self._positive_mean)
            self.n_nuisance = 2 * order + 1

    @property
    def pd_order(self) -> int | None:
        """The number of harmonics of PD, or None if it is free in each group of bins."""
        return self._series.order if self._series else None

    def with_pd(self, order: int | None, signed: bool) -> Self:
        """The same with another form of PD. If it is ``signed``, even its mean may be negative."""
        other = copy.copy(self)
        other._signed = signed
        other._positive_mean = False
        other._use_series(order)
        return other

    def _fit_series(
        self, series: PDSeries, values: np.ndarray, turning: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        at_nodes = self.model.directions(values, series.cycle, np.ones(series.cycle.shape))
        return series.fit(at_nodes, turning)

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        steady = self._steady_part(values)
        if self._series:
            return self._fit_series(self._series, values, data - steady)[1] + steady
        pd, directions = self._best_pd(values, data - steady)
        return pd * directions + steady

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Free PDs and the flux are interpolated between the centres of the bins."""
        rows = values[None]
        turning = self.observed_at(values) - self._steady_part(rows)
        center = self.stokes.bins.center
        if self._series:
            coefficients = self._fit_series(self._series, rows, turning)[0][0]
            given = {"pd": self._series.at(coefficients, x)}
        else:
            given = {"pd": np.interp(x, center, self._best_pd(rows, turning)[0][0], period=1)}
        if self.model.steady_flux:
            given["flux"] = np.interp(x, center, self.stokes.flux, period=1)
        pd, pa = self.model.polarization(x, **given, **self.model.by_name(values))
        return np.asarray(pd), np.asarray(pa)

    def _steady_part(self, values: np.ndarray) -> np.ndarray | float:
        """What the steady polarised flux adds to q + iu: (row, bin)."""
        if not self._steady_indices:
            return 0.0
        q_index, u_index = self._steady_indices
        return (values[:, q_index, None] + 1j * values[:, u_index, None]) / self.stokes.flux

    def _best_pd(self, values: np.ndarray, turning: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r"""The PD that minimises χ², and the model's mean of exp(2iχ). Both are (row, bin).

        With :math:`c + i s` that mean, q + iu the ``turning`` part of the data, and sums over a
        group of bins,

        .. math::

            d = \frac{\sum (c q / \sigma_q^2 + s u / \sigma_u^2)}
                     {\sum (c^2 / \sigma_q^2 + s^2 / \sigma_u^2)}

        d is kept from 0 to 1.5 times the highest measured PD. Where PA swings within a bin, c and
        s are small, so without that limit a huge d could fit any outlier. With orthogonal
        modes it may be as far below 0.
        """
        directions = self.model.directions(values, self._cycle, self.stokes.bins.weights)
        q_weight = directions.real / self.stokes.q_err**2
        u_weight = directions.imag / self.stokes.u_err**2
        numerator = self._group_sums(q_weight * turning.real + u_weight * turning.imag)
        denominator = self._group_sums(q_weight * directions.real + u_weight * directions.imag)
        highest = _MAX_PD_RATIO * np.abs(turning).max(axis=-1, keepdims=True)
        if self._only_centers:  # the real bins had widths, over which a swing lowers the PD seen
            averaged = self.model.directions(values, self._cycle, self._even_weights)
            highest = highest * np.maximum((averaged * directions.conj()).real, 0)
        variance = 1 / np.maximum(denominator, 1e-30)
        pd = numerator * variance
        if self._positive_mean:  # the cheapest way in χ² to raise a negative sum to zero
            shortfall = np.minimum(pd.sum(axis=1, keepdims=True), 0)
            pd -= shortfall * variance / variance.sum(axis=1, keepdims=True)
        if self._is_grouped:
            pd = pd[:, self.stokes.group]
        return np.clip(pd, -highest if self._signed else 0, highest), directions

    def _group_sums(self, by_bin: np.ndarray) -> np.ndarray:
        """From shape (row, bin) to (row, group)."""
        return np.add.reduceat(by_bin, self._group_starts, axis=1) if self._is_grouped else by_bin

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """Geometries from the model's grid; for a steady flux, also one at each of its trials."""
        if not self._steady_indices:
            return self._best_geometries(values, data, free, count)
        trials = []
        for steady in self._trial_steady_fluxes(free, count):
            trial = values.copy()
            trial[:, self._steady_indices] = np.where(
                free[self._steady_indices], np.clip(steady, -1, 1), values[:, self._steady_indices]
            )
            trials.append(self._best_geometries(trial, data, free, 1)[:, 0])
        chi2 = [np.abs(data - self.expected(one, data)) ** 2 @ self.stokes.weight for one in trials]
        n_kept = 2 * count if count > self.n_starts else count
        best = np.argsort(chi2, axis=0)[:n_kept, :, None]
        best_trials = np.swapaxes(np.take_along_axis(np.array(trials), best, 0), 0, 1)
        with_no_steady_flux = self._best_geometries(trials[0], data, free, count // 2 + 1)
        return np.concatenate([best_trials, with_no_steady_flux], axis=1)

    def _trial_steady_fluxes(self, free: np.ndarray, count: int) -> list[tuple[float, float]]:
        """Zero, and then a square lattice about the polarised fluxes of the bins."""
        if not free[self._steady_indices].any():
            return [(0.0, 0.0)]
        polarized_flux = self.stokes.value * self.stokes.flux
        center = polarized_flux.mean()
        radius = np.abs(polarized_flux - center).max()
        offsets = np.linspace(-1.5, 1.5, 7 if count > 2 else 3) * radius
        return [(0.0, 0.0), *itertools.product(center.real + offsets, center.imag + offsets)]

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Values (point, parameter), their exp(−2iχ) (bin, point), and each valley's points."""
        axes = [self.model.guess_grid.get(name, np.zeros(1)) for name in self.names]
        points = np.array(list(itertools.product(*axes)))
        middle = (self._grid_starts + np.r_[self._grid_starts[1:], len(self._cycle)]) // 2
        directions = self.model.directions(
            points, self._cycle[middle], self.stokes.bins.weights[middle]
        )
        templates = (directions / np.maximum(np.abs(directions), 1e-9)).conj().T
        valley = self.model.valley(points)
        return points, templates, [np.flatnonzero(valley == one) for one in np.unique(valley)]

    def _best_geometries(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        r"""The best point of the grid in each of the ``count`` best valleys.

        For the turning part p of the data, with weights w, a point's PA χ is scored by

        .. math:: z = \sum_n w_n |p_n| \, p_n \, e^{-2i\chi_n}

        which takes :math:`|p_n|` for the unknown PD. The best overall PA is arg(z) / 2, and the
        score is then the modulus of z. Any steady flux keeps its ``values``.

        If PD may change sign, :math:`z = \sum_n w_n p_n^2 e^{-4i\chi_n}` instead, which is blind
        to it. Of the two PAs that arg(z) / 4 allows, the one with a positive mean PD is taken.
        """
        points, templates, valleys = self._grid
        turning = data - self._steady_part(values)
        if self._signed:
            multiple = 4
            merged = np.add.reduceat(self.stokes.weight * turning, self._grid_starts, axis=1)
            weight = np.add.reduceat(self.stokes.weight, self._grid_starts)
            z = merged**2 / weight @ templates**2
        else:
            multiple = 2
            weighted = self.stokes.weight * np.abs(turning) * turning
            z = np.add.reduceat(weighted, self._grid_starts, axis=1) @ templates
        pa_index = self.names.index(self.model.overall_pa)
        if free[pa_index]:
            score = np.abs(z)
        else:
            score = (z * np.exp(-1j * multiple * values[:, pa_index, None])).real
        score = np.broadcast_to(score, (len(values), len(points))).copy()

        for name, axis in self.model.guess_grid.items():
            index = self.names.index(name)
            if not free[index]:  # allow only the grid's nearest value to the fixed one
                distance = np.abs(self.parameters[index].near(axis - values[:, index, None], 0))
                score[points[:, index] != axis[distance.argmin(axis=1), None]] = -np.inf

        rows = np.arange(len(values))[:, None]
        best = np.column_stack([own[score[:, own].argmax(axis=1)] for own in valleys])
        best = best[rows, np.argsort(-score[rows, best], axis=1)[:, :count]]
        guesses = points[best]
        pa = np.angle(np.broadcast_to(z, score.shape)[rows, best]) / multiple
        if self._signed:
            mean_pd = np.sum(merged[:, None] * templates.T[best], axis=2) * np.exp(-2j * pa)
            pa = np.where(mean_pd.real < 0, pa + np.pi / 2, pa)
        guesses[..., pa_index] = pa
        is_guessed = free.copy()
        is_guessed[self._steady_indices] = False
        return np.where(is_guessed, guesses, values[:, None])

    def spurious_minimum(self, best: np.ndarray, rivals: np.ndarray) -> Caveat | None:
        """A PA that swings within one bin can fit that bin whatever its value.

        So if the best geometry does that, and one whose PA is smooth fits nearly as well, its lead
        may come from a single outlier.
        """
        rows = np.vstack([best, rivals])
        least_modulus = np.empty(len(rows))
        for batch in batches(len(rows), len(self._cycle)):
            averaged = self.model.directions(rows[batch], self._cycle, self._even_weights)
            least_modulus[batch] = np.abs(averaged).min(axis=1)
        if least_modulus[0] < _UNRESOLVED_MODULUS and least_modulus.max() > _SMOOTH_MODULUS:
            return Caveat("unresolved_swing", self.model.unresolved_swing)
        return None

    def interval_caveats(self) -> list[Caveat]:
        if self._signed and self.stokes.signal_chi2 < _LEAST_CHI2_FOR_MODES:
            message = (
                "with under 22 sigma of polarisation in a data set, a jump of mode and a swing of "
                "PA look alike, so the intervals may be too narrow; quote those at 99%"
            )
            return [Caveat("weak_modes", message)]
        if self._series:
            return []
        if self.model.steady_flux and self.n_nuisance > 2 * _ORDERS[-1] + 3:
            message = (
                "PD changes too sharply for a short series, so it is free in each bin, and the "
                "intervals may be too narrow; use 20 bins or fewer"
            )
            return [Caveat("sharp_pd", message)]
        if self.stokes.signal_chi2 >= _LEAST_CHI2_PER_BIN * len(self.stokes.bins):
            return []
        message = (
            "the bins hold under 2 sigma of polarisation each, so the intervals are too narrow; "
            "use fewer bins, or the events"
        )
        return [Caveat("weak_bins", message)]


def _choose_order(dataset: AngleDataset) -> int | None:
    r"""The number of harmonics for PD, or None if it needs a value in each group of bins.

    The geometry is fitted with each order K, and the one with the least

    .. math:: \chi^2 + 3 \, (2K + 1)

    is found, much as in Akaike (1974, IEEE Trans. Autom. Control 19, 716). One harmonic is then
    added, since one that is too weak to be seen can still pull the geometry along a flat valley.
    """
    signed = dataset.model.orthogonal_modes
    n_bins = len(dataset.stokes.bins)
    orders = [order for order in _ORDERS if 2 * (order + 1) + 1 < n_bins]
    if not orders:
        return None
    # Only two forms get a search of their own. The rest start from the best minima of those.
    seeds = []
    for order in (orders[0] + 1, None):
        minima, chi2 = Objective(dataset.with_pd(order, signed), {}).local_minima(dataset.n_starts)
        seeds.append(minima[np.argsort(chi2)[:2]])
    costs: dict[int | None, float] = {}
    for order in (*orders, None):
        trial = dataset.with_pd(order, signed)
        terms = _COST_OF_A_TERM * trial.n_nuisance
        if terms < min(costs.values(), default=np.inf):
            costs[order] = Objective(trial, {}).local_minima(0, np.vstack(seeds))[1].min() + terms
    best = min(costs, key=costs.__getitem__)
    return None if best is None else best + 1
