"""Amplitudes and their limits as tables for a journal."""

import numpy as np
from astropy.table import Table

from ..journal import columns, numbers
from ..journal.table import DEGREES, PER_CENT, Column, JournalTable, sentence
from .plots import AMPLITUDE_AXES, NAMES


def _unit(name: str) -> str:
    return DEGREES if name == "pa" else PER_CENT


def amplitudes_for_journal(table: Table, names: tuple[str, str]) -> JournalTable:
    """From a lag spectrum's table: the rms and lag of ``names``. A column of blanks is left out."""
    has_flux = np.isfinite(table["flux_rms"])
    if "component" in table.colnames and has_flux.any():
        table = table[has_flux]
    listed = columns.bands(table)
    listed.append(Column("Flux rms", columns.measurements(table, "flux_rms", 100), PER_CENT))
    for name in names:
        cells = columns.measurements(table, f"{name}_rms", AMPLITUDE_AXES[name][0])
        listed.append(Column(f"{NAMES[name]} rms", cells, _unit(name)))
        if np.isfinite(table[f"{name}_lag"]).any():
            cells = columns.measurements(table, f"{name}_lag", columns.IN_DEGREES)
            listed.append(Column(f"{NAMES[name]} lag", cells, DEGREES))
    listed.append(columns.significance(table["sigma_after_trials"], "Signif."))
    caption = (
        "Variation of the polarisation that is coherent with the flux. Each rms but the flux's is "
        "absolute, and a positive lag comes after the flux. The significance is against steady "
        f"polarisation, after trials. {columns.errors_note(table.meta['summary']['confidence'])}"
    )
    if table.meta["settings"].get("correct_deadtime"):
        caption += " The flux's rms is corrected for dead time."
    if table["nonlinear"].any():
        caption += " Some amplitudes are so large that they hold only to first order."
    return JournalTable(listed, caption)


def limits_for_journal(table: Table, confidence: float) -> JournalTable:
    """From the table of an `AmplitudeLimits`."""
    quantity = table.meta["settings"]["quantity"]
    shown = numbers.limit if quantity == "upper limits" else lambda value: numbers.plain(value, 2)
    listed = columns.bands(table)
    for name, (factor, _) in AMPLITUDE_AXES.items():
        if np.isfinite(table[f"{name}_rms"]).any():
            cells = [shown(factor * value) for value in table[f"{name}_rms"]]
            listed.append(Column(f"{NAMES[name]} rms", cells, _unit(name)))
    return JournalTable(listed, sentence(f"{quantity}, at {100 * confidence:g}% confidence"))


def variances_for_journal(table: Table) -> JournalTable:
    """From the table of a `StokesPowerspectrum`."""
    listed = [
        *columns.bands(table),
        Column("rms of $q$ and $u$", columns.measurements(table, "rms", 100), PER_CENT),
        columns.significance(table["sigma_after_trials"]),
    ]
    caption = (
        "Variation of the polarisation, whether or not it follows the flux. The significance is "
        f"after trials. {columns.errors_note(table.meta['summary']['confidence'])}"
    )
    return JournalTable(listed, caption)
