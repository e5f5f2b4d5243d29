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
from ..journal import columns, numbers
from ..journal.table import DEGREES, PER_CENT, Column, JournalTable, Printable
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks, plotting
from ..support.plotting import Drawn, Panels
from .bands import AngleBands
from .sine_test import SineTest, sine_test
from .subject import Subject, cospectrum_snr, measure_subject
from .sums import PhiSums, phi_sums

_GAUSSIAN_SNR = 4.0  # below this, an angle band's modulus and phase are far from Gaussian
_STORED_AS = {
    "cross": "_whole",
    "band_errors": "_event_errors",
    "mean_mu": "_mean_mu",
    "z_scale": "_z_scale",
    "z_scatter": "_z_spread",
}


@dataclass(init=False, repr=False, eq=False)
class PhiSpectrum(Result, Printable):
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
    >>> spectrum.null_test()
    <SineTest: chi2 151.5/38 constant, 47.3/34 sine; p = 1.2e-21, 9.6 sigma>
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
        sums = phi_sums(segments, bands, band, silent)
        counts = np.where(bands.usable(sums.totals), sums.totals.counts[1:], np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            subject = measure_subject(sums, counts, segments.m, len(band), segments.length)
            cross = subject.z_scale * sums.cross / counts
            flux_snr = cospectrum_snr(sums)
            ingram_errors = _ingram_errors(sums, counts, cross, subject, segments, len(band))
            if errors == "ingram":
                modulus_err, phase_err = ingram_errors
            else:
                modulus_err, across_err = subject.band_errors
                phase_err = across_err / np.abs(cross)

        self.settings = {
            "freq_interval": [low, high],
            "dt": segments.dt,
            "segment_size": segments.length,
            **asdict(bands),
            "errors": errors,
        }
        self.provenance = observation.provenance
        self.phi = stokes.band_centers(bands.n_phi)
        self.cross = cross
        self.rms = np.abs(cross) * subject.rms_scale
        self.rms_err = modulus_err * subject.rms_scale
        self.phase_lag = np.angle(cross)
        self.phase_lag_err = phase_err
        self.flux_rms = subject.cross.real * subject.rms_scale
        self.flux_snr = flux_snr
        self.m = segments.m
        self.n_events = segments.n_source
        self.n_freq = len(band)
        self.dt = segments.dt
        self.segment_size = segments.length
        self._subject = subject
        self._ingram_errors = ingram_errors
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

    @with_caveats
    def null_test(self) -> SineTest:
        """Test for varying polarisation; valid for any light curve, however faint.

        Fits the real and imaginary parts of the cross spectra, on the per-event errors, and
        refers the drop in χ² from a constant to a sine to 4 degrees of freedom.

        Returns
        -------
        SineTest
        """
        parts = self._subject.along_and_across(self.cross)
        return self._sine_test(parts, self._subject.band_errors, f_test=False)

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
        along, across = self._subject.along_and_across(self.cross)
        polar = np.array([np.abs(self.cross), np.arctan2(across, along)])
        return self._sine_test(polar, self._ingram_errors, f_test=True)

    def _sine_test(self, values: np.ndarray, errors: np.ndarray, f_test: bool) -> SineTest:
        return sine_test(
            self.phi,
            values,
            errors,
            self._subject,
            f_test=f_test,
            settings=self.settings,
            provenance=self.provenance,
        )

    def _quiet_null_test(self) -> SineTest | None:
        """For tables and plots, which should neither warn again nor fail."""
        with held():
            try:
                return self.null_test()
            except InsufficientDataError:
                return None

    def _journal_table(self) -> JournalTable:
        table = self.to_table()
        listed = [
            Column(
                "Modulation angle", [numbers.decimals(phi) for phi in np.degrees(self.phi)], DEGREES
            ),
            Column("rms", columns.measurements(table, "rms", 100), PER_CENT),
            Column(
                "Phase lag", columns.measurements(table, "phase_lag", columns.IN_DEGREES), DEGREES
            ),
        ]
        caption = (
            r"Fractional rms and phase lag of the flux in each angle band. Errors are $1\sigma$."
        )
        return JournalTable(listed, caption)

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
        axes = plotting.angle_panels(ax)
        center = self._subject.phase
        lag = center + stokes.wrap(self.phase_lag - center, 2 * np.pi)
        series = [100 * np.array([self.rms, self.rms_err]), np.degrees([lag, self.phase_lag_err])]
        for one, (values, errors) in zip(axes, series, strict=False):
            one.errorbar(np.degrees(self.phi), values, errors, **plotting.POINTS, zorder=3)
        if not self.flux_snr >= significance.DETECTION_SIGMA:
            note = "The flux does not vary detectably in this band"
            plotting.note_above(axes[0], note)
        if fit and (test := self._quiet_null_test()):
            test.plot(axes)
        return plotting.drawn(axes)

    def _describe(self) -> str:
        low, high = self.settings["freq_interval"]
        return (
            f"{self.phi.size} angle bands, {low:g}-{high:g} Hz, {self.m:,} segments "
            f"of {self.segment_size:g} s, flux rms {100 * self.flux_rms:.1f}%"
        )


def _ingram_errors(
    sums: PhiSums,
    counts: np.ndarray,
    cross: np.ndarray,
    subject: Subject,
    segments: Segments,
    n_freq: int,
) -> np.ndarray:
    """Errors of the modulus and phase of each band's ``cross``; shape (2, n_phi).

    They are Stingray's form of those of Ingram (2019, MNRAS 489, 3927) for a common reference. The
    reference's noise is its power less the cospectrum, which holds through dead time.
    """
    n_bins = segments.n_bins
    n_averaged = segments.m * n_freq
    # These three are by series: the reference, then the bands.
    mean = np.r_[sums.totals.counts[0], counts] / (segments.m * n_bins)
    power = normalize_frac(sums.power / n_averaged, segments.dt, n_bins, mean)
    noise = normalize_frac(sums.totals.variance / segments.m, segments.dt, n_bins, mean)
    with warnings.catch_warnings(action="ignore"):  # f_test speaks of few powers itself
        *_, phase_err, modulus_err = error_on_averaged_cross_spectrum(
            cross,
            power[1:],
            power[0],
            n_averaged,
            noise[1:],
            power[0] - subject.cross.real,
            common_ref=True,
        )
    return np.array([modulus_err, phase_err])


def subject_of(spectrum: PhiSpectrum) -> Subject:
    """For the analyses that build on a spectrum."""
    return spectrum._subject
