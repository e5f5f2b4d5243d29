"""A polarisation that wanders at random about its mean."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import InsufficientDataError, UnsupportedOperationError
from .base import Model
from .bins import Bins
from .parameter import Parameter

_MARGIN = 10  # the factor by which the time scales searched pass those that bins can resolve
_FEWEST_BINS = 2


class RandomWalk(Model):
    r"""q and u are independent Ornstein-Uhlenbeck processes about the mean ``pd`` and ``pa``.

    .. math::

        {\rm Cov}[q(t), q(t')] = {\rm Cov}[u(t), u(t')]
            = {\rm rms}^2 \exp(-|t - t'| / {\rm timescale})

    The parameters give the statistics of the path, and not the path itself. So `polarization` is
    only the mean, and the data set estimates the path. See :doc:`/method/fits`.

    Parameters
    ----------
    shortest, longest : float
        The range of time scales to search, in seconds.
    """

    variable = "time"
    form = "walk"
    shared = ("rms", "timescale")
    contour_parameters = ("timescale", "rms")
    note = "pd and pa are the long-term mean; q and u each wander about it by rms"

    def __init__(self, shortest: float = 0.0, longest: float = np.inf) -> None:
        timescale = Parameter(
            "timescale",
            "s",
            shortest,
            longest,
            scale=longest / _MARGIN**2,
            contrast=4,
            guess=float(np.sqrt(shortest * longest)) if shortest else None,
            logarithmic=True,
        )
        rms = Parameter("rms", "", 0, 1, scale=1, guess=0.05, percent=True)
        self.parameters = (Parameter.pd(), Parameter.pa(), rms, timescale)

    def polarization(
        self, time: np.ndarray, pd: float, pa: float, rms: float, timescale: float
    ) -> tuple[ArrayLike, ArrayLike]:
        """The mean PD and PA, with the shape of ``time``."""
        return pd + np.zeros_like(time), pa + np.zeros_like(time)

    def for_bins(self, bins: Bins) -> Self:
        """Search time scales from a tenth of a bin to ten times the span."""
        if len(bins) < _FEWEST_BINS:
            raise InsufficientDataError("a walk cannot be fitted to one bin of time")
        spacing, span = resolved_timescales(bins)
        return type(self)(spacing / _MARGIN, span * _MARGIN)

    def frame_angle(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Refused: each event's own noise would turn the frame towards it."""
        raise UnsupportedOperationError(
            "a walk cannot be derotated: its path is estimated from the noisy angles themselves, "
            "so that frame would follow the noise and inflate PD; the mean square of PD is "
            "pd**2 + 2 rms**2"
        )


def resolved_timescales(bins: Bins) -> tuple[float, float]:
    """The median time from one bin to the next, and the span of them all, in seconds."""
    center = bins.center
    spacing = float(np.median(np.diff(center)))
    return spacing, float(np.ptp(center)) + spacing
