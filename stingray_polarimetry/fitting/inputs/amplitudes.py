"""The mean and the amplitudes of a lag spectrum or a component result, as a fit's data."""

import dataclasses
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from scipy import linalg

from ...caveats import warn
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...lags.amplitudes.value import FourierAmplitudes
from ...lags.result import AmplitudeResult, amplitudes_of
from ...lags.spectrum import PolarimetricLagSpectrum
from ...models.physical.base import AmplitudeModel, FluxBands
from ...qpo.band_flux import DEAD_TIME_DOUBT, dead_fraction, known_live_fraction, of_all_energies
from ...qpo.components import model_of
from ...qpo.polarization import ComponentPolarization
from ...storage.migrations import State
from ...storage.results import read_any

KINDS = (PolarimetricLagSpectrum, ComponentPolarization)
MAX_AMPLITUDES = 500  # frequency bands times energy bands
_MOST_NODES = 32
_MUCH_DEAD_TIME = 0.15
_DEEP_RMS = 0.12
# Caveats of a result that bear on a fit of its raw amplitudes of q and u.
_INHERITED = [
    "dither",
    "mean_pa_changes",
    "rms_changes",
    "lag_changes",
    "brightness_changes",
    "dead_time",
    "leak",
    "odd_angles",
    "near_dead_time",
    "old_format",
]
Result = PolarimetricLagSpectrum | ComponentPolarization


def as_result(data: object) -> Result | None:
    """The result itself, or the one in a file. None for any other data."""
    if isinstance(data, KINDS):
        return data
    if isinstance(data, AmplitudeResult):
        raise InvalidArgumentError(
            "a stack has lost its inputs' shared errors and spectra; fit the list of them instead"
        )
    if not isinstance(data, str | os.PathLike):
        return None
    path = Path(data).expanduser()
    return read_any(path, KINDS) if path.is_file() and _names_a_kind(path) else None  # type: ignore[return-value]


def _names_a_kind(path: Path) -> bool:
    """Both of our formats name what they hold near their start."""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    return any(kind.__name__.encode() in start for kind in KINDS)


