r"""Up to four bands on one coarse grid in time, so that an event reads all their z at once.

Each band is shifted down by its middle frequency m, which leaves a slow envelope. For the
amplitudes :math:`A_k`, and an event in the time bin b of a segment's n,

.. math::

    z = \sum_k A_k e^{2 \pi i k b / n} = e^{2 \pi i m b / n} \sum_p \phi(b M / n - p) \, E_p,
    \qquad E_p = \sum_k \frac{A_k}{\hat\phi((k - m) / M)} e^{2 \pi i (k - m) p / M}

The envelope E is one inverse FFT of M points, at least 1.45 for each frequency of the widest band.
:math:`\phi` is the `Window` and :math:`\hat\phi` its transform. The window is real and the same for
all four bands, so their envelopes lie side by side, and each instruction works on all of them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..support import lanes
from ..support.lanes import LANES
from ..support.parallel import chunks, vector_kernel
from .interpolation import Spacing, Window
from .lane_fft import LaneFFT, lane_fft_cost
from .segments import Segments
from .transforms import read_off_costs

# Each interpolates to about 1e-11. Fewer taps need more points, which only narrow bands can afford.
FEWEST_TAPS = 10
MOST_TAPS = 16
_WINDOWS = Window(FEWEST_TAPS, 5.0), Window(12, 2.2), Window(MOST_TAPS, 1.45)

# Rough costs in nanoseconds. They set only the choice of method, not the answer.
BANK_COST = 7.0  # one event's z and sums in all of a bank's bands, with the fewest taps
_TAP_COST = 0.35  # each tap beyond those
_POINT_COST = 4.0  # filling one point of a grid
_SUMS_COST = 2.0  # one event's sums in a band that is read off alone

_BLOCK_POINTS = 1 << 15  # that are filled at once, to stay in the cache
_MOST_POINTS = 1 << 20  # in the grids of one segment


class Taps(NamedTuple):
    r"""What a kernel needs to turn a bank's envelopes into z.

    The carrier :math:`e^{2 \pi i m b / n}` is a product from two short tables, which stay in the
    cache. The lowest ``shift`` bits of b index the fine one, and the rest the coarse one.
    """

    spacing: Spacing
    window: np.ndarray  # (index of the bin's distance past its point, tap)
    shift: int
    coarse: np.ndarray  # (index, lane)
    fine: np.ndarray


class _Grid(NamedTuple):
    cost: float  # of one segment, in nanoseconds
    size: int
    window: Window


class FilterBank:
    """The bands with some ``indices`` among all the ``bands``. Each has one lane, in that order."""

    def __init__(
        self, n_bins: int, bands: Sequence[range], indices: list[int], grid: _Grid
    ) -> None:
        self.indices = indices
        own = [bands[index] for index in indices]
        self.highest = max(band.stop for band in own) - 1  # of all their frequencies
        self._widths = np.array([len(band) for band in own])
        widest = self._widths.max()
        _, self._size, window = grid
        self._margins = window.taps // 2 - 1, window.taps // 2
        self._fft = LaneFFT(self._size)
        offsets = np.arange(widest) - widest // 2  # k - m
        self._places = self._fft.places[offsets] + self._margins[0]
        self._gains = window.gains(offsets / self._size)

        middles = np.zeros(LANES, dtype=np.int64)
        middles[: len(own)] = [band.start + len(band) // 2 for band in own]

        def carriers(bins: np.ndarray) -> np.ndarray:
            table = lanes.empty(bins.size)
            table[...] = np.exp(2j * np.pi * (np.outer(bins, middles) % n_bins / n_bins))
            return table

        spacing = Spacing.of(n_bins, self._size)
        shift = n_bins.bit_length() // 2
        self.taps = Taps(
            spacing=spacing,
            window=window.at(window.distances(spacing)),
            shift=shift,
            coarse=carriers(np.arange(0, n_bins, 1 << shift)),
            fine=carriers(np.arange(1 << shift)),
        )

    def envelopes(
        self, amplitudes: np.ndarray, firsts: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a few segments at a time, and their E as (segment, series, point, lane).

        ``amplitudes`` are by segment, series and frequency, and the bands begin at ``firsts`` on
        the last axis. The points lie between margins that repeat the segment's other end, so that
        an event's taps begin at the index of its point. They are good until the next yield.
        """
        n_segments, n_series, _ = amplitudes.shape
        size = self._size
        before, after = self._margins
        at_once = min(max(_BLOCK_POINTS // (n_series * size), 1), n_segments)
        room = lanes.empty(at_once, n_series, before + size + after)
        for which in chunks(0, n_segments, at_once):
            wrapped = room[: which.stop - which.start]
            rows = wrapped.reshape(-1, *wrapped.shape[2:])
            _shift_down(amplitudes[which], firsts, self._widths, self._places, self._gains, wrapped)
            self._fft.inverse(rows, before)
            rows[:, :before] = rows[:, size : size + before]
            rows[:, -after:] = rows[:, before : before + after]
            yield which, wrapped


def filter_banks(segments: Segments, bands: Sequence[range], n_series: int) -> list[FilterBank]:
    """Share bands of like width among banks, but for those that are quicker to read off alone.

    Each segment has ``n_series`` references.
    """
    n_events = segments.n_events / segments.m
    order = sorted(range(len(bands)), key=lambda index: len(bands[index]))
    # For each number of the narrowest bands: their least cost, and the banks that give it.
    best: list[tuple[float, list[tuple[list[int], _Grid]]]] = [(0.0, [])]
    for count, index in enumerate(order, start=1):
        width = len(bands[index])
        alone = min(read_off_costs(segments, width, n_series).values()) + _SUMS_COST * n_events
        options = [(best[-1][0] + alone, best[-1][1])]
        if count > 1 and (grid := _best_grid(segments, width, n_series)):
            for first in range(max(count - LANES, 0), count - 1):
                cost, banks = best[first]
                options.append((cost + grid.cost, [*banks, (order[first:count], grid)]))
        best.append(min(options, key=lambda option: option[0]))
    return [FilterBank(segments.n_bins, bands, *bank) for bank in best[-1][1]]


def _best_grid(segments: Segments, n_freq: int, n_series: int) -> _Grid | None:
    """For a bank whose widest band has so many frequencies; None if no grid will do."""
    n_events = segments.n_events / segments.m
    grids = []
    for window in _WINDOWS:
        per_event = BANK_COST + _TAP_COST * (window.taps - FEWEST_TAPS)
        fewest = max(window.taps, window.oversampling * n_freq)
        for size in window.sizes(segments.n_bins, n_freq):
            if fewest <= size <= _MOST_POINTS // n_series:
                cost = n_series * (lane_fft_cost(size) + _POINT_COST * size) + per_event * n_events
                grids.append(_Grid(cost, size, window))
    return min(grids, default=None)


@vector_kernel
def _shift_down(
    amplitudes: np.ndarray,
    firsts: np.ndarray,
    widths: np.ndarray,
    places: np.ndarray,
    gains: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put each band's middle at frequency zero of its lane, and undo the window's roll-off."""
    for s in range(out.shape[0]):
        for row in range(out.shape[1]):
            out[s, row] = 0
            for j in range(places.size):
                place = np.uint64(places[j])
                for lane in range(widths.size):
                    k = j - places.size // 2 + widths[lane] // 2
                    if 0 <= k < widths[lane]:
                        one = amplitudes[s, row, np.uint64(firsts[lane] + k)]
                        out[s, row, place, lane] = complex(gains[j] * one.real, gains[j] * one.imag)
