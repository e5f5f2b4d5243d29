"""The models that `PolarizationFit` knows by name. A new model needs one line here."""

from collections.abc import Mapping

from .base import Model
from .in_time import Constant, Rotation, Step
from .rotating_vector import RotatingVector, RotatingVectorAndConstant
from .trend import Trend
from .walk import RandomWalk

MODELS: dict[str, Model] = {
    "constant": Constant(),
    "rotation": Rotation(),
    "step": Step(),
    "linear": Trend(),
    "walk": RandomWalk(),
    "rvm": RotatingVector(),
    "rvm+constant": RotatingVectorAndConstant(),
}


def model_from(name: str, options: Mapping[str, object]) -> Model | None:
    """The model that a file names, unless it was a user's own."""
    if name not in MODELS:
        return None
    return type(MODELS[name])(**options) if options else MODELS[name]
