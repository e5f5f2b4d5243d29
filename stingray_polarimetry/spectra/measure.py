"""The I, Q and U spectra of each bin and detector, with their live times and backgrounds."""

from dataclasses import dataclass, replace

import numpy as np

from .. import gti as gtis
from ..binned.axes import channel_axis, detector_axis
from ..caveats import warn
from ..events.cube import Axis, stokes_cube
from ..events.observation import Observation
from ..exceptions import InsufficientDataError
from ..stokes import StokesSums
from . import channels
from .bins import Binning

_FEWEST_FOR_WEIGHTS = 10  # events in a channel; the NEFF scheme is then biased by about 2%


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """The spectra of one region.

    Attributes
    ----------
    rate, error : numpy.ndarray
        Counts per second of live time, as (bin, detector, Stokes parameter, channel).
    counts : numpy.ndarray
        Events, as (bin, detector, channel).
    good_time, live_time : numpy.ndarray
        Seconds, as (bin, detector).
    area : numpy.ndarray
        The region's area over the source region's, as (bin, detector).
    """

    rate: np.ndarray
    error: np.ndarray
    counts: np.ndarray
    good_time: np.ndarray
    live_time: np.ndarray
    area: np.ndarray


def measure(observation: Observation, binning: Binning) -> tuple[Spectra, Spectra | None]:
    """The source's spectra and the background's, which for an off-pulse range have one bin."""
    detectors = detector_axis(observation)
    source = _source_spectra(observation, binning.axis, detectors)
    if not source.counts.any():
        raise InsufficientDataError(
            f"no event lies within the bins and the channels' 0-{channels.EDGES[-1]:g} keV"
        )
    if observation.columns.weight.size and np.ptp(observation.columns.weight):
        _warn_if_sparse(source.counts)
    if binning.off_pulse is not None:
        off_pulse = _source_spectra(observation, binning.off_pulse, detectors)
        if not off_pulse.good_time.all():
            raise InsufficientDataError("these events have no good time in the off-pulse range")
        return source, off_pulse
    if (observation.columns.sign < 0).any():
        return source, _background_spectra(observation, binning.axis, detectors, source)
    return source, None


def stokes_rates(sums: StokesSums, live_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r"""I, Q and U in each channel, and their errors, in the mission's NEFF scheme.

    .. math::

        X = N \sum w x, \quad \sigma_X = N \sqrt{\sum (w x)^2}, \quad
        N = \frac{\sum w}{T \sum w^2}

    x is 1, or an event's Q or U; w is its track weight, or 1; and T is the live time. The sums are
    (bin, detector, channel), and were made with μ = 1, since the modulation response holds μ. See
    :doc:`/method/bins`.
    """
    denominator = sums.ww * live_time[..., None]
    norm = np.divide(sums.w, denominator, out=np.zeros(sums.shape), where=denominator > 0)
    rate = [norm * total for total in (sums.w, sums.aq, sums.au)]
    error = [norm * np.sqrt(total) for total in (sums.ww, sums.aq_aq, sums.au_au)]
    return np.stack(rate, axis=-2), np.stack(error, axis=-2)


def live_times(
    good_time: np.ndarray, counts: np.ndarray, dead_time: np.ndarray, all_counts: np.ndarray
) -> np.ndarray:
    r"""Each bin's good time T, less the dead time of its own n events.

    .. math:: T_{live} = T - n \, D / n_{all}

    T and n are (bin, detector). Each detector has the dead time D and the events n_all in the
    whole observation. The events that were cut away are thus taken to vary as these do. See
    :doc:`/method/bins`.
    """
    live_time = good_time - counts * dead_time / np.maximum(all_counts, 1)
    if ((live_time <= 0) & (good_time > 0)).any():
        raise InsufficientDataError(
            "a bin's events would take more dead time than it has good time; use wider bins, and "
            "check the events' live_fraction"
        )
    return live_time


def _sums(observation: Observation, factor: np.ndarray, *axes: Axis) -> StokesSums:
    """The sums with μ = 1, and with each event's weight times a factor, which may be zero."""
    columns = observation.columns._replace(mu=np.empty(0), sign=factor)
    return stokes_cube(replace(observation, columns=columns), *axes, mu_weighted=False).sums


def _source_spectra(observation: Observation, bins: Axis, detectors: Axis) -> Spectra:
    in_region = (observation.columns.sign > 0).astype(float)  # empty with no background
    sums = _sums(observation, in_region, bins, detectors, channel_axis(observation, channels.EDGES))
    if bins.exposure_by_detector is None:
        good_time = np.outer(np.asarray(bins.exposure), np.ones(detectors.size))
    else:
        good_time = bins.exposure_by_detector.T
    known = observation.state.live_fraction
    live_fraction = np.array([known.get(number, 1.0) for number in detectors.center])
    live_time = live_times(
        good_time,
        sums.n_events.sum(axis=-1),
        dead_time=(1 - live_fraction) * gtis.exposure(observation.gti),
        all_counts=_sums(observation, in_region, detectors).n_events,
    )
    rate, error = stokes_rates(sums, live_time)
    return Spectra(
        rate=rate,
        error=error,
        counts=sums.n_events,
        good_time=good_time,
        live_time=live_time,
        area=np.ones(good_time.shape),
    )


def _background_spectra(
    observation: Observation, bins: Axis, detectors: Axis, source: Spectra
) -> Spectra:
    """A detector is dead for both regions at once, so they have the same live time."""
    scale = np.maximum(-observation.columns.sign, 0)
    in_region = (scale > 0).astype(float)
    sums = _sums(observation, in_region, bins, detectors, channel_axis(observation, channels.EDGES))
    rate, error = stokes_rates(sums, source.live_time)
    # Joined lists can have different regions, so each spectrum takes its own events' mean scale.
    scales = _sums(observation, scale, bins, detectors)
    mean_scale = np.full(scales.shape, scale.sum() / in_region.sum())
    np.divide(scales.net, scales.n_events, out=mean_scale, where=scales.n_events > 0)
    return replace(source, rate=rate, error=error, counts=sums.n_events, area=1 / mean_scale)


def _warn_if_sparse(counts: np.ndarray) -> None:
    """One event counts as a whole one, whatever its weight, while many count as about 0.8 each."""
    n_filled = np.count_nonzero(counts, axis=(1, 2))
    is_sparse = counts.sum(axis=(1, 2)) < _FEWEST_FOR_WEIGHTS * n_filled
    if is_sparse.any():
        warn(
            "sparse_weighted_spectra",
            f"the spectra of {is_sparse.sum()} of the {is_sparse.size} bins average under "
            f"{_FEWEST_FOR_WEIGHTS} events in a channel, where the mission's scheme of weights "
            "makes "
            "the flux too high and the spectrum too hard; use wider bins, or no weights",
            bands=np.flatnonzero(is_sparse),
        )
