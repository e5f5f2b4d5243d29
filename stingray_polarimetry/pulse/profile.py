"""Flux and polarisation against pulse phase."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import stokes
from ..angles.curves import PhiCurves
from ..angles.spectrum import PhiSpectrum
from ..binned import edges
from ..binned.constancy import ConstancyTest, constancy
from ..binned.phases import phase_axis
from ..binned.polarization import MEASURED
from ..binned.sample import EventSample
from ..caveats import held, with_caveats
from ..events.cube import stokes_cube
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..storage.migrations import State
from ..storage.results import Result
from ..support import branches, checks, plotting
from ..support.plotting import Drawn, Panels
from ..timing.ephemeris import Ephemeris, as_settings, on_clock_of
from . import prediction
from .model import PulseModel, fit_model

MAX_PHASE_BINS = 4096


@dataclass(init=False, repr=False, eq=False)
class PulseProfile(Result):
    """Fold the flux and the Stokes parameters on a pulsar's spin.

    Parameters
    ----------
    events : PolarimetricEventList
        With their times already corrected. One detector is enough.
    ephemeris : Ephemeris
        The spin.
    n_phase : int or array_like
        The number of equal phase bins, or any bins' edges in cycles.
    mu_weighted : bool
        As in `PolarimetricEventList.polarization`.

    Attributes
    ----------
    phase : numpy.ndarray
        Bin centres, in cycles.
    rate, rate_err : numpy.ndarray
        Net counts per second of each bin's own ``exposure``, summed over detectors.
    q, u, pd, pa : numpy.ndarray
        Fractions, and radians for ``pa``, each with ``_err``. Bins that are empty, or
        lost in the background, are NaN.
    mdp99 : numpy.ndarray
        3.035 times ``q_err``. A PD below it has a PA that means little; see `detected`.
    effective_mu : float
        The polarisation found without dividing by μ, over PD. Where PD is under 5 sigma that
        ratio is noise, and this is the mean μ instead.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.FoldedPulsar.her_x1()
    >>> events = sp.simulate_observation(source, exposure=50_000, rate=20, rng=1)
    >>> sp.PulseProfile(events, source.ephemeris, n_phase=7).null_test().sigma > 5
    True
    """

    phase: np.ndarray
    exposure: np.ndarray
    rate: np.ndarray
    rate_err: np.ndarray
    q: np.ndarray
    q_err: np.ndarray
    u: np.ndarray
    u_err: np.ndarray
    pd: np.ndarray
    pd_err: np.ndarray
    pa: np.ndarray
    pa_err: np.ndarray
    mdp99: np.ndarray
    effective_mu: float
    _unpolarized_err: np.ndarray  # see `stokes.error_if_unpolarized`
    _null_err: np.ndarray  # see `stokes.error_if_constant`
    _frequency: float
    _sample: EventSample | None

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        ephemeris: Ephemeris,
        n_phase: int | ArrayLike = 16,
        mu_weighted: bool = True,
    ) -> None:
        bins = _checked_bins(n_phase)
        observation = Observation.of(events)
        spin = on_clock_of(observation, checks.instance("ephemeris", ephemeris, Ephemeris))
        axis = phase_axis(observation, spin, bins)
        cube = stokes_cube(observation, axis, mu_weighted=mu_weighted)
        with held() as odd_angles:  # a fold quotes no significance that they could cast doubt on
            folded = cube.mean()
        cube.warn_of_blanks()
        overall = stokes.mean_stokes(cube.sums.sum(), observation.has_background)

        self.settings = {"ephemeris": as_settings(spin), "n_phase": axis.size}
        if isinstance(bins, np.ndarray):
            self.settings["edges"] = bins.tolist()
        self.settings["mu_weighted"] = bool(mu_weighted)
        self.settings["mean_pa"] = float(overall.pa)
        if odd_angles:
            self.settings["cautious_log_p"] = np.nan_to_num(folded.log_p).tolist()
        self.provenance = observation.provenance
        self.phase = axis.center
        self.exposure = cube.exposure()
        self.rate, self.rate_err = cube.rate()
        for name in MEASURED:
            setattr(self, name, getattr(folded, name))
        self.effective_mu = overall.effective_mu
        self._unpolarized_err = folded.unpolarized_err
        self._null_err = cube.error_if_constant()
        self._frequency = float(spin.frequency(observation.gti.mean()))
        self._sample = EventSample.of(observation)

    def _pack(self) -> State:
        return {
            "_noise": self._unpolarized_err,
            "_null_err": self._null_err,
            "_frequency": self._frequency,
            "_sample": self._sample and self._sample._asdict(),
        }

    def _unpack(self, state: State) -> None:
        self._unpolarized_err = state["_noise"]
        self._null_err = state["_null_err"]
        self._frequency = state["_frequency"]
        self._sample = EventSample.from_state(state["_sample"])

    @property
    def edges(self) -> np.ndarray:
        """The bins' edges, in cycles."""
        return np.array(
            self.settings.get("edges", np.arange(self.phase.size + 1) / self.phase.size)
        )

    @property
    def phase_err(self) -> np.ndarray:
        """The bins' half-widths, in cycles."""
        return np.diff(self.edges) / 2

    @property
    def detected(self) -> np.ndarray:
        """True where a bin's polarisation is detected at 99% confidence.

        The rule is that of `BinnedPolarization.detected`, which allows for the number of bins.
        """
        log_p = stokes.unpolarized_log_p(self.pd, self._unpolarized_err)
        log_p = self.settings.get("cautious_log_p", log_p)
        measured = np.isfinite(self.q_err)
        return stokes.detected(self.q + 1j * self.u, np.where(measured, log_p, np.nan))

    @property
    def ephemeris(self) -> Ephemeris:
        """The spin that was folded on."""
        return Ephemeris(**self.settings["ephemeris"])

    def null_test(self) -> ConstancyTest:
        """Test whether the polarisation is the same at all phases.

        Returns
        -------
        ConstancyTest
        """
        values = np.array([self.q, self.u])
        return constancy(self.phase, values, self._null_err, self.settings, self.provenance)

    def model(self, kind: str = "harmonics", *, order: int | None = None) -> PulseModel:
        """Fit a smooth PD and PA, which can be called as `reinject` expects.

        Parameters
        ----------
        kind : {"harmonics", "polynomial"}
            Harmonics of q and u, or the paper's polynomials in PD and PA.
        order : int, optional
            Harmonics, or degree. By default Akaike's criterion chooses.

        Returns
        -------
        PulseModel
        """
        return fit_model(self, self._unpolarized_err, kind, order)

    def predict(
        self, phi_spectrum: PhiSpectrum, mu: float | None = None, *, scaling: str = "stokes"
    ) -> PhiCurves:
        """The rms and phase against modulation angle that this fold predicts.

        Parameters
        ----------
        phi_spectrum : PhiSpectrum
            Of the same events, in a band that holds one or more harmonics of the pulse.
        mu : float, optional
            The modulation factor. By default ``effective_mu``.
        scaling : {"stokes", "flux"}
            The pulse is first scaled to the spectrum's flux rms. ``"stokes"`` scales I, Q and U
            alike, as leakage out of the band does. ``"flux"`` scales the flux alone, at fixed PD
            and PA, as the paper does. They agree where the scale is 1.

        Returns
        -------
        PhiCurves
            With ``mu`` and ``scale``.
        """
        mu = self.effective_mu if mu is None else checks.number("mu", mu, low=0, high=1)
        return prediction.response(self, self._frequency, phi_spectrum, scaling).curves(mu, "Fold")

    @with_caveats
    def fit_mu(self, phi_spectrum: PhiSpectrum, *, scaling: str = "stokes") -> PhiCurves:
        """The prediction at the modulation factor that fits best.

        Parameters
        ----------
        phi_spectrum, scaling
            As for `predict`.

        Returns
        -------
        PhiCurves
            With the factor in ``mu``, and its error in ``mu_err``. Both are NaN, with a warning,
            where the data do not constrain it.
        """
        return prediction.fit_mu(prediction.response(self, self._frequency, phi_spectrum, scaling))

    def to_table(self) -> Table:
        """A row for each phase bin. PD and PA are measurements only where it is ``detected``."""
        columns = {"phase": (self.phase, ""), "exposure": (self.exposure, "s")}
        for name, unit in {"rate": "ct/s", "q": "", "u": "", "pd": "", "pa": "rad"}.items():
            columns |= {key: (getattr(self, key), unit) for key in (name, f"{name}_err")}
        return self._table(
            columns | {name: (getattr(self, name), "") for name in ("mdp99", "detected")}
        )

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw rate, PD and PA over two cycles, on three axes, new or given, and return them.

        Bins that are not `detected` are faint. A second fold on the same axes has another colour,
        and the same branch of PA.
        """
        axes = plotting.panels(ax, 3, height=1.9)
        phase = np.r_[self.phase, self.phase + 1]
        half_width = np.tile(self.phase_err, 2)
        detected = np.tile(self.detected, 2)
        own = branches.Branch(
            "phase", np.asarray, np.zeros(1), np.array([self.settings["mean_pa"]])
        )
        pa = stokes.unwrap_near(self.pa, branches.placed(axes[-1], own)[0] if axes.size == 3 else 0)
        color = plotting.next_color(axes[0])
        series = {
            "Rate (counts/s)": (self.rate, self.rate_err),
            "PD (%)": (100 * self.pd, 100 * self.pd_err),
            "PA (deg)": (np.degrees(pa), np.degrees(np.minimum(self.pa_err, np.pi / 2))),
        }
        for one, (label, pair) in zip(axes, series.items(), strict=False):
            values, errors = np.tile(pair, 2)
            strong = detected | (one is axes[0])  # a rate needs no detection
            for shown, alpha in ((strong, 1), (~strong, 0.3)):
                style = plotting.POINTS | {"color": color, "alpha": alpha}
                one.errorbar(phase[shown], values[shown], errors[shown], half_width[shown], **style)
            one.set(ylabel=label, xlim=self.edges[0] + np.array([0, 2]))
        if axes.size > 1:
            steps = np.r_[self.edges[:-1], self.edges + 1]
            if color == "black":  # the first fold on these axes
                style = {"color": plotting.RED, "label": "MDP99"}
            else:
                style = {"color": color, "label": "_again"}
            axes[1].stairs(
                100 * np.tile(self.mdp99, 2), steps, linestyle=":", baseline=None, **style
            )
            plotting.from_zero(axes[1])
            axes[1].legend(frameon=False, fontsize="small", loc="upper right")
        axes[-1].set_xlabel("Pulse phase (cycles)")
        return plotting.drawn(axes)

    def plot_qu(self, ax: Axes | None = None) -> Axes:
        """Draw the track in the q-u plane, coloured by phase, on ``ax`` or new axes."""
        (ax,) = plotting.panels(ax, 1)
        q = 100 * self.q
        u = 100 * self.u
        ax.plot(np.r_[q, q[0]], np.r_[u, u[0]], color=plotting.GREY, linewidth=0.8)
        ax.errorbar(
            q, u, 100 * self.u_err, 100 * self.q_err, fmt="none", color="0.7", linewidth=0.8
        )
        dots = ax.scatter(
            q, u, c=self.phase, cmap="twilight", vmin=0, vmax=1, edgecolors="k", zorder=3
        )
        ax.figure.colorbar(dots, ax=ax, label="Pulse phase (cycles)")
        ax.plot(0, 0, "k+")
        ax.set(xlabel="q (%)", ylabel="u (%)")
        ax.set_aspect("equal", adjustable="datalim")
        return ax

    def _describe(self) -> str:
        return (
            f"{self.phase.size} bins at {self._frequency:.9g} Hz, mean rate "
            f"{np.nanmean(self.rate):.3g} counts/s, {self.detected.sum()} with a detected PD"
        )


def sample_of_fold(profile: PulseProfile) -> EventSample | None:
    """A few of its events, unless it is from an old file."""
    return profile._sample


def _checked_bins(n_phase: int | ArrayLike) -> edges.Bins:
    if not np.iterable(n_phase):
        return checks.integer("n_phase", n_phase, 2, MAX_PHASE_BINS)
    bins = np.asarray(edges.checked(n_phase, ""))
    checks.integer("n_phase", bins.size - 1, 2, MAX_PHASE_BINS)
    return bins
