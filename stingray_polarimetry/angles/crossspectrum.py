"""Cross spectra of the angle bands against the reference, at all frequencies."""

import copy
import json
import pickle
import warnings
from dataclasses import asdict
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from stingray import AveragedCrossspectrum, EventList
from stingray.fourier import normalize_periodograms

from .. import stokes
from ..caveats import Caveat, held, repeat
from ..events.eventlist import PolarimetricEventList
from ..events.io.files import require_netcdf
from ..events.observation import Observation
from ..exceptions import InvalidArgumentError, UnsupportedOperationError
from ..fourier.segments import Segments
from ..ixpe.discovery import HENDRICS_SUFFIXES
from ..storage import schema, tables
from ..storage.results import encode, read_state
from ..support import checks, plotting, stingray_private
from ..support.files import PathLike, as_path, existing_file, replacing
from .bands import AngleBands, Totals
from .cross_sums import cross_sums
from .hendrics_files import load_attributes
from .unsteady import error_factors

Spectrum = TypeVar("Spectrum", bound=AveragedCrossspectrum)
_UNITS = {"frac": "1/Hz", "abs": "ct2 / (s2 Hz)", "leahy": "", "none": ""}
# These have frequency as their first axis, so Stingray's masks and tables treat them as columns.
_SPECTRA = ("unnorm_power", "unnorm_pds1", "unnorm_pds2", "band_unnorm_power", "band_unnorm_pds")
_SCALARS = tuple(schema.STATE["PolarimetricAveragedCrossspectrum"])


