"""The variance of the polarisation against frequency, whether or not the flux varies with it."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import special, stats

from .. import stokes
from ..binned.constancy import ConstancyTest, slow_change
from ..caveats import warn, with_caveats
from ..events.columns import MAX_DETECTOR_ID
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..fourier.segments import MAX_FREQ_BANDS, Segments
from ..fourier.transforms import Transform
from ..ixpe.mission import DITHER_BAND
from ..modulus import one_sided
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks, plotting
from ..support.parallel import Scratch, add_up, map_with_progress
from . import plots
from .engine import groups
from .engine.blocks import Stretches, find_stretches
from .engine.groups import Described, Weights
from .engine.mean_pass import Cuts, survey
from .measured import cuts_of, mean_test
from .tested import BandTests

_FEWEST_DOF = 8  # of the noise; with less, a band rests on too few pairs of events


class _Powers(NamedTuple):
    """Sums over segments. The arrays are by Fourier frequency, from zero."""

    power: np.ndarray  # |Y|², of q and of u
    pairs: np.ndarray  # |V|² less each event's own term, for v = a²
    weight: float  # the sum of w w over pairs of events
    totals: Weights


def _powers(
    segments: Segments, band: range, cuts: Cuts, stretches: Stretches, silent: bool
) -> _Powers:
    lags = range(min(2 * band.stop, segments.n_bins // 2 + 1))
    of_y, of_v = (Transform(segments, one, forward=1, share=0.5) for one in (band, lags))
    slots, scratch = np.zeros(MAX_DETECTOR_ID + 1, dtype=np.int16), Scratch()

    def work(which: slice) -> list:
        batch, runs = segments.batch(which), np.zeros(which.stop - which.start, dtype=np.intp)
        c, each = batch.columns, Weights.zeros(runs.size, 1, cuts.n_bands, 2)
        events = Described.blank(c.q.size, scratch)
        groups.describe(
            c, cuts.place(c), cuts.mu_weighted, slots, stretches.means,
            batch.offsets, stretches.piece[which], runs, each.array, events,
        )  # fmt: skip
        _, y_q, y_u, aa = np.ascontiguousarray(events.features.T)
        squares = [
            np.sum(np.abs(transform.forward(batch, events.slot, values, 1)[:, 0]) ** 2, axis=0)
            for transform, values in ((of_y, y_q), (of_y, y_u), (of_v, aa))
        ]
        each = each.sum(axis=(1, 2, 3))
        power = np.r_[np.zeros(band.start), squares[0] + squares[1]]
        return [power, squares[2] - np.sum(aa**2), np.sum(each.w**2 - each.ww), each.sum()]

    plan = segments.plan(len(band) + len(lags))
    return _Powers(*add_up(map_with_progress(work, plan, "Stokes power", silent)))


def _pair_sum(pairs: np.ndarray, band: range, n_bins: int) -> float:
    """Over all ν and ν' in a band: ``pairs`` at their difference, plus at their sum."""
    apart = np.arange(1 - len(band), len(band))
    summed = apart + band.start + band.stop - 1
    return (len(band) - np.abs(apart)) @ (
        pairs[np.abs(apart)] + pairs[np.minimum(summed, n_bins - summed)]
    )


