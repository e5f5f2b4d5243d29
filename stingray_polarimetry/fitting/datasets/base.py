"""All that the optimiser, the profiles and the comparisons may ask of a data set."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import stats

from ...caveats import Caveat
from ...models.parameter import Parameter
from ...support.parallel import chunks

FAILED_RESIDUAL = 1e6  # where a model is not finite
_DERIVATIVE_STEP = 1e-6  # of a parameter's scale
_NUMBERS_AT_ONCE = 1 << 17
_SIGNAL_P_VALUE = 1e-3


def batches(n_rows: int, row_size: int) -> Iterator[slice]:
    """Slices of so few rows that arrays of shape (row, ``row_size``) stay at a few megabytes."""
    yield from chunks(0, n_rows, _NUMBERS_AT_ONCE // max(row_size, 1) + 1)


class Curve(Protocol):
    """What a data set may ask of a parameter's profile."""

    @property
    def at(self) -> np.ndarray: ...

    @property
    def delta(self) -> np.ndarray: ...

    def interval(self, level: float) -> tuple[float, float]: ...


class Member(NamedTuple):
    """One data set within a whole, and the places of its parameters among the whole's."""

    dataset: "Dataset"
    indices: np.ndarray


class Dataset(ABC):
    r"""Measurements and a model of them, as in gammapy's ``datasets``.

    The fit statistic is −2 ln L, less a constant, and is always written as a sum of squares:

    .. math:: S = \sum_m r_m^2

    For independent errors r is (data − model) / error, and S is χ². For a covariance
    :math:`C = L L^T`, r is :math:`L^{-1}` (data − model). If the model adds to the covariance
    :math:`C_0` of the measurements, one more residual is :math:`\sqrt{\ln\det C - \ln\det C_0}`.
    A prior adds the residual :math:`\sqrt{-2 \ln (P / P_{\max})}`.

    A profile or a simulated p-value takes thousands of small fits, so methods work on many *rows*
    at once. ``values`` has shape (row, parameter). ``data`` is `observed` or simulations of it,
    with shape (row, datum), or (1, datum) if all rows share it. ``free`` is a mask of parameters.

    Attributes
    ----------
    parameters : tuple of Parameter
        With the ranges and scales that suit these data.
    observed : numpy.ndarray, shape (1, datum)
        Real or complex.
    low, high, scale : numpy.ndarray, shape (parameter,)
        The optimiser's bounds, which for a cyclic parameter are infinite, and its scales.
    n_nuisance : int
        The number of further parameters that `residuals` solves for by itself.
    n_starts : int
        The number of first guesses that a search of simulated data needs.
    exact_guesses : bool
        Whether the best first guess is always next to the global minimum, as that of a scan is.
    random_guesses : bool
        Whether first guesses are the best of random draws, and so may miss the global minimum.
    may_repeat : bool
        Whether the model may be periodic in a way that no parameter declares. Its profiles then
        stay about the minima that the search found.
    needs_signal : bool
        Whether the model can follow any noise, so that a fit means nothing without a signal.
    signal : float
        χ² against no polarisation at all.
    """

    n_nuisance = 0
    n_starts = 1
    exact_guesses = False
    may_repeat = False
    random_guesses = False
    needs_signal = False
    signal = 0.0

    def __init__(self, parameters: Sequence[Parameter], observed: np.ndarray) -> None:
        self.parameters = tuple(parameters)
        self.observed = observed[None]
        self.low = np.array([-np.inf if one.cyclic else one.low for one in parameters], float)
        self.high = np.array([np.inf if one.cyclic else one.high for one in parameters], float)
        self.scale = np.array([one.scale for one in parameters], float)

    @property
    def names(self) -> list[str]:
        """The names of the parameters, in order."""
        return [one.name for one in self.parameters]

    @property
    def n_measured(self) -> int:
        """The number of real numbers in the data."""
        return self.observed.size * (2 if np.iscomplexobj(self.observed) else 1)

    @abstractmethod
    def residuals(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The real, finite r of the statistic, with shape (row, residual)."""

    @abstractmethod
    def simulate(
        self, values: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw data (count, datum) from one set of values, of which ``free`` were fitted."""

    def statistic(self, values: np.ndarray) -> np.ndarray:
        """S of the observed data, for each row."""
        statistic = np.empty(len(values))
        for batch in batches(len(values), self.observed.size):
            statistic[batch] = np.sum(self.residuals(values[batch], self.observed) ** 2, axis=1)
        return statistic

    def chi2(self, values: np.ndarray) -> np.ndarray:
        """The goodness of fit for each row: S without any determinant or prior."""
        return self.statistic(values)

    def known_minimum(
        self, data: np.ndarray, fixed_values: np.ndarray, free: np.ndarray
    ) -> np.ndarray | None:
        """The least S for each row of data, if there is a faster way to it than descending."""
        return None

    def members(self) -> list[Member]:
        """The single data sets that this one is made of."""
        return [Member(self, np.arange(len(self.parameters)))]

    def replaced(self, function: Callable[["Dataset"], "Dataset"]) -> "Dataset":
        """The same whole, with ``function`` applied to each of its `members`."""
        return function(self)

    def for_comparison(self) -> "Dataset":
        """This single data set, with a statistic that can be held against another model's."""
        return self

    def with_fixed(self, names: Collection[str]) -> Self:
        """This single data set, for a fit in which it does not set these parameters by itself."""
        return self

    def is_local(self, index: int) -> bool:
        """Whether a parameter belongs to just one of several members."""
        return False

    def jacobian(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        """The derivatives of ``residuals`` by each free parameter in units of its scale.

        They are one-sided differences, with shape (row, free parameter, residual).
        """
        derivatives = []
        for index in np.flatnonzero(free):
            own = values[:, index]
            # A time near 1e8 s needs a step that rounding does not swallow.
            step = max(_DERIVATIVE_STEP * self.scale[index], 1e-13 * np.abs(own).max())
            moved = values.copy()
            moved[:, index] += np.where(own + step > self.high[index], -step, step)
            change = (moved[:, index] - own)[:, None] / self.scale[index]
            derivatives.append((self.residuals(moved, data) - residuals) / change)
        return np.stack(derivatives, axis=1)

    def first_guesses(
        self, values: np.ndarray, data: np.ndarray, free: np.ndarray, count: int
    ) -> np.ndarray:
        """About ``count`` places to start from, with shape (row, guess, parameter).

        Parameters that are not free keep the ``values`` of their row.
        """
        return np.where(free, [one.first_guess for one in self.parameters], values[:, None])

    def trial_values(self, index: int) -> np.ndarray:
        """Values of one parameter at which a profile must be found, besides those near minima."""
        return np.empty(0)

    def profile_values(self, index: int, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Those `trial_values` that matter, if parameters that are not free have ``values``."""
        return self.trial_values(index)

    def outline(self, index: int, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The `profile_values`, as few as will do, for a fit that must descend at each."""
        return self.profile_values(index, values, free)

    def canonical(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Of all the sets of values that fit exactly as this one does, the one to report."""
        return values

    def has_signal(self) -> bool:
        """False if these data can constrain no parameter, whatever the profiles look like."""
        if not self.needs_signal:
            return True
        p_values = [stats.chi2.sf(one.signal, one.n_measured) for one, _ in self.members()]
        together = stats.chi2.sf(self.signal, self.n_measured)
        return bool(min(together, min(p_values) * len(p_values)) <= _SIGNAL_P_VALUE)

    def unconstrained(self, best: np.ndarray, profiles: Sequence[Curve | None]) -> set[str]:
        """Parameters whose values mean nothing, for a reason that their profiles do not show.

        ``profiles`` are in the order of the parameters, with None for a fixed one.
        """
        return set()

    def spurious_minimum(self, best: np.ndarray, rivals: np.ndarray) -> Caveat | None:
        """Why the best values may beat the rows of ``rivals`` only by chance, if they may."""
        return None

    def interval_caveats(self) -> list[Caveat]:
        """Reasons to doubt any interval that these data give."""
        return []
