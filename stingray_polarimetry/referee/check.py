"""One check's outcome, and the rules that the checks share."""

from typing import NamedTuple

import numpy as np

FALSE_ALARM = 0.01  # the share of faultless observations in which any check is significant
FEWEST_EVENTS = 20  # in a part, for its errors to be nearly Gaussian
# A false PD under this is within the calibration: the spurious modulation is known to about 0.1%,
# and PD is the modulation over a factor of 0.5 or less.
SMALLEST_SHIFT = 0.002
_SHIFT_OF_PD = 0.02  # what an error of 6% in one of three detectors' modulation factors gives


class Finding(NamedTuple):
    """What a check measured."""

    log_p: float  # with the check's own trials counted
    words: str
    size: float = np.nan  # of the fault, if it has one that can be too small to matter
    tolerance: float = np.nan
    unit: str = ""  # of those two; none for a fraction


class Check(NamedTuple):
    """A row of the table. If it could not be made, ``log_p`` is NaN and ``words`` say why."""

    name: str
    advice: str
    log_p: float
    words: str
    size: float
    tolerance: float
    unit: str

    @property
    def is_made(self) -> bool:
        return not np.isnan(self.log_p)

    @property
    def is_small(self) -> bool:
        """Whether the fault would not matter even if it were real."""
        return self.size <= self.tolerance

    def shown(self, value: float) -> str:
        """Its size or tolerance, with the unit."""
        return f"{value:.1f} {self.unit}" if self.unit else per_cent(value)


def per_cent(fraction: float) -> str:
    """A fraction as text."""
    return f"{fraction:.2%}" if abs(fraction) < 0.01 else f"{fraction:.1%}"


def tolerated_shift(mean: np.ndarray) -> float:
    """The largest shift of a mean q + iu that is within the calibration."""
    return max(SMALLEST_SHIFT, _SHIFT_OF_PD * float(abs(mean)))
