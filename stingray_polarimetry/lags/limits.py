"""Upper limits on the modulus of a complex amplitude, and the smallest detectable one."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from scipy import special

from ..modulus import bisect, modulus_limit, one_sided
from ..storage.results import Result
from ..support import plotting
from ..support.plotting import Drawn, Panels
from . import plots
from .amplitudes import Component

_LARGEST_SHORTFALL = 0.9  # a tenth of a detectable power is hardly ever detected


def power_shortfall(power_err: np.ndarray, margin: np.ndarray, confidence: float) -> np.ndarray:
    """How far below the measured flux power the true one may lie, as a fraction of it.

    Amplitudes are given only where the power is detected, so one just past that threshold is
    probably a high fluctuation. Its bound comes from the Gaussian cut at the threshold, which
    the power passes by ``margin`` sigma.
    """
    margin, quantile = np.maximum(margin, 0), one_sided(confidence)

    def too_low(sigmas: np.ndarray) -> np.ndarray:
        log_chance = special.log_ndtr(-sigmas) - special.log_ndtr(margin - sigmas)
        return log_chance > np.log1p(-confidence)

    low, _ = bisect(too_low, np.full(margin.shape, quantile), np.full(margin.shape, 30.0))
    return np.maximum(np.minimum(low * power_err, _LARGEST_SHORTFALL), quantile * power_err)


def upper_limit(component: Component, shortfall: np.ndarray, confidence: float) -> np.ndarray:
    """The limit on an amplitude, given how far the flux's power may fall short."""
    # The amplitude goes as the inverse root of the power, whose low side is what matters here.
    with np.errstate(invalid="ignore"):
        shrink = (1 - np.sqrt(1 - shortfall)) / one_sided(confidence)
    measured = np.where(np.isfinite(component.chi2), component.rms, np.nan)
    relative = np.hypot(shrink, component.mean_err)
    return modulus_limit(measured, component.noise, relative, confidence)


def detectable(component: Component, confidence: float) -> np.ndarray:
    """The modulus that noise alone exceeds with chance 1 - confidence."""
    variance = np.trace(component.noise, axis1=-2, axis2=-1) / 2
    return np.sqrt(-2 * np.log1p(-confidence) * variance)


@dataclass(repr=False, eq=False, kw_only=True)
class AmplitudeLimits(Result):
    """Upper limits, or smallest detectable amplitudes, from a `PolarimetricLagSpectrum`.

    Attributes
    ----------
    pd_rms, q_rms, u_rms : numpy.ndarray
        As fractions, in the spectrum's shape. NaN where the amplitude itself cannot be given.
    pa_rms : numpy.ndarray
        In radians.
    confidence : float
        The confidence level.
    """

    pd_rms: np.ndarray
    pa_rms: np.ndarray
    q_rms: np.ndarray
    u_rms: np.ndarray
    confidence: float

    def _describe(self) -> str:
        def span(values: np.ndarray) -> str:
            ends = np.sort(values[~np.isnan(values)])
            found = dict.fromkeys(f"{end:.2f}" for end in ends[[0, -1]]) if ends.size else ["nan"]
            return " to ".join(found)

        return (
            f"{100 * self.confidence:g}% {self.settings['quantity']}, PD rms "
            f"{span(100 * self.pd_rms)}%, PA rms {span(np.degrees(self.pa_rms))} deg"
        )

    def to_table(self) -> Table:
        """A row for each frequency and energy band."""
        columns = plots.band_columns(self.settings)
        for name, unit in (("pd_rms", ""), ("pa_rms", "rad"), ("q_rms", ""), ("u_rms", "")):
            columns[name] = (getattr(self, name).ravel(), unit)
        return self._table(columns)

    def plot(self, ax: Panels = None) -> Drawn:
        """Draw the PD and PA figures on a pair of axes, new or given, and return them."""
        axes = plotting.panels(ax, 2)
        for one, name in zip(axes, ("pd", "pa"), strict=False):
            factor, one_label = plots.AMPLITUDE_AXES[name]
            for series in plots.series_of(self.settings, None):
                series.limits(one, factor * getattr(self, f"{name}_rms"), labelled=True)
            one.set_ylabel(one_label)
            plotting.from_zero(one)
        series.label_axis(axes[-1])
        axes[0].set_title(f"{100 * self.confidence:g}% {self.settings['quantity']}", loc="right")
        plotting.legend_above(axes[0], 3)
        return plotting.drawn(axes)
