"""Lay out results that run over frequency bands and energy bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from ..exceptions import InvalidArgumentError
from ..support import checks, plotting
from ..support.covariance import quadratic
from ..support.plotting import Drawn, Panels
from .amplitudes.value import Amplitude

AMPLITUDE_AXES = {
    "pd": (100, "PD rms (%)"),
    "pa": (180 / np.pi, "PA rms (deg)"),
    "q": (100, "q rms (%)"),
    "u": (100, "u rms (%)"),
}
NAMES = {"pd": "PD", "pa": "PA", "q": "q", "u": "u"}
_COLOURS = (plotting.BLUE, plotting.RED, plotting.GREEN, plotting.PURPLE, plotting.ORANGE)
_CONTOURS = {0.68: 2.279, 0.90: 4.605, 0.99: 9.210}  # χ² with two degrees of freedom


def _filter_edges(settings: dict[str, Any]) -> np.ndarray:
    """In Hz; or, for named components, one unit of the axis for each."""
    return np.array(settings.get("freq_edges") or range(len(settings["names"]) + 1))


def band_columns(settings: dict[str, Any]) -> dict[str, tuple[np.ndarray, str]]:
    """The edges or the name of every band, in the order of a flattened array."""
    freq = _filter_edges(settings)
    energy = settings["energy_edges"]
    n_energy = len(energy) - 1 if energy else 1
    columns = {
        "freq_low": (np.repeat(freq[:-1], n_energy), "Hz"),
        "freq_high": (np.repeat(freq[1:], n_energy), "Hz"),
    }
    if "names" in settings:
        columns = {"component": (np.repeat(settings["names"], n_energy), "")}
    if energy:
        columns["energy_low"] = (np.tile(energy[:-1], freq.size - 1), "keV")
        columns["energy_high"] = (np.tile(energy[1:], freq.size - 1), "keV")
    return columns


@dataclass
class Series:
    """One line of a plot: all the bands of one kind, at one band of the other."""

    edges: np.ndarray
    pick: slice | tuple[int | slice, ...]
    label: str | None
    colour: str
    marker: str
    by_energy: bool
    place: float  # where in its band the marker goes, so that series do not hide each other
    names: Sequence[str] = ()  # of the components along the axis, if it is one of those

    @property
    def logarithmic(self) -> bool:
        return not self.by_energy and 0 < 10 * self.edges[0] < self.edges[-1]

    def _places(self) -> tuple[np.ndarray, float | list[np.ndarray]]:
        """Where the markers go along the x axis, and how far their bars reach."""
        low, high = self.edges[:-1], self.edges[1:]
        if self.logarithmic:
            x = low * (high / low) ** self.place
        else:
            x = low + (high - low) * self.place
        return x, 0.15 if self.names else [x - low, high - x]

    def points(
        self, ax: Axes, values: np.ndarray, errors: np.ndarray, labelled: bool = False
    ) -> None:
        """Draw this line's part of some measurements."""
        if np.isnan(values[self.pick]).all():
            return
        x, reach = self._places()
        style: dict[str, Any] = plotting.POINTS | {"fmt": self.marker, "color": self.colour}
        label = self.label if labelled else None
        ax.errorbar(x, values[self.pick], errors[self.pick], reach, label=label, **style)

    def limits(self, ax: Axes, values: np.ndarray, labelled: bool = False) -> None:
        """Draw this line's part of some upper limits."""
        finite = np.where(np.isfinite(values), values, np.nan)[self.pick]
        if np.isnan(finite).all():
            return
        x, reach = self._places()
        label = self.label if labelled else None
        plotting.upper_limits(ax, x, finite, self.colour, self.marker, xerr=reach, label=label)

    def label_axis(self, ax: Axes) -> None:
        ax.set_xlabel("Energy (keV)" if self.by_energy else "Frequency (Hz)")
        if self.names:
            ax.set_xlabel("")
            plotting.name_ticks(ax, self.edges[:-1] + 0.5, self.names)
        if self.logarithmic:
            ax.set_xscale("log")
            plotting.plain_numbers(ax.xaxis)
        ax.set_xlim(self.edges[0], self.edges[-1])


def series_of(settings: dict[str, Any], versus: str | None) -> list[Series]:
    """The lines of a plot against ``versus``; by default, whichever has more bands."""
    freq = _filter_edges(settings)
    energy = np.array(settings["energy_edges"] or [])
    names = settings.get("names", ())
    if not versus:
        versus = "energy" if energy.size > freq.size else "frequency"
    by_energy = checks.choice("versus", versus, ("frequency", "energy")) == "energy"
    if not energy.size:
        if by_energy:
            raise InvalidArgumentError("a plot against energy needs a spectrum with energy_edges")
        return [Series(freq, np.s_[:], None, "black", "o", False, 0.5, names)]
    count = (freq.size if by_energy else energy.size) - 1
    lines = []
    for n in range(count):
        colour = _COLOURS[n % len(_COLOURS)] if count > 1 else "black"
        marker = plotting.marker_of(n)
        place = 0.3 + 0.4 * (n + 0.5) / count
        if by_energy:
            label = names[n] if names else f"{freq[n]:.3g}-{freq[n + 1]:.3g} Hz"
            lines.append(Series(energy, np.s_[n, :], label, colour, marker, True, place))
        else:
            label = f"{energy[n]:.3g}-{energy[n + 1]:.3g} keV"
            lines.append(Series(freq, np.s_[:, n], label, colour, marker, False, place, names))
    return lines


