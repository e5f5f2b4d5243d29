"""PD and PA that change steadily with energy, or with any other variable."""

import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..binned.plots import Variable
from .base import LinearModel
from .bins import Bins
from .fourier_sums import fourier_sums
from .in_time import fastest_rate, trial_rates
from .parameter import Parameter


class Trend(LinearModel):
    r"""Straight lines in PD and in PA.

    .. math::

        {\rm PD}(x) = {\rm pd} + {\rm pd\_slope} \, (x - x_0) \qquad
        {\rm PA}(x) = {\rm pa} + {\rm pa\_slope} \, (x - x_0)

    A fit takes the weighted mean of its data's x for the pivot :math:`x_0`, so that the values and
    the slopes are nearly independent. A PD that passes through zero turns PA by 90°.
    """

    form = "trend"
    at_pivot = ("pd", "pa")
    contour_parameters = ("pd_slope", "pa_slope")
    has_shape = True
    pivot = 0.0
    parameters = (
        Parameter.pd(),
        Parameter.pa(),
        Parameter("pd_slope", percent=True),
        Parameter("pa_slope", decisive=True),
    )

    def polarization(
        self, x: np.ndarray, pd: float, pa: float, pd_slope: float, pa_slope: float
    ) -> tuple[ArrayLike, ArrayLike]:
        """PD, which is never negative, and a PA that is not wrapped."""
        signed_pd = pd + pd_slope * (x - self.pivot)
        angle = pa + pa_slope * (x - self.pivot)
        return np.abs(signed_pd), np.where(signed_pd < 0, angle + np.pi / 2, angle)

    def frame_angle(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The straight line, with no jump where PD passes through zero."""
        return values[1] + values[3] * (x - self.pivot)

    def about(self, pivot: float) -> Self:
        model = copy.copy(self)
        model.pivot = pivot
        return model

    def for_bins(self, bins: Bins) -> Self:
        """The slope of PA is searched as a rotation's rate is, and has as many tries in noise."""
        width = np.ptp(bins.span)
        unit = Variable.of_bins(bins.variable).unit
        per_unit = f"/({unit})" if "/" in unit else f"/{unit}"
        fastest = fastest_rate(bins)
        model = copy.copy(self)
        model.parameters = (
            Parameter.pd(),
            Parameter.pa(),
            Parameter(
                "pd_slope",
                f"1{per_unit}" if unit else "",
                -4 / width,
                4 / width,
                1 / width,
                percent=True,
            ),
            Parameter(
                "pa_slope",
                f"rad{per_unit}" if unit else "rad",
                -fastest,
                fastest,
                1 / width,
                contrast=9 + 2.5 * np.log(min(len(bins), 512)),
                decisive=True,
            ),
        )
        return model

    def trial_values(self, index: int, bins: Bins) -> np.ndarray:
        parameter = self.parameters[index]
        if parameter.name != "pa_slope":
            return super().trial_values(index, bins)
        return trial_rates(parameter.high, bins)

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        return values[:, [0, 2]] * np.exp(2j * values[:, 1:2])

    def basis(self, shape: np.ndarray, bins: Bins) -> np.ndarray:
        offset = bins.nodes - self.pivot
        turned = np.exp(2j * shape[:, None, None] * offset)
        return np.stack([bins.mean(turned), bins.mean(turned * offset)], axis=1)

    def projections(self, trials: np.ndarray, bins: Bins, weighted: np.ndarray) -> np.ndarray:
        """These are Fourier sums over the nodes, at twice each slope."""
        at_nodes = (weighted[:, :, None] * bins.weights).reshape(len(weighted), -1)
        offset = bins.nodes.ravel() - self.pivot
        sums = [fourier_sums(offset, one, 2 * trials) for one in (at_nodes, at_nodes * offset)]
        return np.stack(sums, axis=-1)

    def gram(self, trials: np.ndarray, bins: Bins, weight: np.ndarray) -> np.ndarray:
        """So long a scan has narrow bins, over each of which x can be taken at its centre."""
        apart = bins.nodes[:, :, None] - bins.nodes[:, None]
        pairs = weight[:, None, None] * bins.weights[:, :, None] * bins.weights[:, None]
        powers = (bins.center - self.pivot) ** np.array([0, 1, 1, 2])[:, None]
        moments = (powers[:, :, None, None] * pairs).reshape(4, -1)
        return fourier_sums(apart.ravel(), moments, 2 * trials).real.T.reshape(-1, 2, 2)
