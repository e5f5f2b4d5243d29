"""The Fourier steps. Their settings come from the good time and the flux, never the angles."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import gti as gtis
from .. import significance
from ..angles.crossspectrum import PolarimetricAveragedCrossspectrum
from ..angles.overview import draw_overview, long_segment, peaks_of
from ..caveats import held, repeat
from ..events.eventlist import PolarimetricEventList
from ..exceptions import PolarimetryError
from ..fourier.peaks import Peak
from ..fourier.segments import log_freq_edges
from ..ixpe.mission import DITHER_BAND
from ..lags.incoherent import StokesPowerspectrum
from ..lags.spectrum import PolarimetricLagSpectrum
from ..qpo.components import FluxComponents
from ..qpo.polarization import ComponentPolarization
from ..storage.results import in_words
from . import amplitudes, captions, phrases, unsearched
from .amplitudes import Band
from .report import FALSE_ALARM, Change, Fact, Limit, Picture, Section, Test

_SEARCH_SAMPLING_RATE = 128  # time bins in a second, in the search for peaks
_BANDS = 6
_HAS_QPO = "Does the flux have a QPO?"
SoftPhotons: TypeAlias = Callable[[], PolarimetricEventList | None]


class QPOSettings(NamedTuple):
    """For the fit of the flux's components."""

    freq: float | None  # roughly, in Hz; None if the cospectrum has no broad peak
    sampling_rate: int  # time bins in a second
    segment: int  # seconds


@dataclass
class Plan:
    """The Fourier settings, from a ``segment`` length in seconds and the cospectrum's peaks."""

    segment: int
    peaks: list[Peak] = field(default_factory=list)

    @classmethod
    def of(cls, events: PolarimetricEventList) -> "Plan":
        return cls(long_segment(gtis.tidy(events.gti)))

    @property
    def pulses(self) -> list[Peak]:
        return [peak for peak in self.peaks if peak.narrow]

    @property
    def sampling_rate(self) -> int:
        """Time bins in a second."""
        return _SEARCH_SAMPLING_RATE if any(peak.high > 16 for peak in self.pulses) else 32

    @property
    def broad_edges(self) -> list[float]:
        """Logarithmic, from just above the dither to Nyquist, and between Fourier frequencies."""
        lowest = np.floor(DITHER_BAND[1] * self.segment + 1) / self.segment
        edges = log_freq_edges(lowest, self.sampling_rate / 2, _BANDS, segment_size=self.segment)
        return [*np.round(edges[:-1] - 0.1 / self.segment, 4).tolist(), self.sampling_rate / 2]

    @property
    def edges(self) -> list[float]:
        """The broad bands' edges, with a band of its own for each pulse and harmonic."""
        own = [edge for peak in self.pulses for edge in (peak.low, peak.high)]
        near = 2 / self.segment  # so close an edge would leave a band with no frequency
        kept = [
            edge
            for edge in self.broad_edges
            if not any(peak.low - near < edge < peak.high + near for peak in self.pulses)
        ]
        return sorted({*kept, *own})

    @property
    def bands(self) -> list[Band]:
        """What to call those between the `edges`."""
        named = []
        for low, high in itertools.pairwise(self.edges):
            peak = next((peak for peak in self.pulses if low <= peak.freq < high), None)
            if peak is None:
                named.append(Band(phrases.frequencies(low, high), is_peak=False))
            else:
                place = f"at the flux's {phrases.rounded(peak.freq, 3)} Hz pulsation"
                named.append(Band(place, is_peak=True))
        return named

    def qpo_settings(self) -> QPOSettings:
        """At least 24 time bins in a cycle of the QPO, and 16 cycles in a segment."""
        freq = next((peak.freq for peak in self.peaks if not peak.narrow), None)
        if freq is None:
            return QPOSettings(None, 64, min(16, self.segment))
        sampling_rate = min(_next_power_of_two(max(24 * freq, 4)), 256)
        segment = min(_next_power_of_two(max(16 / freq, 8)), self.segment)
        return QPOSettings(float(f"{freq:.3g}"), sampling_rate, segment)


def _next_power_of_two(value: float) -> int:
    return int(2 ** np.ceil(np.log2(value)))


def _fourier_options(sampling_rate: int, segment: int) -> tuple[str | float, ...]:
    return "-b", f"1/{sampling_rate}", "--segment-size", segment


