"""What a stack keeps of each result, and the checks that they belong together."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..caveats import Caveat
from ..events.record import event_files
from ..exceptions import InvalidArgumentError
from ..lags.amplitudes.value import FourierAmplitudes
from ..lags.result import amplitudes_of
from ..lags.spectrum import PolarimetricLagSpectrum
from ..qpo.polarization import ComponentPolarization
from ..storage.results import read_any

KINDS = (PolarimetricLagSpectrum, ComponentPolarization)
_EDGES = ("freq_edges", "energy_edges", "ref_band")  # the settings that must agree
MATCHING = ("freq_edges", "names", "energy_edges", "ref_band")  # and those that a stack keeps


class Input(NamedTuple):
    """A result without its model of the flux, which can be large."""

    name: str
    path: Path | None
    kind: str
    amplitudes: FourierAmplitudes
    m: int
    n_events: int
    span: tuple[float, float]  # its first and last time; all time, if a file does not say
    settings: dict[str, Any]
    provenance: dict[str, Any]
    caveats: tuple[Caveat, ...]

    @classmethod
    def of(cls, item: object, index: int) -> "Input":
        """From a result, or from its file."""
        path = None
        result = item
        if isinstance(item, str | os.PathLike):
            path = Path(item).expanduser()
            result = read_any(path, KINDS)
        if not isinstance(result, KINDS):
            raise InvalidArgumentError(
                "a stack takes lag spectra or component results, or their files; "
                f"item {index} is a {type(item).__name__}"
            )
        times = (
            [-np.inf, np.inf] if result.mean_test is None else result.mean_test.settings["edges"]
        )
        return cls(
            name=f"item {index}" if path is None else str(path.resolve()),
            path=path,
            kind=next(kind.__name__ for kind in KINDS if isinstance(result, kind)),
            amplitudes=amplitudes_of(result),
            m=result.m,
            n_events=result.n_events,
            span=(times[0], times[-1]),
            settings=result.settings,
            provenance=result.provenance,
            caveats=result.caveats,
        )

    @property
    def record(self) -> dict[str, Any]:
        """For the stack's provenance."""
        return {
            "name": self.name,
            "settings": self.settings,
            "provenance": self.provenance,
            "n_events": self.n_events,
            "warnings": [caveat.message for caveat in self.caveats],
        }

    def is_of_same_files_as(self, other: "Input") -> bool:
        """Whether the two have a file and some of their time in common."""
        simultaneous = self.span[0] < other.span[1] and other.span[0] < self.span[1]
        return bool(simultaneous and event_files(self.provenance) & event_files(other.provenance))

    def shares_events_with(self, other: "Input") -> bool:
        """Whether the two are from the same files and times, or have the very same events."""
        if self.is_of_same_files_as(other):
            return True
        if self.n_events != other.n_events:
            return False
        ours, theirs = self.amplitudes.mean, other.amplitudes.mean
        return np.allclose(
            [ours.q, ours.u], [theirs.q, theirs.u], rtol=1e-9, atol=0, equal_nan=True
        )


def check_fits_in(new: Input, earlier: list[Input]) -> None:
    """Refuse other bands, and the same observation twice."""
    if earlier:
        _check_same_bands(new, earlier[0])
    for old in earlier:
        if new.shares_events_with(old):
            raise InvalidArgumentError(
                f"{old.name} and {new.name} are the same observation, which would count twice"
            )


def _check_same_bands(new: Input, first: Input) -> None:
    if new.kind != first.kind:
        raise InvalidArgumentError(
            f"{new.name} is a {new.kind}, but {first.name} is a {first.kind}"
        )
    for key in _EDGES:
        ours = new.settings.get(key) or []
        theirs = first.settings.get(key) or []
        same = len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-6, atol=0)
        if not same:
            raise InvalidArgumentError(
                f"the bands do not match: {new.name} has {key} = {ours}, and {first.name} has "
                f"{theirs}"
            )
