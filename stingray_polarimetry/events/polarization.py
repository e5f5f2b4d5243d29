"""The mean polarisation of an event list."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import contours, significance, stokes
from ..caveats import warn
from ..storage.results import Result
from ..support import plotting
from ..support.parallel import add_up, kernel, map_ordered
from .observation import Observation, require_finite

_CURVE_BANDS = 20


@dataclass(repr=False, eq=False, kw_only=True)
class Polarization(Result):
    """Mean polarisation, from `PolarimetricEventList.polarization`.

    Attributes
    ----------
    q, u, q_err, u_err : float
        Normalised Stokes parameters, divided by the modulation factor.
    pd, pd_err : float
        Polarisation degree, as a fraction. It is biased high when below ``mdp99``.
    pa, pa_err : float
        Polarisation angle in radians, east of north, in [-π/2, π/2).
    p_value, sigma : float
        The chance of so high a degree from an unpolarised source, and its two-sided sigma.
    mdp99 : float
        Minimum detectable polarisation: what noise alone exceeds 1% of the time.
    n_events : int
        Events used, in the source region.
    phi, counts, counts_err : numpy.ndarray
        The modulation curve: band centres in radians, and counts less the spurious term and
        any background.
    """

    q: float
    u: float
    q_err: float
    u_err: float
    pd: float
    pd_err: float
    pa: float
    pa_err: float
    p_value: float
    sigma: float
    mdp99: float
    n_events: int
    phi: np.ndarray
    counts: np.ndarray
    counts_err: np.ndarray

    def _describe(self) -> str:
        if np.isnan(self.pd):
            return "no net counts to measure"
        degree = f"PD {100 * self.pd:.2f} ± {100 * self.pd_err:.2f}%"
        angle = f"PA {np.degrees(self.pa):.1f} ± {np.degrees(self.pa_err):.1f} deg"
        found = f"{degree}, {angle}" if self.pd > self.mdp99 else f"not detected, {degree}"
        return f"{found}, {self.sigma:.1f} sigma, MDP99 {100 * self.mdp99:.2f}%"

    def to_table(self) -> Table:
        """One row, with units."""
        names = "q q_err u u_err pd pd_err pa pa_err p_value sigma mdp99 n_events"
        return self._table(
            {n: (getattr(self, n), "rad" if n.startswith("pa") else "") for n in names.split()}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the modulation curve with its best sine, on ``ax`` or new axes, and return them."""
        (ax,) = plotting.panels(ax, 1)
        ax.errorbar(np.degrees(self.phi), self.counts, self.counts_err, **plotting.POINTS)
        fine = np.linspace(-np.pi / 2, np.pi / 2, 181)
        terms = np.array([np.cos(2 * self.phi), np.sin(2 * self.phi)]) @ self.counts
        wave = 2 / self.phi.size * terms @ np.array([np.cos(2 * fine), np.sin(2 * fine)])
        ax.plot(np.degrees(fine), self.counts.mean() + wave, color=plotting.BLUE)
        ax.axhline(self.counts.mean(), color=plotting.GREY, linestyle=":")
        ax.set_ylabel("Counts per band")
        ax.set_title(self._describe(), fontsize="medium")
        plotting.angle_axis(ax)
        return ax

    def plot_contours(self, ax: Axes | None = None) -> Axes:
        """Draw the 50, 90, 99 and 99.9% confidence regions of PD and PA.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default new polar axes, with north up and east to the left.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return contours.draw(ax, [contours.Measurement(self.q, self.u, self.q_err, self.u_err)])


def stokes_in_bins(
    observation: Observation, label: Callable[[slice], np.ndarray], size: int, mu_weighted: bool
) -> stokes.StokesSums:
    """The good time's Stokes sums, in the ``size`` bins that ``label`` gives a run of them."""

    def work(part: slice) -> list[stokes.StokesSums]:
        c = observation.columns.cut(part)
        return [stokes.sum_stokes(label(part), size, c.q, c.u, c.mu, c.weight, c.sign, mu_weighted)]

    (sums,) = add_up(map_ordered(work, observation.good_chunks()))
    require_finite(sums.array)
    return sums


def means_of(observation: Observation, sums: stokes.StokesSums) -> stokes.MeanStokes:
    """`stokes.mean_stokes`, with a significance that holds for any angles."""
    mean, mu = stokes.mean_stokes(sums, observation.has_background), observation.columns.mu
    odd = stokes.unlike_a_polarimeter(sums, mean)
    if not odd.any():
        return mean
    warn(
        "odd_angles",
        "the angles are not spread as a polarimeter's are, or a few events outweigh the rest, so "
        "the significance is a cautious bound; check the angles and the modulation factor",
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        cautious = stokes.cautious_log_p(sums, mean, mu.max() if mu.size else 1.0)
    return mean._replace(log_p=np.where(odd, cautious, mean.log_p))


def overall_mean(observation: Observation, mu_weighted: bool) -> stokes.MeanStokes:
    """The mean of all the events in the good time."""
    sums = stokes_in_bins(observation, lambda s: np.zeros(s.stop - s.start, int), 1, mu_weighted)
    return means_of(observation, sums[0])


def measure(observation: Observation, mu_weighted: bool) -> Polarization:
    """The mean and the modulation curve."""
    mean, c = overall_mean(observation, mu_weighted), observation.columns
    if observation.has_background and np.isnan(mean.q):
        warn(
            "lost_in_background",
            "the source is under 3 sigma above its background, so it has no polarisation",
        )
    parts, weight = observation.good_chunks(), c.net_weight
    counts, variance = add_up(
        map_ordered(lambda s: _modulation_curve(c.q[s], c.u[s], weight[s]), parts)
    )
    names = ("q", "u", "q_err", "u_err", "pd", "pd_err", "pa", "pa_err", "mdp99", "n_events")
    return Polarization(
        settings={"mu_weighted": bool(mu_weighted)},
        provenance=observation.provenance,
        p_value=float(np.exp(mean.log_p)),
        sigma=float(significance.sigma(mean.log_p)),
        phi=stokes.band_centers(_CURVE_BANDS),
        counts=counts,
        counts_err=np.sqrt(variance),
        **{name: getattr(mean, name).item() for name in names},
    )


@kernel
def _modulation_curve(q: np.ndarray, u: np.ndarray, weight: np.ndarray) -> np.ndarray:
    sums = np.zeros((2, _CURVE_BANDS))
    for i in range(q.size):
        band = stokes.band_of(0.5 * np.arctan2(u[i], q[i]), _CURVE_BANDS)
        count = 0.5 * np.sqrt(q[i] ** 2 + u[i] ** 2) * (weight[i] if weight.size else 1.0)
        sums[0, band] += count
        sums[1, band] += count * count
    return sums
