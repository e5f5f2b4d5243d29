"""Subtract what is seen in a range of phase where the pulsar is off: its nebula, and the sky."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .. import stokes
from ..caveats import warn
from ..events.cube import StokesCube
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..stokes import StokesSums
from ..support import checks

_SAME_PHASE = 1e-9  # cycles
_FEWEST_EVENTS = 20  # with fewer, the noise of what is subtracted is neither known nor Gaussian
_LARGEST_BIAS = 0.5  # of an error
_FALSE_ALARM = 1e-3  # the chance that a good range is doubted, by each of two tests
_LINEAR = ("net", "w", "aq", "au", "track", "track_q", "track_u", "track_mu")
_QUADRATIC = ("net_variance", "ww", "w_aq", "w_au", "aq_aq", "au_au", "aq_au")


def checked(off_pulse: ArrayLike) -> tuple[float, float]:
    """The range with its start in [0, 1). Both (0.9, 0.1) and (-0.1, 0.1) give (0.9, 1.1)."""
    ends = checks.array("off_pulse", off_pulse, "cycle")
    if ends.shape == (2,) and np.all((ends >= -1) & (ends <= 2)):
        low, high = ends.tolist()
        if high < low:
            high += 1
        if _SAME_PHASE < high - low < 1 - _SAME_PHASE:
            cycle = float(np.floor(low))
            return low - cycle, high - cycle
    raise InvalidArgumentError(
        "off_pulse must be (low, high) in cycles, and cover a part of one cycle; got "
        f"{off_pulse!r:.60}"
    )


def contains(off_pulse: tuple[float, float], phase: np.ndarray) -> np.ndarray:
    """Which phases lie in the range."""
    low, high = off_pulse
    return (phase - low) % 1 < high - low


def on_pulse_share(off_pulse: tuple[float, float], edges: np.ndarray) -> np.ndarray:
    """The part of each bin's width that is outside the range. ``edges`` rise on the last axis."""
    low, high = off_pulse
    whole, fraction = np.divmod(edges - low, 1)
    off_so_far = whole * (high - low) + np.minimum(fraction, high - low)
    on_width = np.diff(edges) - np.diff(off_so_far)
    return np.where(on_width > 2 * _SAME_PHASE, on_width / np.diff(edges), 0)


def edges_of_pieces(off_pulse: tuple[float, float], edges: np.ndarray) -> np.ndarray:
    """One whole cycle, cut at the bins' edges and at the ends of the range."""
    start = edges[0]
    for cut in (start + 1, *(start + (np.array(off_pulse) - start) % 1)):
        if np.abs(edges - cut).min() > _SAME_PHASE:
            edges = np.sort(np.append(edges, cut))
    return edges


class Subtracted(NamedTuple):
    """A fold less its off-pulse emission. Arrays have a row for each bin of phase."""

    sums: StokesSums
    total: StokesSums  # of all the bins together
    exposure: np.ndarray
    noise_share: np.ndarray  # ρ of `binned.shared_noise`


