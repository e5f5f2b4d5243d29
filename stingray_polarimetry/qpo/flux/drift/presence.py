"""Measure the QPO along its track, to tell the times when it is not there."""

from typing import NamedTuple

import numpy as np

from ..periodograms import Periodograms
from ..shapes import Lorentzians

_FADED = 0.2  # of its usual power: below this a QPO counts as absent
_SURELY_FADED = 12.0  # in the logarithm of the likelihood
_STILL_THERE = 4.0  # sigma
_FEWEST_SEGMENTS = 4  # a QPO's power is random, so a shorter lapse is no absence


class Strength(NamedTuple):
    """The QPO's power in each segment over the model's, and the inverse of its variance."""

    value: np.ndarray
    weight: np.ndarray

    def log_ratio(self, level: float = 1.0) -> np.ndarray:
        r"""Each segment's log likelihood for no QPO, over that for ``level`` times the model's.

        For the strength a, its weight w and the level :math:`\ell`, with Gaussian errors,

        .. math:: w \ell \, (\ell / 2 - a)
        """
        return self.weight * level * (level / 2 - self.value)


def strength(data: Periodograms, model: Lorentzians, drift: np.ndarray) -> Strength:
    r"""Fit the QPO's power in each segment, with those of all the other components free.

    With C the cospectrum, P the model's components as rows, and W the inverse variance of C in a
    typical segment, the strength is

    .. math:: [(P W P^T)^{-1} P W C]_0
    """
    grid = data.grid
    nodes, node = model.nodes(drift)
    value = np.ones(node.size)
    weight = np.zeros(node.size)
    for index, spectra in enumerate(model.spectra(grid, nodes)):
        rows = np.flatnonzero((node == index) & (data.noise.precision > 0))
        if rows.size == 0:
            continue
        noise = 1 / data.noise.inverse(rows)
        variance = (spectra.sum(axis=0) + noise) ** 2 + data.noise.excess[rows, None] * noise**2
        variance /= grid.sizes
        weighted = spectra * np.mean(1 / variance, axis=0)
        estimator = np.linalg.pinv(weighted @ spectra.T, hermitian=True)[0] @ weighted
        value[rows] = data.cospectrum[rows] @ estimator
        weight[rows] = 1 / np.maximum(variance @ estimator**2, 1e-12)
    return Strength(value, weight)


def best_run(values: np.ndarray) -> tuple[float, slice]:
    """The highest sum of consecutive values, and where they are."""
    sums = np.r_[0, np.cumsum(values)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(np.argmin(sums[: stop + 1]))
    return float(sums[stop] - sums[start]), slice(start, stop)


def confirmed_absence(absent: np.ndarray, measured: Strength) -> np.ndarray:
    """Correct the track's verdict, which takes the noise as steady and the QPO as full or gone."""
    absent = absent.copy()
    edges = np.flatnonzero(np.diff(absent, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        weight = measured.weight[start:stop].sum()
        signal = measured.weight[start:stop] @ measured.value[start:stop]
        still_there = signal > max(_FADED * weight, _STILL_THERE * np.sqrt(weight))
        if still_there or stop - start < _FEWEST_SEGMENTS:
            absent[start:stop] = False

    # Midway between this level and none lies the power at which a QPO counts as faded.
    evidence = np.where(absent, 0, measured.log_ratio(2 * _FADED))
    while (run := best_run(evidence))[0] > _SURELY_FADED:
        absent[run[1]] = True
        evidence[run[1]] = 0
    return absent
