"""rms and phase against modulation angle: the analysis of Ewing et al."""

import warnings
from dataclasses import asdict, dataclass

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike
from stingray.fourier import error_on_averaged_cross_spectrum, normalize_frac

from .. import significance, stokes
from ..caveats import held, warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..fourier.segments import Segments
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks, plotting
from ..support.plotting import Drawn, Panels
from .bands import AngleBands
from .sine_test import SineFit, SineTest
from .subject import Subject
from .sums import PhiSums, phi_sums

_GAUSSIAN_SNR = 4.0  # below this, an angle band's modulus and phase are far from Gaussian
_STORED_AS = {
    "cross": "_whole",
    "band_errors": "_event_errors",
    "mean_mu": "_mean_mu",
    "z_scale": "_z_scale",
    "z_spread": "_z_spread",
}


@dataclass(init=False, repr=False, eq=False)
class PhiSpectrum(Result):
    """Fractional rms and phase lag against modulation angle, in one frequency band.

    Steady polarisation gives the same rms and phase at every angle. Polarisation that varies with
    the flux gives a sine wave.

    Parameters
    ----------
    events : PolarimetricEventList
        Events from two or more detectors.
    freq_interval : (float, float)
        The band [low, high), in Hz.
    dt, segment_size : float
        Bin width and segment length, in seconds.
    n_phi : int
        The number of equal angle bands.
    reference : int, optional
        The reference detector; the others are the subject. By default the highest-numbered.
    spurious : {"event", "constant", "none"}
        ``"event"`` corrects each event for spurious polarisation. ``"constant"`` is the paper's
        correction, which leaves a false signal. It and ``"none"`` need Level 1.5 files.
    errors : {"events", "ingram"}
        ``"events"`` holds for any light curve. ``"ingram"`` gives the paper's error bars, which
        assume a stationary source. Both describe the scatter between angle bands.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    phi : numpy.ndarray
        Band centres in radians.
    cross : numpy.ndarray
        Each band's complex cross spectrum, averaged over the frequency band, in rms²/Hz.
    rms, rms_err : numpy.ndarray
        Fractional rms.
    phase_lag, phase_lag_err : numpy.ndarray
        In radians; positive when the angle band follows the reference.
    flux_rms, flux_snr : float
        Fractional rms of the whole subject, and the signal-to-noise of its cospectrum.
    m, n_events, n_freq : int
        Segments, the source region's events in them, and Fourier frequencies in the band.
    dt, segment_size : float
        As really used, in seconds.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.VariableSource(sp.Pulsation(0.8, rms=0.25), pd=0.3, pd_rms=0.1)
    >>> events = sp.simulate_observation(source, exposure=5000, rate=100, rng=1)
    >>> spectrum = sp.PhiSpectrum(events, (0.7, 0.9), dt=1 / 64, segment_size=16)
    >>> spectrum.null_test().sigma > 5
    True
    """

    phi: np.ndarray
    cross: np.ndarray
    rms: np.ndarray
    rms_err: np.ndarray
    phase_lag: np.ndarray
    phase_lag_err: np.ndarray
    flux_rms: float
    flux_snr: float
    m: int
    n_events: int
    n_freq: int
    dt: float
    segment_size: float
    _subject: Subject
    _ingram_errors: np.ndarray  # of the modulus and phase of ``cross``

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        freq_interval: ArrayLike,
        dt: float,
        segment_size: float,
        *,
        n_phi: int = 20,
        reference: int | None = None,
        spurious: str = "event",
        errors: str = "events",
        silent: bool = False,
    ) -> None:
        errors = checks.choice("errors", errors, ("events", "ingram"))
        low, high = checks.interval("freq_interval", freq_interval, "Hz")
        observation = Observation.of(events)
        bands = AngleBands.choose(observation, n_phi, reference, spurious)
        segments = Segments(observation, dt, segment_size)
        band = segments.frequencies("freq_interval", low, high)
        self.m, self.n_events, self.n_freq = segments.m, segments.n_source, len(band)
        self.dt, self.segment_size = segments.dt, segments.length
        self.phi, self.provenance = stokes.band_centers(bands.n_phi), observation.provenance
        self.settings = {"freq_interval": [low, high], "dt": self.dt}
        self.settings |= {"segment_size": self.segment_size, **asdict(bands), "errors": errors}
        sums = phi_sums(segments, bands, band, silent)
        counts = np.where(bands.usable(sums.totals), sums.totals.counts[1:], np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            self._measure(sums, counts)
            self._ingram_errors = self._ingram(sums, counts)
            along, across = self._subject.band_errors
            by_events = np.array([along, across / np.abs(self.cross)])
            modulus_err, self.phase_lag_err = (
                by_events if errors == "events" else self._ingram_errors
            )
        self.rms, self.phase_lag = (
            np.abs(self.cross) * self._subject.rms_scale,
            np.angle(self.cross),
        )
        self.rms_err, self.flux_rms = (
            modulus_err * self._subject.rms_scale,
            self._subject.cross.real * self._subject.rms_scale,
        )
        if not self.flux_snr >= significance.DETECTION_SIGMA:
            warn(
                "flux_steady",
                f"the flux does not vary detectably in {low:g}-{high:g} Hz ({self.flux_snr:.1f} "
                "sigma), so rms and phase mean little; null_test is valid but has no sensitivity",
            )

    def _pack(self) -> State:
        packed = {key: getattr(self._subject, name) for name, key in _STORED_AS.items()}
        return packed | {"_ingram_errors": self._ingram_errors}

    def _unpack(self, state: State) -> None:
        fields = {name: state[key] for name, key in _STORED_AS.items()}
        self._subject = Subject(bandwidth=self.n_freq / self.segment_size, **fields)
        self._ingram_errors = state["_ingram_errors"]

    def _measure(self, sums: PhiSums, counts: np.ndarray) -> None:
        n_reference, n_subject = sums.totals.events[0], sums.totals.events[1:].sum()
        variance = sums.totals.events_variance[1:].sum()
        scale = float(2 * self.m * self.segment_size / (self.n_freq * n_reference))
        self.cross = scale * sums.cross / counts
        whole = complex(scale * sums.moments.total / n_subject)
        spread = scale * np.sqrt(
            np.divide(sums.moments.scatter(n_subject, variance, np.angle(whole)), variance)
        )
        self._subject = Subject(
            cross=whole,
            bandwidth=self.n_freq / self.segment_size,
            band_errors=np.outer(spread, np.sqrt(sums.totals.variance[1:]) / counts),
            mean_mu=float(sums.track_mu / sums.track),
            z_scale=scale,
            z_spread=spread,
        )
        self.flux_snr = float(
            sums.moments.x / np.sqrt(sums.moments.scatter(n_subject, variance)[0])
        )

    def _ingram(self, sums: PhiSums, counts: np.ndarray) -> np.ndarray:
        n_bins, n_averaged = round(self.segment_size / self.dt), self.m * self.n_freq
        mean = np.r_[sums.totals.counts[0], counts] / (self.m * n_bins)
        power = normalize_frac(sums.power / n_averaged, self.dt, n_bins, mean)
        noise = normalize_frac(sums.totals.variance / self.m, self.dt, n_bins, mean)
        with warnings.catch_warnings(action="ignore"):  # f_test speaks of few powers itself
            *_, phase_err, modulus_err = error_on_averaged_cross_spectrum(
                self.cross,
                power[1:],
                power[0],
                n_averaged,
                noise[1:],
                power[0] - self._subject.cross.real,
                common_ref=True,
            )
        return np.array([modulus_err, phase_err])

    @with_caveats
    def null_test(self) -> SineTest:
        """Test for varying polarisation; valid for any light curve, however faint.

        Fits the real and imaginary parts of the cross spectra, on the per-event errors, and
        refers the drop in χ² from a constant to a sine to 4 degrees of freedom.

        Returns
        -------
        SineTest
        """
        fit = SineFit.of(self.phi, self._subject.turned(self.cross), self._subject.band_errors)
        return fit.test(self, self._subject, f_test=False)

    @with_caveats
    def f_test(self) -> SineTest:
        """The paper's F-test, on rms and phase with Ingram's errors.

        It gives false detections where the flux varies only faintly, and warns of that.

        Returns
        -------
        SineTest
        """
        if not self._subject.cross.real > 0:
            raise InsufficientDataError(
                "the F-test needs an rms, but the flux does not vary in this band; use null_test"
            )
        modulus, (along, across) = np.abs(self.cross), self._subject.turned(self.cross)
        typical = np.nanmedian(abs(self._subject.cross) / self._subject.band_errors[0])
        if typical < _GAUSSIAN_SNR:
            warn(
                "f_test_unreliable",
                f"the signal-to-noise in each angle band is only {typical:.1f}; below "
                f"{_GAUSSIAN_SNR:g} the F-test gives false detections, so trust null_test",
            )
        if self.m * self.n_freq < 30:
            warn(
                "few_powers",
                f"Ingram's errors need 30 averaged powers, and have {self.m * self.n_freq}",
            )
        fit = SineFit.of(
            self.phi, np.array([modulus, np.arctan2(across, along)]), self._ingram_errors
        )
        return fit.test(self, self._subject, f_test=True)

    def _quiet_null_test(self) -> SineTest | None:
        """For tables and plots, which should neither warn again nor fail."""
        with held():
            try:
                return self.null_test()
            except InsufficientDataError:
                return None

    def to_table(self) -> Table:
        """A row for each angle band, with the null test's figures in ``meta``."""
        table = self._table(
            {
                "phi": (self.phi, "rad"),
                "rms": (self.rms, ""),
                "rms_err": (self.rms_err, ""),
                "phase_lag": (self.phase_lag, "rad"),
                "phase_lag_err": (self.phase_lag_err, "rad"),
                "cross_real": (self.cross.real, "1/Hz"),
                "cross_imag": (self.cross.imag, "1/Hz"),
            }
        )
        if test := self._quiet_null_test():
            table.meta["summary"] = test.to_table().meta["summary"]
        return table

    def plot(self, ax: Panels = None, *, fit: bool = True) -> Drawn:
        """Draw rms and phase against angle.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw. One axes gets the rms alone.
        fit : bool
            Add the sine and the constant of `null_test`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            Pass them to the ``plot`` of a prediction or a study to draw it over the data.
        """
        axes, center = plotting.angle_panels(ax), self._subject.phase
        lag = center + stokes.wrap(self.phase_lag - center, 2 * np.pi)
        series = [100 * np.array([self.rms, self.rms_err]), np.degrees([lag, self.phase_lag_err])]
        for one, (values, errors) in zip(axes, series, strict=False):
            one.errorbar(np.degrees(self.phi), values, errors, **plotting.POINTS, zorder=3)
        if not self.flux_snr >= significance.DETECTION_SIGMA:
            note = "The flux does not vary detectably in this band"
            axes[0].text(0.5, 0.9, note, ha="center", transform=axes[0].transAxes)
        if fit and (test := self._quiet_null_test()):
            test.plot(axes)
        return plotting.drawn(axes)

    def _describe(self) -> str:
        low, high = self.settings["freq_interval"]
        return (
            f"{self.phi.size} angle bands, {low:g}-{high:g} Hz, {self.m:,} segments "
            f"of {self.segment_size:g} s, flux rms {100 * self.flux_rms:.1f}%"
        )


def subject_of(spectrum: PhiSpectrum) -> Subject:
    """For the analyses that build on a spectrum."""
    return spectrum._subject
