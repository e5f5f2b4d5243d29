r"""Each detector's reference flux, passed through filters over frequency.

With :math:`R_k` the Fourier amplitudes of the reference's counts in a segment, :math:`\bar{c}` its
mean count in a time bin, and :math:`g_k` a filter's gain, an event at the time t reads off

.. math:: z = \sum_k g_k R_k e^{2 \pi i \nu_k t} / \bar{c}

The sum is over positive frequencies alone, so z is complex. A sum of z over some events is then
their cross spectrum with the reference. See :doc:`/method/estimator`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.parallel import Scratch, vector_kernel
from .filter_bank import FilterBank, filter_banks
from .segments import Segments, TimeBins
from .transforms import Transform


@dataclass(frozen=True)
class Filter:
    """Passes a band of Fourier frequencies as they are. A subclass may weight them.

    Its methods take ``which``, a slice of the segments.
    """

    band: range

    def apply(self, amplitudes: np.ndarray, which: slice) -> np.ndarray:
        """Filter the band's amplitudes, whose shape is (segment, series, frequency)."""
        return amplitudes

    def gain(self, which: slice) -> complex | np.ndarray:
        """The sum of the gains over the band, in each segment."""
        return len(self.band)

    def response(self, which: slice) -> np.ndarray:
        """The effective weight of an event whose weight is 1, as (2, segment).

        The first row is to be multiplied by the reference's brightness, and the second is not.
        """
        return np.outer([1.0, 0.0], np.ones(which.stop - which.start))


class Spectra(NamedTuple):
    """A batch's Fourier amplitudes, as (segment, detector, frequency)."""

    others: np.ndarray  # R / c of all the other detectors; of itself, if there is only one
    all_detectors: np.ndarray  # R / c of all together, in one row
    power: np.ndarray  # (frequency): |others|², summed over segments and averaged over detectors
    cospectrum: np.ndarray  # (segment, frequency): Re(own* others), summed over detectors


class Powers(NamedTuple):
    """Sums over a batch. The last two are of the cospectrum, in the units of a sum of z."""

    reference: np.ndarray  # for each filter, the mean of |others|² over its band
    by_frequency: np.ndarray
    by_segment: np.ndarray  # (segment, filter)


