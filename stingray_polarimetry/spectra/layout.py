"""Which files a call writes, what they are called, and how they refer to one another."""

from dataclasses import dataclass

import numpy as np

from ..caveats import warn
from ..events.observation import Observation
from . import keywords, ogip
from .bins import Binning
from .measure import Spectra


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What all the files of one call have in common. ``is_good`` is (detector, channel)."""

    observation: Observation
    detectors: list[int]
    is_good: np.ndarray
    shared: ogip.Keywords
    response_names: dict[int, dict[str, str]]

    def contents(
        self, name: str, binning: Binning, source: Spectra, background: Spectra | None
    ) -> dict[str, bytes]:
        """Every spectrum and script, by its file's name."""
        contents: dict[str, bytes] = {}
        background_stem = None
        if background is not None and binning.off_pulse is not None:
            background_stem = f"{name}_offpulse"
            of_range = keywords.of_bin(
                self.observation, binning._replace(axis=binning.off_pulse), 0
            )
            contents |= self._background_files(background_stem, background, 0, of_range)
        digits = max(len(str(binning.axis.size - 1)), 2)
        for index in _bins_with_good_time(source):
            stem = name
            title = "the whole observation"
            if binning.variable is not None:
                stem = f"{name}_bin{index:0{digits}}"
                low, high = binning.axis.edges[index : index + 2]
                title = f"{binning.variable} from {low:.12g} to {high:.12g}"
            of_bin = keywords.of_bin(self.observation, binning, index)
            if background is not None and binning.off_pulse is None:
                background_stem = stem
            names: dict[int, list[str]] = {}
            for cell, detector, stokes in self._members(source, index):
                own = of_bin | self._response_keywords(detector, stokes)
                if background_stem is not None:
                    own["BACKFILE"] = _file_name(background_stem, detector, stokes, "_bkg")
                file_name = _file_name(stem, detector, stokes)
                contents[file_name] = self._spectrum(source, cell, stokes, own)
                names.setdefault(detector, []).append(file_name)
            if background is not None and binning.off_pulse is None:
                contents |= self._background_files(stem, background, index, of_bin)
            contents[f"{stem}.xcm"] = ogip.xspec_script(title, names)
        return contents

    def _members(self, spectra: Spectra, index: int) -> list[tuple[tuple[int, int], int, str]]:
        """The cell, detector and Stokes parameter of each of a bin's spectra."""
        return [
            ((index, place), detector, stokes)
            for place, detector in enumerate(self.detectors)
            if spectra.good_time[index, place] > 0
            for stokes in ogip.STOKES
        ]

    def _background_files(
        self, stem: str, spectra: Spectra, index: int, of_bin: ogip.Keywords
    ) -> dict[str, bytes]:
        own = of_bin | {"HDUCLAS2": "BKG"}
        return {
            _file_name(stem, detector, stokes, "_bkg"): self._spectrum(spectra, cell, stokes, own)
            for cell, detector, stokes in self._members(spectra, index)
        }

    def _response_keywords(self, detector: int, stokes: str) -> ogip.Keywords:
        names = self.response_names[detector]
        return {
            "RESPFILE": names.get("rmf", "none"),
            "ANCRFILE": names.get("arf" if stokes == "I" else "mrf", "none"),
        }

    def _spectrum(
        self, spectra: Spectra, cell: tuple[int, int], stokes: str, own: ogip.Keywords
    ) -> bytes:
        _, place = cell
        detector = self.detectors[place]
        number = ogip.STOKES.index(stokes)
        knows_dead_time = detector in self.observation.state.live_fraction
        header = self.shared | keywords.of_exposure(spectra, cell, knows_dead_time) | own
        header |= {"DETNAM": f"DU{detector}", "XFLT0001": f"Stokes:{number}"}
        return ogip.spectrum_file(
            spectra.rate[cell][number], spectra.error[cell][number], self.is_good[place], header
        )


def _file_name(stem: str, detector: int, stokes: str, ending: str = "") -> str:
    return f"{stem}_du{detector}_{stokes}{ending}.pha"


def _bins_with_good_time(source: Spectra) -> list[int]:
    is_empty = ~source.good_time.any(axis=1)
    if is_empty.any():
        warn(
            "bins_without_spectra",
            f"{is_empty.sum()} of the {is_empty.size} bins have no good time, and so no spectra",
            bands=np.flatnonzero(is_empty),
        )
    return np.flatnonzero(~is_empty).tolist()
