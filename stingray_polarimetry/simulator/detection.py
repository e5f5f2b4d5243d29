"""One detector's events over one span of time: arrivals, dead time, energies and angles."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from stingray.filters import get_deadtime_mask

from ..ixpe import mission
from . import instrument as hardware
from .instrument import Instrument
from .sampler import sample_phi
from .sources import Realization, Span

CENTER_PIXEL = 300.0
_BACKGROUND_INDEX = 1.0


@dataclasses.dataclass(frozen=True)
class PowerLaw:
    """A spectrum of counts over whole channels, from ``first`` to ``last``."""

    first: int
    last: int
    index: float
    pivot: float

    def draw(self, flux: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        r"""A channel for each event, by inverting the cumulative distribution.

        .. math:: c = c_0 \left[ 1 + \xi \left( (c_1 / c_0)^a - 1 \right) \right]^{1/a}, \qquad
                  a = 1 - {\rm index} - {\rm pivot} \, (F - 1)

        :math:`c_0` and :math:`c_1` are the outer edges of the channels, :math:`\xi` is a uniform
        number, and :math:`F` is the flux over its mean when the event arrives.
        """
        exponent = 1 - self.index - self.pivot * (flux - 1)
        exponent = np.where(np.abs(exponent) < 1e-6, 1e-6, exponent)
        growth = np.expm1(exponent * math.log((self.last + 1) / self.first))
        channel = self.first * np.exp(np.log1p(rng.random(flux.size) * growth) / exponent)
        return np.minimum(channel, self.last).astype(np.int16)


class Scene(NamedTuple):
    """What stays the same through an observation. Rates are in counts/s over all detectors."""

    instrument: Instrument
    rate: float
    background: float  # in the source's circle
    spectrum: PowerLaw
    soft_ratio: float  # soft photons for each of the source's others
    soft_spectrum: PowerLaw


class Detected(NamedTuple):
    """One detector's events over one span."""

    columns: dict[str, np.ndarray]
    n_recorded: int
    n_arrived: int  # before dead time


def detect(
    source: Realization, span: Span, scene: Scene, detector: int, rng: np.random.Generator
) -> Detected:
    r"""Simulate one detector.

    Each angle is drawn from equations 11 and 12 of Ewing et al. (2025), with a modulation of
    :math:`\mu(E) \, (q + iu) + (q_{\rm sp} + i u_{\rm sp})`. The background is unpolarised.
    Beside an event list's columns, ``expected_q`` and ``expected_u`` hold the first term, and
    ``in_annulus`` marks the events of the background region.
    """
    instrument = scene.instrument

    # 1. Arrivals, and those that dead time leaves.
    time, flux = _photons(source, span, scene, rng)
    n_arrived = time.size
    if instrument.dead_time and time.size > 1:
        recorded = get_deadtime_mask(time, instrument.dead_time)
        time = time[recorded]
        flux = flux[recorded]
    is_background = np.isnan(flux)

    # 2. Channels, and places on the sky.
    pi = scene.spectrum.draw(np.where(is_background, 1, flux), rng)
    offsets = hardware.image_offsets(time.size, rng)
    in_annulus = np.zeros(time.size, dtype=bool)
    if scene.background:
        count = int(is_background.sum())
        flat = dataclasses.replace(scene.spectrum, index=_BACKGROUND_INDEX)
        pi[is_background] = flat.draw(np.ones(count), rng)
        offsets[is_background], in_annulus[is_background] = hardware.background_offsets(count, rng)
    if scene.soft_ratio:
        is_soft = ~is_background & (rng.random(time.size) * (1 + scene.soft_ratio) > 1)
        pi[is_soft] = scene.soft_spectrum.draw(flux[is_soft], rng)
    energy = mission.channel_energy(pi)
    mu = hardware.modulation(instrument)(energy)

    # 3. The modulation, and an angle drawn from it.
    q, u = (mu * np.where(is_background, 0, part) for part in source.stokes(time, energy))
    columns = {
        "time": time,
        "pi": pi,
        "energy": energy,
        "mu": mu,
        "detector_id": np.full(time.size, detector, dtype=np.int16),
        "x": (CENTER_PIXEL + offsets.real / mission.PIXEL_ARCSEC).astype(np.float32),
        "y": (CENTER_PIXEL + offsets.imag / mission.PIXEL_ARCSEC).astype(np.float32),
        "expected_q": q,
        "expected_u": u,
    }
    if instrument.spurious:
        abs_x, abs_y = hardware.detector_position(time, offsets)
        on_detector = hardware.made_up_map(detector, instrument.spurious)(abs_x, abs_y, pi)
        on_sky = on_detector.conj() * np.exp(2j * hardware.roll_angle(detector, time))
        columns.update(abs_x=abs_x, abs_y=abs_y, q_sp=on_sky.real, u_sp=on_sky.imag)
        q = q + on_sky.real
        u = u + on_sky.imag
    columns.update(phi=sample_phi(q, u, rng), in_annulus=in_annulus)
    return Detected(columns, time.size, n_arrived)


def _photons(
    source: Realization, span: Span, scene: Scene, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Arrival times at one detector, and the source's flux at each: NaN for the background's.

    The source's are drawn at its peak rate, and each is kept with a chance of flux / peak.
    """
    n_detectors = scene.instrument.n_detectors
    source_rate = scene.rate * (1 + scene.soft_ratio)
    time = _steady_arrivals(source_rate / n_detectors * source.peak, span, rng)
    flux = source.flux(time)
    kept = rng.random(time.size) * source.peak < flux
    time = time[kept]
    flux = flux[kept]
    if scene.background:
        rate = hardware.field_background(scene.background / n_detectors)
        background = np.setdiff1d(_steady_arrivals(rate, span, rng), time)
        places = np.searchsorted(time, background)
        time = np.insert(time, places, background)
        flux = np.insert(flux, places, np.nan)
    return time, flux


def _steady_arrivals(rate: float, span: Span, rng: np.random.Generator) -> np.ndarray:
    """A Poisson process in whole microseconds, no two alike, as in flight files."""
    size = rng.poisson(rate * (span.stop - span.start))
    time = np.unique(np.ceil(np.sort(rng.uniform(span.start, span.stop, size)) * 1e6)) / 1e6
    return time[(time >= span.start) & (time < span.stop)]
