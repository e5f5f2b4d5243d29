"""How each component of the polarimeter's flux appears in another telescope's."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...exceptions import InsufficientDataError
from ...fourier.segments import Segments
from ...support.parallel import map_ordered
from .lightcurves import SoftBand, Telescope, detector_shares
from .periodograms import Detectors, Noise
from .shapes import Grid, Lorentzians

_COHERENT = 40.0  # in χ²; noise alone gives two for each component
_BETTER_SHIFTED = 1.25  # the factor by which a shift in time must raise it, to show a wrong clock
_CAUSES = "check that both are barycentred alike, and its MJDREF"


@dataclass
class ExternalReference:
    """A telescope whose amplitudes are ``transfer`` times ours, for each component, plus noise."""

    telescope: Telescope
    transfer: np.ndarray
    transfer_err: np.ndarray  # of its real and of its imaginary part
    excess: np.ndarray  # by frequency bin: power of its own, which counts as noise

    @property
    def trusted_transfer(self) -> np.ndarray:
        r"""The transfer to set weights by, so that one which is only noise gets none.

        .. math:: T \, \max(0, 1 - 4 \sigma^2 / |T|^2)

        for the error σ of its real and of its imaginary part.
        """
        squared = np.maximum(np.abs(self.transfer) ** 2, 1e-300)
        return self.transfer * np.maximum(squared - 4 * self.transfer_err**2, 0) / squared


def cross_spectra(telescope: Telescope, segments: Segments, grid: Grid) -> np.ndarray:
    """With all our detectors, in rms² / Hz, by its rows and frequency bin.

    Soft photons are crossed only with the hard ones of other detectors.
    """
    detectors = Detectors(segments, grid.band)
    shares = detector_shares(segments) if isinstance(telescope, SoftBand) else np.empty(0)

    def work(which: slice) -> np.ndarray:
        rows = telescope.rows(which)
        local = telescope.covered[rows] - which.start
        ours = detectors.amplitudes(segments.batch(which))
        if isinstance(telescope, SoftBand):
            theirs = telescope.of_other_detectors(rows, grid, shares)
            cross = np.einsum("sdk,sdk->sk", theirs, ours.astype(theirs.dtype)[local].conj())
        else:
            cross = telescope.amplitudes(rows, grid) * ours.sum(axis=1)[local].conj()
        net = np.maximum(segments.net_counts[0][which][local], 1)[:, None]
        return 2 * grid.length * grid.average(cross) / net

    plan = [which for which in detectors.plan if telescope.covered[telescope.rows(which)].size]
    return np.concatenate(list(map_ordered(work, plan)))


def measure(
    telescope: Telescope,
    cross: np.ndarray,
    grid: Grid,
    noise: Noise,
    model: Lorentzians,
    drift: np.ndarray,
) -> ExternalReference:
    r"""Fit the cross spectra with the components, and refuse a telescope that sees none of them.

    The cross spectrum G is modelled as :math:`\sum_c T_c P_c`, with a complex transfer T for each
    component. Weighted least squares gives

    .. math:: T = A^{-1} b, \qquad A_{cd} = \sum w P_c P_d, \qquad b_c = \sum w P_c G

    where w is one over the product of both instruments' expected powers, noise included.

    Soft photons are on our own clock, so they are never refused.
    """
    nodes, node = model.nodes(drift[telescope.covered])
    table = model.spectra(grid, nodes)
    total = table.sum(axis=1)[node]
    our_precision = noise.inverse(telescope.covered)
    their_noise = telescope.noise[:, None]
    their_power = telescope.power(grid)
    their_expected = total + their_noise
    weight = grid.sizes * our_precision / ((total * our_precision + 1) * their_expected)

    in_node = sparse.csr_array((np.ones(node.size), (node, np.arange(node.size))))

    def by_node(values: np.ndarray) -> np.ndarray:
        return in_node @ values

    def matrix(values: np.ndarray) -> np.ndarray:
        return np.einsum("gk,gck,gdk->cd", by_node(values), table, table)

    # With no coherence, a value's variance is the product of the two powers.
    variance_of_values = weight * their_power / their_expected
    signal = np.einsum("gk,gck->ck", by_node(weight * cross), table)
    if isinstance(telescope, SoftBand):
        fewer_pairs = 1 + np.maximum(noise.excess[telescope.covered, None], 0)
        variance = matrix(variance_of_values * fewer_pairs)
        share_of_row = telescope.noise**-2.0  # segments with few counts would swamp a plain mean
    else:
        variance = matrix(variance_of_values)
        share_of_row = np.ones(node.size)
        _check_clock(telescope, signal, variance, grid)
    inverse = np.linalg.pinv(matrix(weight))
    transfer = inverse @ signal.sum(axis=1)
    errors = np.sqrt(np.abs(np.diag(inverse @ variance @ inverse)) / 2)

    # What the telescope sees beyond its Poisson noise and our components counts as more noise.
    starts = grid.coarse(6)
    coherent = np.abs(transfer @ table) ** 2 / table.sum(axis=1)
    share_of_row /= share_of_row.sum()
    unexplained = share_of_row @ (their_power - their_noise) - by_node(share_of_row) @ coherent
    excess = np.maximum(np.add.reduceat(grid.sizes * unexplained, starts), 0)
    excess /= np.add.reduceat(grid.sizes, starts)
    excess_by_bin = np.repeat(excess, np.diff(starts, append=grid.freq.size))
    return ExternalReference(telescope, transfer, errors, excess_by_bin)


def _check_clock(
    telescope: Telescope, signal: np.ndarray, variance: np.ndarray, grid: Grid
) -> None:
    """Refuse a telescope that is not coherent with ours, or far more so with its times shifted."""
    later = np.geomspace(grid.dt, grid.length / 2, 60)
    shifts = np.r_[0, later, -later]
    sums = signal @ np.exp(2j * np.pi * np.outer(grid.freq, shifts))
    chi2 = 2 * np.einsum("ct,cd,dt->t", sums.conj(), np.linalg.pinv(variance), sums).real
    name = f"the reference {telescope.name}".strip()
    if chi2.max() > _BETTER_SHIFTED * chi2[0] + _COHERENT:
        raise InsufficientDataError(
            f"{name} is coherent with the events only if its times are "
            f"{shifts[chi2.argmax()]:+.2g} s off; {_CAUSES}"
        )
    if chi2[0] < _COHERENT:
        raise InsufficientDataError(
            f"{name} is not coherent with the events in the {telescope.covered.size:,} segments "
            f"that they share; {_CAUSES}"
        )