class Reference:
    """Transforms the reference's events, and reads z off at any events.

    ``counts`` are the net events that each detector gives to the reference, in all segments. Some
    filters are in ``banks``, and `read_off` takes the rest, whose indices are ``alone``.
    """

    def __init__(self, segments: Segments, filters: Sequence[Filter], counts: np.ndarray) -> None:
        self.filters = filters
        self.one_detector = np.count_nonzero(counts) == 1
        self.band = range(min(f.band.start for f in filters), max(f.band.stop for f in filters))
        self._scratch = Scratch()
        self._n_bins = segments.n_bins
        self._per_bin = counts / (segments.m * segments.n_bins)
        self._forward = Transform(segments, self.band, forward=counts.size, share=0.5)
        width = max(len(self.band), sum(len(f.band) for f in filters))
        bands = [f.band for f in filters]
        self.banks = filter_banks(segments, bands, counts.size)
        in_banks = {index for bank in self.banks for index in bank.indices}
        self.alone = [index for index in range(len(filters)) if index not in in_banks]
        self._backward = {
            index: Transform(segments, band, backward=counts.size, share=0.5 * len(band) / width)
            for index, band in enumerate(bands)
            if index not in in_banks
        }

    def part(self, index: int) -> slice:
        """Where a filter's frequencies lie among all that are transformed."""
        band = self.filters[index].band
        return slice(band.start - self.band.start, band.stop - self.band.start)

    def spectra(self, batch: TimeBins, detector: np.ndarray, weights: np.ndarray) -> Spectra:
        """Transform the events, with any ``weights``. A ``detector`` past the last stays out."""
        own = self._forward.forward(batch, detector, weights, self._per_bin.size)
        all_detectors, power, cospectrum = _refer_to_others(own, self._per_bin, self.one_detector)
        return Spectra(
            all_detectors if self.one_detector else own, all_detectors, power, cospectrum
        )

    def powers(self, spectra: Spectra) -> Powers:
        """The flux's power in a batch."""
        power, cospectrum = spectra.power, spectra.cospectrum
        parts = [self.part(index) for index in range(len(self.filters))]
        return Powers(
            reference=np.array([power[part].mean() for part in parts]),
            by_frequency=cospectrum.sum(axis=0),
            by_segment=np.column_stack([cospectrum[:, part].sum(axis=1) for part in parts]),
        )

    def brightness(self, counts: np.ndarray, all_detectors: bool) -> np.ndarray:
        """The rate of each detector's reference over its mean, as (segment, detector).

        ``counts`` are each detector's own net counts, in that shape.
        """
        means = self._per_bin * self._n_bins
        summed = counts.sum(axis=1, keepdims=True)
        if all_detectors or self.one_detector:
            return np.broadcast_to(summed / means.sum(), counts.shape)
        return (summed - counts) / (means.sum() - means)

    def own_term(self, index: int, batch: TimeBins) -> np.ndarray:
        """What an event adds to its own z from all detectors, in each of the batch's segments."""
        gain = self.filters[index].gain(batch.which)
        return np.broadcast_to(gain / self._per_bin.sum(), batch.n_segments)

    def filtered(
        self, batch: TimeBins, amplitudes: np.ndarray, bank: FilterBank
    ) -> tuple[np.ndarray, np.ndarray]:
        """One of the `spectra` through a bank's filters, and the frequency where each begins."""
        parts = [self.part(index) for index in bank.indices]
        filters = [self.filters[index] for index in bank.indices]
        if all(type(one) is Filter for one in filters):  # these need no copy
            return amplitudes, np.array([part.start for part in parts])
        each = [
            one.apply(amplitudes[..., part], batch.which)
            for one, part in zip(filters, parts, strict=True)
        ]
        widths = [len(one.band) for one in filters]
        return np.concatenate(each, axis=2), np.cumsum([0, *widths[:-1]])

    def read_off(
        self, batch: TimeBins, amplitudes: np.ndarray, index: int, detector: np.ndarray
    ) -> np.ndarray:
        """z at each event, from one of the `spectra`. The array is good until the next call."""
        filtered = self.filters[index].apply(amplitudes[..., self.part(index)], batch.which)
        out = self._scratch.array("z", detector.size, complex)
        return self._backward[index].read_off(batch, filtered, detector, out)


@vector_kernel
def _refer_to_others(
    amplitudes: np.ndarray, per_bin: np.ndarray, one_detector: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    r"""Turn each detector's own ``amplitudes`` into the `Spectra`'s others, and return the rest.

    For the amplitudes :math:`X_d` of detector d, and its mean count :math:`c_d` in a time bin,

    .. math:: R_d / \bar{c} = \sum_{e \ne d} X_e \Big/ \sum_{e \ne d} c_e

    With ``one_detector`` the sums take d too.
    """
    n_segments, n_detectors, n_freq = amplitudes.shape
    all_per_bin = per_bin.sum()
    left_out = 0.0 if one_detector else 1.0
    summed = np.empty((n_segments, 1, n_freq), dtype=np.complex128)
    power = np.zeros(n_freq)
    cospectrum = np.empty((n_segments, n_freq))
    for s in range(n_segments):
        summed[s] = 0  # only now, so that it stays in the cache
        cospectrum[s] = 0
        for d in range(n_detectors):
            for k in range(n_freq):
                summed[s, 0, k] += amplitudes[s, d, k]
        for d in range(n_detectors):
            scale = 1 / (all_per_bin - left_out * per_bin[d])
            share = per_bin[d] / all_per_bin
            for k in range(n_freq):
                own = amplitudes[s, d, k]
                real = (summed[s, 0, k].real - left_out * own.real) * scale
                imag = (summed[s, 0, k].imag - left_out * own.imag) * scale
                amplitudes[s, d, k] = complex(real, imag)
                power[k] += share * (real * real + imag * imag)
                cospectrum[s, k] += own.real * real + own.imag * imag
        scale = 1 / all_per_bin
        for k in range(n_freq):
            summed[s, 0, k] = complex(summed[s, 0, k].real * scale, summed[s, 0, k].imag * scale)
    return summed, power, cospectrum
