"""Flux, PD and PA over one cycle of a QPO (Ingram & van der Klis 2015)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import linalg, optimize

from .. import significance
from ..caveats import warn
from ..lags.amplitudes.value import TIMES_I, FourierAmplitudes
from ..storage.results import Result
from ..support import plotting
from ..support.covariance import outer, quadratic
from ..support.plotting import Drawn, Panels
from .band_flux import BandFlux
from .components import FluxComponents

_PHASES = 64
_DETECTED_CHI2 = 11.83  # 3 sigma, with two degrees of freedom
_SOLVED = 1e-6  # the most by which a solution may miss an amplitude
_SINGULAR = 1e4  # the condition number past which it is no solution


@dataclass(repr=False, eq=False, kw_only=True)
class QPOWaveform(Result):
    """One mean cycle of a QPO, from `ComponentPolarization.waveform`.

    Each curve has only the harmonics that were measured: the fundamental, and the second if the
    flux has one that is locked to it. The repr and the plot say what is left out. Weighted by the
    flux, the curves' polarisation has the measured mean. So PD lies about ``mean_pd``, or above it
    by what a detected swing of PA takes from a mean.

    The errors are 1 sigma at each phase, and are strongly correlated between phases.

    Attributes
    ----------
    phase : numpy.ndarray
        In cycles, from the peak of the fundamental in the flux of all energies.
    flux, flux_err : numpy.ndarray
        The energy band's own, over its mean.
    pd, pd_err : numpy.ndarray
        As fractions. PD is cut off at zero, as the flux is.
    pa, pa_err : numpy.ndarray
        In radians, continuous about the mean PA.
    sigma : float
        The significance of a variation over the cycle: the higher of the QPO's and the harmonic's,
        after the trials of all the result's components and energy bands.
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
        if self.sigma >= significance.DETECTION_SIGMA:
            ranges = {
                "pd": f"PD {100 * self.pd.min():.1f} to {100 * self.pd.max():.1f}%",
                "pa": f"PA {np.degrees(self.pa.min()):.1f} to {np.degrees(self.pa.max()):.1f} deg",
            }
            if steady := self.settings.get("steady"):  # whose range is only noise
                del ranges[steady]
            text = f"{', '.join(ranges.values())} ({self.sigma:.1f} sigma)"
        elif "varies_only_in" in self.settings:
            text = f"the signal is in {self.settings['varies_only_in']}, and not in this cycle"
        else:
            text = f"no variation of PD or PA is detected ({self.sigma:.1f} sigma)"
        return "; ".join([text, *self._omissions()])

    def _omissions(self) -> list[str]:
        """What the curves lack, in a few words."""
        left_out = self.settings.get("left_out", [])
        notes = []
        if self.sigma >= significance.DETECTION_SIGMA and self.settings.get("steady"):
            notes.append(f"no change of {self.settings['steady'].upper()} is detected")
        if self.settings.get("n_harmonics") == 1:
            cause = "is not locked" if "harmonic" in left_out else "is not measured"
            notes.append(f"the fundamental alone, as a harmonic {cause}")
        if further := [name for name in left_out if name != "harmonic"]:
            notes.append(f"without {' or '.join(further)}")
        return notes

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
        axes = plotting.panels(ax, 3, height=1.5)
        phase = np.r_[self.phase, 1 + self.phase, 2]
        shown = [("flux", 1, "Flux / mean"), ("pd", 100, "PD (%)"), ("pa", 180 / np.pi, "PA (deg)")]
        for one, (name, factor, label) in zip(axes, shown[-axes.size :], strict=True):
            value = factor * np.resize(getattr(self, name), phase.size)
            error = factor * np.resize(getattr(self, f"{name}_err"), phase.size)
            for width in (1, 2):
                low = value - width * error
                if name != "pa":
                    low = np.maximum(low, 0)
                high = value + width * error
                one.fill_between(phase, low, high, color=plotting.BLUE, alpha=0.18, linewidth=0)
            one.plot(phase, value, color=plotting.BLUE)
            one.axhline(value.mean(), color=plotting.GREY, linestyle=":", linewidth=0.8)
            one.set(ylabel=label, xlim=(0, 2))
        if self.sigma >= significance.DETECTION_SIGMA:
            title = f"The polarisation varies ({self.sigma:.1f}σ)"
        elif "varies_only_in" in self.settings:
            title = f"The signal is in {self.settings['varies_only_in']}, not here"
        else:
            title = f"The polarisation is not seen to vary ({self.sigma:.1f}σ)"
        title += "; bands are 1σ and 2σ"
        for note in self._omissions():
            title += f"\n{note[0].upper()}{note[1:]}"
        plotting.note_above(axes[0], title)
        axes[-1].set_xlabel("QPO phase (cycles)")
        return plotting.drawn(axes)


