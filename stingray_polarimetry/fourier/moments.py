"""Sums over events of z, the filtered reference flux read off at each."""

import numpy as np

from ..stokes import Reals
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

    def scatter(
        self, net: Reals, variance: Reals, angle: Reals = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Summed squares of z about its mean, along and across ``angle``, given Σ s and Σ s²."""
        x, y = self.x / net, self.y / net
        xx = self.xx - 2 * x * self.ss_x + x * x * variance
        xy = self.xy - x * self.ss_y - y * self.ss_x + x * y * variance
        yy = self.yy - 2 * y * self.ss_y + y * y * variance
        along = xx * np.cos(angle) ** 2 + xy * np.sin(2 * angle) + yy * np.sin(angle) ** 2
        return np.maximum(along, 0), np.maximum(xx + yy - along, 0)


@vector_kernel
def add_moments(cell: np.ndarray, z: np.ndarray, sign: np.ndarray, out: np.ndarray) -> None:
    """Fill the `Moments` of each cell. Empty signs count as ones."""
    for i in range(sign.size):
        row, s, x, y = cell[i], sign[i], sign[i] * z[i].real, sign[i] * z[i].imag
        signed = (x, y, x * x, x * y, y * y, s * x, s * y)
        for k in range(len(signed)):
            out[row, k] += signed[k]
    if sign.size:
        return
    differing = 0
    for i in range(z.size):
        differing += cell[i] != cell[0]
    for i in range(z.size if differing else 0):
        row, x, y = cell[i], z[i].real, z[i].imag
        terms = (x, y, x * x, x * y, y * y)
        for k in range(len(terms)):
            out[row, k] += terms[k]
    if z.size and not differing:  # the usual case, whose sums can stay in registers
        sum_x = sum_y = xx = xy = yy = 0.0
        for i in range(z.size):
            x, y = z[i].real, z[i].imag
            sum_x, sum_y, xx, xy, yy = sum_x + x, sum_y + y, xx + x * x, xy + x * y, yy + y * y
        out[cell[0], :5] += np.array([sum_x, sum_y, xx, xy, yy])
    out[:, 5:] = out[:, :2]
