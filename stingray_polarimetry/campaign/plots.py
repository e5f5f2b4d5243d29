"""A campaign's amplitudes and lags against the frequency of its QPO."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Table, vstack

from ..lags.plots import AMPLITUDE_AXES, NAMES
from ..qpo.polarization import ComponentPolarization
from ..support import plotting
from ..support.plotting import Drawn, Panels


def qpo_rows(result: ComponentPolarization, confidence: float) -> Table:
    """One observation's QPO, with a row for each energy band and the range of its track.

    Each amplitude is judged alone, since the stack has made the one test that counts.
    """
    table = result.to_table(confidence=confidence, after_trials=False)
    table = table[table["component"] == "qpo"]
    table.meta.clear()
    table["band"] = np.arange(len(table))
    table["freq"] = result.freq[0]
    table["freq_low"], table["freq_high"] = np.nanquantile(
        result.components.track_freq, [0.02, 0.98]
    )
    return table


def draw_against_frequency(rows: Sequence[Table], confidence: float, ax: Panels = None) -> Drawn:
    """From each observation's `qpo_rows`: the flux rms, and the rms and lag of PD and of PA."""
    axes = plotting.panels(ax, 5, height=1.3)
    quantities = [("flux_rms", 100.0, "Flux rms (%)")]
    for name in ("pd", "pa"):
        quantities.append((f"{name}_rms", *AMPLITUDE_AXES[name]))
        quantities.append((f"{name}_lag", 180 / np.pi, f"{NAMES[name]} lag (deg)"))
    bands = vstack(rows).group_by("band").groups
    colors = plotting.colors(len(bands)) if len(bands) > 1 else ["black"]
    for index, (band, color) in enumerate(zip(bands, colors, strict=True)):
        marker = plotting.marker_of(index)
        freq = np.asarray(band["freq"])
        drift = np.maximum([freq - band["freq_low"], band["freq_high"] - freq], 0)
        label = None
        if "energy_low" in band.colnames:
            label = f"{band['energy_low'][0]:.3g}-{band['energy_high'][0]:.3g} keV"
        for panel, (name, factor, _) in zip(axes, quantities, strict=False):
            values = factor * np.asarray(band[name])
            errors = factor * np.asarray(band[f"{name}_err"])
            if np.isfinite(values).any():
                style = plotting.POINTS | {"color": color, "fmt": marker, "label": label}
                panel.errorbar(freq, values, errors, drift, **style)
            if f"{name}_limit" in band.colnames:
                limits = factor * np.asarray(band[f"{name}_limit"])
                limits[np.isinf(limits)] = np.nan
                plotting.upper_limits(panel, freq, limits, color, marker, xerr=drift)
    for panel, (name, _, label) in zip(axes, quantities, strict=False):
        panel.set_ylabel(label)
        if name.endswith("rms"):
            plotting.from_zero(panel)
    plotting.hide_empty(axes, "No observation has a QPO").set_xlabel("QPO frequency (Hz)")
    title = f"Each observation alone; ↓ {100 * confidence:g}% upper limit"
    plotting.note_above(axes[0], title)
    plotting.legend_above(axes[0], 3)
    return plotting.drawn(axes)
