"""Sums over events of z, the filtered reference flux read off at each."""

import numpy as np

from ..stokes import Reals
from ..support import simd
from ..support.parallel import vector_kernel
from ..support.sums import Sums


class Moments(Sums):
    """With x and y the real and imaginary parts of z, and s an event's sign."""

    x: np.ndarray  # these two take s, and the rest s²
    y: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    ss_x: np.ndarray
    ss_y: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The sum of s z."""
        return self.x + 1j * self.y

    def weighted(self, weights: np.ndarray) -> "Moments":
        """Add up the classes of events on the last axis, once for each row of ``weights``."""
        linear = weights @ self.array[..., :2]
        squared = weights**2 @ self.array[..., 2:]
        return Moments(np.concatenate([linear, squared], axis=-1))

    def scatter(
        self, net: Reals, variance: Reals, angle: Reals = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        r"""The summed squares of z about its mean, along and across ``angle``.

        For the ``net`` count :math:`\sum s` and its ``variance`` :math:`\sum s^2`, the first is

        .. math:: \sum s^2 \left[ \mathrm{Re}\, (z - \bar{z}) \, e^{-i \, \mathrm{angle}} \right]^2

        with :math:`\bar{z} = \sum s z / \sum s`. The second takes the imaginary part.
        """
        x = self.x / net
        y = self.y / net
        xx = self.xx - 2 * x * self.ss_x + x * x * variance
        xy = self.xy - x * self.ss_y - y * self.ss_x + x * y * variance
        yy = self.yy - 2 * y * self.ss_y + y * y * variance
        along = xx * np.cos(angle) ** 2 + xy * np.sin(2 * angle) + yy * np.sin(angle) ** 2
        return np.maximum(along, 0), np.maximum(xx + yy - along, 0)


@vector_kernel
def add_moments(
    starts: np.ndarray, label: np.ndarray, z: np.ndarray, sign: np.ndarray, out: np.ndarray
) -> None:
    """Add the events from each of ``starts`` to the next to the `Moments` of their ``label``."""
    for series in range(label.size):
        sum_x = sum_y = xx = xy = yy = ss_x = ss_y = 0.0
        for i in range(np.uint64(starts[series]), np.uint64(starts[series + 1])):
            s = sign[i]
            x, y = s * z[i].real, s * z[i].imag
            sum_x += x
            sum_y += y
            xx += x * x
            xy += x * y
            yy += y * y
            ss_x += s * x
            ss_y += s * y
        totals = (sum_x, sum_y, xx, xy, yy, ss_x, ss_y)
        simd.add_scaled(out, label[series] * out.shape[1], 1.0, totals)
