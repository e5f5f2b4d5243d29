"""Is one model better than another? A p-value from simulations that repeat both searches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import significance
from ..caveats import warn
from ..journal import numbers
from ..journal.table import Column, JournalTable, Printable
from ..journal.text import escape
from ..storage.results import Result
from ..support import plotting
from ..support.parallel import chunks, map_with_progress
from .optimizer import Objective

MAX_SIMULATIONS = 1_000_000
_SIMULATIONS_PER_TASK = 125
_NUMBERS_PER_TASK = 1 << 18  # simulations times data
_MISSED = 1.0  # of Δχ²
_TIE = 1e-3  # values of Δχ² that are closer than this are equal, to the optimiser's precision


@dataclass(repr=False, eq=False, kw_only=True)
class ModelComparison(Result, Printable):
    """The outcome of `PolarizationFit.compare`.

    Attributes
    ----------
    delta_chi2 : float
        χ² of the null model less that of the other, on the same bins.
    simulated : numpy.ndarray
        The same for each simulation of the null model.
    """

    delta_chi2: float
    simulated: np.ndarray

    @property
    def is_bound(self) -> bool:
        """True if no simulation was as extreme, so that `p_value` and `sigma` are only bounds."""
        return bool(self.simulated.max() < self.delta_chi2 - _TIE)

    @property
    def p_value(self) -> float:
        r"""The share of simulations at least as extreme, counting the data as one.

        .. math:: p = (k + 1) / (n + 1)

        for k of n simulations (Davison & Hinkley 1997, Bootstrap Methods and their Application).
        """
        n_as_extreme = np.sum(self.simulated >= self.delta_chi2 - _TIE)
        return float(n_as_extreme + 1) / (self.simulated.size + 1)

    @property
    def sigma(self) -> float:
        """`p_value` as a two-sided Gaussian significance."""
        return float(significance.sigma(np.log(self.p_value)))

    def _describe(self) -> str:
        text = f"{self.settings['model']} against {self.settings['null']}, "
        text += f"delta chi2 {self.delta_chi2:.1f}; "
        if not self.is_bound:
            return text + significance.describe(self.p_value, self.sigma)
        return text + (
            f"p <= {self.p_value:.2g}, at least {self.sigma:.1f} sigma: a bound, since none of "
            f"{self.simulated.size:,} simulations is as extreme"
        )

    def _journal_table(self) -> JournalTable:
        p_value = numbers.p_value(self.p_value)
        sigma = numbers.decimals(self.sigma)
        if self.is_bound:
            p_value = numbers.limit(self.p_value)
            sigma = numbers.limit(self.sigma, is_upper=False)
        listed = [
            Column("Model", [escape(self.settings["model"])]),
            Column("Null model", [escape(self.settings["null"])]),
            Column(r"$\Delta\chi^2$", [numbers.decimals(self.delta_chi2)]),
            Column("$p$", [p_value]),
            Column("Significance", [sigma], r"$\sigma$"),
        ]
        return JournalTable(listed, f"Test on {self.simulated.size} simulations of the null model.")

    def to_table(self) -> Table:
        """One row."""
        names = ("delta_chi2", "p_value", "sigma", "is_bound")
        return self._table({name: (getattr(self, name), "") for name in names})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the simulations and the data, on ``ax`` or new axes, and return them."""
        (ax,) = plotting.panels(ax, 1)
        ordered = np.sort(self.simulated)
        chance = 1 - np.arange(ordered.size) / ordered.size
        ax.step(ordered, chance, color="black", label="Simulations")
        ax.axvline(self.delta_chi2, color=plotting.RED, linestyle="-.", label="Data")
        ax.set(yscale="log", xlabel="Δχ²", ylabel="Chance of exceeding it")
        plotting.label_log(ax.yaxis)
        plotting.legend_above(ax)
        return ax


class Hypothesis(NamedTuple):
    """A model on the data of a comparison, and the best values that its own fit found."""

    objective: Objective
    best: np.ndarray

    def minimum(self, data: np.ndarray) -> np.ndarray:
        """The least statistic for each row of data. Any search but a scan also starts at `best`."""
        if self.objective.dataset.exact_guesses:
            return self.objective.minimum(data)
        return self.objective.minimum(data, self.best[None])

    def minimum_as_rival(self, data: np.ndarray) -> np.ndarray:
        """The same for the model under test.

        Among many minima, a start at `best` would help the real data and none of the simulations.
        """
        if self.objective.dataset.random_guesses:
            return self.objective.minimum(data)
        return self.minimum(data)


def likelihood_ratio_test(
    model: Hypothesis, null: Hypothesis, count: int, rng: np.random.Generator, silent: bool
) -> tuple[float, np.ndarray]:
    r"""The gain in the statistic S for the data, and for ``count`` simulations of the null model.

    .. math:: \Delta = \min S_{\rm null} - \min S_{\rm model}

    Δ does not follow χ² if the models are not nested, or if a parameter such as a rate means
    nothing under the null. So its distribution is simulated, with both searches repeated each time
    (Protassov et al. 2002, ApJ 571, 545).
    """
    dataset = null.objective.dataset
    # The null model's own fit may have been in other bins, so fit it to these.
    minima, statistic = null.objective.local_minima(dataset.n_starts, null.best[None])
    truth = minima[statistic.argmin()]

    def gain(data: np.ndarray) -> np.ndarray:
        return null.minimum(data) - model.minimum_as_rival(data)

    def simulated_gain(task: tuple[int, int]) -> np.ndarray:
        size, seed = task
        return gain(dataset.simulate(truth, null.objective.free, size, np.random.default_rng(seed)))

    observed = float(gain(dataset.observed)[0])
    if model.objective.dataset.random_guesses:
        missed = model.minimum_as_rival(dataset.observed)[0] - model.objective.at(model.best)
        if missed > _MISSED:
            warn(
                "shallow_search",
                "the search that the data and the simulations share misses the fit's own minimum "
                f"by {missed:.1f} in chi2, which weakens the test; narrow the ranges in start",
            )
    per_task = min(_SIMULATIONS_PER_TASK, _NUMBERS_PER_TASK // dataset.observed.size + 1)
    # Each task has its own seed, so that the answer does not depend on the number of threads.
    sizes = [part.stop - part.start for part in chunks(0, count, per_task)]
    tasks = list(zip(sizes, rng.integers(1 << 62, size=len(sizes)), strict=True))
    simulated = map_with_progress(simulated_gain, tasks, "Simulating", silent)
    return observed, np.concatenate(list(simulated))
