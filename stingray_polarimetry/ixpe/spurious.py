"""A detector's map of spurious polarisation."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..exceptions import InvalidFileError
from ..support.parallel import kernel
from . import mission

SIDE = 300  # pixels
HALF_WIDTH = 7.5  # mm
PIXELS_PER_MM = 20


@dataclass
class SpuriousMap:
    """q + iu in the detector's frame, by x pixel, y pixel and energy layer."""

    values: np.ndarray
    layers: np.ndarray  # their PI channels
    detector: int | None
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "SpuriousMap":
        try:
            with fits.open(path) as hdus:
                hdu = hdus["MODULATION"]
                values = hdu.data["DETQ_SM"].astype(float) + 1j * hdu.data["DETU_SM"].astype(float)
                layers = hdu.data["PI"][0].astype(float)
                values = values.reshape(SIDE, SIDE, layers.size)
                named = hdu.header.get("DETNAM", hdus[0].header.get("DETNAM"))
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InvalidFileError(
                f"{path} is not a spurious-polarisation map, with DETQ_SM, DETU_SM and PI in "
                f"{SIDE * SIDE:,} rows of a MODULATION table"
            ) from error
        if layers.size < 2 or not (np.diff(layers) > 0).all():
            raise InvalidFileError(f"{path} must have two or more energy layers in rising order")
        by_name = re.match(r"ixpe_d([1-3])_", path.name)
        detector = mission.detector_number(named) or (int(by_name[1]) if by_name else None)
        return cls(values, layers, detector, path)

    def transposed(self) -> "SpuriousMap":
        return SpuriousMap(self.values.swapaxes(0, 1).copy(), self.layers, self.detector)

    def __call__(self, x: np.ndarray, y: np.ndarray, pi: np.ndarray) -> np.ndarray:
        """The term at detector positions in mm and PI channels; NaN off the map."""
        return _look_up(self.values, self.layers, *(np.asarray(v, dtype=float) for v in (x, y, pi)))


@kernel
def _look_up(
    values: np.ndarray, layers: np.ndarray, x: np.ndarray, y: np.ndarray, pi: np.ndarray
) -> np.ndarray:
    """Each event's pixel, interpolated linearly in PI between the energy layers."""
    found = np.full(x.size, complex(math.nan, math.nan))
    for i in range(x.size):
        column = PIXELS_PER_MM * (x[i] + HALF_WIDTH)
        row = PIXELS_PER_MM * (y[i] + HALF_WIDTH)
        if 0 <= column < SIDE and 0 <= row < SIDE:
            # As the mission's pipeline does: extrapolate below the first layer, hold the last.
            channel = min(pi[i], layers[-1])
            below = 0
            while below < layers.size - 2 and channel >= layers[below + 1]:
                below += 1
            share = (channel - layers[below]) / (layers[below + 1] - layers[below])
            pixel = values[int(column), int(row)]
            found[i] = pixel[below] + share * (pixel[below + 1] - pixel[below])
    return found
