"""Fit a spin and an orbit to the measured phases."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...caveats import warn
from ...exceptions import InsufficientDataError, InvalidArgumentError
from ...support import checks
from ...timing.ephemeris import Ephemeris, cycles
from ...timing.orbit import BinaryOrbit
from .follow import SURE_COUNT
from .smoothing import Offsets

_SPIN = ("f0", "f1", "f2")
_ORBIT = ("asini", "t90")
_ITERATIONS = 12
_WALK_TERMS = 64
_FAR_ORBITS = 10
_FEWEST_ORBITS = 3  # over fewer, an orbit can absorb strong spin noise and leave no sign of it
_POOR_FIT = 1e-3  # the chance that a true model is called poor


class Arrivals(NamedTuple):
    """The pulse's phase at some times at the barycentre, with any orbit still in them."""

    time: np.ndarray
    cycles: np.ndarray
    weight: np.ndarray  # the inverse variance
    segment: np.ndarray  # counts the gaps before it in which a cycle may have been lost
    mjdref: float


def checked_names(names: str | Iterable[str]) -> list[str]:
    """The parameters to fit, once each and in the usual order."""
    listed = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
    for name in listed:
        checks.choice("each of names", name, _SPIN + _ORBIT)
    if not listed:
        raise InvalidArgumentError(f"names must hold at least one of {', '.join(_SPIN + _ORBIT)}")
    return [name for name in _SPIN + _ORBIT if name in listed]


def arrival_times(emitted: np.ndarray, orbit: BinaryOrbit, mjdref: float) -> np.ndarray:
    """Undo `deorbit`."""
    time = emitted
    for _ in range(40):  # each gains the orbit's speed over that of light
        time = emitted + orbit.delay(time, mjdref=mjdref)
    return time


def fit(arrivals: Arrivals, spin: Ephemeris, names: list[str], slip: float) -> Ephemeris:
    r"""Refit the named parameters by least squares, with a free constant c.

    For the cycles N counted at arrival times t, the spin's phase φ and the orbit's delay Δ,

    .. math:: \chi^2 = \sum w \, [N - \phi(t - \Delta(t)) - c]^2

    ``slip`` cycles may be added or taken away between the segments.
    """
    if spin.orbit is None and set(names) & set(_ORBIT):
        raise InvalidArgumentError(
            "asini and t90 need the orbit's period, which is not known here; give PulseTrack an "
            "ephemeris with orbit=BinaryOrbit(period, asini, t90), where asini may be 0"
        )
    if arrivals.time.size < len(names) + 3:
        raise InsufficientDataError(
            f"the phase is measured at {arrivals.time.size} times, too few to fit {len(names)} "
            "parameters"
        )
    if spin.orbit and spin.orbit.asini == 0 and "t90" in names and "asini" not in names:
        raise InvalidArgumentError("t90 means nothing while asini is 0; fit asini too")
    spin = _least_squares(arrivals, spin, names)
    for _ in range(2 * arrivals.segment[-1]):
        change, added = _best_slip(arrivals, spin, names, slip)
        if change > -1:
            break
        arrivals = arrivals._replace(cycles=arrivals.cycles + added)
        spin = _least_squares(arrivals, spin, names)

    design = _design(arrivals, spin, names)
    residuals = _residuals(arrivals, spin)
    scale = _excess_scatter(arrivals, design, residuals)
    errors = scale * np.linalg.norm(_solver(design, arrivals.weight), axis=1)
    if scale > 1:
        errors = np.hypot(errors, _errors_from_spin_noise(arrivals, design, residuals))
        warn(
            "poor_timing_fit",
            f"the phases scatter about this fit {scale:.1f} times more than their errors allow, as "
            "from spin noise, a changing profile, a lost cycle or a parameter left fixed; the "
            "errors are raised to match, and are rough. Fold on the track's own ephemeris",
        )
    elif spin.orbit is not None and set(names) & set(_ORBIT):
        _warn_if_few_orbits(arrivals, spin.orbit)
    if spin.orbit is not None and "t90" in names:
        _warn_if_far(arrivals, spin.orbit)
    if arrivals.segment[-1] and _best_slip(arrivals, spin, names, slip)[0] < SURE_COUNT * scale**2:
        warn(
            "cycle_count",
            "another count of the cycles in a gap fits about as well, and would move the "
            "parameters by far more than their errors",
        )
    return dataclasses.replace(spin, errors=dict(zip(names, errors[1:].tolist(), strict=True)))


