"""Split events into a reference detector and bands of modulation angle, less the spurious term.

The *reference* is one detector, and the *subject* is all the others. A *series* is one light curve:
number 0 is the reference, and numbers 1 to ``n_phi`` are the subject's angle bands.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import stokes
from ..caveats import warn
from ..events.columns import Columns
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..fourier.segments import Batch
from ..fourier.transforms import Transform
from ..support import checks
from ..support.parallel import chunks, kernel
from ..support.sums import Sums

MAX_PHI_BANDS = 360
_ROUNDING = 1e-6  # a count this close to 1 is 1: single-precision Q and U differ by less


class Totals(Sums):
    """By series: the reference, then the bands."""

    events: np.ndarray  # net of any background, as are the counts
    counts: np.ndarray  # with track weights, and less the spurious term
    variance: np.ndarray  # of the counts
    events_variance: np.ndarray


@dataclass(frozen=True)
class AngleBands:
    """The choices that the light curves, cross spectra and angle spectra share."""

    n_phi: int
    reference: int
    spurious: str

    @classmethod
    def choose(
        cls, observation: Observation, n_phi: int, reference: int | None, spurious: str
    ) -> "AngleBands":
        n_phi = checks.integer("n_phi", n_phi, 2, MAX_PHI_BANDS)
        spurious = checks.choice("spurious", spurious, ("event", "constant", "none"))
        columns = observation.columns
        highest = int(columns.detector_id.max())
        if columns.detector_id.min() == highest:
            raise InsufficientDataError(
                "these events are from only one detector, but subject and reference must be "
                "separate detectors; read two or more, or use PolarimetricLagSpectrum with "
                "pairs='all'"
            )
        reference = highest if reference is None else checks.integer("reference", reference, 0, 255)
        if reference != highest and reference not in columns.detector_id:
            found = np.flatnonzero(np.bincount(columns.detector_id)).tolist()
            raise InsufficientDataError(f"reference = {reference}, but the detectors are {found}")
        if spurious != "event" and is_level2(columns):
            raise InsufficientDataError(
                f"spurious={spurious!r} needs each event's true angle, which Level 2 files lack; "
                "make Level 1.5 files with HENpollevel15 or make_level15, or use spurious='event'"
            )
        return cls(n_phi, reference, spurious)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "AngleBands":
        """Those that a result was made with."""
        return cls(settings["n_phi"], settings["reference"], settings["spurious"])

    def label(self, c: Columns) -> tuple[np.ndarray, np.ndarray]:
        r"""Each event's series, and how much it counts there.

        A subject event counts its track weight times its sign (1, or minus the area ratio in the
        background region). In Level 2 it also counts :math:`\sqrt{Q^2 + U^2} / 2`; see
        :doc:`/method/angle-bands`. The reference is the plain counts of the source
        region alone, since subtracting there would only add noise.
        """
        level2 = c.q_sp.size == 0
        weight = c.net_weight
        labels, counts = _label(
            c.phi, c.q, c.u, weight, c.detector_id, self.reference, self.n_phi, level2
        )
        if c.sign.size:
            counts[(labels == 0) & (c.sign < 0)] = 0
        return labels, counts

    def spurious_terms(self, c: Columns) -> list[np.ndarray]:
        """Each subject event's weighted q_sp and u_sp; none if there is nothing to subtract."""
        if self.spurious == "none" or c.q_sp.size == 0:
            return []
        net_weight = c.net_weight
        is_subject = c.detector_id != self.reference
        weight = is_subject * (net_weight if net_weight.size else 1.0)
        return [weight * c.q_sp, weight * c.u_sp]

    @property
    def spurious_shares(self) -> np.ndarray:
        r"""The counts that one unit of q_sp, and of u_sp, puts into each band; shape (2, n_phi).

        .. math:: \frac{1}{J} \, {\rm sinc} \frac{\pi}{J} \; (\cos 2\phi_j, \; \sin 2\phi_j)

        for :math:`J` bands centred on :math:`\phi_j`. The sinc averages the sine over a band. The
        ``"constant"`` correction, equation 18 of Ewing et al. (2025), leaves it out.
        """
        harmonics = stokes.band_harmonics(stokes.band_centers(self.n_phi), self.n_phi)
        if self.spurious == "event":
            return harmonics / self.n_phi
        return harmonics / self.n_phi / np.sinc(1 / self.n_phi)

    def amplitudes(
        self, transform: Transform, batch: Batch, labels: np.ndarray, counts: np.ndarray
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Fourier amplitudes of the reference and the corrected bands, as `Transform.blocks`.

        The transform is linear, so each band loses its share of the spurious terms' transforms.
        """
        one_series = np.zeros_like(labels)
        terms = self.spurious_terms(batch.columns) if self.spurious == "event" else []
        spurious = [transform.forward(batch, one_series, term, 1) for term in terms]
        shares = np.pad(self.spurious_shares, ((0, 0), (1, 0)))
        for which, series, block in transform.blocks(batch, labels, counts, self.n_phi + 1):
            for amplitude, share in zip(spurious, shares, strict=False):
                block -= amplitude[which] * share[series, None]
            yield which, series, block

    def totals(self, c: Columns, labels: np.ndarray, counts: np.ndarray) -> Totals:
        """Add up some events."""
        totals = Totals(_totals(labels, counts, c.sign, self.n_phi + 1))
        totals.counts[0] = totals.events[0]
        for term, share in zip(self.spurious_terms(c), self.spurious_shares, strict=False):
            totals.counts[1:] -= term.sum() * share
        return totals

    def usable(self, totals: Totals) -> np.ndarray:
        """Which bands hold any counts. Warns of the others, and refuses an empty side."""
        sides = {"reference": totals[:1].sum(), "subject": totals[1:].sum()}
        has_background = (totals.events != totals.events_variance).any()
        for name, side in sides.items():
            if side.events_variance == 0:
                raise InsufficientDataError(
                    f"no event of the {name} detectors is in a whole segment"
                )
            if has_background and not stokes.net_counts_detected(side.events, side.events_variance):
                raise InsufficientDataError(
                    f"in the {name} detectors the source is under 3 sigma above its background"
                )
        bands = totals[1:]
        # With no background there is nothing to be lost in, so any counts will do.
        variance = bands.variance if has_background else np.zeros_like(bands.variance)
        usable = stokes.net_counts_detected(bands.counts, variance) & (bands.variance > 0)
        if not usable.all():
            state = "lost in the background" if has_background else "empty"
            empty = np.flatnonzero(~usable).tolist()
            warn(
                "empty_angle_bands",
                f"angle bands {empty} are {state}, so their results are NaN; lower n_phi",
            )
        return usable


def is_level2(c: Columns) -> bool:
    """Whether a spurious term has been subtracted from q and u, and then forgotten."""
    lengths = (np.hypot(c.q[part], c.u[part]) / 2 for part in chunks(0, c.q.size))
    return c.q_sp.size == 0 and any((np.abs(found - 1) > _ROUNDING).any() for found in lengths)


@kernel
def _label(
    phi: np.ndarray,
    q: np.ndarray,
    u: np.ndarray,
    weight: np.ndarray,
    detector: np.ndarray,
    reference: int,
    n_phi: int,
    level2: bool,
) -> tuple[np.ndarray, np.ndarray]:
    labels = np.empty(phi.size, dtype=np.int16)
    counts = np.ones(phi.size)
    for i in range(phi.size):
        # The reference gets 0. A branch here would be mispredicted for one event in three.
        labels[i] = (stokes.band_of(phi[i], n_phi) + 1) * (detector[i] != reference)
    if level2:
        # The angle of (Q, U) keeps half of the spurious term; this count removes that half.
        for i in range(phi.size):
            length = 0.5 * math.sqrt(q[i] * q[i] + u[i] * u[i])
            counts[i] = 1.0 if (abs(length - 1) <= _ROUNDING) | (labels[i] == 0) else length
    for i in range(weight.size):
        counts[i] *= weight[i] if labels[i] else 1.0
    return labels, counts


@kernel
def _totals(labels: np.ndarray, counts: np.ndarray, sign: np.ndarray, n_series: int) -> np.ndarray:
    totals = np.zeros((n_series, 4))
    for i in range(labels.size):
        row = np.uint64(labels[i])
        s = sign[i] if sign.size else 1.0
        terms = (s, counts[i], counts[i] * counts[i], s * s)
        for k in range(len(terms)):
            totals[row, k] += terms[k]
    return totals
