"""The models that `PolarizationFit` knows by name. A new model needs one line here."""

from .base import Model
from .in_time import Constant, Rotation, Step
from .rotating_vector import RotatingVector, RotatingVectorAndConstant

MODELS: dict[str, Model] = {
    "constant": Constant(),
    "rotation": Rotation(),
    "step": Step(),
    "rvm": RotatingVector(),
    "rvm+constant": RotatingVectorAndConstant(),
}
