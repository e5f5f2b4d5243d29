"""Flux, PD and PA over one cycle of a QPO (Ingram & van der Klis 2015)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import linalg

from .. import significance
from ..caveats import warn
from ..lags.amplitudes import Component
from ..storage.results import Result
from ..support import plotting
from ..support.plotting import Drawn, Panels
from .components import FluxComponents

_PHASES = 64


@dataclass(repr=False, eq=False, kw_only=True)
class QPOWaveform(Result):
    """One mean cycle of a QPO, from `ComponentPolarization.waveform`.

    The errors are 1 sigma at each phase, and are strongly correlated between phases.

    Attributes
    ----------
    phase : numpy.ndarray
        In cycles, from the peak of the flux's fundamental.
    flux, flux_err : numpy.ndarray
        Over its mean.
    pd, pd_err : numpy.ndarray
        As fractions.
    pa, pa_err : numpy.ndarray
        In radians, continuous about the mean PA.
    sigma : float
        The significance of any variation of PD and PA over the cycle.
    """

    phase: np.ndarray
    flux: np.ndarray
    flux_err: np.ndarray
    pd: np.ndarray
    pd_err: np.ndarray
    pa: np.ndarray
    pa_err: np.ndarray
    sigma: float

    def _describe(self) -> str:
        if not self.sigma >= significance.DETECTION_SIGMA:
            return f"no variation of PD or PA is detected ({self.sigma:.1f} sigma)"
        return (
            f"PD {100 * self.pd.min():.1f} to {100 * self.pd.max():.1f}%, PA "
            f"{np.degrees(self.pa.min()):.1f} to {np.degrees(self.pa.max()):.1f} deg "
            f"({self.sigma:.1f} sigma)"
        )

    def to_table(self) -> Table:
        """A row for each phase."""
        names = ("phase", "flux", "flux_err", "pd", "pd_err", "pa", "pa_err")
        table = self._table({n: (getattr(self, n), "rad" * n.startswith("pa")) for n in names})
        table.meta["summary"] = {"sigma": self.sigma}
        return table

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw two cycles of the flux, PD and PA, with bands of 1 and 2 sigma.

        Parameters
        ----------
        ax : three matplotlib.axes.Axes, optional
            Where to draw. One axes gets PA alone.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        axes, phase = plotting.panels(ax, 3, height=1.8), np.r_[self.phase, 1 + self.phase, 2]
        shown = [("flux", 1, "Flux / mean"), ("pd", 100, "PD (%)"), ("pa", 180 / np.pi, "PA (deg)")]
        for one, (name, factor, label) in zip(axes, shown[-axes.size :], strict=True):
            value, error = (
                factor * np.resize(getattr(self, n), phase.size) for n in (name, f"{name}_err")
            )
            for width in (1, 2):
                band = value - width * error, value + width * error
                one.fill_between(phase, *band, color=plotting.BLUE, alpha=0.18, linewidth=0)
            one.plot(phase, value, color=plotting.BLUE)
            one.axhline(value.mean(), color=plotting.GREY, linestyle=":", linewidth=0.8)
            one.set(ylabel=label, xlim=(0, 2))
        verdict = "varies" if self.sigma >= significance.DETECTION_SIGMA else "is not seen to vary"
        title = f"The polarisation {verdict} ({self.sigma:.1f}σ); bands are 1σ and 2σ"
        axes[0].set_title(title, loc="right", fontsize="small")
        axes[-1].set_xlabel("QPO phase (cycles)")
        return plotting.drawn(axes)


def _curves(values: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """From the mean PD and PA, the biphase, and each harmonic's rms and two complex amplitudes."""
    (pd, pa, biphase), harmonics = values[:3], values[3:].reshape(-1, 5)
    angle = 2 * np.pi * np.outer([1, 2], phase) - [[0], [biphase]]
    cos, sin = (np.sqrt(2) * wave(angle[: len(harmonics)]) for wave in (np.cos, np.sin))
    flux = 1 + harmonics[:, 0] @ cos
    along, turn = (harmonics[:, n] @ cos + harmonics[:, n + 1] @ sin for n in (1, 3))
    polarization = pd + (along + 2j * pd * turn) / flux
    return np.array([flux, np.abs(polarization), pa + np.angle(polarization) / 2])


def waveform(
    flux: FluxComponents,
    parts: tuple[Component, Component],
    band: int,
    mean: tuple[float, float, float],
    settings: dict[str, Any],
    provenance: dict[str, Any],
) -> QPOWaveform:
    """``parts`` are the amplitudes of PD and PA; ``mean`` is PD, PA and the error of q."""
    locked, (pd, pa, error) = np.isfinite(flux.biphase), mean
    if not locked and "harmonic" in flux.names and np.isfinite(flux.rms[1]):
        warn(
            "no_biphase", "the harmonic has no biphase, so the waveform is of the fundamental alone"
        )
    values = [np.array([pd, pa, np.nan_to_num(flux.biphase)])]
    blocks = [np.diag([error, error / (2 * pd), np.nan_to_num(flux.biphase_err)]) ** 2]
    for n in range(1 + locked):
        values += [flux.rms[n : n + 1], *(part.value[n, band] for part in parts)]
        blocks += [flux.rms_err[n] ** 2, *(part.covariance[n, band] for part in parts)]
    best, phase = np.concatenate(values), np.arange(_PHASES) / _PHASES
    curves = _curves(best, phase)
    slopes = np.array(
        [(_curves(best + 1e-7 * step, phase) - curves) / 1e-7 for step in np.eye(best.size)]
    )
    errors = np.sqrt(np.einsum("iqp,ij,jqp->qp", slopes, linalg.block_diag(*blocks), slopes))
    chi2 = sum(part.chi2[: 1 + locked, band].sum() for part in parts)
    sigma = float(significance.sigma(significance.chi2_log_p(chi2, 4 + 4 * locked)))
    found = dict(zip(("flux", "pd", "pa"), curves, strict=True))
    found |= dict(zip(("flux_err", "pd_err", "pa_err"), errors, strict=True))
    return QPOWaveform(settings=settings, provenance=provenance, phase=phase, sigma=sigma, **found)
