"""A `Scene` in two energy bands that vary differently, and share their detectors' dead time."""

import numpy as np

import stingray_polarimetry as sp

from .. import forward
from ..qpo_model import STEP

EDGES = [2, 4, 8]
# Each band's complex rms over the scene's own. A positive angle is a lag.
SOFT = {"qpo": 0.05 / 0.12, "harmonic": 1.0, "noise": 1.1}
HARD = {"qpo": 0.2 / 0.12 * np.exp(0.5j), "harmonic": 1.5, "noise": 0.7 * np.exp(-0.3j)}


def observe(scene, rates=(50, 50), bands=(SOFT, HARD), dead_time=0.0, background=0, span=None):
    """``rates`` are each band's in a detector. A ``background`` is soft, and has its own region."""
    rng = np.random.default_rng([scene.seed, 3])
    curves = [scene.seen_by({name: np.conj(one) for name, one in band.items()}) for band in bands]
    span = span or scene.span
    curves = [curve[: round(span / STEP)] for curve in curves]
    brightness = scene.brightness(STEP * np.arange(curves[0].size)) if scene.brightness else 1
    expected = [rate * curve * brightness for rate, curve in zip(rates, curves, strict=True)]
    if background:
        expected += [np.full(curves[0].size, background)] * 2
    rows = []
    arrived = 0
    for detector in (1, 2, 3):
        cells = [np.repeat(np.arange(one.size), rng.poisson(one * STEP)) for one in expected]
        kind = np.repeat(np.arange(len(cells)), [one.size for one in cells])
        time = (np.concatenate(cells) + rng.random(kind.size)) * STEP
        order = np.argsort(time)
        order = order[forward._recorded(time[order], dead_time)]
        arrived += time.size
        rows.append([time[order], kind[order], np.full(order.size, detector)])
    time, kind, detector = map(np.concatenate, zip(*rows, strict=True))
    order = np.argsort(time, kind="stable")
    time, kind, detector = time[order], kind[order], detector[order]
    columns = {
        "time": time + 2e8,
        "phi": forward.draw_angles(scene.stokes(time) * (kind < 2), rng),
        "energy": np.where(kind == 1, rng.uniform(4, 8, kind.size), rng.uniform(2, 4, kind.size)),
        "detector_id": detector,
    }

    def region(chosen):
        return sp.PolarimetricEventList(
            **{name: values[chosen] for name, values in columns.items()},
            mu=1.0,
            gti=[(2e8, 2e8 + span)],
            mjdref=forward.IXPE_MJDREF,
            live_fraction=time.size / arrived,
        )

    return (
        region(kind < 3).with_background(region(kind == 3), 1) if background else region(kind < 3)
    )


def truth(scene, name, rates=(50, 50), bands=(SOFT, HARD)):
    """A component's complex rms in each band, with lags behind the flux of both."""
    own = scene.rms[name] * np.array([band[name] for band in bands], dtype=complex)
    return own * np.exp(-1j * np.angle(own @ rates))
