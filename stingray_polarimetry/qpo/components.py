"""The flux's variability as a QPO, its harmonic and broad-band noise."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy.table import Table
from scipy import stats

from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier.segments import Segments
from ..significance import DETECTION_SIGMA
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.plotting import Drawn, Panels
from . import plots
from .flux import fitting
from .flux.biphase import biphase
from .flux.decompose import PEAK_SIGMA, Decomposition, decompose
from .flux.periodograms import Noise, periodograms
from .flux.shapes import Grid, Lorentzians
from .flux.telescopes import Other, Telescope, telescopes
from .flux.transfer import Guide

if TYPE_CHECKING:
    from astropy.modeling import Model

_POOR_FIT = 1e-4  # the p-value below which a misfit is named,
_POOR_SHARE = 0.05  # if it is also over this share of the model
_SHIFT_DOUBT = 0.3  # dead time's effect on the biphase depends so much on the QPO's statistics
_LIGHT_TRAVEL_HZ = 3.0  # above this, the 46 ms across a low orbit smears the phase between two


class FluxModel(NamedTuple):
    """All that the templates need."""

    lorentzians: Lorentzians
    place: np.ndarray  # for each of the names, its index among them; -1 if it was not found
    drift: np.ndarray
    noise: Noise
    guides: list[Guide]
    evenness: np.ndarray


@dataclass(init=False, repr=False, eq=False)
class FluxComponents(Result):
    """Lorentzians fitted to the cospectrum between detectors, with a QPO that is tracked in time.

    It uses no angles. Give it to `ComponentPolarization`. Arrays have one value for each of
    ``names``; those of a QPO or harmonic that is not found at 5 sigma are NaN.

    Parameters
    ----------
    events : PolarimetricEventList
        From at least two detectors. Their background applies, if they have one.
    dt, segment_size : float
        Bin width and segment length, in seconds. A segment should hold many of the QPO's cycles,
        and be short beside its drift.
    qpo : float, optional
        A rough frequency in Hz, good to a factor of 1.5. By default the strongest peak is taken.
    harmonic : bool
        Also fit a peak at twice the centroid.
    n_noise : int, optional
        The number of zero-centred Lorentzians. By default the data choose it.
    track : bool
        Follow the centroid in time, if it is found to move.
    reference : stingray.EventList or stingray.Lightcurve, or a list of them, optional
        Simultaneous data of larger telescopes, barycentred like the events. They may have another
        MJDREF and other energies, and cover only some of the time.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    names : tuple of str
        ``"qpo"``, ``"harmonic"``, and ``"noise1"`` and so on, from narrow to wide.
    freq, freq_err : numpy.ndarray
        The mean centroid in Hz; zero for noise.
    width, width_err : numpy.ndarray
        The full width at half maximum in Hz, about the track. It includes the track's own error.
    rms, rms_err : numpy.ndarray
        Fractional rms over positive frequencies, before time binning and after dead time.
    track_time, track_freq : numpy.ndarray
        Each segment's middle in seconds, and the QPO's centroid there in Hz.
    biphase, biphase_err : float
        ψ in radians, for a flux that goes as cos θ and cos(2θ - ψ). NaN without a locked harmonic.
    chi2, dof : float, int
        Of the fit, in logarithmic bins of frequency.
    m, n_events : int
        Segments, and the source region's events in them.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.QPOSource(1.3, drift=0.1)
    >>> events = sp.simulate_observation(source, exposure=10_000, rate=150, rng=1)
    >>> flux = sp.FluxComponents(events, dt=1 / 32, segment_size=16)
    >>> flux.names
    ('qpo', 'harmonic', 'noise1')
    >>> print(f"{flux.track_freq.min():.1f} to {flux.track_freq.max():.1f} Hz")
    1.2 to 1.4 Hz
    """

    names: tuple[str, ...]
    freq: np.ndarray
    freq_err: np.ndarray
    width: np.ndarray
    width_err: np.ndarray
    rms: np.ndarray
    rms_err: np.ndarray
    track_time: np.ndarray
    track_freq: np.ndarray
    biphase: float
    biphase_err: float
    chi2: float
    dof: int
    m: int
    n_events: int
    dt: float
    segment_size: float
    _model: FluxModel
    _view: plots.View

    @with_caveats
    def __init__(
        self,
        events: PolarimetricEventList,
        dt: float,
        segment_size: float,
        *,
        qpo: float | None = None,
        harmonic: bool = True,
        n_noise: int | None = None,
        track: bool = True,
        reference: Other | Sequence[Other] | None = None,
        silent: bool = False,
    ) -> None:
        if n_noise is not None:
            n_noise = checks.integer("n_noise", n_noise, 0, fitting.MAX_NOISE)
        observation = Observation.of(events)
        segments = Segments(observation, dt, segment_size)
        qpo = None if qpo is None else _reachable(checks.positive("qpo", qpo, "Hz"), segments)
        others = list(telescopes(reference, observation, segments))
        self.m, self.dt, self.segment_size = segments.m, segments.dt, segments.length
        self.n_events, self.provenance = segments.n_source, observation.provenance
        self.settings = {
            "dt": self.dt,
            "segment_size": self.segment_size,
            "qpo": qpo,
            "harmonic": bool(harmonic),
            "n_noise": n_noise,
            "track": bool(track),
            "reference": [{"name": t.name, "segments": t.covered.size} for t in others],
        }
        data = periodograms(segments, silent)
        state = decompose(data, segments, others, qpo, bool(harmonic), n_noise, bool(track))
        self._report(state)
        self._judge(state)
        self._lock(segments, data.grid, silent)
        if others and not observation.barycentric and self.freq[0] > _LIGHT_TRAVEL_HZ:
            warn(
                "not_barycentred",
                "the times are local, and light takes up to 46 ms between two satellites; "
                "barycentre both with their orbit files to get the most from the reference",
            )

    def _report(self, state: Decomposition) -> None:
        fit, model, data = state.fit, state.fit.model, state.data
        noise = np.flatnonzero(model.order == 0)
        peaks = ["qpo", "harmonic"][: 1 + self.settings["harmonic"]]
        self.names = (*peaks, *(f"noise{n + 1}" for n in range(noise.size)))
        found = np.cumprod([_is_peak(state, order) for order in (1, 2)[: len(peaks)]])
        place = np.r_[np.where(found, np.arange(len(peaks)), -1), noise].astype(int)

        def picked(values: np.ndarray) -> np.ndarray:
            return np.r_[values, np.nan][place]

        self.freq = picked(model.order * model.center)
        self.freq_err = picked(model.order * np.nan_to_num(fit.center_err))
        self.width, self.width_err = picked(model.width), picked(fit.width_err)
        self.rms = picked(np.sqrt(model.power))
        self.rms_err = picked(fit.power_err) / (2 * self.rms)
        self.track_time, self.track_freq = data.time, self.freq[0] * state.drift
        self._model = FluxModel(
            model, place, state.drift, data.noise, state.guides, state.evenness()
        )
        self._view = plots.View.of(state)

    def _judge(self, state: Decomposition) -> None:
        fit, view, order = state.fit, self._view, state.fit.model.order
        starts, expected = state.data.grid.coarse(12), view.parts.sum(axis=0)
        weight, miss, level = (
            np.add.reduceat(view.weight * v, starts) for v in (1, view.mean - expected, expected)
        )
        self.chi2 = float(np.sum(miss**2 / weight))
        self.dof = max(int(starts.size - 2 * order.size - order.any()), 1)
        poor = stats.chi2.sf(self.chi2, self.dof) < _POOR_FIT
        if not fit.converged:
            warn(
                "not_converged",
                "the fit did not converge, so its values and errors are not reliable; give qpo or "
                "n_noise",
            )
        if poor and self.chi2 > _POOR_SHARE**2 * np.sum(level**2 / weight):
            warn(
                "poor_fit",
                f"the fit is poor (chi2 {self.chi2:.0f}/{self.dof}): tests of steady polarisation "
                "hold, but amplitudes may be off, and leak between components; see its plot",
            )
        if fit.at_bound[order == 0].any():
            warn(
                "noise_extrapolated",
                "a noise component is too narrow for the segments or too wide for dt, so its rms "
                "and amplitudes are extrapolated",
            )
        if self._model.place[0] < 0:
            warn("no_qpo", _absence(state, 1))
        elif self.settings["harmonic"] and self._model.place[1] < 0:
            warn("no_harmonic", _absence(state, 2))

    def _lock(self, segments: Segments, grid: Grid, silent: bool) -> None:
        self.biphase = self.biphase_err = np.nan
        if not (self.settings["harmonic"] and self._model.place[1] >= 0):
            return
        model = self._model
        found = biphase(segments, grid, model.noise, model.lorentzians, model.drift, silent)
        if not found.error * DETECTION_SIGMA < 1:
            warn("no_biphase", "the harmonic is not seen to be locked to the QPO: no biphase")
            return
        doubt = _SHIFT_DOUBT * abs(found.shift)
        self.biphase = float(np.angle(np.exp(1j * (found.value - found.shift))))
        self.biphase_err = float(np.hypot(found.error, doubt))
        if doubt > found.error / 2:
            warn(
                "biphase_dead_time",
                f"dead time moved the biphase by about {found.shift:+.2f} rad; that is taken out, "
                f"and the {doubt:.3f} rad by which it is uncertain is in the error",
            )

    def _pack(self) -> State:
        model = self._model
        guides = [
            vars(g.telescope) | {k: v for k, v in vars(g).items() if k != "telescope"}
            for g in model.guides
        ]
        return {
            "_lorentzians": vars(model.lorentzians),
            "_place": model.place,
            "_drift": model.drift,
            "_noise": model.noise._asdict(),
            "_references": guides,
            "_evenness": model.evenness,
            "_view": self._view._asdict(),
        }

    def _unpack(self, state: State) -> None:
        guides = [
            Guide(
                Telescope(g["name"], g["covered"], g["counts"], g["noise"]),
                g["transfer"],
                g["transfer_err"],
                g["excess"],
            )
            for g in state["_references"]
        ]
        model, noise = Lorentzians(**state["_lorentzians"]), Noise(**state["_noise"])
        self._model = FluxModel(
            model, state["_place"], state["_drift"], noise, guides, state["_evenness"]
        )
        self._view = plots.View(**state["_view"])
        self.names = tuple(self.names)

    def to_model(self) -> "Model":
        """The fit as a sum of astropy's ``Lorentz1D``, each under its name.

        Returns
        -------
        astropy.modeling.Model
            Power in fractional rms² / Hz against frequency in Hz, at the mean centroid, before
            time binning and without Poisson noise.
        """
        from astropy.modeling.models import Lorentz1D

        share = 0.5 + np.arctan(2 * self.freq / self.width) / np.pi
        height = 2 * self.rms**2 / (np.pi * self.width * share)
        rows = zip(height, self.freq, self.width, self.names, strict=True)
        parts = [Lorentz1D(*row, name=name) for *row, name in rows if np.isfinite(row[0])]
        if not parts:
            raise InsufficientDataError("the flux has no component to make a model of")
        return functools.reduce(operator.add, parts)

    def to_table(self) -> Table:
        """A row for each component, with the biphase and any warnings in ``meta``."""
        columns = {"component": (np.array(self.names), "")}
        for name, unit in (("freq", "Hz"), ("width", "Hz"), ("rms", "")):
            columns |= {key: (getattr(self, key), unit) for key in (name, f"{name}_err")}
        table = self._table(columns)
        figures = {n: getattr(self, n) for n in ("biphase", "biphase_err", "chi2", "dof")}
        known = {name: value for name, value in figures.items() if np.isfinite(value)}
        table.meta["summary"] = known | {"warnings": [caveat.message for caveat in self.caveats]}
        return table

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the fit, its residuals, and the dynamical spectrum with the track.

        Parameters
        ----------
        ax : three matplotlib.axes.Axes, optional
            Where to draw. One axes gets the fit alone.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        labels = dict(zip(self._model.place, self.names, strict=True))
        return plots.draw_flux(
            self._view,
            Grid.of(self.segment_size, self.dt),
            labels,
            self.track_time,
            self.track_freq,
            ax,
        )

    def _describe(self) -> str:
        n_noise = sum(name.startswith("noise") for name in self.names)
        rest = f"{n_noise} noise component{'s' * (n_noise != 1)}"
        if np.isnan(self.freq[0]):
            return f"no QPO, {rest}"
        low, high = np.quantile(self.track_freq, [0.02, 0.98])
        where = f"{low:.3g}-{high:.3g}" if high > low else f"{low:.3g}"
        harmonic = "a harmonic, " * bool(self.settings["harmonic"] and self.rms[1] > 0)
        return f"a QPO at {where} Hz of {100 * self.rms[0]:.1f}% rms, {harmonic}{rest}"


def model_of(components: FluxComponents) -> FluxModel:
    """What the templates are made from."""
    return components._model


def _reachable(qpo: float, segments: Segments) -> float:
    if not 3 / segments.length <= qpo < 0.45 / segments.dt:
        raise InvalidArgumentError(
            f"qpo = {qpo:g} Hz is outside the {3 / segments.length:g}-{0.45 / segments.dt:g} Hz "
            "that segment_size and dt reach; lengthen the one or lower the other"
        )
    return qpo


def _is_peak(state: Decomposition, order: int) -> bool:
    """One that is at a bound, unresolved or a mere shoulder stays in the model, with no name."""
    model = state.fit.model
    if order not in model.order or state.fit.at_bound[order - 1]:
        return False
    width, error = model.width[order - 1], state.fit.width_err[order - 1]
    if width * state.data.grid.length < 0.5 and width < 3 * error:
        return False
    if order == 2 or model.center > 4 * width:
        return True
    grid, total = state.data.grid, model.spectra(state.data.grid, np.ones(1)).sum(axis=(0, 1))
    below, top = np.interp([model.center - model.width[0], model.center], grid.freq, total)
    return bool(top > below)


def _absence(state: Decomposition, order: int) -> str:
    name, model = ("QPO", "harmonic")[order - 1], state.fit.model
    if order not in model.order:
        return f"no {name} was found at {PEAK_SIGMA:g} sigma, so its values are NaN"
    narrow = model.width[order - 1] < 0.1 * model.center
    kind = "too narrow for the segments, like a pulse" if narrow else "too broad, or out of reach"
    return (
        f"no {name} was found, so its values are NaN: the peak at {order * model.center:.4g} Hz is "
        f"{kind}"
    )
