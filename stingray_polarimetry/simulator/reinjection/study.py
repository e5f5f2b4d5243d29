"""The paper's re-injection study."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from ...angles.bands import AngleBands, is_level2
from ...angles.spectrum import PhiSpectrum, subject_of
from ...angles.subject import Subject
from ...caveats import warn, with_caveats
from ...events.eventlist import PolarimetricEventList
from ...events.observation import Observation
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...fourier.segments import Segments
from ...lags.measured import MeasuredAmplitudes
from ...storage.migrations import State
from ...storage.results import Result
from ...support import checks, plotting
from ...support.parallel import Progress, chunks
from ...support.plotting import Drawn, Panels
from ..sampler import draw_keys
from .redraw import NO_SPURIOUS_TERM, Model, constant_mu, model_stokes
from .study_sums import Draws, Recipe

MAX_REALIZATIONS = 1_000_000
_AT_ONCE = 128  # realisations in memory
_CURVES = ("rms", "rms_std", "expected_rms", "phase_lag", "phase_lag_std", "expected_phase_lag")
# Each scenario's spurious term and variable μ, then its look as in the paper's figure.
_SCENARIOS = {
    "spurious_variable_mu": (True, True, "Spurious, variable μ", plotting.BLUE, "--"),
    "spurious_constant_mu": (True, False, "Spurious, constant μ", plotting.GREEN, "--"),
    "no_spurious_variable_mu": (False, True, "No spurious, variable μ", plotting.RED, ":"),
    "no_spurious_constant_mu": (False, False, "No spurious, constant μ", plotting.PURPLE, ":"),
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
        units = {"phi": "rad"} | {name: "rad" * ("phase" in name) for name in _CURVES}
        return self._table({name: (getattr(self, name), unit) for name, unit in units.items()})

    def plot(self, ax: Panels = None, *, scatter: bool = True) -> Drawn:
        """Draw the means, with their ``scatter``, on the axes of `PhiSpectrum.plot` or new ones."""
        axes, (label, color, linestyle) = plotting.angle_panels(ax), _SCENARIOS[self.name][2:]
        style = {"label": label, "color": color, "linestyle": linestyle}
        plotting.angle_curves(axes, self.phi, self.rms, self.phase_lag, **style)
        spreads = [
            100 * np.array([self.rms, self.rms_std]),
            np.degrees([self.phase_lag, self.phase_lag_std]),
        ]
        for one, (mean, std) in zip(axes, spreads if scatter else [], strict=False):
            one.fill_between(
                np.degrees(self.phi), mean - std, mean + std, color=color, alpha=0.15, lw=0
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
    generator, observation, settings = (
        checks.generator(rng),
        Observation.of(events),
        spectrum.settings,
    )
    segments = Segments(observation, spectrum.dt, spectrum.segment_size)
    require_same_events(spectrum, segments)
    if not spectrum.flux_rms > 0:
        raise InsufficientDataError(
            "the flux does not vary in this band, so there is no rms to study"
        )
    subject = subject_of(spectrum)
    c, constant = observation.columns, constant_mu(observation, mu)
    names = [name for name, (spurious, *_) in _SCENARIOS.items() if c.q_sp.size or not spurious]
    if len(names) < len(_SCENARIOS):
        reason = NO_SPURIOUS_TERM if is_level2(c) else "these events carry no spurious term"
        warn("no_spurious_term", f"{reason}, so only the two scenarios without it are run")
    draws = Draws(
        segments,
        AngleBands.of(settings),
        segments.frequencies("freq_interval", *settings["freq_interval"]),
        model_stokes(model, c),
        [Recipe(_SCENARIOS[name][0], None if _SCENARIOS[name][1] else constant) for name in names],
    )
    sums = np.zeros((2, 2, len(names), spectrum.phi.size))  # of rms and phase, and their squares
    with Progress(segments.m * count, "Re-injecting", silent) as progress:
        for part in chunks(0, count, _AT_ONCE) or [slice(0, 0)]:
            keys = draw_keys(generator, part.stop - part.start)
            drawn, expected, variance = draws.cross(keys, progress)
            center = _polar(subject, subject.z_scale * expected)
            offsets = _polar(subject, subject.z_scale * drawn) - center[:, :, None]
            sums += [offsets.sum(axis=2), (offsets**2).sum(axis=2)]
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, std = (
            center + sums[0] / count,
            np.sqrt((sums[1] - sums[0] ** 2 / count) / (count - 1)),
        )
    noisy = _mean_with_noise(subject, subject.z_scale * expected, variance)
    curves = dict(zip(_CURVES, (mean[0], std[0], noisy[0], mean[1], std[1], noisy[1]), strict=True))
    shared: dict[str, Any] = {
        "settings": settings | {"n_realizations": count},
        "provenance": observation.provenance,
    }
    scenarios = {
        name: ReinjectionScenario(
            **shared,
            name=name,
            phi=spectrum.phi,
            expected_cross=subject.z_scale * expected[index],
            **{key: values[index] for key, values in curves.items()},
        )
        for index, name in enumerate(names)
    }
    return ReinjectionStudy(**shared, mu=constant, _scenarios=scenarios)


def require_same_events(spectrum: PhiSpectrum | MeasuredAmplitudes, segments: Segments) -> None:
    """Refuse a spectrum that was made from other events."""
    if bool(spectrum.provenance.get("background")) != bool(segments.columns.sign.size):
        raise InvalidArgumentError("only one of the spectrum and the events has a background")
    if (spectrum.m, spectrum.n_events) != (segments.m, segments.n_source):
        raise InvalidArgumentError(
            f"the spectrum was made from other events: {spectrum.n_events:,} in {spectrum.m:,} "
            f"segments, where these give {segments.n_source:,} in {segments.m:,}"
        )


def _polar(subject: Subject, cross: np.ndarray) -> np.ndarray:
    """rms and phase, the phase within half a turn of the whole subject's."""
    along, across = subject.turned(cross)
    phase = subject.phase + np.arctan2(across, along)
    return np.array([np.abs(cross) * subject.rms_scale, phase])


def _mean_with_noise(subject: Subject, cross: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean of `_polar` over each band's Gaussian noise, by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    along, across = subject.z_spread
    noise = (along * nodes[:, None] + 1j * across * nodes) * np.exp(1j * subject.phase)
    values = _polar(subject, cross[..., None, None] + np.sqrt(variance)[..., None, None] * noise)
    return values @ weights @ weights / weights.sum() ** 2
