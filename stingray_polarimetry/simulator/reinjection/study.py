"""The paper's re-injection study."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.typing import LineStyleType

from ...angles.bands import AngleBands, is_level2
from ...angles.spectrum import PhiSpectrum, subject_of
from ...angles.subject import Subject
from ...caveats import warn, with_caveats
from ...events.eventlist import PolarimetricEventList
from ...events.observation import Observation
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...fourier.segments import Segments
from ...lags.result import AmplitudeResult
from ...storage.migrations import State
from ...storage.results import Result
from ...support import checks, plotting
from ...support.parallel import Progress, chunks
from ...support.plotting import Drawn, Panels
from ..sampler import draw_keys
from .redraw import NO_SPURIOUS_TERM, Model, constant_mu, model_stokes
from .study_sums import BandMeans, Draws, Recipe

MAX_REALIZATIONS = 1_000_000
_AT_ONCE = 128  # realisations in memory


class _Scenario(NamedTuple):
    """What is injected, and how it is drawn in the paper's figure."""

    spurious: bool
    variable_mu: bool
    label: str
    color: str
    linestyle: LineStyleType


_SCENARIOS = {
    "spurious_variable_mu": _Scenario(True, True, "Spurious, variable μ", plotting.BLUE, "--"),
    "spurious_constant_mu": _Scenario(True, False, "Spurious, constant μ", plotting.GREEN, "-."),
    "no_spurious_variable_mu": _Scenario(
        False, True, "No spurious, variable μ", plotting.RED, plotting.LONG_DASH
    ),
    "no_spurious_constant_mu": _Scenario(
        False, False, "No spurious, constant μ", plotting.PURPLE, plotting.DASH_DOT_DOT
    ),
}


@dataclass(repr=False, eq=False, kw_only=True)
class ReinjectionScenario(Result):
    """One scenario of a `ReinjectionStudy`.

    Attributes
    ----------
    name : str
        Its key in the study.
    phi : numpy.ndarray
        Band centres in radians.
    rms, phase_lag : numpy.ndarray
        Means over the realisations: fractional rms, and radians.
    rms_std, phase_lag_std : numpy.ndarray
        The scatter of one realisation.
    expected_rms, expected_phase_lag : numpy.ndarray
        What those means tend to, found with no draws. Like the data, ``expected_rms`` is raised
        a little by noise in a faint band.
    expected_cross : numpy.ndarray
        The expectation of `PhiSpectrum`'s ``cross``, which noise does not bias.
    """

    name: str
    phi: np.ndarray
    rms: np.ndarray
    rms_std: np.ndarray
    expected_rms: np.ndarray
    phase_lag: np.ndarray
    phase_lag_std: np.ndarray
    expected_phase_lag: np.ndarray
    expected_cross: np.ndarray

    def _describe(self) -> str:
        return (
            f"{self.name}, {self.settings['n_realizations']} realisations, "
            f"rms {100 * self.rms.min():.2f} to {100 * self.rms.max():.2f}%"
        )

    def to_table(self) -> Table:
        """A row for each angle band."""
        return self._table(
            {
                "phi": (self.phi, "rad"),
                "rms": (self.rms, ""),
                "rms_std": (self.rms_std, ""),
                "expected_rms": (self.expected_rms, ""),
                "phase_lag": (self.phase_lag, "rad"),
                "phase_lag_std": (self.phase_lag_std, "rad"),
                "expected_phase_lag": (self.expected_phase_lag, "rad"),
            }
        )

    def plot(self, ax: Panels = None, *, scatter: bool = True) -> Drawn:
        """Draw the means, with their ``scatter``, on the axes of `PhiSpectrum.plot` or new ones."""
        axes = plotting.angle_panels(ax)
        look = _SCENARIOS[self.name]
        style = {"label": look.label, "color": look.color, "linestyle": look.linestyle}
        plotting.angle_curves(axes, self.phi, self.rms, self.phase_lag, **style)
        if scatter:
            rms = 100 * np.array([self.rms, self.rms_std])
            lag = np.degrees([self.phase_lag, self.phase_lag_std])
            for one, (mean, std) in zip(axes, (rms, lag), strict=False):
                one.fill_between(
                    np.degrees(self.phi), mean - std, mean + std, color=look.color, alpha=0.15, lw=0
                )
        return plotting.drawn(axes)


