"""The Fourier steps. Their settings come from the good time and the flux, never the angles."""

from dataclasses import dataclass, field

import numpy as np

from .. import gti as gtis
from .. import significance
from ..angles.crossspectrum import PolarimetricAveragedCrossspectrum
from ..angles.overview import draw_overview, long_segment, peaks_of
from ..events.eventlist import PolarimetricEventList
from ..fourier.peaks import Peak
from ..fourier.segments import log_freq_edges
from ..ixpe.mission import DITHER_BAND
from ..lags import wording
from ..lags.incoherent import StokesPowerspectrum
from ..lags.result import AmplitudeResult, band_log_p
from ..lags.spectrum import PolarimetricLagSpectrum
from ..qpo.components import FluxComponents
from ..qpo.polarization import ComponentPolarization
from ..storage.results import in_words
from .report import NO_LIMIT, Picture, Section, Test

_SEARCH_RATE = 128  # time bins in a second, in the search for peaks
_BANDS = 6


@dataclass
class Plan:
    """What the flux calls for."""

    segment: int
    peaks: list[Peak] = field(default_factory=list)

    @classmethod
    def of(cls, events: PolarimetricEventList) -> "Plan":
        return cls(long_segment(gtis.tidy(events.gti)))

    @property
    def pulses(self) -> list[Peak]:
        return [peak for peak in self.peaks if peak.narrow]

    @property
    def rate(self) -> int:
        """Time bins in a second."""
        return _SEARCH_RATE if any(peak.high > 16 for peak in self.pulses) else 32

    @property
    def broad_edges(self) -> list[float]:
        """Logarithmic, from just above the dither to Nyquist, and between Fourier frequencies."""
        lowest = np.floor(DITHER_BAND[1] * self.segment + 1) / self.segment
        edges = log_freq_edges(lowest, self.rate / 2, _BANDS, segment_size=self.segment)
        return [*np.round(edges[:-1] - 0.1 / self.segment, 4).tolist(), self.rate / 2]

    @property
    def edges(self) -> list[float]:
        """Those, with a band of its own for each pulse and harmonic."""
        own = [edge for peak in self.pulses for edge in (peak.low, peak.high)]
        near = 2 / self.segment  # so close an edge would leave a band with no frequency
        kept = [
            edge
            for edge in self.broad_edges
            if not any(peak.low - near < edge < peak.high + near for peak in self.pulses)
        ]
        return sorted({*kept, *own})

    def qpo_settings(self) -> tuple[float | None, int, int]:
        """A rough frequency, the time bins in a second, and the segment's length."""
        freq = next((peak.freq for peak in self.peaks if not peak.narrow), None)
        if freq is None:
            return None, 64, min(16, self.segment)
        rate, length = (
            int(2 ** np.ceil(np.log2(x))) for x in (max(24 * freq, 4), max(16 / freq, 8))
        )
        return float(f"{freq:.3g}"), min(rate, 256), min(length, self.segment)


def _fourier(rate: int, segment: int) -> tuple[str | float, ...]:
    return "-b", f"1/{rate}", "--segment-size", segment


def cospectrum(events: PolarimetricEventList, plan: Plan) -> Section:
    """Look for peaks, and put them in the plan."""
    section = Section("The flux's variability")
    with section.attempt("The search for a pulse or a QPO"):
        spectrum = PolarimetricAveragedCrossspectrum(
            events, 1 / _SEARCH_RATE, plan.segment, n_phi=2, silent=True
        )
        plan.peaks = peaks_of(spectrum)
        listed = [peak.in_words() for peak in sorted(plan.peaks)]
        section.lines.append(
            f"Between {max(DITHER_BAND[1], 3 / plan.segment):.2g} and {_SEARCH_RATE / 2:g} Hz the "
            f"flux has {' and '.join(listed) or 'no peak'}."
        )
        if plan.pulses:
            section.lines.append(
                f"The narrow peak at {min(plan.pulses).freq:.4g} Hz is taken for a pulse, though a "
                f"QPO narrower than {2 / plan.segment:.1g} Hz would look the same. To see a "
                "pulsar's polarisation against phase, use HENpolfold."
            )
        section.pictures.append(
            Picture(
                "The cospectrum between detectors, which has no Poisson level.",
                lambda: draw_overview(spectrum, plan.peaks),
                "HENpolphi",
                ("--n-phi", 2, *_fourier(_SEARCH_RATE, plan.segment)),
            )
        )
    return section


