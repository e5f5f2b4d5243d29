"""How much the polarisation follows each component of the flux."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier import brightness
from ..fourier.segments import Segments
from ..ixpe.mission import DITHER_BAND
from ..lags import caveats
from ..lags.amplitudes import Scale
from ..lags.engine.sums import LagSums
from ..lags.measured import MeasuredAmplitudes, cuts_of, energy_bands
from ..significance import DETECTION_SIGMA
from ..storage.migrations import State
from ..support import checks
from .components import FluxComponents, model_of
from .flux.decompose import PEAK_SIGMA
from .templates import NOISE_DETECTED, component_sums
from .waveform import QPOWaveform, waveform

_LEAK = 1 / 3  # the most that one component's amplitude puts into another's


@dataclass(init=False, repr=False, eq=False)
class ComponentPolarization(MeasuredAmplitudes):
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
    _own_pd: np.ndarray  # by energy band: the mean PD along the direction of each moment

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
        self.components = flux = checks.instance("components", components, FluxComponents)
        self.settings = {
            "names": list(flux.names),
            "energy_edges": energy_bands(energy_edges),
            "pairs": checks.choice("pairs", pairs, ("cross", "all")),
            "mu_weighted": bool(mu_weighted),
        }
        segments, model = self._cut(events, flux.dt, flux.segment_size), model_of(flux)
        _require_same_events(flux, segments)
        if np.isnan(flux.rms).all():
            raise InsufficientDataError("the flux has no component for the polarisation to follow")
        found = component_sums(
            segments, model, cuts_of(segments, self.settings), pairs == "all", silent
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            self.settings["guarded"] = found.noise_chi2(flux.freq == 0) > NOISE_DETECTED
            sums = found.chosen(self.settings["guarded"])
            self._measure(sums, found.transfer_err)
            self._judge(sums, segments, np.r_[model.evenness, 1][model.place])

    def _measure(self, sums: LagSums, transfer_err: np.ndarray) -> None:
        flux, lost = self.components, np.where(np.isnan(sums.weight), np.nan, 1)
        snr, is_noise = flux.rms / (2 * flux.rms_err), flux.freq == 0
        factor = np.where(snr >= DETECTION_SIGMA, flux.rms, np.nan)
        errors = np.hypot(flux.rms_err / factor, transfer_err)[:, None]
        self._solve(sums, Scale(factor[:, None], 2 * errors, errors))
        self.flux_rms, self.flux_rms_err = (
            self._shaped(np.outer(v, lost)) for v in (factor, flux.rms_err)
        )
        self.flux_snr, self._own_pd = self._shaped(np.outer(snr, np.ones(lost.size))), sums.pd
        self.freq, self.effective_freq = flux.freq, np.where(is_noise, flux.width / 2, flux.freq)
        self._freq_err = np.nan_to_num(np.where(is_noise, flux.width_err / 2, flux.freq_err))[
            :, None
        ]

    def _judge(self, sums: LagSums, segments: Segments, evenness: np.ndarray) -> None:
        flux, length = self.components, segments.length
        doubled = flux.freq[:, None] == np.where(flux.freq > 0, 2 * flux.freq, np.nan)
        rms = self.flux_rms.reshape(flux.freq.size, -1)
        self._nonlinear = caveats.nonlinear(self._components, rms, sums.pd, doubled)
        peaks = np.nan_to_num([flux.freq - 3 * flux.width, flux.freq + 3 * flux.width]).T * length
        bands = [range(max(int(low), 1), max(int(high), 1) + 1) for low, high in peaks]
        dithered = (self.effective_freq < 5 * DITHER_BAND[1]) & (length * DITHER_BAND[1] >= 1)
        flaring, present = brightness.unresolved(segments, bands), np.isfinite(flux.rms)
        self._qualify(sums, segments, dithered, evenness, flaring, present)
        leaked = np.zeros(present.size, dtype=bool)
        for one in self._components.values():
            detected = np.nan_to_num(one.rms) * (one.p_value < 0.01)
            leaked |= ((detected > 0) & (detected < _LEAK * detected.max(axis=0))).any(axis=1)
        if not present.all():
            absent = " or ".join(np.array(flux.names)[~present])
            warn("no_component", f"the flux has no {absent}, so those values are NaN")
        if leaked.any():
            weak = " or ".join(np.array(flux.names)[leaked])
            warn(
                "leak",
                f"the signal in {weak} is under a third of another's, and may have leaked from it",
            )

    def _pack(self) -> State:
        return super()._pack() | {"_own_pd": self._own_pd}

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        self._own_pd = state["_own_pd"]

    @property
    def names(self) -> tuple[str, ...]:
        """The components, in the order of the arrays."""
        return self.components.names

    @property
    def _threshold(self) -> np.ndarray:
        return np.where(self.freq > 0, PEAK_SIGMA, DETECTION_SIGMA)[:, None]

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
        band = checks.integer("energy_index", energy_index, 0, len(self._mean) - 1)
        if np.isnan(self.freq[0]):
            raise InsufficientDataError("no QPO was found, so there is no waveform")
        if not self._directed[band]:
            raise InsufficientDataError(
                "the mean polarisation is not detected, so PD and PA have no waveform; "
                "use q_amplitude and u_amplitude"
            )
        q, u, error = self._mean[band]
        mean = self._own_pd[band], np.arctan2(u, q) / 2, error
        settings = self.settings | {"energy_index": band}
        parts = self._components["pd"], self._components["pa"]
        return waveform(self.components, parts, band, mean, settings, self.provenance)

    def _describe(self) -> str:
        found = [name for name, freq in zip(self.names, self.freq, strict=True) if freq >= 0]
        return f"{', '.join(found)}; {self._outcome()}"


def _require_same_events(flux: FluxComponents, segments: Segments) -> None:
    """The fit's powers are those of its own events' energies and background."""
    net, own = segments.net_counts[0], model_of(flux).noise.brightness
    if (flux.m, flux.n_events) != (segments.m, segments.n_source) or not np.allclose(
        net, own * net.mean()
    ):
        raise InvalidArgumentError(
            f"the components were fitted to other events or another background: {flux.n_events:,} "
            f"in {flux.m:,} segments, where these give {segments.n_source:,} in {segments.m:,}; "
            "fit these, and use energy_edges for a part of their energies"
        )
