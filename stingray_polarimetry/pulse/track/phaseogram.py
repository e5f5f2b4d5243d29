"""The pulse against phase and time, before and after tracking."""

from typing import NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes

from ...phasors.sums import Sums, in_stretches

_Z_SQUARED_PER_ROW = 8
_FEWEST_ROWS = 24
_MOST_ROWS = 128


class Phaseogram(NamedTuple):
    """The harmonics' amplitudes in equal rows of time: (harmonic, row). Empty rows are zero."""

    edges: np.ndarray  # in seconds
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, sums: Sums, offset: np.ndarray, n_harmonics: int, gti: np.ndarray) -> Self:
        """With as many rows as the pulse can be seen in."""
        tracked = sums.shifted(offset)
        z_squared = tracked.z_squared()[:n_harmonics].sum()
        n_rows = int(np.clip(z_squared / _Z_SQUARED_PER_ROW, _FEWEST_ROWS, _MOST_ROWS))
        length = -(-sums.time.size // n_rows)

        def in_rows(values: np.ndarray) -> np.ndarray:
            return in_stretches(values[:n_harmonics], length).sum(axis=-1)

        variance = in_rows(sums.variance)
        # Rows with few events are faded, or their noise would be the brightest thing drawn.
        variance = np.maximum(variance, max(variance.mean() / 2, 1))
        blocks = np.minimum(length * np.arange(variance.shape[1] + 1), sums.time.size)
        edges = gti[0, 0] + np.ptp(gti) * blocks / sums.time.size
        return cls(edges, in_rows(sums.phasors) / variance, in_rows(tracked.phasors) / variance)

    def draw(self, ax: Axes, tracked: bool) -> None:
        """Two cycles of the flux, brighter where it is higher, against kiloseconds elapsed."""
        phase = np.linspace(0, 2, 129)
        harmonics = np.arange(1, len(self.after) + 1)
        waves = np.exp(-2j * np.pi * np.outer((phase[1:] + phase[:-1]) / 2, harmonics))
        amplitudes = self.after if tracked else self.before
        flux = np.where(amplitudes.any(axis=0), (waves @ amplitudes).real, np.nan)
        scale = np.percentile(np.abs(waves @ self.after), 97)
        elapsed = (self.edges - self.edges[0]) / 1000
        ax.pcolormesh(elapsed, phase, flux, cmap="magma", vmin=-scale, vmax=scale, rasterized=True)
        ax.set_ylabel(f"Phase {'after' if tracked else 'before'} (cycles)")