def peaks_in_cycle(flux: FluxComponents) -> list[int]:
    """The components that a cycle is made of: the QPO, and its harmonic if that is locked."""
    if np.isfinite(flux.biphase) and np.isfinite(flux.rms[flux.names.index("harmonic")]):
        return [0, flux.names.index("harmonic")]
    return [0]


def _basis(phase: np.ndarray, n_harmonics: int) -> np.ndarray:
    r"""Rows of 1, and then :math:`\sqrt{2} \cos k \theta` and :math:`\sqrt{2} \sin k \theta`.

    A series is a mean, and then Re and Im of each harmonic's amplitude. Times these rows, it is a
    curve. They are orthonormal over a cycle, so a mean of products gives the series back.
    """
    angles = 2 * np.pi * np.outer(np.arange(1, n_harmonics + 1), phase)
    waves = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return np.vstack([np.ones(phase.size), waves.reshape(-1, phase.size)])


def _observed(series: np.ndarray, flux: np.ndarray, basis: np.ndarray) -> np.ndarray:
    r"""What would be measured of a cycle whose PD and PA are two ``series``, laid end to end.

    For the ``flux`` I as it is seen, with a mean of 1, and :math:`P = \mathrm{PD} \, e^{2 i \,
    \mathrm{PA}}`, the mean polarisation is :math:`p \, e^{2 i \psi} = \langle I P \rangle`. The
    amplitudes D of PD and A of PA are the harmonics of the two parts of

    .. math:: I \, (P e^{-2 i \psi} - p) = D(\theta) + 2 i p A(\theta)

    The answer is p and the amplitudes D, and then ψ and the amplitudes A. See :doc:`/method/qpos`.
    """
    pd, pa = series.reshape(2, -1) @ basis
    polarization = pd * np.exp(2j * pa)
    mean = np.mean(flux * polarization)
    varying = flux * (polarization * np.exp(-1j * np.angle(mean)) - abs(mean))
    harmonics = basis[1:] @ varying / flux.size
    return np.r_[abs(mean), harmonics.real, np.angle(mean) / 2, harmonics.imag / (2 * abs(mean))]


