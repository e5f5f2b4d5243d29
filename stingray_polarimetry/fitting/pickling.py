"""A user's function in a pickle of its own, so that a fit still opens where that cannot."""

import dataclasses
import pickle

from ..models.function import UserFunction
from ..models.parameter import Parameter


def pack(model: UserFunction) -> bytes | None:
    """None if pickle cannot take the function, as it cannot a lambda."""
    try:
        return pickle.dumps((model.function, [dataclasses.asdict(one) for one in model.parameters]))
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError):
        return None


def unpack(packed: bytes, kind: type[UserFunction]) -> UserFunction | None:
    """None if the function cannot be imported here. Only unpickling may call it, never a reader."""
    try:
        function, parameters = pickle.loads(packed)
    except (AttributeError, ImportError):
        return None
    return kind(function, [Parameter(**one) for one in parameters])
