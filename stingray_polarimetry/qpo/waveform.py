"""Flux, PD and PA over one cycle of a QPO (Ingram & van der Klis 2015)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import linalg

from .. import significance
from ..caveats import warn
from ..lags.amplitudes.value import FourierAmplitudes
from ..storage.results import Result
from ..support import plotting
from ..support.plotting import Drawn, Panels
from .components import FluxComponents

_PHASES = 64
_STEP = 1e-7  # of a parameter, for a numerical derivative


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
        columns = {
            name: (getattr(self, name), "")
            for name in ("phase", "flux", "flux_err", "pd", "pd_err")
        }
        table = self._table(columns | {"pa": (self.pa, "rad"), "pa_err": (self.pa_err, "rad")})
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
        axes = plotting.panels(ax, 3, height=1.8)
        phase = np.r_[self.phase, 1 + self.phase, 2]
        shown = [("flux", 1, "Flux / mean"), ("pd", 100, "PD (%)"), ("pa", 180 / np.pi, "PA (deg)")]
        for one, (name, factor, label) in zip(axes, shown[-axes.size :], strict=True):
            value = factor * np.resize(getattr(self, name), phase.size)
            error = factor * np.resize(getattr(self, f"{name}_err"), phase.size)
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


def _curves(parameters: np.ndarray, phase: np.ndarray) -> np.ndarray:
    r"""The flux, PD and PA against phase, as three rows.

    ``parameters`` are the mean PD p, the mean PA and the biphase :math:`\psi`. Then each harmonic
    has five: the flux rms :math:`r_k`, and Re and Im of the amplitudes :math:`D_k` of PD and
    :math:`A_k` of PA. With :math:`\theta_1 = 2 \pi \, \mathrm{phase}` and
    :math:`\theta_2 = 2 \theta_1 - \psi`, a complex amplitude X stands for the wave

    .. math:: X(\theta) = \sqrt{2} \sum_k \mathrm{Re} (X_k e^{-i \theta_k})

    The amplitudes are of the polarised flux, so in the frame of the mean PA

    .. math:: I = 1 + r(\theta), \qquad q + iu = p + [D(\theta) + 2 i p A(\theta)] / I
    """
    mean_pd, mean_pa, biphase = parameters[:3]
    flux_rms, pd_real, pd_imag, pa_real, pa_imag = parameters[3:].reshape(-1, 5).T
    theta = (2 * np.pi * np.outer([1, 2], phase) - [[0], [biphase]])[: flux_rms.size]
    cos, sin = np.sqrt(2) * np.cos(theta), np.sqrt(2) * np.sin(theta)
    flux = 1 + flux_rms @ cos
    pd_wave = pd_real @ cos + pd_imag @ sin
    pa_wave = pa_real @ cos + pa_imag @ sin
    polarization = mean_pd + (pd_wave + 2j * mean_pd * pa_wave) / flux
    return np.array([flux, np.abs(polarization), mean_pa + np.angle(polarization) / 2])


def waveform(
    flux: FluxComponents,
    amplitudes: FourierAmplitudes,
    band: int,
    settings: dict[str, Any],
    provenance: dict[str, Any],
) -> QPOWaveform:
    """The waveform in one energy band, with errors carried through to first order."""
    locked = np.isfinite(flux.biphase)
    if not locked and "harmonic" in flux.names and np.isfinite(flux.rms[1]):
        warn(
            "no_biphase", "the harmonic has no biphase, so the waveform is of the fundamental alone"
        )
    n_harmonics = 2 if locked else 1
    mean = amplitudes.mean
    mean_pa = np.arctan2(mean.u[band], mean.q[band]) / 2
    mean_pa_err = mean.error[band] / (2 * mean.pd[band])
    values = [np.array([mean.pd[band], mean_pa, np.nan_to_num(flux.biphase)])]
    covariances = [np.diag([mean.error[band], mean_pa_err, np.nan_to_num(flux.biphase_err)]) ** 2]
    for k in range(n_harmonics):
        values += [flux.rms[k : k + 1], amplitudes.polar.value[k, band]]
        covariances.append(flux.rms_err[k] ** 2)
        covariances += [amplitudes[name].covariance[k, band] for name in ("pd", "pa")]
    best = np.concatenate(values)

    phase = np.arange(_PHASES) / _PHASES
    curves = _curves(best, phase)
    slopes = [(_curves(best + _STEP * unit, phase) - curves) / _STEP for unit in np.eye(best.size)]
    errors = np.sqrt(np.einsum("iqp,ij,jqp->qp", slopes, linalg.block_diag(*covariances), slopes))
    chi2 = amplitudes.polar.chi2[:n_harmonics, band].sum()
    return QPOWaveform(
        settings=settings,
        provenance=provenance,
        phase=phase,
        flux=curves[0],
        flux_err=errors[0],
        pd=curves[1],
        pd_err=errors[1],
        pa=curves[2],
        pa_err=errors[2],
        sigma=float(significance.sigma(significance.chi2_log_p(chi2, 4 * n_harmonics))),
    )