@dataclass(repr=False, eq=False, kw_only=True)
class ReinjectionStudy(Result, Mapping):
    """A mapping from scenario names to `ReinjectionScenario`, made by `reinjection_study`.

    The names are ``spurious_variable_mu``, ``spurious_constant_mu``, ``no_spurious_variable_mu``
    and ``no_spurious_constant_mu``.

    Attributes
    ----------
    mu : float
        The modulation factor of the constant scenarios.
    """

    mu: float
    _scenarios: dict[str, ReinjectionScenario]

    def _pack(self) -> State:
        return {"_scenarios": self._scenarios}

    def _unpack(self, state: State) -> None:
        self._scenarios = state["_scenarios"]

    def __getitem__(self, name: str) -> ReinjectionScenario:
        return self._scenarios[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scenarios)

    def __len__(self) -> int:
        return len(self._scenarios)

    def _describe(self) -> str:
        return (
            f"{len(self)} scenarios of {self.settings['n_realizations']} "
            f"realisations, constant mu {self.mu:.3f}"
        )

    def to_table(self) -> Table:
        """A row for each scenario and angle band."""
        each = [scenario.to_table() for scenario in self.values()]
        columns = {"scenario": (np.repeat(list(self), self.settings["n_phi"]), "")}
        for name, column in each[0].columns.items():
            columns[name] = (np.concatenate([one[name].value for one in each]), column.unit)
        return self._table(columns)

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw every scenario's mean, and the first one's scatter, on `PhiSpectrum.plot`'s axes."""
        axes = plotting.angle_panels(ax)
        for index, scenario in enumerate(self.values()):
            scenario.plot(axes, scatter=index == 0)
        return plotting.drawn(axes)


@with_caveats
def reinjection_study(
    events: PolarimetricEventList,
    model: Model,
    phi_spectrum: PhiSpectrum,
    n_realizations: int = 100,
    rng: checks.Seed = None,
    *,
    mu: float | None = None,
    silent: bool = False,
) -> ReinjectionStudy:
    """Re-inject a model many times, with the spurious term on and off, and μ variable and constant.

    Each realisation equals `reinject` followed by `PhiSpectrum`. The scenarios share their random
    numbers, so that their differences are not lost in noise. Events with no spurious term, such
    as Level 2, get the two scenarios without it.

    Parameters
    ----------
    events : PolarimetricEventList
        The events that ``phi_spectrum`` was made from.
    model : callable
        As for `reinject`.
    phi_spectrum : PhiSpectrum
        Its settings are used for every realisation.
    n_realizations : int
        For each scenario. With 0 only the expectation is found.
    rng : int or numpy.random.Generator, optional
        The seed.
    mu : float, optional
        For the constant scenarios. By default the events' effective modulation factor.
    silent : bool
        Show no progress bar.

    Returns
    -------
    ReinjectionStudy
    """
    spectrum = checks.instance("phi_spectrum", phi_spectrum, PhiSpectrum)
    count = checks.integer("n_realizations", n_realizations, 0, MAX_REALIZATIONS)
    generator = checks.generator(rng)
    observation = Observation.of(events)
    settings = spectrum.settings
    segments = Segments(observation, spectrum.dt, spectrum.segment_size)
    require_same_events(spectrum, segments)
    if not spectrum.flux_rms > 0:
        raise InsufficientDataError(
            "the flux does not vary in this band, so there is no rms to study"
        )
    subject = subject_of(spectrum)
    c = observation.columns
    constant = constant_mu(observation, mu)
    recipes = {
        name: Recipe(scenario.spurious, None if scenario.variable_mu else constant)
        for name, scenario in _SCENARIOS.items()
        if c.q_sp.size or not scenario.spurious
    }
    if len(recipes) < len(_SCENARIOS):
        reason = NO_SPURIOUS_TERM if is_level2(c) else "these events carry no spurious term"
        warn("no_spurious_term", f"{reason}, so only the two scenarios without it are run")
    draws = Draws(
        segments,
        AngleBands.of(settings),
        segments.frequencies("freq_interval", *settings["freq_interval"]),
        model_stokes(model, c),
        list(recipes.values()),
    )
    with Progress(segments.m * count, "Re-injecting", silent) as progress:
        (rms, lag), (rms_std, lag_std), means = _realize(draws, subject, count, generator, progress)
    expected_cross = subject.z_scale * means.expected
    expected_rms, expected_lag = _mean_with_noise(subject, expected_cross, means.variance)
    shared: dict[str, Any] = {
        "settings": settings | {"n_realizations": count},
        "provenance": observation.provenance,
    }
    scenarios = {
        name: ReinjectionScenario(
            **shared,
            name=name,
            phi=spectrum.phi,
            rms=rms[index],
            rms_std=rms_std[index],
            expected_rms=expected_rms[index],
            phase_lag=lag[index],
            phase_lag_std=lag_std[index],
            expected_phase_lag=expected_lag[index],
            expected_cross=expected_cross[index],
        )
        for index, name in enumerate(recipes)
    }
    return ReinjectionStudy(**shared, mu=constant, _scenarios=scenarios)


