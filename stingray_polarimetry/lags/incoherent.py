"""The variance of the polarisation against frequency, whether or not the flux varies with it."""

import itertools
from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import special, stats

from .. import stokes
from ..binned.constancy import ConstancyTest, slow_change
from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..fourier.segments import MAX_FREQ_BANDS, Segments
from ..ixpe.mission import DITHER_BAND
from ..journal.table import JournalTable, PrintableWithLimits
from ..modulus import one_sided
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks, plotting
from . import plots, setup
from .engine.blocks import find_mean_blocks
from .engine.mean_pass import measure_means
from .engine.stokes_power import band_variances
from .journal import variances_for_journal
from .tested import BandTests


@dataclass(init=False, repr=False, eq=False)
class StokesPowerspectrum(Result, BandTests, PrintableWithLimits):
    """The variance of q plus that of u, in frequency bands.

    It sees polarisation that varies while the flux does not, and is blind to a flux that varies
    under a steady polarisation. Where the two vary together, `PolarimetricLagSpectrum` is far more
    sensitive. A PA that wanders by a small rms a gives an rms of 2 PD a.

    Parameters
    ----------
    events : PolarimetricEventList
        Their track weights and background apply. One detector is enough.
    freq_edges : array_like
        Edges of the frequency bands in Hz; see `log_freq_edges`.
    dt, segment_size : float
        Bin width and segment length, in seconds.
    mu_weighted : bool
        Weight events by the square of their modulation factor.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    freq : numpy.ndarray
        Each band's mean Fourier frequency, in Hz.
    variance, variance_err : numpy.ndarray
        Free of noise, so that it can be negative; corrected for time binning, and weighted over
        time by the square of the rate.
    mean_test : ConstancyTest
        Whether the mean polarisation changes more slowly than a segment.
    m, n_events : int
        Segments, and the source region's events in them.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_polarimetry as sp
    >>> steady = sp.VariableSource(sp.Pulsation(1.0, rms=0), pd=0.5)
    >>> source = sp.ChangingSource(steady, turn=lambda time: 0.3 * np.sin(time))
    >>> events = sp.simulate_observation(source, exposure=5000, rate=200, rng=1)
    >>> power = sp.StokesPowerspectrum(events, [0.1, 0.2, 1], dt=1 / 16, segment_size=64)
    >>> print(f"{power.sigma[0]:.0f} sigma at 0.1-0.2 Hz, and {power.sigma[1]:.0f} sigma above")
    24 sigma at 0.1-0.2 Hz, and 2 sigma above
    """

    freq: np.ndarray
    variance: np.ndarray
    variance_err: np.ndarray
    mean_test: ConstancyTest
    m: int
    n_events: int
    dt: float
    segment_size: float
    _noise: np.ndarray  # that was subtracted
    _null_err: np.ndarray

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        freq_edges: ArrayLike,
        dt: float,
        segment_size: float,
        *,
        mu_weighted: bool = True,
        silent: bool = False,
    ) -> None:
        edges = checks.edges("freq_edges", freq_edges, "Hz", MAX_FREQ_BANDS)
        observation = Observation.of(events)
        segments = Segments(observation, dt, segment_size)
        bands = [segments.frequencies("the band", *pair) for pair in itertools.pairwise(edges)]
        self.settings = {
            "freq_edges": edges.tolist(),
            "energy_edges": None,
            "mu_weighted": bool(mu_weighted),
            "dt": segments.dt,
            "segment_size": segments.length,
        }
        self.provenance = observation.provenance
        self.m = segments.m
        self.n_events = segments.n_source
        self.dt = segments.dt
        self.segment_size = segments.length

        cuts = setup.cuts_of(segments, self.settings)
        means = measure_means(segments, cuts)
        if not stokes.net_counts_detected(means.by_band.w, means.by_band.ww).all():
            raise InsufficientDataError(
                "there are too few events, or the source is lost in its background"
            )
        blocks = find_mean_blocks(segments, means)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.mean_test = setup.mean_test(blocks, self.settings, self.provenance)
            found = band_variances(segments, bands, cuts, blocks, silent)
        self.freq = found.freq
        self.variance = found.variance
        self.variance_err = found.variance_err
        self._noise = found.noise
        self._null_err = found.null_err
        _warn_of_doubts(self)

    def _pack(self) -> State:
        return {"_noise": self._noise, "_null_err": self._null_err}

    def _unpack(self, state: State) -> None:
        self._noise = state["_noise"]
        self._null_err = state["_null_err"]

    @property
    def _log_p(self) -> np.ndarray:
        r"""With no signal, the total power over its noise N is a reduced χ².

        Its degrees of freedom follow from its error :math:`\sigma_0`:

        .. math:: \nu = 2 (N / \sigma_0)^2
        """
        dof = 2 * (self._noise / self._null_err) ** 2
        ratio = 1 + self.variance / self._noise
        with np.errstate(divide="ignore"):
            exact = stats.chi2.logsf(dof * ratio, dof)
        # Where that underflows, Wilson and Hilferty's cube root does not.
        rough = special.log_ndtr((1 - 2 / (9 * dof) - np.cbrt(ratio)) * np.sqrt(4.5 * dof))
        return np.where(np.isinf(exact), rough, exact)

    @property
    def freq_edges(self) -> np.ndarray:
        """Edges of the frequency bands, in Hz."""
        return np.array(self.settings["freq_edges"])

    @property
    def rms(self) -> np.ndarray:
        """The root of ``variance``, or zero, as a fraction. For a weak one use `upper_limit`."""
        return np.sqrt(np.maximum(self.variance, 0))

    def upper_limit(self, confidence: float = 0.99) -> np.ndarray:
        r"""Upper limits on `rms`. A negative variance gives the limit of a zero one.

        The limit L on the variance V lies n errors above it, for the one-sided Gaussian quantile n.
        The error is taken at the limit itself, from the noise N and the error :math:`\sigma_0`
        with no signal:

        .. math:: (L - V)^2 = n^2 \sigma_0^2 (1 + 2 L / N)

        Parameters
        ----------
        confidence : float
            The chance that a limit lies above the true rms.

        Returns
        -------
        numpy.ndarray
            As fractions.
        """
        quantile = one_sided(checks.probability("confidence", confidence))
        reach = (quantile * self._null_err) ** 2
        variance = self.rms**2
        growth = reach / self._noise
        return np.sqrt(variance + growth + np.sqrt(growth**2 + 2 * variance * growth + reach))

    def _journal_table(self, confidence: float = 0.99) -> JournalTable:
        return variances_for_journal(self.to_table(confidence=confidence))

    def to_table(self, *, confidence: float = 0.99) -> Table:
        """A row for each band, with a limit in place of an rms not detected after trials."""
        limit = self.upper_limit(confidence)
        detected = self.p_value_after_trials < 1 - confidence
        rms = np.where(detected, self.rms, np.nan)
        shown = {
            "rms": rms,
            "rms_err": self.variance_err / (2 * rms),
            "rms_limit": np.where(detected, np.nan, limit),
        }
        plain = "variance variance_err p_value sigma p_value_after_trials sigma_after_trials"
        found = shown | {name: getattr(self, name) for name in plain.split()}
        table = self._table(
            plots.band_columns(self.settings) | {n: (v, "") for n, v in found.items()}
        )
        table.meta["summary"] = {
            "confidence": confidence,
            "mean_test_p_value": self.mean_test.p_value,
        }
        return table

    def plot(self, ax: Axes | None = None, *, confidence: float = 0.99) -> Axes:
        """Draw the rms or its limit in each band, on ``ax`` or new axes, and return them."""
        (ax,) = plotting.panels(ax, 1)
        (line,) = plots.series_of(self.settings, None)
        table = self.to_table(confidence=confidence)
        line.points(ax, 100 * table["rms"].value, 100 * table["rms_err"].value)
        line.limits(ax, 100 * table["rms_limit"].value)
        line.label_axis(ax)
        ax.set_ylabel("rms of q and u together (%)")
        plotting.note_limits(ax, confidence)
        plotting.from_zero(ax)
        return ax

    def _describe(self) -> str:
        edges = self.freq_edges
        bands = "1 band" if self.freq.size == 1 else f"{self.freq.size} bands"
        best = np.fmax.reduce(self.sigma_after_trials)
        text = f"{bands} in {edges[0]:g}-{edges[-1]:g} Hz, at most {best:.1f} sigma after trials"
        change = slow_change(self.mean_test)
        return f"{text}; {change}" if change else text


def _warn_of_doubts(power: StokesPowerspectrum) -> None:
    unknown = np.isnan(power.variance)
    if unknown.any():
        warn(
            "too_few_events",
            "some bands rest on too few events, and are NaN; widen them, or the segments",
            np.flatnonzero(unknown),
        )
    near_dither = (power.freq < 2 * DITHER_BAND[1]) & (power.freq_edges[1:] > DITHER_BAND[0])
    doubtful = near_dither & (power.sigma > 3)
    if doubtful.any():
        warn(
            "dither",
            "there is a detection at 1-11 mHz, where IXPE's dither moves the source over the "
            "detector; check that it stays with a larger region",
            np.flatnonzero(doubtful),
        )
