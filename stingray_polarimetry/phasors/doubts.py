"""Warn of a fold whose ephemeris shows no pulse, or lets the pulse drift."""

import math

import numpy as np

from ..caveats import warn
from ..events.observation import Observation
from ..timing.ephemeris import Ephemeris
from .drift import kept_by_fold, loss_in_words
from .sums import Blocks, Sums, in_stretches, phasors_of_good_time, read_sums, strongest_harmonics

_HARMONICS = 4
_MOST_BLOCKS = 4096
_FIRST_SAMPLE = 100_000  # events
_ENOUGH = 1000.0  # Z²: a drift that matters adds a tenth of this to the test's χ²
_PULSE = 1e-3  # the p-value under which the flux shows a pulse
_FEWEST_CYCLES = 2
_UNEVEN = 0.2  # the good time's own phasor, once a sixth of the phases are cut out


def check_pulse(observation: Observation, spin: Ephemeris) -> None:
    """Warn ``no_pulse`` or ``phase_drift``, for an ephemeris that is on the events' clock."""
    blocks = Blocks.covering(observation.gti, spin, _MOST_BLOCKS)
    if blocks.count <= _FEWEST_CYCLES:  # a pulse cannot be told from any other change
        return
    sums = _thinned_sums(observation, spin, blocks)
    if (kept := kept_by_fold(sums, blocks.reach)) is not None:
        warn(
            "phase_drift",
            f"the pulse drifts in phase on this ephemeris, so a fold loses {loss_in_words(kept)} "
            "of its amplitude, and any swing of PD or PA is smeared too; follow the phase with "
            "PulseTrack, or --track",
        )
        return
    log_p = strongest_harmonics(sums.z_squared() / sums.noise())[1]
    if log_p > math.log(_PULSE) and not _is_cut_in_phase(observation, spin, blocks):
        frequency = spin.frequency(observation.gti.mean())
        warn(
            "no_pulse",
            f"the flux shows no pulse at {frequency:.9g} Hz, so these phases may mean nothing; "
            "check the ephemeris and the times' corrections, or look for it with PulseSearch",
        )


def _thinned_sums(observation: Observation, spin: Ephemeris, blocks: Blocks) -> Sums:
    """The sums of as few of the events as show the pulse well, if only for a short time."""
    stride = max(observation.time.size // _FIRST_SAMPLE, 1)
    while True:
        sums = read_sums(observation, spin, blocks, _HARMONICS, stride).of_groups()
        totals = in_stretches(sums.phasors, -(-blocks.count // 32)).sum(axis=-1)
        variance = np.maximum(sums.variance.sum(axis=1), 1)
        mean_power = 2 * np.sum(np.abs(totals) ** 2, axis=1) / variance
        z_squared = totals.shape[1] * (mean_power.max() - 2)
        if stride == 1 or z_squared >= _ENOUGH:
            return sums
        # Aim past the mark, but do not trust a Z² that may be all noise.
        stride = max(int(stride * max(z_squared / _ENOUGH / 1.5, 1 / 12)), 1)


def _is_cut_in_phase(observation: Observation, spin: Ephemeris, blocks: Blocks) -> bool:
    """Whether the good time leaves out a range of phase, which may be the one with the pulse."""
    whole = Blocks(blocks.first_cycle, blocks.length * blocks.count, count=1, reach=0)
    return bool(abs(phasors_of_good_time(observation.gti, spin, whole, 1)[0, 0]) > _UNEVEN)
