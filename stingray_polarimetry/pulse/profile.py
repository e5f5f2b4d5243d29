"""Flux and polarisation against pulse phase."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from .. import significance, stokes
from ..angles.curves import PhiCurves, Response
from ..angles.spectrum import PhiSpectrum
from ..binned import limits, shared_noise
from ..binned.constancy import ConstancyTest, by_band, constancy, from_pulls
from ..binned.journal import bins_for_journal
from ..binned.polarization import MEASURED
from ..binned.sample import EventSample
from ..caveats import held, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..exceptions import UnsupportedOperationError
from ..journal.table import JournalTable, Printable
from ..lags.setup import energy_bands
from ..phasors.doubts import check_pulse
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.plotting import Drawn, Panels
from ..timing.ephemeris import Ephemeris, as_settings, on_clock_of
from . import folding, plots, prediction, zero
from . import off_pulse as subtraction
from .model import PulseModel, fit_model
from .same_pa import same_pa


@dataclass(init=False, repr=False, eq=False)
class PulseProfile(Result, Printable):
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
    energy_edges : array_like, optional
        The edges of energy bands, in keV. All the arrays but those of phase then have the shape
        (phase, band).
    off_pulse : (float, float), optional
        A range of phase in cycles, such as (0.9, 0.1), in which the pulsar is off. What is seen
        there, such as a nebula, is subtracted from every bin, in place of any background region.
        Bins within it have no polarisation, and the others share its noise.
    phase_zero : {"minimum", "maximum"}, optional
        Move phase zero to that point of the smoothed pulse. Edges and ``off_pulse`` count from it.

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
    effective_mu : float, or one for each band
        The polarisation found without dividing by μ, over PD. Where PD is under 5 sigma that
        ratio is noise, and this is the mean μ instead.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.FoldedPulsar.her_x1()
    >>> events = sp.simulate_observation(source, exposure=50_000, rate=20, rng=1)
    >>> sp.PulseProfile(events, source.ephemeris, n_phase=7).null_test()
    <ConstancyTest: chi2 169.8/12; p = 5.3e-30, 11.4 sigma>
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
    effective_mu: float | np.ndarray
    _unpolarized_err: np.ndarray  # see `stokes.error_if_unpolarized`
    _null_err: np.ndarray  # see `stokes.error_if_constant`
    _scale_err: np.ndarray  # see `StokesCube.scale_err`
    _noise_share: np.ndarray  # see `binned.shared_noise`
    _frequency: float
    _mjdref: float
    _sample: EventSample | None

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        ephemeris: Ephemeris,
        n_phase: int | ArrayLike = 16,
        mu_weighted: bool = True,
        *,
        energy_edges: ArrayLike | None = None,
        off_pulse: ArrayLike | None = None,
        phase_zero: str | None = None,
    ) -> None:
        bins = folding.checked_bins(n_phase)
        off_range = None if off_pulse is None else subtraction.checked(off_pulse)
        observation = folding.observation_to_fold(events, off_range is not None)
        spin = on_clock_of(observation, checks.instance("ephemeris", ephemeris, Ephemeris))
        band_edges = energy_bands(energy_edges, observation)
        bands = folding.band_axes(observation, band_edges)
        check_pulse(observation, spin)
        if phase_zero is not None:
            extreme = checks.choice("phase_zero", phase_zero, zero.EXTREMES)
            spin = zero.with_zero_at(spin, zero.phase_of(extreme, observation, spin, bands))
        folded = folding.fold(observation, spin, bins, bands, off_range, mu_weighted)
        cube = folded.cube
        with held() as odd_angles:  # its significances are then the cautious ones
            mean = cube.mean()
        cube.warn_of_blanks(folded.is_on_pulse)

        self.settings = {"ephemeris": as_settings(spin), "n_phase": cube.axes[0].size}
        if isinstance(bins, np.ndarray):
            self.settings["edges"] = bins.tolist()
        self.settings["mu_weighted"] = bool(mu_weighted)
        if band_edges is not None:
            self.settings["energy_edges"] = band_edges
        if off_range is not None:
            self.settings["off_pulse"] = list(off_range)
        if phase_zero is not None:
            self.settings["phase_zero"] = phase_zero
        self.settings["mean_pa"] = folded.mean_pa()
        if odd_angles:
            self.settings["cautious_log_p"] = np.nan_to_num(mean.log_p).tolist()
        self.provenance = observation.provenance
        self.phase = cube.axes[0].center
        self.exposure = cube.exposure()
        self.rate, self.rate_err = cube.rate()
        for name in MEASURED:
            setattr(self, name, getattr(mean, name))
        self.effective_mu = folded.effective_mu()
        self._unpolarized_err = mean.unpolarized_err
        self._null_err = folded.error_if_constant()
        self._scale_err = cube.scale_err()
        self._noise_share = folded.noise_share
        self._frequency = folding.typical_frequency(observation, spin)
        self._mjdref = observation.mjdref
        self._sample = folding.sample_within(observation, bands)

    def _pack(self) -> State:
        return {
            "_noise": self._unpolarized_err,
            "_null_err": self._null_err,
            "_scale_err": self._scale_err,
            "_noise_share": self._noise_share,
            "_frequency": self._frequency,
            "_mjdref": self._mjdref,
            "_sample": self._sample and self._sample._asdict(),
        }

    def _unpack(self, state: State) -> None:
        self._unpolarized_err = state["_noise"]
        self._null_err = state["_null_err"]
        self._scale_err = state["_scale_err"]
        self._noise_share = state["_noise_share"]
        self._frequency = state["_frequency"]
        self._mjdref = state["_mjdref"]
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
    def energy_edges(self) -> np.ndarray | None:
        """The bands' edges in keV, if there are any."""
        edges = self.settings.get("energy_edges")
        return None if edges is None else np.array(edges)

    @property
    def _log_p(self) -> np.ndarray:
        log_p = stokes.unpolarized_log_p(self.pd, self._unpolarized_err)
        log_p = self.settings.get("cautious_log_p", log_p)
        return np.where(np.isfinite(self.q_err), log_p, np.nan)

    @property
    def p_value(self) -> np.ndarray:
        """For each bin, the chance of so high a PD from an unpolarised source."""
        return np.exp(self._log_p)

    @property
    def sigma(self) -> np.ndarray:
        """The two-sided sigma of each `p_value`."""
        return np.where(np.isfinite(self.q_err), significance.sigma(self._log_p), np.nan)

    @property
    def pd_limit(self) -> np.ndarray:
        """The 99% upper limit on PD, valid in any bin."""
        pd = np.where(np.isfinite(self.q_err), self.pd, np.nan)
        return limits.pd_limit(pd, self._unpolarized_err, self._scale_err)

    @property
    def detected(self) -> np.ndarray:
        """True where a bin's polarisation is detected at 99% confidence.

        The rule is that of `BinnedPolarization.detected`, which allows for the number of bins.
        """
        polarization = self.q + 1j * self.u
        detected = stokes.detected(polarization, self._log_p)
        if "off_pulse" in self.settings and detected.any():
            noise = (self._unpolarized_err, self._noise_share)
            return detected & shared_noise.is_polarized(polarization, self._log_p, *noise)
        return detected

    @property
    def ephemeris(self) -> Ephemeris:
        """The spin that was folded on, with its zero where ``phase_zero`` put it."""
        return Ephemeris(**self.settings["ephemeris"])

    @property
    def period(self) -> float:
        """The spin period in seconds: in the middle of the observation, or if tracked, its mean."""
        return 1 / self._frequency

    @property
    def epoch_mjd(self) -> float:
        """Phase zero at the ephemeris's epoch, as an MJD in the events' time scale.

        It is NaN if the events have no ``mjdref``. An MJD holds about a microsecond.
        """
        if not self._mjdref:
            return np.nan
        return self._mjdref + zero.time_of_zero(self.ephemeris) / 86400

    def null_test(self) -> ConstancyTest:
        """Test whether the polarisation is the same at all phases. Each band may have its own.

        Returns
        -------
        ConstancyTest
        """
        return constancy(
            self.phase,
            np.array([self.q, self.u]),
            self._null_err,
            self.settings,
            self.provenance,
            noise_share=self._noise_share,
        )

    def energy_test(self) -> ConstancyTest:
        """Test whether PA is the same in all energy bands at each phase, whatever their PD.

        Returns
        -------
        ConstancyTest
            Its pulls are the distances from each phase's best common PA.
        """
        if len(self.settings.get("energy_edges", ())) < 3:
            raise UnsupportedOperationError("the test needs a fold with two or more energy bands")
        error = np.where(np.isfinite(self.q_err), self._unpolarized_err, np.nan)
        z = self.q / error + 1j * (self.u / error)
        chi2, dof, log_p, pulls = same_pa(z, np.where(np.isfinite(z), self._noise_share, 0))
        parts = np.array([pulls.real, pulls.imag])
        return from_pulls(
            self.phase,
            parts,
            chi2,
            dof,
            log_p,
            self.settings | {"test": "same PA"},
            self.provenance,
        )

    def _refuse_bands(self, what: str) -> None:
        if "energy_edges" in self.settings:
            raise UnsupportedOperationError(
                f"{what} needs a fold without energy_edges; select one band's events, and fold "
                "those"
            )

    def _response(self, phi_spectrum: PhiSpectrum, scaling: str) -> Response:
        self._refuse_bands("a prediction")
        if "off_pulse" in self.settings:
            raise UnsupportedOperationError(
                "a prediction needs a fold without off_pulse, since the angle bands hold the "
                "off-pulse emission too"
            )
        return prediction.response(self, self._frequency, phi_spectrum, scaling)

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
        self._refuse_bands("a model")
        return fit_model(self, self._unpolarized_err, self._noise_share, kind, order)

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
        response = self._response(phi_spectrum, scaling)
        if mu is None:
            return response.curves(float(self.effective_mu), "Fold")
        return response.curves(checks.number("mu", mu, low=0, high=1), "Fold")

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
        return prediction.fit_mu(self._response(phi_spectrum, scaling))

    def _journal_table(self) -> JournalTable:
        return bins_for_journal(self.to_table())

    def to_table(self) -> Table:
        """A row for each phase bin and band.

        PD and PA are measurements only where it is ``detected``. Elsewhere it has a ``pd_limit``.
        With ``off_pulse``, the correlation of two bins of a band is the product of their
        ``noise_share``.
        """
        places = {
            "phase": (self.phase, ""),
            "phase_low": (self.edges[:-1], ""),
            "phase_high": (self.edges[1:], ""),
        }
        if "energy_edges" in self.settings:
            places = by_band(places, self.settings["energy_edges"])
        detected = self.detected
        cells = {"exposure": (self.exposure, "s")}
        for name, unit in {"rate": "ct/s", "q": "", "u": "", "pd": "", "pa": "rad"}.items():
            cells |= {key: (getattr(self, key), unit) for key in (name, f"{name}_err")}
        cells["mdp99"] = (self.mdp99, "")
        cells["detected"] = (detected, "")
        cells["pd_limit"] = (limits.limit_column(self.pd_limit, detected), "")
        cells["p_value"] = (self.p_value, "")
        cells["sigma"] = (self.sigma, "")
        if "off_pulse" in self.settings:
            cells["noise_share"] = (self._noise_share, "")
        flat = {name: (values.ravel(), unit) for name, (values, unit) in cells.items()}
        # The edges come last, so that the older columns keep their places.
        return self._table({"phase": places["phase"]} | flat | places)

    def plot(
        self, ax: Panels = None, *, label: str | None = None, color: ColorType | None = None
    ) -> Drawn:
        """Draw rate, PD and PA over two cycles, with a limit for each bin that is not `detected`.

        Each band, and each further fold on the same axes, has another colour and marker, and the
        same branch of PA. The off-pulse range is shaded.

        Parameters
        ----------
        ax : three matplotlib.axes.Axes, optional
            Where to draw. One axes gets the rate alone.
        label : str, optional
            This fold's name in the legend.
        color : colour, optional
            Any that matplotlib knows.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plots.draw_fold(self.to_table(), ax, label, color)

    def plot_qu(
        self, ax: Axes | None = None, *, label: str | None = None, color: ColorType | None = None
    ) -> Axes:
        """Draw the loop in the q-u plane, over rings of equal PD.

        Arrows follow the phase, which is written beside some bins. Bins that are not `detected`
        are open.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        label, color
            As for `plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.draw_loop(self.to_table(), ax, label, color)

    def _describe(self) -> str:
        bins = f"{self.phase.size} bins"
        rate = self.rate
        if rate.ndim == 2:
            bins += " in 1 band" if rate.shape[1] == 1 else f" in {rate.shape[1]} bands"
            rate = rate.sum(axis=1)
        net = " over the off-pulse" if "off_pulse" in self.settings else ""
        return (
            f"{bins} at {self._frequency:.9g} Hz, mean rate {np.nanmean(rate):.3g} counts/s{net}, "
            f"{self.detected.sum()} with a detected PD"
        )


def sample_of_fold(profile: PulseProfile) -> EventSample | None:
    """A few of its events, unless it is from an old file."""
    return profile._sample


def noise_share_of(profile: PulseProfile) -> np.ndarray:
    """The share of each bin's error that is the off-pulse range's; see `binned.shared_noise`."""
    return profile._noise_share
