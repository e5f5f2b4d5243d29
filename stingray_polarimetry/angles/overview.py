"""The cospectrum with its peaks marked, from which to pick a band."""

import numpy as np
from matplotlib.axes import Axes

from ..fourier.peaks import Peak, find_peaks
from ..ixpe.mission import DITHER_BAND, is_dither
from ..support import plotting
from .crossspectrum import PolarimetricAveragedCrossspectrum

_SEGMENTS = (256, 128, 64, 32, 16, 8, 4)  # seconds; in 256 an orbit hardly moves a pulse's peak
_FEWEST_SEGMENTS = 40
_FEWEST_PAIRS = 200  # of events, one from each side; each pair adds a sine wave to the spectrum
_MOST_LOST = 0.2  # of the good time, at the ends of GTIs


def long_segment(gti: np.ndarray) -> int:
    """The longest segment, in seconds, that still fits many times and wastes little."""
    lengths = gti[:, 1] - gti[:, 0]
    for length in _SEGMENTS:
        count = np.sum((lengths + 1e-5) // length)
        if count >= _FEWEST_SEGMENTS and count * length >= (1 - _MOST_LOST) * lengths.sum():
            break
    return length


def peaks_of(spectrum: PolarimetricAveragedCrossspectrum) -> list[Peak]:
    r"""Those of an unbinned spectrum, leaving out any that the dither could have made.

    The noise's distribution depends on how many independent terms it has. A cospectrum of
    :math:`M` steady segments has a variance :math:`\sigma^2 = P_1 P_2 / 2M`. The errors of an
    unsteady source are wider, and a sparse one has only :math:`n` pairs of events, so

    .. math:: \frac{1}{M_{\rm eff}} = \frac{2 \sigma^2}{P_1 P_2} + \frac{1}{n}
    """
    power = spectrum.power.real
    error = np.abs(spectrum.power_err.real)
    n_pairs = spectrum.m * spectrum.nphots1 * spectrum.nphots2
    if n_pairs < _FEWEST_PAIRS:
        return []
    m_from_errors = np.nanmedian(spectrum.pds1.power * spectrum.pds2.power / (2 * error**2))
    m_effective = min(float(1 / (1 / m_from_errors + 1 / n_pairs)), spectrum.m)
    steady = bool(m_effective > spectrum.m / 2)
    peaks = find_peaks(power, error, m_effective, steady, spectrum.df)
    return _without_dither(peaks, spectrum.df)


def _without_dither(peaks: list[Peak], spacing: float) -> list[Peak]:
    """In the dither's band, keep the narrow peaks off its lines, and the harmonics of a pulse."""

    def related(one: Peak, other: Peak) -> bool:
        lower, higher = sorted([one.freq, other.freq])
        return any(abs(higher - harmonic * lower) < spacing for harmonic in (2, 3, 4))

    off_lines = [peak for peak in peaks if not is_dither(peak.freq, spacing / 2)]
    pulses = [peak for peak in off_lines if peak.narrow]
    return [
        peak
        for peak in peaks
        if peak.freq > DITHER_BAND[1] or peak in pulses or any(related(peak, one) for one in pulses)
    ]


def draw_overview(spectrum: PolarimetricAveragedCrossspectrum, peaks: list[Peak]) -> Axes:
    """On new axes. A narrow peak is drawn whole, since wide bins would dilute it."""
    ax = spectrum.plot()
    for peak in peaks:
        inside = (spectrum.freq >= peak.low) & (spectrum.freq < peak.high)
        values = spectrum.power.real[inside]
        ax.axvspan(peak.low, peak.high, color=plotting.ORANGE, alpha=0.4, zorder=0)
        if peak.narrow:
            ax.vlines(peak.freq, 0, values.max(), color=plotting.RED, linewidth=1.2)
        label = f"Strongest: {peak.in_words()}" if peak is peaks[0] else None
        ax.plot(peak.freq, 1.4 * values.max(), "v", color=plotting.RED, markersize=5, label=label)
    plotting.legend_above(ax)
    return ax