class PolarimetricAveragedCrossspectrum(AveragedCrossspectrum):
    """The subject detectors against the reference one, whole and in bands of modulation angle.

    The object itself is Stingray's cross spectrum of all subject events with the reference. Its
    real part, the cospectrum, is the source's power without Poisson noise. Its errors are
    Stingray's, widened if the brightness changes between segments.

    Parameters
    ----------
    events : PolarimetricEventList, optional
        Events from two or more detectors. Without them the object is empty.
    dt, segment_size : float
        Bin width and segment length, in seconds.
    n_phi : int
        The number of equal angle bands.
    reference : int, optional
        The reference detector. By default the highest-numbered.
    spurious : {"event", "constant", "none"}
        The correction for spurious polarisation, as in `PhiSpectrum`.
    norm : {"frac", "abs", "leahy", "none"}
        Stingray's normalisation.
    silent : bool
        Show no progress bar.
    """

    not_array_attr: list[str] = ["gti"]  # noqa: RUF012
    record_json: str = "{}"  # a string, which Stingray and HENDRICS both carry along

    def __init__(
        self,
        events: PolarimetricEventList | None = None,
        dt: float | None = None,
        segment_size: float | None = None,
        *,
        n_phi: int = 20,
        reference: int | None = None,
        spurious: str = "event",
        norm: str = "frac",
        silent: bool = False,
    ) -> None:
        super().__init__(norm=checks.choice("norm", str(norm).lower(), _UNITS))
        self.gti = None
        if events is None:
            return
        with held() as caveats:
            observation = Observation.of(events)
            bands = AngleBands.choose(observation, n_phi, reference, spurious)
            segments = Segments(observation, dt, segment_size)
            cross, power, totals, rates = cross_sums(segments, bands, silent)
            scale = np.where(bands.usable(totals), 1.0, np.nan)
        for caveat in caveats:
            repeat(caveat)
        if observation.columns.weight.size:
            scale *= _poisson_scale(totals)
        cross[1:-1] *= scale[:, None]
        power[1:-1] *= scale[:, None] ** 2

        self.dt = segments.dt
        self.n = segments.n_bins
        self.m = segments.m
        self.segment_size = segments.length
        self.df = 1 / segments.length
        self.freq = np.arange(1, segments.all_frequencies.stop) / segments.length
        self.gti = observation.gti
        self.mjdref = observation.mjdref
        self.nphots1 = totals.events[1:].sum() / self.m
        self.nphots2 = totals.events[0] / self.m
        self.unnorm_power = cross[-1]
        self.unnorm_pds1 = power[-1]
        self.unnorm_pds2 = power[0]
        self.band_unnorm_power = cross[1:-1].T
        self.band_unnorm_pds = power[1:-1].T
        record = tables.new_record(
            type(self).__name__,
            settings={"dt": self.dt, "segment_size": self.segment_size} | asdict(bands),
            provenance=observation.provenance,
            caveats=[asdict(caveat) for caveat in caveats],
            rate_moments=rates.moments(self.m, self.nphots1, self.nphots2),
            band_nphots=(totals.counts[1:] * scale / self.m).tolist(),
        )
        self.record_json = json.dumps(record)
        _complete(self)

    @classmethod
    def from_events(
        cls, events: PolarimetricEventList, dt: float, segment_size: float, **options: Any
    ) -> Self:
        """The same as calling the class: one list holds both subject and reference."""
        if isinstance(dt, EventList):
            raise InvalidArgumentError("give one event list with all the detectors, then dt")
        return cls(events, dt, segment_size, **options)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that made the spectrum."""
        return json.loads(self.record_json).get("settings", {})

    @property
    def provenance(self) -> dict[str, Any]:
        """The input files, cuts and calibration."""
        return json.loads(self.record_json).get("provenance", {})

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        """The warnings that were given while it was made, each with a ``code`` and ``message``."""
        listed = json.loads(self.record_json).get("caveats", [])
        return tuple(Caveat(one["code"], one["message"], tuple(one["bands"])) for one in listed)

    @property
    def phi(self) -> np.ndarray:
        """Centres of the angle bands, in radians."""
        return stokes.band_centers(self.settings.get("n_phi", 0))

    def band(self, j: int) -> AveragedCrossspectrum:
        """One angle band against the reference.

        Parameters
        ----------
        j : int
            The band, counted from -π/2.

        Returns
        -------
        stingray.AveragedCrossspectrum
            In this spectrum's normalisation and frequency bins. A positive lag means that the
            band follows the reference.
        """
        j = checks.integer("j", j, -self.phi.size, self.phi.size - 1)
        spectrum = AveragedCrossspectrum()
        for name in (*_SCALARS, "freq", "unnorm_pds2"):
            setattr(spectrum, name, copy.copy(getattr(self, name)))
        spectrum.nphots1 = json.loads(self.record_json)["band_nphots"][j]
        spectrum.unnorm_power = self.band_unnorm_power[:, j].copy()
        spectrum.unnorm_pds1 = self.band_unnorm_pds[:, j].copy()
        _complete(spectrum, self.record_json)
        del spectrum.unnorm_pds1, spectrum.unnorm_pds2
        return spectrum

    def rebin(self, df: float | None = None, f: float | None = None, method: str = "mean") -> Self:
        """Average in bins of ``df`` Hz, or ``f`` times wider. The angle bands follow."""
        checks.choice("method", method, ("mean", "average", "avg"))
        self._check_even()
        width = checks.number("df", df, "Hz") / self.df if f is None else checks.number("f", f)
        if not 1 <= width <= self.freq.size:
            raise InvalidArgumentError(
                f"new bins must be 1 to {self.freq.size} times as wide as the old; got {width:g}"
            )
        binned = super().rebin(df=width * self.df, method="mean")
        return self._rebin_bands(
            binned, np.minimum(width * np.arange(binned.freq.size + 1), len(self))
        )

    def rebin_log(self, f: float = 0.01) -> Self:
        """Average in bins that each widen by a factor ``1 + f``. The angle bands follow."""
        self._check_even()
        binned = super().rebin_log(checks.positive("f", f))
        return self._rebin_bands(binned, np.concatenate([[0], np.cumsum(binned.k)]))

    def _check_even(self) -> None:
        if np.ndim(self.k) or not np.allclose(np.diff(self.freq), self.df):
            raise UnsupportedOperationError("these frequencies are uneven; rebin the original")

    def _rebin_bands(self, binned: Self, edges: np.ndarray) -> Self:
        """Average our own arrays between ``edges``, which count old bins and may split them."""
        whole = np.minimum(edges.astype(int), len(self) - 1)
        for name in _SPECTRA:
            values = getattr(self, name).T
            before = np.cumsum(values, axis=-1) - values
            total = before[..., whole] + values[..., whole] * (edges - whole)
            setattr(binned, name, (np.diff(total) / np.diff(edges)).T)
        return _complete(binned)

    def apply_mask(
        self,
        mask: ArrayLike | slice,
        inplace: bool = False,
        filtered_attrs: list[str] | None = None,
    ) -> Self:
        """Keep some frequencies, with their angle bands and power spectra."""
        return _complete(super().apply_mask(mask, inplace=inplace))

    def __getitem__(self, index: int | slice | ArrayLike) -> Self:
        return self.apply_mask(np.array([index]) if isinstance(index, int | np.integer) else index)

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        """Refused, since the angle bands would not follow. Apply it to each `band`."""
        raise UnsupportedOperationError(
            "this would leave the angle bands out of step with the whole; apply it to band(j)"
        )

    add = sub = __add__ = __sub__ = __iadd__ = __isub__ = __neg__ = deadtime_correct = _refuse

    def to_table(self) -> Table:
        """A row for each frequency: the cospectrum, quadrature spectrum and lag, with errors."""
        unit = _UNITS[self.norm] or None
        table = Table(meta={"settings": self.settings, "provenance": self.provenance})
        columns = {
            "freq": (self.freq, "Hz"),
            "cospectrum": (self.power.real, unit),
            "cospectrum_err": (self.power_err.real, unit),
            "quadrature": (self.power.imag, unit),
            "quadrature_err": (self.power_err.imag, unit),
            "phase_lag": (np.angle(self.power), "rad"),
            "phase_lag_err": (self.lag_err, "rad"),
        }
        for name, (values, own_unit) in columns.items():
            table[name] = values
            table[name].unit = own_unit
        return table

    def write(self, filename: PathLike, fmt: str | None = None) -> None:
        """Save with all angle bands, as ``.ecsv``, ``.fits``, or HENDRICS' ``.nc`` or ``.p``."""
        path = as_path("filename", filename)
        record = json.loads(self.record_json)
        if self.freq is None:
            raise InvalidArgumentError("this cross spectrum is empty")
        if fmt == "pickle" or path.suffix in (*HENDRICS_SUFFIXES, ".pickle"):
            from hendrics.io import save_pds

            require_netcdf(path)
            with replacing(path, tables.input_files(self.provenance)) as scratch:
                if fmt is None and path.suffix in HENDRICS_SUFFIXES:
                    save_pds(self, str(scratch))
                else:
                    scratch.write_bytes(pickle.dumps(self))
            return
        table = self.to_table()
        for name in _SPECTRA:
            values = getattr(self, name)
            if np.iscomplexobj(values):
                table[f"{name}_real"], table[f"{name}_imag"] = values.real, values.imag
            else:
                table[name] = values
        state = {name: encode(getattr(self, name)) for name in _SCALARS}
        tables.write_table(
            path, table, record | tables.new_record(record["kind"], state=state), fmt
        )

    @classmethod
    def read(cls, filename: PathLike, fmt: str | None = None) -> Self:
        """Load what `write` saved. Open ``.p`` and ``.pickle`` files only from people you trust."""
        path = existing_file("filename", filename)
        spectrum = cls()
        if fmt == "pickle" or path.suffix in (*HENDRICS_SUFFIXES, ".pickle"):
            state = load_attributes(path, fmt)
        else:
            table, record = tables.read_table(path, cls.__name__)
            state = read_state(record) | {"record_json": json.dumps(record)}
            state |= {name: tables.column(table, name) for name in table.colnames}
            for name in {*_SPECTRA} - state.keys():
                state[name] = state[f"{name}_real"] + 1j * state[f"{name}_imag"]
        for name in (*_SCALARS, *_SPECTRA, "freq", "record_json"):
            setattr(spectrum, name, state[name])
        return _complete(spectrum)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        freq_interval: ArrayLike | None = None,
        **stingray_options: Any,
    ) -> Axes:
        """Draw the cospectrum, from which to pick a band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        freq_interval : (float, float), optional
            A band to mark, in Hz.
        **stingray_options
            If there are any, Stingray's own plot is drawn with them instead.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if stingray_options:
            return super().plot(ax=ax, **stingray_options)
        (ax,) = plotting.panels(ax, 1)
        shown = self
        if len(self) > 200 and not np.ndim(self.k) and np.allclose(np.diff(self.freq), self.df):
            # The full resolution stays behind, since rebinning dilutes a pulsar's spike.
            ax.plot(
                self.freq,
                self.power.real,
                color="0.8",
                linewidth=0.5,
                zorder=1,
                rasterized=len(self) > plotting.MOST_VECTOR_POINTS,
            )
            shown = AveragedCrossspectrum.rebin_log(self, 0.04)
        style = plotting.POINTS | {"markersize": 2.5, "elinewidth": 0.7}
        ax.errorbar(shown.freq, shown.power.real, np.abs(shown.power_err.real), **style)
        if freq_interval is not None:
            low, high = checks.interval("freq_interval", freq_interval, "Hz")
            label = f"{low:g}-{high:g} Hz"
            ax.axvspan(low, high, color=plotting.ORANGE, alpha=0.4, zorder=0, label=label)
            plotting.legend_above(ax)
        ax.axhline(0, color=plotting.GREY, linewidth=0.6)
        ax.set_xscale("log")
        ax.set_yscale(
            "symlog", linthresh=10 ** np.ceil(np.log10(np.nanmedian(self.power_err.real)))
        )
        ax.autoscale()
        plotting.label_log_x(ax)
        plotting.plain_numbers(ax.yaxis)
        unit = "rms²/Hz" if self.norm == "frac" else self.norm
        ax.set(xlabel="Frequency (Hz)", ylabel=f"Cospectrum ({unit})")
        return ax

    def __repr__(self) -> str:
        if self.freq is None:
            return "<PolarimetricAveragedCrossspectrum: empty>"
        return (
            f"<PolarimetricAveragedCrossspectrum: {self.phi.size} angle bands, {len(self):,} "
            f"frequencies, {self.segment_size:g} s segments, norm {self.norm!r}>"
        )

    __str__ = __repr__


def _poisson_scale(totals: Totals) -> float:
    r"""The factor that makes weighted counts Poisson, as Stingray's errors take them to be.

    With no background it is :math:`\sum w / \sum w^2`, for track weights :math:`w`: the scaled
    counts then equal their variance. With one, variance over counts is left as without weights.
    """
    subject = totals[1:].sum()
    return float(subject.counts / subject.variance * (subject.events_variance / subject.events))


def _complete(s: Spectrum, record_json: str | None = None) -> Spectrum:
    """Fill in all that Stingray expects, from the unnormalised spectra and the mean counts."""
    s.nph = s.nphots = np.sqrt(s.nphots1 * s.nphots2)
    s.mean = s.nphots / s.n
    s.mean1 = s.nphots1 / s.n
    s.mean2 = s.nphots2 / s.n
    s.countrate1 = s.mean1 / s.dt
    s.countrate2 = s.mean2 / s.dt
    s.variance = s.variance1 = s.variance2 = None
    s.err_dist = "poisson"
    s.power_type = "all"
    s.fullspec = False
    s.power = _normalized(s, s.unnorm_power, s.nphots)
    s.pds1 = _power_spectrum(s, s.unnorm_pds1, s.nphots1)
    s.pds2 = _power_spectrum(s, s.unnorm_pds2, s.nphots2)
    if not np.isfinite(s.nphots1):  # an empty angle band, whose values are all NaN
        s.power_err = s.unnorm_power_err = s.power
        s.lag_err = s.power.real
        return s
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        if np.ndim(s.m):  # Stingray then warns whatever the numbers are
            warnings.filterwarnings("ignore", "n_ave is below 30")
        stingray_private.calculate_errors(s)
        if moments := json.loads(record_json or s.record_json).get("rate_moments"):
            _widen_errors(s, moments)
    return s


def _normalized(s: AveragedCrossspectrum, power: np.ndarray, nphots: float) -> np.ndarray:
    return normalize_periodograms(power, s.dt, s.n, nphots / s.n, n_ph=nphots, norm=s.norm)


def _power_spectrum(
    s: AveragedCrossspectrum, power: np.ndarray, nphots: float
) -> AveragedCrossspectrum:
    """One side's, in the form that Stingray keeps in ``pds1`` and ``pds2``."""
    pds = AveragedCrossspectrum()
    vars(pds).update({name: getattr(s, name) for name in (*_SCALARS, "freq")})
    vars(pds).update(
        type="powerspectrum",
        err_dist="poisson",
        variance=None,
        nphots=nphots,
        mean=nphots / s.n,
        countrate=nphots / s.n / s.dt,
        unnorm_power=power,
        power=_normalized(s, power, nphots),
    )
    return pds


def _widen_errors(s: AveragedCrossspectrum, moments: dict[str, float]) -> None:
    """Allow for a brightness that changes."""
    powers = (s.unnorm_pds1, s.unnorm_pds2)
    counts = (s.nphots1, s.nphots2)
    real, imag = np.nan_to_num(error_factors(moments, s.unnorm_power, powers, counts), nan=1)
    for name in ("power_err", "unnorm_power_err"):
        errors = getattr(s, name)
        setattr(s, name, real * errors.real + 1j * imag * errors.imag)
    s.lag_err = s.lag_err * imag
