"""Simulate a whole observation."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from stingray.filters import get_deadtime_mask

from ..events.background import scaled, set_background
from ..events.eventlist import PolarimetricEventList
from ..exceptions import InsufficientDataError, InvalidArgumentError
from ..ixpe import mission
from ..support import checks
from ..support.parallel import map_with_progress
from . import instrument as hardware
from .instrument import Instrument
from .sampler import sample_phi
from .sources import Source, Stretch

MAX_EVENTS = 200_000_000
MAX_STRETCHES = 100_000
_STRETCH_EVENTS = 1 << 20
_POSITION = (254.4576, 35.3424)  # Her X-1's
_CENTER_PIXEL = 300.0
_BACKGROUND_INDEX = 1.0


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
    start: float = 2e8,
    rng: checks.Seed = None,
    silent: bool = False,
) -> PolarimetricEventList:
    """Simulate an IXPE-like observation of a point source. `write_observation` saves it as files.

    Parameters
    ----------
    source : VariableSource, QPOSource, TwoComponentSource, FoldedPulsar or ChangingSource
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
    <PolarimetricEventList: 9... events from detectors 1, 2, 3 in 1,000 s>
    """
    model = (spectral_index, pivot, energy_range, start)
    return simulate(source, exposure, rate, instrument, background, *model, rng, silent, False)


def simulate(
    source: Source,
    exposure: float,
    rate: float,
    instrument: Instrument | None,
    background: float,
    spectral_index: float,
    pivot: float,
    energy_range: ArrayLike,
    start: float,
    rng: checks.Seed,
    silent: bool,
    with_expectation: bool,
) -> PolarimetricEventList:
    """`simulate_observation`, which can also keep each event's expected q and u as columns."""
    if not isinstance(source, Source):
        raise InvalidArgumentError(
            "source must be a VariableSource, QPOSource, TwoComponentSource, FoldedPulsar or "
            f"ChangingSource; got {type(source).__name__}"
        )
    exposure, rate = (
        checks.positive("exposure", exposure, "s"),
        checks.positive("rate", rate, "1/s"),
    )
    instrument = checks.instance("instrument", instrument or Instrument(), Instrument)
    background = checks.number("background", background, "1/s", low=0)
    at_once, total = source._longest_stretch, rate + background * (1 + 1 / hardware.AREA_SCALE)
    longest = min(at_once, _STRETCH_EVENTS / total)
    if exposure * total > MAX_EVENTS or exposure > MAX_STRETCHES * min(longest, 1000):
        raise InvalidArgumentError(
            f"{exposure:g} s at {total:g} counts/s is past the limit of {MAX_EVENTS:,} events, or "
            f"of {MAX_STRETCHES * min(at_once, 1000):g} s for this source"
        )
    low, high = checks.interval("energy_range", energy_range, "keV")
    energies = mission.channel_energy(np.arange(mission.N_CHANNELS))
    channels = np.flatnonzero((energies >= low) & (energies < high))
    if channels.size == 0 or channels[0] == 0:
        raise InvalidArgumentError("energy_range must hold a channel, within 0.04 to 15 keV")
    spectrum = _Spectrum(
        channels[0],
        channels[-1],
        checks.number("spectral_index", spectral_index),
        checks.number("pivot", pivot),
    )
    gti = hardware.good_time(instrument, checks.number("start", start, "s"), exposure)
    edges = [np.linspace(a, b, math.ceil((b - a) / longest) + 1) for a, b in gti]
    spans = [span for cuts in edges for span in itertools.pairwise(cuts)]
    seeds = checks.generator(rng).integers(0, 1 << 63, len(spans))

    def work(index: int) -> list[tuple[dict[str, np.ndarray], int]]:
        generator = np.random.default_rng(seeds[index])
        stretch = source._realize(spans[index][0], spans[index][1], generator, gti[0, 0])
        if stretch.peak * rate * np.diff(spans[index])[0] > MAX_EVENTS:
            raise InvalidArgumentError(
                f"the source's peak is past the limit of {MAX_EVENTS:,} events"
            )
        detected = [
            _detect(
                stretch, spans[index], (rate, background), spectrum, instrument, detector, generator
            )
            for detector in range(1, instrument.n_detectors + 1)
        ]
        for rows, _ in [] if with_expectation else detected:
            del rows["expected_q"], rows["expected_u"]
        return detected

    found = list(map_with_progress(work, range(len(spans)), "Simulating", silent))
    live = {
        number: max(sum(rows["time"].size for rows, _ in own), 1) / max(sum(n for _, n in own), 1)
        for number, own in enumerate(zip(*found, strict=True), start=1)
    }
    pieces = [rows for stretch in found for rows, _ in stretch]
    columns = {
        name: np.concatenate([rows.pop(name) for rows in pieces]) for name in list(pieces[0])
    }
    if columns["time"].size == 0:
        raise InsufficientDataError("no photon arrived; raise the rate or the exposure")
    order = np.argsort(columns["time"], kind="stable")
    for name in columns:
        columns[name] = columns[name][order]
    in_annulus = columns.pop("in_annulus")
    provenance = _provenance(source, instrument, f"{low:g}-{high:g} keV", background)
    events = PolarimetricEventList(
        **{k: v[~in_annulus] for k, v in columns.items()} if background else columns,
        gti=gti,
        mjdref=mission.MJDREF,
        mission="ixpe",
        instr="gpd",
        timeref="local",
        timesys="tt",
        live_fraction=live,
        provenance=provenance,
    )
    if background:
        annulus = PolarimetricEventList(**{k: v[in_annulus] for k, v in columns.items()}, gti=gti)
        set_background(events, scaled(annulus, hardware.AREA_SCALE))
    return events


