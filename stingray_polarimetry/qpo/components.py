"""The flux's variability as a QPO, its other peaks and broad-band noise."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from ..caveats import warn, with_caveats
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..fourier.segments import Segments
from ..journal import columns
from ..journal.table import PER_CENT, Column, JournalTable, Printable
from ..storage.migrations import State
from ..storage.results import Result
from ..support import checks
from ..support.plotting import Drawn, Panels
from . import plots
from .flux import fitting, verdicts
from .flux.biphase import biphase
from .flux.decompose import decompose
from .flux.lightcurves import SoftBand
from .flux.model import FluxModel
from .flux.peaks import names
from .flux.periodograms import periodograms
from .flux.shapes import Grid
from .flux.state import Lost, Request
from .flux.telescopes import Other, telescopes

if TYPE_CHECKING:
    from astropy.modeling import Model

_LIGHT_TRAVEL_HZ = 3.0  # above this, the 46 ms across a low orbit smears the phase between two


@dataclass(init=False, repr=False, eq=False)
class FluxComponents(Result, Printable):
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
        A rough mean frequency in Hz, good to a factor of 1.5. It says which peak is ``"qpo"``. By
        default that is the strongest peak, or the lowest of those whose phases are locked to it.
    harmonic : bool
        Also fit a peak at twice the centroid, and any further peaks that the data show.
    subharmonic : bool
        Take the lowest peak as a subharmonic, and that at twice its frequency as the QPO.
    n_noise : int, optional
        The number of zero-centred Lorentzians. By default the data choose it.
    track : bool
        Follow the centroid in time, if it is found to move, over any range and across gaps.
        Segments in which the QPO is absent, or out of the reach of ``dt`` and ``segment_size``,
        are left out.
    reference : stingray.EventList or stingray.Lightcurve, or a list of them, optional
        Simultaneous data of larger telescopes, barycentred like the events. They may have another
        MJDREF and other energies, and cover only some of the time. A `PolarimetricEventList` of the
        same detectors, such as IXPE's own 1-2 keV events, is kept free of the dead time that it
        shares, and is weighted by how much of each component it holds.
    silent : bool
        Show no progress bar.

    Attributes
    ----------
    names : tuple of str
        ``"qpo"`` and ``"harmonic"``; then any of ``"subharmonic"``, ``"harmonic3"`` and
        ``"harmonic4"``, at 1/2, 3 and 4 times the centroid; ``"peak1"`` and so on for peaks at
        other frequencies; and ``"noise1"`` and so on, from narrow to wide.
    freq, freq_err : numpy.ndarray
        The mean centroid in Hz; zero for noise.
    width, width_err : numpy.ndarray
        The full width at half maximum in Hz, about the track. It includes the track's own error. If
        the data favour a constant quality over a constant width, it is that at the mean centroid.
    rms, rms_err : numpy.ndarray
        Fractional rms over positive frequencies, before time binning and after dead time.
    track_time, track_freq : numpy.ndarray
        Each segment's middle in seconds, and the QPO's centroid there in Hz; NaN where the QPO
        is lost. Every component's rms and amplitudes are those of the other segments.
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
        subharmonic: bool = False,
        n_noise: int | None = None,
        track: bool = True,
        reference: Other | Sequence[Other] | None = None,
        silent: bool = False,
    ) -> None:
        if n_noise is not None:
            n_noise = checks.integer("n_noise", n_noise, 0, fitting.MAX_NOISE)
        observation = Observation.of(events)
        segments = Segments(observation, dt, segment_size)
        if qpo is not None:
            qpo = _reachable(checks.positive("qpo", qpo, "Hz"), segments)
        others = list(telescopes(reference, observation, segments))
        self.settings = {
            "dt": segments.dt,
            "segment_size": segments.length,
            "qpo": qpo,
            "harmonic": bool(harmonic),
            "subharmonic": bool(subharmonic),
            "n_noise": n_noise,
            "track": bool(track),
            "reference": [{"name": one.name, "segments": one.covered.size} for one in others],
        }
        self.provenance = observation.provenance
        self.m = segments.m
        self.n_events = segments.n_source
        self.dt = segments.dt
        self.segment_size = segments.length

        data = periodograms(segments, silent)
        request = Request(qpo, bool(harmonic), bool(subharmonic), n_noise, bool(track), silent)
        found = decompose(data, segments, others, request)
        fit = found.fit
        index_of = names.name_components(
            fit, data.grid, found.has_qpo, request.harmonic, request.subharmonic
        )
        model = FluxModel(
            lorentzians=fit.model,
            index_of_name=np.array(list(index_of.values())),
            drift=found.drift,
            noise=found.data.noise,
            references=found.references,
            stationarity=found.stationarity(),
        )
        self.names = tuple(index_of)
        self.chi2, self.dof = verdicts.judge_fit(found)
        names.warn_of_missing_peaks(index_of, fit)
        names.warn_of_other_reading(index_of, fit.model, lowest=qpo is None and not subharmonic)
        verdicts.warn_of_track(found, index_of)
        if found.unfitted is not None:
            names.warn_of_unfitted_peak(found.unfitted)

        self.freq = model.by_name(fit.model.order * fit.model.center)
        self.freq_err = model.by_name(fit.freq_err)
        self.width = model.by_name(fit.model.width)
        self.width_err = model.by_name(fit.width_err)
        self.rms = model.by_name(np.sqrt(fit.model.power))
        self.rms_err = model.by_name(fit.power_err) / (2 * self.rms)
        self.track_time = data.time
        self.track_freq = np.where(found.lost == Lost.KEPT, self.freq[0] * found.drift, np.nan)
        self._model = model
        self._view = plots.View.of(found, data)
        self.biphase = self.biphase_err = np.nan
        if harmonic and np.isfinite(self.rms[1]):
            measured = biphase(segments, found.data, fit.model, found.drift, (0, 1), silent)
            self.biphase, self.biphase_err = verdicts.corrected_biphase(measured)
        has_telescope = any(not isinstance(one, SoftBand) for one in others)
        if has_telescope and not observation.barycentric and self.freq[0] > _LIGHT_TRAVEL_HZ:
            warn(
                "not_barycentred",
                "the times are local, and light takes up to 46 ms between two satellites; "
                "barycentre both with their orbit files to get the most from the reference",
            )

    def _pack(self) -> State:
        return self._model.to_state() | {"_view": self._view._asdict()}

    def _unpack(self, state: State) -> None:
        self._model = FluxModel.from_state(state)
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

        # A component's rms is that of its part at positive frequencies.
        share = 0.5 + np.arctan(2 * self.freq / self.width) / np.pi
        height = 2 * self.rms**2 / (np.pi * self.width * share)
        rows = zip(height, self.freq, self.width, self.names, strict=True)
        parts = [Lorentz1D(*row, name=name) for *row, name in rows if np.isfinite(row[0])]
        if not parts:
            raise InsufficientDataError("the flux has no component to make a model of")
        return functools.reduce(operator.add, parts)

    def _journal_table(self) -> JournalTable:
        table = self.to_table()[np.isfinite(self.rms)]
        listed = [
            *columns.bands(table),
            Column("Centroid", columns.measurements(table, "freq", 1), "Hz"),
            Column("FWHM", columns.measurements(table, "width", 1), "Hz"),
            Column("rms", columns.measurements(table, "rms", 100), PER_CENT),
        ]
        caption = (
            "Lorentzian components of the flux; those of the noise are centred on zero. The fit "
            "has "
            rf"$\chi^2 = {self.chi2:.1f}$ for {self.dof} degrees of freedom. Errors are $1\sigma$."
        )
        return JournalTable(listed, caption)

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
        labels = dict(zip(self._model.index_of_name, self.names, strict=True))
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
        rest = "1 noise component" if n_noise == 1 else f"{n_noise} noise components"
        if np.isnan(self.freq[0]):
            return f"no QPO, {rest}"
        found = [name for name, freq in zip(self.names, self.freq, strict=True) if freq > 0]
        if found[1:] == ["harmonic"]:
            rest = f"a harmonic, {rest}"
        elif found[1:]:
            rest = f"{', '.join(found[1:])}, {rest}"
        low, high = np.nanquantile(self.track_freq, [0.02, 0.98])
        where = f"{low:.3g}-{high:.3g}" if high > low else f"{low:.3g}"
        return f"a QPO at {where} Hz of {100 * self.rms[0]:.1f}% rms, {rest}"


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
