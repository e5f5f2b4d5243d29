"""Error bars of a cross spectrum when the source's brightness changes between segments.

Stingray's take every segment to have the mean power. But Poisson noise grows with the rate and the
source's power with its square, so bright segments scatter far more than the mean.
"""

from collections.abc import Mapping

import numpy as np

from ..events.columns import Columns
from ..support.sums import Sums


class RateSums(Sums):
    """Over segments, with v the Poisson variance of either side's counts, and b their product."""

    v1: np.ndarray
    v2: np.ndarray
    b: np.ndarray
    v1_v2: np.ndarray
    v1_b: np.ndarray
    v2_b: np.ndarray
    b_b: np.ndarray

    @classmethod
    def of(cls, c: Columns, offsets: np.ndarray, is_subject: np.ndarray) -> "RateSums":
        """From a batch. The reference's noise is that of the source region alone."""

        def by_segment(values: np.ndarray) -> np.ndarray:
            sums = np.add.reduceat(np.append(values, 0), offsets[:-1], dtype=float)
            return sums * (np.diff(offsets) > 0)

        if c.sign.size:
            subject, reference = c.sign * is_subject, c.sign * ~is_subject
            v1, v2 = by_segment(subject**2), by_segment(reference > 0)
            b = by_segment(subject) * by_segment(reference)
        else:
            v1 = by_segment(is_subject)
            v2 = np.diff(offsets) - v1
            b = v1 * v2
        return cls(np.sum([v1, v2, b, v1 * v2, v1 * b, v2 * b, b * b], axis=1))

    def moments(self, m: int, net1: float, net2: float) -> dict[str, float] | None:
        """Means of products over products of means; None if the source is as good as steady."""
        v1, v2, b = self.v1 / m, self.v2 / m, self.b / m
        both = self.v1_v2 / m / (v1 * v2)
        if not (b > 0 and both > 1 + max(0.01, 4 / np.sqrt(m * v1 * v2))):
            return None
        found = {"noise_noise": both, "signal_signal": self.b_b / m / b**2}
        found |= {
            "noise1_signal": self.v1_b / m / (v1 * b),
            "noise2_signal": self.v2_b / m / (v2 * b),
        }
        found |= {"gross1": v1 / net1, "gross2": v2 / net2}
        return {name: float(value) for name, value in found.items()}


def error_factors(
    moments: Mapping[str, float],
    cross: np.ndarray,
    powers: tuple[np.ndarray, np.ndarray],
    counts: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """What to multiply the errors of the real and imaginary parts by. Powers are unnormalised."""
    # The source's power in each side follows from the cross spectrum, which has no Poisson noise.
    s1, s2 = (
        np.clip(np.minimum(cross.real * ratio, power - gross * count), 0, None)
        for power, count, ratio, gross in zip(
            powers,
            counts,
            (counts[0] / counts[1], counts[1] / counts[0]),
            (moments["gross1"], moments["gross2"]),
            strict=True,
        )
    )
    n1, n2, coherent = powers[0] - s1, powers[1] - s2, cross.real**2 - cross.imag**2
    product = moments["noise_noise"] * n1 * n2 + moments["signal_signal"] * s1 * s2
    product += moments["noise1_signal"] * n1 * s2 + moments["noise2_signal"] * n2 * s1
    shared = np.sign(coherent) * np.minimum(np.abs(coherent), s1 * s2)
    extra = moments["signal_signal"] * shared + moments["noise_noise"] * (coherent - shared)
    steady = powers[0] * powers[1]
    return np.sqrt((product + extra) / (steady + coherent)), np.sqrt(
        np.maximum(product - extra, 0) / (steady - coherent)
    )
