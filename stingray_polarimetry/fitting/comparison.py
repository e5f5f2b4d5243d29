"""Is one model better than another? A p-value from simulations that repeat both searches."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import significance
from ..models.in_time import Constant
from ..storage.results import Result
from ..support import plotting
from ..support.parallel import chunks, map_with_progress
from .surface import Surface

MAX_SIMULATIONS = 1_000_000


@dataclass(repr=False, eq=False, kw_only=True)
class ModelComparison(Result):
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
        return bool(self.simulated.max() < self.delta_chi2 - 1e-3)

    @property
    def p_value(self) -> float:
        """The share of simulations at least as extreme, counting the data as one."""
        return float(1 + np.sum(self.simulated >= self.delta_chi2 - 1e-3)) / (
            1 + self.simulated.size
        )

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

    def to_table(self) -> Table:
        """One row."""
        names = ("delta_chi2", "p_value", "sigma", "is_bound")
        return self._table({name: (getattr(self, name), "") for name in names})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the simulations and the data, on ``ax`` or new axes, and return them."""
        (ax,), ordered = plotting.panels(ax, 1), np.sort(self.simulated)
        ax.step(
            ordered, 1 - np.arange(ordered.size) / ordered.size, color="black", label="Simulations"
        )
        ax.axvline(self.delta_chi2, color=plotting.RED, label="Data")
        ax.set(yscale="log", xlabel="Δχ²", ylabel="Chance of exceeding it")
        plotting.legend_above(ax)
        return ax


def simulate(
    surfaces: tuple[Surface, Surface], bests: tuple[np.ndarray, np.ndarray], count: int,
    rng: np.random.Generator, silent: bool,
) -> tuple[float, np.ndarray]:  # fmt: skip
    """Δχ² of the data and of each simulation. The second of each pair is the null model."""
    null, points = surfaces[1], surfaces[1].model.points
    held = null.held[None]
    x, chi2 = null.descend(null.data, held, null.free, null.model.n_starts, bests[1][None])
    truth = null.model.expected(x[:, chi2.argmin()], null.data)
    # A scan finds its own best start. Any other search is also given the data's best fit.
    seeds = [
        None if s.model.exact_starts else best[None]
        for s, best in zip(surfaces, bests, strict=True)
    ]

    def gain(data: np.ndarray) -> np.ndarray:
        return null.least(data, seeds[1]) - surfaces[0].least(data, seeds[0])

    def work(piece: tuple[slice, int]) -> np.ndarray:
        errors = np.array([points.q_err, points.u_err])[:, None]
        shape = (2, piece[0].stop - piece[0].start, points.value.size)
        noise = errors * np.random.default_rng(piece[1]).standard_normal(shape)
        if isinstance(null.model, Constant) and null.free.all():
            # The fitted mean holds its own noise already, and more would make PD too high.
            noise -= np.sum(noise / errors**2, axis=2, keepdims=True) / np.sum(
                errors**-2.0, axis=2, keepdims=True
            )
        return gain(truth + noise[0] + 1j * noise[1])

    observed, parts = float(gain(null.data)[0]), chunks(0, count, 125)
    pieces = list(zip(parts, rng.integers(1 << 62, size=len(parts)), strict=True))
    return observed, np.concatenate(list(map_with_progress(work, pieces, "Simulating", silent)))
