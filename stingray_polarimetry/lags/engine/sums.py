"""Sum each event's Stokes parameters against the filtered reference flux, in two frames.

With z the reference read off at an event, the signal is the sum of z y, where y is the event's
weighted q less its mean. That mean is taken in bins of energy within each of the `stretches`, and
then within the `groups`: each good time interval, detector and energy band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import significance, stokes
from ...binned.edges import equal_shares
from ...exceptions import InsufficientDataError
from ...fourier.flux_power import FluxSums
from ...fourier.reference import Filter
from ...fourier.segments import Segments
from . import groups
from .blocks import Stretches, find_stretches
from .groups import Centred, Groups
from .mean_pass import ASKED, Cuts, Survey, survey
from .sum_pass import SecondPass

_PARTS = 4  # of the observation, whose lags are compared
_ODD_SCATTER = 1.15  # y scatters more than the angles do only if they are not a polarimeter's


@dataclass
class Frame:
    """Sums along two axes of the (q, u) plane, by filter (f) and energy band (e)."""

    signal: np.ndarray  # (f, e, 4), and the next, as in `Centred`
    spread: np.ndarray  # (f, e, 2, 2)
    pooled: np.ndarray  # (e, 2, 2): covariance of the events' Stokes parameters
    lever: np.ndarray  # (f, e): what a unit slope adds to the signal, like a sum of weights

    @property
    def noise(self) -> np.ndarray:
        """Covariance of the four sums when only the angles are random."""
        blocks = np.einsum("eab,feij->feaibj", self.pooled, self.spread)
        return blocks.reshape(*self.signal.shape, 4)

    def filters(self, index: np.ndarray) -> "Frame":
        """Some of the filters, with NaN where the index is negative."""
        kept = np.where(index < 0, np.nan, 1)[:, None]
        signal = self.signal[..., index, :, :] * kept[..., None]
        spread = self.spread[..., index, :, :, :] * kept[..., None, None]
        return Frame(signal, spread, self.pooled, self.lever[index] * kept)


@dataclass
class LagSums:
    """Arrays run over energy bands unless they say otherwise."""

    flux: FluxSums
    stretches: Stretches
    sky: Frame  # along q and u
    own: Frame  # along and across the mean at each time, where there is one
    n_events: np.ndarray
    weight: np.ndarray  # the sum of w; NaN if it is lost in the background
    mean: np.ndarray  # (e, 2): q and u over the whole observation
    mean_err: np.ndarray
    pd: np.ndarray  # in the own frame; NaN where there is none
    pd_err: np.ndarray
    angle_err: np.ndarray  # of the own frame, in the (q, u) plane
    kept: np.ndarray  # the share of the lever that has an own frame
    alignment: np.ndarray  # the share of a signal in that frame which survives in the sky's
    parts: Frame  # the own frame's signal and spread, with a first axis for parts of the time


def _rotations(angle: np.ndarray) -> np.ndarray:
    """Matrices that give the parts of (q, u) along and across each angle."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([np.stack([cos, sin], axis=-1), np.stack([-sin, cos], axis=-1)], axis=-2)


class _Totals:
    """Adds up runs of segments, each turned to its ``angle``, into a few slots."""

    def __init__(self, shape: tuple[int, int, int], angle: np.ndarray, used: np.ndarray) -> None:
        self._rotations, self._used = _rotations(angle) * used[..., None, None], used
        n_energy = shape[1]
        self._signal, self._spread = np.zeros((*shape, 2, 2)), np.zeros((*shape, 2, 2))
        self._moments, self._aa = np.zeros((n_energy, 2, 2)), np.zeros(n_energy)
        self._lever = np.zeros(shape[1:])

    def add(self, sums: Centred, piece: np.ndarray, slot: np.ndarray | int = 0) -> None:
        turn, used, totals = self._rotations[piece], self._used[piece], sums.totals[:, ASKED]
        signal, slot = sums.signal[:, ASKED], np.broadcast_to(slot, piece.shape)
        np.add.at(self._signal, slot, turn[:, :, None] @ signal.reshape(*signal.shape[:-1], 2, 2))
        np.add.at(self._spread, slot, sums.spread[:, ASKED] * used[..., None, None, None])
        self._moments += (turn @ totals.moments @ np.swapaxes(turn, -1, -2)).sum(axis=0)
        self._aa += (totals.aa * used).sum(axis=0)
        self._lever += (sums.response[:, ASKED] * used[..., None]).sum(axis=0)

    def frame(self, slot: int | slice = 0) -> Frame:
        signal, spread = (np.moveaxis(part, 1, 2)[slot] for part in (self._signal, self._spread))
        pooled = self._moments / self._aa[:, None, None]
        return Frame(signal.reshape(*signal.shape[:-2], 4), spread, pooled, self._lever.T)


def _runs(*labels: np.ndarray) -> np.ndarray:
    """For each segment, the first of those that share all its labels."""
    new = np.r_[True, np.any([np.diff(label) != 0 for label in labels], axis=0)]
    return np.flatnonzero(new)[np.cumsum(new) - 1]


def _parts_of_time(segments: Segments, cell: np.ndarray) -> np.ndarray:
    """Number the segments, so that each part has about the same sum of the rate squared."""
    lever = np.bincount(cell, segments.net_counts[0]) ** 2 / np.bincount(cell)
    return np.searchsorted(equal_shares(lever, _PARTS), cell, side="right")


