"""Bins and folds as a table for a journal."""

import numpy as np
from astropy.table import Table

from ..journal import columns
from ..journal.table import Column, JournalTable
from ..journal.text import escape
from .plots import Variable

_PER_SECOND = r"counts\,s$^{-1}$"


def bins_for_journal(table: Table) -> JournalTable:
    """From the table of a `BinnedPolarization` or a `PulseProfile`."""
    settings = table.meta["settings"]
    variable = Variable.of(settings)
    has_bands = variable.name != "energy" and "energy_low" in table.colnames
    if has_bands:
        table = table[np.argsort(table["energy_low"], kind="stable")]
    edges = np.array([table[f"{variable.name}_low"], table[f"{variable.name}_high"]])
    shown, label = variable.axis(edges)
    heading, _, unit = label.removesuffix(")").partition(" (")
    caption = f"Polarisation against {heading[0].lower()}{heading[1:]}"
    if variable.name == "time":
        caption += " of the events' clock"
        heading = "Time"
    if "off_pulse" in settings:
        caption += ", less the emission at phases {:g} to {:g}".format(*settings["off_pulse"])
    listed = [
        *(columns.bands(table) if has_bands else []),
        Column(escape(heading), columns.ranges(*shown(edges)), escape(unit)),
        Column("Rate", columns.measurements(table, "rate", 1), _PER_SECOND),
        *columns.polarization(table),
    ]
    return JournalTable(listed, f"{escape(caption)}. {columns.errors_note()}")
