"""Sum the cross spectra and powers of all angle bands, at every frequency."""

from typing import NamedTuple

import numpy as np

from ..events.observation import require_finite
from ..exceptions import InvalidArgumentError
from ..fourier.segments import Segments
from ..fourier.transforms import Transform
from ..support.parallel import CHUNK, Progress, add_up, map_ordered, vector_kernel
from .bands import AngleBands, Totals
from .unsteady import RateSums

MAX_VALUES = 1 << 25


class CrossSums(NamedTuple):
    """Unnormalised means over segments. Rows are the reference, the bands, then the subject."""

    cross: np.ndarray
    power: np.ndarray
    totals: Totals
    rates: RateSums


def cross_sums(segments: Segments, bands: AngleBands, silent: bool) -> CrossSums:
    r"""Average every series' cross spectrum and power over the segments.

    .. math:: C_j(\nu) = \langle S_j^*(\nu) \, R(\nu) \rangle, \qquad
              P_j(\nu) = \langle |S_j(\nu)|^2 \rangle

    :math:`S_j` and :math:`R` are the Fourier transforms of series :math:`j` and of the reference.
    These are equations 3 and 5 of Ewing et al. (2025), with the conjugate placed as in Stingray.
    Both have shape (n_phi + 2, frequencies).
    """
    band = segments.all_frequencies
    n_series = bands.n_phi + 1
    if len(band) * bands.n_phi > MAX_VALUES:
        raise InvalidArgumentError(
            f"{len(band):,} frequencies by {bands.n_phi} angle bands is past the limit of "
            f"{MAX_VALUES:,} values; raise dt, shorten segment_size, lower n_phi, or use "
            "PhiSpectrum"
        )
    transform = Transform(segments, band, forward=n_series)

    def work(which: slice) -> CrossSums:
        batch = segments.batch(which)
        labels, counts = bands.label(batch.columns)
        cross = np.zeros((n_series + 1, len(band)), dtype=complex)
        power = np.zeros(cross.shape)
        reference = np.empty((batch.n_segments, len(band)), dtype=complex)
        for part, series, block in bands.amplitudes(transform, batch, labels, counts):
            if series.start == 0:
                reference[part] = block[:, 0]
            _add_products(block, reference[part], cross[series], power[series])
            progress.advance(block.shape[0] * block.shape[1])
        # The whole subject takes plain counts, so it is not the sum of its bands.
        not_subject = (labels == 0).astype(np.int16)
        for part, _, block in transform.blocks(batch, not_subject, batch.columns.sign, 1):
            _add_products(block, reference[part], cross[-1:], power[-1:])
        rates = RateSums.of(batch.columns, batch.offsets, labels > 0)
        return CrossSums(cross, power, bands.totals(batch.columns, labels, counts), rates)

    # Each batch returns whole spectra, so long segments go many to a batch.
    values_per_segment = len(band) * (n_series if transform.is_direct(n_series) else 1)
    plan = segments.plan(values_per_segment, max(CHUNK, 16 * segments.n_bins))
    with Progress(segments.m * n_series, "Cross spectra", silent) as progress:
        cross, power, totals, rates = add_up(map_ordered(work, plan))
    require_finite(totals.array)
    cross /= segments.m
    power /= segments.m
    return CrossSums(cross, power, totals, rates)


@vector_kernel
def _add_products(
    block: np.ndarray, reference: np.ndarray, cross: np.ndarray, power: np.ndarray
) -> None:
    for s in range(block.shape[0]):
        for j in range(block.shape[1]):
            for k in range(block.shape[2]):
                subject = block[s, j, k]
                cross[j, k] += subject.conjugate() * reference[s, k]
                power[j, k] += subject.real**2 + subject.imag**2
