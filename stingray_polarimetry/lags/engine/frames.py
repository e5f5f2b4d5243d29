"""Cross sums along two axes of the (q, u) plane: the sky's, or those of the mean PA."""

from dataclasses import dataclass

import numpy as np

from .cuts import ASKED
from .groups import CentredSums


@dataclass
class FrameSums:
    """The sums in one frame. The last axis of four is Re and Im for each of the frame's axes."""

    cross_sum: np.ndarray  # (filter, energy band, 4): Σ z y
    reference_moment: np.ndarray  # (filter, energy band, 2, 2): Σ a² z zᵀ
    event_covariance: np.ndarray  # (energy band, 2, 2): of one event's Stokes parameters
    effective_weight: np.ndarray  # (filter, energy band): Σ w, if the source is steady

    @property
    def noise(self) -> np.ndarray:
        r"""The covariance of the four cross sums, with the shape (filter, energy band, 4, 4).

        Given the arrival times, z is known and only the angles are random. They are independent
        between events, so the covariance is the Kronecker product

        .. math:: N = \Sigma \otimes Z

        of the ``event_covariance`` :math:`\Sigma` and the ``reference_moment`` Z. This holds for
        any light curve and any dead time. See :doc:`/method/estimator`.
        """
        kronecker = np.einsum("eab,feij->feaibj", self.event_covariance, self.reference_moment)
        return kronecker.reshape(*self.cross_sum.shape, 4)

    def of_filters(self, index: np.ndarray) -> "FrameSums":
        """Some of the filters, with NaN where the index is negative."""
        one_or_nan = np.where(index < 0, np.nan, 1)[:, None]
        return FrameSums(
            self.cross_sum[..., index, :, :] * one_or_nan[..., None],
            self.reference_moment[..., index, :, :, :] * one_or_nan[..., None, None],
            self.event_covariance,
            self.effective_weight[index] * one_or_nan,
        )


def rotations(angle: np.ndarray) -> np.ndarray:
    """Matrices that give the parts of (q, u) along and across each angle."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([np.stack([cos, sin], axis=-1), np.stack([-sin, cos], axis=-1)], axis=-2)


class FrameTotals:
    """Adds up runs of segments, after turning each to the frame of its step.

    ``angle`` and ``used`` are by step and energy band. A step that is not used is left out. The
    cross sums and the reference's moments are kept apart for ``n_periods`` periods of time.
    """

    def __init__(
        self, angle: np.ndarray, used: np.ndarray, n_filters: int, n_periods: int = 1
    ) -> None:
        n_bands = angle.shape[1]
        self._used = used
        self._rotations = rotations(angle) * used[..., None, None]
        self._cross_sum = np.zeros((n_periods, n_bands, n_filters, 2, 2))
        self._reference_moment = np.zeros((n_periods, n_bands, n_filters, 2, 2))
        self._y_moments = np.zeros((n_bands, 2, 2))
        self._aa = np.zeros(n_bands)
        self._effective_weight = np.zeros((n_bands, n_filters))

    def add(self, sums: CentredSums, step: np.ndarray, period: np.ndarray | int = 0) -> None:
        """Add some runs, given each one's step and period."""
        rotation = self._rotations[step]
        used = self._used[step]
        period = np.broadcast_to(period, step.shape)
        weights = sums.weights[:, ASKED]
        cross_sum = sums.cross_sum[:, ASKED]
        by_axis = cross_sum.reshape(*cross_sum.shape[:-1], 2, 2)  # q or u, then Re or Im
        np.add.at(self._cross_sum, period, rotation[:, :, None] @ by_axis)
        moment = sums.reference_moment[:, ASKED] * used[..., None, None, None]
        np.add.at(self._reference_moment, period, moment)
        self._y_moments += (rotation @ weights.y_moments @ np.swapaxes(rotation, -1, -2)).sum(0)
        self._aa += (weights.aa * used).sum(axis=0)
        self._effective_weight += (sums.effective_weight[:, ASKED] * used[..., None]).sum(axis=0)

    def sums(self, period: int | slice = 0) -> FrameSums:
        """The totals of one period; or of several, on a first axis."""
        cross_sum = np.moveaxis(self._cross_sum, 1, 2)[period]
        return FrameSums(
            cross_sum=cross_sum.reshape(*cross_sum.shape[:-2], 4),
            reference_moment=np.moveaxis(self._reference_moment, 1, 2)[period],
            event_covariance=self._y_moments / self._aa[:, None, None],
            effective_weight=self._effective_weight.T,
        )
