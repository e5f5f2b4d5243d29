"""Sort the events into energy bands, fine bins of energy, and the reference band."""

from typing import NamedTuple

import numpy as np

from ...events.columns import Columns
from ...support.parallel import kernel

ASKED = slice(1, -1)  # the user's energy bands, without the two that catch what is outside them
_FINE_STEP = 0.5  # keV
_FINE_BINS = 128  # the last one takes everything above it


class EnergyLabels(NamedTuple):
    """Where each event's energy puts it."""

    band: np.ndarray  # 0 is below all the bands, and the last is above them
    fine_bin: np.ndarray  # a fine bin also ends wherever a band does
    in_reference: np.ndarray


class Cuts(NamedTuple):
    """How events are split and weighted. Empty edges stand for all energies."""

    energy_edges: np.ndarray
    ref_band: np.ndarray
    mu_weighted: bool
    dead_fraction: float = 0.0  # that the reference is to be corrected for

    @property
    def n_bands(self) -> int:
        """The bands that were asked for, and one each below and above them."""
        return max(self.energy_edges.size, 2) + 1

    @property
    def band_of_fine_bin(self) -> np.ndarray:
        """The energy band that each fine bin lies in."""
        lower_edges = np.r_[self.energy_edges, _FINE_STEP * np.arange(_FINE_BINS)]
        band, fine_bin, _ = _label(lower_edges.size, lower_edges, self.energy_edges, self.ref_band)
        bands = np.zeros(self.n_bands + _FINE_BINS, dtype=int)
        bands[fine_bin] = band
        return bands

    def label(self, columns: Columns) -> EnergyLabels:
        """Sort some events by energy."""
        size = columns.q.size
        return EnergyLabels(*_label(size, columns.energy, self.energy_edges, self.ref_band))


@kernel
def _label(
    size: int, energy: np.ndarray, edges: np.ndarray, ref_band: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    band = np.full(size, edges.size == 0, dtype=np.uint8)
    steps = np.zeros(size, dtype=np.uint8)
    in_reference = np.ones(size, dtype=np.uint8)
    for i in range(energy.size):
        steps[i] = min(max(int(energy[i] * (1 / _FINE_STEP)), 0), _FINE_BINS - 1)
    for edge in edges:
        for i in range(size):
            band[i] += energy[i] >= edge
    if ref_band.size:
        low, high = ref_band
        for i in range(size):
            in_reference[i] = (energy[i] >= low) & (energy[i] < high)
    # Both counts rise with energy, so their sum changes at the edges of either.
    return band, band + steps, in_reference
