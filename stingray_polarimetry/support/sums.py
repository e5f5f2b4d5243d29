"""Names for the sums that a kernel returns."""

import inspect
from typing import Self

import numpy as np


class Sums:
    """An array whose last axis holds several sums. A subclass annotates their names, in order.

    Indexing and `sum` act on the other axes.
    """

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __init_subclass__(cls) -> None:
        for index, name in enumerate(inspect.get_annotations(cls)):
            setattr(cls, name, _column(index))

    @classmethod
    def zeros(cls, *shape: int) -> Self:
        """Empty sums, for a kernel to fill."""
        return cls(np.zeros((*shape, len(inspect.get_annotations(cls)))))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each sum."""
        return self.array.shape[:-1]

    def __getitem__(self, index: int | slice | np.ndarray | tuple | None) -> Self:
        return type(self)(self.array[index])

    def __add__(self, other: Self) -> Self:
        return type(self)(self.array + other.array)

    def sum(self, axis: int | tuple[int, ...] = 0) -> Self:
        """Add along axes, counted from the front."""
        return type(self)(self.array.sum(axis=axis))

    def reshape(self, *shape: int) -> Self:
        """The same sums in another shape."""
        return type(self)(self.array.reshape(*shape, self.array.shape[-1]))

    def runs(self, starts: np.ndarray) -> Self:
        """Add the runs of the first axis that begin at ``starts``."""
        return type(self)(np.add.reduceat(self.array, starts, axis=0))


def _column(index: int) -> property:
    return property(lambda sums: sums.array[..., index])
