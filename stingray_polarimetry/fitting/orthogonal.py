"""Two ways in which a pulsar's PA can be 90° from where a plain geometry puts it."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import cast

import numpy as np
from scipy import stats

from ..caveats import Caveat, warn
from .datasets.angle import AngleDataset
from .datasets.base import Dataset
from .optimizer import Objective
from .profiles import MODE_LEVEL, Profile
from .search import Solution

_N_GUESSES = 8
_FALSE_ALARM = 1e-3
_ORDER = 2  # of PD, where the two signs are compared
_LEAST_GAIN = 1.0  # in χ², with the fit's own form of PD
_OUTLIER_LEAD = 16.0  # in χ²
_ONLY_SPIN_PA = "only_spin_pa"  # a warning's code


def _geometries(dataset: Dataset) -> list[AngleDataset]:
    """The single sets, if the model is one of PA alone."""
    return [one for one, _ in dataset.members() if isinstance(one, AngleDataset)]


def warn_of_other_mode(dataset: Dataset, fixed: Mapping[str, float], modes: np.ndarray) -> None:
    """Warn if letting PD change sign fits much better than the fit's own ``modes``.

    PD is a short series on both sides, so the gain does not grow with the number of bins. If the
    true PD is near zero for part of the cycle, the gain is at most about χ² with two degrees of
    freedom for each set. A PD that is too sharp for the series could gain more, so the change of
    sign must help the fit's own form of PD as well.
    """
    sets = _geometries(dataset)
    if not sets or sets[0].model.orthogonal_modes or not dataset.has_signal():
        return

    def least(
        order_of: Callable[[AngleDataset], int | None], signed: bool, count: int, seeds: np.ndarray
    ) -> tuple[np.ndarray, float]:
        def changed(one: Dataset) -> Dataset:
            geometry = cast(AngleDataset, one)
            return geometry.with_pd(order_of(geometry), signed)

        minima, statistic = Objective(dataset.replaced(changed), fixed).local_minima(count, seeds)
        return minima[statistic.argmin()], statistic.min()

    best_signed, signed_chi2 = least(_order_to_compare, True, _N_GUESSES, modes)
    seeds = np.vstack([modes, best_signed])
    gain = least(_order_to_compare, False, _N_GUESSES, seeds)[1] - signed_chi2
    if gain < stats.chi2.isf(_FALSE_ALARM, 2 * len(sets)):
        return
    own_order = attrgetter("pd_order")
    if least(own_order, False, 0, seeds)[1] - least(own_order, True, 0, seeds)[1] < _LEAST_GAIN:
        return
    constant = "constant=True, " if sets[0].model.steady_flux else ""
    warn(
        "orthogonal_mode",
        f"letting a smooth PD change sign lowers chi2 by {gain:.0f}, so PA may jump to an "
        "orthogonal mode, and this geometry be wrong; fit "
        f"RotatingVector({constant}orthogonal_modes=True)",
    )


def _order_to_compare(dataset: AngleDataset) -> int | None:
    if dataset.pd_order is None and len(dataset.stokes.bins) > 2 * _ORDER + 1:
        return _ORDER
    return dataset.pd_order


def _overall_pa(dataset: Dataset) -> str | None:
    """The parameter that adds to PA, if the model is a plain geometry and all the sets share it."""
    sets = _geometries(dataset)
    if sets and sets[0].model.is_plain and sets[0].model.overall_pa in dataset.names:
        return sets[0].model.overall_pa
    return None


def on_branch_of_mean_pa(objective: Objective, solution: Solution) -> Solution:
    """Keep the spin PA of a pulsar whose PA hardly moves, though its geometry is lost.

    A nearly steady PA has two explanations: a small obliquity, with the spin axis at the mean PA;
    or both angles near 90°, with the spin axis across it and swings that hide within two bins.
    Those swings can fit outliers, so they often win by a little. If the two cannot be told apart,
    the first is reported, with the profile within 45° of the mean PA, and a warning.
    """
    dataset = objective.dataset
    name = _overall_pa(dataset)
    if name is None or name not in solution.profiles or not dataset.has_signal():
        return solution
    profile = solution.profiles[name]
    if not solution.spurious and np.ptp(profile.interval(1)) < np.pi / 2:
        return solution

    # 1. Cut the profile down to the valley about the mean PA, if there is a clear one.
    index = dataset.names.index(name)
    parameter = dataset.parameters[index]
    total = sum(one.stokes.weight @ one.stokes.value for one in _geometries(dataset))
    mean_pa = float(np.angle(total)) / 2
    at, first = np.unique(parameter.near(profile.at, mean_pa), return_index=True)
    is_near = np.abs(at - mean_pa) < np.pi / 4
    at = at[is_near]
    delta = profile.delta[first][is_near]
    if (
        at.size < 3
        or delta.min() > _OUTLIER_LEAD
        or delta[[0, -1]].min() < delta.min() + MODE_LEVEL
    ):
        return solution

    # 2. Find the best values in that valley.
    trials = np.array([[at[delta.argmin()]]])
    start = objective.profile([index], trials, _N_GUESSES, solution.modes)[0][0]
    best = dataset.canonical(objective.polish(start), objective.free)
    if abs(parameter.near(best[index], mean_pa) - mean_pa) > np.pi / 4:
        return solution

    # 3. Trace the valley finely, since the search did so only about its own best values.
    offsets = np.geomspace(1e-3, 1, 40) * np.pi / 4
    at = best[index] + np.r_[-offsets[::-1], 0, offsets]
    statistic = objective.profile([index], at[:, None], 2, best[None])[1]
    least = objective.at(best)
    profiles = solution.profiles | {name: Profile(at, np.maximum(statistic - least, 0))}
    is_rival = np.abs(parameter.near(solution.modes[:, index], mean_pa) - mean_pa) > np.pi / 4
    message = (
        f"a swing that is faster than the bins fits about as well as a smooth PA, so only {name} "
        "is given; it would be 90 deg away if the inclination and obliquity were both near 90 "
        "deg; fix the inclination if it is known"
    )
    return Solution(
        np.vstack([best, solution.modes[is_rival]]),
        np.r_[least, solution.statistic[is_rival]],
        profiles,
        Caveat(_ONLY_SPIN_PA, message),
    )


def spared(dataset: Dataset, spurious: Caveat) -> set[str]:
    """The parameters that keep their meaning although the minimum may be ``spurious``."""
    name = _overall_pa(dataset)
    if name is None or spurious.code != _ONLY_SPIN_PA:
        return set()
    return {name}