@dataclass(frozen=True, eq=False)
class AmplitudeData:
    """What a model needs of one result.

    Each energy band has a vector of real numbers: its mean q and u; then Re q, Im q, Re u and Im u
    of each of the chosen `rows`; and then, `with_flux`, the flux rms of each. Any may be NaN.

    Attributes
    ----------
    amplitudes : FourierAmplitudes
    names : list of str
        Of all the components; empty for a lag spectrum.
    freq_edges : list of float
        In Hz; empty for components.
    dt, segment_size, dead : float
        In seconds; and the dead fraction.
    rows : list of int
        The frequency bands or components that are fitted.
    with_flux : bool
    """

    amplitudes: FourierAmplitudes
    names: list[str]
    freq_edges: list[float]
    dt: float
    segment_size: float
    dead: float
    rows: list[int]
    with_flux: bool

    @classmethod
    def of(cls, result: Result, model: AmplitudeModel) -> Self:
        """The part of a result that a model describes. It passes on the caveats that matter."""
        amplitudes = _as_fitted(result)
        names = list(result.settings.get("names", []))
        rows = _rows_for(model, names, amplitudes)
        n_energies = amplitudes.shape[1]
        if len(rows) * n_energies > MAX_AMPLITUDES:
            raise InvalidArgumentError(
                f"{len(rows) * n_energies:,} amplitudes are past a fit's limit of "
                f"{MAX_AMPLITUDES}; "
                "use fewer bands"
            )
        _pass_on_caveats(result, rows, n_energies)
        if model.components == ():
            _warn_of_second_order(result)
        # The flux rms is that of all energies, to which each band adds its share.
        with_flux = model.predicts_flux and (
            n_energies == 1 or amplitudes.flux.count_share is not None
        )
        return cls(
            amplitudes=amplitudes,
            names=names,
            freq_edges=list(result.settings.get("freq_edges", [])),
            dt=float(result.dt),
            segment_size=float(result.segment_size),
            dead=_dead_fraction(result),
            rows=rows,
            with_flux=with_flux,
        )

    def to_state(self) -> State:
        """For a fit's file."""
        return dataclasses.asdict(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `to_state`."""
        return dataclasses.replace(
            cls(**state), amplitudes=FourierAmplitudes.from_state(state["amplitudes"])
        )

    @property
    def n_energies(self) -> int:
        """The number of energy bands, each of which is one set of a joint fit."""
        return self.amplitudes.shape[1]

    @cached_property
    def vectors(self) -> np.ndarray:
        """With the shape (energy band, number)."""
        mean = self.amplitudes.mean
        values = np.swapaxes(self.amplitudes.stokes.value[self.rows], 0, 1)
        parts = [mean.q[:, None], mean.u[:, None], values.reshape(self.n_energies, -1)]
        if self.with_flux:
            parts.append(self.amplitudes.flux.rms[self.rows].T)
        variance = np.diagonal(self.covariance).reshape(self.n_energies, -1)
        return np.where(variance > 0, np.hstack(parts), np.nan)

    @property
    def is_flux(self) -> np.ndarray:
        """Which numbers of a vector are the flux's rms."""
        return np.arange(self.vectors.shape[1]) >= 2 + 4 * len(self.rows)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of all the vectors, laid end to end. Energy bands have one flux rms between them."""
        n_rows = len(self.rows)
        size = 2 + (5 if self.with_flux else 4) * n_rows
        bands = np.arange(self.n_energies)
        covariance = np.zeros((bands.size, size, bands.size, size))
        for number in (0, 1):
            covariance[bands, number, bands, number] = self.amplitudes.mean.error**2
        own = slice(2, 2 + 4 * n_rows)
        covariance[:, own, :, own] = self._between_amplitudes()
        if self.with_flux:
            flux = self.amplitudes.flux
            error = np.hypot(flux.rms_err, DEAD_TIME_DOUBT * self.dead * flux.rms)[self.rows]
            for number, of_row in enumerate(error, start=own.stop):
                covariance[:, number, :, number] = np.outer(of_row, of_row)
        return covariance.reshape(bands.size * size, -1)

    def _between_amplitudes(self) -> np.ndarray:
        """(energy band, number, energy band, number), raised by what a changing source may hide."""
        stokes = self.amplitudes.stokes
        n_freq, n_energies = self.amplitudes.shape
        if stokes.budget is None:
            each = np.nan_to_num(stokes.covariance[self.rows]).reshape(-1, 4, 4)
            full = linalg.block_diag(*each).reshape((len(self.rows), n_energies, 4) * 2)
        else:
            full = stokes.budget.of_rows(self.rows).between_bands()
        inflation = np.broadcast_to(self.amplitudes.limit_inflation, (n_freq, n_energies))
        inflation = np.nan_to_num(inflation[self.rows], nan=1)[..., None] * np.ones(4)
        full = (full * np.multiply.outer(inflation, inflation)).transpose(1, 0, 2, 4, 3, 5)
        return full.reshape((n_energies, 4 * len(self.rows)) * 2)

    @property
    def count_share(self) -> np.ndarray:
        """Each energy band's share of the flux."""
        share = self.amplitudes.flux.count_share
        return np.full(self.n_energies, 1 / self.n_energies) if share is None else share

    def bands(self, energy_index: int) -> FluxBands:
        """The flux that one energy band's amplitudes refer to."""
        flux = self.amplitudes.flux
        rows = self.rows
        freq = flux.effective_freq[rows]
        seen = np.nan_to_num(flux.rms[rows, energy_index])
        if self.names:
            rms = np.nanmax(flux.rms[rows], axis=1, initial=0) / (1 - self.dead)
            own = rms + 0j
        elif flux.subject is None or flux.reference_rms is None:  # an old file
            rms = seen / np.sinc(freq * self.dt) / (1 - self.dead)
            own = rms + 0j
        else:
            rms = flux.reference_rms[rows, 0]
            own = np.nan_to_num(flux.subject[rows, energy_index])
        nodes, weights = self._spectra()
        names = tuple(self.names[row] for row in rows) if self.names else ()
        return FluxBands(names, freq, rms, own, nodes, weights, self.dead, self.segment_size)

    def _spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies within each band, and the flux's variance at each."""
        flux = self.amplitudes.flux
        if self.names:
            return flux.effective_freq[self.rows, None], np.ones((len(self.rows), 1))
        if flux.cospectra is None:
            return self._power_laws()
        nodes = flux.cospectra.freq[self.rows]
        width = flux.cospectra.width[self.rows]
        # The reference was seen through the time bins once, and its power twice.
        weights = flux.cospectra.power[self.rows] * width / np.sinc(nodes * self.dt)
        if nodes.shape[1] > _MOST_NODES:
            starts = np.arange(0, nodes.shape[1], 2)
            nodes = np.add.reduceat(nodes * width, starts, axis=1)
            nodes /= np.maximum(np.add.reduceat(width, starts, axis=1), 1e-300)
            weights = np.add.reduceat(weights, starts, axis=1)
        return np.ascontiguousarray(nodes), np.ascontiguousarray(weights)

    def _power_laws(self) -> tuple[np.ndarray, np.ndarray]:
        """For an old file: in each band, the power law that has its effective frequency."""
        edges = np.array(self.freq_edges).clip(0.5 / self.segment_size, 0.5 / self.dt)
        steps = (np.arange(_MOST_NODES) + 0.5) / _MOST_NODES
        nodes = (edges[:-1, None] + np.diff(edges)[:, None] * steps)[self.rows]
        laws = nodes ** np.linspace(-6, 6, 121)[:, None, None]
        laws /= laws.sum(axis=2, keepdims=True)
        miss = np.abs(np.sum(laws * nodes, axis=2) - self.amplitudes.flux.effective_freq[self.rows])
        return nodes, laws[miss.argmin(axis=0), np.arange(len(nodes))]

    def is_of_same_result(self, other: "AmplitudeData") -> bool:
        """Whatever rows each has chosen."""
        ours, theirs = self.amplitudes.stokes.value, other.amplitudes.stokes.value
        return np.array_equal(ours, theirs, equal_nan=True)


def _as_fitted(result: Result) -> FourierAmplitudes:
    """A model of components takes the flux of all energies, as seen through the dead time."""
    amplitudes = amplitudes_of(result)
    if not isinstance(result, ComponentPolarization):
        return amplitudes
    return dataclasses.replace(amplitudes, flux=of_all_energies(amplitudes.flux, result.components))


def _rows_for(model: AmplitudeModel, names: list[str], amplitudes: FourierAmplitudes) -> list[int]:
    """Those that the model describes, and that have an amplitude in any energy band."""
    measured = np.isfinite(amplitudes.stokes.value).all(axis=2).any(axis=1)
    if model.components == () and names:
        raise InvalidArgumentError(
            f"the model {model.name!r} needs a PolarimetricLagSpectrum, and not components"
        )
    if model.components:
        if not names:
            raise InvalidArgumentError(
                f"the model {model.name!r} needs a ComponentPolarization, which parts the QPO from "
                "the noise under it, and not a lag spectrum"
            )
        measured &= np.isin(names, model.components)
        if not measured[names.index("qpo")]:
            raise InsufficientDataError(
                f"this result has no QPO, so there is nothing for {model.name} to explain"
            )
    if not (measured.any() or model.is_steady):
        raise InsufficientDataError("no band has an amplitude, since the flux varies in none")
    return np.flatnonzero(measured).tolist()


def _pass_on_caveats(result: Result, rows: list[int], n_energies: int) -> None:
    for caveat in result.caveats:
        if caveat.code == "dead_time" and isinstance(result, ComponentPolarization):
            continue  # it is about each band's own flux, which is not fitted
        concerns_rows = not caveat.bands or any(band // n_energies in rows for band in caveat.bands)
        if caveat.code in _INHERITED and concerns_rows:
            warn(caveat.code, f"of the amplitudes that are fitted: {caveat.message}")
    if amplitudes_of(result).stokes.budget is None:
        warn(
            "old_format",
            "this result is from a file that lacks its shared errors and its flux's spectrum, so "
            "the fit is rougher; measure it again",
        )


def _warn_of_second_order(result: Result) -> None:
    """Dead time is allowed for only to first order in the flux's rms."""
    live = known_live_fraction(result.provenance)
    rms = np.linalg.norm(np.nan_to_num(amplitudes_of(result).flux.rms), axis=0).max()
    if live is not None and 1 - live > _MUCH_DEAD_TIME and rms > _DEEP_RMS:
        warn(
            "echo_dead_time",
            f"with {1 - live:.0%} dead time and a flux rms of {rms:.0%}, the fitted PDs may be "
            "off by a few per cent of themselves, which their errors leave out",
        )


def _dead_fraction(result: Result) -> float:
    r"""The share by which dead time has lowered the flux's rms.

    Where the events did not tell their live fraction L, the fit of the flux has measured it: dead
    time lowers the Poisson level at low frequencies by :math:`L^2`.
    """
    live = known_live_fraction(result.provenance)
    if not isinstance(result, ComponentPolarization):
        return 0.0 if live is None or result.settings["correct_deadtime"] else 1 - live
    noise = model_of(result.components).noise
    if live is None:
        live = np.sqrt(np.clip(1 - noise.loss[0], 0.01, 1))
    return dead_fraction(live, noise, result.settings)
