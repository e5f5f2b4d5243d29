"""Stretches of time with one mean polarisation each, which may turn steadily.

PD and PA vary along and across the mean at that time, so their sums are taken in a frame that
follows it. Angles here are those in the (q, u) plane: twice PA.
"""

from dataclasses import dataclass

import numpy as np

from ... import significance, stokes
from ...binned.blocks import find_blocks
from ...fourier.segments import Segments
from .mean_pass import ASKED, Cells, Survey

FALSE_ALARM = 0.01
_TURNS = np.linspace(-np.pi, np.pi, 61)  # tried over a stretch: up to 90 degrees of PA either way
_STEP = np.radians(6)  # within a piece of constant angle, which loses under 0.1% of an amplitude
_WORTH_TURNING = 2.0  # in χ²: the price of one more parameter, by Akaike's criterion


@dataclass
class Stretches:
    """Arrays by stretch (s), by piece of constant angle (p), and by energy band (e)."""

    log_p: float  # that the mean never changes
    edges: np.ndarray  # (s + 1), in seconds
    sums: Cells  # (s), in the sky's frame
    piece: np.ndarray  # of each segment
    stretch: np.ndarray  # (p)
    angle: np.ndarray  # (p, e): the mean's direction
    means: np.ndarray  # (p, energy level, 2): q and u in the sky's frame
    turning: np.ndarray  # (s)
    pd: np.ndarray  # (s, e), in the turning frame
    pd_err: np.ndarray  # (s, e)

    @property
    def several(self) -> bool:
        """Whether the mean was found to change."""
        return self.turning.size > 1

    @property
    def kept(self) -> np.ndarray:
        """(s, e): those that have a direction. A single one is judged later, on its own scatter."""
        return (self.pd > significance.RADIUS_99 * self.pd_err) | (not self.several)


def _steady_turn(time: np.ndarray, total: np.ndarray, variance: float) -> np.ndarray:
    """Each cell's angle in the steady turn that gives the longest mean; zero if none is needed."""
    if time.size < 2 or not variance > 0:
        return np.zeros(time.size)
    progress = (time - time[0]) / (time[-1] - time[0]) - 0.5
    chi2 = np.abs(np.exp(-1j * np.outer(_TURNS, progress)) @ total) ** 2 / variance
    best = chi2.argmax()
    return (
        _TURNS[best] * progress * (chi2[best] > abs(total.sum()) ** 2 / variance + _WORTH_TURNING)
    )


def _ratio(total: np.ndarray, sums: Cells, signed: bool) -> np.ndarray:
    """A mean, or NaN where there is no weight clear of the background."""
    known = stokes.stands_out(sums.w, signed * sums.ww)
    return np.where(known, total / np.where(known, sums.w, 1), np.nan)


def find_stretches(segments: Segments, found: Survey) -> Stretches:
    """Blocks of the events in the energy bands that were asked for."""
    in_time = Cells(np.einsum("tlk,l->tk", found.cells.array, found.in_band[:, ASKED].sum(axis=1)))
    blocks = find_blocks(in_time.w, in_time.total, 2 * in_time.aa, FALSE_ALARM)
    starts, counts = blocks.starts, np.maximum(segments.net_counts[0], 1e-9)
    stretch = np.searchsorted(starts, np.arange(in_time.w.size), side="right") - 1
    since = segments.start - segments.start[0]
    time = np.bincount(found.cell, counts * since) / np.bincount(found.cell, counts)
    turn = np.zeros(time.size)
    for own in (stretch == index for index in range(starts.size) if starts.size > 1):
        turn[own] = _steady_turn(time[own], in_time.total[own], 2 * in_time.aa[own].sum())
    turn = _STEP * np.round(turn / _STEP)
    first = np.flatnonzero(np.r_[True, (np.diff(turn) != 0) | (np.diff(stretch) != 0)])

    levels = found.cells.runs(starts)
    turned = np.add.reduceat(found.cells.total * np.exp(-1j * turn[:, None]), starts)
    means = _ratio(turned, levels, found.signed)
    overall = np.nan_to_num(_ratio(turned.sum(axis=1), levels.sum(axis=1), found.signed))
    means = np.where(np.isnan(means), overall[:, None], means)
    means = means[stretch[first]] * np.exp(1j * turn[first, None])
    bands = Cells(np.einsum("slk,le->sek", levels.array, found.in_band[:, ASKED]))
    own_mean = _ratio(turned @ found.in_band[:, ASKED], bands, found.signed)
    times = segments.start[np.searchsorted(found.cell, starts)]
    return Stretches(
        log_p=blocks.log_p,
        edges=np.r_[times, segments.start[-1] + segments.length],
        sums=in_time.runs(starts),
        piece=np.searchsorted(first, found.cell, side="right") - 1,
        stretch=stretch[first],
        angle=np.nan_to_num(np.angle(own_mean))[stretch[first]] + turn[first, None],
        means=np.stack([means.real, means.imag], axis=-1),
        turning=np.add.reduceat(np.abs(turn), starts) > 0,
        pd=np.abs(own_mean),
        pd_err=_ratio(np.sqrt(2 * bands.aa), bands, found.signed),
    )
