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
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier import brightness, dead_time
from ..fourier.flux_power import flux_power
from ..fourier.reference import Filter
from ..fourier.segments import MAX_FREQ_BANDS, Segments
from ..ixpe.mission import DITHER_BAND
from ..significance import DETECTION_SIGMA
from ..storage.migrations import State
from ..support import checks
from . import setup
from .amplitudes import doubts
from .amplitudes.measure import Filters, measure
from .amplitudes.value import FluxVariability, FourierAmplitudes
from .engine.sums import LagSums, lag_sums
from .result import AmplitudeResult, outcome

_SAMPLE = 1 << 18


@dataclass(init=False, repr=False, eq=False)
class PolarimetricLagSpectrum(AmplitudeResult):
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
        Undo what dead time does to the flux, using the events' live fraction. It lowers
        ``flux_rms``, carries one energy band's variability into another's, and so moves every lag
        against a ``ref_band``. With no ``ref_band``, the polarisation is right either way.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    freq, effective_freq : numpy.ndarray
        Each band's mean Fourier frequency in Hz: plain, and weighted by the cospectrum.
    flux_rms, flux_rms_err, flux_snr : numpy.ndarray
        Fractional rms of the flux, and the signal-to-noise of the reference's power. The rms is
        Stingray's, with no correction for binning or for changing brightness.
    flux_lag, flux_lag_err : numpy.ndarray
        The phase lag of each energy band's flux behind the reference, in radians.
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
    >>> print(f"PA lag {lags.pa_lag[0]:.2f} ± {lags.pa_lag_err[0]:.2f} rad")
    PA lag 1.05 ± 0.05 rad
    """

    dt: float
    segment_size: float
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
        edges = checks.edges("freq_edges", freq_edges, "Hz", MAX_FREQ_BANDS)
        if ref_band is not None:
            ref_band = list(checks.interval("ref_band", ref_band, "keV"))
        checks.choice("pairs", pairs, ("cross", "all"))
        observation = Observation.of(events)
        energy_bands = setup.energy_bands(energy_edges, observation)
        segments = Segments(observation, dt, segment_size)
        self.settings = {
            "freq_edges": edges.tolist(),
            "energy_edges": energy_bands,
            "ref_band": ref_band,
            "pairs": pairs,
            "mu_weighted": bool(mu_weighted),
            "correct_deadtime": bool(correct_deadtime),
            "dt": segments.dt,
            "segment_size": segments.length,
        }
        self.provenance = observation.provenance
        self.m = segments.m
        self.n_events = segments.n_source
        self.dt = segments.dt
        self.segment_size = segments.length

        dead = _dead_fraction(observation, segments, self.settings)
        bands, sums = sums_for(segments, self.settings, silent, dead if correct_deadtime else 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            self._amplitudes, self._as_observed = _measure(
                observation, segments, bands, sums, self.settings, dead
            )
            self.mean_test = setup.mean_test(sums.blocks, self.settings, self.provenance)

    def _pack(self) -> State:
        return super()._pack() | {"_as_observed": self._as_observed}

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        self._as_observed = state["_as_observed"]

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
        amplitudes = self._amplitudes
        matches = np.flatnonzero(np.isclose(np.c_[edges[:-1], edges[1:]], band).all(axis=1))
        if matches.size == 0 or amplitudes.shape[1] > 1:
            raise InvalidArgumentError(
                f"predict needs a lag spectrum with the band {band[0]:g}-{band[1]:g} Hz among its "
                "own, and with no more than one energy band"
            )
        if mu is None:
            mu = subject_of(phi_spectrum).mean_mu
        else:
            mu = checks.number("mu", mu, low=0, high=1)
        q_and_u = amplitudes.stokes.value[matches[0], 0].reshape(2, 2) @ [1, 1j]
        observed = q_and_u * self._as_observed[matches[0], 0]
        mean = np.r_[amplitudes.mean.q, amplitudes.mean.u]
        return Response(phi_spectrum, mean, observed).curves(mu, "Stokes amplitudes")

    def _describe(self) -> str:
        edges = self.freq_edges
        shape = " by ".join(map(str, self.chi2.shape))
        bands = "1 band" if self.chi2.size == 1 else f"{shape} bands"
        return f"{bands} in {edges[0]:g}-{edges[-1]:g} Hz, {outcome(self)}"


def sums_for(
    segments: Segments, settings: dict[str, Any], silent: bool, dead: float = 0.0
) -> tuple[list[range], LagSums]:
    """The bands of Fourier frequencies and the sums that a lag spectrum's settings call for.

    The reference is corrected for the ``dead`` fraction.
    """
    pairs = itertools.pairwise(settings["freq_edges"])
    bands = [segments.frequencies("the band", low, high) for low, high in pairs]
    filters = [Filter(band) for band in bands]
    cuts = setup.cuts_of(segments, settings)._replace(dead_fraction=dead)
    return bands, lag_sums(segments, filters, cuts, settings["pairs"] == "all", silent)


def _measure(
    observation: Observation,
    segments: Segments,
    bands: list[range],
    sums: LagSums,
    settings: dict[str, Any],
    dead: float,
) -> tuple[FourierAmplitudes, np.ndarray]:
    r"""The amplitudes in frequency bands, and the factors that undo their corrections.

    For a band of K frequencies that is :math:`\Delta` Hz wide, and the flux's power P in it,

    .. math:: A = \frac{2 \, dt}{K} \sqrt{\frac{\Delta}{P}} \, \frac{D}{b} \, \frac{\sum z y}{W}

    W is the effective weight. D, the rms of the rate, allows for a brightness that changes, and b
    for the time bins. For a steady source and fine bins, :math:`W = \sum w` and D = b = 1. See
    :doc:`/method/estimator` and :doc:`/method/corrections`.
    """
    freq = np.array([band.start + band.stop - 1 for band in bands]) / (2 * segments.length)
    live = _live_fraction(observation, segments, sums, freq.max(), settings["correct_deadtime"])
    subject_is_reference = settings["energy_edges"] is None and settings["ref_band"] is None
    corrected_for = dead if settings["correct_deadtime"] else 0.0
    power = flux_power(sums.flux, segments, bands, live, corrected_for, subject_is_reference)
    rate_rms = sums.flux.history.rate_rms
    reference_rms = power.reference_rms / (power.binning * rate_rms * (1 - dead))
    true = power
    subject = reference_rms + 0j
    if not subject_is_reference:
        if dead > corrected_for:
            true = flux_power(sums.flux, segments, bands, live, dead, subject_is_reference)
        subject = true.rms * np.exp(1j * true.lag) / (power.binning * rate_rms)

    one_or_nan = np.where(np.isnan(sums.weight), np.nan, 1)
    flux = FluxVariability(
        freq=freq,
        effective_freq=power.freq[:, 0],
        freq_err=power.freq_err,
        rms=power.rms * one_or_nan,
        rms_err=power.rms_err * one_or_nan,
        snr=np.broadcast_to(power.snr, power.rms.shape).copy(),
        threshold=np.full(power.snr.shape, DETECTION_SIGMA),
        power_err=power.power_err,
        reference_rms=reference_rms,
        lag=power.lag * one_or_nan,
        lag_err=power.lag_err * one_or_nan,
        cospectra=power.cospectra,
        subject=subject,
    )
    low, high = np.array(settings["freq_edges"][:-1]), np.array(settings["freq_edges"][1:])
    filters = Filters(
        scale=power.scale / power.binning * rate_rms,
        phase_err=power.phase_err,
        rms=flux.rms / rate_rms,
        stationarity=sums.flux.history.rms_stationarity(),
        is_double=(2 * low < high[:, None]) & (2 * high > low[:, None]),
    )
    amplitudes = measure(sums, flux, filters)

    rows = doubts.Bands(amplitudes.shape)
    dithered = [
        _is_dithered(np.array(band) / segments.length, cospectrum)
        for band, cospectrum in zip(bands, sums.flux.cospectra, strict=True)
    ]
    doubts.warn_of_gaps(rows, amplitudes, sums, np.ones(len(bands), bool), np.array(dithered))
    bias = brightness.bias_within_segments(segments, bands)
    doubts.warn_of_changes(rows, amplitudes, sums, filters.stationarity, bias)
    if dead > corrected_for and not subject_is_reference:
        reference_lag = sums.flux.reference_lag(dead)
        true_flux = true.rms * np.exp(1j * (true.lag + reference_lag[:, None]))
        doubts.warn_of_dead_time(rows, amplitudes, true_flux, reference_lag, dead)
    return amplitudes, power.binning * sums.sky.effective_weight / rate_rms / sums.weight


def _dead_fraction(observation: Observation, segments: Segments, settings: dict[str, Any]) -> float:
    """The share of the source's variability that dead time takes; zero if that is unknown."""
    known = observation.state.live_fraction
    live = None
    if known:
        # A sample of the events is enough to weight the detectors.
        detector = observation.columns.detector_id
        counts = np.bincount(detector[:: detector.size // _SAMPLE + 1])
        live = observation.state.mean_live_fraction({d: n for d, n in enumerate(counts) if n})
    if live is not None:
        return dead_time.dead_fraction(live, segments)
    if settings["correct_deadtime"]:
        raise InsufficientDataError(
            f"correct_deadtime needs the live fraction; {dead_time.GIVE_LIVE}"
        )
    return 0.0


def _live_fraction(
    observation: Observation, segments: Segments, sums: LagSums, highest: float, needed: bool
) -> float:
    """The live fraction, if it is ``needed`` or one detector's noise rests on it; and else 1.

    ``highest`` is the top band's frequency in Hz.
    """
    n_detectors = len(sums.flux.detectors)
    if n_detectors > 1 and not needed:
        return 1.0
    live = observation.state.mean_live_fraction(sums.flux.detectors)
    if live is None:
        warn(
            "dead_time_unknown",
            "one detector's noise depends on its dead time, taken here as none; "
            f"{dead_time.GIVE_LIVE}",
        )
        return 1.0
    rate = segments.n_events / n_detectors / (segments.m * segments.length)
    seconds_per_event = (1 - live) / rate
    if live < 0.99 and highest * seconds_per_event > 0.05:
        warn(
            "near_dead_time",
            "the highest bands are too near the inverse dead time for the live fraction to hold",
        )
    return live


def _is_dithered(freq: np.ndarray, cospectrum: np.ndarray) -> bool:
    """Whether the dither's frequencies hold enough of a band, or of its power, to matter."""
    inside = (freq >= DITHER_BAND[0]) & (freq <= DITHER_BAND[1])
    return bool(inside.mean() > 0.1 or cospectrum[inside].sum() > 0.1 * abs(cospectrum.sum()))