def require_same_events(spectrum: PhiSpectrum | AmplitudeResult, segments: Segments) -> None:
    """Refuse a spectrum that was made from other events."""
    if bool(spectrum.provenance.get("background")) != bool(segments.columns.sign.size):
        raise InvalidArgumentError("only one of the spectrum and the events has a background")
    if (spectrum.m, spectrum.n_events) != (segments.m, segments.n_source):
        raise InvalidArgumentError(
            f"the spectrum was made from other events: {spectrum.n_events:,} in {spectrum.m:,} "
            f"segments, where these give {segments.n_source:,} in {segments.m:,}"
        )


def _realize(
    draws: Draws, subject: Subject, count: int, rng: np.random.Generator, progress: Progress
) -> tuple[np.ndarray, np.ndarray, BandMeans]:
    """The mean and standard deviation of `_polar` over ``count`` realisations, and the last draws.

    The first two have shape (2, scenario, band), for rms and phase.
    """
    # Sums are of the offsets from the expectation, so that the variance loses no digits.
    total = np.zeros((2, len(draws.recipes), draws.bands.n_phi))
    squares = np.zeros_like(total)
    for part in chunks(0, count, _AT_ONCE) or [slice(0, 0)]:  # the expectation needs one pass
        means = draws.band_means(draw_keys(rng, part.stop - part.start), progress)
        center = _polar(subject, subject.z_scale * means.expected)
        offsets = _polar(subject, subject.z_scale * means.drawn) - center[:, :, None]
        total += offsets.sum(axis=2)
        squares += (offsets**2).sum(axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = center + total / count
        std = np.sqrt((squares - total**2 / count) / (count - 1))
    return mean, std, means


def _polar(subject: Subject, cross: np.ndarray) -> np.ndarray:
    """rms and phase, the phase within half a turn of the whole subject's."""
    along, across = subject.along_and_across(cross)
    phase = subject.phase + np.arctan2(across, along)
    return np.array([np.abs(cross) * subject.rms_scale, phase])


def _mean_with_noise(subject: Subject, cross: np.ndarray, variance: np.ndarray) -> np.ndarray:
    r"""The mean of `_polar` over each band's Gaussian noise, by Gauss-Hermite quadrature.

    .. math:: \langle g \rangle = \sum_{a, b} W_a W_b \;
              g\left[ G + \sqrt{v} \, (\sigma_\parallel x_a + i \sigma_\perp x_b) \,
              e^{i\theta} \right]

    :math:`x` and :math:`W` are the nodes and their normalised weights, :math:`G` is ``cross`` and
    :math:`v` is ``variance``. The :math:`\sigma` are one event's scatter, along and across the
    subject's phase :math:`\theta`.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    along, across = subject.z_scatter
    noise = (along * nodes[:, None] + 1j * across * nodes) * np.exp(1j * subject.phase)
    values = _polar(subject, cross[..., None, None] + np.sqrt(variance)[..., None, None] * noise)
    return values @ weights @ weights / weights.sum() ** 2