def draw_spectrum(table: Table, names: Sequence[str], ax: Panels, versus: str | None) -> Drawn:
    """From a lag spectrum's table: the flux rms, then amplitude and lag for each of ``names``.

    The flux's lag gets the second of six panels. A new figure has that panel if there are such
    lags, but it is not returned, so that the other five keep their places.
    """
    if ax is None:
        with_flux_lag = "flux_lag_err" in table.colnames and any(table["flux_lag_err"] > 0)
    else:
        with_flux_lag = np.size(np.asarray(ax, dtype=object)) == 6
    axes = plotting.panels(ax, 6 if with_flux_lag else 5, height=1.3)
    settings = table.meta["settings"]
    confidence = table.meta["summary"]["confidence"]
    n_freq = _filter_edges(settings).size - 1
    quantities = []
    if axes.size > 1:
        quantities.append(("flux_rms", 100.0, "Flux rms (%)"))
    if with_flux_lag:
        quantities.append(("flux_lag", 180 / np.pi, "Flux lag (deg)"))
    for name in names:
        quantities.append((f"{name}_rms", *AMPLITUDE_AXES[name]))
        quantities.append((f"{name}_lag", 180 / np.pi, f"{NAMES[name]} lag (deg)"))

    def column(name: str) -> np.ndarray:
        return np.asarray(table[name]).reshape((n_freq, -1) if settings["energy_edges"] else n_freq)

    lines = series_of(settings, versus)
    if len(lines) == 1:
        lines[0].colour, lines[0].marker = plotting.next_style(axes[0])
    for one, (name, factor, label) in zip(axes, quantities, strict=False):
        for line in lines:
            values, errors = factor * column(name), factor * column(f"{name}_err")
            line.points(one, values, errors, labelled=one is axes[0])
            if f"{name}_limit" in table.colnames:
                line.limits(one, factor * column(f"{name}_limit"))
        one.set_ylabel(label)
        if not name.endswith("lag"):
            plotting.from_zero(one)
        elif one.has_data():
            one.axhline(0, color=plotting.GREY, linewidth=0.6)
    lowest = plotting.hide_empty(axes, "The flux does not vary detectably: no amplitudes")
    lines[0].label_axis(lowest)
    if any(np.isfinite(column(f"{name}_rms_limit")).any() for name in names):
        plotting.note_limits(axes[0], confidence)
    plotting.legend_above(axes[0], 3)
    if with_flux_lag and ax is None:
        axes = np.delete(axes, 1)
    return plotting.drawn(axes)


def draw_contours(amplitudes: dict[str, Amplitude], band: tuple[int, int], ax: Panels) -> Drawn:
    """Joint confidence regions of rms and lag in one band, with a panel for each quantity."""
    if ax is None:
        _, ax = plt.subplots(2, figsize=(plotting.ONE_COLUMN, 5.6), layout="constrained")
    axes = plotting.panels(ax, 2)
    levels = list(_CONTOURS.values())
    for panel, (name, amplitude) in zip(axes, amplitudes.items(), strict=False):
        factor, label = AMPLITUDE_AXES[name]
        covariance = amplitude.covariance[band]
        rms = amplitude.rms[band]
        lag = amplitude.lag[band]
        reach = 4 * np.sqrt(np.linalg.eigvalsh(covariance)[-1])
        if reach < rms:
            lag_range = lag + np.arcsin(reach / rms) * np.linspace(-1, 1, 201)
        else:  # the regions may hold zero, and so any lag
            lag_range = np.linspace(-np.pi, np.pi, 201)
        lags, moduli = np.meshgrid(lag_range, np.linspace(max(rms - reach, 0), rms + reach, 201))
        trial = moduli[..., None] * np.stack([np.cos(lags), np.sin(lags)], axis=-1)
        chi2 = quadratic(trial - amplitude.value[band], np.linalg.inv(covariance))
        grid = (np.degrees(lags), factor * moduli, chi2)
        panel.contourf(*grid, levels=[0, *levels], colors=plotting.SHADES)
        lines = panel.contour(*grid, levels=levels, colors=plotting.BLUE, linewidths=0.8)
        panel.clabel(lines, fmt={level: f"{share:.0%}" for share, level in _CONTOURS.items()})
        panel.plot(np.degrees(lag), factor * rms, "k+")
        panel.set(xlabel=f"{NAMES[name]} lag (deg)", ylabel=label)
    return plotting.drawn(axes)