def cospectrum(events: PolarimetricEventList, plan: Plan) -> Section:
    """Look for peaks, and put them in the plan."""
    section = Section("The flux's variability")
    with section.attempt("The search for a pulse or a QPO"):
        spectrum = PolarimetricAveragedCrossspectrum(
            events, 1 / _SEARCH_SAMPLING_RATE, plan.segment, n_phi=2, silent=True
        )
        plan.peaks = peaks_of(spectrum)
        listed = [_in_words(peak, plan.pulses) for peak in sorted(plan.peaks)]
        lowest = max(DITHER_BAND[1], 3 / plan.segment)
        section.headline = (
            f"Between {lowest:.2g} and {_SEARCH_SAMPLING_RATE / 2:g} Hz the flux has "
            f"{' and '.join(listed) or 'no peak'}."
        )
        section.lines.append(section.headline)
        if plan.pulses:
            section.lines.append(
                f"The narrow peak at {min(plan.pulses).freq:.4g} Hz is taken for a pulse, though a "
                f"QPO narrower than {2 / plan.segment:.1g} Hz would look the same."
            )
        section.pictures.append(
            Picture(
                captions.COSPECTRUM,
                lambda: draw_overview(spectrum, plan.peaks),
                "HENpolphi",
                ("--n-phi", 2, *_fourier_options(_SEARCH_SAMPLING_RATE, plan.segment)),
            )
        )
    return section


def _in_words(peak: Peak, pulses: list[Peak]) -> str:
    """A strong pulse between two Fourier frequencies has a skirt, which passes for a broad peak."""
    width = peak.high - peak.low
    is_beside = any(peak.low - width < pulse.freq < peak.high + width for pulse in pulses)
    if is_beside and not peak.narrow:
        return f"{peak.in_words()} (which may be only power that spills from the narrow one)"
    return peak.in_words()


def lags(events: PolarimetricEventList, plan: Plan) -> Section:
    """Variation that follows the flux, in broad bands and at any pulse."""
    section = Section("Polarisation that follows the flux")
    with section.attempt("The lag spectrum"):
        found = PolarimetricLagSpectrum(
            events, plan.edges, 1 / plan.sampling_rate, plan.segment, pairs="all", silent=True
        )
        options = (
            "-f",
            *plan.edges,
            *_fourier_options(plan.sampling_rate, plan.segment),
            "--pairs",
            "all",
        )
        n_varying = int(np.isfinite(found.flux_rms).sum())
        if n_varying:  # the figure is empty otherwise
            section.pictures.append(Picture(captions.LAGS, found.plot, "HENpollags", options))
        outcome = f"varies detectably in {n_varying} of them, and only those have"
        if not n_varying:
            outcome = "is not seen to vary in any of them, so none has"
        section.lines.append(
            f"All {found.freq.size} bands from {plan.edges[0]:.3g} to {plan.edges[-1]:.3g} Hz are "
            f"tested. The flux {outcome} amplitudes or limits."
        )
        n_steady = found.freq.size - n_varying
        section.unsearched += unsearched.by_bands(plan.edges, n_steady)
        question = "Does it follow the flux's fast variations?"
        figures = (captions.LAGS, captions.COSPECTRUM)
        amplitudes.add_test(section, events, found, question, plan.bands, figures)
    return section


def components(events: PolarimetricEventList, plan: Plan, soft: SoftPhotons) -> Section:
    """A QPO's own polarisation, if the flux has one."""
    section = Section("The QPO")
    freq, sampling_rate, segment = plan.qpo_settings()
    if plan.pulses and freq is None:
        return _without_qpo(section, "the flux has a pulse and no broad peak")
    with section.attempt("The fit of the flux"):
        flux, n_soft = _flux_components(events, plan.qpo_settings(), soft)
    if section.failures or np.isnan(flux.freq[0]):
        if freq is not None:
            section.lines.append("The broad peak is not confirmed as a QPO.")
            return _without_qpo(section, "the fit does not confirm the broad peak as a QPO")
        # With no peak to explain, the fit's warnings and its failure cast no doubt on the verdict.
        if section.failures:
            return Section(section.title, unsearched=[f"Change with a QPO. {section.failures[0]}."])
        return _without_qpo(Section(section.title), "the fit of the flux finds no QPO")
    options = _fourier_options(sampling_rate, segment)
    if flux.settings["qpo"]:
        options = ("--qpo", flux.settings["qpo"], *options)
    section.lines.append(f"The flux has {in_words(flux)}.")
    section.facts.append(Fact(_HAS_QPO, "Yes", section.lines[-1], captions.FLUX_FIT))
    if n_soft:
        options = (*options, "--soft-reference")
        section.lines.append(
            f"The {n_soft:,} soft photons below these energies join the reference flux, weighted "
            "by how much of each component they share."
        )
    section.pictures.append(Picture(captions.FLUX_FIT, flux.plot, "HENpolqpo", options))
    with section.attempt("The components' polarisation"):
        found = ComponentPolarization(events, flux, silent=True)
        section.pictures.append(Picture(captions.COMPONENTS, found.plot, "HENpolqpo", options))
        question = "Does it follow the QPO, or the noise under it?"
        bands = _bands_of_components(found)
        amplitudes.add_test(section, events, found, question, bands, (captions.COMPONENTS,))
        if np.isfinite([found.to_table()[name][0] for name in ("pd_rms", "pa_rms")]).any():
            section.pictures.append(
                Picture(captions.WAVEFORM, found.waveform().plot, "HENpolqpo", options)
            )
    return section


