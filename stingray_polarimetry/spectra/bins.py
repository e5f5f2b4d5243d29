"""The bins of a result, laid over the events again so that each can have spectra."""

from typing import NamedTuple

import numpy as np

from .. import gti as gtis
from ..binned import axes, lightcurve
from ..binned.phases import phase_axis
from ..binned.polarization import BinnedPolarization, sample_of_bins
from ..events.cube import Axis, stokes_cube
from ..events.observation import Observation
from ..events.state import EventState, corrected_alike
from ..exceptions import InvalidArgumentError, UnsupportedOperationError
from ..pulse import folding
from ..pulse.profile import PulseProfile, sample_of_fold
from ..timing.ephemeris import Ephemeris

Binned = BinnedPolarization | PulseProfile
_LEAST_COVERED = 0.9  # of the events' good time; another set of detectors has slightly other GTIs


class Binning(NamedTuple):
    """The bins that get spectra, and any range of phase that is their background."""

    variable: str | None  # None for the whole observation
    axis: Axis
    off_pulse: Axis | None = None


def check_kind(bins: object) -> None:
    """Refuse what cannot have spectra, whatever the events."""
    if not isinstance(bins, Binned | None):
        raise InvalidArgumentError(
            f"bins must be a BinnedPolarization or a PulseProfile; got {type(bins).__name__}"
        )
    if isinstance(bins, BinnedPolarization) and bins.settings["by"] == "energy":
        raise UnsupportedOperationError(
            "bins of energy have no spectra of their own; write those of the whole observation, "
            "and choose the energies in the fit"
        )


def has_off_pulse(bins: Binned | None) -> bool:
    """Whether a range of phase takes the place of any background region."""
    return isinstance(bins, PulseProfile) and "off_pulse" in bins.settings


def binning_of(observation: Observation, bins: Binned | None) -> Binning:
    """Label the events as ``bins`` did. They may be a selection from those that it was made of."""
    if bins is None:
        span = observation.gti.ravel()[[0, -1]]
        return Binning(None, axes.time_axis(observation, span))
    _require_same_observation(observation, bins)
    settings = bins.settings
    if isinstance(bins, PulseProfile):
        spin = bins.ephemeris
        phase = phase_axis(
            observation, spin, bins.edges if "edges" in settings else bins.phase.size
        )
        off_pulse = None
        if has_off_pulse(bins):
            off_pulse = phase_axis(observation, spin, np.array(settings["off_pulse"]))
        return Binning("pulse phase", phase, off_pulse)
    if "ephemeris" in settings:
        wanted = settings["bins"] if isinstance(settings["bins"], int) else bins.edges
        axis = phase_axis(observation, Ephemeris(**settings["ephemeris"]), wanted)
    elif settings["by"] == "time":
        axis = axes.time_axis(observation, bins.edges)
    elif settings["by"] == "function":
        each = [bins.gti(i) for i in range(bins.center.size)]
        axis = axes.intervals_axis(observation, bins.edges, each)
    else:
        axis = _light_curve_axis(observation, bins)
    return Binning(settings["by"], axis)


def _require_same_observation(observation: Observation, bins: Binned) -> None:
    """A sample of the events' times and angles tells both their origin and their clock."""
    if isinstance(bins, PulseProfile):
        theirs = sample_of_fold(bins)
        bands = folding.band_axes(observation, bins.settings.get("energy_edges"))
    else:
        theirs = sample_of_bins(bins)
        bands = []
    if theirs is None:
        raise InvalidArgumentError(
            "these bins are from a file that does not say which events made them; make them again"
        )
    if not corrected_alike(observation.state, EventState.from_record(bins.provenance)):
        raise InvalidArgumentError(
            "the bins were made on another clock, or from other angles: barycentre, deorbit and "
            "derotate these events just as theirs were, or make the bins from these"
        )
    covered = gtis.exposure(gtis.intersection([observation.gti, theirs.span[None]]))
    is_covered = covered >= _LEAST_COVERED * gtis.exposure(observation.gti)
    if not (is_covered and theirs.shares_events_with(folding.sample_within(observation, bands))):
        raise InvalidArgumentError(
            "the bins were made from other events, from only a part of these, or on another "
            "clock; make them from the events that you give"
        )


def _light_curve_axis(observation: Observation, bins: BinnedPolarization) -> Axis:
    """Any other selection of events has another light curve, which would give other bins."""
    settings = bins.settings
    axis = lightcurve.light_curve_axis(
        observation, bins.edges, settings["mu_weighted"], settings["dt"], settings.get("hardness")
    )
    rate, _ = stokes_cube(observation, axis).rate()
    if not np.allclose(rate, bins.rate, rtol=1e-9, atol=0, equal_nan=True):
        raise InvalidArgumentError(
            f"these bins of {settings['by']} were made from other events, or another selection "
            "of them; make them from the events that you give"
        )
    return axis
