"""How long to observe."""

import dataclasses
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import special, stats

from ..caveats import held, warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..fourier.segments import Segments
from ..ixpe.selection import SOFT_BAND
from ..journal import numbers
from ..journal.table import PER_CENT, Column, JournalTable, Printable
from ..lags.engine.sums import LagSums
from ..lags.setup import cuts_of
from ..lags.spectrum import sums_for
from ..qpo.components import FluxComponents, model_of
from ..qpo.templates import component_sums
from ..stokes import Reals
from ..storage.results import Result
from ..support import checks, plotting
from ..support.covariance import chi_square
from .changes import ChangingSource
from .instrument import Instrument, field_background
from .observation import MAX_SOFT_RATIO, simulate
from .sources import Source

_PILOT_EVENTS = 3e6
_PILOT_SECONDS = 3e5
_ENERGIES = (2, 8)  # keV
_DOF = 4  # the real and imaginary amplitudes of q and u
_NO_SIGNAL = 1e-15  # a rate of χ² that is only rounding


@dataclasses.dataclass(init=False, repr=False, eq=False)
class ExposurePlan(Result, Printable):
    """The chance of detecting a signal in a band or in a component of the flux, against exposure.

    The signal's χ² grows in proportion to exposure. Its rate is measured on a long simulation in
    which each event has its expected Stokes parameters in place of random ones, so it includes
    dead time, gaps, leakage from the band and the spread of modulation factors.

    Parameters
    ----------
    source : VariableSource, QPOSource, PrecessingSource or another model source
        The signal to detect.
    rate : float
        Counts per second over all detectors, before dead time.
    freq_interval : (float, float) or str
        The band in Hz, for `PolarimetricLagSpectrum`. Or a component's name, such as ``"qpo"``,
        for `ComponentPolarization`; the plan then takes the flux's fit to succeed.
    dt, segment_size : float
        Of the planned analysis, in seconds.
    pairs : {"cross", "all"}
        Likewise. `ComponentPolarization` uses ``"all"`` by default.
    instrument : Instrument, optional
        By default IXPE.
    spectral_index, background : float
        As for `simulate_observation`.
    soft_ratio : float
        Likewise. They add dead time, and for a component they are also its ``reference``.
    rng : int or numpy.random.Generator, optional
        The simulation's seed.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    chi2_rate : float
        The signal's χ² for each second of good time.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.VariableSource(sp.Pulsation(1.0, rms=0.2), pd=0.05, pa_rms=0.1)
    >>> plan = sp.ExposurePlan(source, 100, (0.95, 1.05), dt=1 / 64, segment_size=16, rng=1)
    >>> needed = plan.exposure(sigma=3, probability=0.9)
    >>> print(f"{plan.probability(needed, sigma=3):.2f}")
    0.90
    """

    chi2_rate: float

    @with_caveats
    def __init__(
        self,
        source: Source,
        rate: float,
        freq_interval: ArrayLike | str,
        dt: float,
        segment_size: float,
        *,
        pairs: str = "cross",
        instrument: Instrument | None = None,
        spectral_index: float = 2.8,
        background: float = 0.0,
        soft_ratio: float = 0.0,
        rng: checks.Seed = None,
        silent: bool = False,
    ) -> None:
        rate = checks.positive("rate", rate, "1/s")
        name = freq_interval if isinstance(freq_interval, str) else None
        analysis = {
            "freq_edges": name or list(checks.interval("freq_interval", freq_interval, "Hz")),
            "energy_edges": None,
            "ref_band": None,
            "pairs": checks.choice("pairs", pairs, ("cross", "all")),
            "mu_weighted": True,
        }
        length = checks.positive("segment_size", segment_size, "s")
        background = checks.number("background", background, "1/s", low=0)
        soft_ratio = checks.number("soft_ratio", soft_ratio, low=0, high=MAX_SOFT_RATIO)
        total = rate * (1 + soft_ratio) + field_background(background)
        pilot = max(min(_PILOT_EVENTS / total, _PILOT_SECONDS), 20 * length)
        if isinstance(source, ChangingSource):
            warn(
                "plan_extrapolated",
                f"this plan is the mean over the source's first {pilot:,.0f} s of good time, and "
                "holds for other exposures only if its changes repeat; otherwise simulate them",
            )
        events = simulate(
            source,
            pilot,
            rate,
            instrument=instrument,
            background=background,
            spectral_index=spectral_index,
            pivot=0,
            energy_range=_ENERGIES,
            soft_ratio=soft_ratio,
            start=0,
            rng=rng,
            silent=silent,
            with_expectation=True,
        )
        soft = None
        if soft_ratio:
            soft = events.apply_mask(events.energy < SOFT_BAND[1])
            events = events.select(energy=_ENERGIES)
        observation, expected = _without_angle_noise(events)
        segments = Segments(observation, dt, length)
        if name is None:
            chi2 = _chi2(sums_for(segments, analysis, silent)[1], expected)[0]
        else:
            chi2 = _component_chi2(events, soft, segments, name, analysis, expected, silent)
        self.chi2_rate = float(chi2) / pilot
        self.settings = {
            "rate": rate,
            "freq_interval": analysis["freq_edges"],
            "pairs": pairs,
            "dt": segments.dt,
            "segment_size": segments.length,
            "background": background,
            "soft_ratio": soft_ratio,
        }
        self.provenance = observation.provenance

    @overload
    def probability(self, exposure: float, *, sigma: float = 3) -> float: ...

    @overload
    def probability(
        self, exposure: np.ndarray | Sequence[float], *, sigma: float = 3
    ) -> np.ndarray: ...

    def probability(self, exposure: ArrayLike, *, sigma: float = 3) -> Reals:
        r"""The chance of a detection.

        .. math:: P\left[ \chi'^2_4(\lambda T) > \chi^2_{\rm threshold} \right]

        The statistic is a non-central χ² with 4 degrees of freedom, for ``chi2_rate``
        :math:`\lambda` and exposure :math:`T`. The threshold is what noise alone exceeds at
        ``sigma``.

        Parameters
        ----------
        exposure : float or array_like
            Good time, in seconds.
        sigma : float
            The significance that counts as a detection, two-sided.

        Returns
        -------
        float or numpy.ndarray
        """
        exposure = checks.array("exposure", exposure, "s")
        checks.number("exposure", exposure.min(), low=0)
        return stats.ncx2.sf(_threshold(sigma), _DOF, self.chi2_rate * exposure)

    def exposure(self, sigma: float = 3, *, probability: float = 0.5) -> float:
        """The good time needed, in seconds.

        Parameters
        ----------
        sigma : float
            The significance to reach, two-sided.
        probability : float
            The chance of reaching it. One half gives the median observation.

        Returns
        -------
        float
        """
        missing = 1 - checks.probability("probability", probability)
        if not self.chi2_rate > _NO_SIGNAL:
            raise InsufficientDataError(
                "this source's polarisation does not vary: no exposure will do"
            )
        if stats.chi2.cdf(_threshold(sigma), _DOF) <= missing:
            return 0.0
        return float(special.chndtrinc(_threshold(sigma), _DOF, missing)) / self.chi2_rate

    def _describe(self) -> str:
        needed = (
            f"{self.exposure() / 1000:,.3g} ks" if self.chi2_rate > _NO_SIGNAL else "no exposure"
        )
        return f"{needed} gives an even chance of 3 sigma"

    def _journal_table(self) -> JournalTable:
        chances = (0.5, 0.9)
        listed = [Column("Chance", [numbers.plain(100 * chance) for chance in chances], PER_CENT)]
        for sigma in (3, 5):
            seconds = [self.exposure(sigma, probability=chance) for chance in chances]
            cells = [numbers.plain(one / 1000, 2) for one in seconds]
            listed.append(Column(rf"Exposure for ${sigma}\sigma$", cells, "ks"))
        return JournalTable(listed, "The good time that a detection needs.")

    def to_table(self) -> Table:
        """The chances of 3 and of 5 sigma over the range of exposures where they rise."""
        exposure = np.geomspace(1, 100, 81) / max(self.chi2_rate, _NO_SIGNAL)
        chances = {
            f"probability_{n}_sigma": (self.probability(exposure, sigma=n), "") for n in (3, 5)
        }
        return self._table({"exposure": (exposure, "s")} | chances)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw those chances against exposure, on ``ax`` or new axes, and return them."""
        (ax,) = plotting.panels(ax, 1)
        table = self.to_table()
        for sigma, color, line in ((3, plotting.BLUE, "-"), (5, plotting.RED, "--")):
            chance = 100 * table[f"probability_{sigma}_sigma"]
            ax.plot(table["exposure"] / 1000, chance, line, color=color, label=f"{sigma} sigma")
        ax.set(
            xscale="log", xlabel="Exposure (ks)", ylabel="Chance of detection (%)", ylim=(0, 102)
        )
        plotting.plain_numbers(ax.xaxis)
        ax.grid(alpha=0.3)
        plotting.legend_above(ax)
        return ax


def _without_angle_noise(events: PolarimetricEventList) -> tuple[Observation, np.ndarray]:
    """The observation with each event's expected q and u in place of its own, and those two."""
    observation = Observation.of(events)
    expected = np.array([events.expected_q, events.expected_u])
    if observation.has_background:  # whose region is unpolarised
        source_region = expected
        expected = np.zeros((2, observation.columns.time.size))
        expected[:, observation.columns.sign > 0] = source_region
    observation.columns = observation.columns._replace(q=expected[0], u=expected[1])
    return observation, expected


