"""How much the polarisation follows each component of the flux."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier import brightness
from ..fourier.segments import Segments
from ..ixpe.mission import DITHER_BAND
from ..lags import setup
from ..lags.amplitudes import doubts
from ..lags.amplitudes.measure import Filters, measure
from ..lags.amplitudes.value import QUANTITIES, FluxVariability, FourierAmplitudes
from ..lags.engine.sums import LagSums
from ..lags.result import AmplitudeResult, outcome
from ..significance import DETECTION_SIGMA
from ..support import checks
from .components import FluxComponents, model_of
from .flux.decompose import PEAK_SIGMA
from .templates import NOISE_DETECTED, ComponentSums, component_sums
from .waveform import QPOWaveform, waveform

_LEAK = 1 / 3  # the most that one component's amplitude puts into another's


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
        Edges of energy bands, in keV. The flux is always that of all energies.
    pairs : {"all", "cross"}
        ``"cross"`` refers each detector to the others alone, which is less sensitive.
    mu_weighted : bool
        Weight events by the square of their modulation factor.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    components : FluxComponents
        As given.
    freq, effective_freq : numpy.ndarray
        The centroid in Hz; and the same, but for noise its half-width, for time lags.
    flux_rms, flux_rms_err, flux_snr : numpy.ndarray
        From the fit of the flux.
    covariance, chi2, mean_test, m, n_events
        As in `PolarimetricLagSpectrum`.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.QPOSource(1.3, pd=0.3, pa_rms={"qpo": 0.1}, pa_lag={"qpo": 1.0})
    >>> events = sp.simulate_observation(source, exposure=10_000, rate=150, rng=1)
    >>> found = sp.ComponentPolarization(events, sp.FluxComponents(events, 1 / 32, 16))
    >>> bool(abs(found.pa_lag[0] - 1.0) < 3 * found.pa_lag_err[0] < 0.6)
    True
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

        cuts = setup.cuts_of(segments, self.settings)
        found = component_sums(segments, model_of(components), cuts, pairs == "all", silent)
        with np.errstate(divide="ignore", invalid="ignore"):
            nuisance = found.noise_chi2(is_noise=components.freq == 0) > NOISE_DETECTED
            self.settings["guarded"] = nuisance
            self._amplitudes = _measure(components, found, nuisance)
            self.mean_test = setup.mean_test(found.sums.blocks, self.settings, self.provenance)
            noun = "bands" if energy_bands else "components"
            _warn_of_doubts(self._amplitudes, components, found.by_name(nuisance), segments, noun)

    @property
    def names(self) -> tuple[str, ...]:
        """The components, in the order of the arrays."""
        return self.components.names

    @with_caveats
    def waveform(self, *, energy_index: int = 0) -> QPOWaveform:
        """The flux, PD and PA over one cycle of the QPO, from it and its locked harmonic.

        Parameters
        ----------
        energy_index : int
            The energy band of PD and PA. The flux is that of all energies.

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
        settings = self.settings | {"energy_index": band}
        return waveform(self.components, self._amplitudes, band, settings, self.provenance)

    def _describe(self) -> str:
        found = [name for name, freq in zip(self.names, self.freq, strict=True) if freq >= 0]
        return f"{', '.join(found)}; {outcome(self)}"


def _measure(components: FluxComponents, found: ComponentSums, nuisance: bool) -> FourierAmplitudes:
    r"""The amplitudes of the components.

    A template's cross sum over its effective weight is the slope :math:`\beta` of the
    polarisation on that component. With the rms r that was fitted to the flux,

    .. math:: A = \beta \, r

    The relative error of r, with that of any other telescope's transfer, is counted both in the
    modulus of A and in its phase. See "Components" on the manual's Method page.
    """
    sums = found.by_name(nuisance)
    is_noise = components.freq == 0
    snr = components.rms / (2 * components.rms_err)  # of the power
    rms = np.where(snr >= DETECTION_SIGMA, components.rms, np.nan)
    relative_err = np.hypot(components.rms_err / rms, found.transfer_err)[:, None]
    one_or_nan = np.where(np.isnan(sums.weight), np.nan, 1)  # by energy band
    freq_err = np.where(is_noise, components.width_err / 2, components.freq_err)
    flux = FluxVariability(
        freq=components.freq,
        effective_freq=np.where(is_noise, components.width / 2, components.freq),
        freq_err=np.nan_to_num(freq_err)[:, None],
        rms=np.outer(rms, one_or_nan),
        rms_err=np.outer(components.rms_err, one_or_nan),
        snr=np.outer(snr, np.ones(one_or_nan.size)),
        threshold=np.where(components.freq > 0, PEAK_SIGMA, DETECTION_SIGMA)[:, None],
        power_err=2 * relative_err,
        reference_rms=rms[:, None],
        lag=None,
        cospectra=None,
        count_share=sums.n_events / sums.n_events.sum().clip(1),
    )
    model = model_of(components)
    filters = Filters(
        scale=rms[:, None],
        phase_err=relative_err,
        rms=flux.rms,
        stationarity=model.by_name(model.stationarity, missing=1),
        is_double=(components.freq[:, None] == 2 * components.freq) & ~is_noise,
        correlation=found.correlation(nuisance),
    )
    return measure(sums, flux, filters)


def _warn_of_doubts(
    amplitudes: FourierAmplitudes,
    components: FluxComponents,
    sums: LagSums,
    segments: Segments,
    noun: str,
) -> None:
    rows = doubts.Bands(amplitudes.shape, noun)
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

    names = np.array(components.names)
    if not present.all():
        message = f"the flux has no {' or '.join(names[~present])}, so those values are NaN"
        warn("no_component", message, rows.where(~present[:, None]))
    leaked = _may_have_leaked(amplitudes)
    if leaked.any():
        warn(
            "leak",
            f"the signal in {' or '.join(names[leaked.any(axis=1)])} is under a third of "
            "another's, and may have leaked from it",
            rows.where(leaked),
        )


def _may_have_leaked(amplitudes: FourierAmplitudes) -> np.ndarray:
    """Where a detection is weak beside another component's in the same energy band."""
    leaked = np.zeros(amplitudes.shape, dtype=bool)
    for quantity in QUANTITIES:
        one = amplitudes[quantity]
        detected_rms = np.where(one.p_value < 0.01, np.nan_to_num(one.rms), 0)
        leaked |= (detected_rms > 0) & (detected_rms < _LEAK * detected_rms.max(axis=0))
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
