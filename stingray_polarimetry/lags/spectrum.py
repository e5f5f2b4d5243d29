"""How much PD and PA vary, and when, against frequency and energy."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from .. import significance
from ..angles.curves import PhiCurves, Response
from ..angles.spectrum import PhiSpectrum, subject_of
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation, live_fraction
from ..exceptions import InsufficientDataError, InvalidArgumentError, warn
from ..fourier.flux_power import flux_power
from ..fourier.reference import Filter
from ..fourier.segments import MAX_FREQ_BANDS, Segments
from ..support import checks
from ..support.plotting import Drawn, Panels
from . import plots
from .amplitudes import amplitudes, angle_noise, chi_square
from .measures import StokesAmplitudes
from .sums import LagSums, lag_sums
from .survey import Cuts

MAX_ENERGY_BANDS = 100
_DEEP_FLUX_RMS = 0.3  # here second-order terms reach about 10%
_WIDE_PA_RMS = 0.2  # radians


def sums_for(
    segments: Segments, settings: dict[str, Any], silent: bool
) -> tuple[list[range], LagSums]:
    """The frequency bands and the sums that a lag spectrum's settings call for."""
    pairs = itertools.pairwise(settings["freq_edges"])
    bands = [segments.frequencies("the band", low, high) for low, high in pairs]
    edges, ref_band = (
        np.array(settings[k] or [], dtype=float) for k in ("energy_edges", "ref_band")
    )
    if (edges.size or ref_band.size) and segments.columns.energy.size == 0:
        raise InsufficientDataError("energy_edges and ref_band need events with an energy column")
    cuts, filters = Cuts(edges, ref_band, settings["mu_weighted"]), list(map(Filter, bands))
    return bands, lag_sums(segments, filters, cuts, settings["pairs"] == "all", silent)