def _solve(
    measured: np.ndarray, is_detected: np.ndarray, flux: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    r"""The series of PD and PA that give the ``measured`` numbers, and their slopes on those.

    To first order the two are the same. Beyond it, a swing of PA lowers the mean and puts a
    harmonic into q, which must be undone. But noise would pass for such a swing, and lift the whole
    PD curve. So `_observed`, f, is solved exactly only for the numbers :math:`m_0` that are
    detected, and the rest are added linearly, with the Jacobian J of f:

    .. math:: f(x_0) = m_0, \qquad x = x_0 + J^{-1} (m - m_0)
    """
    detected = np.where(is_detected, measured, 0)

    def miss(series: np.ndarray) -> np.ndarray:
        return _observed(series, flux, basis) - detected

    found = optimize.least_squares(miss, detected, jac="3-point", xtol=1e-12, gtol=1e-12)
    if np.abs(found.fun).max() > _SOLVED or np.linalg.cond(found.jac) > _SINGULAR:
        warn(
            "nonlinear",
            "the polarisation swings too widely for a few harmonics of PD and PA, so this waveform "
            "holds only to first order; use q_amplitude and u_amplitude",
        )
        return measured, np.eye(measured.size)
    slopes = np.linalg.inv(found.jac)
    return found.x + slopes @ (measured - detected), slopes


def _polarization(
    amplitudes: FourierAmplitudes, rows: list[int], band: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers of `_observed` with a mean PA of zero, their covariance, and which are detected.

    Each harmonic's phase is still that of its own component.
    """
    polar = amplitudes.polar
    size = 4 * len(rows)
    if polar.budget is None:
        covariance = linalg.block_diag(*polar.covariance[rows, band])
    else:
        covariance = polar.budget.of_rows(rows).between_bands()[:, band, :, :, band]
    pd = amplitudes.mean.pd[band]
    error = amplitudes.mean.error[band]
    values = np.r_[pd, 0, polar.value[rows, band].ravel()]
    covariance = linalg.block_diag(
        error**2, (error / (2 * pd)) ** 2, covariance.reshape(size, size)
    )
    is_detected = np.r_[True, True, np.repeat(polar.chi2[rows, band].ravel() > _DETECTED_CHI2, 2)]

    places = 2 + np.arange(size).reshape(-1, 2, 2)  # by harmonic, PD or PA, and Re or Im
    order = np.r_[0, places[:, 0].ravel(), 1, places[:, 1].ravel()]
    return values[order], covariance[np.ix_(order, order)], is_detected[order]


def _flux(flux: BandFlux, rows: list[int], band: int) -> tuple[np.ndarray, np.ndarray]:
    """The flux's series and its covariance, likewise."""
    values = [1.0]
    blocks = [np.zeros((1, 1))]
    for row in rows:
        amplitude = flux.amplitude[row, band]
        values += [amplitude.real, amplitude.imag]
        turn = _rotation(np.angle(amplitude))
        errors = np.array([flux.along_err[row, band], flux.across_err[row, band]])
        blocks.append(turn * errors**2 @ turn.T)
    return np.array(values), linalg.block_diag(*blocks)


def _rotation(angle: float) -> np.ndarray:
    """The matrix that multiplies a vector (Re, Im) by the exponential of i times ``angle``."""
    return np.cos(angle) * np.eye(2) + np.sin(angle) * TIMES_I


def _in_one_cycle(
    values: np.ndarray, covariance: np.ndarray, flux: FluxComponents
) -> tuple[np.ndarray, np.ndarray]:
    r"""Refer the harmonic of one or two series to the phase of the fundamental.

    The harmonic's own phase is :math:`2 \theta - \psi`, for the biphase ψ. So its amplitude X
    becomes :math:`X e^{i \psi}`, and the biphase's error shifts it by :math:`i X \sigma_\psi`.
    """
    if len(peaks_in_cycle(flux)) == 1:
        return values, covariance
    each_series = np.eye(values.size // 5)
    turn = np.kron(each_series, linalg.block_diag(np.eye(3), _rotation(flux.biphase)))
    times_i = np.kron(each_series, linalg.block_diag(np.zeros((3, 3)), TIMES_I))
    turned = turn @ values
    return turned, turn @ covariance @ turn.T + outer(flux.biphase_err * times_i @ turned)


def waveform(
    components: FluxComponents,
    amplitudes: FourierAmplitudes,
    seen: BandFlux,
    shown: BandFlux,
    sigma: float,
    settings: dict[str, Any],
    provenance: dict[str, Any],
) -> QPOWaveform:
    """The waveform in the energy band of ``settings``, with errors carried to first order.

    The flux as it was ``seen`` is what weighted the polarisation. The one that is ``shown`` may be
    corrected for dead time.
    """
    band = settings["energy_index"]
    rows = peaks_in_cycle(components)
    phase = np.arange(_PHASES) / _PHASES
    basis = _basis(phase, len(rows))
    flux, flux_covariance = _in_one_cycle(*_flux(shown, rows, band), components)
    seen_flux, _ = _in_one_cycle(*_flux(seen, rows, band), components)

    measured, covariance, is_detected = _polarization(amplitudes, rows, band)
    measured, covariance = _in_one_cycle(measured, covariance, components)
    series, slopes = _solve(measured, is_detected, seen_flux @ basis, basis)
    covariance = slopes @ covariance @ slopes.T
    pd, pa = series.reshape(2, -1) @ basis
    mean_pa = np.arctan2(amplitudes.mean.u[band], amplitudes.mean.q[band]) / 2

    size = len(basis)
    peaks = np.flatnonzero(components.freq > 0)
    left_out = [components.names[row] for row in peaks if row not in rows]
    settings = settings | {"n_harmonics": len(rows), "left_out": left_out}
    evidence = {name: amplitudes[name].chi2[rows, band].max() for name in ("pd", "pa")}
    weaker = min(evidence, key=lambda name: evidence[name])
    if evidence[weaker] < _DETECTED_CHI2:
        settings["steady"] = weaker
    return QPOWaveform(
        settings=settings,
        provenance=provenance,
        phase=phase,
        flux=np.maximum(flux @ basis, 0),
        flux_err=np.sqrt(quadratic(basis.T, flux_covariance)),
        pd=np.clip(pd, 0, 1),
        pd_err=np.sqrt(quadratic(basis.T, covariance[:size, :size])),
        pa=mean_pa + pa,
        pa_err=np.sqrt(quadratic(basis.T, covariance[size:, size:])),
        sigma=sigma,
    )
