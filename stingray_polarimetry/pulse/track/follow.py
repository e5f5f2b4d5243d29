"""From the sums to a smooth track, and the verdict on whether it beats the ephemeris."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import gti as gtis
from ...phasors.sums import N_GROUPS, Sums, in_stretches, strongest_harmonics
from .path import Path, acquire, best_path
from .smoothing import Offsets, Smoother
from .template import Template

_KNOTS_PER_STRETCH = 4
_MOST_KNOTS = 4096
_ITERATIONS = 6
_LARGEST_ERROR = 0.06  # cycles, at Z² = 7: a stretch with a larger one may be showing only noise
_MOST_GAPS = 100
SURE_COUNT = 9.0  # the Δχ² by which one count of the cycles in a gap must beat the next
_RED_NOISE = 1.3  # times Poisson's power
_LEAST_GAIN = 12.0  # in Z², which noise seldom gives
_LEAST_RELATIVE_GAIN = 0.01  # in Z², as from an rms drift of 0.016 cycles
_GAIN_SIGMA = 2.5
_FALSE_PULSE = 1e-3
_GOOD_ENOUGH = 0.95


class Track(NamedTuple):
    """A spline through the offsets."""

    coefficients: np.ndarray
    stiffness: float
    offset: np.ndarray  # its value at each block
    measured: Offsets  # each block's own offset, with no weight if it is empty
    clear: np.ndarray  # the blocks of the stretches that show the pulse clearly


class Verdict(NamedTuple):
    """What `follow` finds."""

    track: Track | None  # None where there is no pulse
    smoother: Smoother
    followed: bool
    n_harmonics: int
    z_squared: float
    z_squared_before: float
    doubtful_gaps: np.ndarray  # (gap, start and stop)
    slip: float  # the cycles that could be lost in them: a half, for two peaks that are alike

    def offset_at(self, time: np.ndarray) -> np.ndarray:
        """The track's offsets."""
        if self.track is None:
            return np.zeros(time.size)
        return self.smoother.basis_at(time) @ self.track.coefficients

    def applied(self, time: np.ndarray) -> np.ndarray:
        """What is added to the ephemeris: the track's offsets if it is followed, or else none."""
        return self.offset_at(time) if self.followed else np.zeros(time.size)


class _Attempt(NamedTuple):
    """The track that one path leads to."""

    track: Track
    smoother: Smoother
    slip: float
    noise: np.ndarray  # of each harmonic
    held_out: np.ndarray  # each harmonic's Z² in events that the track was not fitted to
    merit: float


def follow(grouped: Sums, reach: float, gti: np.ndarray) -> Verdict:
    """Track the pulse, and keep the track if it sharpens events that it was not fitted to."""
    sums = grouped.of_groups()
    best = _best_attempt(grouped, reach, gti)
    before = sums.z_squared()
    # Each slope of each harmonic that started a path is a trial, and the path's bends are more.
    trials = 20 * (1 + 2 * reach * sums.time.size)
    n_harmonics, log_p = strongest_harmonics(best.held_out / best.noise)
    followed = log_p < math.log(_FALSE_PULSE / trials) and _gains(sums, best, n_harmonics)

    track = None
    if followed:
        track = best.track
        after = best.held_out
        gaps = _doubtful_gaps(best.smoother, track, best.slip)
    else:
        after = before
        gaps = np.empty((0, 2))
        n_harmonics, log_p = strongest_harmonics(before / sums.noise())
        if log_p < math.log(_FALSE_PULSE):
            still = Path(np.zeros(sums.time.size), length=sums.time.size, score=0)
            track = _settle(sums, best.smoother, still, best.slip)
    return Verdict(
        track=track,
        smoother=best.smoother,
        followed=followed,
        n_harmonics=n_harmonics,
        z_squared=float(after[:n_harmonics].sum()),
        z_squared_before=float(before[:n_harmonics].sum()),
        doubtful_gaps=gaps,
        slip=best.slip,
    )


