"""The data set for each form of model."""

from collections.abc import Callable

from ...exceptions import InvalidArgumentError
from ...models.base import Model
from .angle import AngleDataset
from .curve import CurveDataset, FunctionDataset
from .linear import LinearDataset, TrendDataset
from .stokes import Frame, StokesData, StokesDataset
from .walk import WalkDataset

_DATASETS: dict[str, Callable[..., StokesDataset]] = {
    "curve": CurveDataset,
    "function": FunctionDataset,
    "linear": LinearDataset,
    "trend": TrendDataset,
    "angle": AngleDataset,
    "walk": WalkDataset,
}


def dataset_for(
    stokes: StokesData, model: Model, name: str, frame: Frame | None = None
) -> StokesDataset:
    """Join q and u in bins to a model, if they suit it. ``name`` is the model's, for messages."""
    variable = stokes.bins.variable
    if model.variable not in (None, variable):
        message = f"the model {name!r} needs data against {model.variable}, not {variable}"
        if variable not in ("time", "phase"):
            message += f"; bins of {variable} take 'constant', 'linear' or your own function"
        raise InvalidArgumentError(message)
    if model.needs_flux and not (stokes.flux.size and (stokes.flux > 0).all()):
        raise InvalidArgumentError(
            f"{name} needs a positive flux in every bin; a table must have a column rate, flux or "
            "counts"
        )
    return _DATASETS[model.form](stokes, model, frame)
