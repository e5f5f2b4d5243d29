"""The harmonic's phase against the fundamental's, from three separate sets of photons."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ...fourier.segments import Segments
from ...significance import DETECTION_SIGMA
from ...support.parallel import map_with_progress
from .periodograms import Detectors, Periodograms
from .shapes import Lorentzians

_SAMPLED = 16  # one segment in so many gives the shift by dead time
_SURELY_SEEN = 8.0  # sigma: a lock that should be this clear is not missed by chance


class Biphase(NamedTuple):
    """In radians."""

    value: float
    error: float
    shift: float  # how far dead time has moved it
    error_if_locked: float  # what the error would be if the two phases were wholly locked

    @property
    def measured(self) -> bool:
        """Whether the phases are seen to be coupled."""
        return self.error * DETECTION_SIGMA < 1

    @property
    def unlocked(self) -> bool:
        """Whether no coupling is seen, though there are enough photons to see one."""
        return not self.measured and self.error_if_locked * _SURELY_SEEN < 1


def _triples(amplitudes: np.ndarray, n_detectors: int) -> list[tuple[np.ndarray, ...]]:
    """Two series for the fundamental and one for the harmonic, with no photon in common."""
    if n_detectors == 2:  # each comes in two random halves
        a, b, c, d = np.moveaxis(amplitudes, 1, 0)
        return [(a, b, c + d), (c, d, a + b)]
    a, b, c = (amplitudes[:, n::3].sum(axis=1) for n in range(3))
    return [(a, b, c), (b, c, a), (c, a, b)]


def _bispectrum(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The sum of a(ν) b(ν') conj c(ν + ν') in each segment, as a mean of products in time."""
    size = fft.next_fast_len(2 * (a.shape[1] + 1))
    a, b, c = (fft.ifft(np.pad(x, ((0, 0), (1, 0))), size, norm="forward") for x in (a, b, c))
    return np.mean(a * b * c.conj(), axis=1)


def biphase(
    segments: Segments,
    data: Periodograms,
    lorentzians: Lorentzians,
    drift: np.ndarray,
    pair: tuple[int, int],
    silent: bool,
) -> Biphase:
    r"""Measure the biphase of a ``pair`` of peaks, the second at twice the frequency of the first.

    Let :math:`g_1` and :math:`g_2` be the Wiener filters of the two peaks, and A, B and C the
    Fourier amplitudes of three sets of photons. The biphase is the argument of

    .. math:: \sum_{\nu, \nu'} g_1 A(\nu) \; g_1 B(\nu') \; g_2 C^*(\nu + \nu')

    Poisson noise adds nothing to it on average, since the sets share no photon. Its error comes
    from the scatter between segments. See Maccarone & Coppi (2002, MNRAS 336, 817).

    Dead time turns a fractional change of the flux :math:`\delta` into
    :math:`\delta - x \delta^2`, where x is the rate times the dead time. For a Gaussian
    :math:`\delta` with the spectrum P, that adds the real bispectrum

    .. math:: -2 x \, [P(\nu) P(\nu') + P(\nu) P(\nu + \nu') + P(\nu') P(\nu + \nu')]

    A peak of the spectrum :math:`P_k` and the rms :math:`r_k` passes its filter with the amplitude
    :math:`a_k = \int g_k P_k d\nu / (\sqrt{2} r_k)`. Locked phases give about :math:`a_1^2 a_2`.
    """
    grid = data.grid
    noise = data.noise
    peaks = list(pair)
    centers, widths = lorentzians.moved(pair[1], drift)
    highest = np.max(centers + 4 * widths)
    rms = np.sqrt(lorentzians.power[peaks])
    band = range(1, min(int(highest * grid.length) + 2, grid.band.stop))
    n_detectors = Detectors(segments, range(1, 2)).count
    detectors = Detectors(segments, band, split=2 if n_detectors == 2 else 1)
    # The product of the three sets' shares of the counts, summed over the triples.
    share_of_counts = 1 / 16 if n_detectors == 2 else 1 / 9
    nodes, node_of_segment = lorentzians.nodes(drift)
    spectra_of_node = lorentzians.spectra(grid, nodes)
    counts = np.maximum(segments.net_counts[0], 1)[:, None]

    def sum_batch(which: slice) -> tuple[np.ndarray, float, float]:
        spectra = spectra_of_node[node_of_segment[which]]
        total = spectra.sum(axis=1)
        precision = noise.inverse(which) / 3  # of a third of the photons
        gains = spectra[:, peaks] * (precision / (total * precision + 1))[:, None]
        g1, g2 = np.moveaxis(grid.spread(gains)[..., : len(band)], 1, 0)
        amplitudes = detectors.amplitudes(segments.batch(which)) / counts[which, None]
        triples = _triples(amplitudes, n_detectors)
        measured = np.sum([_bispectrum(g1 * a, g1 * b, g2 * c) for a, b, c in triples], axis=0)
        passed = (gains * spectra[:, peaks]) @ grid.sizes / (grid.length * np.sqrt(2) * rms)
        if_locked = share_of_counts * np.sum(passed[:, 0] ** 2 * passed[:, 1])

        some = slice(None, None, _SAMPLED)
        g1, g2 = g1[some], g2[some]
        power = grid.spread(total[some])[:, : len(band)] / (2 * grid.length)
        bracket = _bispectrum(g1 * power, g1 * power, g2)
        bracket += 2 * _bispectrum(g1 * power, g1, g2 * power)
        x = noise.over_poisson(which)[some, 0] ** -0.5 - 1  # the noise falls as 1 / (1 + x)²
        return measured, -2 * share_of_counts * np.mean(x * bracket.real) * len(total), if_locked

    batches = list(map_with_progress(sum_batch, detectors.plan, "Biphase", silent))
    by_segment = np.concatenate([measured for measured, _, _ in batches])
    from_dead_time = sum(part for _, part, _ in batches)
    if_locked = sum(part for _, _, part in batches)
    total = by_segment.sum()
    across = (by_segment * total.conj()).imag / abs(total)
    error = np.sqrt(np.sum(across**2) * across.size / (across.size - 1)) / abs(total)
    shift = np.angle(total / (total - from_dead_time))
    error_if_locked = error * abs(total) / if_locked
    return Biphase(float(np.angle(total)), float(error), float(shift), float(error_if_locked))