def _gains(sums: Sums, attempt: _Attempt, n_harmonics: int) -> bool:
    r"""Whether the track raises Z² by enough to matter, and by more than chance would.

    Offsets δ turn the noise too, most of all where the pulse has faded. By chance, that changes
    the Z² of a good ephemeris with a variance of

    .. math:: 4 \sum_h Z_h^2 \, \big\langle |e^{2 \pi i h \delta} - 1|^2 \big\rangle
    """
    before = (sums.z_squared() / attempt.noise)[:n_harmonics]
    gain = np.sum((attempt.held_out / attempt.noise)[:n_harmonics] - before)
    turned = 4 * np.sin(np.pi * sums.harmonics[:n_harmonics] * attempt.track.offset) ** 2
    error = 2 * np.sqrt(before @ np.average(turned, axis=1, weights=sums.variance[0]))
    return bool(gain > max(_LEAST_RELATIVE_GAIN * before.sum(), _GAIN_SIGMA * error, _LEAST_GAIN))


def _best_attempt(grouped: Sums, reach: float, gti: np.ndarray) -> _Attempt:
    """Try the paths in turn, until one leads to a track that leaves little to gain."""
    sums = grouped.of_groups()
    paths = acquire(sums, reach)
    attempts = []
    ceiling = max(_merit(sums.shifted(path.offset).z_squared()) for path in paths)
    for path in paths:
        attempts.append(_attempt(grouped, path, reach, gti))
        if attempts[-1].merit > _GOOD_ENOUGH * ceiling:
            break
    return max(attempts, key=lambda attempt: attempt.merit)


def _merit(z_squared: np.ndarray) -> float:
    """The H statistic (de Jager et al. 1989), which needs no choice of the number of harmonics."""
    return float(np.max(np.cumsum(z_squared) - 4 * np.arange(z_squared.size)))


def _attempt(grouped: Sums, path: Path, reach: float, gti: np.ndarray) -> _Attempt:
    """Smooth a path. Then fold each part of the events on a track found afresh from the rest."""
    sums = grouped.of_groups()
    smoother = _smoother_for(sums, path.length, gti)
    slip = _slip(sums.shifted(path.offset), path.length)
    track = _settle(sums, smoother, path, slip)
    tracked = sums.shifted(track.offset)
    template = Template.of(tracked)

    phasors = np.zeros_like(sums.phasors)
    for others, own in _splits(grouped, template):
        if others.variance.any():
            start = best_path(others, template, path.length, reach)
            theirs = _settle(others, smoother, start, slip, template, track.stiffness)
            phasors += own.shifted(theirs.offset).phasors
    held_out = Sums(phasors, sums.variance, sums.time).z_squared()
    # The parts' tracks may have found the pulse where the whole's did not.
    if _merit(held_out) > _merit(tracked.z_squared()):
        held_out = tracked.z_squared()
    return _Attempt(track, smoother, slip, template.noise, held_out, _merit(held_out))


def _smoother_for(sums: Sums, length: int, gti: np.ndarray) -> Smoother:
    """Knots close enough for any bend that the path could take, and for finer ones besides."""
    n_blocks = sums.time.size
    wanted = max(_KNOTS_PER_STRETCH * n_blocks / length, 128 * np.ptp(gti) / gtis.exposure(gti))
    return Smoother(sums.time, gti[0, 0], gti[-1, 1], int(min(wanted, n_blocks, _MOST_KNOTS)))


def _splits(grouped: Sums, template: Template) -> Iterator[tuple[Sums, Sums]]:
    """Pairs of the events to fit a track to and those to judge it by.

    Detectors have independent Poisson noise, but share the source's red noise, which a track would
    sharpen into a pulse. Where there is any, every third block is held out instead.
    """
    power = np.abs(template.amplitudes) ** 2
    is_red = power @ template.noise > _RED_NOISE * power.sum()
    sums = grouped.of_groups()
    for group in range(N_GROUPS):
        if is_red:
            own = np.cumsum(sums.variance[0] > 0) % N_GROUPS == group
            yield sums.of_blocks(~own), sums.of_blocks(own)
        else:
            own = np.arange(N_GROUPS) == group
            yield grouped.of_groups(~own), grouped.of_groups(own)