def subtract(pieces: StokesCube, edges: np.ndarray, off_pulse: tuple[float, float]) -> Subtracted:
    r"""Join the pieces of `edges_of_pieces` into bins, and subtract the off-pulse range.

    The range is a background region, whose scale is a ratio of exposures T. Each sum S becomes

    .. math:: S_b - s_b S_{off}, \quad s_b = T_b / T_{off}

    Here b is the part of the bin that is outside the range, since the rest holds no pulsar, only
    noise. With V = Σ a² (Q² + U²), the share of the bin's error that all bins have in common is

    .. math:: \rho_b = \sqrt{s_b^2 V_{off} / (V_b + s_b^2 V_{off})}

    The counts are those of the whole bin, so that the rate shows whether the range is flat. The
    n_b counts that the bin has within the range are then on both sides, which takes 2 s n_b from
    the variance, for the whole bin's scale s.
    """
    phase = pieces.axes[0]
    seconds = np.asarray(phase.exposure)
    is_off = contains(off_pulse, phase.center)
    off = pieces.sums[is_off].sum()
    if np.min(off.n_events) < _FEWEST_EVENTS:
        where = " in one of the bands" if off.shape else ""
        raise InsufficientDataError(
            f"the off-pulse range holds {np.min(off.n_events):.0f} events{where}, and needs "
            f"{_FEWEST_EVENTS}; widen it"
        )
    bin_of_piece = np.searchsorted(edges, phase.center) - 1
    is_binned = bin_of_piece < edges.size - 1

    def in_bins(by_piece: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        by_bin = np.zeros((edges.size - 1, *by_piece.shape[1:]))
        np.add.at(by_bin, bin_of_piece[chosen & is_binned], by_piece[chosen & is_binned])
        return by_bin

    def scale_of(exposure: np.ndarray) -> np.ndarray:
        return (exposure / seconds[is_off].sum()).reshape(-1, *[1] * len(off.shape))

    # 1. The polarisation, from the part of each bin that is outside the range.
    on = StokesSums(in_bins(pieces.sums.array, ~is_off))
    scale = scale_of(in_bins(seconds, ~is_off))
    sums = _less(on, off, scale)
    total = _less(on.sum(), off, scale.sum())
    variance = sums.aq_aq + sums.au_au
    shared_variance = scale**2 * (off.aq_aq + off.au_au)
    noise_share = np.sqrt(shared_variance / np.where(variance > 0, variance, np.inf))

    # 2. The counts, from the whole of each bin.
    exposure = in_bins(seconds, is_binned)
    whole_scale = scale_of(exposure)
    counts = in_bins(pieces.sums.net, is_binned)
    counts_within = in_bins(pieces.sums.net, is_off)
    sums.net[:] = counts - whole_scale * off.net
    sums.net_variance[:] = np.maximum(
        counts + whole_scale**2 * off.net - 2 * whole_scale * counts_within, 0
    )
    _warn_if_not_off(sums)
    if live := pieces.observation.state.live_fraction:
        rate_over_mean = (
            off.net.sum() / pieces.sums.net.sum() * seconds.sum() / seconds[is_off].sum()
        )
        _warn_of_dead_time(sums, off, (1 - np.mean(list(live.values()))) * rate_over_mean)
    return Subtracted(sums, total, exposure, noise_share)


def _warn_if_not_off(net: StokesSums) -> None:
    """What is left must be a source: with no negative counts, and no PD above 100%."""
    threshold = stats.norm.isf(_FALSE_ALARM / net.net.size)
    mean = stokes.mean_stokes(net, background=True)
    signs = []
    if np.any(net.net < -threshold * np.sqrt(net.net_variance)):
        signs.append("a negative rate")
    is_measured = net.net > threshold * np.sqrt(net.net_variance)
    if np.any(is_measured & (mean.pd - 1 > threshold * mean.pd_err)):
        signs.append("a PD above 100%")
    if signs:
        warn(
            "off_pulse_not_off",
            f"subtracting the off-pulse range leaves {' and '.join(signs)}, so the pulsar is not "
            "off there, and every bin's PD and PA are biased; choose a range where the rate is "
            "lowest and flat",
        )


def _warn_of_dead_time(net: StokesSums, off: StokesSums, dead_fraction: float) -> None:
    r"""The pulse's own dead time hides some of the nebula, so that too much of it is subtracted.

    To first order in the ``dead_fraction`` d of the off-pulse range, a bin's p = q + iu moves by

    .. math:: \Delta p = d \, (p - p_{off})
    """
    mean = stokes.mean_stokes(net, background=True)
    bias = dead_fraction * np.abs(mean.q + 1j * mean.u - stokes.complex_mean(off))
    matters = bias > _LARGEST_BIAS * mean.unpolarized_err
    if matters.any():
        warn(
            "off_pulse_dead_time",
            f"dead time makes the off-pulse emission fainter during the pulse, so too much is "
            f"subtracted, which moves q and u by up to {100 * bias[matters].max():.2g}%, or "
            f"{np.max((bias / mean.unpolarized_err)[matters]):.1f} errors; it is not corrected",
            bands=np.flatnonzero(matters),
        )


def _less(on: StokesSums, off: StokesSums, scale: np.ndarray) -> StokesSums:
    """The sums that ``on`` would have with the events of ``off``, each with the sign −scale."""
    net = StokesSums(on.array.copy())
    for name in _LINEAR:
        getattr(net, name)[...] -= scale * getattr(off, name)
    for name in _QUADRATIC:
        getattr(net, name)[...] += scale**2 * getattr(off, name)
    return net
