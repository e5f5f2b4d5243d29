"""What a stack keeps of each result, and the checks that they belong together."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..caveats import Caveat
from ..exceptions import InvalidArgumentError
from ..lags.spectrum import PolarimetricLagSpectrum
from ..qpo.polarization import ComponentPolarization
from ..storage.migrations import State
from ..storage.results import read_any

KINDS = (PolarimetricLagSpectrum, ComponentPolarization)
MATCHING = ("freq_edges", "names", "energy_edges", "ref_band")


class Input(NamedTuple):
    """The stored state of a result, without its model of the flux."""

    name: str
    kind: str
    settings: dict[str, Any]
    provenance: dict[str, Any]
    state: State
    caveats: tuple[Caveat, ...]

    @classmethod
    def of(cls, item: object, index: int) -> "Input":
        """From a result, or from its file."""
        path = Path(item).expanduser() if isinstance(item, str | os.PathLike) else None
        result = read_any(path, KINDS) if path else item
        if not isinstance(result, KINDS):
            raise InvalidArgumentError(
                "a stack takes lag spectra or component results, or their files; "
                f"item {index} is a {type(item).__name__}"
            )
        state = {k: v for k, v in result.__getstate__()["state"].items() if k != "components"}
        kind = KINDS[isinstance(result, KINDS[1])].__name__
        return cls(
            str(path.resolve()) if path else f"item {index}",
            kind,
            result.settings,
            result.provenance,
            state,
            result.caveats,
        )

    @property
    def record(self) -> dict[str, Any]:
        """For the stack's provenance."""
        own = {"name": self.name, "settings": self.settings, "provenance": self.provenance}
        return own | {
            "n_events": self.state["n_events"],
            "warnings": [c.message for c in self.caveats],
        }

    @property
    def _span(self) -> np.ndarray:
        test = self.state["mean_test"]
        return np.array([-np.inf, np.inf] if test is None else test.settings["edges"])[[0, -1]]

    @property
    def _sources(self) -> set[str]:
        """Its files; an archive's by ObsID and detector, wherever it lies. ObsID 0 is simulated."""
        found = (
            (re.match(r"ixpe(?!0{8})\d{8}_det\d", Path(name).name), name)
            for name in self.provenance.get("files", [])
        )
        return {match[0] if match else name for match, name in found}

    def repeats(self, other: "Input") -> bool:
        """Whether the two have events in common."""
        same_mean = np.allclose(
            self.state["_mean"], other.state["_mean"], rtol=1e-9, atol=0, equal_nan=True
        )
        (start, stop), (other_start, other_stop) = self._span, other._span
        overlap = start < other_stop and other_start < stop and bool(self._sources & other._sources)
        return overlap or (same_mean and self.state["n_events"] == other.state["n_events"])


def check_fits_in(new: Input, earlier: list[Input]) -> None:
    """Refuse other bands, and the same observation twice."""
    for first in earlier[:1]:
        if new.kind != first.kind:
            raise InvalidArgumentError(
                f"{new.name} is a {new.kind}, but {first.name} is a {first.kind}"
            )
        for key in MATCHING:
            one, other = new.settings.get(key) or [], first.settings.get(key) or []
            numbers = key != "names" and len(one) == len(other)
            if not (np.allclose(one, other, rtol=1e-6, atol=0) if numbers else one == other):
                raise InvalidArgumentError(
                    f"the bands do not match: {new.name} has {key} = {one}, and {first.name} has "
                    f"{other}" + "; fit all with the same harmonic and n_noise" * (key == "names")
                )
    for old in earlier:
        if new.repeats(old):
            raise InvalidArgumentError(
                f"{old.name} and {new.name} are the same observation, which would count twice"
            )
