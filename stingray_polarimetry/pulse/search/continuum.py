"""The noise under a power spectrum, and the chance that it alone gives a power."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

_MOST_IN_MEDIAN = 20_000  # powers, which give a median to 1%
_FEWEST_FOR_CORRECTION = 1000  # independent powers, which give a median to 5%
_MOST_WEIGHT = 10  # no block is trusted to follow the model to better than 10%


def log_chance(power: ArrayLike, m: ArrayLike) -> np.ndarray:
    r"""Log of the chance that a mean of m noise powers, each of mean 1, exceeds P.

    .. math:: p = \Gamma(m, mP) / \Gamma(m)

    (van der Klis 1989). Where that underflows, the first term of its continued fraction is used.
    """
    m = np.asarray(m, dtype=float)
    x = m * np.asarray(power, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = np.log(special.gammaincc(m, x))
        far = m * np.log(x) - x - special.gammaln(m) - np.log(x - m + 1)
    return np.where(exact > -600, exact, far)


def noise_median(m: ArrayLike) -> np.ndarray:
    """The median of a mean of m noise powers, each of mean 1."""
    return special.gammaincinv(m, 0.5) / m


def block_edges(first: int, stop: int, ratio: float, fewest: int) -> np.ndarray:
    """Edges that grow by ``ratio``, with at least ``fewest`` indices between them."""
    edges = [first]
    while (following := max(int(edges[-1] * ratio), edges[-1] + fewest)) + fewest <= stop:
        edges.append(following)
    return np.array([*edges, stop])


def block_centers(edges: np.ndarray) -> np.ndarray:
    """The middle index of each block."""
    return (edges[:-1] + edges[1:] - 1) / 2


def _samples(edges: np.ndarray) -> list[slice]:
    return [
        slice(low, high, (high - low) // _MOST_IN_MEDIAN + 1)
        for low, high in itertools.pairwise(edges)
    ]


def effective_segments(sums: np.ndarray, n_segments: int, edges: np.ndarray) -> np.ndarray:
    r"""How many equal segments the mean power is worth, in each block of frequencies.

    The red noise of a flaring source comes from a few segments, and so scatters more. From the
    sums of the M segments' powers P and of their squares,

    .. math:: M' = 2 \, \frac{\langle (\sum P)^2 \rangle}{\langle \sum P^2 \rangle} - 1

    gives the right variance. Unequal segments also have a longer tail than M' equal ones, so the
    more cautious M'² / M is returned.
    """
    found = []
    for part in _samples(edges):
        total, of_squares = sums[:, part]
        # Each frequency counts alike, so that a pulse does not set the answer.
        concentration = np.mean(of_squares / np.maximum(total**2, 1e-300))
        found.append(2 / max(concentration, 1e-300) - 1)
    return np.maximum(np.minimum(found, n_segments) ** 2 / n_segments, 1)


def bending_power_law(log_freq: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    r"""Log of a constant plus a power law that steepens at a bend (McHardy et al. 2004).

    .. math:: P = C + \frac{A \, x^{-\alpha}}{1 + x^{\beta}}, \quad x = \nu / \nu_{\rm bend}

    The parameters are ln C, ln A, the log of the bend's frequency, α and β.
    """
    log_constant, log_norm, log_bend, slope, steepening = parameters
    log_x = log_freq - log_bend
    log_red = log_norm - slope * log_x - np.logaddexp(0, steepening * log_x)
    return np.logaddexp(log_constant, log_red)


def fit_continuum(power: np.ndarray, first: int, m: float, padding: int) -> np.ndarray:
    """The mean noise power at each index, from the powers from ``first`` on, each a mean of ``m``.

    A smooth model is fitted to the medians of narrow blocks, which a pulse hardly moves. At low
    frequencies there are too few powers for more than that. Where there are plenty, their medians
    correct the model, for dead time and for broad humps.
    """
    edges = block_edges(first, power.size, 1.1, 4 * padding)
    medians = np.array([np.median(power[part]) for part in _samples(edges)]) / noise_median(m)
    weights = np.minimum(np.sqrt(np.diff(edges) / padding * m / 2), _MOST_WEIGHT)
    parameters = _fit(np.log(block_centers(edges)), np.log(np.maximum(medians, 1e-6)), weights)

    index = np.arange(power.size, dtype=float)
    knots = np.geomspace(1, power.size, 2000)
    model = np.interp(index, knots, np.exp(bending_power_law(np.log(knots), parameters)))

    fewest = padding * max(32, int(_FEWEST_FOR_CORRECTION / m))
    if power.size < first + 2 * fewest:
        return model
    edges = block_edges(first, power.size, 1.2, fewest)
    ratios = [np.median(power[part] / model[part]) / noise_median(m) for part in _samples(edges)]
    return model * np.interp(index, np.r_[first, block_centers(edges)], np.r_[1, ratios])


def _fit(log_freq: np.ndarray, log_power: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The parameters of `bending_power_law`, from starts with an early and a late bend."""

    def residuals(parameters: np.ndarray) -> np.ndarray:
        return weights * (bending_power_law(log_freq, parameters) - log_power)

    lower = [-15, -20, log_freq[0] - 1, 0, 0]
    upper = [30, 40, log_freq[-1] + 1, 3, 4]
    fits = []
    for share in (0.1, 0.5):
        place = int(share * log_freq.size)
        start = np.array([log_power[-1], log_power[place] - 0.5, log_freq[place], 0.5, 1.5])
        fits.append(
            optimize.least_squares(
                residuals, start, bounds=(lower, upper), loss="soft_l1", f_scale=2, max_nfev=30
            )
        )
    return min(fits, key=lambda fit: fit.cost).x
