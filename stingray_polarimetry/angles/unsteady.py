"""Error bars of a cross spectrum when the source's brightness changes between segments.

Stingray's take every segment to have the mean power. But Poisson noise grows with the rate and the
source's power with its square, so bright segments scatter far more than the mean.
"""

from collections.abc import Mapping

import numpy as np

from ..events.columns import Columns
from ..support.sums import Sums


class RateSums(Sums):
    """Sums over segments. Side 1 is the subject, and side 2 the reference.

    In a segment, v1 and v2 are the Poisson variances of the sides' counts, and so their noise
    powers. b is the product of their net counts, to which the source's power is proportional.
    """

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
            sums[np.diff(offsets) == 0] = 0  # reduceat gives an empty segment the next value
            return sums

        if c.sign.size:
            subject = np.where(is_subject, c.sign, 0)
            reference = np.where(is_subject, 0, c.sign)
            v1 = by_segment(subject**2)
            v2 = by_segment(reference > 0)
            b = by_segment(subject) * by_segment(reference)
        else:
            v1 = by_segment(is_subject)
            v2 = np.diff(offsets) - v1
            b = v1 * v2
        return cls(np.sum([v1, v2, b, v1 * v2, v1 * b, v2 * b, b * b], axis=1))

    def moments(self, m: int, net1: float, net2: float) -> dict[str, float] | None:
        r"""How much the rate's changes raise each term of the variance; None if it is steady.

        Each factor is a mean of products over a product of means, such as
        :math:`\langle v_1 v_2 \rangle / \langle v_1 \rangle \langle v_2 \rangle` for
        ``noise_noise``, over ``m`` segments. ``gross1`` and ``gross2`` are each side's Poisson
        variance over its net counts in a segment, ``net1`` and ``net2``.
        """
        v1 = self.v1 / m
        v2 = self.v2 / m
        b = self.b / m
        noise_noise = self.v1_v2 / m / (v1 * v2)
        # A steady source gives 1, with a scatter of 1 / sqrt(m v1 v2).
        if not (b > 0 and noise_noise > 1 + max(0.01, 4 / np.sqrt(m * v1 * v2))):
            return None
        return {
            "noise_noise": float(noise_noise),
            "signal_signal": float(self.b_b / m / b**2),
            "noise1_signal": float(self.v1_b / m / (v1 * b)),
            "noise2_signal": float(self.v2_b / m / (v2 * b)),
            "gross1": float(v1 / net1),
            "gross2": float(v2 / net2),
        }


def error_factors(
    moments: Mapping[str, float],
    cross: np.ndarray,
    powers: tuple[np.ndarray, np.ndarray],
    counts: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    r"""What to multiply the errors of the real and imaginary parts of ``cross`` by.

    For a steady source, with unnormalised powers :math:`P_1` and :math:`P_2` and a cross spectrum
    :math:`G` from :math:`M` segments, Stingray has (Ingram 2019, MNRAS 489, 3927)

    .. math:: \sigma^2_{\rm Re, Im} = \frac{P_1 P_2 \pm D}{2M}, \qquad
              D = ({\rm Re}\, G)^2 - ({\rm Im}\, G)^2

    Write each power as noise plus signal, :math:`P = N + S`. When the rate changes, each product
    takes its own factor :math:`k` from `RateSums.moments`:

    .. math::

        P_1 P_2 &\to k_{NN} N_1 N_2 + k_{SS} S_1 S_2 + k_{N_1 S} N_1 S_2 + k_{N_2 S} N_2 S_1 \\
        D &\to k_{SS} D_S + k_{NN} \, (D - D_S)

    :math:`D_S` is as much of :math:`D` as the signal can explain, at most :math:`S_1 S_2` in size.
    ``counts`` are each side's net counts in a segment, and the arrays are by frequency. See
    :doc:`/method/corrections`.
    """
    power1, power2 = powers
    counts1, counts2 = counts
    signal1 = _signal_power(cross, counts1 / counts2, power1 - moments["gross1"] * counts1)
    signal2 = _signal_power(cross, counts2 / counts1, power2 - moments["gross2"] * counts2)
    noise1 = power1 - signal1
    noise2 = power2 - signal2

    steady_product = power1 * power2
    product = (
        moments["noise_noise"] * noise1 * noise2
        + moments["signal_signal"] * signal1 * signal2
        + moments["noise1_signal"] * noise1 * signal2
        + moments["noise2_signal"] * noise2 * signal1
    )
    steady_difference = cross.real**2 - cross.imag**2
    from_signal = np.clip(steady_difference, -signal1 * signal2, signal1 * signal2)
    from_noise = steady_difference - from_signal
    difference = moments["signal_signal"] * from_signal + moments["noise_noise"] * from_noise

    real = np.sqrt((product + difference) / (steady_product + steady_difference))
    imag = np.sqrt(np.maximum(product - difference, 0) / (steady_product - steady_difference))
    return real, imag


def _signal_power(cross: np.ndarray, count_ratio: float, above_noise: np.ndarray) -> np.ndarray:
    """The source's power in one side: from the cospectrum, which has no Poisson noise.

    It cannot be negative, nor more than that side's power ``above_noise``.
    """
    return np.clip(np.minimum(cross.real * count_ratio, above_noise), 0, None)
