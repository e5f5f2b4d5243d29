"""The whole subject's cross spectrum, against which each angle band's is measured."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Subject:
    """What tests, predictions and re-injections need beyond a spectrum's public values."""

    cross: complex
    bandwidth: float  # Hz
    band_errors: np.ndarray  # of each band's cross spectrum, along and across ``cross``
    mean_mu: float
    z_scale: float  # from a mean of the band-passed reference over events to a cross spectrum
    z_spread: np.ndarray  # one event's scatter in those units, along and across ``cross``

    @property
    def rms_scale(self) -> float:
        """From a cross spectrum to a fractional rms."""
        power = self.cross.real
        return float(np.sqrt(self.bandwidth / power)) if power > 0 else np.nan

    @property
    def phase(self) -> float:
        """The lag behind the reference, in radians."""
        return float(np.angle(self.cross))

    def turned(self, cross: np.ndarray) -> np.ndarray:
        """Parts of other cross spectra along and across this one."""
        turned = cross * np.exp(-1j * self.phase)
        return np.array([turned.real, turned.imag])
