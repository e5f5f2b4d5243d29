r"""Undo the mission's pipeline, to get each event's true sky angle and spurious term.

The pipeline subtracts a spurious term :math:`s = q_{\rm sp} + i u_{\rm sp}` in the detector's
frame. It then reflects, and turns by the roll angle :math:`\Delta`. For an angle :math:`\phi_d` on
the detector, equations 20 to 22 of Ewing et al. (2025) give the Level 2 columns as

.. math:: Q + iU = c^* \, e^{2 i \Delta}, \qquad c = 2 e^{2 i \phi_d} - s
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import stokes
from ...support.parallel import for_each_chunk
from ..spurious import SpuriousMap
from .matching import Matched

_TRIAL_EVENTS = 200_000  # enough to choose between maps


class Recovered(NamedTuple):
    """For each Level 2 event. Angles are in radians, and all but ``delta`` are on the sky."""

    phi: np.ndarray
    delta: np.ndarray
    q_sp: np.ndarray
    u_sp: np.ndarray
    good: np.ndarray  # passes the quality test
    on_map: np.ndarray


@dataclass(frozen=True)
class Recovery:
    """One detector's Level 2 columns, with the Level 1 values of the same events."""

    pi: np.ndarray
    q: np.ndarray
    u: np.ndarray
    level1: Matched
    tolerance: float

    def failing_share(self, spurious_map: SpuriousMap) -> float:
        """The share of a sample of the events that fails the quality test with a map."""
        sample = slice(None, None, self.pi.size // _TRIAL_EVENTS + 1)
        spurious, corrected = self._on_detector(spurious_map, sample)
        testable = np.isfinite(spurious + self.q[sample] + self.u[sample])
        if not testable.any():
            return 1.0
        return float(np.mean(~self._passes(corrected, sample)[testable]))

    def recover(self, spurious_map: SpuriousMap) -> Recovered:
        r"""Solve for the roll angle, and turn the angle and the spurious term onto the sky.

        .. math:: \Delta = \tfrac{1}{2} \arg[c \, (Q + iU)], \qquad \phi = \Delta - \phi_d, \qquad
                  s_{\rm sky} = s^* e^{2 i \Delta}

        The first two are equations 24 and 23 of Ewing et al. (2025).
        """
        phi, delta, q_sp, u_sp = np.empty((4, self.pi.size))
        good, on_map = np.empty((2, self.pi.size), dtype=bool)

        def work(part: slice) -> None:
            spurious, corrected = self._on_detector(spurious_map, part)
            good[part] = self._passes(corrected, part)
            on_map[part] = np.isfinite(spurious)
            twice_delta = np.angle(corrected * (self.q[part] + 1j * self.u[part]))
            delta[part] = stokes.wrap(0.5 * twice_delta)
            phi[part] = stokes.wrap(delta[part] - self.level1.angle[part])
            on_sky = spurious.conj() * np.exp(2j * delta[part])
            q_sp[part] = on_sky.real
            u_sp[part] = on_sky.imag

        for_each_chunk(work, self.pi.size)
        return Recovered(phi, delta, q_sp, u_sp, good, on_map)

    def _on_detector(self, spurious_map: SpuriousMap, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """The s and c of some events."""
        spurious = spurious_map(self.level1.x[part], self.level1.y[part], self.pi[part])
        return spurious, 2 * np.exp(2j * self.level1.angle[part]) - spurious

    def _passes(self, corrected: np.ndarray, part: slice) -> np.ndarray:
        r"""The quality test, which compares equations 25 and 26 of Ewing et al. (2025).

        A turn keeps lengths, so with the right map :math:`|c| = \sqrt{Q^2 + U^2}`.
        """
        return np.abs(np.abs(corrected) - np.hypot(self.q[part], self.u[part])) <= self.tolerance
