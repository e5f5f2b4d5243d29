"""Simulate a whole observation."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..events.background import scaled, set_background
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..ixpe import mission
from ..ixpe.selection import soft_range
from ..support import checks
from ..support.parallel import map_with_progress
from . import instrument as hardware
from .changes import ChangingSource
from .detection import CENTER_PIXEL, Detected, PowerLaw, Scene, detect
from .instrument import Instrument
from .sources import Source, Span, longest_span, realize

MAX_EVENTS = 200_000_000
MAX_SPANS = 100_000
MAX_SOFT_RATIO = 10
_SPAN_EVENTS = 1 << 20
_POSITION = (254.4576, 35.3424)  # Her X-1's


def simulate_observation(
    source: Source,
    exposure: float,
    rate: float,
    *,
    instrument: Instrument | None = None,
    background: float = 0.0,
    spectral_index: float = 2.8,
    pivot: float = 0.0,
    energy_range: ArrayLike = (2, 8),
    soft_ratio: float = 0.0,
    start: float = 2e8,
    rng: checks.Seed = None,
    silent: bool = False,
) -> PolarimetricEventList:
    """Simulate an IXPE-like observation of a point source. `write_observation` saves it as files.

    Parameters
    ----------
    source : VariableSource, QPOSource, PrecessingSource or another model source
        The flux and polarisation. Noise is drawn afresh for each orbit.
    exposure : float
        Good time, in seconds.
    rate : float
        Mean counts per second over all detectors, before dead time.
    instrument : Instrument, optional
        By default three detectors with IXPE's dead time, modulation factor and occultations.
    background : float
        Counts per second of steady, unpolarised background in the source's 60 arcsec circle, with
        a spectral index of 1. The list then carries an annulus of 150-300 arcsec to subtract.
        Its events, 18.75 times as many, add to the dead time.
    spectral_index : float
        The detected counts fall as energy to the minus this. The default gives a mean modulation
        factor near 0.29, as for a hard X-ray binary.
    pivot : float
        The index's change for a unit fractional change of flux; positive is softer when brighter.
    energy_range : (float, float)
        In keV.
    soft_ratio : float
        Also simulate so many photons of 1-2 keV for each one that ``rate`` counts; a source with
        little absorption gives about 0.8. They have the same variability, and share the dead time.
        Take the two bands apart with ``select(energy=...)``.
    start : float
        In IXPE seconds.
    rng : int or numpy.random.Generator, optional
        The seed.
    silent : bool
        Show no progress bar.

    Returns
    -------
    PolarimetricEventList
        With true angles, and with the spurious terms if the instrument has any.

    Examples
    --------
    >>> import stingray_polarimetry as sp
    >>> source = sp.VariableSource(sp.QPO(1.34, rms=0.12), pd=0.043, pa_rms=0.05)
    >>> sp.simulate_observation(source, exposure=1000, rate=100, rng=1)
    <PolarimetricEventList: 96,032 events from detectors 1, 2, 3 in 1,000 s>
    """
    return simulate(
        source,
        exposure,
        rate,
        instrument=instrument,
        background=background,
        spectral_index=spectral_index,
        pivot=pivot,
        energy_range=energy_range,
        soft_ratio=soft_ratio,
        start=start,
        rng=rng,
        silent=silent,
        with_expectation=False,
    )


def simulate(
    source: Source,
    exposure: float,
    rate: float,
    *,
    instrument: Instrument | None,
    background: float,
    spectral_index: float,
    pivot: float,
    energy_range: ArrayLike,
    soft_ratio: float,
    start: float,
    rng: checks.Seed,
    silent: bool,
    with_expectation: bool,
) -> PolarimetricEventList:
    """`simulate_observation`, which can also keep each event's expected q and u as columns."""
    if not isinstance(source, Source):
        raise InvalidArgumentError(
            "source must be a VariableSource, QPOSource, PrecessingSource, TwoComponentSource, "
            f"FoldedPulsar or ChangingSource; got {type(source).__name__}"
        )
    exposure = checks.positive("exposure", exposure, "s")
    rate = checks.positive("rate", rate, "1/s")
    instrument = checks.instance("instrument", instrument or Instrument(), Instrument)
    background = checks.number("background", background, "1/s", low=0)
    soft_ratio = checks.number("soft_ratio", soft_ratio, low=0, high=MAX_SOFT_RATIO)
    source_rate = rate * (1 + soft_ratio)
    longest = _span_length(source, exposure, source_rate + hardware.field_background(background))
    low, high = checks.interval("energy_range", energy_range, "keV")
    spectrum = _power_law(low, high, spectral_index, pivot)
    soft_spectrum = spectrum
    band = f"{low:g}-{high:g} keV"
    if soft_ratio:
        soft_low, soft_high = _soft_band(low)
        soft_spectrum = _power_law(soft_low, soft_high, spectral_index=0, pivot=0)
        band += f" and {soft_low:g}-{soft_high:g} keV"
    scene = Scene(instrument, rate, background, spectrum, soft_ratio, soft_spectrum)
    gti = hardware.good_time(instrument, checks.number("start", start, "s"), exposure)
    spans = _spans(gti, longest)
    # Each span has its own seed, so the events do not depend on the number of threads.
    seeds = checks.generator(rng).integers(0, 1 << 63, len(spans))

    def work(index: int) -> list[Detected]:
        span = spans[index]
        generator = np.random.default_rng(seeds[index])
        realization = realize(source, span, generator)
        if realization.peak * source_rate * (span.stop - span.start) > MAX_EVENTS:
            raise InvalidArgumentError(
                f"the source's peak is past the limit of {MAX_EVENTS:,} events"
            )
        by_detector = [
            detect(realization, span, scene, detector, generator)
            for detector in range(1, instrument.n_detectors + 1)
        ]
        if not with_expectation:
            for detected in by_detector:
                del detected.columns["expected_q"], detected.columns["expected_u"]
        return by_detector

    by_span = list(map_with_progress(work, range(len(spans)), "Simulating", silent))
    columns = _merge_in_time_order([one.columns for one in itertools.chain(*by_span)])
    in_annulus = columns.pop("in_annulus")
    live_fraction = _share_recorded(by_span)
    if isinstance(source, ChangingSource):  # most photons then come when the least time is live
        live_fraction = _share_of_time(by_span, instrument.dead_time, exposure)
    events = PolarimetricEventList(
        **(_rows(columns, ~in_annulus) if background else columns),
        gti=gti,
        mjdref=mission.MJDREF,
        mission="ixpe",
        instr="gpd",
        timeref="local",
        timesys="tt",
        live_fraction=live_fraction,
        provenance=_provenance(source, instrument, band, background),
    )
    if background:
        annulus = PolarimetricEventList(**_rows(columns, in_annulus), gti=gti)
        set_background(events, scaled(annulus, hardware.AREA_SCALE))
    return events