def lags(events: PolarimetricEventList, plan: Plan) -> Section:
    """Variation that follows the flux, in broad bands and at any pulse."""
    section = Section("Polarisation that follows the flux")
    with section.attempt("The lag spectrum"):
        found = PolarimetricLagSpectrum(
            events, plan.edges, 1 / plan.rate, plan.segment, pairs="all", silent=True
        )
        options = ("-f", *plan.edges, *_fourier(plan.rate, plan.segment), "--pairs", "all")
        caption = "Amplitudes and lags against frequency."
        section.pictures.append(Picture(caption, found.plot, "HENpollags", options))
        question = "With the pulse, or other flux variations" if plan.pulses else "With the flux"
        section.lines.append(
            f"All {found.freq.size} bands from {plan.edges[0]:.3g} to {plan.edges[-1]:.3g} Hz are "
            f"tested. The flux varies detectably in {np.isfinite(found.flux_rms).sum()}, and only "
            "those have amplitudes or limits."
        )
        _add_amplitudes(section, found, question)
    return section


def components(events: PolarimetricEventList, plan: Plan) -> Section | None:
    """A QPO's own polarisation, if the flux has one."""
    section, (freq, rate, length) = Section("The QPO"), plan.qpo_settings()
    if plan.pulses and freq is None:
        return None
    with section.attempt("The fit of the flux"):
        flux = FluxComponents(events, 1 / rate, length, qpo=freq, silent=True)
    if section.failures or np.isnan(flux.freq[0]):
        section.lines.append("The broad peak is not confirmed as a QPO.")
        return None if freq is None else section
    options = (*(("--qpo", freq) if freq else ()), *_fourier(rate, length))
    section.lines.append(f"The flux has {in_words(flux)}.")
    caption = "The fit of the flux, and the QPO's track."
    section.pictures.append(Picture(caption, flux.plot, "HENpolqpo", options))
    with section.attempt("The components' polarisation"):
        found = ComponentPolarization(events, flux, silent=True)
        caption = "Amplitudes and lags of each component."
        section.pictures.append(Picture(caption, found.plot, "HENpolqpo", options))
        _add_amplitudes(section, found, "With the QPO, or the noise under it")
        if np.isfinite([found.to_table()[name][0] for name in ("pd_rms", "pa_rms")]).any():
            caption = "One cycle of the QPO."
            section.pictures.append(Picture(caption, found.waveform().plot, "HENpolqpo", options))
    return section


def _add_amplitudes(section: Section, found: AmplitudeResult, question: str) -> None:
    table, log_p = found.to_table(), band_log_p(found)
    lines = [f"{wording.band(row)}: {', '.join(wording.amplitudes(row))}." for row in table]
    measured = np.isfinite(found.flux_rms)
    section.lines += [line for line, known in zip(lines, measured, strict=True) if known]
    if np.isnan(log_p).all():
        return
    best = int(np.nanargmin(log_p))
    finding = lines[best] if measured[best] else f"In {wording.band(table[best])}."
    limit = "The flux does not vary detectably, so there is no limit."
    if measured.any():
        clearest = int(np.argmax(np.where(measured, found.flux_snr, 0)))
        row = table[clearest]
        limits = wording.limits(
            found.upper_limit().to_table()[clearest], np.isfinite(row["pd_sigma"])
        )
        limit = f"Where the flux varies most clearly, {wording.band(row)}: {limits}."
    section.tests.append(Test(question, float(log_p[best]), finding, limit))


def incoherent(events: PolarimetricEventList, plan: Plan) -> Section:
    """Variation whatever the flux does."""
    section = Section("Polarisation that varies by itself")
    with section.attempt("The polarisation's power spectrum"):
        edges = plan.broad_edges
        power = StokesPowerspectrum(events, edges, 1 / plan.rate, plan.segment, silent=True)
        options = ("--incoherent", "-f", *edges, *_fourier(plan.rate, plan.segment))
        caption = "The rms of q and u, coherent with the flux or not."
        section.pictures.append(Picture(caption, power.plot, "HENpollags", options))
        table, sigma = power.to_table(), power.sigma_after_trials
        if np.isfinite(sigma).any():
            best, tightest = np.nanargmax(sigma), np.nanargmin(power.upper_limit())
            finding = f"{wording.band(table[best])}: {wording.variance(table[best], 0.99)}."
            bound = 100 * power.upper_limit()[tightest]
            limit = f"At best, {wording.band(table[tightest])}: rms < {bound:.2f}% (99%)."
            limit = limit if bound < 100 else NO_LIMIT
            log_p = significance.log_p_of(sigma[best])
            section.tests.append(Test("Fast, apart from the flux", log_p, finding, limit))
    return section
