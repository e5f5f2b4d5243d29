"""The mean polarisation of an event list."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from .. import contours, significance, stokes
from ..caveats import warn
from ..journal import columns, numbers
from ..journal.table import PER_CENT, Column, JournalTable, Printable
from ..modulus import modulus_limit
from ..storage.results import Result
from ..support import plotting
from ..support.parallel import add_up, kernel, map_ordered
from .cube import stokes_cube
from .observation import Observation

_CURVE_BANDS = 20


@dataclass(repr=False, eq=False, kw_only=True)
class Polarization(Result, Printable):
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
        found = f"{degree}, {angle}" if self._is_detected else f"not detected, {degree}"
        return f"{found}, {self.sigma:.1f} sigma, MDP99 {100 * self.mdp99:.2f}%"

    def _journal_table(self) -> JournalTable:
        table = self.to_table()
        table["pd_limit"] = np.nan if self._is_detected else self._pd_limit()
        listed = [
            Column("$q$", columns.measurements(table, "q", 100), PER_CENT),
            Column("$u$", columns.measurements(table, "u", 100), PER_CENT),
            *columns.polarization(table),
            Column("MDP$_{99}$", [numbers.plain(100 * self.mdp99, 2)], PER_CENT),
            columns.significance(table["sigma"]),
        ]
        return JournalTable(listed, f"Mean polarisation. {columns.errors_note()}")

    @property
    def _is_detected(self) -> bool:
        log_p = significance.log_p_of(np.array([self.sigma]))
        return self.n_events > 1 and stokes.detected(np.array([self.q + 1j * self.u]), log_p)[0]

    def _pd_limit(self) -> float:
        """At 99%, as for a bin."""
        if np.isnan(self.pd):
            return np.nan
        unpolarized_err = self.mdp99 / significance.RADIUS_99
        scale_err = np.linalg.norm(self.counts_err) / self.counts.sum()
        covariance = unpolarized_err**2 * np.eye(2)[None]
        return float(modulus_limit(np.array([self.pd]), covariance, np.array([scale_err]), 0.99)[0])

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
        amplitude = 2 * np.mean(self.counts * np.exp(-2j * self.phi))
        wave = np.real(amplitude * np.exp(2j * fine))
        ax.plot(np.degrees(fine), self.counts.mean() + wave, color=plotting.BLUE)
        ax.axhline(self.counts.mean(), color=plotting.GREY, linestyle=":")
        ax.set_ylabel("Counts per band")
        clauses = self._describe().split(", ")
        lines = [", ".join(part) for part in (clauses[:2], clauses[2:]) if part]
        ax.set_title("\n".join(lines), fontsize="small")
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


def overall_mean(observation: Observation, mu_weighted: bool) -> stokes.MeanStokes:
    """The mean of all the events in the good time."""
    return stokes_cube(observation, mu_weighted=mu_weighted).mean()


def measure(observation: Observation, mu_weighted: bool) -> Polarization:
    """The mean and the modulation curve."""
    mean = overall_mean(observation, mu_weighted)
    if observation.has_background and np.isnan(mean.q):
        warn(
            "lost_in_background",
            "the source is under 3 sigma above its background, so it has no polarisation",
        )
    c = observation.columns
    weight = c.net_weight

    def curve_of(part: slice) -> np.ndarray:
        return _modulation_curve(c.q[part], c.u[part], weight[part])

    counts, variance = add_up(map_ordered(curve_of, observation.good_chunks()))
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
    """Counts and their variance by band of angle, as two rows.

    An event counts as half the length of its (Q, U), which takes the spurious term out.
    """
    sums = np.zeros((2, _CURVE_BANDS))
    for i in range(q.size):
        band = stokes.band_of(0.5 * np.arctan2(u[i], q[i]), _CURVE_BANDS)
        count = 0.5 * np.sqrt(q[i] ** 2 + u[i] ** 2) * (weight[i] if weight.size else 1.0)
        sums[0, band] += count
        sums[1, band] += count * count
    return sums