def _span_length(source: Source, exposure: float, total_rate: float) -> float:
    """The most seconds to simulate at once. Refuses an observation that is too large."""
    for_source = longest_span(source)
    longest = min(for_source, _SPAN_EVENTS / total_rate)
    if exposure * total_rate > MAX_EVENTS or exposure > MAX_SPANS * min(longest, 1000):
        raise InvalidArgumentError(
            f"{exposure:g} s at {total_rate:g} counts/s is past the limit of {MAX_EVENTS:,} "
            f"events, or of {MAX_SPANS * min(for_source, 1000):g} s for this source"
        )
    return longest


def _spans(gti: np.ndarray, longest: float) -> list[Span]:
    """Each GTI, cut into equal spans of at most ``longest`` seconds."""
    spans = []
    for start, stop in gti:
        edges = np.linspace(start, stop, math.ceil((stop - start) / longest) + 1)
        spans += [Span(first, last, gti[0, 0]) for first, last in itertools.pairwise(edges)]
    return spans


def _soft_band(lowest: float) -> tuple[float, float]:
    """In keV, below an energy range that starts at ``lowest``."""
    band = soft_range(lowest)
    if band is None:
        raise InvalidArgumentError("soft_ratio needs an energy_range that starts above 1 keV")
    return band


def _power_law(low: float, high: float, spectral_index: float, pivot: float) -> PowerLaw:
    """The spectrum over the channels whose centres lie between two energies in keV."""
    energies = mission.channel_energy(np.arange(mission.N_CHANNELS))
    channels = np.flatnonzero((energies >= low) & (energies < high))
    if channels.size == 0 or channels[0] == 0:
        raise InvalidArgumentError("energy_range must hold a channel, within 0.04 to 15 keV")
    return PowerLaw(
        first=channels[0],
        last=channels[-1],
        index=checks.number("spectral_index", spectral_index),
        pivot=checks.number("pivot", pivot),
    )


def _merge_in_time_order(pieces: list[dict[str, np.ndarray]]) -> dict[str, Any]:
    """One set of columns. The pieces are emptied on the way, to save memory."""
    columns = {}
    for name in list(pieces[0]):
        columns[name] = np.concatenate([piece.pop(name) for piece in pieces])
    if columns["time"].size == 0:
        raise InsufficientDataError("no photon arrived; raise the rate or the exposure")
    order = np.argsort(columns["time"], kind="stable")
    for name in columns:
        columns[name] = columns[name][order]
    return columns


def _rows(columns: dict[str, np.ndarray], chosen: np.ndarray) -> dict[str, Any]:
    return {name: values[chosen] for name, values in columns.items()}


def _share_recorded(by_span: list[list[Detected]]) -> dict[int, float]:
    """The share of its photons that each detector recorded: a steady source's live fraction."""
    fractions = {}
    for detector, spans in enumerate(zip(*by_span, strict=True), start=1):
        n_recorded = sum(one.n_recorded for one in spans)
        n_arrived = sum(one.n_arrived for one in spans)
        fractions[detector] = max(n_recorded, 1) / max(n_arrived, 1)
    return fractions


def _share_of_time(
    by_span: list[list[Detected]], dead_time: float, exposure: float
) -> dict[int, float]:
    """The share of the good time in which each detector was not dead."""
    return {
        detector: max(1 - dead_time * sum(one.n_recorded for one in spans) / exposure, 1e-3)
        for detector, spans in enumerate(zip(*by_span, strict=True), start=1)
    }


def _provenance(
    source: Source, instrument: Instrument, band: str, background: float
) -> dict[str, Any]:
    step = mission.PIXEL_ARCSEC / 3600
    record: dict[str, Any] = {
        "simulation": {"source": repr(source), "instrument": dataclasses.asdict(instrument)},
        "selection": [f"simulated, {band}"],
        "modfactor": [hardware.modulation(instrument).origin],
        "position": _POSITION,
        "wcs": {
            "ctype": ["RA---TAN", "DEC--TAN"],
            "crpix": [CENTER_PIXEL] * 2,
            "crval": _POSITION,
            "cdelt": [-step, step],
        },
    }
    if background:
        center = f"{CENTER_PIXEL},{CENTER_PIXEL}"
        radii = np.divide(hardware.RADII, mission.PIXEL_ARCSEC)
        record["background"] = [f"a simulated annulus, scaled by {hardware.AREA_SCALE:.4g}"]
        record["outline"] = f"image\ncircle({center},{radii[0]:.3f})"
        record["background_outline"] = f"image\nannulus({center},{radii[1]:.3f},{radii[2]:.3f})"
    return record
