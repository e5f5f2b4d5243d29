"""Hard and soft photons from one `Scene`, through detectors whose dead time they share."""

import numpy as np

from stingray_polarimetry import PolarimetricEventList
from stingray_polarimetry.events.observation import Observation

from . import forward
from .qpo_model import STEP

START = 2e8
TRANSFER = {"qpo": 0.8 * np.exp(0.7j), "harmonic": 0.6, "noise": 1.1 * np.exp(-0.3j)}


def observe(
    scene,
    rate,
    ratio=0.8,
    transfer=None,
    *,
    n_detectors=3,
    dead_time=forward.DEAD_TIME,
    soft_background=0.0,
):
    """The hard events at ``rate`` counts/s a detector, and ``ratio`` times as many soft ones.

    ``transfer`` is each component's complex factor in the soft band. ``soft_background`` adds
    steady counts/s a detector to that band.
    """
    rng = np.random.default_rng([scene.seed, 3])
    grid = (np.arange(round(scene.span / STEP)) + 0.5) * STEP
    brightness = scene.brightness(grid) if scene.brightness else 1
    hard_rate = rate * scene.flux(grid)
    total_rate = hard_rate + ratio * rate * brightness * scene.seen_by(transfer or {})
    total_rate += soft_background
    rows = []
    for detector in range(1, n_detectors + 1):
        cell = np.repeat(np.arange(grid.size), rng.poisson(total_rate * STEP))
        time = np.sort((cell + rng.random(cell.size)) * STEP)
        is_hard = rng.random(cell.size) * total_rate[cell] < hard_rate[cell]
        kept = forward._recorded(time, dead_time)
        rows.append([time[kept], is_hard[kept], np.full(kept.sum(), detector)])
    time, is_hard, detector = map(np.concatenate, zip(*rows, strict=True))
    order = np.argsort(time, kind="stable")

    def band(chosen, energy, phi):
        return PolarimetricEventList(
            time[chosen] + START,
            phi=phi,
            mu=1.0,
            energy=np.full(chosen.size, energy),
            detector_id=detector[chosen],
            gti=[(START, START + scene.span)],
            mjdref=forward.IXPE_MJDREF,
        )

    hard = order[is_hard[order]]
    soft = order[~is_hard[order]]
    return (
        band(hard, 3.0, forward.draw_angles(scene.stokes(time[hard]), rng)),
        band(soft, 1.5, rng.uniform(-np.pi / 2, np.pi / 2, soft.size)),
    )


def without_angle_noise(scene, events):
    """What an analysis takes in place of the events, with each one's expected q and u."""
    observation = Observation.of(events)
    expected = observation.columns.mu * scene.stokes(observation.time - START)
    observation.columns = observation.columns._replace(
        q=expected.real.copy(), u=expected.imag.copy()
    )
    return observation
