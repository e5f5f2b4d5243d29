"""How much the polarisation follows each component of the flux."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import significance
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier import brightness, dead_time
from ..fourier.segments import Segments
from ..ixpe.mission import DITHER_BAND
from ..lags import setup
from ..lags.amplitudes import doubts
from ..lags.amplitudes.measure import Filters, measure
from ..lags.amplitudes.value import QUANTITIES, FluxVariability, FourierAmplitudes
from ..lags.engine.sums import LagSums
from ..lags.result import AmplitudeResult, band_log_p, outcome, strongest_band, strongest_sigma
from ..significance import DETECTION_SIGMA
from ..support import checks
from . import band_flux
from .components import FluxComponents, model_of
from .flux.fitting import PEAK_SIGMA
from .templates import NOISE_DETECTED, ComponentSums, component_sums
from .waveform import QPOWaveform, peaks_in_cycle, waveform

_LEAK = (0.03, 1 / 3)  # the range of what one component's amplitude may put into another's
_WING_DOUBT = 1 / 3  # of a peak's wings; a flat-topped peak, which has none, leaks that much
_DETECTED = 0.01  # a p-value
_MARGIN = 2  # errors within which a false signal explains a detection; 3 would fit any weak one


@dataclass(init=False, repr=False, eq=False)
class ComponentPolarization(AmplitudeResult):
    """The amplitude and lag of the polarisation's variation with each component of the flux.

    It has the attributes, limits and plots of `PolarimetricLagSpectrum`, with one value for each
    of ``names``, or shape (component, energy) if there are energy bands. The components are solved
    together, and each one's test leaves the others free. An amplitude is over the whole of its
    Lorentzian, and a lag is behind the polarimeter's own flux.

    Parameters
    ----------
    events : PolarimetricEventList
        Those that ``components`` was fitted to. Their track weights and background apply.
    components : FluxComponents
        The model of the flux.
    energy_edges : array_like, optional
        Edges of energy bands, in keV. Every lag is behind the flux of all energies.
    pairs : {"all", "cross"}
        ``"cross"`` refers each detector to the others alone, which is less sensitive.
    mu_weighted : bool
        Weight events by the square of their modulation factor.
    correct_deadtime : bool
        Undo what dead time does to the flux, using the events' live fraction. It lowers
        ``flux_rms``, and carries one energy band's variability into another's. The polarisation is
        right either way.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    components : FluxComponents
        As given.
    freq, effective_freq : numpy.ndarray
        The centroid in Hz; and the same, but for noise its half-width, for time lags.
    flux_rms, flux_rms_err : numpy.ndarray
        Fractional rms. With energy bands it is each band's own: the part of its flux that is
        coherent with the component.
    flux_lag, flux_lag_err : numpy.ndarray
        The phase lag of that behind the flux of all energies, in radians.
    flux_snr : numpy.ndarray
        The signal-to-noise of the component's power, in the fit of the flux.
    covariance, chi2, mean_test, m, n_events
        As in `PolarimetricLagSpectrum`.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.QPOSource(1.3, pd=0.3, pa_rms={"qpo": 0.1}, pa_lag={"qpo": 1.0})
    >>> events = sp.simulate_observation(source, exposure=10_000, rate=150, rng=1)
    >>> found = sp.ComponentPolarization(events, sp.FluxComponents(events, 1 / 32, 16))
    >>> print(f"PA lag {found.pa_lag[0]:.1f} ± {found.pa_lag_err[0]:.1f} rad")
    PA lag 0.9 ± 0.1 rad
    """

    components: FluxComponents
    dt: float
    segment_size: float

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        components: FluxComponents,
        *,
        energy_edges: ArrayLike | None = None,
        pairs: str = "all",
        mu_weighted: bool = True,
        correct_deadtime: bool = False,
        silent: bool = False,
    ) -> None:
        checks.instance("components", components, FluxComponents)
        checks.choice("pairs", pairs, ("cross", "all"))
        observation = Observation.of(events)
        energy_bands = setup.energy_bands(energy_edges, observation)
        segments = Segments(observation, components.dt, components.segment_size)
        _require_same_events(components, segments)
        if np.isnan(components.rms).all():
            raise InsufficientDataError("the flux has no component for the polarisation to follow")
        self.components = components
        self.settings = {
            "names": list(components.names),
            "energy_edges": energy_bands,
            "pairs": pairs,
            "mu_weighted": bool(mu_weighted),
            "correct_deadtime": bool(correct_deadtime),
            "dt": segments.dt,
            "segment_size": segments.length,
            # Of all the events that cause dead time, those of a background's region included.
            "source_share": float(segments.net_counts[0].sum() / segments.n_events),
        }
        self.provenance = observation.provenance
        self.m = segments.m
        self.n_events = segments.n_source
        self.dt = segments.dt
        self.segment_size = segments.length

        dead = self._dead_fraction(needed=correct_deadtime)
        corrected_for = dead if correct_deadtime else 0.0
        cuts = setup.cuts_of(segments, self.settings)
        found = component_sums(segments, model_of(components), cuts, pairs == "all", silent)
        with np.errstate(divide="ignore", invalid="ignore"):
            nuisance = found.noise_chi2(is_noise=components.freq == 0) > NOISE_DETECTED
            self.settings["guarded"] = nuisance
            spectra = band_flux.Spectra.of(components)
            own = band_flux.measure(components, found, spectra, dead, corrected_for)
            self._amplitudes = _measure(components, found, nuisance, own)
            self.mean_test = setup.mean_test(found.sums.blocks, self.settings, self.provenance)
            rows = doubts.Bands(self._amplitudes.shape, "bands" if energy_bands else "components")
            _warn_of_doubts(rows, self._amplitudes, components, found.by_name(nuisance), segments)
            _warn_of_leaks(rows, self._amplitudes, components, spectra.overlap)
            if dead > corrected_for:
                true = band_flux.corrected(own.amplitude, components.rms[:, None], dead)
                no_lag = np.zeros(len(true))  # the reference has all energies
                doubts.warn_of_dead_time(rows, self._amplitudes, true, no_lag, dead)

    @property
    def names(self) -> tuple[str, ...]:
        """The components, in the order of the arrays."""
        return self.components.names

    @with_caveats
    def waveform(
        self, *, energy_index: int = 0, correct_deadtime: bool | None = None
    ) -> QPOWaveform:
        """The flux, PD and PA over one cycle of the QPO, from it and its locked harmonic.

        It has only the harmonics that were measured. Any further peaks are left out.

        Parameters
        ----------
        energy_index : int
            The energy band of the flux, PD and PA.
        correct_deadtime : bool, optional
            Whether the flux is corrected for dead time. By default, as in this result. PD and PA
            are right either way.

        Returns
        -------
        QPOWaveform
        """
        band = checks.integer("energy_index", energy_index, 0, self._amplitudes.shape[1] - 1)
        if np.isnan(self.freq[0]):
            raise InsufficientDataError("no QPO was found, so there is no waveform")
        if not self._amplitudes.mean.detected[band]:
            raise InsufficientDataError(
                "the mean polarisation is not detected, so PD and PA have no waveform; "
                "use q_amplitude and u_amplitude"
            )
        if np.isnan(self._amplitudes.polar.value[0, band]).any():
            raise InsufficientDataError("the QPO has no amplitudes here, so there is no waveform")
        was_corrected = self.settings.get("correct_deadtime", False)
        if correct_deadtime is None:
            correct_deadtime = was_corrected
        dead = self._dead_fraction(needed=correct_deadtime)
        stored = band_flux.BandFlux.stored(self._amplitudes.flux)
        seen = stored.with_correction(self.components, dead if was_corrected else 0.0, 0.0)
        shown = stored
        if correct_deadtime != was_corrected:
            shown = seen.with_correction(self.components, 0.0, dead if correct_deadtime else 0.0)

        # The result's own test, so that the two cannot disagree.
        log_p = band_log_p(self).reshape(self._amplitudes.shape)
        sigma = significance.sigma(np.fmin.reduce(log_p[peaks_in_cycle(self.components), band]))
        settings = self.settings | {
            "energy_index": band,
            "correct_deadtime": bool(correct_deadtime),
        }
        if not sigma >= DETECTION_SIGMA and strongest_sigma(self) >= DETECTION_SIGMA:
            settings["varies_only_in"] = strongest_band(self)
        return waveform(
            self.components, self._amplitudes, seen, shown, float(sigma), settings, self.provenance
        )

    def _dead_fraction(self, needed: bool) -> float:
        """Zero if the events did not tell their live fraction, unless it is ``needed``."""
        live = band_flux.known_live_fraction(self.provenance)
        if live is not None:
            return band_flux.dead_fraction(live, model_of(self.components).noise, self.settings)
        if needed:
            raise InsufficientDataError(
                f"correct_deadtime needs the live fraction; {dead_time.GIVE_LIVE}"
            )
        return 0.0

    def _describe(self) -> str:
        found = [name for name, freq in zip(self.names, self.freq, strict=True) if freq >= 0]
        return f"{', '.join(found)}; {outcome(self)}"


def _measure(
    components: FluxComponents, found: ComponentSums, nuisance: bool, own: band_flux.BandFlux
) -> FourierAmplitudes:
    r"""The amplitudes of the components.

    A template's cross sum over its effective weight is the slope :math:`\beta` of the
    polarisation on that component. With the rms r that was fitted to the flux,

    .. math:: A = \beta \, r

    The relative error of r, with that of any other telescope's transfer, is counted both in the
    modulus of A and in its phase. See :doc:`/method/qpos`.
    """
    sums = found.by_name(nuisance)
    is_noise = components.freq == 0
    snr = components.rms / (2 * components.rms_err)  # of the power
    rms = np.where(snr >= DETECTION_SIGMA, components.rms, np.nan)
    relative_err = np.hypot(components.rms_err / rms, found.transfer_err)[:, None]
    one_or_nan = np.where(np.isnan(sums.weight), np.nan, 1)  # by energy band
    freq_err = np.where(is_noise, components.width_err / 2, components.freq_err)
    own_amplitude = own.amplitude * np.outer(rms / rms, one_or_nan)  # NaN where either is
    own_rms = np.abs(own_amplitude)
    flux = FluxVariability(
        freq=components.freq,
        effective_freq=np.where(is_noise, components.width / 2, components.freq),
        freq_err=np.nan_to_num(freq_err)[:, None],
        rms=own_rms,
        rms_err=own.along_err * one_or_nan,
        snr=np.outer(snr, np.ones(one_or_nan.size)),
        threshold=np.where(components.freq > 0, PEAK_SIGMA, DETECTION_SIGMA)[:, None],
        power_err=2 * relative_err,
        reference_rms=rms[:, None],
        lag=np.angle(own_amplitude),
        lag_err=own.across_err / own_rms,
        cospectra=None,
        count_share=sums.n_events / sums.n_events.sum().clip(1),
    )
    model = model_of(components)
    filters = Filters(
        scale=rms[:, None],
        phase_err=relative_err,
        # A faint band's own rms is mostly noise, so it counts only as far as it is sure.
        rms=np.maximum(rms[:, None], flux.rms - DETECTION_SIGMA * flux.rms_err),
        stationarity=model.by_name(model.stationarity, missing=1),
        is_double=np.isclose(components.freq[:, None], 2 * components.freq) & ~is_noise,
        correlation=found.correlation(nuisance),
        n_trials=max(int(np.isfinite(own_rms).sum()), 1),
        margin=_MARGIN,
    )
    return measure(sums, flux, filters)


def _warn_of_doubts(
    rows: doubts.Bands,
    amplitudes: FourierAmplitudes,
    components: FluxComponents,
    sums: LagSums,
    segments: Segments,
) -> None:
    present = np.isfinite(components.rms)
    dithered = amplitudes.flux.effective_freq < 5 * DITHER_BAND[1]
    dithered &= segments.length * DITHER_BAND[1] >= 1  # shorter segments do not reach the dither
    doubts.warn_of_gaps(rows, amplitudes, sums, present, dithered)

    reach = components.freq[:, None] + np.outer(components.width, [-3, 3])
    indices = np.maximum(np.nan_to_num(reach * segments.length).astype(int), 1)
    bias = brightness.bias_within_segments(segments, [range(a, b + 1) for a, b in indices.tolist()])
    model = model_of(components)
    stationarity = model.by_name(model.stationarity, missing=1)
    doubts.warn_of_changes(rows, amplitudes, sums, stationarity, bias)

    if not present[0]:  # a QPO that only lacks a harmonic is nothing to doubt
        missing = " or ".join(np.array(components.names)[~present])
        message = f"the flux has no {missing}, so those values are NaN"
        warn("no_component", message, rows.where(~present[:, None]))


def _warn_of_leaks(
    rows: doubts.Bands,
    amplitudes: FourierAmplitudes,
    components: FluxComponents,
    overlap: np.ndarray,
) -> None:
    names = np.array(components.names)
    leaked = _may_have_leaked(amplitudes, components, overlap)
    if leaked.any():
        warn(
            "leak",
            f"the signal in {' or '.join(names[leaked.any(axis=1)])} is weak beside that of a "
            "component which overlaps it in frequency, and may have leaked from it",
            rows.where(leaked),
        )


def _may_have_leaked(
    amplitudes: FourierAmplitudes, components: FluxComponents, overlap: np.ndarray
) -> np.ndarray:
    r"""Where a detection is no larger than what another component could have put there.

    The joint solution takes out what the model says that component d adds to the template of c.
    If the shape of d is wrong under c, or its lag is another there, a share w of that is wrong:
    up to all of it for noise, and a third for a peak. For the flux rms r and the ``overlap`` O of
    `Spectra`, the amplitude A of c is then off by

    .. math:: L_c = \sum_{d \ne c} w_d \, O_{cd} \, \frac{r_c}{r_d} \, |A_d|

    Each term is kept within `_LEAK` times :math:`|A_d|`. A detection is flagged if L is over its
    error and could explain it, within two errors. See :doc:`/method/qpos`.
    """
    rms = components.rms
    doubt = np.where(components.freq > 0, _WING_DOUBT, 1)
    share = np.clip(np.nan_to_num(doubt * overlap * rms[:, None] / rms), *_LEAK)
    np.fill_diagonal(share, 0)
    n_energies = amplitudes.shape[1]
    has_direction = amplitudes.mean.detected
    chi2 = np.fmax(amplitudes.chi2, amplitudes.polar.chi2.sum(axis=-1))
    varies = significance.chi2_log_p(chi2, 4) < np.log(_DETECTED / n_energies)
    leaked = np.zeros(amplitudes.shape, dtype=bool)
    for quantity in QUANTITIES:
        one = amplitudes[quantity]
        detected = varies & (one.p_value < _DETECTED)
        most = share @ np.where(detected, np.nan_to_num(one.rms), 0)
        is_shown = has_direction if quantity in ("pd", "pa") else ~has_direction
        leaked |= (
            is_shown & detected & (most > one.rms_err) & (one.rms < most + _MARGIN * one.rms_err)
        )
    return leaked


def _require_same_events(flux: FluxComponents, segments: Segments) -> None:
    """The fit's powers are those of its own events' energies and background."""
    net = segments.net_counts[0]
    same_count = (flux.m, flux.n_events) == (segments.m, segments.n_source)
    if not (same_count and np.allclose(net, model_of(flux).noise.brightness * net.mean())):
        raise InvalidArgumentError(
            f"the components were fitted to other events or another background: {flux.n_events:,} "
            f"in {flux.m:,} segments, where these give {segments.n_source:,} in {segments.m:,}; "
            "fit these, and use energy_edges for a part of their energies"
        )
