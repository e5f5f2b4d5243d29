"""A constant polarisation, a steady rotation of PA, and a step."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..stokes import wrap
from .base import LinearModel
from .bins import Bins
from .fourier_sums import fourier_sums
from .parameter import Parameter

USUAL_TIME_BINS = 512  # that events are put in, if there are enough of them
_TURN_BETWEEN_TRIALS = np.pi / 16  # of PA over the span; it loses under 0.4% of the signal's χ²
_STEP_TRIALS = 400  # about as many times of a step are tried, or else one in each bin


class Constant(LinearModel):
    """The same PD and PA everywhere."""

    parameters = (Parameter.pd(), Parameter.pa())
    is_steady = True
    contour_parameters = ("pa", "pd")

    def polarization(self, x: np.ndarray, pd: float, pa: float) -> tuple[ArrayLike, ArrayLike]:
        """PD and PA, with the shape of ``x``."""
        return pd + np.zeros_like(x), pa + np.zeros_like(x)

    def basis(self, shape: np.ndarray, bins: Bins) -> np.ndarray:
        return np.ones((shape.size, 1, len(bins)))


class Rotation(LinearModel):
    r"""A steady PD, and a PA that turns at a steady ``rate``, in rad/s.

    .. math:: {\rm PA}(t) = {\rm pa} + {\rm rate} \, (t - t_0)

    Parameters
    ----------
    reference_time : float
        :math:`t_0`, in seconds. A fit takes the middle of its data.
    fastest, rate_scale : float
        The largest rate to search, and a change of it that matters, in rad/s.
    """

    variable = "time"
    at_mid_time = ("pa",)
    contour_parameters = ("rate", "pd")

    def __init__(
        self, reference_time: float = 0.0, fastest: float = np.inf, rate_scale: float = np.nan
    ) -> None:
        self.reference_time = reference_time
        rate = Parameter("rate", "rad/s", -fastest, fastest, rate_scale, contrast=25, decisive=True)
        self.parameters = (Parameter.pd(), Parameter.pa(), rate)

    def polarization(
        self, time: np.ndarray, pd: float, pa: float, rate: float
    ) -> tuple[ArrayLike, ArrayLike]:
        """PD, and a PA that is not wrapped, at times in seconds."""
        return pd + np.zeros_like(time), pa + rate * (time - self.reference_time)

    def basis(self, shape: np.ndarray, bins: Bins) -> np.ndarray:
        turned = 2j * shape[:, None, None] * (bins.nodes - self.reference_time)
        return bins.mean(np.exp(turned))[:, None]

    def projections(self, trials: np.ndarray, bins: Bins, weighted: np.ndarray) -> np.ndarray:
        """These are Fourier sums over the nodes, at twice each rate."""
        at_nodes = (weighted[:, :, None] * bins.weights).reshape(len(weighted), -1)
        since = bins.nodes.ravel() - self.reference_time
        return fourier_sums(since, at_nodes, 2 * trials)[..., None]

    def gram(self, trials: np.ndarray, bins: Bins, weight: np.ndarray) -> np.ndarray:
        """And these over the time between each pair of a bin's nodes."""
        apart = bins.nodes[:, :, None] - bins.nodes[:, None]
        pairs = weight[:, None, None] * bins.weights[:, :, None] * bins.weights[:, None]
        return fourier_sums(apart.ravel(), pairs.reshape(1, -1), 2 * trials).real.reshape(-1, 1, 1)

    def for_bins(self, bins: Bins) -> Self:
        return type(self)(float(np.mean(bins.span)), fastest_rate(bins), 1 / np.ptp(bins.span))

    def trial_values(self, index: int, bins: Bins) -> np.ndarray:
        parameter = self.parameters[index]
        if parameter.name != "rate":
            return super().trial_values(index, bins)
        return trial_rates(parameter.high, bins)


def fastest_rate(bins: Bins) -> float:
    """A rate of π/8 of PA in a fine bin; or for coarse bins, one just short of the first alias."""
    duration = np.ptp(bins.span)
    spacing = np.median(np.diff(bins.center)) if len(bins) > 1 else duration
    usual = USUAL_TIME_BINS / duration
    bins_per_second = np.clip(1 / spacing, usual, 16 * usual)
    # Rates that differ by π / spacing are aliases, so stop just short of half of that.
    return min(0.45 * np.pi / spacing, np.pi / 8 * bins_per_second)


