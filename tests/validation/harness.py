"""Repeat a trial over seeds, and judge the outcome."""

import multiprocessing
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from stingray_polarimetry import PolarimetryWarning

PROCESSES = 1
_trial = None


class Row(NamedTuple):
    check: str
    trials: int
    found: str
    ok: bool


def _one(seed):
    with warnings.catch_warnings(action="ignore", category=PolarimetryWarning):
        return _trial(seed)


def repeat(trial, count):
    """The trial's results for seeds 0, 1, 2 and so on."""
    global _trial  # forked workers inherit it, which pickling could not do for a closure
    _trial = trial
    if PROCESSES == 1:
        return np.array([_one(seed) for seed in range(count)])
    first = _one(0)
    with multiprocessing.get_context("fork").Pool(PROCESSES) as pool:
        return np.array([first, *pool.map(_one, range(1, count))])


def within(found, target, tolerance, error):
    """The stated tolerance, or what so few trials can resolve."""
    return bool(np.all(np.abs(found - target) < np.maximum(tolerance, 3.3 * error)))


def uniform(check, p_values):
    chance, count = stats.kstest(p_values, "uniform").pvalue, len(p_values)
    low = int(np.sum(p_values < 0.01))
    ok = chance > 1e-3 and stats.binomtest(low, count, 0.01).pvalue > 1e-3
    return Row(check, count, f"KS p = {chance:.2f}; {low / count:.2%} below 0.01", bool(ok))


def unit_mean(check, values, tolerance=0.05):
    error = values.std() / np.sqrt(len(values))
    found = f"{values.mean():.3f} ± {error:.3f}"
    return Row(check, len(values), found, within(values.mean(), 1, tolerance, error))


def unit_pulls(check, pulls, bias=0.15):
    mean, width, count = pulls.mean(axis=0), pulls.std(axis=0), len(pulls)
    found = f"means {mean.min():+.2f} to {mean.max():+.2f}; "
    found += f"widths {width.min():.2f} to {width.max():.2f}"
    ok = within(mean, 0, bias, count**-0.5) and within(width, 1, 0.1, (2 * count) ** -0.5)
    return Row(check, count, found, ok)
