"""Contours, limits and blocks."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.path import Path
from scipy import stats

import stingray_polarimetry as sp

from .. import forward
from .harness import Row, repeat

ORBITS = [(100 * n, 100 * n + 60) for n in range(10)]
LEVELS = np.array([0.5, 0.9, 0.99, 0.999])


def _steady(seed, pd, background=0, **options):
    options = {"gti": ORBITS, "rate": 15, "mu": forward.ixpe_mu} | options
    return forward.over_background(
        seed, None, forward.steady(pd, 0.5), background=background, **options
    )


def _agrees(hits, count, chance):
    return stats.binomtest(int(hits), count, chance).pvalue > 1e-3


def _enclosing(ax, truth):
    """Which of the lines that were drawn go around the true q + iu."""
    found = []
    for line in ax.lines[: LEVELS.size]:
        pa, pd = line.get_xydata()[np.isfinite(line.get_xdata())].T
        points = pd / 100 * np.exp(2j * np.radians(pa))
        found.append(Path(np.c_[points.real, points.imag]).contains_point((truth.real, truth.imag)))
    return found


def contours(count):
    ax = plt.figure().add_subplot()
    for pd, background in ((0.02, 0), (0.3, 0), (0.3, 15)):

        def trial(seed, pd=pd, background=background):
            binned = sp.BinnedPolarization(_steady(seed, pd, background), "time", 3)
            for line in list(ax.lines):
                line.remove()
            binned.plot_contours(ax, bins=[1])
            return [*_enclosing(ax, pd * np.exp(1j)), *(binned.pd_limit >= pd)]

        found = repeat(trial, count)
        inside, covered = found[:, :4].sum(axis=0), found[:, 4:].sum()
        ok = all(_agrees(hits, count, level) for hits, level in zip(inside, LEVELS, strict=True))
        ok &= stats.binomtest(int(covered), 3 * count, 0.99, "less").pvalue > 1e-3
        text = ", ".join(f"{hits / count:.1%}" for hits in inside)
        text += f"; 99% limits {covered / (3 * count):.1%}"
        label = f"PD {pd:.0%}" + ", 50% background" * bool(background)
        yield Row(
            f"The 50, 90, 99 and 99.9% contours that hold the truth: {label}", count, text, bool(ok)
        )


def blocks(count):
    def eclipse(t):
        return 1.0 * ((t < 300) | (t > 600))

    scenes = {
        "1,000 cells": lambda seed: _steady(seed, 0.2, rate=30),
        "unpolarised, 20 cells": lambda seed: _steady(seed, 0, rate=0.5),
        "an eclipse over 50% background": lambda seed: forward.over_background(
            seed, eclipse, background=15, gti=ORBITS, rate=15, mu=forward.ixpe_mu
        ),
    }
    for name, scene in scenes.items():

        def trial(seed, scene=scene):
            binned = sp.BinnedPolarization(scene(seed), "time", "blocks")
            return binned.center.size > 1, binned.null_test().p_value

        split, p_values = repeat(trial, count).T
        ok = _agrees(split.sum(), count, 0.01) and np.array_equal(split > 0, p_values < 0.01)
        text = f"{split.mean():.2%}; {np.mean(p_values < 0.1):.1%} have p < 0.1"
        yield Row(f"Steady sources that blocks split: {name}", count, text, bool(ok))


def swing(count):
    def stokes(t, energy):
        return 0.3 * np.exp(2j * np.radians(40) * ((t >= 330) & (t < 720)))

    def trial(seed):
        options = {"gti": ORBITS, "rate": 60, "mu": forward.ixpe_mu}
        events = forward.over_background(seed, None, stokes, background=15, **options)
        edges = sp.BinnedPolarization(events, "time", "blocks").edges[1:-1]
        return edges.size, *(np.abs(edges - true).min(initial=1e3) for true in (330, 720))

    found = repeat(trial, count)
    right, miss = np.mean(found[:, 0] == 2), np.median(found[:, 1:])
    text = f"two edges in {right:.1%}; median miss {miss:.1f} s of 600 s"
    yield Row("Blocks on a 40° swing of PA at PD 30%", len(found), text, right >= 0.8 and miss < 5)