def _warn_if_few_orbits(arrivals: Arrivals, orbit: BinaryOrbit) -> None:
    n_orbits = np.ptp(arrivals.time) / (86400 * orbit.period)
    if n_orbits < _FEWEST_ORBITS:
        warn(
            "few_orbits",
            f"the phases span only {n_orbits:.2g} of the binary's orbits, so spin noise can pass "
            "for a change of asini or t90; the errors hold only if the star spins steadily",
        )


def _warn_if_far(arrivals: Arrivals, orbit: BinaryOrbit) -> None:
    middle = arrivals.mjdref + arrivals.time.mean() / 86400
    n_orbits = round((middle - orbit.t90) / orbit.period)
    if abs(n_orbits) > _FAR_ORBITS + np.ptp(arrivals.time) / (86400 * orbit.period):
        warn(
            "far_t90",
            f"t90 is {abs(n_orbits):,} orbits from these events, and its error leaves out that "
            "many times the error of the period; to measure a date of its own, start from a t90 "
            "within the observation",
        )


def _emitted(arrivals: Arrivals, orbit: BinaryOrbit | None) -> np.ndarray:
    if orbit is None:
        return arrivals.time
    return arrivals.time - orbit.delay(arrivals.time, mjdref=arrivals.mjdref)


def _residuals(arrivals: Arrivals, spin: Ephemeris) -> np.ndarray:
    residuals = arrivals.cycles - cycles(spin, _emitted(arrivals, spin.orbit))
    return residuals - np.average(residuals, weights=arrivals.weight)


def _design(arrivals: Arrivals, spin: Ephemeris, names: list[str]) -> np.ndarray:
    """The phase's derivatives by the constant and each parameter: (time, 1 + parameter)."""
    emitted = _emitted(arrivals, spin.orbit)
    since = emitted - spin.epoch
    columns = {"f0": since, "f1": since**2 / 2, "f2": since**3 / 6}
    if (orbit := spin.orbit) is not None:
        frequency = spin.frequency(emitted)
        steps = {"asini": 1e-3 * orbit.period + 1e-3 * orbit.asini, "t90": 1e-4 * orbit.period}
        for name, step in steps.items():
            moved = dataclasses.replace(orbit, **{name: getattr(orbit, name) + step})
            columns[name] = frequency * (_emitted(arrivals, moved) - emitted) / step
    return np.column_stack([np.ones(since.size), *(columns[name] for name in names)])


