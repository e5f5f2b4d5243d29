"""What every result made of Fourier amplitudes offers: attributes, limits, a table and plots."""

import dataclasses
from functools import cached_property
from pathlib import Path

import numpy as np
from astropy.table import Table

from .. import significance, stokes
from ..binned.constancy import ConstancyTest, slow_change
from ..exceptions import InsufficientDataError
from ..journal.table import JournalTable, PrintableWithLimits
from ..storage.migrations import State
from ..storage.results import Result
from ..storage.tables import input_files
from ..support import checks
from ..support.files import PathLike, as_path
from ..support.plotting import Drawn, Panels
from . import plots, tables, wording
from .amplitudes import limits
from .amplitudes.value import FourierAmplitudes
from .journal import amplitudes_for_journal
from .limits import AmplitudeLimits
from .tested import BandTests


@dataclasses.dataclass(init=False, repr=False, eq=False)
class AmplitudeResult(Result, BandTests, PrintableWithLimits):
    """Base of the results that have `FourierAmplitudes`. It only shows them."""

    mean_test: ConstancyTest | None
    m: int
    n_events: int
    _amplitudes: FourierAmplitudes

    def _pack(self) -> State:
        return {"_amplitudes": dataclasses.asdict(self._amplitudes)}

    def _unpack(self, state: State) -> None:
        self._amplitudes = FourierAmplitudes.from_state(state["_amplitudes"])

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        """Drop the energy axis if there are no energy bands."""
        return values if self.settings["energy_edges"] else values[:, 0]

    def _by_energy(self, values: np.ndarray) -> float | np.ndarray:
        return values if self.settings["energy_edges"] else float(values[0])

    @property
    def _log_p(self) -> np.ndarray:
        return significance.chi2_log_p(self.chi2, 4)

    # Users may assign to the next few, which a plain property would refuse.

    @cached_property
    def freq(self) -> np.ndarray:
        """Each band's mean Fourier frequency, or each component's centroid, in Hz."""
        return self._amplitudes.flux.freq

    @cached_property
    def effective_freq(self) -> np.ndarray:
        """The frequency in Hz that turns a phase lag into a time lag."""
        return self._amplitudes.flux.effective_freq

    @cached_property
    def flux_rms(self) -> np.ndarray:
        """Fractional rms of the flux."""
        return self._shaped(self._amplitudes.flux.rms)

    @cached_property
    def flux_rms_err(self) -> np.ndarray:
        """The error of `flux_rms`."""
        return self._shaped(self._amplitudes.flux.rms_err)

    @property
    def flux_lag(self) -> np.ndarray:
        """Phase lag in radians of each energy band's flux; positive when it follows the reference.

        It is zero for the reference itself, and NaN if an old file did not keep it.
        """
        return self._shaped(self._amplitudes.flux.lag_and_error()[0])

    @property
    def flux_lag_err(self) -> np.ndarray:
        """The error of `flux_lag`, in radians."""
        return self._shaped(self._amplitudes.flux.lag_and_error()[1])

    @cached_property
    def flux_snr(self) -> np.ndarray:
        """The signal-to-noise of the reference's power."""
        return self._shaped(self._amplitudes.flux.snr)

    @cached_property
    def chi2(self) -> np.ndarray:
        """The test of steady polarisation, with 4 degrees of freedom."""
        return self._shaped(self._amplitudes.chi2)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the q and u amplitudes, on two last axes in the order Re q, Im q, Re u, Im u."""
        return self._shaped(self._amplitudes.stokes.covariance)

    @property
    def q_amplitude(self) -> np.ndarray:
        """Complex: the rms of the part of q that is coherent with the flux, and its lag."""
        return self._shaped(self._amplitudes["q"].value @ [1, 1j])

    @property
    def u_amplitude(self) -> np.ndarray:
        """Complex: the rms of the part of u that is coherent with the flux, and its lag."""
        return self._shaped(self._amplitudes["u"].value @ [1, 1j])

    @property
    def pd_rms(self) -> np.ndarray:
        """Absolute rms of PD, as a fraction. A weak one is biased high: use `upper_limit`."""
        return self._shaped(self._amplitudes["pd"].rms)

    @property
    def pd_rms_err(self) -> np.ndarray:
        """The error of `pd_rms`, as a fraction."""
        return self._shaped(self._amplitudes["pd"].rms_err)

    @property
    def pd_lag(self) -> np.ndarray:
        """Phase lag in radians; positive when PD follows the flux."""
        return self._shaped(self._amplitudes["pd"].lag)

    @property
    def pd_lag_err(self) -> np.ndarray:
        """The error of `pd_lag`, in radians."""
        return self._shaped(self._amplitudes["pd"].lag_err)

    @property
    def pd_time_lag(self) -> np.ndarray:
        """`pd_lag` in seconds, at the band's ``effective_freq``."""
        return self._shaped(self._amplitudes.time_lag("pd")[0])

    @property
    def pd_time_lag_err(self) -> np.ndarray:
        """The error of `pd_time_lag`, in seconds."""
        return self._shaped(self._amplitudes.time_lag("pd")[1])

    @property
    def pd_chi2(self) -> np.ndarray:
        """The test of a steady PD alone, with 2 degrees of freedom."""
        return self._shaped(self._amplitudes["pd"].chi2)

    @property
    def pd_p_value(self) -> np.ndarray:
        """The chance of so high a `pd_chi2` with a steady PD."""
        return self._shaped(self._amplitudes["pd"].p_value)

    @property
    def pd_sigma(self) -> np.ndarray:
        """`pd_p_value` as a two-sided Gaussian significance."""
        return self._shaped(self._amplitudes["pd"].sigma)

    @property
    def pa_rms(self) -> np.ndarray:
        """Absolute rms of PA, in radians. A weak one is biased high: use `upper_limit`."""
        return self._shaped(self._amplitudes["pa"].rms)

    @property
    def pa_rms_err(self) -> np.ndarray:
        """The error of `pa_rms`, in radians."""
        return self._shaped(self._amplitudes["pa"].rms_err)

    @property
    def pa_lag(self) -> np.ndarray:
        """Phase lag in radians; positive when PA follows the flux."""
        return self._shaped(self._amplitudes["pa"].lag)

    @property
    def pa_lag_err(self) -> np.ndarray:
        """The error of `pa_lag`, in radians."""
        return self._shaped(self._amplitudes["pa"].lag_err)

    @property
    def pa_time_lag(self) -> np.ndarray:
        """`pa_lag` in seconds, at the band's ``effective_freq``."""
        return self._shaped(self._amplitudes.time_lag("pa")[0])

    @property
    def pa_time_lag_err(self) -> np.ndarray:
        """The error of `pa_time_lag`, in seconds."""
        return self._shaped(self._amplitudes.time_lag("pa")[1])

    @property
    def pa_chi2(self) -> np.ndarray:
        """The test of a steady PA alone, with 2 degrees of freedom."""
        return self._shaped(self._amplitudes["pa"].chi2)

    @property
    def pa_p_value(self) -> np.ndarray:
        """The chance of so high a `pa_chi2` with a steady PA."""
        return self._shaped(self._amplitudes["pa"].p_value)

    @property
    def pa_sigma(self) -> np.ndarray:
        """`pa_p_value` as a two-sided Gaussian significance."""
        return self._shaped(self._amplitudes["pa"].sigma)

    @property
    def mean_q(self) -> float | np.ndarray:
        """The mean q, as a fraction, in each energy band."""
        return self._by_energy(self._amplitudes.mean.q)

    @property
    def mean_u(self) -> float | np.ndarray:
        """The mean u, as a fraction, in each energy band."""
        return self._by_energy(self._amplitudes.mean.u)

    @property
    def mean_err(self) -> float | np.ndarray:
        """The error of `mean_q`, and of `mean_u`."""
        return self._by_energy(self._amplitudes.mean.error)

    @property
    def mean_pd(self) -> float | np.ndarray:
        """The mean PD, as a fraction, in each energy band."""
        return self._by_energy(np.hypot(self._amplitudes.mean.q, self._amplitudes.mean.u))

    @property
    def mean_pa(self) -> float | np.ndarray:
        """The mean PA, in radians, in each energy band."""
        _, pa = stokes.to_polar(self._amplitudes.mean.q, self._amplitudes.mean.u)
        return self._by_energy(pa)

    @property
    def energy_edges(self) -> np.ndarray | None:
        """Edges of the energy bands in keV, or None."""
        edges = self.settings["energy_edges"]
        return np.array(edges) if edges else None

    @property
    def nonlinear(self) -> np.ndarray:
        """True where PD and PA figures are first-order only.

        That is for a deep modulation, a wide swing, or a signal that one at half its frequency
        explains.
        """
        return self._shaped(self._amplitudes.nonlinear)

    def upper_limit(self, confidence: float = 0.99) -> AmplitudeLimits:
        """Upper limits on the rms of PD, PA, q and u, valid from zero signal upward.

        Parameters
        ----------
        confidence : float
            The chance that a limit lies above the true amplitude.

        Returns
        -------
        AmplitudeLimits
        """
        confidence = checks.probability("confidence", confidence)
        found = limits.upper_limits(self._amplitudes, confidence)
        return self._as_limits("upper limits", confidence, found)

    def detectable_amplitude(self, confidence: float = 0.99) -> AmplitudeLimits:
        """The smallest amplitudes that count as detections: the counterpart of MDP99.

        Parameters
        ----------
        confidence : float
            The chance that noise alone stays below them.

        Returns
        -------
        AmplitudeLimits
        """
        confidence = checks.probability("confidence", confidence)
        found = limits.detectable(self._amplitudes, confidence)
        return self._as_limits("detectable amplitudes", confidence, found)

    def _as_limits(
        self, quantity: str, confidence: float, found: dict[str, np.ndarray]
    ) -> AmplitudeLimits:
        return AmplitudeLimits(
            settings=self.settings | {"quantity": quantity},
            provenance=self.provenance,
            confidence=confidence,
            **{f"{name}_rms": self._shaped(values) for name, values in found.items()},
        )

    def _journal_table(self, confidence: float = 0.99) -> JournalTable:
        names = ("pd", "pa") if self._amplitudes.mean.detected.any() else ("q", "u")
        return amplitudes_for_journal(self.to_table(confidence=confidence), names)

    def to_table(self, *, confidence: float = 0.99, after_trials: bool = True) -> Table:
        """A row for each frequency and energy band.

        An amplitude that is not detected is NaN, as is its lag, and its ``_rms_limit`` column
        holds the upper limit instead.

        Parameters
        ----------
        confidence : float
            For telling a detection from a limit, and for the limits.
        after_trials : bool
            Count every band and both components as trials. If False, each amplitude is judged
            alone, and noise passes in about one of five spectra of ten bands.

        Returns
        -------
        astropy.table.Table
        """
        confidence = checks.probability("confidence", confidence)
        columns = dict(plots.band_columns(self.settings))
        columns["effective_freq"] = (
            np.repeat(self.effective_freq, self._amplitudes.shape[1]),
            "Hz",
        )
        for name in tables.BAND_COLUMNS:
            columns[name] = (getattr(self, name).ravel(), "")
        mean_changes = slow_change(self.mean_test) is not None
        detected = limits.detections(self._amplitudes, confidence, after_trials, mean_changes)
        columns |= tables.amplitude_columns(self._amplitudes, detected, confidence)
        table = self._table(columns | tables.flux_lag_columns(self._amplitudes.flux))
        table.meta["summary"] = {
            "confidence": confidence,
            "warnings": [caveat.message for caveat in self.caveats],
        }
        if self.mean_test is not None:
            table.meta["summary"]["mean_test_p_value"] = self.mean_test.p_value
        return table

    def to_xspec(self, basename: PathLike, *, versus: str | None = None) -> list[Path]:
        """Save the real and imaginary part of each amplitude as a spectrum with its response.

        A model's "energy" is then Hz or keV, and its value is an rms: a fraction, or radians for
        PA. Every band is written, detected or not; one that is NaN has QUALITY 5.

        Parameters
        ----------
        basename : path
            Files are named like ``basename_pd_re.pha`` and ``.rsp``, with the band of the other
            kind at the end if there are several.
        versus : {"frequency", "energy"}, optional
            By default, whichever has more bands. Components go against energy alone.

        Returns
        -------
        list of pathlib.Path
            The spectra.
        """
        return tables.write_for_xspec(
            self._amplitudes,
            self.settings,
            versus,
            as_path("basename", basename),
            input_files(self.provenance),
        )

    def plot(
        self,
        ax: Panels = None,
        *,
        versus: str | None = None,
        confidence: float = 0.99,
        after_trials: bool = True,
    ) -> Drawn:
        """Draw the flux rms, and the amplitudes and lags, with weak amplitudes as limits.

        A panel with nothing to show is hidden. With energy bands, a new figure also has a panel
        for the flux's lag, which is in the figure's ``axes`` but not among the five returned.

        Parameters
        ----------
        ax : five or six matplotlib.axes.Axes, optional
            Where to draw. The second of six gets the flux's lag. One axes gets the PD rms alone.
        versus : {"frequency", "energy"}, optional
            The horizontal axis. By default, whichever has more bands.
        confidence, after_trials
            As for `to_table`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        names = ("pd", "pa") if self._amplitudes.mean.detected.any() else ("q", "u")
        table = self.to_table(confidence=confidence, after_trials=after_trials)
        return plots.draw_spectrum(table, names, ax, versus)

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
        amplitudes = self._amplitudes
        n_freq, n_energy = amplitudes.shape
        freq_index = checks.integer("freq_index", freq_index, 0, n_freq - 1)
        energy_index = checks.integer("energy_index", energy_index, 0, n_energy - 1)
        names = ("pd", "pa") if amplitudes.mean.detected[energy_index] else ("q", "u")
        if np.isnan(amplitudes[names[0]].rms[freq_index, energy_index]):
            raise InsufficientDataError("the flux does not vary in this band: it has no amplitudes")
        shown = {name: amplitudes[name] for name in names}
        return plots.draw_contours(shown, (freq_index, energy_index), ax)


def amplitudes_of(result: AmplitudeResult) -> FourierAmplitudes:
    """A result's amplitudes, for the analyses that build on them."""
    return result._amplitudes


def band_log_p(result: AmplitudeResult) -> np.ndarray:
    """Each band's evidence of variation after trials, in the shape of its ``chi2``."""
    mean_changes = slow_change(result.mean_test) is not None
    return limits.log_p_after_trials(amplitudes_of(result), mean_changes).reshape(result.chi2.shape)


def strongest_sigma(result: AmplitudeResult) -> float:
    """The best of `band_log_p`, as a significance."""
    return float(np.fmax.reduce(significance.sigma(band_log_p(result)), axis=None))


def strongest_band(result: AmplitudeResult) -> str:
    """The component or frequencies, and any energies, of `strongest_sigma`."""
    bands = Table(
        {name: values for name, (values, _) in plots.band_columns(result.settings).items()}
    )
    return wording.band(bands[int(np.nanargmin(band_log_p(result)))])


def outcome(result: AmplitudeResult) -> str:
    """The end of the repr of a result from one observation."""
    best = strongest_sigma(result)
    found = f"at most {best:.1f} sigma after trials" if np.isfinite(best) else "too few events"
    text = f"{result.m:,} segments of {result.settings['segment_size']:g} s, {found}"
    change = slow_change(result.mean_test)
    return f"{text}; {change}" if change else text