def _chi2(sums: LagSums, expected: np.ndarray) -> np.ndarray:
    """Each filter's signal, in the better of the frames that the analysis would use."""
    chi2 = []
    for frame in (sums.sky, sums.pa_frame):
        # The sums' own scatter is that of the signal, and not of real angles.
        frame.event_covariance = _angle_covariance(expected, frame is sums.pa_frame)
        chi2.append(chi_square(frame.cross_sum, frame.noise)[:, 0])
    on_sky, along_mean_pa = chi2
    return np.fmax(on_sky, along_mean_pa) if sums.blocks.mean_changes else on_sky


def _component_chi2(
    events: PolarimetricEventList,
    soft: PolarimetricEventList | None,
    segments: Segments,
    name: str,
    analysis: dict[str, Any],
    expected: np.ndarray,
    silent: bool,
) -> float:
    with held():
        flux = FluxComponents(events, segments.dt, segments.length, reference=soft, silent=silent)
    seen = [one for one, rms in zip(flux.names, flux.rms, strict=True) if rms > 0]
    if name not in seen:
        raise InsufficientDataError(
            f"freq_interval is {name!r}, but a long simulation of this source's flux shows "
            f"{', '.join(seen) or 'no component'}"
        )
    cuts = cuts_of(segments, analysis)
    index = flux.names.index(name)
    found = component_sums(segments, model_of(flux), cuts, analysis["pairs"] == "all", silent)
    alone = _chi2(found.by_name(nuisance=False), expected)
    # A signal in the noise that is found no later than this one brings in its nuisance template.
    if (alone[flux.freq == 0] > alone[index]).any():
        return _chi2(found.by_name(nuisance=True), expected)[index]
    return alone[index]


def _angle_covariance(expected: np.ndarray, along_mean: bool) -> np.ndarray:
    r"""Of real events' q and u, given what each is expected to be; shape (1, 2, 2).

    .. math:: C = 2 I - m \, m^T

    An event has :math:`(q, u) = 2 (\cos 2\phi, \sin 2\phi)`, so each has a mean square of 2. The
    mean :math:`m` is taken on the sky, or ``along_mean`` in the frame of the mean PA.
    """
    mean = np.array([np.hypot(*expected).mean(), 0]) if along_mean else expected.mean(axis=1)
    return (2 * np.eye(2) - np.outer(mean, mean))[None]


def _threshold(sigma: float) -> float:
    """The χ² of 4 degrees of freedom at a two-sided significance."""
    sigma = checks.number("sigma", sigma, low=0.1, high=30)
    return float(stats.chi2.isf(2 * stats.norm.sf(sigma), _DOF))
