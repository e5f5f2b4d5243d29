"""What the user must be told of the fit and of the biphase."""

import numpy as np
from scipy import stats

from ...caveats import warn
from . import fitting
from .biphase import Biphase
from .state import Decomposition, Lost

_POOR_FIT = 1e-4  # the p-value below which a misfit is named,
_POOR_SHARE = 0.05  # if it is also over this share of the model
_SHIFT_ERR = 0.3  # of dead time's effect on the biphase, which depends on the QPO's statistics
_ALIASED_SHARE = 0.1  # of the time, beyond which a peak's aliasing is named
_SMALL_ANGLE = 0.05  # radians: an uncertainty that no waveform shows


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
    n_parameters += int(fit.model.steady.sum())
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


def warn_of_track(found: Decomposition, index_of: dict[str, int]) -> None:
    """Say where the QPO was lost, and where one of its peaks is past the Nyquist frequency."""
    grid = found.data.grid
    low, high = fitting.center_range(grid)
    alias = " (beyond which it may pass for a slower one: lower dt)"
    for why, code, cause in (
        (Lost.ABSENT, "qpo_lost", "is absent, faint, or out of the reach of dt and segment_size"),
        (Lost.TOO_SLOW, "track_limit", f"is below the {low:.3g} Hz that segment_size reaches"),
        (Lost.TOO_FAST, "track_limit", f"is above the {high:.3g} Hz that dt reaches{alias}"),
    ):
        if count := np.count_nonzero(found.lost == why):
            warn(
                code,
                f"in {count:,} of {found.lost.size:,} segments the QPO {cause}; track_freq is NaN "
                "there, and every component's rms and amplitudes are those of the other segments",
            )
    drift = found.drift[found.lost == Lost.KEPT]
    for row, (name, index) in enumerate(index_of.items()):
        if index <= 0:
            continue
        share = np.mean(found.fit.model.moved(index, drift)[0] > 0.5 / grid.dt)
        if share > _ALIASED_SHARE:
            warn(
                "track_limit",
                f'for {share:.0%} of the time "{name}" is above the {0.5 / grid.dt:.3g} Hz that dt '
                "reaches, so its amplitudes and lags are not reliable; lower dt",
                [row],
            )


def corrected_biphase(measured: Biphase) -> tuple[float, float]:
    """The biphase without dead time's part, and its error. Both are NaN if it is not measured."""
    if measured.unlocked:
        warn("no_biphase", "the harmonic is not seen to be locked to the QPO: no biphase")
    if not measured.measured:
        return np.nan, np.nan
    shift_err = _SHIFT_ERR * abs(measured.shift)
    if shift_err > max(measured.error / 2, _SMALL_ANGLE):
        warn(
            "biphase_dead_time",
            f"dead time moved the biphase by about {measured.shift:+.2f} rad; that is taken out, "
            f"and the {shift_err:.3f} rad by which it is uncertain is in the error",
        )
    corrected = np.angle(np.exp(1j * (measured.value - measured.shift)))
    return float(corrected), float(np.hypot(measured.error, shift_err))
