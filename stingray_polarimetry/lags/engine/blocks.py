"""Blocks of time with one mean polarisation each, which may turn steadily.

PD varies along the mean polarisation of the moment, and PA across it, so their sums are taken in a
frame that follows the mean PA. Angles here are those in the (q, u) plane, which are twice the PA.
"""

from dataclasses import dataclass

import numpy as np

from ... import significance, stokes
from ...binned.blocks import find_blocks
from ...fourier.segments import Segments
from .cuts import ASKED
from .mean_pass import Means, MeanSums

FALSE_ALARM = 0.01  # the chance that a steady source is split into blocks
_TRIAL_TURNS = np.linspace(-np.pi, np.pi, 61)  # over a block: up to 90 degrees of PA either way
_STEP = np.radians(6)  # steps this coarse lose under 0.1% of an amplitude
_WORTH_TURNING = 2.0  # in χ²: the price of one more parameter, by Akaike's criterion


@dataclass
class MeanBlocks:
    """The mean polarisation against time."""

    log_p: float  # of the hypothesis that it never changes
    edges: np.ndarray  # (block + 1), in seconds
    sums: MeanSums  # (block), in the sky's frame
    turning: np.ndarray  # (block): whether its PA turns
    pd: np.ndarray  # (block, energy band), once any turn is taken out
    pd_err: np.ndarray
    step_of_segment: np.ndarray
    block_of_step: np.ndarray
    angle: np.ndarray  # (step, energy band): the direction of the mean
    mean_qu: np.ndarray  # (step, fine bin, 2): q and u in the sky's frame

    @property
    def mean_changes(self) -> bool:
        """Whether there are several blocks."""
        return self.turning.size > 1

    @property
    def pd_detected(self) -> np.ndarray:
        """(block, energy band): where the mean has a direction for PD and PA to refer to."""
        if not self.mean_changes:  # a single block is judged later, on the events' own scatter
            return np.ones(self.pd.shape, dtype=bool)
        return self.pd > significance.RADIUS_99 * self.pd_err


def _steady_turn(time: np.ndarray, polarized: np.ndarray, variance: float) -> np.ndarray:
    r"""Each cell's angle in the steady turn that fits one block best; zero if none is needed.

    A turn by :math:`\Theta` is judged by the significance of the mean that it leaves,

    .. math:: \chi^2(\Theta) = \left| \sum_j P_j e^{-i \Theta x_j} \right|^2 / V

    where :math:`P_j` is cell j's ``polarized`` sum, :math:`x_j` runs from -1/2 to 1/2 with its
    ``time``, and V is the ``variance`` of the real part of the whole sum.
    """
    if time.size < 2 or not variance > 0:
        return np.zeros(time.size)
    progress = (time - time[0]) / (time[-1] - time[0]) - 0.5
    chi2 = np.abs(np.exp(-1j * np.outer(_TRIAL_TURNS, progress)) @ polarized) ** 2 / variance
    chi2_without = abs(polarized.sum()) ** 2 / variance
    if chi2.max() > chi2_without + _WORTH_TURNING:
        return _TRIAL_TURNS[chi2.argmax()] * progress
    return np.zeros(time.size)


def _turn_of_cells(
    segments: Segments, means: Means, cells: MeanSums, block_of_cell: np.ndarray
) -> np.ndarray:
    """Each cell's angle within its block, rounded to whole steps."""
    turn = np.zeros(block_of_cell.size)
    n_blocks = block_of_cell[-1] + 1
    if n_blocks == 1:
        return turn
    counts = np.maximum(segments.net_counts[0], 1e-9)
    elapsed = segments.start - segments.start[0]
    cell = means.cell_of_segment
    time = np.bincount(cell, counts * elapsed) / np.bincount(cell, counts)
    for block in range(n_blocks):
        own = block_of_cell == block
        turn[own] = _steady_turn(time[own], cells.polarized[own], 2 * cells.aa[own].sum())
    return _STEP * np.round(turn / _STEP)


def _over_weight(total: np.ndarray, sums: MeanSums, has_background: bool) -> np.ndarray:
    """A sum divided by Σ w; NaN where there are no net counts to divide by."""
    known = stokes.net_counts_detected(sums.w, sums.ww) if has_background else sums.w > 0
    return np.where(known, total / np.where(known, sums.w, 1), np.nan)


def find_mean_blocks(segments: Segments, means: Means) -> MeanBlocks:
    """Split the time wherever the mean polarisation of the user's energy bands changes."""
    in_asked_band = means.in_band[:, ASKED]  # (fine bin, energy band)

    # 1. Bayesian blocks of the cells, and a steady turn within each block.
    cells = MeanSums(np.einsum("tlk,l->tk", means.sums.array, in_asked_band.sum(axis=1)))
    partition = find_blocks(cells.w, cells.polarized, 2 * cells.aa, FALSE_ALARM)
    block_starts = partition.starts
    block_of_cell = np.searchsorted(block_starts, np.arange(cells.w.size), side="right") - 1
    turn = _turn_of_cells(segments, means, cells, block_of_cell)
    step_starts = np.flatnonzero(np.r_[True, (np.diff(turn) != 0) | (np.diff(block_of_cell) != 0)])
    block_of_step = block_of_cell[step_starts]
    turn_of_step = turn[step_starts, None]

    # 2. Each block's mean in fine bins of energy, with the turn taken out.
    # A fine bin that the source does not reach takes the mean of all energies.
    fine = means.sums.runs(block_starts)
    derotated = np.add.reduceat(means.sums.polarized * np.exp(-1j * turn[:, None]), block_starts)
    fine_mean = _over_weight(derotated, fine, means.has_background)
    overall = _over_weight(derotated.sum(axis=1), fine.sum(axis=1), means.has_background)
    fine_mean = np.where(np.isnan(fine_mean), np.nan_to_num(overall)[:, None], fine_mean)

    # 3. The same in the user's bands, which sets the direction of PD.
    bands = MeanSums(np.einsum("slk,le->sek", fine.array, in_asked_band))
    band_mean = _over_weight(derotated @ in_asked_band, bands, means.has_background)

    # 4. Put each step's turn back in.
    sky_mean = fine_mean[block_of_step] * np.exp(1j * turn_of_step)
    start_times = segments.start[np.searchsorted(means.cell_of_segment, block_starts)]
    return MeanBlocks(
        log_p=partition.log_p,
        edges=np.r_[start_times, segments.start[-1] + segments.length],
        sums=cells.runs(block_starts),
        turning=np.add.reduceat(np.abs(turn), block_starts) > 0,
        pd=np.abs(band_mean),
        pd_err=_over_weight(np.sqrt(2 * bands.aa), bands, means.has_background),
        step_of_segment=np.searchsorted(step_starts, means.cell_of_segment, side="right") - 1,
        block_of_step=block_of_step,
        angle=np.nan_to_num(np.angle(band_mean))[block_of_step] + turn_of_step,
        mean_qu=np.stack([sky_mean.real, sky_mean.imag], axis=-1),
    )