def _solver(design: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The matrix that takes residuals, in units of their errors, to changes of the parameters."""
    whitened = design * np.sqrt(weight)[:, None]
    sizes = np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
    return np.linalg.pinv(whitened / sizes, rcond=1e-15) / sizes[:, None]


def _unexplained(design: np.ndarray, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What a linear fit leaves of ``values``, in units of their errors."""
    root = np.sqrt(weight)
    return root * (values - design @ (_solver(design, weight) @ (root * values)))


def _least_squares(arrivals: Arrivals, spin: Ephemeris, names: list[str]) -> Ephemeris:
    """Gauss and Newton's method."""
    if spin.orbit is not None and spin.orbit.asini == 0 and "t90" in names:
        small = dataclasses.replace(spin.orbit, asini=spin.orbit.period)  # so that t90 matters
        spin = dataclasses.replace(spin, orbit=small)
    for _ in range(_ITERATIONS):
        solver = _solver(_design(arrivals, spin, names), arrivals.weight)
        steps = solver @ (np.sqrt(arrivals.weight) * _residuals(arrivals, spin))
        spin = _moved(spin, dict(zip(names, steps[1:], strict=True)))
        if (np.abs(steps) < 1e-3 * np.linalg.norm(solver, axis=1))[1:].all():
            break
    return spin


def _moved(spin: Ephemeris, steps: dict[str, float]) -> Ephemeris:
    """The ephemeris after a step in its parameters."""
    orbit = spin.orbit
    if orbit is not None and "t90" in steps:
        # A circular orbit's delay is linear in asini exp(2πi t90 / period), even for a large step.
        turn = 2 * np.pi / orbit.period
        delay = complex(orbit.asini + steps.get("asini", 0), orbit.asini * turn * steps["t90"])
        asini = abs(delay) if "asini" in steps else orbit.asini
        orbit = dataclasses.replace(orbit, asini=asini, t90=orbit.t90 + np.angle(delay) / turn)
    elif orbit is not None and "asini" in steps:
        orbit = dataclasses.replace(orbit, asini=max(orbit.asini + steps["asini"], 0))
    return dataclasses.replace(
        spin,
        f0=spin.f0 + steps.get("f0", 0),
        f1=spin.f1 + steps.get("f1", 0),
        f2=spin.f2 + steps.get("f2", 0),
        orbit=orbit,
    )


def _best_slip(
    arrivals: Arrivals, spin: Ephemeris, names: list[str], slip: float
) -> tuple[float, np.ndarray]:
    """The lowest change of χ² from recounting one gap, and the cycles that this adds."""
    design = _design(arrivals, spin, names)
    residuals = _unexplained(design, arrivals.weight, _residuals(arrivals, spin))
    trials = []
    for segment in range(arrivals.segment[-1]):
        step = slip * (arrivals.segment > segment)
        left = _unexplained(design, arrivals.weight, step)
        overlap = residuals @ left
        trials.append((left @ left - 2 * abs(overlap), -np.sign(overlap) * step))
    return min(trials, key=lambda trial: trial[0])


def _excess_scatter(arrivals: Arrivals, design: np.ndarray, residuals: np.ndarray) -> float:
    """The residuals' rms over their errors, if that is significantly above 1, and otherwise 1.

    Slow wander matters most to the parameters, and shows best in a few long bins. So this is the
    highest ratio among several binnings.
    """
    share = (np.cumsum(arrivals.weight) - arrivals.weight / 2) / arrivals.weight.sum()
    ratios = [1.0]
    chances = [1.0]
    for n_bins in design.shape[1] + np.array([2, 6, 18, 54, 162]):
        label = (share * n_bins).astype(int)
        binned = [
            Offsets(arrivals.time, column, arrivals.weight).averaged(label)
            for column in (residuals, *design.T)
        ]
        dof = binned[0].time.size - design.shape[1]
        if dof > 0:
            columns = np.column_stack([one.value for one in binned[1:]])
            chi2 = np.sum(_unexplained(columns, binned[0].weight, binned[0].value) ** 2)
            ratios.append(chi2 / dof)
            chances.append(stats.chi2.sf(chi2, dof))
    return float(np.sqrt(max(ratios))) if min(chances) * len(chances) < _POOR_FIT else 1.0


def _errors_from_spin_noise(
    arrivals: Arrivals, design: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    r"""The parameters' errors if the excess χ² is from a random walk of the frequency.

    A fit absorbs most of such noise, so scaling by χ² alone is far too hopeful (Coles et al. 2011).
    At the share x of the time span, the walk's phase is a straight line plus

    .. math:: A \sum_k g_k \sin(\pi k x) / k^2

    for standard normal g. A is set so that the fit leaves as much of this as it left of the data.
    """
    share = (arrivals.time - arrivals.time[0]) / np.ptp(arrivals.time)
    orders = np.arange(1, _WALK_TERMS + 1)
    terms = np.sin(np.pi * np.outer(share, orders)) / orders**2
    whitened = np.sqrt(arrivals.weight)[:, None] * terms
    shifts = _solver(design, arrivals.weight) @ whitened
    left = whitened - np.sqrt(arrivals.weight)[:, None] * (design @ shifts)
    excess = max(arrivals.weight @ residuals**2 - residuals.size, 0)
    return np.sqrt(excess / np.sum(left**2)) * np.linalg.norm(shifts, axis=1)