@dataclass(init=False, repr=False, eq=False)
class PolarimetricLagSpectrum(StokesAmplitudes):
    """The amplitude and lag of the polarisation's variation with the flux, in frequency bands.

    Arrays have one value for each frequency band, or shape (frequency, energy) if there are
    energy bands. Amplitudes are NaN where the flux does not vary detectably, and those of PD and
    PA also where the mean polarisation is not detected. ``chi2`` is valid either way.

    Parameters
    ----------
    events : PolarimetricEventList
        The events. Their track weights and background apply, if they have any.
    freq_edges : array_like
        Edges of the frequency bands in Hz; see `log_freq_edges`.
    dt, segment_size : float
        Bin width and segment length, in seconds.
    energy_edges : array_like, optional
        Edges of energy bands, in keV.
    ref_band : (float, float), optional
        Energies of the reference flux, in keV. By default all of them.
    pairs : {"cross", "all"}
        ``"cross"`` refers each detector to the others. ``"all"`` adds each against itself: more
        sensitive for faint variability, and possible with one detector.
    mu_weighted : bool
        Weight events by the square of their modulation factor.
    correct_deadtime : bool
        Divide ``flux_rms`` by the events' live fraction. Dead time cancels in all the rest.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    freq : numpy.ndarray
        Each band's mean Fourier frequency, in Hz.
    flux_rms, flux_rms_err, flux_snr : numpy.ndarray
        Fractional rms of the flux, and the signal-to-noise of the reference's power.
    covariance : numpy.ndarray
        Of `q_amplitude` and `u_amplitude`, on two last axes in the order Re q, Im q, Re u, Im u.
    chi2 : numpy.ndarray
        The test of steady polarisation, with 4 degrees of freedom.
    m, n_events : int
        Segments, and the source region's events in them.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.VariableSource(sp.QPO(1.3, rms=0.2), pd=0.3, pa_rms=0.15, pa_lag=1.0)
    >>> events = sp.simulate_observation(source, exposure=10_000, rate=200, rng=1)
    >>> lags = sp.PolarimetricLagSpectrum(events, [1.0, 1.6], dt=1 / 64, segment_size=16)
    >>> bool(abs(lags.pa_lag[0] - 1.0) < 3 * lags.pa_lag_err[0] < 0.3)
    True
    """

    flux_rms: np.ndarray
    flux_rms_err: np.ndarray
    covariance: np.ndarray
    m: int
    n_events: int
    dt: float
    segment_size: float

    def __init__(
        self,
        events: PolarimetricEventList,
        freq_edges: ArrayLike,
        dt: float,
        segment_size: float,
        *,
        energy_edges: ArrayLike | None = None,
        ref_band: ArrayLike | None = None,
        pairs: str = "cross",
        mu_weighted: bool = True,
        correct_deadtime: bool = False,
        silent: bool = False,
    ) -> None:
        def listed(name: str, value: ArrayLike | None, most: int) -> list[float] | None:
            return None if value is None else checks.edges(name, value, "keV", most).tolist()

        self.settings = {
            "freq_edges": checks.edges("freq_edges", freq_edges, "Hz", MAX_FREQ_BANDS).tolist(),
            "energy_edges": listed("energy_edges", energy_edges, MAX_ENERGY_BANDS),
            "ref_band": listed("ref_band", ref_band, 1),
            "pairs": checks.choice("pairs", pairs, ("cross", "all")),
            "mu_weighted": bool(mu_weighted),
            "correct_deadtime": bool(correct_deadtime),
        }
        observation = Observation.of(events)
        segments = Segments(observation, dt, segment_size)
        self.m, self.dt, self.segment_size = segments.m, segments.dt, segments.length
        self.settings |= {"dt": self.dt, "segment_size": self.segment_size}
        self.n_events, self.provenance = segments.n_source, observation.provenance
        bands, sums = sums_for(segments, self.settings, silent)
        if not sums.n_events.any():
            raise InsufficientDataError("no events are left: none lies within energy_edges")
        self.freq = np.array([band.start + band.stop - 1 for band in bands]) / (2 * segments.length)
        live = self._live_fraction(sums, segments)
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = energy_edges is None and ref_band is None
            flux = flux_power(sums.flux, segments, np.array(list(map(len, bands))), live, whole)
            covariance, self._components = amplitudes(sums, flux)
            self.chi2 = self._shaped(chi_square(sums.signal, angle_noise(sums)))
        correction = np.where(np.isnan(sums.weight), np.nan, live if correct_deadtime else 1)
        self.flux_rms = self._shaped(flux.rms / correction)
        self.flux_rms_err = self._shaped(flux.rms_err / correction)
        self.flux_snr = self._shaped(np.broadcast_to(flux.snr, flux.rms.shape).copy())
        self.covariance, self._power_err = self._shaped(covariance), flux.power_err
        self._mean = np.column_stack([sums.mean, sums.mean_err])
        self._warn_of_gaps(observation.has_background)

    def _live_fraction(self, sums: LagSums, segments: Segments) -> float:
        live, alone = (
            live_fraction(self.provenance, sums.flux.detectors),
            len(sums.flux.detectors) == 1,
        )
        if not alone and not self.settings["correct_deadtime"]:
            return 1.0
        if live is None:
            hint = "give live_fraction (DEADC) to PolarimetricEventList"
            if self.settings["correct_deadtime"]:
                raise InsufficientDataError(f"correct_deadtime needs the live fraction; {hint}")
            warn(f"one detector's noise depends on its dead time, taken here as none; {hint}")
            return 1.0
        rate = segments.n_events / len(sums.flux.detectors) / (segments.m * segments.length)
        if live < 0.99 and self.freq.max() * (1 - live) / rate > 0.05:
            warn(
                "the highest bands are too near the inverse dead time for the live fraction to hold"
            )
        return live

    def _warn_of_gaps(self, has_background: bool) -> None:
        def where(flags: np.ndarray) -> str:
            return "" if flags.size == 1 else f" in {flags.sum()} of the {flags.size} bands"

        steady = ~(self.flux_snr >= significance.DETECTION_SIGMA)
        if steady.any():
            warn(f"the flux does not vary detectably{where(steady)}: chi2 only, and no amplitudes")
        if (lost := np.isnan(self._mean[:, 0]) & has_background).any():
            warn(f"the source is under 3 sigma above its background{where(lost)}: no amplitudes")
        if np.isnan(self.chi2).any():
            warn(f"there are too few events for any result{where(np.isnan(self.chi2))}")
        if not self._mean_detected.all():
            warn(
                f"the mean polarisation is not detected{where(~self._mean_detected)}, so PD and "
                "PA have no direction to vary along; use the amplitudes of q and u"
            )
        if self.nonlinear.any():
            warn(
                f"the pulse is deep or the swing is wide{where(self.nonlinear)}, so amplitudes "
                "describe the flux-weighted Stokes parameters, and PD and PA only to first order"
            )

    @property
    def freq_edges(self) -> np.ndarray:
        """Edges of the frequency bands, in Hz."""
        return np.array(self.settings["freq_edges"])

    @property
    def nonlinear(self) -> np.ndarray:
        """True where a deep pulse or a wide swing makes PD and PA figures first-order only."""
        wide = (self.pa_rms > _WIDE_PA_RMS) & (self.pa_p_value < 0.01)
        return (self.flux_rms > _DEEP_FLUX_RMS) | wide

    def predict(self, phi_spectrum: PhiSpectrum, mu: float | None = None) -> PhiCurves:
        """The rms and phase against angle that these amplitudes imply.

        Parameters
        ----------
        phi_spectrum : PhiSpectrum
            Of the same events, in one of this spectrum's frequency bands.
        mu : float, optional
            The modulation factor. By default the mean of the events'.

        Returns
        -------
        PhiCurves
        """
        band = checks.instance("phi_spectrum", phi_spectrum, PhiSpectrum).settings["freq_interval"]
        edges = self.freq_edges
        matches = np.flatnonzero(np.isclose(np.c_[edges[:-1], edges[1:]], band).all(axis=1))
        if matches.size == 0 or len(self._mean) > 1:
            raise InvalidArgumentError(
                f"predict needs a lag spectrum with the band {band[0]:g}-{band[1]:g} Hz among its "
                "own, and with no more than one energy band"
            )
        amplitude = [values.ravel()[matches[0]] for values in (self.q_amplitude, self.u_amplitude)]
        mu = (
            subject_of(phi_spectrum).mean_mu
            if mu is None
            else checks.number("mu", mu, low=0, high=1)
        )
        return Response(phi_spectrum, self._mean[0, :2], np.array(amplitude)).curves(
            mu, "Stokes amplitudes"
        )

    def to_table(self, *, confidence: float = 0.99) -> Table:
        """A row for each frequency and energy band.

        An amplitude that is not detected at ``confidence`` is NaN, as is its lag, and its
        ``_rms_limit`` column holds the upper limit instead.
        """
        upper, detectable = self.upper_limit(confidence), self.detectable_amplitude(confidence)
        columns: dict[str, tuple[Any, str]] = {**plots.band_columns(self.settings)}
        plain = "flux_rms flux_rms_err chi2 p_value sigma p_value_after_trials sigma_after_trials"
        columns |= {name: (getattr(self, name), "") for name in plain.split()}
        for name in ("pd", "pa", "q", "u"):
            component, unit = self._components[name], "rad" if name == "pa" else ""
            detected = component.p_value < 1 - confidence
            shown = np.where(detected, 1, np.nan)
            limit = getattr(upper, f"{name}_rms").reshape(detected.shape)
            columns[f"{name}_sigma"] = (component.sigma, "")
            columns[f"{name}_rms"] = (shown * component.rms, unit)
            columns[f"{name}_rms_err"] = (shown * component.rms_err, unit)
            columns[f"{name}_rms_limit"] = (np.where(detected, np.nan, limit), unit)
            columns[f"{name}_rms_detectable"] = (getattr(detectable, f"{name}_rms"), unit)
            lags = zip((component.lag, component.lag_err), self._time_lag(name), strict=True)
            for key, (phase, time) in zip(("lag", "lag_err"), lags, strict=True):
                columns[f"{name}_{key}"] = (shown * phase, "rad")
                if name in ("pd", "pa"):
                    columns[f"{name}_time_{key}"] = (shown * time, "s")
        columns["nonlinear"] = (self.nonlinear, "")
        table = self._table({name: (np.ravel(v), unit) for name, (v, unit) in columns.items()})
        table.meta["summary"] = {"confidence": confidence}
        return table

    def plot(
        self, ax: Panels = None, *, versus: str | None = None, confidence: float = 0.99
    ) -> Drawn:
        """Draw the flux rms, and the amplitudes and lags, with weak amplitudes as limits.

        Parameters
        ----------
        ax : five matplotlib.axes.Axes, optional
            Where to draw. One axes gets the PD rms alone.
        versus : {"frequency", "energy"}, optional
            The horizontal axis. By default, whichever has more bands.
        confidence : float
            For telling a detection from a limit, and for the limits.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        names = ("pd", "pa") if self._mean_detected.any() else ("q", "u")
        return plots.draw_spectrum(self.to_table(confidence=confidence), names, ax, versus)

    def plot_contours(
        self, ax: Panels = None, *, freq_index: int = 0, energy_index: int = 0
    ) -> Drawn:
        """Draw the 68, 90 and 99% regions of amplitude and lag in one band, for PD and PA.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw.
        freq_index, energy_index : int
            The band.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        index = (
            checks.integer("freq_index", freq_index, 0, self.freq.size - 1),
            checks.integer("energy_index", energy_index, 0, len(self._mean) - 1),
        )
        names = ("pd", "pa") if self._mean_detected[index[1]] else ("q", "u")
        if np.isnan(self._components[names[0]].rms[index]):
            raise InsufficientDataError("the flux does not vary in this band: it has no amplitudes")
        return plots.draw_contours({n: self._components[n] for n in names}, index, ax)

    def _describe(self) -> str:
        edges, shape = self.freq_edges, " by ".join(map(str, self.chi2.shape))
        best = np.nanmax(self.sigma_after_trials) if np.isfinite(self.chi2).any() else np.nan
        bands = "1 band" if self.chi2.size == 1 else f"{shape} bands"
        return (
            f"{bands} in {edges[0]:g}-{edges[-1]:g} Hz, {self.m:,} "
            f"segments of {self.segment_size:g} s, at most {best:.1f} sigma after trials"
        )
