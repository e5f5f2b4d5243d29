"""Each detector's reference flux, passed through filters over frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.parallel import Scratch, vector_kernel
from .segments import Batch, Segments
from .transforms import NO_WEIGHTS, Transform


@dataclass(frozen=True)
class Filter:
    """Passes a band of Fourier frequencies as they are. A subclass may weight them."""

    band: range

    def apply(self, amplitudes: np.ndarray, which: slice) -> np.ndarray:
        """Filter the band's amplitudes, by segment, series and frequency, of segments ``which``."""
        return amplitudes

    def gain(self, which: slice) -> complex | np.ndarray:
        """The sum over the band of what multiplies those amplitudes, in each segment."""
        return len(self.band)

    def response(self, which: slice) -> np.ndarray:
        """What a unit slope adds to z y for a unit weight, in each segment.

        The first row goes with the reference's brightness, and the second does not.
        """
        return np.outer([1.0, 0.0], np.ones(which.stop - which.start))


class Spectra(NamedTuple):
    """A batch's references by segment, detector and frequency, over their mean counts per bin."""

    others: np.ndarray  # for each detector, all but itself; or itself, if it is alone
    everyone: np.ndarray
    own: np.ndarray  # each detector's own amplitudes, in counts


class Powers(NamedTuple):
    """Sums over a batch. The last two are of the cospectrum, in the units of a sum of z."""

    reference: np.ndarray  # for each filter, the mean of |others|² over its band
    by_frequency: np.ndarray
    by_segment: np.ndarray  # and by filter


class Reference:
    """``counts`` are the net events that each detector gives to the reference, in all segments."""

    def __init__(self, segments: Segments, filters: Sequence[Filter], counts: np.ndarray) -> None:
        self.filters, self.alone = filters, np.count_nonzero(counts) == 1
        self.band = range(min(f.band.start for f in filters), max(f.band.stop for f in filters))
        self._scratch, self._n_bins = Scratch(), segments.n_bins
        self._per_bin = counts / (segments.m * segments.n_bins)
        self._forward = Transform(segments, self.band, forward=counts.size, share=0.5)
        width = max(len(self.band), sum(len(f.band) for f in filters))
        self._backward = [
            Transform(segments, f.band, backward=counts.size, share=0.5 * len(f.band) / width)
            for f in filters
        ]

    def part(self, index: int) -> slice:
        """Where a filter's frequencies lie among all that are transformed."""
        band = self.filters[index].band
        return slice(band.start - self.band.start, band.stop - self.band.start)

    def spectra(self, batch: Batch, detector: np.ndarray) -> Spectra:
        """Transform the events. Those with a ``detector`` past the last stay out."""
        own = self._forward.forward(batch, detector, NO_WEIGHTS, self._per_bin.size)
        summed, total = own.sum(axis=1, keepdims=True), self._per_bin.sum()
        everyone = others = summed * (1 / total)
        if not self.alone:
            others = summed - own
            others.view(float)[...] *= 1 / (total - self._per_bin[:, None])
        return Spectra(others, everyone, own)

    def powers(self, spectra: Spectra) -> Powers:
        """The flux's power in a batch."""
        shares = self._per_bin / self._per_bin.sum()
        power, product = _multiply(spectra.own, spectra.others, shares)
        parts = [self.part(index) for index in range(len(self.filters))]
        return Powers(
            reference=np.array([power[part].mean() for part in parts]),
            by_frequency=product.sum(axis=0),
            by_segment=np.column_stack([product[:, part].sum(axis=1) for part in parts]),
        )

    def brightness(self, counts: np.ndarray, everyone: bool) -> np.ndarray:
        """z at zero frequency, from the net ``counts`` by segment and detector."""
        means, summed = self._per_bin * self._n_bins, counts.sum(axis=1, keepdims=True)
        if everyone or self.alone:
            return np.broadcast_to(summed / means.sum(), counts.shape)
        return (summed - counts) / (means.sum() - means)

    def own_term(self, index: int, batch: Batch) -> np.ndarray:
        """What an event adds to its own z from ``everyone``, in each of the batch's segments."""
        gain = self.filters[index].gain(batch.which)
        return np.broadcast_to(gain / self._per_bin.sum(), batch.n_segments)

    def read_off(
        self, batch: Batch, amplitudes: np.ndarray, index: int, detector: np.ndarray
    ) -> np.ndarray:
        """z at each event, good until the next call: one of the `spectra` through a filter."""
        passed = self.filters[index].apply(amplitudes[..., self.part(index)], batch.which)
        out = self._scratch.array("z", detector.size, complex)
        return self._backward[index].read_off(batch, passed, detector, out)


@vector_kernel
def _multiply(
    own: np.ndarray, others: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    power, product = np.zeros(own.shape[2]), np.zeros((own.shape[0], own.shape[2]))
    for s in range(own.shape[0]):
        for d in range(own.shape[1]):
            row = min(d, others.shape[1] - 1)
            for k in range(own.shape[2]):
                a, b = own[s, d, k], others[s, row, k]
                power[k] += shares[d] * (b.real * b.real + b.imag * b.imag)
                product[s, k] += a.real * b.real + a.imag * b.imag
    return power, product
