"""Turn the events' angles into a frame that follows a fitted PA."""

import copy
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from .. import stokes
from ..caveats import warn
from ..exceptions import InvalidArgumentError
from . import record
from .background import background_of, set_background
from .corrections import Events
from .inherited import column


class FittedAngle(Protocol):
    """What derotation needs of a `PolarizationFit`."""

    settings: dict[str, Any]
    provenance: dict[str, Any]

    @property
    def values(self) -> Mapping[str, float]: ...

    @property
    def constrained(self) -> Mapping[str, bool]: ...

    def frame_angle(self, time: np.ndarray) -> np.ndarray: ...


def derotated(events: Events, fit: FittedAngle) -> Events:
    """See `PolarimetricEventList.derotate`."""
    if not hasattr(fit, "frame_angle"):
        raise InvalidArgumentError(f"fit must be a PolarizationFit; got {type(fit).__name__}")
    if fit.provenance and fit.provenance.get("corrections", []) != events.provenance.get(
        "corrections", []
    ):
        raise InvalidArgumentError(
            "the fit is of events with other corrections than these: barycentring, a binary orbit "
            "or an earlier derotate; fit these events"
        )
    if not all(fit.constrained.values()):
        warn(
            "unconstrained",
            "some of the fit's parameters are not constrained, so this frame may follow the noise",
        )
    column(events, "time")
    turned = _turned(events, fit)
    if (background := background_of(events)) is not None:
        set_background(turned, _turned(background, fit))
    record.note(
        turned, "corrections", f"PA is measured from that of a fitted {fit.settings['model']}"
    )
    return turned


def _turned(events: Events, fit: FittedAngle) -> Events:
    turned = copy.deepcopy(events)
    if len(events) == 0:
        return turned
    angle = fit.frame_angle(events.time)
    turned.phi, back = stokes.wrap(events.phi - angle), np.exp(-2j * angle)
    for names in (("q", "u"), ("q_sp", "u_sp")):
        if getattr(events, names[0], None) is not None:
            value = (getattr(events, names[0]) + 1j * getattr(events, names[1])) * back
            setattr(turned, names[0], value.real.copy())
            setattr(turned, names[1], value.imag.copy())
    return turned