def lag_sums(
    segments: Segments, filters: Sequence[Filter], cuts: Cuts, all_pairs: bool, silent: bool
) -> LagSums:
    """Two passes: one for the means, one for the sums."""
    found = survey(segments, cuts)
    _check_reference(found, all_pairs)
    stretches = find_stretches(segments, found)
    second = SecondPass(segments, filters, cuts, found, stretches, all_pairs)
    piece, part, angle = stretches.piece, _parts_of_time(segments, found.cell), stretches.angle
    shape, kept = (angle.shape[1], len(filters)), stretches.kept[stretches.stretch]
    sky = _Totals((1, *shape), np.zeros_like(angle), np.ones_like(kept))
    own, parts = _Totals((1, *shape), angle, kept), _Totals((_PARTS, *shape), angle, kept)
    runs, levers = _runs(segments.interval, piece), np.zeros(angle.shape)

    def merged() -> Iterator[Groups]:
        for sums in groups.whole_runs(second.batches(_runs(runs, part), silent)):
            parts.add(groups.about_means(sums, found.signed), piece[sums.runs], part[sums.runs])
            yield sums.merged(runs)

    whole = groups.whole_runs(merged())
    for sums in groups.pool_faint(whole, piece) if found.signed else whole:
        centred = groups.about_means(sums, found.signed)
        sky.add(centred, piece[sums.runs])
        own.add(centred, piece[sums.runs])
        np.add.at(levers, piece[sums.runs], centred.lever[:, ASKED])
    with np.errstate(divide="ignore", invalid="ignore"):
        return _assemble(found, stretches, second.flux(), levers, sky, own, parts)


def _assemble(
    found: Survey,
    stretches: Stretches,
    flux: FluxSums,
    levers: np.ndarray,
    sky_totals: _Totals,
    own_totals: _Totals,
    parts: _Totals,
) -> LagSums:
    bands, kept = found.bands, stretches.kept[stretches.stretch]
    weight = np.where(stokes.stands_out(bands.w, found.signed * bands.ww), bands.w, np.nan)
    lost = np.where(np.isnan(weight), np.nan, 1)
    levers, sky, own = levers * lost, sky_totals.frame(), own_totals.frame()
    sky.lever, own.lever = sky.lever * lost, own.lever * lost
    shares = levers * kept / np.sum(levers * kept, axis=0)
    if not (found.signed or stretches.several):
        # Only the angles are random, and their own scatter is steadier than that of y.
        plain, turn = bands.covariance, _rotations(stretches.angle[0])
        odd = _exceeds(sky.pooled, _ODD_SCATTER * plain)[:, None, None]
        sky.pooled = np.where(odd, sky.pooled, plain)
        own.pooled = turn @ sky.pooled @ np.swapaxes(turn, -1, -2)
    mean_err = np.sqrt(bands.aa * np.trace(sky.pooled, axis1=1, axis2=2) / 2) / weight
    if stretches.several:
        pd, pd_err, angle_err, aligned = _mean_of_stretches(stretches, shares)
        own.lever = own.lever * aligned
    else:
        pd = np.where(stretches.pd[0] > significance.RADIUS_99 * mean_err, stretches.pd[0], np.nan)
        pd_err, angle_err = mean_err, mean_err / pd
    return LagSums(
        flux=flux,
        stretches=stretches,
        sky=sky,
        own=own,
        n_events=bands.n,
        weight=weight,
        mean=np.column_stack([bands.aq / weight, bands.au / weight]),
        mean_err=mean_err,
        pd=pd,
        pd_err=pd_err,
        angle_err=angle_err,
        kept=np.sum(levers * kept, axis=0) / levers.sum(axis=0),
        alignment=np.abs(np.sum(shares * np.exp(1j * stretches.angle), axis=0)),
        parts=parts.frame(slice(None)),
    )


def _exceeds(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether the first covariance is the larger in any direction."""
    spare = other - one
    return (spare[:, 0, 0] < 0) | (spare[:, 0, 0] * spare[:, 1, 1] < spare[:, 0, 1] ** 2)


def _mean_of_stretches(stretches: Stretches, piece_shares: np.ndarray) -> tuple[np.ndarray, ...]:
    """PD, its error, the frame's error, and the share of a signal that so noisy a frame keeps.

    Noise lengthens each stretch's mean and turns its frame, and averaging removes neither bias.
    """
    shares = np.zeros(stretches.pd.shape)
    np.add.at(shares, stretches.stretch, piece_shares)
    found, errors = (np.where(stretches.kept, v, 1) for v in (stretches.pd, stretches.pd_err))
    errors = errors * stretches.kept
    true = np.sqrt(found**2 - (1 + stretches.turning[:, None]) * errors**2)
    aligned = np.sum(shares * true / found, axis=0)
    pd = np.sum(shares * true**2 / found, axis=0) / aligned
    pd_err, angle_err = (np.linalg.norm(shares * e, axis=0) for e in (errors, errors / true))
    return pd, pd_err, angle_err, aligned


def _check_reference(found: Survey, all_pairs: bool) -> None:
    in_reference, total = found.in_reference, found.cells.sum(axis=(0, 1))
    if found.signed and not (stokes.stands_out(total.w, total.ww) and in_reference.min() >= 0):
        raise InsufficientDataError(
            "the source is lost in its background; check the regions, the scale and ref_band"
        )
    if not in_reference.any():
        raise InsufficientDataError("no event of a whole segment lies in ref_band")
    if np.count_nonzero(in_reference) == 1 and not all_pairs:
        raise InsufficientDataError(
            "these events are from only one detector, and pairs='cross' needs two; use pairs='all'"
        )
