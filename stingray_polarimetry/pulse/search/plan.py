"""Which frequencies are searched, and in segments of which lengths.

A steady pulse is best seen in one transform of the whole observation. One whose frequency moves, as
in a binary, is best seen in the summed powers of segments so short that it stays within a bin. So
the search tries a series of lengths. Memory limits the longest at high frequencies.
"""

from typing import NamedTuple

import numpy as np

from ... import gti as gtis
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...support import checks

DEFAULT_TOP = 64.0  # Hz
MAX_FREQUENCY = 2000.0  # Hz
MAX_CYCLES = 2e9  # of the top frequency in the good time, which sets the cost
MOST_HARMONICS = 8
FEWEST_CYCLES = 10  # in the span, by default
_FEWEST_CYCLES_ALLOWED = 4
_FEWEST_CYCLES_IN_SEGMENT = 128  # a bin is then 0.8% wide, more than any pulsar's Doppler shift
_FEWEST_BINS = 512  # to fit a continuum to
_SAMPLES_PER_CYCLE = 2.5  # at the top frequency, where binning then keeps 57% of the power
_MOST_SAMPLES = 2**22  # in a segment
_LENGTH_RATIO = 8
_GAP_BETWEEN_VISITS = 7 * 86400.0  # seconds; few accreting pulsars keep their phase for longer


class Segmentation(NamedTuple):
    """One length of segment, and the frequencies for which it is used."""

    length: float  # seconds
    low: float  # Hz
    top: float  # Hz
    padding: int  # frequencies in each Fourier bin

    @property
    def n_samples(self) -> int:
        """The fewest time bins in a segment that reach the top frequency."""
        return round(_SAMPLES_PER_CYCLE * self.top * self.length)


def visits(gti: np.ndarray) -> list[np.ndarray]:
    """The GTIs of each visit, between which the phase is not followed."""
    gaps = gti[1:, 0] - gti[:-1, 1]
    return np.split(gti, np.flatnonzero(gaps > _GAP_BETWEEN_VISITS) + 1)


def longest_span(gti: np.ndarray) -> float:
    """The span of the longest visit, in seconds."""
    return max(float(visit[-1, 1] - visit[0, 0]) for visit in visits(gti))


def checked_range(freq_range: object, gti: np.ndarray) -> tuple[float, float]:
    """The frequencies to search, in Hz."""
    span = longest_span(gti)
    if freq_range is None:
        low = FEWEST_CYCLES / span
        high = DEFAULT_TOP
    else:
        low, high = checks.interval("freq_range", freq_range, "Hz")
        low = max(low, _FEWEST_CYCLES_ALLOWED / span)
    if high <= low:
        raise InsufficientDataError(
            f"these events span {span:.4g} s, too few cycles of {high:.4g} Hz to show a pulse; "
            f"freq_range must reach above {low:.4g} Hz"
        )
    limit = min(MAX_FREQUENCY, max(MAX_CYCLES / gtis.exposure(gti), DEFAULT_TOP))
    if high > limit:
        raise InvalidArgumentError(
            f"freq_range must end at or below {limit:.5g} Hz here; got {high:.5g}. The limits are "
            f"{MAX_FREQUENCY:,.0f} Hz, and {MAX_CYCLES:,.0f} cycles in the good time"
        )
    return low, high


def segmentations(span: float, low: float, high: float, n_harmonics: int) -> list[Segmentation]:
    """Those that search from ``low`` to ``high`` Hz, the longest first."""
    # Harmonics are followed above the range only where that is cheap.
    top = max(1.02 * high, min(2 * n_harmonics * high, DEFAULT_TOP), _FEWEST_BINS / span)
    most_cycles = _MOST_SAMPLES / _SAMPLES_PER_CYCLE
    longest_at_top = min(most_cycles / top, span)

    lengths = [longest_at_top]
    while lengths[0] < span:
        longer = lengths[0] * _LENGTH_RATIO
        lengths.insert(0, longer if 2 * longer < span else span)
    while lengths[-1] / _LENGTH_RATIO * high > _FEWEST_CYCLES_IN_SEGMENT:
        lengths.append(lengths[-1] / _LENGTH_RATIO)

    found = []
    for length in lengths:
        lowest = 0.0 if length == span else _FEWEST_CYCLES_IN_SEGMENT / length
        highest = top if length <= longest_at_top else most_cycles / length
        # A pulse between two bins loses up to 60% of its power. That matters most in the longest
        # segments, which set the sensitivity to a steady pulse.
        padding = 2 if length >= longest_at_top else 1
        if highest > low:
            found.append(Segmentation(length, lowest, highest, padding))
    return found