def _without_qpo(section: Section, reason: str) -> Section:
    reply = "Cannot tell" if section.failures else "Not seen"
    section.facts.append(Fact(_HAS_QPO, reply, phrases.sentence(reason), captions.COSPECTRUM))
    section.unsearched.append(f"Change with a QPO, since {reason}.")
    return section


def _bands_of_components(found: ComponentPolarization) -> list[Band]:
    bands = []
    for name, freq in zip(found.to_table()["component"], found.freq, strict=True):
        if name == "qpo":
            place = f"at the flux's {phrases.rounded(freq)} Hz quasi-periodic oscillation"
        elif name == "harmonic":
            place = "at the harmonic of the flux's quasi-periodic oscillation"
        else:
            place = "in the flux's broad-band noise"
        bands.append(Band(place, is_peak=name == "qpo"))
    return bands


def _flux_components(
    events: PolarimetricEventList, settings: QPOSettings, soft: SoftPhotons
) -> tuple[FluxComponents, int]:
    """The fit, and how many soft photons it has. Only a QPO is worth the work of those."""

    def fit(near: float | None, reference: PolarimetricEventList | None) -> FluxComponents:
        dt = 1 / settings.sampling_rate
        return FluxComponents(
            events, dt, settings.segment, qpo=near, reference=reference, silent=True
        )

    # The strongest peak may be a harmonic, so it is only a last resort.
    for near in dict.fromkeys([None, settings.freq]):
        with held() as caught:
            flux = fit(near, None)
        if np.isfinite(flux.freq[0]):
            break
    photons = soft() if np.isfinite(flux.freq[0]) else None
    if photons is not None:
        # The plain fit stands if they are past a limit, or tip a marginal QPO below its threshold.
        with contextlib.suppress(PolarimetryError), held() as caught_with_soft:
            with_soft = fit(near, photons)
            if with_soft.settings["reference"] and np.isfinite(with_soft.freq[0]):
                flux = with_soft
                caught = caught_with_soft
    for caveat in caught:
        repeat(caveat)
    return flux, len(photons) if photons is not None and flux.settings["reference"] else 0


def incoherent(events: PolarimetricEventList, plan: Plan, earlier: list[Section]) -> Section:
    """Variation whatever the flux does, which includes any dilution that ``earlier`` found."""
    section = Section("Polarisation that varies by itself")
    with section.attempt("The polarisation's power spectrum"):
        edges = plan.broad_edges
        power = StokesPowerspectrum(
            events, edges, 1 / plan.sampling_rate, plan.segment, silent=True
        )
        options = (
            "--incoherent",
            "-f",
            *edges,
            *_fourier_options(plan.sampling_rate, plan.segment),
        )
        section.pictures.append(Picture(captions.POWER, power.plot, "HENpollags", options))
        section.unsearched.append(unsearched.by_power(power.upper_limit()))
        if np.isfinite(power.sigma_after_trials).any():
            diluted = any(
                test.like_dilution and test.log_p < np.log(FALSE_ALARM)
                for other in earlier
                for test in other.tests
            )
            section.tests.append(_test_of_power(power)._replace(like_dilution=diluted))
    return section


def _test_of_power(power: StokesPowerspectrum) -> Test:
    places = [phrases.frequencies(*pair) for pair in itertools.pairwise(power.freq_edges)]
    best = np.nanargmax(power.sigma_after_trials)
    row = power.to_table()[best]
    clause = f"it flickers {places[best]}"
    if np.isfinite(row["rms"]):
        size = phrases.measured(100 * row["rms"], 100 * row["rms_err"])
        clause += f", by {size} percentage points (root mean square)"
    tightest = np.nanargmin(power.upper_limit())
    bound = float(power.upper_limit()[tightest])
    limit = None
    no_finding = phrases.NO_LIMIT
    if bound < 1:
        limit = Limit(
            f"{places[tightest]}, the polarisation varies by less than {phrases.points(bound)} "
            "(root mean square, 99% confidence)",
            bound,
        )
        no_finding = f"{phrases.sentence(limit.clause)} The other bands have weaker limits."
    return Test(
        "Does it flicker, whatever the flux does?",
        significance.log_p_of(power.sigma_after_trials[best]),
        phrases.sentence(clause),
        no_finding,
        Change(clause),
        limit,
        (captions.POWER,),
    )
