"""The models of amplitudes, from what a user passes or a file holds."""

from collections.abc import Callable

from .base import AmplitudeModel, Steady
from .echo import Echo, EchoModel
from .precession import Precession, precession_model

# By name; the arguments are a model's `options`.
AMPLITUDE_MODELS: dict[str, Callable[..., AmplitudeModel]] = {
    "constant": Steady,
    "precession": precession_model,
    "echo": EchoModel,
}


def model_for(chosen: Precession | Echo) -> AmplitudeModel:
    """What a fit works with, for what a user passes."""
    if isinstance(chosen, Echo):
        return EchoModel(chosen.shape)
    return precession_model(chosen.emitter, chosen.sense)
