"""Find the phase roughly, as the likeliest path through a grid of phase and frequency.

This is the Viterbi search of a wandering spin (Suvorova et al. 2016; Melatos et al. 2020). Within
a stretch the offset is a straight line. From one stretch to the next it is continuous, and its
slope takes a small random step. So the longer the stretches, the stiffer the path.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...phasors.sums import Sums, in_stretches
from ...support.parallel import kernel
from .template import Template

_CELLS = 16  # of phase in a cycle. A cell of slope is one of these in each stretch.
_HARMONICS = 3  # all that so few cells resolve
_STEP = 1.5  # the rms change of slope between stretches, in cells
_LARGEST_STEP = 5
_MOST_STRETCHES = 2048
_NEARLY_AS_GOOD = 0.98  # rounding to cells costs a bright pulse about this much of its score


class Path(NamedTuple):
    """A rough track."""

    offset: np.ndarray  # of each block
    length: int  # of the stretches, in blocks
    score: float  # the log of its odds against no pulse


def acquire(sums: Sums, reach: float) -> list[Path]:
    """The best path for a pulse of unknown shape and steadiness, and up to two rivals.

    The search starts from a sinusoid, and is repeated with the shape that its path gives.
    ``reach`` is the steepest slope, in cycles for each block.
    """
    noise = sums.noise()
    n_blocks = sums.time.size
    lengths = [math.ceil(n_blocks / 2)]
    while lengths[-1] > max(2, 2 * n_blocks / _MOST_STRETCHES):
        lengths.append(math.ceil(lengths[-1] / 2))

    path = _stiffest([_path_of_sinusoid(sums, noise, length, reach) for length in lengths])
    place = lengths.index(path.length)
    template = Template.of(sums.shifted(path.offset))
    nearby = lengths[max(place - 1, 0) : place + 3]
    paths = [best_path(sums, template, length, reach) for length in nearby]
    first = _stiffest(paths)
    others = [path for path in paths if path is not first and path.score > max(first.score / 2, 0)]
    template = Template.of(sums.shifted(first.offset))
    others.sort(key=lambda path: -path.score)
    return [best_path(sums, template, first.length, reach), *others[:2]]


def _path_of_sinusoid(sums: Sums, noise: np.ndarray, length: int, reach: float) -> Path:
    """The likeliest path of whichever harmonic is strongest in stretches of this length."""
    spectra = _spectra(sums, np.arange(1, _HARMONICS + 1), length, reach)
    variance = in_stretches(sums.variance, length).sum(axis=-1)
    amplitudes = np.array(
        [
            _rough_amplitude(spectra[row], variance[row], noise[row], row + 1)
            for row in range(_HARMONICS)
        ]
    )
    strongest = np.arange(_HARMONICS) == np.argmax(amplitudes**2 / noise[:_HARMONICS])
    template = Template(amplitudes * strongest + 0j, noise[:_HARMONICS])
    return _search(sums, template, length, spectra[strongest])


def best_path(sums: Sums, template: Template, length: int, reach: float) -> Path:
    """The likeliest path for a known pulse, with stretches of ``length`` blocks."""
    template = Template(template.amplitudes[:_HARMONICS], template.noise[:_HARMONICS])
    harmonics = np.flatnonzero(template.amplitudes) + 1
    return _search(sums, template, length, _spectra(sums, harmonics, length, reach))


def _stiffest(paths: list[Path]) -> Path:
    """Of the paths that are about the best, the one with the longest stretches."""
    best = max(path.score for path in paths)
    good = [path for path in paths if path.score >= min(best, _NEARLY_AS_GOOD * best)]
    return max(good, key=lambda path: (path.length, path.score))


def _spectra(sums: Sums, harmonics: np.ndarray, length: int, reach: float) -> np.ndarray:
    """Each stretch's sums after an offset that rises from zero: (harmonic, stretch, slope)."""
    steepest = math.ceil(reach * length * _CELLS)
    slopes = np.arange(-steepest, steepest + 1)
    size = length * _CELLS
    spectra = np.empty((harmonics.size, -(-sums.time.size // length), slopes.size), dtype=complex)
    for row, harmonic in zip(spectra, harmonics, strict=True):
        stretches = in_stretches(sums.phasors[harmonic - 1].astype(np.complex64), length)
        row[:] = fft.ifft(stretches, size, norm="forward")[:, harmonic * slopes % size]
        row *= np.exp(1j * np.pi * harmonic * slopes / size)  # a block's middle is half a block on
    return spectra


def _rough_amplitude(
    spectra: np.ndarray, variance: np.ndarray, noise: float, harmonic: int
) -> float:
    """A harmonic's amplitude, from how far the stretches' highest peaks stand above the noise's."""
    highest = np.max(spectra.real**2 + spectra.imag**2, axis=1)
    n_peaks = 1 + harmonic * spectra.shape[1] / _CELLS
    by_chance = noise * variance * math.log(2 * n_peaks)
    excess = max(np.sum(highest - by_chance), noise * variance.sum() / harmonic)
    return math.sqrt(excess / max(np.sum(variance**2), 1))


def _search(sums: Sums, template: Template, length: int, spectra: np.ndarray) -> Path:
    """Run the search on the `_spectra` of those harmonics that the template has."""
    harmonics = np.flatnonzero(template.amplitudes) + 1
    turns = np.exp(2j * np.pi * np.outer(harmonics, np.arange(_CELLS)) / _CELLS)
    weights = turns * template.weights[harmonics - 1, None]
    expected = in_stretches(template.z_squared(sums), length).sum(axis=1)
    steps = np.arange(-_LARGEST_STEP, _LARGEST_STEP + 1)
    log_prior = -0.5 * (steps / _STEP) ** 2 - math.log(_STEP * math.sqrt(2 * math.pi))

    n_stretches, n_slopes = spectra.shape[1:]
    taken = np.zeros((n_stretches, n_slopes, _CELLS), dtype=np.int8)
    scores = np.zeros((2, n_slopes, _CELLS))
    _viterbi(spectra, weights, expected, log_prior, taken, scores)

    slope, cell = map(int, np.unravel_index(np.argmax(scores[0]), scores[0].shape))
    rises = np.empty(n_stretches)
    for stretch in range(n_stretches - 1, -1, -1):
        rises[stretch] = slope - n_slopes // 2
        cell = (cell - slope + n_slopes // 2) % _CELLS
        slope += int(taken[stretch, slope, cell]) - _LARGEST_STEP
    at_edges = (cell + np.r_[0, np.cumsum(rises)]) / _CELLS
    middles = (np.arange(sums.time.size) + 0.5) / length
    score = scores[0].max() - np.sum(1 + np.log1p(expected)) / 2 - math.log(n_slopes * _CELLS)
    # Deep in a gap every step is as good as any other, so none is charged for.
    score -= log_prior.max() * np.count_nonzero(np.convolve(expected, np.ones(3), "same") == 0)
    return Path(np.interp(middles, np.arange(n_stretches + 1), at_edges), length, float(score))


@kernel
def _viterbi(
    spectra: np.ndarray,
    weights: np.ndarray,
    expected: np.ndarray,
    log_prior: np.ndarray,
    taken: np.ndarray,
    scores: np.ndarray,
) -> None:
    r"""Leave in ``scores[0]`` the best score of the paths that end at each slope and phase.

    ``taken`` gets the step that led to each (stretch, slope, starting phase). A stretch's pulse
    may be fainter or stronger than the template, by a factor of 1 ± 1 that is not negative. For
    its match y to the template, and the template's expected Z², it then scores

    .. math:: \ln L = \frac{\max(1 + y, 0)^2}{2 \, (1 + Z^2)} + \mathrm{constant}
    """
    n_slopes = spectra.shape[2]
    best = np.empty(_CELLS)
    match = np.empty(_CELLS)
    for stretch in range(spectra.shape[1]):
        scale = 0.5 / (1 + expected[stretch])
        for slope in range(n_slopes):
            for cell in range(_CELLS):
                best[cell] = -np.inf
                match[cell] = 1.0
            for step in range(log_prior.size):
                before = slope + step - _LARGEST_STEP
                if 0 <= before < n_slopes:
                    for cell in range(_CELLS):
                        score = scores[0, before, cell] + log_prior[step]
                        if score > best[cell]:
                            best[cell] = score
                            taken[stretch, slope, cell] = step
            for row in range(spectra.shape[0]):
                for cell in range(_CELLS):
                    match[cell] += (weights[row, cell] * spectra[row, stretch, slope]).real
            for cell in range(_CELLS):
                end = (cell + slope - n_slopes // 2) % _CELLS
                scores[1, slope, end] = best[cell] + scale * max(match[cell], 0.0) ** 2
        for slope in range(n_slopes):
            for cell in range(_CELLS):
                scores[0, slope, cell] = scores[1, slope, cell]
