"""The table and plots that any result made of Stokes amplitudes offers."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from .. import significance
from ..binned.constancy import ConstancyTest, slow_change
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..storage.migrations import State
from ..storage.tables import input_files
from ..storage.xspec import write_spectra
from ..support import checks
from ..support.files import PathLike, as_path
from ..support.plotting import Drawn, Panels
from . import plots
from .measures import StokesAmplitudes


@dataclass(init=False, repr=False, eq=False)
class AmplitudeSpectrum(StokesAmplitudes):
    """Amplitudes with the flux's own rms, and with what the user must be told of them."""

    flux_rms: np.ndarray
    flux_rms_err: np.ndarray
    mean_test: ConstancyTest | None
    _nonlinear: np.ndarray

    def _pack(self) -> State:
        return super()._pack() | {"_nonlinear": self._nonlinear}

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        self._nonlinear = state["_nonlinear"]

    @property
    def nonlinear(self) -> np.ndarray:
        """True where PD and PA figures are first-order only.

        That is for a deep pulse, a wide swing, or a signal that one at half its frequency explains.
        """
        return self._shaped(self._nonlinear)

    def _detected(self, confidence: float, after_trials: bool) -> dict[str, np.ndarray]:
        """For each component, where its amplitude counts as a measurement."""
        log_p = {n: significance.chi2_log_p(c.chi2, 2) for n, c in self._components.items()}
        if not after_trials:
            return {n: log_p[n] < np.log1p(-confidence) for n in ("pd", "pa", "q", "u")}
        varies = band_log_p(self).reshape(log_p["pd"].shape) < np.log1p(-confidence)
        found: dict[str, np.ndarray] = {}
        for pair in (("pd", "pa"), ("q", "u")):
            passed = significance.step_down(np.array([log_p[n] for n in pair]), 1 - confidence)
            found |= dict(zip(pair, passed & varies, strict=True))
        return found

    def to_table(self, *, confidence: float = 0.99, after_trials: bool = True) -> Table:
        """A row for each frequency and energy band.

        An amplitude that is not detected is NaN, as is its lag, and its ``_rms_limit`` column
        holds the upper limit instead.

        Parameters
        ----------
        confidence : float
            For telling a detection from a limit, and for the limits.
        after_trials : bool
            Count every band and both components as trials. If False, each amplitude is judged
            alone, and noise passes in about one of five spectra of ten bands.

        Returns
        -------
        astropy.table.Table
        """
        upper, detectable = self.upper_limit(confidence), self.detectable_amplitude(confidence)
        columns: dict[str, tuple[Any, str]] = {**plots.band_columns(self.settings)}
        columns["effective_freq"] = (np.repeat(self.effective_freq, len(self._mean)), "Hz")
        plain = "flux_rms flux_rms_err chi2 p_value sigma p_value_after_trials sigma_after_trials"
        columns |= {name: (getattr(self, name), "") for name in plain.split()}
        for name, detected in self._detected(confidence, after_trials).items():
            component, unit = self._components[name], "rad" if name == "pa" else ""
            shown = np.where(detected, 1, np.nan)
            limit = getattr(upper, f"{name}_rms").reshape(detected.shape)
            columns[f"{name}_sigma"] = (component.sigma, "")
            columns[f"{name}_rms"] = (shown * component.rms, unit)
            columns[f"{name}_rms_err"] = (shown * component.rms_err, unit)
            columns[f"{name}_rms_limit"] = (np.where(detected, np.nan, limit), unit)
            columns[f"{name}_rms_detectable"] = (getattr(detectable, f"{name}_rms"), unit)
            lags = zip((component.lag, component.lag_err), self._time_lag(name), strict=True)
            for key, (phase, time) in zip(("lag", "lag_err"), lags, strict=True):
                columns[f"{name}_{key}"] = (shown * phase, "rad")
                if name in ("pd", "pa"):
                    columns[f"{name}_time_{key}"] = (shown * time, "s")
        columns["nonlinear"] = (self.nonlinear, "")
        table = self._table({name: (np.ravel(v), unit) for name, (v, unit) in columns.items()})
        table.meta["summary"] = {
            "confidence": confidence,
            "warnings": [c.message for c in self.caveats],
        }
        if self.mean_test is not None:
            table.meta["summary"]["mean_test_p_value"] = self.mean_test.p_value
        return table

    def to_xspec(self, basename: PathLike, *, versus: str | None = None) -> list[Path]:
        """Save the real and imaginary part of each amplitude as a spectrum with its response.

        A model's "energy" is then Hz or keV, and its value is an rms: a fraction, or radians for
        PA. Every band is written, detected or not; one that is NaN has QUALITY 5.

        Parameters
        ----------
        basename : path
            Files are named like ``basename_pd_re.pha`` and ``.rsp``, with the band of the other
            kind at the end if there are several.
        versus : {"frequency", "energy"}, optional
            By default, whichever has more bands. Components go against energy alone.

        Returns
        -------
        list of pathlib.Path
            The spectra.
        """
        lines = plots.series_of(
            self.settings, versus or ("energy" if "names" in self.settings else None)
        )
        if lines[0].names:
            raise InvalidArgumentError("components have no frequency axis; export against energy")
        axis, spectra = "keV" if lines[0].by_energy else "Hz", {}
        for name, part, (index, line) in itertools.product(
            self._components, (0, 1), enumerate(lines)
        ):
            one, tag = self._components[name], f"{name}_{('re', 'im')[part]}"
            if name in ("pd", "pa") or np.isfinite(self._mean).any():  # a stack has no q or u
                value = self._shaped(one.value[..., part])[line.pick]
                error = self._shaped(np.sqrt(one.covariance[..., part, part]))[line.pick]
                note = f"{tag} against {axis}" + f", for {line.label}" * bool(line.label)
                spectra[tag + f"_{index}" * (len(lines) > 1)] = value, error, note
        return write_spectra(
            as_path("basename", basename), lines[0].edges, spectra, input_files(self.provenance)
        )

    def plot(
        self,
        ax: Panels = None,
        *,
        versus: str | None = None,
        confidence: float = 0.99,
        after_trials: bool = True,
    ) -> Drawn:
        """Draw the flux rms, and the amplitudes and lags, with weak amplitudes as limits.

        A panel with nothing to show is hidden.

        Parameters
        ----------
        ax : five matplotlib.axes.Axes, optional
            Where to draw. One axes gets the PD rms alone.
        versus : {"frequency", "energy"}, optional
            The horizontal axis. By default, whichever has more bands.
        confidence, after_trials
            As for `to_table`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        names = ("pd", "pa") if self._directed.any() else ("q", "u")
        table = self.to_table(confidence=confidence, after_trials=after_trials)
        return plots.draw_spectrum(table, names, ax, versus)

    def plot_contours(
        self, ax: Panels = None, *, freq_index: int = 0, energy_index: int = 0
    ) -> Drawn:
        """Draw the 68, 90 and 99% regions of amplitude and lag in one band, for PD and PA.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw.
        freq_index, energy_index : int
            The band.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        index = (
            checks.integer("freq_index", freq_index, 0, self.freq.size - 1),
            checks.integer("energy_index", energy_index, 0, len(self._mean) - 1),
        )
        names = ("pd", "pa") if self._directed[index[1]] else ("q", "u")
        if np.isnan(self._components[names[0]].rms[index]):
            raise InsufficientDataError("the flux does not vary in this band: it has no amplitudes")
        return plots.draw_contours({n: self._components[n] for n in names}, index, ax)


def band_log_p(lags: AmplitudeSpectrum) -> np.ndarray:
    """Each band's evidence of variation after trials, also in the frame of a mean that changes."""
    chi2 = [lags.chi2, lags.pd_chi2 + lags.pa_chi2][: 2 if slow_change(lags.mean_test) else 1]
    return np.fmin.reduce(significance.after_trials(significance.chi2_log_p(chi2, 4)))


def strongest_sigma(lags: AmplitudeSpectrum) -> float:
    """The best of those."""
    return float(np.fmax.reduce(significance.sigma(band_log_p(lags)), axis=None))
