"""The fitted model of the flux, as the templates take it and as a file holds it."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from ...storage.migrations import State
from .lightcurves import SoftBand, Telescope
from .periodograms import Noise
from .shapes import Lorentzians
from .transfer import ExternalReference

_OF_TELESCOPE = ("name", "covered", "counts", "noise")


class FluxModel(NamedTuple):
    """All that the templates need."""

    lorentzians: Lorentzians
    index_of_name: np.ndarray  # each named component's Lorentzian; -1 if it was not found
    drift: np.ndarray  # each segment's centroid over the mean one
    noise: Noise
    references: list[ExternalReference]
    stationarity: np.ndarray  # of each Lorentzian's rms; see `PowerHistory.rms_stationarity`

    def by_name(self, values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        """From a value for each Lorentzian to one for each name."""
        return np.r_[values, missing][self.index_of_name]

    def to_state(self) -> State:
        """Under the schema's keys."""
        references = [
            {key: getattr(one.telescope, key) for key in _OF_TELESCOPE}
            | {"transfer": one.transfer, "transfer_err": one.transfer_err, "excess": one.excess}
            for one in self.references
        ]
        return {
            "_lorentzians": dataclasses.asdict(self.lorentzians),
            "_place": self.index_of_name,
            "_drift": self.drift,
            "_noise": self.noise._asdict(),
            "_references": references,
            "_evenness": self.stationarity,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The inverse of `to_state`."""
        references = [
            ExternalReference(
                _telescope(one),
                one["transfer"],
                one["transfer_err"],
                one["excess"],
            )
            for one in state["_references"]
        ]
        return cls(
            lorentzians=Lorentzians(**state["_lorentzians"]),
            index_of_name=state["_place"],
            drift=state["_drift"],
            noise=Noise(**state["_noise"]),
            references=references,
            stationarity=state["_evenness"],
        )


def _telescope(state: State) -> Telescope:
    """Only soft photons have their counts by detector."""
    kind = SoftBand if state["counts"].ndim == 3 else Telescope
    return kind(*(state[key] for key in _OF_TELESCOPE))
