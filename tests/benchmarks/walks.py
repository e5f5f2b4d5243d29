"""What a random walk costs as the null of a comparison, and its memory for a long table."""

import functools

import numpy as np

import stingray_polarimetry as sp

from ..validation.walks import DAY, walking
from .tools import peak_bytes, seconds


def _table(count):
    return walking(np.random.default_rng(1), count, 5 * DAY, 0.1, 0.1, 0.4, 0.05, 0.3 * DAY)


def walk_as_null():
    table = _table(512)
    rotation = sp.PolarizationFit(table, "rotation")
    compare = functools.partial(rotation.compare, rng=1, n_simulations=1000, silent=True)
    walk, constant = (
        seconds(functools.partial(compare, sp.PolarizationFit(table, null)), 2)
        for null in ("walk", "constant")
    )
    work = "512 bins, 1,000 simulations: a rotation against a walk, over that against a constant"
    yield work, f"{walk:.2f} s, **{walk / constant:.1f}** times as long (limit 5)"


def long_walk():
    def fit_and_compare(table):
        constant = sp.PolarizationFit(table, "constant")
        sp.PolarizationFit(table, "walk").compare(constant, rng=1, n_simulations=99, silent=True)

    sizes = [peak_bytes(functools.partial(fit_and_compare, _table(n))) for n in (1000, 10_000)]
    work = "A walk's fit and comparison, for tables of 1,000 and of 10,000 rows"
    yield work, "{:.0f} MB and {:.0f} MB (limit 300)".format(*np.divide(sizes, 1e6))
