"""The warnings of a search."""

import numpy as np

from ...caveats import warn
from ...events.observation import Observation
from ...ixpe import mission
from . import candidates, plan
from .candidates import Candidate, Findings
from .follow_up import Spin

_EARTH_SPEED = 1e-4  # over that of light
_EARTH_ACCELERATION = 2e-11  # over the speed of light, per second
_SPACECRAFT_DELAY = 0.023  # seconds
_NOTABLE_DITHER_RMS = 0.02


def about_pulse(spin: Spin, findings: Findings, span: float, low: float) -> None:
    """Warn of what makes a pulse or its frequency doubtful."""
    frequency = spin.ephemeris.f0
    if spin.smeared:
        warn(
            "pulse_smeared",
            f"the pulse's frequency moves by about ±{spin.frequency_err:.1g} Hz, as in a binary, "
            "so one frequency cannot fold it; follow its phase with PulseTrack",
        )
    if spin.intermittent:
        warn(
            "pulse_intermittent",
            "the pulse is seen in only part of the observation, and the frequency is that of this "
            "part; in a binary it may differ at other times",
        )
    if candidates.is_orbit_harmonic(frequency, 1 / span, findings.orbit):
        warn(
            "orbit_harmonic",
            f"the period of {1 / frequency:,.1f} s is a harmonic of the spacecraft's orbit, with "
            "which the background varies; see whether a background region shows it too",
        )
    if mission.is_dither(frequency, 1 / span):
        warn(
            "dither",
            f"the period of {1 / frequency:.1f} s is one of the dither's. It is taken for a pulse "
            "as it is so deep, but the dither can do that to a source near the detector's edge",
        )
    pulse = findings.pulse
    if pulse is not None and pulse.possible_harmonic > pulse.harmonic:
        longer = pulse.possible_harmonic / pulse.peak.frequency
        warn(
            "maybe_harmonic",
            f"there is a hint that the true period is {longer:.6g} s, and that {1 / frequency:.6g} "
            "s is a harmonic; fold at the longer period, and see whether its parts differ",
        )
    if frequency < low - 1 / span:
        warn("search_edge", "the peak in freq_range is a harmonic, and the pulse lies below it")


def about_no_pulse(rows: list[Candidate], findings: Findings) -> None:
    """Warn of peaks that were set aside, and could yet be a pulse."""
    for row in rows:
        if row.kind == candidates.DITHER and row.rms > _NOTABLE_DITHER_RMS:
            warn(
                "dither",
                f"a peak of {row.rms:.1%} rms at {1 / row.frequency:.1f} s is taken for the "
                "dither; a pulse of that period cannot be told from it",
            )
            break
    if any(row.kind == candidates.OUTSIDE for row in rows):
        warn("search_edge", "a narrow peak lies just outside freq_range; widen it")
    elif findings.faster_pulse:
        warn("search_edge", "there are signs of a pulse above freq_range; widen it")


def about_times(observation: Observation, spin: Spin | None, high: float) -> None:
    """Warn where local times, or visits far apart, affect the answer."""
    visits = plan.visits(observation.gti)
    if spin is not None and len(visits) > 1:
        number = np.searchsorted([visit[0, 0] for visit in visits], spin.ephemeris.epoch)
        warn(
            "several_visits",
            f"the events are from {len(visits)} visits over a week apart. The frequency and Z² are "
            f"those of visit {number}, where the pulse is strongest; the others need PulseTrack",
        )
    if observation.barycentric or observation.state.simulated or not observation.mjdref:
        return
    if spin is not None:
        if _EARTH_SPEED * spin.ephemeris.f0 > spin.frequency_err:
            warn(
                "not_barycentred",
                "the times are local, so the Earth's motion shifts the frequency by up to "
                f"{_EARTH_SPEED * spin.ephemeris.f0:.1g} Hz; use events.barycenter first",
            )
        return
    span = plan.longest_span(observation.gti)
    delay = _SPACECRAFT_DELAY + _EARTH_ACCELERATION * span**2 / 16  # from the best straight line
    if high * delay > 0.15:
        warn(
            "not_barycentred",
            f"the times are local, which weakens a pulse faster than about {0.15 / delay:.1g} Hz; "
            "use events.barycenter first",
        )
