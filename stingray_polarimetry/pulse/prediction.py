"""What a fold predicts for rms and phase against modulation angle."""

import numpy as np
from scipy import optimize

from ..angles.curves import PhiCurves, Response
from ..angles.spectrum import PhiSpectrum
from ..caveats import warn
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..significance import DETECTION_SIGMA
from ..support import checks
from .model import Fold


def response(profile: Fold, frequency: float, spectrum: PhiSpectrum, scaling: str) -> Response:
    r"""How q and u follow the flux, in the harmonics h of the pulse that lie in a spectrum's band.

    The angle bands' cross spectra are linear in these amplitudes:

    .. math::

        A_q = \sum_h \overline{\mathcal F_h[f \, (q - \bar q)]} \; \mathcal F_h[f]
        \Big/ \sqrt{\sum_h |\mathcal F_h[f]|^2}

    and likewise for u. Here f is the folded rate over its mean, q̄ is the flux-weighted mean of q,
    and F gives a harmonic's complex rms. See :doc:`/method/angle-bands`.
    """
    checks.instance("phi_spectrum", spectrum, PhiSpectrum)
    checks.choice("scaling", scaling, ("stokes", "flux"))
    if "edges" in profile.settings:
        raise InvalidArgumentError("a prediction needs equal phase bins; give n_phase as a count")
    n_phase = profile.phase.size
    low, high = spectrum.settings["freq_interval"]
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
    if scaling == "stokes":
        amplitude *= scale
    return Response(spectrum, mean, amplitude, scale)


def fit_mu(fold: Response) -> PhiCurves:
    r"""Minimise χ² over the modulation factor, and take the error from its curvature.

    .. math:: \sigma_\mu^2 = 2 \Big/ \frac{d^2 \chi^2}{d \mu^2}
    """

    def curves(mu: float) -> PhiCurves:
        return fold.curves(mu, "Fold, fitted")

    limit = 0.99 / max(float(np.hypot(*fold.mean)), 0.2)  # the model diverges at full modulation
    best = optimize.minimize_scalar(lambda mu: curves(mu).chi2, bounds=(-limit, limit))
    step = 1e-3
    curvature = (curves(best.x + step).chi2 + curves(best.x - step).chi2 - 2 * best.fun) / step**2
    fitted = curves(best.x)
    fitted.mu_err = float(np.sqrt(2 / curvature)) if curvature > 0 else np.inf
    fitted.dof -= 1
    if not (fitted.mu > DETECTION_SIGMA * fitted.mu_err and fitted.mu < limit - 10 * step):
        warn(
            "unconstrained",
            "mu is not constrained, and is NaN: the fold predicts no signal that the angle bands "
            f"show at {DETECTION_SIGMA:g} sigma",
        )
        fitted.mu = fitted.mu_err = np.nan
    return fitted
