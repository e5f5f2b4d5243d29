"""The rows of a table of amplitudes in words, in degrees and per cent."""

import numpy as np
from astropy.table import Row

from .plots import NAMES


def _unit(name: str) -> tuple[float, str]:
    return (180 / np.pi, " deg") if name == "pa" else (100, "%")


def _limit(name: str, value: float, confidence: float) -> str:
    factor, unit = _unit(name)
    bound = f"< {factor * value:.2f}{unit} ({100 * confidence:g}%)"
    return f"{NAMES[name]} rms {bound if np.isfinite(value) else 'unconstrained'}"


def amplitude(row: Row, name: str, confidence: float) -> str:
    """One component: a measurement or a limit."""
    factor, unit = _unit(name)
    rms = factor * row[f"{name}_rms"]
    error = factor * row[f"{name}_rms_err"]
    if np.isnan(rms):
        return _limit(name, row[f"{name}_rms_limit"], confidence)
    lag, lag_err = np.degrees([row[f"{name}_lag"], row[f"{name}_lag_err"]])
    return f"{NAMES[name]} rms {rms:.2f} ± {error:.2f}{unit}, lag {lag:.0f} ± {lag_err:.0f} deg"


def amplitudes(row: Row, confidence: float = 0.99) -> list[str]:
    """PD and PA; or q and u if there is no mean polarisation; or nothing with no flux power."""
    if not np.isfinite(row["flux_rms"]):
        return []
    names = ("pd", "pa") if np.isfinite(row["pd_sigma"]) else ("q", "u")
    return [amplitude(row, name, confidence) for name in names]


def limits(row: Row, pd_detected: bool) -> str:
    """A row of 99% upper limits, likewise."""
    names = ("pd", "pa") if pd_detected else ("q", "u")
    return ", ".join(_limit(name, row[f"{name}_rms"], 0.99) for name in names)


def variance(row: Row, confidence: float) -> str:
    """A band of the polarisation's own power."""
    if np.isnan(row["rms"]):
        return f"rms < {100 * row['rms_limit']:.2f}% ({100 * confidence:g}%)"
    return f"rms {100 * row['rms']:.2f} ± {100 * row['rms_err']:.2f}%"


def band(row: Row) -> str:
    """Its frequencies or its component, and any energies."""
    if "component" in row.colnames:
        text = row["component"]
    else:
        text = f"{row['freq_low']:.4g}-{row['freq_high']:.4g} Hz"
    if "energy_low" in row.colnames:
        return f"{text}, {row['energy_low']:g}-{row['energy_high']:g} keV"
    return text
