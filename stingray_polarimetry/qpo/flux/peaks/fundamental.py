"""Choose which of a QPO's peaks is its fundamental.

Phase coupling shows which peaks belong together, but no measurement of the flux shows which of them
is the fundamental. So that is a convention, which the user may override.
"""

from collections.abc import Callable

import numpy as np

from ..shapes import Lorentzians


def choose(
    model: Lorentzians,
    near: float | None,
    subharmonic: bool,
    is_unlocked: Callable[[int, int], bool],
) -> int:
    """The index of the peak that is to be called the QPO.

    ``near`` is a rough frequency that the user gave for it. ``is_unlocked`` tells whether a peak
    and that at twice its frequency are shown to have independent phases.
    """
    series = np.flatnonzero((model.order > 0) & ~model.steady)
    series = series[np.argsort(model.order[series])]
    if near is not None:
        return int(series[np.argmin(np.abs(np.log(model.order[series] * model.center / near)))])
    for index in series:
        double = model.index_of(2 * model.order[index])
        if double >= 0 and subharmonic:
            return double
        if model.order[index] == 1:  # the peak that was found first
            break
        if double >= 0 and not is_unlocked(int(index), double):
            return int(index)
    return 0
