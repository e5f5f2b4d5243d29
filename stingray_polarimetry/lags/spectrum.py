"""How much PD and PA vary, and when, against frequency and energy."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..angles.curves import PhiCurves, Response
from ..angles.spectrum import PhiSpectrum, subject_of
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import live_fraction
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier import brightness
from ..fourier.flux_power import FluxPower, flux_power
from ..fourier.reference import Filter
from ..fourier.segments import MAX_FREQ_BANDS, Segments
from ..ixpe.mission import DITHER_BAND
from ..storage.migrations import State
from ..support import checks
from . import caveats
from .amplitudes import Scale
from .engine.sums import LagSums, lag_sums
from .measured import MeasuredAmplitudes, cuts_of, energy_bands


def sums_for(
    segments: Segments, settings: dict[str, Any], silent: bool
) -> tuple[list[range], LagSums]:
    """The frequency bands and the sums that a lag spectrum's settings call for."""
    pairs = itertools.pairwise(settings["freq_edges"])
    bands = [segments.frequencies("the band", low, high) for low, high in pairs]
    cuts, filters = cuts_of(segments, settings), list(map(Filter, bands))
    return bands, lag_sums(segments, filters, cuts, settings["pairs"] == "all", silent)


@dataclass(init=False, repr=False, eq=False)
class PolarimetricLagSpectrum(MeasuredAmplitudes):
    """The amplitude and lag of the polarisation's variation with the flux, in frequency bands.

    Arrays have one value for each frequency band, or shape (frequency, energy) if there are
    energy bands. Amplitudes are NaN where the flux does not vary detectably, and those of PD and
    PA also where the mean polarisation is not detected. ``chi2`` is valid either way.

    For a source that changes, an amplitude is its mean over time, weighted by the square of the
    rate. Those of PD and PA are taken along and across the mean polarisation of each moment. All
    are corrected for time binning.

    Parameters
    ----------
    events : PolarimetricEventList
        The events. Their track weights and background apply, if they have any.
    freq_edges : array_like
        Edges of the frequency bands in Hz; see `log_freq_edges`.
    dt, segment_size : float
        Bin width and segment length, in seconds.
    energy_edges : array_like, optional
        Edges of energy bands, in keV. Those far past the events' energies are cut to them.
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
    freq, effective_freq : numpy.ndarray
        Each band's mean Fourier frequency in Hz: plain, and weighted by the cospectrum.
    flux_rms, flux_rms_err, flux_snr : numpy.ndarray
        Fractional rms of the flux, and the signal-to-noise of the reference's power. The rms is
        Stingray's, with no correction for binning or for changing brightness.
    covariance : numpy.ndarray
        Of `q_amplitude` and `u_amplitude`, on two last axes in the order Re q, Im q, Re u, Im u.
    chi2 : numpy.ndarray
        The test of steady polarisation, with 4 degrees of freedom.
    mean_test : ConstancyTest or None
        Whether the mean polarisation changes slowly, by Bayesian blocks. None only for a file of
        format version 1.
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

    _as_observed: np.ndarray  # undoes the corrections that the angle bands do not make

    @with_caveats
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
        self.settings = {
            "freq_edges": checks.edges("freq_edges", freq_edges, "Hz", MAX_FREQ_BANDS).tolist(),
            "energy_edges": energy_bands(energy_edges),
            "ref_band": None
            if ref_band is None
            else list(checks.interval("ref_band", ref_band, "keV")),
            "pairs": checks.choice("pairs", pairs, ("cross", "all")),
            "mu_weighted": bool(mu_weighted),
            "correct_deadtime": bool(correct_deadtime),
        }
        segments = self._cut(events, dt, segment_size)
        bands, sums = sums_for(segments, self.settings, silent)
        self.freq = np.array([band.start + band.stop - 1 for band in bands]) / (2 * segments.length)
        live = self._live_fraction(sums, segments)
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = energy_edges is None and ref_band is None
            flux = flux_power(sums.flux, segments, bands, live, whole)
            self._measure(sums, flux, live if correct_deadtime else 1)
            self._judge(sums, segments, bands)

    def _measure(self, sums: LagSums, flux: FluxPower, live: float) -> None:
        unsteadiness = sums.flux.history.unsteadiness
        scale = Scale(flux.scale / flux.binning * unsteadiness, flux.power_err, flux.phase_err)
        self._solve(sums, scale)
        live_or_lost = np.where(np.isnan(sums.weight), np.nan, live)
        self.flux_rms = self._shaped(flux.rms / live_or_lost)
        self.flux_rms_err = self._shaped(flux.rms_err / live_or_lost)
        self.flux_snr = self._shaped(np.broadcast_to(flux.snr, flux.rms.shape).copy())
        self.effective_freq, self._freq_err = flux.freq[:, 0], flux.freq_err
        self._as_observed = flux.binning * sums.sky.lever / unsteadiness / sums.weight

    def _judge(self, sums: LagSums, segments: Segments, bands: list[range]) -> None:
        """Set what limits must allow for, and what the user must be told."""
        rms = self.flux_rms.reshape(self.freq.size, -1) / sums.flux.history.unsteadiness
        low, high = self.freq_edges[:-1], self.freq_edges[1:]
        doubled = (2 * low < high[:, None]) & (2 * high > low[:, None])
        self._nonlinear = caveats.nonlinear(self._components, rms, sums.pd, doubled)
        shapes = zip(bands, sums.flux.cospectra, strict=True)
        dithered = np.array([_is_dithered(np.array(k) / segments.length, c) for k, c in shapes])
        evenness, flaring = sums.flux.history.rms_evenness(), brightness.unresolved(segments, bands)
        self._qualify(sums, segments, dithered, evenness, flaring, np.ones(len(bands), dtype=bool))

    def _pack(self) -> State:
        return super()._pack() | {"_as_observed": self._as_observed}

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        self._as_observed = state["_as_observed"]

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
            warn(
                "dead_time_unknown",
                f"one detector's noise depends on its dead time, taken here as none; {hint}",
            )
            return 1.0
        rate = segments.n_events / len(sums.flux.detectors) / (segments.m * segments.length)
        if live < 0.99 and self.freq.max() * (1 - live) / rate > 0.05:
            warn(
                "near_dead_time",
                "the highest bands are too near the inverse dead time for the live fraction to "
                "hold",
            )
        return live

    @property
    def freq_edges(self) -> np.ndarray:
        """Edges of the frequency bands, in Hz."""
        return np.array(self.settings["freq_edges"])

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
        observed = np.array(amplitude) * self._as_observed[matches[0], 0]
        mu = (
            subject_of(phi_spectrum).mean_mu
            if mu is None
            else checks.number("mu", mu, low=0, high=1)
        )
        return Response(phi_spectrum, self._mean[0, :2], observed).curves(mu, "Stokes amplitudes")

    def _describe(self) -> str:
        edges, shape = self.freq_edges, " by ".join(map(str, self.chi2.shape))
        bands = "1 band" if self.chi2.size == 1 else f"{shape} bands"
        return f"{bands} in {edges[0]:g}-{edges[-1]:g} Hz, {self._outcome()}"


def _is_dithered(freq: np.ndarray, cospectrum: np.ndarray) -> bool:
    """Whether the dither's frequencies hold enough of a band, or of its power, to matter."""
    inside = (freq >= DITHER_BAND[0]) & (freq <= DITHER_BAND[1])
    return bool(inside.mean() > 0.1 or cospectrum[inside].sum() > 0.1 * abs(cospectrum.sum()))
