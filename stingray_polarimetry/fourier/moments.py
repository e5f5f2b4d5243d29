"""Sums over events of z, the filtered reference flux read off at each."""

import numpy as np

from ..stokes import Reals
from ..support.parallel import vector_kernel
from ..support.sums import Sums


class Moments(Sums):
    """With x and y the real and imaginary parts of z."""

    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The sum of z."""
        return self.x + 1j * self.y

    def scatter(self, count: Reals, angle: Reals = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Summed squares of z about its mean, along and across ``angle``."""
        x, y = self.x, self.y
        xx, xy, yy = self.xx - x * x / count, self.xy - x * y / count, self.yy - y * y / count
        along = xx * np.cos(angle) ** 2 + xy * np.sin(2 * angle) + yy * np.sin(angle) ** 2
        return np.maximum(along, 0), np.maximum(xx + yy - along, 0)


@vector_kernel
def add_moments(cell: np.ndarray, z: np.ndarray, out: np.ndarray) -> None:
    """Add each event to the `Moments` of its cell."""
    for i in range(z.size):
        row, x, y = cell[i], z[i].real, z[i].imag
        terms = (x, y, x * x, x * y, y * y)
        for k in range(len(terms)):
            out[row, k] += terms[k]