def trial_rates(fastest: float, bins: Bins) -> np.ndarray:
    """An odd number of rates about zero, so close that no minimum lies unseen between two."""
    n_each_way = int(fastest * np.ptp(bins.span) / _TURN_BETWEEN_TRIALS) + 1
    return np.linspace(-fastest, fastest, 2 * n_each_way + 1)


class Step(LinearModel):
    """``pd1`` and ``pa1`` before ``time``, and ``pd2`` and ``pa2`` from then on.

    Parameters
    ----------
    start, stop, time_scale : float
        The range of times to search, and a change of the time that matters, in seconds.
    """

    variable = "time"
    contour_parameters = ("time", "pa2")

    def __init__(
        self, start: float = -np.inf, stop: float = np.inf, time_scale: float = np.nan
    ) -> None:
        self.parameters = (
            Parameter.pd("pd1"),
            Parameter.pa("pa1"),
            Parameter.pd("pd2"),
            Parameter.pa("pa2"),
            Parameter("time", "s", start, stop, time_scale, contrast=18, sharp=True, decisive=True),
        )

    def polarization(
        self, x: np.ndarray, pd1: float, pa1: float, pd2: float, pa2: float, time: float
    ) -> tuple[ArrayLike, ArrayLike]:
        """PD and PA at times ``x``, in seconds. PA jumps by the shorter way round."""
        nearest_pa2 = pa1 + wrap(pa2 - pa1)
        return np.where(x < time, pd1, pd2), np.where(x < time, pa1, nearest_pa2)

    def basis(self, shape: np.ndarray, bins: Bins) -> np.ndarray:
        before = bins.fraction_before(shape)
        return np.stack([before, 1 - before], axis=1)

    def projections(self, trials: np.ndarray, bins: Bins, weighted: np.ndarray) -> np.ndarray:
        """These are running sums over the bins."""
        index, fraction = bins.locate(trials)
        before = np.cumsum(weighted, axis=1)[:, index] - (1 - fraction) * weighted[:, index]
        return np.stack([before, weighted.sum(axis=1, keepdims=True) - before], axis=2)

    def gram(self, trials: np.ndarray, bins: Bins, weight: np.ndarray) -> np.ndarray:
        """The two terms overlap only in the bin that holds the step."""
        index, fraction = bins.locate(trials)
        before, after = self.projections(trials, bins, weight[None])[0].T
        overlap = weight[index] * fraction * (1 - fraction)
        return np.array([[before - overlap, overlap], [overlap, after - overlap]]).T

    def for_bins(self, bins: Bins) -> Self:
        """Search the whole span, on a scale at which a derivative stays within one bin."""
        start, stop = bins.span
        shortest = np.diff(bins.elapsed, axis=0).min()
        return type(self)(start, stop, max(min(1e3 * shortest, stop - start), 1.0))

    def trial_values(self, index: int, bins: Bins) -> np.ndarray:
        if self.parameters[index].name != "time":
            return super().trial_values(index, bins)
        n_parts = max(_STEP_TRIALS // len(bins), 1)
        lengths = np.diff(bins.elapsed, axis=0).T
        elapsed = bins.elapsed[0, :, None] + lengths * np.arange(n_parts) / n_parts
        # χ² is flat across a gap, so try both of its ends, unless there are very many gaps.
        gti_edges = bins.good_time[0]
        ends = gti_edges if gti_edges.size < 4 * _STEP_TRIALS else bins.span
        return np.unique(np.r_[bins.time_after(elapsed.ravel()), ends])

    def canonical(self, values: np.ndarray, free: np.ndarray, bins: Bins) -> np.ndarray:
        """A step that falls in a gap is put in the middle of it."""
        values = super().canonical(values, free, bins)
        gti_edges, elapsed = bins.good_time
        gap = gti_edges[np.abs(elapsed - bins.elapsed_by(values[-1])) < 1e-9 * elapsed[-1]]
        if free[-1] and gap.size > 1:
            values[-1] = (gap[0] + gap[-1]) / 2
        return values
