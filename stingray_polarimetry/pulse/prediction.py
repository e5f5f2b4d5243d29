"""What a fold predicts for rms and phase against modulation angle."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize

from ..angles.curves import PhiCurves, Response
from ..angles.spectrum import PhiSpectrum
from ..caveats import warn
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..significance import DETECTION_SIGMA
from ..support import checks

if TYPE_CHECKING:
    from .profile import PulseProfile


def response(
    profile: "PulseProfile", frequency: float, spectrum: PhiSpectrum, scaling: str
) -> Response:
    """The angle bands' cross spectra are linear in the harmonics of I, Q and U, so use those."""
    checks.instance("phi_spectrum", spectrum, PhiSpectrum)
    checks.choice("scaling", scaling, ("stokes", "flux"))
    if "edges" in profile.settings:
        raise InvalidArgumentError("a prediction needs equal phase bins; give n_phase as a count")
    n_phase, (low, high) = profile.phase.size, spectrum.settings["freq_interval"]
    harmonics = np.arange(1, (n_phase + 1) // 2)
    harmonics = harmonics[(harmonics * frequency >= low) & (harmonics * frequency < high)]
    if harmonics.size == 0:
        raise InvalidArgumentError(
            f"no harmonic of {frequency:.6g} Hz that {n_phase} phase bins resolve lies "
            f"in {low:g}-{high:g} Hz; change the spectrum's band or raise n_phase"
        )
    polarization = np.array([profile.q, profile.u])
    if not np.isfinite([profile.rate, *polarization]).all():
        raise InsufficientDataError("some phase bins are empty; lower n_phase")

    def in_band(values: np.ndarray) -> np.ndarray:
        """Complex rms amplitudes, undoing the smoothing of the phase bins."""
        return (
            np.sqrt(2) * np.fft.fft(values)[..., harmonics] / n_phase / np.sinc(harmonics / n_phase)
        )

    flux = profile.rate / profile.rate.mean()
    pulse = in_band(flux)
    folded_rms = np.linalg.norm(pulse)
    scale = spectrum.flux_rms / folded_rms
    if scaling == "flux":
        flux = 1 + scale * (flux - 1)
    mean = polarization @ flux / n_phase
    amplitude = in_band(flux * (polarization - mean[:, None])).conj() @ pulse / folded_rms
    amplitude *= scale if scaling == "stokes" else 1
    return Response(spectrum, mean, amplitude, scale)


def fit_mu(fold: Response) -> PhiCurves:
    """Minimise χ², and take the error from its curvature."""

    def curves(mu: float) -> PhiCurves:
        return fold.curves(mu, "Fold, fitted")

    reach = 0.99 / max(float(np.hypot(*fold.mean)), 0.2)  # the model diverges at full modulation
    best = optimize.minimize_scalar(lambda mu: curves(mu).chi2, bounds=(-reach, reach))
    step = 1e-3
    curvature = (curves(best.x + step).chi2 + curves(best.x - step).chi2 - 2 * best.fun) / step**2
    fitted = curves(best.x)
    fitted.mu_err = float(np.sqrt(2 / curvature)) if curvature > 0 else np.inf
    fitted.dof -= 1
    if not (fitted.mu > DETECTION_SIGMA * fitted.mu_err and fitted.mu < reach - 10 * step):
        warn(
            "unconstrained",
            "mu is not constrained, and is NaN: the fold predicts no signal that the angle bands "
            f"show at {DETECTION_SIGMA:g} sigma",
        )
        fitted.mu = fitted.mu_err = np.nan
    return fitted
