"""A Monte Carlo p-value that assumes nothing about the error bars."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from scipy import stats

from ...angles.spectrum import PhiSpectrum
from ...caveats import held, with_caveats
from ...events.columns import Columns
from ...events.eventlist import PolarimetricEventList
from ...events.observation import Observation
from ...exceptions import InvalidArgumentError
from ...fourier.segments import Segments
from ...lags import plots
from ...lags.spectrum import PolarimetricLagSpectrum
from ...qpo.polarization import ComponentPolarization
from ...storage.results import Result
from ...support import checks, plotting
from ...support.parallel import Progress, kernel
from ..sampler import draw_keys, uniform
from .study import require_same_events

Spectrum = PhiSpectrum | PolarimetricLagSpectrum | ComponentPolarization
MAX_SHUFFLES = 1_000_000
_ENERGY_STEP = 0.04  # keV
_TRACK_COLUMNS = ("phi", "q", "u", "q_sp", "u_sp", "weight")


@dataclass(repr=False, eq=False, kw_only=True)
class ShuffleTest(Result):
    """The outcome of `shuffle_test`.

    Attributes
    ----------
    statistic : float or numpy.ndarray
        The drop in χ² of a `PhiSpectrum`, or else ``chi2`` in each band or component.
    shuffled : numpy.ndarray
        The same for each shuffle, along the first axis.
    """

    statistic: float | np.ndarray
    shuffled: np.ndarray

    @property
    def p_value(self) -> float | np.ndarray:
        r"""The share of shuffles at least as extreme, counting the data as one.

        It is :math:`(k + 1) / (n + 1)` if :math:`k` of the :math:`n` shuffles reach the statistic.
        """
        exceeding = np.sum(self.shuffled >= self.statistic, axis=0)
        return np.where(
            np.isnan(self.statistic), np.nan, (1 + exceeding) / (1 + len(self.shuffled))
        )[()]

    @property
    def p_value_err(self) -> float | np.ndarray:
        r"""The binomial sampling error of `p_value`, :math:`\sqrt{p \, (1 - p) / n}`."""
        return np.sqrt(self.p_value * (1 - self.p_value) / len(self.shuffled))

    def _describe(self) -> str:
        least = "smallest " if np.size(self.statistic) > 1 else ""
        p_value = np.nanmin(self.p_value)
        return f"{least}p = {p_value:.3g} from {len(self.shuffled):,} shuffles"

    def to_table(self) -> Table:
        """A row for each band."""
        columns = plots.band_columns(self.settings) if "energy_edges" in self.settings else {}
        names = ("statistic", "p_value", "p_value_err")
        return self._table(columns | {name: (np.ravel(getattr(self, name)), "") for name in names})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the shuffles against χ² with 4 degrees of freedom, and the data; return the axes."""
        (ax,) = plotting.panels(ax, 1)
        ordered = np.sort(self.shuffled[np.isfinite(self.shuffled)])
        ax.step(
            ordered, 1 - np.arange(ordered.size) / ordered.size, color="black", label="Shuffles"
        )
        ax.plot(ordered, stats.chi2.sf(ordered, 4), "--", color=plotting.BLUE, label="χ², 4 d.o.f.")
        ax.axvline(np.nanmax(self.statistic), color=plotting.RED, linestyle="-.", label="Data")
        ax.set(yscale="log", xlabel="Statistic", ylabel="Chance of exceeding it")
        plotting.label_log(ax.yaxis)
        plotting.legend_above(ax, 3)
        return ax


