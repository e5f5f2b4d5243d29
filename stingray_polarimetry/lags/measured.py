"""Stokes amplitudes that come from the events of one observation, through any filters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import significance
from ..binned.constancy import ConstancyTest, constancy, slow_change
from ..binned.edges import middles
from ..caveats import warn
from ..events.eventlist import PolarimetricEventList
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..fourier.segments import Segments
from ..support import checks
from . import caveats
from .amplitudes import Scale, amplitudes, chi_square
from .caveats import warn_where
from .engine.blocks import FALSE_ALARM, Stretches
from .engine.mean_pass import Cuts
from .engine.sums import LagSums
from .tables import AmplitudeSpectrum, strongest_sigma

MAX_ENERGY_BANDS = 100
_ENERGY_MARGIN = 0.3  # keV by which an edge may pass the last event
_TURNING_LOSS = 0.93  # the least that is left of an amplitude when the mean turns


def energy_bands(edges: ArrayLike | None) -> list[float] | None:
    """A user's ``energy_edges``, as the settings hold them."""
    return (
        None
        if edges is None
        else checks.edges("energy_edges", edges, "keV", MAX_ENERGY_BANDS).tolist()
    )


def cuts_of(segments: Segments, settings: dict[str, Any]) -> Cuts:
    """How some settings split and weight the events."""
    edges, ref_band = (
        np.array(settings.get(k) or [], dtype=float) for k in ("energy_edges", "ref_band")
    )
    if (edges.size or ref_band.size) and segments.columns.energy.size == 0:
        raise InsufficientDataError("energy_edges and ref_band need events with an energy column")
    return Cuts(edges, ref_band, settings["mu_weighted"])


@dataclass(init=False, repr=False, eq=False)
class MeasuredAmplitudes(AmplitudeSpectrum):
    """The steps that the lag spectrum and the flux's components share."""

    covariance: np.ndarray
    m: int
    n_events: int
    dt: float
    segment_size: float

    def _cut(self, events: PolarimetricEventList, dt: float, segment_size: float) -> Segments:
        """Cut the events into segments, and complete the settings."""
        observation = Observation.of(events)
        self.settings["energy_edges"] = _cut_to_range(self.settings["energy_edges"], observation)
        segments = Segments(observation, dt, segment_size)
        self.m, self.dt, self.segment_size = segments.m, segments.dt, segments.length
        self.settings |= {"dt": self.dt, "segment_size": self.segment_size}
        self.n_events, self.provenance = segments.n_source, observation.provenance
        return segments

    def _solve(self, sums: LagSums, scale: Scale) -> None:
        if not sums.n_events.any():
            raise InsufficientDataError("no events are left: none lies within energy_edges")
        covariance, self._components = amplitudes(sums, scale)
        self.chi2 = self._shaped(chi_square(sums.sky.signal, sums.sky.noise))
        self.covariance, self._power_err = self._shaped(covariance), scale.power_err
        self._mean, self._directed = np.c_[sums.mean, sums.mean_err], np.isfinite(sums.pd)
        self.mean_test = mean_test(sums.stretches, self.settings, self.provenance)

    def _qualify(
        self,
        sums: LagSums,
        segments: Segments,
        dithered: np.ndarray,
        evenness: np.ndarray,
        flaring: np.ndarray,
        present: np.ndarray,
    ) -> None:
        """Set what limits must allow for, and what the user must be told. Arrays are by filter."""
        loss = evenness[:, None] * (_TURNING_LOSS if sums.stretches.turning.any() else 1)
        self._allowance, measured = 1 / loss, np.isfinite(self.flux_rms.reshape(self.freq.size, -1))
        named = "names" in self.settings and not self.settings["energy_edges"]
        noun = "components" if named else "bands"
        present = present[:, None]
        chances = [c.p_value for c in self._components.values()]
        smallest = np.linalg.eigvalsh(np.nan_to_num(sums.sky.pooled))[:, 0]
        varies = self.flux_snr.reshape(present.size, -1) >= significance.DETECTION_SIGMA
        warn_where(
            "flux_steady",
            present & ~varies,
            "the flux does not vary detectably{}: chi2 only, and no amplitudes",
            noun,
        )
        warn_where(
            "lost_in_background",
            np.isnan(sums.weight) & (segments.columns.sign.size > 0),
            "the source is under 3 sigma above its background{}: no amplitudes",
            noun,
        )
        warn_where(
            "too_few_events",
            present & np.isnan(self.chi2.reshape(present.size, -1)),
            "there are too few events for any result{}",
            noun,
        )
        warn_where(
            "odd_angles",
            (smallest < 0.5) & (sums.n_events > 100),
            "the angles are not spread as a polarimeter's are{}, so p-values are rough",
            noun,
        )
        warn_where(
            "unpolarized",
            ~self._directed,
            "the mean polarisation is not detected{}, so PD and PA have no direction to vary "
            "along; use the amplitudes of q and u",
            noun,
        )
        warn_where(
            "nonlinear",
            self._nonlinear,
            "the pulse is deep or the swing is wide{}, or a signal could be the echo of one at "
            "half its frequency, so amplitudes describe the flux-weighted Stokes parameters, and "
            "PD and PA only to first order",
            noun,
        )
        warn_where(
            "dither",
            dithered[:, None] & (np.fmin.reduce(chances) < 0.0027),
            "there is a detection at 1-11 mHz{}, where IXPE's dither modulates the counts in a "
            "region; check that it stays with a larger one",
            noun,
        )
        caveats.of_changes(sums, measured, evenness, flaring, noun)

    def _outcome(self) -> str:
        best, change = strongest_sigma(self), slow_change(self.mean_test)
        found = f"at most {best:.1f} sigma after trials" if np.isfinite(best) else "too few events"
        text = f"{self.m:,} segments of {self.segment_size:g} s, {found}"
        return f"{text}; {change}" if change else text


def mean_test(
    stretches: Stretches, settings: dict[str, Any], provenance: dict[str, Any]
) -> ConstancyTest:
    """The test of a steady mean that the stretches came from."""
    sums, edges = stretches.sums, stretches.edges
    weight = np.where(sums.w > 0, sums.w, np.nan)
    own = {"by": "time", "bins": "blocks", "false_alarm": FALSE_ALARM, "edges": edges.tolist()}
    values, errors = np.array([sums.aq, sums.au]) / weight, np.sqrt(2 * sums.aa) / weight
    return constancy(middles(edges), values, errors, settings | own, provenance, stretches.log_p)


def _cut_to_range(edges: list[float] | None, observation: Observation) -> list[float] | None:
    """Leave out the bands that lie wholly past the events, and shorten any that reach far past."""
    energy = observation.columns.energy
    if edges is None or energy.size == 0:
        return edges
    lowest, highest = energy.min(), energy.max()
    if edges[-1] <= lowest or edges[0] > highest:
        raise InsufficientDataError("no events are left: none lies within energy_edges")
    first, last = np.searchsorted(edges, [lowest, highest], side="right")
    cut = edges[max(first - 1, 0) : last + 1]
    if cut[0] < lowest - _ENERGY_MARGIN:
        cut[0] = math.floor(10 * lowest) / 10
    if cut[-1] > highest + _ENERGY_MARGIN:
        cut[-1] = math.floor(10 * highest + 1) / 10
    if cut != edges:
        warn(
            "energy_edges_cut",
            f"energy_edges reach past the events, and are cut to {cut[0]:g}-{cut[-1]:g} keV",
        )
    return cut