@dataclass(init=False, repr=False, eq=False)
class StokesPowerspectrum(Result, BandTests):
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
    >>> (power.sigma > 5).tolist()
    [True, False]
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
        edges, observation = (
            checks.edges("freq_edges", freq_edges, "Hz", MAX_FREQ_BANDS),
            Observation.of(events),
        )
        segments = Segments(observation, dt, segment_size)
        self.m, self.dt, self.segment_size = segments.m, segments.dt, segments.length
        self.n_events, self.provenance = segments.n_source, observation.provenance
        self.settings = {
            "freq_edges": edges.tolist(),
            "energy_edges": None,
            "mu_weighted": bool(mu_weighted),
        }
        self.settings |= {"dt": self.dt, "segment_size": self.segment_size}
        bands = [segments.frequencies("the band", *pair) for pair in itertools.pairwise(edges)]
        cuts = cuts_of(segments, self.settings)
        found = survey(segments, cuts)
        if not stokes.stands_out(found.bands.w, found.bands.ww).all():
            raise InsufficientDataError(
                "there are too few events, or the source is lost in its background"
            )
        stretches = find_stretches(segments, found)
        sums = _powers(segments, range(bands[0].start, bands[-1].stop), cuts, stretches, silent)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.mean_test = mean_test(stretches, self.settings, self.provenance)
            self._measure(sums, bands, segments)
        if np.isnan(self.variance).any():
            warn(
                "too_few_events",
                "some bands rest on too few events, and are NaN; widen them, or the segments",
            )
        if (
            (self.freq < 2 * DITHER_BAND[1]) & (edges[1:] > DITHER_BAND[0]) & (self.sigma > 3)
        ).any():
            warn(
                "dither",
                "there is a detection at 1-11 mHz, where IXPE's dither moves the source over the "
                "detector; check that it stays with a larger region",
            )

    def _measure(self, sums: _Powers, bands: list[range], segments: Segments) -> None:
        freq = [np.array(band) / segments.length for band in bands]
        self.freq, totals = np.array([one.mean() for one in freq]), sums.totals
        scale = 2 / sums.weight / np.array([np.mean(np.sinc(one * self.dt) ** 2) for one in freq])
        noise = scale * [len(band) for band in bands] * (totals.y_qq + totals.y_uu)
        pairs = np.array([_pair_sum(sums.pairs, band, segments.n_bins) for band in bands])
        error = scale * np.sqrt(pairs * np.sum(totals.moments**2)) / totals.aa
        known = np.where(
            (scale > 0) & (error > 1e-9 * noise) & (2 * (noise / error) ** 2 > _FEWEST_DOF),
            1,
            np.nan,
        )
        self._noise, self._null_err = known * noise, known * error
        self.variance = (
            scale * [sums.power[band.start : band.stop].sum() for band in bands] - self._noise
        )
        self.variance_err = self._null_err * np.sqrt(
            1 + 2 * np.maximum(self.variance, 0) / self._noise
        )

    def _pack(self) -> State:
        return {"_noise": self._noise, "_null_err": self._null_err}

    def _unpack(self, state: State) -> None:
        self._noise, self._null_err = state["_noise"], state["_null_err"]

    @property
    def _log_p(self) -> np.ndarray:
        dof, ratio = 2 * (self._noise / self._null_err) ** 2, 1 + self.variance / self._noise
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
        """Upper limits on `rms`. A negative variance gives the limit of a zero one.

        Parameters
        ----------
        confidence : float
            The chance that a limit lies above the true rms.

        Returns
        -------
        numpy.ndarray
            As fractions.
        """
        reach = (one_sided(checks.probability("confidence", confidence)) * self._null_err) ** 2
        # The error is that at the limit itself, which makes a quadratic.
        found, growth = self.rms**2, reach / self._noise
        return np.sqrt(found + growth + np.sqrt(growth**2 + 2 * found * growth + reach))

    def to_table(self, *, confidence: float = 0.99) -> Table:
        """A row for each band, with a limit in place of an rms not detected after trials."""
        limit, detected = self.upper_limit(confidence), self.p_value_after_trials < 1 - confidence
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
        (ax,), (line,) = plotting.panels(ax, 1), plots.series_of(self.settings, None)
        rms, error, limit = (
            100 * np.array(self.to_table(confidence=confidence)[f"rms{end}"])
            for end in ("", "_err", "_limit")
        )
        line.points(ax, rms, error)
        line.limits(ax, limit)
        line.label_axis(ax)
        ax.set_ylabel("rms of q and u together (%)")
        ax.set_title(f"▽ {100 * confidence:g}% upper limit", loc="right", fontsize="small")
        plotting.from_zero(ax)
        return ax

    def _describe(self) -> str:
        edges, best, change = (
            self.freq_edges,
            np.fmax.reduce(self.sigma_after_trials),
            slow_change(self.mean_test),
        )
        bands = (
            f"{self.freq.size} band{'s' * (self.freq.size > 1)} in {edges[0]:g}-{edges[-1]:g} Hz"
        )
        return f"{bands}, at most {best:.1f} sigma after trials" + (f"; {change}" if change else "")