@with_caveats
def shuffle_test(
    events: PolarimetricEventList,
    spectrum: Spectrum,
    n_shuffles: int = 1000,
    *,
    rng: checks.Seed = None,
    silent: bool = False,
) -> ShuffleTest:
    """Shuffle the angles among events of the same detector and energy, and repeat the analysis.

    A background's events are shuffled together with the source's, which leaves a steady source
    over a steady background. For a lag spectrum or components, angles stay within the blocks of its
    ``mean_test``, so that a slow change of the mean is kept.

    Parameters
    ----------
    events : PolarimetricEventList
        The events that ``spectrum`` was made from.
    spectrum : PhiSpectrum, PolarimetricLagSpectrum or ComponentPolarization
        The result to test.
    n_shuffles : int
        Each takes about as long as the spectrum did. The smallest p is 1 / (n_shuffles + 1).
    rng : int or numpy.random.Generator, optional
        The seed.
    silent : bool
        Show no progress bar.

    Returns
    -------
    ShuffleTest
    """
    if not isinstance(spectrum, Spectrum):
        raise InvalidArgumentError(
            "spectrum must be a PhiSpectrum, PolarimetricLagSpectrum or ComponentPolarization"
        )
    count = checks.integer("n_shuffles", n_shuffles, 1, MAX_SHUFFLES)
    observation = Observation.of(events)
    segments = Segments(observation, spectrum.dt, spectrum.segment_size)
    require_same_events(spectrum, segments)
    c = observation.columns
    used = np.concatenate([np.r_[segments.batch(which).index] for which in segments.plan(1)])
    classes = _classes(c.cut(used))
    if (slow := getattr(spectrum, "mean_test", None)) is not None:
        # Events swap angles only within one block of the mean polarisation.
        inner = slow.settings["edges"][1:-1]
        classes = classes * (len(inner) + 1) + np.searchsorted(inner, c.time[used], side="right")
    members = used[np.argsort(classes, kind="stable")]
    ends = np.cumsum(np.unique(classes, return_counts=True)[1])
    found = []
    with (
        Progress(count, "Shuffling", silent) as progress,
        held(),
    ):
        for key in draw_keys(checks.generator(rng), count):
            donor = _donors(members, ends, key, c.time.size)
            tracks = {n: getattr(c, n)[donor] for n in _TRACK_COLUMNS if getattr(c, n).size}
            shuffled = replace(observation, columns=c._replace(**tracks))
            found.append(
                _statistic(repeat_analysis(spectrum, cast(PolarimetricEventList, shuffled)))
            )
            progress.advance()
        statistic = _statistic(spectrum)
    return ShuffleTest(
        settings=spectrum.settings,
        provenance=spectrum.provenance,
        statistic=statistic,
        shuffled=np.array(found),
    )


def repeat_analysis(spectrum: Spectrum, events: PolarimetricEventList) -> Spectrum:
    """The same analysis. A model of the flux needs no new fit, since it uses no angles."""
    if not isinstance(spectrum, ComponentPolarization):
        return type(spectrum)(events, **spectrum.settings, silent=True)
    options = {name: spectrum.settings[name] for name in ("energy_edges", "pairs", "mu_weighted")}
    return ComponentPolarization(events, spectrum.components, **options, silent=True)


def _statistic(spectrum: Spectrum) -> float | np.ndarray:
    if not isinstance(spectrum, PhiSpectrum):
        return spectrum.chi2
    test = spectrum.null_test()
    return test.chi2_null - test.chi2_sine


def _classes(c: Columns) -> np.ndarray:
    """A number that events share if they may swap angles. Without energies, μ stands for them."""
    if c.energy.size:
        level = c.energy / _ENERGY_STEP
    elif c.mu.size:
        level = 100 * c.mu
    else:
        level = np.zeros(1)
    return 256 * np.floor(level + 1e-6).astype(np.int64) + c.detector_id


@kernel
def _donors(members: np.ndarray, ends: np.ndarray, key: np.uint64, size: int) -> np.ndarray:
    """For each event, the one whose track it takes: a Fisher-Yates shuffle of each class.

    ``members`` lists the events class by class, and ``ends`` is where each class ends in it.
    """
    donor = np.arange(size)
    start = 0
    for end in ends:
        for i in range(start + 1, end):
            one = members[i]
            other = members[start + int(uniform(key, i) * (i - start + 1))]
            donor[one], donor[other] = donor[other], donor[one]
        start = end
    return donor
