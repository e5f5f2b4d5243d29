"""Test whether a pulse drifts in phase.

A pulse that fades, or is eclipsed, changes the length of its phasor from one stretch of time to
the next. Only a drift turns it. So the test looks at the part that is across the mean phasor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .sums import Sums, in_stretches

_FALSE_DRIFT = 1e-3
_MATTERS = 0.1  # of the pulse's power: 5% of its amplitude, or an rms drift of 0.05 cycles
_PEAK_MARGIN = 16.0  # in Z²: 4 sigma in frequency


class _Drift(NamedTuple):
    """What one division into stretches shows of one harmonic."""

    power: float  # the stretches' summed Z², less the noise's
    significant: bool
    kept: float  # the share of the amplitude that the fold keeps


def kept_by_fold(sums: Sums, reach: float) -> float | None:
    """The share of the strongest harmonic that a fold keeps, or None if no drift matters."""
    noise = sums.noise()
    n_blocks = sums.time.size
    lengths = sorted({-(-n_blocks // count) for count in (2, 4, 8, 16, 32, 64, 128, 256, 512)})
    chance = _FALSE_DRIFT / len(lengths)
    variance = sums.variance * noise[:, None]
    by_harmonic = [
        [_drift(*row, length, chance) for length in lengths]
        for row in zip(sums.phasors, variance, strict=True)
    ]
    peaks = [_highest_peak(sums.phasors[h], variance[h], (h + 1) * reach) for h in range(2)]
    folded = sums.z_squared() / noise
    # A weaker harmonic may turn because the profile changes, which no ephemeris would cure.
    strengths = [
        max([folded[h], *(one.power for one in drifts if one.significant)])
        for h, drifts in enumerate(by_harmonic)
    ]
    strengths[:2] = np.maximum(strengths[:2], peaks)
    harmonic = int(np.argmax(strengths))

    kept = [one.kept for one in by_harmonic[harmonic] if one.significant]
    if harmonic < 2 and folded[harmonic] < min(
        (1 - _MATTERS) * peaks[harmonic], peaks[harmonic] - _PEAK_MARGIN
    ):
        kept.append(math.sqrt(folded[harmonic] / peaks[harmonic]))
    return min(kept, default=None)


def _drift(phasors: np.ndarray, variance: np.ndarray, length: int, chance: float) -> _Drift:
    r"""Test whether the phasors of stretches of ``length`` blocks all point one way.

    In units of its noise, let a stretch's phasor be x along the total and y across it. For K
    stretches with no drift, Σ y² is a χ² of K - 1 degrees of freedom, however the pulse's strength
    changes, and no x is far below zero. The share of the power that has turned is

    .. math:: \frac{\sum y^2 - (K - 1)}{\sum (x^2 + y^2) - 2 K}
    """
    totals = in_stretches(phasors, length).sum(axis=1)
    variances = in_stretches(variance, length).sum(axis=1)
    errors = np.sqrt(variances[variances > 0] / 2)
    if errors.size < 2:
        return _Drift(0.0, False, 1.0)
    scaled = totals[variances > 0] * np.exp(-1j * np.angle(totals.sum())) / errors
    power = np.sum(np.abs(scaled) ** 2 - 2)
    across = np.sum(scaled.imag**2)
    dof = errors.size - 1
    turned = across > special.chdtri(dof, chance) and across - dof > _MATTERS * power
    backward = scaled.real[scaled.real < special.ndtri(chance / errors.size / 10)]
    flipped = backward.size > 0 and np.sum(backward**2) > _MATTERS * power / 4
    # Noise lengthens a phasor, so the amplitudes come from a smooth share of each one's power.
    squares = np.abs(scaled) ** 2
    nearby = np.maximum(np.convolve(squares - 2, np.ones(9) / 9)[4:-4], 0)
    amplitudes = np.sqrt(np.where(nearby > 9, np.maximum(squares - 1, 0), nearby))
    kept = abs(totals.sum()) / max(errors @ amplitudes, 1e-300)
    return _Drift(power, bool(turned or flipped), min(kept, 1 - _MATTERS / 2))


def _highest_peak(phasors: np.ndarray, variance: np.ndarray, reach: float) -> float:
    """The highest Z² within ``reach`` cycles a block of the frequency, or 0 if it may be noise."""
    size = fft.next_fast_len(4 * phasors.size)
    spectrum = fft.fft(phasors, size)[np.abs(fft.fftfreq(size)) <= reach]
    highest = 2 * np.max(np.abs(spectrum) ** 2) / max(variance.sum(), 1)
    return highest if highest > 2 * math.log(4 * spectrum.size / _FALSE_DRIFT) else 0.0


def loss_in_words(kept: float) -> str:
    """How much of the pulse's amplitude is lost."""
    return "nearly all" if kept < 0.15 else f"about {1 - kept:.0%}"
