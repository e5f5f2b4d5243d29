"""A fit's best model at any time, phase or energy, and the PA that derotation takes out."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ... import stokes
from ...binned.plots import Variable
from ...exceptions import InvalidArgumentError, UnsupportedOperationError
from ...support import checks
from ...timing.ephemeris import Ephemeris
from ..datasets.base import Dataset
from ..datasets.stokes import Frame, StokesDataset
from ..inputs import times
from .binned import BinnedProblem

_SAME_ANGLE = 1e-6  # radians


@dataclass(frozen=True)
class BestModel:
    """The ``likelihood`` of a ``problem``, at its ``best`` values."""

    problem: BinnedProblem
    likelihood: Dataset
    best: np.ndarray
    mjdref: float

    @property
    def _variable(self) -> str:
        return self.problem.usual[0].bins.variable

    def _of_set(self, index: int) -> tuple[StokesDataset, np.ndarray]:
        dataset, indices = self.likelihood.members()[index]
        return cast(StokesDataset, dataset), self.best[indices]

    def _seconds(self, name: str, time: object) -> np.ndarray:
        """On the data's clock. Only bins of time have a span to hold a date against."""
        if self._variable == "time":
            return times.seconds(name, time, self.mjdref, Frame.of(self.problem.usual).bins.span)
        return checks.array(name, times.with_unit(name, time, self.mjdref), "s")

    def polarization(self, x: ArrayLike, data_set: int | None) -> tuple[np.ndarray, np.ndarray]:
        """See `PolarizationFit.predict`."""
        if self._variable == "time":
            x = self._seconds("x", x)
        else:
            x = checks.array("x", x, Variable.of_bins(self._variable).unit.replace("ct/s", "1/s"))
        n_sets = len(self.problem.sets)
        chosen = range(n_sets)
        if data_set is not None:
            chosen = range(checks.integer("data_set", data_set, 1, n_sets))[-1:]
        curves = [dataset.curve(values, x) for dataset, values in map(self._of_set, chosen)]
        if not all(np.allclose(one, curves[0], equal_nan=True) for one in curves[1:]):
            raise InvalidArgumentError(
                f"the model differs between the sets; give data_set, from 1 to {n_sets}"
            )
        pd, pa = curves[0]
        return pd, stokes.wrap(pa)

    def frame_angle(self, time: ArrayLike, energy: ArrayLike | None) -> np.ndarray:
        """See `PolarizationFit.frame_angle`."""
        seconds = self._seconds("time", time)
        if len(self.problem.sets) == 1:
            return self._angle_in_set(0, seconds, energy)
        # Each time takes the angle of the nearest set. Sets that are equally near must agree.
        spans = [one.get("span", (-np.inf, np.inf)) for one in self.problem.settings["sets"]]
        distances = [
            np.maximum(np.maximum(low - seconds, seconds - high), 0) for low, high in spans
        ]
        least = np.min(distances, axis=0)
        angle = np.full(seconds.shape, np.nan)
        for index, distance in enumerate(distances):
            is_nearest = distance == least
            if not is_nearest.any():
                continue
            own = np.where(is_nearest, self._angle_in_set(index, seconds, energy), np.nan)
            if (np.abs(stokes.wrap(own - angle)) > _SAME_ANGLE).any():
                raise UnsupportedOperationError(
                    f"set {index + 1} has another PA than an earlier set at the same time; share "
                    "all that sets PA, or fit these events alone with the shared values fixed"
                )
            angle = np.where(is_nearest, own, angle)
        return angle

    def _angle_in_set(
        self, index: int, seconds: np.ndarray, energy: ArrayLike | None
    ) -> np.ndarray:
        dataset, values = self._of_set(index)
        settings = self.problem.sets[index].settings
        if dataset.model.is_steady or self._variable == "time":
            x = seconds
        elif self._variable == "phase":
            if "ephemeris" not in settings:
                raise InvalidArgumentError("this fit is of a table of phases; give it an ephemeris")
            x = np.asarray(Ephemeris(**settings["ephemeris"]).phase(seconds))
        elif self._variable == "energy":
            if energy is None:
                raise InvalidArgumentError("this fit is against energy, so it needs the energies")
            x = checks.array("energy", energy, "keV")
        else:
            raise UnsupportedOperationError(
                f"this fit is against {self._variable}, which is no property of an event; "
                "derotate by a fit against time, phase or energy"
            )
        return dataset.model.frame_angle(values, x)