def _settle(
    sums: Sums,
    smoother: Smoother,
    path: Path,
    slip: float,
    template: Template | None = None,
    stiffness: float | None = None,
) -> Track:
    """From a rough offset, measure each block against the pulse, smooth, and repeat.

    The template and the stiffness are found afresh each time, unless they are given. The first
    rounds use only the stretches with a clear pulse, since elsewhere the rough offset is noise.
    """
    offset = path.offset
    chosen = stiffness
    for iteration in range(_ITERATIONS):
        shifted = sums.shifted(offset)
        residual, weight = (template or Template.of(shifted)).residuals(shifted)
        measured = Offsets(sums.time, offset + residual, weight)
        if iteration < 2:
            clear = _clear_blocks(weight, path.length)
            measured = measured._replace(weight=weight * clear)
            measured = _connected(smoother, measured, slip, stiffness)
        if iteration % 2 == 0:
            chosen = stiffness
        coefficients, chosen = smoother.fit(measured.value, measured.weight, chosen)
        offset = smoother.basis @ coefficients
    assert chosen is not None
    # A template that is found afresh leaves the zero of the offsets free: make their mean zero.
    mean = 0 if template else np.average(offset, weights=weight)
    measured = measured._replace(value=measured.value - mean)
    return Track(coefficients - mean, chosen, offset - mean, measured, clear & (weight > 0))


def _clear_blocks(weight: np.ndarray, length: int) -> np.ndarray:
    """The blocks of stretches whose offset is well measured, or no worse than is typical."""
    totals = in_stretches(weight, length).sum(axis=1)
    typical = np.sum(totals**2) / totals.sum()
    return np.repeat(totals >= min(_LARGEST_ERROR**-2, typical / 3), length)[: weight.size]


def _longest_gaps(offsets: Offsets) -> np.ndarray:
    """Where the offsets that have weight are far apart: (gap, start and stop), in order."""
    time = offsets.time[offsets.weight > 0]
    lengths = np.diff(time)
    longest = np.sort(np.argsort(lengths)[-_MOST_GAPS:])
    longest = longest[lengths[longest] > 4 * np.ptp(offsets.time) / offsets.time.size]
    return np.column_stack([time[longest], time[longest + 1]])


def _connected(
    smoother: Smoother, offsets: Offsets, slip: float, stiffness: float | None
) -> Offsets:
    """The offsets with multiples of ``slip`` added after gaps, where that makes them smoother."""
    gaps = _longest_gaps(offsets).mean(axis=1)
    for _ in gaps:
        chosen = stiffness or smoother.fit(offsets.value, offsets.weight)[1]
        jump, error = smoother.jumps(offsets, chosen, gaps)
        lost = slip * np.rint(jump / slip)
        gain = (jump**2 - (jump - lost) ** 2) / error**2
        best = np.argmax(gain)
        if gain[best] < 0.5:
            break
        value = offsets.value - lost[best] * (offsets.time > gaps[best])
        offsets = offsets._replace(value=value)
    return offsets


def _slip(tracked: Sums, length: int) -> float:
    """The cycles that a gap can hide: a half, if a stretch cannot tell the pulse's halves apart."""
    template = Template.of(tracked)
    odd = template._replace(amplitudes=template.amplitudes * (tracked.harmonics[:, 0] % 2))
    in_odd = odd.z_squared(tracked).sum()
    n_stretches = np.count_nonzero(in_stretches(tracked.variance[0], length).sum(axis=1))
    if in_odd < template.z_squared(tracked).sum() / 2 and in_odd < 4 * n_stretches:
        return 0.5
    return 1.0


def _doubtful_gaps(smoother: Smoother, track: Track, slip: float) -> np.ndarray:
    """The gaps in which ``slip`` cycles more or fewer would fit nearly as well."""
    offsets = track.measured._replace(weight=track.measured.weight * track.clear)
    gaps = _longest_gaps(offsets)
    if gaps.size == 0:
        return gaps
    jump, error = smoother.jumps(offsets, track.stiffness, gaps.mean(axis=1))
    return gaps[slip * (slip - 2 * np.abs(jump)) / error**2 < SURE_COUNT]
