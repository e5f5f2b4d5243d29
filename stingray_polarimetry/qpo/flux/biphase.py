"""The harmonic's phase against the fundamental's, from three separate sets of photons."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ...fourier.segments import Segments
from ...support.parallel import map_with_progress
from .periodograms import Detectors, Noise
from .shapes import Grid, Lorentzians

_SAMPLED = 16  # one segment in so many gives the shift by dead time


class Biphase(NamedTuple):
    """In radians."""

    value: float
    error: float
    shift: float  # how far dead time has moved it


def _triples(amplitudes: np.ndarray, n_detectors: int) -> list[tuple[np.ndarray, ...]]:
    """Two series for the fundamental and one for the harmonic, with no photon in common."""
    if n_detectors == 2:  # each comes in two random halves
        a, b, c, d = np.moveaxis(amplitudes, 1, 0)
        return [(a, b, c + d), (c, d, a + b)]
    a, b, c = (amplitudes[:, n::3].sum(axis=1) for n in range(3))
    return [(a, b, c), (b, c, a), (c, a, b)]


def biphase(
    segments: Segments,
    grid: Grid,
    noise: Noise,
    model: Lorentzians,
    drift: np.ndarray,
    silent: bool,
) -> Biphase:
    """For a model that starts with the QPO and its harmonic."""
    highest = (2 * model.center * drift.max() + 4 * model.width[1]) * grid.length
    band = range(1, min(int(highest) + 2, grid.band.stop))
    n_detectors, size = Detectors(segments, range(1, 2)).count, fft.next_fast_len(2 * band.stop)
    detectors = Detectors(segments, band, split=2 if n_detectors == 2 else 1)
    nodes, node = model.nodes(drift)
    table, counts = model.spectra(grid, nodes), np.maximum(segments.net_counts[0], 1)[:, None]

    def product(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The sum of a(ν) b(ν') conj c(ν + ν'), in each segment."""
        a, b, c = (fft.ifft(np.pad(x, ((0, 0), (1, 0))), size, norm="forward") for x in (a, b, c))
        return np.mean(a * b * c.conj(), axis=1)

    def work(which: slice) -> tuple[np.ndarray, float]:
        spectra, inverse = table[node[which]], noise.inverse(which) / 3
        total = spectra.sum(axis=1)
        gains = spectra[:, :2] * (inverse / (total * inverse + 1))[:, None]
        first, second = np.moveaxis(grid.spread(gains)[..., : len(band)], 1, 0)
        triples = _triples(
            detectors.amplitudes(segments.batch(which)) / counts[which, None], n_detectors
        )
        found = np.sum([product(first * a, first * b, second * c) for a, b, c in triples], axis=0)
        # Dead time adds -x δ² to a flux δ. For Gaussian δ that has this bispectrum.
        some = slice(None, None, _SAMPLED)
        first, second = first[some], second[some]
        power = grid.spread(total[some])[:, : len(band)] / (2 * grid.length)
        pairs = product(first * power, first * power, second)
        pairs += 2 * product(first * power, first, second * power)
        x = noise.quiet(which)[some, 0] ** -0.5 - 1
        shares = 1 / 16 if n_detectors == 2 else 1 / 9
        return found, -2 * shares * np.mean(x * pairs.real) * len(total)

    answers = list(map_with_progress(work, detectors.plan, "Biphase", silent))
    each, false = np.concatenate([found for found, _ in answers]), sum(part for _, part in answers)
    total = each.sum()
    across = (each * total.conj()).imag / abs(total)
    error = np.sqrt(np.sum(across**2) * each.size / (each.size - 1)) / abs(total)
    return Biphase(float(np.angle(total)), float(error), float(np.angle(total / (total - false))))
