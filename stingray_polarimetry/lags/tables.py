"""Fourier amplitudes as the columns of a table, and as spectra for XSPEC."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..exceptions import InvalidArgumentError
from ..storage.xspec import write_spectra
from . import plots
from .amplitudes import limits
from .amplitudes.value import QUANTITIES, FluxVariability, FourierAmplitudes

# The attributes that go into a table as they are.
BAND_COLUMNS = (
    "flux_rms",
    "flux_rms_err",
    "chi2",
    "p_value",
    "sigma",
    "p_value_after_trials",
    "sigma_after_trials",
)


def amplitude_columns(
    amplitudes: FourierAmplitudes, detected: Mapping[str, np.ndarray], confidence: float
) -> dict[str, tuple[np.ndarray, str]]:
    """Values and units: a measurement where a quantity is ``detected``, and else its limit."""
    upper = limits.upper_limits(amplitudes, confidence)
    detectable = limits.detectable(amplitudes, confidence)
    columns: dict[str, tuple[np.ndarray, str]] = {}
    for name, is_detected in detected.items():
        one = amplitudes[name]
        unit = "rad" if name == "pa" else ""
        one_or_nan = np.where(is_detected, 1, np.nan)
        time_lag, time_lag_err = amplitudes.time_lag(name)
        own = {
            "sigma": (one.sigma, ""),
            "rms": (one_or_nan * one.rms, unit),
            "rms_err": (one_or_nan * one.rms_err, unit),
            "rms_limit": (np.where(is_detected, np.nan, upper[name]), unit),
            "rms_detectable": (detectable[name], unit),
            "lag": (one_or_nan * one.lag, "rad"),
            "time_lag": (one_or_nan * time_lag, "s"),
            "lag_err": (one_or_nan * one.lag_err, "rad"),
            "time_lag_err": (one_or_nan * time_lag_err, "s"),
        }
        if name in ("q", "u"):
            del own["time_lag"], own["time_lag_err"]
        columns |= {f"{name}_{key}": (values.ravel(), unit) for key, (values, unit) in own.items()}
    columns["nonlinear"] = (amplitudes.nonlinear.ravel(), "")
    return columns


def flux_lag_columns(flux: FluxVariability) -> dict[str, tuple[np.ndarray, str]]:
    """The flux's lag and its error, which are NaN in a band whose flux is not seen to vary."""
    lag, lag_err = np.where(flux.has_lag, flux.lag_and_error(), np.nan)
    return {"flux_lag": (lag.ravel(), "rad"), "flux_lag_err": (lag_err.ravel(), "rad")}


def write_for_xspec(
    amplitudes: FourierAmplitudes,
    settings: dict[str, Any],
    versus: str | None,
    basename: Path,
    inputs: Iterable[str],
) -> list[Path]:
    """Write a spectrum for the real and for the imaginary part of each quantity."""
    if versus is None and "names" in settings:
        versus = "energy"
    if versus == "energy" and not settings["energy_edges"]:
        raise InvalidArgumentError(
            "spectra against energy need energy bands; measure this again with energy_edges"
        )
    lines = plots.series_of(settings, versus)
    if lines[0].names:
        raise InvalidArgumentError("components have no frequency axis; export against energy")
    axis = "keV" if lines[0].by_energy else "Hz"
    has_sky_frame = np.isfinite(amplitudes.mean.q).any()  # a stack has none
    shape = amplitudes.shape if settings["energy_edges"] else amplitudes.shape[:1]
    spectra = {}
    for name in QUANTITIES if has_sky_frame else ("pd", "pa"):
        for part, part_name in enumerate(("re", "im")):
            value = amplitudes[name].value[..., part].reshape(shape)
            error = np.sqrt(amplitudes[name].covariance[..., part, part]).reshape(shape)
            for index, line in enumerate(lines):
                tag = f"{name}_{part_name}"
                note = f"{tag} against {axis}"
                if line.label:
                    note += f", for {line.label}"
                if len(lines) > 1:
                    tag += f"_{index}"
                spectra[tag] = value[line.pick], error[line.pick], note
    return write_spectra(basename, lines[0].edges, spectra, inputs)
