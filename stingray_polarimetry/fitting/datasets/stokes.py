"""q and u in bins, and their χ² against a model."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...binned.shared_noise import best_constant
from ...exceptions import InsufficientDataError
from ...models.base import Model
from ...models.bins import Bins, cumulative_good_time
from ...models.parameter import Parameter
from ...storage.migrations import State
from .base import FAILED_RESIDUAL, Dataset

PHASE_NODES = 8  # in each bin of phase
_NOISE_STEP = 0.01  # of the shared noise, in its sigma, for derivatives
_NOISE_ROUNDS = 4
_NOISE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class StokesData:
    """Measurements of q and u, with Gaussian errors. Arrays have shape (bin,).

    Attributes
    ----------
    bins : Bins
    value : numpy.ndarray
        q + iu.
    q_err, u_err : numpy.ndarray
        The errors that are independent from bin to bin.
    flux : numpy.ndarray
        The count rate over its mean. It is empty if it is not known.
    group : numpy.ndarray
        Rising integers. Where a model leaves PD free, bins with the same integer share one PD.
    pd_orders : dict
        By model, the number of harmonics of PD that a fit chose for these bins, or None for a PD
        in each group. It is stored, so that a fit from a file has the likelihood that it had.
    shared_err : numpy.ndarray
        What one sigma of the noise that all bins share, as those of a fold less its off-pulse
        emission do, adds to q or to u. It is empty if there is none.
    """

    bins: Bins
    value: np.ndarray
    q_err: np.ndarray
    u_err: np.ndarray
    flux: np.ndarray
    group: np.ndarray
    pd_orders: dict[str, int | None] = dataclasses.field(default_factory=dict)
    shared_err: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))

    @classmethod
    def in_time(
        cls,
        value: np.ndarray,
        q_err: np.ndarray,
        u_err: np.ndarray,
        edges: np.ndarray,
        gti: np.ndarray,
    ) -> Self:
        """The bins of time that hold a measurement. ``edges`` has shape (2, bin)."""
        start, stop = np.interp(edges, *cumulative_good_time(gti))
        kept = _is_measured(np.where(stop > start, value, np.nan), q_err, u_err)
        bins = Bins.with_gaps("time", edges[:, kept], gti)
        return cls(bins, value[kept], q_err[kept], u_err[kept], np.empty(0), np.arange(len(bins)))

    @classmethod
    def in_phase(
        cls,
        value: np.ndarray,
        q_err: np.ndarray,
        u_err: np.ndarray,
        edges: np.ndarray,
        rate: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> Self:
        """The bins of phase that hold a measurement.

        ``edges`` has shape (2, bin), and ``rate`` may be empty. ``weights``, with shape
        (bin, part), tell how the events are spread over equal parts of each bin; by default evenly.
        """
        kept = _is_measured(value, q_err, u_err)
        if weights is None:
            weights = np.ones((value.size, PHASE_NODES))
        flux = np.empty(0)
        if rate.size:
            exposed = np.isfinite(rate)
            mean_rate = np.average(rate[exposed], weights=(edges[1] - edges[0])[exposed])
            flux = rate[kept] / mean_rate
        bins = Bins.of_phase(edges[:, kept], weights[kept])
        return cls(bins, value[kept], q_err[kept], u_err[kept], flux, np.arange(len(bins)))

    @classmethod
    def in_values(
        cls,
        variable: str,
        value: np.ndarray,
        q_err: np.ndarray,
        u_err: np.ndarray,
        edges: np.ndarray,
        mean: np.ndarray,
    ) -> Self:
        """The bins of energy or the like that hold a measurement, with each one's ``mean``."""
        kept = _is_measured(value, q_err, u_err)
        bins = Bins.of_values(variable, edges[:, kept], mean[kept])
        return cls(bins, value[kept], q_err[kept], u_err[kept], np.empty(0), np.arange(len(bins)))

    @property
    def weight(self) -> np.ndarray:
        """One over the mean of the variances of q and u."""
        return 2 / (self.q_err**2 + self.u_err**2)

    @property
    def signal_chi2(self) -> float:
        r"""χ² against no polarisation at all, less its mean for noise alone.

        .. math:: \sum_n \left( |p_n|^2 / \sigma_n^2 - 2 \right)

        Here p is `value`, and :math:`1 / \sigma^2` is `weight`. What a shared noise can explain
        is taken off.
        """
        chi2 = np.sum(self.weight * np.abs(self.value) ** 2 - 2)
        if self.shared_err.size:
            weighted = self.weight * self.shared_err
            chi2 -= abs(weighted @ self.value) ** 2 / (1 + weighted @ self.shared_err)
        return float(chi2)

    def has_same_values(self, other: "StokesData") -> bool:
        """Whether the two hold the same measurements, in any order."""
        own, others = (np.array([one.value, one.q_err, one.u_err]) for one in (self, other))
        return np.array_equal(np.sort(own), np.sort(others))

    def to_state(self) -> State:
        """Under the names that files use."""
        return {
            "kind": self.bins.variable,
            "value": self.value,
            "q_err": self.q_err,
            "u_err": self.u_err,
            "flux": self.flux,
            "nodes": self.bins.nodes,
            "shares": self.bins.weights,
            "knots": self.bins.good_time,
            "passed": self.bins.elapsed,
            "group": self.group,
            "pd_orders": dict(self.pd_orders),
            "shared_err": self.shared_err,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `to_state`."""
        bins = Bins(*(state[key] for key in ("kind", "nodes", "shares", "knots", "passed")))
        arrays = {
            key: state[key] for key in ("value", "q_err", "u_err", "flux", "group", "shared_err")
        }
        return cls(bins, **arrays, pd_orders=dict(state["pd_orders"]))


def _is_measured(value: np.ndarray, q_err: np.ndarray, u_err: np.ndarray) -> np.ndarray:
    measured = np.isfinite(value) & (q_err > 0) & (u_err > 0) & np.isfinite(q_err + u_err)
    if not measured.any():
        raise InsufficientDataError("no bin has a polarisation to fit")
    return measured


class Frame(NamedTuple):
    """What sets a model's ranges and reference point. Sets that share those share one frame."""

    bins: Bins
    pivot: float  # the weighted mean of the variable

    @classmethod
    def of(cls, each: Sequence[StokesData]) -> Self:
        """Of one or more data sets together."""
        center = np.concatenate([one.bins.center for one in each])
        weight = np.concatenate([one.weight for one in each])
        return cls(Bins.covering([one.bins for one in each]), np.average(center, weights=weight))


class StokesDataset(Dataset):
    r"""q and u in bins, against a model's mean over each bin.

    .. math::

        \chi^2 = \sum_n \frac{(q_n - \hat q_n)^2}{\sigma_{q,n}^2}
               + \frac{(u_n - \hat u_n)^2}{\sigma_{u,n}^2}

    where :math:`\hat q + i \hat u` is `expected`. See :doc:`/method/fits`. Its subclasses,
    one for each form of model, differ in how they find first guesses.
    """

    def __init__(self, stokes: StokesData, model: Model, frame: Frame | None = None) -> None:
        self.stokes = stokes
        self.frame = frame or Frame.of([stokes])
        self.model = model.for_bins(self.frame.bins).about(self.frame.pivot)
        self.signal = stokes.signal_chi2 + 2 * len(stokes.bins)
        super().__init__(with_scales(self.model.parameters, self._over_errors), stokes.value)

    def _over_errors(self, values: np.ndarray) -> np.ndarray:
        return self.model.in_bins(values, self.stokes.bins) * np.sqrt(self.stokes.weight)

    def expected(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The model's q + iu, with shape (row, bin). Only nuisance parameters need ``data``."""
        return self.model.in_bins(values, self.stokes.bins)

    def curve(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's PD and PA at any times or phases, for one set of values."""
        return self.model.curve(values, x)

    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Those of q in every bin, then those of u, and then those of any shared noise."""
        if self.stokes.shared_err.size:
            return self._fit_shared_noise(values, data)
        return self._pulls(values, data)

    def _pulls(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        miss = data - self.expected(values, data)
        pulls = np.concatenate([miss.real / self.stokes.q_err, miss.imag / self.stokes.u_err], 1)
        return np.where(np.isfinite(pulls), pulls, FAILED_RESIDUAL)

    def _fit_shared_noise(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        r"""The residuals at the best value of the noise n that all bins share, and n itself last.

        For the data p and their ``shared_err`` g,

        .. math:: \chi^2 = \min_n \left[ \chi^2(p - g n) + |n|^2 \right]

        which equals χ² with the full covariance, and lets a model solve for its PDs bin by bin.
        The residuals are linear in n, so one step of Gauss and Newton's method finds it, unless a
        PD meets its bound on the way.
        """
        data = np.broadcast_to(data, (len(values), data.shape[1]))
        noise = np.zeros(len(values), complex)
        residuals = np.empty((len(values), 2 * data.shape[1] + 2))
        rows = np.arange(len(values))
        for _ in range(_NOISE_ROUNDS):
            trials = (noise[rows] + _NOISE_STEP * np.array([[0], [1], [1j]])).reshape(-1, 1)
            thrice = np.tile(rows, 3)
            pulls = self._pulls(values[thrice], data[thrice] - trials * self.stokes.shared_err)
            found = np.hstack([pulls, trials.real, trials.imag]).reshape(3, rows.size, -1)
            residuals[rows] = found[0]
            slopes = np.swapaxes(found[1:] - found[0], 0, 1) / _NOISE_STEP  # (row, 2, residual)
            normal = slopes @ np.swapaxes(slopes, 1, 2)
            step = np.linalg.solve(normal, -slopes @ found[0][..., None])[..., 0] @ [1, 1j]
            noise[rows] += step
            rows = rows[np.abs(step) > _NOISE_TOLERANCE]
            if rows.size == 0:
                break
        return residuals

    def observed_at(self, values: np.ndarray) -> np.ndarray:
        """The data less any shared noise that one set of values implies: (1, bin)."""
        if not self.stokes.shared_err.size:
            return self.observed
        noise = self._fit_shared_noise(values[None], self.observed)[0, -2:] @ [1, 1j]
        return self.observed - noise * self.stokes.shared_err

    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The model, plus Gaussian noise with the data's errors."""
        errors = np.array([self.stokes.q_err, self.stokes.u_err])
        noise = errors[:, None] * rng.standard_normal((2, count, len(self.stokes.bins)))
        shared = np.zeros(len(self.stokes.bins))
        if self.stokes.shared_err.size:
            shared = self.stokes.shared_err
            noise += shared * rng.standard_normal((2, count, 1))
        if self.model.is_steady and free.all():
            # The fitted mean already holds one draw of its noise. A second would make PD too high.
            for part, error in zip(noise, np.hypot(errors, shared), strict=True):
                part -= best_constant(part, error, shared / error)[0][:, None]
        return self.expected(values[None], self.observed_at(values)) + noise[0] + 1j * noise[1]

    def trial_values(self, index: int) -> np.ndarray:
        return self.model.trial_values(index, self.frame.bins)

    def canonical(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        return self.model.canonical(values, free, self.frame.bins)


def with_scales(
    parameters: Sequence[Parameter], predict: Callable[[np.ndarray], np.ndarray]
) -> list[Parameter]:
    """With a scale measured for each that has none. ``predict`` gives a model over its errors."""
    guess = np.array([[one.first_guess for one in parameters]])
    scaled = list(parameters)
    for index, parameter in enumerate(parameters):
        if np.isnan(parameter.scale):
            scale = min(100 * _one_sigma_change(predict, guess, index), parameter.width)
            scaled[index] = dataclasses.replace(parameter, scale=scale)
    return scaled


def _one_sigma_change(
    predict: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, index: int
) -> float:
    """The change from a parameter's first guess that gives Δχ² of about 1, to a factor of 3."""
    at_guess = predict(guess)
    for change in 10.0 ** np.arange(-14, 12, 0.5):
        moved = guess.copy()
        moved[0, index] += change
        delta_chi2 = np.sum(np.abs(predict(moved) - at_guess) ** 2)
        if np.isnan(delta_chi2) or delta_chi2 >= 0.3:
            return change
    return 0.01 * max(abs(guess[0, index]), 1)  # the model does not depend on it here