@dataclasses.dataclass
class _Spectrum:
    """A power law in counts, over whole channels."""

    first: int
    last: int
    index: float
    pivot: float

    def draw(self, flux: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        power = 1 - self.index - self.pivot * (flux - 1)
        power = np.where(np.abs(power) < 1e-6, 1e-6, power)
        grown = np.expm1(power * math.log((self.last + 1) / self.first))
        channel = self.first * np.exp(np.log1p(rng.random(flux.size) * grown) / power)
        return np.minimum(channel, self.last).astype(np.int16)


def _arrivals(rate: float, span: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    """Steady arrivals in whole microseconds, no two alike, as in flight files."""
    start, stop = span
    size = rng.poisson(rate * (stop - start))
    time = np.unique(np.ceil(np.sort(rng.uniform(start, stop, size)) * 1e6)) / 1e6
    return time[(time >= start) & (time < stop)]


def _detect(
    stretch: Stretch,
    span: tuple[float, float],
    rates: tuple[float, float],
    spectrum: _Spectrum,
    instrument: Instrument,
    detector: int,
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], int]:
    """One detector's events over one stretch, and how many arrived before dead time."""
    rate, background = np.divide(rates, instrument.n_detectors)
    time = _arrivals(rate * stretch.peak, span, rng)
    flux = stretch.flux(time)
    arrived = rng.random(time.size) * stretch.peak < flux
    time, flux = time[arrived], flux[arrived]
    if background:  # its events are marked by a flux of NaN
        others = np.setdiff1d(
            _arrivals(background * (1 + 1 / hardware.AREA_SCALE), span, rng), time
        )
        places = np.searchsorted(time, others)
        time, flux = np.insert(time, places, others), np.insert(flux, places, np.nan)
    n_arrived = time.size
    if instrument.dead_time and time.size > 1:
        recorded = get_deadtime_mask(time, instrument.dead_time)
        time, flux = time[recorded], flux[recorded]
    stray, in_annulus = np.isnan(flux), np.zeros(time.size, dtype=bool)
    pi = spectrum.draw(np.where(stray, 1, flux), rng)
    offsets = hardware.image_offsets(time.size, rng)
    if background:
        flat = dataclasses.replace(spectrum, index=_BACKGROUND_INDEX)
        pi[stray] = flat.draw(np.ones(int(stray.sum())), rng)
        offsets[stray], in_annulus[stray] = hardware.background_offsets(int(stray.sum()), rng)
    energy = mission.channel_energy(pi)
    rows = {"time": time, "pi": pi, "energy": energy, "mu": hardware.modulation(instrument)(energy)}
    rows["detector_id"] = np.full(time.size, detector, dtype=np.int16)
    rows["x"] = (_CENTER_PIXEL + offsets.real / mission.PIXEL_ARCSEC).astype(np.float32)
    rows["y"] = (_CENTER_PIXEL + offsets.imag / mission.PIXEL_ARCSEC).astype(np.float32)
    q, u = (rows["mu"] * np.where(stray, 0, part) for part in stretch.stokes(time, energy))
    rows["expected_q"], rows["expected_u"] = q, u
    if instrument.spurious:
        rows["abs_x"], rows["abs_y"] = hardware.detector_position(time, offsets)
        term = hardware.made_up_map(detector, instrument.spurious)(rows["abs_x"], rows["abs_y"], pi)
        term = term.conj() * np.exp(2j * hardware.roll_angle(detector, time))
        rows["q_sp"], rows["u_sp"] = term.real, term.imag
        q, u = q + term.real, u + term.imag
    return rows | {"phi": sample_phi(q, u, rng), "in_annulus": in_annulus}, n_arrived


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
            "crpix": [_CENTER_PIXEL] * 2,
            "crval": _POSITION,
            "cdelt": [-step, step],
        },
    }
    if background:
        center, radii = (
            f"{_CENTER_PIXEL},{_CENTER_PIXEL}",
            np.divide(hardware.RADII, mission.PIXEL_ARCSEC),
        )
        record["background"] = [f"a simulated annulus, scaled by {hardware.AREA_SCALE:.4g}"]
        record["outline"] = f"image\ncircle({center},{radii[0]:.3f})"
        record["background_outline"] = f"image\nannulus({center},{radii[1]:.3f},{radii[2]:.3f})"
    return record
