r"""Undo the variability that dead time carries from one energy band into another.

At each moment, dead time takes the same share of the events at every energy, and that share follows
the total rate. To first order, a band whose true fractional amplitude is t is seen with

.. math:: s = t - \epsilon \, t_\mathrm{all}

where :math:`\epsilon` is the dead fraction and :math:`t_\mathrm{all}` is the amplitude of all
events. The events that were not selected are taken to vary like those that were. Solved for t,

.. math:: t = s + x \, s_\mathrm{all}, \qquad x = \epsilon / (1 - \epsilon)

So a band's true light curve is its own plus a little of everyone's: a weighted sum over events.
"""

import numpy as np

from .segments import Segments

GIVE_LIVE = "give live_fraction (DEADC) to PolarimetricEventList"
_STEADY = 0.01  # a smaller excess of the bright times is left out, as noise may have made it


def dead_fraction(live: float, segments: Segments) -> float:
    r"""The dead fraction :math:`\epsilon` that lowers the source's variability.

    The ``live`` fraction is a mean over time. But a segment's dead fraction is in proportion to its
    net rate r, and a spectrum weights it by :math:`r^2`. So for r in units of the mean rate of all
    events, those of any background included,

    .. math:: \epsilon = (1 - \mathrm{live}) \, \langle r^3 \rangle / \langle r^2 \rangle

    The moments of r are taken free of Poisson noise.
    """
    net, variance = segments.net_counts
    square = np.sum(net**2 - variance)
    cube = np.sum(net**3 - 3 * net * variance + 2 * net)
    excess = cube / square / (segments.n_events / segments.m) if square > 0 else 1.0
    if abs(excess - 1) < _STEADY:
        return 1 - live
    return float(np.clip((1 - live) * excess, 0, 0.99))


def corrected_weights(member: np.ndarray, counts: np.ndarray, dead: float) -> np.ndarray:
    r"""Weights for the events that make a band's light curve free of the other bands' variability.

    The events fall into classes with the net ``counts`` n, on the last axis. ``member`` is 1 for
    the classes that make up a band, which has N events, and else 0. The weights are

    .. math:: v \propto \mathrm{member} + x N / \textstyle\sum n

    The weighted light curve has the fractional amplitude :math:`(1 - \epsilon) \, t`, for the
    ``dead`` fraction :math:`\epsilon`. The weights are scaled so that
    :math:`\sum n v^2 = \sum n v`. Their sum then has Poisson's noise, just as a count has.
    """
    if dead == 0:
        return member
    in_band = np.maximum(member @ counts, 0)[..., None]
    weights = member + dead / (1 - dead) * in_band / counts.sum()
    total = (weights @ counts)[..., None]
    squares = (weights**2 @ counts)[..., None]
    return weights * np.divide(total, squares, out=np.ones(total.shape), where=squares > 0)
