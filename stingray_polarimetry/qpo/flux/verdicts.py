"""Which of the fitted Lorentzians earn a name, and what the user must be told of the fit."""

import numpy as np
from scipy import stats

from ...caveats import warn
from ...significance import DETECTION_SIGMA
from . import fitting
from .biphase import Biphase
from .decompose import PEAK_SIGMA, Decomposition
from .model import FluxModel

_POOR_FIT = 1e-4  # the p-value below which a misfit is named,
_POOR_SHARE = 0.05  # if it is also over this share of the model
_SHIFT_ERR = 0.3  # of dead time's effect on the biphase, which depends on the QPO's statistics


def name_components(found: Decomposition, harmonic: bool) -> tuple[tuple[str, ...], FluxModel]:
    """The components' names, and the model that knows which Lorentzian each stands for."""
    has_qpo = _is_peak(found, 1)
    index_of = {"qpo": 0 if has_qpo else -1}
    if harmonic:
        index_of["harmonic"] = 1 if has_qpo and _is_peak(found, 2) else -1
    for number, index in enumerate(np.flatnonzero(found.fit.model.order == 0), start=1):
        index_of[f"noise{number}"] = int(index)
    model = FluxModel(
        lorentzians=found.fit.model,
        index_of_name=np.array(list(index_of.values())),
        drift=found.drift,
        noise=found.data.noise,
        references=found.references,
        stationarity=found.stationarity(),
    )
    return tuple(index_of), model


def _is_peak(found: Decomposition, order: int) -> bool:
    """A peak that is at a bound, unresolved or a mere shoulder stays in the model with no name."""
    model = found.fit.model
    grid = found.data.grid
    if order not in model.order or found.fit.at_bound[order - 1]:
        return False
    width = model.width[order - 1]
    if width * grid.length < 0.5 and width < 3 * found.fit.width_err[order - 1]:
        return False
    if order == 2 or model.center > 4 * width:
        return True
    total = model.spectra(grid, np.ones(1)).sum(axis=(0, 1))
    below, top = np.interp([model.center - width, model.center], grid.freq, total)
    return bool(top > below)


def judge_fit(found: Decomposition) -> tuple[float, int]:
    """χ² and its degrees of freedom, in 12 bins a decade. Warns of a fit that is doubtful."""
    fit = found.fit
    order = fit.model.order
    mean, weight, parts = fitting.summed(found.averages, fit.model)
    expected = parts.sum(axis=0)
    starts = found.data.grid.coarse(12)
    bin_weight = np.add.reduceat(weight, starts)
    residual = np.add.reduceat(weight * (mean - expected), starts)
    level = np.add.reduceat(weight * expected, starts)
    chi2 = float(np.sum(residual**2 / bin_weight))
    n_parameters = 2 * order.size + int(order.any())  # powers, widths, and any centroid
    dof = max(starts.size - n_parameters, 1)

    if not fit.converged:
        warn(
            "not_converged",
            "the fit did not converge, so its values and errors are not reliable; give qpo or "
            "n_noise",
        )
    significant = stats.chi2.sf(chi2, dof) < _POOR_FIT
    if significant and chi2 > _POOR_SHARE**2 * np.sum(level**2 / bin_weight):
        warn(
            "poor_fit",
            f"the fit is poor (chi2 {chi2:.0f}/{dof}): tests of steady polarisation "
            "hold, but amplitudes may be off, and leak between components; see its plot",
        )
    if fit.at_bound[order == 0].any():
        warn(
            "noise_extrapolated",
            "a noise component is too narrow for the segments or too wide for dt, so its rms "
            "and amplitudes are extrapolated",
        )
    return chi2, dof


def warn_of_missing_peak(names: tuple[str, ...], model: FluxModel) -> None:
    """Say why the QPO, or else its harmonic, is NaN."""
    if model.index_of_name[0] < 0:
        warn("no_qpo", _absence(model, "QPO", 1), [0])
    elif "harmonic" in names and model.index_of_name[1] < 0:
        warn("no_harmonic", _absence(model, "harmonic", 2), [1])


def _absence(model: FluxModel, name: str, order: int) -> str:
    lorentzians = model.lorentzians
    if order not in lorentzians.order:
        return f"no {name} was found at {PEAK_SIGMA:g} sigma, so its values are NaN"
    if lorentzians.width[order - 1] < 0.1 * lorentzians.center:
        fault = "too narrow for the segments, like a pulse"
    else:
        fault = "too broad, or out of reach"
    return (
        f"no {name} was found, so its values are NaN: the peak at "
        f"{order * lorentzians.center:.4g} Hz is {fault}"
    )


def corrected_biphase(measured: Biphase) -> tuple[float, float]:
    """The biphase without dead time's part, and its error. Both are NaN if it is not measured."""
    if not measured.error * DETECTION_SIGMA < 1:
        warn("no_biphase", "the harmonic is not seen to be locked to the QPO: no biphase")
        return np.nan, np.nan
    shift_err = _SHIFT_ERR * abs(measured.shift)
    if shift_err > measured.error / 2:
        warn(
            "biphase_dead_time",
            f"dead time moved the biphase by about {measured.shift:+.2f} rad; that is taken out, "
            f"and the {shift_err:.3f} rad by which it is uncertain is in the error",
        )
    corrected = np.angle(np.exp(1j * (measured.value - measured.shift)))
    return float(corrected), float(np.hypot(measured.error, shift_err))
