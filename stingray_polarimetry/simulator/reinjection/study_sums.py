"""Draw and sum many realisations of a scenario, with no new Fourier transform for any.

The band-passed reference z does not depend on the angles, so a realisation is one pass over the
subject's events. The analysis sees only an angle's band, and inverse-transform sampling puts the
angle in band j when its uniform number lies between the distribution's values at that band's
edges. So the bands are found without solving for the angles, and are those `reinject` gives.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import stokes
from ...angles.bands import AngleBands
from ...angles.sums import spurious_cross
from ...fourier.segments import Segments
from ...fourier.transforms import Transform
from ...support.parallel import Progress, add_up, kernel, map_ordered, vector_kernel
from ..sampler import count_unphysical, refuse_unphysical, uniform
from .redraw import event_mu

_BLOCK = 512  # events that stay in the first-level cache through all realisations


class Recipe(NamedTuple):
    """One scenario: whether the spurious term is on, and the constant μ if there is one."""

    spurious: bool
    mu: float | None


class BandMeans(NamedTuple):
    """Means of z over each angle band's events."""

    drawn: np.ndarray  # (scenario, realisation, band)
    expected: np.ndarray  # (scenario, band)
    variance: np.ndarray  # (scenario, band): of a drawn mean, for a z of unit variance


@dataclass
class Draws:
    """Draws realisations for the subject events of one spectrum."""

    segments: Segments
    bands: AngleBands
    band: range
    model: np.ndarray  # q and u at every event of the list
    recipes: list[Recipe]

    def band_means(self, keys: np.ndarray, progress: Progress) -> BandMeans:
        r"""Draw one realisation of every scenario for each key of a random stream.

        With event weights :math:`w`, and a share :math:`f_j` of the events expected in band
        :math:`j`, the band's mean and its variance for a :math:`z` of unit variance are

        .. math:: \bar{z}_j = \frac{\sum w z}{\sum w}, \qquad
                  (1 - f_j) \, \frac{\sum w^2}{(\sum w)^2}

        The factor :math:`1 - f_j` is there because the bands divide one fixed set of events.
        """
        transform = Transform(self.segments, self.band, forward=1, backward=1)

        def work(which: slice) -> list[np.ndarray]:
            sums = self._sums(which, transform, keys)
            progress.advance((which.stop - which.start) * keys.size)
            return sums

        drawn, expected, squares = add_up(map_ordered(work, self.segments.plan(len(self.band))))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = expected[..., 0] / expected[..., 0].sum(axis=-1, keepdims=True)
            variance = squares * (1 - share) / expected[..., 0] ** 2
            return BandMeans(_mean_z(drawn), _mean_z(expected), variance)

    def _sums(self, which: slice, transform: Transform, keys: np.ndarray) -> list[np.ndarray]:
        """Drawn and expected sums of (w, w Re z, w Im z), and expected sums of w²."""
        batch = self.segments.batch(which)
        n_phi = self.bands.n_phi

        # 1. The band-passed reference at each subject event.
        is_subject = batch.columns.detector_id != self.bands.reference
        labels = is_subject.astype(np.int16)
        in_source = (batch.columns.sign > 0).astype(float)
        z = transform.read_off(batch, transform.forward(batch, labels, in_source, 1), labels)

        # 2. What the spurious correction takes from each band's sums, whatever the angles.
        correction = np.zeros((n_phi, 3))
        terms = self.bands.spurious_terms(batch.columns)
        correction[:, 0] = sum(
            t.sum() * s for t, s in zip(terms, self.bands.spurious_shares, strict=False)
        )
        taken = spurious_cross(self.bands, batch, z)
        correction[:, 1] = np.real(taken)
        correction[:, 2] = np.imag(taken)

        # 3. Each scenario's draws, and their expectation.
        index = np.r_[batch.index][is_subject]
        c = self.segments.columns.cut(index)
        z = z[is_subject]
        weight = c.net_weight if c.net_weight.size else np.ones(index.size)
        summands = np.column_stack([weight, weight * z.real, weight * z.imag, weight**2])
        harmonics = stokes.band_harmonics(stokes.band_centers(n_phi), n_phi)
        drawn = np.zeros((len(self.recipes), keys.size, n_phi, 4))
        expected = np.zeros((len(self.recipes), n_phi, 4))
        for scenario, recipe in enumerate(self.recipes):
            q, u = self.model[:, index] * (recipe.mu or event_mu(c))
            if recipe.spurious and c.q_sp.size:
                q = q + c.q_sp
                u = u + c.u_sp
            q = np.ascontiguousarray(q)
            u = np.ascontiguousarray(u)
            refuse_unphysical(count_unphysical(q, u))
            _draw(q, u, summands, index, keys, drawn[scenario])
            # An event falls in a band with a chance of (1 + harmonics · (q, u)) / n_phi.
            moments = np.einsum("ai,ib->ab", np.array([q, u]), summands)
            expected[scenario] = (summands.sum(axis=0) + harmonics.T @ moments) / n_phi
            if recipe.spurious:
                drawn[scenario, ..., :3] -= correction
                expected[scenario, :, :3] -= correction
        return [drawn, expected[..., :3], expected[..., 3]]


def _mean_z(sums: np.ndarray) -> np.ndarray:
    return (sums[..., 1] + 1j * sums[..., 2]) / sums[..., 0]


@vector_kernel
def _count_edges(
    q: np.ndarray, u: np.ndarray, level: np.ndarray, edge: np.ndarray, bands: np.ndarray
) -> None:
    """Add one to the band of each event whose level is past the distribution at ``edge``."""
    flat = edge[0]
    by_q = edge[1]
    by_u = edge[2]
    for i in range(q.size):
        bands[i] += level[i] >= flat + by_q * q[i] + by_u * u[i]


@kernel
def _draw(
    q: np.ndarray,
    u: np.ndarray,
    summands: np.ndarray,
    index: np.ndarray,
    keys: np.ndarray,
    out: np.ndarray,
) -> None:
    r"""Add each event's ``summands`` to the band that it falls in, for each key.

    The cumulative distribution at the edge :math:`\phi_j` of band :math:`j` of :math:`J` is linear
    in the event's modulation (see `sampler`):

    .. math:: F(\phi_j) = \frac{j}{J} + q \, \frac{\sin 2\phi_j}{2\pi}
              - u \, \frac{\cos 2\phi_j + 1}{2\pi}

    ``index`` is each event's place in the list, which picks its uniform number.
    """
    n_phi = out.shape[1]
    edges = np.empty((n_phi - 1, 3))
    for j in range(n_phi - 1):
        phi = math.pi * ((j + 1) / n_phi - 0.5)
        edges[j, 0] = (j + 1) / n_phi
        edges[j, 1] = math.sin(2 * phi) / (2 * math.pi)
        edges[j, 2] = -(math.cos(2 * phi) + 1) / (2 * math.pi)
    level = np.empty(_BLOCK)
    bands = np.empty(_BLOCK, dtype=np.int64)
    for start in range(0, q.size, _BLOCK):
        part = slice(start, start + _BLOCK)
        qs = q[part]
        us = u[part]
        numbers = index[part]
        rows = summands[part]
        for r in range(keys.size):
            key = keys[r]
            for i in range(qs.size):
                level[i] = uniform(key, numbers[i])
                bands[i] = 0
            for j in range(n_phi - 1):
                _count_edges(qs, us, level, edges[j], bands)
            for i in range(qs.size):
                band = np.uint64(bands[i])
                for k in range(3):
                    out[r, band, k] += rows[i, k]
