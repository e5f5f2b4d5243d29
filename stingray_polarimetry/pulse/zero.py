"""Where phase zero lies, and how to move it to the pulse's minimum or maximum."""

import dataclasses
import math

import numpy as np

from ..binned.phases import phase_axis
from ..events.cube import Axis, stokes_cube
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..timing.ephemeris import Ephemeris, cycles
from .model import design_matrix

EXTREMES = ("minimum", "maximum")
_N_BINS = 256
_MOST_HARMONICS = 40
_COST_OF_A_HARMONIC = 4  # in χ², as in the H test
_POINTS_PER_BIN = 16
_NEWTON_STEPS = 8


def phase_of(extreme: str, observation: Observation, spin: Ephemeris, bands: list[Axis]) -> float:
    r"""The phase of the minimum or maximum of a Fourier series that is fitted to the count rate.

    The number of harmonics K is chosen as in the H test (de Jager et al. 1989), for the least

    .. math:: \chi^2 + 4 K
    """
    axis = phase_axis(observation, spin, _N_BINS)
    sums = stokes_cube(observation, axis, *bands).sums.reshape(_N_BINS, -1).sum(axis=1)
    exposure = np.asarray(axis.exposure)
    if not (exposure > 0).all():
        raise InsufficientDataError(
            f"the good time does not cover every phase, so the pulse's {extreme} is unknown; "
            "leave phase_zero out"
        )
    rate = sums.net / exposure
    # The error is that of the mean rate, since a bin's own would favour the bins that are low.
    error = np.sqrt(max(sums.net_variance.sum(), 1) / exposure.sum() / exposure)

    def cost_and_terms(order: int) -> tuple[float, np.ndarray]:
        design = design_matrix("harmonics", order, axis.center, np.diff(axis.edges))
        terms = np.linalg.lstsq(design / error[:, None], rate / error, rcond=None)[0]
        chi2 = np.sum(((design @ terms - rate) / error) ** 2)
        return chi2 + _COST_OF_A_HARMONIC * order, terms

    _, terms = min(map(cost_and_terms, range(1, _MOST_HARMONICS + 1)), key=lambda fit: fit[0])
    phase = np.linspace(0, 1, _N_BINS * _POINTS_PER_BIN, endpoint=False)
    smooth = design_matrix("harmonics", terms.size // 2, phase, np.zeros(phase.size)) @ terms
    return float(phase[smooth.argmin() if extreme == "minimum" else smooth.argmax()])


def with_zero_at(spin: Ephemeris, phase: float) -> Ephemeris:
    r"""The same spin, with ``phase`` taken from the phase at every time.

    The epoch moves by the time Δ in which the Taylor series gains that phase, and the series is
    expanded again about the new epoch, which is exact:

    .. math:: f_k' = \sum_{j \ge k} f_j \, \Delta^{j - k} / (j - k)!

    Glitches and offsets are tied to times of their own, and stay as they are.
    """
    series = Ephemeris(spin.epoch, spin.f0, spin.f1, spin.f2, higher=spin.higher)
    epoch = _time_of(series, phase)
    delay = epoch - spin.epoch
    old = [spin.f0, spin.f1, spin.f2, *spin.higher]
    f0, f1, f2, *higher = (
        sum(term * delay**power / math.factorial(power) for power, term in enumerate(old[k:]))
        for k in range(len(old))
    )
    return dataclasses.replace(spin, epoch=epoch, f0=f0, f1=f1, f2=f2, higher=higher)


def time_of_zero(spin: Ephemeris) -> float:
    """The epoch; or the nearest time of phase zero, if glitches or offsets have moved that."""
    return _time_of(spin, round(float(cycles(spin, np.array([spin.epoch]))[0])))


def _time_of(spin: Ephemeris, count: float) -> float:
    """When, near the epoch, so many cycles have passed. By Newton's method."""
    time = np.array([spin.epoch])
    for _ in range(_NEWTON_STEPS):
        time = time + (count - cycles(spin, time)) / spin.frequency(time)
    return float(time[0])
